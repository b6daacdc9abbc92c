"""The labels of pandas and xarray data: taken off the input, and put back on the results."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.targets import ExpectedMax, Quantile, ReturnLevel, Shortfall, TargetObject
from tailcore._data.units import is_from, with_unit


def target_labels(target: Any) -> tuple[str, NDArray[Any]]:
    """A name for the targets' axis, and a label for each target, in the targets' shape."""
    if isinstance(target, list | tuple) and any(isinstance(one, TargetObject) for one in target):
        words = []
        for one in target:
            kind = type(one if isinstance(one, TargetObject) else Quantile(one)).__name__
            name, labels = target_labels(one)
            each = [f"{kind}({name}={label:.12g})" for label in labels.flat]
            words.append(np.reshape(each, labels.shape))
        return "target", np.array(words)
    if isinstance(target, Shortfall | Quantile):
        return target_labels(target.p)
    if isinstance(target, ReturnLevel):
        return "period", np.asarray(target.period)
    if isinstance(target, ExpectedMax):
        return "size", np.asarray(target.size)
    return "p", np.asarray(target, dtype=float)


class Labels(ABC):
    """The labels of a batch's slices. It holds nothing of the data."""

    # Whether one number for one sample goes back as it is, with no labels around it.
    leaves_scalars_bare = False

    @abstractmethod
    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        """`values` has the shape of `labels`, then the batch's. `in_units`: those of the data."""

    @abstractmethod
    def on_slices(self, values: Any) -> Any:
        """`values` has the batch's shape, and is not in the data's units."""

    @abstractmethod
    def aligned(self, given: object, name: str = "n") -> object:
        """A value for each slice, in the slices' order: matched by label if it has labels."""


class PandasLabels(Labels):
    leaves_scalars_bare = True

    def __init__(self, x: Any, axes: Sequence[int]) -> None:
        kept = [index for axis, index in enumerate(x.axes) if axis not in axes]
        self._index = kept[0] if kept else None
        self._name = x.name if x.ndim == 1 else None

    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        import pandas as pd

        if labels.ndim == 0:
            single = isinstance(values, np.timedelta64)
            return pd.Timedelta(values) if single else self.on_slices(values)
        targets = pd.Index(labels.ravel(), name=name)
        if self._index is None:
            return pd.Series(values.ravel(), index=targets, name=self._name)
        table = values.reshape(len(targets), len(self._index))
        return pd.DataFrame(table, index=targets, columns=self._index)

    def on_slices(self, values: Any) -> Any:
        import pandas as pd

        return values if self._index is None else pd.Series(values, index=self._index)

    def aligned(self, given: Any, name: str = "n") -> object:
        if self._index is None or not is_from(given, "pandas", "Series"):
            return given
        if given.index.equals(self._index):
            return given
        if not (given.index.is_unique and self._index.isin(given.index).all()):
            raise ValueError(
                f"{name} is labelled {list(given.index[:5])}...: it needs one entry for each of "
                f"the labels of x, {list(self._index[:5])}..."
            )
        return given.reindex(self._index)


class XarrayLabels(Labels):
    def __init__(self, x: Any, axes: Sequence[int]) -> None:
        self._sizes = {dim: x.sizes[dim] for axis, dim in enumerate(x.dims) if axis not in axes}
        gone = [name for name, coord in x.coords.items() if set(coord.dims) - set(self._sizes)]
        self._coords = x.coords.to_dataset().drop_vars(gone)
        self._name, self._attrs = x.name, dict(x.attrs)

    def _array(self, values: Any, leading: Sequence[Hashable] = (), **details: Any) -> Any:
        import xarray as xr

        dims = (*leading, *self._sizes)
        if is_from(values, "pint", "Quantity") and isinstance(values.magnitude, float):
            values = with_unit(np.asarray(values.magnitude), values.units)  # xarray needs an array
        return xr.DataArray(values, dims=dims, **details).assign_coords(self._coords.coords)

    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        while name in self._sizes or name in self._coords.coords:
            name = f"target_{name}"
        dims = [name] if labels.ndim == 1 else [f"{name}_{axis}" for axis in range(labels.ndim)]
        result = self._array(values, dims, attrs=self._attrs if in_units else None)
        result = result.rename(self._name)
        return result.assign_coords({name: (dims, labels)}) if dims else result

    def on_slices(self, values: Any) -> Any:
        return self._array(values).rename(None)

    def aligned(self, given: Any, name: str = "n") -> object:
        if not is_from(given, "xarray", "DataArray"):
            return given
        if set(given.dims) - set(self._sizes):
            raise ValueError(
                f"{name} has dimensions {given.dims}: it may have only those that remain of x, "
                f"{tuple(self._sizes)}"
            )
        slices = self._array(np.broadcast_to(0, tuple(self._sizes.values())))
        if given.notnull().astype(float).reindex_like(slices).isnull().any():
            raise ValueError(f"{name} lacks some of the coordinates of x: pass one for every slice")
        return given.reindex_like(slices).broadcast_like(slices).transpose(*self._sizes).data


def labels_of(x: Any, axes: Sequence[int]) -> Labels | None:
    """The labels of the slices of `x`, if its library has labels."""
    if is_from(x, "xarray", "DataArray"):
        return XarrayLabels(x, axes)
    return PandasLabels(x, axes) if is_from(x, "pandas", "Series", "DataFrame") else None


def sample_index(x: Any, axes: Sequence[int]) -> Any:
    """The labels of the values along each sample, which may be dates. None if there are none."""
    if len(axes) != 1:
        return None
    if is_from(x, "xarray", "DataArray"):
        dim = x.dims[axes[0]]
        along = [coord for coord in x.coords.values() if coord.dims == (dim,)]
        # The dates may be in a coordinate other than the dimension's own, as in station files.
        return min(along, key=lambda c: (c.dtype.kind not in "MmO", c.name != dim), default=None)
    return x.axes[axes[0]] if is_from(x, "pandas", "Series", "DataFrame") else None


def sample_axes(x: Any, ndim: int, axis: object, dim: object) -> tuple[int, ...]:
    """The axes along which each sample lies, from the `axis` or the `dim` that the user gave."""
    if dim is not None:
        if axis != 0:
            raise ValueError(f"dim={dim!r} and axis={axis!r} were both given: pass one of them")
        return _axes_named(x, dim)
    if ndim == 0:
        raise ValueError(f"x={x!r} is a single value: pass a sample")
    if axis is None:
        return tuple(range(ndim))
    given = axis if isinstance(axis, tuple) else (axis,)
    axes = tuple(checks.whole("axis", one, -ndim, ndim - 1) % ndim for one in given)
    if not axes or len(set(axes)) < len(axes):
        raise ValueError(f"axis={axis!r} must name one or more axes of x, once each")
    return axes


def _axes_named(x: Any, dim: object) -> tuple[int, ...]:
    if not is_from(x, "xarray", "DataArray"):
        raise TypeError(f"dim={dim!r} needs an xarray DataArray: for {type(x).__name__}, pass axis")
    names = list(dim) if isinstance(dim, list | tuple) and dim not in x.dims else [dim]
    if not names or any(name not in x.dims for name in names) or len(set(names)) < len(names):
        raise ValueError(f"dim={dim!r} must name dimensions of x, once each: choose from {x.dims}")
    return tuple(x.dims.index(name) for name in names)
