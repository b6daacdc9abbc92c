"""Fits with covariates, against published values, a slow twin and simulation."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import tailcore as tc
from tests.reference import nonstationary as twin
from tests.support import quiet, record, seeded, tolerance

T = np.linspace(-1, 1, 80)
NOW, THEN = {"t": 1.0}, {"t": -1.0}
Z = stats.norm.ppf(0.975)


def maxima(seed=0, xi=0.1, rows=(), t=T):
    noise = stats.genextreme.rvs(-xi, size=(*rows, len(t)), random_state=seed)
    return 10 + 0.5 * t + noise


def trend(x, **options):
    return tc.fit_nonstationary(x, loc={"t": T}, **options)


def as_twin(model):
    p = model.params
    return np.array([p["loc"], p["loc:t"], np.log(p["scale"]), p["scale:t"], p["xi"]])


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ((), [1.48234, 0.141272, -0.21743, 43.56663]),
        (("year",), [1.38019, 0.00203217, 0.124326, -0.12531, 49.91281]),
        (("year", "soi"), [1.38221, 0.00211398, 0.0545178, 0.120733, -0.14999, 53.89875]),
    ],
)
def test_fremantle_matches_evd_with_raw_years(names, expected):
    table = np.genfromtxt(record("fremantle.csv"), delimiter=",", names=True)
    model = tc.fit_nonstationary(table["sea_level"], loc={name: table[name] for name in names})
    origin = model.at(**{name: 1896 * (name == "year") for name in names})
    found = [origin.params["loc"], *list(model.params.values())[1:], model.log_likelihood]
    assert found == pytest.approx(expected, rel=4e-5)
    if names:
        statistic = 2 * (expected[-1] - 43.56663)
        wanted = (statistic, len(names), stats.chi2.sf(statistic, len(names)))
        assert model.likelihood_ratio_test() == pytest.approx(wanted, rel=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("xi", [-0.3, 0.005, 0.6])
def test_the_fit_is_the_maximum_of_scipys_likelihood(xi):
    x = maxima(1, xi)
    model = trend(x, scale={"t": T})
    assert list(model.params) == ["loc", "loc:t", "scale", "scale:t", "xi"]
    best = twin.maximise(lambda theta: twin.log_likelihood(theta, x, T), [10, 0.5, 0.2, 0, xi / 2])
    assert as_twin(model) == pytest.approx(best, abs=1e-6)
    loc, scale, shape = twin.parts(as_twin(model), T)
    assert model.log_likelihood == pytest.approx(
        stats.genextreme.logpdf(x, -shape, loc, scale).sum()
    )


@pytest.mark.kernel
def test_the_gumbel_fit_solves_its_likelihood_equations():
    x = maxima()
    model = trend(x, method="gumbel")
    assert list(model.params) == ["loc", "loc:t", "scale"]
    z = (x - model.at(t=T).params["loc"]) / model.params["scale"]
    scores = 1 - np.exp(-z)
    assert [scores.mean(), (scores * T).mean(), (scores * z).mean()] == pytest.approx(
        [0, 0, 1], abs=1e-7
    )
    low, high = model.at(t=0).interval(0.01)
    assert low < model.params["loc"] + model.params["scale"] * stats.gumbel_r.isf(0.01) < high


QUANTITIES = {
    "level": (lambda m: m.at(t=1).interval(0.02), lambda th: twin.level(th, 1, 0.02)),
    "change": (
        lambda m: m.level_change(0.02, NOW, THEN)[1:],
        lambda th: twin.level(th, 1, 0.02) - twin.level(th, -1, 0.02),
    ),
    "probability": (
        lambda m: np.log(m.at(t=1).exceedance_interval(13.0)),
        lambda th: np.log(twin.exceedance(th, 1, 13.0)),
    ),
    "ratio": (
        lambda m: np.log(m.probability_ratio(12.0, NOW, THEN)[1:]),
        lambda th: np.log(twin.exceedance(th, 1, 12.0) / twin.exceedance(th, -1, 12.0)),
    ),
    "ratio of a level": (
        lambda m: np.log(m.probability_ratio(tc.ReturnLevel(5), NOW, THEN)[1:]),
        lambda th: np.log(0.2 / twin.exceedance(th, -1, twin.level(th, 1, 0.2))),
    ),
}


@pytest.mark.kernel
@pytest.mark.parametrize("name", QUANTITIES)
def test_limits_lie_where_the_twins_roots_reach_the_normal_quantile(name):
    ask, quantity = QUANTITIES[name]
    x = maxima(3, 0.2)
    for corrected in (False, True):
        model = trend(x, scale={"t": T}, method="gev" if corrected else tc.GEV(estimator="ml"))
        found = [twin.roots(quantity, end, as_twin(model), x, T)[corrected] for end in ask(model)]
        assert found == pytest.approx([-Z, Z], abs=2e-3)


@pytest.mark.kernel
@pytest.mark.parametrize("xi", [-0.2, 0.2])
def test_means_match_quadrature(xi):
    fit = trend(maxima(2, xi)).at(t=0.5)
    law = stats.genextreme(-fit.params["xi"], fit.params["loc"], fit.params["scale"])
    targets = [tc.Shortfall(0.1), tc.ExpectedMax(20), tc.Quantile(0.01)]
    expected = [
        integrate.quad(law.isf, 0, 0.1)[0] / 0.1,
        integrate.quad(lambda u: law.ppf(u ** (1 / 20)), 0, 1)[0],
        law.isf(0.01),
    ]
    assert fit.estimate(targets) == pytest.approx(expected, rel=1e-7)
    low, high = fit.interval(targets)
    assert (low < expected).all()
    assert (expected < high).all()


@pytest.mark.kernel
def test_probabilities_invert_levels():
    fit = trend(maxima()).at(t=2)
    p = np.array([0.3, 0.01, 1e-4])
    assert fit.exceedance(fit.estimate(p)) == pytest.approx(p)
    low, high = fit.interval(p)
    assert fit.exceedance_interval(high).high == pytest.approx(p, rel=1e-4)
    assert fit.exceedance_interval(low).low == pytest.approx(p, rel=1e-4)
    assert fit.bound(p, confidence_level=0.975) == pytest.approx(high)
    assert fit.bound(p, confidence_level=0.975, side="lower") == pytest.approx(low)
    assert (np.diff([fit.bound(0.01, confidence_level=c) for c in np.arange(1, 20) / 20]) > 0).all()


@quiet
@pytest.mark.parametrize("xi", [-0.25, 0.25])
def test_each_end_holds_its_level(xi):
    t, count = np.linspace(-1, 1, 50), 1000
    model = tc.fit_nonstationary(maxima(4, xi, (count,), t), loc={"t": t}, axis=1)
    truth, level = np.array([10, 0.5, 0, 0, xi]), {"confidence_level": 0.9}
    event = twin.level(truth, 1, 0.1)
    ratio = 0.1 / twin.exceedance(truth, -1, event)
    for (low, high), true in [
        (model.at(t=1).interval(0.01, **level), twin.level(truth, 1, 0.01)),
        (model.level_change(0.01, NOW, THEN, **level)[1:], 1.0),
        (model.probability_ratio(event, NOW, THEN, **level)[1:], ratio),
    ]:
        held = [np.mean(low <= true), np.mean(true <= high)]
        assert held == pytest.approx([0.95, 0.95], abs=tolerance(0.95, count))


@quiet
def test_the_next_value_passes_the_prediction_as_often_as_asked():
    t = np.linspace(-1, 1, 40)
    fit = tc.fit_nonstationary(maxima(5, -0.1, (300,), t), loc={"t": t}, axis=1).at(t=1)
    passed = stats.genextreme.sf(fit.predict(0.01), 0.1, 10.5)
    error = np.nanstd(passed) / np.sqrt(len(passed))
    assert np.nanmean(passed) == pytest.approx(0.01, abs=4 * error)
    assert np.nanmean(stats.genextreme.sf(fit.estimate(0.01), 0.1, 10.5)) > 0.01 + 4 * error


@pytest.mark.kernel
def test_a_ratio_past_the_end_point_is_infinite_with_a_finite_lower_limit():
    model = trend(maxima(6, -0.3) + T)
    event = model.at(t=1).estimate(0.05)
    ratio = model.probability_ratio(event, NOW, THEN)
    assert ratio.estimate == ratio.high == np.inf
    assert ratio.low > 10
    back = model.probability_ratio(event, THEN, NOW)
    assert back == pytest.approx((0, 0, 1 / ratio.low), rel=1e-3)
    assert model.probability_ratio(event, NOW, model.at(t=1)) == (1, 1, 1)
    with pytest.warns(tc.TailWarning, match="both climates"):
        assert np.isnan(model.probability_ratio(30.0, NOW, THEN).estimate)
    with pytest.warns(tc.TailWarning, match="past the end"):
        assert model.at(t=-1).exceedance(event) == 0


@pytest.mark.kernel
@seeded(25)
@given(st.integers(0, 99), st.integers(-150, 150), st.integers(-150, 150), st.floats(-1e6, 1e6))
def test_units_offsets_and_the_tail_do_not_matter(seed, x_power, t_power, offset):
    x, unit, tick = maxima(seed), 10.0**x_power, 10.0**t_power
    plain = trend(x, scale={"t": T})
    t = {"t": (T + offset) * tick}
    moved = tc.fit_nonstationary(-(x + offset) * unit, loc=t, scale=t, tail="lower")
    assert moved.params["loc:t"] * tick / unit == pytest.approx(-plain.params["loc:t"], abs=1e-6)
    assert moved.params["scale:t"] * tick == pytest.approx(plain.params["scale:t"], abs=1e-6)
    assert moved.log_likelihood + len(x) * np.log(unit) == pytest.approx(plain.log_likelihood)
    now, then = ({"t": (end + offset) * tick} for end in (1, -1))
    low, high = moved.at(**now).interval(0.01)
    assert (-high / unit - offset, -low / unit - offset) == pytest.approx(
        plain.at(t=1).interval(0.01), rel=1e-5
    )
    change, low, high = -np.array(moved.level_change(0.01, now, then)) / unit
    assert (change, high, low) == pytest.approx(plain.level_change(0.01, NOW, THEN), abs=1e-4)


@pytest.mark.kernel
def test_a_slice_depends_on_nothing_else_and_each_failure_has_its_cause():
    x, t = maxima(rows=(8,)), np.tile(T, (8, 1))
    x[1], x[2, 5:], x[3, 0], x[4], t[5] = 1.0, np.nan, np.inf, T, 3.0
    x[6, ::3], t[7, :9] = np.nan, np.nan
    with pytest.warns(tc.TailWarning, match="5 gave NaN") as caught:
        model = tc.fit_nonstationary(x, loc={"t": t}, axis=1, nan_policy="omit", workers=2)
    assert len(caught) == 1
    failures = ["constant", "too short", "infinite", "no maximum", "no maximum"]
    assert list(model.status) == ["ok", *failures, "ok", "ok"]
    bounds = model.at(t=[0, 1]).bound([0.1, 0.01, 0.001])
    assert bounds.shape == (3, 2, 8)
    assert np.isnan(bounds[..., 1:6]).all()
    for row in (0, 6, 7):
        kept = ~np.isnan(x[row] + t[row])
        alone = tc.fit_nonstationary(x[row, kept], loc={"t": T[kept]})
        assert bounds[1, 1, row] == alone.at(t=1).bound(0.01)
    paired = model.at(t=np.arange(8) % 2, paired=True)
    assert paired.bound(0.01)[[0, 7]].tolist() == [bounds[1, 0, 0], bounds[1, 1, 7]]
    assert paired.exceedance(paired.estimate(0.1), paired=True)[[0, 7]] == pytest.approx(0.1)
    assert "no maximum" in model.summary().doubts


@pytest.mark.kernel
@quiet
@seeded(60)
@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0]), min_size=0, max_size=25))
def test_any_values_give_ordered_limits_or_a_cause(values):
    t = np.arange(len(values))
    model = tc.fit_nonstationary(np.array([values]), loc={"t": t}, axis=1)
    low, high = model.at(t=3).interval(0.1)
    assert low[0] <= high[0] or np.isnan(model.log_likelihood[0])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"loc": T}, TypeError, "pass a dict"),
        ({"loc": {"t": T[1:]}}, ValueError, "'t' has shape"),
        ({"loc": {"t": ["a"] * 80}}, TypeError, "does not hold numbers"),
        ({"loc": {"t": np.arange(80).astype("M8[Y]")}}, TypeError, "such as the year"),
        ({"loc": {"t": np.where(T > 0, np.inf, T)}}, ValueError, "infinite"),
        ({"loc": {"t": np.where(T > 0, np.nan, T)}}, ValueError, "NaN or missing for 40"),
        ({"scale": {"t": np.full(80, 0.1)}}, tc.TailError, "'t' is constant"),
        ({"loc": {"t": T, "u": 1900 + 3 * T}}, tc.TailError, "'u' is collinear with 't'"),
        ({"loc": {"t": T}, "scale": {"t": T + 1}}, ValueError, "different names"),
        ({"loc": {f"t{k}": T**k for k in range(30)}}, ValueError, "fewer covariates"),
        ({"method": "qt"}, ValueError, "'gev'"),
        ({"method": tc.QuadraticTail()}, ValueError, "cannot take covariates"),
    ],
)
def test_a_bad_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        tc.fit_nonstationary(maxima(), **options)


def test_bad_samples_and_climates_are_named():
    with pytest.raises(tc.TailError, match="no maximum") as caught:
        trend(-(np.random.default_rng(0).exponential(size=80) ** 3))
    assert caught.value.status == "no maximum"
    with pytest.warns(tc.TailWarning, match="holds NaN"):
        assert np.isnan(trend(np.where(T > 0.9, np.nan, maxima())).at(t=0).bound(0.01))
    with pytest.raises(TypeError, match="sketch"):
        trend(tc.TailSketch(100).update(maxima()))
    model = trend(maxima())
    with pytest.raises(TypeError, match=r"each covariate of the model, \['t'\]"):
        model.at(year=3)
    with pytest.raises(ValueError, match="not finite"):
        model.at(t=np.nan)
    with pytest.raises(TypeError, match="not a climate"):
        model.level_change(0.1, 1, -1)


def test_a_model_keeps_its_own_data_and_describes_itself():
    x, t = maxima(), T.copy()
    model = tc.fit_nonstationary(x, loc={"t": t})
    moved = np.sort(x + model.params["loc:t"] * (2 - T))[::-1]
    before = model.at(t=2).interval(0.01)
    x[:], t[:] = 0, 0
    fit = pickle.loads(pickle.dumps(model)).at(t=2)
    assert fit.interval(0.01) == before
    assert fit.extremes == pytest.approx(moved)
    assert (fit.n, fit.tail, fit.status) == (80, "upper", "ok")
    assert list(fit.summary(0.01).doubts) == ["outside"]
    assert not model.at(t=0).summary().doubts
    assert "location linear in t" in model.summary()


def test_the_plot_shows_the_moved_values():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit = trend(maxima()).at(t=1)
    lines = {line.get_label(): line for line in fit.plot(ax=figure.add_subplot()).lines}
    assert max(lines["data"].get_ydata()) == fit.extremes[0]


def test_pandas_covariates_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    years = np.arange(1940, 2020)
    frame = pd.DataFrame(maxima(rows=(2,)).T, index=years, columns=["a", "b"])
    longer = pd.Series(np.r_[9.0, T], index=np.r_[1900, years])[::-1]
    expected = trend(frame.to_numpy()).at(t=[0, 1]).estimate([0.1, 0.01])
    dated = frame.set_axis(pd.to_datetime([f"{year}-12-31" for year in years]))
    for x in (frame, dated):
        fit = tc.fit_nonstationary(x, loc={"t": longer}).at(t=[0, 1])
        assert fit.estimate(0.01).loc[1, "b"] == expected[1, 1, 1]
        assert fit.estimate([0.1, 0.01]).loc[(0.01, 0), "b"] == expected[1, 0, 1]
        assert fit.params["xi"].shape == (2, 2)
    observed = tc.Observations(frame["a"].to_numpy(), dated.index.to_numpy())
    assert (
        tc.fit_nonstationary(observed, loc={"t": longer}).at(t=0).estimate(0.1) == expected[0, 0, 0]
    )
    curve = tc.fit_nonstationary(frame["a"], loc=longer.to_frame("t")).at(t=longer).estimate(0.1)
    assert curve[2019] == expected[0, 1, 0]
    with pytest.raises(ValueError, match="no value for 5 of the labels of x, the first being 2015"):
        tc.fit_nonstationary(frame, loc={"t": longer.iloc[5:]})


def test_a_grid_keeps_its_labels():
    xr = pytest.importorskip("xarray")
    coords = {"lat": [10, 20], "lon": [1, 2, 3], "year": np.arange(1940, 2020)}
    grid = xr.DataArray(maxima(rows=(2, 3)), coords, attrs={"units": "K"}, name="tmax")
    local = xr.DataArray(T, {"year": coords["year"]}) * xr.DataArray([1, 2], {"lat": [20, 10]})
    model = tc.fit_nonstationary(grid.chunk(lat=1), loc={"t": local[::-1]}, dim="year")
    alone = tc.fit_nonstationary(grid.values[0, 2], loc={"t": 2 * T})
    levels = model.at(t=[0, 1]).bound(tc.ReturnLevel([10, 100]))
    assert (levels.dims, levels.attrs) == (("period", "t", "lat", "lon"), {"units": "K"})
    assert levels.sel(period=100, t=1, lat=10, lon=3) == alone.at(t=1).bound(0.01)
    now = model.at(t=local.isel(year=-1, drop=True), paired=True)
    ratio = model.probability_ratio(grid.max("year"), now, {"t": 0}, paired=True).low
    assert ratio[0, 2] == alone.probability_ratio(grid.values[0, 2].max(), {"t": 2}, {"t": 0}).low
    assert not ratio.attrs
    assert model.likelihood_ratio_test().p_value.dims == ("lat", "lon")
    assert model.summary(index=(0, 2)) == alone.summary()


@pytest.mark.kernel
@quiet
def test_near_the_end_point_a_clear_trend_keeps_the_ratio_above_one():
    t = np.linspace(-1, 1, 60)
    model = tc.fit_nonstationary(maxima(0, -0.6, (200,), t), loc={"t": t}, axis=1)
    ratio = model.probability_ratio(stats.genextreme.isf(0.05, 0.6, 10.5), NOW, THEN)
    clear = (model.level_change(0.1, NOW, THEN).low > 0) & ~np.isnan(ratio.estimate)
    assert clear.sum() > 100
    assert (ratio.low[clear] > 1).all()


@pytest.mark.kernel
@pytest.mark.parametrize("xi", [-0.2, 0.3])
def test_an_event_that_always_happens_has_a_ratio_of_one(xi):
    model = trend(maxima(0, xi))
    estimate, low, high = model.probability_ratio(-50.0, NOW, THEN)
    assert (estimate, low, high) == pytest.approx((1, 1, 1), abs=1e-3)
    assert model.at(t=0).exceedance_interval(-50.0) == (1, 1)


def test_a_cap_and_a_code_for_missing_values_are_doubts():
    x = maxima(xi=0.3)
    with pytest.warns(tc.TailWarning, match="cap"):
        assert trend(np.minimum(x, np.sort(x)[-8]), method="gumbel").status == "capped"
    with pytest.warns(tc.TailWarning):
        assert trend(np.where(T == 1, 9999, x)).status == "missing code"


def test_with_no_covariates_it_agrees_with_the_stationary_gev():
    x, method = maxima(t=0 * T), tc.GEV(estimator="ml")
    ours, theirs = tc.fit_nonstationary(x, method=method).at(), tc.fit(x, method=method)
    assert ours.params == pytest.approx(theirs.params, rel=1e-5)
    assert ours.interval(0.01) == pytest.approx(theirs.interval(0.01), rel=1e-5)


def test_block_maxima_are_matched_by_year():
    pd = pytest.importorskip("pandas")
    days = pd.date_range("1970", "2009-12-31")
    daily = pd.Series(np.random.default_rng(0).exponential(size=len(days)), days)
    daily = daily.drop(daily["1980-03":"1980-09"].index)
    warmth = pd.Series(np.linspace(0, 1, 50) ** 2, np.arange(1965, 2015))
    kept = daily.groupby(daily.index.year).max().drop(1980)
    plain = tc.fit_nonstationary(kept.to_numpy(), loc={"t": warmth[kept.index].to_numpy()})
    for x in (daily, tc.Observations(daily.to_numpy(), daily.index.to_numpy())):
        with tc.held_warnings():
            blocks = tc.block_maxima(x, "year")
        fit = tc.fit_nonstationary(blocks, loc={"t": warmth}).at(t=1)
        assert fit.bound(tc.ReturnLevel(50, unit="year")) == plain.at(t=1).bound(0.02)
        assert fit.probability(tc.ReturnLevel(50)) == 0.02


def test_the_page_shows_the_attribution_examples_output(capsys):
    pytest.importorskip("pandas")
    root = Path(__file__).parents[2]
    example = runpy.run_path(str(root / "examples" / "attribution.py"))
    example["main"](record("fort_collins_tmax.csv").parent)
    printed = capsys.readouterr().out
    assert "times as likely" in printed
    assert printed in (root / "docs" / "floods.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("library", ["pint", "astropy.units"])
def test_a_covariate_is_converted_to_the_unit_that_it_was_fitted_in(library):
    units = pytest.importorskip(library)
    units = units.UnitRegistry() if library == "pint" else units
    model = tc.fit_nonstationary(maxima(), loc={"t": 1000 * T * units.m})
    expected = trend(maxima()).at(t=0.5).estimate(0.01)
    assert model.at(t=0.5 * units.km).estimate(0.01) == pytest.approx(expected)
    assert model.at(t=500).estimate(0.01) == pytest.approx(expected)
    assert model.climates["t"][-1] == 1 * units.km
    with pytest.raises(TypeError, match="covariate 't'"):
        model.at(t=2 * units.s)


def test_a_change_of_temperature_is_a_difference():
    units = pytest.importorskip("pint").UnitRegistry()
    change = trend(units.Quantity(maxima(), "degC")).level_change(0.01, NOW, THEN).estimate
    assert change.m_as("K") == pytest.approx(trend(maxima()).level_change(0.01, NOW, THEN).estimate)


def test_events_that_carry_the_slices_labels_are_paired():
    xr, pd = pytest.importorskip("xarray"), pytest.importorskip("pandas")
    x = xr.DataArray(maxima(rows=(2, 3)), {"lat": [5, 6], "lon": [1, 2, 3], "time": range(80)})
    events, model = x.quantile(0.95, "time").drop_vars("quantile"), trend(x, dim="time")
    expected = model.probability_ratio(events.values, NOW, THEN, paired=True).estimate
    shuffled = events.isel(lon=[2, 0, 1]).transpose()
    xr.testing.assert_equal(model.probability_ratio(shuffled, NOW, THEN).estimate, expected)
    table = pd.DataFrame(x.values[0].T, columns=list("abc"))
    fit, levels = tc.fit(table, method="gev"), table.max()
    pd.testing.assert_series_equal(
        fit.exceedance(levels[::-1]), fit.exceedance(levels, paired=True)
    )


def test_a_short_records_interval_rises_with_the_period_and_the_level():
    x = np.round(np.random.default_rng(99).gumbel(30, 5, 20), 1)
    now = tc.fit_nonstationary(x, loc={"t": np.arange(20)}).at(t=19)
    ends = now.interval([0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.01])
    assert (np.diff(ends) > 0).all()
    assert now.interval(0.2).high == ends.high[3]
    assert (
        np.diff([now.bound(0.2, confidence_level=c) for c in (0.9, 0.95, 0.96, 0.99)]) > 0
    ).all()


def test_an_outlier_is_judged_in_its_own_climate():
    x = maxima(xi=-0.1)
    steep = x + 100 * T
    steep[5] += 60  # far below the later values
    with pytest.warns(tc.TailWarning, match="outlier"):
        assert "outlier" in trend(steep).summary().doubts
    eruption = 1.0 * (np.arange(80) == 5)
    assert tc.fit_nonstationary(x + 60 * eruption, loc={"t": T, "ash": eruption}).status == "ok"
