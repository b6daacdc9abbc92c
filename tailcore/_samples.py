"""The user's data as a batch of samples that can give up their extreme values."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore import _checks
from tailcore._arrays import Codes, Floats, Integers
from tailcore._core.rule import STATUS_CODES
from tailcore._extremes import Extremes, select_extremes
from tailcore._work import Work


class Samples(ABC):
    """`shape` is that of the batch: () for one sample. `sign` is -1 for the lower tail.

    `largest_n` is the most that any sample's size can be, and `length` the most values that any
    can give.
    """

    shape: tuple[int, ...]
    sign: float
    largest_n: int
    length: int
    complete = False  # known to have had nothing omitted
    # What to tell the user when a method needs more values than these samples hold.
    shortage = (
        "x must hold at least the {needed} most extreme values; pass more of them, or name a "
        "method with a smaller m or k"
    )

    @abstractmethod
    def extremes(self, depth: int, work: Work) -> Extremes:
        """At least `depth` columns of extreme values; `depth` is from 1 to max(1, length)."""


class _ArraySamples(Samples):
    """One array with its samples along the last axis, or several vectors of any lengths."""

    def __init__(
        self,
        parts: Sequence[tuple[NDArray[Any], NDArray[np.bool_] | None]],
        shape: tuple[int, ...],
        sign: float,
        n: object,
        nan_policy: str,
    ) -> None:
        self._parts = parts
        self._nan_policy = nan_policy
        self._n = None if n is None else _whole_sizes(n, shape)
        self.shape, self.sign = shape, sign
        self.length = max(values.shape[-1] for values, _ in parts)
        self.largest_n = self.length if self._n is None else int(self._n.max(initial=0))

    def extremes(self, depth: int, work: Work) -> Extremes:
        found = [select_extremes(*part, self.sign, depth, work) for part in self._parts]
        top, counts, nans = (
            found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        )
        self.complete = bool(counts.min(initial=self.length) == self.length)
        return counted_extremes(top, counts, nans, self._n, self._nan_policy)


def counted_extremes(
    top: Floats, counts: Integers, nans: Integers, n: Integers | None, nan_policy: str
) -> Extremes:
    """Applies `n` and `nan_policy` to the result of a selection."""
    status: Codes = np.zeros(len(top), dtype=np.uint16)
    if nan_policy != "omit" and nans.any():
        if nan_policy == "raise":
            raise ValueError(
                f'x holds {nans.sum()} NaN and nan_policy="raise": pass nan_policy="omit" to '
                "leave those values out"
            )
        status[nans > 0] = STATUS_CODES["nan"]
    if n is not None and (n < counts).any():
        row = np.argmax(n < counts)
        raise ValueError(
            f"n={n[row]} is less than the {counts[row]} values in x: n is the size of the whole "
            "sample, of which x holds the most extreme values"
        )
    return Extremes(top, counts, counts if n is None else n, status)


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


def _numbers(x: object) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """`x` as an array that the kernels can read, not copied if it is one, and its mask."""
    mask = np.ma.getmask(x) if isinstance(x, np.ndarray) and hasattr(x, "mask") else None
    try:
        values = np.asarray(x)
    except ValueError as error:
        raise ValueError(
            "x is not a rectangular array. Pad shorter samples with NaN and pass "
            'nan_policy="omit"; only a pooled method takes a list of samples of unequal length'
        ) from error
    if values.dtype == object and all(isinstance(v, int | float | np.number) for v in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"x has dtype {values.dtype}: pass real numbers")
    if values.ndim == 0:
        raise ValueError(f"x={x!r} is a single value: pass a sample")
    return values, mask if isinstance(mask, np.ndarray) else None


def as_samples(
    x: object, *, tail: object, n: object, axis: object, nan_policy: object, pools: bool = False
) -> Samples:
    """`pools`: the method pools, so a list of sequences is a list of samples, equal or not."""
    sign = _checks.sign_of_tail(tail)
    policy = _checks.choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    if pools and isinstance(x, list | tuple) and x and all(np.ndim(one) == 1 for one in x):
        return _ArraySamples([_numbers(one) for one in x], (len(x),), sign, n, policy)
    values, mask = _numbers(x)
    if axis is None:
        order = "F" if values.flags.f_contiguous else "C"
        values, mask = values.ravel(order), None if mask is None else mask.ravel(order)
    else:
        index = _checks.whole("axis", axis, -values.ndim, values.ndim - 1)
        if index % values.ndim != values.ndim - 1:
            values = np.moveaxis(values, index, -1)
            mask = None if mask is None else np.moveaxis(mask, index, -1)
    return _ArraySamples([(values, mask)], values.shape[:-1], sign, n, policy)
