"""Coverage and width of the default method on censored data and histograms.

    python studies/censored.py [--trials N] [--populations FOLDER] [--cells] [PART ...]

Prints the tables of docs/censored.md. The real populations are the .npy files of FOLDER, with
their index.csv; without it, only the textbook distributions are studied.
"""

import argparse
import csv
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import tailcore as tc

TEXTBOOK = {
    "normal": stats.norm(100, 15),
    "exponential": stats.expon(scale=10),
    "gamma(5)": stats.gamma(5),
    "Gumbel": stats.gumbel_r(20, 3),
    "Weibull(0.5)": stats.weibull_min(0.5),
    "Weibull(3)": stats.weibull_min(3),
    "lognormal(0.3)": stats.lognorm(0.3),
    "lognormal(0.8)": stats.lognorm(0.8),
    "lognormal(1.5)": stats.lognorm(1.5),
    "t(4)": stats.t(4, loc=5),
    "log-logistic(3)": stats.fisk(3),
    "Pareto(2)": stats.pareto(2),
    "Pareto(1.2)": stats.pareto(1.2),
}


class Population:
    """Recorded values, with the methods of a SciPy distribution that the study uses."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.sort(values.astype(float))

    def rvs(self, size: tuple[int, int], random_state: np.random.Generator) -> np.ndarray:
        return random_state.choice(self.values, size)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(self.values, x, side="right") / len(self.values)

    def isf(self, p: Any) -> Any:
        return np.quantile(self.values, 1 - np.asarray(p), method="inverted_cdf")


class Cell(NamedTuple):
    """`below` and `above` are the shares of the trials in which that end of the interval held."""

    name: str
    below: float
    above: float
    both: float
    size: float  # the median upper end over the truth, both measured from the population's median
    refused: float
    warned: float


def judged(name: str, source: Any, p: float, interval: Any, warned: float) -> Cell:
    """A trial that gives no answer is counted apart, since it misleads nobody."""
    truth, middle = source.isf(p), source.isf(0.5 if p < 0.4 else 0.99)
    given = ~np.isnan(interval.low)
    if not given.any():
        return Cell(name, np.nan, np.nan, np.nan, np.nan, 1.0, 0.0)
    low, high = interval.low[given], interval.high[given]
    size = (np.median(high) - middle) / (truth - middle) if truth > middle else np.nan
    holds = (low <= truth, truth <= high)
    both = np.mean(holds[0] & holds[1])
    return Cell(name, holds[0].mean(), holds[1].mean(), both, size, 1 - given.mean(), warned)


def within_population(source: Any, p: float) -> bool:
    return not isinstance(source, Population) or p * len(source.values) >= 5


def bucket_counts(
    source: Any, n: int, ratio: float, open_share: float, trials: int, rng: np.random.Generator
) -> Any:
    """Histograms whose edges grow by `ratio`, from five starts. The last bucket is open, and holds
    up to `open_share` of the population."""
    top = source.isf(open_share) if open_share else 10 * source.isf(1e-13)
    histograms = []
    for _ in range(5):
        start = source.isf(0.001) * ratio ** (rng.random() - np.ceil(np.log(1e5) / np.log(ratio)))
        edges = start * ratio ** np.arange(np.ceil(np.log(top / start) / np.log(ratio)) + 1)
        edges = np.r_[-np.inf, edges, np.inf]
        shares = np.maximum(-np.diff(np.r_[1, source.sf(edges[1:-1]), 0]), 0)
        # The small shares come first, where rounding does not blur them.
        counts = rng.multinomial(n, shares[::-1] / shares.sum(), size=trials // 5)[:, ::-1]
        histograms += [tc.Histogram(row, edges) for row in counts]
    return histograms


Design = Callable[[str, Any, int, np.random.Generator], Iterator[Cell]]


def cells_for(label: str, source: Any, x: Any, targets: list[float], **options: Any) -> list[Cell]:
    cells, fit = [], tc.fit(x, **options)
    doubted = (fit.status != "ok") & ~np.isnan(fit.params["xi"])
    for p in targets:
        if within_population(source, p):
            interval = tc.interval(x, p, **options)
            cells.append(judged(f"{label} p={p:g}", source, p, interval, doubted.mean()))
    return cells


def buckets(ratio: float, sizes: dict[int, list[float]], open_share: float = 0.0) -> Design:
    def design(name: str, source: Any, trials: int, rng: np.random.Generator) -> Iterator[Cell]:
        for n, targets in sizes.items():
            if any(within_population(source, p) for p in targets):
                x = bucket_counts(source, n, ratio, open_share, trials, rng)
                yield from cells_for(f"{name} n={n:g}", source, x, targets)

    return design


def censoring(shares: list[float], sizes: dict[int, list[float]]) -> Design:
    """Each value has its own limit, which one of `shares` of the population passes."""

    def design(name: str, source: Any, trials: int, rng: np.random.Generator) -> Iterator[Cell]:
        for n, targets in sizes.items():
            x = source.rvs((trials, n), random_state=rng)
            limits = rng.choice(source.isf(shares), x.shape) if shares else np.inf
            yield from cells_for(
                f"{name} n={n}", source, np.minimum(x, limits), targets, censored=x > limits, axis=1
            )

    return design


def overlapping(name: str, source: Any, trials: int, rng: np.random.Generator) -> Iterator[Cell]:
    """Each value is known only to lie between two inspections, of a schedule of its own."""
    x = source.rvs((trials // 4, 500), random_state=rng)
    period = (source.isf(0.02) - source.isf(0.5)) / 2
    low = x - period * rng.random(x.shape)
    data = [stats.CensoredData(interval=np.c_[row, row + period]) for row in low]
    yield from cells_for(f"{name} n=500", source, data, [0.1, 0.01, 0.001])


BEYOND = {250: [4e-3, 4e-4], 2000: [5e-4, 5e-5], 10**5: [1e-5, 1e-6], 10**9: [1e-9, 1e-10]}
WITHIN = {2000: [0.5, 0.1, 0.01], 10**6: [0.5, 0.1, 0.01, 0.001]}
PAST_OPEN = {10**5: [1e-3, 1e-4], 10**12: [1e-3, 1e-4, 1e-6]}
PAST_LIMIT = {250: [4e-3, 1e-3], 3000: [1e-3, 1e-4]}
DESIGNS: dict[str, dict[str, Design]] = {
    "histograms": {
        "30% buckets, beyond the data": buckets(1.3, BEYOND),
        "30% buckets, past an open top of 1%": buckets(1.3, PAST_OPEN, 0.01),
        "30% buckets, within the data": buckets(1.3, WITHIN),
        "150% buckets, beyond the data": buckets(2.5, BEYOND),
        "150% buckets, within the data": buckets(2.5, WITHIN),
    },
    "censoring": {
        "nothing censored": censoring([], PAST_LIMIT),
        "top 0.7% censored": censoring([0.007], PAST_LIMIT),
        "top 5% censored": censoring([0.05], PAST_LIMIT),
        "top 30% censored": censoring([0.3], PAST_LIMIT),
        "four limits": censoring([0.15, 0.05, 0.005, 0.0002], {2000: [0.05, 5e-3, 5e-4]}),
    },
    "intervals": {"overlapping intervals": overlapping},
}


def timeout_goal(trials: int) -> tuple[float, float]:
    """The 90% bound's coverage and median over the truth, for 3,000 lognormal values, p = 0.001."""
    source = stats.lognorm(1)
    x, limit = source.rvs((trials, 3000), random_state=np.random.default_rng(7)), source.isf(0.007)
    bound = tc.bound(np.minimum(x, limit), 1e-3, censored=x > limit, axis=1, confidence_level=0.9)
    return np.mean(bound >= source.isf(1e-3)), np.median(bound) / source.isf(1e-3)


def groups_of(folder: Path | None) -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = {"textbook": TEXTBOOK}
    if folder is not None:
        with (folder / "index.csv").open(encoding="utf-8") as index:
            for row in csv.DictReader(index):
                group = groups.setdefault("latencies" if row["kind"] == "latency" else "real", {})
                group[row["name"]] = Population(np.load(folder / f"{row['name']}.npy"))
    return groups


def report(title: str, group: str, cells: list[Cell], *, show_cells: bool) -> None:
    below, above, both, size, refused, warned = np.array([cell[1:] for cell in cells]).T
    worst = cells[int(np.nanargmin(both))]
    print(
        f"| {title} | {group} | {np.nanmean(both):.0%} | {np.mean(both < 0.9):.0%} "
        f"| {worst.both:.0%}, {worst.name} | {np.nanmedian(size):.2f} "
        f"| {refused.mean():.0%} | {warned.mean():.0%} |",
        flush=True,
    )
    for cell, low, high in zip(cells, below, above, strict=True):
        if show_cells and cell.both < 0.9:
            print(f"    {cell.name}: the low end held {low:.0%} and the high end {high:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(["goal", *DESIGNS]))
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--populations", type=Path)
    parser.add_argument("--cells", action="store_true", help="list the cells under 90%%")
    given = parser.parse_args()
    warnings.simplefilter("ignore", tc.TailWarning)
    np.seterr(divide="ignore")  # SciPy takes the log of 0 far out in some tails
    parts, groups = given.parts or ["goal", *DESIGNS], groups_of(given.populations)
    if "goal" in parts:
        coverage, size = timeout_goal(10 * given.trials)
        print(
            f"Top 0.7% censored: the 90% bound covers {coverage:.1%}, at {size:.2f} of the truth\n"
        )
    print("| 95% interval | data | covers | cells under 90% | worst | size | refused | in doubt |")
    print("| --- " * 8 + "|")
    for part in [part for part in parts if part != "goal"]:
        for title, design in DESIGNS[part].items():
            for group, sources in groups.items():
                rng = np.random.default_rng(2026)
                cells = [c for item in sources.items() for c in design(*item, given.trials, rng)]
                report(title, group, cells, show_cells=given.cells)


if __name__ == "__main__":
    main()
