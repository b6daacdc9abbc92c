"""Other libraries' GEV beside tailcore's: the time for one record, and how often an interval holds.

    python -m bench.gev_rivals [--trials N] [--resamples N]

Each gives the 100-year level of 60 annual maxima, and a 90% interval. pyextremes has its own
bootstrap. lmoments3 and xclim have no interval, so they get the usual percentile bootstrap.
A library that is not installed is left out.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from bench.baselines import Floats

YEARS, PERIOD, LEVEL = 60, 100, 0.9
LAW = stats.genextreme(-0.2, loc=30, scale=8)


def lmoments3_levels(records: Floats) -> Floats:
    from lmoments3.distr import gev

    return np.array([gev.isf(1 / PERIOD, **gev.lmom_fit(x)) for x in records])


def xclim_levels(records: Floats, method: str) -> Floats:
    import xarray as xr
    from lmoments3.distr import gev
    from xclim.indices.stats import fa

    data = xr.DataArray(records, dims=("record", "time"), attrs={"units": "m"})
    law = gev if method == "PWM" else "genextreme"
    return np.ravel(fa(data, PERIOD, dist=law, method=method).values)


def pyextremes_answers(records: Floats, resamples: int | None = None) -> Floats:
    """The levels; with `resamples`, the lower and upper ends."""
    import pandas as pd
    from pyextremes import EVA

    found, years = [], pd.date_range("1950-01-01", periods=YEARS, freq="YS")
    for x in records:
        model = EVA.from_extremes(pd.Series(x, index=years), block_size="365.2425D")
        model.fit_model(distribution="genextreme")
        given = {"alpha": LEVEL, "n_samples": resamples} if resamples else {}
        found.append(model.get_return_value(PERIOD, **given))
    answers = np.array(found, dtype=float).T
    return answers[1:] if resamples else answers[0]


def bootstrap(levels: Callable[[Floats], Floats], records: Floats, resamples: int) -> Floats:
    rng, ends = np.random.default_rng(1), [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
    found = [np.nanquantile(levels(rng.choice(x, (resamples, YEARS))), ends) for x in records]
    return np.transpose(found)


def timed(call: Callable[[Floats], Any], records: Floats) -> tuple[Any, str]:
    """In elapsed time, since pyextremes may bootstrap in other processes."""
    start = time.perf_counter()
    found = call(records)
    return found, f"{1e3 * (time.perf_counter() - start) / len(records):.3g}"


def contenders(resamples: int) -> dict[str, tuple[Any, Any, int]]:
    """Each one's estimates and intervals, and how many times more records it has time for."""
    found = {}
    for name in ("posterior", "ml", "lmoments"):
        given = {"target": tc.ReturnLevel(PERIOD), "method": tc.GEV(name), "axis": 1}
        interval = partial(tc.interval, confidence_level=LEVEL, **given)
        found[f"tailcore, {name}"] = (partial(tc.estimate, **given), interval, 50)
    for name, levels, more in [
        ("lmoments3", lmoments3_levels, 20),
        ("xclim, PWM", partial(xclim_levels, method="PWM"), 10),
        ("xclim, ML", partial(xclim_levels, method="ML"), 1),
    ]:
        if find_spec(name.partition(",")[0]) and find_spec("lmoments3"):
            found[name] = (levels, partial(bootstrap, levels, resamples=resamples), more)
    if find_spec("pyextremes"):
        interval = partial(pyextremes_answers, resamples=resamples)
        found["pyextremes"] = (pyextremes_answers, interval, 1)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="records for the slowest library")
    parser.add_argument("--resamples", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    truth = LAW.isf(1 / PERIOD)
    print(
        "| fit | records | estimate, ms | interval, ms | lower end holds | upper end holds "
        "| width |"
    )
    print("| --- " * 7 + "|")
    for name, (estimate, interval, more) in contenders(arguments.resamples).items():
        shape = (arguments.trials * more, YEARS)
        records = LAW.rvs(shape, random_state=np.random.default_rng(0))
        estimate(records[:1])  # imports are not timed
        _, estimating = timed(estimate, records)
        (low, high), bounding = timed(interval, records)
        held = f"{np.mean(low <= truth):.0%} | {np.mean(high >= truth):.0%}"
        width = f"{np.median(high - low) / truth:.2f}"
        print(
            f"| {name} | {len(records)} | {estimating} | {bounding} | {held} | {width} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
