"""The summary of a series' dependence, in plain NumPy."""

import numpy as np
from scipy import stats


def dependence(x):
    """The fields of `Order` for a series with no NaN, or None if it passes for independent."""
    n, length = len(x), 1
    while n // length > 128:
        length *= 2
    count = n // length
    if count < 24:
        return None
    segments = x[: count * length].reshape(count, length)
    high, low = segments.max(axis=1), segments.min(axis=1)
    if (high[:-1] <= low[1:]).all() or (low[:-1] >= high[1:]).all():
        return None

    def correlation(v):
        lagged = sum((4 - lag) * (v[lag:] @ v[:-lag]) for lag in (1, 2, 3)) / 6
        return max(lagged + v @ v / count, 0) / max(v @ v, count**3 / 24)

    a, b = (ranks - ranks.mean() for ranks in stats.rankdata([high, low], "min", axis=1))
    level, volatility = a + b, a - b
    if level.any():
        volatility -= level * (volatility @ level) / (level @ level)

    screened = int(min(n, 300, max(12, min(4 * n**0.5, 0.45 * n))))
    threshold = np.sort(x)[::-1][min(count // 2, screened - 1)]
    above = np.count_nonzero(x > threshold)
    held = np.array([x[i : i + length].max() > threshold for i in range(0, n, length)])
    share = above / (n - (length - 1) / 2)
    empty = (1 - share) ** length
    variance = n / length * (empty * (1 - empty) - empty**2 * length * share / (1 - share))
    crowding = max(n / length * (1 - empty) - held.sum(), 0) / max(variance, 2) ** 0.5

    scores = np.array([correlation(level), correlation(volatility)]) * 6 * (count / 14) ** 0.5
    score = np.linalg.norm([*scores, crowding]) - 1.25 * (length == 1)
    if score <= 2.55:
        return None
    bursts = np.count_nonzero(np.diff(held.astype(int), prepend=0) == 1)
    quiet = np.count_nonzero(~held[:count])
    levels = [np.median(high[count * j // 8 : count * (j + 1) // 8]) for j in range(8)]
    return {
        "weight": min((score - 2.55) / 0.3, 1),
        "score": score,
        "largest": x.max(),
        "threshold": threshold,
        "above": above,
        "bursts": bursts,
        "episodes": max(-n / length * np.log(1 - bursts / (quiet + 1.5)), 1),
        "wander": min(correlation(level), 1),
        "spread": np.ptp(levels),
        "anchor": np.sort(segments[:, 0])[count // 4],
    }
