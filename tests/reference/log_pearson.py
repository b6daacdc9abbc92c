"""Bulletin 17C, slowly, on SciPy's distributions and general-purpose solvers.

A record is three arrays with an entry for each year: the low and high ends of its peak, and its
perception threshold, all in the units of flow. Moments are (mean, variance, skew) of log10.
"""

from itertools import product

import numpy as np
from scipy import integrate, optimize, special, stats

_NODES, _WEIGHTS = special.roots_legendre(80)


def grubbs_beck_p(n, r, omega, *, exact=False):
    """Cohn and others (2013): the chance that the rth smallest of n normal values lies lower."""

    def given(z):
        k, hazard = n - r, stats.norm.pdf(z) / stats.norm.sf(z)
        e1, e2 = hazard, 1 + z * hazard
        e3, e4 = 2 * e1 + z**2 * hazard, 3 * e2 + z**3 * hazard
        var, third = e2 - e1**2, e3 - 3 * e2 * e1 + 2 * e1**3
        fourth = e4 - 4 * e3 * e1 + 6 * e2 * e1**2 - 3 * e1**4
        shape = var**2 / ((fourth - var**2) / k + 2 * var**2 / (k * (k - 1)))
        mean_s = np.sqrt(var / shape) * special.poch(shape, 0.5)
        cov, var_s = third / np.sqrt(k * (k - 1)) / (2 * mean_s), var - mean_s**2
        slope, spread = cov / var_s, np.sqrt(var / k - cov**2 / var_s)
        t = -np.sqrt(var) / spread * (omega + slope)
        df, shift = 2 * shape, (e1 - slope * mean_s - z) / spread
        chance = stats.norm.sf((t * (1 - 1 / (4 * df)) - shift) / np.sqrt(1 + t**2 / (2 * df)))
        few = (df <= 20) | exact  # the USGS's program takes the others as normal
        chance[few] = stats.nct.sf(t[few], df[few], shift[few])
        return chance

    z = np.linspace(*stats.norm.ppf(stats.beta.ppf([1e-9, 1 - 1e-7], r, n + 1 - r)), 201)
    with np.errstate(invalid="ignore"):
        density = stats.beta.pdf(stats.norm.cdf(z), r, n + 1 - r) * stats.norm.pdf(z)
        return integrate.simpson(np.nan_to_num(given(z), nan=1.0) * density, x=z)


def low_outlier_threshold(peaks, *, exact=False):
    peaks = np.sort(peaks)
    n, zeros = len(peaks), int((peaks == 0).sum())
    y = np.log10(np.maximum(peaks, 1e-88))
    p = [
        grubbs_beck_p(n, r, (y[r - 1] - y[r:].mean()) / y[r:].std(ddof=1), exact=exact)
        for r in range(1, n // 2 + 1)
    ]
    outward = max((r for r, each in enumerate(p, 1) if each < 0.005), default=0)
    inward = next((r for r, each in enumerate(p) if each >= 0.1), len(p))
    count = max(outward, inward, zeros)
    return peaks[count] if count else 0.0


def partial_moments(moments, low, high, order):
    """The integrals of y^0 to y^order times the density, from low to high."""
    mean, variance, skew = moments
    if abs(skew) < 0.2:  # the gamma's origin is so far away that its moments would cancel
        sd = np.sqrt(variance)
        low, high = np.clip([low, high], mean - 12 * sd, mean + 12 * sd)
        y, weights = low + (high - low) * (_NODES + 1) / 2, (high - low) * _WEIGHTS / 2
        return (weights * stats.pearson3.pdf(y, skew, mean, sd)) @ np.vander(y, order + 1, True)
    shape, scale = 4 / skew**2, np.sqrt(variance) * skew / 2
    origin = mean - shape * scale
    ends = np.sort(np.maximum((np.array([low, high]) - origin) / scale, 0))
    k = np.arange(order + 1)
    mass = special.gammainc(shape + k, ends[1]) - special.gammainc(shape + k, ends[0])
    raw = special.poch(shape, k) * scale**k * mass
    return np.array([(special.comb(j, k) * origin ** np.abs(j - k) * raw).sum() for j in k])


def expected_powers(moments, low, high, order=3):
    found = partial_moments(moments, low, high, order)
    if found[0] > 0:
        return found[1:] / found[0]
    return min(low, high, key=lambda end: abs(end - moments[0])) ** np.arange(1, order + 1)


def expected_moments(low, high, weight=1.0, regional=0.0):
    """`weight` is the share of the station's own skew."""
    exact = low == high
    y, n, k = low[exact], len(low), exact.sum()
    cells, counts = np.unique(np.c_[low, high][~exact], axis=0, return_counts=True)
    mean, variance, skew = y.mean(), y.var(), 0.1
    for _ in range(5000):
        powers = [expected_powers((0, variance, skew), *(cell - mean)) for cell in cells]
        s1, s2, s3 = counts @ np.reshape(powers, (-1, 3))
        step, before = (s1 + (y - mean).sum()) / n, np.array([mean, variance, skew])
        mean += step
        second = s2 - 2 * step * s1 + (n - k) * step**2
        third = s3 - 3 * step * s2 + 3 * step**2 * s1 - (n - k) * step**3
        variance = (k / (k - 1) * ((y - mean) ** 2).sum() + second) / n
        skew = (k**2 / ((k - 1) * (k - 2)) * ((y - mean) ** 3).sum() + third) / n / variance**1.5
        skew = max(weight * skew + (1 - weight) * regional, -1.41)
        if np.abs(before - [mean, variance, skew]).max() < 1e-10:
            break
    return np.array([mean, variance, skew])


def raw_of(moments):
    mean, variance, skew = moments
    return np.array(
        [mean, variance + mean**2, skew * variance**1.5 + 3 * mean * variance + mean**3]
    )


def central_of(raw):
    variance = raw[1] - raw[0] ** 2
    return np.array(
        [raw[0], variance, (raw[2] - 3 * raw[0] * variance - raw[0] ** 3) / variance**1.5]
    )


def raw_covariance(skew, regimes):
    """Cohn, Lane and Stedinger (2001), in standard units. A regime is (low, high, years)."""
    skew = np.clip(skew, -1.41, 1.41)
    moments, n = (0, 1, skew), sum(years for *_, years in regimes)
    raw, spread, slope = raw_of(moments), np.zeros((3, 3)), np.zeros((3, 3))
    for low, high, years in regimes:
        inside = partial_moments(moments, low, high, 6)
        spread += years * (inside[2 + np.add.outer(range(3), range(3))] - np.outer(raw, raw))
        for ends in ((-np.inf, low), (high, np.inf)):
            if (mass := partial_moments(moments, *ends, 0)[0]) > 1e-9:
                means = expected_powers(moments, *ends)
                spread += years * mass * np.outer(means, means)
                for j, h in enumerate(1e-3 * np.eye(3)):
                    up, down = (expected_powers(central_of(raw + s * h), *ends) for s in (1, -1))
                    slope[:, j] += years * mass * (up - down) / 2e-3
    inverse = np.linalg.inv(n * np.eye(3) - slope)
    return inverse @ spread @ inverse.T


def grid(moments, covariance):
    """Eight weighted points with this mean and covariance, with a gamma law for the variance."""
    order = [1, 0, 2]
    factor = np.linalg.cholesky(covariance[np.ix_(order, order)])[order]
    shape = moments[1] ** 2 / covariance[1, 1]
    nodes = (1 + np.array([-1, 1]) * np.sqrt(shape + 1)) / np.sqrt(shape)
    weights = np.abs(nodes[::-1]) / np.ptp(nodes)
    z = np.array(list(product(nodes, (-1, 1), (-1, 1))))
    return moments + z @ factor.T, np.repeat(weights, 4) / 4


def weighted_covariance(values, weights):
    return np.cov(values, aweights=weights, bias=True)


def station_covariance(moments, regimes):
    """The covariance of the moments whose grid gives the raw moments their covariance."""
    mean, sd, skew = moments[0], np.sqrt(moments[1]), np.clip(moments[2], -1.5, 1.5)
    wanted = raw_covariance(skew, [((a - mean) / sd, (b - mean) / sd, k) for a, b, k in regimes])
    lower = np.tril_indices(3)

    def matrix(entries):
        factor = np.zeros((3, 3))
        factor[lower] = entries
        return factor @ factor.T

    def miss(entries):
        points, weights = grid(np.array([0, 1, skew]), matrix(entries))
        return (weighted_covariance(raw_of(points.T), weights) - wanted)[lower]

    linear = np.array([[1, 0, 0], [0, 1, 0], [-3, -1.5 * skew, 1]])
    start = np.linalg.cholesky(linear @ wanted @ linear.T)[lower]
    units = np.array([sd, sd**2, 1])
    return matrix(optimize.fsolve(miss, start)) * np.outer(units, units)


def skew_mse(moments, regimes, *, has_low_outliers):
    def of_complete_record(n):
        g = abs(moments[2])
        a = -0.33 + 0.08 * g if g <= 0.9 else -0.52 + 0.3 * g
        return 10**a * (n / 10) ** -(0.94 - 0.26 * g if g <= 1.5 else 0.55)

    n = sum(years for *_, years in regimes)
    if has_low_outliers:
        return of_complete_record(n)
    complete = station_covariance(moments, [(-np.inf, np.inf, min(n, 150))])[2, 2]
    return of_complete_record(min(n, 150)) * station_covariance(moments, regimes)[2, 2] / complete


class Fit:
    def __init__(self, low, high, perception, threshold, regional_skew=None, regional_mse=None):
        """`threshold` is the low-outlier threshold, and 0 for none."""
        low, high, perception = (np.array(each, dtype=float) for each in (low, high, perception))
        upper = np.where(high == np.inf, low, np.inf)
        outliers = high < threshold
        low[outliers], high[outliers] = 0, threshold
        with np.errstate(divide="ignore"):
            low, high = np.log10(low), np.log10(high)
            limits = np.log10(np.c_[np.maximum(perception, threshold), upper])
        pairs, years = np.unique(limits, axis=0, return_counts=True)
        self.regimes = [(*pair, k) for pair, k in zip(pairs, years, strict=True)]
        self.outliers, self.regional_mse = int(outliers.sum()), regional_mse
        self.moments = self.station = expected_moments(low, high)
        self.station_mse = skew_mse(self.station, self.regimes, has_low_outliers=self.outliers > 0)
        if regional_skew is not None:
            weight = regional_mse / (regional_mse + self.station_mse)
            self.moments = expected_moments(low, high, weight, regional_skew)

    def covariance(self, moments):
        found = station_covariance(moments, self.regimes)
        if self.regional_mse is not None:
            clipped = [*moments[:2], np.clip(moments[2], -1.5, 1.5)]
            own = skew_mse(clipped, self.regimes, has_low_outliers=self.outliers > 0)
            weight = self.regional_mse / (self.regional_mse + own)
            found *= np.outer([1, 1, weight], [1, 1, weight])
            found[2, 2] += (1 - weight) ** 2 * self.regional_mse
        return found

    @staticmethod
    def log_quantile(p, moments):
        return moments[0] + np.sqrt(moments[1]) * stats.pearson3.isf(p, moments[2])

    def estimate(self, p):
        return 10 ** self.log_quantile(p, self.moments)

    def interval(self, p, level):
        points, weights = grid(self.moments, self.covariance(self.moments))
        errors = []
        for point in points:
            inner, inner_weights = grid(point, self.covariance(point))
            errors.append(weighted_covariance(self.log_quantile(p, inner.T), inner_weights) ** 0.5)
        c = weighted_covariance([self.log_quantile(p, points.T), errors], weights)
        slope = c[0, 1] / c[0, 0]
        freedom = max(5, c[0, 0] / (2 * (c[1, 1] - slope * c[0, 1])))
        t = stats.t.ppf((1 + level) / 2, freedom) * np.array([-1, 1])
        return self.estimate(p) * 10 ** (np.sqrt(c[0, 0]) * t / np.maximum(0.5, 1 - slope * t))
