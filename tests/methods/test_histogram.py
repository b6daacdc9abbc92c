"""Histograms: the object, and the default method's answers from counts."""

import copy
import pickle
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

LATENCY = stats.lognorm(0.8, scale=np.exp(3))
COARSE = np.array([0, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, np.inf])
FINE = np.r_[0, 1.3 ** np.arange(45), np.inf]


def drawn(n, edges=FINE, source=LATENCY, trials=None, seed=0):
    shares = -np.diff(source.sf(edges))[::-1]
    counts = np.random.default_rng(seed).multinomial(n, shares / shares.sum(), size=trials)
    return tc.Histogram(counts[..., ::-1].T, edges)


class TestTheObject:
    def test_takes_what_numpy_gives(self):
        counts, edges = np.histogram(np.arange(10.0), 3)
        histogram = tc.Histogram(counts, edges)
        assert_array_equal(histogram.counts, counts)
        assert_array_equal(histogram.edges, edges)
        assert histogram.n == 10
        assert repr(histogram) == "<Histogram of 10 values in 3 buckets from 0 to 9>"

    def test_cannot_be_changed(self):
        counts, edges = np.array([1, 2]), np.array([0.0, 1, 2])
        histogram = tc.Histogram(counts, edges)
        counts[0] = edges[0] = -9
        assert histogram == tc.Histogram([1.0, 2.0], [0, 1, 2])
        for array in (histogram.counts, histogram.edges):
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.flags.writeable = True
        with pytest.raises(AttributeError):
            histogram.counts = counts

    def test_pickles_by_its_public_name(self):
        histogram = drawn(1000)
        stored = pickle.dumps(histogram)
        assert b"_data" not in stored
        assert pickle.loads(stored) == copy.deepcopy(histogram) == histogram
        assert hash(pickle.loads(stored)) == hash(histogram)

    def test_adds(self):
        first, second = drawn(100), drawn(50, seed=1)
        assert_array_equal((first + second).counts, first.counts + second.counts)
        assert sum([first, second]) == first + second != first
        with pytest.raises(ValueError, match="different edges"):
            first + drawn(100, COARSE)
        with pytest.raises(ValueError, match="differ in shape"):
            first + drawn(100, trials=2)
        with pytest.raises(TypeError):
            first + first.counts

    @pytest.mark.parametrize(
        ("counts", "edges", "error", "words"),
        [
            ([1, -1], [0, 1, 2], ValueError, "counts holds -1"),
            ([0.25, 0.75], [0, 1, 2], ValueError, "densities"),
            ([1, np.inf], [0, 1, 2], ValueError, "counts holds inf"),
            ([1, np.nan], [0, 1, 2], ValueError, "counts has missing"),
            (np.ma.array([1, 2], mask=[0, 1]), [0, 1, 2], ValueError, "counts has missing"),
            ([True, False], [0, 1, 2], TypeError, "counts"),
            (["1", "2"], [0, 1, 2], TypeError, "counts"),
            (3, [0, 1], ValueError, "single number"),
            ([1e15, 1e15], [0, 1, 2], ValueError, "limit"),
            ([1, 2], [0, 1, 2, 3], ValueError, "one more edge"),
            ([1, 2], [0, 2, 1], ValueError, "must increase"),
            ([1, 2], [0, 1, 1], ValueError, "must increase"),
            ([1, 2], [0, np.nan, 2], ValueError, "edges has missing"),
            ([1, 2], [[0, 1, 2]], ValueError, "one vector"),
            ([1, 2], [5, np.inf], ValueError, "lower edge too"),
            ([1], [-np.inf, np.inf], ValueError, "no finite"),
            ([], [], ValueError, "one vector"),
        ],
    )
    def test_refuses(self, counts, edges, error, words):
        with pytest.raises(error, match=words):
            tc.Histogram(counts, edges)


@pytest.mark.kernel
class TestAgainstIndependentAnswers:
    @pytest.mark.parametrize(
        "counts", [[2900, 31, 20, 11, 6, 4, 2, 0, 1], [3000, 40, 22, 9, 3]], ids=["heavy", "light"]
    )
    def test_posterior_matches_the_slow_twin(self, counts):
        edges = np.r_[-np.inf, 1.3 ** np.arange(len(counts))]
        fit = tc.fit(tc.Histogram(counts, edges), method="adaptive")
        assert_matches(fit, list(zip(edges, edges[1:], counts, strict=False)), 1.0, 1e-6)

    @pytest.mark.parametrize(("n", "beyond"), [(40, 12), (1000, 2), (1000, 30), (10**9, 5000)])
    def test_at_an_edge_the_limits_are_clopper_and_pearsons(self, n, beyond):
        below = n - beyond
        counts = [below - below // 2 - below // 4, below // 2, below // 4, beyond - 1, 1]
        histogram = tc.Histogram(counts, [0, 1, 2, 3, 4, 5])
        exact = stats.binomtest(beyond, n).proportion_ci(0.95)
        assert tc.bound(histogram, exact.high, confidence_level=0.975) == pytest.approx(3, abs=0.01)
        low = tc.bound(histogram, exact.low, confidence_level=0.975, side="lower")
        assert low == pytest.approx(3, abs=0.01)

    def test_narrow_buckets_say_what_the_values_do(self):
        x = LATENCY.rvs(5000, random_state=1)
        histogram = tc.Histogram(*np.histogram(x, np.geomspace(0.1, 2000, 50_000)))
        for target in (0.3, 0.01, 1e-4):
            assert_allclose(tc.interval(histogram, target), tc.interval(x, target), rtol=0.06)
        means = [tc.Shortfall([0.2, 1e-3]), tc.ExpectedMax([5, 2000])]
        assert_allclose(tc.estimate(histogram, means), tc.estimate(x, means), rtol=0.04)
        assert_allclose(tc.predict(histogram, [0.1, 1e-5]), tc.predict(x, [0.1, 1e-5]), rtol=0.03)

    @pytest.mark.parametrize(
        "target",
        [0.5, 1e-3, 1e-8, tc.Shortfall(0.5), tc.Shortfall(1e-4), *map(tc.ExpectedMax, (3, 1000))],
    )
    def test_a_huge_total_finds_the_truth(self, target):
        histogram, truth = drawn(10**13), tc.study.true_value(LATENCY, target)
        low, high = tc.interval(histogram, target)
        assert 0.95 * truth < low < truth < high < 1.05 * truth
        assert tc.estimate(histogram, target) == pytest.approx(truth, rel=0.002)

    def test_expected_maxima_of_every_size_rise_smoothly(self):
        sizes = np.arange(2, 200)
        edges = np.r_[-np.inf, FINE[5:]]
        for histogram, least in ((drawn(600), 0), (drawn(600, edges), 4)):
            found = tc.estimate(histogram, tc.ExpectedMax(sizes[least:]))
            slopes = np.diff(np.log(found)) / np.diff(np.log(sizes[least:]))
            assert (slopes > 0).all()
            assert (slopes < 0.6).all()


class TestReportedInputs:
    def test_coarse_buckets(self):
        x = np.random.default_rng(0).lognormal(3, 0.8, 50_000)
        histogram = tc.Histogram(*np.histogram(x, COARSE))
        low, high = tc.interval(histogram, 0.01)
        assert 105 < low < 129 < high < 160
        assert tc.estimate(histogram, 0.01) == pytest.approx(129, rel=0.04)

    def test_prometheus_buckets(self):
        cumulative = [0, 8197, 38459, 121242, 174665, 195488, 199830, 199993, *[200_000] * 3]
        histogram = tc.Histogram(np.diff(cumulative), COARSE)
        low, high = tc.interval(histogram, 0.001)
        assert 210 < low < 241 < high < 260
        assert tc.estimate(histogram, 0.001) == pytest.approx(241, rel=0.02)

    @quiet
    def test_a_shortfall_is_above_its_quantile(self):
        histogram = tc.Histogram([1997, 2, 0, 0, 0, 0, 0, 1], range(9))
        quantile, shortfall = tc.estimate(histogram, [0.0132, tc.Shortfall(0.0132)])
        assert quantile < shortfall < 3


@quiet
class TestCoverage:
    @pytest.mark.parametrize("source", [LATENCY, stats.gamma(5, scale=9), stats.pareto(2, scale=3)])
    @pytest.mark.parametrize("n", [1000, 10**9])
    def test_beyond_the_data(self, source, n):
        edges, p = np.r_[0, 1.3 ** np.arange(70), np.inf], 0.1 / n
        low, high = tc.interval(drawn(n, edges, source, trials=400), p)
        assert np.mean((low < source.isf(p)) & (source.isf(p) < high)) >= 0.9

    @pytest.mark.parametrize("source", [LATENCY, stats.gamma(5, scale=9), stats.norm(100, 25)])
    def test_past_an_open_bucket_when_there_is_no_noise(self, source):
        edges = np.r_[-np.inf, source.isf(0.01) / 1.3 ** np.arange(20)[::-1], np.inf]
        p = np.array([1e-3, 1e-4, 1e-6])
        low, high = tc.interval(drawn(10**14, edges, source), p)
        assert (low < source.isf(p)).all()
        assert (source.isf(p) < high).all()

    @pytest.mark.parametrize("edge", [92, 94, 96])
    def test_a_bucket_of_the_bulk_says_nothing_of_where_the_tail_stops(self, edge):
        source, p = stats.beta(4, 2.5, scale=100), np.array([5e-4, 5e-5])
        edges = np.r_[0, edge * 2.5 ** np.arange(-4, 3)]
        low, high = tc.interval(drawn(2000, edges, source), p)
        assert_array_equal(low, [edge, edge])
        assert (low < source.isf(p)).all()
        assert (source.isf(p) < high).all()

    def test_predictions_are_passed_as_often_as_stated(self):
        passed = LATENCY.sf(tc.predict(drawn(500, trials=1000), [0.05, 1e-3])).mean(axis=1)
        assert passed[0] == pytest.approx(0.05, abs=tolerance(0.05, 500_000) + 0.001)
        assert 0.5e-3 < passed[1] < 1.5e-3


class TestExactValues:
    x = np.random.default_rng(2).poisson(400, 3000).astype(float)
    values, counts = np.unique(x, return_counts=True)

    @pytest.mark.parametrize("tail", ["upper", "lower"])
    def test_are_the_plain_sample(self, tail):
        histogram, target = tc.Histogram(self.counts, self.values), [0.3, 1e-4, tc.Shortfall(0.01)]
        assert_array_equal(
            tc.interval(histogram, target, tail=tail), tc.interval(self.x, target, tail=tail)
        )
        assert tc.fit(histogram, tail=tail).params == tc.fit(self.x, tail=tail).params

    @quiet
    @pytest.mark.parametrize("method", ["qt", "moment"])
    def test_serve_every_method(self, method):
        histogram = tc.Histogram(self.counts, self.values)
        assert tc.estimate(histogram, 1e-4, method=method) == tc.estimate(
            self.x, 1e-4, method=method
        )

    def test_need_not_be_written_out(self):
        histogram = tc.Histogram(self.counts * 10**11, self.values)
        assert tc.interval(histogram, 0.2501) == (np.quantile(self.x, 0.7499, method="higher"),) * 2
        largest = np.sort(self.x)[-750:]
        assert tc.estimate(histogram, 0.2501) == largest[0]


class TestBatchesAndOptions:
    @pytest.mark.kernel
    def test_rows_axes_lists_and_threads_agree(self):
        batch = drawn(2000, trials=200)
        rows = [tc.Histogram(row, FINE) for row in batch.counts.T]
        with tc.held_warnings():
            expected = [tc.bound(row, 1e-4) for row in rows[:5]]
            found = tc.bound(batch, 1e-4)
            assert_array_equal(found[:5], expected)
            assert_array_equal(tc.bound(rows, 1e-4, workers=2), found)
            cube = tc.Histogram(batch.counts.T.reshape(4, 50, -1), FINE)
            assert_array_equal(tc.bound(cube, 1e-4, axis=-1), found.reshape(4, 50))
        with pytest.raises(ValueError, match="pass the axis"):
            tc.bound(cube, 1e-4)

    def test_labels_are_kept(self):
        pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
        batch = drawn(2000, trials=2)
        table = tc.Histogram(pd.DataFrame(batch.counts, columns=["a", "b"]), FINE)
        assert tc.bound(table, 0.01).to_dict() == dict(
            zip("ab", tc.bound(batch, 0.01), strict=True)
        )
        assert list(tc.bound(pickle.loads(pickle.dumps(table + table)), 0.01).index) == ["a", "b"]
        with pytest.raises(ValueError, match="labels"):
            table + tc.Histogram(pd.DataFrame(batch.counts, columns=["b", "a"]), FINE)
        grid = xr.DataArray(batch.counts.T, dims=["host", "le"], coords={"host": ["a", "b"]})
        found = tc.bound(tc.Histogram(grid, FINE), 0.01, dim="le")
        assert found.sel(host="b") == tc.bound(batch, 0.01)[1]

    def test_durations(self):
        counts, edges = drawn(5000, COARSE).counts[:-1], COARSE[:-1]
        found = tc.bound(tc.Histogram(counts, edges.astype("m8[ms]")), 0.01)
        expected = tc.bound(tc.Histogram(counts, edges), 0.01)
        assert found / np.timedelta64(1, "ms") == pytest.approx(expected)

    def test_the_lower_tail_is_the_mirror_image(self):
        histogram = drawn(5000)
        mirrored = tc.Histogram(histogram.counts[::-1], -FINE[::-1])
        low, high = tc.interval(histogram, [0.1, 1e-5])
        assert_array_equal(tc.interval(mirrored, [0.1, 1e-5], tail="lower"), (-high, -low))

    def test_n_counts_what_lies_below_the_buckets(self):
        whole = drawn(5000)
        top = tc.Histogram(whole.counts[14:], FINE[14:])
        assert_allclose(tc.interval(top, 1e-4, n=5000), tc.interval(whole, 1e-4))
        with pytest.raises(ValueError, match="n=10 is less"):
            tc.bound(top, 1e-4, n=10)

    def test_support_shapes_the_fit(self):
        source = stats.beta(2, 3, scale=100)
        histogram = drawn(2000, np.linspace(0, 120, 41), source)
        with tc.held_warnings():
            low, high = tc.interval(
                drawn(2000, histogram.edges, source, 200), 1e-6, support=(0, 100)
            )
        assert np.mean((low < source.isf(1e-6)) & (source.isf(1e-6) < high)) >= 0.9
        assert high.max() <= 100
        assert np.median(high) < 100
        mean = tc.estimate(histogram, tc.Shortfall(1e-4), support=(0, 100))
        assert tc.estimate(histogram, 1e-4, support=(0, 100)) < mean < 100
        assert tc.bound(histogram, 1e-6, support=(0, 1e12)) == pytest.approx(
            tc.bound(histogram, 1e-6)
        )
        with pytest.raises(tc.TailError, match="outside the limits"):
            tc.bound(histogram, 1e-6, support=(0, 50))

    def test_a_bucket_that_ends_at_the_limit_is_looked_into(self):
        source = stats.weibull_min(3, scale=100)
        histogram = drawn(5000, np.r_[0, np.arange(20, 400, 10)], source)
        low, high = tc.interval(histogram, 1e-4, tail="lower", support=(0, None))
        assert 0 < low < source.ppf(1e-4) < high < 15

    def test_physical_units(self):
        units = pytest.importorskip("astropy.units")
        plain = drawn(5000)
        histogram = tc.Histogram(plain.counts, FINE * units.ms)
        assert tc.bound(histogram + histogram, 0.01) == tc.bound(plain + plain, 0.01) * units.ms
        with pytest.raises(ValueError, match="different edges"):
            histogram + plain
        with pytest.raises(TypeError, match="different units"):
            tc.bound([histogram, plain], 0.01)

    def test_fit(self):
        fit = tc.fit(drawn(10**12))
        assert fit.n == 10**12
        assert (np.diff(fit.extremes) < 0).all()
        assert fit.exceedance(fit.estimate(1e-13)) == pytest.approx(1e-13, rel=1e-4)
        low, high = fit.exceedance_interval(200.0)
        assert low < LATENCY.sf(200) < high < 1.2 * low


@pytest.mark.kernel
class TestWhatTheCountsCannotSay:
    @pytest.mark.parametrize(
        ("counts", "status"),
        [
            ([0, 0, 0, 0], "too short"),
            ([2, 1, 1, 0], "too short"),
            ([0, 500, 0, 0], "tied"),
            ([0, 0, 0, 500], "tied"),
            ([0, 0, 400, 100], "tied"),
        ],
    )
    def test_too_little(self, counts, status):
        with pytest.raises(tc.TailError) as caught:
            tc.bound(tc.Histogram(counts, [0, 1, 2, 3, np.inf]), 1e-4)
        assert caught.value.status == status

    def test_one_bucket_still_holds_the_median(self):
        low, high = tc.interval(tc.Histogram([0, 500, 0], [0, 1, 2, 3]), 0.5)
        assert 1 <= low < 1.1 < 1.9 < high <= 2

    def test_a_target_in_an_open_first_bucket(self):
        histogram = tc.Histogram([900, 70, 20, 10], [-np.inf, 1, 2, 3, np.inf])
        assert tc.bound(histogram, 0.5) == 1
        with pytest.raises(tc.TailError, match="open first bucket"):
            tc.estimate(histogram, 0.5)
        assert 0 < tc.estimate(histogram, 0.5, support=(0, None)) < 1

    def test_an_empty_slice_leaves_the_others(self):
        good = drawn(2000)
        with pytest.warns(tc.TailWarning, match="1 too short"):
            found = tc.bound([tc.Histogram([0], [0, 1]), good], 1e-4)
        assert_array_equal(found, [np.nan, tc.bound(good, 1e-4)])

    def test_a_pile_in_the_last_bucket_is_a_cap(self):
        x = np.minimum(LATENCY.rvs(20_000, random_state=0), 100)
        with pytest.warns(tc.TailWarning, match="cap"):
            tc.bound(tc.Histogram(*np.histogram(x, np.arange(0, 200, 3))), 1e-5)

    def test_clumps_below_an_open_bucket_are_doubted(self):
        histogram = tc.Histogram([90_000, 4000, 40, 3000, 30, 900, 500], [*range(7), np.inf])
        with pytest.warns(tc.TailWarning) as caught:
            tc.bound(histogram, 1e-4)
        assert caught[0].message.status == "steps"

    def test_another_method_names_one_that_can(self):
        with pytest.raises(ValueError, match='method="auto"'):
            tc.bound(drawn(1000), 1e-4, method="qt")


@pytest.mark.kernel
@quiet
@seeded(60)
@given(
    counts=st.lists(st.integers(0, 30) | st.integers(0, 10**9), min_size=3, max_size=12),
    ratio=st.floats(1.05, 4),
    is_open=st.booleans(),
    kind=st.sampled_from([tc.Quantile, tc.Shortfall, lambda p: tc.ExpectedMax(np.round(1 / p))]),
)
def test_answers_are_ordered_and_follow_the_units(counts, ratio, is_open, kind):
    edges = ratio ** np.arange(len(counts) + 1.0)
    edges[-1] = np.inf if is_open else edges[-1]
    batch, target = [tc.Histogram(counts, edges)], kind(np.geomspace(0.5, 1e-12, 25))
    wide, narrow = (tc.interval(batch, target, confidence_level=level) for level in (0.99, 0.6))
    curves = [wide.low, narrow.low, tc.estimate(batch, target), narrow.high, wide.high]
    for curve in curves:
        assert not (curve[1:] + 1e-6 * curve[1:].clip(0) < curve[:-1]).any()
    for lower, higher in pairwise(curves):
        assert not (lower > higher * (1 + 1e-6)).any()
    moved = tc.interval([tc.Histogram(counts, 8 * edges - 3)], target, confidence_level=0.6)
    assert_allclose(moved.high, 8 * narrow.high - 3, rtol=1e-3)
