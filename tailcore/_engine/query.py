"""The step that functions, fits and calibrations share: answer, report, and shape the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self, cast

import numpy as np

from tailcore._base.forking import importing
from tailcore._base.layer import has_layers
from tailcore._base.question import Question, Side, are_layers, side_of
from tailcore._base.reporting import TailError, held_warnings, issue, names_in, report
from tailcore._base.targets import as_estimands
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Integers, Interval
from tailcore._containers import bare
from tailcore._data.inputs import as_samples
from tailcore._data.observations import Observations, ParetoPeaks, observations_among
from tailcore._data.ragged import RaggedSamples
from tailcore._data.results import ResultFormat, in_data_units
from tailcore._data.samples import DataOptions, Samples
from tailcore._engine import engine
from tailcore._engine.periods import needs_dates, with_rates
from tailcore._methods.base import Answers, Method
from tailcore._methods.registry import as_method


def _auto_for(x: Any, options: DataOptions) -> str | Method:
    """What "auto" stands for on data that say what they are."""
    if isinstance(x, Observations):
        return x._method or _auto_for(x.values, options)
    if members := observations_among(x):  # they are refused later unless they are of one kind
        return getattr(members[0], "_method", None) or "auto"
    is_marked = isinstance(peaks := bare(x), ParetoPeaks) and peaks.tail == options.tail
    if is_marked and peaks.ndim == 1 and options.by is None:
        return replace(cast(Any, as_method("auto")), k=len(peaks))  # type: ignore[no-any-return]
    return "auto"


def method_and_samples(method: object, x: Any, options: DataOptions) -> tuple[Method, Samples]:
    """The data as samples, and the method that is to be used on them."""
    if type(x) is not np.ndarray and isinstance(method, str) and method == "auto":
        method = _auto_for(x, options)
    chosen = as_method(method, options.prior)._with_records(x)
    samples = as_samples(x, options, pools=chosen._pools)
    if (prior := getattr(chosen, "prior", None)) is not None:
        prior._require_tail(samples.sign)
    if samples.seen_from is not None and not chosen._takes_truncated:
        raise ValueError(f'{chosen} cannot fit truncated values: use method="auto"')
    chosen, support = chosen._with_samples(samples), samples.spec.support
    return chosen if support is None else chosen._with_support(*support), samples


def side_for(target: object, side: object, sign: float) -> Side:
    """The user's side is in the units of the answer, and a layer's payment has no tail."""
    return side_of(side, 1.0 if side is not None and has_layers(target) else sign)


def report_on(
    answers: Answers,
    samples: Samples,
    method: Method,
    threads: Threads,
    already_told: Codes | None = None,
) -> None:
    """Raises or warns of the answers' status, in exact words if there is one sample."""
    status, reasons = answers.status.reshape(samples.shape), {**method._words, **answers.reasons}
    if samples.shape == () and status:
        with importing:
            from tailcore._report.explanations import explain

        reasons = explain(names_in(int(status)), samples, method, threads) | reasons
    report(status, reasons, sign=samples.sign, already_told=already_told, label_of=samples.label_of)


def _by_rate(target: object, samples: RaggedSamples) -> dict[Any, Integers]:
    """The target with each rate that occurs, and the slices whose dates give that rate."""
    assert samples.indexes is not None
    rows_of: dict[Any, list[int]] = {}
    undated, first_error = [], None
    with held_warnings() as held:
        for row in range(len(samples.spans)):
            one = samples.take(np.array([row]))
            try:
                one.index = samples.indexes(*samples.spans[row].tolist())
                rows_of.setdefault(_hashable(with_rates(target, one)), []).append(row)
            except ValueError as error:
                undated.append(row)
                first_error = first_error or error
    if first_error is not None:
        # A group of one or two rows has no rate, and no answer at any rate.
        if not rows_of or samples.spans[undated, 1].max() > 2:
            longest = undated[int(samples.spans[undated, 1].argmax())]
            raise ValueError(f"in the group {samples.label_of(longest)}: {first_error}") from None
        next(iter(rows_of.values())).extend(undated)
    for warning in {each.status: each for each in held}.values():
        issue(warning)
    return {each: np.array(sorted(rows)) for each, rows in rows_of.items()}


def _hashable(target: Any) -> Any:
    return (
        tuple(map(_hashable, target)) if isinstance(target, list | tuple | np.ndarray) else target
    )


@dataclass(frozen=True)
class Query:
    """What is asked, apart from the data. `shape` is the target's; an interval has two `ends`."""

    method: Method
    questions: list[Question]
    shape: tuple[int, ...]
    ends: int
    known: engine.KnownConstants = field(default_factory=dict)
    # Where groups have dates that give them different rates: the rows and questions of each rate.
    by_rate: Sequence[tuple[Integers, list[Question]]] = ()

    @classmethod
    def of(cls, method: Method, target: object, side: Side, level: float) -> Self:
        estimands, shape = as_estimands(target)
        questions = engine.questions_for(method, estimands, side, level)
        return cls(method, questions, shape, 1 + (side is Side.BOTH))

    @classmethod
    def on(
        cls,
        samples: Samples,
        method: Method,
        target: object,
        side: Side,
        level: float,
        checks: Any = None,
    ) -> Self:
        """As `of`, with the rate that the samples' dates give to a return period.

        `checks` are as for `with_rates`.
        """
        if has_layers(target):
            with importing:
                from tailcore._engine.layers import layer_estimands

            estimands, shape = layer_estimands(target, samples)
            questions = engine.questions_for(method, estimands, side, level)
            return cls(method, questions, shape, 1 + (side is Side.BOTH))
        if not (isinstance(samples, RaggedSamples) and samples.indexes and needs_dates(target)):
            return cls.of(method, with_rates(target, samples, checks), side, level)
        rates = _by_rate(target, samples)
        queries = [cls.of(method, each, side, level) for each in rates]
        if len(queries) == 1:
            return queries[0]
        by_rate = [(rows, q.questions) for rows, q in zip(rates.values(), queries, strict=True)]
        return replace(queries[0], by_rate=by_rate)

    def only(self, target: int) -> Self:
        """The query for the target at this flat place."""
        each = len(self.questions) // prod(self.shape)
        own = slice(target * each, (target + 1) * each)
        by_rate = [(rows, questions[own]) for rows, questions in self.by_rate]
        return replace(self, questions=self.questions[own], shape=(), by_rate=by_rate)

    def answers(self, samples: Samples, threads: Threads) -> Answers:
        """With no report of their status."""
        if not self.by_rate:
            return engine.answer(self.method, samples, self.questions, threads, self.known)
        assert isinstance(samples, RaggedSamples)
        pools = self.method._pools
        parts = [(rows, samples if pools else samples.take(rows), q) for rows, q in self.by_rate]
        return engine.answer_in_parts(self.method, parts, threads)

    def units(self, samples: Samples) -> tuple[float, ResultFormat]:
        """The sign and the format of the answers. A payment is a difference, and never negated."""
        if are_layers(self.questions):
            return 1.0, samples.result_format.for_differences()
        return samples.sign, samples.result_format

    def depth(self, n: int) -> int:
        """How many extreme values to select from a sample of this size."""
        if are_layers(self.questions):
            return n
        return engine.with_screened(self._needed(n), self.method, n)

    def _needed(self, n: int) -> int:
        try:
            return engine.depth_for(self.method, n, self.questions)
        except TailError:
            return 1

    def answer(
        self, samples: Samples, target: object, threads: Threads, already_told: Codes | None = None
    ) -> Any:
        """A float or an array, shaped as the target and then the batch, or an Interval of two."""
        if samples.is_lazy:
            with importing:
                from tailcore._engine.lazy import lazy_ends

            ends = lazy_ends(self, cast(Any, samples), threads)
        else:
            ends = self.reported(self.answers(samples, threads), samples, threads, already_told)
        results = [samples.result_format.labelled(end, target) for end in ends]
        return Interval(*results) if self.ends == 2 else results[0]

    def reported(
        self,
        answers: Answers,
        samples: Samples,
        threads: Threads,
        already_told: Codes | None = None,
    ) -> list[Any]:
        """Reports the status, and gives each end in the data's type and unit, with no labels."""
        exact = samples.interval_counts is None
        if "too short" in answers.reasons and samples.shape == () and samples.length and exact:
            # The engine stops at the first target that lacks values, but the message should give
            # the number that would serve them all.
            needed = self._needed(int(samples.extremes(1, threads).n[0]))
            if needed > samples.length:
                answers.reasons["too short"] = samples.lacks(needed)
        report_on(answers, samples, self.method, threads, already_told)
        # The low end for -x is the high end for x, so the lower tail takes them in reverse.
        sign, result_format = self.units(samples)
        ends = [answers.values[end :: self.ends] for end in range(self.ends)][:: int(sign)]
        shape = self.shape + samples.shape
        return [result_format.typed(in_data_units(end, sign, shape)) for end in ends]
