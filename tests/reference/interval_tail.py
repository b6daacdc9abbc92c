"""A slow twin of the default method's posterior for counts: dense grids, and SciPy's densities.

It takes the threshold as given, and rows of (low, high, count) that do not overlap.
"""

import numpy as np
from scipy import special, stats

from tailcore._base.question import Side
from tailcore._core.counts import log_priors

SHAPES = np.linspace(-1, 2, 181)[:-1] + 1 / 120


class Posterior:
    def __init__(self, rows, threshold, k):
        rows = np.array(sorted(row for row in rows if row[2] > 0))
        n, tail = rows[:, 2].sum(), rows[rows[:, 1] > threshold]
        ends = tail[:, :2] - threshold
        at_risk = np.cumsum(tail[::-1, 2])[::-1]
        seen = np.isfinite(ends[:, 1])
        self.xi = SHAPES[:, None]
        self.scale = ends[:, 0].max() * np.geomspace(1e-3, 5, 700)
        model = stats.genpareto(self.xi, scale=self.scale)

        log_likelihood, events, reached, anchor, passing = 0.0, 0.0, 0.0, 0.0, at_risk[0]
        last_width = 0.0
        with np.errstate(all="ignore"):
            for (low, high), count, risk in zip(ends, tail[:, 2], at_risk, strict=True):
                rest = risk - count
                weight = min(1, k / (risk + 0.5))
                log_likelihood += weight * risk * (model.logsf(low) - model.logsf(reached))
                if high == np.inf:
                    reached = low
                    continue
                if low == high:
                    term = count * (model.logpdf(low) - model.logsf(low))
                else:
                    width = np.log1p(count / (rest + 0.5))
                    precision = (rest + 0.5) * (risk + 0.5) * width**2 / count
                    weight = min(1, k * width / (1 + width**2 / 4) / precision)
                    passed = model.logsf(high) - model.logsf(low)
                    term = count * np.log(-np.expm1(passed)) + (rest * passed if rest else 0)
                log_likelihood += weight * term
                events, reached = events + weight * count, high
                if rest >= k:
                    anchor, passing, last_width = high, rest, np.log(risk / rest)
        log_likelihood = np.where(np.isnan(log_likelihood), -np.inf, log_likelihood)
        self.likelihood = np.exp(log_likelihood - log_likelihood.max())

        flat = self.likelihood.sum(axis=1) / self.likelihood.sum()
        mean = flat @ SHAPES
        self.k = min(events + 1, 2 * max(1 + mean, 1) ** 2 / (flat @ (SHAPES - mean) ** 2))
        self.scale_drift = 0.06 + 0.15 * max(-mean, 0) * last_width
        censored = tail[~seen, 2].sum()
        reach = np.log((passing + 1) / (at_risk[-1] + 1))
        tempered = 1 - events / tail[seen, 2].sum()
        self.unseen = max(censored / (censored + 0.7 * k), tempered / (1 + reach / 3))
        self.start, self.scale_there = threshold + anchor, self.scale + self.xi * anchor
        self.depth = special.digamma(n + 1) - special.digamma(passing + 1)
        self.deviation = np.sqrt(special.polygamma(1, passing + 1) - special.polygamma(1, n + 1))

    def weights(self, side):
        weights = self.likelihood * np.exp(log_priors(self.k, side, SHAPES))[:, None]
        return weights / weights.sum()

    def mean_shape(self):
        return self.weights(Side.ESTIMATE).sum(axis=1) @ SHAPES

    def quantile(self, p, side, below):
        """The level that the true quantile lies below with this probability."""
        nodes, node_weights = np.polynomial.hermite_e.hermegauss(5)
        nodes, drift = nodes[:, None, None], self.unseen * nodes[:, None, None]
        xi = self.xi - 0.4 * self.unseen * np.minimum(self.xi, 0)
        xi = xi + drift * (0.12 + 0.2 * np.minimum(np.abs(xi), 1))
        distance = -np.log(p) - self.depth + nodes * self.deviation
        excess = self.scale_there * np.exp(self.scale_drift * drift) * np.expm1(xi * distance) / xi
        mass = (node_weights[:, None, None] * self.weights(side)).ravel()
        excess, mass = excess.ravel()[mass > 1e-14], mass[mass > 1e-14]
        order = np.argsort(excess)
        cumulative = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
        return self.start + np.interp(below, cumulative, excess[order])
