"""The default method on a batch: its bound, its estimate, and its inverse."""

from functools import partial

import numpy as np

import tailcore as tc
from bench import baselines
from bench.baselines import Floats
from bench.jobs import LEVEL, QT, Job, M, N, P, Pair, batch, bounds, equal, uncached
from tests.reference.tails import Quadratic

TRUTH = -np.log(P)  # the batch is unit exponential


def bound_against_numpy() -> Pair:
    def both_hold(ours: Floats, theirs: Floats) -> None:
        assert min(np.mean(ours >= TRUTH), np.mean(theirs >= TRUTH)) > LEVEL - 0.04

    t, model = uncached(QT)().critical_value, Quadratic(N, M, P)
    numpy_qt = partial(baselines.quadratic_bounds, batch(), model, t)
    return Pair(bounds(batch(), "auto"), numpy_qt, both_hold)


def two_threads() -> Pair:
    return Pair(bounds(batch(), "auto", workers=2), bounds(batch(), "auto"), equal)


def against_bound(target: object) -> Pair:
    def positive(ours: Floats, theirs: Floats) -> None:
        assert min(ours.min(), theirs.min()) > 0

    return Pair(partial(tc.estimate, batch(), target, axis=1), bounds(batch(), "auto"), positive)


def exceedance_against_bound() -> Pair:
    fit = tc.fit(batch()[: len(batch()) // 10], axis=1)

    def agree(ours: tc.Interval[Floats], theirs: Floats) -> None:
        np.testing.assert_array_equal(ours.high >= P, theirs >= TRUTH)

    inverse = partial(fit.exceedance_interval, TRUTH, confidence_level=2 * LEVEL - 1)
    return Pair(inverse, partial(fit.bound, P, confidence_level=LEVEL), agree)


JOBS = [
    Job(
        "default: a bound for each row",
        "batched QT in NumPy",
        bound_against_numpy,
        within=1,
        reached=2.8,
    ),
    Job("default: two threads", "one thread", two_threads, faster=1.8),
    Job("default: an estimate for each row", "its bound", partial(against_bound, P), within=1.2),
    Job(
        "default: an expected maximum for each row",
        "its bound",
        partial(against_bound, tc.ExpectedMax(N)),
        within=6,
    ),
    Job("default: exceedance interval", "a fit's bound", exceedance_against_bound, within=3),
]
