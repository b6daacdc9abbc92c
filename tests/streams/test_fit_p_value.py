"""A plain fit's predictive p-values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tailcore as tc
from tests.support import quiet, tolerance

pytestmark = [quiet, pytest.mark.kernel]

X = 1 + np.random.default_rng(0).exponential(size=400)
P = np.array([0.5, 0.1, 0.02, 0.005, 1e-3, 1e-5])
WANDERING = X + np.repeat(np.random.default_rng(1).normal(size=8), 50)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("name", [name for name, info in tc.methods().items() if info.predicts])
def test_it_is_the_inverse_of_predict_for_every_method_that_predicts(name, tail):
    fit = tc.fit(X[:80], method=name, tail=tail)
    assert_allclose(fit.p_value(fit.predict(P[:4])), P[:4], rtol=1e-4)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X, {}),
        (WANDERING, {}),
        (X, {"support": (1, 30)}),
        (X, {"prior": tc.Prior(xi=(0, 0.2))}),
        (np.minimum(X, 5), {"censored": X > 5}),
    ],
)
def test_the_default_is_inverted_far_out_too(x, options):
    fit = tc.fit(x, **options)
    assert_allclose(fit.p_value(fit.predict(P)), P, rtol=1e-4)


@pytest.mark.parametrize("x", [X, WANDERING, np.round(X)])
def test_every_value_has_one_and_they_are_in_order(x):
    values = np.r_[-np.inf, np.linspace(-5, 30, 351), 1e300, np.inf]
    with tc.held_warnings() as held:
        fit = tc.fit(x)
        held.clear()
        p = fit.p_value(values[:100])
    assert not [each for each in held if "bulk" in each.status]
    p = fit.p_value(values)
    assert (p[0], p[1], p[-1]) == (1, 1, 0)
    assert (np.diff(p) <= 1e-9).all()
    assert ((values[:, None] > fit.predict(P)) == (p[:, None] < P * (1 - 1e-6))).all()
    assert np.isnan(fit.p_value(np.nan))


def test_they_are_uniform_for_fresh_values():
    x = stats.lognorm(0.5).rvs((101, 4000), random_state=0)
    p = tc.fit(x[:100]).p_value(x[100], paired=True)
    for share in (0.9, 0.5, 0.1, 0.01):
        assert np.mean(p < share) == pytest.approx(share, abs=tolerance(share, 4000))


def test_a_method_that_does_not_predict_says_so():
    with pytest.raises(ValueError, match="no predictive distribution"):
        tc.fit(X, method="qt").p_value(3.0)
