"""What the kernel is handed: each target as weights on its knots, and the rules that fit its tails.

Stored state relies on these numbers, so a change to any of them needs a new version of its format.
"""

from functools import lru_cache
from math import ceil

import numpy as np

from tailcore._base.prior import Prior
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.types import Floats
from tailcore._core.runtime import Rule
from tailcore._core.streams import BLOCKS, BULK_P, TAIL_P
from tailcore._methods.adaptive import Adaptive

DEFAULT_WINDOW = 8000  # the most that 8 kB hold
SHORTEST_WINDOW, LONGEST_WINDOW = 200, 1_000_000

_WARM_UP = 100  # values, at least, before the first level
_KEPT_SHARE = 0.023  # of the window: a little more than the tail's first knot reads
_FEWEST_KEPT = 96
# A shortfall averages the levels out to this share of its p. Further out they rest on the heaviest
# shapes that the data still allow, whose mean is infinite. So one level stands for the rest: the
# mean beyond a level is the level for (1 - xi)^(1 / xi) of its p, which varies little with xi.
_SHORTFALL_REACH, _BEYOND_REACH = 1 / 10, 0.3

_KNOTS = np.array(BULK_P + TAIL_P[1:])
_FIRST_RUNG = TAIL_P[1]


def _ladder(p: Floats) -> Floats:
    """The scale on which levels are straight between knots: -p to the first rung, then -log p."""
    return np.where(p > _FIRST_RUNG, _FIRST_RUNG - p, np.log(_FIRST_RUNG / p))


def knot_weights(estimand: Estimand) -> Floats:
    """The weights of the knots whose mean is this target."""
    kind, p = estimand
    if kind is Functional.EXPECTED_MAX:
        raise ValueError(
            "a monitor forecasts only the next value, so it has no ExpectedMax: pass a "
            "probability, a ReturnLevel or a Shortfall"
        )
    smallest = TAIL_P[-1] if kind is Functional.QUANTILE else TAIL_P[-2]
    if not smallest <= p <= BULK_P[0]:
        raise ValueError(
            f"p={p:g} is out of a monitor's reach: pass one from {smallest:g} to 0.5, or use "
            "tailcore.predict on a long sample"
        )
    at, mass = np.array([p]), np.ones(1)
    if kind is Functional.SHORTFALL:
        edges = p * np.geomspace(1, _SHORTFALL_REACH, 400)
        at = np.append(np.sqrt(edges[:-1] * edges[1:]), _BEYOND_REACH * edges[-1])
        mass = -np.diff(edges, append=0.0) / p
    places, knots = _ladder(at), _ladder(_KNOTS)
    return np.array([mass @ np.interp(places, knots, unit) for unit in np.eye(len(knots))])


def block_length(window: int) -> int:
    return ceil(window / BLOCKS)


def residuals_kept(window: int) -> int:
    return 8 * ceil(max(_FEWEST_KEPT, round(_KEPT_SHARE * window)) / 8)


@lru_cache(maxsize=16)
def tail_rules(window: int, prior: Prior | None) -> dict[int, Rule]:
    """The rule for each number of values at which a tail is fitted.

    They are those of the method "adaptive", whose numbers stay the same in every release.
    """
    block, kept = block_length(window), residuals_kept(window)
    halved = [block >> halvings for halvings in range(block.bit_length(), 0, -1)]
    sizes = [n for n in (*halved, *range(block, BLOCKS * block + 1, block)) if n >= _WARM_UP]
    questions = [Question(Estimand(Functional.QUANTILE, p), Side.PREDICT) for p in TAIL_P]
    rules = {}
    for n in sizes:
        # The last of the residuals kept may have lost their like to the limit on memory.
        k = min(round(10 * n**0.3), 3 * kept // 4)
        rules[n] = Adaptive(k, prior=prior)._rule(n, questions, ())
    return rules
