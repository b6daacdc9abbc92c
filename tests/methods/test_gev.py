"""The GEV's kernels against slow twins, their invariants, and their coverage on fresh draws."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import tailcore as tc
from tailcore._core.maxima import standard_fit
from tailcore._maxima import fit_table
from tailcore._maxima.model import POOR_FIT, PRIOR
from tests.reference import gev as twin
from tests.support import quiet, seeded, tolerance

ESTIMATORS = ("posterior", "ml", "lmoments")
METHODS = [model(name) for model in (tc.GEV, tc.Gumbel) for name in ESTIMATORS]
TARGETS = [
    (0.01, twin.quantile(0.01)),
    (1e-5, twin.quantile(1e-5)),
    (tc.ReturnLevel(1.25), twin.quantile(0.8)),
    (tc.Shortfall(0.02), twin.shortfall(0.02)),
    (tc.ExpectedMax(50), twin.expected_max(50)),
]
CAUSES = ("constant", "tied", "no maximum", "overflow")
NINETY = {"confidence_level": 0.9}

kernel = pytest.mark.kernel
each_method = pytest.mark.parametrize("method", METHODS, ids=repr)
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def draws(xi, shape, seed=0):
    return stats.genextreme.rvs(-xi, size=shape, random_state=np.random.default_rng(seed))


def limits_and_data(kind):
    """One sample's lower and upper limits, and the same sample as tailcore takes it."""
    x = draws(0.05, 32, 5)
    if kind == "exact":
        return x, x, x
    if kind == "histogram":
        edges = np.array([-2, -1, -0.5, 0, 0.5, 1, 2, np.inf])
        index = np.digitize(x, edges)
        return edges[index - 1], edges[index], tc.Histogram(np.histogram(x, edges)[0], edges)
    low, high = x.copy(), x.copy()
    low[:8], high[:8] = np.floor(x[:8]), np.ceil(x[:8])
    low[x < -0.6], high[x < -0.6] = -np.inf, -0.6
    low[x > 2], high[x > 2] = 2, np.inf
    return low, high, stats.CensoredData.interval_censored(low, high)


@kernel
@quiet
@pytest.mark.parametrize("kind", ["exact", "censored", "histogram"])
def test_the_posterior_is_that_of_a_plain_grid(kind):
    low, high, data = limits_and_data(kind)
    slow, fit = twin.Posterior(low, high, PRIOR), tc.fit(data, method="gev")
    for target, standard in TARGETS:
        levels = (*fit.interval(target, **NINETY), fit.estimate(target))
        # Far out in a bounded tail the lower end is the end point, which is the same along a row of
        # the kernel's grid, so it can be out by half of a row's mass.
        errors = np.array([slow.below(standard, y) for y in levels]) - [0.05, 0.95, 0.5]
        assert np.all(np.abs(errors) < [0.008 if target == 1e-5 else 0.002, 0.002, 0.004])
    assert_allclose(slow.passing(fit.predict(0.01)), 0.01, rtol=2e-3)
    assert_allclose(fit.params["xi"], slow.mean_shape(), atol=5e-4)


@kernel
@quiet
@pytest.mark.parametrize("kind", ["exact", "censored", "histogram"])
def test_maximum_likelihood_and_its_profile_are_those_of_a_plain_search(kind):
    low, high, data = limits_and_data(kind)
    fit = tc.fit(data, method=tc.GEV("ml"))
    peak, point = twin.maximum(lambda at: twin.log_likelihood(low, high, *at), (0, 1, 0.1))
    assert_allclose([*fit.params.values(), fit.log_likelihood], [*point, peak], atol=1e-5)
    for target, standard in TARGETS[2:4] if kind != "exact" else TARGETS:
        assert_allclose(fit.estimate(target), point[0] + point[1] * standard(point[2]), rtol=1e-4)
        for level in fit.interval(target, **NINETY):
            height = twin.profile(low, high, standard, level, (0.0, 0.1))
            assert_allclose(2 * (peak - height), stats.chi2.ppf(0.9, 1), atol=1e-4)


@kernel
@pytest.mark.parametrize("xi", [-6, -1.5, -0.5, -0.013, 1e-3, 0.3, 0.9, 0.999])
def test_the_shape_is_found_from_its_l_skewness(xi):
    scale = xi / ((2**xi - 1) * special.gamma(1 - xi))
    expected = (-scale * (special.gamma(1 - xi) - 1) / xi, scale, xi)
    found = standard_fit(2 * (3**xi - 1) / (2**xi - 1) - 3, False)
    assert_allclose(found, expected, atol=1e-7)


@kernel
@quiet
@seeded(25)
@given(
    st.sampled_from(METHODS),
    st.integers(32, 64),
    st.floats(-0.3, 0.6),
    st.sampled_from([1e-200, 1e-3, 7.0, 1e200]),
    st.sampled_from([0.0, -30.0, 1e6]),
)
def test_unit_offset_order_and_tail_change_nothing(method, n, xi, unit, offset):
    x, targets = draws(xi, n, n), [0.3, 0.01]
    plain = np.array(tc.interval(x, targets, method=method))
    moved = np.array(tc.interval((x[::-1] + offset) * unit, targets, method=method))
    assert_allclose(moved / unit - offset, plain, rtol=1e-6, atol=1e-6)
    assert_array_equal(tc.interval(-x, targets, method=method, tail="lower"), -plain[::-1])


@kernel
@quiet
@seeded(60)
@given(
    st.sampled_from(METHODS),
    st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0, 1e30]), min_size=5, max_size=16),
)
def test_any_sample_gets_ordered_answers_or_a_cause(method, values):
    x = np.array([values])
    low, high = tc.interval(x, 0.02, method=method, axis=1)
    middle = tc.estimate(x, 0.02, method=method, axis=1)
    if np.isnan(middle[0]):
        assert tc.fit(x, method=method, axis=1).status[0] in CAUSES
    elif method.estimator == "lmoments":
        assert low <= high
    else:
        assert low <= middle <= high


@kernel
@quiet
@each_method
def test_a_batch_is_its_rows_on_any_number_of_threads(method):
    x = draws(0.1, (12, 40))
    x[::3, 25:], x[1, 4:], x[2] = np.nan, np.nan, 3.0
    fit = tc.fit(x, method=method, axis=1, nan_policy="omit", workers=2)
    assert list(fit.status[1:3]) == ["too short", "constant"]
    alone = [tc.interval(row[~np.isnan(row)], 0.01, method=method) for row in x[3:]]
    assert_array_equal(np.transpose(fit.interval(0.01))[3:], alone)


@kernel
@quiet
@each_method
def test_exceedance_is_the_inverse(method):
    fit, target = tc.fit(draws(0.1, 32), method=method), tc.ReturnLevel([1.25, 100, 1e4])
    assert_allclose(fit.exceedance(fit.estimate(target)), target.p, rtol=1e-6)
    low, high = fit.interval(target)
    assert_allclose(fit.exceedance_interval(high).high, target.p, rtol=1e-5)
    assert_allclose(fit.exceedance_interval(low).low, target.p, rtol=1e-5)


@quiet
@each_estimator
def test_a_pooled_fit_is_inverted_with_its_pooled_shape(estimator):
    fit = tc.fit(draws(0.1, (32, 3)), method=tc.GEV(estimator, pooled=True))
    assert_allclose(fit.exceedance(fit.estimate(0.01), paired=True), 0.01, rtol=1e-6)


@each_method
def test_a_calibration_survives_json_and_pickle(method):
    x = draws(0.1, 32)
    calibration = tc.calibrate(32, 0.01, method=method, side="both")
    for copy in (
        tc.Calibration.from_json(calibration.to_json()),
        pickle.loads(pickle.dumps(calibration)),
    ):
        assert copy(x) == tc.interval(x, 0.01, method=method)


@quiet
@pytest.mark.parametrize(
    ("method", "xi", "n", "least"),
    [
        (tc.GEV(), -0.4, 20, 0.92),
        (tc.GEV(), 0.4, 20, 0.92),
        (tc.GEV("lmoments"), -0.2, 27, 0.95),
        (tc.GEV("lmoments"), 0.3, 27, 0.95),
        (tc.Gumbel(), 0.0, 8, 0.95),
        (tc.Gumbel("lmoments"), 0.0, 8, 0.95),
    ],
)
def test_each_end_holds(method, xi, n, least):
    trials, truth = 2500, stats.genextreme.isf(0.01, -xi)
    low, high = tc.interval(draws(xi, (n, trials), 11), 0.01, method=method, **NINETY)
    for held in (np.mean(low <= truth), np.mean(high >= truth)):
        assert least - tolerance(least, trials, 8000) < held < 0.99


@quiet
def test_the_gumbels_predictive_level_is_passed_as_often_as_it_says():
    passing = stats.gumbel_r.sf(tc.predict(draws(0, (10, 4000)), 0.02, method="gumbel"))
    assert abs(passing.mean() - 0.02) < 4 * passing.std() / 4000**0.5


@quiet
@pytest.mark.parametrize(
    ("model", "xi", "n"), [(tc.GEV, -0.3, 20), (tc.GEV, 0.3, 70), (tc.Gumbel, 0.0, 35)]
)
def test_the_p_value_is_uniform_for_true_maxima(model, xi, n):
    p_value = tc.fit(draws(xi, (n, 5000), 12), method=model("lmoments")).fit_p_value
    for size in (POOR_FIT, 0.05, 0.5):
        assert abs(np.mean(p_value < size) - size) < tolerance(size, 5000)


def test_the_table_of_the_test_is_what_its_command_writes():
    study = pytest.importorskip("studies.gev_fit_table")
    assert (study.SIZES, study.SHAPES) == (fit_table.SIZES, fit_table.SHAPES)
    assert study.P_VALUES == fit_table.P_VALUES
    stored = np.array(fit_table.CRITICAL[fit_table.SIZES.index(25)])
    assert_allclose(study.rows_for(25, batches=3, seed=1)[:, 1:7], stored[:, 1:7], rtol=0.06)


@each_estimator
def test_doubts(estimator):
    x, method = draws(0.0, 80, 1), tc.GEV(estimator)
    assert tc.fit(np.round(3 * x), method=method).status == "ok"
    for values, cause in [
        (np.where(np.arange(80) % 2, x, x + 12), "poor fit"),
        (np.round(x / 1.5), "rounded"),
        (np.append(x + 20, 9999), "missing code"),
        *[(x + np.linspace(0, 5, 80), "trend")] * (estimator != "lmoments"),
    ]:
        with pytest.warns(tc.TailWarning) as caught:
            tc.fit(values, method=method)
        assert cause in caught[0].message.causes


@pytest.mark.parametrize("estimator", ["posterior", "lmoments"])
def test_a_tail_too_heavy_for_the_estimator_is_a_doubt(estimator):
    with pytest.warns(tc.TailWarning) as caught:
        tc.bound(draws(1.5, 100), 0.01, method=tc.GEV(estimator))
    assert "too heavy" in caught[0].message.causes


@quiet
def test_a_likelihood_that_rises_for_ever_is_refused():
    x = 1 - np.random.default_rng(0).random(30) ** 2
    with pytest.raises(tc.TailError, match="posterior") as caught:
        tc.estimate(x, 0.01, method=tc.GEV("ml"))
    assert caught.value.status == "no maximum"
    assert 0.99 < tc.estimate(x, 0.01, method="gev") < 1.1


@quiet
def test_the_posterior_takes_a_pile_of_zeros_as_censored():
    x = np.maximum(draws(0.2, 60), 0.0)
    floor, flows = x[x > 0].min() / 2, x[x > 0]
    censored = stats.CensoredData(flows, left=np.full(60 - len(flows), floor))
    assert_allclose(*(tc.interval(each, 0.01, method="gev") for each in (x, censored)), rtol=1e-4)


@quiet
@each_estimator
def test_answers_stay_within_the_support(estimator):
    x, method = 3.1 - draws(0.0, 20, 3) / 2, tc.GEV(estimator)
    free = tc.interval(x, 1e-3, method=method, tail="lower")
    held = tc.interval(x, 1e-3, method=method, tail="lower", support=(0, None))
    assert free.low < 0 < free.high
    assert held == (0, free.high)


def test_refusals_say_what_would_work():
    x = draws(0.0, 30)
    with pytest.raises(ValueError, match="lmoments"):
        tc.GEV("mle")
    with pytest.raises(TypeError, match="pooled"):
        tc.GEV(pooled="yes")
    with pytest.raises(ValueError, match='estimator="posterior"'):
        tc.predict(x, 0.01, method=tc.GEV("ml"))
    with pytest.raises(ValueError, match='"posterior" or "ml"'):
        tc.estimate(x, 0.01, method=tc.GEV("lmoments"), censored=x > 1)
    with pytest.raises(tc.TailError, match="rescale"):
        tc.bound(x * 1e-320, 0.01, method=tc.Gumbel("lmoments"))
    with pytest.raises(tc.TailError, match="needs 5"):
        tc.estimate(x[:4], 0.01, method="gev")
    with pytest.raises(tc.TailError, match="too few separate ranges"):
        tc.estimate(tc.Histogram([9, 9], [0, 1, 2]), 0.01, method="gev")


@kernel
@quiet
@each_estimator
def test_a_pool_of_one_is_that_sample(estimator):
    x = draws(0.1, (40, 1))
    found = [tc.interval(x, 0.01, method=tc.GEV(estimator, pooled=flag)) for flag in (True, False)]
    assert_allclose(*found, rtol=1e-5)


@quiet
def test_the_pooled_maximum_is_that_of_the_joint_likelihood():
    samples = [draws(0.2, n, n) for n in (25, 40, 60)]

    def joint(xi):
        return sum(
            twin.maximum(lambda at, x=x: twin.log_likelihood(x, x, *at, xi), (0, 1))[0]
            for x in samples
        )

    best = optimize.minimize_scalar(lambda xi: -joint(xi), bounds=(0, 0.4), method="bounded")
    fit = tc.fit(samples, method=tc.GEV("ml", pooled=True))
    assert_allclose(fit.params["xi"], best.x, atol=1e-4)
    assert_allclose(np.sum(fit.log_likelihood), -best.fun, atol=1e-6)


@quiet
def test_the_pooled_posterior_is_near_that_of_the_joint_grid():
    x = draws(0.1, (4, 35), 2)
    first, *others = (twin.Posterior(row, row, PRIOR) for row in x)
    for other in others:
        first.weight *= (other.weight.sum(axis=(1, 2)) / other.prior)[:, None, None]
    first.weight /= first.weight.sum()
    ends = tc.interval(x, 0.01, method=tc.GEV(pooled=True), axis=1, **NINETY)
    found = [first.below(twin.quantile(0.01), end[0]) for end in ends]
    # The other samples' evidence is taken as normal, which moves each end by about this much.
    assert_allclose(found, [0.05, 0.95], atol=0.01)


@quiet
@each_estimator
def test_pooling_finds_the_shape_and_narrows_the_intervals(estimator):
    x, truth = draws(0.2, (30, 400), 4), stats.genextreme.isf(0.01, -0.2)
    scales = np.arange(1, 401)
    fit = tc.fit(x * scales, method=tc.GEV(estimator, pooled=True))
    assert np.ptp(fit.params["xi"]) < 1e-12
    assert abs(fit.params["xi"][0] - 0.2) < 0.04
    low, high = np.array(fit.interval(0.01, **NINETY)) / scales
    alone = tc.interval(x[:, :50], 0.01, method=tc.GEV(estimator), **NINETY)
    assert np.median(high - low) < 0.5 * np.median(alone.high - alone.low)
    assert np.mean((low < truth) & (truth < high)) > 0.9 - tolerance(0.9, 400)


@pytest.mark.parametrize("estimator", ["posterior", "ml"])
@pytest.mark.parametrize("support", [None, (0, None)])
def test_years_with_no_flow_are_censored_at_zero(estimator, support):
    flows = np.r_[np.random.default_rng(0).gamma(2, 3, 32), np.zeros(8)]
    np.random.default_rng(0).shuffle(flows)
    options = {"tail": "lower", "method": tc.GEV(estimator)}
    fit = tc.fit(flows, support=support, **options)
    assert (fit.status, fit.estimate(0.1), fit.bound(0.01)) == ("ok", 0, 0)
    assert not fit.summary(0.1).doubts
    assert fit.exceedance(1e-9) == pytest.approx(8 / 40, abs=0.03)
    flagged = tc.interval(flows, 0.4, censored=flows == 0, support=(0, None), **options)
    assert fit.interval(0.4) == pytest.approx(flagged, rel=1e-3)
