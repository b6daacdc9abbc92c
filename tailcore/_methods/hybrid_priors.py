"""The hybrid method's default k, and its priors on the shape xi.

A flat prior gives bounds that hold for every generalised Pareto tail. Two things are added to it.

Drift. Real tails are not generalised Pareto: their local shape moves as p falls, towards 0 for
Weibull-like tails and upwards for Student's t. The move shrinks as the fit lies further out. A
prior exp(tilt * xi) shifts the posterior by about tilt / k, so each side leans its cautious way.

A soft limit. A few values say too little about xi for a flat prior to give a usable upper bound.
So shapes above 0.5 are discounted, and a bump just past 0.5 keeps the coverage up to that point.
Both fade as k grows, and the data can always overrule them.

The constants were set by simulation: studies/default_method.py. Stored calibrations depend
on them, so a better choice belongs in a new method class.
"""

from math import log

import numpy as np

from tailcore._arrays import Floats
from tailcore._core.posterior import SHAPE_RANGE
from tailcore._methods.sizes import size_for

_DEFAULT_K = {5: 5, 10: 8, 20: 13, 50: 22, 250: 50, 500: 72, 5000: 150, 10**6: 300}
_KNOTS = 241
_BUMP_WIDTH = 0.04  # the narrowest that the kernel's grid of shapes resolves


def default_k(n: int) -> int:
    return size_for(_DEFAULT_K, n)


def log_priors(n: int, k: int) -> Floats:
    """Rows for the estimate, the upper bound and the lower bound, on even steps of xi."""
    xi = np.linspace(*SHAPE_RANGE, _KNOTS)
    tilt = k / (log(n / k) + 1.5)
    scarcity = 20 / k

    def bump(centre: float, height: float) -> Floats:
        return np.log1p(height * np.exp(-0.5 * ((xi - centre) / _BUMP_WIDTH) ** 2))

    limit = 0.55 + 0.1 * min(max(scarcity - 1, 0), 1.5)
    past = np.maximum(xi - limit, 0)
    discount = min(22 / k, 1) ** 1.6 * (np.minimum(20 * past, 2) + 8 * past)
    at_limit = bump(limit, 8 * scarcity * min(scarcity, 1))
    upper = 0.085 * tilt * np.clip(xi, -0.6, 0.25) - discount + at_limit
    # The others fall as the upper one does past the limit, so that the three stay in order.
    fall = np.where(xi > limit, at_limit.max() - at_limit + discount, 0)
    # 1 + xi is the spread of the shape's estimate, so an even-handed prior is its inverse.
    estimate = -np.log(np.maximum(1 + xi, 0.5)) - fall
    lower = estimate - 0.21 * tilt * np.clip(xi, -0.1, 0.6) + bump(-1, 20)
    table = np.stack([estimate, upper, lower])
    table.flags.writeable = False
    return table
