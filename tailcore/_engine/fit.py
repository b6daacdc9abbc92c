"""Fit once, ask many times."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any, Generic, overload

import numpy as np
from numpy.typing import ArrayLike

from tailcore._base import cache, checks
from tailcore._base.question import Side, side_of
from tailcore._base.reporting import TailError, describe, held_warnings
from tailcore._base.targets import OneTarget, Target, as_estimands
from tailcore._base.threads import Threads
from tailcore._base.types import Answer, Floats, Interval, PublicClass, Tail
from tailcore._core.runtime import floats_of
from tailcore._data.inputs import as_samples
from tailcore._data.results import in_data_units
from tailcore._data.samples import DataOptions, SelectedSamples
from tailcore._engine import direct
from tailcore._engine.dispatch import ask
from tailcore._engine.fit_state import FitState, fit_state, prepared_parameters
from tailcore._engine.periods import needs_dates, with_rates
from tailcore._engine.query import Query, method_and_samples
from tailcore._methods.base import Method

if TYPE_CHECKING:
    from tailcore._report.summary import Summary

_LONGEST_DEFERRED = 1 << 16  # values in a vector that a fit may simply copy
_LOCATIONS = ("threshold", "loc")


def fit_to(x: Any, method: object, options: DataOptions, workers: Any, *, plain: bool) -> "TailFit":
    """`plain`: the options allow the short cut for one vector."""
    key = None
    vector = x if type(x) is np.ndarray else floats_of(x) if type(x) is list else None
    if plain and vector is not None and vector.ndim == 1 and len(vector) <= _LONGEST_DEFERRED:
        with suppress(TypeError):  # an argument that cannot be hashed is refused below
            found = cache.prepared.get(settings := ("fit", len(vector), method, options, workers))
            key = settings
            if found is not None and found[1].answer(vector) is not None:
                return TailFit(found[0], options.tail, workers, vector=vector.copy())
    threads = Threads(workers)
    chosen, samples = method_and_samples(method, x, options)
    fitted = fit_state(chosen, samples, threads)
    if key is not None and not chosen._pools:
        direct.remember(key, lambda: (chosen, prepared_parameters(chosen, samples)))
    return TailFit(chosen, options.tail, threads.workers, fitted=fitted)


class TailFit(Generic[Answer], metaclass=PublicClass):
    """A method fitted to the extreme values of a sample, or of each sample in a batch.

    Made by `fit`. Its answers are those of `estimate`, `bound` and `interval` on the same data.
    """

    def __init__(
        self,
        method: Method,
        tail: Tail,
        workers: int,
        *,
        fitted: FitState | None = None,
        vector: Any = None,
    ) -> None:
        # A short `vector` that is known to fit without a doubt stands in for `fitted`, which is
        # then worked out only if the short cut for repeated questions does not serve.
        self._method, self._tail, self._workers = method, tail, workers
        self._found, self._vector = fitted, vector

    @property
    def _fitted(self) -> FitState:
        if self._found is None:
            samples = as_samples(self._vector, DataOptions(self._tail))
            self._found = fit_state(self._method, samples, Threads(self._workers))
        return self._found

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
    def params(self) -> Mapping[str, Any]:
        """The fitted parameters by name. ``xi > 0`` is a heavy tail.

        ``threshold`` and ``loc`` are in the units of x. For the lower tail the others describe
        ``-x``. For durations they are plain numbers, in the unit of x's dtype.
        """
        return {name: self._parameter(name) for name in self._fitted.names if name[0] != "_"}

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

    def _ask(self, target: Target, side: Side, level: object) -> Any:
        level, method = checks.level(level), self._method
        n, key = self._plain_size(target), direct.target_key(target)
        key = n and key is not None and ("fitted", n, key, side, level, method, self._tail)
        if key and (prepared := cache.prepared.get(key)) is not None:
            if self._vector is None:
                result = prepared.answer_extremes(self._samples.kept.top[0, : prepared.depth])
            else:
                result = prepared.answer(self._vector)
            if result is not None:
                return direct.shaped(result)
        samples, threads = self._samples, Threads(self._workers)
        query = Query.of(method, with_rates(target, samples), side, level)
        result = ask(query, samples, target, threads, self._fitted.status)
        if key:
            direct.remember(key, partial(direct.prepare, query, n, samples.sign, threads))
        return result

    def _plain_size(self, target: object) -> int:
        """n, if this is one sample whose answer needs no label, unit or date. Otherwise 0."""
        if self._vector is not None:
            return len(self._vector)
        samples = self._samples
        unit, labels, quantity = samples.result_format
        if (
            samples.shape
            or samples.kept.status[0]
            or self._method._pools
            or not (unit is None and quantity is None and samples.interval_counts is None)
            or (labels is not None and not (type(target) is float and labels.leaves_scalars_bare))
            or (needs_dates(target) and (samples.index is not None or samples.per_year))
        ):
            return 0
        return int(samples.kept.n[0])

    @overload
    def estimate(self, target: OneTarget) -> Answer: ...
    @overload
    def estimate(self, target: Target) -> Floats: ...
    def estimate(self, target: Target) -> Any:
        """As `tailcore.estimate`."""
        return self._ask(target, Side.ESTIMATE, 0.5)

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
        return self._ask(target, side_of(side, checks.sign_of_tail(self._tail)), confidence_level)

    @overload
    def interval(
        self, target: OneTarget, *, confidence_level: float = 0.95
    ) -> Interval[Answer]: ...
    @overload
    def interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval[Floats]: ...
    def interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval[Any]:
        """As `tailcore.interval`."""
        result: Interval[Any] = self._ask(target, Side.BOTH, confidence_level)
        return result

    @overload
    def predict(self, target: OneTarget) -> Answer: ...
    @overload
    def predict(self, target: Target) -> Floats: ...
    def predict(self, target: Target) -> Any:
        """As `tailcore.predict`."""
        return self._ask(target, Side.PREDICT, 0.5)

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
        estimands, shape = as_estimands(with_rates(target, self._samples))
        return in_data_units(np.array([each.p for each in estimands]), 1.0, shape)

    def _levels(self, value: ArrayLike, paired: bool) -> Floats:
        """`value` as plain numbers, shaped as the answer will be."""
        samples = self._samples
        labels = samples.result_format.labels
        try:
            given = labels.aligned(value, "value") if paired and labels is not None else value
            levels: Floats = samples.result_format.as_floats(given)
        except TypeError as error:
            kind = "a number" if samples.result_format.unit is None else "a duration"
            raise TypeError(
                f"value={value!r} is not {kind}: pass a level in the units of x"
            ) from error
        if np.isinf(levels).any():
            raise ValueError(f"value={value!r} is infinite: pass a level in the units of x")
        if not paired:
            levels = levels.reshape(levels.shape + (1,) * len(samples.shape))
        try:
            shape = np.broadcast_shapes(levels.shape, samples.shape)
        except ValueError:
            shape = None
        if shape is None or shape[len(shape) - len(samples.shape) :] != samples.shape:
            raise ValueError(
                f"value has shape {levels.shape}: with paired=True, pass one level for each "
                f"slice, shape {samples.shape}"
            )
        return np.broadcast_to(levels, shape)

    def _invert(
        self, value: ArrayLike, sides: tuple[Side, ...], level: object, paired: bool
    ) -> list[Any]:
        from tailcore._engine.exceedance import exceedances

        samples, paired = self._samples, checks.flag("paired", paired)
        levels = self._levels(value, paired)
        leading = levels.shape[: levels.ndim - len(samples.shape)]
        found = exceedances(
            self._method,
            samples,
            samples.sign * levels.reshape(prod(leading), prod(samples.shape)),
            sides=sides,
            level=checks.level(level),
            threads=Threads(self._workers),
            already_told=self._fitted.status,
        )
        # Paired levels differ between slices, so any further axis is labelled by position.
        labels = np.arange(prod(leading)).reshape(leading) if paired else value
        shaped = (in_data_units(p, 1.0, levels.shape) for p in found)
        return [samples.result_format.by_value(p, labels) for p in shaped]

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
            with it. Labelled values are matched by label.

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
        is meant for such tails, and gives every doubt that can affect `target`.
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
        from tailcore._report.diagnostics import serial_dependence
        from tailcore._report.summary import Fitted, summarise

        samples, names, values, status, series = self._fitted
        with held_warnings():  # the answer itself has warned of a period that counts rows
            estimands = [] if target is None else as_estimands(with_rates(target, samples))[0]
        order = None if series is None else serial_dependence(series, samples.sign)
        parameters = dict(zip(names, values, strict=True))
        return summarise(Fitted(self._method, samples, status, parameters, order), estimands, index)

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
        from tailcore.plot import return_levels

        return return_levels(self, target, **options)

    def __repr__(self) -> str:
        shape = self._samples.shape
        size = f"shape={shape}" if shape else f"n={self._samples.kept.n[0]}"
        return f"<TailFit {self.method}, {self.tail} tail, {size}>"
