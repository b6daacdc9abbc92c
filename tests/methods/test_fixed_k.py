"""FixedK, FixedKOptimal and ProfileLikelihood through the public interface."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.threads import Threads
from tailcore._core.papers import GROUP, ImportanceSampler, Measure
from tailcore._methods import fixed_k
from tests.fixed_k_coverage import N, coverage, limits
from tests.reference import fixed_k as reference
from tests.support import quiet, record, seeded, wabash_peaks

HURRICANES = np.array([105.8, 27.8, 20.6, 19.8, 15.8, 11.8, 11.0, 10.0, 9.2, 8.1])
QUICK = [tc.FixedK(12, trials=5000), tc.FixedKOptimal(12, trials=5000), tc.ProfileLikelihood(12)]
SAMPLE = np.random.default_rng(5).lognormal(size=100)

# Müller and Wang's Table 4: h, then the likelihood-ratio and the optimal interval.
TABLE_4 = [
    (tc.Quantile, 0.1, (40.2, 439.2), (33.9, 589.7)),
    (tc.Quantile, 1, (16.5, 116.3), (13.6, 139.1)),
    (tc.Quantile, 5, (7.1, 32.8), (8.1, 30.0)),
    (tc.Shortfall, 0.1, (54.9, 914.6), (49.2, 1282.2)),
    (tc.Shortfall, 1, (27.7, 266.4), (23.5, 337.6)),
    (tc.Shortfall, 5, (14.9, 99.9), (12.5, 118.1)),
]


@pytest.mark.parametrize(("target", "h", "ratio", "optimal"), TABLE_4)
def test_table_4(target, h, ratio, optimal):
    assert tc.interval(HURRICANES, target(h / 10), method="fixed-k") == pytest.approx(
        ratio, rel=0.03
    )
    low, high = tc.interval(HURRICANES, target(h / 10), method="fixed-k-optimal")
    assert high == pytest.approx(optimal[1], rel=0.03)
    if optimal[0] == HURRICANES[-1]:
        assert low < ratio[0]  # as the paper's text has it; see the next test
    else:
        assert low == pytest.approx(optimal[0], rel=0.03)


def test_an_optimal_interval_cut_at_the_threshold_would_not_cover():
    """Table 4 prints one end as exactly the tenth value. The set goes on below it, and must."""
    top = reference.draw(np.random.default_rng(1), 4000, 10, 0.5)
    low, high = limits(top, tc.FixedKOptimal(10), "quantile", 5, "both", 0.95)
    truth = reference.target("quantile", 0.5, 1, 5)
    covered, error = (low <= truth) & (truth <= high), np.sqrt(0.95 * 0.05 / len(top))
    assert covered.mean() > 0.95 - 3 * error
    assert np.mean(covered & (truth >= top[:, -1])) < 0.95 - 3 * error


@pytest.mark.parametrize(("p", "value"), [(0.01, 2.96), (0.1, 2.96), (0.5, 2.67)])
def test_critical_values_at_k_10(p, value):
    calibration = tc.calibrate(10, p, method=tc.FixedK(10), side="both")
    assert 0.005 < calibration.standard_error < 0.03
    assert calibration.critical_value == pytest.approx(value, abs=4 * calibration.standard_error)


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize(
    ("method", "kind", "h", "level"),
    [
        (tc.FixedK(10), "quantile", 5.0, 0.95),
        (tc.FixedK(7, xi_range=(-0.2, 0.8)), "shortfall", 0.0013, 0.87),
        (tc.FixedK(33, trials=40_000), "maximum", 0.4, 0.3),
    ],
)
def test_ratio_coverage_on_a_fine_grid(method, kind, h, level, side):
    draws = 3000
    shares = coverage(method, kind, h, side, level, shapes=21, draws=draws)
    error = np.sqrt(level * (1 - level) * (1 / draws + 1 / method.trials))
    # It holds at every shape, and is not wasteful at the worst.
    assert shares.min() == pytest.approx(level, abs=3.5 * error)


@pytest.mark.parametrize(
    ("method", "kind", "h", "side", "level"),
    [
        (tc.FixedKOptimal(10), Functional.QUANTILE, 5.0, Side.BOTH, 0.95),
        (tc.FixedKOptimal(10), Functional.SHORTFALL, 0.1, Side.BOTH, 0.95),
        (tc.FixedKOptimal(13, trials=30_000), Functional.QUANTILE, 0.002, Side.UPPER, 0.87),
        (tc.FixedKOptimal(7, trials=30_000), Functional.EXPECTED_MAX, 3.0, Side.LOWER, 0.9),
        (tc.FixedKOptimal(8, trials=30_000, weight_xi=0.2), Functional.QUANTILE, 1, Side.BOTH, 0.8),
    ],
)
def test_optimal_coverage_on_a_fine_grid(method, kind, h, side, level):
    """Fresh draws, weighed at shapes that lie mostly between the multipliers' own."""
    values = method._calibrate(10, Question(Estimand(kind, h / 10), side, level), Threads()).values
    assert values[1] <= 0.01  # the length is within 1% of the lower bound
    support = method._shapes
    shapes = np.unique(np.concatenate([support, np.linspace(-0.5, 0.5, 24)]))
    multipliers = np.zeros(len(shapes))
    multipliers[np.searchsorted(shapes, support)] = values[2 : 2 + len(support)]
    groups = np.arange(20_000) % len(shapes)
    experiment = ImportanceSampler(
        method.k,
        method.xi_range,
        (kind, np.log(method.k / h)),
        sign={Side.BOTH: 0, Side.UPPER: 1, Side.LOWER: -1}[side],
        shapes=shapes,
        shape_of_group=groups,
        basis=np.eye(len(shapes)),
        weight=Measure(method._weighted_shapes, values[2 + len(support) :]),
        seed=99,
    )
    table = np.empty((len(shapes) + 1, len(groups) * GROUP))
    experiment.fill(table, 0, table.shape[1])
    weights = table[:-1] / table[:-1].sum(axis=1, keepdims=True)
    covered = multipliers @ table[:-1] > table[-1]
    shares = weights @ covered
    variance = np.square(weights) @ np.square(covered - level)  # misses can carry larger weights
    error = np.sqrt(variance * (1 + table.shape[1] / method.trials))
    assert np.all(shares > level - 3 * error)
    assert np.any(shares < level + 3 * error)


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_optimal_bounds_cover_through_the_interface(side):
    method, draws = tc.FixedKOptimal(6, trials=20_000), 1200
    shares = coverage(method, "quantile", 0.5, side, 0.8, shapes=3, draws=draws)
    assert shares.min() == pytest.approx(0.8, abs=3.5 * np.sqrt(0.16 / draws))


def test_all_the_weight_on_one_shape_shortens_the_interval_there():
    top = reference.draw(np.random.default_rng(2), 400, 10, 0.5)
    methods = tc.FixedKOptimal(10, trials=20_000, weight_xi=0.5), tc.FixedKOptimal(10)
    ends = [limits(top, method, "quantile", 0.1, "both", 0.95) for method in methods]
    envelope, usual = (np.mean(high - low) for low, high in ends)
    assert envelope / usual == pytest.approx(0.89 / 1.16, rel=0.07)  # the paper's Table 1


@pytest.mark.parametrize(("k", "h"), [(10, 9.3), (10, 3.7), (20, 0.04)])
def test_interpolating_in_h_is_within_the_monte_carlo_error(k, h, monkeypatch):
    method, question = tc.FixedK(k), Question(Estimand(Functional.QUANTILE, h / N), Side.BOTH, 0.95)
    mixed = method._calibrate(N, question, Threads())
    monkeypatch.setattr(fixed_k, "nodes_around", lambda reach, step: [(reach, 1.0)])
    direct = method._calibrate(N, question, Threads())
    assert mixed.values[0] == pytest.approx(direct.values[0], abs=2 * mixed.standard_error)


def test_slices_of_unequal_length_share_a_simulation():
    method, runs = tc.FixedK(10, trials=5000, seed=11), []
    x = np.random.default_rng(3).exponential(size=(60, 300))
    x[np.arange(300) >= 240 + np.arange(60)[:, None]] = np.nan
    tc.bound(x[[0, -1]], 1e-3, method=method, axis=1, nan_policy="omit")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_k, "RatioSimulation", lambda *arguments: runs.append(arguments))
        bounds = tc.bound(x, 1e-3, method=method, axis=1, nan_policy="omit")
    assert not runs
    assert bounds[7] == tc.bound(x[7, :247], 1e-3, method=method)


@pytest.mark.parametrize("method", [tc.FixedK(10), tc.ProfileLikelihood(10)])
@pytest.mark.parametrize("side", ["upper", "lower"])
def test_bounds_are_monotone(method, side):
    x = reference.draw(np.random.default_rng(4), 60, 11, np.linspace(-0.7, 0.5, 60)[:, None])
    options = {"method": method, "n": 1000, "axis": 1, "side": side}
    assert np.all(np.diff(tc.bound(x, np.geomspace(9e-3, 1e-6, 40), **options), axis=0) >= 0)
    levels = [0.01, 0.2, 0.5, 0.6, 0.9, 0.9001, 0.95, 0.99, 0.999]
    by_level = [tc.bound(x, 1e-4, confidence_level=level, **options) for level in levels]
    assert np.all(np.diff(by_level, axis=0) * (1 if side == "upper" else -1) >= 0)


@pytest.mark.kernel
@pytest.mark.parametrize("method", QUICK)
@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e9), (-1, 0)])
def test_answers_follow_scale_and_location(method, scale, shift):
    x = np.round(SAMPLE * 2**20) / 2**20  # so that the shift loses no digits
    tail = "upper" if scale > 0 else "lower"
    moved = tc.interval(x * scale + shift, 0.002, method=method, tail=tail)
    expected = tc.interval(x, 0.002, method=method)
    assert sorted((np.array(moved) - shift) / scale) == pytest.approx(expected, rel=1e-6)


@pytest.mark.kernel
@pytest.mark.parametrize("method", QUICK[:2])
def test_workers_and_the_cache_change_no_bit(method):
    x = np.random.default_rng(6).lognormal(size=(100, 30))
    results = []
    for workers, earlier in (1, 0.001), (3, 0.003):
        tc.clear_cache()
        tc.interval(SAMPLE, earlier, method=method, workers=workers)
        results.append(tc.interval(x, 0.002, method=method, workers=workers))
    np.testing.assert_array_equal(*results)


@quiet
@seeded(60)
@given(
    st.lists(st.floats(-1e12, 1e12) | st.integers(0, 5), min_size=13, max_size=13),
    st.sampled_from(QUICK),
)
def test_any_values_give_an_ordered_answer_or_a_clear_error(values, method):
    fit = tc.fit(np.array([values], dtype=float), method=method, n=100, axis=1)
    (low,), (high,) = fit.interval(0.002)
    if np.isnan(low):
        assert fit.status[0] in ("constant", "tied")
    else:
        assert low <= fit.estimate(0.002)[0] <= high < np.inf


def test_the_default_k_follows_n_and_the_target():
    def k(n, p=None):
        return tc.FixedK()._sized(n, p and Estimand(Functional.QUANTILE, p)).k

    assert [k(n) for n in (5, 10, 50, 250, 500, 10**6)] == [5, 10, 10, 20, 30, 100]
    assert [k(10, 0.5), k(250, 0.04), k(250, 0.1), k(10**5, 0.02)] == [10, 20, 50, 2000]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: tc.FixedK(4), ValueError, "k=4"),
        (lambda: tc.FixedK(2001), ValueError, "5 to 2000"),
        (lambda: tc.FixedKOptimal(501), ValueError, "5 to 500"),
        (lambda: tc.ProfileLikelihood(10_001), ValueError, "5 to 10000"),
        (lambda: tc.FixedK(trials=10**7), ValueError, "100 to 2000000"),
        (lambda: tc.FixedKOptimal(trials=2 * 10**6), ValueError, "100 to 1000000"),
        (lambda: tc.FixedK(xi_range=0.5), TypeError, "not a pair"),
        (lambda: tc.FixedK(xi_range=(0.5, -0.5)), ValueError, "low <= high"),
        (lambda: tc.FixedK(xi_range=(-1, 0)), ValueError, "no maximum"),
        (lambda: tc.FixedK(xi_range=(0, np.nan)), ValueError, "xi_range"),
        (lambda: tc.FixedKOptimal(xi_range=(0, 1)), ValueError, "expected length"),
        (lambda: tc.FixedKOptimal(weight_xi=0.6), ValueError, "weight_xi=0.6"),
    ],
)
def test_bad_settings_are_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize(
    ("x", "target", "method", "level", "words"),
    [
        (SAMPLE, tc.Shortfall(0.01), tc.FixedK(xi_range=(0, 1)), 0.9, "infinite"),
        (SAMPLE, 1e-6, "fixed-k", 0.9, "too far beyond"),
        (SAMPLE, 0.2, tc.FixedK(10), 0.9, "most extreme 10"),
        (SAMPLE, 0.01, "fixed-k", 0.99999, "trials=1000000"),
        (SAMPLE, 0.01, "profile", 1 - 1e-12, "too extreme"),
        (SAMPLE[:4], 0.01, "fixed-k", 0.9, "needs 5 values"),
        (HURRICANES, 0.01, tc.ProfileLikelihood(10), 0.9, "needs 11 values"),
        ([3, 2, 2] + [1] * 9, 0.01, QUICK[0], 0.9, "tied"),
    ],
)
def test_questions_without_an_answer_are_refused(x, target, method, level, words):
    with pytest.raises(ValueError, match=words):
        tc.bound(x, target, method=method, confidence_level=level)


@pytest.mark.parametrize("method", QUICK)
def test_a_saved_calibration_gives_the_same_interval(method):
    calibration = tc.calibrate(100, 0.002, method=method, side="both")
    restored = tc.Calibration.from_json(calibration.to_json())
    assert restored(SAMPLE) == tc.interval(SAMPLE, 0.002, method=method)


def test_profile_agrees_with_scipy_and_chi_squared():
    top = np.sort(SAMPLE)[::-1]
    excesses = top[:40] - top[40]
    xi, _, scale = stats.genpareto.fit(excesses, floc=0)
    fit = tc.fit(SAMPLE, method=tc.ProfileLikelihood(40))
    assert fit.params == pytest.approx({"threshold": top[40], "scale": scale, "xi": xi}, abs=1e-3)
    ends = np.array(fit.interval(0.005)) - top[40]
    rows = np.array([excesses] * 2)
    held = reference.best_with_target(rows, (-0.5, 0.5), "quantile", 0.5, ends)
    ratio = reference.fit(rows, (-0.5, 0.5))[2] - held
    assert 2 * ratio == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)
    assert fit.bound(0.005, confidence_level=0.975) == pytest.approx(ends[1] + top[40])


def second_column(name):
    return np.loadtxt(record(name), delimiter=",", skiprows=1, usecols=1)


def over_threshold(x, threshold):
    """A fit to the excesses over a round number, which stands in as the next value."""
    top = np.append(x[x > threshold], threshold)
    return tc.fit(top, n=len(x), method=tc.ProfileLikelihood(len(top) - 1))


def test_rain_has_its_published_fit():
    fit = over_threshold(second_column("rain_sw_england.csv"), 30)
    assert fit.method.k == 152
    assert fit.params["scale"] == pytest.approx(7.44, abs=0.005)
    assert fit.params["xi"] == pytest.approx(0.184, abs=0.001)
    assert fit.estimate(tc.ReturnLevel(100, rate=365)) == pytest.approx(106.3, abs=0.05)


def test_danish_fires_have_their_published_shape():
    claims = second_column("danish_fire.csv")
    assert over_threshold(claims, 10).params["xi"] == pytest.approx(0.497, abs=0.0005)
    as_it_is = tc.fit(claims, method=tc.ProfileLikelihood(109, xi_range=(-0.5, 1)))
    assert as_it_is.params["xi"] == pytest.approx(0.497, abs=0.025)


@pytest.mark.parametrize("method", ["profile", tc.ProfileLikelihood(50), "fixed-k"])
@pytest.mark.parametrize(
    ("source", "flood"),
    [
        (lambda: second_column("potomac.csv"), 400_548),  # from a GEV fit
        (wabash_peaks, 139_039),  # from the quadratic tail
    ],
)
def test_hundred_year_floods_are_sensible(source, flood, method):
    fit = tc.fit(source(), method=method)
    low, high = fit.interval(tc.ReturnLevel(100))
    assert fit.estimate(tc.ReturnLevel(100)) == pytest.approx(flood, rel=0.15)
    assert flood / 2 < low < flood < high < 3 * flood
