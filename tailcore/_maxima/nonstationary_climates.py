"""The values of the covariates at which a model answers, and the shape and labels of its answers.

An answer has the axes of the question, then those of the climates, then those of the batch.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats
from tailcore._containers import adapter_of, bare
from tailcore._data.results import ResultFormat
from tailcore._maxima.nonstationary_covariates import covariate_numbers
from tailcore._maxima.nonstationary_model import Model


class Climates(NamedTuple):
    """`values` is [climate, slice, covariate]. `leading` is the shape that the climates came in."""

    values: Floats
    leading: tuple[int, ...]
    result_format: ResultFormat

    def broadcast_with(self, other: "Climates") -> tuple["Climates", "Climates"]:
        """Both, in the shape and with the labels of the one that has several climates."""
        if self.leading and other.leading and self.leading != other.leading:
            raise ValueError(
                f"the two climates have shapes {self.leading} and {other.leading}: give them one "
                "shape, or make one of them single numbers"
            )
        full = self if self.leading else other
        first, second = (np.broadcast_to(each.values, full.values.shape) for each in (self, other))
        return full._replace(values=first), full._replace(values=second)


def _axis_labels(name: str, given: Any, values: Floats) -> tuple[str, NDArray[Any]]:
    """A covariate's own labels if it has them, and otherwise its values."""
    axes = adapter_of(given).axes(given)
    index = axes[0].index if len(axes) == 1 else None
    if index is not None and not adapter_of(index).is_numbering(index):
        return str(index.name or "climate"), np.asarray(index)
    plain = np.asarray(bare(given))
    return name, plain if plain.dtype.kind in "iu" and np.array_equal(plain, values) else values


def climates_of(model: Model, given: Mapping[str, Any], *, paired: bool = False) -> Climates:
    """`paired`: each array has a value for each slice, and does not add an axis.

    Arrays that carry the labels of the slices are always paired.
    """
    names, batch = model.covariates.names, model.samples.shape
    result_format = model.samples.result_format
    if set(given) != set(names):
        raise TypeError(
            f"a climate needs a value for each covariate of the model, {list(names)}, and this "
            f"one has {list(given)}"
        )
    labels, columns = result_format.labels, []
    paired = paired or (labels is not None and any(map(labels.are_on, given.values())))
    axis: tuple[str, NDArray[Any]] = ("climate", np.empty(()))
    for name, unit in zip(names, model.covariates.units, strict=True):
        value = given[name]
        if paired and labels is not None:
            value = labels.aligned(value, name)
        column = covariate_numbers(name, value, unit)
        if not (np.isfinite(column) | (np.isnan(column) & paired)).all():
            raise ValueError(f"{name}={value!r} is not finite: pass the covariate's value")
        if not paired:
            if column.ndim and (not axis[1].ndim or column.size > axis[1].size):
                axis = _axis_labels(name, value, column)
            column = column.reshape(column.shape + (1,) * len(batch))
        columns.append(column)
    try:
        shape = np.broadcast_shapes(batch, *(column.shape for column in columns))
    except ValueError:
        shape = None
    if shape is None or (paired and shape != batch):
        shapes = {name: np.shape(given[name]) for name in names}
        wanted = f"the batch's shape, {batch}" if paired else "one shape"
        raise ValueError(
            f"the covariates have shapes {shapes}: pass numbers, or arrays of {wanted}"
        )
    leading = shape[: len(shape) - len(batch)]
    values = np.empty((*shape, len(names)))
    for place, column in enumerate(columns):
        values[..., place] = column
    if leading and labels is not None:
        if axis[1].shape != leading:
            axis = ("climate", np.arange(prod(leading)).reshape(leading))
        result_format = result_format._replace(labels=labels.with_axis(*axis))
    return Climates(values.reshape(prod(leading), prod(batch), len(names)), leading, result_format)
