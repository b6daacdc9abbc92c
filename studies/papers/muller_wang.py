"""Müller and Wang (2017): Table 1 with its envelope, and Tables 2 and 3."""

import csv
from collections import Counter
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from scipy import stats

import tailcore as tc
from papers import optimal_set
from papers.page import Page, as_printed, beside, table
from tailcore import study

XI_RANGE = (-0.5, 0.5)
SHAPES = ("-0.5", "-0.25", "0", "0.25", "0.5")
LIMIT_N = 10**9  # stands for the paper's limit of large samples
N = 250
ENVELOPE_TRIALS = 25_000  # each of its 60 cells has a calibration of its own
COVERAGE_POINTS = 1.5
LENGTH_SHARE = 0.07
TARGETS = {"quantile": tc.Quantile, "shortfall": tc.Shortfall}
METHODS = {
    "ratio": tc.FixedK,
    "optimal": tc.FixedKOptimal,
    "Hill": lambda k: tc.Hill(k, xi_range=XI_RANGE),
    "moment": lambda k: tc.Moment(k, xi_range=XI_RANGE, scale="de-haan-ferreira"),
    "profile": tc.ProfileLikelihood,
}


def _published(name: str) -> list[dict[str, str]]:
    lines = Path(__file__).with_name(name).read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def _length_beside(ours: float, theirs: str) -> tuple[str, bool]:
    shown = as_printed(ours, theirs)
    # A short length is printed to one or two digits, so the same digits count as agreement.
    differs = shown != theirs and not abs(ours / float(theirs) - 1) <= LENGTH_SHARE
    return beside(shown, theirs, differs), differs


def _of_interval(
    distribution: Any, n: int, trials: int, target: Any, method: tc.Method
) -> tuple[float, float]:
    result = study.Experiment(distribution, n, trials=trials).interval(target, method=method)
    return result.coverage.value, result.length.value


def _coverage_and_length(*given: Any) -> tuple[float, float]:
    has_gaps = isinstance(given[-1], tc.FixedKOptimal)
    return (optimal_set.coverage_and_length if has_gaps else _of_interval)(*given)


def reproduce_lengths(page: Page, effort: float) -> None:
    @cache
    def length(target: str, h: str, name: str, k: str, xi: str) -> float:
        if name == "envelope":
            method = tc.FixedKOptimal(int(k), weight_xi=float(xi), trials=ENVELOPE_TRIALS)
        else:
            method = METHODS[name](int(k))
        aim = TARGETS[target](float(h) / LIMIT_N)
        trials = round(3000 * effort)
        return _coverage_and_length(stats.genpareto(float(xi)), LIMIT_N, trials, aim, method)[1]

    rows, differing = [], []
    published = _published("muller_wang_lengths.csv")
    for row in sorted(published, key=lambda row: (row["target"], row["h"])):
        target, h, name, k = (row[column] for column in ("target", "h", "method", "k"))
        if (name, k) == ("ratio", "10"):
            continue  # the unit of length
        cells = []
        for xi in SHAPES:
            ratio = length(target, h, name, k, xi) / length(target, h, "ratio", "10", xi)
            cells.append(_length_beside(ratio, row[xi]))
        rows.append([target, h, k, name, *(text for text, _ in cells)])
        differing += [differs for _, differs in cells]
    head = ["target", "h", "k", "interval", *(f"xi = {xi}" for xi in SHAPES)]
    count = f"{sum(differing)} of {len(differing)} cells differ."
    page.fill("lengths", f"{count}\n\n{table(head, rows)}")


def reproduce_intervals(page: Page, effort: float) -> None:
    distributions, trials = study.paper_distributions("muller-wang"), round(10_000 * effort)
    names, counts = list(distributions), Counter()

    def cell(row: dict[str, str]) -> str:
        aim = TARGETS[row["target"]](float(row["h"]) / N)
        name = row["method"]
        share, mean_length = _coverage_and_length(
            distributions[row["distribution"]], N, trials, aim, METHODS[name](int(row["k"]))
        )
        coverage = 100 * share
        covers_otherwise = not abs(coverage - float(row["coverage"])) <= COVERAGE_POINTS
        length, length_differs = _length_beside(mean_length, row["length"])
        counts.update({(name, 0): 1, (name, 1): covers_otherwise, (name, 2): length_differs})
        return f"{beside(f'{coverage:.1f}', row['coverage'], covers_otherwise)}<br>{length}"

    def line(row: dict[str, str]) -> tuple[int, int]:
        return names.index(row["distribution"]), list(METHODS).index(row["method"])

    head = ["distribution", "interval"]
    head += [f"h = {h}, k = {k}" for h in (0.1, 5) for k in (10, 20, 50)]
    published = _published("muller_wang_intervals.csv")
    for target in TARGETS:
        ordered = sorted((row for row in published if row["target"] == target), key=line)
        rows = [
            [names[distribution], list(METHODS)[method], *map(cell, cells)]
            for (distribution, method), cells in groupby(ordered, line)
        ]
        page.fill(f"{target} intervals", table(head, rows))
    rows = [[name, *(counts[name, column] for column in range(3))] for name in METHODS]
    head = ["interval", "cells", "differ in coverage", "differ in length"]
    page.fill("interval summary", table(head, rows))

    def hull(target: str, name: str) -> str:
        aim, method = TARGETS[target](0.1 / N), tc.FixedKOptimal(10)
        share, length = _of_interval(distributions[name], N, trials, aim, method)
        return f"{100 * share:.1f}<br>{length:.3g}"

    rows = [[target, *(hull(target, name) for name in names)] for target in TARGETS]
    page.fill("hulls", table(["target", *names], rows))
