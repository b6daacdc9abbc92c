"""Coverage, width and warnings of the default method with deductibles, and for layers.

    python studies/money.py [--trials N] [--data FOLDER] [deductibles] [layers]

Prints the tables of docs/insurance.md. The real claims are FOLDER's danish_fire.csv and three files
of its populations/; each stands for a population, from which samples are drawn. Nothing was tuned
on these results, but the default's priors were tuned on quantiles of the three populations.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc

LEVEL = 0.9
POINTS = 1 << 21  # that stand for a textbook distribution
TEXTBOOK = {
    "lognormal(1)": stats.lognorm(1),
    "lognormal(2)": stats.lognorm(2),
    "Pareto(1.2)": stats.lomax(1.2),
    "gamma(2)": stats.gamma(2),
}
# The share of all losses that pass each deductible, and the share of policies that have it.
MIXES = {
    "three levels": ([1.0, 0.5, 0.1], [0.2, 0.4, 0.4]),
    "a few very high": ([0.8, 0.3, 0.01], [0.1, 0.1, 0.8]),
    "each its own": (np.r_[1.0, np.geomspace(1, 0.05, 400)], np.r_[0.1, np.full(400, 0.9 / 400)]),
}
# How many of n claims are expected to pass the attachment and the exhaustion.
LAYERS: dict[str, Callable[[int], tuple[float, float]]] = {
    "within the data": lambda n: (0.5 * n, 0.1 * n),
    "at their end": lambda n: (10, 2),
    "across": lambda n: (0.1 * n, 0.5),
    "from the ground up": lambda n: (n, 0.5),
    "beyond": lambda n: (1, 0.2),
}


def populations(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Each with its values in descending order."""
    for name, each in TEXTBOOK.items():
        yield name, each.isf((np.arange(POINTS) + 0.5) / POINTS)
    if folder is not None:
        fires = np.loadtxt(folder / "danish_fire.csv", delimiter=",", skiprows=1, usecols=1)
        yield "Danish fires", np.sort(fires)[::-1]
        for name in ("soa_medical", "aus_injury", "french_motor"):
            yield name, np.sort(np.load(folder / "populations" / f"{name}.npy").astype(float))[::-1]


def level(losses: np.ndarray, p: Any) -> Any:
    return losses[np.minimum(np.multiply(p, len(losses)).astype(int), len(losses) - 1)]


def measured(fit: Any, target: Any, truth: float) -> tuple[float, float, float]:
    """The coverage, the median width over the truth, and the share with a doubt or no answer."""
    rows = fit.table(target, confidence_level=LEVEL)
    held = (rows["low"] <= truth) & (truth <= rows["high"])
    return (
        held.mean(),
        np.nanmedian(rows["high"] - rows["low"]) / truth,
        np.mean(rows["status"] != "ok"),
    )


def line(label: str, cells: list[tuple[float, ...]]) -> str:
    cover, width, doubts, *more = np.transpose(cells)
    words = [f"{cover.mean():.1%}", f"{cover.min():.1%}", f"{np.median(width):.2f}"]
    words += [f"{doubts.mean():.0%}", *(f"{each.mean():.0%}" for each in more)]
    return f"| {label} | {' | '.join(words)} |"


def seen_claims(
    losses: np.ndarray, mix: Any, size: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    """Claims, their deductibles, and how many of the losses pass the lowest."""
    deductibles = level(losses, mix[0]) * np.where(np.equal(mix[0], 1), 0, 1)
    passing = np.searchsorted(-losses, -deductibles, side="left")
    chances = passing * np.asarray(mix[1])
    policy = rng.choice(len(chances), size, p=chances / chances.sum())
    return losses[rng.integers(passing[policy])], deductibles[policy], passing.max()


def deductibles_table(sources: dict[str, np.ndarray], trials: int, each: bool) -> Iterator[str]:
    yield "| deductibles | mean coverage | worst | width | doubted | coverage if ignored |"
    yield "| --- " * 6 + "|"
    rng = np.random.default_rng(22)
    for (mix_name, mix), caps in zip(
        [*MIXES.items(), *list(MIXES.items())[:1]], [0, 0, 0, 1], strict=True
    ):
        cells = []
        for name, losses in sources.items():
            for n in (200, 2000):
                x, d, count = seen_claims(losses, mix, (trials, n), rng)
                cap = np.where(caps & (rng.random(x.shape) < 0.5), level(losses, 0.02), np.inf)
                options = {"axis": 1, "censored": x > cap}
                fit = tc.fit(np.minimum(x, cap), truncated=d, **options)
                naive = tc.fit(np.minimum(x, cap), **options)
                a, b = level(losses[:count], [0.05, 0.002])
                paid = np.clip(losses[:count] - a, 0, b - a).mean()
                for target in (0.05, 0.005, 0.001, tc.Layer(a, b - a)):
                    truth = level(losses[:count], target) if isinstance(target, float) else paid
                    cells.append((*measured(fit, target, truth), measured(naive, target, truth)[0]))
                    if each:
                        yield line(f"{name}, n={n}, {target}", cells[-1:])
        yield line(mix_name + ", and policy limits" * caps, cells)


def layers_table(sources: dict[str, np.ndarray], trials: int, each: bool) -> Iterator[str]:
    yield "| layer | claims | mean coverage | worst | width | doubted |"
    yield "| --- " * 6 + "|"
    rng = np.random.default_rng(23)
    cells: dict[str, list[tuple[float, ...]]] = {}
    for name, losses in sources.items():
        for n in (200, 1000, 5000):
            fit = tc.fit(rng.choice(losses, (trials, n)), axis=1)
            for place, counts in LAYERS.items():
                if counts(n)[1] * len(losses) < n:  # the population does not reach so far
                    continue
                a, b = level(losses, np.divide(counts(n), n))
                found = measured(fit, tc.Layer(a, b - a), np.clip(losses - a, 0, b - a).mean())
                kind = "textbook" if name in TEXTBOOK else "real"
                cells.setdefault(f"{place} | {kind}", []).append(found)
                if each:
                    yield line(f"{place} | {name}, n={n}", [found])
    yield from (line(label, cells[label]) for label in sorted(cells))


def main() -> None:
    parts = {"deductibles": deductibles_table, "layers": layers_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--cells", action="store_true", help="also print every case")
    options = parser.parse_args()
    sources = dict(populations(options.data))
    with tc.held_warnings():
        for part in options.parts:
            print("\n".join(parts[part](sources, options.trials, options.cells)), end="\n\n")


if __name__ == "__main__":
    main()
