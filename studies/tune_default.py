"""Choose the constants of the default method's priors.

    python studies/tune_default.py [FOLDER] [--trials N] [--write]

FOLDER is as for populations.py. Only its weather, insurance and latency populations are used,
beside some textbook distributions. --write replaces tailcore/_methods/auto_tuning.py.

Each stage sets a few constants. It starts from those of "adaptive", and moves one at a time to a
neighbouring value while its loss falls by more than the noise. The draws are fixed, so the result
can be reproduced.
A constant that ends at the end of its grid is pointed out.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from populations import LEVEL, TUNING_KINDS, Cell, add_folder, cells_of, real_cells
from scipy import stats

import tailcore as tc
from tailcore import study
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._core.gpd import AdaptiveRule
from tailcore._data.extremes import Extremes
from tailcore._methods.tunings import ADAPTIVE, AUTO

Constants = Mapping[str, float]
Grids = Mapping[str, Sequence[float]]

PAPERS = study.paper_distributions()
TEXTBOOK = (
    "triangular",
    "normal",
    "weibull(0)",
    "weibull(0.4)",
    "lognormal(0.4)",
    "t(3)",
    "F(4,4)",
)
HEAVY = {"Cauchy": stats.cauchy(), "Pareto(1.3)": stats.pareto(1.3), "Pareto(1)": stats.pareto(1)}
BOUNDED = {"uniform": stats.uniform(), "beta(2, 2)": stats.beta(2, 2)}
POSITIVE = {
    "Weibull(3)": stats.weibull_min(3),
    "Weibull(10)": stats.weibull_min(10),
    "gamma(2)": stats.gamma(2),
    "lognormal(0.5)": stats.lognorm(0.5),
    "uniform": stats.uniform(),
}
CONTROLLED = (stats.norm(), stats.gamma(3), stats.t(6), stats.t(4))

# The coverage that a 90% bound should keep in every cell of a kind.
FLOORS = {"textbook": 0.89, "limited": 0.88, "heavy": 0.82, "weather": 0.82, "insurance": 0.82}
LOWER_FLOOR = 0.89
PRICE = 3.0  # a point of coverage lost below the floor, in one cell, costs 3% of every cell's size
MOST_WIDENING = 0.01  # in the log of the size, over that of "adaptive"
LEAST_GAIN = 0.01  # in the log of the size: a step that gains less is not worth a change of numbers
LATENCY_PRICE = 1.5  # no prior brings latencies to a floor, so their mean coverage has a price

OUTPUT = Path(__file__).parents[1] / "tailcore" / "_methods" / "auto_tuning.py"


@cache
def default_k(n: int) -> int:
    return int(tc.calibrate(n, 1 / n, method="adaptive").method.k)


def answers(cell: Cell, side: Side, constants: Constants) -> Any:
    """The public functions have the constants built in, so this calls the kernel."""
    rule = AdaptiveRule(
        cell.n,
        default_k(cell.n),
        [Question(Estimand(Functional.QUANTILE, cell.p), side, LEVEL)],
        support=(-inf, 0.0 if cell.kind == "limited" else inf),
        tuning={**AUTO, **constants},
    )
    rows = np.arange(len(cell.top))
    out, status = np.empty((1, len(rows))), np.zeros(len(rows), dtype=np.uint32)
    rule.answer_rows(Extremes.of(cell.top, cell.n), rows, np.zeros(1, dtype=np.int64), out, status)
    return out[0]


def mean_log_size(cells: Sequence[Cell], constants: Constants) -> float:
    sizes = [np.nanmedian(answers(cell, Side.UPPER, constants)) - cell.median for cell in cells]
    return float(np.mean(np.log(sizes)))


def upper_loss(cells: Sequence[Cell], constants: Constants, widest: float = inf) -> float:
    """`widest` limits the mean log size."""
    sizes, lost, latencies = [], 0.0, []
    for cell in cells:
        bounds = answers(cell, Side.UPPER, constants)
        coverage = np.mean(bounds >= cell.truth)
        if cell.kind == "latency":
            latencies.append(coverage)
        else:
            sizes.append(np.nanmedian(bounds) - cell.median)
            lost += max(FLOORS[cell.kind] - coverage, 0)
    if np.mean(np.log(sizes)) > widest:
        return inf
    return float(np.mean(np.log(sizes)) + PRICE * lost - LATENCY_PRICE * np.mean(latencies or 0))


def lower_loss(cells: Sequence[Cell], constants: Constants) -> float:
    sizes, lost = [], 0.0
    for cell in cells:
        bounds = answers(cell, Side.LOWER, constants)
        sizes.append(np.nanmedian(bounds) - cell.median)
        lost += max(LOWER_FLOOR - np.mean(bounds <= cell.truth), 0)
    return float(PRICE * lost - np.mean(np.log(sizes)))


def estimate_loss(cells: Sequence[Cell], constants: Constants) -> float:
    """An estimate should be too high as often as too low."""
    high = [np.mean(answers(cell, Side.ESTIMATE, constants) > cell.truth) for cell in cells]
    return float(np.mean((np.array(high) - 0.5) ** 2))


def negated(law: Any) -> study.Distribution:
    return study.Distribution("", lambda p: -law.ppf(p), lambda p: -law.isf(p))


def textbook_cells(
    laws: Mapping[str, Any], kind: str, sizes: Sequence[int], counts: Sequence[float], trials: int
) -> list[Cell]:
    return [
        cell
        for name, law in laws.items()
        for n in sizes
        for cell in cells_of(law, name=name, kind=kind, n=n, counts=counts, trials=trials, seed=n)
    ]


def predictive_loss(trials: int) -> Callable[[Constants], float]:
    """The worst log ratio of the false alarms of two-sided control limits to those stated."""
    p, cases = 0.00135, []
    for law in CONTROLLED:
        for n in (70, 200):
            tails = {"upper": law, "lower": negated(law)}
            cases.append((law, *textbook_cells(tails, "textbook", [n], [n * p], trials)))

    def loss(constants: Constants) -> float:
        alarms = [
            np.mean(law.sf(answers(upper, Side.PREDICT, constants)))
            + np.mean(law.cdf(-answers(lower, Side.PREDICT, constants)))
            for law, upper, lower in cases
        ]
        return float(np.max(np.abs(np.log(np.divide(alarms, 2 * p)))))

    return loss


def limited_loss(trials: int) -> Callable[[Constants], float]:
    """For the lower tails of positive quantities, with their limit of zero known."""
    laws = {name: negated(law) for name, law in POSITIVE.items()}
    return partial(upper_loss, textbook_cells(laws, "limited", (12, 50, 250), (0.1,), trials))


def descend(
    loss: Callable[[Constants], float], grids: Grids, fixed: Constants, gain: float = LEAST_GAIN
) -> Constants:
    def constants(place: tuple[int, ...]) -> Constants:
        return {name: float(grids[name][i]) for name, i in zip(grids, place, strict=True)}

    loss_at = cache(lambda place: loss({**fixed, **constants(place)}))
    place = tuple(int(np.abs(np.subtract(grids[name], ADAPTIVE[name])).argmin()) for name in grids)
    while True:
        neighbours = [
            (*place[:axis], i, *place[axis + 1 :])
            for axis, grid in enumerate(grids.values())
            for i in (place[axis] - 1, place[axis] + 1)
            if 0 <= i < len(grid)
        ]
        best = min([place, *neighbours], key=loss_at)
        if loss_at(best) >= loss_at(place) - gain:
            for (name, grid), i in zip(grids.items(), place, strict=True):
                if i in (0, len(grid) - 1):
                    print(f"{name} = {grid[i]:g} lies at the end of its grid")
            return constants(place)
        place = best


def steps(first: float, last: float, step: float) -> list[float]:
    return [round(first + i * step, 6) for i in range(round((last - first) / step) + 1)]


PREDICTIVE_GRID = {"predictive_tilt": steps(-0.2, 0.2, 0.05)}
LIMIT_GRIDS = {
    "support_from": steps(0, 0.4, 0.05),
    "support_slope": (25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12800),
    "support_fade": (0, 6, 12, 25, 50, 100, 200),
}


def tune(folder: Path, trials: int) -> Constants:
    cells = list(real_cells(folder, trials, seed=1, kinds=TUNING_KINDS))
    latencies = [
        c for c in real_cells(folder, trials // 4, seed=1, kinds=["latency"]) if c.n >= 250
    ]
    laws = {name: PAPERS[name] for name in TEXTBOOK}
    cells += textbook_cells(laws, "textbook", (50, 500, 5000), (1, 0.01), trials)
    # Without a sharp end, nothing would stop the prior from ruling out bounded tails altogether.
    cells += textbook_cells(BOUNDED, "textbook", (50, 500), (1, 0.01), trials)
    cells += textbook_cells(HEAVY, "heavy", (60, 250), (0.2,), trials)

    found: dict[str, float] = {}
    grids = {
        "upper_tilt": steps(0, 0.6, 0.05),
        "light_slope": steps(0, 28, 2),
        "heavy_from": steps(0.1, 1.1, 0.05),
        "heavy_slope": steps(0, 3.5, 0.25),
    }
    widest = mean_log_size(cells, ADAPTIVE) + MOST_WIDENING
    found |= descend(partial(upper_loss, cells + latencies, widest=widest), grids, found)
    # A tilt past the upper bound's could put the answers out of order.
    tilts = steps(0, found["upper_tilt"], 0.05)
    grids = {"centre_slope": steps(0, 3, 0.25), "estimate_tilt": tilts}
    found |= descend(partial(estimate_loss, cells), grids, found, gain=LEAST_GAIN**2)
    found |= descend(partial(lower_loss, cells), {"lower_tilt": steps(0, 0.9, 0.05)}, found)
    sharp = textbook_cells({"uniform": stats.uniform()}, "textbook", (12, 50), (0.1, 0.01), trials)
    found |= descend(partial(lower_loss, sharp), {"sharp_slope": steps(0, 24, 2)}, found)
    found |= descend(predictive_loss(2 * trials), PREDICTIVE_GRID, found)
    found |= descend(limited_loss(trials), LIMIT_GRIDS, found)
    return found


def source(constants: Constants) -> str:
    values = "".join(f'    "{name}": {value},\n' for name, value in constants.items())
    return (
        '"""The constants of "auto". Written by `python studies/tune_default.py --write`."""\n\n'
        f"TUNED = {{\n{values}}}\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder(parser)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    constants = tune(arguments.folder, arguments.trials)
    for name, value in constants.items():
        print(f"{name:16} {value:6g}   (built in: {AUTO[name]:g})")
    if arguments.write:
        OUTPUT.write_text(source(constants), encoding="utf-8")


if __name__ == "__main__":
    main()
