"""The exponential, quadratic and power-transformed tails, written as the 1988 paper has them."""

import numpy as np
from scipy import integrate, interpolate, optimize, special

NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)


def harmonic(power, n, m):
    """u_i^(power) for i = 1 ... m."""
    i = np.arange(1, m + 1)
    if power == 1:
        return special.digamma(n + 1) - special.digamma(i)
    return special.zeta(power, i) - special.zeta(power, n + 1)


def target_moments(kind, p):
    """The mean and mean square of the target, for a unit exponential."""
    if kind == "maximum":
        j = np.arange(1, round(1 / p) + 1)
        return np.sum(1 / j), np.sum(1 / j) ** 2 + np.sum(1.0 / j**2)
    mean = -np.log(p) + (kind == "shortfall")
    return mean, mean**2 + (kind == "shortfall")


class Quadratic:
    def __init__(self, n, m, p, kind="quantile"):
        self.n, self.m = n, m
        self.mean, square = target_moments(kind, p)
        start = np.log(n / m)
        self.L, self.M = self.mean - start, (square - start**2) / 2
        u_all, u2, u3, u4 = (harmonic(power, n, m) for power in (1, 2, 3, 4))
        self.u = u = u_all[:-1]
        self.for_b = (u - u.mean()) / np.sum((u - u.mean()) ** 2)
        self.for_a = 1 / (m - 1) - u.mean() * self.for_b
        v = self.L * self.for_a + self.M * self.for_b
        g = np.cumsum(v) / np.arange(1, m) + u * v
        um, um2, um3, um4 = u_all[-1], u2[-1], u3[-1], u4[-1]
        k = 2 * (um3 + um2 * um)
        big_v = 6 * um4 + 8 * um3 * um + 2 * um2**2 + 4 * um2 * um**2
        self.c = (
            v @ v + um2,
            2 * v @ g + k + 2 * self.L * um2,
            g @ g + u2[:-1] @ v**2 + self.L**2 * um2 + big_v / 4 + self.L * k,
        )

    def coefficients(self, top):
        spacings = -np.diff(top[..., : self.m]) * np.arange(1, self.m)
        return spacings @ self.for_a, spacings @ self.for_b

    def error(self, a, b):
        return np.sqrt(self.c[0] * a * a + self.c[1] * a * b + self.c[2] * b * b)

    def bound(self, top, t=0.0):
        a, b = self.coefficients(top)
        return top[..., self.m - 1] + self.L * a + self.M * b + t * self.error(a, b)

    def coverage(self, t):
        """On exponential data, by adaptive quadrature over SciPy's B-spline."""
        knots, centre = self.u[::-1], self.u.mean()
        spline = interpolate.BSpline.basis_element(knots)
        joins = knots[1 : -1 : 1 + self.m // 10]

        def integrand(x):
            b = (x - centre) / np.sum((self.u - centre) ** 2)
            a = 1 / (self.m - 1) - centre * b
            c = self.L * a + self.M * b + t * self.error(a, b)
            return spline(x) * reaches(self.n, self.m, self.mean, c)

        total = integrate.quad(
            integrand, knots[0], knots[-1], points=joins, limit=500, epsabs=1e-11, epsrel=0
        )[0]
        return total * (self.m - 2) / (knots[-1] - knots[0])


def reaches(n, m, mean, c):
    """P(Z(m) + c S >= mean), with S ~ Gamma(m - 1), integrating over S."""
    low, high = special.gammaincinv(m - 1, 1e-15), special.gammainccinv(m - 1, 1e-15)
    turns = (mean - np.log(n / m) + np.linspace(-20, 6, 14) / np.sqrt(m)) / c
    edges = np.unique(np.clip([*np.linspace(low, high, 12), *turns, mean / c], low, high))
    half = np.diff(edges)[:, None] / 2
    s = edges[:-1, None] + half * (NODES + 1)
    density = np.exp(special.xlogy(m - 2, s) - s - special.gammaln(m - 1))
    chance = special.betainc(m, n - m + 1, np.exp(np.minimum(c * s - mean, 0)))
    return np.sum(density * chance * half * WEIGHTS)


def exponential_bound(top, m, t):
    return top[..., m - 1] + t * np.mean(top[..., : m - 1] - top[..., m - 1 : m], axis=-1)


def powered(top, gamma):
    return np.log(top) if gamma == 0 else top**gamma


def power(tops):
    """The root of (2.16), or 0. Each of `tops` holds one sample's m1 largest, descending."""

    def excess_ratio(gamma):
        excesses = [powered(top / top[0], gamma) for top in tops]
        excesses = [w[:-1] - w[-1] for w in excesses]
        return np.mean([(len(w) + 1) * (w @ w) / w.sum() ** 2 for w in excesses]) - 2

    if excess_ratio(0) >= 0:
        return 0.0
    return optimize.brentq(excess_ratio, 1e-7, 1e4, xtol=1e-14)


def power_bound(top, gamma, inner):
    w = inner(powered(top, gamma))
    return np.exp(w) if gamma == 0 else max(w, 0) ** (1 / gamma)


def exponential_extremes(rng, n, m, trials):
    """The m largest of n unit exponentials, descending, in each row."""
    above = np.cumsum(rng.standard_exponential((trials, m)), axis=1)
    return np.log((above[:, -1:] + rng.standard_gamma(n - m + 1, (trials, 1))) / above)
