"""Coverage and width of the default method, beside the others.

    python studies/default_method.py [--trials N] [--picture OUT.png] [PART ...]

Prints the textbook tables of docs/choosing.md. studies/populations.py has those on real data.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from tailcore import study

LEVEL = 0.9
COUNTS = np.array([1, 0.1, 0.01])  # n p
SIDES = ("upper", "lower")
PAPERS = study.paper_distributions()
HELD = [name for name in PAPERS if name != "mixture"]
OTHERS = {
    "uniform": stats.uniform(),
    "beta(2, 5)": stats.beta(2, 5),
    "Gumbel": stats.gumbel_r(),
    "logistic": stats.logistic(),
    "gamma(0.5)": stats.gamma(0.5),
    "t(5)": stats.t(5),
    "log-logistic(3)": stats.fisk(3),
    "Pareto(2)": stats.pareto(2),
    "Pareto(1.3)": stats.pareto(1.3),
    "Pareto(1)": stats.pareto(1),
    "Cauchy": stats.cauchy(),
    "mixture": PAPERS["mixture"],
}
REFERENCE = tc.FixedK(20)
METHODS = {
    "auto": "auto",
    "hybrid": "hybrid",
    "FixedK(20)": REFERENCE,
    **{name: name for name in ("et", "qt", "etp", "qtp", "profile", "moment", "invariant-moment")},
}


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


@cache
def measure(name: str, n: int, trials: int, method: Any = "auto", side: str = "upper") -> Any:
    experiment = study.Experiment({**PAPERS, **OTHERS}[name], n, trials=trials, seed=2026)
    return experiment.bound(COUNTS / n, method=method, confidence_level=LEVEL, side=side)


def coverages(names: Sequence[str], *given: Any) -> np.ndarray:
    return np.array([measure(name, *given).coverage.value for name in names])


def width_ratios(n: int, trials: int, method: Any) -> np.ndarray:
    """Each cell's median excess over FixedK(20)'s."""
    excess = [
        [measure(name, n, trials, m).excess.value for name in HELD] for m in (method, REFERENCE)
    ]
    return np.divide(*excess)


def goals(trials: int) -> None:
    rows = []
    for n in (50, 250, 500, 5000):
        row: list[object] = [n, tc.calibrate(n, 0.1 / n).method.k]
        for side in SIDES:
            cells = coverages(HELD, n, trials, "auto", side)
            worst = HELD[cells.min(axis=1).argmin()]
            row += [percent(cells.mean()), f"{percent(cells.min())}, {worst}"]
        rows.append([*row, f"{stats.gmean(width_ratios(n, trials, 'auto'), axis=None):.2f}"])
    table(["n", "k", "upper: mean", "upper: worst", "lower: mean", "lower: worst", "width"], rows)


def elsewhere(trials: int) -> None:
    sizes = (10, 20, 50, 100, 250, 1000, 10**6)

    def row(label: str, names: Sequence[str]) -> list[str]:
        worst = [[coverages(names, n, trials, "auto", side).min() for side in SIDES] for n in sizes]
        return [label, *(f"{100 * upper:.0f} / {100 * lower:.0f}" for upper, lower in worst)]

    rows = [row("the papers' 26", HELD), *(row(name, [name]) for name in OTHERS)]
    table(["distribution", *(f"n = {n:,}" for n in sizes)], rows)


def methods(trials: int) -> None:
    shown = ["normal", "weibull(0)", "lognormal(0.4)", "t(3)", "F(4,4)", "mixture"]
    rows = []
    for label, method in METHODS.items():
        results = [measure(name, 500, trials, method) for name in shown]
        cells = [
            "refused"
            if np.max(r.failed) > 0.5
            else f"{100 * r.coverage.value[1]:.0f} / {100 * r.excess.value[1]:.0f}"
            for r in results
        ]
        rows.append([label, *cells])
    table(["method", *shown], rows)


def means(trials: int) -> None:
    names = ["triangular", "normal", "weibull(0)", "weibull(0.4)", "t(3)", "F(4,4)"]
    rows = []
    for n in (50, 500):
        experiments = [study.Experiment(PAPERS[name], n, trials=trials // 4) for name in names]
        p = np.array([0.01 / n, 1 / n, 0.1, 0.5])
        for label, target in (
            ("shortfall", tc.Shortfall(p)),
            ("expected maximum", tc.ExpectedMax(np.round(1 / p))),
        ):
            worst = [
                [
                    e.bound(target, confidence_level=LEVEL, side=side).coverage.value.min()
                    for side in SIDES
                ]
                for e in experiments
            ]
            rows.append([label, n, *(f"{100 * up:.0f} / {100 * low:.0f}" for up, low in worst)])
    table(["target", "n", *names], rows)


def rounding(trials: int) -> None:
    n, rows = 500, []
    for name in ("normal", "weibull(0)", "t(3)"):
        # The tail's scale: the mean excess over the upper decile.
        scale = np.diff(study.true_value(PAPERS[name], [0.1, tc.Shortfall(0.1)]))[0]
        for method in ("auto", "et", "qt", "fixed-k"):
            row = [name, method]
            for step in (0, 0.1, 0.5):
                experiment = study.Experiment(
                    PAPERS[name], n, trials=trials // 2, rounding=step * scale
                )
                upper, lower = (
                    experiment.bound(
                        COUNTS / n, method=method, confidence_level=LEVEL, side=side
                    ).coverage.value.min()
                    for side in SIDES
                )
                row.append(f"{100 * upper:.0f} / {100 * lower:.0f}")
            rows.append(row)
    table(["distribution", "method", "exact", "a tenth", "a half"], rows)


def heavy(trials: int) -> None:
    """Upper bounds at p = 0.003 from 60 values."""
    experiments = {
        name: study.Experiment(OTHERS[name], 60, trials=4 * trials, seed=2026)
        for name in ("Cauchy", "Pareto(1.3)")
    }
    rows = []
    for method in ("auto", "hybrid"):
        found = (
            e.bound(0.003, method=method, confidence_level=LEVEL) for e in experiments.values()
        )
        rows.append([method, *(percent(result.coverage.value) for result in found)])
    table(["method", *experiments], rows)


def predictive(trials: int) -> None:
    """False alarms of two-sided predictive limits, over those stated."""
    laws = {"normal": stats.norm(), "gamma(3)": stats.gamma(3), "exponential": stats.expon()}
    laws |= {"t(6)": stats.t(6), "t(3)": stats.t(3)}
    p, rows = 0.00135, []
    for n in (20, 70, 200, 1000):
        row: list[object] = [n]
        for law in laws.values():
            x = law.rvs((trials, n), random_state=2026)
            with tc.held_warnings():
                high, low = (tc.predict(x, p, tail=tail, axis=1) for tail in SIDES)
            row.append(f"{np.mean(law.sf(high) + law.cdf(low)) / (2 * p):.2f}")
        rows.append(row)
    table(["n", *laws], rows)


def limited(trials: int) -> None:
    """Coverage / median share of the truth, of lower bounds at p = 0.01 with a limit of zero."""
    laws = {"Weibull(3)": stats.weibull_min(3), "gamma(5)": stats.gamma(5)}
    laws |= {"lognormal(1)": stats.lognorm(1), "exponential": stats.expon()}
    rows = []
    for n in (12, 50, 250):
        row: list[object] = [n]
        for law in laws.values():
            x, given = law.rvs((trials, n), random_state=2026), {"confidence_level": LEVEL}
            with tc.held_warnings():
                bounds = tc.bound(x, 0.01, tail="lower", support=(0, None), axis=1, **given)
            shares = bounds / law.ppf(0.01)
            row.append(f"{100 * np.mean(shares <= 1):.0f} / {np.median(shares):.2f}")
        rows.append(row)
    table(["n", *laws], rows)


def picture(trials: int, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.add_subplot()
    for label, method in METHODS.items():
        if label in ("profile", "hybrid"):  # they would be drawn on top of etp and auto
            continue
        fits = np.array([np.max(measure(name, 500, trials, method).failed) < 0.5 for name in HELD])
        cells = 100 * coverages(HELD, 500, trials, method)[fits]
        # A median, since a method that misses badly has a negative excess.
        width = np.median(width_ratios(500, trials, method)[fits])
        colour = "C3" if label == "auto" else "0.35"
        ax.plot([width, width], [cells.min(), cells.max()], color=colour, marker="_")
        ax.plot(width, cells.mean(), "o", color=colour)
        ax.annotate(
            label.replace("-", "-\n"),
            (width, cells.max() if method is REFERENCE else cells.min()),
            (0, 14 if method is REFERENCE else -4),
            textcoords="offset points",
            ha="center",
            va="top",
            color=colour,
        )
    ax.axhline(100 * LEVEL, color="C0", linestyle="--", linewidth=1)
    ax.set(
        xlabel="typical width, relative to FixedK(20)",
        ylabel="coverage, %: worst, mean and best case",
        title="90% upper bounds from 500 values, on 26 distributions",
        xlim=(0, 1.1),
        ylim=(20, 106),
    )
    figure.savefig(path, dpi=100)


PARTS: dict[str, Callable[[int], None]] = {
    part.__name__: part
    for part in (goals, heavy, elsewhere, means, methods, rounding, predictive, limited)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--trials", type=int, default=5000)
    parser.add_argument("--picture", metavar="OUT.png")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.trials)
    if arguments.picture:
        picture(arguments.trials, arguments.picture)


if __name__ == "__main__":
    main()
