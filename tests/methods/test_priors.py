"""Stated and learned priors on the shape. The full study is studies/pooled.py."""

import dataclasses
import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailcore as tc
from tests.reference import adaptive as reference
from tests.support import quiet, record, seeded, tolerance

STORED = Path(__file__).parents[1] / "stored"
LIGHT = tc.Prior(xi=(-0.5, 0))
X = np.random.default_rng(0).exponential(size=200)
FLEET = np.random.default_rng(1).gamma(3, size=(200, 40))


class TestTheObject:
    def test_stored_files_open(self):
        priors = [LIGHT, tc.Prior(0.1, 0.05), tc.Prior(0.2, 0.08, odd=0.05, drift=0.5, samples=9)]
        lines = (STORED / "priors_v1.jsonl").read_text(encoding="utf-8").splitlines()
        assert [tc.Prior.from_json(line) for line in lines] == priors
        assert [prior.to_json() for prior in priors] == lines
        assert pickle.loads((STORED / "priors_v1.pickle").read_bytes()) == priors
        assert b"tailcore._" not in pickle.dumps(priors)

    def test_a_range_may_be_any_pair_and_open(self):
        assert tc.Prior(np.array([-0.5, 0])) == tc.Prior([-0.5, 0]) == LIGHT
        assert tc.Prior((None, 0)).xi == (-1, 0)

    @pytest.mark.parametrize(
        ("given", "error", "words"),
        [
            ({"xi": 0.1}, ValueError, "pass sd="),
            ({"xi": (0, -0.5)}, ValueError, "in that order"),
            ({"xi": (0, np.nan)}, ValueError, "out of range"),
            ({"xi": (0, 1), "sd": 0.1}, ValueError, "leave it out"),
            ({"xi": "no"}, TypeError, "not a range"),
            ({"xi": 0, "sd": 0}, ValueError, "sd=0"),
            ({"xi": 5, "sd": 1}, ValueError, "xi=5"),
        ],
    )
    def test_refuses(self, given, error, words):
        with pytest.raises(error, match=words):
            tc.Prior(**given)

    def test_damaged_or_newer_text(self):
        document = json.loads(LIGHT.to_json())
        for text, words in [
            (LIGHT.to_json()[:-3], "damaged"),
            ("[]", "not a prior"),
            (json.dumps(document | {"version": 2}), "upgrade"),
            (json.dumps(document | {"xi": [1, 0]}), "damaged"),
        ]:
            with pytest.raises(ValueError, match=words):
                tc.Prior.from_json(text)


class TestStated:
    @pytest.mark.kernel
    @quiet
    @pytest.mark.parametrize(("k", "xi", "sd"), [(22, 0.3, 0.1), (90, -0.2, 0.05), (50, 0.7, 0.2)])
    def test_against_the_brute_force_posterior(self, k, xi, sd, monkeypatch):
        kept = 4 * sd / 2  # the share of the tuning's caution that this prior leaves
        faded = {"upper_tilt": 0.3 * kept, "light_slope": 10 * kept}
        monkeypatch.setattr(reference, "TUNED", reference.TUNED | faded)
        top, n = stats.genpareto.isf((np.arange(k) + 0.5) / k, xi + 0.1), 10 * k
        twin = reference.Posterior(top, n, "upper")
        twin.weight = twin.weight * stats.norm.pdf(twin.xi, xi, sd)
        twin.weight /= twin.weight.sum()
        fit = tc.fit(top, n=n, method=tc.Adaptive(k), prior=tc.Prior(xi, sd))
        bounds = [fit.bound(0.01 / n, confidence_level=level) for level in (0.7, 0.95)]
        chances = [twin.chance_above(bound, 0.01 / n) for bound in bounds]
        assert chances[0] == pytest.approx(0.3, rel=0.25)
        # Far out, the gamma that stands in for the scale's posterior errs on the wide side.
        assert 0.01 < chances[1] < 0.06

    @quiet
    @pytest.mark.parametrize("support", [None, (0, None)])
    def test_eighteen_strengths(self, support):
        trials = 2000
        x = np.random.default_rng(2).normal(100, 5, (trials, 18))
        bounds = tc.bound(x, 0.01, tail="lower", axis=1, prior=LIGHT, support=support)
        assert np.median(bounds) > 74
        assert np.mean(bounds < stats.norm.ppf(0.01, 100, 5)) >= 0.95 - tolerance(0.95, trials)

    def test_a_vague_prior_changes_nothing(self):
        for prior in (tc.Prior((None, None)), tc.Prior(0, 100)):
            assert_allclose(tc.interval(X, 1e-4, prior=prior), tc.interval(X, 1e-4), rtol=0.02)

    def test_every_route_agrees(self):
        expected = tc.bound(X, 1e-3, prior=LIGHT)
        assert expected < tc.bound(X, 1e-3)
        fit, calibration = tc.fit(X, prior=LIGHT), tc.calibrate(200, 1e-3, prior=LIGHT)
        assert fit.prior == LIGHT
        assert expected == tc.bound(X, 1e-3, prior=LIGHT) == fit.bound(1e-3) == calibration(X)
        assert expected == tc.Calibration.from_json(calibration.to_json())(X)
        assert expected == tc.bound(np.c_[X, X], 1e-3, prior=LIGHT)[1]
        assert expected == tc.rolling(X, 200).bound(1e-3, prior=LIGHT)[-1]
        flagged = tc.bound(X, 1e-3, prior=LIGHT, censored=X.min() == X)
        assert flagged == pytest.approx(expected, rel=0.01)
        assert fit.exceedance(fit.estimate(1e-3)) == pytest.approx(1e-3, rel=1e-4)

    @pytest.mark.parametrize("prior", [LIGHT, tc.Prior(1.8, 0.05)])
    def test_data_that_contradict_it(self, prior):
        x = np.random.default_rng(3).pareto(1.5, 2000)
        with pytest.warns(tc.TailWarning) as caught:
            tc.bound(x, 1e-4, prior=prior)
        assert "prior conflict" in caught[0].message.status

    @quiet
    @pytest.mark.parametrize("prior", [LIGHT, tc.Prior(0, 0.02)])
    def test_a_true_prior_is_seldom_doubted(self, prior):
        trials = 2000
        x = np.random.default_rng(4).exponential(size=(trials, 100))
        doubted = np.char.count(tc.fit(x, axis=1, prior=prior).status.astype(str), "prior")
        assert doubted.mean() <= 0.01 + tolerance(0.01, trials)

    def test_refusals(self):
        with pytest.raises(TypeError, match="not a Prior"):
            tc.bound(X, 1e-3, prior=(-0.5, 0))
        with pytest.raises(ValueError, match="cannot use prior="):
            tc.bound(X, 1e-3, prior=LIGHT, method="qt")
        with pytest.raises(ValueError, match="learns its own"):
            tc.bound(FLEET, 1e-3, prior=LIGHT, method="pooled")
        with pytest.raises(AttributeError, match="has no prior"):
            _ = tc.fit(X).prior

    @pytest.mark.kernel
    @quiet
    @seeded(30)
    @given(st.floats(-1, 2), st.floats(0.01, 1), st.booleans(), st.sampled_from([6, 30, 200]))
    def test_answers_stay_in_order(self, xi, width, is_range, n):
        prior = tc.Prior((xi, min(xi + width, 2))) if is_range else tc.Prior(xi, width)
        fit, p = tc.fit(X[:n], prior=prior), np.geomspace(0.4, 1e-6, 20)
        wide, narrow = (fit.interval(p, confidence_level=level) for level in (0.99, 0.6))
        curves = np.array([wide.low, narrow.low, fit.estimate(p), narrow.high, wide.high])
        for ordered in (curves, curves.T):
            assert not (ordered[1:] + 1e-6 * ordered[1:].clip(0) < ordered[:-1]).any()


@quiet
class TestPooled:
    def test_a_prior_from_like_samples(self):
        trials, prior = 2000, tc.fit(FLEET, axis=1, method="pooled").prior
        x = np.random.default_rng(5).gamma(3, size=(trials, 40))
        bounds = tc.bound(x, 0.002, axis=1, prior=prior)
        assert np.median(bounds) <= 0.45 * np.median(tc.bound(x, 0.002, axis=1))
        assert np.mean(bounds > stats.gamma.isf(0.002, 3)) >= 0.95 - tolerance(0.95, trials)

    @pytest.mark.kernel
    def test_it_is_the_default_with_its_prior(self):
        fit, expected = (
            tc.fit(FLEET, axis=1, method="pooled"),
            tc.bound(FLEET.T, 0.01, method="pooled"),
        )
        assert fit.prior == tc.fit(FLEET[::-1], axis=1).prior
        assert_array_equal(fit.bound(0.01), expected)
        assert_array_equal(tc.bound(FLEET, 0.01, axis=1, prior=fit.prior), expected)
        assert_array_equal(pickle.loads(pickle.dumps(fit)).bound(0.01), expected)
        keys = np.repeat(np.arange(200), 40)
        assert_array_equal(tc.bound(FLEET.ravel(), 0.01, by=keys, method="pooled"), expected)
        assert_allclose(fit.exceedance(fit.estimate(1e-3), paired=True), 1e-3, rtol=1e-4)

    @pytest.mark.parametrize("xi", [-0.3, 0.0, 0.5, 1.0])
    def test_the_shape_is_learned_and_the_bounds_hold(self, xi):
        trials, n = 1500, 100
        x = stats.genpareto.rvs(xi, size=(trials, n), random_state=6)
        fit = tc.fit(x, axis=1, method="pooled")
        assert fit.prior.xi == pytest.approx(xi, abs=0.07)
        covered = fit.bound(1e-3, confidence_level=0.9) > stats.genpareto.isf(1e-3, xi)
        assert covered.mean() >= 0.9 - tolerance(0.9, trials)

    def test_an_odd_sample_keeps_its_own_shape(self):
        rng = np.random.default_rng(7)
        x = np.r_[rng.exponential(size=(190, 1000)), rng.pareto(1.25, (10, 1000))]
        shapes = tc.fit(x, axis=1, method="pooled").params["xi"]
        assert abs(np.median(shapes[:190])) < 0.05
        assert np.median(shapes[190:]) > 0.55

    def test_it_answers_wherever_the_default_does(self):
        assert tc.bound(X, 1e-3, method="pooled") == tc.bound(X, 1e-3)
        ragged = [X, X[:3], np.ones(50), -X[:17], np.r_[X, np.nan], X[50:] * 1e100, X[:5]]
        pooled, alone = (tc.bound(ragged, 1e-3, method=method) for method in ("pooled", "auto"))
        assert_array_equal(np.isnan(pooled), np.isnan(alone))

    def test_censored_samples_and_histograms(self):
        expected = tc.fit(FLEET, axis=1).prior.xi
        censored = tc.fit(np.minimum(FLEET, 9), censored=FLEET > 9, axis=1, method="pooled")
        edges = np.arange(0, 20, 0.25)
        binned = tc.fit([tc.Histogram(*np.histogram(row, edges)) for row in FLEET], method="pooled")
        for fit in (censored, binned):
            assert fit.prior.xi == pytest.approx(expected, abs=0.1)
            assert np.median(fit.bound(0.002)) < 20

    def test_on_real_panels(self, monkeypatch):
        folder = Path(__file__).parents[2] / "studies"
        if not folder.exists():
            pytest.skip("the studies are not here")
        monkeypatch.syspath_prepend(folder)
        study = importlib.import_module("pooled")
        panels = list(study.draws_of(record("panels"), trials=40, seed=3))
        pooled, alone = (
            study.joined([study.measure(each, method, fully=False) for each in panels])
            for method in ("pooled", "auto")
        )
        assert pooled.coverage.mean() >= 0.89
        assert np.mean(pooled.coverage < 0.8) <= 0.12
        assert stats.gmean(pooled.size / alone.size) <= 0.55


@quiet
def test_the_summary_says_why_a_bound_is_wide():
    short = np.random.default_rng(8).lognormal(size=30)
    assert "a prior on the shape" in tc.fit(short).summary(1e-3).findings["width"]
    assert "a prior on the shape" in tc.fit(-short, tail="lower").summary(1e-3).findings["width"]
    assert "width" not in tc.fit(short).summary(0.3).findings
    assert "width" not in tc.fit(X - np.median(X)).summary(0.5).findings
    assert "width" not in tc.fit(FLEET, axis=1, method="pooled").summary(0.002, index=0).findings


class TestALearnedPriorElsewhere:
    prior = tc.fit(FLEET, axis=1, method="pooled").prior

    @pytest.mark.parametrize(
        "call",
        [
            lambda prior, **tail: tc.bound(X, 0.01, prior=prior, **tail),
            lambda prior, **tail: tc.bound(X, 0.01, method=tc.Adaptive(prior=prior), **tail),
            lambda prior, **tail: tc.bound(X, 0.01, method="gev", prior=prior, **tail),
            lambda prior, **tail: tc.fit(X, prior=prior, **tail),
            lambda prior, **tail: tc.calibrate(200, 0.01, prior=prior, **tail),
            lambda prior, **tail: tc.rolling(X, 190).bound(0.01, prior=prior, **tail),
            lambda prior, **tail: tc.Monitor(0.01, prior=prior, **tail),
        ],
    )
    @quiet
    def test_the_other_tail_refuses_it(self, call):
        call(self.prior)
        with pytest.raises(ValueError, match="describes the upper tail"):
            call(self.prior, tail="lower")
        call(dataclasses.replace(self.prior, tail=None), tail="lower")

    def test_is_stored_with_its_tail_and_end(self):
        options = {"axis": 1, "tail": "lower", "support": (0, None)}
        fit = tc.fit(FLEET, method="pooled", **options)
        prior = tc.Prior.from_json(fit.prior.to_json())
        assert (prior.tail, prior.with_end) == ("lower", True)
        assert_array_equal(tc.bound(FLEET, 0.01, prior=prior, **options), fit.bound(0.01))
        calibration = tc.calibrate(40, 0.01, prior=self.prior)
        assert tc.Calibration.from_json(calibration.to_json()).method.prior == self.prior

    @pytest.mark.parametrize("law", [stats.gamma(3), stats.weibull_min(2), stats.expon()])
    @quiet
    def test_bounds_hold_when_a_support_is_added_later(self, law):
        x = law.rvs((600, 40), random_state=np.random.default_rng(3))
        prior = tc.fit(x, axis=1, tail="lower", method="pooled").prior
        low = tc.bound(x, 0.002, axis=1, tail="lower", prior=prior, support=(0, None))
        assert np.mean(low <= law.ppf(0.002)) >= 0.95 - tolerance(0.95, len(x))


class TestChartsAndComparisons:
    x = np.random.default_rng(0).normal(100, 5, 60)

    @pytest.mark.parametrize(
        ("options", "function"),
        [
            ({}, tc.estimate),
            ({"confidence_level": 0.95}, tc.bound),
            ({"method": "predictive"}, tc.predict),
        ],
    )
    @quiet
    def test_limits_are_those_of_each_tail(self, options, function):
        low, high = (function(self.x, 0.01, tail=each, prior=LIGHT) for each in ("lower", "upper"))
        assert tc.control_limits(self.x, 0.01, prior=LIGHT, **options) == (low, high)
        alone = function(self.x, 0.01, tail="lower")
        assert tc.control_limits(self.x, 0.01, prior=(None, LIGHT), **options) == (alone, high)

    def test_a_chart_refuses_what_it_cannot_use(self):
        with pytest.raises(ValueError, match="a chart has two"):
            tc.control_limits(self.x, prior=tc.Prior((-0.5, 0), tail="upper"))
        with pytest.raises(TypeError, match=r"\(-0.5, 0\) is not a Prior"):
            tc.control_limits(self.x, prior=(-0.5, 0))
        with pytest.raises(ValueError, match="cannot use prior"):
            tc.control_limits(self.x, method="invariant-moment", prior=LIGHT)

    @quiet
    def test_a_comparison_uses_it_in_every_run(self):
        before, after = FLEET[:8], 2 * FLEET[8:16]
        result = tc.compare(before, after, 0.002, prior=LIGHT)
        levels = [tc.estimate(runs, 0.002, axis=1, prior=LIGHT) for runs in (before, after)]
        assert [result.baseline, result.new] == pytest.approx(stats.gmean(levels, axis=1))
        assert result.interval.low < 2 < result.interval.high
        with pytest.raises(ValueError, match="each run's own estimate"):
            tc.compare(before, after, 0.002, method="pooled")


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("law", "xi"),
    [
        (stats.uniform(), (-1, -0.7)),
        (stats.expon(), (-1, -0.5)),
        (stats.weibull_min(3), (-0.6, -0.1)),
    ],
)
@pytest.mark.parametrize("n", [25, 100])
@quiet
def test_a_true_prior_holds_for_a_tail_that_reaches_the_support(law, xi, n):
    x, p = law.rvs((1000, n), random_state=np.random.default_rng(4)), 0.1 / n
    options = {"axis": 1, "tail": "lower", "support": (0, None), "prior": tc.Prior(xi)}
    low, high = tc.interval(x, p, confidence_level=0.9, **options)
    least = 0.95 - tolerance(0.95, len(x))
    assert np.mean(low <= law.ppf(p)) >= least
    assert np.mean(law.ppf(p) <= high) >= least
