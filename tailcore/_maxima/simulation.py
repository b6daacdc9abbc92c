"""Bounds for the L-moment fit, by simulation of a generalised pivot (Weerahandi 1993).

A trial is one sample of uniform numbers, which gives a GEV sample for every shape. Its L-skewness
rises with the shape, so exactly one GEV would have turned that trial into the observed l1, l2 and
t3. A bound is a quantile of those GEVs' targets. It is l1 + l2 K(t3), so K is tabled against t3.

Only a few sample sizes are simulated. Between them, and past the last, an offset goes as
1 / sqrt(n), so that a batch of many lengths needs few simulations. Quantiles are likewise
interpolated between fixed probabilities, because the search for an exceedance asks for thousands.
"""

from bisect import bisect_right
from functools import partial
from itertools import product
from math import asinh, exp, expm1, floor, log, log1p, log2, sinh, sqrt
from typing import NamedTuple

import numpy as np

from tailcore._base import cache
from tailcore._base.question import Estimand, Functional, Question
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats
from tailcore._core.maxima import standard_fit, standard_targets

KNOTS = np.linspace(-0.7, 0.9, 33)
GUMBEL_SKEWNESS = log2(9 / 8)
TRIALS = 8000

_SIZES = (5, 6, 8, 11, 16, 32, 64, 128, 256, 1024)
_RUNG = 0.05  # between those probabilities, in asinh(c / 4), where c is the Gumbel's quantile
# Closest together near 0, which is itself left out, since the draws are divided by the shape.
_SHAPES = 0.45 * np.sinh(np.linspace(-3.2, 3.2, 40))


class _Trials(NamedTuple):
    """The L-moments of standard samples, with a row for each shape and a column for each trial."""

    mean_in_spreads: Floats
    log_spread: Floats
    skewness: Floats


def _weights(n: int) -> Floats:
    """Ascending values times these are l1, l2 and l3."""
    rank = np.arange(n) - (n - 1) / 2
    third = (6 * rank**2 - (n * n - 1) / 2) / ((n - 1) * (n - 2))
    return np.array([np.ones(n), 2 * rank / (n - 1), third]) / n


def _simulate(n: int, gumbel: bool, threads: Threads) -> _Trials:
    shapes, weights = [0.0] if gumbel else _SHAPES, _weights(n)
    moments = np.empty((3, len(shapes), TRIALS))

    def simulate(start: int, stop: int) -> None:
        # NumPy promises a stable stream only for its bit generators.
        bits = np.random.PCG64([n, start]).random_raw((stop - start, n)) >> np.uint64(12)
        draws = -np.log(-np.log((np.sort(bits, axis=1) + 0.5) * 2.0**-52))
        for row, xi in enumerate(shapes):
            values = np.expm1(xi * draws) / xi if xi else draws
            moments[:, row, start:stop] = np.einsum("kn,tn->kt", weights, values)

    threads.run(TRIALS, block_size(200 * n), simulate)
    mean, spread, third = moments
    return _Trials(mean / spread, np.log(spread), third / spread)


def _matching_shapes(skewness: Floats) -> Floats:
    """For each knot and column, the shape at which the column has the knot's L-skewness."""
    columns = np.arange(skewness.shape[1])
    above = np.array([np.count_nonzero(skewness < knot, axis=0) for knot in KNOTS])
    above = np.clip(above, 1, len(_SHAPES) - 1)
    low, high = skewness[above - 1, columns], skewness[above, columns]
    part = np.clip((KNOTS[:, None] - low) / np.maximum(high - low, 1e-300), 0, 1)
    shapes: Floats = _SHAPES[above - 1] + part * (_SHAPES[above] - _SHAPES[above - 1])
    return shapes


def _pivots(n: int, gumbel: bool, share: float, threads: Threads) -> tuple[Floats, ...]:
    """For each knot and trial: the matching shape, and the trial's l1 / l2 and l2 at that shape."""
    trials = cache.simulations.get(("gev", n, gumbel), lambda: _simulate(n, gumbel, threads))
    if gumbel:
        return np.zeros((1, TRIALS)), trials.mean_in_spreads, np.exp(trials.log_spread)
    shapes = _matching_shapes(trials.skewness)
    if share < 1:
        # An average of many samples' L-skewness has the same bias as one sample's, and less spread.
        centre = _matching_shapes(trials.skewness.mean(axis=1, keepdims=True))
        shapes = centre + (shapes - centre) * sqrt(share)
    position = np.interp(shapes, _SHAPES, np.arange(len(_SHAPES)))
    left, columns = np.minimum(position.astype(np.intp), len(_SHAPES) - 2), np.arange(TRIALS)
    mean, log_spread = (
        table[left, columns] + (position - left) * np.diff(table, axis=0)[left, columns]
        for table in (trials.mean_in_spreads, trials.log_spread)
    )
    return shapes, mean, np.exp(log_spread)


def _offsets_at(n: int, gumbel: bool, share: float, question: Question, threads: Threads) -> Floats:
    shapes, mean, spread = cache.simulations.get(
        ("gev pivots", n, gumbel, share), lambda: _pivots(n, gumbel, share, threads)
    )
    functional, p = question.estimand
    loc, scale, xi = np.array([standard_fit(knot, gumbel) for knot in KNOTS]).T.copy()
    with np.errstate(over="ignore"):
        targets = standard_targets(functional, p, shapes.ravel()).reshape(shapes.shape) / spread
    # Between order statistics, so that a bound moves smoothly with its level.
    rank = min(max(question.below * (TRIALS + 1) - 1, 0.0), TRIALS - 1.0)
    left = min(int(rank), TRIALS - 2)
    low, high = np.arcsinh(np.sort(targets - mean, axis=1)[:, left : left + 2]).T
    bounds = low if rank == left else (left + 1 - rank) * low + (rank - left) * high
    found: Floats = bounds - np.arcsinh(loc + scale * standard_targets(functional, p, xi))
    return found


def _nearby(question: Question) -> list[tuple[float, Question]]:
    """The questions whose offsets give this one's, with their weights."""
    if question.estimand.functional is not Functional.QUANTILE:
        return [(1.0, question)]
    position = asinh(-log(-log1p(-question.estimand.p)) / 4) / _RUNG
    near = []
    for rung in (floor(position), floor(position) + 1):
        p = min(-expm1(-exp(-4 * sinh(rung * _RUNG))), 1 - 2.0**-53)
        estimand = Estimand(Functional.QUANTILE, p)
        near.append((1 - abs(position - rung), question._replace(estimand=estimand)))
    return near


def _nearby_sizes(n: int) -> list[tuple[float, int]]:
    index = bisect_right(_SIZES, n) - 1
    if n == _SIZES[index] or index == len(_SIZES) - 1:
        return [(1.0, _SIZES[index])]
    smaller, larger = _SIZES[index : index + 2]
    part = (smaller**-0.5 - n**-0.5) / (smaller**-0.5 - larger**-0.5)
    return [(1 - part, smaller), (part, larger)]


def offsets(n: int, gumbel: bool, share: float, question: Question, threads: Threads) -> Floats:
    """asinh(K) for the bound less that for the estimate, at each knot.

    `share` is this sample's part of all the values that gave the L-skewness.
    """
    total = np.zeros(len(KNOTS))
    for (weight, size), (part, near) in product(_nearby_sizes(n), _nearby(question)):
        if part > 0:
            key = (size, gumbel, share, near)
            found = cache.calibrations.get(("gev", *key), partial(_offsets_at, *key, threads))
            total += weight * part * sqrt(size / n) * found
    return total
