"""`TailFit.exceedance` and its interval invert the estimates and the intervals."""

import warnings

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tailcore._engine import curves
from tests.support import quiet

METHODS = ["auto", "hybrid", "et", "qt", "fixed-k", "profile", "hill"]
P = np.array([0.0029, 0.0011, 1e-4])


@pytest.fixture(scope="module")
def x():
    return np.random.default_rng(3).lognormal(sigma=0.7, size=500)


@pytest.mark.parametrize("method", METHODS)
def test_round_trips(x, method):
    fit = tc.fit(x, method=method)
    np.testing.assert_allclose(fit.exceedance(fit.estimate(P)), P, rtol=1e-6)
    low, high = fit.interval(P[1], confidence_level=0.8)
    ends = fit.exceedance_interval([low, high], confidence_level=0.8)
    assert ends.high[1] == pytest.approx(P[1], rel=1e-4)
    if method == "hybrid":
        # Its lower end is an order statistic here, the same over a range of p: take the least.
        edge = fit.interval(ends.low[0] * np.array([1 - 1e-6, 1 + 1e-6]), confidence_level=0.8).low
        assert edge[0] > edge[1] == low
    else:
        assert ends.low[0] == pytest.approx(P[1], rel=1e-4)
    assert ends.high[0] > P[1] > ends.low[1]


def test_exponential_tail_against_its_formula(x):
    top = np.sort(x)[::-1][:30]
    scale = np.mean(top[:-1] - top[-1])
    values = top[-1] + scale * np.array([0.01, 1, 7, 100])
    expected = 30 / 500 * np.exp(-(values - top[-1]) / scale)
    found = tc.fit(x, method=tc.ExponentialTail(30)).exceedance(values)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(("scale", "tail"), [(1e200, "upper"), (-1e-200, "lower")])
def test_equivariance(x, scale, tail):
    plain, moved = tc.fit(x, method="qt"), tc.fit(scale * x, method="qt", tail=tail)
    assert moved.exceedance(scale * 8) == pytest.approx(plain.exceedance(8), rel=1e-7)
    assert moved.exceedance_interval(scale * 8) == pytest.approx(plain.exceedance_interval(8))


@pytest.mark.filterwarnings("ignore:.*end of the fitted tail")
def test_a_batch_gives_each_slice_its_own_answer():
    data = np.random.default_rng(0).lognormal(size=(300, 2, 2))
    data[:100, 0, 1] = np.nan
    data[:, 1, 1] = 1.0
    values = np.array([[8.0, np.nan, 12.0]])
    with pytest.warns(tc.TailWarning, match="constant"):
        fit = tc.fit(data, method="qt", nan_policy="omit")
    found, high = fit.exceedance(values), fit.exceedance_interval(values).high
    assert found.shape == high.shape == (1, 3, 2, 2)
    assert np.isnan(found[..., 1, 1]).all()
    assert np.isnan(high[0, 1]).all()
    for index in [(0, 0), (0, 1), (1, 0)]:
        alone = tc.fit(data[:, *index], method="qt", nan_policy="omit")
        np.testing.assert_array_equal(found[..., *index], alone.exceedance(values))
        np.testing.assert_array_equal(high[..., *index], alone.exceedance_interval(values).high)


def test_coverage_on_the_exponential():
    trials = 4000
    fit = tc.fit(
        np.random.default_rng(5).exponential(size=(200, trials)), method=tc.ExponentialTail(20)
    )
    low, high = fit.exceedance_interval(7.0, confidence_level=0.8)
    for misses in (np.sum(low > np.exp(-7)), np.sum(high < np.exp(-7))):
        assert stats.binomtest(int(misses), trials, 0.1).pvalue > 1e-3


def test_a_value_in_the_bulk_is_not_guessed(x):
    fit = tc.fit(x, method=tc.QuadraticTail(50))
    with pytest.warns(tc.TailWarning, match="bulk.* above 0.1"):
        assert np.isnan(fit.exceedance(1.0))
    assert fit.exceedance_interval(1.0) == pytest.approx((0.1, 1.0))


def test_a_value_past_the_end_of_the_tail():
    fit = tc.fit(np.random.default_rng(0).random(500), method="qt")
    with pytest.warns(tc.TailWarning, match="end of the fitted tail"):
        assert fit.exceedance(2.0) == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tc.TailWarning)
        low, high = fit.exceedance_interval(2.0)
    assert low == 0 < high < 0.01


def test_the_order_statistic_gives_the_binomial_interval(x):
    value = np.sort(x)[-21:-19].mean()  # 20 values lie above it
    found = tc.fit(x, method="order").exceedance_interval(value, confidence_level=0.9)
    assert found == pytest.approx(tuple(stats.binomtest(20, 500).proportion_ci(0.9)), rel=1e-6)


def test_pooled_round_trip(x):
    fit = tc.fit([x[:200], x[200:]], method=tc.PowerTransformed(tc.ExponentialTail(), pooled=True))
    np.testing.assert_allclose(np.diag(fit.exceedance(fit.estimate(0.001))), 0.001, rtol=1e-6)


def test_durations_and_labels(x):
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"a": x, "b": 2 * x})
    fit = tc.fit(table.apply(pd.to_timedelta, unit="s"), method="qt")
    found = fit.exceedance(pd.Timedelta(seconds=9))
    assert found["a"] == pytest.approx(tc.fit(x, method="qt").exceedance(9), rel=1e-6)
    with pytest.raises(TypeError, match="not a duration"):
        fit.exceedance(9)


def test_refusals(x):
    fit = tc.fit(x, method="qt")
    with pytest.raises(TypeError, match="value"):
        fit.exceedance("high")
    with pytest.raises(ValueError, match="infinite"):
        fit.exceedance(np.inf)
    with pytest.raises(ValueError, match="confidence_level"):
        fit.exceedance_interval(5, confidence_level=1 - 1e-12)
    assert fit.exceedance([]).shape == (0,)


def awkward_batch():
    """Rows of several lengths and tails, one rounded, one capped, one with an outlier."""
    rng = np.random.default_rng(8)
    rows = np.stack([rng.lognormal(size=200), *rng.weibull(1.5, (5, 200)), 1 + rng.random(200)])
    rows[1, 23:], rows[2], rows[3], rows[4, 0] = (
        np.nan,
        rows[2].round(1) + 1,
        rows[3].clip(0, 2),
        99,
    )
    rows[5] = 1.0
    return rows


def inverses(x, values, method, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = tc.fit(x, method=method, axis=1, nan_policy="omit", **options)
        found = [*fit.exceedance_interval(values, confidence_level=0.9), fit.exceedance(values)]
    return np.array(found), [str(each.message) for each in caught]


@pytest.mark.kernel
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    "method",
    [
        *("order", "hybrid", "et", "qt", "profile", "hill", "moment"),
        *("normal", "lognormal", "weibull", "lp3"),
        tc.QuadraticTail(20),
    ],
    ids=str,
)
def test_a_curve_gives_what_a_question_at_each_p_does(method, tail, monkeypatch):
    x = awkward_batch()[:, : 30 if method in ("weibull", "lp3") else None]
    values = [1.5, 2.0, 3.3, 40.0] if tail == "upper" else [-1.0, 0.004, 0.1, 1.01]
    found, told = inverses(x, values, method, tail=tail)
    monkeypatch.setattr(curves.Curves, "_curve", lambda *_: None)
    expected, expected_told = inverses(x, values, method, tail=tail)
    np.testing.assert_allclose(np.log(found + 1e-300), np.log(expected + 1e-300), 2e-5, 2e-5)
    assert told == expected_told


@quiet
@pytest.mark.parametrize(
    "method",
    [
        tc.PowerTransformed(tc.ExponentialTail(), trials=20_000),
        tc.PowerTransformed(tc.QuadraticTail(), trials=20_000),
        tc.InvariantMoment(trials=4000),
    ],
    ids=str,
)
def test_simulated_bounds_come_back_within_their_monte_carlo_error(x, method):
    """The value lies between the bounds at the found p for levels one standard error apart."""
    fit, level = tc.fit(x, method=method), 0.9
    error = np.sqrt(level * (1 - level) / method.trials)
    for p in (0.004, 3e-4, 1e-6):
        for end, side in enumerate(("lower", "upper")):
            value = fit.bound(p, side=side, confidence_level=level)
            back = fit.exceedance_interval(value, confidence_level=2 * level - 1)[end]
            near = [fit.bound(back, side=side, confidence_level=level + e) for e in (-error, error)]
            assert min(near) <= value <= max(near)


@quiet
@pytest.mark.parametrize(
    "method", ["et", "profile", tc.PowerTransformed(tc.ExponentialTail(), trials=2000)], ids=str
)
def test_a_row_is_inverted_the_same_alone_and_with_any_cache(method):
    x, values = awkward_batch(), [1.9, 3.3, 40.0]
    together, _ = inverses(x, values, method, workers=2)
    for row in (0, 1, 6):
        tc.clear_cache()
        alone, _ = inverses(x[row : row + 1], values[::-1], method)
        np.testing.assert_array_equal(alone[:, ::-1, 0], together[..., row])


@pytest.mark.parametrize("n", [10**5, 10**12])
def test_the_binomial_interval_of_a_large_sample(n):
    fit = tc.fit(np.arange(1000.0), method="order", n=n)
    found = fit.exceedance_interval([299.5, 998.5, 2000], confidence_level=0.9)
    beyond = np.array([700, 1, 0])
    np.testing.assert_allclose(found.high, stats.beta.ppf(0.95, beyond + 1, n - beyond), rtol=1e-6)
    low = np.nan_to_num(stats.beta.ppf(0.05, beyond, n - beyond + 1))
    np.testing.assert_allclose(found.low, low, rtol=1e-6)


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    ("n", "rank", "log"), [(3, None, True), (18, None, True), (500, None, False), (500, 2, True)]
)
def test_hanson_and_koopmans_factor_comes_back(x, n, rank, log, tail):
    fit = tc.fit(x[:n], method=tc.HansonKoopmans(rank, log), tail=tail)
    p = np.array([0.3 / n, 0.009 / n])
    far = fit.bound(p, confidence_level=0.9)
    np.testing.assert_allclose(
        fit.exceedance_interval(far, confidence_level=0.8).high, p, rtol=1e-5
    )
    np.testing.assert_allclose(fit.exceedance(fit.estimate(p)), p, rtol=1e-5)
