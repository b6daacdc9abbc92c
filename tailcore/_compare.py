"""Whether a tail has changed between two sets of runs.

Runs of the same code differ by more than the values within one run suggest, so the unit of
evidence is the run. Each run gives one estimate, and the two sides' estimates are compared by
Welch's interval on their logarithms. A side whose runs show no scatter, such as a single run, has
the interval of its own values instead; the two sides' margins are then added in squares.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import hypot, isnan, nan, sqrt
from typing import Any, Literal, NamedTuple

import numpy as np

from tailcore import _api
from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.prior import Prior
from tailcore._base.question import Functional
from tailcore._base.reporting import TailError, held_warnings, warn_of
from tailcore._base.statuses import DOUBTS, FAILURES, Explanation
from tailcore._base.targets import OneTarget, ReturnLevel, Shortfall, as_estimands
from tailcore._base.types import Dim, Floats, Interval, NanPolicy, PublicClass, Tail
from tailcore._data.inputs import as_samples
from tailcore._data.samples import DataOptions
from tailcore._engine.periods import with_rates
from tailcore._methods.base import Method
from tailcore._methods.registry import as_method
from tailcore._series.runs import joined_if_short, runs_of

# Far beyond a run's reach the default's estimate is off by up to about half its own standard
# deviation, and within it by next to nothing: see `python studies/compare.py bias`.
_BIAS_BEYOND_REACH = 0.5

# These doubts say that a record hides its tail, which no number of runs can mend. The others say
# that one run's estimate is unsteady, and the scatter between runs measures that.
_HIDES_THE_TAIL = frozenset({"capped", "limits", "buckets", "missing code"})

_ONE_RUN = Explanation(
    "with one run a side, a change cannot be told from the usual difference between two runs, "
    "which is often larger than this interval",
    "pass several runs a side, five if you can",
)
_NO_RATIO = Explanation(
    "the runs' levels are not all of one sign, so they have no ratio",
    "read .difference and .difference_interval, on which the verdict rests",
)


@dataclass(frozen=True, repr=False)
class Comparison(metaclass=PublicClass):
    """The result of `compare`. It prints as a sentence.

    Attributes
    ----------
    verdict : {"higher", "lower", "undecided"}
        Where the new level lies, in the units of the data, whichever the tail.
    ratio : float
        New over baseline. NaN unless the levels of all runs have one sign.
    interval : Interval
        The confidence interval of `ratio`.
    baseline, new
        The level of a typical run, in the units of the data: the geometric mean over the runs, or
        the mean if there is no ratio.
    difference, difference_interval
        New less baseline, for the mean over the runs, in the units of the data.
    runs : (int, int)
        How many runs the baseline and the new side have.
    confidence_level : float
    status : str
        ``"ok"``, or the names of the doubts.
    """

    verdict: Literal["higher", "lower", "undecided"]
    ratio: float
    interval: Interval[float]
    baseline: Any
    new: Any
    difference: Any
    difference_interval: Interval[Any]
    runs: tuple[int, int]
    confidence_level: float
    status: str
    _subject: str = field(default="level", compare=False)

    def __repr__(self) -> str:
        levels = f"{_shown(self.new)} against {_shown(self.baseline)}"
        if "nan" in self.status.split(", "):
            return f"The {self._subject} cannot be compared, because a run holds NaN."
        if isnan(self.ratio):
            size, ends = f"a difference of {_shown(self.difference)}", self.difference_interval
            span = " to ".join(map(_shown, ends))
        else:
            # Enough digits that an end which is not 1 is not shown as 1.
            nearest = min(abs(end - 1) for end in self.interval)
            digits = next((d for d in range(2, 6) if nearest >= 10.0**-d), 2)
            size = f"a ratio of {self.ratio:.{digits}f}"
            span = " to ".join(f"{end:.{digits}f}" for end in self.interval)
        finding = "is not shown to differ" if self.verdict == "undecided" else f"is {self.verdict}"
        before, after = self.runs
        runs = f"{after} run{'s' * (after > 1)}" + (
            " a side" if before == after else f" against {before}"
        )
        caveat = ""
        if max(self.runs) == 1:
            caveat = " One run a side cannot show how much runs of the same thing differ."
        elif min(self.runs) == 1:
            caveat = " The single run is taken to vary as the other side's runs do."
        return (
            f"The {self._subject} {finding}: {levels}, {size} "
            f"({100 * self.confidence_level:.6g}% interval {span}; {runs}).{caveat}"
        )


def _shown(value: Any) -> str:
    if isinstance(value, np.timedelta64):
        seconds = float(value / np.timedelta64(1, "s"))
        units = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))
        unit, size = next((each for each in units if abs(seconds) >= each[1]), units[-1])
        return f"{seconds / size:.4g} {unit}"
    return (
        f"{value:.0f}" if isinstance(value, float) and 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    )


def _subject(target: Any, tail: str) -> str:
    """The target in the words of a sentence."""
    if isinstance(target, Shortfall):
        return f"mean beyond the {_subject(target.p, tail)}"
    if isinstance(target, ReturnLevel):
        return f"{target.period:g}-{target.unit or 'period'} return level"
    ((functional, p),), _ = as_estimands(target)
    if functional is Functional.EXPECTED_MAX:
        return f"expected {'largest' if tail == 'upper' else 'smallest'} of {1 / p:,.0f}"
    return f"{100 * (1 - p if tail == 'upper' else p):.12g}% quantile"


class _Run(NamedTuple):
    """`beyond` is how many of its values are expected beyond the target."""

    estimate: float
    beyond: float
    interval: Callable[..., Any]


class _Side:
    """The runs of one side, as plain numbers in the unit of the baseline's first run."""

    def __init__(self, name: str, runs: list[Any], question: "_Question") -> None:
        self.name, self.count, self._question = name, len(runs), question
        runs = joined_if_short(runs)
        self._counts: Counter[str] = Counter()
        self._causes: dict[str, str] = {}
        self._runs = []
        for number, x in enumerate(runs, 1):
            where = f"run {number} of {name}" if len(runs) > 1 else name
            try:
                self._runs.append(self._noting(partial(question.put_to, x)))
            except TailError as error:
                raise error._within(f"cannot fit {where}: ") from None
            except (TypeError, ValueError) as error:
                error.add_note(f"x is {where}.")
                raise
        self.estimates = np.array([run.estimate for run in self._runs])
        self.beyond = np.array([run.beyond for run in self._runs])

    def _noting(self, call: Callable[[], Any]) -> Any:
        with held_warnings() as held:
            result = call()
        causes = {name: cause for warning in held for name, cause in warning.causes.items()}
        self._counts.update(causes.keys())
        self._causes = causes | self._causes
        return result

    @cached_property
    def own_interval(self) -> Floats:
        """The first run's interval, from its values alone."""
        ends = self._noting(partial(self._runs[0].interval, confidence_level=self._question.level))
        return np.array([self._question.as_float(end) for end in ends])

    def doubts(self) -> dict[str, Explanation]:
        """The runs' doubts that bear on the comparison."""
        count, found = len(self._runs), {}
        for name, cause in self._causes.items():
            is_unsteadiness = name in DOUBTS and name not in _HIDES_THE_TAIL
            # Beyond the data, or for a mean, every run leans on the same model, so a fault that
            # most of them share does not show in their scatter.
            leans_on_model = self.beyond.mean() < 1 or name == "too heavy"
            is_shared = leans_on_model and 2 * self._counts[name] > count
            if count == 1 or is_shared or not is_unsteadiness:
                runs = f"{min(self._counts[name], count)} of the {count} runs of " * (count > 1)
                advice = {**FAILURES, **DOUBTS}.get(name, Explanation("")).advice
                found[name] = Explanation(f"in {runs}{self.name}, {cause}", advice)
        return found


class _Question:
    """What is asked of every run. The first run that it is put to sets the unit."""

    def __init__(self, target: Any, level: float, options: dict[str, Any]) -> None:
        self.target, self.level, self._options = target, level, options
        self.result_format: Any = None

    def put_to(self, x: Any) -> _Run:
        options = self._options
        described = {name: options[name] for name in ("tail", "nan_policy", "support")}
        samples = as_samples(x, DataOptions(**described))
        if samples.shape:
            raise ValueError(
                f"x is a batch of shape {samples.shape}: a run is one series or column"
            )
        estimands, shape = as_estimands(with_rates(self.target, samples))
        if shape:
            raise ValueError(f"target={self.target!r} is several targets: compare one at a time")
        if self.result_format is None:
            self.result_format = samples.result_format
        if (samples.result_format.quantity is None) != (self.result_format.quantity is None):
            raise TypeError("runs with and without a unit cannot be compared: give them all one")
        if samples.is_lazy:
            fit = _api.fit(x, **options)
            estimate, interval = fit.estimate(self.target), partial(fit.interval, self.target)
        else:
            estimate = _api.estimate(x, self.target, **options)
            interval = partial(_api.interval, x, self.target, **options)
        return _Run(self.as_float(estimate), samples.largest_n * estimands[0].p, interval)

    def as_float(self, answer: Any) -> float:
        return float(self.result_format.as_floats(answer))


def _student(degrees: float, level: float) -> float:
    with importing:
        from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + level) / 2))


def _change(
    sides: tuple[_Side, _Side], scale: Callable[[Any], Any], level: float
) -> tuple[float, float, float]:
    """The new side's mean less the baseline's on a rising `scale`, and its interval's ends."""
    scaled = [scale(side.estimates) for side in sides]
    counts = [len(each) for each in scaled]
    spreads = [_spread(each) for each in scaled]
    change = float(scaled[1].mean() - scaled[0].mean())
    if all(spreads):
        errors = np.divide(spreads, np.sqrt(counts))
        shares = (errors / hypot(*errors)) ** 2
        degrees = 1 / float(np.sum(shares**2 / np.subtract(counts, 1)))
        # More runs do not shrink a bias. It cancels as far as the two sides are alike.
        biases = [
            _BIAS_BEYOND_REACH * spread * np.mean(1 / (1 + side.beyond))
            for side, spread in zip(sides, spreads, strict=True)
        ]
        margin = hypot(_student(degrees, level) * hypot(*errors), 2 * (biases[1] - biases[0]))
        return change, change - margin, change + margin

    known = int(np.argmax(spreads))
    between = spreads[known] and spreads[known] * _student(counts[known] - 1, level)
    margins = []
    for side, values, spread in zip(sides, scaled, spreads, strict=True):
        own = np.zeros(2) if spread else np.abs(scale(side.own_interval) - values[0])
        margins.append(np.maximum(own, between / sqrt(len(values))))
    (baseline_below, baseline_above), (new_below, new_above) = margins
    return (
        change,
        change - hypot(new_below, baseline_above),
        change + hypot(new_above, baseline_below),
    )


def _spread(values: Floats) -> float:
    """The standard deviation, safe from overflow, and exactly 0 if the values are equal."""
    offsets = values - values[0]
    unit = float(np.abs(offsets).max())
    return unit and unit * float(np.std(offsets / unit, ddof=1))


def _logarithm(values: Floats, sign: float) -> Floats:
    """Rises with `values`, which have this sign. An end that passes zero is infinitely far."""
    with np.errstate(divide="ignore"):
        return sign * np.log(np.maximum(sign * values, 0.0))


def compare(
    baseline: Any,
    new: Any,
    target: OneTarget,
    *,
    confidence_level: float = 0.95,
    method: str | Method = "auto",
    tail: Tail = "upper",
    axis: int | Literal["longer"] = "longer",
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: tuple[Any, Any] | None = None,
    prior: Prior | None = None,
    workers: int = 1,
) -> Comparison:
    """Say whether the tail of a typical run is higher or lower than in the baseline.

    The interval rests on the scatter between runs, so the runs must be independent of each other:
    separate processes, not stretches of one. Whatever all the runs of one side share, such as a
    machine or a day, counts as part of the change.

    Parameters
    ----------
    baseline, new
        Several runs: a list or dict of anything that `estimate` takes as one sample, of any
        lengths; an array or table with two axes; the result of pandas' ``groupby``; or a record of
        `tailcore.io.read` that knows its runs. Or one series, which is one run. Runs that all have
        under ten values are joined with their neighbours.
    target : float or target object
        One target, as for `estimate`. It may lie beyond the reach of a run.
    confidence_level : float
        The probability that the interval holds the true ratio.
    axis : int or "longer"
        In an array or table, the axis along which the values of one run lie.
    prior : Prior, optional
        What is known of the shape on both sides. It steadies the runs' estimates, and hides a
        change of shape as far as it rules one out.
    method, tail, dim, nan_policy, support, workers
        As for `estimate`.

    Returns
    -------
    Comparison

    Warns
    -----
    TailWarning
        If each side is one run, if there is no ratio, or if the runs are in a doubt that their
        scatter does not measure.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> rng = np.random.default_rng(0)
    >>> before = [rng.lognormal(rng.normal(0, 0.03), 0.25, 2000) for _ in range(5)]
    >>> after = [rng.lognormal(rng.normal(0, 0.03), 0.35, 2000) for _ in range(5)]
    >>> result = tc.compare(before, after, 0.01)
    >>> result.verdict, round(result.ratio, 1)
    ('higher', 1.2)
    """
    level = checks.level(confidence_level)
    if as_method(method, prior)._pools:
        raise ValueError(
            f"method={method!r} pools samples, and a comparison needs each run's own estimate: "
            "leave it out, or pass a pooled fit's prior as prior="
        )
    options = {"method": method, "tail": tail, "nan_policy": nan_policy, "support": support}
    question = _Question(target, level, options | {"prior": prior, "workers": workers})
    sides = (
        _Side("baseline", runs_of(baseline, "baseline", axis, dim), question),
        _Side("new", runs_of(new, "new", axis, dim), question),
    )
    runs = (sides[0].count, sides[1].count)
    estimates = np.concatenate([side.estimates for side in sides])
    doubts = {"one run": _ONE_RUN} if runs == (1, 1) else {}

    ratios = differences = decisive = (nan, nan, nan)
    levels = [float(side.estimates.mean()) for side in sides]
    if np.isfinite(estimates).all():
        differences = decisive = _change(sides, np.asarray, level)
        if (estimates > 0).all() or (estimates < 0).all():
            sign = float(np.sign(estimates[0]))
            decisive = _change(sides, partial(_logarithm, sign=sign), level)
            with np.errstate(over="ignore"):
                ratios = tuple(np.exp(sign * np.array(decisive)).tolist())
            levels = [sign * float(np.exp(np.log(sign * side.estimates).mean())) for side in sides]
        else:
            doubts["no ratio"] = _NO_RATIO
    for side in sides:
        for name, words in side.doubts().items():
            earlier = f"{doubts[name].cause}; " if name in doubts else ""
            doubts[name] = words._replace(cause=earlier + words.cause)
    if doubts:
        warn_of(doubts)

    typed = question.result_format.typed
    # Subtracting typed values gives a difference its own unit, as degrees Celsius need.
    difference, low, high = (typed(each) - typed(0.0) for each in differences)
    return Comparison(
        verdict="higher" if decisive[1] > 0 else "lower" if decisive[2] < 0 else "undecided",
        ratio=ratios[0],
        interval=Interval(*sorted(ratios[1:])),
        baseline=typed(levels[0]),
        new=typed(levels[1]),
        difference=difference,
        difference_interval=Interval(low, high),
        runs=runs,
        confidence_level=level,
        status=", ".join(doubts) or "ok",
        _subject=_subject(target, tail),
    )
