"""A slow twin of the default method's posterior for counts: dense grids, and SciPy's densities.

It takes rows of (low, high, count) that do not overlap, and that hold at most k observations above
the threshold, so that nothing is tempered. It leaves out the allowance for drift.
"""

import numpy as np
from scipy import stats

from tests.reference.adaptive import Posterior as ExactPosterior
from tests.reference.adaptive import log_prior


class Posterior(ExactPosterior):
    def __init__(self, rows, threshold, side):
        low, high, count = np.array([row for row in rows if row[2] > 0]).T
        self.n, self.threshold = count.sum(), threshold
        self.k = count[high > threshold].sum() + (1 if threshold in low[low == high] else 0.5)
        ends = np.c_[low - threshold, high - threshold, count][high > threshold]
        self.xi = self.likeliest = xi = np.linspace(-1, 2, 151)[:-1, None] + 0.01
        self.sigma = ends[:, 0].max() * np.geomspace(1e-3, 3, 300)
        model, density = stats.genpareto(xi, scale=self.sigma), log_prior(xi, self.k, side)
        with np.errstate(all="ignore"):
            for start, stop, number in ends:
                chance = model.pdf(start) if start == stop else model.sf(start) - model.sf(stop)
                density = density + number * np.log(chance)
        weight = np.exp(density - density.max())
        self.weight = weight / weight.sum()


def assert_matches(fit, rows, threshold, p):
    """The chance that the twin gives to the truth lying above each of the fit's answers."""
    answers = {"upper": fit.bound(p, confidence_level=0.9), "estimate": fit.estimate(p)}
    for (side, value), wanted in zip(answers.items(), (0.1, 0.5), strict=True):
        chance = Posterior(rows, threshold, side).chance_above(value, p)
        assert abs(chance / wanted - 1) < 0.1, (side, chance)
