"""The backtest, against brute force, published values and simulation."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special, stats

import tailcore as tc
from tests.support import tolerance


def with_alarms(n, places, p=0.01):
    return tc.backtest(np.isin(np.arange(n), places).astype(float), 0.5, p)


def log_likelihood(*counts):
    """Of counts, under their own shares."""
    return special.xlogy(counts, np.divide(counts, max(sum(counts), 1))).sum()


def markov_ratio(alarms):
    n00, n01, n10, n11 = np.bincount(2 * alarms[:-1] + alarms[1:], minlength=4)
    chain = log_likelihood(n00, n01) + log_likelihood(n10, n11)
    return 2 * (chain - log_likelihood(n00 + n10, n01 + n11))


def test_counts_loss_and_intervals():
    x, levels = [1, 5, np.nan, 2, 3, 9], np.ma.masked_equal([2, 2, 2, -1, 3, 4], -1)
    result = tc.backtest(x, levels, 0.1)
    assert (result.n, result.observed, result.expected, result.rate) == (4, 2, 0.4, 0.5)
    assert result.loss == pytest.approx((0.1 * 1 + 0.9 * 3 + 0 + 0.9 * 5) / 4)
    assert list(result.alarms) == [False, True, False, False, False, True]
    assert result.rate_interval == pytest.approx(stats.binomtest(2, 4).proportion_ci())
    assert result.interval == stats.binom.interval(0.95, 4, 0.1)
    assert repr(tc.backtest(np.negative(x), -levels, 0.1, tail="lower")) == repr(result)


def test_the_basel_zones():
    zones = [with_alarms(250, range(count)).zone for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert with_alarms(10, [], 1e-4).zone == "green"


@pytest.mark.parametrize(("n", "count"), [(250, 0), (250, 2), (250, 7), (3000, 14), (600, 400)])
def test_kupiec_is_exact_for_small_counts(n, count):
    k = np.arange(n + 1)
    ratio = stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, 0.01)
    expected = stats.binom.pmf(k, n, 0.01)[ratio >= ratio[count]].sum()
    assert with_alarms(n, range(count)).rate_p_value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("places", [(0, 1, 2, 7), (3, 4, 9, 13), (1, 5, 8, 11), (5, 6, 7, 8)])
def test_christoffersen_is_exact_for_small_counts(places):
    def ratio(chosen):
        return markov_ratio(np.isin(np.arange(14), chosen).astype(int))

    every = np.array([ratio(chosen) for chosen in combinations(range(14), 4)])
    expected = np.mean(every >= ratio(places) - 1e-9)
    assert with_alarms(14, places).independence_p_value == pytest.approx(expected)


def test_large_counts_give_the_textbook_tests():
    alarms = (np.random.default_rng(0).random(20_000) < 0.052).astype(int)
    result, k, n = tc.backtest(alarms, 0.5, 0.05), alarms.sum(), len(alarms)
    ratio = 2 * (log_likelihood(k, n - k) - k * np.log(0.05) - (n - k) * np.log(0.95))
    assert result.rate_p_value == pytest.approx(stats.chi2.sf(ratio, 1))
    assert result.independence_p_value == pytest.approx(stats.chi2.sf(markov_ratio(alarms), 1))


def test_true_forecasts_are_rejected_no_more_than_chance_and_low_shortfalls_are_found():
    x, level = np.random.default_rng(0).exponential(size=(1000, 600)), -np.log(0.025)
    result = tc.backtest(x, level, 0.025, shortfall=level + 1)
    for p in (result.rate_p_value, result.independence_p_value, result.shortfall_p_value):
        assert np.mean(p < 0.05) < 0.05 + tolerance(0.05, 600)
    assert result.shortfall_ratio.mean() == pytest.approx(1, abs=0.04)
    low = tc.backtest(x[:, :100], level, 0.025, shortfall=level + 0.5)
    assert np.mean(low.shortfall_p_value < 0.05) > 0.85
    assert "Kupiec's test rejects" in repr(result)


def test_a_monitors_labelled_levels_go_straight_in():
    pd = pytest.importorskip("pandas")
    values = np.random.default_rng(0).normal(size=(2000, 2))
    frame, p = pd.DataFrame(values, pd.date_range("2024", periods=2000), ["a", "b"]), [0.1, 0.01]
    plain = tc.backtest(values, tc.Monitor(p).update(values), p)
    levels = tc.Monitor(p).update(frame)
    result = tc.backtest(frame, levels, p)
    assert_array_equal(result.observed, plain.observed)
    assert "p=0.01 b" in repr(result)
    assert result.loss.loc[0.01, "b"] == plain.loss[1, 1]
    one = tc.backtest(frame["b"], tc.Monitor(p).update(frame["b"]), p)
    assert one.observed.to_dict() == dict(zip(p, plain.observed[:, 1], strict=True))
    shuffled = levels[0.01][::-1][["b", "a"]]
    assert_array_equal(tc.backtest(frame, shuffled, 0.01).observed, plain.observed[1])
    fixed = tc.backtest(frame, pd.Series({"b": 9.0, "a": 2.0}), 0.01)
    assert fixed.observed.to_dict() == {"a": np.sum(values[:, 0] > 2), "b": 0}
    with pytest.raises(ValueError, match="other times"):
        tc.backtest(frame, levels[::-1], p)
    with pytest.raises(ValueError, match="other streams"):
        tc.backtest(frame, tc.Monitor(p).update(frame[["b", "a"]]), p)


def test_the_picture_marks_the_alarms():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    x = np.random.default_rng(0).normal(size=(4000, 2))
    result = tc.backtest(x, 3.0, 1e-3)
    ax = result.plot(index=1, axes=figure.subplots(2))
    assert_array_equal(ax.lines[-1].get_ydata(), x[x[:, 1] > 3, 1])
    with pytest.raises(ValueError, match="index="):
        result.plot()


def test_mistakes_are_named():
    x = np.random.default_rng(0).normal(size=100)
    with pytest.warns(tc.TailWarning, match='tail="lower"'):
        tc.backtest(x, -2.33, 0.01)
    for words, call in {
        "one for each value": lambda: tc.backtest(x, x[1:], 0.01),
        "nothing to judge": lambda: tc.backtest(x, tc.Monitor(0.01).update(x), 0.01),
        "shortfall=": lambda: tc.backtest(x, 2, tc.Shortfall(0.01)),
        "falls short": lambda: tc.backtest(x, 2, 0.01, shortfall=1),
        "did you mean": lambda: tc.backtest(x, 2, 0.99),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()


def test_dates_decide_which_alarms_follow_one_another():
    pd = pytest.importorskip("pandas")
    x = pd.Series(0.0, pd.date_range("2020", periods=1000))
    x.iloc[500:510] = 1
    shuffled = x.sample(frac=1, random_state=0)
    expected, found = (tc.backtest(each, 0.5, 0.01) for each in (x, shuffled))
    assert found.independence_p_value == expected.independence_p_value < 1e-6
    assert_array_equal(found.alarms, shuffled > 0.5)
    pytest.importorskip("matplotlib")
    lines = [r.plot().figure.axes[1].lines[-1].get_ydata() for r in (expected, found)]
    assert_array_equal(*lines)


def test_labelled_levels_must_be_those_of_the_targets_and_the_streams():
    pd = pytest.importorskip("pandas")
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    monitor = tc.Monitor([0.1, 0.01])
    levels = monitor.update(x)
    for given in (levels, monitor.level):
        assert tc.backtest(x, given, [0.1, 0.01]).observed.shape == (2, 2)
        with pytest.raises(ValueError, match=r"labelled p=\[0.1, 0.01\]"):
            tc.backtest(x, given, [0.01, 0.1])
    with pytest.raises(ValueError, match="other streams"):
        tc.backtest(x, monitor.level[["b", "a"]], [0.1, 0.01])


def test_ties_explain_too_few_alarms():
    assert "as 3,000 values equal their level" in tc.backtest(np.zeros(3000), 0, 0.01).summary()
    assert "too few (" in tc.backtest(np.zeros(3000), 1, 0.01).summary()
