"""Tolerance bounds, slowly, by general-purpose quadrature."""

import numpy as np
from scipy import integrate, optimize, special, stats


def weibull_fit(x):
    """The location and scale of the logarithms, by maximum likelihood."""
    y = np.log(x)

    def score(scale):
        return np.average(y, weights=special.softmax(y / scale)) - y.mean() - scale

    scale = optimize.brentq(score, 1e-3 * y.std(), 1e3 * y.std(), xtol=1e-15)
    return scale * (special.logsumexp(y / scale) - np.log(len(y))), scale


def weibull_confidence(x, share_below, bound):
    """Lawless (1975): the confidence that the quantile with `share_below` lies under `bound`."""
    location, scale = weibull_fit(x)
    a, n = (np.log(x) - location) / scale, len(x)
    t, reduced = (np.log(bound) - location) / scale, np.log(-np.log1p(-share_below))
    z = np.geomspace(1e-9, 30, 20_001)
    log_sums = special.logsumexp(np.outer(z, a), axis=1)
    density = special.softmax((n - 1) * np.log(z) + z * a.sum() - n * log_sums)
    with np.errstate(over="ignore"):
        return density @ special.gammaincc(n, np.exp(log_sums + reduced - t * z))


def hanson_koopmans_confidence(n, rank, p, factor):
    """On an exponential tail, where the gap above a value does not depend on that value."""

    def holds(u):
        gap = max(0.0, np.log(u / p)) / factor
        return (1 - (1 - np.exp(-gap)) ** (rank - 1)) * stats.beta.pdf(u, rank, n - rank + 1)

    return integrate.quad(holds, 0, 1, points=[p], epsabs=1e-11, limit=200)[0]
