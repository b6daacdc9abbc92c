"""From timed rounds to the table of ratios, the verdicts, and the saved run."""

import json
from collections.abc import Sequence
from pathlib import Path
from statistics import median, quantiles
from typing import NamedTuple

TABLE_START, TABLE_END = "<!-- bench -->", "<!-- end of bench -->"


class Row(NamedTuple):
    """One job's result. Each round holds our seconds and the baseline's."""

    job: str
    against: str
    rounds: Sequence[Sequence[float]]
    faster: float | None = None
    within: float | None = None

    @property
    def costs(self) -> list[float]:
        """The lower quartile, median and upper quartile of our time over the baseline's."""
        return quantiles([ours / theirs for ours, theirs in self.rounds], method="inclusive")

    @property
    def cost(self) -> float:
        return self.costs[1]

    @property
    def missed(self) -> bool:
        too_slow = self.within is not None and self.cost > self.within
        return too_slow or (self.faster is not None and self.cost * self.faster > 1)

    @property
    def goal(self) -> str:
        if self.within is not None:
            return f"within {self.within:g}x"
        return "" if self.faster is None else f"{self.faster:g}x faster"

    def cells(self) -> list[str]:
        low, middle, high = self.costs
        words = "x its time"
        if self.within is None and (self.faster is not None or middle < 1):
            low, middle, high, words = 1 / high, 1 / middle, 1 / low, "x faster"
        ours, theirs = (duration(median(side)) for side in zip(*self.rounds, strict=True))
        spread = f"{three_figures(low)} to {three_figures(high)}"
        return [self.job, ours, self.against, theirs, three_figures(middle) + words, spread]


def three_figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds: float) -> str:
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    unit, name = next((pair for pair in units if seconds >= pair[0]), (1e-9, "ns"))
    return f"{three_figures(seconds / unit)} {name}"


def table(rows: Sequence[Row], *, goals: bool) -> str:
    """Markdown. With `goals` it is for the terminal, and its columns are aligned."""
    heads = ["job", "time", "against", "its time", "ratio", "quartiles"] + ["goal"] * goals
    lines = [heads, ["---"] * len(heads)]
    lines += [row.cells() + [row.goal + " MISSED" * row.missed] * goals for row in rows]
    widths = [max(map(len, column)) * goals for column in zip(*lines, strict=True)]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def complaints(rows: Sequence[Row], saved: Sequence[Row], allowed: float) -> list[str]:
    """The missed goals, and the ratios that are worse than a saved run's.

    Ratios are compared, not times, so a saved run from a faster or slower day still serves.
    """
    before = {row.job: row.cost for row in saved}
    missed = [f"MISSED: {row.job}: {row.cells()[4]}, not {row.goal}" for row in rows if row.missed]
    return missed + [
        f"REGRESSION: {row.job} costs {row.cost / before[row.job]:.2f}x what it did"
        for row in rows
        if row.job in before and row.cost > before[row.job] * (1 + allowed)
    ]


def save(rows: Sequence[Row], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([row._asdict() for row in rows]), encoding="utf-8")


def load(path: Path) -> list[Row]:
    return [Row(**entry) for entry in json.loads(path.read_text(encoding="utf-8"))]


def with_table(page: str, rows: Sequence[Row]) -> str:
    """The page with its table replaced, and its slowest case named under it."""
    before, found, rest = page.partition(TABLE_START)
    _, ended, after = rest.partition(TABLE_END)
    if not (found and ended):
        raise ValueError(f"the page has no table between {TABLE_START} and {TABLE_END}")
    slowest = max(rows, key=lambda row: row.cost).cells()
    note = f"The slowest against its baseline: {slowest[0]}, {slowest[4]}."
    return f"{before}{TABLE_START}\n{table(rows, goals=False)}\n\n{note}\n{TABLE_END}{after}"
