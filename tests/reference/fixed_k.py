"""Slow twins of the fixed-k kernels: grid searches and sums, with no derivatives.

A sample is a row of k descending excesses. `kind` is "quantile", "shortfall" or
"maximum", and h is the expected count beyond the target.
"""

import numpy as np
from scipy import special


def target(kind, xi, count, h):
    """The target, in scales above a threshold that `count` values are expected to exceed."""
    xi = np.where(abs(xi) < 1e-8, 1e-8, xi)
    log_c = {
        "quantile": lambda: 0.0,
        "shortfall": lambda: -np.log1p(-xi),
        "maximum": lambda: special.gammaln(1 - xi),
    }[kind]()
    return np.expm1(log_c + xi * np.log(count / h)) / xi


def draw(rng, trials, k, xi):
    """Rows of the k largest points of the limit law; the target is `target(kind, xi, 1, h)`."""
    arrivals = rng.standard_exponential((trials, k)).cumsum(axis=1)
    return target("quantile", xi, 1.0, arrivals)


def pareto_loglik(excesses, xi, log_scale):
    """The generalised Pareto log-likelihood, broadcast over xi and log_scale."""
    xi = np.where(abs(xi) < 1e-8, 1e-8, xi)
    terms = (xi * np.exp(-log_scale))[..., None] * excesses
    with np.errstate(divide="ignore"):
        logs = np.log1p(np.maximum(terms, -1)).sum(axis=-1)
    return -excesses.shape[-1] * log_scale - (1 + 1 / xi) * logs


def poisson_deficit(k, log_count):
    """How far the Poisson log-likelihood of k lies below its maximum."""
    u = np.minimum(log_count - np.log(k), 100)
    return k * (np.expm1(u) - u)


def log_count_for(kind, xi, log_scale, excess, h):
    """The log of the expected count that puts the target `excess` above the threshold."""
    xi = np.where(abs(xi) < 1e-8, 1e-8, xi)
    with np.errstate(divide="ignore"):
        reach = np.log1p(np.maximum(xi * np.exp(-log_scale) * excess, -1)) / xi
    reach = np.clip(reach, -1e6, 1e6)
    return reach - np.log1p(xi * target(kind, xi, 1.0, 1.0)) / xi + np.log(h)


def zoom(function, low, high, points, rounds):
    """Maximise along a new last axis by ever finer grids; returns (place, value)."""
    low, high = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
    for _ in range(rounds):
        grid = np.linspace(low, high, points, axis=-1)
        values = function(grid)
        best = values.argmax(axis=-1)[..., None]
        low = np.take_along_axis(grid, np.maximum(best - 1, 0), -1)[..., 0]
        high = np.take_along_axis(grid, np.minimum(best + 1, points - 1), -1)[..., 0]
        points = 9
    return np.take_along_axis(grid, best, -1)[..., 0], values.max(axis=-1)


def _search(function, excesses, xi_range):
    """For each row, the greatest function(row, xi, log_scale), as (xi, log_scale, value)."""
    low = np.log(np.where(excesses > 0, excesses, np.inf).min(axis=1, keepdims=True)) - 10
    high = np.log(excesses[:, :1]) + 6
    rows = excesses[:, None, None, :]

    def over_scale(xi):
        return zoom(lambda s: function(rows, xi[..., None], s), low + 0 * xi, high, 17, 12)

    xi, value = zoom(lambda xi: over_scale(xi)[1], xi_range[0] + 0 * low[:, 0], xi_range[1], 33, 5)
    return xi, over_scale(xi[:, None])[0][:, 0], value


def fit(excesses, xi_range):
    """The maximum-likelihood (xi, log scale, log-likelihood) of each row."""
    return _search(pareto_loglik, excesses, xi_range)


def best_with_target(excesses, xi_range, kind, h, excess):
    """The greatest log-likelihood of each row with its target `excess` above the threshold."""

    def constrained(rows, xi, s):
        log_count = log_count_for(kind, xi, s, excess[:, None, None], h)
        return pareto_loglik(rows, xi, s) - poisson_deficit(rows.shape[-1], log_count)

    return _search(constrained, excesses, xi_range)[2]


def region_end(excesses, xi_range, kind, h, floor, sign):
    """Each row's greatest (sign 1) or least (-1) target with a log-likelihood above its floor."""
    k = excesses.shape[1]
    depth = np.linspace(0, 1, 4001) ** 2 * 12 * sign
    roots = np.sqrt(poisson_deficit(k, np.log(k) + depth))

    def end(rows, xi, s):
        spare = pareto_loglik(rows, xi, s) - floor[:, None, None]
        count = k * np.exp(np.interp(np.sqrt(np.maximum(spare, 0)), roots, depth))
        value = np.arcsinh(sign * np.exp(s) * target(kind, xi, count, h) * 1e40)
        # Outside the region, rank points by how nearly they are inside.
        return np.where(spare >= 0, value, spare - 1e3)

    return sign * np.sinh(_search(end, excesses, xi_range)[2]) / 1e40


def log_densities(excesses, xi, kind, h, excess):
    """Logs of the paper's two integrals, without their factors in k and xi alone.

    Returns the density of (target, sample), and the sample's density times its expected
    range. The excesses must have been divided by their largest.
    """
    k = len(excesses)
    x, step = np.linspace(-25, 45, 14001, retstep=True)

    def terms(edge):
        """Log scales that put the edge of the support at infinity, and the weighed likelihood."""
        s = np.log(np.exp(-x) + max(0.0, edge))
        return s, pareto_loglik(excesses, np.array(xi), s) - x - s + np.log(step)

    s, pareto = terms(max(-xi, -xi * excess))
    deficit = poisson_deficit(k, log_count_for(kind, np.array(xi), s, excess, h))
    jacobian = -np.log(np.maximum(1 + xi * np.exp(-s) * excess, 1e-300))
    return special.logsumexp(pareto - deficit + jacobian), special.logsumexp(terms(-xi)[1])
