"""Fixed sample sizes, the nodes, between which simulated constants are interpolated.

Rows of many lengths then share a few simulations. The nodes around a sample depend on its own sizes
alone, so its answer is the same in any batch. tests/methods/test_nodes.py measures the error.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from math import exp, floor, log, log10, sqrt
from typing import NamedTuple

Sizes = tuple[int, ...]
# A rule for a method's sizes at any n. It need not refuse an n that is too small for them.
SizesAt = Callable[[int], Sizes]

_ANCHOR = 500  # a node, as are 50 and 5,000, since the tables of default sizes bend there
# Rounding can put a sample just outside the box of its nodes. Up to _SLIGHT, in logs, it counts as
# on the edge, and up to _OVERHANG of the box's side its constants are extrapolated.
_SLIGHT, _OVERHANG = 0.005, 0.3


class Node(NamedTuple):
    """A simulated sample. Its `n` need not be a whole number."""

    n: float
    sizes: Sizes

    @property
    def odds(self) -> float:
        """The log of unused to used values. Constants are nearly linear in it, at any n."""
        return log((self.n + 1) / max(self.sizes) - 1)

    @property
    def place(self) -> tuple[float, ...]:
        return (self.odds, *map(log, self.sizes))


def weighted_nodes(
    sample: Node,
    rules: Iterable[SizesAt],
    *,
    per_decade: int,
    longest_step: float,
    fewest: bool = False,
) -> list[tuple[Node, float]]:
    """The nodes whose weighted mean is this sample, or the sample itself if there are none.

    The nodes follow the first of `rules` that gives the sample's sizes, and otherwise keep those
    sizes. No coordinate of their `place` differs by more than `longest_step`. With `fewest`,
    neighbouring samples need fewer distinct nodes, and small negative weights are common.
    """
    n = int(sample.n)
    sizes_at = next((rule for rule in rules if rule(n) == sample.sizes), lambda _: sample.sizes)
    number = floor(per_decade * log10(n / _ANCHOR))
    below, above = (round(_ANCHOR * 10 ** (each / per_decade)) for each in (number, number + 1))
    while below < n < above:
        low, high = Node(below, sizes_at(below)), Node(above, sizes_at(above))
        if all(end.n > max(end.sizes) for end in (low, high)):
            steps = [abs(b - a) for a, b in zip(low.place, high.place, strict=True)]
            if max(steps) <= longest_step:
                return _corners(sample, low, high, fewest=fewest)
        middle = round(sqrt(below * above))
        below, above = (middle, above) if middle <= n else (below, middle)
    return [(sample, 1.0)]


def _corners(sample: Node, low: Node, high: Node, *, fewest: bool) -> list[tuple[Node, float]]:
    """Linear interpolation in the box from `low` to `high`, on Kuhn's triangulation of it.

    Rounded sizes put a sample a little off the box's diagonal, so the two ends are not enough. The
    nodes are the corners on a path from `low` to `high` that changes one coordinate at a time,
    starting with that in which the sample is nearest `high`. With `fewest` every sample takes the
    same path instead.
    """
    shares = []
    for at, start, end in zip(sample.place, low.place, high.place, strict=True):
        share = (at - start) / (end - start) if end != start else 0.0
        if min(start, end) - _SLIGHT <= at <= max(start, end) + _SLIGHT:
            share = min(max(share, 0.0), 1.0)
        elif end == start or not -_OVERHANG <= share <= 1 + _OVERHANG:
            return [(sample, 1.0)]
        shares.append(share)
    weights: dict[Node, float] = {}
    path = sorted(range(len(shares)), key=lambda axis: 0 if fewest else -shares[axis])
    for moved, (upper, lower) in enumerate(pairwise([1.0, *(shares[axis] for axis in path), 0.0])):
        if abs(upper - lower) < 1e-12:
            continue
        ends = [high if axis in path[:moved] else low for axis in range(len(shares))]
        sizes = tuple(end.sizes[index] for index, end in enumerate(ends[1:]))
        same_depth = max(sizes) == max(ends[0].sizes)
        node = Node(ends[0].n if same_depth else max(sizes) * (1 + exp(ends[0].odds)) - 1, sizes)
        if node.n <= max(sizes):
            return [(sample, 1.0)]
        weights[node] = weights.get(node, 0.0) + upper - lower
    return [(node, weight) for node, weight in weights.items() if abs(weight) > 1e-12]
