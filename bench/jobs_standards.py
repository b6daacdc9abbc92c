"""Bulletin 17C and the tolerance bounds, one sample a call, against SciPy's fits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from bench.baselines import Floats
from bench.jobs import Job, Pair, close, sized

P, PEARSON = 0.01, "pearson3.fit"


def in_turn(call: Callable[[Floats], Any], samples: Floats) -> list[Any]:
    """The time of either side depends on the sample, so both go through the same ones."""
    with tc.held_warnings():
        return [call(x) for x in samples]


def pair(ours: Any, theirs: Any, model: Any, n: int, check: Any) -> Pair:
    samples = model.rvs((sized(20, 2), n), random_state=np.random.default_rng(0))
    return Pair(partial(in_turn, ours, samples), partial(in_turn, theirs, samples), check)


def holds(intervals: Any, levels: Any) -> None:
    low, high = np.transpose(intervals)
    assert np.mean((low < levels) & (levels < high)) >= 0.9


def near(ours: Any, theirs: Any) -> None:
    assert abs(np.median(np.divide(ours, theirs)) - 1) < 0.1


def floods(ours: Callable[[Floats], Any], check: Any) -> Pair:
    def scipy_level(x: Floats) -> Any:
        return 10 ** stats.pearson3.isf(P, *stats.pearson3.fit(np.log10(x)))

    return pair(ours, scipy_level, stats.lognorm(0.6, scale=1000), 100, check)


def normal() -> Pair:
    k = stats.nct.ppf(0.95, 29, stats.norm.isf(P) * np.sqrt(30)) / np.sqrt(30)
    ours = partial(tc.bound, target=P, tail="lower", method="normal")
    return pair(ours, lambda x: x.mean() - k * x.std(ddof=1), stats.norm(100, 5), 30, close)


def weibull() -> Pair:
    def scipy_level(x: Floats) -> Any:
        return stats.weibull_min.ppf(P, *stats.weibull_min.fit(x, floc=0))

    ours = partial(tc.interval, target=P, tail="lower", method="weibull")
    return pair(ours, scipy_level, stats.weibull_min(12, scale=100), 30, holds)


JOBS = [
    Job(
        "log-Pearson III, fit and interval of 100 peaks",
        PEARSON,
        lambda: floods(lambda x: tc.fit(x, method="lp3").interval(P), holds),
        faster=1,
    ),
    Job(
        "log-Pearson III, estimate from 100 peaks",
        PEARSON,
        lambda: floods(partial(tc.estimate, target=P, method="lp3"), near),
        faster=20,
    ),
    Job("normal tolerance bound and test of fit", "mean - k std, with k known", normal, within=1),
    Job("exact Weibull interval", "weibull_min.fit", weibull, faster=5),
]
