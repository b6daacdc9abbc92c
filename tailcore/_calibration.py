"""Calibrate once, apply many times."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from tailcore import _checks, _engine
from tailcore._api import Dim, Tail
from tailcore._asking import Interval, ask
from tailcore._methods import Method, as_method
from tailcore._question import Constants, Question, Side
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
        "_constants", "_rule", "_side", "_sign", "confidence_level", "method", "n", "side", "tail",
        "target",
    )  # fmt: skip

    n: int
    target: Target
    method: Method
    confidence_level: float
    side: str
    tail: str
    _constants: dict[Question, Constants]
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
        constants: Sequence[Constants],
    ) -> None:
        sign = _checks.sign_of_tail(tail)
        asked = _engine.side_of(side, sign, allow_both=True)
        aims, shape = as_aims(target)
        questions = _engine.questions_for(method, aims, asked, confidence_level)
        fields = {
            "n": n,
            "target": target,
            "method": method,
            "confidence_level": confidence_level,
            "side": side,
            "tail": tail,
            "_sign": sign,
            "_side": asked,
            "_constants": dict(zip(questions, constants, strict=True)),
            "_rule": None if shape else method._rule(n, questions, constants),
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
            raise ValueError(self._wrong_size(samples.largest_n))
        return ask(
            self.method,
            samples,
            self.target,
            self._side,
            self.confidence_level,
            Work(workers),
            constants_for=self._stored,
        )

    def _wrong_size(self, n: int) -> str:
        return (
            f"x has {n} values in a sample, but this calibration is for n={self.n}: "
            "check the axis and any masked values, or calibrate for that size"
        )

    def _stored(self, method: Method, n: int, question: Question, work: Work) -> Constants:
        if n != self.n:
            raise Unfit("too short", self._wrong_size(n))
        return self._constants[question]

    def _questions(self) -> list[Question]:
        aims = as_aims(self.target)[0]
        return _engine.questions_for(self.method, aims, self._side, self.confidence_level)

    def _each(self, numbers: Sequence[float]) -> Any:
        """One number for each question, shaped as the target: a pair if each end has one."""
        values, shape = np.array(numbers, dtype=float), as_aims(self.target)[1]
        if self._side is Side.BOTH and self.method._equal_tailed:
            ends = (values[0::2], values[1::2])[:: int(self._sign)]
            return Interval(*(_engine.in_data_units(end, 1.0, shape) for end in ends))
        return _engine.in_data_units(values, 1.0, shape)

    @property
    def critical_value(self) -> Any:
        """The method's constant, such as the quadratic tail's t; NaN if it has none.

        An `Interval` of two when each end of an interval has its own.
        """
        values = [self._constants[question].values for question in self._questions()]
        return self._each([each[0] if each else np.nan for each in values])

    @property
    def standard_error(self) -> Any:
        """The Monte Carlo error of `critical_value`, shaped like it; 0 where that is exact."""
        return self._each([self._constants[q].standard_error for q in self._questions()])

    def _state(self) -> tuple[Any, ...]:
        constants = tuple(self._constants[question] for question in self._questions())
        return (
            self.n,
            self.target,
            self.method,
            self.confidence_level,
            self.side,
            self.tail,
            constants,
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
        work; the count starts again with each stage. An exception from it stops the calibration.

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
        constants = [_engine.calibrated(each, size, question, work) for each, question in pairs]
    except Unfit as problem:
        raise TailError(f"cannot calibrate for n={size}: {problem}") from None
    shown = sized[0] if len(set(sized)) == 1 else chosen
    return Calibration(size, _frozen_target(target), shown, level, side or tail, tail, constants)
