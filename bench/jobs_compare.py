"""A comparison of two sets of runs, against NumPy's quantiles and SciPy's Welch test."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from bench.jobs import Job, Pair, sized


def by_hand(baseline: Any, new: Any) -> Any:
    logs = [np.log(np.quantile(side, 0.99, axis=1)) for side in (new, baseline)]
    return np.exp(stats.ttest_ind(*logs, equal_var=False).confidence_interval())


def five_runs_a_side() -> Pair:
    sides = np.random.default_rng(0).lognormal(size=(2, 5, sized(100_000, 2000)))
    return Pair(partial(tc.compare, *sides, 0.01), partial(by_hand, *sides))


JOBS = [
    Job("compare, five runs a side", "np.quantile and Welch's test", five_runs_a_side, faster=2)
]
