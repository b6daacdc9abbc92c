"""Bulletin 17C: the log-Pearson type III distribution, by the expected moments algorithm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isnan, nan
from typing import ClassVar, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.question import Constants, Question, Side
from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._core.inverse import Curve
from tailcore._core.runtime import Rule
from tailcore._core.standards import FEWEST_YEARS, MOST_YEARS, LogPearsonCurve, LogPearsonRule
from tailcore._data.extremes import Extremes
from tailcore._data.flood_record import Perceived, as_flood_records, perceived_in
from tailcore._methods.base import Answers
from tailcore._methods.whole_sample import WholeSample

_WIDEST_SKEW = 3.0  # the Bulletin's tables end here, and its regional skews lie within 1
_CELL_COST = 3e4  # rough nanoseconds


def _mark(low: Floats, high: Floats, count: Floats) -> bytes:
    """Identifies a record by its flows, in either tail, wherever it stands in a batch."""
    ends = np.abs([low, high])
    flows = np.where(np.isinf(ends), 0.0, ends).max(axis=0)
    return np.sort(np.repeat(flows, count.astype(np.int64))).tobytes()


@dataclass(frozen=True)
class LogPearson(WholeSample):
    """The log-Pearson type III distribution as Bulletin 17C fits it, ``"lp3"``, for annual peaks.

    The expected moments algorithm takes measured peaks, zeros, intervals and years below a
    perception threshold: pass an array, SciPy's ``CensoredData`` or a `FloodRecord`. The multiple
    Grubbs-Beck test censors low outliers, and the intervals are the Bulletin's.

    With ``tail="lower"`` it fits annual low flows, for the 7Q10. Low outliers are then not sought,
    and the share of dry years is allowed for.

    A fit's parameters are the ``mean``, ``sd`` and ``skew`` of the base-10 logarithms, and the
    ``low_outlier_threshold`` in the units of x, which is 0 if there is none.

    Parameters
    ----------
    regional_skew, regional_mse : float, optional
        A regional skew and its mean squared error, which is the square of its standard error.
        The two skews are weighted inversely to their errors, so an error of 0 fixes the skew.
    low_outlier_threshold : float, optional
        Censor the peaks below this flow, in place of those that the test finds. With 0, only zeros
        are censored.

    References
    ----------
    England and others (2019), Guidelines for determining flood flow frequency: Bulletin 17C.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> peaks = 10 ** np.random.default_rng(1).normal(3, 0.2, size=60)
    >>> fit = tc.fit(peaks, method=tc.LogPearson(regional_skew=0.1, regional_mse=0.08))
    >>> round(fit.estimate(tc.ReturnLevel(100)), -1)
    2450.0
    """

    regional_skew: float | None = None
    regional_mse: float | None = None
    low_outlier_threshold: float | None = None
    _perceived: Perceived | None = field(default=None, init=False, repr=False)
    # For a batch of records: each one's `_mark`, with its perceived floods.
    _perceived_by: tuple[tuple[bytes, Perceived], ...] = field(default=(), init=False, repr=False)

    _names: ClassVar[tuple[str, ...]] = (
        *("mean", "sd", "skew", "low_outlier_threshold"),
        *("_low_outliers", "_station_skew", "_station_skew_mse"),
    )
    _fewest: ClassVar[int] = FEWEST_YEARS
    _why_no_means: ClassVar[str] = "Bulletin 17C defines no interval for a mean"
    _words: ClassVar[Mapping[str, Explanation]] = {
        "too short": Explanation(
            f"the fit needs {FEWEST_YEARS} years, of which 5 must have a measured flow that is "
            "neither zero nor a low outlier",
            "collect more data, or lower the low-outlier threshold",
        ),
        "not positive": Explanation(
            "log-Pearson III takes the logarithms of flows, and a value is negative",
            'set a missing value to NaN, or for a quantity of either sign use method="gev"',
        ),
        "tied": Explanation(
            "the measured flows that are left to fit are all equal", "collect more data"
        ),
        "out of reach": Explanation(
            f"the record has over {MOST_YEARS:,} values, and the method is for annual peaks",
            'use method="auto"',
        ),
        "no maximum": Explanation(
            "the expected moments algorithm does not settle on these values",
            "give a regional skew, or a lower low-outlier threshold",
        ),
        "poor fit": Explanation(
            "the fitted curve has an end that a year of the record has already passed, so it is a "
            "poor fit and rare levels are understated",
            'give a regional skew or a low-outlier threshold, and compare with method="gev"',
        ),
    }

    def __post_init__(self) -> None:
        self._check_number("regional_skew", -_WIDEST_SKEW, _WIDEST_SKEW)
        self._check_number("regional_mse", 0.0, inf)
        self._check_number("low_outlier_threshold", 0.0, inf)
        if (self.regional_skew is None) != (self.regional_mse is None):
            raise ValueError(
                f"regional_skew={self.regional_skew} and regional_mse={self.regional_mse} go "
                "together: pass the skew with its mean squared error, or neither"
            )

    def _check_number(self, name: str, low: float, high: float) -> None:
        if (given := getattr(self, name)) is None:
            return
        value = checks.real(name, given)
        if not low <= value <= high or value == inf:
            wanted = f"from {low:g} to {high:g}" if high < inf else f"of {low:g} or more"
            raise ValueError(f"{name}={given!r} is out of range: pass a finite number {wanted}")
        object.__setattr__(self, name, value)

    def _with_records(self, x: object) -> Self:
        if (perceived := perceived_in(x)) is not None:
            return self._knowing("_perceived", perceived)
        members = list(x.values()) if isinstance(x, dict) else x
        if not isinstance(members, list | tuple) or not members or np.isscalar(members[0]):
            return self
        known: dict[bytes, Perceived] = {}
        for record in as_flood_records(members):
            own, is_exact = perceived_in(record) or (), (record.low == record.high).all()
            mark = _mark(record.low, record.high, np.ones(len(record)))
            if known.setdefault(mark, own) != own or (own and is_exact):
                raise ValueError(
                    "x holds a flood record whose thresholds do not show in its years' flows, and "
                    "a batch has no place for those: fit each record by itself"
                )
        return self._knowing("_perceived_by", tuple(known.items())) if known else self

    def _findings(self, parameters: Mapping[str, float], sign: float) -> dict[str, str]:
        mean, sd, skew, threshold, count, own, error = (parameters[name] for name in self._names)
        if isnan(mean):
            return {"tail": "not fitted"}
        found = {
            "tail": f"the whole record is fitted: log10 has mean {mean:.4f}, deviation {sd:.4f} "
            f"and skew {skew:.3f}",
            "skew": f"the station's is {own:.3f}, with mean squared error {error:.3f}",
        }
        if self.regional_skew is not None:
            found["skew"] += (
                f"; it is weighted with the regional {self.regional_skew:g}, with "
                f"{self.regional_mse:g}"
            )
        if sign < 0 and not threshold:
            return found | ({"dry": f"{count:.0f} of the years had no flow"} if count else {})
        tested = self.low_outlier_threshold is None
        source = "the multiple Grubbs-Beck test" if tested else "the threshold that was given"
        outliers = f"{count:.0f} low outlier{'s' * (count != 1)} below {threshold:.6g}"
        return found | {"low": f"{outliers if count else 'no low outliers'}, by {source}"}

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        given = (self.regional_skew, self.regional_mse, self.low_outlier_threshold)
        skew, mse, threshold = (nan if each is None else each for each in given)
        perceived = None if self._perceived is None else np.reshape(self._perceived, (-1, 3))
        return LogPearsonRule(n, questions, (skew, mse, threshold), perceived, self._support)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return LogPearsonCurve(self._rule(n, (), ()), side, level)

    def _answer_intervals(
        self, extremes: Extremes, questions: Sequence[Question], threads: Threads
    ) -> Answers:
        assert extremes.cells is not None
        low, high, count, starts = extremes.cells
        rule, rows = self._rule(FEWEST_YEARS, questions, ()), np.flatnonzero(extremes.status == 0)
        answers = Answers.blank(rule.width, extremes)
        cost = _CELL_COST * int(np.diff(starts).max(initial=0))
        if not self._perceived_by:
            answers.apply(rule, extremes, rows, threads, cost=cost)
            return answers
        known = dict(self._perceived_by)
        for row in rows:
            own = slice(starts[row], starts[row + 1])
            alone = self._knowing("_perceived", known[_mark(low[own], high[own], count[own])])
            rule = alone._rule(FEWEST_YEARS, questions, ())
            answers.apply(rule, extremes, np.array([row]), threads, cost=cost)
        return answers

    def _interval_parameters(
        self, extremes: Extremes, threads: Threads
    ) -> tuple[tuple[str, ...], Answers]:
        return self._names, self._answer_intervals(extremes, (), threads)
