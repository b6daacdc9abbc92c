"""The user's data as a batch of samples that can give up their extreme values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isnan, prod
from typing import TYPE_CHECKING, Any

import numpy as np

from tailcore import _checks
from tailcore._arrays import Codes, Floats, Integers
from tailcore._core.rule import STATUS_CODES
from tailcore._core.sketch import UNITS
from tailcore._extremes import Extremes, select_extremes
from tailcore._form import PLAIN, Form
from tailcore._labels import Labels, PandasLabels, XarrayLabels, axes_named
from tailcore._numbers import Numbers, as_numbers, common_unit, duration_unit, is_from, ticks_in
from tailcore._sketch import TailSketch
from tailcore._sketch_format import MAX_CAPACITY
from tailcore._work import Work

if TYPE_CHECKING:
    from tailcore._asking import Request


class Samples(ABC):
    """`shape` is that of the batch: () for one sample. `sign` is -1 for the lower tail.

    `largest_n` is the most that any sample's size can be, and `length` the most values that any
    can give.
    """

    shape: tuple[int, ...]
    sign: float
    largest_n: int
    length: int
    form: Form = PLAIN
    complete = False  # known to have had nothing omitted
    # What to tell the user when a method needs more values than these samples hold.
    shortage = (
        "x must hold at least the {needed} most extreme values; pass more of them, or name a "
        "method with a smaller m or k"
    )

    @abstractmethod
    def extremes(self, depth: int, work: Work) -> Extremes:
        """At least `depth` columns of extreme values; `depth` is from 1 to max(1, length)."""

    def split(self, count: int) -> Sequence[Samples]:
        """A short batch, then up to `count` even ones, if all have one n. Otherwise none."""
        return ()

    def lazy_ends(self, request: Request, work: Work) -> list[Any] | None:
        """For data that are not computed yet: the ends of the answer, not computed either."""
        return None


@dataclass(frozen=True)
class Counting:
    """The arguments that say what a batch's values stand for. `n` has a size for each slice."""

    shape: tuple[int, ...]
    sign: float
    n: Integers | None
    nan_policy: str

    def largest_n(self, length: int) -> int:
        return length if self.n is None else int(self.n.max(initial=0))

    def extremes(self, top: Floats, counts: Integers, nans: Integers) -> Extremes:
        """Applies `n` and `nan_policy` to the result of a selection."""
        n = self.n
        status: Codes = np.zeros(len(top), dtype=np.uint16)
        if self.nan_policy != "omit" and nans.any():
            if self.nan_policy == "raise":
                raise ValueError(
                    f'x holds {nans.sum()} NaN and nan_policy="raise": pass nan_policy="omit" to '
                    "leave those values out"
                )
            status[nans > 0] = STATUS_CODES["nan"]
        if n is not None and (n < counts).any():
            row = np.argmax(n < counts)
            raise ValueError(
                f"n={n[row]} is less than the {counts[row]} values in x: n is the size of the "
                "whole sample, of which x holds the most extreme values"
            )
        return Extremes(top, counts, counts if n is None else n, status)


class _ArraySamples(Samples):
    """One array with its samples along the last axis, or several vectors of any lengths."""

    def __init__(self, parts: Sequence[Numbers], counting: Counting, form: Form) -> None:
        self._parts, self._counting, self._n = parts, counting, counting.n
        self.shape, self.sign, self.form = counting.shape, counting.sign, form
        self.length = max(values.shape[-1] for values, _ in parts)
        self.largest_n = counting.largest_n(self.length)

    def extremes(self, depth: int, work: Work) -> Extremes:
        found = [select_extremes(*part, self.sign, depth, work) for part in self._parts]
        top, counts, nans = (
            found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        )
        self.complete = bool(counts.min(initial=self.length) == self.length)
        return self._counting.extremes(top, counts, nans)

    def split(self, count: int) -> Sequence[Samples]:
        (values, mask), counting = self._parts[0], self._counting
        one_n = mask is None and counting.n is None and counting.nan_policy == "propagate"
        if not (one_n and self.shape and values.shape[:-1] == self.shape):
            return ()
        step = -(-len(values) // count)
        pieces = np.split(values, range(-(-step // 64), len(values), step))
        return [
            _ArraySamples([Numbers(one, None)], replace(counting, shape=one.shape[:-1]), self.form)
            for one in pieces
        ]


class _SketchSamples(Samples):
    """Sketches as they stood at one moment, each a sample."""

    def __init__(self, sketches: Sequence[TailSketch], counting: Counting) -> None:
        self.shape, self.sign = counting.shape, counting.sign
        contents = [sketch._contents() for sketch in sketches]
        for each, sketch in zip(contents, sketches, strict=True):
            if each.sign != self.sign:
                raise ValueError(
                    f"x is a sketch of the {sketch.tail} tail, and knows nothing of the other: "
                    f'pass tail="{sketch.tail}", or keep a sketch for each tail'
                )
        units = [np.dtype(f"m8[{UNITS[each.unit]}]") if each.unit else None for each in contents]
        seen, nans = np.array([(each.seen, each.nans) for each in contents], dtype=np.int64).T
        self.form = Form(common_unit([u for u, n in zip(units, seen + nans, strict=True) if n]))
        held = np.array([len(each.top) for each in contents], dtype=np.int64)
        self.length = int(held.max())
        top = np.full((len(contents), max(1, self.length)), np.nan)
        for row, each, unit in zip(top, contents, units, strict=True):
            row[: len(each.top)] = each.top * ticks_in(unit, self.form.unit)
        self._extremes = replace(counting.extremes(top, seen, nans), held=held)
        self.largest_n = counting.largest_n(int((seen + nans).max()))
        if (held < seen).any():
            self.shortage = (
                "this question needs the {needed} most extreme values, and the sketch keeps "
                f"{held[held < seen].min()}: make it with capacity={{needed}} or more, or name a "
                "method with a smaller m or k"
            )

    def extremes(self, depth: int, work: Work) -> Extremes:
        return self._extremes


def _whole_sizes(n: object, shape: tuple[int, ...]) -> Integers:
    sizes = np.asarray(n)
    if sizes.ndim == 0:
        return np.full(prod(shape), _checks.whole("n", n, 1, _checks.MAX_N), dtype=np.int64)
    for size in np.unique(sizes).tolist():
        _checks.whole("n", size, 1, _checks.MAX_N)
    try:
        return np.broadcast_to(sizes, shape).astype(np.int64).ravel()
    except ValueError:
        raise ValueError(
            f"n has shape {sizes.shape}: pass one size, or one for each slice, shape {shape}"
        ) from None


def _axes(x: Any, ndim: int, axis: object, dim: object) -> tuple[int, ...]:
    """The axes along which each sample lies."""
    if dim is not None:
        if axis != 0:
            raise ValueError(f"dim={dim!r} and axis={axis!r} were both given: pass one of them")
        return axes_named(x, dim)
    if ndim == 0:
        raise ValueError(f"x={x!r} is a single value: pass a sample")
    if axis is None:
        return tuple(range(ndim))
    return (_checks.whole("axis", axis, -ndim, ndim - 1) % ndim,)


def _in_one_unit(parts: Sequence[Numbers]) -> tuple[list[Numbers], Form]:
    unit = common_unit([duration_unit(values.dtype) for values, _ in parts])
    if unit is not None:
        parts = [Numbers(values.astype(unit, copy=False), mask) for values, mask in parts]
    return list(parts), Form(unit)


def _as_sketch(x: Any, tail: Any) -> TailSketch:
    if isinstance(x, TailSketch):
        return x
    if np.ndim(x) != 1:
        raise ValueError("x is a list that holds sketches: each item must be a sketch or a vector")
    return TailSketch(MAX_CAPACITY, tail).update(x)


def as_samples(
    x: Any,
    *,
    tail: object,
    n: object,
    axis: object,
    nan_policy: object,
    dim: object = None,
    pools: bool = False,
) -> Samples:
    """`pools`: the method pools, so a list of sequences is a list of samples, equal or not."""
    sign = _checks.sign_of_tail(tail)
    policy = _checks.choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))

    def counting(shape: tuple[int, ...], n: object = n) -> Counting:
        return Counting(shape, sign, None if n is None else _whole_sizes(n, shape), policy)

    if isinstance(x, TailSketch):
        _axes(x, 1, axis, dim)
        return _SketchSamples([x], counting(()))
    if isinstance(x, list | tuple) and x and dim is None:
        if any(issubclass(kind, TailSketch) for kind in set(map(type, x))):
            return _SketchSamples([_as_sketch(one, tail) for one in x], counting((len(x),)))
        if pools and all(np.ndim(one) == 1 for one in x):
            parts, form = _in_one_unit([as_numbers(one) for one in x])
            return _ArraySamples(parts, counting((len(x),)), form)

    labelled = type(x) is not np.ndarray and is_from(x, "xarray", "DataArray")
    data = x.data if labelled else x
    numbers = None if is_from(data, "dask.array", "Array") else as_numbers(data)
    values = data if numbers is None else numbers.values
    unit = duration_unit(values.dtype)
    axes = _axes(x, values.ndim, axis, dim)
    shape = tuple(size for index, size in enumerate(values.shape) if index not in axes)
    labels: Labels | None = None
    if labelled:
        labels = XarrayLabels(x, axes)
    elif is_from(x, "pandas", "Series", "DataFrame"):
        labels = PandasLabels(x, axes)
    sizes, form = n if labels is None else labels.aligned(n), Form(unit, labels)
    if numbers is not None:
        return _ArraySamples([numbers.along(axes)], counting(shape, sizes), form)
    if any(map(isnan, values.shape)):
        raise ValueError(
            "x has chunks of unknown size: call x.compute_chunk_sizes() first, or feed it to a "
            "TailSketch"
        )
    from tailcore._dask import DaskSamples

    return DaskSamples(data, axes, counting(shape, sizes), form)
