"""Shapes, arguments and the failure rules."""

import subprocess
import sys
import warnings
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

import tailcore as tc
from tailcore._base.cache import Cache
from tests.support import quiet

X = np.random.default_rng(0).lognormal(size=(3, 200, 4))
ONE = np.ascontiguousarray(X[0, :, 0])


@quiet
def test_result_has_the_targets_shape_then_the_other_axes():
    p = np.array([[1e-2, 1e-3], [1e-4, 0.4]])
    found = tc.bound(X, p, method="qt", axis=1)
    assert found.shape == (2, 2, 3, 4)
    for index in np.ndindex(found.shape):
        assert found[index] == tc.bound(X[index[2], :, index[3]], p[index[:2]], method="qt")
    assert type(tc.estimate(list(ONE), 0.01)) is float
    assert tc.estimate(X, 0.01, axis=None) == tc.estimate(X.ravel(), 0.01)
    assert tc.estimate(ONE, []).shape == (0,)
    assert tc.interval(np.empty((200, 0)), [0.01]).low.shape == (1, 0)


def test_many_costly_targets_are_split_without_changing_the_answers(monkeypatch):
    p = np.geomspace(0.3, 1e-5, 7)
    whole = tc.interval(ONE, p)
    monkeypatch.setattr("tailcore._engine.engine._LONGEST_RULE", 5e4)
    np.testing.assert_array_equal(tc.interval(ONE, p), whole)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_large_batch_goes_in_parts_with_the_same_result(monkeypatch, workers):
    x = np.random.default_rng(3).exponential(size=(23, 60, 3))
    x[4, :, 1], x[20, 7, 2] = 1, np.nan

    def result():
        with pytest.warns(tc.TailWarning) as caught:
            found = tc.interval(x, [0.01, 0.001], axis=1, workers=workers)
        return found, [str(warning.message) for warning in caught]

    whole = result()
    monkeypatch.setattr("tailcore._engine.engine._PART_VALUES", 200)
    np.testing.assert_equal(result(), whole)


def test_targets():
    assert tc.estimate(ONE, tc.ReturnLevel(50, rate=4)) == tc.estimate(ONE, tc.Quantile(0.005))
    by_period = tc.estimate(ONE, tc.Shortfall(tc.ReturnLevel([100, 200])))
    mixed = tc.estimate(ONE, [tc.Shortfall(0.01), tc.Shortfall(0.005), 0.01])
    np.testing.assert_array_equal(mixed, [*by_period, tc.estimate(ONE, 0.01)])
    assert hash(tc.Quantile(np.array([0.1, 0.2]))) == hash(tc.Quantile([0.1, 0.2]))
    for frozen, field in ((tc.Quantile(0.1), "p"), (tc.QuadraticTail(), "m")):
        with pytest.raises(FrozenInstanceError):
            setattr(frozen, field, 1)


def test_the_default_side_is_the_cautious_one():
    low, high = tc.interval(-ONE, 0.001, tail="lower", confidence_level=0.9)
    assert low < tc.estimate(-ONE, 0.001, tail="lower") < high
    assert tc.bound(-ONE, 0.001, tail="lower") == pytest.approx(low)
    assert tc.bound(-ONE, 0.001, tail="lower", side="upper") == pytest.approx(high)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"target": 0.999}, ValueError, "did you mean 0.001"),
        ({"target": 100}, ValueError, r"ReturnLevel\(100\)"),
        ({"target": [0.1, np.nan]}, ValueError, "p=nan"),
        ({"target": 0}, ValueError, "p=0"),
        ({"target": "p99"}, TypeError, "target='p99'"),
        ({"confidence_level": 95}, ValueError, "did you mean 0.95"),
        ({"confidence_level": np.nan}, ValueError, "confidence_level=nan"),
        ({"side": "both"}, ValueError, "side='both'"),
        ({"tail": "left"}, ValueError, "tail='left'"),
        ({"method": "gpd"}, ValueError, "method='gpd'.*'qt'"),
        ({"method": tc.QuadraticTail}, TypeError, "is a class"),
        ({"n": 100}, ValueError, "n=100 is less"),
        ({"n": 1000.5}, ValueError, "n=1000.5"),
        ({"axis": 1}, ValueError, "axis=1"),
        ({"nan_policy": "drop"}, ValueError, "nan_policy='drop'"),
        ({"workers": 0}, ValueError, "workers=0"),
        ({"x": ONE + 0j}, TypeError, "complex"),
        ({"x": ["1", "2"]}, TypeError, "dtype"),
        ({"x": 3.0}, ValueError, "single value"),
        ({"x": [[ONE, ONE], [ONE, ONE[:50]]]}, ValueError, "not a rectangular"),
        ({"target": 0.2, "method": tc.QuadraticTail(10)}, tc.TailError, "choose a larger size"),
    ],
)
def test_a_wrong_argument_is_named(given, error, message):
    tc.bound(ONE, 0.01)  # a cached short cut must not let anything through
    with pytest.raises(error, match=message):
        tc.bound(**{"x": ONE, "target": 0.01, **given})


@pytest.mark.parametrize(
    "make",
    [
        lambda: tc.QuadraticTail(2),
        lambda: tc.ExponentialTail(10**9),
        lambda: tc.Hybrid(4.5),
        lambda: tc.ReturnLevel(0.5),
        lambda: tc.ReturnLevel(100, rate=0),
        lambda: tc.ExpectedMax(1),
        lambda: tc.PowerTransformed(tc.QuadraticTail(), trials=10**9),
    ],
)
def test_a_wrong_field_is_refused_at_once(make):
    with pytest.raises(ValueError, match=r"^\w+="):
        make()


@pytest.mark.parametrize("method", ["auto", "qt", "qtp", "fixed-k", "invariant-moment"])
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([], "needs"),
        ([1.0, 2.0], "needs"),
        (np.ones(200), "constant"),
        ([*ONE, np.inf], "infinite"),
    ],
)
def test_one_bad_sample_raises(method, x, cause):
    for ask in (tc.estimate, lambda x, _, method: tc.fit(x, method=method)):
        with pytest.raises(tc.TailError, match=cause):
            ask(x, 0.001, method=method)


@pytest.mark.parametrize("method", ["auto", "etp"])
def test_bad_slices_give_nan_and_one_warning(method):
    x = np.random.default_rng(1).weibull(1.5, (6, 200))
    clean = tc.estimate(x, 0.005, method=method, axis=1)
    x[1], x[2], x[3, 5], x[4, 2:] = 7, 8, np.inf, np.nan
    with pytest.warns(tc.TailWarning) as caught:
        found = tc.estimate(x, 0.005, method=method, axis=1, nan_policy="omit")
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert all(
        part in str(caught[0].message) for part in ("2 constant", "1 infinite", "1 too short")
    )
    np.testing.assert_array_equal(found, [clean[0], *[np.nan] * 4, clean[5]])
    with pytest.warns(tc.TailWarning):
        fit = tc.fit(x, method=method, axis=1)
    assert fit.status.tolist() == ["ok", "constant", "constant", "infinite", "nan", "ok"]
    with np.testing.assert_no_warnings():
        np.testing.assert_array_equal(fit.estimate(0.005), found)


def test_nan_policies():
    x = np.append(ONE, np.nan)
    with pytest.warns(tc.TailWarning, match='"omit"'):
        assert np.isnan(tc.bound(x, 0.01))
    with pytest.raises(ValueError, match="1 NaN"):
        tc.bound(x, 0.01, nan_policy="raise")
    for _ in range(2):
        assert tc.bound(x, 0.01, nan_policy="omit") == tc.bound(ONE, 0.01)
        assert tc.bound(np.append(ONE, 1), 0.01, nan_policy="omit") == tc.bound([*ONE, 1], 0.01)
    assert tc.bound(np.ma.masked_invalid(x), 0.01) == tc.bound(ONE, 0.01)


@quiet
@pytest.mark.parametrize("method", ["auto", "qt", "fixed-k"])
def test_each_slice_has_its_own_n(method):
    x = X[0].copy()
    x[:150, 1] = x[:30, 2] = np.nan
    alone = [tc.bound(column[~np.isnan(column)], 0.001, method=method) for column in x.T]
    np.testing.assert_array_equal(tc.bound(x, 0.001, method=method, nan_policy="omit"), alone)
    assert tc.fit(x, method=method, nan_policy="omit").n.tolist() == [200, 50, 170, 200]


def test_too_few_of_the_extreme_values():
    with pytest.raises(tc.TailError, match="at least the 45 most extreme"):
        tc.bound(np.sort(ONE)[-20:], 0.001, n=500, method="qt")


def test_a_fit_keeps_its_own_copy():
    x = ONE.copy()
    fit = tc.fit(x)
    x[:] = 0
    assert fit.bound([0.3, 0.001]).tolist() == tc.bound(ONE, [0.3, 0.001]).tolist()
    assert tc.fit(-ONE, tail="lower").params == {
        **fit.params,
        "threshold": -fit.params["threshold"],
    }


def test_a_calibration_refuses_another_size_and_any_change():
    calibration = tc.calibrate(200, 0.001)
    with pytest.raises(ValueError, match="n=200"):
        calibration(ONE[:-1])
    with pytest.raises(AttributeError):
        calibration.n = 199
    with pytest.raises(tc.TailError, match="needs 45"):
        tc.calibrate(20, 0.001, method=tc.QuadraticTail(45))


def test_coarse_rounding_is_pointed_out_and_fine_rounding_is_not():
    x = np.random.default_rng(2).exponential(size=500)
    with pytest.warns(tc.TailWarning, match="rounded"):
        tc.fit(np.round(2 * x) / 2, method="qt")
    with pytest.warns(tc.TailWarning, match="rounded"):
        tc.fit([1, 2, 3, 5, 5, 6], method="et")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert tc.fit(np.round(x, 2), method="qt").status == "ok"


def test_the_cache_is_bounded_and_keeps_what_is_used():
    cache, computed = Cache(max_bytes=10_000), []
    for key in range(100):
        for wanted in ("kept", key):
            cache.get(wanted, lambda wanted=wanted: computed.append(wanted))
    assert computed.count("kept") == 1
    cache.get(0, lambda: computed.append(0))
    assert computed.count(0) == 2


def test_the_default_method_needs_no_scipy():
    code = (
        "import sys, numpy as np, tailcore as tc; x = np.arange(99.0) ** 4;"
        "tc.interval(x, [1e-3, tc.Shortfall(0.1)]); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_stored_calibration_loads_a_method_that_is_not_yet_imported():
    text = tc.calibrate(200, 0.001, method="hill").to_json()
    code = "import sys, tailcore as tc; print(tc.Calibration.from_json(sys.argv[1]).method)"
    assert subprocess.check_output([sys.executable, "-c", code, text]).startswith(b"Hill(")
