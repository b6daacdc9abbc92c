"""Fit once, ask many times."""

from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tailcore import _checks, _engine
from tailcore._api import Dim, NanPolicy, Tail
from tailcore._asking import Interval, ask
from tailcore._diagnostics import opening_values, order_of
from tailcore._exceedance import exceedances
from tailcore._extremes import Extremes
from tailcore._methods import Method, as_method
from tailcore._question import Side
from tailcore._samples import Samples, as_samples
from tailcore._status import Unfit, describe, report
from tailcore._targets import Target, as_aims
from tailcore._work import Work

if TYPE_CHECKING:
    from tailcore._summary import Summary

# A fit does not know its targets yet, so it keeps more than the method needs, within these.
_KEPT_EACH = 1 << 18
_KEPT_IN_ALL = 1 << 22


class _KeptSamples(Samples):
    """The extreme values that a fit took from its data, which it does not hold on to."""

    def __init__(self, source: Samples, method: Method, work: Work) -> None:
        self.shape, self.sign, self.largest_n = source.shape, source.sign, source.largest_n
        depth = max(1, min(_KEPT_EACH, _KEPT_IN_ALL // max(1, prod(source.shape))))
        with suppress(Unfit):
            depth = max(depth, method._sized(self.largest_n, None)._depth(self.largest_n, None))
        self.length = min(depth, source.length)
        self.kept = source.extremes(max(1, self.length), work)
        self.shortage, self.form = source.shortage, source.form
        if self.length < source.length:
            self.shortage = (
                f"this target needs the {{needed}} most extreme values and the fit kept "
                f"{self.length}; call estimate, bound or interval on the data itself"
            )

    def extremes(self, depth: int, work: Work) -> Extremes:
        return self.kept


class TailFit:
    """A method fitted to the extreme values of a sample, or of each sample in a batch.

    Made by `fit`. Its answers are those of `estimate`, `bound` and `interval` on the same data.
    """

    __module__ = "tailcore"

    def __init__(self, method: Method, samples: Samples, work: Work) -> None:
        self._method = method
        self._workers = work.workers
        self._samples = _KeptSamples(samples, method, work)
        self._names, fitted = _engine.parameters(method, self._samples, work)
        self._values = fitted.values
        self._status = fitted.status.reshape(samples.shape)
        report(self._status, fitted.reasons)
        # The order in time is lost with the data, so it is examined now.
        series = opening_values(samples)
        self._order = None if series is None else order_of(series, samples.sign)

    @property
    def method(self) -> Method:
        """The method, with sizes filled in for the largest sample.

        A size that was left at None is smaller for shorter slices, and grows for a target that
        lies nearer the bulk than it reaches.
        """
        try:
            return self._method._sized(int(self._samples.kept.n.max(initial=0)), None)
        except Unfit:
            return self._method

    @property
    def tail(self) -> Tail:
        """``"upper"`` or ``"lower"``."""
        return "upper" if self._samples.sign > 0 else "lower"

    @property
    def n(self) -> Any:
        """The size of the sample, or an array with the size of each."""
        sizes = self._samples.kept.n.reshape(self._samples.shape)
        return self._samples.form.per_slice(sizes.copy() if sizes.ndim else int(sizes))

    @property
    def params(self) -> Mapping[str, Any]:
        """The fitted parameters by name. ``xi > 0`` is a heavy tail.

        ``threshold`` is in the units of x. For the lower tail the others describe ``-x``.
        For durations they are plain numbers, in the unit of x's dtype.
        """
        samples = self._samples
        return {
            name: samples.form.per_slice(
                _engine.in_data_units(
                    row.copy(), samples.sign if name == "threshold" else 1.0, samples.shape
                )
            )
            for name, row in zip(self._names, self._values, strict=True)
        }

    @property
    def status(self) -> Any:
        """``"ok"``, or why the slice has no answer, or the doubts about it; one for each."""
        words = describe(self._status)
        return self._samples.form.per_slice(words if words.ndim else str(words))

    @property
    def extremes(self) -> Any:
        """The values that the fit kept, the most extreme first, along the last axis.

        A slice that has fewer than the others is padded with NaN.
        """
        samples = self._samples
        top = samples.kept.top
        return samples.form.typed(0.0 + samples.sign * top.reshape(*samples.shape, top.shape[1]))

    def _ask(self, target: Target, side: Side, level: object) -> Any:
        work = Work(self._workers)
        return ask(
            self._method,
            self._samples,
            target,
            side,
            _checks.level(level),
            work,
            already_told=self._status,
        )

    def estimate(self, target: Target) -> Any:
        """As `tailcore.estimate`."""
        return self._ask(target, Side.ESTIMATE, 0.5)

    def bound(
        self, target: Target, *, confidence_level: float = 0.95, side: Tail | None = None
    ) -> Any:
        """As `tailcore.bound`."""
        return self._ask(target, _engine.side_of(side, self._samples.sign), confidence_level)

    def interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval:
        """As `tailcore.interval`."""
        result: Interval = self._ask(target, Side.BOTH, confidence_level)
        return result

    def _invert(self, value: ArrayLike, sides: tuple[Side, ...], level: object) -> list[Any]:
        found = exceedances(
            self._method,
            self._samples,
            value,
            sides,
            _checks.level(level),
            Work(self._workers),
            self._status,
        )
        return [self._samples.form.by_value(p if p.ndim else float(p), value) for p in found]

    def exceedance(self, value: ArrayLike) -> Any:
        """Estimate the probability that one observation lies beyond `value`.

        This is the inverse of `estimate`. The return period is ``1 / (p * rate)``. Within
        the sample, estimates can move in steps, so that several p give one value; this is one.

        Parameters
        ----------
        value : float or array_like
            In the units of the data. Each value is put to every slice of a batch.

        Returns
        -------
        float or ndarray
            Shaped as `value` and then the batch. With a `TailWarning`, it is 0 past the end of
            the fitted tail, and NaN where the method does not reach, as in the bulk.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> fit = tc.fit(np.random.default_rng(1).exponential(size=500), method="qt")
        >>> round(fit.exceedance(fit.estimate(0.001)), 9)
        0.001
        """
        return self._invert(value, (Side.ESTIMATE,), 0.5)[0]

    def exceedance_interval(self, value: ArrayLike, *, confidence_level: float = 0.95) -> Interval:
        """A confidence interval for the probability that one observation lies beyond `value`.

        It holds each p whose `interval` holds `value`, and so has the same coverage. Where an
        end lies out of the method's reach, the interval is widened: to the edge of that reach,
        to 0 or to 1.

        Parameters
        ----------
        value : float or array_like
            As for `exceedance`.
        confidence_level : float
            The probability that the interval holds the truth.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> fit = tc.fit(np.random.default_rng(1).exponential(size=500), method="qt")
        >>> low, high = fit.exceedance_interval(6.0)
        >>> bool(low < np.exp(-6.0) < high)
        True
        """
        return Interval(*self._invert(value, (Side.LOWER, Side.UPPER), confidence_level))

    def summary(self, target: Target | None = None, *, index: Any = None) -> "Summary":
        """Describe the fit in plain words, with every reason to doubt it.

        It says how far `target` extrapolates, how heavy the tail looks and whether the method
        was shown to hold there, and whether the extremes are clustered, rounded or capped.
        Clusters are sought in the first million values of a single series held in memory.

        Parameters
        ----------
        target : optional
            As for `estimate`.
        index : int or tuple, optional
            Which slice of a batch to describe. Without it, a batch gets an overview.

        Returns
        -------
        str
            It also has the attributes ``findings`` and ``doubts`` (dicts from a topic to a
            sentence), ``xi`` and ``extremal_index`` (NaN if unknown).

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> x = np.random.default_rng(1).exponential(size=2000)
        >>> list(tc.fit(np.repeat(x, 2), method="qt").summary(1e-4).doubts)
        ['clustered']
        """
        from tailcore._summary import summarise_batch, summarise_sample  # it loads more methods

        aims = [] if target is None else as_aims(target)[0]
        samples = self._samples
        if index is None and samples.shape:
            sizes = samples.kept.n.reshape(samples.shape)
            return summarise_batch(self.method, sizes, describe(self._status), aims)
        row = np.arange(prod(samples.shape)).reshape(samples.shape)[() if index is None else index]
        if np.ndim(row):
            raise ValueError(f"index={index!r} must pick one slice of shape {samples.shape}")
        n, method = int(samples.kept.n[row]), self._method
        with suppress(Unfit):
            method = method._sized(n, min(aims, key=lambda aim: aim.p, default=None))
        status = str(describe(self._status.ravel()[row]))
        return summarise_sample(
            method, samples.kept.top[row], samples.sign, n, status, self._order, aims
        )

    def plot(self, **options: Any) -> Any:
        """Draw the return-level curve with its band and the data, and return the axes.

        Parameters
        ----------
        **options
            `rate`, `longest`, `confidence_level`, `index` and `ax`, as for
            `tailcore.plot.return_levels`. That module has the other pictures.
        """
        from tailcore.plot import return_levels

        return return_levels(self, **options)

    def __repr__(self) -> str:
        shape = self._samples.shape
        size = f"shape={shape}" if shape else f"n={self._samples.kept.n[0]}"
        return f"<TailFit {self.method}, {self.tail} tail, {size}>"


def fit(
    x: Any,
    *,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: int | None = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> TailFit:
    """Read the data once, for any number of questions.

    Parameters
    ----------
    x, method, tail, n, axis, dim, nan_policy, workers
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
    chosen = as_method(method)
    samples = as_samples(
        x, tail=tail, n=n, axis=axis, dim=dim, nan_policy=nan_policy, pools=chosen._pools
    )
    return TailFit(chosen, samples, Work(workers))
