"""Samples for the functions that need every value in its own place, not only the extremes."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from tailcore._base.types import Floats
from tailcore._containers import is_lazy
from tailcore._data.inputs import samples_as_given
from tailcore._data.labels import sample_axes
from tailcore._data.observations import Observations, ParetoPeaks
from tailcore._data.samples import ArraySamples, DataOptions


class OrderedSamples(NamedTuple):
    """`container` is the user's array or table, and the samples lie along its `axis`."""

    samples: ArraySamples
    container: Any
    axis: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the container."""
        batch = self.samples.shape
        return (*batch[: self.axis], self.samples.length, *batch[self.axis :])

    def rows(self) -> tuple[Floats, Any]:
        """The values as an upper tail with a row for each slice, and where there was a NaN.

        The values are a copy, in which masked ones become NaN too.
        """
        values, mask = self.samples.parts[0]
        shape = (int(np.prod(self.samples.shape)), self.samples.length)
        rows = np.array(values, dtype=float, order="C").reshape(shape)
        if values.dtype.kind == "m":
            rows[np.isnat(values).reshape(shape)] = np.nan
        nans = np.isnan(rows)
        if mask is not None:
            rows[mask.reshape(shape)] = np.nan
            nans &= ~mask.reshape(shape)
        if self.samples.sign < 0:
            np.negative(rows, out=rows)
        return rows, nans

    def check_nans(self, nans: Any) -> None:
        if self.samples.spec.nan_policy == "raise" and nans.any():
            raise ValueError(
                f'x holds {nans.sum()} NaN and nan_policy="raise": pass nan_policy="omit" to leave '
                "those values out"
            )


def described(samples: ArraySamples) -> ArraySamples:
    """All that is known of the samples, without the data."""
    bare = copy(samples)
    bare.parts = ()
    return bare


def in_memory(x: Any) -> Any:
    """`x`, computed if it is lazy."""
    if isinstance(x, Observations):
        x = copy(x)
        vars(x)["values"] = in_memory(x.values)
    elif isinstance(x, ParetoPeaks):
        return np.asarray(x)  # the mark is about all the values, and not about a window of them
    elif is_lazy(x):
        return x.compute()
    return x


def ordered_samples(x: Any, options: DataOptions, *, caller: str) -> OrderedSamples:
    """`x` in memory, along one axis. `caller` is the public function, for the error messages."""
    x = in_memory(x)
    samples = samples_as_given(x, options)
    if not isinstance(samples, ArraySamples) or samples.interval_counts is not None:
        raise TypeError(
            f"{caller} needs every exact value in its order: x cannot be a sketch, a histogram or "
            "censored data"
        )
    container, axis = x, options.axis
    while isinstance(container, Observations):
        if axis == 0 and options.dim is None:
            axis = container._axis or 0
        container = container.values
    axes = sample_axes(container, np.ndim(container), axis, options.dim)
    if len(axes) != 1:
        raise ValueError(f"{caller} follows the values along one axis: pass a single axis or dim")
    return OrderedSamples(samples, container, axes[0])
