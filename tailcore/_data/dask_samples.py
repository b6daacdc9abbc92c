"""A Dask array as a batch of samples."""

from collections.abc import Sequence
from math import isnan, prod
from typing import Any

from tailcore._base.threads import Threads
from tailcore._containers import Numbers, as_numbers
from tailcore._data.dask_extremes import reduced, unpacked
from tailcore._data.extremes import Extremes
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples, SampleSpec


class DaskSamples(Samples):
    """Asking for the extremes computes them. `records` does not."""

    is_lazy = True

    def __init__(
        self, x: Any, axes: Sequence[int], spec: SampleSpec, result_format: ResultFormat
    ) -> None:
        if any(map(isnan, x.shape)):
            raise ValueError(
                "x has chunks of unknown size: call x.compute_chunk_sizes() first, or feed it to a "
                "TailSketch"
            )
        super().__init__(spec, result_format, prod(x.shape[axis] for axis in axes))
        self.array, self._axes = x, axes

    def reorder(self, rows: Any) -> None:
        if len(self._axes) == 1:
            self.array = self.array[(slice(None),) * self._axes[0] + (rows,)]

    def computed_series(self) -> Sequence[Numbers]:
        """The whole samples, as `series` gives them for data in memory."""
        return [as_numbers(self.array).along(self._axes)]

    def records(self, depth: int, *, dependence: bool = False) -> Any:
        start = 0 if dependence and self.spec.n is None else None
        return reduced(self.array, self._axes, self.sign, depth, start=start)

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        return unpacked(self.records(depth).compute(), self.spec)

    def extremes_in_order(self, depth: int, threads: Threads, *, dependence: bool) -> Extremes:
        return unpacked(self.records(depth, dependence=dependence).compute(), self.spec)
