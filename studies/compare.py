"""How often `compare` tells the same code apart, and how often it finds a slower tail.

    python studies/compare.py jmh FOLDER [--splits N]    the benchmarks of panels/jmh_10forks.npz
    python studies/compare.py known [--trials N]         coverage of a known ratio
    python studies/compare.py bias [--trials N]          the bias of one run's estimate

Prints the tables of docs/comparing.md.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats

import tailcore as tc

GATE = 1.1
RUN_SCATTER = 0.05  # the standard deviation of the logarithm of a simulated run's scale
SHAPES = {
    "exponential": stats.expon(),
    "lognormal, 0.5": stats.lognorm(0.5),
    "lognormal, 1": stats.lognorm(1.0),
    "normal": stats.norm(10),
    "Pareto, 3": stats.pareto(3),
    "Pareto, 1.5": stats.pareto(1.5),
}


def slowed(runs: np.ndarray) -> np.ndarray:
    """Each run with its top twentieth 20% slower."""
    return np.where(runs > np.quantile(runs, 0.95, axis=-1, keepdims=True), 1.2 * runs, runs)


def on_forks(forks: np.ndarray, count: int, target: object, splits: int) -> np.ndarray:
    """The shares told apart, found, warned of and failing the gate, and the median width."""
    rng, rows = np.random.default_rng(0), []
    for runs in forks:
        slow = slowed(runs)
        for _ in range(splits):
            first, second = rng.permutation(len(runs))[: 2 * count].reshape(2, count)
            with tc.held_warnings():
                same = tc.compare(runs[first], runs[second], target)
                worse = tc.compare(runs[first], slow[second], target)
            verdicts = same.verdict != "undecided", worse.verdict == "higher", same.status != "ok"
            gates = same.interval.low > GATE, worse.interval.low > GATE
            rows.append([*verdicts, *gates, same.interval.high / same.ratio])
    return np.append(100 * np.mean(rows, axis=0)[:-1], np.median(rows, axis=0)[-1])


def jmh(folder: Path, splits: int) -> None:
    values = np.load(folder / "panels" / "jmh_10forks.npz")["values"]
    forks = values.reshape(len(values), 10, -1).astype(float)
    print("| benchmarks | runs a side | target | same code told apart | slower found | warned "
          f"| gate at {GATE} fails: same, slower | upper end over ratio |")  # fmt: skip
    print("| --- " * 8 + "|")
    cases = [(0, 5, 0.01), (1, 5, 0.01), (1, 5, tc.Shortfall(0.01)), (1, 5, 1e-3), (1, 5, 1e-4)]
    for half, count, target in [*cases, (1, 3, 0.01), (1, 2, 0.01), (1, 1, 0.01)]:
        apart, found, warned, *gate, width = on_forks(forks[half::2], count, target, splits)
        print(
            f"| {('in view', 'held out')[half]} | {count} | {target} | {apart:.1f}% | {found:.0f}% "
            f"| {warned:.0f}% | {gate[0]:.1f}%, {gate[1]:.0f}% | {width:.2f} |"
        )


def known(trials: int) -> None:
    """Coverage in percent, and the median of the upper end over the ratio."""
    rng, targets = np.random.default_rng(1), (1e-2, 1e-3, 1e-5)
    print("| baseline | new | runs | " + " | ".join(f"p = {p:g}" for p in targets) + " |")
    print("| --- " * 6 + "|")
    for old, new, counts in [
        (("lognormal, 0.5", 2000), ("lognormal, 0.5", 2000), (5, 5)),
        (("lognormal, 0.5", 2000), ("Pareto, 3", 2000), (5, 5)),
        (("lognormal, 0.5", 2000), ("lognormal, 1", 2000), (10, 1)),
        (("Pareto, 1.5", 5000), ("Pareto, 1.5", 50), (10, 10)),
    ]:
        cells = []
        for p in targets:
            truth, rows = SHAPES[new[0]].isf(p) / SHAPES[old[0]].isf(p), []
            for _ in range(trials):
                sides = [
                    SHAPES[name].rvs((count, n), random_state=rng)
                    * rng.lognormal(0, RUN_SCATTER, (count, 1))
                    for (name, n), count in zip((old, new), counts, strict=True)
                ]
                with tc.held_warnings():
                    found = tc.compare(*sides, p)
                low, high = found.interval
                rows.append([low <= truth <= high, high / found.ratio])
            cells.append(f"{100 * np.mean(rows, axis=0)[0]:.0f}%, {np.median(rows, axis=0)[1]:.3g}")
        names = [f"{name}; n = {n:,}" for name, n in (old, new)]
        print(f"| {' | '.join([*names, f'{counts[0]}, {counts[1]}', *cells])} |")


def bias(trials: int) -> None:
    """The largest bias of an estimate's logarithm over the shapes, in standard deviations."""
    rng = np.random.default_rng(2)
    for n, p in [(2000, 1e-2), (2000, 1e-3), (200, 1e-3), (30, 1e-3), (200, 1e-5), (30, 1e-5)]:
        worst = 0.0
        for shape in SHAPES.values():
            with tc.held_warnings():
                found = tc.estimate(shape.rvs((n, trials), random_state=rng), p)
            errors = np.log(found / shape.isf(p))
            worst = max(worst, abs(errors.mean()) / errors.std())
        print(f"n p = {n * p:g}: {worst:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("jmh", "known", "bias"))
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--splits", type=int, default=30)
    parser.add_argument("--trials", type=int, default=400)
    given = parser.parse_args()
    if given.table == "jmh":
        jmh(given.folder, given.splits)
    else:
        (known if given.table == "known" else bias)(given.trials)
