"""Censored values and histograms, against SciPy's censored fit and against the plain call."""

from functools import partial

import numpy as np
from scipy import stats

import tailcore as tc
from bench.jobs import Job, Pair, sized

ROWS, N, P = sized(2000, 20), 3000, 1e-4
SOURCE = stats.lognorm(1)
LIMIT, THRESHOLD = SOURCE.isf([0.007, 0.05])
EDGES = np.r_[0, 0.01 * 1.3 ** np.arange(70), np.inf]


def values() -> np.ndarray:
    return SOURCE.rvs((ROWS, N), random_state=0)


def histograms(total: int) -> tc.Histogram:
    shares = -np.diff(SOURCE.sf(EDGES))[::-1]
    counts = np.random.default_rng(0).multinomial(total, shares / shares.sum(), size=ROWS)
    return tc.Histogram(counts[:, ::-1], EDGES)


def censored_against_scipy() -> Pair:
    raw = values()
    x, flags = np.minimum(raw, LIMIT), raw > LIMIT
    tail = x[0] > THRESHOLD
    data = stats.CensoredData.right_censored(x[0, tail] - THRESHOLD, flags[0, tail])
    ours = partial(tc.bound, x, P, censored=flags, axis=1)
    return Pair(ours, partial(stats.genpareto.fit, data, floc=0), per=ROWS)


def histograms_against_scipy() -> Pair:
    batch = histograms(N)
    tail = EDGES[:-2] > THRESHOLD
    ends = np.c_[EDGES[:-2], EDGES[1:-1]][tail]
    data = stats.CensoredData(interval=np.repeat(ends - ends[0, 0], batch.counts[0, :-1][tail], 0))
    ours = partial(tc.bound, batch, P, axis=1)
    return Pair(ours, partial(stats.genpareto.fit, data, floc=0), per=ROWS)


def huge_against_small() -> Pair:
    huge, small = (partial(tc.bound, histograms(n), 0.1 / n, axis=1) for n in (10**11, N))
    return Pair(huge, small)


def against_quantile(*, binned: bool) -> Pair:
    x = SOURCE.rvs((ROWS, 500), random_state=0)
    edges = np.r_[0, np.geomspace(0.05, 60, 29), np.inf]
    if binned:
        counts = np.array([np.histogram(row, edges)[0] for row in x])
        ours = partial(tc.bound, tc.Histogram(counts, edges), P, axis=1)
    else:
        ours = partial(tc.bound, np.minimum(x, LIMIT), P, censored=x > LIMIT, axis=1)
    return Pair(ours, partial(np.quantile, x, 0.999, axis=1))


QUANTILE = "np.quantile of rows of 500"
JOBS = [
    Job("censored rows of 500", QUANTILE, partial(against_quantile, binned=False), within=6),
    Job("histograms of 30 buckets", QUANTILE, partial(against_quantile, binned=True), within=6),
    Job("censored bound, a row of 3,000", "one censored genpareto.fit", censored_against_scipy, 30),
    Job("histogram bound, a row", "one censored genpareto.fit", histograms_against_scipy, 100),
    Job("histograms of 1e11 values", "those of 3,000", huge_against_small, within=2),
]
