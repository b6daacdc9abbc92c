"""The arrays of xarray."""

from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tailcore._containers.access import bare, is_lazy, unit_of, with_unit
from tailcore._containers.adapter import Adapter, Axis, Labels, Level
from tailcore._containers.arrays import Numbers
from tailcore._containers.pandas import ADAPTER as PANDAS
from tailcore._containers.pandas import index_of
from tailcore._containers.registry import adapter_of

# Decoding moves these out of the attributes, so where they remain the data still hold the codes.
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")

# The attributes of the CF conventions (their appendix A) that describe the observed values, and
# would be false of a level made from them. A reader would even blank a level past `valid_max`.
_OF_OBSERVED_VALUES = frozenset(
    {
        *_FILL_ATTRIBUTES, "_Unsigned", "valid_range", "valid_min", "valid_max", "actual_range",
        "standard_name", "long_name", "cell_methods", "ancillary_variables", "coordinates",
        "bounds", "climatology", "flag_values", "flag_masks", "flag_meanings",
    }
)  # fmt: skip


def _lasting_attributes(x: Any) -> dict[Hashable, Any]:
    return {name: value for name, value in x.attrs.items() if name not in _OF_OBSERVED_VALUES}


def _masked_at(values: Any, codes: tuple[Any, ...]) -> Any:
    # A code is compared in the data's precision: 1e20 as a float32 is another number.
    typed = np.array(codes, values.dtype if values.dtype.kind == "f" else None)
    return np.ma.array(values, mask=np.isin(values, typed))


def _coords_without(x: Any, dims: Sequence[Hashable]) -> Any:
    gone = [name for name, coord in x.coords.items() if set(coord.dims) & set(dims)]
    return x.coords.to_dataset().drop_vars(gone)


class XarrayLabels(Labels):
    def __init__(self, x: Any, axes: Sequence[int]) -> None:
        self._sizes = {dim: x.sizes[dim] for axis, dim in enumerate(x.dims) if axis not in axes}
        self._coords = _coords_without(x, [x.dims[axis] for axis in axes])
        self._name, self._attrs = x.name, _lasting_attributes(x)

    def _array(self, values: Any, **details: Any) -> Any:
        if (unit := unit_of(values)) is not None and isinstance(bare(values), float):
            values = with_unit(np.asarray(bare(values)), unit)  # xarray needs an array
        array = xr.DataArray(values, dims=tuple(self._sizes), **details)
        return array.assign_coords(self._coords.coords)

    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        whole = self.with_axis(name, labels) if labels.ndim else self
        return whole._array(values, attrs=self._attrs if in_units else None).rename(self._name)

    def on_slices(self, values: Any) -> Any:
        return self._array(values).rename(None)

    def aligned(self, given: Any, name: str = "n") -> object:
        if not isinstance(given, xr.DataArray):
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

    def of_slice(self, place: int) -> str:
        at, indexes = np.unravel_index(place, tuple(self._sizes.values())), self._coords.indexes
        named = zip(self._sizes, at, strict=True)
        return " ".join(f"{dim}={indexes[dim][i] if dim in indexes else i}" for dim, i in named)

    def columns(self) -> dict[Any, Any]:
        places, indexes = np.indices(tuple(self._sizes.values())), self._coords.indexes
        named = zip(self._sizes, map(np.ravel, places), strict=True)
        return {dim: indexes[dim][at] if dim in indexes else at for dim, at in named}

    def are_on(self, given: Any) -> bool:
        return isinstance(given, xr.DataArray) and not self._sizes.keys().isdisjoint(given.dims)

    def with_axis(self, name: str, labels: NDArray[Any]) -> "XarrayLabels":
        while name in self._sizes or name in self._coords.coords:
            name = f"target_{name}"
        dims = [name] if labels.ndim == 1 else [f"{name}_{axis}" for axis in range(labels.ndim)]
        larger = copy(self)
        larger._sizes = dict(zip(dims, labels.shape, strict=True)) | self._sizes
        larger._coords = self._coords.assign_coords({name: (dims, labels)})
        return larger


class XarrayAdapter(Adapter):
    has_tables = True

    def inner(self, x: Any) -> Any:
        if isinstance(x, xr.Dataset):
            return x
        data = x.data
        codes = [code for name in _FILL_ATTRIBUTES for code in np.ravel(x.attrs.get(name, ()))]
        codes = [code for code in codes if code.dtype.kind in "fiu" and code == code]
        if not codes or x.dtype.kind not in "fiu":
            return data
        data = bare(data)
        return adapter_of(data).map(data, _masked_at, tuple(codes))

    def numbers(self, x: Any) -> Numbers:
        raise TypeError('x is an xarray Dataset: pass one variable, such as x["name"]')

    def is_lazy(self, x: Any) -> bool:
        return not isinstance(x, xr.Dataset) and is_lazy(x.data)

    def unit(self, x: Any) -> Any:
        return None if isinstance(x, xr.Dataset) else unit_of(x.data)

    def axes(self, x: Any) -> Sequence[Axis]:
        if not isinstance(x, xr.DataArray):
            return ()
        return [Axis(dim, x.indexes.get(dim)) for dim in x.dims]

    def indexes(self, x: Any, axis: int) -> Sequence[Any]:
        if not isinstance(x, xr.DataArray):
            return ()
        along = [coord for coord in x.coords.values() if coord.dims == (x.dims[axis],)]
        return sorted(along, key=lambda coord: coord.name != x.dims[axis])

    def labels(self, x: Any, axes: Sequence[int]) -> Labels | None:
        return XarrayLabels(x, axes) if isinstance(x, xr.DataArray) else None

    def align(self, x: Any, given: Any, name: str) -> Any:
        if not (isinstance(x, xr.DataArray) and isinstance(given, xr.DataArray)):
            return given
        if set(given.dims) - set(x.dims):
            raise ValueError(f"{name} has dimensions {given.dims}: pass those of x, {x.dims}")
        return given.reindex_like(x).broadcast_like(x).transpose(*x.dims)

    def wrap(self, x: Any, values: Any, axis: int, levels: Sequence[tuple[Any, Any]]) -> Any:
        """The last level becomes the dimension's own coordinate."""
        if not isinstance(x, xr.DataArray):
            return values
        dim = x.dims[axis]
        along = {name: (dim, np.asarray(labels)) for name, labels in levels[:-1]}
        along[dim] = (dim, np.asarray(levels[-1][1]))
        result = xr.DataArray(values, dims=x.dims, name=x.name, attrs=_lasting_attributes(x))
        return result.assign_coords(_coords_without(x, [dim]).coords).assign_coords(along)

    def wrap_every(
        self, x: Any, values: Any, every: tuple[slice, ...], name: str, targets: NDArray[Any]
    ) -> Any:
        if not isinstance(x, xr.DataArray):
            return values
        return XarrayLabels(x[every], ()).on_answers(values, name, targets, in_units=True)

    def key_named(self, x: Any, name: str) -> Any:
        return x.coords.get(name) if isinstance(x, xr.DataArray) else None

    def align_along(self, x: Any, given: Any, axis: int, name: str) -> Any:
        if not (isinstance(x, xr.DataArray) and isinstance(given, xr.DataArray)):
            return given
        if given.dims != (x.dims[axis],):
            raise ValueError(f"{name} has dimensions {given.dims}: pass one along {x.dims[axis]!r}")
        same = x.dims[axis] not in x.indexes or x.indexes[x.dims[axis]].equals(
            given.to_series().index
        )
        return given if same else given.reindex_like(x)

    def group_labels(self, x: Any, axis: int, levels: Sequence[Level], shape: Any) -> Labels:
        if not isinstance(x, xr.DataArray):
            return super().group_labels(x, axis, levels, shape)
        # Several keys become one dimension, whose labels are tuples.
        name = "_".join(str(level.name) for level in levels)
        return XarrayLabels(x, (axis,)).with_axis(name, index_of(levels).to_flat_index().to_numpy())

    def table(self, columns: dict[Any, Any]) -> Any:
        """A table has no dimensions, so it is that of pandas, on which xarray is built."""
        return PANDAS.table(columns)

    def as_index(self, x: Any) -> Any:
        if getattr(x, "ndim", None) != 1:
            return x
        index = x.to_index()
        return adapter_of(index).as_index(index)


ADAPTER = XarrayAdapter()
