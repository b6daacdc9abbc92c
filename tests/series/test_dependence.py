"""The extremal index and runs declustering."""

import datetime
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from tests.support import quiet, seeded

NAN = np.nan
DAY = np.timedelta64(1, "D")


def days(count):
    return np.datetime64("2001-01-01") + np.arange(count) * DAY


def moving_maximum(size, width, seed=0):
    """Its extremal index is exactly 1 / width."""
    noise = np.random.default_rng(seed).exponential(size=size + width - 1)
    return np.lib.stride_tricks.sliding_window_view(noise, width).max(axis=1)


def peaks_by_walking(x, threshold, run_length):
    peaks, calm = [], np.inf
    for value in x:
        if not value > threshold:
            calm += 1
            continue
        if calm >= run_length:
            peaks.append(value)
        peaks[-1], calm = max(peaks[-1], value), 0
    return peaks


@pytest.mark.parametrize("width", [1, 2, 5])
def test_index_of_a_moving_maximum(width):
    x = moving_maximum(400_000, width)
    clusters = 4 * np.sqrt(x.size) / width
    assert tc.extremal_index(x) == pytest.approx(1 / width, rel=4 / np.sqrt(clusters))
    assert tc.extremal_index(-x, tail="lower") == tc.extremal_index(x)
    assert len(tc.decluster(x).peaks) == pytest.approx(clusters, rel=4 / np.sqrt(clusters))


def test_a_long_gap_does_not_look_like_clustering():
    x = moving_maximum(5000, 1)
    assert tc.extremal_index(np.insert(x, 2000, np.full(9000, NAN))) == tc.extremal_index(x)


def test_one_burst_is_not_independence():
    assert tc.extremal_index(np.arange(1000.0)) < 0.02


@seeded(200)
@given(st.lists(st.sampled_from([0, 0, 1, 2, 3, NAN]), max_size=40), st.integers(0, 5))
def test_runs_agree_with_a_walk_along_the_series(values, run_length):
    x = np.array([*values, 0, 2.0])
    found = tc.decluster(x, 1, run_length)
    assert found.peaks.tolist() == peaks_by_walking(x, 1, run_length)
    assert (x[found.positions] == found.peaks).all()
    assert (found.positions <= found.ends).all()
    assert found.rate == len(found.peaks) / np.isfinite(x).sum()
    assert (tc.decluster(-x, -1, run_length, tail="lower").peaks == -found.peaks).all()


@pytest.mark.parametrize("run_length", [None, 3, 3 * DAY, datetime.timedelta(days=3)])
def test_absent_rows_are_the_same_gaps_as_missing_values(run_length):
    x = moving_maximum(4000, 3)
    x[np.random.default_rng(1).random(x.size) < 0.1] = NAN
    x[1000:1700] = NAN
    kept = ~np.isnan(x)
    by_position = tc.decluster(x, run_length=None if run_length is None else 3, rate=365.25)
    by_date = tc.decluster(x[kept], run_length=run_length, times=days(x.size)[kept])
    assert by_date.peaks.tolist() == by_position.peaks.tolist()
    assert by_date.rate == pytest.approx(by_position.rate)
    assert by_date.run_length == by_position.run_length * DAY


def test_newest_first_gives_the_same_clusters():
    x, times = moving_maximum(500, 3), days(500)
    forward, back = tc.decluster(x, times=times), tc.decluster(x[::-1], times=times[::-1])
    assert (back.peaks[::-1].tolist(), back.rate) == (forward.peaks.tolist(), forward.rate)


@pytest.mark.parametrize(
    ("frequency", "zone", "per_year"),
    [("D", "Europe/Berlin", 365.25), ("h", None, 8766), ("MS", None, 12), ("B", None, 260.9)],
)
def test_rate_from_a_pandas_index(frequency, zone, per_year):
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2001-01-01", periods=1200, freq=frequency, tz=zone)
    series = pd.Series(moving_maximum(1200, 2), index, dtype="Float64")
    series.iloc[7] = pd.NA
    found = tc.decluster(series, run_length=1)
    assert found.n == 1199
    assert found.rate * found.n / len(found.peaks) == pytest.approx(per_year, rel=1e-3)
    if frequency != "B":
        plain = series.to_numpy(float, na_value=NAN)
        assert found.peaks.tolist() == tc.decluster(plain, run_length=1).peaks.tolist()


def rows_a_year(x, **options):
    found = tc.decluster(x, **options)
    return found.rate * found.n / len(found.peaks)


def assert_same_clusters(found, expected):
    assert found.positions.tolist() == expected.positions.tolist()
    assert found.rate == pytest.approx(expected.rate)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda pd, t: t.date,
        lambda pd, t: t.to_period(),
        lambda pd, t: t.strftime("%Y-%m-%d"),
        lambda pd, t: t.strftime("%Y%m%d"),
        lambda pd, t: t.strftime("%Y%m%d").astype(int),
        lambda pd, t: t.strftime("%d/%m/%Y"),
        lambda pd, t: pd.CategoricalIndex(t),
        lambda pd, t: pd.MultiIndex.from_product([["gauge"], t]),
        lambda pd, t: pd.MultiIndex.from_product([t.date, ["gauge"]]),
    ],
)
def test_every_kind_of_dated_index_gives_a_rate_per_year(relabel):
    pd = pytest.importorskip("pandas")
    x, index = moving_maximum(2000, 2), pd.date_range("2001", periods=2000)
    expected = tc.decluster(x, times=days(2000))
    assert_same_clusters(tc.decluster(pd.Series(x, relabel(pd, index))), expected)
    assert_same_clusters(tc.decluster(x, times=relabel(pd, index)), expected)


def test_times_as_compact_text_or_carried_by_observations():
    x, text = moving_maximum(2000, 2), [str(day).replace("-", "") for day in days(2000)]
    assert rows_a_year(x, times=text) == pytest.approx(365.25)
    assert rows_a_year(tc.Observations(x, days(2000))) == pytest.approx(365.25)


@pytest.mark.parametrize("by_time", [False, True])
def test_stacked_stations_are_declustered_one_by_one(by_time):
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({name: moving_maximum(2000, 3, name) for name in (1, 2, 3)}, days(2000))
    table.iloc[-1, 0] = table.iloc[0, 1] = 9.0
    stacked = table.stack() if by_time else table.unstack()
    found = tc.decluster(stacked, 3, 2)
    each = [tc.decluster(table[name], 3, 2) for name in table]
    assert sorted(found.peaks) == sorted(np.concatenate([one.peaks for one in each]))
    assert found.rate == pytest.approx(np.mean([one.rate for one in each]))
    assert (stacked.to_numpy()[found.positions] == found.peaks).all()
    assert (np.diff(found.positions) > 0).all()
    assert tc.extremal_index(stacked) == tc.extremal_index(table.to_numpy().T.ravel())


@pytest.mark.parametrize(
    ("calendar", "length"), [("360_day", 360), ("noleap", 365), ("julian", 365.25)]
)
def test_rate_in_the_calendars_of_climate_models(calendar, length):
    cftime, xr = map(pytest.importorskip, ["cftime", "xarray"])
    times = cftime.num2date(np.arange(2000), "days since 0001-01-01", calendar)
    x = xr.DataArray(moving_maximum(2000, 2), {"time": times})
    for series in (x, x.to_series(), x.swap_dims(time="row")):
        assert rows_a_year(series) == pytest.approx(length)
    summers = x[x.time.dt.season == "JJA"]
    assert rows_a_year(summers) == pytest.approx(90 if length == 360 else 92)


def test_working_days_are_counted_in_their_own_zone():
    pd, xr = map(pytest.importorskip, ["pandas", "xarray"])
    index = pd.date_range("2001", periods=2000, freq="B", tz="Europe/London", name="time")
    series = pd.Series(moving_maximum(2000, 2), index)
    for x in (series, xr.DataArray(series)):
        assert rows_a_year(x) == pytest.approx(365.25 * 5 / 7)


def test_nanoseconds_may_span_more_than_292_years():
    times = np.arange("1700", "2200", dtype="M8[M]")
    x = moving_maximum(len(times), 2)
    in_seconds = tc.decluster(x, times=times.astype("M8[s]"))
    assert_same_clusters(tc.decluster(x, times=times.astype("M8[ns]")), in_seconds)


def test_the_mask_of_a_dask_array_is_honoured():
    da, xr = map(pytest.importorskip, ["dask.array", "xarray"])
    x = moving_maximum(2000, 2)
    masked = np.ma.masked_greater(x, 4)
    lazy = da.ma.masked_greater(da.from_array(x, 300), 4)
    for series in (lazy, xr.DataArray(lazy)):
        assert_same_clusters(tc.decluster(series), tc.decluster(masked))
        assert tc.extremal_index(series) == tc.extremal_index(masked)


def test_peaks_keep_their_unit():
    units, pint = map(pytest.importorskip, ["astropy.units", "pint"])
    x = moving_maximum(500, 2)
    for library in (units, pint.UnitRegistry()):
        found = tc.decluster(x * library.m, 300 * library.cm)
        assert (found.peaks == tc.decluster(x, 3).peaks * library.m).all()
        assert found.threshold == 3 * library.m


def test_irregular_events_are_observed_throughout():
    times = np.random.default_rng(2).exponential(0.25, 5000).cumsum()
    found = tc.decluster(moving_maximum(5000, 1), run_length=0, times=times)
    assert found.rate == pytest.approx(found.exceedances / np.ptp(times), rel=1e-3)


@quiet
def test_declustering_restores_the_coverage_of_a_return_level():
    width, size, trials = 5, 3000, 200
    truth = np.log(size)  # each of the noise's exceedances starts one cluster
    covered = np.zeros(2, dtype=int)
    for seed in range(trials):
        x = moving_maximum(size, width, seed)
        found = tc.decluster(x)
        for i, (sample, rate) in enumerate([(x, 1), (found.peaks, found.rate)]):
            low, high = tc.interval(
                sample, tc.ReturnLevel(size, rate), confidence_level=0.9, method="adaptive"
            )
            covered[i] += low <= truth <= high
    plain, peaks = (stats.binomtest(int(c), trials, 0.9, "less").pvalue for c in covered)
    assert plain < 1e-3 < peaks


def test_masked_values_are_gaps_and_the_result_pickles():
    x = np.ma.array([5, 9, 9, 6, 0], mask=[0, 1, 1, 0, 0])
    assert pickle.loads(pickle.dumps(tc.decluster(x, 1, 2))).peaks.tolist() == [5, 6]


def test_default_threshold_takes_in_a_tie_at_the_top():
    assert tc.decluster([0, 0, 1, 0, 2, 2] * 50).exceedances == 100


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"threshold": 99}, tc.TailError, "0 of 50"),
        ({"threshold": NAN}, ValueError, "threshold"),
        ({"x": np.ones(50)}, tc.TailError, "threshold"),
        ({"x": [NAN, NAN]}, tc.TailError, "missing"),
        ({"x": np.ones((5, 5))}, ValueError, "one series"),
        ({"x": ["a", "b"]}, TypeError, "numbers"),
        ({"run_length": -1}, ValueError, "run_length"),
        ({"run_length": DAY}, TypeError, "no dates"),
        ({"rate": 0}, ValueError, "rate"),
        ({"times": days(49)}, ValueError, "each of 50"),
        ({"times": np.roll(days(50), 3)}, ValueError, "out of order"),
        ({"times": np.full(50, NAN)}, ValueError, "missing"),
        ({"times": np.zeros(50)}, ValueError, "equal"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        tc.decluster(**{"x": moving_maximum(50, 1), **changes})
