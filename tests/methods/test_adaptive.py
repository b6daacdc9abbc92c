"""The default method. The full studies are studies/default_method.py and studies/populations.py."""

import importlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import tailcore as tc
from tailcore import study
from tailcore._core.gpd import fractional_rank
from tailcore._methods.auto_tuning import TUNED
from tests.reference.adaptive import Posterior
from tests.support import HARDEST, SHAPES, quiet, record, seeded, tolerance, wabash_peaks

PAPERS = study.paper_distributions()
WORST_CELL = 0.8  # the goal for a 90% bound on the very heaviest tails and on real data
samples = st.builds(
    lambda shape, n, seed: SHAPES[shape](np.random.default_rng(seed), n),
    st.sampled_from(sorted(SHAPES)),
    st.sampled_from([5, 10, 23, 50, 400]),
    st.integers(0, 2**31),
)


@pytest.fixture
def studies(monkeypatch):
    folder = Path(__file__).parents[2] / "studies"
    if not folder.exists():
        pytest.skip("the studies are not here")
    monkeypatch.syspath_prepend(folder)
    return importlib.import_module


def assert_rising(values):
    with np.errstate(invalid="ignore"):  # a lower bound that the sample does not reach is -inf
        assert not np.any(np.diff(values, axis=0) < -1e-7 * (1 + np.abs(values[1:])))


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize(("n", "k", "xi"), [(50, 22, 0.2), (500, 90, -0.3), (10**9, 300, 0.9)])
def test_against_the_brute_force_posterior(n, k, xi):
    top = stats.genpareto.isf((np.arange(k) + 0.5) / k, xi)
    p, fit = 0.01 / n, tc.fit(top, n=n, method=tc.Adaptive(k))
    upper = Posterior(top, n, "upper")
    for target in (p, tc.Shortfall(p))[: 1 + (xi < 0.5)]:
        bounds = [fit.bound(target, confidence_level=level) for level in (0.7, 0.9, 0.99)]
        chances = [upper.chance_above(bound, p, shortfall=target is not p) for bound in bounds]
        assert chances == pytest.approx([0.3, 0.1, 0.01], rel=0.08)
    low = fit.bound(p, confidence_level=0.7, side="lower")
    assert Posterior(top, n, "lower").chance_above(low, p) == pytest.approx(0.7, abs=0.02)
    middle = Posterior(top, n, "estimate").chance_above(fit.estimate(p), p)
    assert middle == pytest.approx(0.5, abs=0.02)
    level = tc.predict(top, p, n=n, method=tc.Adaptive(k))
    assert Posterior(top, n, "predictive").chance_passed(level) == pytest.approx(p, rel=0.08)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [5, 40, 10**4, 10**15])
def test_fractional_ranks_against_the_beta_distribution(n):
    for count in (1.5, 2.5, 20, 5000):
        for z in (-2.5, -1, 0, 1, 2.5):
            p = min(count / n, 0.5)
            if 1 <= (rank := fractional_rank(n, p, z)) <= n:
                exact = (
                    special.gammainc(rank, n * p)
                    if n > 10**9
                    else special.betainc(rank, n - rank + 1, p)
                )
                assert special.ndtri(exact) == pytest.approx(z, abs=0.04 if rank < 2 else 0.02)


@pytest.mark.parametrize("n", [50, 500, 5000])
@pytest.mark.parametrize("name", HARDEST)
def test_coverage_in_the_hardest_textbook_cells(name, n):
    trials = 3000
    experiment = study.Experiment(PAPERS[name], n, trials=trials, seed=1)
    for side in ("upper", "lower"):
        p = np.array([10, 3, 1, 0.1, 0.01]) / n
        coverage = experiment.bound(p, confidence_level=0.9, side=side).coverage.value
        assert np.min(coverage) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.parametrize("law", [stats.pareto(1.3), stats.cauchy()], ids=["Pareto(1.3)", "Cauchy"])
def test_very_heavy_tails_from_sixty_values(law):
    trials = 8000
    result = study.Experiment(law, 60, trials=trials, seed=2).bound(0.003, confidence_level=0.9)
    assert result.coverage.value >= WORST_CELL - tolerance(WORST_CELL, trials)


def test_coverage_and_size_on_real_populations(studies):
    trials = 400
    cells = studies("populations").real_cells(record("populations"), trials=trials, seed=3)
    coverages, ratios = [], {True: [], False: []}
    with tc.held_warnings():
        for cell in (cell for cell in cells if cell.kind != "latency"):
            ours, hybrid = (
                tc.bound(cell.top, cell.p, n=cell.n, axis=1, confidence_level=0.9, method=method)
                for method in ("adaptive", "hybrid")
            )
            coverages.append(np.mean(ours >= cell.truth))
            if np.mean(hybrid >= cell.truth) >= 0.85:
                sizes = np.nanmedian([ours, hybrid], axis=1) - cell.median
                ratios[cell.n >= 250].append(sizes[0] / sizes[1])
    assert np.mean(np.less(coverages, WORST_CELL)) <= 0.03
    assert min(coverages) >= WORST_CELL - tolerance(WORST_CELL, trials)
    assert stats.gmean(ratios[True] + ratios[False]) <= 1.25
    assert stats.gmean(ratios[True]) <= 1.05


@pytest.mark.parametrize("xi", [-0.5, 0.0, 0.5, 1.0])
def test_coverage_on_generalised_pareto_tails_at_the_largest_n(xi):
    trials, n = 2000, 10**15
    # Centred on the far tail, so that a bounded one keeps its digits.
    law = study.Distribution("", lambda q: stats.genpareto.isf(q * 1e11, xi), stats.norm.ppf)
    experiment = study.Experiment(law, n, trials=trials, seed=2)
    for side in ("upper", "lower"):
        coverage = experiment.bound(np.array([30, 1, 0.001]) / n, side=side).coverage.value
        assert np.min(coverage) >= 0.95 - tolerance(0.95, trials)


@pytest.mark.parametrize("name", ["normal", "t(3)", "weibull(0)", "F(4,4)"])
def test_coverage_of_means(name):
    trials = 1000
    targets = [tc.Shortfall(p) for p in (1e-3, 0.02, 0.3)] + [tc.ExpectedMax(s) for s in (5, 1000)]
    experiment = study.Experiment(PAPERS[name], 300, trials=trials, seed=3)
    for side in ("upper", "lower"):
        coverage = experiment.bound(targets, confidence_level=0.9, side=side).coverage.value
        assert np.min(coverage) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_coverage_on_rounded_values(step):
    trials = 2000
    experiment = study.Experiment(stats.expon(), 500, trials=trials, rounding=step, seed=4)
    for side in ("upper", "lower"):
        result = experiment.bound([2e-3, 2e-4, 2e-5], confidence_level=0.9, side=side)
        assert np.min(result.coverage.value) >= 0.9 - tolerance(0.9, trials)


@quiet
@pytest.mark.parametrize("law", [stats.norm(), stats.gamma(3), stats.t(6)], ids=["n", "gamma", "t"])
@pytest.mark.parametrize("n", [70, 500])
def test_predictive_limits_give_about_the_stated_false_alarms(law, n):
    x, p = law.rvs((2000, n), random_state=n), 0.00135
    high, low = (tc.predict(x, p, tail=tail, axis=1) for tail in ("upper", "lower"))
    assert 0.5 <= np.mean(law.sf(high) + law.cdf(low)) / (2 * p) <= 1.5


def test_the_predictive_tilt_is_the_one_that_the_study_finds(studies):
    tuning = studies("tune_default")
    found = tuning.descend(tuning.predictive_loss(trials=4000), tuning.PREDICTIVE_GRID, {})
    assert found == {"predictive_tilt": TUNED["predictive_tilt"]}


@pytest.mark.kernel
def test_well_within_reach_it_is_near_the_order_statistic():
    x, p = np.random.default_rng(6).standard_t(3, 3000), [0.5, 0.05, 0.01]
    ours, exact = tc.interval(x, p), tc.interval(x, p, method="order")
    ranks = np.searchsorted(np.sort(x), [ours, exact])
    assert np.abs(ranks[0] - ranks[1]).max() <= 2


@quiet
@pytest.mark.kernel
@seeded(15)
@given(samples, st.sampled_from([None, 0.0, 0.1, 1e3]))
def test_monotone_in_the_target_and_the_level(x, room):
    fit = tc.fit(x, support=None if room is None else (None, x.max() + room))
    p = np.geomspace(0.5, 0.001 / len(x), 25)
    for target in (p, tc.Shortfall(p[::2]), tc.ExpectedMax(np.round(1 / p[::4]))):
        levels = (0.2, 0.5, 0.6, 0.75, 0.9, 0.99)
        upper = np.array([fit.bound(target, confidence_level=level) for level in levels])
        lower = np.array([fit.bound(target, confidence_level=c, side="lower") for c in levels])
        estimate = fit.estimate(target)
        around = np.array([lower[3], estimate, upper[3]])
        for values in (upper, upper.T, lower[::-1], lower.T, estimate, around):
            assert_rising(values)
        assert room is None or max(upper.max(), lower.max()) <= x.max() + room
    assert np.all(fit.estimate(tc.Shortfall(p)) >= fit.estimate(p))
    assert np.all(fit.bound(tc.Shortfall(p)) >= fit.bound(p))


@quiet
@pytest.mark.kernel
@seeded(25)
@given(samples, st.sampled_from([None, 0.5]))
def test_exceedance_inverts_every_curve(x, room):
    fit = tc.fit(x, support=None if room is None else (None, x.max() + room))
    p = np.geomspace(0.2, 0.01 / len(x), 15)
    close = partial(np.testing.assert_allclose, rtol=1e-5, atol=1e-6)
    estimate, (low, high) = fit.estimate(p), fit.interval(p, confidence_level=0.6)
    interval = partial(fit.interval, confidence_level=0.6)
    inverse = partial(fit.exceedance_interval, confidence_level=0.6)
    # Ties make a curve flat, so the values are compared and not the probabilities.
    for values, found, curve in (
        (estimate, fit.exceedance(estimate), fit.estimate),
        (low, inverse(low).low, lambda q: interval(q).low),
        (high, inverse(high).high, lambda q: interval(q).high),
    ):
        kept = (found > 0) & (found < 0.5)
        close(curve(found[kept]), values[kept])
        assert kept.any() or values.min() == x.max() + room


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize(("shift", "scale"), [(1e3, 1), (0, 1e-250), (-5e250, 1e250)])
def test_location_and_scale_are_ignored(shift, scale):
    x = np.random.default_rng(8).lognormal(size=300)
    targets = [0.1, 0.01, 1e-5, tc.Shortfall(0.2), tc.Shortfall(1e-4), tc.ExpectedMax(100)]
    moved = (np.array(tc.interval(shift + scale * x, targets)) - shift) / scale
    np.testing.assert_allclose(moved, tc.interval(x, targets), rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_the_band_of_the_wabash_has_no_steps(method):
    fit = tc.fit(wabash_peaks(), method=method)
    p = np.geomspace(0.5, 1e-3, 1000)
    for curve in (fit.estimate(p), *fit.interval(p)):
        rise = np.diff(np.log(curve))
        # Where two peaks are tied the exact bound is flat, and "auto" may not pass it.
        assert rise.min() > 0 if method == "adaptive" else rise.min() >= 0
        assert rise.max() < (0.01 if method == "adaptive" else 0.011)
    assert fit.interval(1 / 25).high < 0.8 * wabash_peaks().max()
    by_level = [fit.bound(0.1, confidence_level=level) for level in np.linspace(0.5, 0.99, 50)]
    assert np.diff(by_level).min() > 0 if method == "adaptive" else np.diff(by_level).min() >= 0


def test_an_outlier_holds_up_the_upper_bound_but_not_the_estimate():
    x = np.random.default_rng(0).lognormal(size=1000)
    x[0] = 1000
    with pytest.warns(tc.TailWarning) as caught:
        near, far = tc.estimate(x, [1e-3, 1e-4])
    assert caught[0].message.status == "outlier"
    assert near < 60 < far < 300
    x = np.append(np.linspace(0, 1, 999), 1e6)
    with tc.held_warnings():
        assert tc.estimate(x, 1e-4) < 1e3
        assert tc.bound(x, tc.Shortfall(0.1)) == pytest.approx(np.mean(x[-100:]))
        assert min(tc.bound(x, [1e-4, tc.Shortfall(1e-3), tc.ExpectedMax(1000)])) >= 1e6


def test_a_second_population_is_bounded_from_itself():
    rng = np.random.default_rng(1)
    x = np.append(rng.lognormal(2, 0.3, 1990), rng.normal(1000, 20, 10))
    with pytest.warns(tc.TailWarning) as caught:
        low, high = tc.interval(x, 1e-4)
    assert caught[0].message.status == "second population"
    assert 900 < low < stats.norm.isf(0.02, 1000, 20) < high
    # The share of slow values is uncertain too, which widens the interval a little.
    alone = tc.interval(x[-10:], 0.02, method=tc.Adaptive(10))
    assert (low, high) == pytest.approx(alone, rel=0.1)


@quiet
@pytest.mark.parametrize("n", [10, 20, 50])
def test_a_lower_bound_stays_under_a_sharp_end(n):
    trials, p = 4000, np.array([0.1, 0.01]) / n
    x = np.random.default_rng(n).random((trials, n))
    bounds = tc.bound(x, p, side="lower", axis=1, confidence_level=0.9)
    assert np.mean(bounds <= 1 - p[:, None], axis=1).min() >= 0.9 - tolerance(0.9, trials)


@quiet
@pytest.mark.parametrize("law", [stats.weibull_min(3), stats.gamma(4), stats.beta(2, 2)])
def test_a_limit_of_zero_gives_positive_bounds_that_hold(law):
    trials = 2000
    x = law.rvs((trials, 12), random_state=5)
    bounds = tc.bound(x, 0.01, tail="lower", support=(0, None), axis=1, confidence_level=0.9)
    assert bounds.min() > 0
    assert np.median(bounds) > 0.05 * law.ppf(0.01)
    assert np.mean(bounds < law.ppf(0.01)) >= 0.9 - tolerance(0.9, trials)


@pytest.mark.kernel
def test_a_far_limit_changes_nothing():
    x = np.random.default_rng(9).exponential(size=400)
    for limit in (1e12, 1e300):
        limited = partial(tc.interval, x, support=(None, limit))
        assert limited(1e-4) == pytest.approx(tc.interval(x, 1e-4), rel=1e-6)
        assert limited(tc.Shortfall(1e-4)) == pytest.approx(
            tc.interval(x, tc.Shortfall(1e-4)), 0.03
        )


def test_values_at_the_limit_are_no_cause_for_doubt():
    x = np.minimum(np.random.default_rng(10).normal(80, 12, 1000), 100)
    fit = tc.fit(x, support=(0, 100))
    assert fit.interval(1e-3) == fit.interval(tc.Shortfall(1e-3)) == (100, 100)
    assert fit.estimate(0.5) == pytest.approx(np.median(x), abs=0.1)
    assert fit.exceedance_interval(101).low == 0


def test_estimates_of_means_in_the_bulk():
    x = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    x = np.random.default_rng(0).permutation(x)
    assert tc.estimate(x, tc.Shortfall(0.025)) == pytest.approx(2.3378, abs=0.002)
    maxima = tc.estimate(x, tc.ExpectedMax([2, 10, 100]))
    np.testing.assert_allclose(maxima, [0.5642, 1.5388, 2.5076], atol=0.005)


def test_an_atom_below_the_tail_is_stepped_over():
    x = np.append(stats.expon.isf((np.arange(30) + 0.5) / 30), np.zeros(970))
    low, high = tc.interval(x, 1e-4)
    assert low < np.log(300) < high
    alone = tc.interval(x[:30], 1 / 300, method=tc.Adaptive(29))
    assert (low, high) == pytest.approx(alone, rel=0.15)
    for k in (50, 300):  # the priors go by the values that are left, not by k
        assert tc.interval(x, 1e-4, method=tc.Adaptive(k)) == (low, high)
    assert tc.interval(x, 0.1) == (0, 0)


def test_only_a_tail_that_is_plainly_too_heavy_is_pointed_out():
    uniform = (np.arange(2000) + 0.5) / 2000
    with np.testing.assert_no_warnings():
        tc.bound(uniform**-1.2, 1e-4)
    for x, target in ((uniform**-1.2, tc.Shortfall(0.001)), (uniform**-2.5, 1e-4)):
        with pytest.warns(tc.TailWarning) as caught:
            tc.bound(x, target)
        assert caught[0].message.status == "too heavy"


def test_the_values_that_are_fitted_are_enough():
    x = np.random.default_rng(11).exponential(size=5000)
    top = np.sort(x)[-tc.fit(x).method.k :]
    assert tc.interval(top, 1e-5, n=5000) == tc.interval(x, 1e-5)
    assert tc.fit(top, n=5000).exceedance(9) == tc.fit(x).exceedance(9)
    with pytest.raises(tc.TailError, match=f"{len(top)} most extreme"):
        tc.bound(top[1:], 1e-5, n=5000)


def test_caps():
    x = np.random.default_rng(7).exponential(size=2000)
    with pytest.warns(tc.TailWarning) as caught:
        tc.bound(np.minimum(x, 5), 1e-4)
    assert caught[0].message.status == "capped"
    with pytest.raises(tc.TailError):
        tc.bound(np.minimum(x, 2), 1e-4)
    with np.testing.assert_no_warnings():
        assert tc.bound(np.minimum(x, 5), 0.05) == tc.bound(x, 0.05)


def test_the_critical_value_is_the_normal_score():
    for level in (0.2, 0.5, 0.9, 1 - 1e-9):
        found = tc.calibrate(500, 2e-4, confidence_level=level).critical_value
        assert found == pytest.approx(special.ndtri(level), abs=1e-9)


def test_a_stored_calibration_carries_its_tuning():
    x = np.random.default_rng(12).lognormal(size=100)
    earlier = tc.Adaptive(tuning=(("upper_tilt", 0.1),))
    for method in ("auto", "adaptive", earlier):
        text = tc.calibrate(100, 1e-3, method=method).to_json()
        assert ("upper_tilt" in text) == (method != "adaptive")
        assert tc.Calibration.from_json(text)(x) == tc.bound(x, 1e-3, method=method)
    assert tc.bound(x, 1e-3, method=earlier) < tc.bound(x, 1e-3, method="adaptive")
    with pytest.raises(ValueError, match="upgrade tailcore"):
        tc.Adaptive(tuning=(("from_a_later_release", 1.0),))


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("n", "p", "level"), [(29, 0.1, 0.95), (299, 0.01, 0.95), (22, 0.1, 0.9), (400, 0.07, 0.99)]
)
def test_never_looser_than_the_exact_bound(n, p, level):
    trials = 4000
    # Sorted, since a sample that looks dependent by chance is given a wider bound.
    x = np.sort(np.random.default_rng(n).standard_normal((trials, n)))
    bound = partial(tc.bound, x, p, tail="lower", axis=1, confidence_level=level)
    with tc.held_warnings():
        assert (bound() >= bound(method="order")).all()
        assert np.mean(bound() <= stats.norm.ppf(p)) >= level - tolerance(level, trials)
        if n * p > 7:
            assert (bound(side="upper") <= bound(side="upper", method="order")).all()


@quiet
@pytest.mark.parametrize("flagged", [False, True])
def test_a_fit_that_reaches_into_a_dense_bulk_is_narrowed(flagged):
    x = np.r_[np.linspace(1, 2, 940), 2 + 98 * np.linspace(0, 1, 60) ** 2]
    x = np.random.default_rng(0).permutation(x)
    found = tc.estimate(x, [2e-3, 1e-3, 1e-4], censored=(x == 1) & flagged)
    np.testing.assert_allclose(found, 100, rtol=0.1)


@pytest.mark.parametrize("cap", [np.inf, 5])
def test_the_tail_can_be_rebuilt_from_its_parameters(cap):
    x = np.random.default_rng(0).lognormal(size=2000)
    fit = tc.fit(np.minimum(x, cap), censored=x > cap)
    threshold, scale, xi, rate, k = fit.params.values()
    assert k == np.sum(x >= threshold)
    assert rate == pytest.approx(k / 2001)
    rebuilt = stats.genpareto.isf(1e-4 / rate, xi, threshold, scale)
    assert rebuilt == pytest.approx(fit.estimate(1e-4), rel=0.03)
