"""The Hill, moment and invariant moment estimators."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import tailcore as tc
from tailcore import study
from tailcore._core.papers import Draws
from tests.reference import moments as reference
from tests.support import seeded, wabash_peaks

SAMPLE = np.random.default_rng(3).lognormal(sigma=0.6, size=400)
TWINS = [
    (tc.Hill, reference.hill),
    (tc.Moment, reference.moment),
    (lambda k: tc.Moment(k, scale="de-haan-ferreira"), lambda x, k: reference.moment(x, k, True)),
    (tc.InvariantMoment, reference.invariant),
]


@pytest.mark.kernel
@pytest.mark.parametrize("k", [5, 16, 33, 399])
@pytest.mark.parametrize(("method", "twin"), TWINS)
def test_parameters_and_quantiles_match_the_twin(method, twin, k):
    fit = tc.fit(SAMPLE, method=method(k))
    parameters = twin(SAMPLE, k)
    np.testing.assert_allclose(list(fit.params.values()), parameters, rtol=1e-11)
    p = np.array([1e-2, 1e-5])
    expected = reference.tail(parameters).isf(p * len(SAMPLE) / k)
    np.testing.assert_allclose(fit.estimate(p), expected, rtol=1e-10)


@pytest.mark.kernel
@pytest.mark.parametrize(("method", "twin"), TWINS)
def test_means_are_those_of_the_fitted_tail(method, twin):
    k, size = 40, 2000
    fitted, share = reference.tail(twin(SAMPLE, k)), k / len(SAMPLE)
    shortfall = integrate.quad(lambda u: fitted.isf(u * 1e-3 / share), 0, 1)[0]
    maximum = integrate.quad(
        lambda p: fitted.isf(p / share) * size * (1 - p) ** (size - 1), 0, 30 / size
    )[0]
    found = tc.estimate(SAMPLE, [tc.Shortfall(1e-3), tc.ExpectedMax(size)], method=method(k))
    np.testing.assert_allclose(found, [shortfall, maximum], rtol=1e-6)


def test_wabash_floods():
    peaks = wabash_peaks()
    assert len(peaks) == 116
    assert tc.estimate(peaks, 0.01, method=tc.Moment(20)) == pytest.approx(134953.54, abs=0.01)
    invariant = tc.estimate(peaks, 0.01, method=tc.InvariantMoment(20))
    assert invariant == pytest.approx(148286.84, abs=0.01)


@pytest.mark.parametrize(
    ("method", "tail", "published"),
    [
        (tc.Moment(20), "lower", 0.000675),
        (tc.Moment(20), "upper", 0.998617),
        (tc.InvariantMoment(20), "lower", 0.001388),
        (tc.InvariantMoment(20), "upper", 0.998617),
    ],
)
def test_uniform_example_of_vermaat_does_and_steerneman(method, tail, published):
    top = study.Experiment(stats.uniform(), 10_000, trials=50_000, tail=tail).extremes(21)
    limits = tc.estimate(top, 0.00135, method=method, tail=tail, n=10_000, axis=1)
    error = limits.std() * np.sqrt(1 / len(limits) + 1 / 10_000)  # ours and the paper's
    assert abs(limits.mean() - published) < 3 * error


@pytest.mark.kernel
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_invariant_estimate_is_the_limit_of_the_shifted_moment_estimate(tail):
    limit = tc.estimate(SAMPLE, 1e-3, method=tc.InvariantMoment(30), tail=tail)
    gaps = [
        tc.estimate(SAMPLE + shift, 1e-3, method=tc.Moment(30), tail=tail) - shift - limit
        for shift in (1e3, 1e4, 1e5)
    ]
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 10, rtol=0.02)


@pytest.mark.kernel
@seeded(25)
@given(st.integers(0, 10**6), st.sampled_from([1e-200, 3.0, 1e200]), st.floats(-1e3, 1e3))
def test_equivariance_and_symmetry(seed, scale, shift):
    x = np.random.default_rng(seed).gamma(3, size=120) + 1
    for method in (tc.Hill(25), tc.Moment(25)):
        scaled = tc.interval(x * scale, 1e-3, method=method)
        np.testing.assert_allclose(np.divide(scaled, scale), tc.interval(x, 1e-3, method=method))
    method = tc.InvariantMoment(25, trials=1000)
    low, high = tc.interval(x, 1e-3, method=method)
    assert low < tc.estimate(x, 1e-3, method=method) < high
    mirrored = tc.interval((shift - x) * scale, 1e-3, method=method, tail="lower")
    np.testing.assert_allclose(shift - np.divide(mirrored, scale), (high, low), rtol=1e-9)


@pytest.mark.kernel
def test_lower_tail_of_positive_values_over_many_magnitudes():
    x = 10.0 ** -np.random.default_rng(0).uniform(0, 60, size=50)
    found = tc.fit(x, method=tc.Moment(20), tail="lower").params["xi"]
    assert found == pytest.approx(reference.moment(-x, 20)[2], rel=1e-12)


@pytest.mark.parametrize(
    ("method", "name", "target", "coverage", "length"),
    [
        (tc.Hill, "t(3)", tc.Quantile(0.1 / 250), 0.988, 48.3),
        (tc.Hill, "F(4,4)", tc.Shortfall(5 / 250), 0.627, 10.9),
        (tc.Moment, "normal", tc.Quantile(0.1 / 250), 0.838, 3.48),
        (tc.Moment, "F(4,4)", tc.Quantile(5 / 250), 0.659, 4.45),
        (tc.Moment, "t(3)", tc.Shortfall(0.1 / 250), 0.664, 74.4),
    ],
)
def test_classical_intervals_behave_as_muller_and_wang_found(
    method, name, target, coverage, length
):
    options = {"scale": "de-haan-ferreira"} if method is tc.Moment else {}
    experiment = study.Experiment(study.paper_distributions()[name], 250, trials=5000)
    result = experiment.interval(target, method=method(20, xi_range=(-0.5, 0.5), **options))
    for ours, theirs in ((result.coverage, coverage), (result.length, length)):
        assert abs(ours.value - theirs) < 3 * np.sqrt(2) * ours.error


@pytest.mark.parametrize("method", ["hill", "moment"])
def test_classical_intervals_reach_their_level_far_out_in_a_large_pareto_sample(method):
    experiment = study.Experiment(stats.pareto(10), 10**9, trials=2000)
    sized = {"hill": tc.Hill, "moment": tc.Moment}[method](3000)
    coverage = experiment.interval(1e-14, method=sized).coverage
    assert abs(coverage.value - 0.95) < 4 * coverage.error


@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize(
    ("n", "k", "p", "level"), [(60, 7, 1e-4, 0.8), (500, 25, 1e-3, 0.95), (10**7, 100, 4e-6, 0.9)]
)
def test_invariant_bounds_hold_over_the_range_and_waste_nothing_at_the_worst(n, k, p, level, side):
    trials, method = 6000, tc.InvariantMoment(k)
    targets = [tc.Quantile(p), tc.Shortfall(p), tc.ExpectedMax(round(1 / p))]
    coverage = [
        study.Experiment(stats.genpareto(xi), n, trials=trials, seed=5)
        .bound(targets, method=method, confidence_level=level, side=side)
        .coverage.value
        for xi in np.linspace(-1, 0.5, 16)
    ]
    error = np.sqrt(level * (1 - level) * (1 / trials + 1 / method.trials))
    np.testing.assert_allclose(np.min(coverage, axis=0), level, atol=3.5 * error)


@pytest.mark.kernel
def test_a_very_large_k_draws_the_same_in_several_blocks():
    def fitted(shapes):
        draws = Draws(100_000, np.array(shapes), 64, 3)
        draws.fill(0, draws.blocks)
        return draws.blocks, draws.fitted

    shapes = [-1.0, -0.5, -0.2, 0.0, 0.1]
    blocks, together = fitted(shapes)
    assert blocks > 1
    np.testing.assert_array_equal(together[3:], fitted(shapes[3:])[1])
    error = together.std(axis=1) / np.sqrt(together.shape[1])
    assert np.all(abs(together.mean(axis=1) - shapes) < 3 * error)


@pytest.mark.kernel
def test_calibration_is_repeatable_and_reports_its_error():
    def calibration(seed, workers=1):
        tc.clear_cache()
        method = tc.InvariantMoment(20, trials=2000, seed=seed)
        return tc.calibrate(400, 1e-3, method=method, confidence_level=0.9, workers=workers)

    first = calibration(0)
    assert first == calibration(0, workers=3) == pickle.loads(pickle.dumps(first))
    assert first(SAMPLE) == tc.bound(SAMPLE, 1e-3, method=first.method, confidence_level=0.9)
    others = [calibration(seed) for seed in range(1, 21)]
    spread = np.std([one.critical_value for one in others])
    assert 0.3 < spread / np.mean([one.standard_error for one in others]) < 3


@pytest.mark.kernel
def test_a_lower_bound_far_out_stays_above_the_threshold():
    fit = tc.fit(SAMPLE, method=tc.InvariantMoment(20, trials=1000))
    assert (fit.bound([1e-6, 1e-20, 1e-100], side="lower") >= fit.params["threshold"]).all()


@pytest.mark.parametrize("method", ["hill", "moment", "invariant-moment"])
def test_the_default_size_serves_the_bulk(method):
    p = np.array([0.5, 0.4])
    np.testing.assert_allclose(
        tc.estimate(SAMPLE, p, method=method), np.quantile(SAMPLE, 1 - p), 0.06
    )


def test_a_narrower_range_tightens_bounds_and_leaves_estimates_alone():
    x = np.random.default_rng(0).normal(size=300)
    wide, narrow = tc.InvariantMoment(20), tc.InvariantMoment(20, xi_range=(-0.5, 0.0))
    assert tc.bound(x, 1e-3, method=narrow) < tc.bound(x, 1e-3, method=wide)
    assert tc.estimate(x, 1e-3, method=narrow) == tc.estimate(x, 1e-3, method=wide)


@pytest.mark.kernel
@pytest.mark.parametrize("method", [tc.Hill, tc.Moment])
def test_a_tail_with_no_mean_has_infinite_shortfall_unless_xi_is_held(method):
    x = np.random.default_rng(0).pareto(0.5, size=1000) + 1
    with pytest.warns(tc.TailWarning, match="infinite"):
        assert tc.bound(x, tc.Shortfall(1e-3), method=method(100)) == np.inf
    fit = tc.fit(x, method=method(100, xi_range=(-0.5, 0.5)))
    assert fit.params["xi"] == 0.5
    assert np.isfinite(fit.bound(tc.Shortfall(1e-3)))


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("x", "method", "p", "cause"),
    [
        (-SAMPLE, "hill", 1e-3, "logarithms"),
        (SAMPLE - np.sort(SAMPLE)[-5], "moment", 1e-3, "logarithms"),
        (np.r_[np.ones(50), 2, 2], tc.InvariantMoment(2), 1e-3, "tied"),
        (np.ones(50), "invariant-moment", 1e-3, "all equal"),
        (SAMPLE[:20], tc.Moment(20), 1e-3, "needs 21 values"),
        (SAMPLE, tc.InvariantMoment(20), 0.1, "larger size"),
    ],
)
def test_unfit_samples_say_why(x, method, p, cause):
    with pytest.raises(tc.TailError, match=cause):
        tc.estimate(x, p, method=method)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tc.Hill(0), "k=0"),
        (lambda: tc.Moment(1), "k=1"),
        (lambda: tc.Moment(scale="other"), "scale="),
        (lambda: tc.Moment(xi_range=0.5), "not a pair"),
        (lambda: tc.Moment(xi_range=(0.5, np.nan)), "must be finite"),
        (lambda: tc.Hill(xi_range=(-1, 0)), "no heavy tail"),
        (lambda: tc.InvariantMoment(xi_range=(0, 1)), "below 1"),
        (lambda: tc.InvariantMoment(xi_range=None), "below 1"),
        (
            lambda: tc.bound(SAMPLE, 1e-3, method="invariant-moment", confidence_level=0.9999),
            "trials=100000",
        ),
    ],
)
def test_wrong_arguments_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
