"""What the allowance for order costs, on independent values and on dependent ones."""

from functools import partial
from typing import Any

import numpy as np

import tailcore as tc
from bench.baselines import Floats
from bench.jobs import Job, P, Pair, batch, sized


def quiet_bound(x: Floats, method: str, p: float = P) -> Any:
    with tc.held_warnings():
        return tc.bound(x, p, axis=-1, method=method)


def mostly_equal(ours: Floats, theirs: Floats) -> None:
    assert np.mean(ours == theirs) > 0.9


def independent_rows() -> Pair:
    ours, theirs = (partial(quiet_bound, batch(), method) for method in ("auto", "adaptive"))
    return Pair(ours, theirs, mostly_equal)


def dependent_rows() -> Pair:
    """Each value is the larger of a fresh one and a fading memory of the last."""
    x = batch().copy()
    for column in range(1, x.shape[1]):
        np.maximum(x[:, column], x[:, column - 1] - 0.3, out=x[:, column])

    def wider(ours: Floats, _: Floats) -> None:
        assert np.mean(ours > quiet_bound(x, "adaptive")) > 0.9

    return Pair(partial(quiet_bound, x, "auto"), partial(quiet_bound, batch(), "auto"), wider)


def long_series() -> Pair:
    x = np.random.default_rng(0).standard_exponential(sized(10**7, 10**5))
    return Pair(*(partial(quiet_bound, x, method, 1e-8) for method in ("auto", "adaptive")))


JOBS = [
    Job("default: independent rows", '"adaptive"', independent_rows, within=1.5),
    Job("default: dependent rows", "independent rows", dependent_rows, within=1.5),
    Job("default: one long series", '"adaptive"', long_series, within=1.5),
]
