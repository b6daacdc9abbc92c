"""`TailFit.summary` and the checks behind it."""

import pickle

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tailcore._tail.diagnostics import heaviness_of, serial_dependence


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
