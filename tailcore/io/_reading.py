"""What every reader takes and gives: the options, chunks of values and an account of the file."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._messages import Tally

MISSING = "missing value"


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices. Whatever is ``None`` is detected."""

    column: str | None = None
    by: str | None = None
    time: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    skip_lines: int = 0
    missing: tuple[str, ...] = ()
    skip_invalid: bool = False
    needs_times: bool = False


@dataclass
class Chunk:
    """Consecutive rows. A missing value stays in place as NaN, so that gaps survive."""

    values: NDArray[np.float64]
    groups: list[str] | None = None
    times: NDArray[Any] | None = None


@dataclass
class Account:
    """What was read, what was left out and what was assumed."""

    column: str = ""
    time_column: str | None = None
    #: The usual time between rows in seconds, where the file has dates.
    spacing: float | None = None
    skipped: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def describe_skipped(self) -> str:
        """List what was left out, with the first lines of each kind."""
        return ", ".join(tally.describe(what) for what, tally in self.skipped.items())
