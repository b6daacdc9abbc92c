"""Learns a prior on the shape from many samples: empirical Bayes.

The samples' shapes are taken as normal, but for a few odd ones. The normal's centre and scale have
a posterior on a grid, which predicts the shape of one more sample. So the prior is wide when the
samples are few or unlike. studies/pooled.py tunes the constants that start with "pool_".
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from tailcore._base.prior import HEAVIEST, LIGHTEST, ODD_RANGE, Prior
from tailcore._base.types import Floats
from tailcore._core.gpd import SHAPES

__all__ = ["MOST_SAMPLES", "SHAPES", "learned_prior"]

FEWEST_SAMPLES = 3  # with two, the scale of the shapes has no proper posterior
MOST_SAMPLES = 1000  # more would move the centre by under 0.01, so a larger batch is thinned

_SHAPES = np.array(SHAPES)
_STEP = 0.025
_CENTRES = np.arange(LIGHTEST, HEAVIEST + _STEP / 2, _STEP)
_SCALES = np.array([0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.46, 0.7])
_ROUGH = 6  # the first search takes one centre in this many
_WINDOW = np.arange(-6, 7)  # the second takes these, about the best, in steps of a standard error
_SCORES = np.linspace(-6, 6, 97)
_TYPICAL_ERROR = 0.3  # of one short sample's shape


@cache
def _chances(odd: float) -> Floats:
    """The chance of each of SHAPES, by centre and scale."""
    density = np.exp(-0.5 * ((_SHAPES[:, None, None] - _CENTRES[:, None]) / _SCALES) ** 2)
    floor = odd * (_SHAPES[1] - _SHAPES[0]) / ODD_RANGE
    chances: Floats = (1 - odd) * density / density.sum(axis=0) + floor
    return chances


def _discounted(mean: float, variance: float, tuning: Mapping[str, float]) -> tuple[float, float]:
    """The mean and deviation, once heavy shapes are discounted.

    Short samples of a mixture look far heavier than their far tail turns out to be. This hardly
    moves a narrow prior, which many like samples agree on.
    """
    shapes = mean + np.sqrt(variance) * _SCORES
    heaviness = np.maximum(shapes - tuning["pool_heavy_from"], 0)
    weights = np.exp(-0.5 * _SCORES**2 - tuning["pool_heavy_slope"] * heaviness)
    weights /= weights.sum()
    mean = weights @ shapes
    return float(mean), float(np.sqrt(weights @ (shapes - mean) ** 2))


def learned_prior(
    likelihoods: Floats, per_value: Floats, tuning: Mapping[str, float]
) -> Prior | None:
    """`likelihoods` has a row for each sample and a column for each shape. `per_value` is 1 / k."""
    count = len(likelihoods)
    if count < FEWEST_SAMPLES:
        return None
    chances = _chances(tuning["pool_odd"])
    rough = np.log(likelihoods @ chances[:, ::_ROUGH, len(_SCALES) // 2]).sum(axis=0)
    stride = max(1, round(_TYPICAL_ERROR / _STEP / count**0.5))
    near = _ROUGH * rough.argmax() + stride * _WINDOW
    near = near[(near >= 0) & (near < len(_CENTRES))]
    scores = np.log(likelihoods @ chances[:, near].reshape(len(SHAPES), -1)).sum(axis=0)
    weights = np.exp(scores - scores.max()).reshape(len(near), -1)
    weights /= weights.sum()
    by_centre, centres = weights.sum(axis=1), _CENTRES[near]
    mean = by_centre @ centres
    # The likelihoods leave out a variance of xi^2 / k, which would pass for a real difference.
    between = np.maximum(_SCALES**2 - mean**2 * per_value.mean(), tuning["pool_spread"] ** 2)
    variance = by_centre @ (centres - mean) ** 2 + weights.sum(axis=0) @ between
    mean, deviation = _discounted(mean, variance, tuning)
    # Rounding keeps the order of the samples, and of the sums over them, from showing in answers.
    return Prior(
        round(max(mean, LIGHTEST), 4),
        round(deviation, 4),
        odd=tuning["pool_odd"],
        drift=tuning["pool_drift"],
        samples=count,
    )
