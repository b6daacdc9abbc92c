"""The GEV on real records, against R's evd 2.3-6.1, lmoments3 1.0.8 and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tailcore as tc
from tests.reference import gev as twin
from tests.support import quiet, record, wabash_peaks

pytestmark = quiet

# loc, scale, xi, log-likelihood, the 100-year level and its 95% profile limits
LIKELIHOOD = {
    "Port Pirie": (3.87475, 0.198044, -0.05011, 4.33906, 4.68840, 4.4904, 5.2607),
    "Potomac": (87535.7, 42499.2, 0.19077, -1308.43361, 400548, 309436, 609853),
    "Battery": (1.35261, 0.146801, 0.26428, 17.75915, 2.67064, 2.2197, 3.7995),
    "Hartford": (49.9343, 5.01933, 0.00392, -127.50145, 73.2331, 66.594, 96.470),
    "Albany": (44.5802, 4.36823, 0.09830, -124.29681, 69.9880, 61.228, 100.55),
    "Wabash": (42845.7, 17401.2, -0.00048, -1313.80028, 122805, 108509, 149880),
}
GUMBEL = {
    "Port Pirie": (3.86944, 0.194889, 0, 4.21768, 4.76596),
    "Potomac": (92257.7, 46660.9, 0, -1313.02039, 306905),
    "Battery": (1.37587, 0.171099, 0, 10.71616, 2.16295),
    "Hartford": (49.9452, 5.02544, 0, -127.50221, 73.0630),
    "Albany": (44.8192, 4.53012, 0, -124.76266, 65.6585),
    "Wabash": (42841.0, 17399.4, 0, -1313.80033, 122881),
}
L_MOMENTS = {
    "Port Pirie": (3.87315, 0.203222, -0.05121, 4.70604),
    "Potomac": (86950.8, 41405.4, 0.21564, 412713),
    "Battery": (1.35191, 0.147756, 0.25861, 2.65795),
    "Hartford": (50.0140, 5.23711, -0.04251, 71.8963),
    "Albany": (44.4396, 4.15840, 0.15303, 72.2045),
    "Wabash": (42954.2, 16805.7, -0.00247, 119826),
}
FILES = {
    "Port Pirie": "portpirie.csv",
    "Potomac": "potomac.csv",
    "Battery": "noaa_battery_annual_max.csv",
}
CENTURY = tc.ReturnLevel(100)


def columns(name, which):
    return np.loadtxt(record(name), delimiter=",", skiprows=1, usecols=which, encoding="utf-8").T


def maxima(name):
    if name in FILES:
        return columns(FILES[name], 1)
    if name == "Wabash":
        return wabash_peaks()
    return np.loadtxt(record("wind_hartford_albany.csv"))[:, 1 if name == "Hartford" else 2]


def assert_matches(found, expected):
    assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


def figures(fit):
    return [*fit.params.values(), fit.log_likelihood, fit.estimate(CENTURY)]


@pytest.mark.parametrize("name", LIKELIHOOD)
def test_the_references(name):
    x = maxima(name)
    fit = tc.fit(x, method=tc.GEV("ml"))
    assert_matches(figures(fit), LIKELIHOOD[name][:5])
    assert_allclose(fit.interval(CENTURY), LIKELIHOOD[name][5:], rtol=1e-4)
    assert_matches(figures(tc.fit(x, method=tc.Gumbel("ml"))), GUMBEL[name])
    loc, scale, xi, log_likelihood, level = figures(tc.fit(x, method=tc.GEV("lmoments")))
    assert_matches([loc, scale, xi, level], L_MOMENTS[name])
    assert_allclose(log_likelihood, stats.genextreme.logpdf(x, -xi, loc, scale).sum())


def test_port_pirie_censored():
    x = maxima("Port Pirie")
    fit = tc.fit(np.minimum(x, 4.4), censored=x > 4.4, method=tc.GEV("ml"))
    assert_matches(figures(fit), (3.87414, 0.196908, -0.04934, 2.39892, 4.68450))


@pytest.mark.parametrize("name", ["back_creek.csv", "arkansas_pueblo.csv"])
def test_historical_floods(name):
    low, high = columns(name, (1, 2))
    low[low == 0] = -np.inf
    data = stats.CensoredData.interval_censored(low, high)
    fit = tc.fit(data, method=tc.GEV("ml"))
    peak, point = twin.maximum(lambda at: twin.log_likelihood(low, high, *at), (5000, 3000, 0.2))
    assert_matches(figures(fit)[:4], [*point, peak])
    assert_allclose(tc.interval(data, CENTURY, method="gev"), fit.interval(CENTURY), rtol=0.05)


def test_the_rivers_are_answered_and_predicted():
    study = pytest.importorskip("studies.gev")
    x = study.read_stations(record("stations/us_river_daily_max.csv"))
    for estimator in study.ESTIMATORS:
        levels = tc.estimate(x, CENTURY, method=tc.GEV(estimator), axis=1, nan_policy="omit")
        assert np.mean(levels > np.nanmedian(x, axis=1)) >= 0.99
    assert 1.5 < study.passed_later(x, tc.predict, shuffles=2) < 2.5
