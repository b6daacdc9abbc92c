"""The study tools, against closed forms, the papers' tables and plain simulation."""

import pickle
import subprocess
import sys
from math import gamma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import tailcore as tc
from tailcore import study
from tests.support import quiet, seeded

FAMILIES = [study.weibull, study.generalized_gamma, study.lognormal]


def test_study_is_imported_on_first_use():
    code = (
        "import sys, tailcore as tc; assert 'tailcore.study' not in sys.modules; "
        "assert tc.study.Experiment; assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@seeded(30)
@given(st.sampled_from(FAMILIES), st.floats(-0.25, 1.0))
def test_families_have_the_heaviness_asked_for_and_median_one(family, heaviness):
    distribution = pickle.loads(pickle.dumps(family(heaviness)))
    assert study.heaviness(distribution) == pytest.approx(heaviness, abs=1e-7)
    assert distribution.ppf(0.5) == pytest.approx(1)
    assert distribution.ppf(0.99) == pytest.approx(distribution.isf(0.01))


@pytest.mark.parametrize(
    ("family", "quantile", "ratio"),
    [
        (study.weibull, 196.1, 9.1),
        (study.generalized_gamma, 142.4, 9.7),
        (study.lognormal, 124.9, 10.5),
    ],
)
def test_heaviest_column_of_each_table_1(family, quantile, ratio):
    # One unit in the last place: the papers print 142.47 as 142.4, and 9.648 as 9.7.
    assert study.true_value(family(0.4), 2e-5) == pytest.approx(quantile, abs=0.1)
    assert study.tail_length_ratio(family(0.4)) == pytest.approx(ratio, abs=0.1)


def test_muller_and_wang_distributions_invert_scipy():
    beyond = {
        "normal": stats.norm.sf,
        "standard lognormal": stats.lognorm(1).sf,
        "t(3)": stats.t(3).sf,
        "F(4,4)": stats.f(4, 4).sf,
        "mixture": lambda x: 0.8 * stats.norm.sf(x) + 0.2 * stats.t(3).sf(x),
        "triangular": stats.triang(0.5, -1, 2).sf,
    }
    p = np.array([1e-8, 1e-3, 0.3, 0.5, 0.9])
    assert len(study.paper_distributions()) == 27
    for name, distribution in study.paper_distributions("muller-wang").items():
        np.testing.assert_allclose(beyond[name](distribution.isf(p)), p, rtol=1e-7)
        np.testing.assert_allclose(beyond[name](distribution.ppf(p)), 1 - p, rtol=1e-7)


@pytest.mark.parametrize("xi", [-1.0, -0.3, 0.25, 0.5, 0.9])
def test_generalised_pareto_has_its_closed_forms(xi):
    distribution, p = stats.genpareto(xi), 1e-3
    np.testing.assert_allclose(study.heaviness(distribution, [0.3, p]), xi, atol=1e-6)
    shortfall = (p**-xi / (1 - xi) - 1) / xi
    assert study.true_value(distribution, tc.Shortfall(p)) == pytest.approx(shortfall, rel=1e-8)
    sizes = np.array([2, 50, 10**6])
    maxima = (gamma(1 - xi) * special.poch(sizes + 1 - xi, xi) - 1) / xi
    np.testing.assert_allclose(study.true_value(distribution, tc.ExpectedMax(sizes)), maxima, 1e-8)


def test_lower_tail_targets():
    targets = [tc.ReturnLevel(50, rate=2), tc.Shortfall(0.01), tc.ExpectedMax(9)]
    found = study.true_value(stats.uniform(-3, 1), targets, tail="lower")
    np.testing.assert_allclose(found, [-2.99, -2.995, -2.9])
    assert study.heaviness(stats.uniform(), tail="lower") == pytest.approx(-1)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("n", [12, 10**12])
def test_draws_are_order_statistics(n, tail):
    distribution = stats.laplace()  # its kink is met at n = 12
    top = study.Experiment(distribution, n, trials=4000, tail=tail).extremes(12)
    p = distribution.sf(top) if tail == "upper" else distribution.cdf(top)
    for rank in (1, 6, 12):
        law = stats.beta(rank, n - rank + 1) if n < 100 else stats.gamma(rank, scale=1 / n)
        assert stats.kstest(p[:, rank - 1], law.cdf).pvalue > 0.001


@pytest.mark.parametrize("distribution", [stats.t(3), stats.laplace(), stats.poisson(4)])
def test_draws_are_common_to_depths_and_distributions_and_follow_the_quantile(distribution):
    p = study.Experiment(stats.uniform(), 30, trials=300, tail="lower").extremes(30)
    experiment = study.Experiment(distribution, 30, trials=300)
    shallow = experiment.extremes(4)
    np.testing.assert_array_equal(experiment.extremes(30)[:, :4], shallow)
    np.testing.assert_allclose(experiment.extremes(30), distribution.isf(p), rtol=1e-6, atol=1e-7)


def test_rounding():
    exact, rounded = (study.Experiment(stats.norm(), 99, trials=9, rounding=s) for s in (0, 0.25))
    np.testing.assert_array_equal(rounded.extremes(20), np.round(exact.extremes(20) * 4) / 4)


@quiet
@pytest.mark.parametrize(("tail", "side"), [("upper", None), ("upper", "lower"), ("lower", None)])
def test_measures_agree_with_whole_samples(tail, side):
    distribution, p, sign = stats.t(4, loc=10), 2e-3, 1 if tail == "upper" else -1
    x = distribution.rvs(size=(100, 20_000), random_state=np.random.default_rng(0))
    truth = 10 + sign * stats.t(4).isf(p)
    size = abs(truth - 10)
    gaps = tc.bound(x, p, method="qt", tail=tail, side=side) - truth
    gaps *= 1 if (side or tail) == "upper" else -1
    low, high = tc.interval(x, p, method="qt", tail=tail)
    errors = sign * (tc.estimate(x, p, method="qt", tail=tail) - truth) / size

    experiment = study.Experiment(distribution, 100, trials=20_000, tail=tail, origin=10)
    bound, interval = (
        experiment.bound(p, method="qt", side=side),
        experiment.interval(p, method="qt"),
    )
    estimate = experiment.estimate(p, method="qt")
    for measured, expected in [
        (bound.coverage, np.mean(gaps >= 0)),
        (bound.excess, np.median(gaps) / size),
        (interval.coverage, np.mean((low <= truth) & (truth <= high))),
        (interval.length, np.mean(high - low)),
        (estimate.bias, errors.mean()),
        (estimate.median_bias, np.median(errors)),
    ]:
        assert abs(measured.value - expected) < 3.5 * np.sqrt(2) * measured.error


@pytest.mark.parametrize(
    ("method", "samples"),
    [("qt", 1), (tc.PowerTransformed(tc.ExponentialTail(), pooled=True, trials=20_000), 10)],
)
def test_errors_match_the_spread_between_seeds_even_when_pooled(method, samples):
    rows = []
    for seed in range(40):
        experiment = study.Experiment(study.weibull(0), 50, trials=60, samples=samples, seed=seed)
        result = experiment.bound(0.002, method=method, confidence_level=0.9)
        efficiency = experiment.efficiency(method=method, confidence_level=0.9)
        rows.append([result.coverage, result.excess, efficiency])
    values, errors = np.transpose(rows, (2, 1, 0))
    # The standard deviation of 40 values is itself good to 11%.
    np.testing.assert_allclose(values.std(axis=1) / errors.mean(axis=1), 1, atol=0.35)
    assert abs(values[0].mean() - 0.9) < 4 * values[0].std() / np.sqrt(40)


def test_the_maximum_is_as_efficient_as_itself():
    experiment = study.Experiment(stats.norm(), 200, trials=500, tail="lower")
    efficiency = experiment.efficiency(method="order", confidence_level=0.9)
    assert efficiency == pytest.approx((1, 0), abs=1e-6)


def test_failed_samples_count_as_misses():
    result = study.Experiment(stats.norm(), 40, trials=2000).bound(1e-3, method=tc.Hill(20))
    assert result.failed == pytest.approx(stats.binom(40, 0.5).cdf(20), abs=0.04)
    assert result.coverage.value <= 1 - result.failed
    assert np.isfinite(result.excess.value)


def test_progress_is_silent_unless_asked_for(capsys):
    calls = []
    for progress in (None, lambda *counts: calls.append(counts)):
        study.Experiment(stats.norm(), 50, trials=100, progress=progress).bound(1e-3, method="qt")
    assert capsys.readouterr() == ("", "")
    assert calls == [(done, 100) for done in range(0, 101, 5)]
    study.Experiment(stats.norm(), 50, trials=100, progress=True).bound(1e-3, method="qt")
    assert capsys.readouterr().err.endswith("100/100\n")


def test_selection_puts_the_tightest_size_that_covers_first():
    options = {"distributions": [stats.lognorm(1)], "reference": [stats.expon()], "trials": 2000}
    ranked = study.select_size("qt", 300, 1e-3, coverage=0.85, **options)
    covering = [one for one in ranked if one.margin >= 0]
    assert 0 < len(covering) < len(ranked)
    assert ranked[0] == min(covering, key=lambda one: one.excess)
    assert ranked[-1].margin == min(one.margin for one in ranked)
    held, measured = (
        study.Experiment(distribution, 300, trials=2000).bound(
            1e-3, method=ranked[0].method, confidence_level=0.9
        )
        for distribution in (stats.lognorm(1), stats.expon())
    )
    assert ranked[0][1:] == pytest.approx((held.coverage.value - 0.85, measured.excess.value))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study.weibull(-0.5), "more than -0.4343"),
        (lambda: study.paper_distributions("other"), "paper="),
        (lambda: study.heaviness([1, 2]), "no quantile functions"),
        (lambda: study.heaviness(stats.poisson(3)), "smoothly"),
        (lambda: study.true_value(stats.cauchy(), tc.Shortfall(0.01)), "no finite mean"),
        (lambda: study.true_value(stats.norm(scale=-1), 0.01), "check its parameters"),
        (lambda: study.Experiment(stats.norm(), 50, rounding=-1), "rounding="),
        (lambda: study.Experiment(stats.norm(), 50).extremes(51), "depth="),
        (lambda: study.Experiment(stats.norm(), 10**9).extremes(10**6), "fewer trials"),
        (lambda: study.Experiment(stats.norm(), 50).bound(1e-3, method="order"), "order|Order"),
        (lambda: study.Experiment(stats.norm(), 50).bound(0.01, side="both"), "side="),
        (lambda: study.select_size([], 50), "candidates is empty"),
        (lambda: study.select_size("qt", 50, distributions=stats.norm()), "not a list"),
        (lambda: study.select_size("qt", 50, coverage=85), "coverage="),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
