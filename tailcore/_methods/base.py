"""What a method provides. Its underscored members are for the engine, not for users."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.reporting import TailError
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._base.types import PublicClass

if TYPE_CHECKING:
    from tailcore._base.prior import Prior
    from tailcore._base.question import Constants, Estimand, Question, Side
    from tailcore._base.statuses import Explanation
    from tailcore._base.types import Codes, Floats, Integers
    from tailcore._core.inverse import Curve
    from tailcore._core.runtime import Rule
    from tailcore._data.extremes import Extremes
    from tailcore._data.samples import Samples


class Calibrated(NamedTuple):
    """What a calibration settled for one question: the method with its sizes, and its constants."""

    question: Question
    method: Method
    constants: Constants


@dataclass
class Answers:
    """`values` has a row for each answer and a column for each slice, as upper tails.

    `reasons` holds exact words for some of the causes in `status`.
    """

    values: Floats
    status: Codes
    reasons: dict[str, Explanation] = field(default_factory=dict)

    @classmethod
    def blank(cls, width: int, extremes: Extremes) -> Answers:
        """No answers yet, and the failures that the slices came with."""
        return cls(np.full((width, len(extremes.n)), np.nan), extremes.status.copy())

    def apply(
        self,
        rule: Rule,
        extremes: Extremes,
        rows: Integers,
        threads: Threads,
        *,
        slots: Sequence[int] | None = None,
        cost: float = 0.0,
    ) -> None:
        """Runs a rule over some rows. A slice keeps its first failure and gathers every doubt.

        `slots` are the rows of `values` to write. A slice's cells add `cost` nanoseconds.
        """
        values, status, before = self.values, self.status, self.status[rows]
        where = np.array(range(rule.width) if slots is None else slots, dtype=np.int64)
        threads.run_costed(
            len(rows),
            rule.cost + cost,
            lambda start, stop: rule.answer_rows(extremes, rows[start:stop], where, values, status),
        )
        if np.count_nonzero(before):
            now = status[rows]
            merged = np.where(now & FAILURE_MASK, now, before | now)
            status[rows] = np.where(before & FAILURE_MASK, before, merged)

    def fail(self, rows: Integers, error: TailError) -> None:
        self.status[rows] = STATUS_CODES[error.status]
        self.reasons[error.status] = error._explanation


class Method(metaclass=PublicClass):
    """The base of the method objects, for type annotations and `isinstance`.

    Methods are frozen, hashable dataclasses. A size left at None is chosen from the sample size
    and the target, never from the values.
    """

    # True: an interval is two one-sided bounds, and the method is never asked for Side.BOTH.
    _equal_tailed: ClassVar[bool] = True
    # False: `_rule` makes no use of the constants, so only a calibration looks them up.
    _needs_constants: ClassVar[bool] = True
    # True: the method answers Side.PREDICT for quantiles, with no calibration.
    _predicts: ClassVar[bool] = False
    # True: the rules are given the summary of each series' order, and so a trend is a doubt.
    _reads_order: ClassVar[bool] = False
    # True: that summary also has the dependence between the values, which the rules allow for.
    _allows_for_order: ClassVar[bool] = False
    # True: the rules run every screen, and want more extreme values for that than they fit.
    _screens_thoroughly: ClassVar[bool] = False
    # True: the method models the whole distribution, so probabilities above 0.5 have a meaning.
    _models_bulk: ClassVar[bool] = False
    # True: a quantile within the sample comes from the values near it, whatever lies further out.
    _uses_ranks: ClassVar[bool] = False
    # True: the rules take the entries of truncated data among their cells.
    _takes_truncated: ClassVar[bool] = False
    # True: the method answers questions about layers.
    _prices_layers: ClassVar[bool] = False
    # True: the intervals rest on a large-sample approximation, which a summary points out.
    _asymptotic: ClassVar[bool] = False
    # Set if the method gives no shortfall or expected maximum: the reason, for the error message.
    _why_no_means: ClassVar[str] = ""
    # The method's own words for some statuses, where the usual ones would mislead.
    _words: ClassVar[Mapping[str, Explanation]] = {}

    @abstractmethod
    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        """A copy with its sizes filled in. The members below are called on that copy.

        Raises TailError if samples of this size will not do, which fails only those slices, and
        a plain ValueError if no sample would.
        """

    @abstractmethod
    def _depth(self, n: int, question: Question | None) -> int:
        """How many extreme values the question needs; for None, the parameters need."""

    @abstractmethod
    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        """The costly part of a bound, which is cached and saved. Estimates have none."""

    @abstractmethod
    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        """The kernel that answers these questions in order. Cheap, and free of simulation."""

    @abstractmethod
    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        """The names of the fitted parameters, and the kernel that gives them.

        "threshold" and "loc" are locations, and change sign with the tail. A name that begins
        with an underscore is a statistic of the fit, and is left out of `TailFit.params`.
        """

    @property
    def _pools(self) -> bool:
        """Whether the slices of a batch share something, so that `_pooled` must see them all."""
        return False

    def _pooled(self, extremes: Extremes, estimand: Estimand | None, threads: Threads) -> Method:
        """The method to apply to each slice, given what all the slices share."""
        return self

    def _with_prior(self, prior: Prior) -> Method:
        """A copy that knows this of the shape."""
        raise ValueError(f'{self} cannot use prior=: leave it out, or use method="auto"')

    def _prior_from(self, extremes: Extremes, threads: Threads) -> Prior | None:
        """The prior that the method was given, or else one learned from these slices, if any."""
        return None

    def _knowing(self, name: str, value: object) -> Self:
        """A copy with a private field set, which `dataclasses.replace` cannot do."""
        method = copy(self)
        object.__setattr__(method, name, value)
        return method

    def _with_support(self, low: float, high: float) -> Method:
        """A copy that knows the limits of the quantity, which are given for the upper tail."""
        raise ValueError(f'{self} cannot use support=: leave it out, or use method="auto"')

    def _with_samples(self, samples: Samples) -> Method:
        """A copy that knows what only the whole samples side by side can show: shared storms."""
        return self

    def _with_records(self, x: object) -> Method:
        """A copy that knows what `x` says beyond its cells: a flood record's thresholds."""
        return self

    def _findings(self, parameters: Mapping[str, float], sign: float) -> dict[str, str]:
        """For a summary: the method's own account of its fit, under "tail" and other topics."""
        return {}

    def _answer_intervals(
        self, extremes: Extremes, questions: Sequence[Question], threads: Threads
    ) -> Answers:
        """Every question of every slice, from their `cells`. `self` is not sized."""
        raise self._needs_exact_values()

    def _interval_parameters(
        self, extremes: Extremes, threads: Threads
    ) -> tuple[tuple[str, ...], Answers]:
        """As `_parameters`, with their values, for censored data or histograms."""
        raise self._needs_exact_values()

    def _needs_exact_values(self) -> ValueError:
        return ValueError(
            f'{self} cannot fit censored values or a histogram: use method="auto", or "gev" for '
            "block maxima"
        )

    def _inverse(self, n: int, questions: Sequence[Question]) -> Rule | None:
        """A rule whose `invert` finds exceedance probabilities, if the method needs no search.

        Of each question, only the side and the level matter.
        """
        return None

    def _curve(self, n: int, side: Side, level: float) -> Curve | None:
        """The estimate or one end of the interval at any p, which makes the search a compiled one.

        `level` is that of the question which gives this end.
        """
        return None

    def _studied_xi(self, n: int) -> tuple[float, float]:
        """The shapes for which the coverage studies found the bounds near their level."""
        return getattr(self, "xi_range", None) or (-0.5, 0.5)

    def _calibration_key(self) -> object:
        """What identifies this method's constants in the cache."""
        return self

    def _check_whole(self, field: str, low: int, high: int, *, optional: bool = True) -> None:
        """For `__post_init__`: checks a field and stores it as a plain int."""
        value = getattr(self, field)
        if value is not None or not optional:
            object.__setattr__(self, field, checks.whole(field, value, low, high))

    def _check_simulation(self) -> None:
        self._check_whole("trials", 100, checks.MAX_TRIALS, optional=False)
        self._check_whole("seed", 0, 2**64 - 1, optional=False)


def require_values(method: Method, needed: int, n: int, smallest: int) -> None:
    """Refuses a sample with fewer than `needed` values; `smallest` is the least any size needs."""
    if n < needed:
        raise TailError(
            f"{method} needs {needed} values and the sample has {n}",
            status="too short",
            advice="choose a smaller size, or leave it at None"
            if n >= smallest
            else 'collect more data (method="et" works from 2 values)',
        )


def require_in_tail(method: Method, size: int, n: int, estimand: Estimand | None) -> None:
    """Refuses a target below the values that are fitted: a tail model says nothing of the bulk."""
    if estimand is not None and n * estimand.p > size * (1 + 1e-12):
        raise TailError(
            f"about {n * estimand.p:.6g} of {n} values lie beyond the target (p={estimand.p:g}), "
            f"but {method} models only the most extreme {size}",
            status="out of reach",
            advice='choose a larger size, or method="auto"',
        )
