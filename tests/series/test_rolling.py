"""Rolling windows, against the plain call on each window and against pandas."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore as tc
from tailcore._core.select import Slider
from tailcore._series.windows import Windows
from tests.support import UNPOOLED, quiet, seeded, tolerance

X = np.random.default_rng(0).standard_exponential(900) + 1
ET = {"method": "et"}


def same(ours, expected):
    np.testing.assert_array_equal(ours, expected, strict=True)


@pytest.mark.kernel
@seeded(150)
@given(st.data())
def test_the_slider_gives_the_top_of_every_window(data):
    window, step, depth, rows, length, room = (
        data.draw(st.integers(1, most)) for most in (12, 4, 6, 3, 40, 5)
    )
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    values = rng.choice([np.nan, -np.inf, np.inf, *range(rng.integers(1, 30))], (rows, length))
    values = data.draw(st.sampled_from([values, np.sort(values), -np.sort(values)]))
    sizes = Windows(values, window, step).sizes()
    sizes *= rng.random(sizes.shape) < 0.9
    slider = Slider(values, sizes.ravel(), window=window, step=step, depth=depth)
    top, n, which = np.empty((room, depth)), np.empty(room, np.int64), np.empty(9, np.int64)
    while (first := slider.done) < sizes.size:
        slider.advance(top, n, which)
        for place, found in enumerate(which[: slider.done - first], first):
            row, column = divmod(place, sizes.shape[1])
            held = values[row, : column * step + 1][-window:]
            assert (found >= 0) == (sizes[row, column] > 0)
            if found >= 0:
                same(top[found], np.r_[-np.sort(-held), [np.nan] * depth][:depth])
                assert n[found] == np.count_nonzero(~np.isnan(held))


@pytest.mark.kernel
def test_only_distinct_tops_are_given_out():
    windows = Windows(np.random.default_rng(1).random((1, 20_000)), 1000, 1)
    sizes = windows.sizes().ravel()
    sizes[:999] = 0
    count = sum(len(part.n) for part in windows.tops(sizes, 20, None))
    # A step changes the top if the value that enters or the one that leaves is in it.
    assert count == pytest.approx(2 * 20 / 1000 * 19_000, rel=0.2)


@quiet
@pytest.mark.parametrize("method", UNPOOLED)
def test_every_method_gives_the_bits_of_the_plain_call(method):
    ours = tc.rolling(X[:340], 300).estimate(0.01, method=method)
    assert np.isnan(ours[:299]).all()
    same(ours[299:], [tc.estimate(X[i : i + 300], 0.01, method=method) for i in range(41)])


@pytest.mark.kernel
@quiet
@pytest.mark.parametrize("step", [1, 7, 250])
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("x", [X, np.sort(X), X.round(1), X.astype("f4"), (50 * X).astype(">i2")])
def test_every_question_gives_the_bits_of_the_plain_call(x, tail, step):
    windows, options = tc.rolling(x, 200, step=step), {"tail": tail, "method": "qt"}
    views = np.lib.stride_tricks.sliding_window_view(x, 200)
    for name, target in [
        ("interval", [0.01, 1e-3]),
        ("bound", 0.01),
        ("estimate", tc.Shortfall(0.01)),
    ]:
        plain = np.array(getattr(tc, name)(views, target, axis=1, **options))
        expected = np.concatenate([np.full((*plain.shape[:-1], 199), np.nan), plain], axis=-1)
        same(np.array(getattr(windows, name)(target, **options)), expected[..., ::step])


@quiet
def test_the_default_predicts_with_a_support():
    options = {"tail": "lower", "support": (0, None)}
    ours = tc.rolling(X, 300).predict(1e-3, **options)
    same(ours[299::40], [tc.predict(X[i : i + 300], 1e-3, **options) for i in range(0, 601, 40)])


@quiet
def test_predictions_are_passed_as_often_as_asked():
    x = np.random.default_rng(2).standard_exponential(200_000)
    levels = tc.rolling(x, 500, step=50).predict(0.01)[10:]
    assert np.exp(-levels).mean() == pytest.approx(0.01, abs=tolerance(0.01, len(x)))


@pytest.mark.parametrize("step", [1, 3, 60])
@pytest.mark.parametrize("min_periods", [None, 60, 97])
def test_labels_and_gaps_follow_pandas(step, min_periods):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(X.reshape(2, -1).T, pd.date_range("2000", periods=450), ["a", "b"]).copy()
    frame.iloc[[120, 125, 300], 0] = frame.iloc[200:260, 1] = np.nan
    options = {"step": step, "min_periods": min_periods}
    expected = frame.rolling(100, **options).apply(
        lambda window: tc.estimate(window, 0.01, nan_policy="omit", **ET), raw=True
    )
    equal = {"check_exact": True}
    pd.testing.assert_frame_equal(
        tc.rolling(frame, 100, **options).estimate(0.01, **ET), expected, **equal
    )
    for x in (frame["a"], frame["a"].astype("Float64")):
        ours = tc.rolling(x, 100, **options).estimate(0.01, **ET)
        pd.testing.assert_series_equal(ours, expected["a"], **equal)
    both = tc.rolling(frame, 100, **options).estimate([0.1, 0.01], **ET)
    pd.testing.assert_frame_equal(both[0.01], expected, **equal)
    same(tc.rolling(frame["b"], 100, **options).estimate([0.1, 0.01], **ET)[0.01], expected["b"])


def test_a_grid_keeps_its_labels_and_order():
    xr = pytest.importorskip("xarray")
    coords = {"lat": [1, 2], "time": np.arange(150).astype("M8[D]"), "lon": [5, 6, 7]}
    grid = xr.DataArray(X.reshape(2, 150, 3), coords, name="rain", attrs={"units": "mm"})
    period = tc.ReturnLevel([1, 2], unit="year")
    ours = tc.rolling(grid.chunk(lat=1), 100, step=2, dim="time").estimate(period, workers=2, **ET)
    assert (ours.dims, ours.name, ours.attrs) == (("period", *grid.dims), "rain", grid.attrs)
    xr.testing.assert_equal(
        ours.isel(time=-1, drop=True), tc.estimate(grid[:, 49:149], period, dim="time", **ET)
    )
    same(ours[0].isnull(), grid.rolling(time=100).max()[:, ::2].isnull())


def test_nan_policy_and_masks():
    x = X.copy()
    x[400] = np.nan
    assert np.isnan(tc.rolling(x, 100).bound(0.01, **ET)).sum() == 199
    omitted = tc.rolling(x, 100).bound(0.01, nan_policy="omit", **ET)
    assert np.isnan(omitted).sum() == 99
    assert omitted[450] == tc.bound(x[351:451], 0.01, nan_policy="omit", **ET)
    masked = np.ma.array(X, mask=np.isnan(x))
    same(tc.rolling(masked, 100, min_periods=99).bound(0.01, **ET)[99:], omitted[99:])
    with pytest.raises(ValueError, match="holds 1 NaN"):
        tc.rolling(x, 100).bound(0.01, nan_policy="raise")


def test_durations_and_series_with_no_full_window():
    times = (1e6 * X).astype("m8[us]")
    ours = tc.rolling(times, 100).estimate(0.01, **ET)
    assert np.isnat(ours[98])
    assert ours[-1] == tc.estimate(times[-100:], 0.01, **ET)
    same(tc.rolling(X[:5], 10**9).bound(0.01), np.full(5, np.nan))
    assert tc.rolling(np.empty((0, 3)), 10).bound([0.1, 0.01]).shape == (2, 0, 3)


def test_one_warning_counts_the_windows_that_fail():
    x = X.copy()
    x[300] = np.inf
    with pytest.warns(tc.TailWarning, match="of 801 .*, 100 gave NaN") as caught:
        ours = tc.rolling(x, 100).estimate(0.01, **ET)
    assert [each.message.status for each in caught] == ["infinite"]
    same(np.flatnonzero(np.isnan(ours))[99:], np.arange(300, 400))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: tc.rolling(X, 0), ValueError, "window=0"),
        (lambda: tc.rolling(X, "30D"), TypeError, "number of rows"),
        (lambda: tc.rolling(X, 10, step=0), ValueError, "step=0"),
        (lambda: tc.rolling(X, 10, min_periods=11), ValueError, "min_periods=11"),
        (lambda: tc.rolling(X.reshape(3, -1), 10, axis=None), ValueError, "one axis"),
        (lambda: tc.rolling(tc.TailSketch(9).update(X), 10), TypeError, "sketch"),
        (
            lambda: tc.rolling(X, 99).bound(0.01, method=tc.methods()["etp"].make(pooled=True)),
            ValueError,
            "pools",
        ),
        (lambda: tc.rolling(X, 99).bound(1e-4, method="order"), tc.TailError, "reach|needs"),
    ],
)
def test_a_bad_argument_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@quiet
def test_memory_does_not_grow_with_the_window():
    x = np.arange(100_000.0) ** 2
    tracemalloc.start()
    try:
        tc.rolling(x, 20_000).estimate(1e-4, method=tc.ExponentialTail(400))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * x.nbytes
