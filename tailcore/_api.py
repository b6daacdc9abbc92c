"""estimate, bound and interval: one question, asked of data directly."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from tailcore import _cache, _checks, _engine
from tailcore._asking import Interval, ask
from tailcore._methods import Method, as_method
from tailcore._question import Side
from tailcore._samples import as_samples
from tailcore._targets import Target, as_aims
from tailcore._work import Work

Tail: TypeAlias = Literal["upper", "lower"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
Dim: TypeAlias = Hashable | Sequence[Hashable]


def _answer(
    x: Any,
    target: Any,
    kind: Side | None,
    side: object,
    level: object,
    method: object,
    tail: object,
    n: object,
    axis: object,
    dim: object,
    nan_policy: object,
    workers: object,
) -> Any:
    """`kind` is None for a bound, whose side the user gives."""
    key = None
    if type(x) is np.ndarray and x.ndim == 1 and n is None and dim is None:
        # Arguments that were checked once before go straight to their compiled rule.
        key = (len(x), target, kind, side, level, method, tail, axis, nan_policy, workers)
        try:
            shortcut = _cache.shortcuts.get(key)
        except TypeError:
            key = shortcut = None
        if shortcut is not None:
            rule, sign = shortcut
            result = rule.answer_vector(x, key[0], sign)  # type: ignore[index]
            if result is not None:
                return Interval(*result) if kind is Side.BOTH else result
            key = None

    chosen, work = as_method(method), Work(workers)
    checked_level, sign = _checks.level(level), _checks.sign_of_tail(tail)
    asked = _engine.side_of(side, sign) if kind is None else kind
    samples = as_samples(
        x, tail=tail, n=n, axis=axis, dim=dim, nan_policy=nan_policy, pools=chosen._pools
    )
    result = ask(chosen, samples, target, asked, checked_level, work)
    if key is not None and not chosen._pools and samples.complete:
        _remember(key, chosen, len(x), target, asked, checked_level, sign, work)
    return result


def _remember(
    key: Any,
    method: Method,
    n: int,
    target: object,
    side: Side,
    level: float,
    sign: float,
    work: Work,
) -> None:
    aims, shape = as_aims(target)
    if shape:
        return
    questions = _engine.questions_for(method, aims, side, level)
    if len(_cache.shortcuts) >= _cache.MAX_SHORTCUTS:
        _cache.shortcuts.clear()
    sized = method._sized(n, aims[0])
    constants = [_engine.calibrated(sized, n, question, work) for question in questions]
    _cache.shortcuts[key] = (sized._rule(n, questions, constants), sign)


def estimate(
    x: Any,
    target: Target,
    *,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: int | None = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> Any:
    """Estimate an extreme quantile, return level, shortfall or expected maximum.

    Parameters
    ----------
    x : array_like or TailSketch
        Independent observations, numbers or durations: one sample, or a batch of them along
        `axis`. Pandas and xarray data keep their labels, and Dask arrays stay lazy. A list of
        sketches is a batch.
    target : float, array_like or target object
        A tail probability (0.001 for the value exceeded once in a thousand), an array of them, or
        a `Quantile`, `ReturnLevel`, `Shortfall` or `ExpectedMax`.
    method : str or method object
        ``"auto"`` is the recommended method, and may improve between releases. Name a method to
        pin the numbers.
    tail : {"upper", "lower"}
        The lower tail is the upper tail of ``-x``. Results are in the units of `x`.
    n : int or array_like, optional
        The size of the whole sample, or of each one, when `x` holds only its most extreme values.
    axis : int or None
        The axis along which each sample lies. None takes all of `x` as one sample.
    dim : str or list of str, optional
        In place of `axis`, for an xarray DataArray.
    nan_policy : {"propagate", "omit", "raise"}
        ``"propagate"`` gives NaN and a warning for a sample that holds NaN. Masked and null
        entries are always omitted. Each slice has its own size.
    workers : int
        Threads; -1 is every CPU that the process may use. Results do not depend on it.

    Returns
    -------
    float or ndarray
        The target's shape, then the other axes of `x`.

    Raises
    ------
    TailError
        If `x` is one sample and cannot be fitted. In a batch that slice gives NaN, and the call
        gives one `TailWarning` with counts by cause.

    See Also
    --------
    bound, interval : How sure the estimate is.

    Examples
    --------
    The true value is ``log(1000) = 6.9``, and only 500 values are at hand.

    >>> import numpy as np, tailcore as tc
    >>> x = -np.log((np.arange(500) + 0.5) / 500)
    >>> round(tc.estimate(x, 0.001, method="qt"), 1)
    7.0
    """
    return _answer(
        x, target, Side.ESTIMATE, None, 0.5, method, tail, n, axis, dim, nan_policy, workers
    )


def bound(
    x: Any,
    target: Target,
    *,
    confidence_level: float = 0.95,
    side: Tail | None = None,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: int | None = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> Any:
    """A one-sided confidence bound for the target.

    Parameters
    ----------
    x, target, method, tail, n, axis, dim, nan_policy, workers
        As for `estimate`.
    confidence_level : float
        The probability that the true value lies on the right side of the bound.
    side : {"upper", "lower"}, optional
        In the units of `x`. The default is the cautious side, the same as `tail`.

    Returns
    -------
    float or ndarray
        The target's shape, then the other axes of `x`.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = -np.log((np.arange(500) + 0.5) / 500)
    >>> round(tc.bound(x, 0.001, confidence_level=0.9, method="qt"), 1)
    9.9
    """
    return _answer(
        x, target, None, side, confidence_level, method, tail, n, axis, dim, nan_policy, workers
    )


def interval(
    x: Any,
    target: Target,
    *,
    confidence_level: float = 0.95,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: int | None = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> Interval:
    """A two-sided confidence interval for the target.

    Parameters
    ----------
    x, target, method, tail, n, axis, dim, nan_policy, workers
        As for `estimate`.
    confidence_level : float
        The probability that the interval holds the true value.

    Returns
    -------
    Interval
        A named tuple ``(low, high)``, each shaped as `estimate` gives.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = -np.log((np.arange(500) + 0.5) / 500)
    >>> low, high = tc.interval(x, tc.ReturnLevel(1000), method="qt")
    >>> round(low, 1), round(high, 1)
    (5.7, 12.2)
    """
    result: Interval = _answer(
        x,
        target,
        Side.BOTH,
        None,
        confidence_level,
        method,
        tail,
        n,
        axis,
        dim,
        nan_policy,
        workers,
    )
    return result
