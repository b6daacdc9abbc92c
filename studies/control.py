"""How often control limits keep their false-alarm rate, and how far out they lie.

    python studies/control.py

Prints the table of docs/moments.md.
"""

from scipy import stats

import tailcore as tc

P, LEVEL, TRIALS = 0.00135, 0.9, 20_000
SIZES = (50, 200, 1000, 10_000)
CASES = {
    "normal": (stats.norm(), "upper"),
    "uniform": (stats.uniform(), "upper"),
    "exponential, upper": (stats.expon(), "upper"),
    "exponential, lower": (stats.expon(), "lower"),
    "lognormal, upper": (stats.lognorm(1), "upper"),
    "lognormal, lower": (stats.lognorm(1), "lower"),
    "t(3)": (stats.t(3), "upper"),
    "Cauchy": (stats.cauchy(), "upper"),
}


def cell(distribution: object, tail: str, n: int) -> str:
    origin = distribution.median()
    experiment = tc.study.Experiment(distribution, n, trials=TRIALS, tail=tail, origin=origin)
    bound = experiment.bound(P, method="invariant-moment", confidence_level=LEVEL)
    return f"{100 * bound.coverage.value:.1f} / {100 * bound.excess.value:.0f}"


if __name__ == "__main__":
    print("| data |", " | ".join(f"n = {n:,}" for n in SIZES), "|")
    print("| --- " * (1 + len(SIZES)) + "|")
    for name, case in CASES.items():
        print(f"| {name} |", " | ".join(cell(*case, n) for n in SIZES), "|")
