"""Pooling of block maxima: python -m studies.regions [simulated|doubts|growth|networks]

Every interval is at 95%, for the 100-year level. A width is the median over the stations of the
interval's width over that from the station alone. `networks` reads $TAILCORE_TEST_DATA/networks.
"""

import argparse
import csv
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import tailcore as tc

P = 0.01
METHODS = {"alone": tc.GEV(), "one shape": tc.GEV(pooled=True), "partial": tc.GEV(pooled="partial")}


def level(xi: Any, rate: Any) -> Any:
    """Of a GEV with location 4 and scale 1, where -log F is `rate`."""
    return 4 - np.log(rate) * special.exprel(-xi * np.log(rate))


def normal_storms(correlation: float, rng: Any, years: int, stations: int) -> Any:
    shared, own = rng.normal(size=(years, 1)), rng.normal(size=(years, stations))
    return -special.log_ndtr(correlation**0.5 * shared + (1 - correlation) ** 0.5 * own)


def extreme_storms(rng: Any, years: int, stations: int) -> Any:
    """The logistic model, whose worst storms are shared most. Its correlation is 0.58."""
    alpha, angle = 0.65, rng.uniform(0, np.pi, (years, 1))
    stable = np.sin(alpha * angle) / np.sin(angle) ** (1 / alpha)
    stable *= (np.sin((1 - alpha) * angle) / rng.exponential(size=(years, 1))) ** (1 / alpha - 1)
    return (rng.exponential(size=(years, stations)) / stable) ** alpha


APART = partial(normal_storms, 0.0)
# The stations' shapes, their years, and their storms.
REGIONS: dict[str, tuple[Any, int, Callable[..., Any]]] = {
    "20 alike, xi = 0.1": (np.full(20, 0.1), 40, APART),
    "20 alike, xi = -0.25": (np.full(20, -0.25), 40, APART),
    "20 alike, xi = 0.35": (np.full(20, 0.35), 40, APART),
    "20 alike, 15 years": (np.full(20, 0.1), 15, APART),
    "500 alike": (np.full(500, 0.1), 30, APART),
    "4 alike": (np.full(4, 0.1), 40, APART),
    "20, xi from -0.1 to 0.3": (np.linspace(-0.1, 0.3, 20), 40, APART),
    "10 of two kinds, xi = -0.2 and 0.3": (np.repeat([-0.2, 0.3], 5), 60, APART),
    "one at 0.4 among 19 at 0": (np.r_[0.4, np.zeros(19)], 60, APART),
    "30 alike, correlation 0.6": (np.full(30, 0.1), 40, partial(normal_storms, 0.6)),
    "30 alike, correlation 0.85": (np.full(30, 0.1), 40, partial(normal_storms, 0.85)),
    "30 alike, worst storms shared": (np.full(30, 0.1), 40, extreme_storms),
}


def show(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*names: str) -> None:
    print()
    show(*names)
    show(*["---"] * len(names))


def regions(name: str, trials: int) -> Any:
    shapes, years, storms = REGIONS[name]
    rng = np.random.default_rng(list(name.encode()))
    trials = trials // 10 if len(shapes) > 100 else trials
    return (level(shapes, storms(rng, years, len(shapes))) for _ in range(trials))


def simulated(trials: int) -> None:
    heading("region", "alone", *(f"{name}: held, width, warned" for name in list(METHODS)[1:]))
    for name, (shapes, _, _) in REGIONS.items():
        # Of a region with one odd station, only that one is scored.
        scored = slice(1) if name.startswith("one") else slice(None)
        truth, found = level(shapes, -np.log1p(-P))[scored], []
        for x in regions(name, trials):
            for method in METHODS.values():
                with tc.held_warnings() as held:
                    low, high = (end[scored] for end in tc.interval(x, P, method=method))
                warned = np.full(len(truth), bool(held))
                found.append([(low <= truth) & (truth <= high), high - low, warned])
        holds, widths, warnings = np.reshape(found, (-1, 3, 3, len(truth))).transpose(2, 1, 0, 3)
        cells = (
            f"{holds[i].mean():.1%}, {np.nanmedian(widths[i] / widths[0]):.2f}, "
            f"{warnings[i].mean():.0%}"
            for i in (1, 2)
        )
        show(name, f"{holds[0].mean():.1%}", *cells)


def doubts(trials: int) -> None:
    methods = {name: tc.GEV(name, pooled=True) for name in ("posterior", "ml", "lmoments")}
    heading("region", *(f"shapes differ, {name}" for name in methods), "shared storms")
    for name in REGIONS:
        found = [
            [tc.fit(x, method=method).status[0] for method in methods.values()]
            for x in regions(name, trials)
        ]
        unlike = (np.char.find(found, "shapes differ") >= 0).mean(axis=0)
        shared = (np.char.find(found, "shared storms") >= 0).mean()
        show(name, *(f"{share:.0%}" for share in (*unlike, shared)))


def growth(trials: int) -> None:
    heading("region", "held", "width over the growth factor", "h1 of 2 or more")
    for name, (shapes, _, _) in REGIONS.items():
        if np.ptp(shapes) or len(shapes) > 100:
            continue
        xi, found = shapes[0], []
        truth = level(xi, -np.log1p(-P)) / (4 + (special.gamma(1 - xi) - 1) / xi)
        for x in regions(name, trials):
            region = tc.fit_region(x, trials=200)
            low, high = region.growth_interval(P)
            found.append([low <= truth <= high, (high - low) / truth, region.heterogeneity.h1 >= 2])
        holds, widths, unlike = np.transpose(found)
        show(name, f"{holds.mean():.1%}", f"{np.median(widths):.2f}", f"{unlike.mean():.0%}")


def read_network(path: Path, prefix: str = "") -> Any:
    """[year, station], with NaN where there is no positive value. A repeated year's last counts."""
    with path.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["station"][:-3].startswith(prefix)]
    station, year = (
        np.unique([int(row[key]) for row in rows], return_inverse=True)[1]
        for key in ("station", "year")
    )
    table = np.full((year.max() + 1, station.max() + 1), np.nan)
    table[year, station] = [float(row["value"]) for row in rows]
    return np.where(table > 0, table, np.nan)


def networks(trials: int) -> None:
    """Real stations, fitted to a random half of the years and tried on the others.

    A cell has the share of those that passed `predict(0.02)`, and the width.
    """
    folder, rng = Path(os.environ["TAILCORE_TEST_DATA"]) / "networks", np.random.default_rng(0)
    heading("network", *METHODS)
    for name, x in {
        "Swiss rain": read_network(folder / "swiss_summer_rain.csv"),
        "UK rivers, area 27": read_network(folder / "uk_river_peaks.csv", "27"),
        "UK rivers, area 39": read_network(folder / "uk_river_peaks.csv", "39"),
    }.items():
        counts, widths = np.zeros((len(METHODS), 2)), []
        for _ in range(trials // 5):
            fitted, later = np.array_split(rng.permutation(x), 2)
            long = np.isfinite(fitted).sum(axis=0) >= 10
            fits = [tc.fit(fitted[:, long], method=m, nan_policy="omit") for m in METHODS.values()]
            widths.append([np.diff(fit.interval(P), axis=0)[0] for fit in fits])
            for count, fit in zip(counts, fits, strict=True):
                excess = later[:, long] - fit.predict(0.02)
                count += np.count_nonzero(excess > 0), np.isfinite(excess).sum()
        widths = np.concatenate(widths, axis=1)
        ratios = np.nanmedian(widths / widths[0], axis=1)
        show(name, *(f"{a / b:.1%}, {r:.2f}" for (a, b), r in zip(counts, ratios, strict=True)))


def main() -> None:
    studies = {each.__name__: each for each in (simulated, doubts, growth, networks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    with tc.held_warnings():
        studies[options.study](options.trials)


if __name__ == "__main__":
    main()
