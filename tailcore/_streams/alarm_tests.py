"""Tests of a sequence of alarms. Each is exact where counts are too small for chi-squared."""

from functools import lru_cache
from math import nan
from typing import Any

import numpy as np
from scipy import special, stats

from tailcore._base.types import Floats

_MANY_ALARMS = 50  # expected; from here on Kupiec's ratio is taken as chi-squared
_MANY_PAIRS = 10  # alarms expected straight after another; the same for Christoffersen's
_FEWEST_SHORTFALLS = 5
_TIE = 1e-9  # likelihood ratios this close are equal but for rounding
_YELLOW, _RED = 0.95, 0.9999  # Basel Committee (1996): the chance of no more alarms than were seen


def _deviance(count: Any, expected: Any) -> Any:
    return 2 * special.rel_entr(count, expected)


@lru_cache(maxsize=1024)
def rate_p_value(n: int, alarms: int, p: float) -> float:
    """Kupiec's (1995) likelihood-ratio test that alarms come with probability p."""

    def ratio(count: Any) -> Any:
        return _deviance(count, n * p) + _deviance(n - count, n * (1 - p))

    if n == 0:
        return nan
    if n * p >= _MANY_ALARMS:
        return float(special.chdtrc(1, max(ratio(alarms), 0.0)))
    # On the far side of the mean, the ratio passes the observed one well within this range.
    counts = np.arange(min(n, max(alarms, 4 * _MANY_ALARMS)) + 1)
    extreme = counts[ratio(counts) >= ratio(alarms) - _TIE]
    beyond = stats.binom.sf(counts[-1], n, p)
    return min(float(stats.binom.pmf(extreme, n, p).sum() + beyond), 1.0)


def _markov_ratio(n: int, alarms: int, runs: Any, first: Any, last: Any) -> Any:
    """The likelihood ratio of a Markov chain to independence. `runs` counts the runs of alarms."""
    again, begun, ended = alarms - runs, runs - first, runs - last
    quiet = n - 1 - again - begun - ended
    rows, columns = (quiet + begun, ended + again), (quiet + ended, begun + again)
    cells = ((quiet, 0, 0), (begun, 0, 1), (ended, 1, 0), (again, 1, 1))
    return sum(_deviance(count, rows[i] * (columns[j] / (n - 1))) for count, i, j in cells)


def _log_splits(total: int, parts: Any) -> Any:
    """The log of the number of ways to cut `total` things in a row into so many runs."""
    return special.gammaln(total) - special.gammaln(parts) - special.gammaln(total - parts + 1)


@lru_cache(maxsize=1024)
def independence_p_value(n: int, alarms: int, runs: int, first: int, last: int) -> float:
    """Christoffersen's (1998) test that an alarm does not change the chance of the next.

    `first` and `last` say whether those values are alarms. The exact test is over all orders of the
    same alarms, which are equally likely if they are independent.
    """
    if n == 0:
        return nan
    if min(alarms, n - alarms) < 2:
        return 1.0
    observed = max(_markov_ratio(n, alarms, runs, first, last), 0.0)
    if min(alarms, n - alarms) ** 2 / n >= _MANY_PAIRS:
        return float(special.chdtrc(1, observed))
    count, start, end = np.mgrid[1 : min(alarms, n - alarms + 1) + 1, :2, :2].reshape(3, -1)
    quiet_runs = count + 1 - start - end
    possible = (quiet_runs >= 1) & (quiet_runs <= n - alarms)
    count, start, end, quiet_runs = (each[possible] for each in (count, start, end, quiet_runs))
    chance = special.softmax(_log_splits(alarms, count) + _log_splits(n - alarms, quiet_runs))
    extreme = _markov_ratio(n, alarms, count, start, end) >= observed - _TIE
    return min(float(chance[extreme].sum()), 1.0)


def shortfall_p_value(excess: Floats, forecast: Floats) -> float:
    """The one-sided test of McNeil and Frey (2000) that the alarms' excesses are no larger than
    forecast, with Hall's (1992) correction for skewness in place of their bootstrap."""
    residuals = excess[forecast > 0] / forecast[forecast > 0] - 1
    count = len(residuals)
    if np.isinf(residuals).any():
        return 0.0
    if count < _FEWEST_SHORTFALLS or not (spread := residuals.std(ddof=1)) > 0:
        return nan
    mean = residuals.mean() / spread
    skew = max(np.mean((residuals / spread - mean) ** 3), 0.0)
    corrected = mean + skew * mean**2 / 3 + skew**2 * mean**3 / 27 + skew / (6 * count)
    return float(special.stdtr(count - 1, -np.sqrt(count) * corrected))


def basel_zone(n: Any, alarms: Any, p: Any) -> Any:
    """The traffic light. For 250 values at p = 0.01 it is green to 4 alarms, and red from 10."""
    chance = np.where(alarms > 0, stats.binom.cdf(alarms, n, p), 0.0)
    return np.select([n == 0, chance < _YELLOW, chance < _RED], ["none", "green", "yellow"], "red")
