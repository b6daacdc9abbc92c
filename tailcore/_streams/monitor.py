"""A level for the next value of each of many streams."""

import json
import threading
from collections.abc import Mapping
from math import inf, isfinite, prod
from typing import Any, Literal, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.prior import Prior, as_prior
from tailcore._base.question import Functional
from tailcore._base.reporting import describe, warn_of
from tailcore._base.statuses import STATUS_CODES, Explanation
from tailcore._base.targets import Quantile, ReturnLevel, Shortfall, Target, as_estimands
from tailcore._base.types import Floats, PublicClass, Tail
from tailcore._containers import adapter_of
from tailcore._core.streams import BLOCKS, Streams
from tailcore._data.labels import target_labels
from tailcore._data.results import ResultFormat
from tailcore._data.samples import _support
from tailcore._streams import plan, stored
from tailcore._streams.layout import Description, Layout, rows_in_time, series_of, times_of
from tailcore._streams.tuning import TUNING

_FOLLOW = ("auto", "scale", "none")  # in the order of the kernel's codes
_SLAB = 1 << 20  # values between chances for Ctrl-C
_FEWEST_ROWS = 16  # in a slab, over which the fetching of each stream's state is spread
_REFUSED = {
    "infinite": Explanation(
        "a stream had an infinite value (or one past 1e280), which was judged but not learned from",
        "this is said only once: see the monitor's status",
    ),
    "outside support": Explanation(
        "a stream had a value outside support=, which was judged but not learned from",
        "this is said only once: see the monitor's status",
    ),
}


def _stored_target(target: Any) -> Any:
    if isinstance(target, ReturnLevel):
        return {"period": target.period, "rate": target.rate}
    if isinstance(target, Quantile | Shortfall):
        return {type(target).__name__.lower(): _stored_target(target.p)}
    if isinstance(target, list | tuple):
        return [_stored_target(each) for each in target]
    return np.asarray(target, dtype=float).tolist()


def _restored_target(form: Any) -> Any:
    if not isinstance(form, dict):
        return [_restored_target(each) for each in form] if isinstance(form, list) else form
    if "period" in form:
        return ReturnLevel(form["period"], form["rate"])
    ((name, p),) = form.items()
    return {"quantile": Quantile, "shortfall": Shortfall}[name](_restored_target(p))


class Monitor(Streams, metaclass=PublicClass):
    """The level that the next value of a stream will pass with probability p.

    It serves one stream or many, a value or a block at a time with the same results, in 8 kB a
    stream. It follows each stream's level and scale, forgets what has left the window, and gets
    over an incident. A value above its level (below it, for the lower tail) is an alarm. NaN and
    masked values are gaps. The rows of one call are taken in the order of their dates, if they
    have any. Threads may share a monitor: their calls take turns.

    Parameters
    ----------
    target : float, array_like or target
        Tail probabilities from 1e-9 to 0.5, a `ReturnLevel` with its rate, a `Shortfall`, or a list
        of these. No target's level depends on which others are given.
    window : int, optional
        How many of the latest values the tail is learned from: 8,000, or from 200 to a million. It
        moves on by an eighth at a time, and memory grows with it.
    tail : {"upper", "lower"}
    support : (low, high), optional
        The known ends of the quantity, either of which may be None. Levels stay within them.
    follow : {"auto", "scale", "none"}
        ``"auto"`` follows the level and the scale. ``"scale"`` holds the centre at its long-run
        mean, which suits returns. ``"none"`` takes the values in the window as alike, so that a
        drift raises alarms until it has filled the window's tail.
    prior : Prior, optional
        What is known of the shape of the tail, which matters most while a stream is new. It is
        applied to the values, and to their residuals alike.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> rng = np.random.default_rng(0)
    >>> x = np.cumsum(rng.normal(size=100_000))  # a random walk
    >>> monitor = tc.Monitor(1e-3)
    >>> levels = monitor.update(x)
    >>> bool(80 < np.sum(x > levels) < 120)
    True
    >>> round(monitor.level - float(x[-1]))  # one step in 1,000 passes 3.09
    3
    """

    def __init__(
        self,
        target: Target,
        *,
        window: int | None = None,
        tail: Tail = "upper",
        support: Any = None,
        follow: Literal["auto", "scale", "none"] = "auto",
        prior: Prior | None = None,
    ) -> None:
        self._set_up(target, window, tail, support, follow, prior, TUNING)

    @classmethod
    def _tuned(cls, target: Target, tuning: Mapping[str, float]) -> Self:
        """For the command that tunes the constants."""
        monitor = cls.__new__(cls)
        monitor._set_up(target, None, "upper", None, "auto", None, tuning)
        return monitor

    def _set_up(
        self,
        target: Any,
        window: Any,
        tail: Tail,
        support: Any,
        follow: str,
        prior: Prior | None,
        tuning: Mapping[str, float],
    ) -> None:
        if hasattr(self, "_layout"):
            raise RuntimeError("a monitor is set up only once: make a new one")
        estimands, self._target_shape = as_estimands(target)
        if not estimands:
            raise ValueError("target is empty: pass at least one tail probability")
        weights = np.array([plan.knot_weights(each) for each in estimands])
        if isinstance(window, str):
            raise TypeError(f"window={window!r} is not a number of values: count them")
        window = plan.DEFAULT_WINDOW if window is None else window
        self._window = checks.whole("window", window, plan.SHORTEST_WINDOW, plan.LONGEST_WINDOW)
        self._sign, self._follow = (
            checks.sign_of_tail(tail),
            checks.choice("follow", follow, _FOLLOW),
        )
        self._target, self._tuning = _restored_target(_stored_target(target)), dict(tuning)
        self._target_labels, self._support = target_labels(self._target), support
        self._prior = None if prior is None else as_prior(prior)
        if self._prior is not None:
            self._prior._require_tail(self._sign)
        self._layout: Layout | None = None
        self._opening = threading.Lock()
        self._limits(ResultFormat(), for_now=True)
        self._plan(
            weights,
            [p if kind is Functional.QUANTILE else 0.0 for kind, p in estimands],
            plan.tail_rules(self._window, self._prior),
            block=plan.block_length(self._window),
            kept=plan.residuals_kept(self._window),
            follow=_FOLLOW.index(follow),
            sign=self._sign,
            tuning=self._tuning,
        )

    def _limits(self, form: ResultFormat, *, for_now: bool = False) -> tuple[float, float]:
        """The support of the upper tail. Before any values, only its own unit can be known."""
        if for_now and isinstance(self._support, tuple | list):
            given = next((end for end in self._support if end is not None), None)
            if given is not None and not isinstance(given, str):
                form = Layout.of(given).format
        return _support(self._support, self._sign, form) or (-inf, inf)

    def _adopt(self, layout: Layout, state: memoryview | None = None) -> None:
        restored = state is not None
        low, high = self._limits(ResultFormat() if restored else layout.format)
        takes_floats = layout.is_plain and not layout.shape and len(self._target_shape) <= 1
        self._open(prod(layout.shape), low, high, state, takes_floats, bool(self._target_shape))
        self._ends = sorted((self._sign * low, self._sign * high))
        self._layout = layout

    def _layout_for(self, x: Any) -> Layout:
        if self._layout is None:
            with self._opening:
                if self._layout is None:
                    self._adopt(Layout.of(x))
        assert self._layout is not None
        return self._layout

    def _run(self, x: Any, *, levels: bool, p_values: bool, learn: bool) -> tuple[Any, Any]:
        given, x = x, x if type(x) is np.ndarray else series_of(x)
        layout = self._layout_for(x) if learn else self._layout or Layout.of(x)
        values, shape = layout.floats(x), layout.shape
        has_time = values.ndim > len(shape)
        if values.shape[has_time:] != shape:
            raise ValueError(
                f"x has shape {values.shape}, and this monitor's streams have shape {shape}: pass "
                f"an array of shape {('time', *shape)}. A monitor's first values fix that shape"
            )
        positions = list(enumerate(layout.positions(x, has_time), start=-len(shape)))
        moved = [(axis, places) for axis, places in positions if places is not None]
        if learn and has_time and (rows := rows_in_time(times_of(given))) is not None:
            moved.append((-values.ndim, np.arange(len(values))[rows]))
        for axis, places in moved:
            values = values.take(places, axis)
        table = values.reshape(len(values) if has_time else 1, prod(shape))
        found = self._answers(table, prod(self._target_shape) * levels, p_values, learn)

        def arranged(answers: Any, front: tuple[int, ...]) -> Any:
            answers = answers.reshape((*front, *values.shape))
            for axis, places in moved:
                answers = answers.take(np.argsort(places), axis)
            return answers if answers.ndim else float(answers)

        adapter, every = adapter_of(x), (slice(None),)[: values.ndim]
        first = second = None
        if levels:
            first = layout.format.typed(arranged(found[0], self._target_shape))
            first = adapter.wrap_every(x, first, every, *self._target_labels)
        if p_values:
            second = adapter.wrap_every(x, arranged(found[1], ()), every, "p", np.array(0.0))
            if second is not x and getattr(second, "attrs", None):
                second.attrs = {}  # a probability is not in the data's units
        return first, second

    def _answers(self, table: Floats, width: int, p_values: bool, learn: bool) -> tuple[Any, Any]:
        levels = np.empty((width, *table.shape)) if width else None
        p = np.empty(table.shape) if p_values else None
        if self._layout is None:
            return None, np.full(table.shape, np.nan)
        rows, causes = max(_SLAB // max(table.shape[1], 1), _FEWEST_ROWS), 0
        for start in range(0, len(table), rows):
            slab = slice(start, start + rows)
            causes |= self._step(
                table[slab],
                None if levels is None else levels[:, slab],
                None if p is None else p[slab],
                learn,
            )
        if causes:
            self._warn(causes)
        return levels, p

    def _update(self, x: Any, p_values: bool) -> Any:
        answers = self._run(x, levels=True, p_values=p_values, learn=True)
        return answers if p_values else answers[0]

    def _warn(self, causes: int) -> None:
        warn_of(
            {name: words for name, words in _REFUSED.items() if causes >> STATUS_CODES[name] & 1}
        )

    def _level(self) -> Any:
        if self._layout is None:
            return np.full(self._target_shape, np.nan) if self._target_shape else np.nan
        shape, form = self._layout.shape, self._layout.format
        gaps = np.full((1, prod(shape)), np.nan)
        levels = self._answers(gaps, prod(self._target_shape), False, False)[0]
        levels = levels.reshape((*self._target_shape, *shape))
        return form.labelled(form.typed(levels if levels.ndim else float(levels)), self._target)

    def p_value(self, x: Any) -> Any:
        """The probability that the next value lies as far out as `x`. Nothing is learned.

        It is below p exactly if `x` passes the level for p. `x` has the shape that `update` takes,
        and each of its rows is judged as the next. It is NaN for a gap, and before the first level.
        """
        return self._run(x, levels=False, p_values=True, learn=False)[1]

    def _per_stream(self, values: Any) -> Any:
        assert self._layout is not None
        values = values.reshape(self._layout.shape)
        return self._layout.format.per_slice(values if values.ndim else values.item())

    @property
    def status(self) -> Any:
        """Each stream's status, as a word.

        It is "too short" until the first level, after 100 to 200 values. After that there is always
        a level, and the status is "ok"; "constant"; "outlier" during an incident; or "infinite" or
        "outside support" for 500 values after one that could not be learned from.
        """
        return (
            "too short" if self._layout is None else self._per_stream(describe(self._progress()[0]))
        )

    @property
    def n(self) -> Any:
        """How many values each stream has learned from."""
        return 0 if self._layout is None else self._per_stream(self._progress()[1])

    @property
    def target(self) -> Any:
        return self._target

    @property
    def window(self) -> int:
        """The window, rounded up to a multiple of 8."""
        return BLOCKS * plan.block_length(self._window)

    @property
    def tail(self) -> Tail:
        return "upper" if self._sign > 0 else "lower"

    @property
    def follow(self) -> str:
        return self._follow

    @property
    def prior(self) -> Prior | None:
        return self._prior

    @property
    def support(self) -> tuple[float | None, float | None]:
        """The known ends, as plain numbers in the streams' unit; None where there is none."""
        if self._layout is not None:
            low, high = self._ends
        else:
            low, high = sorted(
                self._sign * end for end in self._limits(ResultFormat(), for_now=True)
            )
        return low + 0.0 if isfinite(low) else None, high + 0.0 if isfinite(high) else None

    @property
    def capsule(self) -> Any:
        """A ``PyCapsule`` around a ``tailcore_monitor`` of ``tailcore.h``, for compiled hosts.

        A monitor that has had no values becomes one of a single stream. For more, first pass
        `update` an array of shape ``(0, streams)``.
        """
        self._layout_for(0.0)
        return self._capsule()

    def to_bytes(self) -> bytes:
        """All of the state, with a version and a checksum. Every later release reads it."""
        layout = self._layout
        if layout is None and self._support is not None:
            try:
                self._limits(ResultFormat())
            except TypeError:
                raise ValueError(
                    "support= has a unit, and the values have yet to show theirs: store the "
                    "monitor after its first update"
                ) from None
        header = {
            "target": _stored_target(self._target),
            "window": self._window,
            "tail": self.tail,
            "support": self.support,
            "follow": self._follow,
            "prior": self._prior and json.loads(self._prior.to_json()),
            "tuning": self._tuning,
            "streams": layout and layout.description._asdict(),
        }
        return stored.encode(header, np.empty(0) if layout is None else self._state())

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """The monitor that `to_bytes` stored. It goes on exactly as that one would have.

        Raises
        ------
        ValueError
            If the data are damaged, or come from a later release.
        """
        header, state = stored.decode(data)
        monitor = cls.__new__(cls)
        try:
            window, tail, ends, follow = (
                header[k] for k in ("window", "tail", "support", "follow")
            )
            prior = header["prior"] and Prior.from_json(json.dumps(header["prior"]))
            monitor._set_up(
                _restored_target(header["target"]),
                window,
                tail,
                ends,
                follow,
                prior,
                header["tuning"],
            )
            if header["streams"] is not None:
                description = Description(**header["streams"])
                shape = tuple(checks.whole("shape", n, 0, checks.MAX_N) for n in description.shape)
                monitor._adopt(Layout(description._replace(shape=shape)), state)
        except (KeyError, OverflowError, TypeError, ValueError) as error:
            raise stored.damaged(error) from None
        return monitor

    def __reduce__(self) -> tuple[Any, ...]:
        """The bytes hold labels as text. A pickle adds a container with them, and the unit."""
        if self._layout is None:
            return type(self).from_bytes, (self.to_bytes(),)
        form = self._layout.format
        sample = form.labels and form.labelled(np.zeros(self._layout.shape), 0.5)
        return type(self).from_bytes, (self.to_bytes(),), (sample, form.quantity)

    def __setstate__(self, state: tuple[Any, Any]) -> None:
        assert self._layout is not None
        labels = None if state[0] is None else adapter_of(state[0]).labels(state[0], ())
        self._layout.format = self._layout.format._replace(labels=labels, quantity=state[1])

    def __repr__(self) -> str:
        streams = (
            "no values yet" if self._layout is None else f"streams of shape {self._layout.shape}"
        )
        if self._layout is not None and not self._layout.shape:
            streams = f"{self.n} values"
        return (
            f"<Monitor {self._target!r}, window={self.window}, tail={self.tail!r}, "
            f"follow={self._follow!r}: {streams}>"
        )
