"""The generalised Pareto posterior by brute force: a dense grid, and no approximation of shape."""

import numpy as np
from scipy import special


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
