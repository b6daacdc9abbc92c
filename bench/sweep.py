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
    plain: Callable[[], Any] | None = None  # if it is not the usual plain call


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
    # A search calibrates at every p that some row visits, so more rows would take minutes.
    few = x[:10]
    yield Variation(
        "question",
        "exceedance interval, 10 rows",
        lambda: tc.fit(few, **given).exceedance_interval(level),
        allowance=3,
        plain=bound(few),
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
        rounds = in_turns(each.call, each.plain or plain, seconds=0, clock=time.process_time)
        ratio = median(ours / theirs for ours, theirs in rounds)
        seconds = duration(median(ours for ours, _ in rounds))
        line = f"{each.factor}: {each.name}: {three_figures(ratio)}x the plain call ({seconds})"
        print(f"    {line}", flush=True)
        if ratio > cliff * each.allowance:
            cliffs.append(f"CLIFF {method}, {line}")
    return cliffs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.sweep", description=__doc__)
    names = [name for name in tc.methods() if name != "auto"]
    parser.add_argument("--methods", nargs="+", choices=list(tc.methods()), default=names)
    parser.add_argument("--factors", nargs="+", default=[], help="such as dtype, n or targets")
    parser.add_argument("--cliff", type=float, default=3.0, help="times the allowance (3)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tc.TailWarning)
    found = [sweep(name, arguments.factors, arguments.cliff) for name in arguments.methods]
    print("\n".join(line for lines in found for line in lines) or "no cliffs")


if __name__ == "__main__":
    main()
