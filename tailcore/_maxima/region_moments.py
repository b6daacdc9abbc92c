"""A region's L-moments, and how far its stations stray from them.

The measures are those of Hosking and Wallis (1997), Regional Frequency Analysis, chapters 3 and 4.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from tailcore._base.types import Floats, Integers

_VALUES_AT_A_TIME = 1 << 20  # of the simulated regions, which bounds the memory
# A trapezoidal rule in the log odds, which reaches far enough for the heaviest tail with a mean.
_LOG_ODDS = np.arange(-100.0, 100.1, 0.25)
_LARGEST_CRITICAL_DISCORDANCY = 3.0  # Hosking and Wallis's limit, reached from 15 stations


def _legendre(share: Floats) -> Floats:
    """The polynomials whose products with a quantile function integrate to its L-moments."""
    u = 2 * share - 1
    return np.array([np.ones_like(u), u, (3 * u**2 - 1) / 2, (5 * u**3 - 3 * u) / 2])


def moment_weights(sizes: Integers, length: int) -> Floats:
    """[station, rank, moment]: ascending values times these give l1 to l4, without bias."""
    n = sizes[:, None].astype(float)
    u = (2 * np.arange(length) - (n - 1)) / (n - 1)
    second = (3 * (n - 1) * u**2 - (n + 1)) / (2 * (n - 2))
    third = (5 * (n - 1) * u * second - 2 * (n + 2) * u) / (3 * (n - 3))
    weights = np.stack([np.ones_like(u), u, second, third], axis=-1)
    return np.asarray(weights * ((np.arange(length) < n) / n)[..., None])


def ratios_of(ascending: Floats, weights: Floats) -> Floats:
    """[mean, L-CV, L-skewness, L-kurtosis] by [..., station]. The values are padded with 0."""
    mean, spread, third, fourth = np.einsum("...sr,srm->m...s", ascending, weights)
    return np.array([mean, spread / np.abs(mean), third / spread, fourth / spread])


def simulated_ratios(
    draw: Callable[[Floats], Floats], present: NDArray[np.bool_], trials: int, seed: int
) -> Iterator[Floats]:
    """The ratios of simulated regions, some trials at a time.

    `present` is [station, year]. `draw` turns uniform numbers into values, as [trial, station,
    year], and is given a further first station for what they all share.
    """
    stations, length = present.shape
    weights = moment_weights(present.sum(axis=1), length)
    bits = np.random.PCG64(seed)  # NumPy promises a stable stream only for its bit generators
    step = max(1, _VALUES_AT_A_TIME // present.size)
    for start in range(0, trials, step):
        raw = bits.random_raw((min(step, trials - start), stations + 1, length)) >> np.uint64(12)
        values = np.sort(np.where(present, draw((raw + 0.5) * 2.0**-52), np.inf), axis=-1)
        yield ratios_of(np.where(values < np.inf, values, 0.0), weights)


def discordancy_of(ratios: Floats) -> Floats:
    """Each station's squared distance from the others in the three ratios. The mean is 1."""
    away = ratios - ratios.mean(axis=1, keepdims=True)
    solved = np.linalg.lstsq(away @ away.T, away, rcond=None)[0]
    return np.asarray(ratios.shape[1] / 3 * (away * solved).sum(axis=0))


def critical_discordancy(stations: int) -> float:
    """What the most discordant of so many like stations passes about once in ten regions."""
    point = special.fdtri(3, stations - 4, 1 - 0.1 / stations)
    critical = (stations - 1) * point / (stations - 4 + 3 * point)
    return float(min(critical, _LARGEST_CRITICAL_DISCORDANCY))


def _kappa_quantiles(log_below: Floats, xi: float, h: float) -> Floats:
    """Of the kappa distribution, which is the GEV at h = 0 and the generalised logistic at -1."""
    log_rate = np.log(-log_below * special.exprel(h * log_below))
    return np.asarray(-log_rate * special.exprel(-xi * log_rate))


def _kappa_moments(xi: float, h: float) -> Floats:
    below = special.expit(_LOG_ODDS)
    weights = below * special.expit(-_LOG_ODDS) * (_LOG_ODDS[1] - _LOG_ODDS[0])
    quantiles = _kappa_quantiles(special.log_expit(_LOG_ODDS), xi, h)
    return np.asarray(_legendre(below) @ (quantiles * weights))


def kappa_with(cv: float, skewness: float, kurtosis: float) -> Callable[[Floats], Floats]:
    """The quantile function with a mean of 1 and these ratios, or as near as a kappa comes."""

    def misses(shapes: Floats) -> Floats:
        _, spread, third, fourth = _kappa_moments(*shapes)
        return np.array([third / spread - skewness, fourth / spread - kurtosis])

    xi, h = skewness, -1.0
    if kurtosis < (1 + 5 * skewness**2) / 6:  # no kappa has a higher one than the logistic
        xi, h = optimize.least_squares(misses, [0.0, 0.0], bounds=([-3, -1], [0.95, 10])).x
    mean, spread, _, _ = _kappa_moments(xi, h)
    return lambda below: 1 + cv * (_kappa_quantiles(np.log(below), xi, h) - mean) / spread


def _scatter(ratios: Floats, shares: Floats) -> Floats:
    """The three measures of how far the stations' ratios lie from the region's."""
    cv, skewness, kurtosis = ratios - (ratios @ shares)[..., None]
    distances = np.hypot(cv, skewness) @ shares, np.hypot(skewness, kurtosis) @ shares
    return np.array([np.sqrt(cv**2 @ shares), *distances])


def heterogeneity_of(ratios: Floats, sizes: Integers, trials: int, seed: int) -> Floats:
    """H1 to H3: the scatter, in standard deviations above that of like, independent stations."""
    shares = sizes / sizes.sum()
    quantiles = kappa_with(*(ratios @ shares))
    present = np.arange(sizes.max()) < sizes[:, None]
    regions = simulated_ratios(lambda uniform: quantiles(uniform[:, 1:]), present, trials, seed)
    chance = np.concatenate([_scatter(each[1:], shares) for each in regions], axis=1)
    return np.asarray((_scatter(ratios, shares) - chance.mean(axis=1)) / chance.std(axis=1, ddof=1))
