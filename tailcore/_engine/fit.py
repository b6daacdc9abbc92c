"""Fit once, ask many times."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.layer import has_layers
from tailcore._base.question import Side
from tailcore._base.reporting import TailError, describe, held_warnings
from tailcore._base.targets import OneTarget, Target, as_estimands
from tailcore._base.threads import Threads
from tailcore._base.types import Answer, Floats, Interval, PublicClass, Tail
from tailcore._core.runtime import plan_key, target_key
from tailcore._data.inputs import as_samples
from tailcore._data.results import in_data_units
from tailcore._data.samples import DataOptions, SelectedSamples
from tailcore._data.truncation import refuse_unseen
from tailcore._engine import plans
from tailcore._engine.fit_state import FitState, fit_state
from tailcore._engine.periods import counts_events, needs_dates, with_rates
from tailcore._engine.query import Query, method_and_samples, side_for
from tailcore._methods.base import Method

if TYPE_CHECKING:
    from tailcore._base.prior import Prior
    from tailcore._report.summary import Summary

_LONGEST_DEFERRED = 1 << 16  # values in a vector that a fit may simply copy
_LOCATIONS = ("threshold", "loc")


def fit_to(x: Any, method: object, data: tuple[Any, ...], workers: Any) -> "TailFit":
    """`data` holds the fields of `DataOptions`."""
    key = plan_key((), "fit", 0.5, method, data, workers)
    plan = plans.find(key)
    sample = None if plan is None else plans.plain_sample(x, 0.0, plan.sign, data[1])
    if plan and sample and _can_defer(sample) and (found := plan.apply(sample)):
        copied = plans.Plain(sample.values.copy(), sample.n, sample.whole)
        return TailFit(plan.query.method, data[0], workers, _Deferred(copied, data, found[1]))
    threads, options = Threads(workers), DataOptions(*data)
    chosen, samples = method_and_samples(method, x, options)
    if key is not None and plan is None and plans.suits(x, 0.0, samples):
        plans.keep(key, plans.ParameterPlan(Query(chosen, [], (), 1), samples.spec))
    return TailFit(chosen, options.tail, threads.workers, fit_state(chosen, samples, threads))


def _can_defer(sample: plans.Plain) -> bool:
    return not sample.is_upper and sample.labels is None and len(sample.values) <= _LONGEST_DEFERRED


class _Deferred(NamedTuple):
    """A short sample that is known to fit, with this status. Plans can answer from it alone."""

    sample: plans.Plain
    data: tuple[Any, ...]
    status: int


class TailFit(Generic[Answer], metaclass=PublicClass):
    """A method fitted to the extreme values of a sample, or of each sample in a batch.

    Made by `fit`. Its answers are those of `estimate`, `bound` and `interval` on the same data.
    """

    def __init__(
        self, method: Method, tail: Tail, workers: int, state: FitState | _Deferred
    ) -> None:
        self._method, self._tail, self._workers, self._state = method, tail, workers, state

    @property
    def _fitted(self) -> FitState:
        state = self._state
        if isinstance(state, _Deferred):
            with held_warnings():  # they were given when the fit was made
                samples = as_samples(state.sample.values, DataOptions(*state.data))
                state = self._state = fit_state(self._method, samples, Threads(self._workers))
        return state

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_state": self._fitted.without_series()}

    @property
    def _samples(self) -> SelectedSamples:
        return self._fitted.samples

    @property
    def method(self) -> Method:
        """The method, with sizes filled in for the largest sample.

        A size that was left at None is smaller for shorter slices, and grows for a target that
        lies nearer the bulk than it reaches.
        """
        try:
            return self._method._sized(int(self._samples.kept.n.max(initial=0)), None)
        except TailError:
            return self._method

    @property
    def tail(self) -> Tail:
        """``"upper"`` or ``"lower"``."""
        return self._tail

    @property
    def n(self) -> Any:
        """The size of the sample, or an array with the size of each."""
        sizes = self._samples.kept.n.reshape(self._samples.shape)
        return self._samples.result_format.per_slice(sizes.copy() if sizes.ndim else int(sizes))

    @property
    def effective_n(self) -> Any:
        """About how many independent values would tell as much of the tail, for each sample.

        It is `n` unless the method allows for order, as the default does, and finds dependence.
        """
        with importing:
            from tailcore._report.dependence import effective_sizes

        samples = self._samples
        n, order = samples.kept.n, samples.kept.order
        sizes = (n.copy() if order is None else effective_sizes(n, order)).reshape(samples.shape)
        return samples.result_format.per_slice(sizes if sizes.ndim else int(sizes))

    @property
    def params(self) -> Mapping[str, Any]:
        """The fitted parameters by name. ``xi > 0`` is a heavy tail.

        ``threshold`` and ``loc`` are in the units of x. For the lower tail the others describe
        ``-x``. For durations they are plain numbers, in the unit of x's dtype.
        """
        return {name: self._parameter(name) for name in self._fitted.names if name[0] != "_"}

    @property
    def prior(self) -> "Prior":
        """The prior on the shape that the fit was given, or else one learned from its samples.

        Pass it as ``prior=`` to borrow their strength for a like sample of about their size.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> fleet = np.random.default_rng(0).pareto(4, (200, 100))
        >>> prior = tc.fit(fleet, axis=1, method="pooled").prior
        >>> round(prior.xi, 1), prior.samples
        (0.2, 200)
        """
        samples = self._samples
        kept = replace(samples.kept, cells=samples.interval_counts)
        if (prior := self._method._prior_from(kept, Threads(self._workers))) is None:
            raise AttributeError(
                f"this fit of {self.method} has no prior: to learn one, fit a batch of three or "
                'more sound samples with method="pooled"'
            )
        was_given = getattr(self._method, "prior", None) is not None
        return prior if was_given else replace(prior, tail="upper" if samples.sign > 0 else "lower")

    def _parameter(self, name: str) -> Any:
        samples, row = self._samples, self._fitted.values[self._fitted.names.index(name)].copy()
        sign = samples.sign if name in _LOCATIONS else 1.0
        return samples.result_format.per_slice(in_data_units(row, sign, samples.shape))

    def _statistic(self, name: str) -> Any:
        if f"_{name}" not in self._fitted.names:
            raise AttributeError(f'{self.method} has no {name}: fit block maxima by method="gev"')
        return self._parameter(f"_{name}")

    @property
    def log_likelihood(self) -> Any:
        """The log-likelihood at `params`, for the methods that model the whole sample."""
        return self._statistic("log_likelihood")

    @property
    def fit_p_value(self) -> Any:
        """The p-value of a test of fit, for the methods that model the whole sample."""
        return self._statistic("fit_p_value")

    @property
    def status(self) -> Any:
        """``"ok"``, or why the slice has no answer, or the doubts about it; one for each."""
        words = describe(self._fitted.status)
        return self._samples.result_format.per_slice(words if words.ndim else str(words))

    @property
    def extremes(self) -> Any:
        """The values that the fit kept, the most extreme first, along the last axis.

        A slice that has fewer than the others is padded with NaN.
        """
        samples = self._samples
        top = samples.kept.top
        return samples.result_format.typed(
            0.0 + samples.sign * top.reshape(*samples.shape, top.shape[1])
        )

    def _answer(self, target: Target, side: Side, level: object) -> Any:
        level, asked = checks.level(level), target_key(target)
        key = None
        if asked is not None and (plain := self._as_plain(target)) is not None:
            plan = plans.find(key := ("fitted", asked, side, level, self._method, self._tail))
            if (
                plan is not None
                and (result := plan.answer(plain[0], target, None, plain[1])) is not None
            ):
                return result
        samples = self._fitted.deepest
        query = self._query(target, side, level)
        if key is not None:
            plans.keep(key, plans.Plan(query, samples.spec, target, self._workers))
        return query.answer(samples, target, Threads(self._workers), self._fitted.status)

    def _query(self, target: Target, side: Side, level: float) -> Query:
        state = self._fitted
        return Query.on(state.deepest, self._method, target, side, level, state.period_checks)

    def _with_rates(self, target: Target) -> Any:
        return with_rates(target, self._samples, self._fitted.period_checks)

    def _as_plain(self, target: object) -> tuple[plans.Plain, int] | None:
        """The sample and its status, if there is one, and its answer needs no unit or date."""
        if isinstance(state := self._state, _Deferred):
            return state.sample, state.status
        samples, kept = state.samples, state.samples.kept
        unit, labels, quantity = samples.result_format
        has_rate = samples.per_year or samples.rate
        if (
            samples.shape
            or kept.status[0]
            or not (unit is None and quantity is None and samples.interval_counts is None)
            or not (labels is None or labels.leaves_scalars_bare)
            or (needs_dates(target) and (has_rate or state.period_checks.timeline is not None))
            or (counts_events(target) and state.period_checks.of_clusters)
        ):
            return None
        top, order = kept.top[0, : kept.held[0]], None if kept.order is None else kept.order[0]
        return plans.Plain(top, int(kept.n[0]), False, True, order, labels, True), int(state.status)

    @overload
    def estimate(self, target: OneTarget) -> Answer: ...
    @overload
    def estimate(self, target: Target) -> Floats: ...
    def estimate(self, target: Target) -> Any:
        """As `tailcore.estimate`."""
        return self._answer(target, Side.ESTIMATE, 0.5)

    @overload
    def bound(
        self, target: OneTarget, *, confidence_level: float = 0.95, side: Tail | None = None
    ) -> Answer: ...
    @overload
    def bound(
        self, target: Target, *, confidence_level: float = 0.95, side: Tail | None = None
    ) -> Floats: ...
    def bound(
        self, target: Target, *, confidence_level: float = 0.95, side: Tail | None = None
    ) -> Any:
        """As `tailcore.bound`."""
        return self._answer(
            target, side_for(target, side, checks.sign_of_tail(self._tail)), confidence_level
        )

    @overload
    def interval(
        self, target: OneTarget, *, confidence_level: float = 0.95
    ) -> Interval[Answer]: ...
    @overload
    def interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval[Floats]: ...
    def interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval[Any]:
        """As `tailcore.interval`."""
        result: Interval[Any] = self._answer(target, Side.BOTH, confidence_level)
        return result

    @overload
    def predict(self, target: OneTarget) -> Answer: ...
    @overload
    def predict(self, target: Target) -> Floats: ...
    def predict(self, target: Target) -> Any:
        """As `tailcore.predict`."""
        return self._answer(target, Side.PREDICT, 0.5)

    def table(self, target: Target, *, confidence_level: float = 0.95) -> Any:
        """The estimates and intervals as a long table, with a row for each slice and target.

        Its columns are the slices' keys, the target, ``n``, ``estimate``, ``low``, ``high`` and
        ``status``. The status is that of the row's own target, and no warning repeats it.

        Returns
        -------
        table
            A data frame of pandas or Polars or an Arrow table, as the data were; pandas for
            xarray. Otherwise a structured NumPy array.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> x = np.random.default_rng(0).exponential(size=1003)
        >>> with tc.held_warnings():
        ...     table = tc.fit(x, by=["a", "b"] * 500 + ["c"] * 3).table(0.001)
        >>> table[["group", "n", "status"]].tolist()
        [('a', 500, 'ok'), ('b', 500, 'ok'), ('c', 3, 'too short')]
        """
        with importing:
            from tailcore._engine.table import table

        centre = self._query(target, Side.ESTIMATE, 0.5)
        with held_warnings():  # they would repeat those of the line above
            ends = self._query(target, Side.BOTH, checks.level(confidence_level))
        return table(centre, ends, self._fitted.deepest, target, Threads(self._workers))

    def plotting_positions(self, *, index: Any = None) -> tuple[Any, Floats]:
        """The observed extremes, and the share of the sample that lies at or beyond each.

        For exact data that is rank / (n + 1). A censored value's weight is spread over the values
        that it may stand for (Turnbull's estimate). It is listed, at its edge, only if it lies
        beyond every exact value. Truncated values get the product-limit estimate.

        Parameters
        ----------
        index : int, tuple or str, optional
            Which slice, if the fit is of a batch.

        Examples
        --------
        >>> import tailcore as tc
        >>> fit = tc.fit([3.0, 9.0, 4.0, 1.0, 2.0, 6.0, 5.0], method="gumbel")
        >>> values, shares = fit.plotting_positions()
        >>> values[:2], shares[:2]
        (array([9., 6.]), array([0.125, 0.25 ]))
        """
        with importing:
            from tailcore._report.positions import plotting_positions

        return plotting_positions(self._samples, self._position_of(index))

    def distribution(self, *, predictive: bool = False, index: Any = None) -> Any:
        """The whole fitted distribution, as a frozen one of `scipy.stats`.

        For the default method it is the sample's body joined to the fitted tail: its quantiles are
        those of `estimate`, to about four digits. It is continuous: tied values are spread over a
        sliver just below them. Only a tie at zero, or at the least possible value, stays an atom.
        A method for whole samples gives its own curve. The values are plain numbers in x's units.

        Parameters
        ----------
        predictive : bool
            Follow `predict` instead, which allows for the fit's uncertainty. That gives a little
            weight to very heavy tails, so its mean is usually infinite: cap the draws.
        index : int, tuple or str, optional
            Which slice of a batch.

        Returns
        -------
        frozen distribution
            With ``sf``, ``cdf``, ``isf``, ``ppf``, ``pdf``, ``rvs``, ``mean``, ``expect`` and the
            rest. Building it takes some 50 ms, so keep it.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> fit = tc.fit(np.random.default_rng(1).exponential(size=500))
        >>> bool(np.isclose(fit.distribution().isf(0.001), fit.estimate(0.001)))
        True
        """
        with importing:
            from tailcore._engine.distribution import distribution_of

        side = Side.PREDICT if checks.flag("predictive", predictive) else Side.ESTIMATE
        return distribution_of(
            self._method, self._fitted, side, self._position_of(index), Threads(self._workers)
        )

    def probability(self, target: Target) -> Any:
        """The tail probability of one observation that `target` stands for on these data.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> months = np.arange("1950-01", "2020-01", dtype="datetime64[M]")
        >>> x = tc.Observations(np.random.default_rng(1).gumbel(size=len(months)), months)
        >>> round(1 / tc.fit(x).probability(tc.ReturnLevel(100, unit="year")))
        1200
        """
        estimands, shape = as_estimands(self._with_rates(target))
        return in_data_units(np.array([each.p for each in estimands]), 1.0, shape)

    def _invert(
        self, value: ArrayLike, sides: tuple[Side, ...], level: object, paired: bool
    ) -> list[Any]:
        with importing:
            from tailcore._engine.exceedance import exceedances

        samples = self._samples
        levels, labels = samples.result_format.levels(
            value, samples.shape, paired, infinite=Side.PREDICT in sides
        )
        if Side.PREDICT not in sides:
            refuse_unseen(samples, samples.sign * levels, "value")
        found = exceedances(
            self._method,
            samples,
            samples.sign * levels,
            sides=sides,
            level=checks.level(level),
            threads=Threads(self._workers),
            already_told=self._fitted.status,
        )
        shaped = (in_data_units(p, 1.0, np.shape(labels) + samples.shape) for p in found)
        return [samples.result_format.by_value(p, labels) for p in shaped]

    @overload
    def p_value(self, value: float, *, paired: bool = False) -> Answer: ...
    @overload
    def p_value(self, value: ArrayLike, *, paired: bool = False) -> Floats: ...
    def p_value(self, value: ArrayLike, *, paired: bool = False) -> Any:
        """The predictive probability that the next observation lies as far out as `value`.

        This is the inverse of `predict`, and takes the arguments of `exceedance`. Unlike that, it
        allows for the fit's uncertainty, and is defined for every value: it is 1 for one that lies
        nearer the bulk than all that the fit has kept, or than its method reaches.

        Examples
        --------
        >>> import numpy as np, tailcore as tc
        >>> fit = tc.fit(np.random.default_rng(1).exponential(size=500))
        >>> round(fit.p_value(fit.predict(1e-4)), 8), fit.p_value(-1.0)
        (0.0001, 1.0)
        """
        return self._invert(value, (Side.PREDICT,), 0.5, paired)[0]

    @overload
    def exceedance(self, value: float, *, paired: bool = False) -> Answer: ...
    @overload
    def exceedance(self, value: ArrayLike, *, paired: bool = False) -> Floats: ...
    def exceedance(self, value: ArrayLike, *, paired: bool = False) -> Any:
        """Estimate the probability that one observation lies beyond `value`.

        This is the inverse of `estimate`. The return period is ``1 / (p * rate)``. Within
        the sample, estimates can move in steps, so that several p give one value; this is one.

        Parameters
        ----------
        value : float or array_like
            In the units of the data. Each value is put to every slice of a batch.
        paired : bool
            Put each value to its own slice instead: `value` then has the batch's shape, or ends
            with it. Values that carry the slices' labels are paired in any case, and by label.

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
        return self._invert(value, (Side.ESTIMATE,), 0.5, paired)[0]

    @overload
    def exceedance_interval(
        self, value: float, *, confidence_level: float = 0.95, paired: bool = False
    ) -> Interval[Answer]: ...
    @overload
    def exceedance_interval(
        self, value: ArrayLike, *, confidence_level: float = 0.95, paired: bool = False
    ) -> Interval[Floats]: ...
    def exceedance_interval(
        self, value: ArrayLike, *, confidence_level: float = 0.95, paired: bool = False
    ) -> Interval[Any]:
        """A confidence interval for the probability that one observation lies beyond `value`.

        It holds each p whose `interval` holds `value`, and so has the same coverage. Where an
        end lies out of the method's reach, the interval is widened: to the edge of that reach,
        to 0 or to 1.

        Parameters
        ----------
        value, paired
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
        return Interval(*self._invert(value, (Side.LOWER, Side.UPPER), confidence_level, paired))

    def summary(self, target: Target | None = None, *, index: Any = None) -> "Summary":
        """Describe the fit in plain words, with every reason to doubt it.

        It says how far `target` extrapolates, how heavy the tail looks and whether the method
        is meant for such tails, and gives every doubt that can affect `target`. If the bound is
        many times the estimate, it says why, and what would narrow it.
        Clusters are sought in the first million values of a single series held in memory.

        Parameters
        ----------
        target : optional
            As for `estimate`.
        index : int, tuple or str, optional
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
        with importing:
            from tailcore._engine.screening import estimate_and_bound, screened
            from tailcore._report.summary import Fitted, summarise

        samples, names, values, status, *_ = state = self._fitted
        target = None if has_layers(target) else target  # the fit's own doubts serve a layer
        with held_warnings():  # the answer itself has warned of a period that counts rows
            estimands = [] if target is None else as_estimands(self._with_rates(target))[0]
        parameters = dict(zip(names, values, strict=True))
        statuses = partial(screened, self._method, samples, status, estimands)
        answers = partial(estimate_and_bound, self._method, samples)
        fitted = Fitted(self._method, samples, statuses, parameters, state.dependence, answers)
        return summarise(fitted, estimands, self._position_of(index))

    def plot(self, target: Target | None = None, **options: Any) -> Any:
        """Draw the return-level curve with its band and the data, and return the axes.

        Parameters
        ----------
        target : optional
            The levels to mark, with their intervals.
        **options
            `rate`, `unit`, `longest`, `confidence_level`, `index` and `ax`, as for
            `tailcore.plot.return_levels`. That module has the other pictures.
        """
        with importing:
            from tailcore.plot import return_levels

        index = self._position_of(options.pop("index", None))
        return return_levels(self, target, index=index, **options)

    def _position_of(self, index: Any) -> Any:
        """Text is a slice's label, as warnings give it. Anything else is a position already."""
        if not isinstance(index, str):
            return index
        shape = self._samples.shape
        for place, position in enumerate(np.ndindex(shape)):
            if self._samples.label_of(place) == index:
                return position
        raise ValueError(f"index={index!r} is not the label of a slice: pass one, or its position")

    def __repr__(self) -> str:
        shape = self._samples.shape
        size = f"shape={shape}" if shape else f"n={self._samples.kept.n[0]}"
        return f"<TailFit {self.method}, {self.tail} tail, {size}>"
