"""Limits for a control chart: one quantile in each tail."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from tailcore._api import Support, bound, estimate, predict
from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.prior import Prior
from tailcore._base.question import Side
from tailcore._base.reporting import TailError, TailWarning, held_warnings, issue
from tailcore._base.statuses import Explanation
from tailcore._base.targets import OneTarget, Target
from tailcore._base.threads import Threads
from tailcore._base.types import Axis, Dim, Floats, Interval, NanPolicy, Tail
from tailcore._data.inputs import as_samples
from tailcore._data.ragged import RaggedSamples
from tailcore._data.samples import DataOptions, Samples
from tailcore._engine.query import Query, method_and_samples
from tailcore._methods.base import Answers, Method
from tailcore._methods.registry import as_method

if TYPE_CHECKING:
    from tailcore._engine.signatures import Anything, ChartOptions, OneSample, RealArray

_FEWEST_ZEROS = 3  # fewer may be values that happen to round to zero, in a tail that goes on
_TAILS: tuple[Tail, Tail] = ("lower", "upper")


class _Unnamed(str):
    """A method's name that the caller did not pass. Only a named method must keep its numbers."""


_DEFAULT = _Unnamed("invariant-moment")


def _too_few_values(samples: Samples, p: Target) -> Explanation | None:
    """Estimated limits that lie beyond the sample's reach are passed far more often than p."""
    with held_warnings():  # the limits themselves warn of a period that counts rows
        questions = Query.on(samples, as_method("auto"), p, Side.ESTIMATE, 0.5).questions
    n, rarest = samples.largest_n, min((each.estimand.p for each in questions), default=1.0)
    if isinstance(samples, RaggedSamples):  # the shortest group has the most false alarms
        n = int(samples.spans[:, 1].min(initial=n))
    if n * rarest >= 1:
        return None
    return Explanation(
        f"limits estimated from {n} values give more false alarms than p={rarest:g} says: on "
        "normal data 3 times as many at n p = 0.27, and 10 times at n p = 0.07",
        'pass method="predictive", or a confidence_level',
    )


def _prior_by_tail(prior: Any) -> dict[Tail, Any]:
    if isinstance(prior, Prior) and prior.tail is not None:
        raise ValueError(
            f"the prior describes the {prior.tail} tail, and a chart has two: pass "
            "prior=(lower, upper), with None for a tail that has no prior"
        )
    is_pair = isinstance(prior, tuple | list) and len(prior) == len(_TAILS)
    if is_pair and all(each is None or isinstance(each, Prior) for each in prior):
        return dict(zip(_TAILS, prior, strict=True))
    return dict.fromkeys(_TAILS, prior)


def _at_zero(
    x: Any, p: Target, question: tuple[Any, Side, float], options: dict[str, Any], workers: int
) -> Any:
    """The lower limits, if any sample has its floor at zero, as counts do. Otherwise None.

    Such a sample has no tail to fit. Where it has more zeros than p allows for, its limit is 0.
    """
    if type(x) is np.ndarray and x.dtype.kind in "fiu" and np.count_nonzero(x) == x.size:
        return None
    with held_warnings():  # the upper limit gives the same warnings of the data
        method, samples = method_and_samples(question[0], x, DataOptions("lower", **options))
        query = Query.on(samples, method, p, *question[1:])
    if samples.is_lazy or not (query.questions and samples.length):
        return None
    threads, commonest = Threads(workers), max(each.estimand.p for each in query.questions)
    depth = min(samples.length, max(_FEWEST_ZEROS, int(samples.largest_n * commonest) + 1))
    found = samples.extremes(depth, threads)
    zeros = np.count_nonzero(found.top == 0, axis=1)
    floored = (found.top[:, 0] == 0) & (zeros >= _FEWEST_ZEROS) & (zeros > found.n * commonest)
    if not (floored := floored & (found.status == 0)).any():
        return None
    answers = Answers.blank(len(query.questions), found)
    if not floored.all():
        answers = query.answers(samples, threads)
    answers.values[:, floored], answers.status[floored] = 0.0, 0
    return samples.result_format.labelled(query.reported(answers, samples, threads)[0], p)


@overload
def control_limits(
    x: OneSample, p: OneTarget = ..., **options: Unpack[ChartOptions]
) -> Interval[float]: ...
@overload
def control_limits(
    x: RealArray, p: OneTarget = ..., *, axis: None, **options: Unpack[ChartOptions]
) -> Interval[float]: ...
@overload
def control_limits(
    x: RealArray, p: Target = ..., *, axis: Axis = 0, **options: Unpack[ChartOptions]
) -> Interval[Floats]: ...
@overload
def control_limits(
    x: Anything, p: Target = ..., *, axis: Axis = 0, **options: Unpack[ChartOptions]
) -> Interval[Any]: ...
def control_limits(
    x: Any,
    p: Target = 0.00135,
    *,
    confidence_level: float | None = None,
    method: str | Method = _DEFAULT,
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    support: Support = None,
    by: Any = None,
    prior: Prior | tuple[Prior | None, Prior | None] | None = None,
    workers: int = 1,
) -> Interval[Any]:
    """The lower and upper limits of a Shewhart chart, without assuming a normal distribution.

    Parameters
    ----------
    x : array_like
        Observations of the process in control, in time order: one sample, or a batch of them.
    p : float or array_like
        The false-alarm rate of each side. The default is that of three-sigma limits on normal data.
    confidence_level : float, optional
        Widen each limit so that, with this confidence, its false-alarm rate is at most `p`.
        Without it the limits are estimates, whose rate exceeds `p` half of the time or more.
    method : str or method object
        As for `estimate`, or ``"predictive"``: the levels of `predict`, which give the stated rate
        on average even from a small sample. The default is ``"invariant-moment"``, which warns if
        there are under ``1 / p`` values. With a `confidence_level`, its limits are widened for the
        order of the values as those of ``"auto"`` are, unless the method is named.
    prior : Prior or (lower, upper), optional
        What is known of the shape of both tails, or of each, with None for nothing. With a prior
        the default method is ``"auto"``.
    axis, dim, nan_policy, support, by, workers
        As for `estimate`.

    Returns
    -------
    Interval
        A named tuple ``(low, high)``, each shaped as `estimate` gives. In a batch, a slice with
        one tail that cannot be fitted gives NaN for that limit alone. For values that are never
        negative and often zero, such as counts, the lower limit is 0.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = (np.arange(10_000) + 0.5) / 10_000
    >>> low, high = tc.control_limits(x)
    >>> round(low, 4), round(high, 4)
    (0.0014, 0.9986)
    >>> wide = tc.control_limits(x, confidence_level=0.9)
    >>> wide.low < low and high < wide.high
    True
    """
    options: dict[str, Any] = {
        "axis": axis,
        "dim": dim,
        "nan_policy": nan_policy,
        "support": support,
        "by": by,
    }
    priors = _prior_by_tail(prior)
    if method is _DEFAULT and any(each is not None for each in priors.values()):
        method = "auto"
    elif method is _DEFAULT and confidence_level is not None:
        with importing:
            from tailcore._methods.moments_in_order import InvariantMomentInOrder

        method = InvariantMomentInOrder()
    elif method is _DEFAULT:
        method = str(method)
    function: Any = partial(estimate, method=method)
    question = (method, Side.ESTIMATE, 0.5)
    concerns: dict[str, str] = {}
    causes: dict[str, str] = {}
    if isinstance(method, str) and method == "predictive":
        if confidence_level is not None:
            raise ValueError(
                'method="predictive" gives the stated false-alarm rate on average, and takes no '
                'confidence_level: leave that out, or use method="auto"'
            )
        function, question = predict, ("auto", Side.PREDICT, 0.5)
    elif confidence_level is not None:
        function = partial(bound, method=method, confidence_level=confidence_level)
        question = (method, Side.UPPER, checks.level(confidence_level))
    elif isinstance(method, str) and method == "invariant-moment":
        with held_warnings():  # the limits give the same warnings of the data
            samples = as_samples(x, DataOptions(**options))
        doubt = _too_few_values(samples, p)
        if doubt is not None:
            concerns[str(doubt)], causes["false alarms"] = "both limits", doubt.cause
    limits = []
    for tail in _TAILS:
        options["prior"] = priors[tail]
        with held_warnings() as held:
            try:
                limit = None if tail == "upper" else _at_zero(x, p, question, options, workers)
                if limit is None:
                    limit = function(x, p, tail=tail, workers=workers, **options)
                limits.append(limit)
            except TailError as error:
                raise error._within(f"{tail} limit: cannot fit this sample: ") from None
        for warning in held:
            message = str(warning)
            concerns[message] = "both limits" if message in concerns else f"{tail} limit"
            causes |= warning.causes
    if concerns:
        lines = (f"{which}: {message}" for message, which in concerns.items())
        issue(TailWarning("\n".join(lines), causes=causes))
    return Interval(*limits)
