"""Bounds in a rolling window, against pandas' rolling quantile of the same series."""

from functools import partial

import numpy as np

import tailcore as tc
from bench.baselines import Floats
from bench.jobs import Job, Pair, sized

WINDOW, P = 1000, 1e-4


def rolling_bounds(method: str, *, trend: float = 0.0) -> Pair:
    """`trend` is the series' rise over one window, in standard deviations."""
    import pandas as pd

    length = sized(200_000, 3000)
    x = np.random.default_rng(0).standard_exponential(length) + trend * np.arange(length) / WINDOW

    def ours() -> Floats:
        with tc.held_warnings():
            return tc.rolling(x, WINDOW).bound(P, method=method)

    def check(bounds: Floats, quantiles: pd.Series) -> None:
        assert np.array_equal(np.isnan(bounds), quantiles.isna())
        with tc.held_warnings():
            assert bounds[-1] == tc.bound(x[-WINDOW:], P, method=method)

    return Pair(ours, lambda: pd.Series(x).rolling(WINDOW).quantile(0.99), check)


AGAINST = "pandas' rolling quantile"
JOBS = [
    Job("rolling QT, window of 1000", AGAINST, partial(rolling_bounds, "qt"), faster=2),
    Job("rolling QT, rising series", AGAINST, partial(rolling_bounds, "qt", trend=1e4), within=2),
    Job(
        "rolling default, window of 1000",
        AGAINST,
        partial(rolling_bounds, "auto"),
        within=1,
        reached=3,
    ),
]
