"""The extreme values of simulated samples, drawn from the top down without the rest."""

import numpy as np

from tailcore.study._arguments import Floats
from tailcore.study._population import TailOf

_STEP = 1 / 64  # between the entries of the table of quantiles, in log odds
_TOLERANCE = 1e-6  # the error allowed, as a share of the quantile's rise over one step
_BLOCK = 1 << 15  # values transformed at a time: they stay in the cache


def log_odds(n: int, depth: int, count: int, seed: int) -> Floats:
    """log((1 - p) / p) of the `depth` smallest of n uniform p, in one row for each sample.

    A deeper draw begins with the same columns, and every n uses the same random numbers.
    """
    steps = np.random.default_rng(seed).standard_exponential((depth, count))
    steps /= (n - np.arange(depth, dtype=float))[:, None]
    np.cumsum(steps, axis=0, out=steps)
    np.log(np.expm1(steps, out=steps), out=steps)
    return np.negative(steps.T, order="C")


def to_values(tail: TailOf, odds: Floats) -> None:
    """Turns log odds into values, in place.

    Some quantile functions cost microseconds or milliseconds a value, so the values come from
    cubics through a table. Each cubic is checked at its middle; one that fails (at a kink, a
    jump, or the limit of floating point) is replaced by the function itself.
    """
    first, last = int(np.floor(odds.min() / _STEP)), int(np.floor(odds.max() / _STEP))
    with np.errstate(all="ignore"):
        table = tail.at_log_odds(np.arange(first - 1, last + 3, dtype=np.float64) * _STEP)
        middles = tail.at_log_odds((np.arange(first, last + 1) + 0.5) * _STEP)
        before, left, right, after = (table[i : len(table) - 3 + i] for i in range(4))
        square = ((before - left) + (right - left)) / 2
        cube = ((after - before) - 3 * (right - left)) / 6
        linear = right - left - square - cube
        error = left + linear / 2 + square / 4 + cube / 8 - middles
        poor = ~(np.abs(error) <= _TOLERANCE * (right - left))
        flat = odds.reshape(-1)
        for start in range(0, flat.size, _BLOCK):
            block = flat[start : start + _BLOCK]
            cell = np.floor(block / _STEP)
            t, index = block / _STEP - cell, cell.astype(np.intp) - first
            values = left[index] + t * (linear[index] + t * (square[index] + t * cube[index]))
            if (exact := poor[index]).any():
                values[exact] = tail.at_log_odds(block[exact])
            block[:] = values
    if not np.isfinite(odds).all():
        raise ValueError(
            "the distribution's quantile function gave NaN or infinity: check its parameters, "
            "or choose a smaller n"
        )
