"""The power-transformed tails, alone and pooled."""

from functools import partial

import numpy as np
import pytest

import tailcore as tc
from tests.reference import tails
from tests.support import quiet, tolerance, wabash_peaks

BASES = [tc.ExponentialTail, tc.QuadraticTail]


def descending(x):
    return np.sort(x)[..., ::-1]


def test_wabash():
    x = wabash_peaks()
    method = tc.PowerTransformed(tc.QuadraticTail(30), 80)
    fit = tc.fit(x, method=method)
    assert fit.params["gamma"] == pytest.approx(1.0064486, abs=5e-8)
    assert fit.estimate(0.01) == pytest.approx(139061.45, abs=0.005)
    assert fit.bound(0.01, confidence_level=0.9) == pytest.approx(214400, rel=0.005)
    assert tc.fit(x, method=tc.PowerTransformed(tc.QuadraticTail(30), 30)).params["gamma"] == 0


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize(("m1", "m2"), [(3, 3), (25, 7), (9, 20), (57, 33)])
def test_against_the_twin(base, m1, m2):
    rng = np.random.default_rng(m1)
    x = descending(np.vstack([rng.weibull(2, (40, 60)), 1 + rng.pareto(1.5, (40, 60))]))
    method = tc.PowerTransformed(base(m2), m1, trials=2000)
    gammas = [tails.power([row[:m1]]) for row in x]
    assert 0 < np.count_nonzero(gammas) < len(x)
    np.testing.assert_allclose(tc.fit(x, method=method, axis=1).params["gamma"], gammas, 1e-8)
    for side in ("upper", "lower"):
        calibration = tc.calibrate(60, 0.002, method=method, side=side, confidence_level=0.8)
        t = calibration.critical_value
        inner = partial(tails.exponential_bound, m=m2, t=t)
        if base is tc.QuadraticTail:
            inner = partial(tails.Quadratic(60, m2, 0.002).bound, t=t)
        with np.errstate(over="ignore"):
            twin = [
                tails.power_bound(row / row[0], g, inner) * row[0]
                for row, g in zip(x, gammas, strict=True)
            ]
        np.testing.assert_allclose(calibration(x, axis=1), twin, 1e-6)


@pytest.mark.kernel
def test_pooled_power_against_the_twin():
    rng = np.random.default_rng(1)
    samples = [
        scale * rng.weibull(1.5, n) for scale, n in [(1, 40), (100, 75), (0.01, 300), (5, 40)]
    ]
    method = tc.PowerTransformed(tc.ExponentialTail(10), 20, pooled=True)
    gamma = tails.power([descending(sample)[:20] for sample in samples])
    np.testing.assert_allclose(tc.fit(samples, method=method).params["gamma"], gamma, 1e-9)
    twin = [
        tails.power_bound(
            descending(x), gamma, partial(tails.exponential_bound, m=10, t=np.log(1e4 / len(x)))
        )
        for x in samples
    ]
    np.testing.assert_allclose(tc.estimate(samples, 0.001, method=method), twin, 1e-9)


@quiet
@pytest.mark.parametrize("method", ["etp", "qtp"])
@pytest.mark.parametrize(
    ("n", "shape"), [(10, 1.0), (50, 0.5), (50, 3.0), (61, 1.5), (190, 2.0), (500, 0.7)]
)
def test_nominal_coverage_on_any_weibull(method, n, shape):
    trials = 3_000_000 // (n + 20)
    x = np.random.default_rng(n).weibull(shape, (trials, n))
    p = np.array([1, 0.01]) / n
    truth = ((-np.log(p)) ** (1 / shape))[:, None]
    low, high = tc.interval(x, p, method=method, confidence_level=0.8, axis=1)
    covered = [np.mean(low <= truth, axis=1), np.mean(high >= truth, axis=1)]
    np.testing.assert_allclose(covered, 0.9, atol=tolerance(0.9, trials, 250_000))


@quiet
@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("lengths", [[50] * 10, [20, 50, 50, 120]])
def test_pooled_coverage(base, lengths):
    rng, rounds = np.random.default_rng(2), 800
    method = tc.PowerTransformed(base(), pooled=True, trials=40_000)
    truth = np.log(500) ** (1 / 0.6)
    covered = np.array(
        [
            tc.bound(
                [rng.weibull(0.6, n) for n in lengths], 0.002, method=method, confidence_level=0.9
            )
            >= truth
            for _ in range(rounds)
        ]
    )
    # The samples of a round share a power, so the rounds are the independent units.
    error = covered.mean(axis=1).std() / np.sqrt(rounds)
    assert abs(covered.mean() - 0.9) < np.hypot(4 * error, tolerance(0.9, 10_000))
    np.testing.assert_allclose(covered.mean(axis=0), 0.9, atol=tolerance(0.9, rounds, 10_000))


@quiet
def test_a_large_pool_with_rare_sizes():
    x = np.random.default_rng(3).weibull(2, (20_000, 40))
    x[:2000, :10] = x[0, :20] = np.nan
    method = tc.PowerTransformed(tc.ExponentialTail(), pooled=True, trials=100_000)
    bounds = tc.bound(x, 0.001, method=method, confidence_level=0.9, axis=1, nan_policy="omit")
    assert np.isfinite(bounds).all()
    for part in (bounds[:2000], bounds[2000:]):
        assert abs(np.mean(part >= np.log(1000) ** 0.5) - 0.9) < tolerance(0.9, len(part), 30_000)


@pytest.mark.kernel
def test_simulation_is_repeatable_and_reports_its_error():
    def calibration(seed, workers=1):
        tc.clear_cache()
        method = tc.PowerTransformed(tc.QuadraticTail(), trials=5000, seed=seed)
        return tc.calibrate(50, 0.002, method=method, confidence_level=0.9, workers=workers)

    assert calibration(0) == calibration(0, workers=3)
    runs = [calibration(seed) for seed in range(40)]
    spread = np.std([run.critical_value for run in runs], ddof=1)
    assert np.mean([run.standard_error for run in runs]) == pytest.approx(
        spread, rel=4 / np.sqrt(78)
    )


@pytest.mark.kernel
@pytest.mark.parametrize("method", ["etp", "qtp"])
def test_any_power_of_the_data_gives_that_power_of_the_answer(method):
    x = np.random.default_rng(4).weibull(1, 50)
    for power in (1e-6, 0.3, 40.0):
        found = np.log(tc.estimate(x**power, 0.01, method=method)) / power
        assert found == pytest.approx(np.log(tc.estimate(x, 0.01, method=method)), rel=1e-8)


def test_a_bound_below_the_range_is_zero():
    x = np.random.default_rng(5).weibull(1, (2000, 10))
    method = tc.PowerTransformed(tc.QuadraticTail(3), 10, trials=20_000)
    with pytest.warns(tc.TailWarning, match="turns down"):
        bounds = tc.bound(x, 1e-4, method=method, side="lower", confidence_level=0.99, axis=1)
    assert bounds.min() == 0


def test_refusals():
    x = np.arange(1.0, 51)
    with pytest.raises(ValueError, match="means do not pass"):
        tc.bound(x, tc.Shortfall(0.01), method="qtp")
    with pytest.raises(tc.TailError, match="not all positive"):
        tc.estimate(x, 0.01, method="qtp", tail="lower")
    with pytest.raises(tc.TailError, match="tied"):
        tc.estimate(np.minimum(x, 35), 0.01, method="qtp")
    with pytest.raises(ValueError, match="trials=5000"):
        tc.bound(
            x,
            0.01,
            method=tc.PowerTransformed(tc.QuadraticTail(), trials=100),
            confidence_level=0.999,
        )
    with pytest.raises(ValueError, match="pools"):
        tc.calibrate(50, 0.01, method=tc.PowerTransformed(tc.QuadraticTail(), pooled=True))
    with pytest.raises(TypeError, match="base='qt'"):
        tc.PowerTransformed("qt")


@pytest.mark.kernel
def test_a_bad_sample_stays_out_of_the_pool():
    x = np.random.default_rng(6).weibull(1, (6, 50))
    method = tc.PowerTransformed(tc.ExponentialTail(), pooled=True, trials=2000)
    with pytest.warns(tc.TailWarning, match="3 gave NaN"):
        mixed = tc.bound([*x, -x[0], np.ones(50), [1.0, 2.0]], 0.01, method=method)
    np.testing.assert_array_equal(mixed, [*tc.bound(x, 0.01, method=method, axis=1), *[np.nan] * 3])
