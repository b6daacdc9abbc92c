"""The extreme values of a stream, in fixed memory."""

from datetime import timedelta
from typing import Any, Literal, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.reporting import warn
from tailcore._base.threads import Threads
from tailcore._base.types import Floats, PublicClass
from tailcore._containers import (
    Numbers,
    as_numbers,
    bare,
    conversion,
    duration_unit,
    in_unit,
    is_lazy,
    unit_of,
)
from tailcore._core.select import UNITS, Reservoir
from tailcore._data.extremes import select_from_vector, sorted_descending
from tailcore._data.labels import sample_index
from tailcore._data.observations import Observations
from tailcore._data.outlines import Outlines, converted, outlines_of
from tailcore._data.sketch_format import MAX_CAPACITY, Contents, decode, encode

_MICROSECOND, _MICROSECONDS = timedelta(microseconds=1), UNITS.index("us")


def _unit_of(dtype: np.dtype[Any]) -> tuple[int, int]:
    """The unit's place in UNITS, and how many of it make a tick: 10 for timedelta64[10ms]."""
    if duration_unit(dtype) is None:
        return 0, 1
    name, multiple = np.datetime_data(dtype)
    return UNITS.index(name), multiple


def _rows_in_time(x: Any, times: Any) -> Any:
    """For a dated vector whose rows are out of order: the rows from the earliest. Else None."""
    if times is None and getattr(x, "ndim", 0) == 1:
        times = sample_index(x, (0,))
    if times is None or np.shape(x) != np.shape(times):
        return None
    with importing:
        from tailcore._times.order import time_order

    return time_order(times)


def _reordered(numbers: Numbers, rows: Any) -> Numbers:
    values, mask = numbers
    return numbers if rows is None else Numbers(values[rows], None if mask is None else mask[rows])


class TailSketch(metaclass=PublicClass):
    """The most extreme values of a stream, a count, and an outline of its order in time.

    Pass it wherever `x` goes. Answers equal those from the whole series, to the bit, however it was
    cut into updates. That holds after merges too, but for the default's allowance for order: see
    `merge`. A question that needs more values than the sketch keeps
    raises a `TailError` that gives the capacity it needs. Any number of threads may update, merge
    and ask at once.

    Parameters
    ----------
    capacity : int
        How many values to keep, at 8 bytes each; at most 10,000,000. It must cover the method's
        `m` or `k`, and about twice the number of values expected beyond the target. The outline
        takes 3 kB more.
    tail : {"upper", "lower"}
        Which end to keep. Ask a sketch of the lower tail with ``tail="lower"``.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.random.default_rng(0).exponential(size=100_000)
    >>> sketch = tc.TailSketch(500).update(x[:70_000])
    >>> sketch.merge(tc.TailSketch(500).update(x[70_000:]))
    <TailSketch of 100000 values, capacity=500, upper tail>
    >>> tc.bound(sketch, 1e-6, method="qt") == tc.bound(x, 1e-6, method="qt")
    True
    """

    __slots__ = ("__weakref__", "_kept", "_quantity")

    def __init__(self, capacity: int = 4096, tail: Literal["upper", "lower"] = "upper") -> None:
        size = checks.whole("capacity", capacity, 1, MAX_CAPACITY)
        self._kept = Reservoir(size, checks.sign_of_tail(tail), select_from_vector)
        self._quantity: Any = None  # the astropy or pint unit of the first values

    @property
    def n(self) -> int:
        """How many values it has seen, apart from NaN and missing ones."""
        return self._kept.count

    @property
    def capacity(self) -> int:
        """The most values that it keeps."""
        return self._kept.capacity

    @property
    def tail(self) -> Literal["upper", "lower"]:
        """``"upper"`` or ``"lower"``."""
        return "upper" if self._kept.sign > 0 else "lower"

    def update(self, x: Any) -> Self:
        """Take in one value, or all the values of an array of any shape. Returns the sketch.

        Masked and null entries are left out. NaN is counted apart, and the `nan_policy` of each
        question decides what it means. A sketch holds numbers, or durations, or quantities in the
        unit of the first. An update that fails or is interrupted changes nothing. The values of
        one update are taken in the order of their dates, if they have any.
        """
        if self._quantity is not None or not self._kept.add(x):
            self._update_from(x)
        return self

    def _update_from(self, x: Any, times: Any = None) -> None:
        kept = self._kept
        if type(x) is timedelta:
            return kept.add_value(x / _MICROSECOND, _MICROSECONDS)
        if isinstance(x, TailSketch):
            raise TypeError("x is a sketch: pass it to merge")
        if isinstance(x, Observations):
            if np.any(x.censored):
                raise TypeError("x has censored values, which a sketch cannot tell from exact ones")
            return self._update_from(x.values, x.times)
        rows = _rows_in_time(x, times)
        quantity = self._quantity if kept.count + kept.nans else unit_of(x)
        if quantity is not None or unit_of(x) is not None:
            numbers = _reordered(in_unit(x, quantity), rows)
            self._quantity = quantity
            return kept.fold(*self._taken(numbers, 0, 1))
        if is_lazy(x := bare(x)):
            with importing:
                from tailcore._data.dask_extremes import reduced

            unit, multiple = _unit_of(x.dtype)
            x = x if rows is None else x[rows]
            found = reduced(x, range(x.ndim), kept.sign, kept.capacity, start=kept.count).compute()
            count, nans = int(found["count"][0]), int(found["nans"][0])
            outline = converted(found["outline"].copy(), lambda ticks: ticks * multiple)
            return kept.fold(found["top"][0, :count] * multiple, count, nans, unit, outline)
        numbers = _reordered(as_numbers(x), rows)
        unit, multiple = _unit_of(numbers.values.dtype)
        if numbers.mask is None and multiple == 1:
            return kept.add_array(numbers.values, unit)
        return kept.fold(*self._taken(numbers, unit, multiple))

    def _taken(
        self, numbers: Numbers, unit: int, multiple: int
    ) -> tuple[Floats, int, int, int, Outlines]:
        """The arguments of `Reservoir.fold` for these next values."""
        values, mask = numbers.along(range(numbers.values.ndim))
        top, count, nans = select_from_vector(values, self._kept.sign, self.capacity, mask)
        outline = outlines_of(values, mask, Threads(), start=self.n)
        return top * multiple, count, nans, unit, converted(outline, lambda x: x * multiple)

    def merge(self, other: "TailSketch") -> Self:
        """Take in all that `other` has seen, and leave `other` as it is. Returns this sketch.

        The values of `other` are taken to follow this sketch's in time, so merge the parts of one
        stream in their order. The outlines seldom meet at the edge of a segment, so the default's
        allowance for order is then close to that of the whole series, and not equal to it.

        If `other` has a smaller capacity and has already dropped values, only that many of the
        union's are known: this sketch's capacity falls to match, with a `TailWarning`.
        """
        if not isinstance(other, TailSketch):
            raise TypeError(f"other is a {type(other).__name__}: pass a sketch, or call update")
        if other.tail != self.tail:
            raise ValueError(
                f"cannot merge a sketch of the {other.tail} tail into one of the {self.tail} tail: "
                "make both with the same tail"
            )
        top, seen, nans, unit, capacity, outline = other._kept.state()
        quantity = self._quantity if self._kept.count + self._kept.nans else other._quantity
        if seen + nans and other._quantity is not quantity:
            sign, theirs = self._kept.sign, other._quantity
            top = sign * conversion(sign * top, theirs, quantity)
            if outline is not None:
                outline = converted(outline, lambda x: conversion(x, theirs, quantity))
        if capacity < min(seen, self.capacity):
            warn(
                f"the other sketch kept only {capacity} of its {seen} values, so this one's "
                f"capacity falls from {self.capacity} to {capacity}",
                status="capacity",
                advice="give both the same capacity",
            )
        self._kept.fold(top, seen, nans, unit, outline)
        self._quantity = quantity
        return self

    def _plain_extremes(self, most: int) -> tuple[Floats | None, int, Outlines | None]:
        """The values in no order, n and the outline, if they are few, with no NaN or unit."""
        if min(self._kept.count, self._kept.capacity) > most or self._quantity is not None:
            return None, 0, None
        values, seen, nans, unit, _, outline = self._kept.state()
        return None if nans or unit else values, seen, outline

    def _contents(self) -> Contents:
        values, seen, nans, unit, capacity, outline = self._kept.state()
        top = sorted_descending(values)
        return Contents(top, seen, nans, unit, capacity, self._kept.sign, outline)

    def to_bytes(self) -> bytes:
        """The sketch in a versioned, checksummed format that is the same on every machine.

        The format has no place for an astropy or pint unit; a pickle keeps it.
        """
        if self._quantity is not None:
            warn(
                f"the bytes hold plain numbers, in '{self._quantity}'",
                status="unit dropped",
                advice="pickle the sketch to keep its unit",
            )
        return encode(self._contents())

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """The sketch that `to_bytes` wrote. Truncated, damaged or newer data raise ValueError.

        Examples
        --------
        >>> import tailcore as tc
        >>> tc.TailSketch.from_bytes(tc.TailSketch(2).update([3, 1, 4]).to_bytes())
        <TailSketch of 3 values, capacity=2, upper tail>
        """
        top, seen, nans, unit, capacity, sign, outline = decode(data)
        sketch = cls(capacity, "upper" if sign > 0 else "lower")
        sketch._kept.fold(top, seen, nans, unit, outline)
        return sketch

    def __reduce__(self) -> tuple[Any, ...]:
        state = None if self._quantity is None else (None, {"_quantity": self._quantity})
        return type(self).from_bytes, (encode(self._contents()),), state

    def __repr__(self) -> str:
        return f"<TailSketch of {self.n} values, capacity={self.capacity}, {self.tail} tail>"
