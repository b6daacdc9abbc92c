"""Priors and pooling, against the same batch with each sample fitted alone."""

from functools import partial

import numpy as np

import tailcore as tc
from bench.jobs import Job, Pair, sized

ROWS, P = sized(5000, 50), 1e-3


def against_alone(rows: int, n: int, **options: object) -> Pair:
    x = np.random.default_rng(0).lognormal(size=(rows, n))
    alone = partial(tc.bound, x, P, axis=1)
    return Pair(partial(alone, **options), alone)


ALONE = "each fitted alone"
JOBS = [
    Job("pooled rows of 50", ALONE, partial(against_alone, ROWS, 50, method="pooled"), within=3),
    Job("80 pooled rows of 250", ALONE, partial(against_alone, 80, 250, method="pooled"), within=3),
    Job(
        "rows of 50 with a prior",
        ALONE,
        partial(against_alone, ROWS, 50, prior=tc.Prior(xi=(0, 0.5))),
        within=2,
    ),
]
