"""The shape, labels and unit of a monitor's streams, which its first values fix."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailcore._base.types import Floats
from tailcore._containers import (
    Axis,
    adapter_of,
    as_numbers,
    common_unit,
    duration_unit,
    in_unit,
    unit_of,
)
from tailcore._data.labels import sample_index
from tailcore._data.observations import Observations
from tailcore._data.ordered import in_memory
from tailcore._data.results import ResultFormat
from tailcore._times.order import Rows, time_order
from tailcore._times.stamps import levels_of

_LABELS_SHOWN = 3  # in an error message


def series_of(x: Any) -> Any:
    """The container with the values of `x`, computed if it is lazy."""
    if isinstance(x, Observations):
        if x.censored is not None and np.any(x.censored):
            raise ValueError(
                "x has censored values, which a stream cannot mark: pass x.values to take them as "
                "they are"
            )
        x = x.values
    return in_memory(x)


def times_of(x: Any) -> Any:
    """The labels of the rows of `x`, which may be dates. None if there are none."""
    if isinstance(x, Observations):
        return times_of(x.values) if x.times is None else x.times
    return sample_index(x, (0,)) if adapter_of(x).axes(x) else None


def rows_in_time(times: Any) -> Rows | None:
    """The rows from the earliest, or None if they stand so. Stacked stations are not mixed."""
    return None if times is None or levels_of(times) else time_order(times)


def _is_time(axis: Axis) -> bool:
    kind = getattr(getattr(axis.index, "dtype", None), "kind", None)
    return kind == "M" or str(axis.dim).lower() == "time"


def _check_time_is_first(axes: Sequence[Axis]) -> None:
    later = next((axis for axis in axes[1:] if _is_time(axis)), None)
    if later is not None and not _is_time(axes[0]):
        mend = "x.T" if later.dim is None else f"x.transpose({later.dim!r}, ...)"
        raise ValueError(
            f"x has its times along a later axis, and time must be axis 0: pass {mend}, or a plain "
            "array if those labels name the streams"
        )


class Description(NamedTuple):
    """What is stored of the streams, as text. `axes` has a name and labels for each, or None."""

    shape: tuple[int, ...]
    axes: Sequence[tuple[str | None, list[str] | None]]
    duration: str | None
    quantity: str | None


def _text(axis: Axis) -> tuple[str | None, list[str] | None]:
    numbered = axis.index is None or adapter_of(axis.index).is_numbering(axis.index)
    return None if axis.dim is None else str(axis.dim), (
        None if numbered else [str(label) for label in axis.index]
    )


class Layout:
    """`format` gives answers the streams' unit and labels, once values have shown them."""

    def __init__(self, description: Description, known: ResultFormat | None = None) -> None:
        self.description = description
        duration = None if description.duration is None else np.dtype(description.duration)
        self.format = known or ResultFormat(duration)
        self._matched: Sequence[Any] = ()  # indexes that were found to be in the streams' order

    @classmethod
    def of(cls, x: Any) -> "Layout":
        values, quantity, adapter = as_numbers(x).values, unit_of(x), adapter_of(x)
        _check_time_is_first(adapter.axes(x))
        duration = duration_unit(values.dtype)
        description = Description(
            values.shape[1:],
            [_text(axis) for axis in adapter.axes(x)[1:]],
            None if duration is None else duration.str,
            None if quantity is None else str(quantity),
        )
        labels = adapter.labels(x, (0,)[: values.ndim])
        return cls(description, ResultFormat(duration, labels, quantity))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.description.shape

    @property
    def is_plain(self) -> bool:
        return self.description.duration is None and self.description.quantity is None

    def floats(self, x: Any) -> Floats:
        """The values in the streams' unit, with NaN for those that are missing."""
        stored, given = self.description.quantity, unit_of(x)
        if stored is not None and self.format.quantity is None:
            if given is None or str(given) != stored:
                raise TypeError(
                    f"the stored monitor counts in '{stored}': pass the next values in that unit"
                )
            self.format = self.format._replace(quantity=given)
        values, mask = in_unit(x, self.format.quantity)
        if common_unit([duration_unit(values.dtype), self.format.unit]) is not None:
            values = values / np.ones((), self.format.unit)
        floats = np.require(values, float, ["A"])
        return floats if mask is None else np.where(mask, np.nan, floats)

    def positions(self, x: Any, has_time: bool) -> list[Any]:
        """For each axis of the streams: where they stand in `x`, or None if in their own order."""
        given = adapter_of(x).axes(x)[has_time:] if type(x) is not np.ndarray else ()
        if not given or not self.description.axes:
            return []
        dims = [name for name, _ in self.description.axes]
        names = [None if axis.dim is None else str(axis.dim) for axis in given]
        if None not in dims and None not in names and names != dims:
            raise ValueError(
                f"x has its streams along {names}: pass time first, and then {dims} as before"
            )
        indexes = [axis.index for axis in given]
        if len(self._matched) == len(indexes) and all(map(_same, indexes, self._matched)):
            return []
        found = [
            _positions(wanted, _text(axis)[1])
            for (_, wanted), axis in zip(self.description.axes, given, strict=True)
        ]
        if all(each is None for each in found):
            self._matched = indexes
            if self.format.labels is None and has_time:
                self.format = self.format._replace(labels=adapter_of(x).labels(x, (0,)))
        return found


def _same(index: Any, other: Any) -> bool:
    return index is other or (index is not None and bool(index.equals(other)))


def _positions(wanted: list[str] | None, given: list[str] | None) -> Any:
    if wanted is None or given is None or wanted == given:
        return None
    places = {label: place for place, label in enumerate(given)}
    missing = [label for label in wanted if label not in places]
    if missing or len(set(wanted)) < len(wanted):
        raise ValueError(
            f"x is labelled {given[:_LABELS_SHOWN]}..., and lacks the streams "
            f"{missing[:_LABELS_SHOWN] or 'in their order'}: pass every stream, with NaN for a gap"
        )
    return np.array([places[label] for label in wanted])
