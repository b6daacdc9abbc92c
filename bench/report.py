"""From timed rounds to the table of ratios, the verdicts, and the saved run."""

import json
from collections.abc import Sequence
from math import sqrt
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
    reached: float | None = None

    @property
    def costs(self) -> list[float]:
        """The lower quartile, median and upper quartile of our time over the baseline's."""
        return quantiles([ours / theirs for ours, theirs in self.rounds], method="inclusive")

    @property
    def cost(self) -> float:
        return self.costs[1]

    @property
    def likely_costs(self) -> tuple[float, float]:
        """A range that holds the true median cost with a probability of about 95%.

        It is that of the sign test, so it assumes nothing of the noise but independent rounds.
        """
        costs = sorted(ours / theirs for ours, theirs in self.rounds)
        outside = max(0, int(len(costs) / 2 - sqrt(len(costs))))
        return costs[outside], costs[-1 - outside]

    @property
    def missed(self) -> bool:
        """Whether the cost passes what the job is held to by more than the noise."""
        if self.faster is None and self.within is None:
            return False
        if self.within is not None:
            return self.likely_costs[0] > (self.reached or self.within)
        return self.likely_costs[0] * (self.reached or self.faster or 0) > 1

    @property
    def goal(self) -> str:
        held = "" if self.reached is None else f" (not met; held to {self.reached:g}x)"
        if self.within is not None:
            return f"within {self.within:g}x{held}"
        return "" if self.faster is None else f"{self.faster:g}x faster{held}"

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
    before = {row.job: row for row in saved}
    missed = [f"MISSED: {row.job}: {row.cells()[4]}, not {row.goal}" for row in rows if row.missed]
    return missed + [
        f"REGRESSION: {row.job} costs {row.cost / then.cost:.2f}x what it did"
        for row in rows
        if (then := before.get(row.job))
        and row.likely_costs[0] > then.likely_costs[1] * (1 + allowed)
    ]


def save(rows: Sequence[Row], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([row._asdict() for row in rows]), encoding="utf-8")


def load(path: Path) -> list[Row]:
    return [Row(**entry) for entry in json.loads(path.read_text(encoding="utf-8"))]


def with_table(page: str, rows: Sequence[Row]) -> str:
    """The page with its table replaced."""
    before, found, rest = page.partition(TABLE_START)
    _, ended, after = rest.partition(TABLE_END)
    if not (found and ended):
        raise ValueError(f"the page has no table between {TABLE_START} and {TABLE_END}")
    return f"{before}{TABLE_START}\n{table(rows, goals=False)}\n{TABLE_END}{after}"
