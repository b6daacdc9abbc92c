"""Exact words for the status of a single sample, from its own values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.reporting import TailError
from tailcore._base.statuses import DOUBTS, FAILURES, STATUS_CODES, Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._core.screens import code_at_either_end, depth_wanted, findings_of, positions
from tailcore._data.extremes import Extremes, select_from_vector
from tailcore._data.samples import Samples
from tailcore._methods.base import Method
from tailcore._methods.registry import as_method
from tailcore._report.dependence import Dependence, dependence_of
from tailcore._report.diagnostics import typical_ends

_DEEPEST = 4096  # extreme values that are read again for the sake of a message
_FEWEST_TO_FIT = 5


class Evidence(NamedTuple):
    """`top` is descending, as an upper tail, with no NaN. `unit` is that of durations, or empty."""

    top: Floats
    n: int
    sign: float
    unit: str

    @classmethod
    def of(cls, samples: Samples, extremes: Extremes, row: int) -> Evidence:
        dtype = samples.result_format.unit
        unit = "" if dtype is None else np.datetime_data(dtype)[0]
        top = extremes.top[row, : extremes.held[row]]
        if top.size and top[-1] == -math.inf:  # in the other tail, where it does no harm
            top = top[top > -math.inf]
        return cls(top, int(extremes.n[row]), samples.sign, unit)

    @property
    def is_finite(self) -> bool:
        return self.top.size > 0 and math.isfinite(float(self.top[0]) - float(self.top[-1]))

    @property
    def end(self) -> str:
        return "largest" if self.sign > 0 else "smallest"

    def shown(self, value: float, digits: int = 6) -> str:
        """A value of `top` as the user knows it."""
        return f"{0.0 + self.sign * value:.{digits}g} {self.unit}".strip()

    def span(self, count: int) -> str:
        """Where the `count` most extreme values lie."""
        first, last = self.shown(self.top[0]), self.shown(self.top[count - 1])
        if first == last:
            return f"at {first}"
        return f"from {last} to {first}" if self.sign > 0 else f"from {first} to {last}"


class _Found(NamedTuple):
    top: Floats  # the values in which the screens found the cause
    apart: int
    piled: int
    cap: float


def _find(name: str, sample: Evidence) -> _Found | None:
    """What the screens saw. A target in the bulk shows them more values, so both are tried."""
    for top in (sample.top[: depth_wanted(sample.n)], sample.top[:_DEEPEST]):
        found = findings_of(top, sample.n)
        if found["causes"] & STATUS_CODES[name]:
            return _Found(top, found["apart"], found["piled"], found["cap"])
    return None


def _capped(sample: Evidence) -> str | None:
    found, count = _find("capped", sample), int(np.count_nonzero(sample.top == sample.top[0]))
    if found and count < 3:
        count = found.piled
    if count < 3:
        return None
    return (
        f"the {count:,} {sample.end} values are piled at a cap, {sample.span(count)} (a timeout, a "
        "saturated gauge), so the answer describes the capped record and may badly understate "
        "what lies beyond the cap"
    )


def _limits(sample: Evidence) -> str | None:
    if (found := _find("limits", sample)) is None:
        return None
    return (
        f"{found.piled:,} values are exactly {sample.shown(found.cap, 10)} while others pass it, "
        "as with several policy limits or timeouts, so the answer describes the limited record "
        "and understates what lay beyond the limits"
    )


def _buckets(sample: Evidence) -> str | None:
    if (found := _find("buckets", sample)) is None:
        return None
    edges = ", ".join(map(sample.shown, np.unique(found.top)))
    return (
        f"the {len(found.top):,} {sample.end} values take only the values {edges}, like the edges "
        "of buckets, so the answer says little about the quantity within a bucket"
    )


def _second_population(sample: Evidence) -> str | None:
    if (found := _find("second population", sample)) is None:
        return None
    return (
        f"the {found.apart:,} {sample.end} values, {sample.span(found.apart)}, stand apart as a "
        "second population (a slow path, a timeout, another kind of event); the rest end at "
        f"{sample.shown(sample.top[found.apart])} and say nothing of its tail"
    )


def _outlier(sample: Evidence) -> str | None:
    if _find("outlier", sample) is None:
        return None
    return (
        f"one outlier, {sample.shown(sample.top[0])}, lies far beyond the other values, which end "
        f"at {sample.shown(sample.top[1])}, and the answer rests on it, so it may be far too large"
    )


def _missing_code(sample: Evidence) -> str | None:
    if _find("missing code", sample) is not None:
        code: float | None = sample.top[0]
    elif len(sample.top) < sample.n or (code := code_at_either_end(sample.top)) is None:
        return None
    assert code is not None
    count = np.count_nonzero(sample.top == code)
    times = "once" if count == 1 else f"{count:,} times"
    return (
        f"{sample.shown(code, 10 if code % 1 == 0 and abs(code) < 1e10 else 6)}, which occurs "
        f"{times}, looks like a missing code that stands for no value, but was fitted as a value"
    )


def _negative(sample: Evidence) -> str:
    crossed, edge = ("negative", "below") if sample.sign < 0 else ("positive", "above")
    return f"the answer reaches {crossed} values, although no value is {edge} zero"


_CAUSES: dict[str, Callable[[Evidence], str | None]] = {
    "capped": _capped,
    "limits": _limits,
    "buckets": _buckets,
    "second population": _second_population,
    "outlier": _outlier,
    "missing code": _missing_code,
    "negative": _negative,
}
_FAILED_FITS = ("constant", "tied", "no maximum")
_OF_VALUES = frozenset((*_CAUSES, *_FAILED_FITS))


def _fits_every_value(method: Method, n: int) -> bool:
    try:
        return method._sized(n, None)._depth(n, None) >= n
    except TailError:
        return False


def _failed_fit(name: str, sample: Evidence, method: Method) -> Explanation:
    """Why a fit failed on values that are mostly equal, or that hold a missing code."""
    top, usual, whole = sample.top, FAILURES[name], _fits_every_value(method, sample.n)
    if whole and (cause := _missing_code(sample)):
        return Explanation(cause, DOUBTS["missing code"].advice)
    if name == "no maximum":
        return usual
    values, counts = np.unique(top, return_counts=True)
    pile = values[counts.argmax()]
    beyond = int(np.count_nonzero(top > pile))
    if 0 < beyond < _FEWEST_TO_FIT and 2 * counts.max() > len(top):
        number = ("one value lies", "two values lie", "three values lie", "four values lie")
        floor = "zeros" if pile == 0 else f"values tied at {sample.shown(pile)}"
        return Explanation(
            f"only {number[beyond - 1]} {'above' if sample.sign > 0 else 'below'} the {floor}, "
            "which is too few to fit a tail",
            'collect more data; method="order" needs no fit, where the sample reaches that far',
        )
    if name == "constant":
        if len(values) > 1 and code_at_either_end(top) == top[0]:
            return Explanation(
                "the extreme values that the method uses are all equal to "
                f"{sample.shown(top[0])}, which looks like a missing code",
                DOUBTS["missing code"].advice,
            )
        cause = usual.cause.replace("all equal", f"all equal to {sample.shown(top[0])}")
        return Explanation(cause, usual.advice)
    if whole or type(method) is type(as_method("auto")):
        return usual
    return Explanation(usual.cause, 'choose a larger m or k, or method="auto"')


def exact_words(
    names: Sequence[str], sample: Evidence, method: Method, *, counted: bool = False
) -> dict[str, Explanation]:
    """For those of the status `names` about which the extreme values allow more to be said.

    The values of `counted` data only stand for their cells, and cannot say why a fit failed.
    """
    words: dict[str, Explanation] = {}
    for name in names if sample.is_finite else ():
        if name in _FAILED_FITS and not counted:
            words[name] = _failed_fit(name, sample, method)
        elif name in _CAUSES and (cause := _CAUSES[name](sample)):
            words[name] = Explanation(cause, DOUBTS[name].advice)
    if "negative" in words:
        limits = "(0, None)" if sample.sign < 0 else "(None, 0)"
        advice = f"if the quantity cannot change sign, pass support={limits}"
        if type(method)._with_support is Method._with_support:
            advice += ' with method="auto"'
        words["negative"] = words["negative"]._replace(advice=advice)
    return words


def trend_words(first: float, last: float) -> Explanation:
    """`first` and `last` are typical values of the series' first and last quarter."""
    if first == last:  # as when most days are dry
        return DOUBTS["trend"]
    digits = next(count for count in range(4, 18) if f"{first:.{count}g}" != f"{last:.{count}g}")
    return Explanation(
        f"the series has a trend: its median {'rises' if last > first else 'falls'} from "
        f"{first:.{digits}g} in the first quarter to {last:.{digits}g} in the last, so the answer "
        f"describes the record as a whole, and lies {'below' if last > first else 'above'} what "
        "holds now",
        DOUBTS["trend"].advice,
    )


def _reads_values(names: Sequence[str]) -> bool:
    return not _OF_VALUES.isdisjoint(names)


def explain(
    names: Sequence[str], samples: Samples, method: Method, threads: Threads
) -> dict[str, Explanation]:
    """For those of the status `names` about which this sample allows more than the usual words."""
    words: dict[str, Explanation] = {}
    if _reads_values(names):
        extremes = samples.extremes(max(1, min(_DEEPEST, samples.length)), threads)
        counted = samples.interval_counts is not None
        words |= exact_words(names, Evidence.of(samples, extremes, 0), method, counted=counted)
    if "few episodes" in names:
        depth = max(1, min(depth_wanted(samples.largest_n), samples.length))
        if (order := samples.extremes_in_order(depth, threads, dependence=True).order) is not None:
            words["few episodes"] = Dependence(*order[0].tolist()).doubt(samples.sign)
    if "trend" in names and samples.series():
        values, mask = samples.series()[0]
        picks = positions(len(values))
        series = samples.result_format.as_floats(values[picks])
        seen = ~np.isnan(series) if mask is None else ~(np.isnan(series) | mask[picks])
        words["trend"] = trend_words(*typical_ends(series[seen]))
    return words


def explain_vector(
    names: Sequence[str],
    values: NDArray[Any],
    method: Method,
    *,
    n: int,
    signs: tuple[float, float],
    whole: bool,
    order: NDArray[Any] | None,
) -> dict[str, Explanation]:
    """As `explain`, for plain numbers with no NaN: the `whole` series, or its extremes.

    `signs` has the one that makes an upper tail of `values`, and that of the tail asked about.
    """
    words: dict[str, Explanation] = {}
    if _reads_values(names):
        if len(values) > _DEEPEST:
            top = select_from_vector(values, signs[0], _DEEPEST)[0]
        else:
            top = np.multiply(values, -signs[0], dtype=float)
            top.sort()
            np.negative(top, top)
        top = top[top > -math.inf] if top[-1] == -math.inf else top
        words = exact_words(names, Evidence(top, n, signs[1], ""), method)
    if "few episodes" in names:
        words["few episodes"] = dependence_of(values, n, signs, order).doubt(signs[1])
    if "trend" in names and whole:
        words["trend"] = trend_words(*typical_ends(values[positions(n)]))
    return words
