"""Coverage and size of method="pooled" on panels of real samples, and its tuning.

    python studies/pooled.py [FOLDER] [--trials N] [--tune]

FOLDER holds index.csv and a NAME.npz for each row; the default is panels/ in the folder that
TAILCORE_TEST_DATA names. A trial draws n values at random from each of up to 80 members, and pools
them. A cell is a member, an n of 50 or 250 and an n p of 1 or 0.1, where the member has five values
beyond the target. Bounds are upper ones, at 90%. A bound's size is its median over the truth, both
measured from the member's median. --tune searches the constants on the panels in TUNED_ON,
and writes them to tailcore/_methods/pool_tuning.py.
"""

import argparse
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from populations import LEVEL, table
from scipy import stats
from tune_default import descend, steps

import tailcore as tc
from tailcore._methods.tunings import AUTO

TUNED_ON = ("trentino_rain", "danube_flow", "boutique_spans")
SIZES, COUNTS, MOST_MEMBERS = (50, 250), np.array([1, 0.1]), 80
GRIDS = {
    "pool_spread": steps(0.02, 0.2, 0.02),
    "pool_drift": steps(0, 1, 0.125),
    "pool_heavy_from": steps(-0.25, 1, 0.125),
    "pool_heavy_slope": steps(0, 10, 1),
}
# The tuning must keep a little more than the stated 90% on the panels, in case others are harder,
# and 90% on fleets whose shape drifts upwards. PRICE is that of a miss, in the log of the size.
LEAST_COVERAGE, MOST_POOR, PRICE = 0.92, 0.115, 20.0
DRIFTING = (stats.norm(), stats.gamma(3), stats.t(4))
OUTPUT = Path(__file__).parents[1] / "tailcore" / "_methods" / "pool_tuning.py"


class Draws(NamedTuple):
    panel: str
    n: int
    top: Any  # by trial, member and rank
    truth: Any  # by target and member; NaN where the member is too short to know it
    median: Any


def draws_of(folder: Path, trials: int, seed: int) -> Iterator[Draws]:
    rng = np.random.default_rng(seed)
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as stored:
            members = [row[~np.isnan(row)].astype(float) for row in stored["values"][:MOST_MEMBERS]]
        for n in SIZES:
            p = COUNTS / n
            truth = np.array([np.quantile(each, 1 - p, method="inverted_cdf") for each in members])
            truth[np.outer([len(each) for each in members], p) < 5] = np.nan
            x = np.stack([rng.choice(each, (trials, n)) for each in members], axis=1)
            top = np.sort(x)[..., : -round(4 * n**0.5) - 6 : -1].copy()
            yield Draws(path.stem, n, top, truth.T, np.array([np.median(each) for each in members]))


class Cells(NamedTuple):
    coverage: Any
    lower: Any  # the coverage of lower bounds
    size: Any
    warned: Any


def measure(draws: Draws, method: Any, *, fully: bool = True) -> Cells:
    """A sample that cannot be fitted, which pooling does not change, is left out."""
    p, given = COUNTS / draws.n, {"n": draws.n, "axis": 1, "method": method}
    with tc.held_warnings():
        fits = [tc.fit(top, **given) for top in draws.top]
        upper = lower = np.array([fit.bound(p, confidence_level=LEVEL) for fit in fits])
        if fully:
            lower = np.array([fit.bound(p, confidence_level=LEVEL, side="lower") for fit in fits])
    answered = np.sum(~np.isnan(upper), axis=0)
    known = (draws.truth > draws.median) & (2 * answered > len(fits))
    warned = np.mean([fit.status != "ok" for fit in fits], axis=0) if fully else 0.0
    middle = np.ma.median(np.ma.masked_invalid(upper), axis=0).filled(np.nan)
    return Cells(
        np.sum(upper >= draws.truth, axis=0)[known] / answered[known],
        np.sum(lower <= draws.truth, axis=0)[known] / answered[known],
        (middle - draws.median)[known] / (draws.truth - draws.median)[known],
        np.broadcast_to(warned, known.shape)[known],
    )


def joined(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def tune(panels: Sequence[Draws]) -> Mapping[str, float]:
    fleets = [(law, law.rvs((4000, 50), random_state=1)) for law in DRIFTING]

    def loss(constants: Mapping[str, float]) -> float:
        method = tc.Adaptive(tuning=tuple({**AUTO, **constants}.items()), pooled=True)
        cells = joined([measure(each, method, fully=False) for each in panels])
        short = max(LEAST_COVERAGE - cells.coverage.mean(), 0)
        poor = max(np.mean(cells.coverage < 0.8) - MOST_POOR, 0)
        with tc.held_warnings():
            for law, x in fleets:
                bounds = tc.bound(x, 0.002, axis=1, method=method, confidence_level=LEVEL)
                short += max(LEVEL - np.mean(bounds >= law.isf(0.002)), 0)
        return float(np.mean(np.log(cells.size)) + PRICE * (short + poor))

    return descend(loss, GRIDS, {})


def figures(pooled: Cells, alone: Cells) -> dict[str, str]:
    return {
        "cells": str(len(pooled.size)),
        "covers": f"{pooled.coverage.mean():.1%}",
        "cells under 80%": f"{np.mean(pooled.coverage < 0.8):.0%}",
        "worst cell": f"{pooled.coverage.min():.0%}",
        "lower bounds cover": f"{pooled.lower.mean():.0%}",
        "size": f"{stats.gmean(pooled.size):.2f}",
        "against alone": f"{stats.gmean(pooled.size / alone.size):.2f}",
        "alone covers": f"{alone.coverage.mean():.1%}",
        "in doubt": f"{pooled.warned.mean():.0%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(os.environ.get("TAILCORE_TEST_DATA", "."), "panels")
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--tune", action="store_true")
    given = parser.parse_args()
    if given.tune:
        panels = [d for d in draws_of(given.folder, given.trials, seed=1) if d.panel in TUNED_ON]
        values = "".join(f'    "{name}": {value},\n' for name, value in tune(panels).items())
        header = '"""For learning a prior. Written by `python studies/pooled.py --tune`."""'
        OUTPUT.write_text(f"{header}\n\nPOOLING = {{\n{values}}}\n", encoding="utf-8")
        return
    groups: dict[str, list[tuple[Cells, Cells]]] = {}
    for draws in draws_of(given.folder, given.trials, seed=2):
        pair = measure(draws, "pooled"), measure(draws, "auto")
        for name in (draws.panel, "tuned on" if draws.panel in TUNED_ON else "not tuned on", "all"):
            groups.setdefault(name, []).append(pair)
    last = ("tuned on", "not tuned on", "all")
    names = [name for name in groups if name not in last] + [
        name for name in last if name in groups
    ]
    rows = {name: figures(*map(joined, zip(*groups[name], strict=True))) for name in names}
    table(["panel", *rows["all"]], ([name, *row.values()] for name, row in rows.items()))


if __name__ == "__main__":
    main()
