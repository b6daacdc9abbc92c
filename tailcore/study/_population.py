"""What is true of a distribution: the value of each target, and how heavy its tail is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import tailcore as tc
from tailcore.study import _arguments as checks
from tailcore.study._arguments import Floats, Functional, as_estimands
from tailcore.study._finite import Population

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_LAST_PANEL = 60  # in units of log(1/p); what lies beyond is summed as a geometric series
_NEGLIGIBLE = 1e-11
_LONGEST_ODDS = 230.0  # the log odds of p = 1e-100, the rarest that a target can have
_LAYER_PANELS = 1000
_STEP = 0.01  # in log(1/p): balances the five-point formulas' truncation against rounding


class TailOf:
    """One tail of a distribution as an upper tail: `sign` times the value, from a probability."""

    def __init__(self, distribution: Any, tail: object) -> None:
        checks.choice("tail", tail, ("upper", "lower"))
        self.distribution, self.sign = distribution, 1.0 if tail == "upper" else -1.0
        for names in (("isf", "ppf"), ("iccdf", "icdf")):
            if all(callable(getattr(distribution, name, None)) for name in names):
                self._outer, self._inner = (
                    getattr(distribution, name) for name in names[:: int(self.sign)]
                )
                return
        raise TypeError(
            f"distribution={distribution!r} has no quantile functions: pass a SciPy distribution, "
            "such as scipy.stats.t(3), or a tailcore.study.Distribution"
        )

    def beyond(self, p: ArrayLike) -> Floats:
        return np.asarray(self.sign * self._outer(np.asarray(p, dtype=float)), dtype=float)

    def at_log_odds(self, odds: Floats) -> Floats:
        """`odds` is log((1 - p) / p), which keeps its accuracy at both ends."""
        smaller, outer = 1 / (1 + np.exp(np.abs(odds))), odds > 0
        values = np.empty(smaller.shape)
        values[outer] = self._outer(smaller[outer])
        values[~outer] = self._inner(smaller[~outer])
        return self.sign * values


def _integral(function: Callable[[Floats], Floats], start: int) -> float:
    """From `start` to infinity, of a function that is positive and in the end falls."""
    total = last = before = 0.0
    for left in range(start, _LAST_PANEL):
        with np.errstate(all="ignore"):
            panel = float(function(left + (_NODES + 1) / 2) @ _WEIGHTS / 2)
        if not np.isfinite(panel):
            break
        total, last, before = total + panel, panel, last
        if left > 5 and panel <= _NEGLIGIBLE * total:
            return total
    if 0 < last < 0.99 * before:
        return total + last * last / (before - last)
    raise ValueError(
        "the distribution has no finite mean, or its quantile function fails far out, so this "
        "target has no true value: study a quantile"
    )


def _true_value(tail: TailOf, kind: Functional, p: float) -> float:
    quantile = float(tail.beyond(p))
    if not np.isfinite(quantile):
        raise ValueError(
            f"the distribution's quantile at p={p:g} is {quantile}: check its parameters, or "
            "choose a larger p"
        )
    if kind is Functional.QUANTILE:
        return quantile
    if isinstance(tail.distribution, Population):
        return tail.distribution._tail_mean(kind, p, tail.sign)
    if kind is Functional.SHORTFALL:
        return quantile + _integral(
            lambda t: (tail.beyond(p * np.exp(-t)) - quantile) * np.exp(-t), 0
        )

    def maximum(gumbel: Floats) -> Floats:
        """The largest of 1/p values, as a function of a standard Gumbel variable."""
        return tail.at_log_odds(-np.log(np.expm1(p * np.exp(-gumbel))))

    start = -4  # a Gumbel variable lies below this with probability 2e-24, which is negligible
    floor = float(maximum(np.array([-3.0]))[0])
    return floor + _integral(lambda g: (maximum(g) - floor) * np.exp(-g - np.exp(-g)), start)


def _log_odds_at(tail: TailOf, value: float) -> float:
    """By bisection, since a distribution need have no more than its quantile functions."""
    low, high = -_LONGEST_ODDS, _LONGEST_ODDS
    while high - low > 1e-13:
        middle = (low + high) / 2
        found = tail.at_log_odds(np.array([middle]))[0]
        is_beyond = middle > 0 if np.isnan(found) else found > value
        low, high = (low, middle) if is_beyond else (middle, high)
    return high


def _mean_payment(tail: TailOf, attachment: float, limit: float) -> float:
    if isinstance(tail.distribution, Population):
        return tail.distribution._mean_payment(attachment, limit, tail.sign)
    if np.isnan(tail.beyond(0.5)):
        raise ValueError("the distribution's median is nan: check its parameters")
    with np.errstate(all="ignore"):
        low, high = _log_odds_at(tail, attachment), _log_odds_at(tail, attachment + limit)
        width = (high - low) / _LAYER_PANELS
        odds = low + width * (np.arange(_LAYER_PANELS)[:, None] + (_NODES + 1) / 2)
        paid = np.nan_to_num(np.clip(tail.at_log_odds(odds) - attachment, 0, limit))
    within = (paid / (2 + 2 * np.cosh(odds)) @ _WEIGHTS).sum() * width / 2
    return float(within + (limit / (1 + np.exp(high)) if high < _LONGEST_ODDS else 0.0))


def is_layer(target: Any) -> bool:
    """Whether it is a layer, or a list of nothing else."""
    listed = target if isinstance(target, list | tuple) and target else [target]
    return all(isinstance(one, tc.Layer) for one in listed)


def _true_payments(tail: TailOf, target: Any) -> Any:
    if not isinstance(target, tc.Layer):
        return np.array([_true_payments(tail, one) for one in target])
    pairs = np.broadcast(tail.sign * np.asarray(target.attachment, float), target.limit)
    values = np.array([_mean_payment(tail, *map(float, pair)) for pair in pairs])
    return values.reshape(pairs.shape) if pairs.shape else float(values[0])


def true_value(distribution: Any, target: Any, *, tail: str = "upper") -> Any:
    """The value that `tailcore.estimate` aims at, for data from this distribution.

    Parameters
    ----------
    distribution : SciPy distribution, Distribution or Population
    target, tail
        As for `tailcore.estimate`.

    Returns
    -------
    float or ndarray
        Shaped as the target.

    Examples
    --------
    >>> import tailcore as tc
    >>> from scipy import stats
    >>> round(tc.study.true_value(stats.norm(), tc.Shortfall(0.025)), 4)
    2.3378
    """
    one_tail = TailOf(distribution, tail)
    if is_layer(target):
        return _true_payments(one_tail, target)
    estimands, shape = as_estimands(target)
    values = one_tail.sign * np.array([_true_value(one_tail, *estimand) for estimand in estimands])
    return values.reshape(shape) if shape else float(values[0])


def heaviness(distribution: Any, p: ArrayLike = 0.1, *, tail: str = "upper") -> Any:
    """Breiman and Stone's tail heaviness H(p): the quantile's curvature over its slope.

    Both are taken in ``log(1/p)``. H is 0 for the exponential, and `xi` at every p for the
    generalised Pareto. It does not depend on location or scale.

    Parameters
    ----------
    distribution : SciPy distribution or Distribution
        Continuous, with a smooth density.
    p : float or array_like
        Tail probabilities, at most 0.5.
    tail : {"upper", "lower"}

    Examples
    --------
    >>> from scipy import stats
    >>> from tailcore import study
    >>> study.heaviness(stats.norm(), [0.1, 0.001]).round(3)
    array([-0.27 , -0.082])
    """
    estimands, shape = as_estimands(p)
    near = np.multiply.outer(
        [estimand.p for estimand in estimands], np.exp(-_STEP * np.arange(-2, 3))
    )
    values = TailOf(distribution, tail).beyond(near)
    if not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise ValueError(
            f"the distribution's quantile does not rise smoothly at p={p!r}, so it has no "
            "heaviness there: pass a continuous distribution, or a larger p"
        )
    values -= values[:, 2:3]
    result = (values @ [-1, 16, -30, 16, -1]) / (values @ [1, -8, 0, 8, -1]) / _STEP
    return result.reshape(shape) if shape else float(result[0])


def tail_length_ratio(distribution: Any, *, tail: str = "upper") -> float:
    """Breiman and Stone's R: how far the 0.001 quantile lies from the median, against the 0.1.

    Examples
    --------
    >>> from scipy import stats
    >>> from tailcore import study
    >>> round(study.tail_length_ratio(stats.norm()), 1), round(study.tail_length_ratio(stats.t(1)))
    (2.4, 103)
    """
    far, near, median = true_value(distribution, [0.001, 0.1, 0.5], tail=tail)
    if near == median:
        raise ValueError("the distribution's decile equals its median: pass a continuous one")
    return float((far - median) / (near - median))
