"""A fit's whole distribution: its curve of quantiles, tabulated from one end to the other."""

from dataclasses import replace
from math import inf, prod
from typing import Any

import numpy as np
from scipy.special import expit, logit

from tailcore._base.question import Estimand, Functional, Side
from tailcore._base.reporting import TailError, describe
from tailcore._base.statuses import FAILURE_MASK, FAILURES
from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._data.ragged import RaggedSamples
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples, SelectedSamples
from tailcore._engine import engine
from tailcore._engine.fit_state import FitState
from tailcore._engine.query import report_on
from tailcore._engine.tabulated import Curve, Tabulated, even_odds
from tailcore._methods.base import Method

_RAREST = 1e-100  # as for any target
_COMMONEST = 1 - 1e-15  # any nearer to 1 is lost in rounding
_DOUBTED = 1e-6  # doubts about quantiles further out would come with nearly every fit
_TIE_WIDTH = 1e-4  # of the value, times the tie's probability: quantiles keep their four digits
# Probabilities of two digits are nodes too, so that the levels which people quote are exact.
_ROUND = np.array([float(f"{d}e-{e}") for e in range(2, 11) for d in range(10, 100)])


def _row(index: Any, shape: tuple[int, ...]) -> int:
    if index is None and prod(shape) == 1:
        return 0
    try:
        row = np.arange(prod(shape)).reshape(shape)[() if index is None else index]
    except IndexError:
        row = None
    if row is None or np.ndim(row):
        raise ValueError(
            f"a distribution is of one sample, so index= must pick one slice of shape {shape}, "
            f"and it is {index!r}: pass the slice's position or its label"
        )
    return int(row)


def _whole_sample(state: FitState, row: int) -> Samples:
    """The slice as one sample, with every value."""
    source, n = state.deepest, int(state.samples.kept.n[row])
    assert isinstance(source, RaggedSamples | SelectedSamples)
    one = source.take(np.array([row]))
    one.shape, one.result_format = (), ResultFormat(source.result_format.unit)
    if min(state.samples.kept.held[row], one.length) >= n or one.interval_counts is not None:
        return one
    if isinstance(one, SelectedSamples) and isinstance(state.series, np.ndarray):
        top = np.sort(-one.sign * state.series[~np.isnan(state.series)])
        if len(top) == n:
            one.kept, one.length = replace(one.kept, top=0.0 - top[None]), n
            return one
    raise TailError(
        f"the distribution's body needs all {n:,} values, and the fit holds only the most extreme",
        status="out of reach",
        advice="fit the whole sample by itself; for over a million values, pass them as "
        "{'all': x} and use index=0, or as a Histogram",
    )


def _quantiles(
    method: Method, one: Samples, p: Floats, side: Side, *, told: Any, threads: Threads
) -> Floats:
    values = np.empty(len(p))
    for is_near in (True, False):
        which = (p >= _DOUBTED) == is_near
        estimands = [Estimand(Functional.QUANTILE, each) for each in p[which].tolist()]
        questions = engine.questions_for(method, estimands, side, 0.5)
        answers = engine.answer(method, one, questions, threads)
        if is_near or answers.status[0] & FAILURE_MASK:
            report_on(answers, one, method, threads, told)
        values[which] = answers.values[:, 0]
    return np.maximum.accumulate(values)


def _spread_least(values: Floats, below: Floats, n: int, floor: float) -> None:
    """The sample's least value stands for all below it: spreads it over one spacing, if it is lone.

    `below` is the probability of lying below each value.
    """
    least, last = values[0], np.searchsorted(values, values[0], side="right") - 1
    if below[last] < 1.5 / n:
        room = least - max(floor, 0.0 if least >= 0 else -inf)
        gap = min(float(np.interp(below[last] + 1 / n, below, values)) - least, room)
        values[:last] -= gap * (1 - below[:last] / below[last])


def _without_jumps(curve: Curve, floor: float) -> Curve:
    """Spreads each tie over a sliver below its value, where the `cdf` then is what it was.

    A tie at zero or at the `floor` has no room below it, and stays an atom.
    """
    odds, values = curve[:2]
    span = np.ptp(np.interp(logit([0.001, 0.999]), odds, values))
    least_rise = np.minimum(np.abs(values), span) * np.diff(expit(odds), prepend=0)
    ramp = _TIE_WIDTH * np.cumsum(least_rise)
    rest = values - ramp
    lowered = np.minimum.accumulate(rest[::-1])[::-1]
    spread = np.where((lowered < rest) & (values != 0), lowered + ramp, values)
    values = np.maximum.accumulate(spread.clip(np.minimum(floor, values), values))
    return Curve(odds, values, min(curve.low, values[0]), curve.high)


def distribution_of(
    method: Method, state: FitState, side: Side, index: Any, threads: Threads
) -> Any:
    """For `TailFit.distribution`."""
    if not (method._models_bulk or (method._uses_ranks and method._predicts)):
        raise ValueError(
            f'{method} describes only a part of the distribution: use method="auto", or one for '
            'the whole sample, such as "gev" or "lognormal"'
        )
    samples = state.samples
    row = _row(index, samples.shape)
    told = state.status.ravel()[row : row + 1].reshape(())
    if told & FAILURE_MASK:
        cause, advice = FAILURES[name := str(describe(told))].facing(samples.sign)
        raise TailError(cause, status=name, advice=advice)
    one, n = _whole_sample(state, row), int(samples.kept.n[row])
    if method._pools:
        method = method._pooled(replace(samples.kept, cells=samples.interval_counts), None, threads)
    # From here on, all is for the upper tail, with the values and their log odds ascending.
    even = even_odds(logit(1 - _COMMONEST), -logit(_RAREST))
    odds, first = np.unique(np.r_[-logit(_ROUND), even], return_index=True)
    p = np.r_[_ROUND, expit(-even)][first]
    start = 0 if method._models_bulk else int(np.searchsorted(odds, logit(0.1 / n)))
    values = _quantiles(method, one, p[start:], side, told=told, threads=threads)
    values = np.r_[np.full(start, values[0]), values]
    low, high = samples.spec.support or (-inf, inf)
    floor = max(low, -inf if samples.seen_from is None else samples.seen_from[row])
    if not method._models_bulk:
        _spread_least(values, expit(odds), n, floor)
        low = values[0]
    finite = np.isfinite(values)
    curve = Curve(odds[finite], values[finite], low, high)
    if samples.sign < 0:
        curve, floor = curve.negated(), -high
    return Tabulated(curve if method._models_bulk else _without_jumps(curve, floor))()
