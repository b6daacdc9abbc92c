"""Plans: the fast route for a repeated question about one plain sample.

The first call takes the general route, which checks every argument, and leaves a `Plan` in the
cache under the arguments as they were given. Later calls skip the checks. A plan compiles its rules
once for each sample size that it meets. It answers and warns as the general route does, and hands
back any sample that fails, since only the general route can say why.
"""

import functools
from collections.abc import Callable, Hashable
from itertools import count
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base import cache, checks
from tailcore._base.forking import importing
from tailcore._base.reporting import names_in, report_one
from tailcore._base.targets import ExpectedMax, Quantile, ReturnLevel, Shortfall
from tailcore._base.threads import Threads
from tailcore._base.types import Interval
from tailcore._containers import Labels, adapter_of
from tailcore._core.numerics import with_default_rounding
from tailcore._core.runtime import PLAIN_TARGETS, PlanBase, Prepared, Rule, floats_of
from tailcore._core.screens import top_clusters
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples, SampleSpec
from tailcore._data.sketch import TailSketch
from tailcore._engine import engine
from tailcore._engine.periods import counts_events, needs_dates
from tailcore._engine.query import Query

PLAIN_TARGETS.update((Quantile, ReturnLevel, Shortfall, ExpectedMax))

_LARGEST_SKETCH = 1 << 16  # values; with more, a plan would save a small part of the time
_MOST_KEPT = 1024  # plans and compiled sizes together, after which the cache is emptied
_kept = count(1)


class Plain(NamedTuple):
    """One sample of size n, as a NumPy vector of plain numbers.

    `values` is the `whole` series in its order, or else holds its extremes, and then `order` may
    be the series' summary or its outline. If `is_upper`, the values are an upper tail already,
    whatever is asked. If `descends`, they are sorted too, so that only the first need be read.
    """

    values: NDArray[Any]
    n: int
    whole: bool = True
    is_upper: bool = False
    order: NDArray[Any] | None = None
    labels: Labels | None = None
    descends: bool = False


def _make_room() -> None:
    if next(_kept) % _MOST_KEPT == 0:
        cache.plans.clear()


class Plan(PlanBase):
    """A query whose arguments have been checked, with its rules for each sample size so far."""

    __slots__ = ("_places", "_support", "_workers", "query")

    def __init__(
        self, query: Query, spec: SampleSpec, target: object = None, workers: int = 1
    ) -> None:
        super().__init__(spec.sign, counts_events(target))
        self.query, self._support, self._workers = query, spec.support, workers
        # The engine gives each target's two ends together. The result has all the low ends first,
        # and for the lower tail the low end is the engine's second.
        targets, order = prod(query.shape), range(query.ends)[:: int(spec.sign)]
        self._places = [
            [order[slot % query.ends] * targets + slot // query.ends for slot in slots]
            for slots in engine.slots_by_question(query.questions)
        ]

    def _rules(self, n: int) -> tuple[list[Rule], list[int], tuple[int, ...]]:
        """The rules, the place in the result of each of their answers, and the result's shape."""
        query, threads, rules, places = self.query, Threads(self._workers), [], []
        for sized, indices in engine.by_sized_method(query.method, n, query.questions).items():
            questions = [query.questions[index] for index in indices]
            for index, question in zip(indices, questions, strict=True):
                sized._depth(n, question)  # refuses a target that is out of reach
                places += self._places[index]
            constants = engine.constants_for(sized, n, questions, threads, query.known)
            rules.append(sized._rule(n, questions, constants))
        return rules, places, query.shape

    def prepared(self, n: int) -> Prepared:
        if (known := self._by_size.get(n)) is not None:
            return known
        rules, places, shape = with_default_rounding(lambda: self._rules(n))
        made = Prepared(
            rules,
            places,
            n=n,
            sign=self.sign,
            shape=shape,
            ends=self.query.ends,
            reads_order=self.query.method._reads_order,
            support=self._support,
        )
        _make_room()
        return self._by_size.setdefault(n, made)

    def apply(self, sample: Plain, told: int = 0) -> tuple[Any, int] | None:
        """The result and its status, after a warning of each doubt not already `told`."""
        values, n, whole, is_upper, order, _, descends = sample
        if (prepared := self._by_size.get(n)) is None:
            if values.ndim != 1 or values.dtype.kind not in "fiu":
                return None
            try:
                prepared = self.prepared(n)
            except ValueError:
                return None
        if self._counts_events and whole and top_clusters(values, self.sign):
            return None  # the general route doubts a period that counts a storm's every value
        if descends:
            values = values[: prepared.depth]
        found = prepared.answer(values, 1.0 if is_upper else self.sign, whole, order)
        if found is not None and found[1] & ~told:
            self._warn(found[1] & ~told, sample)
        return found

    def _warn(self, status: int, sample: Plain) -> None:
        sign = 1.0 if sample.is_upper else self.sign
        words = _explain_vector()(
            names_in(status),
            sample.values,
            self.query.method,
            n=sample.n,
            signs=(sign, self.sign),
            whole=sample.whole,
            order=sample.order,
        )
        report_one(status, {**words, **self.query.method._words}, self.sign)

    def _answer(self, x: Any, target: object, n: object, told: int, found: Any) -> Any:
        """The rest of `answer`, for an x that may be `Plain`. It may have `found` the result."""
        sample = x if type(x) is Plain else plain_sample(x, target, self.sign, n)
        if sample is None:
            return None
        if found is None:
            found = self.apply(sample, told)
        elif found[1] & ~told:
            self._warn(found[1] & ~told, sample)
        if found is None:
            return None
        result = found[0]
        if type(result) is float:
            return result
        ends = result if type(result) is tuple else (result,)
        if sample.labels is not None:
            ends = tuple(ResultFormat(labels=sample.labels).labelled(end, target) for end in ends)
        return Interval(*ends) if len(ends) == 2 else ends[0]


class ParameterPlan(Plan):
    """Fits the parameters of its query's method, to find out whether a sample can be fitted."""

    __slots__ = ()

    def _rules(self, n: int) -> tuple[list[Rule], list[int], tuple[int, ...]]:
        rule = self.query.method._sized(n, None)._parameters(n)[1]
        return [rule], list(range(rule.width)), (rule.width,)


def find(key: Hashable) -> Plan | None:
    try:
        return cache.plans.get(key)
    except TypeError:  # an argument that cannot be hashed, which the general route will refuse
        return None


def suits(x: Any, target: object, samples: Samples) -> bool:
    """Whether a query made for these data holds for every plain sample."""
    is_plain = not samples.shape and plain_sample(x, target, samples.sign) is not None
    return is_plain and samples.result_format.unit is None


def keep(key: Hashable, plan: Plan) -> None:
    if not plan.query.method._pools and find(key) is None:
        _make_room()
        cache.plans[key] = plan


@functools.cache
def _explain_vector() -> Callable[..., Any]:
    """Words are not loaded until some sample is in doubt, and an import in every call is slow."""
    with importing:
        from tailcore._report.explanations import explain_vector

    return explain_vector


@functools.cache
def _time_order() -> Callable[[Any], Any]:
    """Dates are not loaded until some data have labels, and an import in every call is slow."""
    with importing:
        from tailcore._times.order import time_order

    return time_order


def plain_sample(x: Any, target: object, sign: float, n: object = None) -> Plain | None:
    """`x` as a plain sample, if that loses nothing that the answer needs."""
    kind, labels = type(x), None
    if kind is TailSketch:
        values, seen, outline = x._plain_extremes(_LARGEST_SKETCH)
        if values is None or n is not None or (x.tail == "upper") != (sign > 0):
            return None
        return _new(Plain, (values, seen, False, True, outline, None, False))
    if kind is np.ndarray:
        values = x
    elif kind is list or kind is tuple:
        values = floats_of(x)
    elif (values := (adapter := adapter_of(x)).vector(x)) is not None:
        for index in adapter.indexes(x, 0):
            if needs_dates(target) and not adapter.is_numbering(index):
                return None
            if (rows := _time_order()(index)) is not None:
                values = values[rows]
                break
        labels = adapter.labels(x, (0,))
    if values is None or values.ndim != 1:
        return None
    if n is None:
        return _new(Plain, (values, len(values), True, False, None, labels, False))
    if type(n) is not int or not len(values) <= n <= checks.MAX_N:
        return None
    return Plain(values, n, whole=False, labels=labels)


_new = tuple.__new__  # a third of the time that a named tuple's own constructor takes
