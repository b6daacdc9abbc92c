"""Looks for cliffs: changes one thing at a time about a plain call, and prints what it costs.

The plain call is a warm bound for one target on C-ordered float64 rows of 500 random values. Each
variation is timed in turns with it, for every method. A variation has an allowance for the extra
work that it truly asks for, and is a cliff if it costs several times that.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import tailcore as tc
from bench.baselines import Floats
from bench.report import duration, three_figures
from bench.timing import in_turns

N, MOST_ROWS = 500, 2000
SECONDS_A_CALL = 0.004  # a slow method gets fewer rows, to keep its plain call near this


class Variation(NamedTuple):
    factor: str
    name: str
    call: Callable[[], Any]
    allowance: float = 1.0


def containers(x: Floats) -> dict[str, Callable[[], Any]]:
    """Each holds the samples along axis 1."""
    import dask.array
    import pandas as pd
    import xarray as xr

    return {
        "DataFrame": partial(pd.DataFrame, x),
        "nullable DataFrame": lambda: pd.DataFrame(x).astype("Float64"),
        "DataArray": partial(xr.DataArray, x),
        "masked array": partial(np.ma.masked_less, x, 0.01),
        "Dask array": partial(dask.array.from_array, x),
    }


def keywords(x: Floats, bound: Callable[..., Callable[[], Any]]) -> Iterator[Variation]:
    """Censored, truncated and grouped values must all be read, and not only compared."""
    days = np.arange(N).astype("M8[D]")
    rows, cap = np.repeat(np.arange(len(x)), N), np.quantile(x, 0.99)
    counts = np.apply_along_axis(np.bincount, 1, np.minimum(4 * x, 29).astype(int), minlength=30)
    calls = {
        "support": (bound(support=(0, 1000)), 1.5),
        "n": (bound(np.sort(x)[:, N // 2 :].copy(), n=N), 1),
        "prior": (bound(prior=tc.Prior(xi=(-0.2, 0.4))), 1),
        "censored": (bound(np.minimum(x, cap), censored=x > cap), 2),
        "truncated": (bound(x + 1, truncated=np.minimum(x, 1).round()), 2),
        "histogram": (bound(tc.Histogram(counts, np.r_[np.arange(30) / 4, np.inf])), 2),
        "by": (bound(x.ravel(), by=rows, axis=0), 4),
        "dates": (bound(tc.Observations(x, days)), 1),
        "dates in reverse": (bound(tc.Observations(x, days[::-1])), 2),
    }
    for name, (call, allowance) in calls.items():
        yield Variation("keyword", name, call, allowance)


def features(x: Floats, given: dict[str, Any], p: float) -> Iterator[Variation]:
    """A fit keeps every value of such short rows, and so sorts them."""
    fit, level = partial(tc.fit, x, **given), float(np.quantile(x, 1 - p))
    yield Variation("feature", "table", lambda: fit().table(p), 6)
    yield Variation("feature", "summary", lambda: fit().summary(p), 6)
    yield Variation("feature", "p-value", lambda: fit().p_value(level), 4)
    yield Variation("feature", "layer", lambda: tc.bound(x, tc.Layer(level, level), **given), 4)


def variations(x: Floats, method: str, p: float) -> Iterator[Variation]:
    given = {"method": method, "axis": 1}

    def bound(data: Any = x, target: Any = p, **more: Any) -> Callable[[], Any]:
        return lambda: np.asarray(tc.bound(data, target, **{**given, **more}))

    level = float(np.quantile(x, 1 - p))
    yield Variation("question", "estimate", partial(tc.estimate, x, p, **given))
    yield Variation("question", "interval", partial(tc.interval, x, p, **given), 2)
    yield Variation("question", "predict", partial(tc.predict, x, p, **given))
    yield Variation("question", "shortfall", bound(target=tc.Shortfall(p)))
    yield Variation("question", "expected maximum", bound(target=tc.ExpectedMax(round(1 / p))))
    yield Variation("question", "lower tail", bound(-x, tail="lower"))
    yield Variation("question", "parameters", lambda: tc.fit(x, **given).params)
    yield Variation(
        "question", "exceedance interval", lambda: tc.fit(x, **given).exceedance_interval(level), 6
    )
    for name, make in containers(x).items():
        yield Variation("container", name, bound(make()))
    for dtype in ("float32", "float16", "longdouble", ">f8", "int64", "int16"):
        scale = 2000 if "int" in dtype else 1
        yield Variation("dtype", dtype, bound((x * scale).astype(dtype)))
    yield Variation("memory order", "Fortran", bound(np.asfortranarray(x)))
    yield Variation("memory order", "every other value", bound(x.repeat(2, axis=1)[:, ::2]), 2)
    yield Variation("memory order", "reversed", bound(x[:, ::-1]))
    yield Variation("sortedness", "ascending", bound(np.sort(x)))
    yield Variation("sortedness", "descending", bound(-np.sort(-x)))
    yield Variation("sortedness", "rounded", bound(np.round(x, 1) + 0.1))
    gaps = np.where(np.arange(N) % 10 == 3, np.nan, x)
    yield Variation("sortedness", "a tenth NaN", bound(gaps, nan_policy="omit"))
    yield Variation("sortedness", "dependent", bound(np.repeat(x[:, ::5], 5, axis=1)), 1.5)
    yield from keywords(x, bound)
    yield from features(x, given, p)
    for n in (50, 5000, 50_000):
        # The same values in rows of another length, so a method that reads them all costs the same.
        values = np.random.default_rng(n).standard_exponential((max(1, x.size // n), n))
        yield Variation("n", f"{n:,}", bound(values, p * N / n), max(N / n, values.size / x.size))
    for count in (2, 20):
        yield Variation("targets", f"{count}", bound(target=p * np.geomspace(1, 2, count)), count)


def sweep(method: str, factors: list[str], cliff: float) -> list[str]:
    """Prints a line for each variation, and returns the cliffs."""
    # Order statistics cannot reach beyond the sample.
    p = 0.02 if method == "order" else 1e-3
    x = np.random.default_rng(0).standard_exponential((MOST_ROWS, N))
    probes = [partial(tc.bound, x[:rows], p, method=method, axis=1) for rows in (40, 2)]
    probes[0]()
    rounds = in_turns(*probes, seconds=0, clock=time.process_time)
    a_row = median(more - fewer for more, fewer in rounds) / 38
    x = x[: max(10, round(SECONDS_A_CALL / max(a_row, 1e-9)))]
    plain = partial(tc.bound, x, p, method=method, axis=1)
    print(f"{method}, {len(x)} rows")
    cliffs = []
    for each in variations(x, method, p):
        if factors and each.factor not in factors:
            continue
        try:
            each.call()
        except ValueError:
            print(f"    {each.factor}: {each.name}: refused")
            continue
        rounds = in_turns(each.call, plain, seconds=0, clock=time.process_time)
        ratio = median(ours / theirs for ours, theirs in rounds)
        seconds = duration(median(ours for ours, _ in rounds))
        line = f"{each.factor}: {each.name}: {three_figures(ratio)}x the plain call ({seconds})"
        print(f"    {line}", flush=True)
        if ratio > cliff * each.allowance:
            cliffs.append(f"CLIFF {method}, {line}")
    return cliffs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.sweep", description=__doc__)
    names = list(tc.methods())
    parser.add_argument("--methods", nargs="+", choices=names, default=names)
    parser.add_argument("--factors", nargs="+", default=[], help="such as dtype, n or targets")
    parser.add_argument("--cliff", type=float, default=3.0, help="times the allowance (3)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tc.TailWarning)
    found = [sweep(name, arguments.factors, arguments.cliff) for name in arguments.methods]
    print("\n".join(line for lines in found for line in lines) or "no cliffs")


if __name__ == "__main__":
    main()
