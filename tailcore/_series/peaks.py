"""Peaks over a threshold, which the default method may fit from there up."""

from math import isqrt

import numpy as np

from tailcore._base.types import Floats
from tailcore._data.observations import ParetoPeaks, ParetoTroughs

_FEWEST, _MOST = 10, 5000  # the default fits nearly all of fewer, and cannot fit more
# Exact generalised Pareto excesses pass this Anderson-Darling statistic in 1 to 5% of samples, as
# the shape falls from 0.5 to -0.3. A test measures that share.
_POOR_FIT = 1.1


def as_peaks(peaks: Floats, threshold: float, sign: float) -> Floats:
    """`peaks` and `threshold` are turned to the upper tail, and the result is turned back."""
    fits = _FEWEST <= len(peaks) <= _MOST and misfit(peaks - threshold) < _POOR_FIT
    kind = ParetoPeaks if sign > 0 else ParetoTroughs
    return (sign * peaks).view(kind) if fits else sign * peaks


def fitted_shape(excesses: Floats) -> tuple[float, float]:
    """xi and xi / sigma of positive excesses that descend from 1.

    They are taken at the likelihood-weighted mean of xi / sigma over Zhang and Stephens's grid,
    which exists for every sample, unlike the maximum.
    """
    points = 20 + isqrt(len(excesses))
    quartile = max(excesses[-max(1, round(len(excesses) / 4))], 1e-300)
    thetas = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (3 * quartile) - 1
    thetas = thetas[thetas != 0]
    shapes = np.log1p(np.outer(thetas, excesses)).mean(axis=1)
    likelihood = len(excesses) * (np.log(thetas / shapes) - shapes)
    theta = float(np.average(thetas, weights=np.exp(likelihood - likelihood.max())))
    return float(np.log1p(theta * excesses).mean()), theta


def misfit(excesses: Floats) -> float:
    """Anderson and Darling's statistic for a fitted generalised Pareto distribution, or NaN."""
    with np.errstate(all="ignore"):
        scaled = np.sort(excesses)[::-1] / excesses.max()
        if not scaled[-1] > 0:
            return np.nan
        xi, theta = fitted_shape(scaled)
        log_beyond = -np.log1p(theta * scaled) / xi
        terms = log_beyond + np.log(-np.expm1(log_beyond[::-1]))
        return -len(terms) - float(np.mean((2 * np.arange(len(terms)) + 1) * terms))
