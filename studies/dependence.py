"""Coverage on series whose extremes cluster, with and without declustering.

    python studies/dependence.py [--trials N] [--method NAME]

Prints the tables of docs/dependence.md.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

import tailcore as tc

LENGTH = 10_000
LEVEL = 0.9
# The return level is that of clusters, which for the truth end after this many quiet steps.
QUIET_STEPS = 100
QUESTIONS = [("quantile", 10.0), ("quantile", 0.1), ("return level", 1.0), ("return level", 0.1)]


@dataclass(frozen=True)
class Process:
    """A stationary Markov chain: `advance(x, rng)` takes an array of states one step on."""

    name: str
    margin: Any
    advance: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    #: An increasing map from the states to the values observed.
    observe: Callable[[Any], Any] = np.asarray

    def simulate(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        states = [self.margin.rvs(trials, random_state=rng)]
        for _ in range(LENGTH - 1):
            states.append(self.advance(states[-1], rng))
        return np.ascontiguousarray(self.observe(np.array(states).T))

    def cluster_rate(self, p: float) -> float:
        """Clusters per step above the p quantile: p times the chance of being a cluster's last."""
        rng = np.random.default_rng(0)
        states = self.margin.isf(p * (1 - rng.random(20_000)))
        last = np.ones(len(states), dtype=bool)
        for _ in range(QUIET_STEPS):
            states = self.advance(states, rng)
            last &= states <= self.margin.isf(p)
        # Unrelated clusters also fall within the quiet steps, by chance.
        share = last.mean()
        return p * share / (1 - p * share) ** QUIET_STEPS

    def truth(self, kind: str, frequency: float) -> float:
        p = frequency
        if kind == "return level":
            p = optimize.brentq(
                lambda q: self.cluster_rate(q) - frequency, p / 2, 20 * p, rtol=1e-3
            )
        return float(self.observe(self.margin.isf(p)))


def autoregressive(phi: float) -> Process:
    """Gaussian, observed on an exponential scale so that only the dependence is on trial."""
    return Process(
        f"autoregressive, {phi}" if phi else "independent",
        stats.norm(),
        lambda x, rng: phi * x + np.sqrt(1 - phi**2) * rng.standard_normal(len(x)),
        lambda x: -stats.norm.logsf(x),
    )


def max_autoregressive(index: float, xi: float) -> Process:
    """X[t] = max((1 - index) X[t - 1], index Z[t]) for unit Frechet Z, with tail shape xi."""
    return Process(
        f"max-autoregressive, index {index}, xi {xi}",
        stats.invweibull(1),
        lambda x, rng: np.maximum((1 - index) * x, index / rng.standard_exponential(len(x))),
        lambda x: x**xi if xi else np.log(x),
    )


PROCESSES = [
    autoregressive(0),
    autoregressive(0.5),
    autoregressive(0.9),
    max_autoregressive(0.5, 0),
    max_autoregressive(0.2, 0),
    max_autoregressive(0.2, 0.3),
]


def declustered_interval(found: tc.Clusters, kind: str, frequency: float, method: str) -> Any:
    if kind == "quantile":
        target = frequency * found.n / found.exceedances
    else:
        target = tc.ReturnLevel(1 / frequency, found.rate)
    return tc.interval(found.peaks, target, method=method, confidence_level=LEVEL)


def is_told_to_decluster(x: np.ndarray) -> bool:
    with tc.held_warnings() as held:
        tc.estimate(x, tc.ReturnLevel(100, rate=365.25))
    return any("not declustered" in warning.causes for warning in held)


def report(process: Process, trials: int, method: str) -> tuple[str, str]:
    """One row of each table. A cell holds the coverage: as it is / declustered."""
    series = process.simulate(trials, np.random.default_rng(2024))
    clusters = [tc.decluster(x) for x in series]
    cells = []
    for kind, count in QUESTIONS:
        frequency = count / LENGTH
        truth = process.truth(kind, frequency)
        intervals = [
            tc.interval(series, frequency, axis=1, method=method, confidence_level=LEVEL),
            np.transpose([declustered_interval(c, kind, frequency, method) for c in clusters]),
        ]
        covered = (np.mean((low <= truth) & (truth <= high)) for low, high in intervals)
        cells.append(" / ".join(f"{100 * share:.0f}" for share in covered))
    summaries = [tc.fit(x, method="qt").summary() for x in series]
    indices = [summary.extremal_index for summary in summaries]
    flagged = np.mean(["clustered" in summary.doubts for summary in summaries])
    told = np.mean([is_told_to_decluster(x) for x in series])
    return (
        f"| {process.name} | {' | '.join(cells)} |",
        f"| {process.name} | {np.mean(indices):.2f} | {np.std(indices):.2f} | {flagged:.0%} "
        f"| {told:.0%} |",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tc.TailWarning)
    print("| series |", " | ".join(f"{kind}, {count:g}" for kind, count in QUESTIONS), "|")
    print("| --- " * (1 + len(QUESTIONS)) + "|")
    indices = []
    for process in PROCESSES:
        coverage, index = report(process, options.trials, options.method)
        print(coverage, flush=True)
        indices.append(index)
    print("\n| series | mean index | standard deviation | called clustered | told to decluster |")
    print("| --- " * 5 + "|", *indices, sep="\n")


if __name__ == "__main__":
    main()
