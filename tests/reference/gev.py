"""Slow twins of the GEV's kernels, in the usual parameters and with SciPy's own searches."""

import numpy as np
from scipy import optimize, special, stats


def log_likelihood(low, high, loc, scale, xi):
    """Equal limits are an exact value. `loc` and `scale` may be arrays of one shape."""
    loc, scale = np.asarray(loc)[..., None], np.asarray(scale)[..., None]
    exact = low == high

    def log_rate(x):
        with np.errstate(all="ignore"):
            y = (x - loc) / scale
            return -np.log1p(np.maximum(xi * y, -1)) / xi if xi else -y

    with np.errstate(all="ignore"):
        rate = log_rate(low[exact])
        density = np.where(np.isfinite(rate), (1 + xi) * rate - np.exp(rate), -np.inf)
        inside = np.exp(-np.exp(log_rate(high[~exact]))) - np.exp(-np.exp(log_rate(low[~exact])))
        return (density - np.log(scale)).sum(axis=-1) + np.log(inside).sum(axis=-1)


def quantile(p):
    return lambda xi: stats.genextreme.isf(p, -xi)


def shortfall(p):
    def standard(xi):
        if xi >= 1:
            return np.inf
        return (special.gammainc(1 - xi, -np.log1p(-p)) * special.gamma(1 - xi) / p - 1) / xi

    return standard


def expected_max(size):
    return lambda xi: (size**xi * special.gamma(1 - xi) - 1) / xi if xi < 1 else np.inf


def maximum(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 4000}
    found = optimize.minimize(
        lambda point: min(-function(point), 1e100), start, method="Nelder-Mead", options=options
    )
    return -found.fun, found.x


def profile(low, high, standard, level, start):
    """The largest log-likelihood at which the target is `level`. `start` is (loc, xi)."""

    def height(point):
        loc, xi = point
        scale = (level - loc) / standard(xi)
        return float(log_likelihood(low, high, loc, scale, xi)) if scale > 0 else -np.inf

    return maximum(height, start)[0]


class Posterior:
    """A plain grid in (xi, log scale, loc), for values whose scale is near 1 and loc near 0."""

    def __init__(self, low, high, prior, points=56):
        self.shapes = np.linspace(-1.9, 1.6, 100)
        steps, self.step = np.linspace(-2.1, 2.1, points, retstep=True)
        self.loc, log_scale = np.meshgrid(steps, steps)
        self.scale = np.exp(log_scale)
        heights = [log_likelihood(low, high, self.loc, self.scale, xi) for xi in self.shapes]
        beyond = (self.shapes - np.clip(self.shapes, prior.lowest, prior.highest)) / prior.fall
        self.prior = np.exp(
            (prior.tilt + prior.bend * self.shapes / 2) * self.shapes - beyond**2 / 2
        )
        weight = np.exp(heights - np.max(heights)) * self.prior[:, None, None]
        self.weight = weight / weight.sum()

    def below(self, standard, level):
        """A cell that the level cuts counts in part."""
        rise = (
            self.scale * np.array([min(standard(xi), 1e100) for xi in self.shapes])[:, None, None]
        )
        width = self.step * np.maximum(1, np.abs(rise))
        share = np.clip(0.5 + (level - self.loc - rise) / width, 0, 1)
        return (self.weight * share).sum()

    def passing(self, level):
        xi = self.shapes[:, None, None]
        return (self.weight * stats.genextreme.sf(level, -xi, self.loc, self.scale)).sum()

    def mean_shape(self):
        return self.weight.sum(axis=(1, 2)) @ self.shapes
