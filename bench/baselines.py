"""What a careful NumPy user would write: vectorised, with top-m draws, and blocked for cache."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from tests.reference.tails import Quadratic

Floats = NDArray[np.float64]

ROWS_A_BLOCK = 128


def _estimate_and_error(model: Quadratic, spacings: Floats) -> tuple[Floats, Floats]:
    """From i (Y(i) - Y(i + 1)): the estimate's excess over Y(m), and its standard error."""
    a, b = spacings @ model.for_a, spacings @ model.for_b
    return model.L * a + model.M * b, model.error(a, b)


def quadratic_bounds(x: Floats, model: Quadratic, t: float) -> Floats:
    """For each row: partition, sort the top m, and take two dot products."""
    start, ranks = x.shape[1] - model.m, np.arange(1, model.m)
    # Summing by parts turns weights on spacings into weights on the ascending values themselves.
    weights = np.stack(
        [np.diff(w * ranks, prepend=0, append=0)[::-1] for w in (model.for_a, model.for_b)], axis=1
    )
    bounds = np.empty(len(x))
    for row in range(0, len(x), ROWS_A_BLOCK):
        top = np.sort(np.partition(x[row : row + ROWS_A_BLOCK], start, axis=1)[:, start:], axis=1)
        a, b = (top @ weights).T
        bounds[row : row + ROWS_A_BLOCK] = (
            top[:, 0] + model.L * a + model.M * b + t * model.error(a, b)
        )
    return bounds


def quadratic_t(n: int, m: int, p: float, level: float, trials: int) -> float:
    rng, model = np.random.default_rng(0), Quadratic(n, m, p)
    pivots = []
    for _ in range(0, trials, 1000):
        excess, error = _estimate_and_error(model, rng.standard_exponential((1000, m - 1)))
        pivots.append((model.mean + np.log(rng.beta(m, n - m + 1, 1000)) - excess) / error)
    return float(np.quantile(pivots, level))


def power_t(n: int, m1: int, m2: int, p: float, level: float, trials: int) -> float:
    """The power comes from four Newton steps, starting at 1."""
    rng, model, block = np.random.default_rng(0), Quadratic(n, m2, p), 100
    ranks, pivots = np.arange(1.0, m1), []
    for _ in range(0, trials, block):
        threshold = -np.log(rng.beta(m1, n - m1 + 1, (block, 1)))
        steps = rng.standard_exponential((block, m1 - 1)) / ranks[::-1]
        logs = np.log1p(np.cumsum(steps, axis=1) / threshold)
        gamma = np.ones(block)
        for _ in range(4):
            w = np.exp(gamma[:, None] * logs)
            slope = w * logs
            w -= 1
            total, squares = w.sum(axis=1), np.einsum("ij,ij->i", w, w)
            growth = 2 * (np.einsum("ij,ij->i", w, slope) / squares - slope.sum(axis=1) / total)
            gamma = np.maximum(gamma - np.log(m1 * squares / total**2 / 2) / growth, 1e-3)
        top = np.exp(gamma[:, None] * logs[:, : -m2 - 1 : -1])
        excess, error = _estimate_and_error(model, -np.diff(top) * ranks[: m2 - 1])
        pivots.append(((model.mean / threshold[:, 0]) ** gamma - top[:, -1] - excess) / error)
    return float(np.quantile(pivots, level))


def power_t_as_published(n: int, m1: int, m2: int, p: float, level: float, trials: int) -> float:
    """The 1988 paper's recipe: n draws, a sort and a scalar root for each trial."""
    rng, model, pivots = np.random.default_rng(0), Quadratic(n, m2, p), []

    def excess_ratio(gamma: float, top: Floats) -> float:
        w = top[:-1] ** gamma - top[-1] ** gamma
        return float(m1 * (w @ w) / w.sum() ** 2 - 2)

    for _ in range(trials):
        top = np.sort(rng.standard_exponential(n))[::-1][:m1]
        gamma = optimize.brentq(excess_ratio, 0.1, 10, args=(top,), xtol=1e-6)
        w = top[:m2] ** gamma
        excess, error = _estimate_and_error(model, -np.diff(w) * np.arange(1, m2))
        pivots.append((model.mean**gamma - w[-1] - excess) / error)
    return float(np.quantile(pivots, level))
