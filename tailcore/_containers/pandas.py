"""The series, frames, indexes and extension arrays of pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailcore._base.forking import importing
from tailcore._containers.access import table_numbers, unchecked_numbers
from tailcore._containers.adapter import Adapter, Axis, Labels, Level, Times
from tailcore._containers.arrays import Numbers
from tailcore._containers.keys import coded
from tailcore._containers.registry import adapter_of

_LABELLED = (pd.Series, pd.DataFrame)
_LABELS_SHOWN = 5  # in an error message


def _reindexed(given: Any, wanted: Any, axis: int, name: str) -> Any:
    have = given.axes[axis]
    if have.equals(wanted):
        return given
    if not (have.is_unique and wanted.isin(have).all()):
        raise ValueError(
            f"{name} is labelled {list(have[:_LABELS_SHOWN])}...: it needs one entry for each of "
            f"the labels of x, {list(wanted[:_LABELS_SHOWN])}..."
        )
    return given.reindex(wanted, axis=axis)


def _as_arrow(x: Any) -> Any:
    with importing:
        import pyarrow as pa

    return pa.array(getattr(x, "array", x))


def index_of(levels: Sequence[Level]) -> Any:
    each = [pd.Index(k.labels[k.codes], name=k.name, tupleize_cols=False) for k in levels]
    return each[0] if len(each) == 1 else pd.MultiIndex.from_arrays(each)


def _product(levels: Sequence[Any]) -> Any:
    """Every combination of the rows of these indexes, which may be stacked themselves."""
    places = np.indices([len(index) for index in levels])
    return pd.MultiIndex.from_arrays(
        [
            index.get_level_values(i)[at.ravel()]
            for index, at in zip(levels, places, strict=True)
            for i in range(index.nlevels)
        ]
    )


class PandasLabels(Labels):
    """`index` labels the slices, and is None for one sample. `front` has the axes before them."""

    leaves_scalars_bare = True

    def __init__(self, index: Any, name: Any, front: Sequence[Any] = ()) -> None:
        self._index, self._name, self._front = index, name, front

    def _table(self, values: Any, levels: Sequence[Any], name: Any) -> Any:
        rows = levels[0] if len(levels) == 1 else _product(levels)
        if self._index is None:
            return pd.Series(values.ravel(), index=rows, name=name)
        return pd.DataFrame(values.reshape(len(rows), len(self._index)), rows, self._index)

    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        targets = [pd.Index(labels.ravel(), name=name)] if labels.ndim else []
        if targets or self._front:
            return self._table(values, [*targets, *self._front], self._name)
        single = isinstance(values, np.timedelta64)
        return pd.Timedelta(values) if single else self.on_slices(values, self._name)

    def on_slices(self, values: Any, name: Any = None) -> Any:
        if self._front:
            return self._table(values, self._front, None)
        return values if self._index is None else pd.Series(values, self._index, name=name)

    def aligned(self, given: Any, name: str = "n") -> object:
        if self._index is None or not isinstance(given, pd.Series):
            return given
        return _reindexed(given, self._index, 0, name)

    def of_slice(self, place: int) -> str:
        levels = [*self._front, *([] if self._index is None else [self._index])]
        at = np.unravel_index(place, [len(level) for level in levels])
        return " ".join(str(level[i]) for level, i in zip(levels, at, strict=True))

    def columns(self) -> dict[Any, Any]:
        levels = [*self._front, *([] if self._index is None else [self._index])]
        columns: dict[Any, Any] = {}
        if not levels:
            return columns
        index = _product(levels)
        for i, name in enumerate(index.names):
            name = "slice" if name is None else name
            columns[f"{name}_{i}" if name in columns else name] = index.get_level_values(i)
        return columns

    def are_on(self, given: Any) -> bool:
        if self._index is None or not isinstance(given, pd.Series):
            return False
        index = given.index
        return not isinstance(index, pd.RangeIndex) and bool(self._index.isin(index).all())

    def with_axis(self, name: str, labels: NDArray[Any]) -> Labels:
        front = [pd.Index(labels.ravel(), name=name), *self._front]
        return PandasLabels(self._index, self._name, front)


class PandasAdapter(Adapter):
    has_tables = True

    def numbers(self, x: Any) -> Numbers:
        if isinstance(x, pd.Period):
            return super().numbers(x)
        if self.is_grouped(x):
            raise TypeError("x is a GroupBy, which this function does not take: pass one group")
        if x.ndim == 2:
            types = set(x.dtypes)
            if len(types) == 1 and all(isinstance(t, np.dtype) and t.kind in "fium" for t in types):
                return Numbers(x.to_numpy(), None)
            return table_numbers(x.columns, [column for _, column in x.items()])
        dtype = x.dtype
        if hasattr(dtype, "units"):
            raise TypeError(f"x has dtype {dtype}: pass x.pint.quantity, which keeps the unit")
        if hasattr(dtype, "pyarrow_dtype"):
            return unchecked_numbers(_as_arrow(x))
        # Only NA is missing: in a NumPy column NaN stays NaN, for nan_policy to settle.
        mask = None
        if getattr(dtype, "na_value", None) is pd.NA:
            x = getattr(x, "array", x)  # its methods are several times as quick as a Series' own
            typed = dtype.kind in "fiu" and hasattr(dtype, "numpy_dtype")
            values = x.to_numpy(dtype.numpy_dtype, na_value=0) if typed else np.asarray(x)
            mask = np.asarray(x.isna())
        else:
            values = np.asarray(x)
            if values.dtype == object:
                mask = np.array([value is None for value in values], dtype=bool)
        return Numbers(values, mask if mask is not None and mask.any() else None)

    def vector(self, x: Any) -> Any:
        return x.to_numpy() if isinstance(x, pd.Series) and isinstance(x.dtype, np.dtype) else None

    def axes(self, x: Any) -> Sequence[Axis]:
        return [Axis(None, index) for index in x.axes] if isinstance(x, _LABELLED) else ()

    def indexes(self, x: Any, axis: int) -> Sequence[Any]:
        return [x.axes[axis]] if isinstance(x, _LABELLED) else ()

    def labels(self, x: Any, axes: Sequence[int]) -> Labels | None:
        if not isinstance(x, _LABELLED):
            return None
        kept = [index for axis, index in enumerate(x.axes) if axis not in axes]
        return PandasLabels(kept[0] if kept else None, x.name if x.ndim == 1 else None)

    def align(self, x: Any, given: Any, name: str) -> Any:
        if isinstance(x, _LABELLED) and isinstance(given, _LABELLED) and x.ndim == given.ndim:
            for axis, wanted in enumerate(x.axes):
                given = _reindexed(given, wanted, axis, name)
        return given

    def wrap(self, x: Any, values: Any, axis: int, levels: Sequence[tuple[Any, Any]]) -> Any:
        if not isinstance(x, _LABELLED):
            return values
        each = [pd.Index(labels, name=name) for name, labels in levels]
        index = each[0] if len(each) == 1 else pd.MultiIndex.from_arrays(each)
        if x.ndim == 1:
            return pd.Series(values, index, name=x.name)
        return pd.DataFrame(values, *((index, x.columns) if axis == 0 else (x.index, index)))

    def wrap_every(
        self, x: Any, values: Any, every: tuple[slice, ...], name: str, targets: NDArray[Any]
    ) -> Any:
        """Several targets lie across the axis that `every` ends with: as columns, for a series."""
        if not isinstance(x, _LABELLED):
            return values
        axes = x.iloc[every].axes
        if targets.ndim == 0 and x.ndim == 1:
            return pd.Series(values, *axes, name=x.name)
        if targets.ndim == 0:
            return pd.DataFrame(values, *axes)
        values = values.reshape(targets.size, *map(len, axes))
        if x.ndim == 1:
            return pd.DataFrame(values.T, axes[0], pd.Index(targets.ravel(), name=name))
        tables = [pd.DataFrame(each, *axes) for each in values]
        return pd.concat(tables, axis=2 - len(every), keys=targets.ravel(), names=[name])

    def columns(self, x: Any) -> dict[Any, Any]:
        return dict(x.items()) if isinstance(x, pd.DataFrame) else {}

    def key_named(self, x: Any, name: str) -> Any:
        if isinstance(x, pd.DataFrame) and name in x.columns:
            return x[name]
        has_level = isinstance(x, _LABELLED) and name in x.index.names
        return x.index.get_level_values(name) if has_level else None

    def without(self, x: Any, names: Sequence[str]) -> Any:
        return x.drop(columns=names, errors="ignore") if x.ndim == 2 else x

    def is_grouped(self, x: Any) -> bool:
        return hasattr(type(x), "ngroup")

    def ungrouped(self, x: Any) -> tuple[Any, list[Level]]:
        sizes = x.size()
        if sizes.ndim == 2:  # made with as_index=False
            sizes = sizes.set_index(list(sizes.columns[:-1])).iloc[:, 0]
        keys, rows = sizes.index[sizes.to_numpy() > 0], coded(x.ngroup().to_numpy())[1]
        levels = [self.level_of(keys.get_level_values(i)) for i in range(keys.nlevels)]
        # A missing key is a group of its own if the caller asked for that, and here it is not.
        codes = (np.append(level.codes, np.int32(-1))[rows] for level in levels)
        # Shifting by nothing is the public way to have the selected columns in their own order.
        values = x.obj if x.obj.ndim == 1 else x.shift(0)
        return values, [level._replace(codes=c) for level, c in zip(levels, codes, strict=True)]

    def align_along(self, x: Any, given: Any, axis: int, name: str) -> Any:
        both = isinstance(x, _LABELLED) and isinstance(given, pd.Series)
        return _reindexed(given, x.axes[axis], 0, name) if both else given

    def level_of(self, x: Any) -> Level:
        if isinstance(x.dtype, np.dtype) and not isinstance(x, pd.MultiIndex):
            return super().level_of(x)._replace(name=x.name)
        codes, labels = pd.factorize(x, sort=True)
        index = pd.Index(labels, tupleize_cols=False) if labels.ndim == 1 else labels
        return Level(getattr(x, "name", None), index, codes.astype(np.int32))

    def group_labels(self, x: Any, axis: int, levels: Sequence[Level], shape: Any) -> Labels:
        if len(shape) > 2:
            return super().group_labels(x, axis, levels, shape)
        groups = index_of(levels)
        if len(shape) == 1:
            return PandasLabels(groups, x.name if isinstance(x, pd.Series) else None)
        others = x.axes[1 - axis] if isinstance(x, pd.DataFrame) else pd.RangeIndex(shape[1])
        return PandasLabels(others, None, [groups])

    def table(self, columns: dict[Any, Any]) -> Any:
        return pd.DataFrame(columns)

    def as_index(self, x: Any) -> Any:
        if isinstance(x, pd.Series | pd.api.extensions.ExtensionArray):
            x = pd.Index(x)
        return x.left if isinstance(x, pd.IntervalIndex) else x

    def is_numbering(self, index: Any) -> bool:
        return isinstance(index, pd.RangeIndex)

    def levels(self, index: Any) -> Sequence[Level]:
        if not isinstance(index, pd.MultiIndex):
            return ()
        parts = zip(index.names, index.levels, index.codes, strict=True)
        return [Level(name, labels, np.asarray(codes)) for name, labels, codes in parts]

    def positions(self, index: Any, wanted: Any, name: str) -> Any:
        wanted = wanted if isinstance(wanted, pd.Index) else pd.Index(wanted)
        if index.equals(wanted):
            return slice(None)
        if index.is_unique and (index.dtype == wanted.dtype or not hasattr(index, "year")):
            found = index.get_indexer(wanted)
            if (found >= 0).all():
                return found
        index, wanted = (pd.Index(getattr(each, "year", each)) for each in (index, wanted))
        if not index.is_unique:
            raise ValueError(
                f"{name} does not have the labels of x, and has several values for "
                f"{index[index.duplicated()][0]}: pass one value for each label of x"
            )
        found = index.get_indexer(wanted)
        if (found < 0).any():
            raise ValueError(
                f"{name} has no value for {np.count_nonzero(found < 0)} of the labels of x, the "
                f"first being {wanted[found < 0][0]}: cut x to the labels that it has, or pass a "
                "plain array to match by position"
            )
        return found

    def times(self, index: Any) -> Times:
        if isinstance(index, pd.CategoricalIndex):
            distinct, codes = self.times(self.as_index(index.categories)), index.codes
            local = None if distinct.local is None else distinct.local[codes]
            return Times(distinct.values[codes], local, codes < 0)
        if isinstance(index, pd.PeriodIndex):
            # pandas and NumPy both count these periods from 1970, and NumPy reaches any year.
            unit = {"D": "D", "M": "M", "Y-DEC": "Y", "A-DEC": "Y"}.get(index.freqstr)
            index = index.to_timestamp() if unit is None else index.asi8.view(f"M8[{unit}]")
        elif hasattr(getattr(index, "dtype", None), "pyarrow_dtype") and index.dtype.kind in "Mm":
            array = _as_arrow(index)
            return adapter_of(array).times(array)
        elif getattr(index, "tz", None) is not None:
            return Times(np.asarray(index.tz_convert(None)), np.asarray(index.tz_localize(None)))
        return Times(np.asarray(index))

    def is_date(self, item: Any) -> bool:
        return isinstance(item, pd.Period)

    def dates(self, items: NDArray[Any]) -> Times:
        return Times(np.array([period.start_time for period in items], dtype="M8[us]"))


ADAPTER = PandasAdapter()
