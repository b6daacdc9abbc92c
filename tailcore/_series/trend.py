"""Which series of a batch drift from their start to their end."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.threads import Threads
from tailcore._core.screens import as_doubles, is_readable, mark_trends, positions

_BLOCK_ROWS = 2048  # a few milliseconds, even if every row needs a second look


def find_trends(
    values: NDArray[Any], mask: NDArray[np.bool_] | None, threads: Threads
) -> NDArray[np.bool_]:
    """Whether each series along the last axis has a trend, as a flat array in C order.

    NaN, infinite and masked values are skipped. Sorted values are no trend.
    """
    if values.ndim == 1:
        values, mask = values[None], None if mask is None else mask[None]
    found = np.zeros(prod(values.shape[:-1]), dtype=np.uint8)

    def test_in_place(start: int, stop: int) -> None:
        mark_trends(values, mask, start, found[start:stop])

    def test_converted(start: int, stop: int) -> None:
        rows = np.unravel_index(np.arange(start, stop)[:, None], values.shape[:-1])
        picks = (*rows, positions(values.shape[-1]))
        hidden = None if mask is None else mask[picks]
        mark_trends(as_doubles(values[picks]), hidden, 0, found[start:stop])

    threads.run(len(found), _BLOCK_ROWS, test_in_place if is_readable(values) else test_converted)
    return found.view(np.bool_)
