"""Block maxima and the reading of dates, against pandas and xarray."""

import numpy as np

import tailcore as tc
from bench.jobs import Job, Pair, sized
from tailcore import dates


def same(ours: object, theirs: object) -> None:
    np.testing.assert_array_equal(ours, theirs)


def grid_maxima() -> Pair:
    import xarray as xr

    days = np.arange("1980", "2010", dtype="M8[D]").astype("M8[ns]")
    values = np.random.default_rng(0).random((len(days), sized(2000, 10)), dtype=np.float32)
    x = xr.DataArray(values, {"time": days}, ["time", "cell"])

    def with_xarray() -> object:
        years = x.groupby("time.year")
        return years.max().where(years.count() >= 365)

    return Pair(lambda: tc.block_maxima(x).values, with_xarray, same)


def series_maxima() -> Pair:
    import pandas as pd

    index = pd.date_range("1980", str(1980 + sized(40, 2)), freq="h", inclusive="left")
    x = pd.Series(np.random.default_rng(0).random(len(index)), index)

    def with_pandas() -> object:
        years = x.resample("YS")
        return years.max()[years.count() >= 8760]

    return Pair(lambda: tc.block_maxima(x).values, with_pandas, same)


def reading_dates() -> Pair:
    import pandas as pd

    pattern = "%d/%m/%Y %H:%M"
    cells = pd.date_range("2000", periods=sized(200_000, 1000), freq="h").strftime(pattern).tolist()
    return Pair(lambda: dates.parse(cells), lambda: pd.to_datetime(cells, format=pattern), same)


JOBS = [
    Job("annual maxima of a daily grid", "xarray's groupby", grid_maxima, faster=2),
    # pandas is told the step and the count of a whole year, which we find from the dates.
    Job("annual maxima of an hourly series", "pandas' resample", series_maxima, within=1),
    Job("reading day-first dates", "pandas, told the format", reading_dates, faster=2),
]
