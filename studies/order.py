"""Coverage, width and warnings of the default on data in time order, and the tuning behind them.

    python studies/order.py [real | known | independent | predict | tune] [--series] [--write]

The real series are in the folder that TAILCORE_TEST_DATA names. A cell is a series, an n of 500,
2,000 or 8,000 and an n p of 10, 1 or 0.2, where the series has at least 8 n values and five beyond
the target. Its samples are 50 evenly spaced stretches, and its truth is the whole series' quantile.
Bounds are at 90%. A bound's size is its median less the series', over the same for the truth.
Shares are averaged over the cells, and sizes are averaged geometrically.
"""

import argparse
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal

import tailcore as tc
from tailcore._methods import order_tuning, tunings

LEVEL = 0.9
SIZES, COUNTS, STRETCHES = (500, 2000, 8000), (10, 1, 0.2), 50
# By kind, and then by name. Every other one, from the first, is tuned on.
SERIES = """
    azure_launch boutique_request dds_cyclone dds_fastrtps disk_io genai_request grpc_pipeline
    jmh_camel lambda_response nab_asg_cpu nab_tweet_rate resnet18_inference ripe_ping web_ping
    bc_rain beijing_pm25 buoy_waves fort_collins_rain fort_collins_tmax gulf_waves london_wind
    marseille_wind new_london_sea choptank_river crowsnest_river st_john_river
    usdchf_intraday usdjpy_daily wti_oil
""".split()  # noqa: SIM905
PANELS = """
    trentino_rain trentino_tmax danube_flow jmh_10forks boutique_spans us_stocks colorado_rain
""".split()  # noqa: SIM905
MEMBERS = 5  # of each panel, evenly spaced

LARGEST_SIZE = 1.99  # over all 29 series, with a little to spare under 2
KNOWN_TARGETS = {0.01: 1.6, 0.0001: 4.5}  # p, and the largest size where the truth is known
KNOWN_COVERAGE, KNOWN_MARGIN = 0.895, 0.985  # what the tuning demands, and its share of those sizes


class Cell(NamedTuple):
    name: str
    samples: Any  # a stretch in each row
    p: float
    truth: float
    median: float


class Score(NamedTuple):
    coverage: float
    silent: float  # missed with no warning
    size: float
    warned: float

    def __str__(self) -> str:
        return f"{self.coverage:.1%} | {self.silent:.1%} | {self.size:.2f} | {self.warned:.1%}"


def real_series(group: str) -> Iterator[tuple[str, Any]]:
    folder = Path(os.environ.get("TAILCORE_TEST_DATA", "."))
    for name in {"tuned": SERIES[::2], "others": SERIES[1::2]}.get(group, ()):
        path = folder / "series" / f"{name}.npy"
        path = path if path.exists() else folder / "populations" / path.name
        yield name, np.load(path).astype(float)
    for name in PANELS if group == "panels" else ():
        with np.load(folder / "panels" / f"{name}.npz") as arrays:
            panel = next(each for each in arrays.values() if each.ndim == 2)
        for member in panel[np.linspace(0, len(panel) - 1, MEMBERS).astype(int)]:
            yield name, member[np.isfinite(member)].astype(float)


def lower_tails() -> Iterator[tuple[str, Any]]:
    """The 29 series, negated, but for those that rest on a floor, as rain does."""
    for name, x in (*real_series("tuned"), *real_series("others")):
        if np.quantile(x, 0.02) > x.min():
            yield f"-{name}", -x


def stretches(x: Any, n: int) -> Any:
    starts = np.linspace(0, len(x) - n, STRETCHES).astype(int)
    return np.lib.stride_tricks.sliding_window_view(x, n)[starts]


def real_cells(group: str) -> list[Cell]:
    cells = []
    for name, x in real_series(group) if group != "lower tails" else lower_tails():
        for n in (n for n in SIZES if len(x) >= 8 * n):
            samples = stretches(x, n)
            for p in (count / n for count in COUNTS if len(x) * count / n >= 5):
                cells.append(Cell(name, samples, p, np.quantile(x, 1 - p), np.median(x)))
    return cells


def autoregressive(rng: np.random.Generator, rows: int, n: int, weight: float = 0.9) -> Any:
    noise = rng.standard_normal((rows, n))
    noise[:, 1:] *= np.sqrt(1 - weight**2)
    return signal.lfilter([1], [1, -weight], noise)


def garch(rng: np.random.Generator, rows: int, n: int, news: float, memory: float) -> Any:
    burn_in, variance = 500, np.ones(rows)
    x = rng.standard_normal((n + burn_in, rows))
    for step in x:
        step *= np.sqrt(variance)
        variance = 1 - news - memory + news * step**2 + memory * variance
    return np.ascontiguousarray(x[burn_in:].T)


PROCESSES: dict[str, Callable[[np.random.Generator, int, int], Any]] = {
    "AR(0.9), normal": autoregressive,
    "AR(0.9), lognormal": lambda rng, rows, n: np.exp(autoregressive(rng, rows, n)),
    "each lognormal value five times": lambda rng, rows, n: np.repeat(
        rng.lognormal(size=(rows, n // 5)), 5, axis=1
    ),
    "GARCH(0.1, 0.88)": lambda rng, rows, n: garch(rng, rows, n, 0.1, 0.88),
    "GARCH(0.09, 0.9)": lambda rng, rows, n: garch(rng, rows, n, 0.09, 0.9),
}


def known_cells(seed: int, trials: int = 1000, n: int = 2000) -> list[Cell]:
    """The truth is that of ten million further values."""
    rng, cells = np.random.default_rng(seed), []
    for name, draw in PROCESSES.items():
        median, *truths = np.quantile(draw(rng, 2000, 5000), [0.5, *(1 - p for p in KNOWN_TARGETS)])
        samples = draw(rng, trials, n)
        cells += [Cell(name, samples, *pair, median) for pair in zip(KNOWN_TARGETS, truths)]  # noqa: B905
    return cells


def one_bound(x: Any, p: float, **options: Any) -> tuple[float, bool]:
    """The bound, and whether it came with a warning or an error."""
    with tc.held_warnings() as held:
        try:
            return tc.bound(x, p, confidence_level=LEVEL, **options), bool(held)
        except tc.TailError:
            return np.nan, True


def score(cell: Cell, method: Any, *, side: str = "upper", warnings: bool = True) -> Score:
    if warnings:
        found = [one_bound(x, cell.p, method=method, side=side) for x in cell.samples]
        bounds, warned = map(np.array, zip(*found, strict=True))
    else:
        with tc.held_warnings():
            bounds = tc.bound(cell.samples, cell.p, axis=1, confidence_level=LEVEL, method=method)
        warned = np.zeros(len(bounds), dtype=bool)
    covers = bounds >= cell.truth if side == "upper" else bounds <= cell.truth
    size = (np.nanmedian(bounds) - cell.median) / (cell.truth - cell.median)
    # A stretch of a series that shifts its level can lie wholly below the series' median.
    return Score(covers.mean(), np.mean(~covers & ~warned), max(size, 0.01), warned.mean())


def mean_of(scores: Sequence[Score]) -> Score:
    coverage, silent, sizes, warned = np.transpose(scores)
    return Score(coverage.mean(), silent.mean(), np.exp(np.log(sizes).mean()), warned.mean())


def real(by_series: bool) -> None:
    print(
        "| series | method | coverage | missed, no warning | size | warned | lower bound covers |"
    )
    groups = {group: real_cells(group) for group in ("tuned", "others", "panels", "lower tails")}
    for method in ("adaptive", "auto"):
        rows: dict[str, list[tuple[Score, float]]] = {}
        for group, cells in groups.items():
            for cell in cells:
                found = score(cell, method), score(cell, method, side="lower").coverage
                names = (
                    [group] + ["all 29"] * (group in ("tuned", "others")) + [cell.name] * by_series
                )
                for name in names:
                    rows.setdefault(name, []).append(found)
        for name, pairs in rows.items():
            scores, lower = zip(*pairs, strict=True)
            print(f"| {name} | {method} | {mean_of(scores)} | {np.mean(lower):.1%} |")


def known() -> None:
    print("| series | p | adaptive, size | auto: coverage | silent | size | warned | lower |")
    for cell in known_cells(seed=2):
        before, lower = score(cell, "adaptive", warnings=False), score(cell, "auto", side="lower")
        print(
            f"| {cell.name} | {cell.p:g} | {before.coverage:.1%}, {before.size:.2f} "
            f"| {score(cell, 'auto')} | {lower.coverage:.1%} |"
        )


def independent(trials: int = 4000) -> None:
    print("| values | n | moved | median width | geometric mean width | warned: adaptive | auto |")
    rng = np.random.default_rng(3)
    for name in ("normal", "exponential", "lognormal"):
        for n in (50, 500, 2000):
            x = getattr(rng, name)(size=(trials, n))
            found = [[one_bound(row, 1 / n, method=m) for row in x] for m in ("adaptive", "auto")]
            (before, warned_before), (after, warned) = np.transpose(found, (0, 2, 1))
            before, after = before - np.median(x), after - np.median(x)
            print(
                f"| {name} | {n} | {np.mean(after != before):.1%} "
                f"| {np.median(after) / np.median(before) - 1:+.1%} "
                f"| {np.exp(np.log(after / before).mean()) - 1:+.1%} "
                f"| {warned_before.mean():.1%} | {warned.mean():.1%} |"
            )


def passed(cell: Cell, values: Any, method: Any) -> float:
    """How often the ascending `values` pass a stretch's predicted level, as a multiple of p."""
    with tc.held_warnings():
        levels = tc.predict(cell.samples, cell.p, axis=1, method=method)
    places = np.searchsorted(values, levels[~np.isnan(levels)], side="right")
    return float(np.mean(1 - places / len(values)) / cell.p)


def prediction_cells(seed: int) -> list[tuple[Cell, Any]]:
    rng, cells = np.random.default_rng(seed), []
    for name, draw in PROCESSES.items():
        values, samples = np.sort(draw(rng, 1000, 5000), axis=None), draw(rng, 1000, 2000)
        cells += [(Cell(name, samples, p, np.nan, np.nan), values) for p in (0.01, 0.001, 0.0001)]
    return cells


def predict() -> None:
    print("| series | p | new values pass the level, over p: adaptive | auto |")
    for cell, values in prediction_cells(seed=2):
        rates = (f"{passed(cell, values, method):.2f}" for method in ("adaptive", "auto"))
        print(f"| {cell.name} | {cell.p:g} | {' | '.join(rates)} |")
    for group in ("tuned", "others"):
        series, cells = {name: np.sort(x) for name, x in real_series(group)}, real_cells(group)
        medians = (
            f"{np.median([passed(cell, series[cell.name], method) for cell in cells]):.2f}"
            for method in ("adaptive", "auto")
        )
        print(f"| real, {group} | median cell | {' | '.join(medians)} |")


def method_with(**constants: float) -> tc.Adaptive:
    return tc.Adaptive(tuning=tuple((tunings.AUTO | constants).items()))


def widest_within_limits(
    height: float, real: Sequence[Cell], known: Sequence[Cell]
) -> tuple[float, dict[str, float]]:
    """The largest constants that the sizes allow, and their coverage on the tuning half."""
    constants = {"order_height": height}

    def scores(cells: Sequence[Cell], **changed: float) -> list[Score]:
        return [score(cell, method_with(**constants | changed), warnings=False) for cell in cells]

    def known_excess(spread: float) -> float:
        sizes = [each.size for each in scores(known, order_spread=spread)]
        return max(np.divide(sizes, [KNOWN_TARGETS[cell.p] for cell in known])) - KNOWN_MARGIN

    def real_excess(shift: float) -> float:
        return mean_of(scores(real, order_shift=shift)).size - LARGEST_SIZE

    # The term for a shifting series hardly touches the series whose truth is known.
    for name, excess in (("order_spread", known_excess), ("order_shift", real_excess)):
        constants[name] = round(optimize.brentq(excess, 1, 14, xtol=0.005), 2)
    holds = min(each.coverage for each in scores(known)) >= KNOWN_COVERAGE
    tuned = [cell for cell in real if cell.name in SERIES[::2]]
    return mean_of(scores(tuned)).coverage * holds, constants


def tune(write: bool) -> None:
    """Sets the three constants that decide an upper bound's size, and that of `predict`.

    The others shape the allowance. They were chosen with its form, and stay as they are.
    """
    cells = real_cells("tuned") + real_cells("others"), known_cells(seed=1)
    tried = [widest_within_limits(height, *cells) for height in (0.5, 0.53, 0.56, 0.59)]
    for coverage, constants in tried:
        print(f"{coverage:.2%}", constants)
    chosen = order_tuning.ALLOWANCE | max(tried, key=lambda pair: pair[0])[1]

    predictions = prediction_cells(seed=1)

    def mean_log_rate(multiple: float) -> float:
        method = method_with(order_predict=multiple)
        return float(np.mean([np.log(passed(*each, method)) for each in predictions]))

    chosen["order_predict"] = round(optimize.brentq(mean_log_rate, 0, 2, xtol=0.003), 2)
    path = Path(order_tuning.__file__)
    rows = "".join(f'    "{name}": {value},\n' for name, value in chosen.items())
    text = f"{path.read_text(encoding='utf-8').partition('{')[0]}{{\n{rows}}}\n"
    print(text)
    if write:
        path.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = ("real", "known", "independent", "predict", "tune")
    parser.add_argument("part", nargs="?", choices=parts, default="real")
    parser.add_argument("--series", action="store_true", help="a row for each series too")
    parser.add_argument("--write", action="store_true", help="store the tuned constants")
    given = parser.parse_args()
    runs = (lambda: real(given.series), known, independent, predict, lambda: tune(given.write))
    runs[parts.index(given.part)]()


if __name__ == "__main__":
    main()
