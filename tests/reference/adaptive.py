"""Adaptive's posterior by brute force: a dense grid of shapes and scales, and an exact beta law."""

import numpy as np
from scipy import special

from tailcore._methods.tunings import ADAPTIVE as TUNED


def log_prior(xi, k, side):
    tilt = np.sqrt(k) * TUNED[f"{side}_tilt"]
    heavy = -TUNED["heavy_slope"] * np.maximum(xi, TUNED["heavy_from"])
    heavy -= 20 * (xi - np.clip(xi, -1, 2)) ** 2
    if side == "upper":
        return heavy + tilt * np.minimum(xi, 0.25) + TUNED["light_slope"] * np.minimum(xi, -0.2)
    if side == "lower":
        heavy -= TUNED["sharp_slope"] * np.minimum(xi, -0.9)
        return heavy - tilt * np.clip(xi, -0.1, 0.6) - TUNED["centre_slope"] * np.maximum(xi, -0.5)
    if side == "estimate":
        return heavy + tilt * np.minimum(xi, 0) - TUNED["centre_slope"] * np.maximum(xi, 0)
    return heavy + tilt * np.minimum(xi, 0.25)


class Posterior:
    def __init__(self, top, n, side):
        self.k, self.n, self.threshold = len(top), n, top[-1]
        y = top[:-1] - top[-1]
        self.xi = xi = np.linspace(-1.5, 3, 226)[:-1, None] + 0.01
        gap = y[0] * np.exp(np.linspace(-12, 3, 400))
        self.sigma = sigma = gap + np.maximum(-xi, 0) * y[0]
        log_sum = sum(np.log1p(xi * value / sigma) for value in y)
        density = np.log(gap) - self.k * np.log(sigma) - (1 + 1 / xi) * log_sum
        # The method's prior, and its factor for a shortfall, go by the likeliest shape for each
        # ratio of shape to scale.
        self.likeliest = log_sum / (self.k - 1)
        density += log_prior(self.likeliest, self.k, side)
        weight = np.exp(density - density.max())
        self.weight = weight / weight.sum()

    def _hazard(self, value):
        inside = 1 + self.xi * (value - self.threshold) / self.sigma
        return np.log(np.maximum(inside, 1e-300)) / self.xi

    def chance_above(self, value, p, *, shortfall=False):
        """The probability that the quantile or the shortfall at p exceeds the value."""
        xi = np.minimum(self.likeliest, 0.9)
        hazard = self._hazard(value) + (np.log1p(-xi) / xi if shortfall else 0)
        needed = np.exp(np.minimum(np.log(p) + hazard, 0))
        return np.sum(self.weight * (1 - special.betainc(self.k, self.n - self.k + 1, needed)))

    def chance_passed(self, value):
        """The probability that a new observation exceeds the value."""
        return self.k / (self.n + 1) * np.sum(self.weight * np.exp(-self._hazard(value)))
