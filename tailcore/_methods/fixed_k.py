"""Müller and Wang's likelihood-ratio interval, and the simulation of its critical value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import log, sqrt
from typing import ClassVar

import numpy as np

from tailcore._base import cache
from tailcore._base.question import Constants, Functional, Question, Side
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats
from tailcore._core.papers import STREAM, RatioSimulation
from tailcore._methods.likelihood import SimulatedMethod, nodes_around, nodes_beyond

# A node's critical roots are tabled at these log-odds of the level, so all levels share its draws.
_LOG_ODDS = np.linspace(-13.0, 13.0, 261)
# The next four were set by judgement. `python -m tests.fixed_k_coverage` measures the coverage that
# they give.
_NODE_STEP = 0.25  # between the reaches that are simulated, on the scale of `nodes_around`
_FEW_VALUES = 20  # with fewer, a lower bound could fall as the target gets rarer
_PILOT_SHAPES = 9  # among which a short simulation, the pilot, looks for the least favourable
_PILOT_SHARE = 8  # the pilot has one in this many of the trials
_PILOT_MISSES = 50  # with fewer beyond a quantile, the pilot's comparison of shapes is mostly noise
_FEWEST_MISSES = 10  # with fewer trials beyond a quantile, that quantile is mostly noise
_USUAL_LEVEL = int(np.searchsorted(_LOG_ODDS, log(0.95 / 0.05)))


@dataclass(frozen=True)
class FixedK(SimulatedMethod):
    """The fixed-k likelihood-ratio method, ``"fixed-k"``.

    Assumes only that the `k` most extreme values follow extreme value theory, with a shape in
    `xi_range`. The critical value is simulated at the least favourable shape, so bounds hold for
    small `k` and for power-law tails; near the exponential they are wide. Data may have any sign
    and location. The estimate is the maximum-likelihood one, with the shape held to `xi_range`.

    Bounds need ``h = n * p`` between ``exp(-7)`` and `k`. Only `h` matters, not `n` itself.

    Parameters
    ----------
    k : int, optional
        How many of the most extreme values to use, from 5 to 2,000. The default grows from 10 to
        100 with `n`, and further if the target needs it.
    xi_range : (float, float)
        The shapes to allow for, above -1 and up to 2; below 1 for a shortfall or expected maximum.
    trials : int
        Simulated samples behind the critical value, from 100 to 2,000,000.
    seed : int
        The seed of the simulation.

    References
    ----------
    Müller and Wang (2017), Fixed-k asymptotic inference about tail properties, section 2.1.

    Examples
    --------
    The loss, in billions of dollars, from the hurricane that comes once in 16 years, given the ten
    largest losses of 16 years:

    >>> import tailcore as tc
    >>> losses = [105.8, 27.8, 20.6, 19.8, 15.8, 11.8, 11.0, 10.0, 9.2, 8.1]
    >>> low, high = tc.interval(losses, tc.ReturnLevel(16, rate=10 / 16), method=tc.FixedK(10))
    >>> round(low), round(high, -1)
    (16, 120.0)
    """

    _max_k: ClassVar[int] = 2000
    _max_trials: ClassVar[int] = 2_000_000

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        level, side, reach = question.level, question.side, self._reach(n, question.estimand)
        self._require_trials(level, _FEWEST_MISSES)
        calibrator = _Calibrator(self, question.estimand.functional, threads)
        nodes = nodes_around(reach, _NODE_STEP)
        table, variance = np.sum([w * calibrator.table(node, side) for node, w in nodes], axis=0)
        log_odds = log(level / (1 - level))
        below, root, above = np.interp([log_odds - 0.5, log_odds, log_odds + 0.5], _LOG_ODDS, table)
        spread = sqrt(np.interp(log_odds, _LOG_ODDS, variance) / (level * (1 - level)))
        error = abs(root) * (above - below) * spread
        values = [root * abs(root) / 2]
        # A lower bound's critical value grows as the target gets rarer. With few values the bound
        # could then fall as p falls, so it is held below the bounds of all rarer targets.
        if side is Side.LOWER and self._size < _FEW_VALUES:
            for node in nodes_beyond(reach, self._size, _NODE_STEP):
                rarer = np.interp(log_odds, _LOG_ODDS, calibrator.table(node, side)[0])
                values += [node, rarer * abs(rarer) / 2] * int(rarer > root)
        return Constants(tuple(map(float, values)), float(error))


def _quantiles(roots: Floats, side: Side, log_odds: Floats) -> Floats:
    """For each level, the root that this share of the trials needs to be covered."""
    ordered = abs(roots) if side is Side.BOTH else roots.copy() if side is Side.UPPER else -roots
    ordered.sort()
    place = np.clip((len(ordered) + 1) / (1 + np.exp(-log_odds)) - 1, 0, len(ordered) - 1)
    below = np.minimum(place.astype(np.int64), len(ordered) - 2)
    result: Floats = ordered[below] + (place - below) * (ordered[below + 1] - ordered[below])
    return result


class _Calibrator:
    """Finds the largest critical root over xi.

    A pilot compares a grid of shapes on common random numbers. The full simulation runs at the
    shape that is worst at the usual level; at any level where the pilot finds another shape worse,
    the pilot's difference is added.
    """

    def __init__(self, method: FixedK, kind: Functional, threads: Threads) -> None:
        self._method, self._kind, self._threads = method, kind, threads
        self._shapes = tuple(sorted(set(np.linspace(*method.xi_range, _PILOT_SHAPES).tolist())))
        self._pilot_trials = min(method.trials, max(method.trials // _PILOT_SHARE, 4096))

    def table(self, node: float, side: Side) -> Floats:
        """Two rows: the critical root at each of _LOG_ODDS, and 1 / the trials it rests on."""
        key = ("fixed-k table", self._method, self._kind, node, side)
        return cache.calibrations.get(key, partial(self._tabulate, node, side))

    def _tabulate(self, node: float, side: Side) -> Floats:
        widest = log(max(self._pilot_trials / _PILOT_MISSES, 20))
        trusted = np.clip(_LOG_ODDS, -widest, widest)
        pilot_roots = self._roots(node, self._shapes, self._pilot_trials)
        pilot = np.array([_quantiles(roots, side, trusted) for roots in pilot_roots])
        worst = int(pilot[:, _USUAL_LEVEL].argmax())
        (roots,) = self._roots(node, (self._shapes[worst],), self._method.trials)
        added = pilot.max(axis=0) - pilot[worst]
        table = np.maximum.accumulate(_quantiles(roots, side, _LOG_ODDS) + added)
        return np.array([table, 1 / np.where(added > 0, self._pilot_trials, self._method.trials)])

    def _roots(self, node: float, shapes: tuple[float, ...], trials: int) -> Floats:
        """A row of signed roots for each shape."""
        method, estimand = self._method, (self._kind, node)
        simulations = [
            RatioSimulation(method._size, method.xi_range, xi, method.seed) for xi in shapes
        ]
        block = STREAM * block_size(STREAM * (200 + 12 * method._size))
        spans = [(start, min(start + block, trials)) for start in range(0, trials, block)]

        def run(task: Callable[[int, int, int], object]) -> None:
            # A task is one long compiled call, since many short ones make threads wait for the GIL.
            tasks = [(row, *span) for span in spans for row in range(len(shapes))]
            self._threads.run(len(tasks), 1, lambda index, _: task(*tasks[index]))

        def fit() -> Floats:
            fits = np.empty((len(shapes), 3, trials))
            run(lambda row, start, stop: simulations[row].fit(fits[row], start, stop))
            return fits

        def test() -> Floats:
            # The free fits do not depend on the target, so every node and kind shares them.
            fits = cache.simulations.get(("fixed-k fits", method, shapes, trials), fit)
            roots = np.empty((len(shapes), trials))
            run(lambda row, *span: simulations[row].roots(estimand, fits[row], roots[row], *span))
            return roots

        return cache.simulations.get(("fixed-k roots", method, estimand, shapes, trials), test)
