"""Censored values, as flags beside x and as SciPy's CensoredData."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailcore as tc
from tests.reference.interval_tail import assert_matches
from tests.support import quiet, seeded, tolerance

SOURCE = stats.lognorm(1)
RAW = SOURCE.rvs(3000, random_state=0)
X, FLAGS = np.minimum(RAW, 10), RAW > 10
TARGETS = [0.3, 0.02, 1e-4, tc.Shortfall(0.1), tc.Shortfall(1e-4), tc.ExpectedMax(10**4)]


class TestReportedInputs:
    def test_a_timeout_that_fires_late(self):
        rng = np.random.default_rng(0)
        x = np.minimum(rng.lognormal(2, 1, 5000), 60) + rng.exponential(0.05, 5000)
        low, high = tc.interval(x, 1e-4, censored=x >= 60)
        assert 100 < low < 305 < high < 1500

    def test_several_policy_limits(self):
        rng = np.random.default_rng(0)
        loss, limit = rng.lognormal(10, 1.5, 2000), rng.choice([1e5, 2.5e5, 1e6, 5e6], 2000)
        low, high = tc.interval(np.minimum(loss, limit), 0.005, censored=loss > limit)
        assert 5e5 < low < 1_049_000 < high < 3e6

    @quiet
    def test_a_life_test_that_ends_long_before_the_median(self):
        rng = np.random.default_rng(0)
        life, stop = rng.exponential(1000, 1000), rng.uniform(0, 100, 1000)
        data = stats.CensoredData.right_censored(np.minimum(life, stop), life > stop)
        low, high = tc.interval(data, [0.5, 0.01], tail="lower")
        assert (low < stats.expon.ppf([0.5, 0.01], scale=1000)).all()
        assert high[0] == np.inf
        assert 10.05 < high[1] < 20
        with pytest.raises(tc.TailError) as caught:
            tc.estimate(data, 0.5, tail="lower")
        assert caught.value.status == "out of reach"

    @quiet
    @pytest.mark.parametrize("support", [None, (0, None)])
    def test_non_detects_with_many_limits(self, support):
        rng, trials, p = np.random.default_rng(1), 300, np.array([0.5, 0.2, 0.05])
        raw, limit = rng.lognormal(size=(trials, 300)), rng.uniform(1.5, 9, (trials, 300))
        batch = list(map(stats.CensoredData.left_censored, np.maximum(raw, limit), raw < limit))
        (low, high), truth = tc.interval(batch, p, support=support), SOURCE.isf(p)[:, None]
        coverage = np.mean((low < truth) & (truth < high), axis=1)
        assert coverage.min() >= 0.95 - tolerance(0.95, trials)

    @pytest.mark.parametrize("n", [30, 3000])
    def test_a_flag_far_from_the_tail_changes_almost_nothing(self, n):
        x = np.random.default_rng(0).lognormal(size=n)
        targets = [3 / n, 0.1 / n, tc.Shortfall(0.2), tc.ExpectedMax(n)]
        for call in (tc.estimate, tc.interval):
            assert_allclose(call(x, targets, censored=x == x.min()), call(x, targets), 0.07)

    @pytest.mark.parametrize(("value", "status"), [(9999, "missing code"), (5000, "outlier")])
    def test_a_flag_hides_no_doubt(self, value, status):
        x = np.r_[RAW[:500], value, RAW[500:1000]]
        with pytest.warns(tc.TailWarning) as caught:
            tc.bound(x, 1e-4, censored=np.arange(1001) % 7 == 0)
        assert caught[0].message.status == status

    def test_too_few_of_the_top_values(self):
        top = np.sort(RAW[:1000])[-60:]
        with pytest.raises(tc.TailError, match="90 most extreme"):
            tc.interval(np.minimum(top, 15), 1e-4, censored=top > 15, n=1000)


@quiet
class TestCoverage:
    def test_with_the_top_censored(self):
        raw, limit = SOURCE.rvs((600, 3000), random_state=1), SOURCE.isf(0.007)
        options = {"censored": raw > limit, "axis": 1, "confidence_level": 0.9}
        bound = tc.bound(np.minimum(raw, limit), 1e-3, **options)
        assert np.mean(bound >= SOURCE.isf(1e-3)) >= 0.87
        assert np.median(bound) < 2 * SOURCE.isf(1e-3)

    @pytest.mark.parametrize("source", [SOURCE, stats.norm(), stats.pareto(1.5)])
    @pytest.mark.parametrize("shares", [[0.4], [0.3, 0.05, 0.001]], ids=["heavy", "several"])
    def test_with_much_censored(self, source, shares):
        rng = np.random.default_rng(2)
        raw = source.rvs((300, 1000), random_state=rng)
        limit, p = rng.choice(source.isf(shares), raw.shape), np.array([0.1, 1e-3])
        low, high = tc.interval(np.minimum(raw, limit), p, censored=raw > limit, axis=1)
        truth = source.isf(p)[:, None]
        assert (np.mean((low < truth) & (truth < high), axis=1) >= 0.9).all()

    def test_with_every_kind_at_once(self):
        rng, p = np.random.default_rng(3), np.array([0.5, 0.05, 1e-3])
        batch = []
        for raw in SOURCE.rvs((150, 4, 150), random_state=rng):
            start, inspection = raw[1] - 2 * rng.random(150), rng.exponential(4, 150)
            batch.append(
                stats.CensoredData(
                    np.r_[raw[0], raw[3][raw[3] > 0.5]],
                    left=np.r_[inspection[raw[2] < inspection], np.full(sum(raw[3] <= 0.5), 0.5)],
                    right=inspection[raw[2] > inspection],
                    interval=np.c_[start, start + 2],
                )
            )
        (low, high), truth = tc.interval(batch, p), SOURCE.isf(p)[:, None]
        assert (np.mean((low < truth) & (truth < high), axis=1) >= 0.9).all()
        assert_allclose(np.median(tc.estimate(batch, p), axis=1), truth[:, 0], rtol=0.15)


@pytest.mark.kernel
class TestAgainstIndependentAnswers:
    def test_posterior_matches_the_slow_twin(self):
        raw = RAW[:600]
        limit = np.where(np.arange(600) % 3, np.inf, 5)
        x, flags = np.minimum(raw, limit), raw > limit
        fit = tc.fit(x, censored=flags, method="adaptive")
        rows = zip(x, np.where(flags, np.inf, x), np.ones(600), strict=True)
        assert_matches(fit, list(rows), np.sort(x[~flags])[-fit.method.k], 1e-4)

    @pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
    def test_the_bulk_follows_kaplan_and_meier(self):
        limit = np.random.default_rng(4).exponential(3, len(RAW))
        data = stats.CensoredData.right_censored(np.minimum(RAW, limit), limit < RAW)
        levels, survival = np.array([1.2, 2.0, 3.5]), stats.ecdf(data).sf
        fit = tc.fit(data)
        assert_allclose(fit.exceedance(levels), survival.evaluate(levels), rtol=0.02)
        greenwood = [end.evaluate(levels) for end in survival.confidence_interval()]
        assert_allclose(fit.exceedance_interval(levels), greenwood, rtol=0.03)

    def test_rounded_values_are_spread_over_their_step(self):
        found = tc.estimate(np.round(X * 2) / 2, 1e-3, censored=FLAGS)
        assert found == pytest.approx(tc.estimate(X, 1e-3, censored=FLAGS), rel=0.1)


class TestWithNothingCensored:
    def test_the_answer_is_the_plain_one(self):
        expected = tc.interval(RAW, TARGETS)
        assert_array_equal(tc.interval(RAW, TARGETS, censored=np.zeros(3000, bool)), expected)
        assert_array_equal(tc.interval(stats.CensoredData(RAW), TARGETS), expected)

    def test_so_is_that_of_such_a_slice_in_a_batch(self):
        x, flags = np.c_[RAW, X], np.c_[np.zeros(3000, bool), FLAGS]
        expected = np.c_[tc.bound(RAW, TARGETS), tc.bound(X, TARGETS, censored=FLAGS)]
        assert_array_equal(tc.bound(x, TARGETS, censored=flags), expected)
        assert tc.fit(x, censored=flags).params["xi"][0] == tc.fit(RAW).params["xi"]

    def test_a_detection_limit_leaves_the_upper_tail_alone(self):
        data = stats.CensoredData.left_censored(np.maximum(RAW, 2), RAW < 2)
        assert tc.interval(data, 1e-4) == tc.interval(RAW, 1e-4)
        assert tc.bound(data, 0.5) == 2
        with pytest.raises(tc.TailError, match="detection limit"):
            tc.estimate(data, 0.5)


class TestWaysToSayIt:
    expected = staticmethod(lambda: tc.interval(X, TARGETS, censored=FLAGS))

    def test_censored_data_and_observations(self):
        for x in (stats.CensoredData.right_censored(X, FLAGS), tc.Observations(X, censored=FLAGS)):
            assert_array_equal(tc.interval(x, TARGETS), self.expected())
        assert_array_equal(tc.interval(list(X), TARGETS, censored=FLAGS * 1), self.expected())

    def test_the_lower_tail(self):
        low, high = self.expected()
        assert_array_equal(tc.interval(-X, TARGETS, censored=FLAGS, tail="lower"), (-high, -low))
        data = stats.CensoredData.left_censored(-X, FLAGS)
        assert_array_equal(tc.interval(data, TARGETS, tail="lower"), (-high, -low))

    def test_intervals_are_a_histogram(self):
        data = stats.CensoredData.interval_censored(np.floor(RAW), np.floor(RAW) + 1)
        histogram = tc.Histogram(*np.histogram(RAW, np.arange(100)))
        assert_array_equal(tc.interval(data, TARGETS), tc.interval(histogram, TARGETS))

    def test_a_detection_limit_with_support(self):
        options = {"tail": "lower", "censored": RAW < 0.2, "support": (0, None)}
        low, high = tc.interval(np.maximum(RAW, 0.2), 1e-4, **options)
        assert 0 < low < SOURCE.ppf(1e-4) < high < 0.15

    def test_only_the_extremes_with_n(self):
        top = np.argsort(X)[-500:]
        found = tc.interval(X[top], 1e-4, censored=FLAGS[top], n=3000)
        assert_allclose(found, tc.interval(X, 1e-4, censored=FLAGS), rtol=1e-6)

    def test_missing_values(self):
        x, flags = np.r_[np.nan, 99, X], np.r_[True, True, FLAGS]
        masked = np.ma.array(x, mask=x == 99)
        found = tc.interval(masked, TARGETS, censored=flags, nan_policy="omit")
        assert_array_equal(found, self.expected())
        with pytest.warns(tc.TailWarning, match="NaN"):
            assert np.isnan(tc.bound(masked, 1e-4, censored=flags))
        with pytest.raises(ValueError, match="NaN"):
            tc.bound(masked, 1e-4, censored=flags, nan_policy="raise")

    def test_several_axes_in_any_memory_order(self):
        x, flags = np.asfortranarray(X.reshape(30, 100)), FLAGS.reshape(30, 100)
        assert_array_equal(tc.interval(x, TARGETS, censored=flags, axis=None), self.expected())

    def test_durations(self):
        ticks = np.round(X * 1e6)
        found = tc.bound(ticks.astype("m8[us]"), 1e-4, censored=FLAGS)
        assert found / np.timedelta64(1, "us") == pytest.approx(
            tc.bound(ticks, 1e-4, censored=FLAGS)
        )

    def test_flags_are_matched_by_label(self):
        pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
        x = pd.DataFrame({"a": X, "b": RAW})
        flags = pd.DataFrame({"b": False, "a": FLAGS}).iloc[::-1]
        expected = {"a": tc.bound(X, 1e-4, censored=FLAGS), "b": tc.bound(RAW, 1e-4)}
        assert tc.bound(x, 1e-4, censored=flags).to_dict() == expected
        assert tc.bound(x["a"], 1e-4, censored=flags["a"].astype("boolean")) == expected["a"]
        grid, marks = (xr.DataArray(table, dims=["time", "site"]) for table in (x, flags))
        assert tc.bound(grid, 1e-4, censored=marks.T, dim="time").sel(site="a") == expected["a"]
        with pytest.raises(ValueError, match="one entry for each of the labels"):
            tc.bound(x, 1e-4, censored=flags.rename(columns={"a": "c"}))
        with pytest.raises(ValueError, match="censored is missing"):
            tc.bound(x["a"], 1e-4, censored=flags["a"].astype("boolean").shift())

    def test_a_fit_keeps_its_own_copy(self):
        x, flags = X.copy(), FLAGS.copy()
        fit = tc.fit(x, censored=flags)
        assert_array_equal(x, X)
        x[:], flags[:] = 0, False
        assert_array_equal(fit.interval(TARGETS), self.expected())
        assert (fit.n, fit.extremes[0], fit.status) == (3000, 10, "ok")


class TestRefusals:
    @pytest.mark.parametrize(
        ("x", "flags", "error", "words"),
        [
            (X, FLAGS[:-1], ValueError, r"shape \(2999,\)"),
            (X, True, ValueError, r"shape \(\)"),
            (X, 60, ValueError, "x >= limit"),
            (X, X, ValueError, "True or False"),
            (X, ["no"] * 3000, TypeError, "True or False"),
            (tc.TailSketch(100).update(X), FLAGS, TypeError, "sketch"),
            (stats.CensoredData(X), FLAGS, ValueError, "array of values"),
            ([stats.CensoredData(X), X], None, TypeError, "each item"),
        ],
    )
    def test_wrong_arguments(self, x, flags, error, words):
        with pytest.raises(error, match=words):
            tc.bound(x, 1e-4, censored=flags)

    @pytest.mark.kernel
    @pytest.mark.parametrize(
        ("x", "flags", "status"),
        [
            (X, np.ones(3000, bool), "tied"),
            (X, np.sort(X)[1] < X, "tied"),
            (X[:4], [True, False, False, False], "too short"),
            (np.r_[X, np.inf], np.r_[FLAGS, False], "infinite"),
            (np.r_[X, 1e308, -1e308], np.r_[FLAGS, False, False], "overflow"),
        ],
    )
    def test_data_that_cannot_say(self, x, flags, status):
        with pytest.raises(tc.TailError) as caught:
            tc.bound(x, 1e-4, censored=flags)
        assert caught.value.status == status


@pytest.mark.kernel
@quiet
@seeded(60)
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 60), st.sampled_from([0, 0, 0, 1, 7, 30, np.inf, -np.inf])),
        min_size=5,
        max_size=80,
    ),
    kind=st.sampled_from([tc.Quantile, tc.Shortfall]),
    support=st.sampled_from([None, (0, None), (0, 60), (None, 200)]),
)
def test_answers_are_ordered_for_any_mix(rows, kind, support):
    start, width = np.array(rows).T
    ends = np.sort(np.c_[start, start + width])
    batch = [stats.CensoredData(interval=ends)]
    target = kind(np.geomspace(0.5, 1e-6, 20))
    wide, narrow = (
        tc.interval(batch, target, confidence_level=level, support=support) for level in (0.99, 0.6)
    )
    curves = [wide.low, narrow.low, tc.estimate(batch, target, support=support), narrow.high]
    curves.append(wide.high)
    for curve in curves:
        assert not (curve[1:] + 1e-6 * np.abs(curve[1:].clip(0)) + 1e-6 < curve[:-1]).any()
    for lower, higher in pairwise(curves):
        assert not (lower > higher + 1e-6 * np.abs(higher.clip(0)) + 1e-6).any()
    if support is not None and support[1] is not None:
        assert not (wide.high > support[1]).any()


@quiet
def test_a_few_plain_slices_among_many_censored_ones():
    raw = RAW.reshape(20, 150)
    flags = (raw > 5) & (np.arange(20) != 7)[:, None]
    x = np.where(flags, 5, raw)
    expected = [tc.bound(row, 1e-3, censored=marks) for row, marks in zip(x, flags, strict=True)]
    assert_array_equal(tc.bound(x, 1e-3, censored=flags, axis=1), expected)
