"""Calibrations from an empty cache, for one sample size and for rows of many."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tailcore as tc
from bench import baselines
from bench.baselines import Floats
from bench.jobs import (
    DRAWS,
    FIT,
    LEVEL,
    QT,
    SMOKE,
    TRIALS,
    Job,
    M,
    N,
    P,
    Pair,
    batch,
    close,
    growth,
    in_fits,
    sized,
    two_threads,
    uncached,
)

LENGTHS = {"471 to 500": np.arange(471, 501), "210 to 500": np.arange(210, 501, 10)}
# The simulated methods with few trials, for a smoke test. A full run uses their defaults.
BRIEF = {
    "etp": tc.PowerTransformed(tc.ExponentialTail(), trials=TRIALS),
    "qtp": tc.PowerTransformed(tc.QuadraticTail(), trials=TRIALS),
    "fixed-k": tc.FixedK(trials=DRAWS),
    "fixed-k-optimal": tc.FixedKOptimal(trials=DRAWS),
    "invariant-moment": tc.InvariantMoment(trials=DRAWS),
}
# The first exceedance interval of these takes many more calibrations than a bound.
MANY_CALIBRATIONS = ("et", "qt", "invariant-moment")
INVERTED = (
    "hybrid",
    "order",
    "etp",
    "qtp",
    "fixed-k",
    "profile",
    "hill",
    "moment",
    "normal",
    "weibull",
    "lp3",
    "hanson-koopmans",
)
SETTING = {"n": N, "p": P, "level": LEVEL, "trials": TRIALS}

numpy_qtp = partial(baselines.power_t, m1=450, m2=100, **SETTING)
published_qtp = partial(baselines.power_t_as_published, m1=450, m2=100, **SETTING)


def qtp(trials: int = TRIALS) -> tc.PowerTransformed:
    return tc.PowerTransformed(tc.QuadraticTail(100), 450, trials=trials)


def same_t(ours: tc.Calibration, theirs: float) -> None:
    # Four standard deviations of the difference of two simulated values of t.
    assert abs(ours.critical_value - theirs) < 4 * 0.06 * (10_000 / TRIALS) ** 0.5


def cold(ask: Callable[..., Any], x: Floats, method: Any, **given: Any) -> Callable[[], Any]:
    def call() -> Any:
        tc.clear_cache()
        return ask(x, P, method=method, **given)

    return call


def ragged(name: str, lengths: Any) -> Pair:
    # The optimal set takes so long for each row that a large table would hide its calibrations.
    longest = lengths.max()
    full = batch()[: sized(300 if name == "fixed-k-optimal" else 3000, 30), :longest].copy()
    sizes = np.resize(lengths, len(full))
    x = np.where(np.arange(longest) < sizes[:, None], full, np.nan)
    x = np.random.default_rng(3).permuted(x, axis=1)
    method = BRIEF.get(name, name) if SMOKE else name
    call = partial(cold, tc.bound, method=method, axis=1, nan_policy="omit")
    whole = sizes == longest
    return Pair(call(x), call(full), lambda ours, theirs: close(ours[whole], theirs[whole]))


def exceedances(name: str) -> Pair:
    method = BRIEF.get(name, name) if SMOKE else name
    x, p = batch()[: sized(300, 10)], 0.02 if name == "order" else P
    fit, value = tc.fit(x, method=method, axis=1), -np.log(p)

    def inverse() -> Any:
        tc.clear_cache()
        return fit.exceedance_interval(value, confidence_level=2 * LEVEL - 1)

    def bound() -> Any:
        tc.clear_cache()
        return tc.bound(x, p, method=method, axis=1, confidence_level=LEVEL)

    def agree(ours: tc.Interval[Floats], theirs: Floats) -> None:
        # A bound that turns down before p has passed the value already.
        assert np.mean((ours.high >= p) == (theirs >= value)) >= 0.9

    return Pair(inverse, bound, agree)


def first_optimal_interval() -> Pair:
    method = tc.FixedKOptimal(20, trials=DRAWS) if SMOKE else tc.FixedKOptimal(20)
    return Pair(cold(tc.interval, batch()[0], method), numpy_qtp)


JOBS = [
    Job(
        "exact QT calibration",
        "NumPy, 10,000 trials",
        lambda: Pair(uncached(QT), partial(baselines.quadratic_t, m=M, **SETTING), same_t),
        faster=10,
    ),
    Job(
        "QTP calibration, 10,000 trials",
        "NumPy, four Newton steps",
        lambda: Pair(uncached(qtp()), numpy_qtp, same_t),
        faster=15,
    ),
    Job(
        "QTP calibration, beside the paper's",
        "the paper's recipe",
        lambda: Pair(uncached(qtp()), published_qtp, same_t),
    ),
    Job(
        "FixedK(20) calibration, 100,000 draws",
        FIT,
        lambda: in_fits(uncached(tc.FixedK(20, trials=DRAWS), side="both", confidence_level=0.95)),
        within=100,
    ),
    Job(
        "first FixedKOptimal(20) interval",
        "NumPy's QTP calibration",
        first_optimal_interval,
        within=3,
    ),
    *(
        Job(
            f"{name}, cold, 30 lengths from {span}",
            "rows of 500",
            partial(ragged, name, lengths),
            within=4,
        )
        for name in ("et", "qt", *BRIEF)
        for span, lengths in LENGTHS.items()
    ),
    Job(
        "qtp, cold, 30 lengths from 21 to 50",
        "rows of 50",
        partial(ragged, "qtp", np.arange(21, 51)),
        within=4,
        reached=24,
    ),
    *(
        Job(
            f"{name}, cold, exceedance interval for 300 rows",
            "its bound",
            partial(exceedances, name),
            within=10,
            reached=24 if name in MANY_CALIBRATIONS else None,
        )
        for name in (*MANY_CALIBRATIONS, *INVERTED)
    ),
    Job(
        "QTP calibration, two threads",
        "one thread",
        lambda: two_threads(partial(uncached, qtp(25 * TRIALS))),
        faster=1.6,
    ),
    Job(
        "FixedK(20) calibration, two threads",
        "one thread",
        lambda: two_threads(partial(uncached, tc.FixedK(20, trials=DRAWS), side="both")),
        faster=1.6,
    ),
    Job(
        "ten times the trials",
        "10,000 trials",
        partial(growth, lambda trials: uncached(qtp(trials)), 10 * TRIALS),
        within=11,
    ),
    Job(
        "QT calibration, n = 1e12",
        "n = 500",
        lambda: Pair(uncached(QT, 10**12), uncached(QT)),
        within=1.5,
    ),
    Job(
        "QTP calibration, n = 1e12",
        "n = 500",
        lambda: Pair(uncached(qtp(), 10**12), uncached(qtp())),
        within=1.5,
    ),
]
