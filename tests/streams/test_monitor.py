"""The monitor: its promise, its invariants, awkward streams, and containers."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import tailcore as tc
from tests.support import quiet, seeded, tolerance

pytestmark = pytest.mark.kernel

TARGETS = [0.3, 0.025, 0.01, 0.003, 1e-3, 1e-5]
FOLLOW = ["auto", "scale", "none"]


def eventful(seed, size=3000):
    """A stream that takes every branch: gaps, incidents, jumps, a lull, and a constant stretch."""
    rng = np.random.default_rng(seed)
    x = rng.standard_t(3, size)
    jump, lull, flat, incident = rng.integers(size, size=4)
    x[lull:] *= 1e-3
    x[jump:] += 1e4
    x[flat : flat + 400] = x[flat]
    x[incident : incident + 5] = 1e9
    x[rng.random(size) < 0.02] = np.nan
    return np.round(x) if seed % 3 == 0 else x


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.t(3), stats.lognorm(1)])
def test_independent_values_get_the_promised_rate_and_nearly_the_least_loss(law):
    x, p = law.rvs((20_000, 10), random_state=7), np.array([0.01, 0.001])
    levels, x = tc.Monitor(p).update(x)[:, 2500:], x[2500:]
    # The true chance of each alarm has far less noise than their count.
    assert_allclose(law.sf(levels[:, ::50]).mean(axis=(1, 2)), p, rtol=0.2)
    best = tc.backtest(x, np.repeat(law.isf(p)[:, None], 10, axis=1), p)
    assert (tc.backtest(x, levels, p).loss.sum(axis=1) < 1.1 * best.loss.sum(axis=1)).all()


@pytest.mark.parametrize("follow", ["auto", "scale"])
def test_changing_volatility_is_followed_nearly_as_well_as_by_the_true_model(follow):
    shocks = stats.t(6).rvs((12_000, 8), random_state=1) / np.sqrt(1.5)
    sigma = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        sigma[t] = np.sqrt(0.01 + (0.09 * shocks[t - 1] ** 2 + 0.9) * sigma[t - 1] ** 2)
    x = sigma * shocks
    ours = tc.backtest(x[2500:], tc.Monitor(0.01, follow=follow).update(x)[2500:], 0.01)
    truth = tc.backtest(x[2500:], sigma[2500:] * stats.t(6).isf(0.01) / np.sqrt(1.5), 0.01)
    assert ours.rate.mean() == pytest.approx(0.01, abs=tolerance(0.01, ours.n.sum()))
    assert ours.loss.sum() < 1.05 * truth.loss.sum()


def test_a_cycle_and_a_trend_are_followed():
    t, noise = np.arange(20_000), np.random.default_rng(0).normal(size=20_000)
    signal = 300 * np.sin(t / 20) + t
    levels = tc.Monitor(0.01).update(signal + noise)
    assert 2.33 < np.median((levels - signal)[5000:]) < 5


def test_following_nothing_is_predict_on_the_window_and_makes_a_drift_an_alarm():
    x = np.random.default_rng(0).normal(size=20_000)
    monitor = tc.Monitor([0.01, 1e-3, 1e-4], follow="none")
    monitor.update(x)
    with tc.held_warnings():
        expected = tc.predict(x[-8000:], [0.01, 1e-3, 1e-4], method=tc.Adaptive(138))
    assert_allclose(monitor.level, expected, rtol=1e-9)
    x[10_000:] += np.linspace(0, 5, 10_000)
    alarms = {how: np.sum((x > tc.Monitor(1e-3, follow=how).update(x))[10_000:]) for how in FOLLOW}
    assert alarms["auto"] < 20 < 100 < alarms["none"]


def test_a_prior_sharpens_a_new_streams_far_level_and_is_stored():
    x, truth = np.random.default_rng(0).exponential(size=(500, 100)), -np.log(1e-5)
    plain, told = tc.Monitor(1e-5), tc.Monitor(1e-5, prior=tc.Prior(xi=(-0.05, 0.05)))
    told = tc.Monitor.from_bytes(told.to_bytes())
    plain.update(x), told.update(x)
    assert abs(np.median(told.level) - truth) < 0.5 * abs(np.median(plain.level) - truth)


def test_shortfall_is_the_mean_beyond_the_level():
    x = np.random.default_rng(0).exponential(size=(20_000, 20))
    levels = tc.Monitor(tc.Shortfall([0.3, 0.025, 1e-3])).update(x)[:, 8000:]
    ratios = np.median(levels, axis=(1, 2)) / (1 - np.log([0.3, 0.025, 1e-3]))
    assert_allclose(ratios[:2], 1, atol=0.03)
    # With eight values beyond the level in the window, a predictive mean allows for heavier tails.
    assert 1 < ratios[2] < 1.1


def test_p_values_are_uniform():
    x = np.random.default_rng(0).gamma(2, size=40_000)
    p = tc.Monitor(1e-3).update(x, p_values=True)[1][2500:]
    for share in (0.95, 0.65, 0.45, 0.12, 0.04, 0.007, 0.002):
        # Between its knots the distribution is taken as straight, which costs up to 1%.
        allowed = tolerance(share, len(p)) + 0.01 * share
        assert np.mean(p < share) == pytest.approx(share, abs=allowed)


@seeded(25)
@given(
    seed=st.integers(0, 10**6),
    cuts=st.lists(st.integers(0, 3000), max_size=6),
    follow=st.sampled_from(FOLLOW),
    window=st.sampled_from([200, 1001, None]),
)
def test_nothing_depends_on_how_the_values_arrive(seed, cuts, follow, window):
    """Stepping shows that there is no look-ahead, too."""

    def new():
        return tc.Monitor(TARGETS[seed % 6], follow=follow, window=window)

    x, whole, pieces, stepped = eventful(seed), new(), new(), new()
    levels, p = whole.update(x, p_values=True)
    parts = []
    for part in np.split(x, sorted(cuts)):
        parts.append(pieces.update(part))
        pieces = tc.Monitor.from_bytes(pieces.to_bytes())
    assert_array_equal(np.concatenate(parts), levels)
    steps = [(stepped.level, *stepped.update(value, p_values=True)) for value in x.tolist()]
    assert_array_equal(np.transpose(steps), [levels, levels, p])
    assert whole.level == pieces.level == stepped.level
    kept = ~np.isnan(x)
    assert_array_equal(new().update(x[kept]), levels[kept])
    assert_array_equal(new().update(np.c_[eventful(seed + 1), x])[:, 1], levels)


@seeded(15)
@given(seed=st.integers(0, 10**6), follow=st.sampled_from(FOLLOW))
def test_levels_are_ordered_and_agree_with_p_values_and_with_the_other_tail(seed, follow):
    x, targets = eventful(seed), [*TARGETS, tc.Shortfall(0.025)]
    levels, p = tc.Monitor(targets, follow=follow).update(x, p_values=True)
    ready = np.cumsum(~np.isnan(x)) - ~np.isnan(x) >= 125
    assert_array_equal(np.isfinite(levels), np.broadcast_to(ready, levels.shape))
    assert_array_equal((p >= 0) & (p <= 1), ready & ~np.isnan(x))
    slack = 1e-12 * np.abs(levels).max(axis=0)
    assert not (np.diff(levels[:-1], axis=0) < -slack).any()
    assert not (levels[-1] < levels[1] - slack).any()
    assert_array_equal(x > levels[:-1], p < np.array(TARGETS)[:, None])
    assert_array_equal(tc.Monitor(TARGETS[3], follow=follow).update(x), levels[3])
    assert_array_equal(tc.Monitor(targets, follow=follow, tail="lower").update(-x), -levels)


def test_p_value_inverts_the_level_and_learns_nothing():
    x = np.random.default_rng(0).normal(size=5000)
    monitor, other = tc.Monitor(0.02), tc.Monitor(TARGETS)
    assert np.isnan(monitor.p_value(1.0))
    monitor.update(x), other.update(x)
    before = monitor.to_bytes()
    assert_allclose(monitor.p_value(other.level), TARGETS, rtol=1e-9)
    far = monitor.p_value([-np.inf, 1e3, 1e6, 1e200, np.inf])
    assert (far[0], far[-1]) == (1, 0)
    assert (np.diff(far) < 0).all()
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(("scale", "origin"), [(2.0**-600, 0), (2.0**600, 0), (1, 1e7)])
def test_units_and_origin_do_not_matter(scale, origin):
    x = np.random.default_rng(0).normal(size=4000)
    moved = tc.Monitor(TARGETS).update(scale * x + origin)
    assert_allclose((moved - origin) / scale, tc.Monitor(TARGETS).update(x), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("follow", FOLLOW)
@pytest.mark.parametrize(("size", "spacing"), [(500, 1), (1e12, 1), (1e4, 20)])
def test_an_incident_is_got_over(follow, size, spacing):
    x = np.random.default_rng(0).exponential(size=(4200, 20))
    x[3600 : 3600 + 5 * spacing : spacing] = size
    monitor = tc.Monitor([0.01, 1e-3], follow=follow)
    before = monitor.update(x[:3601])[:, -1]
    assert (monitor.status == "outlier").all()
    monitor.update(x[3601 : 3600 + 5 * spacing + 500])
    assert (monitor.level < 1.5 * before).all()


def test_spikes_that_keep_coming_are_learned():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=40_000) * np.where(rng.random(40_000) < 0.004, 1e4, 1)
    assert 20 < np.sum(x > tc.Monitor(1e-3).update(x)) < 60


@pytest.mark.parametrize(("shift", "scale"), [(10, 1), (1e6, 1), (-100, 1), (0, 1e3), (0, 1e-3)])
def test_a_lasting_change_is_followed(shift, scale):
    x = np.random.default_rng(0).normal(size=10_000)
    x[9000:] = shift + scale * x[9000:]
    levels = tc.Monitor(1e-3).update(x)
    assert np.sum((x > levels)[9000:]) < 25
    assert 2.3 < np.median(levels[-100:] - shift) / scale < 4.5


@pytest.mark.parametrize("follow", FOLLOW)
def test_constant_and_counted_streams_get_sensible_levels(follow):
    rng = np.random.default_rng(0)
    x = np.c_[np.zeros(9000), np.full(9000, 0.1), rng.random(9000) < 0.3, rng.poisson(3, 9000)]
    monitor = tc.Monitor([0.3, 0.003, 1e-3, 1e-5], follow=follow)
    levels, p = monitor.update(x, p_values=True)
    assert (levels[:, 125:, :2] == x[125:, :2]).all()
    assert (p[125:, :2] == 1).all()
    assert list(monitor.status[:2]) == ["constant", "constant"]
    assert ((levels[2, 2500:, 2] >= 1) & (levels[2, 2500:, 2] < 1.5)).all()
    assert 9 <= np.median(levels[2, 2500:, 3]) <= 10


def test_a_bad_stream_spoils_no_other_and_warns_once():
    x = np.random.default_rng(0).random((1000, 4))
    x[::2, 1], x[:, 2], x[900, 3] = np.inf, np.nan, 2.0
    monitor = tc.Monitor(1e-4, support=(0, 1))
    with pytest.warns(tc.TailWarning) as caught:
        levels, p = monitor.update(x, p_values=True)
    assert [each.message.status for each in caught] == ["infinite, outside support"]
    assert list(monitor.status) == ["ok", "infinite", "too short", "outside support"]
    assert list(monitor.n) == [1000, 500, 0, 999]
    assert_array_equal(levels[:, 0], tc.Monitor(1e-4, support=(0, 1)).update(x[:, 0]))
    assert (np.nanmax(levels), p[900, 3], p[900, 1]) == (1, 0, 0)
    with tc.held_warnings() as held:
        monitor.update(x)
    assert not held


@quiet
@seeded(40)
@given(
    st.lists(st.tuples(st.floats(), st.integers(1, 300)), min_size=1, max_size=12), st.booleans()
)
def test_any_values_leave_a_finite_level(stretches, noisy):
    x = np.repeat(*zip(*stretches, strict=True))
    noise = np.random.default_rng(0).normal(size=len(x) + 2000)
    monitor = tc.Monitor([*TARGETS, tc.Shortfall(0.01)], window=400)
    monitor.update(noise[:200])
    assert np.isfinite(monitor.update(x * np.abs(np.sin(noise[2000:])) ** noisy)).all()
    monitor.update(noise[:2000])
    assert 1 < monitor.level[2] < 5


def test_threads_lose_no_value():
    monitor, x = tc.Monitor(0.01), np.random.default_rng(0).normal(size=4000)

    def work(stepping):
        for _ in range(5):
            list(map(monitor.update, x.tolist())) if stepping else monitor.update(np.tile(x, 5))
            tc.Monitor.from_bytes(monitor.to_bytes())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, [True, False] * 2))
    assert monitor.n == 60 * len(x)
    assert 2 < monitor.level < 2.7


def test_state_is_small_and_does_not_grow():
    monitor, x = tc.Monitor([0.01, 1e-3, tc.Shortfall(0.01)]), np.random.default_rng(0).random(9000)
    monitor.update(x[:1])
    size = len(monitor.to_bytes())
    tracemalloc.start()
    monitor.update(x)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(monitor.to_bytes()) == size <= 8000
    assert held < 8000


def test_any_type_and_layout_gives_the_same_levels():
    x = np.random.default_rng(0).poisson(50, size=(400, 2, 3))
    expected = tc.Monitor([0.01, 0.1]).update(x.astype(float))
    assert expected.shape == (2, 400, 2, 3)
    unaligned = np.frombuffer(b"." + x.astype(float).tobytes(), offset=1).reshape(x.shape)
    backwards = x[::-1].astype(float)[::-1]
    for given_as in (x, x.tolist(), x.astype(">f4"), np.asfortranarray(x), unaligned, backwards):
        assert_array_equal(tc.Monitor([0.01, 0.1]).update(given_as), expected)
    monitor = tc.Monitor([0.01, 0.1])
    monitor.update(x[:0])
    assert_array_equal(np.stack([monitor.update(row) for row in x], axis=1), expected)
    assert_array_equal(
        tc.Monitor(0.01).update(np.ma.masked_equal(x, 50)),
        tc.Monitor(0.01).update(np.where(x == 50, np.nan, x)),
    )


def test_one_number_of_any_type_and_a_files_record_will_do():
    x = np.random.default_rng(0).poisson(50, size=300)
    expected, p = tc.Monitor([0.01, 0.1]).update(x, p_values=True)
    for kind in (int, float, np.float32, np.int64, np.uint8, np.array):
        monitor = tc.Monitor([0.01, 0.1])
        found = [monitor.update(kind(value), p_values=True) for value in x]
        assert_array_equal(np.transpose([levels for levels, _ in found]), expected)
        assert_array_equal([each for _, each in found], p)
    record = tc.Observations(x, days := np.datetime64("2024-01-01") + np.arange(300))
    assert_array_equal(tc.Monitor([0.01, 0.1]).update(record), expected)
    assert_array_equal(tc.backtest(record, expected, [0.01, 0.1]).times, days)


def test_pandas_labels_are_kept_and_matched_even_after_a_restart():
    pd = pytest.importorskip("pandas")
    values = np.random.default_rng(0).normal(size=(400, 2)) * [1, 100]
    frame = pd.DataFrame(values, pd.date_range("2024", periods=400), ["a", "b"])
    expected = pd.DataFrame(tc.Monitor(0.01).update(values), frame.index, frame.columns)
    monitor = tc.Monitor(0.01)
    pd.testing.assert_frame_equal(monitor.update(frame[:200]), expected[:200])
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(monitor)).level, monitor.level)
    assert b"tailcore._" not in pickle.dumps(monitor)
    assert monitor.status.to_dict() == {"a": "ok", "b": "ok"}
    monitor = tc.Monitor.from_bytes(monitor.to_bytes())
    swapped = monitor.update(frame[200:399][["b", "a"]])
    pd.testing.assert_frame_equal(swapped, expected[200:399][["b", "a"]])
    pd.testing.assert_series_equal(monitor.update(frame.iloc[399][::-1]), expected.iloc[399][::-1])
    with pytest.raises(ValueError, match=r"lacks the streams \['b'\]"):
        monitor.update(frame.rename(columns={"b": "c"}))
    levels, p = tc.Monitor([0.01, tc.Shortfall(0.01)]).update(frame["a"], p_values=True)
    assert list(levels.columns) == ["Quantile(p=0.01)", "Shortfall(p=0.01)"]
    assert p.index.equals(frame.index)


def test_xarray_labels_are_kept():
    xr = pytest.importorskip("xarray")
    values = np.random.default_rng(0).normal(size=(300, 2))
    x = xr.DataArray(values, {"site": ["a", "b"]}, ("time", "site"), attrs={"units": "mm"})
    monitor = tc.Monitor([0.01, 0.1])
    levels, p = monitor.update(x, p_values=True)
    assert (levels.dims, levels.units, p.attrs) == (("p", "time", "site"), "mm", {})
    assert_array_equal(levels, tc.Monitor([0.01, 0.1]).update(values))
    assert (monitor.level.dims, list(monitor.level.site)) == (("p", "site"), ["a", "b"])
    xr.testing.assert_identical(pickle.loads(pickle.dumps(monitor)).level, monitor.level)
    assert x.attrs == {"units": "mm"}
    with pytest.raises(ValueError, match="time first"):
        monitor.update(x[:2].T)


def test_units_are_converted_and_remembered():
    u = pytest.importorskip("astropy.units")
    x = np.random.default_rng(0).exponential(size=400)
    expected = tc.Monitor(1e-4, support=(0, 9)).update(x)
    monitor = tc.Monitor(1e-4, support=(0 * u.km, 0.009 * u.km))
    monitor.update(x[:200] * u.m)
    monitor = tc.Monitor.from_bytes(monitor.to_bytes())
    with pytest.raises(TypeError, match="counts in 'm'"):
        monitor.update(1.0)
    monitor.update(x[200] * u.m)
    assert_allclose(monitor.update(x[201:] * 100 * u.cm).to_value(u.m), expected[201:])

    ticks = np.round(1000 * x).astype("m8[ms]")
    monitor = tc.Monitor(0.01)
    monitor.update(ticks[:200])
    found = tc.Monitor.from_bytes(monitor.to_bytes()).update(ticks[200:].astype("m8[us]"))
    expected = tc.Monitor(0.01).update(ticks.astype(float))[200:]
    assert_allclose(found / np.timedelta64(1, "ms"), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tc.Monitor(0.999), "did you mean 0.001"),
        (lambda: tc.Monitor(1e-12), "reach"),
        (lambda: tc.Monitor([]), "empty"),
        (lambda: tc.Monitor(tc.ExpectedMax(10)), "only the next value"),
        (lambda: tc.Monitor(tc.ReturnLevel(10, unit="year")), "rate="),
        (lambda: tc.Monitor(0.01, window=50), "window=50"),
        (lambda: tc.Monitor(0.01, window="1h"), "count them"),
        (lambda: tc.Monitor(0.01, follow="level"), "choose from"),
        (lambda: tc.Monitor(0.01, support=(1, 0)), "empty"),
        (lambda: tc.Monitor(0.01).update("3"), "real numbers"),
        (lambda: [m := tc.Monitor(0.01), m.update(1.0), m.update(np.ones((5, 2)))], "shape"),
    ],
)
def test_wrong_arguments_are_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


@pytest.mark.parametrize("rows", [slice(None, None, -1), np.random.default_rng(0).permutation(600)])
def test_dates_order_the_rows_so_that_no_level_looks_ahead(rows):
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    x = np.cumsum(np.random.default_rng(1).normal(size=(600, 2)), axis=0)
    dates = pd.date_range("2020", periods=len(x), freq="h", name="time")
    plain = tc.Monitor([0.01, 0.001])
    levels, p = plain.update(x, p_values=True)

    monitor = tc.Monitor([0.01, 0.001])
    grid = xr.DataArray(x, {"time": dates, "site": ["a", "b"]})
    found = monitor.update(grid[rows], p_values=True)
    assert_array_equal(found[0], levels[:, rows])
    assert_array_equal(found[1], p[rows])
    assert_array_equal(monitor.level, plain.level)
    for dated in (
        pd.Series(x[:, 0], dates).iloc[rows],
        tc.Observations(x[rows, 0], times=dates[rows]),
    ):
        assert_array_equal(tc.Monitor(0.01).update(dated), levels[0, rows, 0])


def test_times_along_a_later_axis_are_not_taken_for_streams():
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    wide = pd.DataFrame(np.ones((2, 300)), ["a", "b"], pd.date_range("2020", periods=300))
    for x in (wide, xr.DataArray(wide.to_numpy(), dims=("site", "time"))):
        with pytest.raises(ValueError, match="time must be axis 0"):
            tc.Monitor(0.01).update(x)
        with pytest.raises(ValueError, match="time must be axis 0"):
            tc.backtest(x, 2.0, 0.01)


def test_the_lower_tail_of_a_skewed_positive_stream_raises_alarms():
    """Its base often lies below zero. A level held beyond the base gave 1% of the alarms."""
    noise = np.random.default_rng(0).normal(scale=np.sqrt(1 - 0.9**2), size=30_000)
    x = np.exp(signal.lfilter([1], [1, -0.9], noise))
    levels, p = tc.Monitor(TARGETS, tail="lower").update(x, p_values=True)
    assert 1 / 3 < np.mean((x < levels[2])[2500:]) / TARGETS[2] < 1.5
    assert not (np.diff(levels, axis=0) > 1e-12).any()
    assert_array_equal(x < levels, p < np.array(TARGETS)[:, None])
    stepped = tc.Monitor(TARGETS, tail="lower")
    assert_array_equal(np.transpose([stepped.update(v) for v in x[:6000]]), levels[:, :6000])
