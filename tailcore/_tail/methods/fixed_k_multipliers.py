"""The Lagrange multipliers of a set of least expected length, from weighed draws.

`densities` has a row for each constraint and a column for each draw: the draw's importance weight
under that constraint's distribution. `costs` has what covering each draw adds to the expected
length, or 0 if it is covered anyway. A draw is covered if its densities, summed over the
multipliers, exceed its cost.

Sums go through `einsum`, whose results, unlike those of BLAS, do not depend on a thread count.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from tailcore._base.types import Floats

ALLOWANCE = 0.01  # how much longer than the best possible the set may be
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
    shares = np.compress(at_stake, densities, axis=1) / (len(costs) * means[:, None])
    if shares.sum(axis=1).max() <= miss:
        return Solution(np.zeros(len(shares)), 0.0, 0.0)
    costs = costs[at_stake] / len(costs)
    gains = shares / costs
    multipliers = _scaled(np.ones(len(shares)), gains, shares, costs, miss).multipliers
    for round_number in range(_ROUNDS):
        # Longer steps make the iteration swing, and the draws' graininess calls for ever shorter.
        step = 0.6 * min(1, 2 ** (_ROUNDS - 5 - round_number))
        multipliers = _improved(multipliers, gains, shares, miss, step)
    solution = _scaled(multipliers, gains, shares, costs, miss)
    return solution._replace(multipliers=solution.multipliers / means)


def _improved(
    multipliers: Floats, gains: Floats, shares: Floats, miss: float, step: float
) -> Floats:
    """Raises the multipliers whose constraints fail and lowers the others, many times over."""
    merit = np.einsum("b,bn->n", multipliers, gains)
    lost = np.compress(merit < 1 / _LEEWAY, shares, axis=1).sum(axis=1)
    near = (merit >= 1 / _LEEWAY) & (merit < _LEEWAY)
    gains, shares = np.compress(near, gains, axis=1), np.compress(near, shares, axis=1)
    moves, velocity = np.zeros_like(multipliers), np.zeros_like(multipliers)
    for _ in range(_STEPS_IN_ROUND):
        out = np.einsum("b,bn->n", multipliers * np.exp(moves), gains) < 1
        missed = np.clip(lost + np.einsum("bn,n->b", shares, out.astype(float)), 1e-9, 1 - 1e-9)
        error = np.clip(np.log(missed / (1 - missed) * (1 - miss) / miss), -1, 1)
        velocity = _MOMENTUM * velocity + step * error
        moves = np.clip(moves + velocity, -log(_LEEWAY), log(_LEEWAY))
    result: Floats = multipliers * np.exp(moves)
    return result


def _scaled(
    multipliers: Floats, gains: Floats, shares: Floats, costs: Floats, miss: float
) -> Solution:
    """The multiple of these multipliers that meets every constraint and uses up the allowance."""
    merit = np.einsum("b,bn->n", multipliers, gains)
    order = np.argsort(merit)
    # Entry i of each array is for the set that leaves out the first i draws in this order.
    length = np.cumsum(costs[order[::-1]])[::-1]
    worst, average = np.zeros_like(length), np.zeros_like(length)
    variance = 0.0
    for row, multiplier in zip(shares, multipliers / multipliers.sum(), strict=True):
        ordered = row[order[:-1]]
        missed = np.cumsum(ordered)
        np.maximum(worst[1:], missed, out=worst[1:])
        average[1:] += multiplier * missed
        variance += multiplier * np.square(ordered[missed <= miss]).sum() * (1 - miss)
    # No set that covers on average over the multipliers is shorter than this one.
    least = length[np.count_nonzero(average <= miss) - 1]
    feasible = np.count_nonzero(worst <= miss) - 1
    chosen = min(feasible, np.count_nonzero(length > least * (1 + ALLOWANCE)))
    low, high = np.interp(miss + np.array([-1, 1]) * sqrt(variance), average, merit[order])
    return Solution(
        multipliers / merit[order[chosen]],
        float(length[chosen] / least - 1),
        float((high - low) / (high + low)),
    )
