"""Says whether the rows that were left out look like the tail."""

from __future__ import annotations

import math
import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ._messages import quoted
from ._spelling import number_in, tidy

#: Cells that stand for a value too large to measure.
BEYOND_MEASURE = re.compile(
    r"(?i)[>\u2265]|\+?(?:inf(?:inity)?|\u221e)$|\d[\d.,]*\+$|#{3,}$|\*{3,}$|.{0,40}?"
    r"(?:time[d _-]*out|deadline|overflow|over[ -]?range|too (?:high|large|slow))"
)
_FIRST_NUMBER = re.compile(
    r"([(-]?)\W{0,2}?(\d(?:[\d.,' ]{0,30}\d)?(?:[eE][+-]?\d{1,3})?) ?([kKMB](?![a-zA-Z]))?"
)
_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9}
#: A value is in the tail if at most this share of those that were used lie further out.
_TAIL_SHARE = 0.02
_MOST_SAMPLED, _MOST_KEPT = 10_000, 2_000


def likely_value(cell: str, decimal: str = ".") -> float:
    """Make what can be made of a cell that is not a number, only to judge how large it is."""
    text = tidy(cell[:100])
    if BEYOND_MEASURE.match(text):
        return math.inf
    if re.match(r"[<\u2264]\W{0,3}\d|-(?i:inf)", text):
        return -math.inf
    if not (match := _FIRST_NUMBER.match(text.lstrip("~*eE "))):
        return math.nan
    value = number_in(match[2], decimal) * _MULTIPLES.get(match[3], 1.0)
    return -value if match[1] else value


class LeftOut:
    """Compares the values that were left out with a sample of those that were used."""

    def __init__(self) -> None:
        self._used: list[NDArray[np.float64]] = []
        self._size, self._step = 0, 1
        #: For each kind of row: values, each with its line and text. NaN is a size not known.
        self._rows: defaultdict[str, list[tuple[float, int, str]]] = defaultdict(list)

    def add(self, kind: str, value: float, line: int, text: str) -> None:
        """Take in a value that was left out. Of very many, the extremes are kept."""
        rows = self._rows[kind]
        rows.append((value, int(line), text[:100]))
        if len(rows) > _MOST_KEPT:
            unknown = [row for row in rows if math.isnan(row[0])]
            known = sorted(row for row in rows if not math.isnan(row[0]))
            rows[:] = unknown[:1] + known[:1] + known[1:][-1:]

    def update(self, values: NDArray[np.float64]) -> None:
        """Take in values that were used. The sample is thinned as it grows."""
        self._step = max(self._step, len(values) // (_MOST_SAMPLED // 5))
        self._used.append(values[:: self._step].copy())
        self._size += len(self._used[-1])
        if self._size > _MOST_SAMPLED:
            self._used = [np.concatenate(self._used)[::2]]
            self._size, self._step = len(self._used[0]), 2 * self._step

    def findings(self) -> dict[str, str | None]:
        """For each kind of row, say how it looks like the tail, or None if it does not."""
        used = np.concatenate([np.empty(0), *self._used]) if self._rows else np.empty(0)
        if not (used := used[np.isfinite(used)]).size:
            return {}
        low = np.quantile(used, _TAIL_SHARE, method="lower")
        high = np.quantile(used, 1 - _TAIL_SHARE, method="higher")
        found: dict[str, str | None] = {}
        for kind, rows in self._rows.items():
            suspects = {
                "would be among the largest values": max(
                    (r for r in rows if r[0] > high), default=None
                ),
                "would be among the smallest values": min(
                    (r for r in rows if r[0] < low), default=None
                ),
                "may be of any size": next((r for r in rows if math.isnan(r[0])), None),
            }
            clauses = [f"{quoted(r[2])} on line {r[1]} {how}" for how, r in suspects.items() if r]
            found[kind] = ", and ".join(clauses) or None
        return found
