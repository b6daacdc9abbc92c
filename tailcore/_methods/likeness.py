"""Whether the samples of a pool are alike enough to share one shape."""

from math import sqrt
from statistics import NormalDist

import numpy as np

from tailcore._base.types import Floats

_RARE = 0.005  # the share of like pools that each of the two tests below is meant to flag
# The scores' variances and tails are only approximate, and a large pool would detect any error in
# them. These margins keep it from doing so. `python -m studies.regions doubts` measures the result.
_LEAST_SCATTER = 1.3
_LONE_MARGIN = 1.15


def rare_chi_squared(freedom: float) -> float:
    """The mean square that chance seldom passes, by Wilson and Hilferty's cube root (1931)."""
    spread = 2 / (9 * freedom)
    return (1 - spread + NormalDist().inv_cdf(1 - _RARE) * sqrt(spread)) ** 3


def shapes_differ(scores: Floats, variances: Floats) -> bool:
    """Each score measures how far one sample pulls from the common shape. NaN is left out.

    Cochran's test finds a general scatter, and the largest score a lone odd sample.
    """
    known = np.isfinite(scores) & (variances > 0)
    if (count := int(np.count_nonzero(known))) < 2:
        return False
    scores, variances = scores[known], variances[known]
    squares = (scores - variances * scores.sum() / variances.sum()) ** 2 / variances
    lone = _LONE_MARGIN * NormalDist().inv_cdf(_RARE / (2 * count))
    scatter = max(_LEAST_SCATTER, rare_chi_squared(count - 1))
    return bool(squares.sum() / (count - 1) > scatter or squares.max() > lone**2)
