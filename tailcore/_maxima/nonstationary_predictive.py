"""The level that the next value passes with probability p, the fit's own uncertainty included.

The confidence limits of the probability of passing a level, taken over every confidence level, form
a distribution of that probability. Its mean is the predictive probability, as under a prior whose
credible limits match those limits. The predictive level is the one at which that mean is p.
"""

import numpy as np

from tailcore._base.types import Floats
from tailcore._maxima.nonstationary_model import ESTIMATE, Model, Quantity, probability_of

# A trapezoidal rule over normal deviates. It reaches further on the side of large probabilities,
# which make up most of the mean.
_DEVIATES = np.arange(-5.625, 3.4, 0.75)
_WEIGHTS = np.exp(-(_DEVIATES**2) / 2) / np.exp(-(_DEVIATES**2) / 2).sum()
_AGREEMENT = 1e-5  # in the log odds
_MOST_STEPS = 60


def _log_odds(p: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(p) - np.log1p(-np.minimum(p, 1.0)))


def predictive_levels(model: Model, p: Floats, climates: Floats) -> Floats:
    """[target, climate, slice]; infinite where no level is passed so rarely.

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
