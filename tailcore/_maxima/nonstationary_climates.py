"""The values of the covariates at which a model is asked, and the shape and labels of its answers.

An answer has the axes of the question, then those of the climates, then those of the batch.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats
from tailcore._data.labels import Labels, XarrayLabels
from tailcore._data.results import ResultFormat
from tailcore._data.units import is_from
from tailcore._maxima.nonstationary_covariates import covariate_numbers
from tailcore._maxima.nonstationary_model import Model


class _ClimateLabels(Labels):
    """The labels of a batch, with the axes of the climates in front."""

    def __init__(self, batch: Labels, name: str, climates: NDArray[Any]) -> None:
        self._batch, self._name, self._climates = batch, name, climates

    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        if labels.ndim == 0:
            return self._batch.on_answers(values, self._name, self._climates, in_units)
        if isinstance(self._batch, XarrayLabels):
            one = np.broadcast_to(0.0, values.shape[labels.ndim :])
            template = self._batch.on_answers(one, self._name, self._climates, in_units)
            return XarrayLabels(template, ()).on_answers(values, name, labels, in_units)
        import pandas as pd

        index = pd.MultiIndex.from_product(
            [labels.ravel(), self._climates.ravel()], names=[name, self._name]
        )
        return self._batch.on_answers(values, name, np.arange(len(index)), in_units).set_axis(index)

    def on_slices(self, values: Any) -> Any:
        result = self._batch.on_answers(values, self._name, self._climates, in_units=False)
        return result if is_from(result, "pandas", "DataFrame") else result.rename(None)

    def aligned(self, given: object, name: str = "n") -> object:
        return self._batch.aligned(given, name)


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
    if is_from(given, "xarray", "DataArray") and given.ndim == 1:
        given = given.to_series() if given.dims[0] in given.indexes else values
    if is_from(given, "pandas", "Series") and not is_from(given.index, "pandas", "RangeIndex"):
        return str(given.index.name or "climate"), np.asarray(given.index)
    return name, np.asarray(given) if np.asarray(given).dtype.kind in "iu" else values


def climates_of(model: Model, given: Mapping[str, Any], *, paired: bool = False) -> Climates:
    """`paired`: each array has a value for each slice, and does not add an axis."""
    names, batch = model.covariates.names, model.samples.shape
    result_format = model.samples.result_format
    if set(given) != set(names):
        raise TypeError(
            f"a climate needs a value for each covariate of the model, {list(names)}, and this "
            f"one has {list(given)}"
        )
    labels, columns = result_format.labels, []
    axis: tuple[str, NDArray[Any]] = ("climate", np.empty(()))
    for name in names:
        value = given[name]
        if paired and labels is not None:
            value = labels.aligned(value, name)
        column = covariate_numbers(name, value)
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
        result_format = result_format._replace(labels=_ClimateLabels(labels, *axis))
    return Climates(values.reshape(prod(leading), prod(batch), len(names)), leading, result_format)
