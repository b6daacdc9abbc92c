"""Measures the GEV's estimators: ``python -m studies.gev STUDY``, for the figures in docs/gev.md.

Unless a table says otherwise, it is about 90% intervals for the 100-year level, and a pair of
figures is how often, in percent, the lower and the upper end held. The studies of real stations
read the folder that TAILCORE_TEST_DATA names.
"""

import argparse
import csv
import os
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

import tailcore as tc
from tailcore import GEV
from tailcore._maxima import model

Floats = NDArray[np.float64]

P, LEVEL = 0.01, 0.9
ESTIMATORS = ("posterior", "ml", "lmoments")
# The prior is chosen on these, and every other study has draws of its own.
TUNING_SIZES, TUNING_SHAPES = (20, 30), (-0.4, -0.1, 0.14, 0.4)
PRIORS = [
    (-0.5, highest, 0.25, *slopes)
    for highest in (0.25, 0.33, 0.5)
    for slopes in ((0, 0), (-0.8, 1.5), (-1.2, 3))
]


def draws(xi: Any, shape: tuple[int, ...], seed: Any) -> Floats:
    return stats.genextreme.rvs(-xi, size=shape, random_state=np.random.default_rng(seed))


def truth(xi: Any, p: float = P) -> Any:
    return stats.genextreme.isf(p, -xi)


def ends(x: Floats, method: Any, p: float = P) -> Any:
    return tc.interval(x, p, method=method, axis=1, confidence_level=LEVEL, nan_policy="omit")


def held(interval: Any, true: Any) -> str:
    """A sample with no answer counts as a miss at both ends."""
    return f"{100 * np.mean(interval[0] <= true):.1f} / {100 * np.mean(interval[1] >= true):.1f}"


def width(interval: Any) -> float:
    return np.nanmedian(interval[1] - interval[0])


def show(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
    )


def prior(trials: int) -> None:
    show("prior", "n", *(f"xi = {xi}: held, width against Hybrid" for xi in TUNING_SHAPES))
    for n in TUNING_SIZES:
        samples = {xi: draws(xi, (trials, n), [0, n]) for xi in TUNING_SHAPES}
        hybrid = {xi: width(ends(x[:1000], "hybrid")) for xi, x in samples.items()}
        for candidate in PRIORS:
            with mock.patch.object(model, "PRIOR", model.ShapePrior(*candidate)):
                found = {xi: ends(x, GEV()) for xi, x in samples.items()}
            cells = [
                f"{held(i, truth(xi))}, {width(i) / hybrid[xi]:.2f}" for xi, i in found.items()
            ]
            show(candidate, n, *cells)


def coverage(trials: int) -> None:
    show("n", "xi", *ESTIMATORS, "posterior's width against Hybrid")
    for n in (20, 30, 60):
        for index, xi in enumerate((-0.4, -0.1, 0.14, 0.4, 0.7)[: 4 + (n == 30)]):
            x = draws(xi, (trials, n), [12, n, index])
            found = [ends(x, GEV(name)) for name in ESTIMATORS]
            ratio = width(found[0]) / width(ends(x, "hybrid"))
            show(n, xi, *(held(each, truth(xi)) for each in found), ratio)


def pooled(trials: int) -> None:
    """Regions of stations with 30 years each, whose shapes are normal about 0.1."""
    show("stations", "sd of xi", "estimator", "alone", "pooled", "width ratio", "error ratio")
    for stations, spread in ((5, 0.0), (20, 0.0), (20, 0.1), (20, 0.2)):
        rng = np.random.default_rng([2, stations])
        xi = rng.normal(0.1, spread, (trials // stations, stations))
        x, true = draws(xi[..., None], (*xi.shape, 30), rng), truth(xi).ravel()
        for name in ESTIMATORS:
            found, errors = [], []
            for method in (GEV(name), GEV(name, pooled=True)):
                regions = x if method.pooled else [x.reshape(-1, 30)]
                found.append(np.hstack([ends(region, method) for region in regions]))
                estimates = [tc.estimate(region, P, method=method, axis=1) for region in regions]
                errors.append(np.nanmedian(np.abs(np.hstack(estimates) - true)))
            ratios = width(found[1]) / width(found[0]), errors[1] / errors[0]
            show(stations, spread, name, *(held(each, true) for each in found), *ratios)


def _block_of(
    distribution: Any, size: int, rng: Any, shape: tuple[int, int]
) -> tuple[Floats, float]:
    """Maxima of `size` values, and their 100-year level."""
    x = distribution.isf(-np.expm1(np.log(rng.random(shape)) / size))
    return x, distribution.isf(-np.expm1(np.log1p(-P) / size))


def _two_storms(rng: Any, shape: tuple[int, int]) -> tuple[Floats, float]:
    """Common storms every year, and in one year of ten a kind with four times their scale."""
    common, rare = stats.gumbel_r(), stats.gumbel_r(2, 4)
    x = common.rvs(shape, random_state=rng)
    x = np.where(rng.random(shape) < 0.1, np.maximum(x, rare.rvs(shape, random_state=rng)), x)
    return x, optimize.brentq(lambda y: common.cdf(y) * (1 - 0.1 * rare.sf(y)) - (1 - P), 0, 99)


def inexact(trials: int) -> None:
    show("maxima of", "n", *ESTIMATORS, "p-value below 0.05", "poor fit")
    rng = np.random.default_rng(3)
    for n in (30, 100):
        shape = (trials, n)
        for name, (x, true) in {
            "a GEV, xi = 0.1": (draws(0.1, shape, rng), truth(0.1)),
            "365 normal values": _block_of(stats.norm, 365, rng, shape),
            "365 lognormal values": _block_of(stats.lognorm(1), 365, rng, shape),
            "two kinds of storm": _two_storms(rng, shape),
            "a Gumbel, rounded to its scale": (draws(0, shape, rng).round(), truth(0)),
        }.items():
            p_value = tc.fit(x, method=GEV("lmoments"), axis=1).fit_p_value
            rejected = (f"{100 * np.mean(p_value < size):.1f}" for size in (0.05, model.POOR_FIT))
            show(name, n, *(held(ends(x, GEV(each)), true) for each in ESTIMATORS), *rejected)


def read_stations(path: Path) -> Floats:
    """A row for each station, padded with NaN."""
    values = defaultdict(list)
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            values[row["station"]].append(float(row["value"]))
    longest = max(map(len, values.values()))
    return np.array([each + [np.nan] * (longest - len(each)) for each in values.values()])


def passed_later(x: Floats, ask: Any, shuffles: int, years: int = 30) -> float:
    """How often a station's other years pass the level that is fitted to `years` shuffled ones."""
    rng, passed, tried = np.random.default_rng(4), 0, 0
    x = x[np.isfinite(x).sum(axis=1) > years]
    for _ in range(shuffles):
        order = np.argsort(rng.random(x.shape) + np.isnan(x), axis=1)
        shuffled = np.take_along_axis(x, order, axis=1)
        level = ask(shuffled[:, :years], 0.02, method=GEV(), axis=1)
        later = shuffled[np.isfinite(level), years:]
        passed += np.sum(later > level[np.isfinite(level), None])
        tried += np.isfinite(later).sum()
    return 100 * passed / tried


def stations(_: int) -> None:
    show(
        "collection", "stations", *(f"{each}: status" for each in ESTIMATORS), "estimate", "predict"
    )
    for path in sorted(Path(os.environ["TAILCORE_TEST_DATA"], "stations").glob("*.csv")):
        x = read_stations(path)
        fits = [tc.fit(x, method=GEV(name), axis=1, nan_policy="omit") for name in ESTIMATORS]
        causes = [Counter(", ".join(fit.status).split(", ")) for fit in fits]
        passed = [passed_later(x, ask, 10) for ask in (tc.estimate, tc.predict)]
        show(path.stem, len(x), *map(dict, causes), *passed)


STUDIES = {study.__name__: study for study in (prior, coverage, pooled, inexact, stations)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--trials", type=int, default=4000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tc.TailWarning)
    STUDIES[arguments.study](arguments.trials)
