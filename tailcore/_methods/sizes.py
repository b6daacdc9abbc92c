"""Default sizes of the methods, as functions of n.

Between a table's entries a size is interpolated in logs, and beyond the last it stays put. Those of
the tail models pass through the 1988 paper's at n = 50 and 500; studies/sizes.py checks the rest.
"""

from collections.abc import Mapping
from itertools import pairwise
from math import ceil, log

from tailcore._base.question import Estimand

Table = Mapping[int, int]

EXPONENTIAL: Table = {3: 3}
# Heavy tails are covered best near m = 40, at any n from 150 up.
QUADRATIC: Table = {3: 3, 10: 9, 50: 30, 500: 45}
MOMENT: Table = {3: 2, 10: 5, 50: 12, 1000: 30, 10**4: 80, 10**6: 300, 10**12: 1000}
HYBRID: Table = {5: 5, 10: 8, 20: 13, 50: 22, 250: 50, 500: 72, 5000: 150, 10**6: 300}

# (curved, pooled): the tables for the power (m1) and for the tail that follows it (m2).
POWER: Mapping[tuple[bool, bool], tuple[Table, Table]] = {
    (False, False): (
        {3: 3, 10: 8, 50: 25, 500: 150, 5000: 400, 10**6: 800},
        {3: 3, 10: 4, 50: 7, 500: 6, 5000: 16, 10**6: 60},
    ),
    (True, False): (
        {3: 3, 10: 8, 50: 30, 500: 450, 5000: 1000},
        {3: 3, 10: 7, 50: 20, 500: 100, 5000: 240, 10**6: 400},
    ),
    (False, True): (
        {3: 3, 10: 5, 20: 8, 50: 19, 500: 40, 5000: 80, 10**6: 160},
        {3: 3, 10: 5, 20: 8, 50: 19, 500: 30, 5000: 50, 10**6: 100},
    ),
    (True, True): (
        {3: 3, 10: 6, 20: 11, 50: 35, 500: 300, 5000: 600},
        {3: 3, 10: 6, 20: 11, 50: 20, 500: 135, 5000: 250, 10**6: 450},
    ),
}


def size_for(table: Table, n: int, estimand: Estimand | None = None) -> int:
    """The table's size at n, raised if need be to twice the count expected beyond the target."""
    size = float(table[min(table)] if n < min(table) else table[max(table)])
    for (low, at_low), (high, at_high) in pairwise(table.items()):
        if low <= n < high:
            size = at_low * (at_high / at_low) ** (log(n / low) / log(high / low))
            break
    return min(n, max(round(size), 0 if estimand is None else ceil(2 * n * estimand.p - 1e-9)))
