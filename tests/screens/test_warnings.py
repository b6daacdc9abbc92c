"""A warning is worth reading, and costs nothing that lasts."""

import gc
import pickle
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tailcore as tc
from tailcore._base.statuses import STATUSES
from tests.support import quiet, tolerance

CLEAN = {"normal": stats.norm(), "t(6)": stats.t(6), "lognormal": stats.lognorm(1)}


def fresh():
    return np.random.default_rng(0)


def held_by(call, *arguments, **options):
    with tc.held_warnings() as held:
        call(*arguments, **options)
    return held


@pytest.mark.parametrize("distribution", CLEAN.values(), ids=CLEAN)
@pytest.mark.parametrize("n", [100, 500])
def test_chance_gives_a_batch_no_warning_and_its_status_has_every_cause(distribution, n):
    x = distribution.rvs((2000, n), random_state=fresh())
    with tc.held_warnings() as held:
        tc.bound(x, 0.1 / n, axis=1)
        fit = tc.fit(x, axis=1)
    assert [str(warning) for warning in held] == []
    assert not fit.summary(0.1 / n).doubts
    assert "steps" in fit.status
    for row in (row for row in STATUSES if row.chance):
        share = np.mean([row.name in status for status in fit.status])
        assert share <= row.chance + tolerance(row.chance, len(x))


def test_one_blatant_slice_is_named_by_its_label():
    x = fresh().exponential(size=(500, 1000))
    x[7, 42] = 1e4
    frame = pd.DataFrame(x).add_prefix("host")
    grid = xr.DataArray(
        x.reshape(500, 100, 10), dims=("t", "y", "x"), coords={"x": list("abcdefghij")}
    )
    for data, name in ((x, "42"), (frame, "host42"), (grid, "y=4 x=c")):
        (warning,) = held_by(tc.bound, data, 1e-4)
        assert warning.status == "outlier"
        assert str(warning).endswith(f"These are: {name}")


def test_more_doubts_than_chance_gives_are_counted():
    r = fresh()
    x = r.exponential(size=(300, 500)) + 3 * (r.random((300, 500)) < 0.05) * r.normal(
        2, 0.3, (300, 500)
    )
    (warning,) = held_by(tc.bound, x, 1e-4, axis=1)
    assert "steps" in warning.causes
    assert " more" in str(warning)


def test_words_point_the_way_that_the_answer_errs():
    x = np.r_[fresh().exponential(size=499), 1e4]
    for _ in range(2):  # by the general route, and then by a plan
        assert "far too large" in str(held_by(tc.bound, x + 1, 1e-4)[0])
        assert "far too small" in str(held_by(tc.bound, -1 - x, 1e-4, tail="lower")[0])


@pytest.mark.parametrize("call", [tc.estimate, tc.predict, tc.bound])
def test_an_answer_between_two_populations_is_in_doubt(call):
    x = fresh().lognormal(3, 0.5, 2000)
    x[[500, 1500]] = 1000, 3000
    assert [warning.status for warning in held_by(call, x, 1e-4)] == ["second population"]
    assert held_by(call, x, 0.05) == []


def test_a_pile_that_rounding_gives_by_chance_is_no_cap():
    x = np.round(fresh().lognormal(2, 0.7, (20_000, 200)), 1)
    with tc.held_warnings():
        assert not any("limits" in status for status in tc.fit(x, axis=1).status)
    capped = np.where((np.arange(200) % 2 == 0) & (x[0] > 12), 12, x[0])
    assert "limits" in held_by(tc.bound, capped, 1e-3)[0].causes


def test_warnings_that_quote_the_data_leave_nothing_behind():
    x = fresh().exponential(size=100)

    def warn_often(first):
        for i in range(first, first + 2000):
            x[0] = 1e4 + i
            tc.bound(x, 1e-3)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    with warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.showwarning = lambda *_: None
        tracemalloc.start()
        try:
            grown = -warn_often(0) + warn_often(2000)
        finally:
            tracemalloc.stop()
    assert grown < 200_000  # an entry for each would take 800 kB
    assert len(getattr(sys.modules[__name__], "__warningregistry__", ())) < 10


def test_the_same_warning_is_shown_once():
    x = np.r_[fresh().exponential(size=99), 1e4]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(3):
            tc.bound(x, 1e-3)
    assert [each.filename for each in caught] == [__file__]


@quiet
def test_a_pickled_fit_holds_little_but_its_extremes():
    hours = pd.date_range("1900", periods=10**6, freq="h")
    fit = tc.fit(pd.Series(fresh().exponential(size=10**6), hours))
    stored, target = pickle.dumps(fit), tc.ReturnLevel(100, unit="year")
    assert len(stored) < fit.extremes.nbytes + 10_000
    again = pickle.loads(stored)
    assert (again.bound(target), again.summary(target)) == (fit.bound(target), fit.summary(target))
