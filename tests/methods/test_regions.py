"""Partial pooling of the GEV, the doubts about one pooled shape, and regional analysis."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore as tc
from studies import regions as study
from tailcore._maxima import hierarchy, pooling, region_moments
from tailcore._maxima.model import PRIOR
from tests.reference import region as twin
from tests.support import quiet, record, seeded, tolerance

pytestmark = pytest.mark.kernel

PARTIAL, ONE_SHAPE = tc.GEV(pooled="partial"), tc.GEV(pooled=True)
ESTIMATORS = ("posterior", "ml", "lmoments")
ALIKE, TWO_KINDS = "20 alike, xi = 0.1", "10 of two kinds, xi = -0.2 and 0.3"
STORMY = "30 alike, correlation 0.6"


def region(name):
    return next(study.regions(name, 1))


def doubts_of(call):
    with tc.held_warnings() as held:
        call()
    return {name for warning in held for name in warning.causes}


def test_partial_pooling_matches_a_brute_force_posterior():
    x = region(ALIKE)[:30, :4]
    expected = twin.partially_pooled_bound(
        list(x.T), 0.02, 0.9, PRIOR.log_density, hierarchy._SPREADS, hierarchy._ODD_SHARE
    )
    found = tc.bound(x, 0.02, method=PARTIAL, confidence_level=0.9)[0]
    alone = tc.bound(x[:, 0], 0.02, method="gev", confidence_level=0.9)
    assert abs(found - expected) < 0.05 * abs(alone - expected)


def test_a_pool_of_one_gets_the_unpooled_answer():
    x = region(ALIKE)[:, 0]
    expected = tc.interval(x, 0.01, method="gev")
    assert tc.interval(x, 0.01, method=PARTIAL) == pytest.approx(expected, rel=1e-4)


@quiet
@pytest.mark.parametrize(("name", "widest"), [(ALIKE, 0.55), (TWO_KINDS, 1.0), (STORMY, 0.7)])
def test_partial_pooling_holds_and_narrows(name, widest):
    truth, held, widths = study.level(study.REGIONS[name][0], -np.log1p(-0.01)), [], []
    for x in study.regions(name, 25):
        low, high = tc.interval(x, 0.01, method=PARTIAL)
        held.append(np.mean((low <= truth) & (truth <= high)))
        widths.append((high - low) / np.diff(tc.interval(x, 0.01, method="gev"), axis=0)[0])
    # The stations of a region miss together, so the error is that of the regions' shares.
    assert np.mean(held) > 0.95 - 3 * np.std(held, ddof=1) / len(held) ** 0.5
    assert np.median(widths) < widest


@quiet
def test_an_odd_station_keeps_its_shape():
    x = study.level(np.r_[0.5, np.full(15, -0.1)], study.APART(np.random.default_rng(1), 200, 16))
    xi, own = (tc.fit(x, method=method).params["xi"] for method in (PARTIAL, "gev"))
    assert xi[0] == pytest.approx(own[0], abs=0.04)
    assert np.std(xi[1:]) < 0.6 * np.std(own[1:])


@quiet
def test_copies_of_a_station_add_next_to_nothing():
    x = region(ALIKE)[:, :1]
    alone, copied = (np.ptp(tc.interval(y, 0.01, method=PARTIAL)) for y in (x, np.tile(x, 30)))
    assert copied > 0.75 * alone


@quiet
def test_every_container_and_route_pools_alike():
    pd, da = pytest.importorskip("pandas"), pytest.importorskip("dask.array")
    x = region(STORMY)[:, :8]
    expected = tc.bound(x, 0.01, method=PARTIAL)
    fit = pickle.loads(pickle.dumps(tc.fit(x, method=PARTIAL)))
    for found in (
        fit.bound(0.01),
        tc.bound(list(x.T), 0.01, method=PARTIAL),
        tc.bound(pd.DataFrame(x), 0.01, method=PARTIAL, workers=2),
        tc.bound(x.ravel(), 0.01, method=PARTIAL, by=np.tile(np.arange(8), len(x))),
        tc.bound(da.from_array(x, chunks=3), 0.01, method=PARTIAL).compute(),
        -tc.bound(-x, 0.01, method=PARTIAL, tail="lower"),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    flagged = tc.bound(x, 0.01, method=PARTIAL, censored=x == x.min())
    np.testing.assert_allclose(np.delete(flagged / expected, x.min(axis=0).argmin()), 1, rtol=0.03)
    np.testing.assert_allclose(fit.exceedance(fit.estimate(0.01), paired=True), 0.01, rtol=1e-3)


@quiet
@seeded(25)
@given(st.integers(0, 10_000), st.integers(5, 40), st.integers(1, 6), st.floats(-0.9, 1.2))
def test_partially_pooled_bounds_are_in_order(seed, years, stations, xi):
    x = study.level(xi, study.APART(np.random.default_rng(seed), years, stations))
    x = np.c_[x, np.ones(years)]
    low, high = tc.interval(x, [0.1, 0.01], method=PARTIAL)
    assert np.isnan(high[:, -1]).all()
    assert not (np.diff([[low[0], low[1], high[1]], [low[0], high[0], high[1]]], axis=1) < 0).any()


def test_partial_pooling_needs_the_posterior():
    with pytest.raises(ValueError, match="posterior"):
        tc.GEV("ml", pooled="partial")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_one_shape_is_doubted_where_it_does_not_hold(estimator):
    method = tc.GEV(estimator, pooled=True)
    for name, expected in {
        ALIKE: set(),
        TWO_KINDS: {"shapes differ"},
        STORMY: {"shared storms"},
    }.items():
        x = region(name)
        assert doubts_of(lambda x=x: tc.estimate(x, 0.01, method=method)) == expected


def test_censored_stations_are_doubted_too():
    x = region(TWO_KINDS)
    assert "shapes differ" in doubts_of(lambda: tc.fit(x, method=ONE_SHAPE, censored=x == x.min()))


@quiet
def test_like_stations_are_seldom_doubted():
    method = tc.GEV("lmoments", pooled=True)
    statuses = [tc.fit(x, method=method).status[0] for x in study.regions(ALIKE, 300)]
    assert np.mean(np.char.find(statuses, "sha") >= 0) < 0.01 + tolerance(0.01, 300)


def test_one_power_for_two_kinds_of_sample_is_doubted():
    rng = np.random.default_rng(0)
    method = tc.PowerTransformed(tc.QuadraticTail(), pooled=True)
    unlike, alike = rng.weibull([0.7, 3] * 5, (200, 10)), rng.weibull(2, (200, 10))
    assert "shapes differ" in doubts_of(lambda: tc.estimate(unlike, 1e-3, method=method))
    assert "shapes differ" not in doubts_of(lambda: tc.estimate(alike, 1e-3, method=method))


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.2, 0.4])
def test_the_variance_of_the_skewness_matches_simulation(xi):
    x = np.sort(study.level(xi, np.random.default_rng(0).exponential(size=(4000, 1, 50))))
    skewness = region_moments.ratios_of(x, region_moments.moment_weights(np.array([50]), 50))[2]
    assert 50 * skewness.var() == pytest.approx(pooling.skewness_variance(skewness.mean()), 0.12)


def test_swiss_rain_gives_the_published_measures():
    x = study.read_network(record("networks/swiss_summer_rain.csv"))
    found = tc.fit_region(x)
    assert found.params["xi"] == pytest.approx(0.154, abs=5e-4)
    assert found.growth(0.01) == pytest.approx(2.659, abs=5e-4)
    assert found.heterogeneity.h1 == pytest.approx(-1.05, abs=0.2)  # both are simulated
    np.testing.assert_allclose(found.discordancy, twin.discordancy(x.T), rtol=1e-9)
    assert doubts_of(lambda: tc.fit(x, method=ONE_SHAPE)) == {"shared storms"}


def test_unlike_rivers_agree_with_the_twin():
    x = study.read_network(record("networks/uk_river_peaks.csv"), "27")
    x = x[:, np.isfinite(x).sum(axis=0) >= 25]
    stations = [each[np.isfinite(each)] for each in x.T]
    with pytest.warns(tc.TailWarning, match="unlike"):
        found = tc.fit_region(x, nan_policy="omit")
    expected = twin.heterogeneity(stations, 100, np.random.default_rng(0))
    errors = np.sqrt((1 + expected**2 / 2) * (1 / 100 + 1 / 1000))
    assert (np.abs(found.heterogeneity - expected) < 3 * errors).all()
    np.testing.assert_allclose(found.discordancy, twin.discordancy(stations), rtol=1e-9)
    growth = twin.growth(stations, [0.1, 0.01])
    np.testing.assert_allclose(found.growth([0.1, 0.01]), growth, rtol=1e-7)
    np.testing.assert_allclose(found.estimate(0.01), growth[1] * np.nanmean(x, axis=0), rtol=1e-7)


def test_the_critical_discordancy_matches_the_published_table():
    found = [region_moments.critical_discordancy(count) for count in (5, 8, 10, 14, 15, 50)]
    assert found == pytest.approx([1.333, 2.140, 2.491, 2.971, 3, 3], abs=1e-3)


def test_a_region_names_its_stations_and_leaves_out_the_unfit():
    pd = pytest.importorskip("pandas")
    x = pd.DataFrame(region(ALIKE)).add_prefix("gauge ")
    x["gauge 3"] = 100 + x["gauge 3"] - 1 / (x["gauge 3"] - x["gauge 3"].min() + 0.2)
    x["flat"], x["below zero"] = 1.0, x["gauge 0"] - 50
    with tc.held_warnings() as held:
        found = tc.fit_region(x, trials=100)
    assert "flat" in str(held[0])
    assert list(found.status[-2:]) == ["constant", "not positive"]
    assert found.discordancy.idxmax() == "gauge 3"
    assert found.discordant["gauge 3"]
    assert found.estimate([0.1, 0.01]).isna().sum().sum() == 4


@quiet
def test_a_region_of_minima_has_a_falling_curve():
    x = 30 - region(ALIKE)
    found = tc.fit_region(x, tail="lower", trials=200)
    low, high = found.growth_interval([0.1, 0.01])
    assert (low < found.growth([0.1, 0.01])).all()
    assert (found.growth([0.1, 0.01]) < high).all()
    assert low[1] < (30 - study.level(0.1, -np.log1p(-0.01))) / x.mean() < high[1] < low[0]
    np.testing.assert_allclose(found.ratios["l_skewness"][0], twin.l_moments(x[:, 0])[2])


@quiet
def test_shared_storms_widen_the_growth_interval():
    x = region(STORMY)
    apart = np.random.default_rng(0).permuted(x, axis=0)
    shared, own = (np.ptp(tc.fit_region(y, trials=200).growth_interval(0.01)) for y in (x, apart))
    assert shared > 2.5 * own


@pytest.mark.parametrize(
    ("x", "error", "words"),
    [
        (np.arange(1.0, 30), ValueError, "one sample"),
        (np.ones((30, 3)), tc.TailError, "two stations"),
        ([tc.TailSketch().update(np.arange(30.0))] * 2, TypeError, "sketch"),
    ],
)
@quiet
def test_what_is_no_region_is_refused(x, error, words):
    with pytest.raises(error, match=words):
        tc.fit_region(x)


@quiet
@pytest.mark.parametrize("prior", [tc.Prior(xi=(-0.1, 0.2)), tc.Prior(xi=0.05, sd=0.08)])
def test_a_true_prior_narrows_the_gev_and_holds(prior):
    rng = np.random.default_rng(0)
    xi = rng.uniform(*prior.xi, 600) if prior.sd is None else rng.normal(prior.xi, prior.sd, 600)
    x, truth = study.level(xi, study.APART(rng, 20, 600)), study.level(xi, -np.log1p(-0.01))
    fit = tc.fit(x, method="gev", prior=prior)
    bound = fit.bound(0.01)
    assert np.mean(bound > truth) == pytest.approx(0.95, abs=tolerance(0.95, 600))
    assert np.median(bound - truth) < 0.5 * np.median(tc.bound(x, 0.01, method="gev") - truth)
    assert np.mean(np.char.find(fit.status, "prior") >= 0) < 0.01 + tolerance(0.01, 600)


def test_a_sharp_prior_at_zero_gives_the_gumbel():
    x = study.level(0.0, np.random.default_rng(0).exponential(size=30))
    sharp = tc.interval(x, 0.01, method="gev", prior=tc.Prior(xi=0, sd=0.01))
    assert sharp == pytest.approx(tc.interval(x, 0.01, method="gumbel"), rel=0.01)


@pytest.mark.parametrize("censored", [False, True])
def test_maxima_that_contradict_a_prior_are_doubted(censored):
    x = study.level(0.4, np.random.default_rng(0).exponential(size=150))
    options = {"method": "gev", "censored": (x == np.sort(x)[70]) & censored}
    for xi, doubted in (((-0.5, 0), True), ((0.2, 0.6), False)):
        found = doubts_of(lambda xi=xi: tc.bound(x, 0.01, prior=tc.Prior(xi), **options))
        assert ("prior conflict" in found) == doubted


def test_a_regions_prior_serves_one_more_station():
    x = region(ALIKE)
    prior = tc.fit(x[:, 1:], method=PARTIAL).prior
    assert (prior.samples, abs(prior.xi - 0.1) < prior.sd) == (19, True)
    calibrated = tc.calibrate(40, 0.01, method="gev", prior=prior)
    bound = tc.Calibration.from_json(calibrated.to_json())(x[:, 0])
    assert bound == tc.bound(x[:, 0], 0.01, method="gev", prior=prior)
    assert bound == pytest.approx(tc.bound(x, 0.01, method=PARTIAL)[0], rel=0.05)


@pytest.mark.parametrize("method", ["gumbel", tc.GEV("ml"), tc.GEV("lmoments")])
def test_a_fit_with_no_use_for_a_prior_refuses_it(method):
    with pytest.raises(ValueError, match="prior"):
        tc.fit(region(ALIKE), method=method, prior=tc.Prior(xi=(0, 0.2)))
