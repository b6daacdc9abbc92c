"""What the methods that maximise the likelihood of the k largest values share."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import copysign, exp, expm1, log, log1p, sqrt
from typing import ClassVar, Self

from tailcore._base import checks
from tailcore._base.question import Constants, Estimand, Functional, Question, Side
from tailcore._base.reporting import TailError
from tailcore._core.papers import ParameterRule, RatioRule
from tailcore._core.runtime import Rule
from tailcore._methods.base import Method, require_in_tail, require_values

# Set by judgement, near the edges of what tests/methods/test_fixed_k_kernels.py checks. MIN_H is
# the least count n p beyond a target for which bounds are simulated.
MIN_K = 5
MAX_XI = 2.0
MIN_H = exp(-7)
# The direction from the estimate of each answer to a question.
SIGNS = {Side.ESTIMATE: [0], Side.UPPER: [1], Side.LOWER: [-1], Side.BOTH: [-1, 1]}

# Default sizes are few, so that samples of similar size share one calibration.
_K_FROM_N = {0: 10, 100: 15, 200: 20, 500: 30, 2000: 50, 20_000: 75, 200_000: 100}
_LARGER_K = (150, 200, 300, 500, 1000, 2000, 5000, 10_000)

_NODE_SCALE = 0.5  # nodes are evenly spaced below about this reach, and geometrically above


def _node_number(reach: float, step: float) -> float:
    return log1p(reach / _NODE_SCALE) / step


def _node(number: float, step: float) -> float:
    return _NODE_SCALE * expm1(step * number)


def nodes_around(reach: float, step: float) -> list[tuple[float, float]]:
    """The one or two reaches whose calibrations are mixed for this one, with their weights.

    A reach is log(k / h). Nodes are closest where h nears k, as constants change fastest there.
    """
    number, share = divmod(_node_number(reach, step), 1)
    return [(_node(number, step), 1 - share)] + [(_node(number + 1, step), share)] * (share > 0)


def nodes_beyond(reach: float, k: int, step: float) -> list[float]:
    """The nodes past this reach that any target can need."""
    first, last = (int(_node_number(end, step)) + 1 for end in (reach, log(k / MIN_H)))
    return [_node(number, step) for number in range(first, last + 1)]


def _checked_range(xi_range: object) -> tuple[float, float]:
    try:
        first, second = xi_range  # type: ignore[misc]
    except (TypeError, ValueError):
        raise TypeError(f"xi_range={xi_range!r} is not a pair: pass, say, (-0.5, 0.5)") from None
    low, high = (checks.real("xi_range", end) for end in (first, second))  # type: ignore[has-type]
    if not -1 < low <= high <= MAX_XI:
        raise ValueError(
            f"xi_range={xi_range!r} is out of range: pass (low, high) with -1 < low <= high <= "
            f"{MAX_XI:g}; at -1 and below the likelihood has no maximum"
        )
    return low + 0.0, high + 0.0


@dataclass(frozen=True)
class LikelihoodMethod(Method):
    """A Poisson number of generalised Pareto excesses, with the shape xi held to a range."""

    k: int | None = None
    _: KW_ONLY
    xi_range: tuple[float, float] = (-0.5, 0.5)

    _equal_tailed: ClassVar[bool] = False
    _max_k: ClassVar[int]
    # 1 if the threshold is the value after the k largest, 0 if it is the last of them.
    _extra_values: ClassVar[int] = 0

    def __post_init__(self) -> None:
        self._check_whole("k", MIN_K, self._max_k)
        object.__setattr__(self, "xi_range", _checked_range(self.xi_range))

    @property
    def _size(self) -> int:
        assert self.k is not None
        return self.k

    def _default_k(self, n: int, estimand: Estimand | None) -> int:
        k = max(size for least_n, size in _K_FROM_N.items() if n >= least_n)
        # Keep the target in the upper half of the values that are fitted.
        wanted = max(k, 0 if estimand is None else 2 * n * estimand.p * (1 - 1e-12))
        k = next((size for size in (*_K_FROM_N.values(), *_LARGER_K) if size >= wanted), n)
        return max(MIN_K, min(k, n - self._extra_values, self._max_k))

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        if (
            estimand is not None
            and estimand.functional is not Functional.QUANTILE
            and self.xi_range[1] >= 1
        ):
            raise ValueError(
                f"xi_range={self.xi_range} reaches 1, where the shortfall and the expected maximum "
                "are infinite: lower its upper end, or choose a quantile"
            )
        sized = self if self.k else replace(self, k=self._default_k(n, estimand))
        require_values(sized, sized._size + self._extra_values, n, MIN_K + self._extra_values)
        require_in_tail(sized, sized._size, n, estimand)
        return sized

    def _depth(self, n: int, question: Question | None) -> int:
        return self._size + self._extra_values

    def _reach(self, n: int, estimand: Estimand) -> float:
        return max(0.0, log(self._size / (n * estimand.p)))

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        """Inverts the likelihood ratio.

        A question's values are its critical value, which is negative if the bound lies on the
        estimate's other side, and then any pairs of a reach and a critical value whose bounds it
        must not exceed.
        """
        ends: list[tuple[Functional, float, float]] = []
        counts = []
        for question, (values, _) in zip(questions, constants, strict=True):
            values = (0.0,) if question.side is Side.ESTIMATE else values
            if len(values) % 2 == 0 or not all(abs(value) < 100 for value in values):
                raise ValueError(f"the calibration does not belong to {self}: calibrate again")
            reaches = (self._reach(n, question.estimand), *values[1::2])
            roots = [copysign(sqrt(2 * abs(value)), value) for value in values[::2]]
            for sign in SIGNS[question.side]:
                pairs = zip(reaches, roots, strict=True)
                ends += [
                    (question.estimand.functional, reach, sign * root) for reach, root in pairs
                ]
                counts.append(len(roots))
        kinds, reaches, signed_roots = zip(*ends, strict=True)
        depth = self._depth(n, None)
        return RatioRule(
            self._size,
            depth,
            self.xi_range,
            kinds=kinds,
            reaches=reaches,
            roots=signed_roots,
            counts=counts,
        )

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        rule = ParameterRule(self._size, self._depth(n, None), self.xi_range)
        return ("threshold", "scale", "xi"), rule


@dataclass(frozen=True, kw_only=True)
class SimulatedMethod(LikelihoodMethod):
    """A likelihood method whose bounds are calibrated on draws from the limit law."""

    trials: int = 100_000
    seed: int = 0

    _max_trials: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_whole("trials", 100, self._max_trials, optional=False)
        self._check_simulation()

    def _depth(self, n: int, question: Question | None) -> int:
        if (
            question
            and question.side is not Side.ESTIMATE
            and n * question.estimand.p < MIN_H * 0.999
        ):
            raise TailError(
                f"p={question.estimand.p:g} is too far beyond a sample of {n} for {self}, whose "
                f"bounds need n * p of at least {MIN_H:.3g}",
                status="out of reach",
                advice=f"choose p of {MIN_H / n:.3g} or more, or "
                'method="profile", whose level is only approximate',
            )
        return self._size

    def _require_trials(self, level: float, misses: int) -> None:
        """Refuses a level at which fewer than `misses` trials would fall on one side."""
        needed = misses / min(level, 1 - level)
        if needed > self.trials * 1.001:
            advice = f"pass trials={needed:.0f} or more, or " * (needed <= self._max_trials * 1.001)
            raise ValueError(
                f"confidence_level={level!r} is too extreme for trials={self.trials}: "
                f"{advice}choose a level nearer 0.5"
            )
