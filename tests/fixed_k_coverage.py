"""Coverage of the fixed-k methods on fresh draws from the limit law, through the public interface.

`python -m tests.fixed_k_coverage` prints a longer study than the tests have time for.
"""

import sys

import numpy as np

import tailcore as tc
from tests.reference import fixed_k as reference

N = 10**9  # so large that a sample's extremes follow the limit law, and n / h is nearly whole


def target_for(kind, h):
    if kind == "maximum":
        return tc.ExpectedMax(round(N / h))
    return tc.Shortfall(h / N) if kind == "shortfall" else h / N


def limits(top, method, kind, h, side, level):
    """(low, high) for rows of extreme values; a one-sided bound has one end at infinity."""
    options = {"method": method, "confidence_level": level, "n": N, "axis": -1}
    if side == "both":
        return tc.interval(top, target_for(kind, h), **options)
    end = tc.bound(top, target_for(kind, h), side=side, **options)
    return (-np.inf, end) if side == "upper" else (end, np.inf)


def coverage(method, kind, h, side, level, *, shapes, draws, seed=1):
    """The share covered at each of `shapes` values of xi across the range, on common draws."""
    shares = []
    for xi in np.linspace(*method.xi_range, shapes):
        top = reference.draw(np.random.default_rng(seed), draws, method.k, xi)
        low, high = limits(top, method, kind, h, side, level)
        truth = reference.target(kind, xi, 1.0, h)
        shares.append(np.mean((low <= truth) & (truth <= high)))
    return np.array(shares)


STUDY = [
    (5, "quantile", 0.001, 0.9),
    (10, "quantile", 5.0, 0.95),
    (20, "shortfall", 0.1, 0.95),
    (37, "maximum", 30.0, 0.8),
    (120, "quantile", 0.02, 0.99),
]


def main(draws=4000):
    print(f"least and greatest coverage, %, over xi in [-0.5, 0.5]; {draws} draws at each xi")
    for family, shapes in (tc.FixedK, 21), (tc.FixedKOptimal, 7):
        for k, kind, h, level in STUDY:
            cells = []
            for side in "both", "upper", "lower":
                shares = 100 * coverage(family(k), kind, h, side, level, shapes=shapes, draws=draws)
                cells.append(f"{side} {shares.min():.1f} to {shares.max():.1f}")
            print(f"{family.__name__}({k}), {kind}, h={h:g}, {level:.0%}:", "; ".join(cells))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
