"""Constants interpolated between nodes, against simulations at the sample's own sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore as tc
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.threads import Threads
from tailcore._methods import moments, power_calibration
from tailcore._methods.nodes import Node, weighted_nodes
from tests.support import SIGMAS, quiet, seeded


@pytest.fixture
def without_nodes(monkeypatch):
    def switch_off():
        tc.clear_cache()
        for module in (power_calibration, moments):
            monkeypatch.setattr(module, "weighted_nodes", lambda sample, *_, **__: [(sample, 1.0)])

    yield switch_off
    tc.clear_cache()


@seeded(300)
@given(st.integers(4, 10**6), st.floats(0.3, 1), st.floats(0.1, 1), st.booleans(), st.booleans())
def test_the_nodes_average_to_the_sample(n, first, second, growing, fewest):
    def sizes_at(n):
        return max(3, round(n**first)), max(3, round(n**second))

    sample = Node(n, sizes_at(n))
    nodes = weighted_nodes(
        sample, [sizes_at] * growing, per_decade=6, longest_step=0.6, fewest=fewest
    )
    places, weights = zip(*((node.place, weight) for node, weight in nodes), strict=True)
    assert fewest or min(weights) >= -0.6
    assert sum(weights) == pytest.approx(1)
    assert all(node.n >= max(node.sizes) for node, _ in nodes)
    np.testing.assert_allclose(np.dot(weights, places), sample.place, atol=0.005)
    assert np.ptp(places, axis=0).max() <= 0.6 + 1e-9


def power_constants(n, method):
    cases = [(h, level) for h in (1, 0.01) for level in (0.05, 0.9, 0.99)]
    found = [tc.calibrate(n, h / n, method=method, confidence_level=level) for h, level in cases]
    return np.array([(each.critical_value, each.standard_error) for each in found]).T


@pytest.mark.parametrize(
    ("base", "n"),
    [
        (tc.ExponentialTail, 61),
        (tc.ExponentialTail, 341),
        (tc.QuadraticTail, 28),
        (tc.QuadraticTail, 61),
        (tc.QuadraticTail, 158),
    ],
)
def test_interpolating_t_errs_by_less_than_its_monte_carlo_error(
    base, n, without_nodes, monkeypatch
):
    """At the usual nodes noise hides the error, so they are put twice as far apart.

    That makes the error four times as large. Each n is midway between two, where it peaks.
    """
    usual_step = power_calibration.SingleSimulation._longest_step
    monkeypatch.setattr(
        power_calibration.SingleSimulation, "_longest_step", lambda *of: 2 * usual_step(*of)
    )
    monkeypatch.setattr(
        power_calibration, "_NODES_PER_DECADE", power_calibration._NODES_PER_DECADE // 2
    )
    tc.clear_cache()
    t, error = power_constants(n, tc.PowerTransformed(base()))
    without_nodes()
    own_t, own_error = power_constants(n, tc.PowerTransformed(base()))
    assert not np.array_equal(t, own_t)
    np.testing.assert_allclose(error, own_error, rtol=0.4)
    assert (np.abs(t - own_t) / own_error).max() < 4 + SIGMAS * np.sqrt(2)


def test_the_standard_error_between_nodes_is_the_spread_over_seeds():
    methods = [tc.PowerTransformed(tc.QuadraticTail(), trials=5000, seed=i) for i in range(60)]
    runs = [tc.calibrate(61, 0.002, method=each, confidence_level=0.9) for each in methods]
    spread = np.std([run.critical_value for run in runs], ddof=1)
    reported = np.mean([run.standard_error for run in runs])
    assert reported == pytest.approx(spread, rel=SIGMAS / np.sqrt(2 * 59))


@pytest.mark.kernel
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(
    ("n", "m1", "m2"), [(3, 3, 3), (30, 30, 8), (50, 9, 20), (500, 150, 40), (10**12, 100, 30)]
)
def test_single_precision_trials_against_the_double_precision_ones(curved, n, m1, m2):
    shared = {"curved": curved, "trials": 30_000, "seed": 0}
    pool_of_one = power_calibration.PoolSimulation(
        (power_calibration.Size(n, m1, m2, 1),), **shared
    )
    for level in (0.05, 0.5, 0.95):
        question = Question(Estimand(Functional.QUANTILE, 0.1 / n), Side.UPPER, level)
        ours = power_calibration.SingleSimulation(**shared).constants(
            Node(n, (m1, m2)), [], question, Threads()
        )
        theirs = pool_of_one.constants(n, question, Threads())
        allowed = SIGMAS * np.hypot(ours.standard_error, theirs.standard_error)
        assert ours.values[0] == pytest.approx(theirs.values[0], abs=allowed)


@quiet
@pytest.mark.parametrize(
    ("n", "k", "h"),
    [(38, None, 0.1), (85, None, 0.01), (280, None, 0.1), (280, None, 3), (130, 30, 12)],
)
def test_interpolated_moment_bounds_cover_as_often(n, k, h, without_nodes):
    method, level = tc.InvariantMoment(k), 0.9
    uniform = np.random.default_rng(n).random((10_000, n))
    tails = [((uniform**-xi - 1) / xi, ((h / n) ** -xi - 1) / xi) for xi in (-0.5, 0.1, 0.5)]

    def coverage():
        given = {"target": h / n, "method": method, "confidence_level": level, "axis": 1}
        return [
            np.mean(sign * (tc.bound(x, side=side, **given) - truth) >= 0)
            for x, truth in tails
            for side, sign in (("upper", 1), ("lower", -1))
        ]

    interpolated = coverage()
    without_nodes()
    # The same rows judge both, so the difference is that of the two calibrations alone.
    difference = np.subtract(interpolated, coverage())
    assert 0 < np.abs(difference).max() < 3 * np.sqrt(2 * level * (1 - level) / method.trials)


@quiet
@pytest.mark.parametrize(
    "method",
    [
        tc.PowerTransformed(tc.ExponentialTail(), trials=4000),
        tc.PowerTransformed(tc.QuadraticTail(), trials=4000),
        tc.PowerTransformed(tc.QuadraticTail(20), 60, trials=4000),
        tc.InvariantMoment(trials=1000),
    ],
    ids=str,
)
def test_a_row_has_the_same_answer_in_any_batch(method):
    rng = np.random.default_rng(0)
    rows = [rng.weibull(1.5, n) for n in (60, 61, 75, 99, 100, 131, 470, 499, 500)]
    table = [np.append(row, [np.nan] * (500 - len(row))) for row in rows]
    tc.clear_cache()
    together = tc.bound(table, 1e-3, method=method, axis=1, nan_policy="omit", workers=2)
    for row, answer in zip(rows, together, strict=True):
        tc.clear_cache()
        assert tc.bound(row, 1e-3, method=method) == answer


@pytest.mark.parametrize(("lengths", "most"), [(range(471, 501), 1.5), (range(160, 341), 4)])
def test_many_lengths_share_a_few_simulations(lengths, most, monkeypatch):
    rooms, original = [], power_calibration.papers.Trials

    def recorded(*arguments, **keywords):
        rooms.append(original(*arguments, **keywords))
        return rooms[-1]

    monkeypatch.setattr(power_calibration.papers, "Trials", recorded)
    tc.clear_cache()
    method = tc.PowerTransformed(tc.QuadraticTail(), trials=32_000)
    for n in lengths:
        tc.calibrate(n, 2e-4, method=method)
    simulated = sum(room.filled for room in rooms) * power_calibration.papers.TRIAL_GROUP
    assert method.trials <= simulated < most * method.trials
