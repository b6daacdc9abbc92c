"""Dates order the rows, on every route and in every container."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore as tc
from tailcore._times.order import time_order
from tests.support import quiet, seeded

pd = pytest.importorskip("pandas")

N = 400
DAYS = np.datetime64("2001-01-01") + np.arange(N)
RISING = np.random.default_rng(0).gumbel(size=N) + np.linspace(0, 5, N)
ORDERS = {"newest first": np.arange(N)[::-1], "shuffled": np.random.default_rng(1).permutation(N)}


def containers(rows):
    xr, pl, pa = map(pytest.importorskip, ("xarray", "polars", "pyarrow"))
    values, days = RISING[rows], DAYS[rows]
    index = pd.DatetimeIndex(days)
    yield pd.Series(values, index)
    yield pd.Series(values, index.tz_localize("Asia/Tokyo"))
    yield pd.Series(values, index.strftime("%d/%m/%Y"))
    yield pd.Series(values, index.to_period("D"))
    yield pd.Series(values, 1600 + rows)
    yield pd.Series(values, pd.MultiIndex.from_arrays([["a"] * N, index]))
    yield pd.Series(values, index, dtype="Float64")
    yield xr.DataArray(values, coords={"time": days})
    for times in (
        days,
        days.tolist(),
        0.5 * rows,
        pl.Series(days),
        pa.array(days),
        pd.Series(days),
    ):
        yield tc.Observations(values, times)


def answer_and_words(function, *arguments, **options):
    with tc.held_warnings() as held:
        answer = function(*arguments, **options)
    return np.asarray(answer, dtype=float).tolist(), [str(warning) for warning in held]


@pytest.mark.parametrize("order", ORDERS)
def test_every_container_gives_the_answer_and_the_words_of_the_series_in_order(order):
    expected = answer_and_words(tc.bound, RISING, 1e-3)
    assert "median rises" in expected[1][0]
    for x in containers(ORDERS[order]):
        for _ in range(2):  # the second call takes the fast route, where there is one
            assert answer_and_words(tc.bound, x, 1e-3) == expected


@pytest.mark.parametrize("order", ORDERS)
def test_every_route_sees_the_rows_in_order(order):
    ordered = pd.Series(RISING, DAYS)
    x, calibration = ordered.iloc[ORDERS[order]], tc.calibrate(N, 1e-3)
    for route in (
        lambda x: tc.fit(x).interval(1e-3),
        lambda x: tc.bound(x, 1e-3, censored=x > 9),
        lambda x: tc.bound(x.to_frame(), 1e-3),
        lambda x: tc.control_limits(x, method="auto"),
        lambda x: tc.extremal_index(x),
        lambda x: np.sort(tc.decluster(x, 5.0, "2d").peaks),
        lambda x: tc.block_maxima(x, 16).values,
        lambda x: list(tc.TailSketch(100).update(x).to_bytes()),
        lambda x: list(tc.TailSketch(100).update(tc.Observations(x.values, x.index)).to_bytes()),
        calibration,
    ):
        assert answer_and_words(route, x) == answer_and_words(route, ordered)
    with tc.held_warnings():
        assert "rises" in tc.fit(x).summary().doubts["trend"]


@quiet
@pytest.mark.parametrize("order", ORDERS)
def test_a_lazy_array_is_put_in_order(order):
    xr = pytest.importorskip("xarray")
    pytest.importorskip("dask")
    ordered = xr.DataArray(RISING, coords={"time": DAYS})
    found = [float(tc.bound(x.chunk(), 1e-3)) for x in (ordered, ordered[ORDERS[order]])]
    assert found[0] == pytest.approx(found[1])


@quiet
@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("order", ORDERS)
def test_a_window_never_holds_later_rows(order, step):
    ordered = pd.Series(RISING, DAYS)
    x = ordered.iloc[ORDERS[order]]
    expected = tc.rolling(ordered, 100).estimate(0.01, method="et").loc[x.index[::step]]
    pd.testing.assert_series_equal(
        tc.rolling(x, 100, step=step).estimate(0.01, method="et"), expected
    )


def test_labels_that_are_no_times_leave_the_rows_alone():
    shuffled = ORDERS["shuffled"]
    for index in (pd.Index(shuffled), pd.Index(shuffled.astype(str)), pd.RangeIndex(N, 0, -1)):
        assert time_order(index) is None


@seeded(30)
@given(st.lists(st.integers(0, 9) | st.none(), min_size=2, max_size=12))
def test_every_row_is_kept_and_the_dated_ones_ascend(offsets):
    times = np.array([None if each is None else DAYS[each] for each in offsets], dtype="M8[D]")
    rows = np.arange(len(times))[slice(None) if (found := time_order(times)) is None else found]
    assert sorted(rows) == list(range(len(times)))
    dated = times[rows][~np.isnat(times[rows])]
    assert (dated[1:] >= dated[:-1]).all()
