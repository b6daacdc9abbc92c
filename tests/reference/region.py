"""Slow, obvious twins of the regional measures and of partial pooling."""

from math import comb, gamma

import numpy as np
from scipy import optimize, stats


def l_moments(x):
    """The mean, L-CV, L-skewness and L-kurtosis, from probability-weighted moments."""
    x = np.sort(x)
    b0, b1, b2, b3 = (
        np.mean([comb(i, r) / comb(len(x) - 1, r) * value for i, value in enumerate(x)])
        for r in range(4)
    )
    l2, l3, l4 = 2 * b1 - b0, 6 * b2 - 6 * b1 + b0, 20 * b3 - 30 * b2 + 12 * b1 - b0
    return np.array([b0, l2 / b0, l3 / l2, l4 / l2])


def discordancy(stations):
    u = np.array([l_moments(x)[1:] for x in stations])
    away = u - u.mean(axis=0)
    inverse = np.linalg.inv(sum(np.outer(row, row) for row in away))
    return np.array([len(u) / 3 * row @ inverse @ row for row in away])


def regional_ratios(stations):
    return np.average([l_moments(x)[1:] for x in stations], 0, [len(x) for x in stations])


def growth(stations, p):
    cv, t3, _ = regional_ratios(stations)
    k = optimize.brentq(lambda k: 2 * (1 - 3**-k) / (1 - 2**-k) - 3 - t3, -0.9, 1.1)
    scale = cv * k / ((1 - 2**-k) * gamma(1 + k))
    return stats.genextreme.isf(p, k, 1 - scale * (1 - gamma(1 + k)) / k, scale)


def _kappa_ratios(k, h):
    def g(r):
        if h > 0:
            return r * gamma(1 + k) * gamma(r / h) / (h ** (1 + k) * gamma(1 + k + r / h))
        return r * gamma(1 + k) * gamma(-k - r / h) / ((-h) ** (1 + k) * gamma(1 - r / h))

    g1, g2, g3, g4 = map(g, (1, 2, 3, 4))
    t3, t4 = (-g1 + 3 * g2 - 2 * g3) / (g1 - g2), (g1 - 6 * g2 + 10 * g3 - 5 * g4) / (g1 - g2)
    return (1 - g1) / k, (g1 - g2) / k, t3, t4


def _scatter(stations):
    sizes = [len(x) for x in stations]
    cv, t3, t4 = (np.array([l_moments(x)[1:] for x in stations]) - regional_ratios(stations)).T
    v1 = np.average(cv**2, weights=sizes) ** 0.5
    return [v1, *(np.average(np.hypot(*pair), weights=sizes) for pair in ((cv, t3), (t3, t4)))]


def heterogeneity(stations, trials, rng):
    cv, t3, t4 = regional_ratios(stations)
    k, h = -t3, -1.0
    if t4 < (1 + 5 * t3**2) / 6:
        k, h = optimize.fsolve(lambda s: np.subtract(_kappa_ratios(*s)[2:], (t3, t4)), (-0.1, -0.3))
    mean, spread, _, _ = _kappa_ratios(k, h)

    def draw(n):
        return 1 + cv * ((1 - ((1 - rng.random(n) ** h) / h) ** k) / k - mean) / spread

    chance = np.array([_scatter([draw(len(x)) for x in stations]) for _ in range(trials)])
    return (_scatter(stations) - chance.mean(axis=0)) / chance.std(axis=0, ddof=1)


def partially_pooled_bound(stations, p, level, log_prior, spreads, odd):
    """The first station's posterior quantile, by brute force over loc, log scale and shape."""
    shapes = np.arange(-0.7, 1.0, 0.02) + 1e-4
    prior = np.exp(log_prior(shapes))
    prior /= prior.sum()
    tables = []
    for x in stations:
        loc, scale, xi = np.meshgrid(
            np.quantile(x, 0.37) + stats.iqr(x) * np.linspace(-0.7, 0.7, 41),
            stats.iqr(x) * np.geomspace(0.25, 1.6, 41),
            shapes,
            indexing="ij",
        )
        t = 1 + xi[..., None] * (x - loc[..., None]) / scale[..., None]
        with np.errstate(all="ignore"):
            rarity = np.log(t) / xi[..., None]
            logs = np.where(t > 0, -(1 + xi[..., None]) * rarity - np.exp(-rarity), -np.inf)
        logs = logs.sum(axis=-1) - len(x) * np.log(scale)
        tables.append((np.exp(logs - logs.max()), stats.genextreme.isf(p, -xi, loc, scale)))
    forecast = np.zeros(len(shapes))
    for spread in spreads:
        for centre in shapes:
            bell = prior * stats.norm.pdf(shapes, centre, spread)
            law = (1 - odd) * bell / bell.sum() + odd * prior
            others = np.prod([table.sum(axis=(0, 1)) @ law for table, _ in tables[1:]])
            forecast += bell.sum() * others * law
    weights, levels = (tables[0][0] * forecast).ravel(), tables[0][1].ravel()
    order = np.argsort(levels)
    return np.interp(level, np.cumsum(weights[order]) / weights.sum(), levels[order])
