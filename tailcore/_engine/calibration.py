"""Calibrate once, apply many times."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Literal, TypedDict, Unpack, overload

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.prior import Prior
from tailcore._base.question import Estimand, Side, side_of
from tailcore._base.reporting import TailError, names_in
from tailcore._base.targets import OneTarget, Quantile, Target, TargetObject, as_estimands
from tailcore._base.threads import Progress, Threads
from tailcore._base.types import Answer, Axis, Dim, Floats, Interval, PublicClass, Tail
from tailcore._data.inputs import as_samples
from tailcore._data.observations import Observations
from tailcore._data.results import in_data_units
from tailcore._data.samples import DataOptions, SampleSpec
from tailcore._engine import engine, plans
from tailcore._engine.periods import with_rates
from tailcore._engine.query import Query
from tailcore._methods.base import Calibrated, Method
from tailcore._methods.registry import as_method, method_class

if TYPE_CHECKING:
    from tailcore._engine.signatures import Anything, OneSample, RealArray


def _wrong_size(found: int, n: int) -> TailError:
    return TailError(
        f"x has {found} values in a sample, but this calibration is for n={n}",
        status="too short",
        advice="check the axis and any masked values, or calibrate for that size",
    )


class _StoredSizes(Method):
    """Gives the engine each target's stored method, so that no default size is chosen again."""

    def __init__(self, n: int, entries: Sequence[Calibrated]) -> None:
        self._n = n
        self._methods: dict[Estimand | None, Any] = {e.question.estimand: e.method for e in entries}

    @property
    def _reads_order(self) -> bool:  # type: ignore[override]
        return any(method._reads_order for method in self._methods.values())

    @property
    def _allows_for_order(self) -> bool:  # type: ignore[override]
        return any(method._allows_for_order for method in self._methods.values())

    @property
    def _screens_thoroughly(self) -> bool:  # type: ignore[override]
        return any(method._screens_thoroughly for method in self._methods.values())

    @property
    def _words(self) -> Any:  # type: ignore[override]
        return {name: why for each in self._methods.values() for name, why in each._words.items()}

    def _sized(self, n: int, estimand: Estimand | None) -> Any:
        if n != self._n:
            raise _wrong_size(n, self._n)
        return self._methods[estimand]

    # The engine asks these only of the methods that `_sized` returns.
    _depth = _calibrate = _rule = _parameters = None  # type: ignore[assignment]


class Calibration(Generic[Answer], metaclass=PublicClass):
    """A bound or interval made ready for samples of one size. Immutable and picklable.

    Made by `calibrate`. Calling it gives what `bound` gives, or `interval` for ``side="both"``.

    Attributes
    ----------
    n, target, confidence_level, side, tail
        As given to `calibrate`, with the side filled in.
    method
        The method, with its sizes filled in if they are the same for every target.
    """

    __slots__ = (
        "_entries",
        "_plan",
        "confidence_level",
        "method",
        "n",
        "side",
        "tail",
        "target",
    )  # fmt: skip

    n: int
    target: Target
    method: Method
    confidence_level: float
    side: str
    tail: str
    _entries: tuple[Calibrated, ...]
    _plan: plans.Plan

    def __init__(
        self,
        n: int,
        target: Target,
        *,
        method: Method,
        confidence_level: float,
        side: str,
        tail: str,
        entries: Sequence[Calibrated],
    ) -> None:
        sign = checks.sign_of_tail(tail)
        asked = Query.of(method, target, side_of(side, sign, allow_both=True), confidence_level)
        if asked.questions != [entry.question for entry in entries]:
            raise ValueError("the constants do not belong to the target, side and level")
        stored = _StoredSizes(n, entries)
        for question, sized, constants in entries:
            if type(sized) is not type(method):
                raise ValueError(f"constants of {sized} do not belong to {method}")
            estimand = question.estimand
            if not sized._sized(n, estimand) == sized == stored._sized(n, estimand):
                raise ValueError(f"{sized} does not have one set of sizes for its target")
            sized._depth(n, question)
            sized._rule(n, [question], [constants])  # refuses constants of the wrong form
        known = {(sized, n, question): constants for question, sized, constants in entries}
        plan = plans.Plan(replace(asked, method=stored, known=known), SampleSpec((), sign), target)
        plan.prepared(n)
        fields = {
            "n": n,
            "target": target,
            "method": method,
            "confidence_level": confidence_level,
            "side": side,
            "tail": tail,
            "_entries": tuple(entries),
            "_plan": plan,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @overload
    def __call__(self, x: "OneSample", *, workers: int = 1) -> Answer: ...
    @overload
    def __call__(
        self: "Calibration[float | Floats]",
        x: "RealArray",
        *,
        axis: int | tuple[int, ...] = 0,
        workers: int = 1,
    ) -> Floats: ...
    @overload
    def __call__(
        self, x: "Anything", *, axis: Axis = 0, dim: Dim = None, workers: int = 1
    ) -> Any: ...
    def __call__(self, x: Any, *, axis: Axis = 0, dim: Dim = None, workers: int = 1) -> Any:
        """The bound or interval for `x`, whose samples must each have `n` values along `axis`."""
        usual = type(axis) is type(workers) is int and axis == 0 and workers == 1 and dim is None
        if usual and (result := self._plan.answer(x, self.target)) is not None:
            return result
        if isinstance(x, Observations) and x._method and self._is_default():
            raise ValueError(
                f'on these data "auto" stands for method="{x._method}", and this calibration is of '
                f'the default for other data: calibrate with method="{x._method}", or pass x.values'
            )
        samples = as_samples(x, DataOptions(self.tail, axis=axis, dim=dim))
        if samples.interval_counts is not None:
            raise TypeError(
                "a calibration is for exact values, and x holds censored values or a histogram: "
                "call bound or interval"
            )
        if samples.largest_n != self.n:
            raise _wrong_size(samples.largest_n, self.n)
        if with_rates(self.target, samples) != self.target:
            raise ValueError(
                f"a return period of these blocks is in years, and this one counts blocks: "
                f"calibrate for ReturnLevel(..., rate={samples.per_year or samples.rate:g})"
            )
        return self._plan.query.answer(samples, self.target, Threads(workers))

    def _is_default(self) -> bool:
        default = as_method("auto")
        return type(self.method) is type(default) and self.method == default._sized(self.n, None)

    @property
    def ctypes(self) -> Any:
        """The calibration as a C function, ``int f(void *x, void *out)``, for ctypes and Numba.

        It reads `n` contiguous doubles and writes the answers: one for each target, or for
        intervals all the low ends and then all the high ends. It returns 0 if all is well, and
        otherwise a status for `status_of`. It needs no GIL, and any number of threads may call it.

        The object returned keeps the function alive, as does the calibration. A bare address
        does not. At most 1,024 calibrations can have such a function at one time.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> cal = tc.calibrate(500, 2e-4, method="qt")
        >>> x, out = np.random.default_rng(1).exponential(size=500), np.empty(1)
        >>> cal.ctypes(x.ctypes.data, out.ctypes.data), bool(out[0] == cal(x))
        (0, True)
        """
        with importing:
            import ctypes

        signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
        prepared = self._plan.prepared(self.n)
        function: Any = signature(prepared.address())
        function.owner = prepared
        return function

    @property
    def capsule(self) -> object:
        """A PyCapsule around a ``tailcore_calibration``, for hosts in C or Cython.

        The header in `get_include` describes it. The capsule keeps it alive.
        """
        return self._plan.prepared(self.n).capsule()

    @staticmethod
    def status_of(code: int) -> str:
        """The words for a status that `ctypes` or `capsule` returned, as in `TailFit.status`.

        Examples
        --------
        >>> import tailcore as tc
        >>> tc.Calibration.status_of(0), tc.Calibration.status_of(1)
        ('ok', 'nan')
        """
        return ", ".join(names_in(checks.whole("code", code, 0, 2**31 - 1))) or "ok"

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
        with importing:
            from tailcore._engine.calibration_format import Stored, encode

        return encode(Stored(*self._state()))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Calibration":
        """The calibration that `to_json` wrote. Cut, damaged or newer text raises ValueError."""
        with importing:
            from tailcore._engine.calibration_format import decode

        return decode(text, cls)

    def _each(self, numbers: Sequence[float]) -> Any:
        """One number for each question, shaped as the target: a pair if each end has one."""
        values, shape = np.array(numbers, dtype=float), self._plan.query.shape
        if self._plan.query.ends == 2 and self.method._equal_tailed:
            ends = (values[0::2], values[1::2])[:: int(self._plan.sign)]
            return Interval(*(in_data_units(end, 1.0, shape) for end in ends))
        return in_data_units(values, 1.0, shape)

    @property
    def critical_value(self) -> Any:
        """The method's constant, such as the quadratic tail's t.

        An `Interval` of two when each end of an interval has its own.
        """
        values = [entry.constants.values for entry in self._entries]
        return self._each([each[0] if each else np.nan for each in values])

    @property
    def standard_error(self) -> Any:
        """The Monte Carlo error of `critical_value`, shaped like it; 0 where that is exact."""
        return self._each([entry.constants.standard_error for entry in self._entries])

    def _state(self) -> tuple[Any, ...]:
        return (
            self.n,
            self.target,
            self.method,
            self.confidence_level,
            self.side,
            self.tail,
            self._entries,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        if method_class(type(self.method).__name__) is type(self.method):
            return Calibration.from_json, (self.to_json(),)
        n, target, *rest = self._state()
        names = ("method", "confidence_level", "side", "tail", "entries")
        return partial(Calibration, **dict(zip(names, rest, strict=True))), (n, target)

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


def extremes_needed(
    n: int,
    target: Target,
    *,
    method: str | Method = "auto",
    confidence_level: float = 0.95,
    side: Literal["upper", "lower", "both", "estimate"] | None = None,
    tail: Tail = "upper",
) -> int:
    """How many of a sample's most extreme values a question reads, and a sketch must keep.

    Parameters
    ----------
    n, target, method, confidence_level, tail
        As for `calibrate`.
    side : {"upper", "lower", "both", "estimate"}, optional
        As for `calibrate`; ``"estimate"`` stands for a call of `estimate`.

    Examples
    --------
    >>> import tailcore as tc
    >>> tc.extremes_needed(1_000_000, [1e-6, 1e-3], method="qt")
    2000
    """
    size, chosen = checks.whole("n", n, 1, checks.MAX_N), as_method(method)
    sign, level = checks.sign_of_tail(tail), checks.level(confidence_level)
    asked = Side.ESTIMATE if side == "estimate" else side_of(side, sign, allow_both=True)
    depth = engine.depth_for(chosen, size, Query.of(chosen, target, asked, level).questions)
    return engine.with_screened(depth, chosen, size) if chosen._screens_thoroughly else depth


def get_include() -> str:
    """The folder of ``tailcore.h`` and ``tailcore_api.pxd``, for hosts in C or Cython.

    Examples
    --------
    >>> import os, tailcore as tc
    >>> "tailcore.h" in os.listdir(tc.get_include())
    True
    """
    return os.path.join(os.path.dirname(os.path.dirname(__file__)), "include")


def _frozen_target(target: Any) -> Any:
    if isinstance(target, list | tuple) and any(isinstance(one, TargetObject) for one in target):
        return tuple(map(_frozen_target, target))
    return target if isinstance(target, TargetObject) else Quantile(target)


class _Options(TypedDict, total=False):
    method: str | Method
    confidence_level: float
    tail: Tail
    prior: Prior | None
    workers: int
    progress: Progress | None


@overload
def calibrate(
    n: int, target: OneTarget, *, side: Tail | None = None, **options: Unpack[_Options]
) -> Calibration[float]: ...
@overload
def calibrate(
    n: int, target: OneTarget, *, side: Literal["both"], **options: Unpack[_Options]
) -> Calibration[Interval[float]]: ...
@overload
def calibrate(
    n: int, target: Target, *, side: Tail | None = None, **options: Unpack[_Options]
) -> Calibration[Floats]: ...
@overload
def calibrate(
    n: int, target: Target, *, side: Literal["both"], **options: Unpack[_Options]
) -> Calibration[Interval[Floats]]: ...
def calibrate(
    n: int,
    target: Target,
    *,
    method: str | Method = "auto",
    confidence_level: float = 0.95,
    side: Literal["upper", "lower", "both"] | None = None,
    tail: Tail = "upper",
    prior: Prior | None = None,
    workers: int = 1,
    progress: Progress | None = None,
) -> Calibration:
    """Do now all the work of a bound that does not depend on the data.

    Parameters
    ----------
    n : int
        The size of the samples to come.
    target, method, confidence_level, tail, prior, workers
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
    size = checks.whole("n", n, 1, checks.MAX_N)
    chosen, level, threads = (
        as_method(method, prior),
        checks.level(confidence_level),
        Threads(workers, progress),
    )
    if chosen._pools:
        raise ValueError(
            f"method={chosen} pools its samples, so its calibration depends on how many there are: "
            "call bound or interval, which cache it, or pass a pooled fit's prior as prior="
        )
    if (prior := getattr(chosen, "prior", None)) is not None:
        prior._require_tail(checks.sign_of_tail(tail))
    asked = side_of(side, checks.sign_of_tail(tail), allow_both=True)
    questions = engine.questions_for(chosen, as_estimands(target)[0], asked, level)
    try:
        sized = [chosen._sized(size, question.estimand) for question in questions]
        pairs = list(zip(sized, questions, strict=True))
        for each, question in pairs:
            each._depth(size, question)
        entries = [
            Calibrated(q, each, engine.calibrated(each, size, q, threads)) for each, q in pairs
        ]
    except TailError as error:
        raise error._within(f"cannot calibrate for n={size}: ") from None
    return Calibration(
        size,
        _frozen_target(target),
        method=sized[0] if len(set(sized)) == 1 else chosen,
        confidence_level=level,
        side=side or tail,
        tail=tail,
        entries=entries,
    )
