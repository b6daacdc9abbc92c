"""The series on which the monitor is tuned and judged, and how levels are scored.

The real ones are in the folder that TAILCORE_TEST_DATA names. They were split in two by kind,
before any was scored. Of the panels, only a few members of three are tuned on.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

P = (0.01, 0.001)
LONGEST, SCORED_FROM, BASELINE_WINDOW = 50_000, 2500, 2000
TUNING = (
    "nab_asg_cpu", "gulf_waves", "genai_request", "marseille_wind", "jmh_camel", "ripe_ping",
    "dds_fastrtps", "lambda_response", "disk_io", "fort_collins_rain", "fort_collins_tmax",
    "st_john_river", "usdchf_intraday", "wti_oil", "new_london_sea",
)  # fmt: skip
HELD_OUT = (
    "nab_tweet_rate", "grpc_pipeline", "boutique_request", "beijing_pm25", "dds_cyclone",
    "resnet18_inference", "azure_launch", "web_ping", "bc_rain", "buoy_waves", "london_wind",
    "crowsnest_river", "choptank_river", "usdjpy_daily",
)  # fmt: skip
MARKETS = ("usdchf_intraday", "wti_oil", "usdjpy_daily", "dow30_stocks")
PANELS = (
    "jmh_10forks", "boutique_spans", "us_stocks", "danube_flow", "trentino_rain", "trentino_tmax",
)  # fmt: skip
TUNING_MEMBERS = {
    "jmh_10forks": (0, 4, 8, 12),
    "boutique_spans": (0, 4, 8, 12),
    "us_stocks": (0, 4),
}
LAWS = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "uniform": stats.uniform(),
    "lognormal": stats.lognorm(1),
    "t(3)": stats.t(3),
    "Pareto(2)": stats.pareto(2),
}


class Series(NamedTuple):
    """`baseline` is the loss, for each p, against which others are measured."""

    name: str
    x: Any
    baseline: Any


def loss_and_rate(x: Any, levels: Any) -> tuple[Any, Any]:
    """For each p: the mean pinball loss, and the alarms over those promised."""
    excess = x[SCORED_FROM:] - levels[:, SCORED_FROM:]
    return np.maximum(excess, 0).mean(1) - P * excess.mean(1), (excess > 0).mean(1) / P


def rolling_quantile(x: Any) -> Any:
    windows = pd.Series(x).rolling(BASELINE_WINDOW)
    return np.array([windows.quantile(1 - p).shift() for p in P])


def _series(name: str, values: Any) -> Series:
    x = values[np.isfinite(values)][:LONGEST].astype(float)
    return Series(name, x, loss_and_rate(x, rolling_quantile(x))[0])


def real(names: Iterable[str]) -> list[Series]:
    folder = Path(os.environ["TAILCORE_TEST_DATA"])
    return [_series(name, np.load(next(folder.glob(f"*/{name}.npy")))) for name in names]


def lower_tails(series: Iterable[Series]) -> list[Series]:
    """The series, negated, but for those that rest on a floor, as rain does."""
    return [_series(name, -x) for name, x, _ in series if np.quantile(x, 0.02) > x.min()]


def members(panel: str, *, tuning: bool, most: int = 30) -> list[Series]:
    values = np.load(Path(os.environ["TAILCORE_TEST_DATA"], "panels", f"{panel}.npz"))["values"]
    long = np.isfinite(values).sum(1) > 3 * SCORED_FROM
    rows = [i for i in np.flatnonzero(long) if (i in TUNING_MEMBERS.get(panel, ())) == tuning]
    return [_series(f"{panel} {i}", values[i]) for i in rows[:most]]


def independent(seed: int) -> list[Series]:
    """The baseline here is the loss of the true quantile."""
    found = []
    for name, law in LAWS.items():
        x = law.rvs(LONGEST, random_state=seed)
        found.append(Series(name, x, loss_and_rate(x, law.isf(P)[:, None] + 0 * x)[0]))
    return found


def scores(series: Iterable[Series], levels_of: Any) -> Any:
    """An array [series, (loss over the baseline's, rate over the promise), p]."""
    pairs = ((loss_and_rate(each.x, levels_of(each.x)), each.baseline) for each in series)
    return np.array([(loss / baseline, rate) for (loss, rate), baseline in pairs])
