"""How often each doubt is raised where it should be, and where it should not.

    python studies/doubts.py [--trials N] [--populations FOLDER] [PART ...]

The parts alarms, detection and trend print the tables of docs/doubts.md. The part tune, which runs
only when named, writes csrc/doubt_limits.pxd. FOLDER holds index.csv, with the columns name and
kind, and a NAME.npy for each row; the default is populations/ under TAILCORE_TEST_DATA.

A cell is a distribution, an n, and an n p of 1 or 0.1. A real population must have 10 n values and
five beyond the target. Every figure is for the default method's 90% upper bound.
"""

import argparse
import csv
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

import tailcore as tc
from tailcore import study
from tailcore._base.statuses import STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._core.screens import depth_wanted, findings_of
from tailcore._data.extremes import summarise_order

METHOD = "auto"
LEVEL = 0.9
SIZES = (50, 250, 1000)
COUNTS = (1, 0.1)  # n p
LIMITS_FILE = Path(__file__).parents[1] / "csrc" / "screens" / "doubt_limits.pxd"
NAMES = (
    "steps", "capped", "limits", "buckets", "second population", "outlier", "missing code", "trend",
)  # fmt: skip

# The limits are set on these and on every second latency population, and reported on the others.
TUNING = {
    "uniform": stats.uniform(),
    "Gumbel": stats.gumbel_r(),
    "logistic": stats.logistic(),
    "gamma(0.5)": stats.gamma(0.5),
    "t(5)": stats.t(5),
    "log-logistic(3)": stats.fisk(3),
    "Pareto(1.5)": stats.pareto(1.5),
    "Cauchy": stats.cauchy(),
}
ROUGH_ALARMS = 0.03  # the share of those samples that may be called rough


class Cells(NamedTuple):
    """Samples in rows, and the true quantile at each p."""

    name: str
    samples: Any
    truths: dict[float, float]


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def percent(share: Any) -> str:
    return f"{100 * share:.1f}"


def textbook_cells(laws: dict[str, Any], trials: int, seed: int) -> Iterator[Cells]:
    rng = np.random.default_rng(seed)
    for (name, law), n in product(laws.items(), SIZES):
        truths = {count / n: float(law.isf(count / n)) for count in COUNTS}
        yield Cells(f"{name}, n = {n}", law.isf(rng.random((trials, n))), truths)


def populations(folder: Path, *, latency: bool) -> dict[str, Any]:
    with (folder / "index.csv").open(encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index) if (row["kind"] == "latency") == latency]
    return {row["name"]: np.load(folder / f"{row['name']}.npy").astype(float) for row in rows}


def real_cells(
    named: Iterable[tuple[str, Any]], sizes: Sequence[int], trials: int, seed: int
) -> Iterator[Cells]:
    rng = np.random.default_rng(seed)
    for (name, values), n in product(named, sizes):
        descending = np.sort(values)[::-1]
        beyond = {count / n: len(values) * count / n for count in COUNTS}
        truths = {p: descending[int(rank)] for p, rank in beyond.items() if rank >= 5}
        if len(values) >= 10 * n:
            samples = np.array([rng.choice(values, n, replace=False) for _ in range(trials)])
            yield Cells(f"{name}, n = {n}", samples, truths)


def bound_and_doubts(x: Any, p: float, **options: Any) -> tuple[float, list[str]]:
    with tc.held_warnings() as held:
        try:
            bound = tc.bound(x, p, method=METHOD, confidence_level=LEVEL, **options)
        except tc.TailError as error:
            return np.nan, [error.status]
    return bound, [name for warning in held for name in warning.causes]


def rates(group: Iterable[Cells]) -> dict[str, str]:
    """Each doubt's share of the samples, as a mean over the cells."""
    cells: list[tuple[str, Counter[str]]] = []
    for name, samples, truths in group:
        for p, truth in truths.items():
            shares: Any = Counter()
            for x in samples:
                bound, doubts = bound_and_doubts(x, p)
                missed = not bound >= truth
                marks = {
                    "any warning": bool(doubts),
                    "missed": missed,
                    "missed, and no warning": missed and not doubts,
                    "other": bool(set(doubts) - set(NAMES)),
                }
                for key in [*doubts, *(key for key, true in marks.items() if true)]:
                    shares[key] += 1 / len(samples)
            cells.append((name, shares))
    keys = (*NAMES, "other", "any warning", "missed", "missed, and no warning")
    found = {key: percent(np.mean([shares[key] for _, shares in cells])) for key in keys}
    for key in ("any warning", "missed, and no warning"):
        name, shares = max(cells, key=lambda cell: cell[1][key])
        found[f"{key}: worst cell"] = f"{100 * shares[key]:.0f} ({name})"
    return found


def alarms(folder: Path, trials: int) -> None:
    papers = {name: law for name, law in study.paper_distributions().items() if name != "mixture"}
    latencies = list(populations(folder, latency=True).items())
    others = populations(folder, latency=False).items()
    groups = {
        "textbook": textbook_cells(papers, trials // 4, seed=2),
        "real, latencies apart": real_cells(others, SIZES, trials // 4, seed=2),
        "latencies": real_cells(latencies, SIZES[1:], trials, seed=2),
        "latencies not tuned on": real_cells(latencies[::2], SIZES[1:], trials, seed=3),
    }
    columns = {label: rates(group) for label, group in groups.items()}
    keys = columns["textbook"]
    table(["", *columns], ([key, *(each[key] for each in columns.values())] for key in keys))


def with_slow_path(rng: Any, fast: Any, share: float, slow: Any) -> Any:
    return np.where(rng.random(len(fast)) < share, slow, fast)


def in_buckets(x: Any, edges: Any) -> Any:
    return np.asarray(edges, dtype=float)[np.searchsorted(edges, x)]


# For each doubt: two kinds of sample that deserve it, the second a fainter case, and a p.
FAULTS: dict[str, list[tuple[str, Callable[[Any], Any], float]]] = {
    "steps": [
        ("Poisson steps, jitter 0.5% of a step",
         lambda r: 20 * r.poisson(1, 1000) + r.normal(0, 0.1, 1000), 2e-4),
        ("jitter 15%, n = 300", lambda r: r.poisson(2, 300) + r.normal(0, 0.15, 300), 1e-3),
    ],
    "capped": [
        ("a late timeout on 90 of 5,000",
         lambda r: np.minimum(r.lognormal(2, 1, 5000), 60) + r.exponential(0.05, 5000), 1e-4),
        ("on 7 of 400",
         lambda r: np.minimum(r.exponential(1, 400), 4) + r.normal(0, 0.005, 400), 1e-3),
    ],
    "limits": [
        ("four policy limits, n = 2,000",
         lambda r: np.minimum(r.lognormal(10, 1.5, 2000), r.choice([1e5, 2.5e5, 1e6, 5e6], 2000)),
         5e-3),
        ("a limit on a third, n = 300",
         lambda r: np.minimum(r.pareto(1.5, 300), r.choice([4, np.inf, np.inf], 300)), 1e-3),
    ],
    "buckets": [
        ("edges 10, 25, 50, ..., n = 5,000",
         lambda r: in_buckets(r.lognormal(3, 0.8, 5000), np.outer(10 ** np.arange(5), [1, 2.5, 5])
                              .ravel()), 1e-2),
        ("30% wide, n = 500",
         lambda r: in_buckets(r.gamma(3, 10, 500), 1.3 ** np.arange(40)), 1e-3),
    ],
    "second population": [
        ("10 of 2,000 at 100 times the median",
         lambda r: with_slow_path(r, r.lognormal(2, 0.3, 2000), 0.005, r.normal(1000, 20, 2000)),
         1e-4),
        ("10 of 500 at 5 times",
         lambda r: with_slow_path(r, r.normal(10, 1, 500), 0.02, r.normal(50, 5, 500)), 1e-3),
    ],
    "outlier": [
        ("1,000 among 1,000 lognormal values", lambda r: np.r_[r.lognormal(size=999), 1000], 1e-4),
        ("a slipped decimal point, n = 60", lambda r: np.r_[r.gumbel(20, 3, 59), 210], 1e-2),
    ],
    "missing code": [
        ("9999 among 60 values near 20", lambda r: np.r_[r.gumbel(20, 3, 59), 9999], 1e-2),
        ("999 among 60 near 300", lambda r: np.r_[r.gumbel(300, 80, 59), 999], 1e-2),
    ],
    "trend": [
        ("5 standard deviations in 80 values",
         lambda r: r.gumbel(100, 10, 80) + 0.8 * np.arange(80), 1e-2),
        ("1 in 500", lambda r: r.normal(size=500) + np.arange(500) / 500, 1e-3),
    ],
}  # fmt: skip


def detection(_: Path, trials: int) -> None:
    rows = []
    for name, cases in FAULTS.items():
        row = [name]
        for label, draw, p in cases:
            rng = np.random.default_rng(2)
            found = [bound_and_doubts(draw(rng), p)[1] for _ in range(trials)]
            named, warned = np.mean([(name in each, bool(each)) for each in found], axis=0)
            row += [label, f"{100 * named:.0f} / {100 * warned:.0f}"]
        rows.append(row)
    table(["doubt", "a plain case", "named / warned", "a faint case", "named / warned"], rows)


def trend(folder: Path, trials: int) -> None:
    """The share of series that are called a trend: those that have none, then those that do."""
    rng, lengths = np.random.default_rng(2), (100, 365, 1000, 3650)

    def correlated(phi: float, n: int) -> Any:
        return signal.lfilter([1], [1, -phi], rng.normal(size=(trials, n + 500)))[:, 500:]

    def seasonal(n: int) -> Any:
        days = np.arange(n) + rng.integers(365, size=(trials, 1))
        return 2 * np.sin(2 * np.pi * days / 365.25) + correlated(0.7, n)

    def rising(n: int, size: float, share: float) -> Any:
        ramp = np.clip(1 + np.linspace(-1, 0, n) / share, 0, 1)
        return rng.gumbel(size=(trials, n)) + size * ramp

    with (folder / "index.csv").open(encoding="utf-8") as index:
        names = [row["name"] for row in csv.DictReader(index) if row["kind"] in ("weather", "flow")]
    records = [np.load(folder / f"{name}.npy") for name in names]
    kinds: dict[str, Callable[[int], Any]] = {
        "independent": lambda n: correlated(0, n),
        "AR(1), 0.9": lambda n: correlated(0.9, n),
        "a yearly cycle and AR(1), 0.7": seasonal,
        "stretches of real weather and flows": lambda n: np.concatenate(
            [values[: len(values) // n * n].reshape(-1, n) for values in records]
        ),
        "a rise of 4 scales in the last third": lambda n: rising(n, 4, 1 / 3),
        "a rise of 100 scales in the last tenth": lambda n: rising(n, 100, 1 / 10),
        "a steady rise of 2 scales": lambda n: rising(n, 2, 1),
    }
    table(
        ["series", *(f"n = {n:,}" for n in lengths)],
        (
            [
                label,
                *(
                    percent(
                        np.mean(summarise_order(np.asarray(draw(n)), None, 1, Threads())[:, 0] > 0)
                    )
                    for n in lengths
                ),
            ]
            for label, draw in kinds.items()
        ),
    )


def scores(samples: Any) -> dict[str, Any]:
    """What the screens measure of each sample, whatever their present limits."""
    n = samples.shape[1]
    tops = np.ascontiguousarray(-np.sort(-samples)[:, : depth_wanted(n)])
    found = [findings_of(top, n) for top in tops]
    columns = {key: np.array([each[key] for each in found]) for key in found[0]}
    # Steps, and an outlier with no rare gap, may owe their name to the limits that are being set.
    by_roughness = np.isin(columns["causes"], [STATUS_CODES["steps"], STATUS_CODES["outlier"]])
    columns["named"] = (columns["causes"] != 0) & ~(by_roughness & (columns["gap_p_value"] > 0.004))
    return columns


def roughness(found: dict[str, Any], misfit: int, bend: int, heavy_from: int) -> Any:
    """As `is_rough` in csrc/screens/doubts.pxi, in hundredths."""
    heaviness = np.clip(found["xi"] - heavy_from / 100, 0, 1)
    score = np.maximum(
        100 * found["misfit"] - misfit * heaviness, 100 * found["bend"] - bend * heaviness
    )
    return np.nan_to_num(score, nan=-1000)


def tune(folder: Path, trials: int) -> None:
    """Of the limits with the allowed false alarms, takes those with the fewest silent misses."""
    smooth = [scores(cells.samples) for cells in textbook_cells(TUNING, trials, seed=1)]
    latencies = list(populations(folder, latency=True).items())[1::2]
    misses = []
    for _, samples, truths in real_cells(latencies, SIZES[1:], trials, seed=1):
        found = scores(samples)
        for p, truth in truths.items():
            with tc.held_warnings():
                bounds = tc.bound(samples, p, axis=1, method=METHOD, confidence_level=LEVEL)
            misses.append((found, (bounds < truth) & ~found["named"]))
    candidates = []
    for shape in product(range(0, 301, 50), range(100, 601, 100), range(-20, 41, 10)):
        each = [roughness(found, *shape) for found in smooth]
        limit = round(float(np.quantile(each, 1 - ROUGH_ALARMS)))
        silent = np.mean([missed & (roughness(found, *shape) <= limit) for found, missed in misses])
        # No one distribution may carry much more than its share of the false alarms.
        if np.mean(np.greater(each, limit), axis=1).max() <= 2.5 * ROUGH_ALARMS:
            candidates.append((silent, limit, *shape))
    silent, *chosen = min(candidates)
    names = ("ROUGH_LIMIT", "MISFIT_DISCOUNT", "BEND_DISCOUNT", "HEAVY_FROM")
    text = (
        '"""When spacings count as rough, in hundredths. Written by `python studies/doubts.py '
        'tune`."""\n\ncdef enum:\n'
    ) + "".join(f"    {name} = {value}\n" for name, value in zip(names, chosen, strict=True))
    LIMITS_FILE.write_text(text, encoding="utf-8")
    print(f"{text}\nsilent misses where tuned: {silent:.1%}. Build again to use these limits.")


def main() -> None:
    parts = {part.__name__: part for part in (alarms, detection, trend, tune)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=1000)
    default = Path(os.environ.get("TAILCORE_TEST_DATA", "."), "populations")
    parser.add_argument("--populations", type=Path, default=default)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or ("alarms", "detection", "trend"):
        parts[name](arguments.populations, arguments.trials)


if __name__ == "__main__":
    main()
