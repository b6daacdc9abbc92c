"""How far the stations of a pool share their storms, and so repeat each other's evidence."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from tailcore._base.types import Floats
from tailcore._containers import Numbers
from tailcore._core.maxima import FEWEST_VALUES
from tailcore._data.samples import Samples
from tailcore._methods.likeness import rare_chi_squared

_MOST_STATIONS = 256  # are compared; the years then limit the precision, not the stations
# Storms matter once they raise the variance of a pooled shape by this factor, at which a 95%
# interval for it would cover 89%.
_NOTABLE_INFLATION = 1.5


class Storms(NamedTuple):
    """`correlation` is that of two stations' maxima, as normal scores, in the years that both have.

    `of_shapes` is that of their errors in the shape. They `matter` if they are beyond chance, and
    enough to spoil bounds that take the stations as independent.
    """

    correlation: float = 0.0
    of_shapes: float = 0.0
    matter: bool = False


def whole_series(samples: Samples) -> Sequence[Numbers]:
    """As `samples.series()`, even if a lazy array must be computed for it."""
    parts: Sequence[Numbers] = getattr(samples, "computed_series", samples.series)()
    return parts


def side_by_side(parts: Sequence[Numbers], most: int | None = None) -> Floats:
    """A row for each station, or for `most` evenly spaced ones, with NaN for what is missing.

    Records of unequal length are taken to end in the same year.
    """
    length = max(values.shape[-1] for values, _ in parts)
    counts = [prod(values.shape[:-1]) for values, _ in parts]
    step, start, rows = max(1, -(-sum(counts) // (most or sum(counts) or 1))), 0, []
    for (values, mask), count in zip(parts, counts, strict=True):
        chosen = np.arange(-start % step, count, step)
        at = np.unravel_index(chosen, values.shape[:-1]) if values.ndim > 1 else None
        some = values[at][: len(chosen)]
        absent = np.isnan(some) if mask is None else np.isnan(some) | mask[at][: len(chosen)]
        rows.append(np.full((len(chosen), length), np.nan))
        rows[-1][:, length - some.shape[1] :] = np.where(absent, np.nan, some.astype(float))
        start += count
    return np.concatenate(rows)


def _normal_scores(records: Floats) -> Floats:
    """By each value's rank in its record, and 0 for NaN. Equal values get equal scores."""
    order = np.argsort(records, axis=1)
    ascending, places = np.take_along_axis(records, order, axis=1), np.arange(records.shape[1])
    differs = ascending[:, 1:] != ascending[:, :-1]
    first = np.where(np.pad(differs, ((0, 0), (1, 0))), places, 0)
    last = np.where(np.pad(differs, ((0, 0), (0, 1))), places, places[-1])[:, ::-1]
    middle = np.maximum.accumulate(first, axis=1) + np.minimum.accumulate(last, axis=1)[:, ::-1]
    ranks = np.empty_like(records)
    np.put_along_axis(ranks, order, middle / 2, axis=1)
    present = ~np.isnan(records)
    below = np.where(present, (ranks + 0.5) / present.sum(axis=1, keepdims=True), 0.5)
    return np.asarray(4.91 * (below**0.14 - (1 - below) ** 0.14))  # Tukey's form of the quantile


def _standardised(rows: Floats) -> Floats:
    """Each row with a length of 1, or else 0."""
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(length > 0, length, np.inf))


def _mean_correlation(rows: Floats) -> float:
    """Over all pairs of rows, from the variance of their sum."""
    return float((np.sum(rows.sum(axis=0) ** 2) / len(rows) - 1) / (len(rows) - 1))


def storms_in(records: Floats, stations: int) -> Storms:
    """`records`, from `side_by_side`, may be only some of the pool's `stations`."""
    records = records[np.count_nonzero(~np.isnan(records), axis=1) >= FEWEST_VALUES]
    if len(records) < 2:
        return Storms()
    present, scores = ~np.isnan(records), _normal_scores(records)
    scores -= present * scores.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    # Years that one of two stations lacks dilute their correlation, by this factor.
    if (overlap := _mean_correlation(_standardised(present * 1.0))) <= 1e-9:
        return Storms()
    diluted = min(overlap, max(0.0, _mean_correlation(_standardised(scores))))
    correlation, years = diluted / overlap, np.count_nonzero(present.any(axis=0))
    are_real = 1 + (len(records) - 1) * diluted > rare_chi_squared(years * overlap)
    # Errors in the shape have about the cube of the correlation if the scores are jointly normal,
    # and its square if the worst storms are shared most. A record is too short to tell which, so
    # the allowance takes the larger and the doubt the smaller. studies/regions.py tries both.
    are_many = 1 + (stations - 1) * overlap * correlation**3 > _NOTABLE_INFLATION
    return Storms(correlation, overlap * correlation**2, bool(are_real and are_many))


def storms_of(parts: Sequence[Numbers], stations: int) -> Storms:
    return storms_in(side_by_side(parts, _MOST_STATIONS), stations) if parts else Storms()
