"""Looks out for numbers that are not measurements: missing-value codes and a bare total."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tailcore._core.text import count_codes

from ._account import Ledger
from ._messages import Message, count_of, option
from ._parts import Chunk

_NINES = [99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999]
_FILLS = [1e20, 1e30, 32767, 65535, 2**31 - 1, 2**32 - 1, 9.96921e36, 9.969209968386869e36]
# These are also common as real values, so one of them alone raises no doubt.
_SHORT_CODES = [99, -9.99, -9.9]
_EXACT_CODES = np.array(
    [sign * code for code in [*_NINES, *_FILLS] for sign in (1, -1)]
    + [-99, -32768, -(2**31), *_SHORT_CODES]
)
_CODES = np.union1d(_EXACT_CODES, _EXACT_CODES.astype(np.float32)).astype(np.float64)


class CodeWatch:
    """Finds customary missing-value codes that stand apart from the other values."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_CODES), np.int64)
        self._low, self._high = math.inf, -math.inf

    def update(self, values: NDArray[np.float64]) -> None:
        """Take in more values."""
        counts, low, high = count_codes(values, _CODES)
        self._counts += counts
        self._low, self._high = min(low, self._low), max(high, self._high)

    def doubts(self) -> list[str]:
        """Describe each suspect."""
        margin = (self._high - self._low) / 4
        return [
            Message(
                f"{code:.10g} appears {count_of(count, 'time')} and looks like a missing-value "
                "code, but was used as data. If it is one, add ",
                option("missing", f"{code:.10g}"),
            )
            for code, count in zip(_CODES.tolist(), self._counts.tolist(), strict=True)
            if code < 0 <= self._low or not self._low - margin <= code <= self._high + margin
            if count >= (2 if code in _SHORT_CODES else 1)
        ]


def without_bare_total(chunks: Iterator[Chunk], ledger: Ledger) -> Iterator[Chunk]:
    """Blank the last value if it is the sum of all the others, as spreadsheets often end."""
    held, total, nonzero = None, 0.0, 0
    for chunk in chunks:
        if chunk.values.size:
            if held is not None:
                yield held
            held = chunk
            with np.errstate(over="ignore", invalid="ignore"):
                quick = float(chunk.values.sum())  # nansum copies, so it is kept for gaps
                total += float(np.nansum(chunk.values)) if math.isnan(quick) else quick
            if nonzero < 10:
                nonzero += int(np.count_nonzero(np.abs(chunk.values) > 0))
    if held is None:
        return
    last = float(held.values[-1])
    largest = abs(last) > np.fmax.reduce(np.abs(held.values[:-1]), initial=0.0)
    # Among a few small counts the last can equal the sum by chance.
    if nonzero > 8 and largest and math.isclose(total - last, last, rel_tol=1e-9):
        held.values[-1] = np.nan
        ledger.account.skipped["summary row"].count += 1
        ledger.note(f"the last value, {last:.10g}, is the sum of the others and was left out")
    yield held
