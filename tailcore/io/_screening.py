"""Looks out for numbers that are not measurements: missing-value codes."""

from __future__ import annotations

import math
from collections import Counter
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tailcore._core.screens import MISSING_CODES, is_missing_code
from tailcore._core.text import count_codes

from ._messages import Message, count_of, option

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
