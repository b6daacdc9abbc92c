"""Looks out for numbers that are not measurements: missing-value codes and a bare total."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tailcore._core.screens import MISSING_CODES, is_missing_code
from tailcore._core.text import count_codes

from ._account import Ledger
from ._messages import Message, count_of, option
from ._parts import Chunk

_SIGNED = np.array([sign * code for code in MISSING_CODES for sign in (1, -1)], np.float64)
#: Larger codes are printed with any number of digits, so they cannot be looked up exactly.
_HUGE = 1e18
_EXACT = _SIGNED[(np.abs(_SIGNED) < _HUGE) & ((_SIGNED < 0) | (_SIGNED >= 99))]
_CODES = np.union1d(_EXACT, _EXACT[np.abs(_EXACT) < 1e5].astype(np.float32)).astype(np.float64)


class CodeWatch:
    """Finds customary missing-value codes that stand apart from the other values."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()
        self._low, self._high = math.inf, -math.inf

    def update(self, values: NDArray[np.float64]) -> None:
        """Take in more values."""
        codes = _CODES
        counts, low, high = count_codes(values, codes)
        if max(-low, high) > _HUGE:
            huge = np.unique(values[np.abs(values) > _HUGE]).tolist()
            codes = np.r_[codes, list(islice(filter(is_missing_code, huge), len(_SIGNED)))]
            counts, low, high = count_codes(values, codes)
        self._counts.update({codes[i].item(): int(counts[i]) for i in np.flatnonzero(counts)})
        self._low, self._high = min(low, self._low), max(high, self._high)

    def doubts(self) -> list[str]:
        """Describe each suspect."""
        margin = (self._high - self._low) / 4
        return [
            Message(
                f"{code:.10g} appears {count_of(count, 'time')} and looks like a missing-value "
                "code, but was used as data. If it is one, add ",
                option("missing", f"{code:.10g}" if abs(code) < _HUGE else repr(code)),
            )
            for code, count in sorted(self._counts.items())
            if code < 0 <= self._low or not self._low - margin <= code <= self._high + margin
            # The shortest codes are also common as real values, so one alone raises no doubt.
            if count >= (2 if -99 < code <= 99 else 1)
        ]


def without_bare_total(chunks: Iterator[Chunk], ledger: Ledger) -> Iterator[Chunk]:
    """Doubt a last value that is the sum of all the others, as spreadsheets often end.

    It is kept if its row has a date or a group's name, which a row of totals would lack.
    """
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
        is_dated = held.times is not None and not np.isnan(held.times[-1])
        is_named = held.groups is not None and held.groups.names[held.groups.codes[-1]]
        found = f"the last value, {last:.10g}, is the sum of the others"
        if is_dated or is_named:
            ledger.doubt(f"{found}, and was used. If it is a total, delete its row")
        else:
            held.values[-1] = np.nan
            ledger.account.skipped["summary row"].count += 1
            ledger.doubt(
                f"{found}, and was left out. If it is a total, write Total beside it or delete "
                "it; if it is a measurement, move it to another row"
            )
    yield held
