"""The Lagrange multipliers of a set of least expected length, from weighed draws.

`densities` has a row for each constraint and a column for each draw: the draw's importance weight
under that constraint's distribution. `costs` has what covering each draw adds to the expected
length, or 0 if it is covered anyway. A draw is covered if its densities, summed over the
multipliers, exceed its cost.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats
from tailcore._core.papers import uncovered

ALLOWANCE = 0.01  # how much longer than the best possible the set may be, as in the paper
# These only set how close the iteration comes. `Solution.excess_length` says how close it came.
_ROUNDS, _STEPS_IN_ROUND = 16, 40
_MOMENTUM = 0.8
# A round moves no multiplier by more than this factor, so only draws this near the edge can cross.
_LEEWAY = 2.5


class Solution(NamedTuple):
    multipliers: Floats
    excess_length: float  # over a lower bound for any set with this coverage, as a share of it
    relative_error: float  # the Monte Carlo error of the multipliers' common scale


def solve(densities: Floats, costs: Floats, level: float) -> Solution:
    """Multipliers that meet every constraint, scaled up to use what is left of the allowance."""
    at_stake, miss = costs > 0, 1 - level
    means = densities.mean(axis=1)
    # Each row becomes a probability for each draw, and the costs go under them.
    table = np.empty((len(means) + 1, np.count_nonzero(at_stake)), dtype=np.float32)
    for row, values, mean in zip(table, densities, means, strict=False):
        row[:] = values[at_stake] / (len(costs) * mean)
    table[-1] = np.clip(costs[at_stake], 1e-20, 1e20) / len(costs)
    if table[:-1].sum(axis=1).max() <= miss:
        return Solution(np.zeros(len(means)), 0.0, 0.0)
    multipliers = _scaled(np.ones(len(means)), table, miss).multipliers
    for round_number in range(_ROUNDS):
        # Steps above 0.6 make the iteration swing. The last rounds halve theirs, because coverage
        # moves in jumps of one draw and a fixed step would never settle.
        step = 0.6 * min(1, 2 ** (_ROUNDS - 5 - round_number))
        multipliers = _improved(multipliers, table, miss=miss, step=step)
    solution = _scaled(multipliers, table, miss)
    return solution._replace(multipliers=solution.multipliers / means)


def _improved(
    multipliers: Floats, table: NDArray[np.float32], *, miss: float, step: float
) -> Floats:
    """Raises the multipliers whose constraints fail and lowers the others, many times over."""
    merits = np.empty_like(table[-1])
    lost = uncovered(table, multipliers, cutoff=1 / _LEEWAY, merits=merits)
    near = table.take(np.flatnonzero((merits >= 1 / _LEEWAY) & (merits < _LEEWAY)), axis=1)
    moves, velocity = np.zeros_like(multipliers), np.zeros_like(multipliers)
    for _ in range(_STEPS_IN_ROUND):
        missed = (lost + uncovered(near, multipliers * np.exp(moves), cutoff=1)).clip(
            1e-9, 1 - 1e-9
        )
        error = np.log(missed / (1 - missed) * ((1 - miss) / miss)).clip(-1, 1)
        velocity = _MOMENTUM * velocity + step * error
        moves = (moves + velocity).clip(-log(_LEEWAY), log(_LEEWAY))
    result: Floats = multipliers * np.exp(moves)
    return result


def _scaled(multipliers: Floats, table: NDArray[np.float32], miss: float) -> Solution:
    """The multiple of these multipliers that meets every constraint and uses up the allowance."""
    merits = np.empty_like(table[-1])
    uncovered(table, multipliers, cutoff=0, merits=merits)
    order = np.argsort(merits)
    merit, costs = merits[order].astype(float), table[-1, order].astype(float)
    # Entry i of each array is for the set that leaves out the first i draws in this order.
    length = np.cumsum(costs[::-1])[::-1]
    average = np.append(0, np.cumsum(merit[:-1] * costs[:-1])) / multipliers.sum()
    # A set that misses too often on average fails some constraint, so the rest need no look.
    last = np.count_nonzero(average <= miss) - 1
    shares = table[:-1].take(order[:last], axis=1).astype(float)
    feasible = np.count_nonzero(np.cumsum(shares, axis=1).max(axis=0) <= miss)
    variance = (multipliers * np.square(shares).sum(axis=1)).sum() / multipliers.sum() * (1 - miss)
    # No set that covers on average over the multipliers is shorter than this one.
    least = length[last]
    chosen = min(feasible, np.count_nonzero(length > least * (1 + ALLOWANCE)))
    low, high = np.interp(miss + np.array([-1, 1]) * sqrt(variance), average, merit)
    return Solution(
        multipliers / merit[chosen],
        excess_length=float(length[chosen] / least - 1),
        relative_error=float((high - low) / (high + low)),
    )
