"""The shape that the samples of a batch share, for each estimator.

Each search is given `total_at`, which adds up the samples' terms of a `Pool` at a trial one.
"""

from collections.abc import Callable
from math import fsum, inf, nan

import numpy as np

from tailcore._base.types import Floats, Integers
from tailcore._maxima.model import Pool, ShapePrior
from tailcore._methods.likeness import shapes_differ

TotalAt = Callable[[Pool], tuple[float, float]]

_FIRST_REFERENCE = 0.3  # the deviation of the first reference prior, which spans the usual shapes
# A narrower reference prior would leave a sample's own evidence lost in the quadrature's error.
_NARROWEST_REFERENCE = 0.05
_LONGEST_STEP = 0.2  # in the shape, so that Newton's method cannot leap past the maximum


def skewness_variance(skewness: float) -> float:
    """n times the variance of a GEV sample's L-skewness, for n from 20 to 100.

    A rough fit to simulation, which tests/methods/test_regions.py repeats.
    """
    return 0.19 + 2.5 * max(skewness, 0.0) ** 2


def common_shape(
    estimator: str, shares_at: Callable[[Pool], Floats], sizes: Integers, prior: ShapePrior
) -> tuple[Pool, bool]:
    """The pool, and whether its samples' shapes differ. `shares_at` gives each sample's terms."""
    shares = np.empty((2, 0))

    def total_at(pool: Pool) -> tuple[float, float]:
        nonlocal shares
        shares = shares_at(pool)
        return total(shares)

    if estimator == "posterior":
        pool = posterior_shape(total_at, prior)
    else:
        pool = likeliest_shape(total_at) if estimator == "ml" else common_skewness(total_at)
    scores = shares[1] - shares[0] * pool.centre
    if estimator == "lmoments":
        return pool, shapes_differ(scores, np.asarray(sizes * skewness_variance(pool.centre)))
    # A sample's own precision is noisy, so it is averaged with its part of the pool's.
    fair_part = pool.precision * sizes / max(1, sizes[~np.isnan(scores)].sum())
    return pool, shapes_differ(scores, (np.maximum(shares[0], 0) + fair_part) / 2)


def total(shares: Floats) -> tuple[float, float]:
    """Over the samples that have not failed. The sums are exact, so their order cannot matter."""
    precision, shift = shares[:, ~np.isnan(shares).any(axis=0)]
    return fsum(precision), fsum(shift)


def common_skewness(total_at: TotalAt) -> Pool:
    count, weighted = total_at(Pool(0.0))
    return Pool(weighted / count if count else 0.0, count)


def likeliest_shape(total_at: TotalAt) -> Pool:
    """Newton's method on the sum of the profile likelihoods. With no maximum the centre is NaN."""
    xi, low, high = 0.0, -1.0, inf
    for _ in range(60):
        precision, shift = total_at(Pool(xi))
        slope = shift - precision * xi
        if precision == shift == 0:
            # No sample can be fitted. If that is so from the start, each has a cause of its own.
            return Pool(nan if xi else xi)
        if precision > 0 and abs(slope) < 1e-9 * precision:
            return Pool(xi, precision, shift)
        low, high = (xi, high) if slope > 0 else (low, xi)
        if high < -0.999:
            break
        step = min(abs(slope) / precision if precision > 0 else inf, _LONGEST_STEP)
        xi += step if slope > 0 else -step
        if not low < xi < high:
            xi = (low + high) / 2
    return Pool(nan)


def posterior_shape(total_at: TotalAt, prior: ShapePrior) -> Pool:
    """Matches each sample's evidence by a normal factor where the pooled posterior has its mass.

    That place is not known at first, so the match is repeated until it stops moving.
    """
    mean, deviation = 0.0, _FIRST_REFERENCE
    for _ in range(20):
        reference = Pool(mean, reference_precision=max(deviation, _NARROWEST_REFERENCE) ** -2)
        precision, shift = total_at(reference)
        pool = reference._replace(precision=precision, shift=shift)
        mean, deviation = _moments(pool, prior)
        if abs(mean - pool.centre) < 1e-3 * deviation:
            break
    return pool


def _moments(pool: Pool, prior: ShapePrior) -> tuple[float, float]:
    """The mean and standard deviation of the shape, on a grid that closes in on its mass."""
    low, high = -2.0, 4.0
    for _ in range(3):
        xi = np.linspace(low, high, 401)
        log_weight = prior.log_density(xi) + xi * (pool.shift - max(pool.precision, 0) * xi / 2)
        log_weight -= log_weight.max()
        kept = xi[log_weight > -30]
        low, high = kept[0] - (xi[1] - xi[0]), kept[-1] + (xi[1] - xi[0])
    weight = np.exp(np.maximum(log_weight, -100))
    mean = np.average(xi, weights=weight)
    return float(mean), float(np.sqrt(np.average((xi - mean) ** 2, weights=weight)))
