"""Layer: the mean payment between an attachment and a limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import tailcore as tc
from tests.reference.money import area_under
from tests.support import record

pytestmark = pytest.mark.kernel

LOSS = stats.lognorm(1.5)
X = LOSS.rvs(1000, random_state=4)
TOP = np.sort(X)[::-1]


@pytest.mark.parametrize(("attachment", "limit"), [(0, 1), (-3, 8), (2, 10), (-5, 2)])
def test_within_the_data_it_is_the_mean_payment_with_a_bootstraps_interval(attachment, limit):
    paid = np.clip(X - attachment, 0, limit)
    assert tc.estimate(X, tc.Layer(attachment, limit)) == pytest.approx(paid.mean(), rel=1e-12)
    means = np.random.default_rng(0).choice(paid, (2000, 1000)).mean(axis=1)
    ends = tc.interval(X, tc.Layer(attachment, limit), confidence_level=0.9)
    assert_allclose(ends, np.quantile(means, [0.05, 0.95]), atol=0.3 * means.std() + 0.003 * limit)


@pytest.mark.parametrize(("attachment", "limit"), [(TOP[8], 40), (TOP[0], 300), (1e3, 1e3)])
def test_at_the_top_it_is_the_area_under_the_exceedance_curves(attachment, limit):
    fit, layer = tc.fit(X), tc.Layer(attachment, limit)
    curves = [
        lambda x: fit.exceedance_interval(x).low,
        fit.exceedance,
        lambda x: fit.exceedance_interval(x).high,
    ]
    low, high = fit.interval(layer)
    expected = [area_under(curve, attachment, limit) for curve in curves]
    assert_allclose([low, fit.estimate(layer), high], expected, rtol=0.01, atol=1e-9)


def coverage(samples, layers, truths):
    with tc.held_warnings():
        low, high = tc.interval(samples, layers, axis=1, confidence_level=0.9)
    return ((low <= truths[:, None]) & (truths[:, None] <= high)).mean(axis=1)


def test_intervals_hold_on_lognormal_claims():
    a, b = LOSS.isf([[0.5, 0.1, 0.05, 0.005], [0.1, 0.002, 0.01, 0.001]])
    truths = np.array([integrate.quad(LOSS.sf, *ends)[0] for ends in zip(a, b, strict=True)])
    held = coverage(LOSS.rvs((1000, 200), random_state=1), tc.Layer(a, b - a), truths)
    assert held.min() > 0.9 - 3 * 0.3 / 1000**0.5


def test_intervals_hold_on_the_danish_fires():
    fires = np.loadtxt(record("danish_fire.csv"), delimiter=",", skiprows=1, usecols=1)
    a, limit = np.array([2, 5, 10, 30]), np.array([3, 45, 10, 50])
    truths = np.clip(fires - a[:, None], 0, limit[:, None]).mean(axis=1)
    samples = np.random.default_rng(2).choice(fires, (1000, 200))
    assert coverage(samples, tc.Layer(a, limit), truths).min() > 0.9 - 3 * 0.3 / 1000**0.5


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(8, 400),
    st.sampled_from([-0.8, -0.3, 0, 0.4, 1, 3]),
    st.floats(0, 30),
    st.floats(0.01, 1e4),
)
def test_answers_are_finite_ordered_additive_and_mirrored(seed, n, xi, attachment, limit):
    x = stats.genpareto(xi).rvs(n, random_state=seed)
    layer = tc.Layer(attachment, limit)
    with tc.held_warnings():
        fit = tc.fit(x)
        wide, narrow = (fit.interval(layer, confidence_level=level) for level in (0.99, 0.8))
        centre = fit.estimate(layer)
        parts = fit.estimate(
            tc.Layer([attachment, attachment + limit / 4], [limit / 4, 0.75 * limit])
        )
        mirrored = tc.interval(
            -3 * x, tc.Layer(-3 * attachment, 3 * limit), tail="lower", confidence_level=0.8
        )
    ordered = [0, wide.low, narrow.low, centre, narrow.high, wide.high, limit]
    assert (np.diff(ordered) >= -1e-9 * limit).all()
    assert parts.sum() == pytest.approx(centre, rel=1e-5)
    assert_allclose(np.divide(mirrored, 3), narrow, rtol=1e-3, atol=1e-12)


def test_a_side_is_that_of_the_payment_in_either_tail():
    layer = tc.Layer(0.3, 0.2)
    low, high = tc.interval(X, layer, tail="lower", confidence_level=0.9)
    assert low < np.clip(0.3 - X, 0, 0.2).mean() < high
    fit = tc.fit(X, tail="lower")
    found = [fit.bound(layer), tc.bound(X, layer, tail="lower", side="upper")]
    assert_allclose([*found, fit.bound(layer, side="lower")], [high, high, low])
    assert_allclose(fit.table(layer, confidence_level=0.9)[["low", "high"]].tolist(), [(low, high)])


def test_censored_and_binned_claims_give_nearly_the_same():
    inside, across = tc.Layer(1, 8), tc.Layer(5, 60)
    capped = tc.fit(np.minimum(X, 20), censored=X > 20)
    assert_allclose(capped.interval(inside), tc.interval(X, inside), rtol=1e-9)
    low, high = capped.interval(across)
    assert low < integrate.quad(LOSS.sf, 5, 65)[0] < high
    edges = np.r_[0, np.geomspace(0.01, 1000, 40)]
    binned = tc.Histogram(np.histogram(X, edges)[0], edges)
    assert_allclose(tc.interval(binned, inside), tc.interval(X, inside), rtol=0.03)


def test_a_cap_is_a_doubt_only_for_a_layer_that_passes_it():
    capped = np.minimum(X, 20)
    assert tc.estimate(capped, tc.Layer(5, 15)) == pytest.approx(np.clip(X - 5, 0, 15).mean())
    with pytest.warns(tc.TailWarning, match="cap"):
        tc.estimate(capped, tc.Layer(5, 30))


def test_the_support_ends_a_layer():
    x = np.random.default_rng(0).beta(2, 3, 300)
    assert tc.interval(x, tc.Layer(1, 5), support=(0, 1)) == (0, 0)
    ends = tc.interval(x, tc.Layer(0.5, 5), support=(0, 1))
    assert ends == tc.interval(x, tc.Layer(0.5, 0.5), support=(0, 1))


def test_the_extremes_alone_serve_a_layer_above_them():
    layer, sketch = tc.Layer(TOP[150], 100), tc.TailSketch(200).update(X)
    assert tc.interval(TOP[:200], layer, n=1000) == tc.interval(X, layer)
    assert tc.interval(sketch, layer) == tc.interval(X, layer)
    with pytest.raises(tc.TailError, match="starts below the extreme values that are held"):
        tc.estimate(sketch, tc.Layer(TOP[300], 1))


def test_a_dependent_series_gets_wider_bounds():
    x, layer = np.repeat(X, 8) * np.random.default_rng(0).uniform(0.9, 1.1, 8000), tc.Layer(3, 10)
    with tc.held_warnings():
        widths = [np.ptp(tc.interval(x, layer, method=name)) for name in ("auto", "adaptive")]
    assert 2 < widths[0] / widths[1] < 4  # the square root of 8 is right


def test_groups_labels_tables_and_units():
    pd, pint = pytest.importorskip("pandas"), pytest.importorskip("pint")
    layers, keys = tc.Layer([1, 10], 50), np.where(np.arange(1000) < 600, "fire", "motor")
    each = np.transpose([tc.estimate(X[:600], layers), tc.estimate(X[600:], layers)])
    found = tc.estimate(pd.Series(X), layers, by=keys)
    assert_allclose(found, each)
    assert list(found.index) == ["50 xs 1", "50 xs 10"]
    table = tc.fit(pd.Series(X), by=keys).table([tc.Layer(1, 50), tc.Layer(10, 50)])
    assert_allclose(table["estimate"], each.T.ravel())
    units = pint.UnitRegistry()
    metres = tc.estimate(X * units.m, tc.Layer(100 * units.cm, 0.05 * units.km))
    assert metres.m_as("m") == pytest.approx(tc.estimate(X, tc.Layer(1, 50)))
    ticks = (1e6 * X).astype("m8[us]")
    late = tc.estimate(ticks, tc.Layer(np.timedelta64(1, "s"), np.timedelta64(50, "s")))
    assert late / np.timedelta64(1, "s") == pytest.approx(metres.m_as("m"), rel=1e-5)


def test_a_lazy_batch_agrees():
    da, batch = pytest.importorskip("dask.array"), X.reshape(500, 2)
    lazy = tc.bound(da.from_array(batch, chunks=(200, 1)), tc.Layer(0.5, 20))
    assert_allclose(lazy.compute(), tc.bound(batch, tc.Layer(0.5, 20)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tc.Layer(1, 0), "limit=0 must be positive"),
        (lambda: tc.Layer(1, np.inf), "see Shortfall"),
        (lambda: tc.Layer(np.nan, 1), "attachment"),
        (lambda: tc.Layer("1", 1), "attachment"),
        (lambda: tc.Layer([1, 2], [1, 2, 3]), "a limit for each attachment"),
        (lambda: tc.estimate(X, [tc.Layer(1, 2), 0.01]), "ask for them separately"),
        (lambda: tc.predict(X, tc.Layer(1, 2)), "call estimate or bound"),
        (lambda: tc.bound(X, tc.Layer(1, 2), method="gev"), 'use method="auto"'),
        (lambda: tc.calibrate(1000, tc.Layer(1, 2)), "no target here"),
        (lambda: tc.Monitor(tc.Layer(1, 2)), "no target here"),
        (lambda: tc.estimate(X[:3], tc.Layer(1, 2)), "needs 5 values"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_a_study_knows_a_layers_true_value():
    true_value, layers = tc.study.true_value, tc.Layer([-1, 2, 50], [2, 3, 1e300])
    exact = [2 - np.exp(-1), np.exp(-2) - np.exp(-5), np.exp(-50)]
    assert_allclose(true_value(stats.expon(), layers), exact, rtol=1e-9)
    assert true_value(stats.pareto(0.5), tc.Layer(4, 1e12 - 4)) == pytest.approx(2e6 - 4)
    listed = [tc.Layer(0.5, 0.25), tc.Layer(-1, 1)]
    assert_allclose(true_value(stats.uniform(), listed, tail="lower"), [3 / 32, 0], atol=1e-12)
    assert true_value(tc.study.Population([1, 3, 9, 20]), tc.Layer(2, 10)) == 4.5


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_an_experiment_takes_a_layer(tail):
    experiment = tc.study.Experiment(stats.norm(), 200, trials=400, tail=tail)
    result = experiment.bound(tc.Layer(0, 1), confidence_level=0.9)
    assert result.coverage.value == pytest.approx(0.9, abs=3 * 0.015)


def test_few_episodes_at_the_top_do_not_touch_a_low_layer():
    x = np.random.default_rng(0).exponential(size=2000)
    for start in (100, 950, 1800):
        x[start : start + 30] += 10
    with tc.held_warnings() as held:
        tc.interval(x, tc.Layer(0, 1))
    assert not held
    with tc.held_warnings() as held:
        tc.interval(x, tc.Layer([0, 10], [1, 10]))
    assert "few episodes" in held[0].causes
