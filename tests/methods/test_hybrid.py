"""Hybrid, the default of the first release, whose numbers stay as they were."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from tailcore import study
from tests.reference import hybrid as twin
from tests.support import HARDEST, SHAPES, quiet, seeded, tolerance

estimate, bound, interval = (
    partial(function, method="hybrid") for function in (tc.estimate, tc.bound, tc.interval)
)

PAPERS = study.paper_distributions()


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize(("n", "k", "xi"), [(50, 22, 0.2), (500, 72, -0.3), (500, 72, 0.4)])
def test_against_the_brute_force_posterior(n, k, xi):
    top = np.sort(stats.genpareto.rvs(xi, size=n, random_state=k))[::-1][:k]
    p, given = 0.01 / n, {"n": n, "method": tc.Hybrid(k)}
    for target in (tc.Quantile(p), tc.Shortfall(p)):
        chance = twin.chance_above(
            top, n, p, twin.priors(n, k)[1], isinstance(target, tc.Shortfall)
        )
        bounds = [bound(top, target, confidence_level=c, **given) for c in (0.7, 0.9, 0.99)]
        assert [chance(each) for each in bounds] == pytest.approx([0.3, 0.1, 0.01], rel=0.08)
    chance = twin.chance_above(top, n, p, twin.priors(n, k)[2])
    low = bound(top, p, confidence_level=0.6, side="lower", **given)
    assert chance(low) == pytest.approx(0.6, abs=0.02)
    chance = twin.chance_above(top, n, p, twin.priors(n, k)[0])
    assert chance(estimate(top, p, **given)) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("n", [50, 500, 5000])
@pytest.mark.parametrize("name", HARDEST)
def test_coverage_in_the_hardest_cells(name, n):
    trials = 2000
    experiment = study.Experiment(PAPERS[name], n, trials=trials, seed=1)
    for side in ("upper", "lower"):
        result = experiment.bound(
            np.array([1, 0.1, 0.01]) / n, method="hybrid", confidence_level=0.9, side=side
        )
        assert np.min(result.coverage.value) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.parametrize("law", [stats.pareto(1.5), stats.cauchy()], ids=["Pareto(1.5)", "Cauchy"])
def test_500_values_overrule_the_soft_limit_on_the_shape(law):
    trials = 4000
    experiment = study.Experiment(law, 500, trials=trials, seed=1)
    result = experiment.bound(np.array([1, 0.1, 0.01]) / 500, method="hybrid", confidence_level=0.9)
    assert np.min(result.coverage.value) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.parametrize("xi", [-0.5, 0.0, 0.5, 1.0])
def test_coverage_on_generalised_pareto_tails_at_a_huge_n(xi):
    trials = 1000
    p = np.array([1, 0.001]) / 10**12
    # Centred on the far tail, so that a bounded one keeps its digits.
    law = study.Distribution("", lambda q: stats.genpareto.isf(q * 1e8, xi), stats.norm.ppf)
    experiment = study.Experiment(law, 10**12, trials=trials, seed=2)
    for side in ("upper", "lower"):
        coverage = experiment.bound(
            p, method="hybrid", confidence_level=0.95, side=side
        ).coverage.value
        assert np.min(coverage) >= 0.95 - tolerance(0.95, trials)


@pytest.mark.parametrize("name", ["normal", "t(3)", "weibull(0)"])
def test_coverage_of_means(name):
    trials = 600
    targets = [tc.Shortfall(p) for p in (1e-3, 0.02, 0.3)] + [tc.ExpectedMax(s) for s in (5, 1000)]
    experiment = study.Experiment(PAPERS[name], 300, trials=trials, seed=3)
    for side in ("upper", "lower"):
        coverage = experiment.bound(
            targets, method="hybrid", confidence_level=0.9, side=side
        ).coverage.value
        assert np.min(coverage) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_coverage_on_rounded_values(step):
    trials = 2000
    experiment = study.Experiment(stats.expon(), 500, trials=trials, rounding=step, seed=4)
    for side in ("upper", "lower"):
        result = experiment.bound(
            [2e-3, 2e-4, 2e-5], method="hybrid", confidence_level=0.9, side=side
        )
        assert np.min(result.coverage.value) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.parametrize(("n", "limit"), [(50, 1.0), (500, 0.7)])
def test_tighter_than_fixed_k(n, limit):
    ratios = []
    for name in sorted(set(PAPERS) - {"mixture"}):
        experiment = study.Experiment(PAPERS[name], n, trials=300, seed=5)
        ours, theirs = (
            experiment.bound(np.array([1, 0.1, 0.01]) / n, method=method, confidence_level=0.9)
            for method in ("hybrid", tc.FixedK(20))
        )
        ratios.append(ours.excess.value / theirs.excess.value)
    assert stats.gmean(ratios, axis=None) <= limit


@pytest.mark.kernel
def test_within_reach_it_is_the_order_statistic():
    x, p = np.random.default_rng(6).standard_t(3, (5, 3000)), [0.5, 0.05, 0.002]
    np.testing.assert_array_equal(interval(x, p, axis=1), interval(x, p, axis=1, method="order"))


@quiet
@pytest.mark.kernel
@seeded(30)
@given(st.sampled_from(sorted(SHAPES)), st.sampled_from([10, 23, 50, 400]), st.integers(0, 2**31))
def test_monotone_in_the_target_and_the_level(shape, n, seed):
    fit = tc.fit(SHAPES[shape](np.random.default_rng(seed), n), method="hybrid")
    p = np.geomspace(0.5, 0.001 / n, 25)
    for target in (p, tc.Shortfall(p), tc.ExpectedMax(np.round(1 / p[::2]))):
        levels = (0.2, 0.5, 0.75, 0.9, 0.99)
        upper = np.array([fit.bound(target, confidence_level=level) for level in levels])
        lower = np.array([fit.bound(target, confidence_level=c, side="lower") for c in levels])
        middle = fit.estimate(target)
        around = np.array([lower[3], middle, upper[3]])
        for rising in (upper, upper.T, lower[::-1], lower.T, middle, around):
            assert np.all(np.diff(rising, axis=0) >= -1e-8 * (1 + np.abs(rising[1:])))
    assert np.all(fit.estimate(tc.Shortfall(p)) >= fit.estimate(p))
    assert np.all(fit.bound(tc.Shortfall(p)) >= fit.bound(p))


def test_estimates_of_means_in_the_bulk():
    x = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert estimate(x, tc.Shortfall(0.025)) == pytest.approx(2.3378, abs=0.002)
    maxima = estimate(x, tc.ExpectedMax([2, 10, 100]))
    np.testing.assert_allclose(maxima, [0.5642, 1.5388, 2.5076], atol=0.005)


def test_an_atom_below_the_tail_is_stepped_over():
    wet = stats.expon.isf((np.arange(30) + 0.5) / 30)
    low, high = interval(np.concatenate([wet, np.zeros(970)]), 1e-4)
    assert low < np.log(300) < high < 60
    for k in (50, 300):  # the priors go by the values that are left, not by k
        found = interval(np.concatenate([wet, np.zeros(970)]), 1e-4, method=tc.Hybrid(k))
        assert found == (low, high)


@quiet
def test_an_upper_bound_does_not_discount_an_outlier():
    x = np.append(np.linspace(0, 1, 999), 1e6)
    assert bound(x, tc.Shortfall(0.1)) == pytest.approx(np.mean(x[-100:]))
    assert min(bound(x, [1e-4, tc.Shortfall(1e-3), tc.ExpectedMax(1000)])) >= 1e6


def test_a_tail_with_no_mean_is_pointed_out():
    x = ((np.arange(2000) + 0.5) / 2000) ** -1.5
    with pytest.warns(tc.TailWarning, match="heavier"):
        bound(x, tc.Shortfall(0.001))


def test_the_critical_value_is_the_normal_score():
    assert tc.calibrate(500, 2e-4, side="both", method="hybrid").critical_value == pytest.approx(
        (-1.96, 1.96), 1e-4
    )


def test_caps():
    x = np.random.default_rng(7).exponential(size=2000)
    with pytest.warns(tc.TailWarning, match="piled at a cap"):
        bound(np.minimum(x, 5), 1e-4)
    with pytest.raises(tc.TailError, match="piled at a cap"):
        bound(np.minimum(x, 2), 1e-4)
    with np.testing.assert_no_warnings():
        assert bound(np.minimum(x, 5), 0.05) == bound(x, 0.05)
