"""Calibrate once, apply many times."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from tailcore import _checks, _engine
from tailcore._api import Dim, Tail
from tailcore._asking import Interval, ask
from tailcore._methods import Method, as_method
from tailcore._pinned import Pinned, Step
from tailcore._question import Side
from tailcore._samples import as_samples
from tailcore._status import TailError, Unfit
from tailcore._targets import Quantile, Target, TargetObject, as_aims
from tailcore._work import Progress, Work


class Calibration:
    """A bound or interval made ready for samples of one size. Immutable and picklable.

    Made by `calibrate`. Calling it gives what `bound` gives, or `interval` for ``side="both"``.

    Attributes
    ----------
    n, target, confidence_level, side, tail
        As given to `calibrate`, with the side filled in.
    method
        The method, with its sizes filled in if they are the same for every target.
    """

    __module__ = "tailcore"
    __slots__ = (
        "_pinned", "_rule", "_side", "_sign", "confidence_level", "method", "n", "side", "tail",
        "target",
    )  # fmt: skip

    n: int
    target: Target
    method: Method
    confidence_level: float
    side: str
    tail: str
    _pinned: Pinned
    _rule: Any
    _side: Side
    _sign: float

    def __init__(
        self,
        n: int,
        target: Target,
        method: Method,
        confidence_level: float,
        side: str,
        tail: str,
        steps: Sequence[Step],
    ) -> None:
        sign = _checks.sign_of_tail(tail)
        asked = _engine.side_of(side, sign, allow_both=True)
        aims, shape = as_aims(target)
        pinned = Pinned(n, steps)
        questions = [step.question for step in steps]
        if questions != _engine.questions_for(method, aims, asked, confidence_level):
            raise ValueError("the constants do not belong to the target, side and level")
        for question, sized, constants in steps:
            if type(sized) is not type(method):
                raise ValueError(f"constants of {sized} do not belong to {method}")
            if not sized._sized(n, question.aim) == sized == pinned._sized(n, question.aim):
                raise ValueError(f"{sized} does not have one set of sizes for its target")
            sized._depth(n, question)
            sized._rule(n, [question], [constants])  # refuses constants of the wrong form
        rule = None if shape else pinned._rule(n, questions, [step.constants for step in steps])
        fields = {
            "n": n,
            "target": target,
            "method": method,
            "confidence_level": confidence_level,
            "side": side,
            "tail": tail,
            "_sign": sign,
            "_side": asked,
            "_pinned": pinned,
            "_rule": rule,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __call__(self, x: Any, *, axis: int | None = 0, dim: Dim = None, workers: int = 1) -> Any:
        """The bound or interval for `x`, whose samples must each have `n` values along `axis`."""
        if axis == 0 and workers == 1 and dim is None and self._rule is not None:
            result = self._rule.answer_vector(x, self.n, self._sign)
            if type(result) is float:
                return result
            if result is not None:
                return Interval(*result)
        samples = as_samples(x, tail=self.tail, n=None, axis=axis, dim=dim, nan_policy="propagate")
        if samples.largest_n != self.n:
            raise ValueError(self._pinned.wrong_size(samples.largest_n))
        return ask(
            self._pinned,
            samples,
            self.target,
            self._side,
            self.confidence_level,
            Work(workers),
            constants_for=self._pinned.stored,
        )

    def to_json(self) -> str:
        """The calibration as versioned, checksummed JSON, which later releases will read too.

        It holds each target's method, with its sizes, and the constants. Reading it computes
        none of them again, even if ``"auto"`` or a default size has changed since.

        Examples
        --------
        >>> import tailcore as tc
        >>> cal = tc.calibrate(500, 2e-4, method="qt")
        >>> tc.Calibration.from_json(cal.to_json()) == cal
        True
        """
        from tailcore._calibration_format import encode

        return encode(self)

    @staticmethod
    def from_json(text: str | bytes) -> "Calibration":
        """The calibration that `to_json` wrote. Cut, damaged or newer text raises ValueError."""
        from tailcore._calibration_format import decode

        return decode(text)

    def _each(self, numbers: Sequence[float]) -> Any:
        """One number for each question, shaped as the target: a pair if each end has one."""
        values, shape = np.array(numbers, dtype=float), as_aims(self.target)[1]
        if self._side is Side.BOTH and self._pinned._equal_tailed:
            ends = (values[0::2], values[1::2])[:: int(self._sign)]
            return Interval(*(_engine.in_data_units(end, 1.0, shape) for end in ends))
        return _engine.in_data_units(values, 1.0, shape)

    @property
    def critical_value(self) -> Any:
        """The method's constant, such as the quadratic tail's t.

        An `Interval` of two when each end of an interval has its own.
        """
        values = [step.constants.values for step in self._pinned.steps]
        return self._each([each[0] if each else np.nan for each in values])

    @property
    def standard_error(self) -> Any:
        """The Monte Carlo error of `critical_value`, shaped like it; 0 where that is exact."""
        return self._each([step.constants.standard_error for step in self._pinned.steps])

    def _state(self) -> tuple[Any, ...]:
        return (
            self.n,
            self.target,
            self.method,
            self.confidence_level,
            self.side,
            self.tail,
            self._pinned.steps,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Calibration, self._state()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self._state() == other._state()

    def __hash__(self) -> int:
        return hash(self._state())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Calibration is immutable: make another with calibrate")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return (
            f"<Calibration {self.method}, n={self.n}, {self.target}, {self.tail} tail, "
            f"side={self.side!r}, confidence_level={self.confidence_level}>"
        )


def _frozen_target(target: Any) -> Any:
    if isinstance(target, list | tuple) and any(isinstance(one, TargetObject) for one in target):
        return tuple(map(_frozen_target, target))
    return target if isinstance(target, TargetObject) else Quantile(target)


def calibrate(
    n: int,
    target: Target,
    *,
    method: str | Method = "auto",
    confidence_level: float = 0.95,
    side: Literal["upper", "lower", "both"] | None = None,
    tail: Tail = "upper",
    workers: int = 1,
    progress: Progress | None = None,
) -> Calibration:
    """Do now all the work of a bound that does not depend on the data.

    Parameters
    ----------
    n : int
        The size of the samples to come.
    target, method, confidence_level, tail, workers
        As for `bound`.
    side : {"upper", "lower", "both"}, optional
        As for `bound`; ``"both"`` gives intervals.
    progress : callable, optional
        Called as ``progress(done, total)`` in the calling thread during each long stage of the
        work; each stage counts from 0 to its total. An exception from it stops the calibration.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> cal = tc.calibrate(500, 2e-4, method="qt", confidence_level=0.9)
    >>> round(cal.critical_value, 5)
    2.35218
    >>> x = np.random.default_rng(1).exponential(size=500)
    >>> cal(x) == tc.bound(x, 2e-4, method="qt", confidence_level=0.9)
    True
    """
    size = _checks.whole("n", n, 1, _checks.MAX_N)
    chosen, level, work = (
        as_method(method),
        _checks.level(confidence_level),
        Work(workers, progress),
    )
    if chosen._pools:
        raise ValueError(
            f"method={chosen} pools its samples, so its calibration depends on how many there are: "
            "call bound or interval, which cache it"
        )
    asked = _engine.side_of(side, _checks.sign_of_tail(tail), allow_both=True)
    questions = _engine.questions_for(chosen, as_aims(target)[0], asked, level)
    try:
        sized = [chosen._sized(size, question.aim) for question in questions]
        pairs = list(zip(sized, questions, strict=True))
        for each, question in pairs:
            each._depth(size, question)
        steps = [Step(q, each, _engine.calibrated(each, size, q, work)) for each, q in pairs]
    except Unfit as problem:
        raise TailError(f"cannot calibrate for n={size}: {problem}") from None
    shown = sized[0] if len(set(sized)) == 1 else chosen
    return Calibration(size, _frozen_target(target), shown, level, side or tail, tail, steps)
