"""Slow, obvious twins for truncated data and layers."""

import numpy as np
from scipy import optimize, stats


def product_limit(x, deductibles, censored, level):
    """P(X > level), given that X passes the lowest deductible."""
    share = 1.0
    for value in np.unique(x[~censored & (x <= level)]):
        at_risk = np.sum((deductibles < value) & (value <= x))
        share *= 1 - np.sum(~censored & (x == value)) / at_risk
    return share


def tail_by_likelihood(x, deductibles, censored, threshold):
    """The likeliest shape and scale of the generalised Pareto tail above the threshold."""
    kept = x > threshold
    y, entry, censored = (
        x[kept] - threshold,
        (deductibles[kept] - threshold).clip(0),
        censored[kept],
    )

    def loss(point):
        tail = stats.genpareto(point[0], scale=np.exp(point[1]))
        return np.sum(tail.logsf(entry) - np.where(censored, tail.logsf(y), tail.logpdf(y)))

    xi, log_scale = optimize.minimize(loss, [0.2, np.log(y.mean())], method="Nelder-Mead").x
    return xi, np.exp(log_scale)


def area_under(curve, attachment, limit):
    """The integral of an exceedance curve over a layer, by the midpoint rule."""
    return limit * np.mean(curve(attachment + limit * (np.arange(400) + 0.5) / 400))
