"""The exponential and quadratic tails."""

import mpmath
import numpy as np
import pytest

import tailcore as tc
from tailcore._core.numerics import harmonic_sum
from tailcore._core.papers import TailModel
from tests.reference import tails
from tests.support import SIGMAS, quiet, tolerance, wabash_peaks

TARGETS = {
    "quantile": tc.Quantile,
    "shortfall": tc.Shortfall,
    "maximum": lambda p: tc.ExpectedMax(round(1 / p)),
}


def t_of(method, n, target, level):
    return tc.calibrate(n, target, method=method, confidence_level=level).critical_value


@pytest.mark.kernel
@pytest.mark.parametrize("power", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("first", "last"), [(1, 1), (1, 39), (3, 41), (45, 45), (45, 500), (5000, 10**12)]
)
def test_harmonic_sums(power, first, last):
    with mpmath.workdps(40):
        if power == 1:
            exact = mpmath.digamma(last + 1) - mpmath.digamma(first)
        else:
            exact = mpmath.zeta(power, first) - mpmath.zeta(power, last + 1)
    assert harmonic_sum(power, first, last) == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("n", "m", "p", "level", "quadratic", "exponential"),
    [
        (50, 30, 0.002, 0.9, 2.39324, 7.37591),
        (50, 30, 0.002, 0.1, -0.71854, 4.55490),
        (500, 45, 0.0002, 0.9, 2.35218, 7.52069),
    ],
)
def test_reference_values_of_t(n, m, p, level, quadratic, exponential):
    assert t_of(tc.QuadraticTail(m), n, p, level) == pytest.approx(quadratic, abs=5e-6)
    assert t_of(tc.ExponentialTail(m), n, p, level) == pytest.approx(exponential, abs=5e-6)
    assert tc.calibrate(n, p, method="qt").standard_error == 0


def test_reference_variance_coefficients():
    found = TailModel(50, 30, True).variance_coefficients(0, 0.002)
    assert found == pytest.approx((5.464299, 50.135250, 128.601159), abs=5e-7)


def test_wabash():
    x, qt, et = wabash_peaks(), tc.QuadraticTail(30), tc.ExponentialTail(10)
    flood = tc.ReturnLevel(100)
    assert tc.estimate(x, flood, method=qt) == pytest.approx(139038.67, abs=0.005)
    assert tc.interval(x, flood, method=qt, confidence_level=0.8) == pytest.approx(
        (110034.5, 210499.0), abs=0.2
    )
    assert tc.estimate(x, flood, method=et) == pytest.approx(132322.28, abs=0.005)
    assert tc.bound(x, flood, method=et, confidence_level=0.9) == pytest.approx(166752.2, abs=0.1)


@pytest.mark.parametrize("level", [0.001, 0.5, 0.999])
@pytest.mark.parametrize(
    ("n", "m", "p"),
    [
        (3, 3, 0.01),
        (10, 10, 0.3),
        (10, 4, 0.4),
        (10**12, 3, 1e-15),
        (23, 22, 1e-4),
        (10**6, 8, 1e-9),
    ],
)
def test_quadratic_t_is_exact_to_1e_5(n, m, p, level):
    t, twin = t_of(tc.QuadraticTail(m), n, p, level), tails.Quadratic(n, m, p)
    assert twin.coverage(t - 1e-5) < level < twin.coverage(t + 1e-5)


def test_quadratic_t_is_exact_with_many_knots():
    t, twin = t_of(tc.QuadraticTail(160), 10**9, 1e-11, 0.999), tails.Quadratic(10**9, 160, 1e-11)
    assert twin.coverage(t - 1e-5) < 0.999 < twin.coverage(t + 1e-5)


@pytest.mark.kernel
@pytest.mark.parametrize("level", [0.001, 0.5, 0.999])
@pytest.mark.parametrize(
    ("n", "m", "p"),
    [
        (2, 2, 0.5),
        (2, 2, 0.001),
        (10, 3, 0.3),
        (500, 500, 0.01),
        (10**12, 3, 1e-15),
        (10**12, 5000, 1e-14),
    ],
)
def test_exponential_t_is_exact_to_1e_5(n, m, p, level):
    t = t_of(tc.ExponentialTail(m), n, p, level)
    low, high = (tails.reaches(n, m, -np.log(p), (t + step) / (m - 1)) for step in (-1e-5, 1e-5))
    assert low < level < high


@quiet
@pytest.mark.kernel
@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize(("n", "m"), [(20, 3), (50, 30), (500, 46), (10**5, 200)])
def test_against_the_twin(kind, n, m):
    top = tails.exponential_extremes(np.random.default_rng(m), n, m, 20) ** 1.3
    target, twin = TARGETS[kind](1e-5), tails.Quadratic(n, m, 1e-5, kind)
    qt, et = tc.QuadraticTail(m), tc.ExponentialTail(m)
    given = {"n": n, "axis": 1}
    np.testing.assert_allclose(tc.estimate(top, target, method=qt, **given), twin.bound(top), 1e-9)
    np.testing.assert_allclose(
        tc.bound(top, target, method=qt, **given), twin.bound(top, t_of(qt, n, target, 0.95)), 1e-9
    )
    np.testing.assert_allclose(
        tc.estimate(top, target, method=et, **given), tails.exponential_bound(top, m, twin.L), 1e-12
    )
    params = tc.fit(top, method=qt, **given).params
    np.testing.assert_allclose([params["a"], params["b"]], twin.coefficients(top), 1e-8)


@quiet
@pytest.mark.parametrize("method", [tc.ExponentialTail, tc.QuadraticTail])
@pytest.mark.parametrize(
    ("n", "m", "trials"),
    [(10, 3, 200_000), (50, 30, 100_000), (10**12, 45, 50_000), (10**7, 3000, 3000)],
)
def test_nominal_coverage_on_the_exponential(method, n, m, trials):
    top = tails.exponential_extremes(np.random.default_rng(n), n, m, trials)
    p = 0.1 / n
    targets = [tc.Quantile(p), tc.Shortfall(p), tc.ExpectedMax(10 * n)]
    truth = np.array([-np.log(p), 1 - np.log(p), tails.harmonic(1, 10 * n, 1)[0]])[:, None]
    fit = tc.fit(top, method=method(m), n=n, axis=1)
    for level in (0.001, 0.1, 0.9, 0.999):
        covered = np.mean(fit.bound(targets, confidence_level=level) >= truth, axis=1)
        np.testing.assert_allclose(covered, level, atol=tolerance(level, trials))
    low, high = fit.interval(targets, confidence_level=0.8)
    covered = np.mean((low <= truth) & (truth <= high), axis=1)
    np.testing.assert_allclose(covered, 0.8, atol=tolerance(0.8, trials))


@quiet
@pytest.mark.parametrize(("a", "b"), [(1.0, 0.5), (0.0, 1.0), (1.0, -0.04)])
def test_variance_formula_against_simulation(a, b):
    n, m, p, trials = 50, 12, 0.002, 400_000
    z = tails.exponential_extremes(np.random.default_rng(5), n, m, trials)
    estimates = tc.estimate(a * z + b * z * z / 2, p, method=tc.QuadraticTail(m), n=n, axis=1)
    squares = (estimates - estimates.mean()) ** 2
    formula = np.dot(TailModel(n, m, True).variance_coefficients(0, p), [a * a, a * b, b * b])
    assert abs(squares.mean() - formula) < SIGMAS * squares.std() / np.sqrt(trials)


def test_an_answer_past_the_turning_point_says_so():
    fit = tc.fit(np.linspace(0, 1, 200), method="qt")
    turn = np.exp(fit.params["a"] / fit.params["b"])
    with pytest.warns(tc.TailWarning, match="turns down"):
        past = fit.estimate(turn * 0.9)
    with np.testing.assert_no_warnings():
        assert past < fit.estimate(turn * 1.01)


def test_default_sizes():
    def sizes(n, method):
        found = tc.fit(np.arange(1.0, n + 1) ** 3, method=method).method
        return (found.m, found.base.m) if hasattr(found, "base") else found.m

    pooled = [
        tc.PowerTransformed(base(), pooled=True) for base in (tc.ExponentialTail, tc.QuadraticTail)
    ]
    methods = ["et", "qt", "etp", "qtp", *pooled]
    assert [sizes(50, one) for one in methods] == [3, 30, (25, 7), (30, 20), (19, 19), (35, 20)]
    assert [sizes(500, one) for one in methods] == [
        3,
        45,
        (150, 6),
        (450, 100),
        (40, 30),
        (300, 135),
    ]
    for n in range(5, 120):
        assert all(3 <= np.min(sizes(n, one)) <= np.max(sizes(n, one)) <= n for one in methods)
    assert tc.calibrate(1000, 0.1, method="qt").method.m == 200
