"""truncated=: values that were seen only because they passed a deductible."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailcore as tc
from tests.reference.money import product_limit, tail_by_likelihood

pytestmark = pytest.mark.kernel

LOSS = stats.lognorm(1.2)


def claims(size, seed=0, levels=(0.0, 1.0, 5.0), loss=LOSS):
    rng = np.random.default_rng(seed)
    deductibles = rng.choice(levels, size)
    return loss.isf(rng.random(size) * loss.sf(deductibles)), deductibles


def test_within_the_data_it_is_the_product_limit_estimate():
    x, d = claims(1500)
    cap = np.where(np.arange(1500) % 2, 12.0, np.inf)
    x, flags = np.minimum(x, cap), x > cap
    fit = tc.fit(x, truncated=d, censored=flags)
    for level in (1.5, 4.0, 8.0, 20.0):
        assert fit.exceedance(level) == pytest.approx(product_limit(x, d, flags, level), rel=0.02)
    values, shares = fit.plotting_positions()
    assert shares[values < 8][0] == pytest.approx(product_limit(x, d, flags, 8.0), rel=0.01)
    area = np.mean([product_limit(x, d, flags, at) for at in 0.5 + (np.arange(60) + 0.5) / 10])
    assert fit.estimate(tc.Layer(0.5, 6)) == pytest.approx(6 * area, rel=2e-3)


def test_the_tail_is_that_of_the_truncated_likelihood():
    x, d = claims(900, levels=(0, 2, 6, 15), loss=stats.genpareto(0.3))
    fit = tc.fit(x, truncated=d, method=tc.Adaptive(k=900))
    xi, scale = tail_by_likelihood(x, d, np.zeros(900, bool), fit.params["threshold"])
    assert fit.params["threshold"] < 15  # so that some deductibles lie within the fitted tail
    assert fit.params["xi"] == pytest.approx(xi, abs=0.02)
    assert fit.params["scale"] == pytest.approx(scale, rel=0.06)


@pytest.mark.parametrize("capped", [False, True])
def test_intervals_hold_with_mixed_deductibles_and_fail_without(capped):
    x, d = claims((600, 400), seed=1)
    options = {"axis": 1, "confidence_level": 0.9, "censored": (x > 40) & capped}
    x = np.minimum(x, 40) if capped else x
    p = np.array([0.05, 0.005, 0.0005])
    truth = LOSS.isf(p)[:, None]
    with tc.held_warnings():
        low, high = tc.interval(x, p, truncated=d, **options)
        naive = tc.interval(x, p, **options)
    assert ((low <= truth) & (truth <= high)).mean(axis=1).min() > 0.9 - 3 * 0.3 / 600**0.5
    assert (naive.low[0] <= truth[0]).mean() < 0.1


def test_one_threshold_changes_no_answer():
    x = 2 + LOSS.rvs(300, random_state=1)
    assert tc.interval(x, 1e-3, truncated=2) == tc.interval(x, 1e-3)
    assert tc.predict(x, 1e-3, truncated=np.full(300, 2.0)) == tc.predict(x, 1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(40, 300), st.floats(0.01, 100), st.floats(-50, 50))
def test_order_origin_unit_and_tail_do_not_matter(seed, n, unit, origin):
    x, d = claims(n, seed, levels=(0, 0, 0.5, 2))
    order, p = np.argsort(d), [0.3, 0.02, 1e-4]
    with tc.held_warnings():
        low, high = tc.interval(x, p, truncated=d)
        centre = tc.estimate(x, p, truncated=d)
        y, e = -(origin + unit * x[order]), -(origin + unit * d[order])
        mirrored = tc.interval(y, p, truncated=e, tail="lower")
    assert (np.diff([low, centre, high], axis=0) >= 0).all()
    assert (np.diff(centre) > 0).all()
    assert_allclose((-np.array(mirrored[::-1]) - origin) / unit, [low, high], rtol=1e-4)


def test_batches_groups_and_lists_agree_with_single_samples():
    x, d = claims((3, 400), seed=2)
    x[1, :9] = d[1, :5] = np.nan
    options = {"nan_policy": "omit"}
    each = [tc.bound(v, 0.01, truncated=e, **options) for v, e in zip(x, d, strict=True)]
    assert_allclose(tc.bound(x.T, 0.01, truncated=d.T, **options), each)
    keys = np.tile([0, 1, 2], 400)
    assert_allclose(tc.bound(x.T.ravel(), 0.01, truncated=d.T.ravel(), by=keys, **options), each)
    named = tc.bound(dict(enumerate(x)), 0.01, truncated=dict(enumerate(d)), **options)
    assert_allclose(named, each)
    fit = pickle.loads(pickle.dumps(tc.fit(x, truncated=d, axis=1, **options)))
    assert_allclose(fit.bound(0.01), each)
    assert_array_equal(fit.n, [400, 391, 400])


def test_deductibles_are_matched_by_label_and_unit():
    pd, pint = pytest.importorskip("pandas"), pytest.importorskip("pint")
    x, d = claims(300)
    expected = tc.estimate(x, 0.01, truncated=d)
    assert tc.estimate(pd.Series(x), 0.01, truncated=pd.Series(d)[::-1]) == expected
    both = tc.estimate(pd.DataFrame({"a": x, "b": x}), 0.01, truncated=pd.Series(d)[::-1])
    assert both.to_dict() == {"a": expected, "b": expected}
    units = pint.UnitRegistry()
    found = tc.estimate(x * units.m, 0.01, truncated=100 * d * units.cm)
    assert found.m_as("m") == pytest.approx(expected)


def test_a_value_may_equal_its_threshold():
    x, d = claims(2000, levels=(1.0, 3.0))
    x = np.floor(4 * x) / 4
    truth = LOSS.sf(5.0) / LOSS.sf(1.0)
    with tc.held_warnings():
        low, high = tc.interval(x, tc.Layer(4.8, 0.1), truncated=d)
    assert low < 0.1 * truth < high


def test_deductibles_raise_no_doubt_of_their_own():
    x, d = claims((200, 600), seed=3)
    order = np.argsort(d, axis=1)  # as in a file that is listed by policy
    x, d = (np.take_along_axis(each, order, 1) for each in (x, d))
    with tc.held_warnings():
        assert (tc.fit(x, truncated=d, axis=1).status != "ok").mean() < 0.1


def test_what_lies_below_every_deductible_is_refused():
    x, d = claims(300, levels=(1.0, 3.0))
    fit = tc.fit(x, truncated=d)
    with pytest.raises(ValueError, match=r"value=0\.5 lies below every truncated= level"):
        fit.exceedance(0.5)
    with pytest.raises(ValueError, match=r"attachment=0\.5 lies below every .* choose 1 or more"):
        tc.estimate(x, tc.Layer(0.5, 10), truncated=d)
    with pytest.raises(ValueError, match="below its truncated= level of 3"):
        tc.estimate(x, 0.01, truncated=3)
    assert fit.distribution().support()[0] >= 1


def test_a_stretch_that_no_value_could_show_is_refused():
    x = np.r_[np.linspace(0.1, 1, 50), 100 + LOSS.rvs(200, random_state=0)]
    with pytest.raises(tc.TailError, match="end before the next deductible"):
        tc.estimate(x, 0.01, truncated=np.where(x > 50, 100, 0))
    # The fitted tail spans the stretch up to one lone claim.
    x, d = np.r_[LOSS.rvs(300, random_state=0), 260], np.r_[np.zeros(300), 200]
    with tc.held_warnings():
        low, high = tc.interval(x, 0.001, truncated=d)
    assert low < LOSS.isf(0.001) < high


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"truncated": [0.0, 1.0]}, "has shape"),
        ({"truncated": np.nan}, "is missing"),
        ({"truncated": np.ones(300, bool)}, "holds flags"),
        ({"truncated": "deductible"}, "does not hold levels"),
        ({"n": 1000}, "leave n= out"),
        *(({"method": name}, "cannot fit truncated") for name in ("gev", "qt", "lp3", "hybrid")),
    ],
)
def test_bad_input(options, words):
    x, d = claims(300)
    with pytest.raises((TypeError, ValueError), match=words):
        tc.bound(x, 0.01, **{"truncated": d} | options)


def test_dates_give_no_rate_for_losses_that_were_hidden():
    x, d = claims(300)
    dated = tc.Observations(x, np.datetime64("2020-01-01") + np.arange(300))
    with pytest.raises(ValueError, match="give rate="):
        tc.estimate(dated, tc.ReturnLevel(10, unit="year"), truncated=d)


def test_sketches_and_histograms_are_refused():
    for x in (tc.TailSketch(100).update(np.arange(50.0)), tc.Histogram([5, 3, 1], [0, 1, 2, 3])):
        with pytest.raises(TypeError, match="truncated= needs the values"):
            tc.bound(x, 0.01, truncated=0)


@pytest.mark.parametrize("narrow", ["x", "truncated"])
def test_a_claim_that_misses_its_deductible_by_rounding_is_at_it(narrow):
    x, deductibles = claims(1000, levels=(0.7, 1.1, 5.1))
    given = {"x": np.round(x, 1), "truncated": deductibles}
    with tc.held_warnings():
        exact = tc.estimate(given["x"], [0.3, 0.01], truncated=deductibles)
        given[narrow] = given[narrow].astype(np.float32)
        found = tc.estimate(given["x"], [0.3, 0.01], truncated=given["truncated"])
    assert_allclose(found, exact, rtol=1e-5)
    with pytest.raises(ValueError, match="could not have been seen"):
        tc.estimate(1e9 + x - 1, 0.01, truncated=1e9 + deductibles)


def test_a_stray_low_deductible_is_doubted():
    x, deductibles = claims(500, levels=(3.0,))
    deductibles[0] = 0
    with pytest.warns(
        tc.TailWarning, match="only 1 of the values could be seen between there and 3"
    ):
        tc.estimate(x, 0.01, truncated=deductibles)
    with pytest.warns(tc.TailWarning, match="only 1 of the values of"):
        tc.estimate(x, 0.01, truncated=deductibles, by=np.arange(500) % 2)
    deductibles[0] = 2.9  # few losses can end in so short a stretch
    assert tc.estimate(x, 0.01, truncated=deductibles) == tc.estimate(x, 0.01)
