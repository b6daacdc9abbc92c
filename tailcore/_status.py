"""What can go wrong with a slice, and the one place that turns it into errors and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

import numpy as np
from numpy.typing import NDArray

from tailcore._arrays import Codes
from tailcore._core.rule import FAILURE_MASK, STATUS_CODES


class TailError(ValueError):
    """One sample cannot be fitted. The message gives the cause and a way forward."""

    __module__ = "tailcore"


class TailWarning(UserWarning):
    """Some slices of a batch have no answer, or an answer is in doubt."""

    __module__ = "tailcore"


class Unfit(Exception):
    """A method cannot serve samples of some size. The engine turns it into those slices' status."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status


_FAILURES = {
    "nan": 'x holds NaN, so the answer is NaN; pass nan_policy="omit" to leave those values out',
    "too short": "there are too few values for the method; choose a smaller m or k",
    "constant": (
        "the extreme values that the method uses are all equal, so the data are constant or piled "
        'at a cap (a timeout, a saturated gauge); choose a larger m or k, or method="order" '
        "where the sample reaches that far"
    ),
    "infinite": (
        "an extreme value is infinite, which no method can fit; remove it, or set it to NaN and "
        'pass nan_policy="omit"'
    ),
    "not positive": (
        "the method takes logarithms, and the extreme values that it uses are not all positive "
        '(the lower tail is the upper tail of -x); method="auto", "qt" and "fixed-k" take any sign'
    ),
    "tied": (
        "too many of the extreme values are tied, by rounding or a cap, for the method to have a "
        'solution; choose a larger m or k, or method="auto"'
    ),
    "out of reach": 'the method does not reach this target at this sample size; try method="auto"',
    "overflow": "the values span too wide a range for floating point; rescale the data",
}
_DOUBTS = {
    "capped": (
        "the most extreme values are piled at a cap (a timeout, a saturated gauge), so the answer "
        "describes the capped record and may badly understate what lies beyond the cap"
    ),
    "rounded": (
        "the extreme values are rounded so coarsely that this method's bounds may miss their "
        'level; method="auto" allows for rounding'
    ),
    "turned": (
        "the fitted quadratic turns down before the target, so the answer lies past its turning "
        'point and is not reliable; choose a less extreme target, or method="auto"'
    ),
    "unbounded": "an answer is infinite: these data set no finite limit at this level",
    "too heavy": (
        "the tail looks heavier than the method allows for, so the answer may be too small; for "
        "positive data, work on log(x) and take exp of the quantile"
    ),
}
_NAMES = {code: name for name, code in STATUS_CODES.items()}
_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


def _causes(code: int) -> list[str]:
    if code & FAILURE_MASK:
        return [_NAMES[code & FAILURE_MASK]]
    return [name for name in _DOUBTS if code & STATUS_CODES[name]]


def describe(codes: Codes) -> NDArray[np.str_]:
    """Each slice's status in words: "ok", the cause of its failure, or its doubts."""
    distinct, index = np.unique(codes, return_inverse=True)
    words = np.array([", ".join(_causes(int(code))) or "ok" for code in distinct], dtype=str)
    return words[index.reshape(codes.shape)]


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collects this thread's warnings, for a caller that makes several calls and warns once."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Gives a TailWarning that points at the first caller outside this package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, TailWarning, stacklevel=depth)


def report(codes: Codes, reasons: Mapping[str, str], *, already_told: Codes | None = None) -> None:
    """Raises for one sample (`codes` has no axes) that failed; else gives at most one warning.

    `reasons` holds more exact words for some causes. `already_told` has causes not to repeat.
    """
    words = {**_FAILURES, **_DOUBTS, **reasons}
    if codes.ndim == 0 and (failure := int(codes) & FAILURE_MASK) and _NAMES[failure] != "nan":
        raise TailError(f"cannot fit this sample: {words[_NAMES[failure]]}")
    if already_told is not None:
        codes = np.where(
            codes & FAILURE_MASK, codes * (codes != already_told), codes & ~already_told
        )
    if not codes.any():
        return
    if codes.ndim == 0:
        warn(". Also, ".join(words[name] for name in _causes(int(codes))))
        return
    counts: dict[str, int] = {}
    tally = np.bincount(codes.ravel())
    for code in np.flatnonzero(tally):
        for name in _causes(int(code)):
            counts[name] = counts.get(name, 0) + int(tally[code])
    failed = sum(count for name, count in counts.items() if name in _FAILURES)
    doubtful = np.count_nonzero(codes) - failed
    headline = [f"{failed} gave NaN"] * bool(failed) + [f"{doubtful} in doubt"] * bool(doubtful)
    lines = [f"  {count} {name}: {words[name]}" for name, count in counts.items()]
    warn("\n".join([f"of {codes.size} slices, {' and '.join(headline)}:", *lines]))
