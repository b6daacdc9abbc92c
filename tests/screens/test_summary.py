"""`TailFit.summary` and the checks behind it."""

import pickle
import re

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tailcore._report.diagnostics import heaviness_of, serial_dependence
from tests.screens.test_doubts import FAULTS, both_tails, fresh
from tests.support import quiet


def exponential(size, seed=0):
    return np.random.default_rng(seed).exponential(size=size)


@pytest.mark.parametrize("xi", [-0.4, 0.0, 0.5, 1.5])
def test_heaviness_and_its_error_match_simulation(xi):
    trials = 300
    samples = stats.genpareto(xi).rvs((trials, 5000), random_state=1)
    found = np.array([heaviness_of(np.sort(row)[::-1], 5000) for row in samples])
    error = found[:, 1].mean()
    assert abs(found[:, 0].mean() - xi) < error / 2
    assert found[:, 0].std() == pytest.approx(error, rel=0.25)


def test_heaviness_survives_rounding():
    x = np.sort(exponential(200_000))[::-1]
    found = heaviness_of(np.round(2 * x) / 2, x.size)
    assert abs(found.xi) < 3 * found.standard_error


@pytest.mark.parametrize("n", [60, 200, 1000])
def test_independent_values_are_seldom_called_clustered(n):
    alarms = sum(serial_dependence(row, 1.0).clustered for row in exponential((2000, n)))
    assert stats.binomtest(alarms, 2000, 0.015, alternative="greater").pvalue > 1e-3


def test_a_sound_fit_has_no_doubts():
    summary = tc.fit(exponential(5000), method="qt").summary(1e-5)
    assert summary.doubts == {}
    assert "20 times the sample's length" in summary
    assert summary.findings["method"].startswith("QuadraticTail(m=")
    assert pickle.loads(pickle.dumps(summary)).xi == summary.xi


@pytest.mark.filterwarnings("ignore::tailcore.TailWarning")
@pytest.mark.parametrize(
    ("doubt", "x", "target"),
    [
        ("too heavy", np.exp(0.6 * exponential(5000)), None),
        ("too light", np.random.default_rng(0).random(5000), None),
        ("clustered", np.repeat(exponential(2000), 2), None),
        ("capped", np.minimum(exponential(5000), 5.5), None),
        ("rounded", np.round(exponential(5000)), None),
        ("far", exponential(100), 1e-6),
        ("nan", np.append(exponential(100), np.nan), None),
    ],
)
@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_each_doubt(doubt, x, target, sign, tail):
    summary = tc.fit(sign * x, method="qt", tail=tail).summary(target)
    assert " ".join(summary.doubts[doubt].split()) in " ".join(summary.split())
    assert summary.doubts[doubt].startswith(summary.causes[doubt])
    assert not re.search(r'tailcore\.|\w=|"', summary.causes[doubt])


def test_classical_intervals_are_doubted():
    assert "classical" in tc.fit(np.exp(0.4 * exponential(500)), method="hill").summary().doubts


def test_order_is_judged_only_where_it_is_known():
    x = np.repeat(exponential(1000), 2)
    for fit in (tc.fit(np.sort(x), method="qt"), tc.fit(x, n=10**6, method="qt")):
        assert "independence is assumed" in fit.summary().findings["order"]


def test_batch_overview_and_one_slice():
    data = exponential((400, 3))
    data[:, 2] = 1
    with pytest.warns(tc.TailWarning):
        fit = tc.fit(data, method="qt")
    assert fit.summary().doubts["constant"].startswith("1 of 3 slices")
    assert fit.summary(index=1).xi == tc.fit(data[:, 1], method="qt").summary().xi
    np.testing.assert_array_equal(fit.extremes, np.sort(data.T)[:, ::-1])


@quiet
@both_tails
@pytest.mark.parametrize("method", ["auto", "qt", "fixed-k"])
@pytest.mark.parametrize("name", FAULTS)
def test_any_method_reports_the_causes_in_the_data(name, method, sign, tail):
    draw, p, words = FAULTS[name]
    # Fixed-k's usual values all lie in one bucket, so it could not be fitted.
    chosen = tc.FixedK(100) if (name, method) == ("buckets", "fixed-k") else method
    fit = tc.fit(sign * draw(fresh()), method=chosen, tail=tail)
    assert re.search(words, fit.summary(p).doubts[name])
    assert name in fit.summary().doubts


@quiet
@pytest.mark.parametrize("method", ["auto", "order"])
def test_a_cause_that_cannot_affect_the_target_is_left_out(method):
    fit = tc.fit(FAULTS["second population"][0](fresh()), method=method)
    assert "second population" not in fit.summary(0.1).doubts
    assert "second population" in fit.summary(tc.Shortfall(0.1)).doubts


def test_a_pile_at_the_edge_of_the_support_is_no_cap():
    x = np.minimum(fresh().normal(80, 10, 1000), 100)
    assert "capped" not in tc.fit(x, support=(0, 100)).summary(1e-4).doubts


def test_an_empty_batch_has_no_doubts():
    assert tc.fit(np.empty((50, 0))).summary(1e-3).doubts == {}


def test_a_batch_overview_counts_the_causes_in_the_data():
    data = exponential((400, 3))
    data[7, 1] = 9999
    assert tc.fit(data, method="qt").summary().doubts["missing code"].startswith("1 of 3 slices")


def test_a_trend_is_not_called_clustering():
    x = fresh().gumbel(100, 10, 400) + 0.2 * np.arange(400)
    assert serial_dependence(x, 1.0).clustered
    summary = tc.fit(x, method="qt").summary()
    assert "fit_nonstationary" in summary.doubts["trend"]
    assert "cluster" not in summary


@quiet
def test_an_interval_that_crosses_zero_is_doubted():
    strengths = 100 * fresh().weibull(3, 12)
    fit = tc.fit(strengths, method="qt", tail="lower")
    assert fit.interval(1e-3).low < 0
    assert 'support=(0, None) with method="auto"' in fit.summary(1e-3).doubts["negative"]
    assert "negative" not in tc.fit(strengths + 1e9, tail="lower").summary(1e-3).doubts
    limited = tc.fit(strengths, tail="lower", support=(0, None))
    assert "negative" not in limited.summary(1e-3).doubts


@quiet
@pytest.mark.parametrize("method", ["auto", "hybrid", "order", "qt", "moment", "hill", "profile"])
@pytest.mark.parametrize("xi", [0.05, 0.45, 2.0])
def test_no_claim_of_coverage_and_no_advice_to_use_the_method_in_use(method, xi):
    summary = tc.fit(np.exp(xi * exponential(3000)), method=method).summary(1e-4)
    assert "shown to hold" not in summary
    assert f'"{method}"' not in summary


@quiet
@pytest.mark.parametrize("method", ["gev", "gumbel"])
def test_block_maxima_are_described_by_their_own_fit(method):
    x = fresh().gumbel(20, 3, 60)
    fit = tc.fit(x, method=method)
    summary = fit.summary(0.01)
    assert summary.findings["tail"].startswith("the whole sample is fitted")
    assert summary.doubts == {}
    np.testing.assert_equal(summary.xi, fit.params.get("xi", np.nan))
    assert "-99, which" in tc.fit(np.r_[x, -99], method=method).summary().doubts["missing code"]


def test_censored_values_and_histograms_are_counted_and_not_doubted():
    x = fresh().lognormal(size=3000)
    summary = tc.fit(np.minimum(x, 12), censored=x >= 12).summary(1e-3)
    assert summary.findings["sample"] == f"3,000 values, {np.sum(x >= 12)} censored"
    assert summary.doubts == {}
    summary = tc.fit(tc.Histogram(*np.histogram(x, 1.3 ** np.arange(-20, 20)))).summary(1e-3)
    assert summary.findings["sample"] == "3,000 values, all known only to an interval"
    assert summary.doubts == {}
    assert 0 < summary.xi < 0.7
