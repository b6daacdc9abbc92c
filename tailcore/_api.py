"""The functions that put a question to data: estimate, bound, interval, predict and fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack, overload

from tailcore._base import checks
from tailcore._base.question import Side
from tailcore._base.targets import OneTarget, Target
from tailcore._base.threads import Threads
from tailcore._base.types import Axis, Dim, Floats, Interval, NanPolicy, Tail
from tailcore._core.runtime import plan_key
from tailcore._data.samples import DataOptions
from tailcore._engine import plans
from tailcore._engine.fit import TailFit, fit_to
from tailcore._engine.query import Query, method_and_samples, side_for
from tailcore._methods.base import Method

if TYPE_CHECKING:
    from tailcore._base.prior import Prior
    from tailcore._engine.signatures import (
        Anything,
        BoundOptions,
        IntervalOptions,
        OneSample,
        Options,
        RealArray,
    )

Support = tuple[Any, Any] | None


def _answer(
    x: Any, target: Any, data: tuple[Any, ...], *, side: Any, level: Any, method: Any, workers: Any
) -> Any:
    """`data` holds the fields of `DataOptions`.

    `side` is a Side, or for a bound a tuple that holds what the user gave.
    """
    key = plan_key(target, side, level, method, data, workers)
    plan = plans.find(key)
    if plan is not None and (result := plan.answer(x, target, data[1])) is not None:
        return result
    threads, level = Threads(workers), checks.level(level)
    chosen, samples = method_and_samples(method, x, DataOptions(*data))
    side = side if isinstance(side, Side) else side_for(target, side[0], samples.sign)
    query = Query.on(samples, chosen, target, side, level)
    if key is not None and plan is None and plans.suits(x, target, samples):
        plans.keep(key, plans.Plan(query, samples.spec, target, workers))
    return query.answer(samples, target, threads)


@overload
def estimate(x: OneSample, target: OneTarget, **options: Unpack[Options]) -> float: ...
@overload
def estimate(
    x: RealArray, target: OneTarget, *, axis: None, **options: Unpack[Options]
) -> float: ...
@overload
def estimate(
    x: RealArray, target: Target, *, axis: Axis = 0, **options: Unpack[Options]
) -> Floats: ...
@overload
def estimate(x: Anything, target: Target, *, axis: Axis = 0, **options: Unpack[Options]) -> Any: ...
def estimate(
    x: Any,
    target: Target,
    *,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: Support = None,
    censored: Any = None,
    truncated: Any = None,
    by: Any = None,
    prior: Prior | None = None,
    workers: int = 1,
) -> Any:
    """Estimate an extreme quantile, return level, shortfall or expected maximum.

    Parameters
    ----------
    x : array_like or TailSketch
        Observations in time order, numbers or durations: one sample, or a batch of them along
        `axis`. Pandas and xarray data keep their labels, and Dask arrays stay lazy. A list of
        sketches or of unequal samples is a batch, as is a dict of samples or a pandas GroupBy.
    target : float, array_like or target object
        A tail probability (0.001 for the value exceeded once in a thousand), an array of them, or
        a `Quantile`, `ReturnLevel`, `Shortfall`, `ExpectedMax` or `Layer`.
    method : str or method object
        ``"auto"`` is the recommended method, and may improve between releases. Name a method to
        pin the numbers.
    tail : {"upper", "lower"}
        The lower tail is the upper tail of ``-x``. Results are in the units of `x`.
    n : int or array_like, optional
        The size of the whole sample, or of each one, when `x` holds only its most extreme values.
    axis : int, tuple of int or None
        The axis or axes along which each sample lies. None takes all of `x` as one sample.
    dim : str or list of str, optional
        In place of `axis`, for an xarray DataArray.
    nan_policy : {"propagate", "omit", "raise"}
        ``"propagate"`` gives NaN and a warning for a sample that holds NaN. Masked and null
        entries are always omitted. Each slice has its own size.
    support : (low, high), optional
        Limits that the quantity cannot pass, with None for no limit: ``(0, None)`` for a strength.
    censored : array_like of bool, optional
        Shaped as `x`. True where the value lies at least this far into the tail: a timeout, a
        policy limit, or for the lower tail a detection limit.
    truncated : float or array_like, optional
        The deductible or reporting threshold of each value, which was seen only because it passed
        that level. `x` holds whole losses, and not payments. Every probability is then that of a
        loss, seen or not, given that it passes the sample's lowest deductible. With several levels,
        the values are taken as independent.
    by : array_like, str, or a list of these, optional
        A key for each row, or several, or the names of such columns in `x`. Each group of rows is a
        sample, with its order kept. The groups come sorted, and take the place of `axis`, in front.
    prior : Prior, optional
        What is known of the tail's shape: stated, or learned from like samples as ``fit.prior``.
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
    data = (tail, n, axis, dim, nan_policy, support, censored, by, truncated, prior)
    return _answer(x, target, data, side=Side.ESTIMATE, level=0.5, method=method, workers=workers)


@overload
def bound(x: OneSample, target: OneTarget, **options: Unpack[BoundOptions]) -> float: ...
@overload
def bound(
    x: RealArray, target: OneTarget, *, axis: None, **options: Unpack[BoundOptions]
) -> float: ...
@overload
def bound(
    x: RealArray, target: Target, *, axis: Axis = 0, **options: Unpack[BoundOptions]
) -> Floats: ...
@overload
def bound(
    x: Anything, target: Target, *, axis: Axis = 0, **options: Unpack[BoundOptions]
) -> Any: ...
def bound(
    x: Any,
    target: Target,
    *,
    confidence_level: float = 0.95,
    side: Tail | None = None,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: Support = None,
    censored: Any = None,
    truncated: Any = None,
    by: Any = None,
    prior: Prior | None = None,
    workers: int = 1,
) -> Any:
    """A one-sided confidence bound for the target.

    Parameters
    ----------
    x, target, method, tail, n, axis, dim, nan_policy, workers
        As for `estimate`.
    support, censored, truncated, by, prior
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
    data = (tail, n, axis, dim, nan_policy, support, censored, by, truncated, prior)
    return _answer(
        x, target, data, side=(side,), level=confidence_level, method=method, workers=workers
    )


@overload
def interval(
    x: OneSample, target: OneTarget, **options: Unpack[IntervalOptions]
) -> Interval[float]: ...
@overload
def interval(
    x: RealArray, target: OneTarget, *, axis: None, **options: Unpack[IntervalOptions]
) -> Interval[float]: ...
@overload
def interval(
    x: RealArray, target: Target, *, axis: Axis = 0, **options: Unpack[IntervalOptions]
) -> Interval[Floats]: ...
@overload
def interval(
    x: Anything, target: Target, *, axis: Axis = 0, **options: Unpack[IntervalOptions]
) -> Interval[Any]: ...
def interval(
    x: Any,
    target: Target,
    *,
    confidence_level: float = 0.95,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: Support = None,
    censored: Any = None,
    truncated: Any = None,
    by: Any = None,
    prior: Prior | None = None,
    workers: int = 1,
) -> Interval[Any]:
    """A two-sided confidence interval for the target.

    Parameters
    ----------
    x, target, method, tail, n, axis, dim, nan_policy, workers
        As for `estimate`.
    support, censored, truncated, by, prior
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
    data = (tail, n, axis, dim, nan_policy, support, censored, by, truncated, prior)
    ends: Interval[Any] = _answer(
        x, target, data, side=Side.BOTH, level=confidence_level, method=method, workers=workers
    )
    return ends


@overload
def predict(x: OneSample, target: OneTarget, **options: Unpack[Options]) -> float: ...
@overload
def predict(
    x: RealArray, target: OneTarget, *, axis: None, **options: Unpack[Options]
) -> float: ...
@overload
def predict(
    x: RealArray, target: Target, *, axis: Axis = 0, **options: Unpack[Options]
) -> Floats: ...
@overload
def predict(x: Anything, target: Target, *, axis: Axis = 0, **options: Unpack[Options]) -> Any: ...
def predict(
    x: Any,
    target: Target,
    *,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: Support = None,
    censored: Any = None,
    truncated: Any = None,
    by: Any = None,
    prior: Prior | None = None,
    workers: int = 1,
) -> Any:
    """The level that the next observation passes with probability p.

    An estimate is as likely to be too low as too high, and one that is too low is passed far more
    often than p, so on average it is passed too often. This level allows for the uncertainty of
    the fit. Use it for alarm thresholds and value at risk, which are judged by counting.

    Parameters
    ----------
    x, method, tail, n, axis, dim, nan_policy, support, censored, truncated, by, prior, workers
        As for `estimate`.
    target : float, array_like, Quantile or ReturnLevel
        The probability p.

    Returns
    -------
    float or ndarray
        The target's shape, then the other axes of `x`.
    """
    data = (tail, n, axis, dim, nan_policy, support, censored, by, truncated, prior)
    return _answer(x, target, data, side=Side.PREDICT, level=0.5, method=method, workers=workers)


@overload
def fit(x: OneSample, **options: Unpack[Options]) -> TailFit[float]: ...
@overload
def fit(x: RealArray, *, axis: None, **options: Unpack[Options]) -> TailFit[float]: ...
@overload
def fit(x: RealArray, *, axis: Axis = 0, **options: Unpack[Options]) -> TailFit[Floats]: ...
@overload
def fit(x: Anything, *, axis: Axis = 0, **options: Unpack[Options]) -> TailFit[Any]: ...
def fit(
    x: Any,
    *,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: Support = None,
    censored: Any = None,
    truncated: Any = None,
    by: Any = None,
    prior: Prior | None = None,
    workers: int = 1,
) -> TailFit:
    """Read the data once, for any number of questions.

    Parameters
    ----------
    x, method, tail, n, axis, dim, nan_policy, support, censored, truncated, by, prior, workers
        As for `estimate`.

    Returns
    -------
    TailFit
        It keeps a copy of the extreme values, so `x` may change afterwards. A Dask array is
        computed now.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> fit = tc.fit(-np.log((np.arange(500) + 0.5) / 500), method="qt")
    >>> fit.method
    QuadraticTail(m=45)
    >>> fit.estimate([1e-3, 1e-4]).round(1)
    array([7. , 9.4])
    """
    data = (tail, n, axis, dim, nan_policy, support, censored, by, truncated, prior)
    return fit_to(x, method, data, workers)
