"""Whether levels kept their promise."""

from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from scipy import stats

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.question import Functional
from tailcore._base.reporting import TailError, warn
from tailcore._base.targets import Target, as_estimands
from tailcore._base.types import Floats, Interval, PublicClass, Tail
from tailcore._containers import adapter_of
from tailcore._data.labels import target_labels
from tailcore._streams import alarm_tests
from tailcore._streams.layout import Layout, rows_in_time, series_of, times_of

_MOST_ROWS_SHOWN = 20


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(metaclass=PublicClass):
    """The result of `backtest`. It prints as a summary.

    For one stream and one target each attribute is a number. Otherwise it has the target's shape
    and then that of the streams, with their labels.

    Attributes
    ----------
    p : float or ndarray
        The promised probability of an alarm.
    n : int
        How many values had a level.
    expected, observed
        How many alarms were promised, and how many came.
    interval : Interval
        The counts of alarms that chance allows, at the confidence level.
    rate, rate_interval
        The share of alarms, and its exact confidence interval.
    rate_p_value : float
        Kupiec's test: small if there are too many alarms or too few.
    independence_p_value : float
        Christoffersen's test: small if alarms follow one another.
    loss : float
        The mean pinball loss, in the units of x. Of two sets of levels, the better has less.
    zone : {"green", "yellow", "red"}
        The Basel traffic light over all the values; the rules apply it to the last 250. It is
        "none" for a stream with no levels.
    shortfall_ratio, shortfall_p_value : float or None
        The alarms' total excess over their levels as a multiple of that forecast, and a test that
        is small if the forecasts were too low. The test needs five alarms.
    alarms : ndarray of bool
        Which values were alarms, with the target's shape and then that of x.
    values, levels : ndarray
        What was compared, as plain numbers.
    times : array or None
        The labels of x along time.
    tail, confidence_level
    """

    p: Any
    n: Any
    expected: Any
    observed: Any
    interval: Interval[Any]
    rate: Any
    rate_interval: Interval[Any]
    rate_p_value: Any
    independence_p_value: Any
    loss: Any
    zone: Any
    shortfall_ratio: Any
    shortfall_p_value: Any
    alarms: Any
    values: Floats
    levels: Floats
    times: Any
    tail: Tail
    confidence_level: float
    _names: list[str] = field(default_factory=list)

    def plot(self, **options: Any) -> Any:
        """Draw the values, the levels and the alarms. See `tailcore.plot.backtest`."""
        with importing:
            from tailcore.plot import backtest

        return backtest(self, **options)

    def summary(self) -> str:
        """The findings in words, or as a table for several streams or targets."""
        return self._table() if np.ndim(self.n) else self._sentences()

    __repr__ = summary

    def _sentences(self) -> str:
        small, (low, high) = 1 - self.confidence_level, self.interval
        verdict = "in keeping with the promise"
        if self.rate_p_value < small:
            verdict = "too many" if self.observed > self.expected else "too few"
            tied = np.count_nonzero(self.values == self.levels)
            if self.observed < self.expected <= self.observed + tied:
                verdict += f", as {tied:,} values equal their level and so are not alarms"
        order = "not independent" if self.independence_p_value < small else "no sign of clusters"
        lines = {
            "Alarms": f"{self.observed:,} in {self.n:,} values, for {self.expected:,.1f} expected "
            f"({low:,} to {high:,} by chance, at {100 * self.confidence_level:g}%)",
            "Rate": f"{verdict} (Kupiec's p = {self.rate_p_value:.2g}); {self.zone} zone",
            "Order": f"{order} (Christoffersen's p = {self.independence_p_value:.2g})",
            "Loss": f"{_number(self.loss)} (mean pinball)",
        }
        if self.shortfall_ratio is not None:
            ratio, test = float(self.shortfall_ratio), float(self.shortfall_p_value)
            finding = "the forecasts were too low" if test < small else "not shown to be too low"
            lines["Shortfall"] = (
                "too few alarms to test"
                if np.isnan(test)
                else f"excesses were {ratio:.2f} times those forecast: {finding} (p = {test:.2g})"
            )
        width = max(map(len, lines)) + 2
        return "\n".join(f"{name + ':':<{width}}{text}" for name, text in lines.items())

    def _table(self) -> str:
        columns = {
            "values": (self.n, ",d"),
            "expected": (self.expected, ",.1f"),
            "alarms": (self.observed, ",d"),
            "rate p": (self.rate_p_value, ".2g"),
            "order p": (self.independence_p_value, ".2g"),
            "zone": (self.zone, ""),
        }
        if self.shortfall_p_value is not None:
            columns["shortfall p"] = (self.shortfall_p_value, ".2g")
        cells = [["", *self._names]]
        for name, (values, form) in columns.items():
            cells.append([name, *(format(v, form) for v in np.ravel(values)[: len(self._names)])])
        widths = [max(map(len, column)) for column in cells]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
        small = 1 - self.confidence_level
        rejected = np.count_nonzero(np.ravel(self.rate_p_value) < small)
        if (count := np.size(self.n)) > len(self._names):
            lines.append(
                f"... and {count - len(self._names):,} more. Kupiec's test rejects {rejected:,} of "
                f"all {count:,}; chance would reject about {count * small:,.1f}."
            )
        return "\n".join(lines)


def _number(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _check_targets(given: Any, name: str, target: Any) -> None:
    """Levels that a monitor has labelled with their targets must be those of `target`."""
    word, wanted = target_labels(target)
    for _, index in adapter_of(given).axes(given):
        if index is None or index.names[0] != word or not wanted.ndim:
            continue
        found = list(dict.fromkeys(index.get_level_values(0)))
        if found != list(dict.fromkeys(wanted.flat)):
            raise ValueError(
                f"{name} is labelled {word}={found}, and target has {wanted.tolist()}: pass the "
                "same ones, in the same order"
            )


def _check_labels(given: Any, name: str, x: Any, place: int, count: int, first: int = 0) -> None:
    """For `count` targets, matched by position: their axis `place` is the axis `first` of x."""
    axes, own = adapter_of(given).axes(given)[place:], adapter_of(x).axes(x)[first:]
    for position, (axis, wanted) in enumerate(zip(axes, own, strict=False), start=first):
        index = axis.index
        if index is None or wanted.index is None:
            continue
        if position and (levels := adapter_of(index).levels(index)):
            last = levels[-1].at(slice(None))
            is_same = list(last) == list(wanted.index.get_level_values(-1)) * count
        else:
            is_same = index.equals(wanted.index)
        if not is_same:
            raise ValueError(
                f"{name} has other {'streams' if position else 'times'} than x: pass the same "
                "ones, in the same order"
            )


def _matched(
    given: Any, name: str, x: Any, layout: Layout, front: tuple[int, ...], length: int
) -> Floats:
    """`given` as plain numbers, with the target's shape and then that of x."""
    given, labels = series_of(given), layout.format.labels
    shape, timeless = (*front, length, *layout.shape), (*front, *layout.shape)
    axes = adapter_of(given).axes(given)
    if not front and labels is not None and len(axes) == len(timeless):
        given = labels.aligned(given, name)
    elif not front:
        given = adapter_of(x).align(x, given, name)
    values = layout.floats(given)
    if values.shape == timeless or not (front or values.ndim):
        if front:
            _check_labels(given, name, x, len(front), 1, first=1)
        return np.broadcast_to(np.expand_dims(values, len(front)), shape)
    # A table has no room for the targets in front, so it has them across, as `Monitor` gives them.
    across = bool(front and axes) and axes[0].dim is None
    if across and len(values) == length and values.size == prod(shape):
        values = np.moveaxis(values.reshape(length, *timeless), 0, len(front))
    if values.shape != shape:
        raise ValueError(
            f"{name} has shape {values.shape}: pass one for each value, shape {shape}, or one for "
            f"all times, shape {timeless}"
        )
    if front:
        _check_labels(given, name, x, 0 if across else len(front), prod(front))
    return values


def _independence(alarms: Any, judged: Any) -> Floats:
    """For each row. The values on either side of a gap count as neighbours."""
    found = np.empty(len(alarms))
    for i, (row, kept) in enumerate(zip(alarms, judged, strict=True)):
        row = row[kept]
        count, again = np.count_nonzero(row), np.count_nonzero(row[1:] & row[:-1])
        ends = int(row[:1].sum()), int(row[-1:].sum())
        found[i] = alarm_tests.independence_p_value(len(row), int(count), int(count - again), *ends)
    return found


def _shortfalls(excess: Floats, forecast: Floats, alarms: Any) -> tuple[Floats, Floats]:
    if (forecast < -1e-9 * np.abs(excess)).any():
        raise ValueError(
            "a shortfall falls short of its level: pass the mean beyond each level, in the units "
            "and with the sign of x"
        )
    ratio, test = np.full((2, len(excess)), np.nan)
    for i, kept in enumerate(alarms & np.isfinite(forecast)):
        if (total := forecast[i, kept].sum()) > 0:
            ratio[i] = excess[i, kept].sum() / total
        test[i] = alarm_tests.shortfall_p_value(excess[i, kept], forecast[i, kept])
    return ratio, test


def _row_names(target: Any, layout: Layout) -> list[str]:
    name, labels = target_labels(target)
    targets = [f"{name}={one:g}" if name != "target" else one for one in labels.flat]
    described = [labels for _, labels in layout.description.axes] or [None] * len(layout.shape)
    names = []
    for row in range(min(labels.size * prod(layout.shape), _MOST_ROWS_SHOWN)):
        first, *places = np.unravel_index(row, (labels.size, *layout.shape))
        words = [each[i] if each else str(i) for each, i in zip(described, places, strict=True)]
        names.append(" ".join([targets[first]] * bool(labels.ndim) + words))
    return names


def backtest(
    x: Any,
    levels: Any,
    target: Target,
    *,
    tail: Tail = "upper",
    shortfall: Any = None,
    confidence_level: float = 0.95,
) -> Backtest:
    """Judge levels, from a `Monitor` or anywhere else, by the values that followed them.

    A value is an alarm if it lies strictly beyond its level. Where either is NaN or masked, the
    pair is left out.

    Parameters
    ----------
    x : array_like
        The values. Time is axis 0, and any other axes are streams. Dates order the rows.
    levels : array_like
        The level that was in force before each value, with the target's shape and then that of `x`.
        Without the axis of time, it was in force throughout.
    target : float or array_like
        The promised probability of an alarm, or a `ReturnLevel` with its rate.
    tail : {"upper", "lower"}
    shortfall : array_like, optional
        The forecast mean beyond each level, shaped as `levels`.
    confidence_level : float

    Returns
    -------
    Backtest

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.random.default_rng(0).standard_t(3, size=5000)
    >>> tc.backtest(x, 2.33 * x.std(), 0.01)  # a normal distribution's level
    Alarms: 69 in 5,000 values, for 50.0 expected (37 to 64 by chance, at 95%)
    Rate:   too many (Kupiec's p = 0.011); yellow zone
    Order:  no sign of clusters (Christoffersen's p = 1)
    Loss:   0.07087 (mean pinball)
    """
    sign, confidence = checks.sign_of_tail(tail), checks.level(confidence_level)
    estimands, front = as_estimands(target)
    if any(kind is not Functional.QUANTILE for kind, _ in estimands):
        raise ValueError(
            "only a quantile has alarms: pass its levels and its p, and the means beyond them as "
            "shortfall="
        )
    x, times = series_of(x), times_of(x)
    layout = Layout.of(x)
    values = layout.floats(x)
    if values.ndim == 0:
        raise ValueError(f"x={x!r} is a single value: pass the values in their order")
    for name, given in (("levels", levels), ("shortfall", shortfall)):
        _check_targets(given, name, target)
    promised = _matched(levels, "levels", x, layout, front, len(values))

    def rows(array: Any) -> Any:
        """A row for each target and stream, with time along it."""
        return np.moveaxis(array, len(front), -1).reshape(len(p), len(values))

    p = np.repeat([each.p for each in estimands], prod(layout.shape))
    with np.errstate(invalid="ignore", over="ignore"):
        difference = np.where(values == promised, 0.0, sign * (values - promised))
    excess = rows(difference)
    judged, alarms = ~np.isnan(excess), excess > 0
    n, observed = judged.sum(axis=1), alarms.sum(axis=1)
    if not n.any():
        raise TailError(
            "no value has a level, so there is nothing to judge",
            status="too short",
            advice="a monitor gives its first level after 100 to 200 values",
        )
    if (mostly := (observed > 0.9 * n) & (n >= 20)).any():
        other = "lower" if sign > 0 else "upper"
        warn(
            f"{np.max(observed[mostly] / n[mostly]):.0%} of the values are alarms",
            status="other tail",
            advice=f'if the levels are for the {other} tail, pass tail="{other}"',
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        loss = np.sum(excess * (alarms - p[:, None]), axis=1, where=judged) / n
        rate = observed / n
    in_time = slice(None) if (in_time := rows_in_time(times)) is None else in_time
    small = (1 - confidence) / 2
    least = np.where(observed > 0, stats.beta.ppf(small, observed, n - observed + 1), 0.0)
    most = np.where(observed < n, stats.beta.isf(small, observed + 1, n - observed), 1.0)

    def shaped(column: Any, *, in_units: bool = False) -> Any:
        column = np.reshape(column, (*front, *layout.shape))
        column = column if column.ndim else column.item()
        column = layout.format.typed(column) if in_units else column
        if (labels := layout.format.labels) is None or not (front or layout.shape):
            return column
        return labels.on_answers(column, *target_labels(target), in_units=in_units)

    beyond: Any = (None, None)
    if shortfall is not None:
        with np.errstate(invalid="ignore"):
            forecast = rows(
                sign * (_matched(shortfall, "shortfall", x, layout, front, len(values)) - promised)
            )
        beyond = [shaped(each) for each in _shortfalls(excess, forecast, alarms)]
    return Backtest(
        p=p.reshape(*front, -1)[..., 0][()],
        n=shaped(n),
        expected=shaped(n * p),
        observed=shaped(observed),
        interval=Interval(
            *(shaped(stats.binom.ppf(q, n, p).astype(int)) for q in (small, 1 - small))
        ),
        rate=shaped(rate),
        rate_interval=Interval(shaped(least), shaped(most)),
        rate_p_value=shaped(list(map(alarm_tests.rate_p_value, n.tolist(), observed.tolist(), p))),
        independence_p_value=shaped(_independence(alarms[:, in_time], judged[:, in_time])),
        loss=shaped(loss, in_units=True),
        zone=shaped(alarm_tests.basel_zone(n, observed, p)),
        shortfall_ratio=beyond[0],
        shortfall_p_value=beyond[1],
        alarms=difference > 0,
        values=values,
        levels=promised,
        times=times,
        tail=tail,
        confidence_level=confidence,
        _names=_row_names(target, layout),
    )
