"""Declusters a series that arrives in batches, with the result of one pass over the whole."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import tailcore as tc

from ._options import Options


class RunningClusters:
    """The first batch fixes whichever of the threshold and run length the user left open."""

    def __init__(self, options: Options) -> None:
        self._tail = options.tail
        self.threshold = options.threshold
        self.run_length = options.run_length
        self.clusters = 0
        self.exceedances = 0
        self._rows = 0
        # The latest cluster may go on into the next batch. It is put in front of that batch as one
        # row, which has the cluster's peak for its value and the cluster's end for its time.
        self.open_peak: NDArray[np.float64] = np.empty(0)
        self._open_end: NDArray[Any] | None = None

    def closed_peaks(
        self, values: NDArray[np.float64], times: NDArray[Any] | None
    ) -> NDArray[np.float64]:
        """Take the next batch, and return the peaks of the clusters that are now complete."""
        if times is None:
            times = np.arange(self._rows, self._rows + len(values))
        self._rows += len(values)
        carried = len(self.open_peak)
        if self._open_end is not None:
            assert self.threshold is not None
            beyond = np.greater if self._tail == "upper" else np.less
            if not beyond(values, self.threshold).any():
                return np.empty(0)
            values = np.concatenate([self.open_peak, values])
            times = np.concatenate([self._open_end, times])
        found = tc.decluster(
            values, self.threshold, self.run_length, times=times, rate=1, tail=self._tail
        )
        self.threshold, self.run_length = found.threshold, found.run_length
        self.clusters += len(found.peaks) - carried
        self.exceedances += found.exceedances - carried
        self.open_peak, self._open_end = found.peaks[-1:], times[found.ends[-1:]]
        return found.peaks[:-1]

    def as_sample(self, peaks: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return all the peaks as `decluster` gives them, so that the fit heeds the threshold."""
        if len(peaks) < 2:
            return peaks
        return tc.decluster(peaks, self.threshold, 0, tail=self._tail).peaks
