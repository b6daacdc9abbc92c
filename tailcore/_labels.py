"""The labels of pandas and xarray data: taken off the input, and put back on the results."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._numbers import is_from
from tailcore._targets import ExpectedMax, Quantile, ReturnLevel, Shortfall, TargetObject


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

    @abstractmethod
    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        """`values` has the shape of `labels`, then the batch's. `in_units`: those of the data."""

    @abstractmethod
    def on_slices(self, values: Any) -> Any:
        """`values` has the batch's shape, and is not in the data's units."""

    @abstractmethod
    def aligned(self, n: object) -> object:
        """Sample sizes in the order of the slices: matched by label if they have labels."""


class PandasLabels(Labels):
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

    def aligned(self, n: Any) -> object:
        if self._index is None or not is_from(n, "pandas", "Series") or n.index.equals(self._index):
            return n
        if not (n.index.is_unique and self._index.isin(n.index).all()):
            raise ValueError(
                f"n is labelled {list(n.index[:5])}...: it needs one size for each of the labels "
                f"of x, {list(self._index[:5])}..."
            )
        return n.reindex(self._index)


class XarrayLabels(Labels):
    def __init__(self, x: Any, axes: Sequence[int]) -> None:
        self._sizes = {dim: x.sizes[dim] for axis, dim in enumerate(x.dims) if axis not in axes}
        gone = [name for name, coord in x.coords.items() if set(coord.dims) - set(self._sizes)]
        self._coords = x.coords.to_dataset().drop_vars(gone)
        self._name, self._attrs = x.name, dict(x.attrs)

    def _array(self, values: Any, leading: Sequence[Hashable] = (), **details: Any) -> Any:
        import xarray as xr

        dims = (*leading, *self._sizes)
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

    def aligned(self, n: Any) -> object:
        if not is_from(n, "xarray", "DataArray"):
            return n
        if set(n.dims) - set(self._sizes):
            raise ValueError(
                f"n has dimensions {n.dims}: it may have only those that remain of x, "
                f"{tuple(self._sizes)}"
            )
        slices = self._array(np.broadcast_to(0, tuple(self._sizes.values())))
        sizes = n.reindex_like(slices)
        if sizes.isnull().any():
            raise ValueError("n lacks some of the coordinates of x: pass a size for every slice")
        return sizes.broadcast_like(slices).transpose(*self._sizes).values


def axes_named(x: Any, dim: object) -> tuple[int, ...]:
    """The axes of a DataArray for a name, or a list of names."""
    if not is_from(x, "xarray", "DataArray"):
        raise TypeError(f"dim={dim!r} needs an xarray DataArray: for {type(x).__name__}, pass axis")
    names = list(dim) if isinstance(dim, list | tuple) and dim not in x.dims else [dim]
    if not names or any(name not in x.dims for name in names) or len(set(names)) < len(names):
        raise ValueError(f"dim={dim!r} must name dimensions of x, once each: choose from {x.dims}")
    return tuple(x.dims.index(name) for name in names)
