"""Normal, lognormal, Weibull and Hanson-Koopmans bounds: the handbook, twins and coverage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from tailcore._core.standards import noncentral_t_quantile
from tests.reference import tolerance as twin
from tests.support import quiet, seeded, tolerance

pytestmark = pytest.mark.kernel

MODELS = {
    "normal": stats.norm(100, 7),
    "lognormal": stats.lognorm(0.6, scale=40),
    "weibull": stats.weibull_min(3, scale=50),
}
NAMES = [*MODELS, "hanson-koopmans"]
# The example of CMH-17's programs, and its results, as the R package cmstatr quotes them.
COUPONS = np.array(
    [
        *(137.4438, 139.5395, 150.8900, 141.4474, 141.8203, 151.8821, 143.9245, 132.9732, 136.6419),
        *(138.1723, 148.7668, 143.2830, 143.5429, 141.7023, 137.4732, 152.3380, 144.1589, 128.5218),
    ]
)
B_FACTORS = [
    *(35.177, 7.859, 4.505, 4.101, 3.064, 2.858, 2.382, 2.253, 2.137, 1.897, 1.814, 1.738, 1.599),
    *(1.540, 1.485, 1.434, 1.354, 1.311, 1.253, 1.218, 1.184, 1.143, 1.114, 1.087, 1.060, 1.035),
    1.010,
]


def draws(model, shape, seed=0):
    return model.rvs(size=shape, random_state=np.random.default_rng(seed))


def factor(n, p, method):
    return tc.calibrate(n, p, tail="lower", method=method).critical_value


@pytest.mark.parametrize(
    ("name", "a_basis", "b_basis", "within"),
    [
        # The handbook's programs approximate the normal and the Weibull factors.
        ("normal", 120.336, 129.287, 2e-4),
        ("lognormal", 121.710, 129.664, 2e-4),
        ("weibull", 109.150, 125.441, 5e-3),
        ("hanson-koopmans", 99.651, 124.156, 1e-4),
    ],
)
def test_the_handbooks_basis_values(name, a_basis, b_basis, within):
    found = tc.bound(COUPONS, [0.01, 0.1], tail="lower", method=name)
    np.testing.assert_allclose(found, [a_basis, b_basis], rtol=within)


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize(
    ("name", "p"), [("normal", 0.465), ("lognormal", 0.48), ("weibull", 0.179)]
)
def test_the_handbooks_tests_of_fit(name, p, tail):
    assert tc.fit(COUPONS, method=name, tail=tail).fit_p_value == pytest.approx(p, abs=5e-4)


def test_the_handbooks_hanson_koopmans_factors():
    found = [factor(n, 0.1, "hanson-koopmans") for n in range(2, 29)]
    np.testing.assert_allclose(found, B_FACTORS, atol=1.1e-3)
    found = [factor(n, 0.01, "hanson-koopmans") for n in (70, 100, 200, 275)]
    np.testing.assert_allclose(found, [1.45352, 1.30806, 1.09434, 1.01773], atol=1e-4)
    first, ninth = np.sort(COUPONS)[[0, 8]]
    plain = tc.bound(COUPONS, 0.1, tail="lower", method=tc.HansonKoopmans(log=False))
    assert plain == pytest.approx(ninth - 1.354 * (ninth - first), abs=0.01)


@pytest.mark.parametrize(("n", "rank", "p"), [(2, 2, 0.3), (9, 4, 1e-3), (400, 60, 1e-6)])
def test_a_hanson_koopmans_factor_is_exact_on_an_exponential_tail(n, rank, p):
    k = factor(n, p, tc.HansonKoopmans(rank))
    assert twin.hanson_koopmans_confidence(n, rank, p, k) == pytest.approx(0.95, abs=1e-7)


def test_hanson_koopmans_is_an_order_statistic_where_the_sample_reaches():
    x = draws(stats.lognorm(1), 61)
    for tail in ("lower", "upper"):
        ours = tc.interval(x, 0.1, tail=tail, method="hanson-koopmans")
        assert ours == tc.interval(x, 0.1, tail=tail, method="order")


@pytest.mark.parametrize("freedom", [1, 2, 5.5, 29, 1000, 1e6])
def test_the_noncentral_t_agrees_with_scipy(freedom):
    for z in (0, -1, 1.28, 4.75):
        shift = z * np.sqrt(min(freedom, 1000) + 1)
        for p in (1e-4, 0.05, 0.5, 0.9):
            expected = stats.nct.isf(p, freedom, shift)
            found = noncentral_t_quantile(p, freedom, shift)
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert noncentral_t_quantile(1e-40, freedom, 0) == pytest.approx(stats.t.isf(1e-40, freedom))


@quiet
@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("n", [2, 5, 60])
def test_weibull_agrees_with_its_twin(n, tail):
    x = draws(MODELS["weibull"], n, seed=n)
    fit, (location, scale) = tc.fit(x, method="weibull", tail=tail), twin.weibull_fit(x)
    assert fit.params == pytest.approx({"shape": 1 / scale, "scale": np.exp(location)})
    for p in (0.3, 1e-4):
        below = p if tail == "lower" else 1 - p
        assert fit.estimate(p) == pytest.approx(np.exp(location) * (-np.log1p(-below)) ** scale)
        found = [twin.weibull_confidence(x, below, end) for end in fit.interval(p)]
        np.testing.assert_allclose(found, [0.025, 0.975], atol=1e-6)


@quiet
@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("name", MODELS)
def test_bounds_and_predictions_are_exact(name, tail):
    model, trials = MODELS[name], 2000
    x, beyond = draws(model, (6, trials)), model.cdf if tail == "lower" else model.sf
    rates = beyond(tc.bound(x, 0.01, tail=tail, method=name, confidence_level=0.8))
    assert np.mean(rates <= 0.01) == pytest.approx(0.8, abs=tolerance(0.8, trials))
    rates = beyond(tc.predict(x, 0.05, tail=tail, method=name))
    assert rates.mean() == pytest.approx(0.05, abs=4 * rates.std() / np.sqrt(trials))


@quiet
@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("model", [stats.lognorm(1), stats.weibull_min(2), stats.fisk(3)])
def test_hanson_koopmans_holds_across_its_class(model, tail):
    x, beyond = draws(model, (18, 4000)), model.cdf if tail == "lower" else model.sf
    for p in (0.1, 0.01):
        held = beyond(tc.bound(x, p, tail=tail, method="hanson-koopmans")) <= p
        assert held.mean() > 0.95 - tolerance(0.95, 4000)


def doubted(x, name, tail="lower"):
    with tc.held_warnings():
        return np.mean(["poor fit" in each for each in tc.fit(x, method=name, tail=tail).status])


@pytest.mark.parametrize("n", [8, 30, 300])
@pytest.mark.parametrize("name", MODELS)
def test_a_sound_sample_is_seldom_doubted_even_if_rounded(name, n):
    x, step = draws(MODELS[name], (n, 500)), MODELS[name].std() / 8
    assert doubted(x, name) < 0.01 + tolerance(0.01, 500)
    assert doubted(step * np.ceil(x / step) - step / 2, name) < 0.01 + tolerance(0.01, 500)


@pytest.mark.parametrize(
    ("name", "model"),
    [("normal", stats.lognorm(0.6)), ("lognormal", stats.expon()), ("weibull", stats.lognorm(1))],
)
def test_another_distribution_is_doubted(name, model):
    x = draws(model, (200, 100))
    assert doubted(x, name) > 0.9
    with pytest.warns(tc.TailWarning, match=f"(?i)the {name} distribution is a poor fit"):
        tc.control_limits(x[:, 0], method=name, confidence_level=0.9)


def test_hanson_koopmans_doubts_a_heavy_tail_only_where_it_extrapolates():
    x, method = draws(stats.pareto(1), 100), tc.HansonKoopmans(log=False)
    with pytest.warns(tc.TailWarning, match="heavier than this method assumes"):
        tc.bound(x, 1e-3, method=method)
    assert tc.bound(x, 0.1, method=method) in x
    with tc.held_warnings():
        p_values = tc.fit(draws(stats.expon(), (40, 4000)), method=method).fit_p_value
    assert np.mean(p_values < 0.01) == pytest.approx(0.01, abs=tolerance(0.01, 4000))


@pytest.mark.parametrize("name", NAMES)
def test_control_limits_are_the_two_bounds(name):
    limits = tc.control_limits(COUPONS, method=name, confidence_level=0.9)
    for end, tail in zip(limits, ("lower", "upper"), strict=True):
        assert end == tc.bound(COUPONS, 0.00135, tail=tail, method=name, confidence_level=0.9)


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("name", NAMES[1:])
def test_logarithms_need_positive_values_on_every_route(name, tail):
    calibration = tc.calibrate(18, 0.1, method=name, tail=tail)
    tc.bound(COUPONS, 0.1, method=name, tail=tail)
    for x in (-COUPONS, COUPONS - COUPONS.min(), COUPONS - 140):
        with pytest.raises(tc.TailError, match="zero or negative"):
            tc.bound(x, 0.1, method=name, tail=tail)
        with pytest.raises(tc.TailError, match="zero or negative"):
            calibration(x)
    with pytest.warns(tc.TailWarning, match="zero or negative"):
        found = tc.bound(np.c_[COUPONS, -COUPONS], 0.1, method=name, tail=tail)
    np.testing.assert_array_equal(found, [calibration(COUPONS), np.nan])


@pytest.mark.parametrize("name", NAMES)
def test_bad_samples_are_refused(name):
    for x, status in [([5.0], "too short"), ([5.0] * 9, "constant"), ([1, 2, np.inf], "infinite")]:
        with pytest.raises(tc.TailError) as caught:
            tc.bound(x, 0.1, method=name)
        assert caught.value.status == status
    with pytest.raises(ValueError, match="censored"):
        tc.bound(COUPONS, 0.1, method=name, tail="lower", censored=COUPONS < 135)
    with pytest.raises(ValueError, match="quantiles"):
        tc.bound(COUPONS, tc.Shortfall(0.1), method=name)


def test_a_negative_bound_on_positive_data_is_doubted_or_confined():
    x = COUPONS - 125
    with pytest.warns(tc.TailWarning, match="negative"):
        assert tc.bound(x, 0.01, tail="lower", method="normal") < 0
    assert tc.bound(x, 0.01, tail="lower", method="normal", support=(0, None)) == 0


@pytest.mark.parametrize("name", [*NAMES, "lp3"])
def test_a_missing_code_in_the_other_tail_is_doubted(name):
    with pytest.warns(tc.TailWarning, match="9999.* looks like a missing code"):
        tc.bound(np.r_[COUPONS, 9999], 0.01, tail="lower", method=name)


def test_coarse_rounding_is_doubted():
    with pytest.warns(tc.TailWarning, match="rounded"):
        tc.bound(np.round(draws(stats.norm(0, 0.6), 200)), 0.01, method="normal")


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("name", MODELS)
def test_exceedance_inverts_the_bounds(name, tail):
    fit = tc.fit(COUPONS, method=name, tail=tail)
    assert fit.exceedance(fit.estimate(0.02)) == pytest.approx(0.02)
    outer = fit.bound(0.02, confidence_level=0.975)
    assert fit.exceedance_interval(outer).high == pytest.approx(0.02)


@quiet
@seeded(60)
@given(
    name=st.sampled_from(NAMES),
    tail=st.sampled_from(["lower", "upper"]),
    n=st.integers(5, 70),
    p=st.sampled_from([0.2, 0.01, 1e-5]),
    scale=st.sampled_from([1e-150, 0.3, 1e150]),
)
def test_answers_are_ordered_and_follow_the_unit(name, tail, n, p, scale):
    x = draws(MODELS["weibull"], n, seed=n)
    low, high = tc.interval(x, p, method=name, tail=tail, confidence_level=0.8)
    assert low <= tc.estimate(x, p, method=name, tail=tail) <= high
    scaled = tc.interval(scale * x[::-1], p, method=name, tail=tail, confidence_level=0.8)
    np.testing.assert_allclose(np.divide(scaled, scale), [low, high], rtol=1e-8)


@pytest.mark.parametrize("name", ["normal", "lognormal", "weibull", "lp3"])
def test_a_value_short_of_the_whole_distribution_is_certain_to_be_passed(name):
    with tc.held_warnings() as held:
        assert tc.fit(COUPONS, method=name).exceedance(1.0) == pytest.approx(1)
    assert not any("in the bulk" in warning.causes for warning in held)
