"""A SciPy distribution given by a table of its quantiles against their log odds."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logit

from tailcore._base.types import Floats

# Nodes are evenly spaced in asinh(log odds / _CORE), so a draw finds its own with no search. At
# xi = 1, straight lines between them are right to 3e-5 out to p = 1e-6.
_CORE, _PER_UNIT = 4.0, 1024
_LONGEST_ODDS = 37.0  # those of the most extreme uniform number that a generator gives
_BLOCK = 1 << 14  # draws at a time, which stay in the processor's cache
# A moment is taken for infinite if the rarest nodes, near p = 1e-100, give it more than this share.
_DIVERGING, _RAREST_NODES = 1e-4, 20


def even_odds(least: float, most: float) -> Floats:
    """The log odds of the nodes from `least` to `most`."""
    first, last = _PER_UNIT * np.arcsinh(np.array([least, most]) / _CORE)
    odds: Floats = _CORE * np.sinh(np.arange(np.ceil(first), np.floor(last) + 1) / _PER_UNIT)
    return odds


class Curve(NamedTuple):
    """Ascending `values`, the log `odds` of lying below each, and the ends of the support."""

    odds: Floats
    values: Floats
    low: float
    high: float

    def negated(self) -> "Curve":
        return Curve(-self.odds[::-1], 0.0 - self.values[::-1], 0.0 - self.high, 0.0 - self.low)


class Tabulated(stats.rv_continuous):  # type: ignore[misc]
    """Between the nodes of its curve, the value is linear in the log odds."""

    def __init__(self, curve: Curve, **options: Any) -> None:
        self._curve = curve
        # SciPy gives nothing to the lower end of a support, and here a tie may lie on it.
        is_tied = curve.values[0] == curve.values[1] == curve.low
        low = np.nextafter(curve.low, -np.inf) if is_tied else curve.low
        super().__init__(**options | {"a": low, "b": curve.high, "name": "fitted"})

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "curve": self._curve}

    def _shape_info(self) -> list[Any]:
        return []  # `scipy.stats.make_distribution` asks for the shape parameters

    def _odds(self, x: Floats) -> Any:
        return np.interp(x, self._curve.values, self._curve.odds, left=-np.inf, right=np.inf)

    def _cdf(self, x: Floats) -> Any:
        return expit(self._odds(x))

    def _sf(self, x: Floats) -> Any:
        return expit(-self._odds(x))

    def _logcdf(self, x: Floats) -> Any:
        return log_expit(self._odds(x))

    def _logsf(self, x: Floats) -> Any:
        return log_expit(-self._odds(x))

    def _ppf(self, q: Floats) -> Any:
        return np.interp(logit(q), self._curve.odds, self._curve.values)

    def _isf(self, q: Floats) -> Any:
        return np.interp(-logit(q), self._curve.odds, self._curve.values)

    def _pdf(self, x: Floats) -> Any:
        odds, values = self._curve[:2]
        after = np.searchsorted(values, x, side="right").clip(1, len(values) - 1)
        run, at = values[after] - values[after - 1], self._odds(x)
        density = (odds[after] - odds[after - 1]) * expit(at) * expit(-at)
        return np.divide(density, run, out=np.zeros_like(density), where=run > 0)

    @cached_property
    def _for_draws(self) -> tuple[Floats, Floats]:
        """The values at the even nodes, which lie as far to either side, and their steps."""
        values = np.interp(even_odds(-_LONGEST_ODDS - 1, _LONGEST_ODDS + 1), *self._curve[:2])
        return values, np.diff(values)

    def _rvs(self, size: Any = None, random_state: Any = None) -> Any:
        values, steps = self._for_draws
        draws = np.asarray(random_state.uniform(size=size))
        flat = draws.reshape(-1)
        for start in range(0, flat.size, _BLOCK):
            block = flat[start : start + _BLOCK]
            np.maximum(block, expit(-_LONGEST_ODDS), out=block)
            place = np.arcsinh(np.log(block / (1 - block)) / _CORE)
            place *= _PER_UNIT
            place += len(values) // 2
            node = place.astype(np.intp)
            place -= node
            place *= steps[node]
            np.add(values[node], place, out=block)
        return draws

    def _terms(self, function: Callable[[Floats], Any], low: float, high: float) -> Floats:
        """Each step's part of the mean of `function` from `low` to `high`, by Simpson's rule."""
        odds, values = self._curve[:2]
        least, most = self._odds(np.array([np.nextafter(low, -np.inf), high]))
        ends = np.unique(odds.clip(least, most))
        at = np.stack([ends[:-1], (ends[:-1] + ends[1:]) / 2, ends[1:]])
        heights = function(np.interp(at, odds, values)) * expit(at) * expit(-at)
        terms: Floats = np.diff(ends) * ([1, 4, 1] @ heights) / 6
        return terms

    def _mean_of(self, function: Any, low: float = -np.inf, high: float = np.inf) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self._terms(function, low, high)
            total, size = terms.sum(), np.abs(terms).sum()
            for end, is_open in ((terms[:_RAREST_NODES], low), (terms[-_RAREST_NODES:], high)):
                if np.isinf(is_open) and np.abs(end).sum() > _DIVERGING * size:
                    total += np.inf * end.sum()
        return float(total)

    def _munp(self, order: Any) -> float:
        return self._mean_of(lambda x: x**order)

    def _stats(self) -> tuple[float, ...]:
        mean = self._munp(1)
        if not np.isfinite(mean):
            return mean, np.inf, np.nan, np.nan
        variance = self._mean_of(lambda x: (x - mean) ** 2)
        if not np.isfinite(variance):
            return mean, variance, np.nan, np.nan
        third, fourth = (
            self._mean_of(lambda x, k=k: ((x - mean) / variance**0.5) ** k) for k in (3, 4)
        )
        return mean, variance, third, fourth - 3

    def _entropy(self) -> float:
        odds, values = self._curve[:2]
        mass = np.abs(np.diff(np.where(odds > 0, -expit(-odds), expit(odds) - 1)))
        felt = mass > np.finfo(float).eps ** 0.5  # far out, equal values are only rounding
        with np.errstate(divide="ignore"):
            return float(mass[felt] @ np.log(np.diff(values)[felt] / mass[felt]))

    def expect(
        self,
        func: Any = None,
        args: Any = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **_: Any,
    ) -> float:
        """As SciPy's, whose quadrature would stumble on the many corners of the density."""
        low = -np.inf if lb is None else (lb - loc) / scale
        high = np.inf if ub is None else (ub - loc) / scale
        each = np.vectorize(func or float, otypes=[float])
        mean = self._mean_of(lambda x: each(loc + scale * x), low, high)
        return mean / self._mean_of(np.ones_like, low, high) if conditional else mean
