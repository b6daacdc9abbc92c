"""Puts the user's questions to the library, for each group and method."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tailcore as tc

from ._covariates import fit_with_covariates
from ._groups import Group, Reading
from ._options import Options
from ._wording import CommandError, advised, count_of, quoted, reason_for

_FEW_CLUSTERS = 20
_MOST_RATES = 8  # each rate takes a table of all the groups
_MORE_PEAKS = "more need a longer record, a less extreme --threshold or a shorter --run-length"


@dataclass(frozen=True)
class Level:
    """A quantile, return level or shortfall. `p` is for one observation."""

    p: float
    return_period: float | None
    estimate: float
    low: float
    high: float
    predictive: float | None = None


@dataclass(frozen=True)
class Exceedance:
    """How often a value is passed: the probability for one observation, and the return period."""

    value: float
    estimate: float
    low: float
    high: float
    return_period: float
    return_period_low: float
    return_period_high: float


@dataclass(frozen=True)
class Payment:
    """The mean payment of a layer, for one value."""

    attachment: float
    limit: float
    estimate: float
    low: float
    high: float


@dataclass
class Analysis:
    """What one method says of one group. `doubts` has a sentence for each status."""

    group: Group
    method: str
    description: str = ""
    levels: list[Level] = field(default_factory=list)
    exceedances: list[Exceedance] = field(default_factory=list)
    payments: list[Payment] = field(default_factory=list)
    params: dict[str, float] = field(default_factory=dict)
    xi: float = math.nan
    extremal_index: float = math.nan
    findings: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    error: str | None = None
    error_status: str = "error"
    rivals: list[Analysis] = field(default_factory=list)
    fit: Any = None
    #: For the JSON: the test and the change of level of a fit with covariates.
    trend: dict[str, Any] | None = None
    #: This group's place in a fit of many.
    index: int | None = None

    def doubt(self, causes: Mapping[str, str]) -> None:
        """Record the library's doubts, each once, with the command's advice."""
        for status, cause in causes.items():
            self.doubts.setdefault(status, advised(status, cause))

    def own(self, answer: Any) -> float:
        """Take this group's share of an answer."""
        return float(answer if self.index is None else answer[self.index])


class Question(NamedTuple):
    """One question: its probability for one observation, its period, and the library's target."""

    p: float
    period: float | None
    target: Any


def fitted_rate(group: Group) -> float:
    """Return how many of the fitted values fall in one unit of time."""
    return group.rate * (group.runs.clusters / group.n if group.runs else 1.0)


def _share_beyond(group: Group) -> float:
    # Far out, a cluster's peak and any one exceedance have the same tail. So the probability
    # for one observation is that for one peak, times the share of values past the threshold.
    return group.runs.exceedances / group.n if group.runs else 1.0


def questions(group: Group, options: Options) -> list[Question]:
    """Return the questions of -p and --return-period, as they stand for this group's sample."""
    rate, share = fitted_rate(group), _share_beyond(group)
    rarest = [p / share for p in options.p] + [1 / (t * rate) for t in options.return_period]
    if group.runs and any(p > 0.5 for p in rarest):
        raise CommandError(
            "the level asked for is too common to find from cluster peaks. "
            "Ask for a rarer one, choose a less extreme --threshold, or drop --decluster"
        )
    if any(p >= 1 for p in rarest):
        raise CommandError(
            f"--return-period must be longer than the time between values, {1 / rate:.4g}"
        )
    asked = [Question(p, None, p / share) for p in options.p]
    asked += [
        Question(1 / (t * group.rate), t, tc.ReturnLevel(t, rate)) for t in options.return_period
    ]
    return (
        [a._replace(target=tc.Shortfall(a.target)) for a in asked] if options.shortfall else asked
    )


def data_keywords(options: Options) -> dict[str, Any]:
    """Return the library's keywords that describe a sample."""
    return {
        "tail": options.tail,
        "n": options.sample_size,
        "support": options.support,
        "prior": options.prior,
    }


@contextmanager
def _recording(analysis: Analysis) -> Iterator[None]:
    """Turn the library's warnings into doubts, and its refusal into the analysis's error."""
    analysis.doubts |= analysis.group.doubts
    with tc.held_warnings() as held:
        try:
            yield
        except (CommandError, ValueError) as error:
            analysis.error = reason_for(error)
            analysis.error_status = getattr(error, "status", "error")
            has_size = analysis.method == "auto" or tc.methods()[analysis.method].sized
            if isinstance(error, tc.TailError) and "--size" in analysis.error and not has_size:
                analysis.error = error.causes[error.status]  # the usual advice cannot be followed
                if isinstance(analysis.group.sample, tc.TailSketch) and error.status == "too short":
                    analysis.error += "; choose a larger --keep"
            runs = analysis.group.runs
            if runs and 0 < runs.clusters < _FEW_CLUSTERS:
                analysis.error += (
                    f". Only {count_of(runs.clusters, 'cluster')} found: {_MORE_PEAKS}"
                )
    # A pooled fit warns of the troubles of all its groups. Each group's summary names its own.
    for warning in held if analysis.index is None else ():
        analysis.doubt(warning.causes)
    # Repeated rows are clusters too, and the summary's doubt gives the same advice.
    if {"repeated rows", "clustered"} & analysis.doubts.keys():
        analysis.doubts.pop("not declustered", None)


def _exceedance(analysis: Analysis, value: float, options: Options) -> Exceedance:
    fit = analysis.fit
    low, high = fit.exceedance_interval(value, confidence_level=options.confidence_level)
    p = np.array([analysis.own(answer) for answer in (fit.exceedance(value), low, high)])
    with np.errstate(divide="ignore"):
        period, longest, shortest = 1 / (p * fitted_rate(analysis.group))
    estimate, low, high = p * _share_beyond(analysis.group)
    return Exceedance(
        value,
        estimate,
        low,
        high,
        return_period=period,
        return_period_low=shortest,
        return_period_high=longest,
    )


def _advise_on_dependence(analysis: Analysis, options: Options) -> None:
    """Add to the doubts, or reword them, with the options that would settle them."""
    runs, doubts = analysis.group.runs, analysis.doubts
    # Peaks say how often clusters come. How often single values do also depends on the clusters'
    # length, which changes with the level: inside the sample, by more than the interval allows.
    inside = any(p * analysis.group.n > 1 for p in options.p)
    if runs is None:
        if inside and "clustered" in doubts and analysis.method != "auto":
            doubts["clustered"] += ", or the default method, which allows for clusters"
        return
    if "clustered" in doubts:
        doubts["clustered"] = "the peaks are themselves clustered: choose a longer --run-length"
    if runs.clusters < _FEW_CLUSTERS:
        doubts["few clusters"] = (
            f"the answer rests on only {count_of(runs.clusters, 'cluster')}: {_MORE_PEAKS}"
        )
    if inside:
        doubts["within the sample"] = (
            "a -p within the sample is only approximate from cluster peaks, and its interval may "
            "miss; for such a p leave out --decluster, since the default method allows for clusters"
        )


def _diagnose(analysis: Analysis, targets: list[Any], options: Options) -> None:
    summary = analysis.fit.summary(targets or None, index=analysis.index)
    analysis.description = summary.findings["method"]
    analysis.xi, analysis.extremal_index = summary.xi, summary.extremal_index
    analysis.findings = {
        topic: text for topic, text in summary.findings.items() if topic != "method"
    } | analysis.findings
    analysis.doubt(summary.causes)
    if opening := analysis.group.opening:
        partly = "at the start, " * isinstance(analysis.group.sample, tc.TailSketch)
        # The default has its own finding, on the order of all the values.
        wanted = {"trend"} if partly and analysis.method == "auto" else {"clustered", "trend"}
        if "clustered" in wanted:
            analysis.findings["order"] = partly + opening.findings["order"]
        analysis.extremal_index = opening.extremal_index
        analysis.doubt({k: v for k, v in opening.causes.items() if k in wanted})
    _advise_on_dependence(analysis, options)


def _answer(analysis: Analysis, data: dict[str, Any] | None, options: Options) -> None:
    """Fill in the analysis from its fit. `data` holds the arguments that the fit was made from."""
    fit, asked = analysis.fit, questions(analysis.group, options)

    def call(name: str) -> Any:
        # The data are asked if they can be: a fit keeps too few values for a long record's bulk.
        return getattr(fit, name) if data is None else partial(getattr(tc, name), **data)

    levels = []
    predicts = options.predict and tc.methods()[analysis.method].predicts
    for p, period, target in asked:
        ends = call("interval")(target=target, confidence_level=options.confidence_level)
        answers = [call("estimate")(target=target), *ends]
        answers += [call("predict")(target=target)] if predicts else []
        levels.append(Level(p, period, *map(analysis.own, answers)))
    if levels and all(math.isnan(level.estimate) for level in levels):
        raise CommandError(f"cannot fit this group: {fit.status}")
    analysis.exceedances = [_exceedance(analysis, value, options) for value in options.exceedance]
    for attachment, limit in options.layer:
        layer = tc.Layer(attachment, limit)
        ends = call("interval")(target=layer, confidence_level=options.confidence_level)
        answers = [call("estimate")(target=layer), *ends]
        analysis.payments.append(Payment(attachment, limit, *map(analysis.own, answers)))
    analysis.levels = levels
    analysis.params = analysis.params or {k: analysis.own(v) for k, v in fit.params.items()}
    _diagnose(analysis, [each.target for each in asked], options)


def _alone(group: Group, options: Options, rival: tuple[str, int | None] | None = None) -> Analysis:
    name, size = rival or (options.method, options.size)
    analysis = Analysis(group, name, name + (f", size {size}" if size else ""))
    with _recording(analysis):
        if group.failure:
            raise CommandError(group.failure)
        data = None
        if options.covariates:
            targets = [each.target for each in questions(group, options)]
            found = fit_with_covariates(group, targets, options)
            analysis.fit, analysis.params, analysis.findings, analysis.trend = found
        else:
            # By its name, the default can heed what the sample says of itself, as peaks do.
            method = name if name == "auto" and group.runs else options.method_object(*rival or ())
            data = {"x": group.sample, "method": method, **data_keywords(options)}
            data["truncated"] = group.deductibles
            if rival:
                del data["prior"]
            analysis.fit = tc.fit(**data)
        _answer(analysis, data, options)
    return analysis


class _Batch:
    """One fit of many groups, and its table for each list of targets that some group has."""

    def __init__(self, x: Any, options: Options, **given: Any) -> None:
        self._options, self._tables = options, dict[Any, Any]()
        with tc.held_warnings():  # each group's summary and rows name its own troubles
            self.fit = tc.fit(x, method=options.method_object(), **data_keywords(options), **given)
        self._params = self.fit.params

    def rows(self, asked: list[Question], index: int) -> list[tuple[Level, str]]:
        """A group's level and status for each question."""
        targets, options = tuple(each.target for each in asked), self._options
        if targets and targets not in self._tables:
            predicts = options.predict and tc.methods()[options.method].predicts
            with tc.held_warnings():
                table = self.fit.table(list(targets), confidence_level=options.confidence_level)
                predicted = self.fit.predict(list(targets)) if predicts else None
            self._tables[targets] = table.reshape(-1, len(targets)), predicted
        found = []
        for i, (p, period, _) in enumerate(asked):
            table, predicted = self._tables[targets]
            *answers, status = table[["estimate", "low", "high", "status"]][index, i].tolist()
            answers += [] if predicted is None else [float(predicted[i, index])]
            found.append((Level(p, period, *answers), status))
        return found

    def analysis(self, group: Group, index: int) -> Analysis:
        options = self._options
        analysis = Analysis(group, options.method, options.method, fit=self.fit, index=index)
        with _recording(analysis):
            if group.failure:
                raise CommandError(group.failure)
            asked = questions(group, options)
            rows = self.rows(asked, index)
            if rows and all(math.isnan(level.estimate) for level, _ in rows):
                raise CommandError(f"cannot fit this group: {rows[0][1]}")
            analysis.exceedances = [_exceedance(analysis, v, options) for v in options.exceedance]
            analysis.levels = [level for level, _ in rows]
            analysis.params = {name: analysis.own(each) for name, each in self._params.items()}
            _diagnose(analysis, [each.target for each in asked], options)
        return analysis


def _pooled(groups: list[Group], options: Options) -> list[Analysis]:
    samples = [np.empty(0) if group.failure else group.sample for group in groups]
    x = [each.values if isinstance(each, tc.Observations) else each for each in samples]
    batch = _Batch(x, options)
    return [batch.analysis(group, index) for index, group in enumerate(groups)]


def _is_column(group: Group) -> bool:
    """Whether the group is exact values in memory, which can be rows of a long table."""
    record = group.series
    if record is None or group.sample is not record or group.failure or record.peaks is not None:
        return False
    return isinstance(record.values, np.ndarray) and record.censored is None and group.n > 0


def _by_group(groups: list[Group], options: Options) -> list[Analysis]:
    """Plain groups are answered from one table. Any other, and any in trouble, is taken alone."""
    plain = [group for group in groups if _is_column(group)]
    own_fits = options.covariates or options.exceedance or options.report or options.sample_size
    own_fits = bool(own_fits or options.layer) or options.truncated is not None
    if len(plain) < 2 or own_fits or len({group.rate for group in plain}) > _MOST_RATES:
        return [_alone(group, options) for group in groups]
    values = [group.sample.values for group in plain]
    times = [group.sample.times for group in plain if group.sample.times is not None]
    x = tc.Observations(np.concatenate(values), np.concatenate(times) if times else None)
    found: dict[Group, Analysis] = {}
    with suppress(CommandError, ValueError):  # a group that is taken alone says what is wrong
        batch = _Batch(x, options, by=np.repeat(np.arange(len(plain)), list(map(len, values))))
        for index, (group, status) in enumerate(zip(plain, batch.fit.status, strict=True)):
            rows = batch.rows(questions(group, options), index)
            if {status, *(each for _, each in rows)} == {"ok"}:
                found[group] = batch.analysis(group, index)
    # Alone, a group's doubts and errors quote its own values.
    sound = {group: each for group, each in found.items() if not (each.doubts or each.error)}
    return [sound.get(group) or _alone(group, options) for group in groups]


def _rivals(group: Group, options: Options) -> list[tuple[str, int | None]]:
    """Return a spread of methods and sizes to compare."""
    n = options.sample_size or (group.runs.clusters if group.runs else group.n)
    n = len(group.sample.labels) if isinstance(group.sample, tc.BlockMaxima) else n
    middle = max(10, min(100, round(n**0.5)))
    sizes = [size for size in (middle // 2, middle, 2 * middle) if 10 <= size <= n]
    of_maxima = ["gev", "gumbel"] * (options.method in ("gev", "gumbel", "lp3"))
    return [
        ("auto", None),
        *((name, size) for name in ("fixed-k", "qt") for size in sizes),
        *((name, None) for name in ("profile", "qtp", *of_maxima)),
    ]


def analyse(reading: Reading, options: Options) -> list[Analysis]:
    """Return one analysis for each group. It is an error if none of them has an answer."""
    if options.pool:
        analyses = _pooled(reading.groups, options)
    else:
        analyses = _by_group(reading.groups, options)
    for analysis in analyses if options.compare else ():
        others = (_alone(analysis.group, options, r) for r in _rivals(analysis.group, options))
        analysis.rivals = [other for other in others if other.description != analysis.description]
    if all(one.error for analysis in analyses for one in (analysis, *analysis.rivals)):
        first = analyses[0]
        group = "" if first.group.name is None else f"group {quoted(first.group.name)}: "
        doubts = [doubt for status, doubt in reading.doubts if status == "file"]
        doubts += [note for note in reading.notes if "--censored none" in note]
        raise CommandError("\n".join([f"{group}{first.error}", *doubts]))
    return analyses
