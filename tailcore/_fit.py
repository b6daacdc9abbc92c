"""Fit once, ask many times."""

from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from tailcore import _checks, _engine
from tailcore._api import NanPolicy, Tail
from tailcore._asking import Interval, ask
from tailcore._extremes import Extremes
from tailcore._methods import Method, as_method
from tailcore._question import Side
from tailcore._samples import Samples, as_samples
from tailcore._status import Unfit, describe, report
from tailcore._targets import Target
from tailcore._work import Work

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
        self.shortage = source.shortage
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

    @property
    def method(self) -> Method:
        """The method, with sizes filled in for the largest sample.

        A size that was left at None is smaller for shorter slices, and grows for a target that
        lies nearer the bulk than it reaches.
        """
        try:
            return self._method._sized(int(np.max(self.n, initial=0)), None)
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
        return sizes.copy() if sizes.ndim else int(sizes)

    @property
    def params(self) -> Mapping[str, Any]:
        """The fitted parameters by name. ``xi > 0`` is a heavy tail.

        ``threshold`` is in the units of x. For the lower tail the others describe ``-x``.
        """
        samples = self._samples
        return {
            name: _engine.in_data_units(
                row.copy(), samples.sign if name == "threshold" else 1.0, samples.shape
            )
            for name, row in zip(self._names, self._values, strict=True)
        }

    @property
    def status(self) -> Any:
        """``"ok"``, or why the slice has no answer, or the doubts about it. An array for a batch."""
        words = describe(self._status)
        return words if words.ndim else str(words)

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

    def __repr__(self) -> str:
        shape = self._samples.shape
        size = f"shape={shape}" if shape else f"n={self.n}"
        return f"<TailFit {self.method}, {self.tail} tail, {size}>"


def fit(
    x: Any,
    *,
    method: str | Method = "auto",
    tail: Tail = "upper",
    n: Any = None,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> TailFit:
    """Read the data once, for any number of questions.

    Parameters
    ----------
    x, method, tail, n, axis, nan_policy, workers
        As for `estimate`.

    Returns
    -------
    TailFit
        It keeps a copy of the extreme values, so `x` may change afterwards.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> fit = tc.fit(-np.log((np.arange(500) + 0.5) / 500), method="qt")
    >>> fit.method
    QuadraticTail(m=45)
    >>> fit.estimate([1e-3, 1e-4]).round(1)
    array([7.1, 9.7])
    """
    chosen = as_method(method)
    samples = as_samples(x, tail=tail, n=n, axis=axis, nan_policy=nan_policy, pools=chosen._pools)
    return TailFit(chosen, samples, Work(workers))
