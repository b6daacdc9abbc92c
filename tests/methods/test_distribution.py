"""fit.distribution(): the sample's body joined to the fitted tail."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailcore as tc

X = stats.lognorm(1).rvs(1000, random_state=3)
P = np.geomspace(1e-9, 0.49, 57)


@pytest.fixture(scope="module")
def fitted():
    return tc.fit(X).distribution()


def test_it_agrees_with_the_fit(fitted):
    fit = tc.fit(X)
    assert_allclose(fitted.isf(P), fit.estimate(P), rtol=3e-4)
    assert_allclose(fitted.isf([0.01, 0.005]), fit.estimate([0.01, 0.005]), rtol=1e-12)
    assert_allclose(fitted.sf([3, 30, 300]), fit.exceedance([3, 30, 300]), rtol=1e-3)
    predictive = fit.distribution(predictive=True)
    assert_allclose(predictive.isf(P), fit.predict(P), rtol=1e-3)
    assert predictive.isf(1e-5) > fitted.isf(1e-5)
    paid = fitted.expect(lambda x: min(max(x - 5, 0), 50))
    assert paid == pytest.approx(fit.estimate(tc.Layer(5, 50)), rel=0.03)


def test_it_is_continuous_and_monotone_and_follows_the_sample(fitted):
    x = np.geomspace(1e-3, 1e4, 100_001)
    steps = np.diff(fitted.cdf(x))
    assert 0 <= steps.min() <= steps.max() < 1e-3
    assert_allclose(fitted.cdf(x) + fitted.sf(x), 1)
    q = np.linspace(1e-5, 1 - 1e-5, 999)
    assert_allclose(fitted.cdf(fitted.ppf(q)), q, rtol=1e-9)
    assert_allclose(fitted.sf(fitted.isf(P)), P, rtol=1e-9)
    assert stats.kstest(X, fitted.cdf).statistic < 0.004
    assert np.diff(x) @ fitted.pdf(x[1:]) == pytest.approx(1, abs=0.003)
    assert 0 <= fitted.support()[0] < X.min()


def test_draws_follow_it(fitted):
    draws = fitted.rvs(size=(2, 50_000), random_state=1)
    assert_allclose(
        draws, fitted.ppf(np.random.RandomState(1).uniform(size=(2, 50_000))), rtol=2e-3
    )
    assert stats.kstest(draws[0], fitted.cdf).pvalue > 0.01
    assert isinstance(fitted.rvs(random_state=np.random.default_rng(0)), float)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).rvs(9, 2), fitted.rvs(9, 2))


def test_a_whole_sample_method_gives_its_own_distribution():
    x = stats.gumbel_r(10, 2).rvs(60, random_state=0)
    fit = tc.fit(x, method=tc.GEV(estimator="ml"))
    ours, params = fit.distribution(), fit.params
    exact = stats.genextreme(-params["xi"], params["loc"], params["scale"])
    at = exact.ppf([1e-4, 0.2, 0.9, 0.999])
    assert_allclose(ours.cdf(at), exact.cdf(at), rtol=1e-4)
    assert_allclose(ours.pdf(at), exact.pdf(at), rtol=0.01)
    assert_allclose(ours.stats("mvsk"), exact.stats("mvsk"), rtol=1e-3)
    assert ours.entropy() == pytest.approx(exact.entropy(), rel=1e-4)
    assert ours.expect(lb=12, conditional=True) == pytest.approx(
        exact.expect(lb=12, conditional=True), rel=1e-4
    )


def test_infinite_moments_are_infinite():
    with tc.held_warnings():
        heavy = tc.fit(stats.pareto(0.7).rvs(2000, random_state=0)).distribution()
    assert heavy.mean() == heavy.var() == np.inf


def test_the_lower_tail_is_a_mirror(fitted):
    mirrored = tc.fit(-X, tail="lower").distribution()
    assert_allclose(mirrored.ppf(P), -fitted.isf(P))
    assert_allclose(mirrored.sf(-X), fitted.cdf(X))
    assert mirrored.mean() == pytest.approx(-fitted.mean())


@pytest.mark.parametrize("sign", [1, -1])
def test_ties_leave_no_jumps(sign):
    x = sign * np.where(X < 3, np.ceil(X), X)
    fit = tc.fit(x, tail="upper" if sign > 0 else "lower")
    tied, q = fit.distribution(), np.linspace(1e-4, 1 - 1e-4, 999)
    assert_allclose(tied.cdf(tied.ppf(q)), q, atol=1e-9)
    with tc.held_warnings():  # the ties look like policy limits
        quantiles = fit.estimate(P[20:])
    assert_allclose((tied.isf if sign > 0 else tied.ppf)(P[20:]), quantiles, rtol=3e-4)
    levels = sign * np.array([1.0, 2.0, 3.0])
    assert_allclose(tied.cdf(levels), np.mean(x[:, None] <= levels, axis=0), atol=0.004)
    assert stats.kstest(tied.rvs(5000, random_state=0), tied.cdf).pvalue > 0.01


def test_no_draw_lies_below_the_deductible():
    assert tc.fit(np.maximum(X, 1), truncated=1).distribution().ppf(1e-6) == 1


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
def test_it_becomes_a_random_variable_of_scipy(fitted):
    assert stats.make_distribution(fitted.dist)().iccdf(0.01) == pytest.approx(fitted.isf(0.01))


def test_a_batch_of_one_needs_no_index(fitted):
    assert tc.fit(X[:, None], axis=0).distribution().isf(0.01) == fitted.isf(0.01)


def test_a_tie_at_zero_stays_an_atom():
    dry = tc.fit(np.where(np.arange(1000) % 2, X, 0.0)).distribution()
    assert dry.cdf(0) == pytest.approx(0.5, abs=0.005)
    assert dry.cdf(-1e-9) == 0 == dry.ppf(0.3)


def test_a_slice_of_a_batch_and_a_long_sample():
    fit = tc.fit(X, by=np.arange(1000) % 2)
    assert fit.distribution(index=1).isf(0.001) == pytest.approx(tc.estimate(X[1::2], 0.001))
    with pytest.raises(ValueError, match="must pick one slice"):
        fit.distribution()
    long = np.random.default_rng(0).exponential(size=300_000)
    assert tc.fit(long).distribution().ppf(0.05) == pytest.approx(np.quantile(long, 0.05), rel=1e-3)


def test_a_study_takes_it(fitted):
    assert tc.study.true_value(fitted, 0.001) == fitted.isf(0.001)
    assert tc.study.true_value(fitted, tc.Shortfall(0.01)) == pytest.approx(
        fitted.expect(lb=fitted.isf(0.01), conditional=True), rel=1e-3
    )


def test_what_has_no_body_is_refused():
    with tc.held_warnings(), pytest.raises(tc.TailError, match="holds NaN"):
        tc.fit(np.c_[X, X * np.nan]).distribution(index=1)
    with pytest.raises(ValueError, match="only a part of the distribution"):
        tc.fit(X, method="qt").distribution()
    with pytest.raises(tc.TailError, match="needs all 1,000 values"):
        tc.fit(np.sort(X)[-200:], n=1000).distribution()
