"""The extreme values of the windows that slide along a batch of series, a part at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._core.screens import dependent_windows
from tailcore._core.select import Slider
from tailcore._data.extremes import select_extremes
from tailcore._data.outlines import SEGMENTS

# A part holds about this many values, so that a rule finds them still in the processor's cache.
_PART_VALUES = 1 << 19
# Where a value lies in no more windows than this, selecting from each afresh is the faster way.
_SLIGHT_OVERLAP = 16
# Tested for dependence by one compiled call, which keeps Ctrl-C waiting under a tenth of a second.
_WINDOWS_A_CALL = 1 << 15


class Tops(NamedTuple):
    """Distinct tops with the sizes of their windows. The window `windows[i]` has top `which[i]`.

    The arrays may be overwritten when the next part is made.
    """

    top: Floats
    n: Integers
    windows: Integers
    which: Integers
    order: Floats | None = None  # a summary for each top


@dataclass(frozen=True)
class Windows:
    """`values` has a row for each series, with NaN for what is missing.

    A window ends at every `step`-th value from the first, and reaches `length` values back, or to
    the start. The windows are numbered row after row.
    """

    values: Floats
    length: int
    step: int

    @property
    def ends(self) -> Integers:
        """One past the last value of each window of a row."""
        return np.arange(1, self.values.shape[1] + 1, self.step, dtype=np.int64)

    def sizes(self) -> Integers:
        """How many numbers each window holds, as [row, window]."""
        ends, missing = self.ends, np.isnan(self.values)
        spans = np.minimum(ends, self.length)
        if not missing.any():
            return np.tile(spans, (len(missing), 1))
        so_far = np.zeros((len(missing), missing.shape[1] + 1), dtype=np.int64)
        np.cumsum(missing, axis=1, out=so_far[:, 1:])
        return np.ascontiguousarray(spans - so_far[:, ends] + so_far[:, ends - spans])

    def tops(self, sizes: Integers, depth: int, threads: Threads) -> Iterator[Tops]:
        """The `depth` largest values of the windows whose entry in the flat `sizes` is not 0."""
        if not (wanted := np.count_nonzero(sizes)):
            return iter(())
        # With most of a window in its top, every step changes the top, and sliding gains nothing.
        if wanted * self.length <= _SLIGHT_OVERLAP * self.values.size or 2 * depth > self.length:
            return self._selected(sizes, depth, threads)
        return self._slid(sizes, depth)

    def tops_in_order(self, sizes: Integers, depth: int, threads: Threads) -> Iterator[Tops]:
        """As `tops`. A window of dependent values comes again, with its own top and order."""
        for part in self.tops(sizes, depth, threads):
            yield part
            places, orders = self._dependent(part, threads)
            count = max(1, _PART_VALUES // depth)
            for start in range(0, len(places), count):
                some, order = places[start : start + count], orders[start : start + count]
                rows = part.which[some]
                own = np.arange(len(some))
                yield Tops(part.top[rows], part.n[rows], part.windows[some], own, order)

    @cached_property
    def _closed_up(self) -> tuple[Floats, Integers]:
        """All the rows' numbers in one vector, and where each window ends in it."""
        present = ~np.isnan(self.values)
        if present.all():
            rows = np.arange(len(present))[:, None] * present.shape[1]
            return self.values.ravel(), (rows + self.ends).ravel()
        so_far = np.cumsum(present, dtype=np.int64).reshape(present.shape)
        return self.values[present], so_far[:, :: self.step].ravel()

    def _dependent(self, part: Tops, threads: Threads) -> tuple[Integers, Floats]:
        """The places in the part of the windows whose values are dependent, and their orders."""
        values, ends = self._closed_up
        ends, sizes = ends[part.windows], part.n[part.which]
        starts = ends - sizes
        first = starts.min()
        lows = highs = values = values[first : ends.max()]
        starts -= first
        found, shortest, longest = [], int(part.n.min()), int(part.n.max())
        for shift in range(longest.bit_length() + 1):
            # Segments of this length serve the windows that have from `least` to `most` values.
            least, most = (
                (SEGMENTS + 1) << shift >> 1 if shift else 0,
                ((SEGMENTS + 1) << shift) - 1,
            )
            if least > longest:
                break
            if shift:
                half = 1 << (shift - 1)
                lows = np.minimum(lows[:-half], lows[half:])
                highs = np.maximum(highs[:-half], highs[half:])
            if most < shortest:
                continue
            served = np.flatnonzero((least <= sizes) & (sizes <= most))
            for start in range(0, len(served), _WINDOWS_A_CALL):
                threads.check()
                some = served[start : start + _WINDOWS_A_CALL]
                places, orders = dependent_windows(
                    values, lows, highs, shift, starts[some], part.which[some], part.n, part.top
                )
                found.append((some[places], orders))
        places, orders = map(np.concatenate, zip(*found, strict=True))
        in_turn = np.argsort(places)
        return places[in_turn], orders[in_turn]

    def _selected(self, sizes: Integers, depth: int, threads: Threads) -> Iterator[Tops]:
        length = min(self.length, self.values.shape[1])
        padded = np.pad(self.values, ((0, 0), (length - 1, 0)), constant_values=np.nan)
        view = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)[:, :: self.step]
        wanted, count = np.flatnonzero(sizes), max(1, _PART_VALUES // length)
        for start in range(0, len(wanted), count):
            windows = wanted[start : start + count]
            values = view[np.divmod(windows, view.shape[1])]
            top, n, _ = select_extremes(values, None, 1.0, depth, threads)
            yield Tops(top, n, windows, np.arange(len(windows)))

    def _slid(self, sizes: Integers, depth: int) -> Iterator[Tops]:
        slider = Slider(self.values, sizes, window=self.length, step=self.step, depth=depth)
        top = np.empty((max(1, min(len(sizes), _PART_VALUES // depth)), depth))
        n, which = (np.empty(size, np.int64) for size in (len(top), min(len(sizes), _PART_VALUES)))
        while (first := slider.done) < len(sizes):
            if count := slider.advance(top, n, which):
                wanted = np.flatnonzero(sizes[first : slider.done])
                yield Tops(top[:count], n[:count], first + wanted, which[wanted])
