"""The form in which results go back: with the data's type, unit and labels."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from tailcore._base import checks
from tailcore._base.reporting import warn
from tailcore._base.types import Floats
from tailcore._containers import (
    Labels,
    adapter_of,
    as_numbers,
    common_unit,
    duration_unit,
    in_unit,
    ticks_in,
    unit_of,
    with_unit,
)
from tailcore._data.labels import target_labels

_NANOSECONDS, _MICROSECONDS = np.dtype("m8[ns]"), np.dtype("m8[us]")


class ResultFormat(NamedTuple):
    """`unit` is the type of the data if they are durations; the kernels count in its ticks.

    `quantity` is the data's physical unit, if they have one.
    """

    unit: np.dtype[Any] | None = None
    labels: Labels | None = None
    quantity: Any = None

    @property
    def dtype(self) -> np.dtype[Any]:
        """An answer falls between whole ticks, so it gets a finer unit that will not overflow."""
        if self.unit is None:
            return np.dtype(float)
        brief = np.datetime_data(self.unit)[0] not in ("W", "D", "h", "m", "s")
        return np.promote_types(self.unit, _NANOSECONDS if brief else _MICROSECONDS)

    def typed(self, values: Any) -> Any:
        """Floats in the data's units, as durations or quantities if the data were."""
        if self.unit is None:
            return with_unit(values, self.quantity)
        with np.errstate(over="ignore"):
            ticks = np.rint(np.multiply(values, ticks_in(self.unit, self.dtype)))
        fits = np.abs(ticks) < 2.0**63
        if (np.isfinite(values) & ~fits).any():
            warn(
                f"an answer is too long for {self.dtype} and is given as NaT",
                status="overflow",
                advice='to have it as a number, divide x by a unit such as np.timedelta64(1, "s")',
            )
        whole = np.where(fits, ticks, -(2.0**63)).astype(np.int64)  # the least integer is NaT
        return whole.view(self.dtype)[()]

    def for_differences(self) -> "ResultFormat":
        """The format of a difference between two answers."""
        return self._replace(quantity=adapter_of(self.quantity).unit_of_differences(self.quantity))

    def labelled(self, values: Any, target: object) -> Any:
        if self.labels is None:
            return values
        return self.labels.on_answers(values, *target_labels(target), in_units=True)

    def by_value(self, probabilities: Any, value: object) -> Any:
        """Probabilities for each value, and then for each slice, with the labels of both."""
        if self.labels is None:
            return probabilities
        return self.labels.on_answers(
            probabilities, "value", as_numbers(value).values, in_units=False
        )

    def per_slice(self, values: Any) -> Any:
        """Something of the batch's shape that is not an answer, with the batch's labels."""
        return values if self.labels is None else self.labels.on_slices(values)

    def as_floats(self, value: object) -> Any:
        """A value of the data's kind, such as a duration, as an array of the kernels' numbers.

        A plain number is taken to be in the data's physical unit.
        """
        plain = unit_of(value) is None
        values, mask = as_numbers(value) if plain else in_unit(value, self.quantity)
        unit = duration_unit(values.dtype)
        common_unit([unit, self.unit])
        floats = values.astype(float) if self.unit is None else values / np.ones((), self.unit)
        return np.asarray(floats if mask is None else np.where(mask, np.nan, floats))

    def levels(
        self,
        value: Any,
        shape: tuple[int, ...],
        paired: object,
        name: str = "value",
        *,
        infinite: bool = False,
    ) -> tuple[Floats, Any]:
        """The user's levels as [level, slice] for a batch of this shape, and the levels' labels.

        Each level is put to every slice, unless they are `paired` or carry the slices' labels.
        `infinite`: such levels are allowed.
        """
        labels = self.labels
        paired = checks.flag("paired", paired) or (labels is not None and labels.are_on(value))
        given = labels.aligned(value, name) if paired and labels is not None else value
        try:
            levels: Floats = self.as_floats(given)
        except TypeError as error:
            kind = "a number" if self.unit is None else "a duration"
            raise TypeError(
                f"{name}={value!r} is not {kind}: pass a level in the units of x"
            ) from error
        if not infinite and np.isinf(levels).any():
            raise ValueError(f"{name}={value!r} is infinite: pass a level in the units of x")
        if not paired:
            return np.broadcast_to(levels.reshape(-1, 1), (levels.size, prod(shape))), value
        leading = levels.shape[: max(0, levels.ndim - len(shape))]
        try:
            levels = np.broadcast_to(levels, leading + shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {levels.shape}: with paired=True, pass one level for each "
                f"slice, shape {shape}"
            ) from None
        # Paired levels differ between slices, so any further axis is labelled by position.
        return levels.reshape(prod(leading), prod(shape)), np.arange(prod(leading)).reshape(leading)


def in_data_units(values: Floats, sign: float, shape: tuple[int, ...]) -> Any:
    """Upper-tail answers with the data's own sign: a float, or an array of the given shape."""
    result = (values if sign > 0 else 0.0 - values).reshape(shape)
    return result if shape else float(result)
