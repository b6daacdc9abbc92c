"""Deductibles, layers and draws from a fitted distribution."""

from functools import partial

import numpy as np
from scipy import stats

import tailcore as tc
from bench.jobs import Job, Pair, sized

ROWS, N, DRAWS = sized(200, 10), 3000, sized(1_000_000, 20_000)
SOURCE = stats.lognorm(1)
THRESHOLD = SOURCE.isf(0.05)


def claims() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    deductibles = rng.choice([0.0, 1.0, 3.0], (ROWS, N))
    return SOURCE.isf(rng.random((ROWS, N)) * SOURCE.sf(deductibles)), deductibles


def one_scipy_fit(x: np.ndarray) -> partial:
    return partial(stats.genpareto.fit, x[x > THRESHOLD] - THRESHOLD, floc=0)


def truncated_against_scipy() -> Pair:
    x, deductibles = claims()
    ours = partial(tc.bound, x, 1e-4, truncated=deductibles, axis=1)
    return Pair(ours, one_scipy_fit(x[0]), per=ROWS)


def layer_against_scipy() -> Pair:
    x = SOURCE.rvs((ROWS, N), random_state=0)
    ours = partial(tc.interval, x, tc.Layer(THRESHOLD, 50), axis=1)
    return Pair(ours, one_scipy_fit(x[0]), per=ROWS)


def draws_against_scipy() -> Pair:
    fitted = tc.fit(SOURCE.rvs(N, random_state=0)).distribution()
    options = {"size": DRAWS, "random_state": np.random.default_rng(0)}
    return Pair(partial(fitted.rvs, **options), partial(stats.genpareto(0.3).rvs, **options))


JOBS = [
    Job("bound with deductibles, a row of 3,000", "one genpareto.fit", truncated_against_scipy, 10),
    Job("interval for a layer, a row of 3,000", "one genpareto.fit", layer_against_scipy, 10),
    Job("draws from fit.distribution()", "genpareto.rvs", draws_against_scipy, within=3),
]
