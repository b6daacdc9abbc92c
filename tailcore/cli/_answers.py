"""Puts the user's questions to the library, for each group and method."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import tailcore as tc
from tailcore.io._messages import CommandError, count_of, in_command_words, quoted

from ._arguments import Options
from ._methods import method_named, rivals
from ._records import Reading, Record

_FEW_CLUSTERS = 20
_MORE_PEAKS = "more need a longer record, a less extreme --threshold or a shorter --run-length"


@dataclass(frozen=True)
class Level:
    """A quantile, return level or shortfall. `p` is for one observation."""

    p: float
    return_period: float | None
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Rarity:
    """How often a value is passed: the probability for one observation, and the return period."""

    value: float
    estimate: float
    low: float
    high: float
    return_period: float
    return_period_low: float
    return_period_high: float


@dataclass
class Analysis:
    """What one method says of one group."""

    record: Record
    method: str
    description: str = ""
    levels: list[Level] = field(default_factory=list)
    rarities: list[Rarity] = field(default_factory=list)
    xi: float = math.nan
    extremal_index: float = math.nan
    findings: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    error: str | None = None
    rivals: list[Analysis] = field(default_factory=list)
    fit: tc.TailFit | None = None
    #: This group's place in a pooled fit.
    index: int | None = None

    def doubt(self, message: object) -> None:
        """Record a doubt, once."""
        for text in in_command_words(message).split(". Also, "):
            if text not in self.doubts:
                self.doubts.append(text)

    def own(self, answer: Any) -> float:
        """Take this group's share of an answer."""
        return float(answer if self.index is None else answer[self.index])


def fitted_rate(record: Record, options: Options) -> float:
    """Return how many of the fitted values fall in one unit of time."""
    return (options.rate or 1.0) * (record.runs.clusters / record.n if record.runs else 1.0)


def _share_beyond(record: Record) -> float:
    # Far out, a cluster's peak and any one exceedance have the same tail. So the probability
    # for one observation is that for one peak, times the share of values past the threshold.
    return record.runs.exceedances / record.n if record.runs else 1.0


@contextmanager
def _recording(analysis: Analysis) -> Iterator[None]:
    """Turn the library's warnings into doubts, and its refusal into the analysis's error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tc.TailWarning)
        try:
            yield
        except ValueError as error:
            analysis.error = in_command_words(error)
            runs = analysis.record.runs
            if runs and 0 < runs.clusters < _FEW_CLUSTERS:
                analysis.error += (
                    f". Only {count_of(runs.clusters, 'cluster')} found: {_MORE_PEAKS}"
                )
    for warning in caught:
        analysis.doubt(warning.message)


def _targets(record: Record, options: Options) -> list[tuple[float, float | None, Any]]:
    """Return p for one observation, the period and the library's target, for each question."""
    rate = fitted_rate(record, options)
    asked = [(p, None, p / _share_beyond(record)) for p in options.p] + [
        (1 / (period * (options.rate or 1.0)), period, 1 / (period * rate))
        for period in options.return_period
    ]
    if record.runs and any(fitted_p > 0.5 for *_, fitted_p in asked):
        raise ValueError(
            "the level asked for is too common to find from cluster peaks. "
            "Ask for a rarer one, choose a less extreme --threshold, or drop --decluster"
        )
    targets = []
    for p, period, fitted_p in asked:
        target = fitted_p if period is None else tc.ReturnLevel(period, rate)
        targets.append((p, period, tc.Shortfall(target) if options.shortfall else target))
    return targets


def _rarity(analysis: Analysis, fit: tc.TailFit, value: float, options: Options) -> Rarity:
    low, high = fit.exceedance_interval(value, confidence_level=options.confidence_level)
    p = np.array([analysis.own(answer) for answer in (fit.exceedance(value), low, high)])
    with np.errstate(divide="ignore"):
        period, longest, shortest = 1 / (p * fitted_rate(analysis.record, options))
    estimate, low, high = p * _share_beyond(analysis.record)
    return Rarity(value, estimate, low, high, period, shortest, longest)


def _dependence_advice(
    analysis: Analysis, doubts: dict[str, str], options: Options
) -> dict[str, str]:
    """Return doubts to add or to reword, with the options that would settle them."""
    runs, advice = analysis.record.runs, {}
    # Peaks say how often clusters come. How often single values do also depends on the clusters'
    # length, which changes with the level: inside the sample, by more than the interval allows.
    inside = any(p * analysis.record.n > 1 for p in options.p)
    if runs is None:
        if inside and "clustered" in doubts:
            thin = options.thin * math.ceil(2 / analysis.extremal_index)
            advice["clustered"] = (
                f"{doubts['clustered']}, or for a -p within the sample, --thin {thin}"
            )
        return advice
    if "clustered" in doubts:
        advice["clustered"] = "the peaks are themselves clustered: choose a longer --run-length"
    if runs.clusters < _FEW_CLUSTERS:
        advice["few"] = (
            f"the answer rests on only {count_of(runs.clusters, 'cluster')}: {_MORE_PEAKS}"
        )
    if inside:
        advice["inside"] = (
            "a -p within the sample is only approximate from cluster peaks, and its interval may "
            f"miss; for such a p use --thin {math.ceil(2 * runs.exceedances / runs.clusters)} in "
            "place of --decluster"
        )
    return advice


def _diagnose(analysis: Analysis, fit: tc.TailFit, targets: list[Any], options: Options) -> None:
    summary = fit.summary(targets or None, index=analysis.index)
    analysis.description = summary.findings["method"]
    analysis.xi, analysis.extremal_index = summary.xi, summary.extremal_index
    analysis.findings = {
        topic: text
        for topic, text in summary.findings.items()
        if topic in ("sample", "reach", "tail", "order")
    }
    doubts = dict(summary.doubts)
    if opening := analysis.record.opening:
        partly = "at the start, " * isinstance(analysis.record.sample, tc.TailSketch)
        analysis.findings["order"] = partly + opening.findings["order"]
        analysis.extremal_index = opening.extremal_index
        doubts |= {topic: text for topic, text in opening.doubts.items() if topic == "clustered"}
    for doubt in (doubts | _dependence_advice(analysis, doubts, options)).values():
        analysis.doubt(doubt)


def _answer(analysis: Analysis, fit: tc.TailFit, data: dict[str, Any], options: Options) -> None:
    """Fill in the analysis. `data` holds the arguments that the fit was made from."""
    targets = _targets(analysis.record, options)
    levels = []
    for p, period, target in targets:
        # Asked of the data, because a fit keeps too few values for the bulk of a long record.
        ends = tc.interval(target=target, confidence_level=options.confidence_level, **data)
        answers = (tc.estimate(target=target, **data), *ends)
        levels.append(Level(p, period, *map(analysis.own, answers)))
    if levels and all(math.isnan(level.estimate) for level in levels):
        raise ValueError(f"cannot fit this group: {fit.status[analysis.index]}")
    analysis.rarities = [_rarity(analysis, fit, value, options) for value in options.exceedance]
    analysis.levels, analysis.fit = levels, fit
    _diagnose(analysis, fit, [target for *_, target in targets], options)


def _alone(record: Record, name: str, size: int | None, options: Options) -> Analysis:
    analysis = Analysis(record, name, name + (f", size {size}" if size else ""))
    with _recording(analysis):
        if record.failure:
            raise ValueError(record.failure)
        method = method_named(name, size)
        data = {
            "x": record.sample,
            "method": method,
            "tail": options.tail,
            "n": options.sample_size,
        }
        _answer(analysis, tc.fit(**data), data, options)
    return analysis


def _pooled(records: list[Record], options: Options) -> list[Analysis]:
    method = method_named(options.method, options.size, pooled=True)
    data: dict[str, Any] = {
        "x": [r.sample for r in records],
        "method": method,
        "tail": options.tail,
    }
    analyses = [Analysis(r, options.method, options.method, index=i) for i, r in enumerate(records)]
    with warnings.catch_warnings():
        # These count the whole batch's troubles. Each group's summary names its own.
        warnings.simplefilter("ignore", tc.TailWarning)
        fit = tc.fit(**data)
    for analysis in analyses:
        with _recording(analysis):
            if analysis.record.failure:
                raise ValueError(analysis.record.failure)
            _answer(analysis, fit, data, options)
    return analyses


def analyse(reading: Reading, options: Options) -> list[Analysis]:
    """Return one analysis for each group. It is an error if none of them has an answer."""
    if options.pool:
        analyses = _pooled(reading.records, options)
    else:
        analyses = [_alone(r, options.method, options.size, options) for r in reading.records]
    for analysis in analyses if options.compare else ():
        record = analysis.record
        n = options.sample_size or (record.runs.clusters if record.runs else record.n)
        others = (_alone(record, name, size, options) for name, size in rivals(n))
        analysis.rivals = [other for other in others if other.description != analysis.description]
    if all(one.error for analysis in analyses for one in (analysis, *analysis.rivals)):
        first = analyses[0]
        group = "" if first.record.name is None else f"group {quoted(first.record.name)}: "
        raise CommandError("\n".join([f"{group}{first.error}", *reading.doubts]))
    return analyses
