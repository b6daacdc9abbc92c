"""The distributions of the papers' simulation studies, given by their quantile functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import exp, inf, lgamma, log, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailcore._base.forking import importing
from tailcore.study import _arguments as checks
from tailcore.study._arguments import Floats

_DECILE = 0.1  # where the Breiman papers measure heaviness
_HEAVINESS_GRID = (-0.2, -0.1, 0.0, 0.1, 0.2, 0.3, 0.4)
_GAMMA_SHAPE = 5


@dataclass(frozen=True)
class Distribution:
    """A distribution given by its quantile functions, named as in SciPy.

    Wherever one is accepted, so is any SciPy distribution.

    Parameters
    ----------
    name : str
    isf, ppf : callable
        From an array of probabilities to the values with that much above, and below, them.

    Examples
    --------
    >>> from tailcore import study
    >>> pareto = study.Distribution("Pareto", lambda p: p**-0.25, lambda p: (1 - p) ** -0.25)
    >>> round(study.heaviness(pareto), 6)
    0.25
    """

    name: str
    isf: Callable[[Any], Any] = field(repr=False)
    ppf: Callable[[Any], Any] = field(repr=False)


def _from_function(name: str, function: Callable[..., Any], *parameters: float) -> Distribution:
    """`function(*parameters, upper, p)` is the value with p above it, or below if not `upper`."""
    isf, ppf = (partial(function, *parameters, upper) for upper in (True, False))
    return Distribution(name, isf, ppf)


def _normal(upper: bool, p: ArrayLike) -> Any:
    with importing:
        from scipy.special import ndtri

    return -ndtri(p) if upper else ndtri(p)


def _weibull(power: float, upper: bool, p: ArrayLike) -> Any:
    return ((np.log(p) if upper else np.log1p(np.negative(p))) / -log(2)) ** power


def _generalized_gamma(power: float, upper: bool, p: ArrayLike) -> Any:
    with importing:
        from scipy.special import gammainccinv, gammaincinv

    inverse = gammainccinv if upper else gammaincinv
    return (inverse(_GAMMA_SHAPE, p) / inverse(_GAMMA_SHAPE, 0.5)) ** power


def _lognormal(sigma: float, upper: bool, p: ArrayLike) -> Any:
    return np.exp(sigma * _normal(upper, p))


def _f44(upper: bool, p: ArrayLike) -> Any:
    with importing:
        from scipy.special import betaincinv

    share = betaincinv(2, 2, p)
    return (1 - share) / share if upper else share / (1 - share)


def _t3_size(p: Floats) -> Any:
    with importing:
        from scipy.special import betaincinv

    # SciPy's own inverse of the t distribution loses accuracy far out in older releases.
    return np.sqrt(3 / betaincinv(1.5, 0.5, 2 * p) - 3)


def _mixture_size(p: Floats) -> Any:
    with importing:
        from scipy.special import ndtr, stdtr

    low, high = _normal(True, p), _t3_size(p)
    for _ in range(64):
        middle = (low + high) / 2
        short = 0.8 * ndtr(-middle) + 0.2 * stdtr(3, -middle) > p
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def _triangular_size(p: Floats) -> Any:
    return 1 - np.sqrt(2 * p)


def _symmetric(size: Callable[[Floats], Any], upper: bool, p: ArrayLike) -> Any:
    beyond = np.asarray(p, dtype=float)
    return np.sign(0.5 - beyond) * size(np.minimum(beyond, 1 - beyond)) * (1 if upper else -1)


def _by_heaviness(
    name: str, function: Callable[..., Any], heaviness: object, at_zero: float, slope: float
) -> Distribution:
    """In each family, heaviness = at_zero + slope * power."""
    value = checks.real("heaviness", heaviness)
    if not at_zero < value < inf:
        raise ValueError(
            f"heaviness={heaviness!r} is out of range: a {name} tail has more than {at_zero:.4f}"
        )
    return _from_function(f"{name}({value:g})", function, (value - at_zero) / slope)


def weibull(heaviness: float) -> Distribution:
    """A power of an exponential variable, with median 1 and this heaviness at the upper decile.

    Examples
    --------
    >>> from tailcore import study
    >>> round(study.true_value(study.weibull(0.4), 0.002), 1)
    67.6
    """
    slope = 1 / log(1 / _DECILE)
    return _by_heaviness("weibull", _weibull, heaviness, -slope, slope)


def generalized_gamma(heaviness: float) -> Distribution:
    """A power of a gamma(5) variable, with median 1 and this heaviness at the upper decile.

    Examples
    --------
    >>> from tailcore import study
    >>> round(study.true_value(study.generalized_gamma(0.4), 0.002), 1)
    41.9
    """
    with importing:
        from scipy.special import gammainccinv

    w = float(gammainccinv(_GAMMA_SHAPE, _DECILE))
    slope = _DECILE / exp(_GAMMA_SHAPE * log(w) - w - lgamma(_GAMMA_SHAPE))
    at_zero = slope * (w - _GAMMA_SHAPE) - 1
    return _by_heaviness("generalized_gamma", _generalized_gamma, heaviness, at_zero, slope)


def lognormal(heaviness: float) -> Distribution:
    """The lognormal distribution with median 1 and this heaviness at the upper decile.

    Examples
    --------
    >>> from tailcore import study
    >>> round(study.true_value(study.lognormal(0.4), 0.002), 1)
    29.5
    """
    z = float(_normal(True, _DECILE))
    slope = _DECILE * sqrt(2 * pi) * exp(z * z / 2)
    return _by_heaviness("lognormal", _lognormal, heaviness, slope * z - 1, slope)


def paper_distributions(paper: str = "all") -> dict[str, Distribution]:
    """The distributions on which the papers tried their methods, by name.

    Parameters
    ----------
    paper : {"all", "breiman", "muller-wang"}
        ``"breiman"``: the three families at heaviness -0.2, -0.1, ..., 0.4. ``"muller-wang"``:
        the standard normal and lognormal, t(3), F(4, 4), a mixture of four parts normal to one
        of t(3), and the triangular on [-1, 1]. ``"all"``: those 27.

    Examples
    --------
    >>> from tailcore import study
    >>> list(study.paper_distributions("muller-wang"))
    ['normal', 'standard lognormal', 't(3)', 'F(4,4)', 'mixture', 'triangular']
    """
    checks.choice("paper", paper, ("all", "breiman", "muller-wang"))
    found = []
    if paper != "muller-wang":
        families = (weibull, generalized_gamma, lognormal)
        found += [family(value) for family in families for value in _HEAVINESS_GRID]
    if paper != "breiman":
        found += [
            _from_function("normal", _normal),
            _from_function("standard lognormal", _lognormal, 1.0),
            _from_function("t(3)", partial(_symmetric, _t3_size)),
            _from_function("F(4,4)", _f44),
            _from_function("mixture", partial(_symmetric, _mixture_size)),
            _from_function("triangular", partial(_symmetric, _triangular_size)),
        ]
    return {distribution.name: distribution for distribution in found}
