"""Partial pooling: the samples' shapes are drawn from one law, which is learned from them all.

The law is the shape's prior times a normal density, but for a few odd members, which are drawn from
the prior alone. Its centre is weighted so that, before any data, each shape has just the prior. So
a pool of one sample gets the unpooled answer. Nothing is estimated and plugged in: every centre and
spread on a grid keeps its posterior weight, and a small pool therefore borrows little.
"""

import numpy as np

from tailcore._base.prior import HEAVIEST, LIGHTEST, Prior
from tailcore._base.types import Floats
from tailcore._core.maxima import SHAPE_GRID
from tailcore._maxima.model import Hierarchy, ShapePrior

SHAPES = np.array(SHAPE_GRID)

# These were set beforehand, and `python -m studies.regions` measures the result. The spreads are
# equally likely. The least of them is a floor: real maxima are never exactly GEV.
_SPREADS = np.array([0.03, 0.05, 0.075, 0.11, 0.16, 0.24])
_ODD_SHARE = 0.05
_NEGLIGIBLE = 1e-6  # of the largest weight
_BLOCK = 1024  # samples at a time, which bounds the memory


def _laws(centres: Floats, spreads: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Each law's density over the prior's, and the weight that makes their mixture the prior."""
    bells = np.exp(-(((SHAPES - centres[:, None]) / spreads[:, None]) ** 2) / 2) / spreads[:, None]
    overlaps = np.maximum(bells @ prior, 1e-200)
    return (1 - _ODD_SHARE) * bells / overlaps[:, None] + _ODD_SHARE, overlaps


def probabilities_of(prior: ShapePrior) -> Floats:
    log_density = prior.log_density(SHAPES)
    density = np.exp(log_density - log_density.max())
    return np.asarray(density / density.sum())


def forecast_of(hierarchy: Hierarchy, prior: ShapePrior, samples: int) -> Prior:
    """The mean and deviation of the shape of one more sample from the same population."""
    density = hierarchy.weights @ (hierarchy.forecast - _ODD_SHARE) * probabilities_of(prior)
    mean = float(np.average(SHAPES, weights=density))
    deviation = float(np.average((SHAPES - mean) ** 2, weights=density)) ** 0.5
    mean = min(max(mean, LIGHTEST), HEAVIEST)
    return Prior(round(mean, 4), round(deviation, 4), odd=_ODD_SHARE, samples=samples)


def hierarchy_of(masses: Floats, prior: ShapePrior, shared_error: float) -> Hierarchy:
    """`masses` has a column for each sample: its own posterior at SHAPES, or NaN if it failed.

    `shared_error` is the correlation between two samples' errors in the shape.
    """
    masses = masses[:, ~np.isnan(masses[0])]
    before = probabilities_of(prior)
    centres, spreads = (each.ravel() for each in np.meshgrid(SHAPES, _SPREADS))
    evidence, overlaps = _laws(centres, spreads, before)
    log_weights = np.log(overlaps)
    for start in range(0, masses.shape[1], _BLOCK):
        log_weights += np.log(evidence @ masses[:, start : start + _BLOCK]).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    kept = weights > _NEGLIGIBLE
    # An error that the samples share does not average out of the centre. It also makes them agree
    # too well, which hides as much again of the spread.
    variance = np.mean(SHAPES**2 @ masses - (SHAPES @ masses) ** 2) if masses.size else 0.0
    wider = np.sqrt(spreads[kept] ** 2 + 2 * shared_error * variance)
    return Hierarchy(weights[kept], evidence[kept], _laws(centres[kept], wider, before)[0])
