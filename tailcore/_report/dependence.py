"""The dependence that the default allows for, in numbers and in words."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.statuses import DOUBTS, Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._core.runtime import in_few_bursts
from tailcore._core.screens import ORDER_FIELDS, depth_wanted
from tailcore._core.select import OUTLINE
from tailcore._data.extremes import select_from_vector
from tailcore._data.outlines import order_of, outlines_of


class Dependence(NamedTuple):
    """One row of `Extremes.order`. csrc/screens/screens.pxd gives each field's meaning."""

    trend: float
    weight: float
    score: float
    largest: float
    threshold: float
    above: float
    bursts: float
    episodes: float
    wander: float
    spread: float
    anchor: float

    def doubt(self, sign: float) -> Explanation:
        """The words for "few episodes"."""
        end, advice = "largest" if sign > 0 else "smallest", DOUBTS["few episodes"].advice
        if not in_few_bursts(np.array(self)):
            return Explanation(
                "the level of the series wanders from one spell to the next, and it has seen too "
                f"few such episodes to show where the {end} values of a longer record would lie",
                advice,
            )
        bursts = "1 burst" if self.bursts == 1 else f"{self.bursts:.0f} bursts"
        return Explanation(
            f"the {self.above:.0f} {end} values come from {bursts}, too few episodes to show how "
            "far the next one can go",
            "collect a longer record, or several separate runs, with ten or more such bursts",
        )


def effective_sizes(n: Integers, order: Floats) -> Integers:
    """How many independent values would tell about as much of the tail as each series does.

    Each cluster of extremes counts once, and a wandering level shrinks the count as the same
    correlation would for a mean.
    """
    weight, above, episodes, wander = (
        order[:, ORDER_FIELDS.index(name)] for name in ("weight", "above", "episodes", "wander")
    )
    cluster = np.maximum(above / np.maximum(episodes, 1), 1)
    share = (1 - wander) / (1 + wander) / cluster
    sizes = np.minimum(n, np.maximum(n * (1 + weight * (share - 1)), episodes))
    return np.asarray(np.rint(sizes), dtype=np.int64)


def dependence_of(
    values: NDArray[Any], n: int, signs: tuple[float, float], order: NDArray[Any] | None
) -> Dependence:
    """Of a whole series, or of extreme values that come with an outline or a summary as `order`.

    `signs` has the one that makes an upper tail of `values`, and that of the tail asked about.
    """
    if order is None or order.dtype == OUTLINE:
        top = select_from_vector(values, signs[0], depth_wanted(n))[0]
        outline = outlines_of(values, None, Threads()) if order is None else order
        order = order_of(outline, signs[1], top[None], np.array([len(top)]))[0]
    return Dependence(*order.tolist())
