"""The distribution-free bound."""

import re

import numpy as np
import pytest
from scipy import stats

import tailcore as tc

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("level", [0.6, 0.9, 0.999])
@pytest.mark.parametrize(("n", "p"), [(20, 0.5), (700, 0.01), (5000, 0.002), (100_000, 0.3)])
def test_agrees_with_scipy(n, p, level):
    x = np.random.default_rng(n).standard_cauchy(n)
    for tail, below in (("upper", 1 - p), ("lower", p)):

        def scipy_says(alternative, below=below):
            return stats.quantile_test(x, p=below, alternative=alternative).confidence_interval(
                level
            )

        given = {"method": "order", "confidence_level": level, "tail": tail}
        assert tc.bound(x, p, side="upper", **given) == scipy_says("less").high
        assert tc.bound(x, p, side="lower", **given) == scipy_says("greater").low
        if not np.isnan(scipy_says("two-sided")).any():
            assert tc.interval(x, p, **given) == tuple(scipy_says("two-sided"))
        found = tc.estimate(x, p, method="order", tail=tail)
        assert found == pytest.approx(np.quantile(x, below, method="median_unbiased"))


def test_rank_at_a_huge_n():
    rank = tc.calibrate(10**12, 1e-9, method="order").critical_value
    assert stats.binom.sf(rank - 1, 10**12, 1e-9) >= 0.95 > stats.binom.sf(rank, 10**12, 1e-9)


@pytest.mark.parametrize(
    ("call", "p", "given"),
    [
        (tc.bound, 0.001, {}),
        (tc.interval, 0.01, {"confidence_level": 0.99}),
        (tc.bound, 0.5, {"side": "lower", "confidence_level": 0.999}),
        (tc.estimate, 0.0007, {}),
    ],
)
def test_the_error_gives_the_n_that_would_reach(call, p, given):
    with pytest.raises(tc.TailError, match="needs n >= ") as error:
        call(np.arange(5.0), p, method="order", **given)
    needed = int(re.search(r"n >= (\d+)", str(error.value))[1])
    assert np.isfinite(call(np.arange(needed), p, method="order", **given)).all()
    with pytest.raises(tc.TailError):
        call(np.arange(needed - 1), p, method="order", **given)


def test_a_slice_that_loses_its_reach_gives_nan():
    x = np.tile(np.arange(300.0), (2, 1))
    x[1, :50] = np.nan
    with pytest.warns(tc.TailWarning, match="1 out of reach.*n >= 299"):
        found = tc.bound(x, 0.01, method="order", axis=1, nan_policy="omit")
    np.testing.assert_array_equal(found, [299, np.nan])


def test_means_are_refused():
    with pytest.raises(ValueError, match="no distribution-free bound"):
        tc.bound(np.arange(1000), tc.Shortfall(0.1), method="order")
