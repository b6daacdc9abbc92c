"""The same question, put to every window that slides along a series."""

from dataclasses import replace
from typing import Any

import numpy as np

from tailcore._base import checks
from tailcore._base.prior import Prior
from tailcore._base.question import Side, side_of
from tailcore._base.reporting import report
from tailcore._base.targets import Target
from tailcore._base.threads import Threads
from tailcore._base.types import Dim, Floats, Integers, Interval, NanPolicy, PublicClass, Tail
from tailcore._containers import adapter_of
from tailcore._data.labels import target_labels
from tailcore._data.observations import Observations
from tailcore._data.ordered import in_memory, ordered_samples
from tailcore._data.results import in_data_units
from tailcore._data.samples import DataOptions, Samples, SelectedSamples
from tailcore._engine import engine
from tailcore._engine.periods import with_rates
from tailcore._engine.query import Query, method_and_samples
from tailcore._methods.base import Answers, Method
from tailcore._series.windows import Windows
from tailcore._times.order import time_order
from tailcore._times.stamps import levels_of


def _answer_windows(
    query: Query, windows: Windows, sizes: Integers, samples: Samples, threads: Threads
) -> Answers:
    """The answers of the windows whose entry in the flat `sizes` is not 0, and NaN for the rest."""
    values = np.full((int(np.prod(query.shape)) * query.ends, len(sizes)), np.nan)
    answers = Answers(values, np.zeros(len(sizes), dtype=np.uint32))
    occurring = np.flatnonzero(np.bincount(sizes)[1:]) + 1
    depth = min(max(map(query.depth, occurring.tolist()), default=1), windows.values.shape[1])
    engine.check_depth(depth)
    tops = windows.tops_in_order if query.method._allows_for_order else windows.tops
    for top, n, places, which, order in tops(sizes, depth, threads):
        spec = replace(samples.spec, shape=n.shape)
        extremes = replace(spec.extremes(top, n, np.zeros_like(n)), order=order)
        part = SelectedSamples(extremes, spec, samples.result_format, length=depth)
        # A target is refused if it is out of a full window's reach, not that of a shorter one.
        part.largest_n = windows.length
        found = engine.answer(query.method, part, query.questions, threads)
        answers.values[:, places] = found.values[:, which]
        answers.status[places] = found.status[which]
        answers.reasons |= found.reasons
    return answers


class Rolling(metaclass=PublicClass):
    """The windows that slide along a series, or along each series of a batch. Made by `rolling`.

    Its methods take the arguments of the functions of the same names, but for those that `rolling`
    took, `n` and `censored`. Their answers have the target's shape and then that of x.
    """

    def __init__(
        self, x: Any, options: DataOptions, *, window: int, step: int, min_periods: int | None
    ) -> None:
        self._x, self._options = x, options
        self._window, self._step, self._min_periods = window, step, min_periods

    def _wanted_sizes(self, windows: Windows, nan_policy: str) -> Integers:
        """The size of each window that is to be answered, and 0 for the others."""
        sizes = windows.sizes()
        if self._min_periods is None and nan_policy == "omit":
            sizes[:, windows.ends < self._window] = 0
        else:
            sizes[sizes < (self._window if self._min_periods is None else self._min_periods)] = 0
        return sizes

    def _answer(self, target: Target, side: Side, level: float, **given: Any) -> Any:
        threads, method = Threads(given.pop("workers")), given.pop("method")
        options = self._options._replace(**given)
        method = method_and_samples(method, self._x, options)[0]
        if method._pools:
            raise ValueError(f"{method} pools samples, and windows overlap: pass pooled=False")
        data = ordered_samples(self._x, options, caller="rolling")
        samples = data.samples
        query = Query.of(method, with_rates(target, samples), side, checks.level(level))
        values, nans = data.rows()
        data.check_nans(nans)
        # Stacked stations stay as they stand, since in time order a window would mix them.
        rows = (
            None if samples.index is None or levels_of(samples.index) else time_order(samples.index)
        )
        step = self._step
        places: Any = slice(None)
        if rows is not None:
            values, step = np.ascontiguousarray(values[:, rows]), 1
            places = np.argsort(np.arange(samples.length)[rows])[:: self._step]
        windows = Windows(values, self._window, step)
        sizes = self._wanted_sizes(windows, samples.spec.nan_policy)
        if rows is not None:
            sizes[:, np.setdiff1d(np.arange(samples.length), places)] = 0
        answers = _answer_windows(query, windows, sizes.ravel(), samples, threads)
        if answers.status.any():
            wanted, count = np.flatnonzero(sizes), sizes.shape[1]

            def label_of(place: int) -> str:
                row, window = divmod(int(wanted[place]), count)
                series = f"{samples.label_of(row)} " if samples.shape else ""
                last = window * step if rows is None else np.arange(samples.length)[rows][window]
                return f"{series}to row {last}"

            report(
                answers.status[wanted],
                {**method._words, **answers.reasons},
                sign=samples.sign,
                label_of=label_of,
                noun="windows",
                overlap=max(1.0, min(self._window / self._step, count)),
            )

        def shaped(end: Floats) -> Any:
            end = in_data_units(end, samples.sign, (*query.shape, *samples.shape, sizes.shape[1]))
            end = end[..., places]
            typed = samples.result_format.typed(np.moveaxis(end, -1, len(query.shape) + data.axis))
            x, every = data.container, (slice(None),) * data.axis + (slice(None, None, self._step),)
            return adapter_of(x).wrap_every(x, typed, every, *target_labels(target))

        # The low end for -x is the high end for x, so the lower tail takes them in reverse.
        ends = [shaped(answers.values[end :: query.ends]) for end in range(query.ends)]
        return Interval(*ends[:: int(samples.sign)]) if query.ends == 2 else ends[0]

    def estimate(
        self,
        target: Target,
        *,
        method: str | Method = "auto",
        tail: Tail = "upper",
        nan_policy: NanPolicy = "propagate",
        support: Any = None,
        prior: Prior | None = None,
        workers: int = 1,
    ) -> Any:
        """`tailcore.estimate` of each window."""
        options = {"tail": tail, "nan_policy": nan_policy, "support": support, "prior": prior}
        return self._answer(target, Side.ESTIMATE, 0.5, method=method, workers=workers, **options)

    def bound(
        self,
        target: Target,
        *,
        confidence_level: float = 0.95,
        side: Tail | None = None,
        method: str | Method = "auto",
        tail: Tail = "upper",
        nan_policy: NanPolicy = "propagate",
        support: Any = None,
        prior: Prior | None = None,
        workers: int = 1,
    ) -> Any:
        """`tailcore.bound` of each window."""
        options = {"tail": tail, "nan_policy": nan_policy, "support": support, "prior": prior}
        asked = side_of(side, checks.sign_of_tail(tail))
        return self._answer(
            target, asked, confidence_level, method=method, workers=workers, **options
        )

    def interval(
        self,
        target: Target,
        *,
        confidence_level: float = 0.95,
        method: str | Method = "auto",
        tail: Tail = "upper",
        nan_policy: NanPolicy = "propagate",
        support: Any = None,
        prior: Prior | None = None,
        workers: int = 1,
    ) -> Interval[Any]:
        """`tailcore.interval` of each window."""
        options = {"tail": tail, "nan_policy": nan_policy, "support": support, "prior": prior}
        ends: Interval[Any] = self._answer(
            target, Side.BOTH, confidence_level, method=method, workers=workers, **options
        )
        return ends

    def predict(
        self,
        target: Target,
        *,
        method: str | Method = "auto",
        tail: Tail = "upper",
        nan_policy: NanPolicy = "propagate",
        support: Any = None,
        prior: Prior | None = None,
        workers: int = 1,
    ) -> Any:
        """`tailcore.predict` of each window: a level for the value that follows it."""
        options = {"tail": tail, "nan_policy": nan_policy, "support": support, "prior": prior}
        return self._answer(target, Side.PREDICT, 0.5, method=method, workers=workers, **options)

    def __repr__(self) -> str:
        return (
            f"<Rolling window={self._window}, step={self._step}, min_periods={self._min_periods}>"
        )


def rolling(
    x: Any,
    window: int,
    *,
    step: int = 1,
    min_periods: int | None = None,
    axis: int = 0,
    dim: Dim = None,
) -> Rolling:
    """Slide a window along a series, to estimate or bound its tail at every step.

    Answer i is exactly that of the plain call on the window that ends at i, value i included. It
    is NaN, with no warning, where the window holds too few values. A window that cannot be fitted
    gives NaN too, and the call gives one `TailWarning` for all of those.

    Parameters
    ----------
    x : array_like
        A series, or a batch of them along `axis`. Pandas and xarray data keep their labels. If the
        rows have dates, a window holds the latest rows up to its own, wherever they stand. A Dask
        array is computed now.
    window : int
        The number of rows in a window.
    step : int
        Answer only at every `step`-th row from the first: ``[::step]`` of the full result.
    min_periods : int, optional
        Answer each window that holds this many values, with NaN left out. By default a window
        must be full and hold no NaN; with ``nan_policy="omit"`` it need only be full.
    axis, dim
        As for `estimate`.

    Returns
    -------
    Rolling
        It has the methods ``estimate``, ``bound``, ``interval`` and ``predict``, which take any
        method that does not pool.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.random.default_rng(0).exponential(size=2000)
    >>> bounds = tc.rolling(x, 500).bound(1e-3, method="et")
    >>> int(np.isnan(bounds).sum())
    499
    >>> bool(bounds[-1] == tc.bound(x[-500:], 1e-3, method="et"))
    True
    """
    if isinstance(window, str):
        raise TypeError(f"window={window!r} is not a number of rows: resample x, and count them")
    window = checks.whole("window", window, 1, checks.MAX_N)
    if min_periods is not None:
        min_periods = checks.whole("min_periods", min_periods, 0, window)
    step = checks.whole("step", step, 1, checks.MAX_N)
    x, options = in_memory(x), DataOptions(axis=axis, dim=dim)
    # A wrong x or axis is refused now. Block minima would be refused for the default tail.
    tail = x._tail if isinstance(x, Observations) else None
    ordered_samples(x, options._replace(tail=tail or "upper"), caller="rolling")
    return Rolling(x, options, window=window, step=step, min_periods=min_periods)
