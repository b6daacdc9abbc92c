"""The generalised Pareto posterior by brute force: a dense grid, and no approximation of shape."""

from functools import partial

import numpy as np
from scipy import special


def priors(n, k):
    """The log priors of the estimate, the upper bound and the lower bound."""
    xi = np.linspace(-1, 2, 3001)
    tilt, scarcity, fade = k / (np.log(n / k) + 1.5), 20 / k, min(22 / k, 1) ** 1.6

    def bump(centre, height):
        return np.log1p(height * np.exp(-0.5 * ((xi - centre) / 0.04) ** 2))

    limit = 0.54 + 0.1 * np.clip(scarcity - 1, 0, 1.5)
    past = np.maximum(xi - limit, 0)
    soft_limit = bump(limit, 6.5 * scarcity * min(scarcity, 1))
    soft_limit -= fade * np.minimum(20 * past, 2) + 2 * fade**2 * past
    upper = 0.085 * tilt * np.clip(xi, -0.6, 0.25) + soft_limit
    estimate = np.where(past > 0, soft_limit - soft_limit.max(), 0) - np.log(
        np.maximum(1 + xi, 0.5)
    )
    lower = estimate - 0.21 * tilt * np.clip(xi, -0.1, 0.6) + bump(-1, 20)
    return [partial(np.interp, xp=xi, fp=table) for table in (estimate, upper, lower)]


def chance_above(top, n, p, log_prior, shortfall=False):
    """The function that gives the posterior probability that the target exceeds a value."""
    k, y = len(top), top[:-1] - top[-1]
    xi = np.linspace(-1, 2, 301)[:-1, None] + 0.005
    xi = xi[xi[:, 0] < 0.9] if shortfall else xi
    gap = y[0] * np.exp(np.linspace(-12, 3, 600))
    sigma = gap + np.maximum(-xi, 0) * y[0]
    log_sum = sum(np.log1p(xi * value / sigma) for value in y)
    density = log_prior(xi) + np.log(gap) - k * np.log(sigma) - (1 + 1 / xi) * log_sum
    weight = np.exp(density - density.max())
    factor = 1 / (1 - xi) if shortfall else 1

    def chance(value):
        inside = np.maximum((1 + xi * (value - top[-1]) / sigma) / factor, 1e-300)
        needed = np.exp(np.minimum(np.log(p) + np.log(inside) / xi, 0))
        return np.sum(weight * (1 - special.betainc(k, n - k + 1, needed))) / weight.sum()

    return chance
