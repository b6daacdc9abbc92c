"""Block maxima: which blocks there are, which are complete, and the containers that they keep."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore as tc
from tailcore import block_maxima, dates
from tests.support import quiet, record, seeded

strict = pytest.mark.filterwarnings("error::tailcore.TailWarning")

NAN = np.nan
DAYS = np.arange("2000", "2010", dtype="M8[D]")
YEARS = DAYS.astype("M8[Y]").astype(int) + 1970
MONTHS = DAYS.astype("M8[M]").astype(int) % 12 + 1


def noise(*shape):
    return np.random.default_rng(0).gumbel(size=shape)


def labels_for(times, block="year", **options):
    """The blocks that are kept and those that are dropped, as text."""
    with tc.held_warnings():
        found = block_maxima(noise(len(times)), block, times=times, **options)
    return [str(label) for label in found.labels], [str(label) for label in found.dropped.label]


def years(first, last):
    return [str(year) for year in range(first, last + 1)]


@strict
@pytest.mark.parametrize(
    ("start_month", "first", "total", "dropped"),
    [
        (1, (1914, [44.5, 43.2, 38.1]), 2236.8, [(1961, 364, 45.7)]),
        (10, (1915, [44.5, 38.1, 39.1]), 2186.8, [(1914, 273, 32.5), (1962, 91, 24.9)]),
    ],
)
def test_reference_maxima_of_daily_rain(start_month, first, total, dropped):
    dates, rain = np.loadtxt(record("rain_sw_england.csv"), str, delimiter=",", skiprows=1).T
    found = block_maxima(rain.astype(float), "year", start_month=start_month, times=dates)
    assert (len(found.labels), found.labels[0], found.values[:3].tolist()) == (47, *first)
    assert found.values.sum() == pytest.approx(total)
    assert found.labels[np.argmax(found.values)] == (1928 if start_month == 1 else 1929)
    assert found.dropped[["label", "count", "value"]].tolist() == dropped


@quiet
@pytest.mark.kernel
@seeded(100)
@given(
    st.integers(0, 2**32),
    st.sampled_from([("year", 12), ("season", 3), ("month", 1)]),
    st.sampled_from([0.0, 0.9, 1.0]),
    st.sampled_from(["f8", "f4", ">f8"]),
)
def test_blocks_agree_with_a_walk_through_the_calendar(seed, kind, min_coverage, dtype):
    rng, (block, span) = np.random.default_rng(seed), kind
    start_month = 1 if block == "month" else int(rng.integers(1, 13))
    days = DAYS[rng.integers(0, 400) : rng.integers(900, 1400)]
    days = rng.permutation(np.delete(days, rng.integers(0, len(days), 3)))
    x = rng.gumbel(size=(2, len(days), 3)).astype(dtype)
    x[rng.random(x.shape) < 0.002] = NAN
    x = np.asfortranarray(x) if seed % 2 else x
    options = {"start_month": start_month, "min_coverage": min_coverage, "times": days, "axis": 1}
    found = block_maxima(x, block, **options)

    month, expected = days.astype("M8[M]"), []
    starts = month - (month.astype(int) - start_month + 1) % span
    for start in np.unique(starts):
        length = ((start + span).astype("M8[D]") - start.astype("M8[D]")).astype(int)
        values = x[:, starts == start]
        kept = np.isfinite(values).sum(axis=1) >= max(1, min_coverage * length)
        if kept.any():
            expected.append(np.where(kept, np.fmax.reduce(values, axis=1), NAN))
    np.testing.assert_array_equal(np.moveaxis(found.values, 1, 0), np.reshape(expected, (-1, 2, 3)))
    assert np.isfinite(found.values).sum() + len(found.dropped) == 6 * len(np.unique(starts))
    minima = block_maxima(-x, block, tail="lower", **options)
    np.testing.assert_array_equal(minima.values, -found.values)


@pytest.mark.kernel
def test_blocks_of_rows():
    x = noise(1003)
    found = block_maxima(x, 100)
    assert found.values.tolist() == x[:1000].reshape(10, 100).max(axis=1).tolist()
    assert found.dropped[["label", "count", "coverage"]].tolist() == [(10, 3, 0.03)]
    assert found._per_year is None
    assert block_maxima(np.ones(len(DAYS)), 30, times=DAYS)._per_year == 365.25 / 30
    assert block_maxima(np.ones((4, 0)), 2).values.size == 0


def test_labels_of_seasons_and_months():
    assert labels_for(DAYS[:400], "season") == (
        ["2000-03", "2000-06", "2000-09"],
        ["1999-12", "2000-12"],
    )
    assert labels_for(DAYS[:70], "month") == (["2000-01", "2000-02"], ["2000-03"])
    for block, per_year in [("year", 1), ("season", 4), ("month", 12)]:
        assert block_maxima(np.ones(len(DAYS)), block, times=DAYS)._per_year == per_year


def at(days, minutes):
    return (days[:, None] + np.asarray(minutes).astype("m8[m]")).ravel()


HOLIDAYS = [f"{year}-{day}" for year in range(2000, 2010) for day in ("01-01", "12-25", "12-26")]
TRADING = DAYS[np.is_busday(DAYS, holidays=HOLIDAYS)]
DAY_OF_MONTH = (DAYS - DAYS.astype("M8[M]")).astype(int) + 1
SUMMERS = DAYS[(MONTHS >= 6) & (MONTHS <= 8)]
SCHEDULES = {
    "daily, at 23:59": at(DAYS, [1439]),
    "six-hourly": at(DAYS, [180, 540, 900, 1260]),
    "weekly": DAYS[3::7],
    "three times a month": DAYS[np.isin(DAY_OF_MONTH, [1, 11, 21])],
    "month ends": np.arange("2000-02", "2010-02", dtype="M8[M]").astype("M8[D]") - 1,
    "no leap days": DAYS[(MONTHS != 2) | (DAY_OF_MONTH != 29)],
    "trading days": TRADING,
    "trading hours": at(TRADING, np.arange(570, 960, 30)),
    "daylight": at(DAYS, np.arange(360, 1080, 60)),
    "summers": SUMMERS,
    "summer hours": at(SUMMERS, np.arange(0, 1440, 60)),
    "summer months": np.unique(SUMMERS.astype("M8[M]")),
    "events": np.sort(np.random.default_rng(1).choice(DAYS, 3000)),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_only_outages_make_a_year_incomplete(name):
    times = SCHEDULES[name]
    assert labels_for(times) == (years(2000, 2009), [])
    month = times.astype("M8[M]").astype(str)
    out = np.char.startswith(month, "2003") | (month == "2005-07")
    out |= (month < "2000-07") | (month > "2009-07")
    kept, dropped = labels_for(times[~out])
    assert (dropped, len(kept)) == (["2000", "2003", "2005", "2009"], 6)


def test_a_record_of_one_season():
    assert block_maxima(np.ones(len(SUMMERS)), "month", times=SUMMERS)._per_year == 3
    assert labels_for(SUMMERS, "season") == ([f"{year}-06" for year in range(2000, 2010)], [])
    winters = DAYS[np.isin(MONTHS, [12, 1, 2])]
    assert labels_for(winters, start_month=7) == (years(2001, 2009), ["2000", "2010"])


def test_blocks_without_events_lower_the_rate():
    times = np.sort(np.random.default_rng(2).choice(np.arange("1900", "2000", dtype="M8[D]"), 600))
    with tc.held_warnings():
        found = block_maxima(noise(600), "month", times=times)
    assert found._per_year == pytest.approx(len(found.labels) / 100, rel=0.01)
    assert np.isfinite(found.values).all()


@strict
def test_a_dropped_block_with_a_large_value_is_pointed_out():
    x = noise(len(DAYS))
    x[400], x[401] = 50.0, NAN
    with pytest.warns(tc.TailWarning, match=r"2001 \(50, 99.7% observed\)") as caught:
        found = block_maxima(x, times=DAYS)
    assert [(w.message.status, w.filename) for w in caught] == [("dropped maximum", __file__)]
    assert found.dropped[["label", "large"]].tolist() == [(2001, True)]
    assert block_maxima(x, times=DAYS, min_coverage=0.99).values.max() == 50
    assert not block_maxima(x, times=DAYS, tail="lower").dropped.large.any()
    with pytest.warns(tc.TailWarning, match="min_coverage"):
        assert len(block_maxima(x[:100], times=DAYS[:100]).values) == 0


def batch():
    x = noise(len(DAYS), 3)
    x[YEARS == 2004, 1] = x[:, 2] = NAN
    return x


@strict
def test_each_slice_drops_its_own_blocks():
    found = pickle.loads(pickle.dumps(block_maxima(batch(), times=DAYS)))
    assert np.isnan(found.values).sum(axis=0).tolist() == [0, 1, 10]
    assert found.dropped[["label", "slice"]].tolist()[:2] == [(2004, 1), (2000, 2)]
    assert repr(found) == "<BlockMaxima: maxima of 10 blocks, 2000 to 2009; 11 dropped>"


def test_pandas_agrees_with_its_own_grouping_in_the_local_zone():
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2001", "2004", freq="h", tz="Australia/Sydney", inclusive="left")
    table = pd.DataFrame(noise(len(index), 2), index, ["a", "b"])
    expected = table.groupby(index.year.astype(np.int64).rename("year")).max()
    pd.testing.assert_frame_equal(block_maxima(table).values, expected)
    pd.testing.assert_frame_equal(block_maxima(table.T).values, expected.T)
    pd.testing.assert_series_equal(block_maxima(table["a"]).values, expected["a"])
    monthly = block_maxima(table["a"], "month")
    assert monthly.values.tolist() == table["a"].resample("MS").max().tolist()
    assert monthly.values.index[1] == pd.Timestamp("2001-02")
    assert len(block_maxima(table["a"][index.month.isin([9, 10, 11])]).dropped) == 0


@quiet
@pytest.mark.parametrize("block", ["year", 500])
def test_stacked_stations_keep_their_own_blocks(block):
    pd = pytest.importorskip("pandas")
    series = pd.Series(noise(len(DAYS)), DAYS)
    each = {"a": series[100:2000], "b": -series.drop(DAYS[2500])[1000:], "c": series[:731]}
    found = block_maxima(pd.concat(each, names=["gauge"]).sort_index(level=1), block)
    alone = {name: block_maxima(one, block) for name, one in each.items()}
    expected = pd.concat({name: one.values for name, one in alone.items()}, names=["gauge"])
    pd.testing.assert_series_equal(found.values, expected)
    assert found.dropped[["slice", "label", "coverage"]].tolist() == [
        (i, *row)
        for i, one in enumerate(alone.values())
        for row in one.dropped[["label", "coverage"]].tolist()
    ]


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "standard"])
def test_xarray_in_the_calendars_of_climate_models(calendar):
    cftime, xr = map(pytest.importorskip, ["cftime", "xarray"])
    times = cftime.num2date(np.arange(1500), "days since 0001-01-01", calendar)
    coords = {"site": ["a", "b"], "time": times, "row": ("time", np.arange(1500))}
    x = xr.DataArray(noise(2, 1500), coords, ["site", "time"], "rain", {"units": "mm"})
    with tc.held_warnings():
        found, water = block_maxima(x), block_maxima(x, start_month=10, dim="time")
    expected = x.groupby("time.year").max(keep_attrs=True).rename(year="time")
    xr.testing.assert_identical(found.values, expected.transpose(*x.dims)[:, :4])
    assert (water.labels.tolist(), found._axis) == ([2, 3, 4], 1)


@strict
@pytest.mark.parametrize("chunks", [(500, 2), (-1, 1), (97, -1)])
def test_dask_stays_lazy_and_agrees(chunks):
    da, xr = map(pytest.importorskip, ["dask.array", "xarray"])
    import dask

    x, days = np.ma.masked_invalid(batch())[:-9], DAYS[:-9]
    x.data[x.mask], x[-1, 0] = 1e20, 99.0
    lazy = da.from_array(x, chunks, asarray=False)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("it was computed")):
        found = block_maxima(lazy, times=days)
        labelled = block_maxima(xr.DataArray(lazy.T, {"time": days}, ["site", "time"]))
        assert "9 blocks" in repr(found)
    with pytest.warns(tc.TailWarning, match="2009"):
        expected = block_maxima(x, times=days)
    for values in (found.values, labelled.values.data.T):
        with pytest.warns(tc.TailWarning, match="2009"):
            np.testing.assert_array_equal(values.compute(), expected.values.filled(NAN))
    assert str(found.dropped) == str(expected.dropped)


@quiet
def test_masks_durations_and_integers():
    hidden = block_maxima(np.ma.masked_greater([[1, 2], [3, 99], [5, 6], [7, 8]], 50), 2).values
    assert hidden.tolist() == [[3, None], [7, 8]]
    waits = block_maxima(np.array([3, 9, "NaT", 1], "m8[ms]"), 2)
    assert waits.values.dtype == waits.dropped.value.dtype == "m8[ms]"
    assert (waits.values.astype(int).tolist(), waits.dropped.value.astype(int)) == ([9], 1)


def test_units_are_kept():
    units, pint = map(pytest.importorskip, ["astropy.units", "pint"])
    for metre in (units.m, pint.UnitRegistry().m):
        assert (block_maxima(np.arange(4.0) * metre, 2).values == [1, 3] * metre).all()


def test_a_fit_takes_the_gev_in_years_and_leaves_dropped_blocks_out():
    x, level = batch()[:, :2].T, tc.ReturnLevel(100)
    with tc.held_warnings():
        found = tc.estimate(block_maxima(x, "season", times=DAYS, axis=1), level)
        for answer, series in zip(found, x, strict=True):
            maxima = block_maxima(series, "season", times=DAYS).values
            expected = tc.estimate(maxima, tc.ReturnLevel(100, rate=4), method="gev")
            assert answer == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"block": "decade"}, ValueError, "block='decade'"),
        ({"block": 0}, ValueError, "block=0"),
        ({"start_month": 13}, ValueError, "start_month"),
        ({"block": 5, "start_month": 10}, ValueError, "start_month"),
        ({"min_coverage": 90}, ValueError, "min_coverage"),
        ({"times": None}, ValueError, "needs dates"),
        ({"times": DAYS[:49]}, ValueError, "each of 50"),
        ({"times": DAYS[:50] - DAYS[0]}, TypeError, "durations"),
        ({"times": np.arange(50)}, TypeError, "pass dates"),
        ({"times": ["2001-01-31"] * 49 + ["soon"]}, ValueError, "position 49"),
        ({"times": np.arange(50).astype("M8[Y]"), "block": "month"}, ValueError, "1 year apart"),
        ({"x": []}, ValueError, "no rows"),
        ({"x": 3.0}, ValueError, "single value"),
        ({"x": tc.Observations(np.ones(50), censored=np.ones(50, bool))}, ValueError, "censored"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        block_maxima(**{"x": np.ones(50), "times": DAYS[:50], **changes})


@pytest.mark.kernel
@seeded(60)
@given(
    step=st.sampled_from([420, 3600, 3 * 3600, 25_200, 86_400, 7 * 86_400]),
    start=st.integers(-(10**9), 10**9),
    rows=st.integers(2, 3000),
    unit=st.sampled_from(["s", "us", "ns"]),
    block=st.sampled_from(["year", "month"]),
)
def test_even_steps_give_what_the_same_rows_do_in_any_order(step, start, rows, unit, block):
    times = (start + step * np.arange(rows)).astype("M8[s]").astype(f"M8[{unit}]")
    values = np.where(noise(rows) > 6, NAN, noise(rows))
    shuffled = np.roll(np.arange(rows), 1)
    with tc.held_warnings():
        even = block_maxima(values, block, times=times, min_coverage=0.9)
        other = block_maxima(values[shuffled], block, times=times[shuffled], min_coverage=0.9)
    np.testing.assert_array_equal(even.values, other.values)
    for field in even.dropped.dtype.names:
        np.testing.assert_array_equal(even.dropped[field], other.dropped[field])
    spacings = [dates.Spacing(each) for each in (times, times[shuffled])]
    np.testing.assert_array_equal(*(each._days for each in spacings))
    np.testing.assert_array_equal(*(each._hours for each in spacings))
    assert spacings[0]._pattern() == spacings[1]._pattern()
