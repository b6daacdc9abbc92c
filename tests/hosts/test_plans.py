"""A repeated call skips the checks. It must answer, warn and refuse as the first call does."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tailcore as tc
from tailcore._base import cache

pytestmark = pytest.mark.kernel

X = np.random.default_rng(0).exponential(size=500)
TARGETS = [1e-3, [1e-3, 0.2], np.array([[0.01], [0.3]]), tc.ReturnLevel([100, 1000])]


def sketch(x, tail):
    return tc.TailSketch(400, tail).update(x)


def series(x, tail):
    return pytest.importorskip("pandas").Series(x, name="flow")


@pytest.mark.parametrize("method", ["qt", "profile", "auto"])
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("wrap", [lambda x, _: x, lambda x, _: x.tolist(), sketch, series])
def test_the_same_answer_in_the_same_form(method, tail, wrap, monkeypatch):
    x, given = wrap(X if tail == "upper" else -X, tail), {"method": method, "tail": tail}
    calls = [
        lambda target: [tc.estimate(x, target, **given)],
        lambda target: [tc.bound(x, target, side="lower", **given)],
        lambda target: tc.interval(x, target, **given),
        lambda target: tc.fit(x, **given).interval(target),
    ]
    for call in calls:
        for target in TARGETS:
            tc.clear_cache()
            first, *_, last = (call(target) for _ in range(4))
            assert_array_equal(last, first)
            assert (type(last), type(last[0])) == (type(first), type(first[0]))
            assert any(plan._by_size for plan in cache.plans.values())


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ({"workers": 1}, {"workers": True}),
        ({"axis": 0}, {"axis": False}),
        ({"target": 0.03125}, {"target": Decimal("0.03125")}),
        ({"target": [0.03125]}, {"target": [Decimal("0.03125")]}),
        ({"confidence_level": 0.75}, {"confidence_level": Decimal("0.75")}),
        ({"target": 0.03125}, {"target": complex(0.03125)}),
    ],
    ids=str,
)
def test_an_equal_argument_of_a_wrong_type_is_still_refused(good, bad):
    given = {"x": X, "target": 1e-3, "method": "qt"}
    for _ in range(3):
        tc.bound(**given | good)
    with pytest.raises(TypeError):
        tc.bound(**given | bad)


def test_a_calibration_and_a_fit_check_their_arguments_too():
    cal = tc.calibrate(500, 1e-3, method="qt")
    assert cal(X) == tc.bound(X, Fraction(1, 1000), method="qt")
    for _ in range(3):
        tc.fit(X, method="qt")
    for wrong in ({"axis": False}, {"workers": True}):
        with pytest.raises(TypeError):
            cal(X, **wrong)
        with pytest.raises(TypeError):
            tc.fit(X, method="qt", **wrong)


def test_bad_samples_are_explained_after_good_ones():
    for _ in range(3):
        tc.fit(X).bound(1e-3), tc.bound(X, 1e-3), tc.bound(sketch(X, "upper"), 1e-3)
    for ask in (tc.bound, lambda x, p: tc.fit(x).bound(p)):
        with pytest.raises(tc.TailError):
            ask(np.ones(500), 1e-3)
        with pytest.warns(tc.TailWarning, match="NaN"):
            assert np.isnan(ask(np.r_[X[1:], np.nan], 1e-3))
        with pytest.warns(tc.TailWarning, match="drift"):
            ask(X + np.arange(500) / 100, 1e-3)
    with pytest.raises(ValueError, match="sketch of the lower tail"):
        tc.bound(sketch(X, "lower"), 1e-3)


def test_a_fit_by_the_short_cut_has_its_own_copy():
    x = X.copy()
    first, *_, last = (tc.fit(x, method="qt") for _ in range(3))
    x[:] = 0
    assert (last.params, last.bound(1e-3)) == (first.params, first.bound(1e-3))
    assert last.summary() == first.summary()


@pytest.mark.parametrize(
    ("x", "given"),
    [
        (X, {"support": (0, 40)}),
        (np.sort(X)[-100:], {"n": 500}),
        (np.r_[X[1:], 1e4], {}),
        (X + np.arange(500) / 100, {}),
        (X[:333], {}),
    ],
    ids=["support", "n", "an outlier", "a trend", "a new length"],
)
def test_a_plan_serves_more_than_the_plain_call(x, given, monkeypatch):
    def outcome():
        with tc.held_warnings() as held:
            return tc.interval(x, 1e-3, **given), list(map(str, held))

    tc.clear_cache()
    expected = outcome()
    tc.clear_cache()
    tc.interval(X, 1e-3, **given)
    monkeypatch.setattr("tailcore._api.method_and_samples", None)
    assert outcome() == expected


def test_a_plan_refuses_what_the_first_call_would():
    for _ in range(2):
        tc.bound(X, 1e-3, support=(0, 40)), tc.bound(X, 1e-3, n=500)
    for x in (np.r_[X[1:], -1], np.r_[X[1:], 41]):
        with pytest.raises(tc.TailError, match="outside"):
            tc.bound(x, 1e-3, support=(0, 40))
    with pytest.raises(ValueError, match="n=499"):
        tc.bound(X, 1e-3, n=499)


def test_a_calibration_of_the_default_refuses_block_maxima():
    maxima = tc.block_maxima(np.random.default_rng(0).exponential(size=6000), 100)
    with pytest.raises(ValueError, match='calibrate with method="gev"'):
        tc.calibrate(60, 0.01)(maxima)
    assert tc.calibrate(60, 0.01, method="gev")(maxima) == tc.bound(maxima, 0.01)
