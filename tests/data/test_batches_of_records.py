"""Samples that carry dates, flags or thresholds of their own keep them in a batch."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import tailcore as tc

R = np.random.default_rng(0)
CENTURY = tc.ReturnLevel(100, unit="year")
X, KEYS = R.normal(100, 5, 60), np.tile(["b", "a", "a"], 20)


def flood_record(seed, threshold):
    flows = np.random.default_rng(seed).lognormal(8, 0.6, 140).round()
    peaks = {1880 + i: flow for i, flow in enumerate(flows) if i >= 100 or flow > threshold}
    return tc.FloodRecord(peaks, thresholds={(1880, 1979): threshold})


@pytest.mark.parametrize("method", ["lp3", "gev"])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_flood_records_in_a_batch_get_the_answers_that_they_get_alone(method, tail):
    gauged = tc.FloodRecord(R.lognormal(8, 0.5, 40), range(1980, 2020))
    peak_file = tc.io.read("examples/peaks.rdb")
    records = [flood_record(1, 8000), gauged, flood_record(2, 6000), tc.FloodRecord(peak_file)]
    options = {"method": method, "tail": tail}
    with tc.held_warnings():
        alone = np.transpose([tc.interval(one, CENTURY, **options) for one in records])
        assert_allclose(tc.interval(records, CENTURY, **options), alone, rtol=1e-9)
        fit = tc.fit(dict(zip("abcd", [*records[:3], peak_file], strict=True)), **options)
        assert_allclose(pickle.loads(pickle.dumps(fit)).interval(CENTURY), alone, rtol=1e-9)


def test_a_batch_refuses_thresholds_that_it_cannot_keep():
    peaks = dict(enumerate(R.lognormal(8, 0.5, 40), 1980))
    seen = tc.FloodRecord(peaks, thresholds={(1980, 1980): peaks[1980] / 2})
    with pytest.raises(ValueError, match="fit each record by itself"):
        tc.estimate({"a": seen, "b": flood_record(1, 8000)}, 0.01, method="lp3")
    with pytest.raises(TypeError, match="make each a FloodRecord"):
        tc.estimate([seen, X], 0.01, method="lp3")


def test_observations_in_a_batch_keep_their_dates_and_flags():
    x = R.lognormal(size=(2, 800))
    days = np.datetime64("2000-01-01") + np.arange(800)
    weekly = np.datetime64("2000-01-01") + 7 * np.arange(800)
    members = [
        tc.Observations(np.minimum(x[0], 5), days, censored=x[0] > 5),
        tc.Observations(x[1], weekly[::-1]),
    ]
    with tc.held_warnings():
        alone = [tc.bound(one, CENTURY) for one in members]
        assert_allclose(tc.bound(members, CENTURY), alone, rtol=1e-9)
        assert_allclose(tc.bound(dict(enumerate(members)), CENTURY), alone, rtol=1e-9)
    with pytest.raises(ValueError, match="800 rows and 10 times"):
        tc.bound([members[0], tc.Observations(x[1], days[:10])], 0.01)


def test_block_maxima_in_a_batch_are_fitted_by_the_gev_and_clusters_are_refused():
    days = pd.date_range("1980", "2009-12-31")
    series = [pd.Series(R.gumbel(size=len(days)), days) for _ in range(2)]
    maxima = [tc.block_maxima(one, "year") for one in series]
    alone = [tc.bound(one, CENTURY, method="gev") for one in maxima]
    assert_allclose(tc.bound(dict(enumerate(maxima)), CENTURY), alone, rtol=1e-9)
    with pytest.raises(ValueError, match="fit each sample by itself"):
        tc.bound([tc.decluster(one, 5.0) for one in series], CENTURY)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_column_of_dates_in_a_long_table_orders_the_rows_and_gives_the_rate(table):
    keys, order = np.repeat([1, 2], 500), R.permutation(1000)
    times = np.datetime64("2000-01-01", "ms") + np.timedelta64(1, "D") * np.arange(1000) * keys
    x = R.gumbel(size=1000)
    alone = [tc.bound(tc.Observations(x[keys == k], times[keys == k]), CENTURY) for k in (1, 2)]
    shuffled = table({"time": times[order], "key": keys[order], "x": x[order]})
    assert_allclose(tc.bound(shuffled, CENTURY, by="key"), alone, rtol=1e-9)


def test_other_grouped_objects_are_pointed_to_by():
    labelled = xr.DataArray(X, dims="i", coords={"key": ("i", KEYS)})
    dated = pd.Series(X, pd.date_range("2000", periods=60))
    frame = pl.DataFrame({"x": X, "key": KEYS})
    for grouped in (labelled.groupby("key"), dated.resample("W"), frame.group_by("key")):
        with pytest.raises(TypeError, match="their keys as by="):
            tc.bound(grouped, 0.1)


def test_control_limits_of_groups_are_the_tolerance_bounds_of_each():
    low, high = tc.control_limits(pd.Series(X), by=KEYS, method="normal", confidence_level=0.9)
    for key in "ab":
        own = X[key == KEYS]
        root = np.sqrt(len(own))
        reach = stats.nct.ppf(0.9, len(own) - 1, stats.norm.isf(0.00135) * root) / root
        assert_allclose(
            [low[key], high[key]], own.mean() + reach * own.std(ddof=1) * np.array([-1, 1])
        )


def test_control_limits_of_groups_find_a_floor_and_warn_once_of_a_short_group():
    counts, sizes = R.poisson(2, 2000), R.normal(50, 3, 200)
    keys = np.r_[np.repeat([1.0, 2.0], [2000, 200]), np.nan]
    with tc.held_warnings() as held:
        limits = tc.control_limits(np.r_[counts, sizes, 0], by=keys)
    (warning,) = held
    assert {"false alarms", "missing key"} <= warning.causes.keys()
    assert "from 200 values" in str(warning)
    with tc.held_warnings():
        assert_allclose(limits, np.transpose([tc.control_limits(one) for one in (counts, sizes)]))
    assert limits.low[0] == 0


@pytest.mark.parametrize("by", [None, np.arange(200) % 2])
def test_flags_that_point_away_from_the_tail_get_a_doubt(by):
    life = 1000 * np.random.default_rng(0).weibull(2, 200)
    stopped, floored = np.minimum(life, 900), np.maximum(life, 600)
    options = {"by": by, "support": (0, None)}
    with pytest.warns(tc.TailWarning, match="right_censored"):
        tc.estimate(stopped, 0.1, censored=life > 900, tail="lower", **options)
    with pytest.warns(tc.TailWarning, match="left_censored"):
        tc.estimate(floored, 0.1, censored=life < 600, **options)
    with tc.held_warnings() as held:
        tc.estimate(stopped, 0.1, censored=life > 900, **options)
        tc.estimate(floored, 0.1, censored=life < 600, tail="lower", **options)
        tc.estimate(life, 0.1, censored=life == life.min(), **options)
        tc.estimate(life, 0.1, censored=np.arange(200) % 7 == 0, **options)
    assert not any("wrong side" in warning.causes for warning in held)


def test_a_group_is_picked_by_its_label():
    for keys, label in ((KEYS, "b"), (np.where(KEYS == "b", 70, 50), "70")):
        fit = tc.fit(pd.Series(X), by=keys, method="normal")
        assert fit.summary(index=label).findings["sample"].startswith("20 values")
        assert_allclose(fit.plotting_positions(index=label)[0], np.sort(X[KEYS == "b"])[::-1])
    with pytest.raises(ValueError, match="not the label"):
        fit.summary(index="c")
