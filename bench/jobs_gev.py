"""The GEV on a batch of 60-year records, against SciPy's fit of one of them."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from bench.baselines import Floats
from bench.jobs import Job, Pair, batch, sized

YEARS, P = 60, 0.01
SCIPY = "one genextreme.fit"


@cache
def records() -> Floats:
    shape, rng = (sized(100_000, 200), YEARS), np.random.default_rng(0)
    return stats.genextreme.rvs(-0.1, loc=30, scale=8, size=shape, random_state=rng)


def quietly(ask: Callable[..., Any], x: Floats, estimator: str, **given: Any) -> Any:
    """Among so many records a few always fail the test of fit, by chance."""
    with tc.held_warnings():
        return ask(x, P, method=tc.GEV(estimator), axis=1, **given)


def scipy_level() -> float:
    return float(stats.genextreme.isf(P, *stats.genextreme.fit(records()[0])))


def same_level(ours: Floats, theirs: float) -> None:
    np.testing.assert_allclose(ours[0], theirs, rtol=1e-3)


def holds_level(ours: Any, theirs: float) -> None:
    assert ours.low[0] < theirs < ours.high[0]


def against_scipy(ask: Callable[..., Any], estimator: str, rows: int) -> Pair:
    x = records()[: sized(rows, 20)]
    check = same_level if ask is tc.estimate else holds_level
    return Pair(partial(quietly, ask, x, estimator), scipy_level, check, per=len(x))


def posterior_against_quantile() -> Pair:
    x = records()[: sized(1000, 20)]
    ours = partial(quietly, tc.interval, x, "posterior")
    return Pair(ours, partial(np.quantile, batch()[: len(x)], 0.999, axis=1))


def against_sort() -> Pair:
    return Pair(partial(quietly, tc.estimate, records(), "lmoments"), partial(np.sort, records()))


def many_lengths(estimator: str) -> Pair:
    full = records()[: sized(600, 30)]
    lengths = np.resize(np.arange(YEARS - 29, YEARS + 1), len(full))

    def cold(x: Floats) -> Any:
        tc.clear_cache()
        return quietly(tc.interval, x, estimator, nan_policy="omit")

    ragged = np.where(np.arange(YEARS) < lengths[:, None], full, np.nan)
    return Pair(partial(cold, ragged), partial(cold, full))


JOBS = [
    Job(
        "GEV, maximum-likelihood estimate",
        SCIPY,
        lambda: against_scipy(tc.estimate, "ml", 20_000),
        faster=2000,
    ),
    Job("GEV, profile interval", SCIPY, lambda: against_scipy(tc.interval, "ml", 500)),
    Job(
        "GEV, posterior interval",
        SCIPY,
        lambda: against_scipy(tc.interval, "posterior", 1000),
        faster=150,
    ),
    Job(
        "GEV, posterior interval for 60 maxima",
        "np.quantile of rows of 500",
        posterior_against_quantile,
        within=8,
        reached=13,
    ),
    Job("GEV, L-moment estimate", "np.sort", against_sort, within=3),
    *(
        Job(
            f"GEV, {estimator} intervals at 30 lengths, cold",
            "one length",
            partial(many_lengths, estimator),
            within=4,
        )
        for estimator in ("posterior", "ml", "lmoments")
    ),
]
