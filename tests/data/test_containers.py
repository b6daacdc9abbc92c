"""Data of other libraries, and durations, give what the same numbers give as a NumPy array."""

import pickle
import subprocess
import sys
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import tailcore as tc

ET = {"method": tc.ExponentialTail(20)}
GRID = np.random.default_rng(0).exponential(size=(200, 3, 4))
WHOLE = (GRID[:, 0, 0] * 1e6).astype(np.int64)
MISSING = np.argsort(WHOLE)[[-1, -5, 3]]
WITH_NONE = [None if i in MISSING else int(value) for i, value in enumerate(WHOLE)]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(WITH_NONE, dtype="Int64"),
        pd.Series(WITH_NONE, dtype="Float64"),
        pd.Series(WITH_NONE, dtype="int32[pyarrow]"),
        pd.Series(WITH_NONE, dtype=object),
        pd.array(WITH_NONE, dtype="UInt32"),
        pd.Index(WITH_NONE, dtype="Int64"),
        [pd.NA if value is None else value for value in WITH_NONE],
        pl.Series(WITH_NONE),
        pl.Series([value and Decimal(value) for value in WITH_NONE]),
        pa.array(WITH_NONE),
        pa.chunked_array([WITH_NONE[:50], WITH_NONE[50:]]),
        np.ma.array(WHOLE, mask=[value is None for value in WITH_NONE]),
    ],
    ids=lambda column: type(column).__name__,
)
def test_missing_entries_are_omitted(column):
    present = np.delete(WHOLE, MISSING)
    expected = tc.bound(present, 1e-3, **ET)
    assert tc.bound(column, 1e-3, nan_policy="raise", **ET) == expected
    assert tc.calibrate(197, 1e-3, **ET)(tc.TailSketch().update(column)) == expected
    assert tc.fit(column, **ET).n == 197
    with pytest.raises(ValueError, match="197"):
        tc.calibrate(200, 1e-3, **ET)(column)


@pytest.mark.parametrize("wrap", [pd.Series, pl.Series, pa.array, xr.DataArray])
def test_nan_is_not_missing(wrap):
    with pytest.warns(tc.TailWarning, match="omit"):
        assert np.isnan(tc.estimate(wrap(np.r_[GRID[:, 0, 0], np.nan]), 1e-3, **ET))


@pytest.mark.parametrize(
    "table",
    [
        pl.DataFrame,
        pa.table,
        pa.RecordBatch.from_pydict,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
    ],
)
def test_each_column_of_a_table_has_its_own_size(table):
    found = tc.bound(table({"a": WITH_NONE, "b": GRID[:, 1, 0].tolist()}), 1e-3, **ET)
    columns = [np.delete(WHOLE, MISSING), GRID[:, 1, 0]]
    assert_array_equal(found, [tc.bound(column, 1e-3, **ET) for column in columns])
    with pytest.raises(TypeError, match="column 'site'"):
        tc.bound(table({"a": [1.0, 2.0], "site": ["x", "y"]}), 1e-3)


def test_a_list_of_masked_rows_keeps_its_masks():
    rows = np.ma.masked_greater(GRID[:, :, 0].T, 3)
    assert_array_equal(tc.bound(list(rows), 1e-3, axis=1, **ET), tc.bound(rows, 1e-3, axis=1, **ET))


def test_a_memory_map_is_read_in_place(tmp_path):
    import tracemalloc

    x = np.random.default_rng(1).exponential(size=(500_000, 4)).astype(np.float32)
    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for axis in (0, None):
        expected = tc.bound(x, 1e-7, axis=axis, **ET)
        tracemalloc.start()
        found = tc.bound(mapped, 1e-7, axis=axis, **ET)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert_array_equal(found, expected)
        assert peak < x.nbytes / 20


def test_pandas_labels():
    values, p = GRID[:, :, 0], [1e-2, 1e-3]
    frame = pd.DataFrame(values, columns=pd.Index(list("abc"), name="site"))
    by_site = pd.Series(tc.bound(values, 1e-3, **ET), frame.columns)
    for found in (
        tc.bound(frame, 1e-3, **ET),
        tc.bound(frame.T, 1e-3, axis=1, **ET),
        tc.calibrate(200, 1e-3, **ET)(frame),
        pickle.loads(pickle.dumps(tc.fit(frame, **ET))).bound(1e-3),
    ):
        pd.testing.assert_series_equal(found, by_site, check_exact=True)
    high = pd.DataFrame(tc.interval(values, p, **ET).high, pd.Index(p, name="p"), frame.columns)
    pd.testing.assert_frame_equal(tc.interval(frame, p, **ET).high, high, check_exact=True)
    assert type(tc.bound(frame["a"], 1e-3, **ET)) is float
    levels = tc.estimate(frame["b"], tc.ReturnLevel([50, 100]), **ET)
    assert (levels.name, levels.index.name, list(levels.index)) == ("b", "period", [50, 100])
    mixed = tc.estimate(frame, [0.01, tc.Shortfall(0.01)], **ET)
    assert list(mixed.index) == ["Quantile(p=0.01)", "Shortfall(p=0.01)"]
    fit = tc.fit(frame, **ET)
    assert (fit.n["c"], fit.status["a"]) == (200, "ok")
    assert fit.params["threshold"]["b"] == np.sort(values[:, 1])[-20]


def test_labelled_sizes_are_matched_by_label():
    frame = pd.DataFrame(GRID[:, :, 0], columns=list("abc"))
    n = pd.Series({"c": 3000, "a": 1000, "b": 2000})
    expected = tc.bound(GRID[:, :, 0], 1e-4, n=[1000, 2000, 3000], **ET)
    assert_array_equal(tc.bound(frame, 1e-4, n=n, **ET), expected)
    array = xr.DataArray(frame, dims=("time", "site"))
    sizes = xr.DataArray(n, dims="site")
    assert_array_equal(tc.bound(array, 1e-4, dim="time", n=sizes, **ET), expected)
    for x, partial in ((frame, n[:2]), (array, sizes[:2])):
        with pytest.raises(ValueError, match=r"^n "):
            tc.bound(x, 1e-4, n=partial, **ET)


@pytest.fixture
def gauges():
    coords = {
        "time": np.arange(200),
        "year": ("time", np.arange(200) // 10),
        "lat": ("lat", [10, 20, 30], {"units": "degrees"}),
        "height": (("lat", "lon"), np.arange(12).reshape(3, 4)),
        "p": 850,
    }
    return xr.DataArray(GRID, coords, ("time", "lat", "lon"), "rain", {"units": "mm"})


def test_xarray_labels(gauges):
    expected = gauges.isel(time=0, drop=True).copy(data=tc.bound(GRID, 1e-3, **ET))
    for found in (
        tc.bound(gauges, 1e-3, **ET),
        tc.bound(gauges.transpose("lat", "time", "lon"), 1e-3, dim="time", **ET),
        tc.calibrate(200, 1e-3, **ET)(gauges, dim="time"),
        pickle.loads(pickle.dumps(tc.fit(gauges, dim="time", **ET))).bound(1e-3),
    ):
        xr.testing.assert_identical(found, expected)
    levels = tc.interval(gauges, tc.ReturnLevel([100, 1000]), dim="time", **ET).low
    assert levels.dims == ("period", "lat", "lon")
    assert_array_equal(levels.sel(period=1000), tc.interval(GRID, 1e-3, **ET).low)
    assert tc.bound(gauges, [1e-3], dim="time", **ET).dims == ("target_p", "lat", "lon")
    assert tc.bound(gauges, tc.ExpectedMax([[500, 600]]), **ET).dims[:2] == ("size_0", "size_1")
    assert tc.fit(gauges, dim="time", **ET).n.dims == ("lat", "lon")


def test_several_dimensions_make_one_sample(gauges):
    found = tc.bound(gauges, 1e-3, dim=["time", "lon"], **ET)
    assert_array_equal(found, [tc.bound(GRID[:, i], 1e-3, axis=None, **ET) for i in range(3)])
    assert tc.bound(gauges, 1e-4, axis=None, **ET).item() == tc.bound(GRID.ravel(), 1e-4, **ET)


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # old xarray, in unstack
def test_a_multi_index_survives(gauges):
    cells = gauges.stack(cell=("lat", "lon"))
    found = tc.bound(cells, 1e-3, dim="time", **ET).unstack("cell")
    assert_array_equal(found, tc.bound(GRID, 1e-3, **ET))


def test_dim_is_checked(gauges):
    with pytest.raises(ValueError, match="choose from"):
        tc.bound(gauges, 1e-3, dim="Time")
    with pytest.raises(ValueError, match="both given"):
        tc.bound(gauges, 1e-3, dim="time", axis=1)
    with pytest.raises(TypeError, match="one variable"):
        tc.bound(gauges.to_dataset(), 1e-3, dim="time")
    for ask in (tc.calibrate(200, 1e-3, **ET), lambda x, **dim: tc.bound(x, 1e-3, **ET, **dim)):
        ask(WHOLE)
        with pytest.raises(TypeError, match="pass axis"):
            ask(WHOLE, dim="time")


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(("unit", "result"), [("ns", "ns"), ("ms", "ns"), ("s", "us")])
def test_durations_come_back_as_durations(tail, unit, result):
    found = tc.interval(WHOLE.astype(f"m8[{unit}]"), [1e-3, 1e-4], tail=tail, **ET)
    for end, numbers in zip(found, tc.interval(WHOLE, [1e-3, 1e-4], tail=tail, **ET), strict=True):
        assert end.dtype == f"m8[{result}]"
        tick = np.timedelta64(1, result) / np.timedelta64(1, unit)
        np.testing.assert_allclose(end / np.timedelta64(1, unit), numbers, rtol=1e-15, atol=tick)


def test_durations_of_every_library():
    latencies = WHOLE.astype("m8[us]")
    expected = tc.bound(latencies, 1e-3, **ET)
    assert isinstance(expected, np.timedelta64)
    for x in (
        [timedelta(microseconds=int(value)) for value in WHOLE],
        list(pd.to_timedelta(latencies)),
        latencies.astype(">m8[us]"),
        pl.Series(latencies).append(pl.Series([None], dtype=pl.Duration("us"))),
        pa.array([*latencies.tolist(), None]),
        pd.Series([*latencies.tolist(), None], dtype="duration[us][pyarrow]"),
        xr.DataArray(latencies),
    ):
        assert tc.bound(x, 1e-3, **ET) == expected
    assert tc.bound(pd.Series(latencies), 1e-3, **ET) == pd.Timedelta(expected)
    assert (
        tc.fit(latencies, **ET).bound(1e-3) == tc.calibrate(200, 1e-3, **ET)(latencies) == expected
    )
    with pytest.warns(tc.TailWarning, match="omit"):
        assert np.isnat(tc.bound(np.r_[latencies, np.timedelta64("NaT", "us")], 1e-3, **ET))


def test_durations_that_cannot_be_served_say_so():
    with pytest.warns(tc.TailWarning, match="too long"):
        assert np.isnat(tc.bound((WHOLE * 10**7).astype("m8[ms]"), 1e-3, **ET))
    with pytest.raises(TypeError, match="no fixed length"):
        tc.bound(WHOLE.astype("m8[M]"), 1e-3)
    with pytest.raises(TypeError, match="subtract a start"):
        tc.bound(WHOLE.astype("M8[s]"), 1e-3)
    with pytest.raises(TypeError, match="mixed with plain numbers"):
        tc.bound(pd.DataFrame({"a": WHOLE, "b": WHOLE.astype("m8[s]")}), 1e-3)


def test_optional_packages_are_not_imported():
    program = """
import sys, numpy as np, tailcore as tc
x = np.arange(1.0, 200.0) ** 2
tc.bound(list(x), 0.001, method="et"), tc.fit(tc.TailSketch().update(x), method="et")
tc.estimate(x.astype("m8[s]"), 0.001, method="et")
print(*{"dask", "matplotlib", "pandas", "polars", "pyarrow", "scipy", "xarray"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
