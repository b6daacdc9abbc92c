"""A progress bar on standard error, for reads that take a while on a terminal."""

from __future__ import annotations

import sys
import time

_REDRAW_SECONDS = 0.2
_WIDTH = 30


class Progress:
    """Shows how many bytes have been read."""

    def __init__(self) -> None:
        self._drawn = 0
        self._enabled = sys.stderr.isatty()
        self._due = time.monotonic() + _REDRAW_SECONDS

    def show(self, done: int, total: int) -> None:
        """Redraw if it is time. `total` is 0 for a pipe, whose length is unknown."""
        if not self._enabled or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REDRAW_SECONDS
        text = f"reading {done / 1e6:,.0f} MB"
        if total:
            share = min(1.0, done / total)
            text += f" [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:.0%}"
        self._drawn = len(text)
        print("\r" + text, end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Wipe the bar off its line."""
        if self._drawn:
            print("\r" + " " * self._drawn + "\r", end="", file=sys.stderr, flush=True)
