"""Bulletin 17C: its published examples, a slow twin, and what users pass."""

import csv
import pickle
from collections import defaultdict
from functools import cache

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from tailcore._core.standards import grubbs_beck_p_value, pearson_factor
from tests.reference import log_pearson as twin
from tests.support import quiet, record, seeded, tolerance, wabash_peaks

pytestmark = pytest.mark.kernel

CASES = [
    *("b17c1_moose", "b17c2_orestimba", "b17c3_back_creek", "b17c4_arkansas", "b17c5_bear_creek"),
    *("b17c6_santa_cruz", "b17c7_american", "big_sandy_manual", "big_sandy_sa0997", "mt06328400"),
    *("mt06328700", "mt06328800", "mt06327450", "mt06328100", "tx08066300"),
]
NO_TEST = tc.LogPearson(low_outlier_threshold=0)


def peaks(shape, skew=0.0, seed=0):
    return 10 ** stats.pearson3.rvs(skew, 3, 0.3, shape, random_state=np.random.default_rng(seed))


@cache
def published(table):
    rows = defaultdict(list)
    with record(f"bulletin17c/{table}.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            rows[row["case"]].append(row)
    return rows


def published_record(case, form=tc.FloodRecord):
    columns = ("water_year", "lower", "upper", "perception_lower")
    years, low, high, floor = np.array(
        [[float(row[name]) for name in columns] for row in published("inputs")[case]]
    ).T
    if form is stats.CensoredData:
        return form.interval_censored(np.where((low == 0) & (high > 0), -np.inf, low), high)
    thresholds = {(year, year): each for year, each in zip(years, floor, strict=True)}
    return form(np.c_[low, high], years, thresholds=thresholds)


@pytest.mark.parametrize("form", [tc.FloodRecord, stats.CensoredData])
@pytest.mark.parametrize("case", CASES)
def test_the_published_results(case, form):
    (wanted,), x = published("parameters")[case], published_record(case, form)
    weighted = wanted["skew_option"] == "weighted"
    regional = [float(wanted[name]) for name in ("regional_skew", "regional_mse") if weighted]
    fit = tc.fit(x, method=tc.LogPearson(*regional))
    threshold = fit.params["low_outlier_threshold"]
    assert threshold == float(wanted["low_outlier_threshold"])
    count = fit.summary().findings["low"].split()[0]
    assert count == (wanted["low_outliers"] if threshold else "no")
    if not wanted["skew"]:
        return
    moments = [float(wanted[name]) for name in ("mean_log10", "sd_log10", "skew")]
    if case != "big_sandy_manual":  # which corrects for bias by an older rule
        found = [fit.params[name] for name in ("mean", "sd", "skew")]
        np.testing.assert_allclose(found, moments, atol=1e-3 if weighted else 1e-5)
    century = 10 ** stats.pearson3.isf(0.01, moments[2], *moments[:2])
    assert fit.estimate(0.01) == pytest.approx(century, rel=0.01 if weighted else 1e-5)
    # CensoredData does not say in which years a threshold held, so those are inferred.
    within = 0.1 if form is stats.CensoredData or case == "big_sandy_manual" else 0.02
    for row in published("quantiles")[case]:
        if row["low"] and row["skew_option"] == wanted["skew_option"]:
            ends = fit.interval(float(row["aep"]), confidence_level=float(row["confidence_level"]))
            np.testing.assert_allclose(ends, [float(row["low"]), float(row["high"])], rtol=within)


def test_the_published_curve_with_a_fixed_skew():
    fit = tc.fit(published_record("big_sandy_sa0997"), method=tc.LogPearson(-0.5, 0))
    rows = [row for row in published("quantiles")["big_sandy_sa0997"] if row["low"]]
    p, *wanted = ([float(row[name]) for row in rows] for name in ("aep", "estimate", "low", "high"))
    target = tc.ReturnLevel(np.divide(1, p))
    found = [fit.estimate(target), *fit.interval(target, confidence_level=0.9)]
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_the_published_p_value():
    y = np.log10(np.sort(published_record("tx08066300").low))
    omega = (y[0] - y[1:].mean()) / y[1:].std(ddof=1)
    assert grubbs_beck_p_value(51, 1, omega) == pytest.approx(0.0123, abs=5e-5)


def test_the_exact_t_distribution_would_not_give_the_bulletins_count():
    assert twin.low_outlier_threshold(published_record("b17c2_orestimba").low, exact=True) == 1130


@quiet
def test_plain_moments_of_a_real_record():
    fit = tc.fit(wabash_peaks(), method=NO_TEST)
    wanted = {"mean": 4.68365, "sd": 0.185112, "skew": -0.482896, "low_outlier_threshold": 0}
    assert fit.params == pytest.approx(wanted, abs=5e-6)
    assert fit.estimate(0.01) == pytest.approx(111_648, abs=1)


@pytest.mark.parametrize("skew", [-6, -2, -0.7, -0.061, -0.059, 0.02, 0.059, 0.061, 0.4, 2, 9])
def test_frequency_factors_agree_with_mpmath(skew):
    shape = 4 / mpmath.mpf(skew) ** 2

    def above(z):
        x = max(0, shape * (1 + skew * mpmath.mpf(z) / 2))
        return mpmath.gammainc(shape, *((x, mpmath.inf) if skew > 0 else (0, x)), regularized=True)

    with mpmath.workdps(30):
        for p in (1e-30, 1e-6, 0.01, 0.5, 0.9, 0.9999):
            z = pearson_factor(p, skew)
            assert above(z + 1e-8) <= p <= above(z - 1e-8)


def test_frequency_factors_pass_smoothly_through_no_skew():
    z = stats.norm.isf(1e-4)
    for skew in (0, 1e-300, -1e-12, 1e-6):
        assert pearson_factor(1e-4, skew) == pytest.approx(z + (z * z - 1) * skew / 6, abs=1e-11)


@pytest.mark.parametrize("n", [10, 23, 120, 3000])
def test_p_values_agree_with_the_twin_and_the_short_cut_is_safe(n):
    for r in (1, 2, n // 5 + 1, n // 2):
        omegas = -np.geomspace(0.7, 20, 150)
        found = np.array([grubbs_beck_p_value(n, r, each) for each in omegas])
        for level, enough in ((0.005, 0.05), (0.1, 0.5)):
            quick = np.array([grubbs_beck_p_value(n, r, each, enough) for each in omegas])
            np.testing.assert_array_equal(quick < level, found < level)
            i = np.argmax(found < level)
            assert found[i] == pytest.approx(
                twin.grubbs_beck_p(n, r, omegas[i]), rel=1e-3, abs=1e-7
            )


def awkward_record(seed):
    """Forty gauged years with some drought, a range, a lost peak, and sixty historical years."""
    x = peaks(100, 0.3, seed)
    x[60 : 60 + seed] *= np.linspace(0, 0.2, seed)
    floor = np.sort(x[:60])[-3]
    known = {year: x[year] for year in range(100) if year >= 60 or x[year] >= floor}
    known |= {98: (0.8 * x[98], 1.3 * x[98]), 99: (2500, np.inf)}
    return tc.FloodRecord(known, thresholds={(0, 59): floor})


@pytest.mark.parametrize(
    ("seed", "regional"), [(0, ()), (0, (-0.2, 0.1)), (5, ()), (9, (0.4, 0.3))]
)
def test_a_fit_agrees_with_the_twin(seed, regional):
    x = awkward_record(seed)
    fit = tc.fit(x, method=tc.LogPearson(*regional))
    threshold = twin.low_outlier_threshold(x.low[(x.low == x.high) & (x.perception == 0)])
    assert fit.params["low_outlier_threshold"] == threshold
    slow = twin.Fit(x.low, x.high, x.perception, threshold, *regional)
    assert fit.estimate(0.01) == pytest.approx(slow.estimate(0.01), rel=1e-6)
    np.testing.assert_allclose(fit.interval(0.01), slow.interval(0.01, 0.95), rtol=1e-4)


@quiet
def test_intervals_hold_near_their_level():
    low, high = tc.interval(peaks((60, 1000), 0.2), 0.01, method="lp3", confidence_level=0.9)
    truth = 10 ** stats.pearson3.isf(0.01, 0.2, 3, 0.3)
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.9, abs=tolerance(0.9, 1000))


@quiet
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_no_end_turns_back_along_the_table(tail):
    target = tc.ReturnLevel([1 / 0.998, 1 / 0.99, 1 / 0.9, 2, 10, 50, 100, 500, 10_000])
    ends = np.array(tc.interval(peaks((12, 40), -0.5), target, method="lp3", tail=tail))
    assert (np.diff(ends if tail == "upper" else -ends, axis=1) >= -1e-9 * ends[:, 1:]).all()


def test_low_flows_below_a_given_threshold_are_censored():
    x = peaks(40)
    found = tc.estimate(x, 0.2, tail="lower", method=tc.LogPearson(low_outlier_threshold=500))
    flagged = tc.estimate(np.maximum(x, 500), 0.2, tail="lower", method="lp3", censored=x < 500)
    assert found == pytest.approx(flagged)
    assert found != tc.estimate(x, 0.2, tail="lower", method="lp3")


@quiet
def test_low_outliers_and_zeros_count_only_as_being_low():
    x = np.sort(peaks(50))
    dry, low = np.r_[np.zeros(6), x[6:]], np.r_[x[:6] / 50, x[6:]]
    given_ = tc.LogPearson(low_outlier_threshold=x[6])
    censored = stats.CensoredData(x[6:], left=np.full(6, x[6]))
    wanted = tc.interval(censored, 0.01, method=NO_TEST)
    for sample, method in [(dry, "lp3"), (dry, NO_TEST), (low, "lp3"), (x, given_)]:
        np.testing.assert_allclose(tc.interval(sample, 0.01, method=method), wanted, rtol=1e-8)


@quiet
def test_a_record_that_is_mostly_dry_is_fitted():
    x = np.sort(peaks(60))
    fit = tc.fit(np.where(x < x[35], 0, x), method="lp3")
    assert fit.params["low_outlier_threshold"] == x[35]
    assert fit.estimate(0.05) == pytest.approx(tc.estimate(x, 0.05, method="lp3"), rel=0.15)


def test_a_record_that_says_too_little_is_unbounded_and_does_not_fail():
    x = peaks((15, 200)) * (np.random.default_rng(1).uniform(size=(15, 200)) > 0.55)
    with pytest.warns(tc.TailWarning, match="no finite limit"):
        high = tc.bound(x[:, (x > 0).sum(axis=0) > 5], 0.01, method=NO_TEST)
    assert not np.isnan(high).any()


@quiet
def test_every_way_to_censor_gives_one_answer():
    x = peaks(50)
    cap = np.sort(x)[-4]
    wanted = tc.estimate(np.minimum(x, cap), 0.01, method="lp3", censored=x >= cap)
    ranges = np.c_[np.minimum(x, cap), np.where(x >= cap, np.inf, x)]
    for form in (
        stats.CensoredData(x[x < cap], right=[cap] * 4),
        tc.FloodRecord(ranges, range(50)),
    ):
        assert tc.estimate(form, 0.01, method="lp3") == pytest.approx(wanted)
    assert wanted > tc.estimate(np.minimum(x, cap), 0.01, method="lp3")


def test_a_limit_common_to_all_years_is_inferred():
    x = peaks(60, seed=3)
    limit = np.sort(x)[25]
    seen = {year: each for year, each in enumerate(x) if each >= limit}
    stated = tc.FloodRecord(seen, thresholds={(0, 59): limit})
    inferred = stats.CensoredData(x[x >= limit], left=[limit] * 25)
    np.testing.assert_allclose(
        *(tc.interval(each, 0.01, method="lp3") for each in (stated, inferred))
    )


@pytest.mark.filterwarnings("error")
def test_low_flows_are_the_plain_moments_with_dry_years_taken_off():
    x = peaks(45, -0.5)
    y = np.log10(x)
    curve = stats.pearson3(stats.skew(y, bias=False), y.mean(), y.std(ddof=1))
    assert tc.estimate(x, 0.1, tail="lower", method="lp3") == pytest.approx(10 ** curve.ppf(0.1))
    fit = tc.fit(np.insert(x, [3, 11, 20, 33, 41], 0), tail="lower", method="lp3")
    assert fit.params["mean"] == pytest.approx(y.mean())
    np.testing.assert_allclose(fit.estimate([0.05, 0.1, 0.19]), [0, 0, 10 ** curve.ppf(0.1)])
    low, high = fit.interval(0.1)
    assert low == 0 < high
    assert fit.interval(0.01) == (0, 0)


@quiet
@pytest.mark.parametrize("dry", [0, 0.05])
def test_low_flow_intervals_hold(dry):
    x = peaks((50, 600), -0.4) * (np.random.default_rng(1).uniform(size=(50, 600)) >= dry)
    low, high = tc.interval(x, 0.1, tail="lower", method="lp3", confidence_level=0.9)
    truth = 10 ** stats.pearson3.ppf((0.1 - dry) / (1 - dry), -0.4, 3, 0.3)
    assert np.mean((low <= truth) & (truth <= high)) > 0.9 - tolerance(0.9, 600)


def test_a_curve_that_ends_below_the_largest_flood_is_doubted():
    x = np.random.default_rng(0).permutation(np.r_[peaks(60, -1.5), 9000])
    with pytest.warns(tc.TailWarning, match="has an end that a year of the record has already"):
        tc.estimate(x, 0.01, method=tc.LogPearson(-1.2, 0.001))


@quiet
def test_a_batch_gives_each_record_its_own_answer():
    x = peaks((40, 5))
    x[:8, 1], x[:5, 2], x[3, 3], x[9:, 4] = np.nan, 0, -1, np.nan
    fit = tc.fit(x, method="lp3", nan_policy="omit")
    assert list(fit.status[3:]) == ["not positive", "too short"]
    alone = [tc.interval(x[:, i], 0.01, method="lp3", nan_policy="omit") for i in range(3)]
    np.testing.assert_array_equal(np.transpose(fit.interval(0.01))[:3], alone)
    records = [stats.CensoredData(x[:, 0], left=[3000] * count) for count in (0, 30)]
    for tail in ("upper", "lower"):
        alone = [tc.bound(each, 0.1, method="lp3", tail=tail) for each in records]
        np.testing.assert_array_equal(tc.bound(records, 0.1, method="lp3", tail=tail), alone)


def test_a_fit_of_a_record_inverts_and_pickles():
    fit = tc.fit(awkward_record(5), method="lp3")
    assert fit.exceedance(fit.estimate(0.01)) == pytest.approx(0.01)
    assert fit.exceedance_interval(fit.interval(0.01).high).high == pytest.approx(0.01)
    assert pickle.loads(pickle.dumps(fit)).interval(0.01) == fit.interval(0.01)
    assert fit.estimate(tc.ReturnLevel(100, unit="year")) == fit.estimate(0.01)


def test_a_flood_record_serves_the_gev_too():
    x = peaks(40)
    ours = tc.FloodRecord(x, range(1980, 2020), thresholds={(1950, 1979): 5000})
    theirs = stats.CensoredData(x, left=[5000] * 30)
    assert tc.interval(ours, 0.01, method="gev") == tc.interval(theirs, 0.01, method="gev")


@pytest.mark.parametrize(
    ("x", "status"),
    [
        (peaks(9), "too short"),
        (np.r_[np.zeros(20), peaks(4)], "too short"),
        (np.zeros(20), "constant"),
        (np.r_[np.zeros(8), np.ones(12)], "tied"),
        (-peaks(20), "not positive"),
        (np.r_[peaks(20), -9999], "not positive"),
        (np.r_[peaks(20), np.inf], "infinite"),
        (stats.CensoredData(peaks(20), left=[-3]), "not positive"),
        (stats.CensoredData(left=peaks(20)), "too short"),
        (tc.Histogram([10**7, 10**7, 5], [1, 2, 3, 4]), "out of reach"),
    ],
)
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_bad_records_are_refused(x, status, tail):
    with pytest.raises(tc.TailError) as caught:
        tc.interval(x, 0.01, method="lp3", tail=tail)
    assert caught.value.status == status


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: tc.LogPearson(0.1), "go together"),
        (lambda: tc.LogPearson(regional_mse=0.1), "go together"),
        (lambda: tc.LogPearson(0.1, -1), "regional_mse=-1"),
        (lambda: tc.LogPearson(np.nan, 1), "regional_skew=nan"),
        (lambda: tc.LogPearson("0.1", 1), "not a number"),
        (lambda: tc.LogPearson(low_outlier_threshold=np.inf), "low_outlier_threshold=inf"),
        (lambda: tc.FloodRecord([1, 2]), "no years"),
        (lambda: tc.FloodRecord([1, 2], [1990]), "one year for each"),
        (lambda: tc.FloodRecord([1, 2], [1990, 1990]), "two entries for 1990"),
        (lambda: tc.FloodRecord({1990.5: 2}), "whole number"),
        (lambda: tc.FloodRecord({1990: -2}), "peak of 1990"),
        (lambda: tc.FloodRecord({1990: (3, 2)}), "in that order"),
        (lambda: tc.FloodRecord({1990: 2}, thresholds={1900: 5}), "no period"),
        (lambda: tc.FloodRecord({1990: 2}, thresholds={(1950, 1900): 5}), "years in order"),
    ],
)
def test_bad_arguments_are_refused(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


def test_thresholds_fill_the_years_without_a_peak():
    series = pd.Series([90.0, np.nan, 5.0, np.nan], index=[1901, 1902, 1904, 1906])
    x = tc.FloodRecord(series, thresholds={(1900, 1905): 50, (1903, 1903): 0, (1905, 1905): 7})
    assert x.years.tolist() == [1900, 1901, 1902, 1904, 1905]
    assert x.low.tolist() == [0, 90, 0, 5, 0]
    assert x.high.tolist() == [50, 90, 50, 5, 7]
    assert x.perception.tolist() == [50, 50, 50, 0, 7]


def test_dates_become_water_years():
    dates = pd.DatetimeIndex(["1990-03-01", "1990-10-01", "1992-09-30"], tz="US/Eastern")
    assert tc.FloodRecord(pd.Series([1, 2, 3], dates)).years.tolist() == [1990, 1991, 1992]


def test_plotting_positions_are_hirsch_and_stedingers():
    gauged = {2000: 30, 2001: 120, 2002: 10, 2003: 20}
    np.testing.assert_allclose(tc.FloodRecord(gauged).plotting_positions(), [0.4, 0.2, 0.8, 0.6])
    # Two floods in twenty years passed 100, and the other three share the remaining 0.9.
    x = tc.FloodRecord({1990: 150} | gauged, thresholds={(1984, 1999): 100})
    found = x.plotting_positions()
    np.testing.assert_allclose(found[x.low > 0], [0.1 / 3, 0.325, 0.2 / 3, 0.775, 0.55])
    assert np.isnan(found[x.low == 0]).all()


@quiet
@seeded(80)
@given(
    n=st.integers(12, 90),
    skew=st.floats(-2.5, 2.5),
    tail=st.sampled_from(["upper", "lower"]),
    zeros=st.integers(0, 1),
    regional=st.sampled_from([(), (0.1, 0.1)]),
    scale=st.sampled_from([1e-100, 0.0283, 1e100]),
)
def test_answers_are_ordered_and_follow_the_unit(n, skew, tail, zeros, regional, scale):
    x, options = np.r_[peaks(n, skew, n), [0] * zeros], {"method": tc.LogPearson(*regional)}
    fit = tc.fit(x, tail=tail, **options)
    low, high = fit.interval(0.04)
    assert 0 <= low <= fit.estimate(0.04) <= high < np.inf
    scaled = tc.interval(scale * x[::-1], 0.04, tail=tail, **options)
    np.testing.assert_allclose(np.divide(scaled, scale), [low, high], rtol=1e-5)
