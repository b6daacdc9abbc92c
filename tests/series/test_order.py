"""The default's allowance for order: its summary, its coverage, and every route that carries it."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from studies import order as study
from tailcore._base.threads import Threads
from tailcore._core.screens import ORDER_FIELDS
from tailcore._data.extremes import select_extremes
from tailcore._data.outlines import order_of, outlines_of
from tests.reference.order import dependence
from tests.support import quiet, record, seeded, tolerance

TARGETS = [0.3, 0.01, 1e-4, tc.Shortfall(0.01), tc.ExpectedMax(5000)]


def series(n, seed=0, weight=0.9):
    return study.autoregressive(np.random.default_rng(seed), 1, n, weight)[0]


def summary_of(x, mask=None, sign=1.0):
    top, held, _ = select_extremes(x, mask, sign, 300, Threads())
    return order_of(outlines_of(x, mask, Threads()), sign, top, held)


def bursts(count=3):
    x = np.random.default_rng(0).exponential(size=2000)
    for start in np.linspace(100, 1800, count).astype(int):
        x[start : start + 30] += 10
    return x


@pytest.mark.kernel
@seeded(120)
@given(
    n=st.integers(20, 700) | st.sampled_from([128, 129, 258, 4127, 4128, 70_001]),
    weight=st.sampled_from([0, 0.6, 0.9, 0.999]),
    dtype=st.sampled_from(["f8", "f4", "i8", "i4", ">i2"]),
    scale=st.sampled_from([1, 1000]),
    missing=st.sampled_from([None, "mask", "nan"]),
    sign=st.sampled_from([1.0, -1.0]),
    step=st.sampled_from([1, 1, -1]),
)
def test_the_summary_agrees_with_its_slow_twin(*, n, weight, dtype, scale, missing, sign, step):
    x = (scale * series(n, n, weight)).astype(dtype)[::step]
    gone = np.random.default_rng(n).random(n) < (0.1 if missing else 0)
    expected = dependence(sign * x[~gone].astype(float))
    if missing == "nan":
        x = np.where(gone, np.nan, x)
    (found,) = summary_of(x, gone if missing == "mask" else None, sign)
    wanted = [(expected or {}).get(name, 0) for name in ORDER_FIELDS]
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [60, 128, 500])
@pytest.mark.parametrize("steps", [1, 4, 40])
def test_values_that_agree_to_many_digits_keep_their_ranks(n, steps):
    x = np.round(steps * series(n)) + 1e-9 * np.random.default_rng(1).integers(3, size=n)
    wanted = [dependence(x).get(name, 0) for name in ORDER_FIELDS]
    np.testing.assert_allclose(summary_of(x)[0], wanted, rtol=1e-9, atol=1e-12)


@quiet
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.standard_cauchy(shape),
        lambda rng, shape: rng.poisson(3, shape),
        lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.2),
    ],
    ids=["heavy", "tied", "mostly dry"],
)
@pytest.mark.parametrize("n", [50, 200, 500])
def test_few_independent_samples_are_moved(draw, n):
    weights = summary_of(draw(np.random.default_rng(n), (2000, n)))[:, ORDER_FIELDS.index("weight")]
    assert np.mean(weights > 0) < 0.035 + tolerance(0.035, 2000)


@quiet
def test_chance_seldom_widens_an_independent_sample_greatly():
    x = np.random.default_rng(5).lognormal(size=(5000, 500))
    ratio = tc.bound(x, 0.002, axis=1) / tc.bound(np.sort(x), 0.002, axis=1)
    assert np.mean(ratio > 1.3) < 0.01 + tolerance(0.01, 5000)


@quiet
def test_independent_and_sorted_values_get_the_answers_of_adaptive():
    x = np.random.default_rng(1).lognormal(size=(2000, 500))
    auto, adaptive = (tc.bound(x, 1e-3, axis=1, method=m) for m in ("auto", "adaptive"))
    assert np.exp(np.log(auto / adaptive).mean()) < 1.03
    ordered = np.sort(series(2000))
    for values in (ordered, ordered[::-1]):
        assert tc.bound(values, 1e-3) == tc.bound(series(2000), 1e-3, method="adaptive")


@quiet
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    ("name", "law"),
    [("AR(0.9), normal", stats.norm), ("each lognormal value five times", stats.lognorm(1))],
)
def test_bounds_hold_where_the_truth_is_known(name, law, tail):
    sign, trials = 1 if tail == "upper" else -1, 500
    x = sign * study.PROCESSES[name](np.random.default_rng(5), trials, 2000)
    for p, largest_size in study.KNOWN_TARGETS.items():
        ends = tc.interval(x, p, axis=1, confidence_level=0.8, tail=tail)
        inner, outer = sign * np.array(ends)[::sign]
        least = 0.9 - tolerance(0.9, trials)
        assert np.mean(outer >= law.isf(p)) > least
        assert np.mean(inner <= law.isf(p)) > least
        assert np.median(outer) - law.median() < 1.03 * largest_size * (law.isf(p) - law.median())


@quiet
def test_shortfall_and_control_limits_hold_on_an_autoregression():
    x = study.autoregressive(np.random.default_rng(6), 500, 2000)
    least, edge = 0.9 - tolerance(0.9, 500), stats.norm.isf(0.00135)
    shortfall = stats.norm.pdf(stats.norm.isf(0.01)) / 0.01
    bounds = tc.bound(x, tc.Shortfall(0.01), axis=1, confidence_level=0.9)
    assert np.mean(bounds >= shortfall) > least
    low, high = tc.control_limits(x, axis=1, confidence_level=0.9)
    assert min(np.mean(low <= -edge), np.mean(high >= edge)) > least


@quiet
def test_a_predicted_level_is_passed_about_as_often_as_promised():
    x = study.PROCESSES["each lognormal value five times"](np.random.default_rng(7), 1000, 2000)
    auto, adaptive = (
        stats.lognorm(1).sf(tc.predict(x, 1e-3, axis=1, method=m)).mean() / 1e-3
        for m in ("auto", "adaptive")
    )
    assert 0.6 < auto < 1.6 < adaptive


def test_real_series_keep_their_published_figures():
    record("series")
    cells = study.real_cells("tuned") + study.real_cells("others")
    found = study.mean_of([study.score(cell, "auto") for cell in cells])
    assert found.coverage >= 0.85
    assert found.silent < 0.08
    assert found.warned < 0.4
    assert found.size <= 2


@quiet
@seeded(25)
@given(st.integers(0, 1000), st.sampled_from([0.9, 0.99]), st.sampled_from([None, 1]))
def test_answers_are_monotone_and_ignore_location_and_scale(seed, weight, decimals):
    x = series(1000, seed, weight)
    x = x if decimals is None else (4 * x).round(decimals)
    fit, p = tc.fit(x), np.geomspace(0.4, 1e-6, 60)
    bounds = np.array([fit.bound(p, confidence_level=c) for c in (0.01, 0.3, 0.5, 0.7, 0.99)])
    assert (np.diff(bounds, axis=0) >= -1e-9).all()
    assert (np.diff(bounds, axis=1) >= -1e-9).all()
    assert (np.diff(fit.predict(p)) >= 0).all()
    np.testing.assert_array_equal(fit.estimate(p), tc.estimate(np.sort(x), p))
    moved = np.array(tc.interval(7 - 4 * x, p, tail="lower"))[::-1]
    np.testing.assert_allclose((7 - moved) / 4, fit.interval(p), rtol=1e-5, atol=1e-6)


@quiet
@pytest.mark.parametrize("support", [None, (None, 5)])
@pytest.mark.parametrize("decimals", [12, 1])
def test_exceedance_is_the_inverse_of_the_bounds(support, decimals):
    x, p = series(2000).round(decimals), np.geomspace(0.2, 1e-5, 15)
    fit = tc.fit(x, support=support)
    low, high = fit.interval(p)
    assert (high > tc.interval(np.sort(x), p, support=support).high).all()
    assert high[-1] < (5 if support else np.inf)
    np.testing.assert_allclose(fit.exceedance_interval(high).high, p, rtol=1e-4)
    if decimals > 1:  # a rounded series' lower bound is flat in places
        np.testing.assert_allclose(fit.exceedance_interval(low).low, p, rtol=1e-3)


@quiet
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_every_route_gives_the_same_wider_answer(tail):
    x = series(3000)
    expected = tc.interval(x, TARGETS, tail=tail)
    plain = tc.interval(x, TARGETS, tail=tail, method="adaptive")
    assert (expected.low < plain.low).all()
    assert (expected.high > plain.high).all()
    padded = np.insert(x, [0, 700, 700, 3000], np.nan)
    sketch = tc.TailSketch(tail=tail)
    for piece in [*x[:40].tolist(), *np.split(x[40:], [1, 9, 1000])]:
        sketch.update(piece)
    calibration = tc.calibrate(3000, TARGETS, side="both", tail=tail)
    for found in (
        tc.interval(x, TARGETS, tail=tail),
        tc.fit(x, tail=tail).interval(TARGETS),
        pickle.loads(pickle.dumps(tc.fit(x, tail=tail))).interval(TARGETS),
        np.array(tc.interval(np.stack([-x, x], axis=1), TARGETS, tail=tail))[..., 1],
        np.array(tc.interval([x[:2999], x], TARGETS, tail=tail))[..., 1],
        tc.interval(padded, TARGETS, tail=tail, nan_policy="omit"),
        tc.interval(np.ma.masked_invalid(padded), TARGETS, tail=tail),
        tc.interval(sketch, TARGETS, tail=tail),
        np.array(tc.interval([sketch, sketch], TARGETS, tail=tail))[..., 1],
        tc.interval(tc.TailSketch.from_bytes(sketch.to_bytes()), TARGETS, tail=tail),
        calibration(x),
        tc.Calibration.from_json(calibration.to_json())(x),
    ):
        np.testing.assert_array_equal(found, expected)


@quiet
def test_compiled_hosts_get_the_allowance():
    x, out, calibration = series(500), np.empty(1), tc.calibrate(500, 1e-3)
    calibration.ctypes(x.ctypes.data, out.ctypes.data)
    assert out[0] == tc.bound(x, 1e-3) > tc.bound(x, 1e-3, method="adaptive")


@quiet
def test_dates_order_the_rows():
    pd = pytest.importorskip("pandas")
    dated = pd.Series(series(2000), pd.date_range("2020", periods=2000, freq="h"))
    assert tc.bound(dated.sample(frac=1, random_state=0), 1e-3) == tc.bound(dated.to_numpy(), 1e-3)


@quiet
def test_censored_values_get_the_allowance():
    x = np.minimum(series(2000), 2.5)
    auto, adaptive = (tc.bound(x, 1e-3, censored=x == 2.5, method=m) for m in ("auto", "adaptive"))
    assert auto > adaptive + 0.5


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize(
    ("window", "step", "missing"), [(100, 1, 0), (300, 1, 0.1), (600, 7, 0), (600, 100, 0.02)]
)
def test_each_window_is_the_plain_call(window, step, missing):
    rng = np.random.default_rng(window)
    x = np.stack([series(1500), np.concatenate([rng.normal(size=900), series(600, 1)]).round(2)])
    x[rng.random(x.shape) < missing] = np.nan
    found = tc.rolling(x, window, step=step, min_periods=20, axis=1).bound(0.01, tail="lower")
    windows = [
        row[max(0, end - window) : end] for row in x for end in range(1, x.shape[1] + 1, step)
    ]
    expected = tc.bound(windows, 0.01, tail="lower", nan_policy="omit")
    expected[[np.count_nonzero(~np.isnan(each)) < 20 for each in windows]] = np.nan
    np.testing.assert_array_equal(found.ravel(), expected)


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4", "i2", "m8[ms]"])
def test_a_long_stream_gives_the_answer_of_its_array(dtype):
    x = (1000 * series(300_000, weight=0.99)).astype(dtype)
    sketch = tc.TailSketch(400)
    for piece in np.split(x, [5, 100_000, 100_003, 101_000]):
        sketch.update(piece)
    assert tc.bound(sketch, 1e-6) == tc.bound(x, 1e-6) > tc.bound(x, 1e-6, method="adaptive")
    assert sketch.to_bytes() == tc.TailSketch(400).update(x).to_bytes()


@quiet
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_vector_that_is_read_only_once_gives_the_answer_of_a_row(tail):
    x = series(1_100_000, weight=0.99)
    x[1000] = np.nan
    options = {"tail": tail, "nan_policy": "omit"}
    assert tc.bound(x, 1e-7, **options) == tc.bound(x[None], 1e-7, axis=1, **options)[0]
    assert np.isnan(tc.bound(x, 1e-7, tail=tail))


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize("parts", [2, 7, 300])
def test_merged_sketches_come_close_to_the_whole_series(parts):
    def merged(x):
        sketch = tc.TailSketch(300)
        for piece in np.array_split(x, parts):
            sketch.merge(tc.TailSketch(300).update(piece))
        return sketch

    x = study.autoregressive(np.random.default_rng(8), 30, 5000)
    ratios = tc.bound([merged(row) for row in x], 1e-3) / tc.bound(x, 1e-3, axis=1)
    assert np.median(ratios) == pytest.approx(1, abs=0.04)
    x = np.random.default_rng(9).normal(size=(30, 5000))
    moved = tc.bound([merged(row) for row in x], 1e-3) != tc.bound(np.sort(x), 1e-3, axis=1)
    assert moved.sum() <= 4


@quiet
@pytest.mark.parametrize("chunk", [50, 777, 5000])
def test_dask_gives_the_answer_of_the_array(chunk):
    da = pytest.importorskip("dask.array")
    x = study.autoregressive(np.random.default_rng(10), 3, 3000).T
    lazy = da.from_array(x, chunks=(chunk, 2))
    np.testing.assert_array_equal(tc.bound(lazy, 1e-3).compute(), tc.bound(x, 1e-3))
    np.testing.assert_array_equal(tc.fit(lazy).bound(1e-3), tc.bound(x, 1e-3))
    sketch = tc.TailSketch().update(x[:101, 0]).update(lazy[101:, 0])
    assert tc.bound(sketch, 1e-3) == tc.bound(x[:, 0], 1e-3)
    x[500:1500:2] = np.nan
    found = tc.bound(da.from_array(x, chunks=(chunk, 2)), 1e-3, nan_policy="omit").compute()
    np.testing.assert_allclose(found, tc.bound(x, 1e-3, nan_policy="omit"), rtol=0.2)


@pytest.mark.parametrize("form", [np.asarray, list, lambda x: tc.TailSketch().update(x)])
def test_too_few_bursts_are_named(form):
    for _ in range(2):  # the general route, and then the fast one
        with pytest.warns(tc.TailWarning, match="62 largest values come from 3 bursts.*collect"):
            tc.bound(form(bursts()), 1.234e-3)
    with pytest.warns(tc.TailWarning, match="smallest values come from 3 bursts"):
        assert "few episodes" in tc.fit(-bursts(), tail="lower").status
    with tc.held_warnings() as held:
        tc.bound(form(bursts(12)), 1e-3)
        tc.bound(form(bursts()), 0.3)
        tc.bound(form(bursts()), 1e-3, method="adaptive")
    assert not any("few episodes" in warning.causes for warning in held)


@quiet
def test_the_fit_and_its_summary_give_the_effective_size():
    rng = np.random.default_rng(11)
    repeated = np.repeat(rng.normal(size=(400, 200)), 5, axis=0)
    assert np.median(tc.fit(repeated).effective_n) == pytest.approx(400, rel=0.2)
    fit = tc.fit(repeated[:, 0])
    assert f"an effective {fit.effective_n:,.0f} of the 2,000 values" in str(fit.summary())
    assert "clustered" not in fit.summary().doubts
    assert tc.fit(repeated[::5, 0]).effective_n == 400
    assert tc.fit(repeated[:, 0], method="adaptive").effective_n == 2000
