"""Every method of the registry, by every route and in every container, on the same values.

Each must give the plain call's numbers and statuses, or refuse with a message that says why.
"""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tailcore as tc
from tailcore._base import cache
from tailcore._base.reporting import issue

N, P = 400, 0.02  # within the reach of order statistics too
CLEAN = 3 + np.random.default_rng(5).gumbel(size=N) / 2
SAMPLES = {
    "clean": CLEAN,
    "missing code": np.where(np.arange(N) == 150, 9999.0, CLEAN),
    "outlier": np.where(np.arange(N) == 150, 400.0, CLEAN),
}


def method_named(name):
    method = tc.methods()[name].make()
    return dataclasses.replace(method, trials=2000) if hasattr(method, "trials") else method


# A method that pools answers for a batch as a whole, so one sample cannot stand for it.
METHODS = {name: m for name in tc.methods() if not (m := method_named(name))._pools}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def outcome(call):
    """The numbers of an interval, and the causes that its warnings name."""
    with tc.held_warnings() as held:
        ends = call()
    numbers = [
        float(np.ravel(np.asarray(getattr(e, "magnitude", e), dtype=float))[0]) for e in ends
    ]
    return numbers, {name for warning in held for name in warning.causes}


def plain(x, method, p=P, **given):
    return tc.interval(x, p, method=method, **given)


def repeated(x, method):
    with tc.held_warnings():
        plain(x, method), plain(x, method)
    return plain(x, method)


def fitted(x, method):
    with tc.held_warnings() as held:
        fit = tc.fit(x, method=method)
    table = fit.table(P)
    if (status := str(table["status"][0])) != "ok":
        warning = tc.TailWarning(status, causes=dict.fromkeys(status.split(", ")))
        issue(warning)
    assert fit.status == "ok" or held
    return table["low"], table["high"]


def compiled_host(x, method):
    cal, out = tc.calibrate(N, P, method=method, side="both"), np.empty(2)
    if code := cal.ctypes(x.ctypes.data, out.ctypes.data):
        causes = dict.fromkeys(cal.status_of(code).split(", "))
        issue(tc.TailWarning("", causes=causes))
    return out


def mirrored(x, method):
    low, high = plain(-x, method, tail="lower")
    return -high, -low


def stored(x, method):
    cal = tc.calibrate(N, P, method=method, side="both")
    return tc.Calibration.from_json(cal.to_json())(x)


def library(name):
    return pytest.importorskip(name)


ROUTES = {
    "plan": repeated,
    "row": lambda x, m: plain(x[None], m, axis=1),
    "column": lambda x, m: plain(np.c_[x, x], m),
    "threads": lambda x, m: plain(np.tile(x, (3, 1)), m, axis=1, workers=2),
    "table": fitted,
    "calibration": stored,
    "host": compiled_host,
    "lower tail": mirrored,
    "n": lambda x, m: plain(np.sort(x), m, n=N),
    "sketch": lambda x, m: plain(tc.TailSketch(N).update(x), m),
    "window": lambda x, m: [end[-1:] for end in tc.rolling(x, N).interval(P, method=m)],
    "omitted": lambda x, m: plain(np.r_[x, np.nan], m, nan_policy="omit"),
    "no flag set": lambda x, m: plain(x, m, censored=np.zeros(N, dtype=bool)),
    "exact counts": lambda x, m: plain(tc.Histogram(np.ones(N), np.sort(x)), m),
    "group": lambda x, m: plain(np.repeat(x, 2), m, by=np.tile(["a", "b"], N)),
    "dict": lambda x, m: plain({"a": x, "b": x[::-1]}, m),
    "list": lambda x, m: plain(x.tolist(), m),
    "strided": lambda x, m: plain(np.repeat(x, 2)[::2].astype(">f8"), m),
    "masked": lambda x, m: plain(np.ma.masked_greater(np.r_[x, 1e9], 1e8), m),
    "observations": lambda x, m: plain(tc.Observations(x, np.arange(N).astype("M8[D]")), m),
    "pandas": lambda x, m: plain(library("pandas").Series(x), m),
    "nullable": lambda x, m: plain(library("pandas").DataFrame({"a": x}, dtype="Float64"), m),
    "xarray": lambda x, m: plain(library("xarray").DataArray(x, dims="t"), m, dim="t"),
    "polars": lambda x, m: plain(library("polars").Series(x), m),
    "arrow": lambda x, m: plain(library("pyarrow").chunked_array([x[:99], x[99:]]), m),
    "pint": lambda x, m: plain(library("pint").Quantity(x, "m"), m),
    "astropy": lambda x, m: [e.value for e in plain(x * library("astropy.units").m, m)],
    "dask": lambda x, m: [
        end.compute(scheduler="sync") for end in plain(library("dask.array").from_array(x, 150), m)
    ],
}
# These assume a distribution of positive values, whose two tails are not mirror images.
ONE_SIGNED = ("lp3", "lognormal", "weibull", "hanson-koopmans")


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("name", METHODS)
def test_the_same_numbers_and_doubts_by_every_route(name, kind):
    x, method = SAMPLES[kind], METHODS[name]
    cache.plans.clear()
    numbers, causes = outcome(lambda: plain(x, method))
    for route, call in ROUTES.items():
        if route == "lower tail" and name in ONE_SIGNED:
            continue
        found, named = outcome(lambda: call(x, method))  # noqa: B023
        assert_allclose(found, numbers, rtol=1e-9, err_msg=route)
        assert named == causes, route


@pytest.mark.parametrize("kind", ["missing code", "outlier"])
@every_method
def test_a_code_and_an_outlier_are_named_where_they_matter(method, kind):
    # Order statistics reach no further than the largest value, which they then give.
    p = 0.01 if isinstance(method, tc.OrderStatistic) else 1e-3
    assert kind in outcome(lambda: plain(SAMPLES[kind], method, p))[1]
    assert kind not in outcome(lambda: plain(CLEAN, method, p))[1]
    with tc.held_warnings():
        assert kind in tc.fit(SAMPLES[kind], method=method).summary().doubts


@pytest.mark.parametrize("kind", ["missing code", "outlier", "trend"])
@pytest.mark.parametrize("name", [n for n in METHODS if tc.methods()[n].takes_censored])
def test_a_censored_value_hides_no_doubt(name, kind):
    x = SAMPLES.get(kind, CLEAN + np.arange(N) / 200)
    flags, method = x == np.sort(x)[N // 2], METHODS[name]
    with_flag = outcome(lambda: plain(x, method, 1e-3, censored=flags))[1]
    assert (kind in with_flag) == (kind in outcome(lambda: plain(x, method, 1e-3))[1])
    with tc.held_warnings():
        assert kind in tc.fit(x, method=method, censored=flags).summary().doubts


@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("name", ["auto", "adaptive"])
def test_a_flag_far_from_the_tail_changes_almost_nothing(name, n):
    """One value in n is lost, so the bound may move by a few times 1 / n."""
    for x in np.random.default_rng(0).lognormal(size=(20, n)):
        with tc.held_warnings():
            expected = plain(x, name, 0.1 / n)
            assert_allclose(plain(x, name, 0.1 / n, censored=x == x.min()), expected, rtol=3 / n)


@pytest.mark.parametrize("seed", range(3))
@every_method
def test_answers_are_monotone_in_p_and_in_the_level(method, seed):
    x, given = 3 + np.random.default_rng(seed).gumbel(size=N) / 2, {"method": method}
    p = [0.04, 0.025, 0.015] if isinstance(method, tc.OrderStatistic) else [0.005, 0.002, 5e-4]
    with tc.held_warnings():
        bounds = [tc.bound(x, p, confidence_level=c, **given) for c in (0.7, 0.85, 0.95)]
        estimates = tc.estimate(x, p, **given)
    assert (np.diff(np.array([estimates, *bounds]), axis=1) >= 0).all()
    assert (np.diff(np.array(bounds), axis=0) >= 0).all()
