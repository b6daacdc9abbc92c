"""Control limits."""

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tests.support import quiet

BATCH = np.random.default_rng(1).normal(size=(300, 4))


@pytest.mark.filterwarnings("ignore::tailcore.TailWarning")  # doubted limits are counted too
@pytest.mark.parametrize("n", [30, 200, 2000])
@pytest.mark.parametrize(
    "distribution",
    [stats.norm(), stats.uniform(), stats.expon(), stats.lognorm(1), stats.t(3), stats.t(8)],
    ids=lambda distribution: distribution.dist.name,
)
def test_each_false_alarm_rate_is_at_most_p_with_the_stated_confidence(distribution, n):
    trials, level = 3000, 0.9
    x = distribution.rvs(size=(trials, n), random_state=np.random.default_rng(n))
    low, high = tc.control_limits(x, confidence_level=level, axis=1)
    for rates in (distribution.cdf(low), distribution.sf(high)):
        assert np.mean(rates <= 0.00135) > level - 3 * np.sqrt(level * (1 - level) / trials)


@quiet
def test_limits_are_the_estimates_or_bounds_of_the_two_tails():
    p, tails = [0.01, 0.001], ("lower", "upper")
    estimates = [tc.estimate(BATCH, p, method="invariant-moment", tail=tail) for tail in tails]
    np.testing.assert_array_equal(tc.control_limits(BATCH, p), estimates)
    bounds = [tc.bound(BATCH, p, method="qt", tail=tail, confidence_level=0.8) for tail in tails]
    with_level = tc.control_limits(BATCH.T, p, method="qt", confidence_level=0.8, axis=1)
    np.testing.assert_array_equal(with_level, bounds)


def test_a_symmetric_sample_has_symmetric_limits():
    low, high = tc.control_limits(7 + np.r_[BATCH[:, 0], -BATCH[:, 0]], confidence_level=0.95)
    assert 7 - low == pytest.approx(high - 7)


def test_a_batch_gives_one_warning_that_names_each_limit():
    x = BATCH.copy()
    x[0, 0] = np.nan
    with pytest.warns(tc.TailWarning, match="both limits: .*1 gave NaN") as caught:
        tc.control_limits(x)
    assert [warning.filename for warning in caught] == [__file__]
    x[:, 1] = np.maximum(x[:, 1], 0.5)
    with pytest.warns(tc.TailWarning, match="(?s)lower limit.*constant.*upper limit") as caught:
        low, high = tc.control_limits(x)
    assert len(caught) == 1
    assert np.isnan(low).tolist() == [True, True, False, False]
    assert np.isnan(high).tolist() == [True, False, False, False]


def test_one_unfit_sample_raises_and_names_the_limit():
    with pytest.raises(tc.TailError, match=r"^lower limit: .*all equal"):
        tc.control_limits(np.maximum(BATCH[:, 0], 0.5))


@quiet
def test_labels_and_laziness_are_kept():
    pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    pytest.importorskip("dask")
    expected, names = tc.control_limits(BATCH), list("abcd")
    low, _ = tc.control_limits(pandas.DataFrame(BATCH, columns=names))
    assert low.to_dict() == dict(zip(names, expected.low, strict=True))
    grid = xarray.DataArray(BATCH, dims=("time", "line")).chunk(time=100)
    _, high = tc.control_limits(grid, dim="time")
    assert high.dims == ("line",)
    assert high.chunks is not None
    np.testing.assert_array_equal(high, expected.high)


def test_a_sketch_of_one_tail_is_refused():
    with pytest.raises(ValueError, match="tail"):
        tc.control_limits(tc.TailSketch(100).update(BATCH[:, 0]))


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.gamma(3), stats.t(6)], ids=lambda law: law.dist.name
)
@pytest.mark.parametrize("n", [70, 200, 1000])
def test_predictive_limits_give_about_the_stated_false_alarms(law, n):
    x = law.rvs((n, 4000), random_state=np.random.default_rng(n))
    with tc.held_warnings():
        low, high = tc.control_limits(x, method="predictive")
    assert 0.5 < np.mean(law.cdf(low) + law.sf(high)) / 0.0027 < 1.5


@pytest.mark.parametrize(("n", "times"), [(50, 10), (200, 3), (1000, None)])
def test_the_default_warns_where_it_gives_far_more_false_alarms(n, times):
    x = np.random.default_rng(n).normal(size=(n, 4000))
    with tc.held_warnings() as held:
        low, high = tc.control_limits(x)
    rate = np.mean(stats.norm.cdf(low) + stats.norm.sf(high)) / 0.0027
    assert [warning.status for warning in held] == ["false alarms"] * bool(times)
    assert rate == pytest.approx(times, rel=0.15) if times else rate < 1.5


def test_predictive_limits_take_no_confidence_level():
    with pytest.raises(ValueError, match="takes no confidence_level"):
        tc.control_limits(np.arange(100.0), method="predictive", confidence_level=0.9)


@pytest.mark.parametrize(
    "given", [{}, {"method": "predictive"}, {"confidence_level": 0.9}], ids=str
)
@pytest.mark.parametrize("n", [100, 5000])
def test_counts_have_a_lower_limit_of_zero(n, given):
    counts = np.random.default_rng(0).poisson([2, 50], (n, 2))
    with tc.held_warnings() as held:
        low, high = tc.control_limits(counts[:, 0], **given)
        both = tc.control_limits(counts, **given)
        other = tc.control_limits(counts[:, 1], **given)
    assert low == 0
    assert n < 5000 or abs(high - 7) < 1.5  # the quantile of Poisson(2) is 7
    assert both.low.tolist() == [0, other.low]
    assert not any({"constant", "capped", "negative"} & w.causes.keys() for w in held)
