"""Checks the covariates of a fit, and lines them up with the values of x."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailcore._base.types import Floats
from tailcore._containers import Axis, adapter_of, as_numbers, bare, conversion, unit_of
from tailcore._data.ordered import OrderedSamples


class Covariates(NamedTuple):
    """`table` is [slice, covariate, observation], with one slice if all the slices share it.

    `loc` and `scale` list the places in `names` of the covariates that each is linear in. `units`
    has the physical unit of each, or None.
    """

    names: tuple[str, ...]
    table: Floats
    loc: tuple[int, ...]
    scale: tuple[int, ...]
    units: tuple[Any, ...] = ()


def covariate_numbers(name: str, given: Any, unit: Any) -> Floats:
    """As floats in `unit`, with NaN for what is missing. True and False count as 1 and 0.

    Plain numbers are taken to be in that unit already.
    """
    own, given = unit_of(given), bare(given)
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
    if own is not None and own is not unit:
        try:
            floats = np.asarray(conversion(floats, own, unit))
        except TypeError as error:
            raise TypeError(f"in the covariate {name!r}, {error}") from None
    return floats if mask is None else np.where(mask, np.nan, floats)


def _places(name: str, own: Sequence[Axis], data: OrderedSamples) -> list[int]:
    """The axis of x that each axis of a labelled covariate runs along; none if that is unknown."""
    theirs = adapter_of(data.container).axes(data.container)
    dims, known = (
        tuple(axis.dim for axis in axes if axis.dim is not None) for axes in (own, theirs)
    )
    if dims and known and (len(dims) > 1 or dims[0] in known):
        if set(dims) - set(known) or known[data.axis] not in dims:
            raise ValueError(
                f"the covariate {name!r} has dimensions {dims}: it needs {known[data.axis]!r}, "
                f"and may have any others of x, {known}"
            )
        return [known.index(dim) for dim in dims]
    if len(own) == 1:
        return [data.axis]
    return list(range(len(own))) if len(own) == len(theirs) and not dims + known else []


def _by_label(name: str, given: Any, data: OrderedSamples, x: Any, unit: Any) -> Floats:
    """A covariate in the order of x, if both have labels."""
    values, own = covariate_numbers(name, given, unit), adapter_of(given).axes(given)
    theirs = adapter_of(data.container).axes(data.container)
    places = _places(name, own, data)
    for axis, place in enumerate(places):
        index = own[axis].index
        wanted = theirs[place].index if theirs else getattr(x, "labels", data.samples.index)
        if index is None or wanted is None:
            continue
        # Rows that are only numbered say nothing of the dates that were given apart from x.
        has_numbers = np.array_equal(index, np.arange(len(index))) and own[axis].dim is None
        if not has_numbers or (theirs and theirs[place].dim is None):
            found = adapter_of(index).positions(index, wanted, f"the covariate {name!r}")
            values = values[(slice(None),) * axis + (found,)]
    if len(places) < 2:
        return values
    absent = [place for place in range(len(theirs)) if place not in places]
    return np.expand_dims(values.transpose(np.argsort(places)), absent)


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
    if not hasattr(given, "items") or getattr(given, "ndim", None) == 1:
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
    rows: dict[str, Floats] = {}
    units: dict[str, Any] = {}
    places = []
    for named in (_named("loc", loc), _named("scale", scale)):
        for name, given in named.items():
            unit = units.setdefault(name, unit_of(given))
            values = _as_rows(name, _by_label(name, given, data, x, unit), data)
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
    return Covariates(
        tuple(rows), np.ascontiguousarray(table), places[0], places[1], tuple(units.values())
    )
