"""Return periods on dated data."""

import copy
import pickle

import numpy as np
import pytest

import tailcore as tc

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::tailcore.TailWarning")

V = np.random.default_rng(0).gumbel(size=7305)
T = pd.date_range("1990", periods=7305)
CENTURY = tc.ReturnLevel(100, unit="year")
EXPECTED = tc.estimate(V, tc.ReturnLevel(100, rate=365.25))


def containers():
    yield pd.Series(V, T)
    yield pd.Series(V, T.date)
    yield pd.Series(V, T.tz_localize("Asia/Tokyo"))
    yield pd.Series(V, pd.MultiIndex.from_product([["a"], T]))
    yield pd.DataFrame({"a": V}, T)
    yield tc.Observations(V, T.to_numpy())
    yield pytest.importorskip("xarray").DataArray(V, coords={"time": T})


def test_the_rate_comes_from_the_dates():
    for x in containers():
        assert np.ravel(tc.estimate(x, CENTURY)) == pytest.approx(EXPECTED)
        assert np.ravel(tc.fit(x).estimate(CENTURY)) == pytest.approx(EXPECTED)


def test_other_units_and_targets():
    x = pd.Series(V, T)
    assert tc.estimate(x, tc.ReturnLevel(36525, unit="days")) == pytest.approx(EXPECTED)
    assert tc.estimate(x, tc.ReturnLevel(0.5, unit="year")) == pytest.approx(
        tc.estimate(V, 2 / 365.25)
    )
    found = tc.estimate(x, [CENTURY, tc.Shortfall(CENTURY)])
    assert list(found) == pytest.approx([EXPECTED, tc.estimate(V, tc.Shortfall(1 / 36525))])
    assert list(tc.estimate(x, tc.ReturnLevel([10, 100], unit="year")).index) == [10, 100]


def test_a_plain_period_keeps_its_number_and_warns_every_time():
    for x in containers():
        fit = tc.fit(x)
        for ask in (fit.estimate, lambda target, x=x: tc.estimate(x, target)) * 3:
            with pytest.warns(tc.TailWarning, match="counts rows.*1 day apart") as caught:
                assert np.ravel(ask(tc.ReturnLevel(100))) == tc.estimate(V, 0.01)
            assert [(each.message.status, each.filename) for each in caught] == [
                ("counts rows", __file__)
            ]


def test_no_warning_where_rows_are_years_or_the_rate_was_meant():
    peaks = pd.to_datetime([f"{1950 + i}-{1 + 7 * i % 12}-15" for i in range(60)])
    for index in (peaks, pd.period_range("1950", periods=60, freq="Y"), range(60)):
        assert tc.estimate(pd.Series(V[:60], index), tc.ReturnLevel(100)) > V[:60].mean()
    assert tc.estimate(pd.Series(V, T), tc.ReturnLevel(100, rate=1)) == tc.estimate(V, 0.01)


def test_a_unit_without_dates_is_refused():
    with pytest.raises(ValueError, match="x has none"):
        tc.estimate(V, CENTURY)
    with pytest.raises(ValueError, match="pass rate="):
        tc.calibrate(500, CENTURY)
    with pytest.raises(ValueError, match="both given"):
        tc.ReturnLevel(100, 365.25, unit="year")
    with pytest.raises(ValueError, match="unit='fortnight'"):
        tc.ReturnLevel(100, unit="fortnight")


def test_copies_remember_whether_a_rate_was_given():
    for target in (CENTURY, tc.ReturnLevel(100), tc.ReturnLevel(100, 1)):
        for again in (pickle.loads(pickle.dumps(target)), copy.deepcopy(target)):
            assert (again, again._has_rate) == (target, target._has_rate)


def test_a_calibration_minds_the_dates_too():
    with pytest.warns(tc.TailWarning, match="counts rows"):
        tc.calibrate(len(V), tc.ReturnLevel(100))(pd.Series(V, T))
    years, months = (tc.block_maxima(pd.Series(V, T), block) for block in ("year", "month"))
    cal = tc.calibrate(20, tc.ReturnLevel(100), method="gumbel")
    assert cal(years) == tc.bound(years, tc.ReturnLevel(100), method="gumbel")
    with pytest.raises(ValueError, match="rate=12"):
        tc.calibrate(240, tc.ReturnLevel(100), method="gumbel")(months)
