"""Plotting positions: where each observed value stands in its sample, censored or not."""

from math import prod
from typing import Any

import numpy as np

from tailcore._base.types import Floats
from tailcore._data.samples import SelectedSamples

_MOST_LISTED = 1 << 16  # values that counts may stand for, and still be written out one by one
_MOST_STEPS = 2000
_AGREEMENT = 1e-6  # the relative change of every position at which the estimate has settled


def _shares_beyond(low: Floats, high: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The exact values, descending, and the share of the sample at or beyond each.

    Turnbull (1976): each cell's count is spread over the places that it holds, in proportion to
    their present weights, until nothing moves. A cell with no exact value has a place at its edge.
    """
    exact = low == high
    values, copies = np.unique(low[exact], return_inverse=True)
    observed = np.bincount(copies, count[exact])
    # A censored value lies past its edge, so it does not share the place of a value on that edge.
    low, high = np.nextafter(low[~exact], np.inf), np.nextafter(high[~exact], -np.inf)
    empty = np.searchsorted(values, low) == np.searchsorted(values, high, side="right")
    places = np.union1d(values, np.where(high > np.finfo(float).max / 2, low, high)[empty])
    own, at = np.zeros(len(places)), np.searchsorted(places, values)
    own[at] = observed
    first, stop = np.searchsorted(places, low), np.searchsorted(places, high, side="right")
    weights, size = own + 1.0, len(places) + 1
    for _ in range(_MOST_STEPS):
        below = np.r_[0.0, np.cumsum(weights)]
        pull = count[~exact] / (below[stop] - below[first])
        spread = np.cumsum(np.bincount(first, pull, size) - np.bincount(stop, pull, size))[:-1]
        earlier, weights = weights, own + weights * spread
        if np.allclose(weights[at], earlier[at], rtol=_AGREEMENT, atol=0):
            break
    # Equal values are ranked one after another, as in an exact sample.
    repeats, weights = observed[::-1].astype(np.int64), weights[::-1]
    at = len(places) - 1 - at[::-1]
    rank = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats), repeats) + 1
    each = np.repeat(weights[at] / repeats, repeats)
    beyond = np.repeat(np.cumsum(weights)[at], repeats) + rank * each
    return np.repeat(values[::-1], repeats), beyond / (count.sum() + 1)


def _truncated_shares(low: Floats, high: Floats, count: Floats) -> tuple[Floats, Floats]:
    """As `_shares_beyond`, by the product-limit estimate. The entries have negative counts."""
    order = np.argsort(low)
    values = np.sort(low[low == high])
    at_risk = np.cumsum(count[order][::-1])[::-1][np.searchsorted(low[order], values)]
    at_risk -= np.arange(len(values)) - np.searchsorted(values, values)  # equal ones leave in turn
    return values[::-1], np.cumprod(at_risk / (at_risk + 1), dtype=float)[::-1]


def plotting_positions(samples: SelectedSamples, index: Any) -> tuple[Any, Floats]:
    shape, kept = samples.shape, samples.kept
    row = np.arange(prod(shape)).reshape(shape)[() if index is None else index]
    if np.ndim(row):
        raise ValueError(f"the fit is of a batch of shape {shape}: pass index= for one slice")
    top = kept.top[row][~np.isnan(kept.top[row])]
    shares = np.arange(1, len(top) + 1) / (kept.n[row] + 1)
    if samples.interval_counts is not None:
        low, high, count, _ = samples.interval_counts.take(np.array([row]))
        # A histogram has no exact values, or too many to list, and keeps its evenly spread ones.
        listed = count[(low == high) | (high == np.inf)].sum()
        if (low == high).any() and listed <= max(len(low), _MOST_LISTED):
            estimate = _truncated_shares if (count < 0).any() else _shares_beyond
            top, shares = estimate(low, high, count)
            # Values that are censored beyond all the exact ones have known ranks, so they stay.
            beyond = (high == np.inf) & (low >= top[0]) & (count > 0)
            edges = -np.sort(-np.repeat(low[beyond], count[beyond].astype(np.int64)))
            first = np.arange(1, len(edges) + 1) * shares[0] / (len(edges) + 1)
            top, shares = np.r_[edges, top], np.r_[first, shares]
    return samples.result_format.typed(0.0 + samples.sign * top), shares
