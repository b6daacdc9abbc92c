"""Checks the covariates of a fit, and lines them up with the values of x."""

from typing import Any, NamedTuple

import numpy as np

from tailcore._base.types import Floats
from tailcore._data.containers import as_numbers
from tailcore._data.ordered import OrderedSamples
from tailcore._data.units import is_from


class Covariates(NamedTuple):
    """`table` is [slice, covariate, observation], with one slice if all the slices share it.

    `loc` and `scale` list the places in `names` of the covariates that each is linear in.
    """

    names: tuple[str, ...]
    table: Floats
    loc: tuple[int, ...]
    scale: tuple[int, ...]


def covariate_numbers(name: str, given: Any) -> Floats:
    """As floats, with NaN for what is missing. True and False count as 1 and 0."""
    if is_from(given, "xarray", "DataArray"):
        given = given.values
    advice = "pass real numbers; for dates, such as the year"
    try:
        if np.asarray(given).dtype.kind == "b":
            given = np.ma.asarray(given).astype(float)
        values, mask = as_numbers(given)
    except (TypeError, ValueError):
        raise TypeError(f"the covariate {name!r} does not hold numbers: {advice}") from None
    if values.dtype.kind == "m":
        raise TypeError(f"the covariate {name!r} holds durations: divide them by a unit")
    floats = values.astype(float)
    return floats if mask is None else np.where(mask, np.nan, floats)


def _years(index: Any) -> Any:
    """The year of each label if they are dates, and otherwise the labels."""
    return getattr(index, "year", index)


def _positions(name: str, have: Any, wanted: Any) -> Any:
    """Where each of x's labels stands among the covariate's. Dates and years match by year."""
    import pandas as pd

    have, wanted = (
        each if isinstance(each, pd.Index) else pd.Index(each) for each in (have, wanted)
    )
    if have.equals(wanted):
        return slice(None)
    if have.is_unique and (have.dtype == wanted.dtype or not hasattr(have, "year")):
        found = have.get_indexer(wanted)
        if (found >= 0).all():
            return found
    have, wanted = pd.Index(_years(have)), pd.Index(_years(wanted))
    if not have.is_unique:
        raise ValueError(
            f"the covariate {name!r} does not have the labels of x, and has several values for "
            f"{have[have.duplicated()][0]}: pass one value for each label of x"
        )
    found = have.get_indexer(wanted)
    if (found < 0).any():
        raise ValueError(
            f"the covariate {name!r} has no value for {np.count_nonzero(found < 0)} of the labels "
            f"of x, the first being {wanted[found < 0][0]}: cut x to the labels that it has, or "
            "pass a plain array to match by position"
        )
    return found


def _labels_along(data: OrderedSamples, x: Any) -> Any:
    """The labels of the values along each sample, or None."""
    container = data.container
    if is_from(container, "pandas", "Series", "DataFrame"):
        return container.axes[data.axis]
    if is_from(container, "xarray", "DataArray"):
        return container.indexes.get(container.dims[data.axis])
    return getattr(x, "labels", data.samples.index)


def _from_xarray(name: str, given: Any, data: OrderedSamples) -> Floats:
    x = data.container
    if set(given.dims) - set(x.dims) or x.dims[data.axis] not in given.dims:
        raise ValueError(
            f"the covariate {name!r} has dimensions {given.dims}: it needs {x.dims[data.axis]!r}, "
            f"and may have any others of x, {x.dims}"
        )
    for dim in given.dims:
        if dim in given.indexes and dim in x.indexes:
            given = given.isel({dim: _positions(name, given.indexes[dim], x.indexes[dim])})
    absent = [dim for dim in x.dims if dim not in given.dims]
    return covariate_numbers(name, given.expand_dims(absent).transpose(*x.dims))


def _by_label(name: str, given: Any, data: OrderedSamples, labels: Any) -> Floats:
    """A covariate in the order of x, if both have labels."""
    x = data.container
    if is_from(given, "xarray", "DataArray"):
        if is_from(x, "xarray", "DataArray") and (given.ndim > 1 or set(given.dims) & set(x.dims)):
            return _from_xarray(name, given, data)
        if given.ndim == 1 and given.dims[0] in given.indexes:
            given = given.to_series()
    values = covariate_numbers(name, given)
    if is_from(given, "pandas", "DataFrame") and is_from(x, "pandas", "DataFrame"):
        values = values[_positions(name, given.index, x.index)]
        return np.asarray(values[:, _positions(name, given.columns, x.columns)])
    if is_from(given, "pandas", "Series") and labels is not None:
        # Rows that are only numbered say nothing of the dates that were given apart from x.
        numbered = given.index.equals(type(given)(values).index)
        if not numbered or is_from(x, "pandas", "Series", "DataFrame"):
            return np.asarray(values[_positions(name, given.index, labels)])
    return values


def _as_rows(name: str, values: Floats, data: OrderedSamples) -> Floats:
    """One row for all the slices, or one for each."""
    shape, length = data.shape, data.samples.length
    if values.shape == (length,):
        return values[None]
    fits = values.ndim == len(shape) and values.shape[data.axis] == length
    if not fits or any(own not in (1, size) for own, size in zip(values.shape, shape, strict=True)):
        whole = f", or one for each value of x, shape {shape}" if len(shape) > 1 else ""
        raise ValueError(
            f"the covariate {name!r} has shape {values.shape}: pass one number for each of the "
            f"{length} values of a sample{whole}"
        )
    if values.size != length:
        values = np.broadcast_to(values, shape)
    return np.moveaxis(values, data.axis, -1).reshape(values.size // max(length, 1), length)


def _named(argument: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "items") or is_from(given, "pandas", "Series"):
        raise TypeError(
            f"{argument} is a {type(given).__name__}: pass a dict from each covariate's name to "
            f'its values, such as {argument}={{"year": year}}'
        )
    for name in given:
        if not isinstance(name, str) or name in ("", "paired"):
            raise TypeError(f'{argument} has the key {name!r}: use a name such as "year"')
    return dict(given.items())


def covariates_of(data: OrderedSamples, x: Any, *, loc: Any, scale: Any) -> Covariates:
    """The covariates that the user gave for `x`, of which `data` was made."""
    labels = _labels_along(data, x)
    rows: dict[str, Floats] = {}
    places = []
    for named in (_named("loc", loc), _named("scale", scale)):
        for name, given in named.items():
            values = _as_rows(name, _by_label(name, given, data, labels), data)
            if np.isinf(values).any():
                raise ValueError(f"the covariate {name!r} has an infinite value: set it to NaN")
            if not np.array_equal(rows.setdefault(name, values), values, equal_nan=True):
                raise ValueError(
                    f"the covariate {name!r} has other values in scale than in loc: give the two "
                    "different names"
                )
        places.append(tuple(list(rows).index(name) for name in named))
    empty = np.empty((1, 0, data.samples.length))
    table = np.stack(np.broadcast_arrays(*rows.values()), axis=1) if rows else empty
    return Covariates(tuple(rows), np.ascontiguousarray(table), *places)
