"""Coverage and size of the default's 90% bounds on subsamples of real populations.

    python studies/populations.py [FOLDER] [--trials N] [--cells]

FOLDER holds index.csv, with the columns name and kind, and a NAME.npy for each row. The default is
populations/ in the folder that TAILCORE_TEST_DATA names.

A cell is a population, an n of 50, 250 or 1,000 and an n p of 1 or 0.1, where the population has at
least 10 n values and five beyond the target. A bound's size is its median less the population's.
Sizes are compared with Hybrid's, as a geometric mean over the cells where Hybrid covers 85%.
"""

import argparse
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import tailcore as tc
from tailcore import study

LEVEL = 0.9
SIZES = (50, 250, 1000)
COUNTS = (1, 0.1)  # n p
TUNING_KINDS = ("weather", "insurance")


class Cell(NamedTuple):
    name: str
    kind: str
    n: int
    p: float
    top: Any  # the largest values of each sample, in a row
    truth: float
    median: float

    def __str__(self) -> str:
        return f"{self.name}, n = {self.n}, n p = {self.n * self.p:.2g}"


def cells_of(
    law: Any, *, name: str, kind: str, n: int, counts: Sequence[float], trials: int, seed: int
) -> Iterator[Cell]:
    experiment = study.Experiment(law, n, trials=trials, seed=seed)
    depth = min(n, round(4 * n**0.5) + 5)  # more than any of these questions reads
    top = np.ascontiguousarray(experiment.extremes(depth))
    for p in np.divide(counts, n).tolist():
        yield Cell(name, kind, n, p, top, study.true_value(law, p), study.true_value(law, 0.5))


def real_cells(
    folder: Path, trials: int, seed: int, kinds: Sequence[str] | None = None
) -> Iterator[Cell]:
    with (folder / "index.csv").open(encoding="utf-8") as index:
        rows = list(csv.DictReader(index))
    for number, row in enumerate(rows):
        if kinds is not None and row["kind"] not in kinds:
            continue
        population = study.Population(np.load(folder / f"{row['name']}.npy"))
        for n in SIZES:
            counts = [count for count in COUNTS if len(population) * count / n >= 5]
            if len(population) >= 10 * n:
                given = {"n": n, "counts": counts, "trials": trials, "seed": 1000 * seed + number}
                yield from cells_of(population, name=row["name"], kind=row["kind"], **given)


def add_folder(parser: argparse.ArgumentParser) -> None:
    default = Path(os.environ.get("TAILCORE_TEST_DATA", "."), "populations")
    parser.add_argument("folder", nargs="?", type=Path, default=default)


class Result(NamedTuple):
    cell: Cell
    upper: float  # coverage
    lower: float
    size: float
    warned: float  # the share of samples whose upper bound has a warning
    silent: float  # the share whose upper bound misses, with no warning


def measure(cell: Cell, method: str) -> Result:
    given: dict[str, Any] = {"n": cell.n, "method": method, "confidence_level": LEVEL}
    bounds, warned = np.full(len(cell.top), np.nan), np.ones(len(cell.top), dtype=bool)
    for i, top in enumerate(cell.top):
        with tc.held_warnings() as held:
            try:
                bounds[i] = tc.bound(top, cell.p, **given)
            except tc.TailError:
                continue  # a refusal counts as a miss, with a warning
        warned[i] = bool(held)
    with tc.held_warnings():
        lower = tc.bound(cell.top, cell.p, side="lower", axis=1, **given)
    covers = bounds >= cell.truth
    return Result(
        cell,
        upper=covers.mean(),
        lower=np.mean(lower <= cell.truth),
        size=np.nanmedian(bounds) - cell.median,
        warned=warned.mean(),
        silent=np.mean(~covers & ~warned),
    )


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def figures(pairs: Sequence[tuple[Result, Result]]) -> dict[str, str]:
    """Each pair is a method's result and Hybrid's, for one cell."""
    results = [ours for ours, _ in pairs]
    upper = np.array([result.upper for result in results])
    ratios = [(a.cell.n, a.size / b.size) for a, b in pairs if b.upper >= 0.85]
    sizes = [result.size / (result.cell.truth - result.cell.median) for result in results]
    return {
        "cells": str(len(results)),
        "mean coverage": f"{upper.mean():.1%}",
        "cells under 80%": f"{np.mean(upper < 0.8):.0%}",
        "worst cell": f"{upper.min():.0%}",
        "median size against the truth": f"{np.median(sizes):.1f}",
        "size against Hybrid": f"{stats.gmean([ratio for _, ratio in ratios]):.2f}",
        "the same from n = 250": f"{stats.gmean([ratio for n, ratio in ratios if n >= 250]):.2f}",
        "samples with a warning": f"{np.mean([result.warned for result in results]):.1%}",
        "missed, and no warning": f"{np.mean([result.silent for result in results]):.1%}",
        "lower bounds: mean": f"{np.mean([result.lower for result in results]):.1%}",
        "lower bounds: worst": f"{min(result.lower for result in results):.0%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder(parser)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--cells", action="store_true", help="list every cell, the worst first")
    arguments = parser.parse_args()
    cells = real_cells(arguments.folder, arguments.trials, seed=2)
    pairs = [(measure(cell, "adaptive"), measure(cell, "hybrid")) for cell in cells]
    pairs.sort(key=lambda pair: pair[0].upper)
    steady = [pair for pair in pairs if pair[0].cell.kind != "latency"]
    groups = {
        "all but latencies": steady,
        "tuned on": [pair for pair in steady if pair[0].cell.kind in TUNING_KINDS],
        "not tuned on": [pair for pair in steady if pair[0].cell.kind not in TUNING_KINDS],
        "Hybrid, all but latencies": [(hybrid, hybrid) for _, hybrid in steady],
        "latencies, n from 250": [
            pair for pair in pairs if pair[0].cell.kind == "latency" and pair[0].cell.n >= 250
        ],
    }
    columns = {label: figures(group) for label, group in groups.items() if group}
    names = next(iter(columns.values()))
    table(["", *columns], ([name, *(each[name] for each in columns.values())] for name in names))
    table(
        ["cell", "upper", "lower", "warned", "Hybrid's upper", "size against Hybrid"],
        (
            [
                a.cell,
                *map("{:.0%}".format, (a.upper, a.lower, a.warned, b.upper)),
                f"{a.size / b.size:.2f}",
            ]
            for a, b in (pairs if arguments.cells else steady[:5])
        ),
    )


if __name__ == "__main__":
    main()
