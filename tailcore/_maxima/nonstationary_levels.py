"""The levels of a fit with covariates that take more than one profile bound to find."""

from collections.abc import Sequence

import numpy as np

from tailcore._base.question import Estimand, Functional
from tailcore._base.types import Floats
from tailcore._maxima.nonstationary_model import ESTIMATE, Model, Quantity, probability_of

# A trapezoidal rule over normal deviates. It reaches further on the side of large probabilities,
# which make up most of the mean.
_DEVIATES = np.arange(-5.625, 3.4, 0.75)
_WEIGHTS = np.exp(-(_DEVIATES**2) / 2) / np.exp(-(_DEVIATES**2) / 2).sum()
_AGREEMENT = 1e-5  # in the log odds
_MOST_STEPS = 60


# In a short record the likelihood can have a second ridge, near the lowest shape, and bounds then
# jump about. `python -m studies.nonstationary` counts the records whose bounds are out of order.
_SHORT_RECORD = 7  # values for each parameter
_RARITIES = np.arange(-1.0, 7.1, 0.5)  # the Gumbel variates of p from 0.93 to 0.001
_PROBES = np.array([1.0, 1.6, 2.0, 2.6])  # the normal deviates at which jumps are looked for
_LATTICE = np.arange(0.0, 3.1, 0.25)  # and those on which they are smoothed


def _on_lattice(model: Model, climates: Floats, deviates: Floats) -> Floats:
    """Bounds as [deviate, rarity, climate, slice]. Lower ones are mirrored, so all should rise."""
    p = probability_of(_RARITIES)[:, None, None]
    found = model.solve(Quantity.LEVEL, p, [climates], deviates)
    return found if deviates[-1] > 0 else -found[:, ::-1]


def _between(table: Floats, nodes: Floats, at: float) -> Floats:
    """Linear interpolation along the first axis, held at the ends. It keeps infinite entries."""
    place = float(np.interp(at, nodes, np.arange(len(nodes))))
    left, part = int(place), place % 1
    return np.asarray((1 - part) * table[left] + part * table[left + 1] if part else table[left])


def _put_in_order(
    bounds: Floats, model: Model, p: Floats, climates: Floats, deviate: float
) -> Floats:
    """`bounds` as [target, climate, slice], with those of erratic fits replaced by an envelope.

    The envelope is the widest bound so far, over a fixed lattice of p and confidence levels. It
    thus rises with both, and does not depend on the other questions of the call.
    """
    sign = 1.0 if deviate > 0 else -1.0
    probes = _on_lattice(model, climates, sign * _PROBES)
    erratic = np.asarray((probes[1:] < probes[:-1]).any(axis=(0, 1)))
    erratic |= (probes[:, 1:] < probes[:, :-1]).any(axis=(0, 1))
    if not (rows := np.flatnonzero(erratic.any(axis=0))).size:
        return bounds
    nodes = _LATTICE[: max(2, np.searchsorted(_LATTICE, abs(deviate)) + 1)]
    table = _on_lattice(model.only(rows), climates[:, rows], sign * nodes)
    # An infinite bound before a finite one is a failed search, and would spoil all that follow.
    for node in range(table.shape[1] - 2, -1, -1):
        table[:, node] = np.where(table[:, node] == np.inf, table[:, node + 1], table[:, node])
    table = np.maximum.accumulate(np.maximum.accumulate(table, axis=0), axis=1)
    curve, mirrored = _between(table, nodes, abs(deviate)), np.sort(sign * _RARITIES)
    for target, place in enumerate(-sign * np.log(-np.log1p(-p))):
        smooth, own = _between(curve, mirrored, place), sign * bounds[target][:, rows]
        if place < mirrored[0]:
            smooth = np.minimum(smooth, own)
        elif place > mirrored[-1] or abs(deviate) > _LATTICE[-1]:
            smooth = np.maximum(smooth, own)
        bounds[target][:, rows] = sign * np.where(erratic[:, rows], smooth, own)
    return bounds


def level_bounds(
    model: Model, estimands: Sequence[Estimand], climates: Floats, deviates: Sequence[float]
) -> Floats:
    """The level of each target at each normal deviate, as [deviate, target, climate, slice]."""
    found = model.solve_targets(Quantity.LEVEL, estimands, [climates], deviates)
    quantiles = [i for i, each in enumerate(estimands) if each.functional is Functional.QUANTILE]
    if not quantiles or np.isnan(deviates).all():
        return found
    if (short := np.flatnonzero(model.sizes < _SHORT_RECORD * len(model.names))).size:
        p, part = np.array([estimands[i].p for i in quantiles]), model.only(short)
        where = np.ix_(np.array(quantiles), np.arange(len(climates)), short)
        for bounds, deviate in zip(found, deviates, strict=True):
            bounds[where] = _put_in_order(bounds[where], part, p, climates[:, short], deviate)
    return found


def _log_odds(p: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(p) - np.log1p(-np.minimum(p, 1.0)))


def predictive_levels(model: Model, p: Floats, climates: Floats) -> Floats:
    """The level that the next value passes with probability p, as [target, climate, slice].

    The confidence bounds of the probability of passing a level, taken over every confidence level,
    form a distribution of that probability. The predictive level is the one at which its mean is p.
    It is infinite where no level is passed so rarely.

    The secant method runs in x, with level = estimate + scale sinh(x), so that steps of one size
    serve a bounded tail and a heavy one.
    """
    p = p[:, None, None]
    estimate = model.solve(Quantity.LEVEL, p, [climates], [ESTIMATE])[0]
    scale = model.loc_and_scale(climates)[1]
    searching = np.isfinite(estimate)
    x, below, above = (np.full(estimate.shape, start) for start in (0.0, -np.inf, np.inf))
    last_x = last_miss = np.full(estimate.shape, np.nan)
    for _ in range(_MOST_STEPS):
        if not searching.any():
            break
        levels = np.where(searching, estimate + scale * np.sinh(x), np.nan)
        rarities = model.solve(Quantity.RARITY, levels, [climates], _DEVIATES)
        mean = sum(w * each for w, each in zip(_WEIGHTS, probability_of(rarities), strict=True))
        miss = _log_odds(np.asarray(mean)) - _log_odds(p)
        below, above = np.where(miss > 0, x, below), np.where(miss < 0, x, above)
        searching &= (np.abs(miss) > _AGREEMENT) & (above - below > _AGREEMENT)
        with np.errstate(all="ignore"):
            fall = (last_miss - miss) / (x - last_x)
            step = np.clip(miss / np.where(fall > 0, fall, 1.0), -1.5, 1.5)
            inside = (below < x + step) & (x + step < above)
            proposed = np.where(inside | np.isinf(above - below), x + step, (below + above) / 2)
        last_x, last_miss, x = x, miss, np.where(searching, proposed, x)
    return np.asarray(estimate + scale * np.sinh(np.where(searching, above, x)))
