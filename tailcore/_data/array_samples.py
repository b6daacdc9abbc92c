"""A rectangular container as a batch of samples."""

from typing import Any

from tailcore._base.forking import importing
from tailcore._containers import as_numbers, bare, duration_unit, is_lazy, unit_of
from tailcore._data.labels import labels_of, sample_axes, sample_index
from tailcore._data.results import ResultFormat
from tailcore._data.samples import ArraySamples, DataOptions, Samples, SampleSpec


def array_samples(x: Any, options: DataOptions) -> Samples:
    """The result is an `ArraySamples` unless `x` is lazy."""
    data, quantity = bare(x), unit_of(x)
    numbers = None if is_lazy(data) else as_numbers(data)
    values = data if numbers is None else numbers.values
    axes = sample_axes(x, values.ndim, options.axis, options.dim)
    shape = tuple(size for axis, size in enumerate(values.shape) if axis not in axes)
    result_format = ResultFormat(duration_unit(values.dtype), labels_of(x, axes), quantity)
    spec = SampleSpec.of(options, shape, result_format)
    samples: Samples
    if numbers is None:
        with importing:
            from tailcore._data.dask_samples import DaskSamples

        samples = DaskSamples(data, axes, spec, result_format)
    else:
        samples = ArraySamples([numbers.along(axes)], spec, result_format)
    samples.index = sample_index(x, axes)
    return samples
