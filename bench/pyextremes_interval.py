"""pyextremes' bootstrap interval beside tailcore's default: the time of each, and its coverage.

python -m bench.pyextremes_interval [--trials N]
"""

import argparse
import time
import warnings
from importlib.util import find_spec

import numpy as np
from scipy import stats

import tailcore as tc
from bench.baselines import Floats

DAYS, EXCESSES, PERIOD, RESAMPLES = 500, 50, 5000, 100
LAWS = {"exponential": stats.expon(), "t(3)": stats.t(3)}


def theirs(x: Floats) -> tuple[float, float]:
    import pandas as pd
    from pyextremes import EVA

    model = EVA(pd.Series(x, index=pd.date_range("2000-01-01", periods=len(x), freq="D")))
    model.get_extremes("POT", threshold=np.sort(x)[-EXCESSES - 1], r="1h")
    model.fit_model(distribution="genpareto")
    _, low, high = model.get_return_value(PERIOD, "1D", alpha=0.95, n_samples=RESAMPLES)
    return low, high


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    if find_spec("pyextremes") is None:
        raise SystemExit("pyextremes is not installed: pip install pyextremes")
    warnings.simplefilter("ignore")
    print("| data | 95% interval of | median time, ms | coverage, % |\n| --- | --- | --- | --- |")
    for name, law in LAWS.items():
        samples, truth = law.rvs((trials, DAYS), random_state=0), law.isf(1 / PERIOD)
        for tool, interval in (
            ("pyextremes", theirs),
            ("tailcore", lambda x: tc.interval(x, 1 / PERIOD)),
        ):
            times, covered = [], 0
            for x in samples:
                start = time.perf_counter()
                low, high = interval(x)
                times.append(time.perf_counter() - start)
                covered += low <= truth <= high
            share = covered / trials
            error = np.sqrt(share * (1 - share) / trials)
            coverage = f"{100 * share:.0f} ± {100 * error:.0f}"
            print(f"| {name} | {tool} | {1e3 * np.median(times):,.2f} | {coverage} |", flush=True)


if __name__ == "__main__":
    main()
