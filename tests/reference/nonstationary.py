"""A slow twin of the GEV with one covariate: SciPy's optimisers, and differences.

The parameters are (loc, its slope, log scale, its slope, xi). The covariate is near unit size.
"""

import numpy as np
from scipy import optimize


def parts(theta, t):
    return theta[0] + theta[1] * t, np.exp(theta[2] + theta[3] * t), theta[4]


def log_likelihood(theta, x, t):
    loc, scale, xi = parts(theta, t)
    base = 1 + xi * (x - loc) / scale
    if not (base > 0).all():
        return -1e30
    return -(np.log(scale) + (1 + 1 / xi) * np.log(base) + base ** (-1 / xi)).sum()


def level(theta, t, p):
    loc, scale, xi = parts(theta, t)
    return loc + scale * ((-np.log1p(-p)) ** -xi - 1) / xi


def exceedance(theta, t, value):
    loc, scale, xi = parts(theta, t)
    return -np.expm1(-(np.maximum(1 + xi * (value - loc) / scale, 0) ** (-1 / xi)))


def maximise(function, start):
    for _ in range(2):
        options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 5000}
        start = optimize.minimize(
            lambda v: -function(v), start, method="Nelder-Mead", options=options
        ).x
    return start


def constrained(quantity, psi, start, x, t):
    """The parameters of highest likelihood among those with quantity(theta) = psi."""
    found = optimize.minimize(
        lambda theta: -log_likelihood(theta, x, t) / len(x),
        start,
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda theta: quantity(theta) - psi},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    return found.x


def jacobian(function, at, step=1e-4):
    moves = step * np.eye(len(at))
    return np.transpose([(function(at + h) - function(at - h)) / (2 * step) for h in moves])


def roots(quantity, psi, best, x, t):
    """The signed root r of the likelihood ratio at psi, and Fraser, Reid and Wu's r*."""
    held = best
    for each in np.linspace(quantity(best), psi, 7)[1:]:
        held = constrained(quantity, each, held, x, t)

    def height(theta):
        return log_likelihood(theta, x, t)

    def hessian(function, at):
        return jacobian(lambda theta: jacobian(function, theta), at)

    r = np.sign(psi - quantity(best)) * np.sqrt(2 * (height(best) - height(held)))
    pivots = exceedance(best, t, x)
    moves = jacobian(lambda theta: level(theta, t, pivots), best)

    def phi(theta):
        return jacobian(lambda v: log_likelihood(theta, x + moves @ v, t), np.zeros(len(best)))

    normal = jacobian(quantity, held)
    multiplier = jacobian(height, held) @ normal / (normal @ normal)
    along = np.linalg.svd(normal[None])[2][1:].T
    curvature = -hessian(lambda theta: height(theta) - multiplier * quantity(theta), held)
    q = np.linalg.det(np.column_stack([phi(best) - phi(held), jacobian(phi, held) @ along]))
    q /= np.linalg.det(jacobian(phi, best))
    q *= np.sqrt(np.linalg.det(-hessian(height, best)) / np.linalg.det(along.T @ curvature @ along))
    return r, r + np.log(abs(q / r)) / r
