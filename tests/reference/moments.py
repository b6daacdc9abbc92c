"""The moment estimators as their papers write them, for one sample."""

import numpy as np
from scipy import stats


def _split(x, k):
    ordered = np.sort(x)[::-1]
    return ordered[:k], ordered[k]


def _shape(excesses):
    return 1 - 0.5 / (1 - np.mean(excesses) ** 2 / np.mean(excesses**2))


def hill(x, k):
    top, threshold = _split(x, k)
    xi = np.mean(np.log(top / threshold))
    return threshold, xi * threshold, xi


def moment(x, k, later_scale=False):
    top, threshold = _split(x, k)
    logs = np.log(top / threshold)
    xi = np.mean(logs) + _shape(logs)
    factor = 1 - (_shape(logs) if later_scale else min(xi, 0))
    return threshold, threshold * np.mean(logs) * factor, xi


def invariant(x, k):
    top, threshold = _split(x, k)
    xi = _shape(top - threshold)
    return threshold, np.mean(top - threshold) * (1 - min(xi, 0)), xi


def tail(parameters):
    """The fitted distribution of the values beyond the threshold."""
    threshold, scale, xi = parameters
    return stats.genpareto(xi, threshold, scale)
