"""Measures of a method's performance, each with its Monte Carlo error.

Answers come as an array of the target's shape, then trials, then the samples of one trial. Pooled
samples depend on each other, so errors are taken between trials.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore.study._arguments import Floats


class Measured(NamedTuple):
    """A simulated figure and its standard error: floats, or arrays shaped as the target."""

    value: Any
    error: Any


class BoundResult(NamedTuple):
    """How a bound did. Every figure is a fraction, not a percentage.

    Attributes
    ----------
    coverage : Measured
        The share of bounds on the right side of the truth. One that failed counts as a miss.
    excess : Measured
        How far the median bound lies to that side, over the truth's distance from the origin.
    failed : float or ndarray
        The share of samples with no answer.
    """

    coverage: Measured
    excess: Measured
    failed: Any


class IntervalResult(NamedTuple):
    """How an interval did.

    Attributes
    ----------
    coverage : Measured
        The share of intervals that hold the truth. One that failed counts as a miss.
    length : Measured
        The mean length, in the units of the data.
    failed : float or ndarray
        The share of samples with no answer.
    """

    coverage: Measured
    length: Measured
    failed: Any


class EstimateResult(NamedTuple):
    """How an estimate did, as fractions of the truth's distance from the origin.

    Attributes
    ----------
    bias, median_bias : Measured
        The mean and the median of the estimate less the truth. Positive is further out the tail.
    failed : float or ndarray
        The share of samples with no answer.
    """

    bias: Measured
    median_bias: Measured
    failed: Any


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def failed(answers: Floats) -> Any:
    return _plain(np.isnan(answers).mean(axis=(-2, -1)))


def mean(values: NDArray[Any]) -> Measured:
    """Of the values that are not NaN."""
    given = ~np.isnan(values)
    with np.errstate(all="ignore"):
        sums, counts = np.where(given, values, 0.0).sum(axis=-1), given.sum(axis=-1)
        total = counts.sum(axis=-1)
        value = sums.sum(axis=-1) / total
        residuals = sums - value[..., None] * counts
        error = residuals.std(axis=-1, ddof=1) * np.sqrt(sums.shape[-1]) / total
    return Measured(_plain(value), _plain(error))


def median(values: Floats) -> Measured:
    """Of the values that are not NaN. Its error is that of the share below it, read as values."""
    value, error = np.full((2, *values.shape[:-2]), np.nan)[:, None]
    for index in np.ndindex(values.shape[:-2]):
        one = values[index]
        ordered = np.sort(one[~np.isnan(one)])
        if not ordered.size:
            continue
        middle = ordered[ordered.size // 2]
        share = mean(np.sign(one - middle) / 2).error if np.isfinite(middle) else np.nan
        value[(0, *index)] = middle
        if np.isfinite(share):
            reach = int(np.ceil(2 * share * ordered.size))
            ends = ordered.take(ordered.size // 2 + np.array([-reach, reach]), mode="clip")
            error[(0, *index)] = (ends[1] - ends[0]) / 4
    return Measured(_plain(value[0]), _plain(error[0]))


def ratio_of_medians(upper: Floats, lower: Floats) -> Measured:
    """For two sets of answers from the same trials, whose errors partly cancel."""
    (top, top_error), (bottom, bottom_error) = median(upper), median(lower)
    signs = [
        np.nansum(np.sign(x - middle), axis=-1) for x, middle in ((upper, top), (lower, bottom))
    ]
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(np.corrcoef(signs)[0, 1])
        ratio = np.divide(top, bottom)
        scaled = ratio * bottom_error
        variance = top_error**2 + scaled**2 - 2 * correlation * top_error * scaled
        return Measured(float(ratio), float(np.sqrt(max(variance, 0.0)) / abs(bottom)))
