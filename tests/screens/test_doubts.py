"""The doubts that name a cause: each is raised on its kind of sample, and seldom elsewhere."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import tailcore as tc
from tailcore._base.reporting import names_in
from tailcore._base.statuses import DOUBTS, FAILURES, STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._core.runtime import Screening
from tailcore._core.screens import (
    code_at_either_end,
    depth_wanted,
    findings_of,
)
from tailcore._data.extremes import Extremes, summarise_order
from tailcore._methods.base import Answers
from tests.support import record, seeded, tolerance

STUDIES = Path(__file__).parents[2] / "studies"
EDGES = np.outer(10.0 ** np.arange(4), [5, 10, 25]).ravel()
both_tails = pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])


def fresh(seed=0):
    return np.random.default_rng(seed)


def slow_path(r):
    x = r.lognormal(2, 0.3, 2000)
    x[::200] = r.normal(1000, 20, 10)
    return x


def policy_limits(r):
    return np.minimum(r.lognormal(10, 1.5, 2000), r.choice([1e5, 2.5e5, 1e6, 5e6], 2000))


def late_timeout(r):
    return np.minimum(r.lognormal(2, 1, 5000), 60) + r.exponential(0.05, 5000)


# For each doubt: how to draw a sample, a p that it affects, and words of its exact message.
FAULTS = {
    "steps": (lambda r: 100 + 20 * r.poisson(1, 1000) + r.normal(0, 0.1, 1000), 2e-4, "steps"),
    "capped": (late_timeout, 1e-4, r"the \d\d \w+ values are piled at a cap, from -?60\.\d+ to"),
    "limits": (policy_limits, 5e-3, r"values are exactly -?(250000|100000) "),
    "buckets": (
        lambda r: EDGES[np.searchsorted(EDGES, r.lognormal(3, 0.8, 50_000))],
        0.01,
        r"only the values -?250, -?500.*Histogram",
    ),
    "second population": (slow_path, 1e-4, r"the 10 \w+ values, from"),
    "outlier": (lambda r: np.r_[r.lognormal(size=999), 1000], 1e-4, r"one outlier, -?1000,"),
    "missing code": (lambda r: np.r_[r.gumbel(20, 3, 59), 9999], 0.01, r"9999, which occurs once"),
}


def extremes(x):
    return np.sort(np.asarray(x, dtype=float))[::-1][: depth_wanted(len(x))].copy()


def causes(x):
    return list(names_in(findings_of(extremes(x), len(x))["causes"]))


def warning_of(function, *arguments, **options):
    with tc.held_warnings() as held:
        function(*arguments, **options)
    assert len(held) <= 1
    return held[0] if held else tc.TailWarning()


@both_tails
@pytest.mark.parametrize("name", FAULTS)
def test_the_default_names_the_cause(name, sign, tail):
    draw, p, words = FAULTS[name]
    with pytest.warns(tc.TailWarning, match=words) as caught:
        tc.interval(sign * draw(fresh()), p, tail=tail)
    assert name in caught[0].message.causes


@pytest.mark.parametrize("name", FAULTS)
def test_a_batch_warns_once_and_counts(name):
    draw, p, _ = FAULTS[name]
    x = draw(fresh())
    batch = np.stack([x, -np.log((np.arange(len(x)) + 0.5) / len(x)), x], axis=1)
    batch[:, 1] = fresh().permutation(batch[:, 1])
    assert f"2 {name}:" in str(warning_of(tc.bound, batch, p))


@pytest.mark.kernel
@pytest.mark.parametrize("name", FAULTS)
def test_each_kind_is_found_in_most_samples(name):
    r = fresh(1)
    assert np.mean([name in causes(FAULTS[name][0](r)) for _ in range(60)]) >= 0.85


@pytest.mark.parametrize("name", ["steps", "capped", "second population", "outlier", "limits"])
def test_trouble_far_beyond_the_target_is_not_mentioned(name):
    assert warning_of(tc.interval, FAULTS[name][0](fresh()), 0.3).causes == {}


def test_a_mean_is_moved_by_an_outlier_far_beyond_it():
    x = FAULTS["outlier"][0](fresh())
    assert "outlier" in warning_of(tc.estimate, x, tc.Shortfall(0.05)).causes


def test_a_trend_is_named_with_its_direction():
    x = fresh().gumbel(100, 10, 80) + 0.8 * np.arange(80)
    with pytest.warns(
        tc.TailWarning, match=r"trend.*rises from 108.8 .* to 161.6 .*fit_nonstationary"
    ):
        tc.bound(x, 0.01)
    assert "falls" in warning_of(tc.bound, x[::-1], 0.01).causes["trend"]
    assert "trend" not in warning_of(tc.bound, np.sort(x), 0.01).causes


def test_a_negative_bound_for_positive_data_points_to_support():
    strengths = 100 * fresh().weibull(3, 12)
    with pytest.warns(tc.TailWarning, match=r"negative.*support=\(0, None\)"):
        assert tc.bound(strengths, 0.01, tail="lower") < 0
    assert 0 < tc.bound(strengths, 0.01, tail="lower", support=(0, None)) < 21.6
    assert warning_of(tc.bound, strengths - 100, 0.01, tail="lower").causes == {}


@pytest.mark.parametrize("method", ["auto", "hybrid"])
def test_two_values_above_the_zeros(method):
    with pytest.raises(tc.TailError, match="two values lie above the zeros") as caught:
        tc.bound(np.r_[np.zeros(998), 3, 7], 1e-4, method=method)
    assert "auto" not in str(caught.value)


def test_an_infinity_in_the_other_tail_does_not_blur_the_words():
    x = np.r_[FAULTS["outlier"][0](fresh()), -np.inf]
    assert "1000" in warning_of(tc.bound, x, 1e-4).causes["outlier"]


def test_a_batch_is_not_advised_to_use_the_method_in_use():
    x = np.r_[np.zeros(998), 3, 7]
    message = str(warning_of(tc.bound, np.stack([x, x], axis=1), 1e-4))
    assert "2 tied" in message
    assert "auto" not in message


def test_a_sample_whose_top_is_all_codes_names_the_code():
    with pytest.raises(tc.TailError, match="-999, which looks like a missing code"):
        tc.bound(np.r_[fresh().normal(size=300), np.full(200, -999)], 1e-3, tail="lower")


@pytest.mark.parametrize(("method", "code"), [(tc.GEV("ml"), -9999), ("gev", -1e20)])
def test_a_fit_to_maxima_that_a_code_breaks_names_the_code(method, code):
    with pytest.raises(tc.TailError, match="looks like a missing code"):
        tc.bound(np.r_[fresh().gumbel(20, 3, 60), code], 0.01, method=method)


def test_every_status_has_words_whose_cause_is_free_of_python():
    words = FAILURES | DOUBTS
    assert set(STATUS_CODES) - {"ok"} <= set(words)
    assert not [name for name, each in words.items() if "=" in each.cause or '"' in each.cause]


@pytest.mark.kernel
@pytest.mark.parametrize(
    "code", [99, 999.9, np.float32(999.9), 9999, 32767, 65535, 1e20, 9.969209968386869e36, 1e38]
)
def test_missing_codes(code):
    x = np.sort(fresh().gumbel(20, 3, 60))[::-1]
    assert causes(np.r_[code, code, x]) == ["missing code"]
    assert code_at_either_end(np.r_[x, -code]) == -code
    assert "missing code" not in causes(np.r_[1.02 * code, x])


@pytest.mark.kernel
def test_a_measurement_of_99_is_no_code():
    assert causes(np.minimum(np.round(fresh().normal(80, 7, 300)), 99)) == []


SMOOTH = {
    "normal": lambda r, n: r.normal(size=n),
    "lognormal": lambda r, n: r.lognormal(size=n),
    "Cauchy": lambda r, n: r.standard_cauchy(n),
    "uniform": lambda r, n: r.random(n),
    "whole degrees": lambda r, n: np.round(r.normal(70, 10, n)),
    "counts": lambda r, n: r.poisson(2, n),
    "dry days": lambda r, n: np.round(r.gamma(0.7, 6, n), 1) * (r.random(n) < 0.25),
    "resampled": lambda r, n: r.choice(r.exponential(size=n), n),
}


@pytest.mark.kernel
@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_rounded_and_dry_samples_are_seldom_doubted(name):
    r, trials = fresh(3), 500
    alarms = [bool(causes(SMOOTH[name](r, n))) for n in (15, 60, 250, 1000) for _ in range(trials)]
    assert np.mean(alarms) < 0.05 + tolerance(0.05, len(alarms))


@pytest.mark.skipif(not STUDIES.exists(), reason="needs the source tree")
def test_the_limit_on_roughness_gives_the_false_alarms_that_it_was_set_for(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    from doubts import ROUGH_ALARMS, TUNING, textbook_cells

    found = [causes(x) for cells in textbook_cells(TUNING, 80, seed=5) for x in cells.samples]
    share = np.mean([each == ["steps"] for each in found])
    # Some of the rough samples are named as outliers.
    assert 0.5 * ROUGH_ALARMS < share < ROUGH_ALARMS + tolerance(ROUGH_ALARMS, len(found))


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("dds_fastrtps", 0.9, 1), ("disk_io", 0.9, 1), ("bc_rain", 0, 0.1), ("us_cities", 0, 0.1)],
)
def test_real_populations(name, least, most):
    values, r = np.load(record(f"populations/{name}.npy")), fresh()
    share = np.mean([bool(causes(r.choice(values, 500, replace=False))) for _ in range(200)])
    assert least <= share <= most


@pytest.mark.kernel
@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.2])
def test_the_spacings_scores_are_standard_normal_on_a_pareto_tail(xi):
    # On heavier tails they vary more, which the limit on roughness allows for.
    samples = stats.genpareto(xi).rvs((1000, 1000), random_state=4)
    found = [findings_of(extremes(x), len(x)) for x in samples]
    for key in ("misfit", "bend"):
        scores = [each[key] for each in found]
        assert abs(np.mean(scores)) < 0.3
        assert np.std(scores) == pytest.approx(1, abs=0.2)
    assert np.mean([each["xi"] for each in found]) == pytest.approx(xi, abs=0.05)


@pytest.mark.kernel
@seeded(200)
@given(
    st.lists(st.floats(-1e307, 1e307) | st.integers(0, 4).map(float), min_size=1, max_size=120),
    st.integers(1, 10),
    st.sampled_from([1, 3, 10**9]),
)
def test_any_values_give_findings_that_lie_within_them(values, copies, factor):
    top = np.sort(np.repeat(values, copies))[::-1].copy()
    found = findings_of(top, factor * len(top))
    assert 0 <= found["apart"] < len(top)
    assert 0 <= found["piled"] < len(top)
    if found["causes"] & STATUS_CODES["second population"]:
        assert top[found["apart"] - 1] > top[found["apart"]]
    extremes = Extremes.of(top[None].copy(), factor * len(top))
    answers = Answers.blank(1, extremes)
    answers.apply(
        Screening(factor * len(top), 1.0, False, np.inf), extremes, np.arange(1), Threads()
    )
    assert answers.status[0] == found["causes"]


@pytest.mark.kernel
@pytest.mark.parametrize("name", ["steps", "capped", "limits", "second population", "outlier"])
def test_shapes_are_found_at_any_location_and_scale(name):
    x = FAULTS[name][0](fresh())
    assert causes(1e-200 * x) == causes(1e200 * x) == causes(x - 1e6) == causes(x) != []


def trends(values, mask=None, workers=1):
    return summarise_order(values, mask, 1.0, Threads(workers))[:, 0] > 0


def vector_trend(values):
    return bool(trends(values)[0])


@pytest.mark.kernel
@pytest.mark.parametrize("n", [20, 80, 500, 3000])
def test_independent_values_are_seldom_a_trend(n):
    trials = 2000
    assert trends(fresh().standard_cauchy((trials, n))).mean() < 0.003 + tolerance(0.003, trials)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [365, 1000, 7305])
def test_seasons_and_autocorrelation_are_seldom_a_trend(n):
    r, trials = fresh(), 300
    days = np.arange(n) + r.integers(365, size=(trials, 1))
    x = 2 * np.sin(2 * np.pi * days / 365.25) + signal.lfilter(
        [1], [1, -0.8], r.normal(size=days.shape)
    )
    assert trends(x).mean() < 0.01 + tolerance(0.01, trials)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [100, 1000, 20_000])
def test_a_trend_is_found_through_outliers_and_gaps(n):
    r = fresh()
    x = r.normal(size=(100, n)) + np.linspace(0, 4, n)
    x[r.random(x.shape) < 0.01] = 1e9
    x[r.random(x.shape) < 0.2] = np.nan
    assert trends(x).mean() > 0.85


@pytest.mark.kernel
def test_a_trend_that_speeds_up_is_found():
    assert trends(fresh().normal(size=(200, 100)) + 6 * np.linspace(0, 1, 100) ** 3).mean() > 0.9


@pytest.mark.kernel
@pytest.mark.parametrize("n", [100, 165, 3000])
def test_any_monotone_drift_is_found_and_a_stronger_one_no_less_often(n):
    time, noise = np.linspace(0, 1, n), fresh().gumbel(size=(200, n))
    late = np.clip(3 * time - 2, 0, 1)
    for shape in (late, late[::-1], -late, 1.0 * (time > 0.8), np.exp(-8 * time)):
        found = [trends(noise + size * shape).mean() for size in (4, 8, 1000)]
        assert found[0] > 0.85 - tolerance(0.85, 200) * (shape is not late)
        assert min(found[1:]) >= found[0] - 0.02


@pytest.mark.kernel
def test_a_rise_and_fall_is_no_trend():
    hump = np.sin(np.linspace(0, np.pi, 400)) ** 4
    assert trends(fresh().normal(size=(200, 400)) + 5 * hump).mean() < 0.02


def test_a_late_rise_puts_the_gev_in_doubt():
    x = np.random.default_rng(0).gumbel(30 + 4 * np.clip((np.arange(165) - 110) / 54, 0, 1))
    assert "rises" in warning_of(tc.bound, x, 0.01, method="gev").causes["trend"]


def test_global_temperature_has_a_trend_and_a_rain_record_has_none():
    for name, expected in [("global_temperature", True), ("rain_sw_england", False)]:
        values = np.loadtxt(record(f"{name}.csv"), delimiter=",", skiprows=1, usecols=-1)
        assert vector_trend(values) is expected


@pytest.mark.kernel
def test_sorted_constant_short_and_empty_series_are_no_trend():
    x = np.round(fresh().exponential(size=5000), 1)
    for series in (np.sort(x), np.sort(x)[::-1], 0 * x, np.nan * x, x[:5] + np.arange(5), x[:0]):
        assert not vector_trend(series)
    assert trends(np.empty((0, 50))).shape == (0,)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [90, 2500])
@pytest.mark.parametrize(
    "dtype",
    ["f4", "f2", "g", ">f8", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", ">i2", "m8[s]"],
)
def test_every_dtype_and_layout_gets_the_verdict_of_plain_doubles(dtype, n):
    r = fresh()
    slopes = np.linspace(0, 25, 60).reshape(6, 10, 1)
    x = np.round(r.uniform(0, 30, (6, 10, n)) + slopes * np.linspace(0, 1, n))
    expected = [vector_trend(row) for row in x.reshape(-1, n)]
    assert 10 < sum(expected) < 55
    typed = x.astype(np.int64).astype(dtype)
    assert trends(typed, workers=2).tolist() == expected
    assert trends(np.asfortranarray(typed)).tolist() == expected
    assert [vector_trend(row) for row in typed.reshape(-1, n)] == expected
    assert trends(-x).tolist() == expected
    mask = r.random(x.shape) < 0.3
    np.testing.assert_array_equal(trends(typed, mask), trends(np.where(mask, np.nan, x)))


@pytest.mark.kernel
@pytest.mark.parametrize(("n", "step"), [(300, 50), (1000, 50), (5000, 100)])
def test_coarse_rounding_is_not_taken_for_policy_limits(n, step):
    r = fresh()
    draws = np.round(r.lognormal(3, 1.2, (60, n)) / step) * step
    assert np.mean(["limits" in causes(x) for x in draws]) <= 0.05


@pytest.mark.kernel
def test_policy_limits_are_found_among_rounded_claims():
    r = fresh()
    assert np.mean(["limits" in causes(policy_limits(r).round(-4)) for _ in range(60)]) >= 0.85
