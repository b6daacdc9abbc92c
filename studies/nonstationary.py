"""Coverage of the fits with covariates: python -m studies.nonstationary [--trials N]

Each record is GEV with unit scale, and its location rises by one scale from its first year to its
last. "Now" is the last year and "then" the first. The tables give the lowest and the highest
coverage, over the shapes, of either end of a 90% interval. Each end should hold 95% of the time.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc

SHAPES = (-0.4, -0.2, 0.0, 0.2, 0.4)
NOW, THEN, LEVEL = {"t": 1.0}, {"t": 0.0}, {"confidence_level": 0.9}
COLUMNS = ("100-year level", "its change", "probability", "ratio", "ratio of a level")


def law(xi: float, t: Any, widening: float) -> Any:
    return stats.genextreme(-xi, t, np.exp(widening * t))


def coverage(n: int, xi: float, trials: int, *, method: Any, widening: float) -> np.ndarray:
    """For each column, how often the low and the high end hold among the records that are fitted.

    The event is now's true 20-year level. `widening` is the rise of the log scale.
    """
    t = np.linspace(0, 1, n)
    x = law(xi, t, widening).rvs((trials, n), random_state=np.random.default_rng([n, 1]))
    scale = {"t": t} if widening else None
    model = tc.fit_nonstationary(x, loc={"t": t}, scale=scale, method=method, axis=1)
    now, then = law(xi, 1.0, widening), law(xi, 0.0, widening)
    event = now.isf(0.05)
    ratio = 0.05 / then.sf(event) if then.sf(event) else np.inf
    asked = [
        (model.at(**NOW).interval(0.01, **LEVEL), now.isf(0.01)),
        (model.level_change(0.01, NOW, THEN, **LEVEL)[1:], now.isf(0.01) - then.isf(0.01)),
        (model.at(**NOW).exceedance_interval(event, **LEVEL), 0.05),
        (model.probability_ratio(event, NOW, THEN, **LEVEL)[1:], ratio),
        (model.probability_ratio(tc.ReturnLevel(20), NOW, THEN, **LEVEL)[1:], ratio),
    ]
    fitted = ~np.isnan(model.log_likelihood)
    return np.array(
        [
            [np.mean(low[fitted] <= truth), np.mean(high[fitted] >= truth)]
            for (low, high), truth in asked
        ]
    )


def with_no_trend(n: int, xi: float, trials: int) -> tuple[float, float, float]:
    """The share with no maximum, the size of the 5% test, and how often predict(0.01) is passed."""
    t = np.linspace(0, 1, n)
    x = law(xi, 0.0, 0.0).rvs((trials, n), random_state=np.random.default_rng([n, 2]))
    model = tc.fit_nonstationary(x, loc={"t": t}, axis=1)
    fitted = ~np.isnan(model.log_likelihood)
    rejected = np.mean(model.likelihood_ratio_test().p_value[fitted] < 0.05)
    # A prediction is slow, and its exact probability of being passed needs few trials.
    few = tc.fit_nonstationary(x[fitted][: trials // 10], loc={"t": t}, axis=1)
    return 1 - fitted.mean(), rejected, law(xi, 0.0, 0.0).sf(few.at(**NOW).predict(0.01)).mean()


def out_of_order(n: int, trials: int) -> float:
    """The share of records with no trend in which an end of the interval falls as p does."""
    t = np.linspace(0, 1, n)
    x = law(0.0, 0.0, 0.0).rvs((trials, n), random_state=np.random.default_rng([n, 3]))
    now = tc.fit_nonstationary(x, loc={"t": t}, axis=1).at(**NOW)
    low, high = now.interval([0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01])
    return float(np.mean(((low[1:] < low[:-1]) | (high[1:] < high[:-1])).any(axis=0)))


def print_row(title: str, measure: Callable[[float], Any]) -> None:
    found = 100 * np.array([measure(xi) for xi in SHAPES])
    cells = (f"{each.min():.1f} to {each.max():.1f}" for each in found.swapaxes(0, 1))
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def print_heading(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'| --- ' * len(names)}|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    print_heading("record", *COLUMNS)
    for title, n, method, widening in [
        ("30 years", 30, "gev", 0.0),
        ("60 years", 60, "gev", 0.0),
        ("120 years", 120, "gev", 0.0),
        ("60, trend in scale too", 60, "gev", 0.3),
        ("60, plain profile", 60, tc.GEV(estimator="ml"), 0.0),
    ]:
        print_row(title, partial(coverage, n, trials=trials, method=method, widening=widening))
    print_heading("no trend", "no maximum", "5% test rejects", "`predict(0.01)` is passed")
    for n in (30, 60, 120):
        print_row(f"{n} years", partial(with_no_trend, n, trials=trials))
    print_heading("record", "an end is out of order")
    for n in (12, 20, 30):
        print(f"| {n} years | {out_of_order(n, trials // 10):.1%} |")


if __name__ == "__main__":
    with tc.held_warnings():
        main()
