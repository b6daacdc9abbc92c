"""Partial pooling of the GEV, against the same stations fitted one by one."""

from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from bench.jobs import Job, Pair, sized


def partially_pooled() -> Pair:
    x = stats.genextreme.rvs(-0.1, size=(50, sized(1000, 30)), random_state=0)

    def check(pooled: Any, alone: Any) -> None:
        assert np.median((pooled.high - pooled.low) / (alone.high - alone.low)) < 0.6

    return Pair(
        lambda: tc.interval(x, 0.01, method=tc.GEV(pooled="partial")),
        lambda: tc.interval(x, 0.01, method="gev"),
        check,
    )


JOBS = [
    Job("partially pooled GEV, 1,000 stations", "each station alone", partially_pooled, within=3)
]
