"""Follows a pipe, and prints each alarm as it comes.

The reader wants whole files. So each handful of new lines is read as a file of its own, behind the
pipe's opening lines: those carry the header, and make every handful be read in the same way.
"""

from __future__ import annotations

import io
import json
import queue
import re
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter
from typing import IO, Any

import numpy as np

import tailcore as tc
from tailcore.io import Chunk, as_flags

from ._json import finite
from ._monitors import Monitors
from ._options import Options
from ._text import labelled
from ._wording import CommandError, count_of, figure, printable, reason_for

_OPENING_ROWS, _LONGEST_OPENING = 20, 200  # rows wanted in the opening, and lines allowed
# Lines, other than comments, that may pass before any value can be read: without --where, and with.
_LONGEST_HEADER, _LONGEST_WAIT = 10, 100_000
_READ_BYTES, _LONGEST_LINE = 1 << 20, 1 << 24
_SAVE_EVERY = 1.0  # seconds, or ten times as long as saving takes
_TERMINATED = 143
_TIMES_TRIED = 100  # no level comes sooner
_BACKWARDS = (
    "the times run backwards, and a pipe is followed as it comes, so each level is set from later "
    "values; send the oldest row first, or give a file"
)


def _handfuls(file: IO[bytes]) -> Iterator[bytes | None]:
    """Yield whole lines as they arrive, and None whenever nothing has come for a while."""
    arrivals: queue.Queue[bytes | Exception] = queue.Queue(maxsize=16)
    # A thread that waited in a buffered file would hold its lock, and the exit would hang.
    read = getattr(file, "raw", file).read

    def receive() -> None:
        try:
            while data := read(_READ_BYTES):
                arrivals.put(data)
            arrivals.put(b"")
        except (OSError, ValueError) as error:
            arrivals.put(error)

    threading.Thread(target=receive, daemon=True).start()
    pending, ended = b"", False
    while not ended:
        try:
            parts = [arrivals.get(timeout=_SAVE_EVERY / 4)]
        except queue.Empty:
            yield None
            continue
        parts += [arrivals.get() for _ in range(arrivals.qsize())]
        for part in parts:
            if isinstance(part, Exception):
                raise part
            pending, ended = pending + part, not part
        lines, end, pending = (pending, b"", b"") if ended else pending.rpartition(b"\n")
        if len(pending) > _LONGEST_LINE:
            raise CommandError("--monitor follows lines of text, and this input has none")
        if lines or end:
            yield lines.removesuffix(b"\n" * ended) + b"\n"


class _Rows:
    """Turns each handful of lines into rows of values."""

    def __init__(self, options: Options) -> None:
        self.skipped: Counter[str] = Counter()
        self._reading = dict(options.reading)
        self._patience = _LONGEST_WAIT if options.reading.get("where") else _LONGEST_HEADER
        self._opening, self._opening_values = b"", np.empty(0)
        self._opening_skipped: Counter[str] = Counter()
        self._lines_between = 0  # those after the opening that have been dealt with
        self._doubts: set[str] = set()
        self._failure: tc.io.ReadError | None = None

    def of(self, lines: bytes) -> Iterator[Chunk]:
        """Yield the rows of these lines."""
        while lines and self._opening_is_short():
            rest = lines.split(b"\n", _OPENING_ROWS + self._opening.count(b"\n"))[-1]
            piece, lines = lines[: len(lines) - len(rest)], rest
            yield from self._read(piece, extends_opening=True)
        if lines:
            yield from self._read(lines, extends_opening=False)

    def _opening_is_short(self) -> bool:
        rows = len(self._opening_values)
        return rows == 0 or (rows < _OPENING_ROWS and self._opening.count(b"\n") < _LONGEST_OPENING)

    def finish(self) -> None:
        """Raise if the input ended before anything could be read."""
        if self._failure is not None:
            raise self._failure

    def _read(self, lines: bytes, *, extends_opening: bool) -> Iterator[Chunk]:
        text, known = self._opening + lines, len(self._opening_values)
        reading = tc.io.stream(io.BytesIO(text), **self._reading)
        try:
            chunks = [as_rows(part) for part in reading]
        except tc.io.ReadError as error:
            if not known and len(re.findall(rb"(?m)^[^#\n]", text)) < self._patience:
                self._opening, self._failure = text, error
                return
            if lines.count(b"\n") > 1 and known:  # the lines before the bad one still count
                middle = lines.index(b"\n", min(len(lines) // 2, lines.rindex(b"\n", 0, -1))) + 1
                yield from self._read(lines[:middle], extends_opening=extends_opening)
                yield from self._read(lines[middle:], extends_opening=extends_opening)
                return
            raise CommandError(self._renumbered(reason_for(error))) from None
        values = np.concatenate([chunk.values for chunk in chunks])
        if not np.array_equal(values[:known], self._opening_values, equal_nan=True):
            raise CommandError(
                "later lines change how the first ones are to be read. Say how with --column, "
                "--delimiter and --decimal"
            )
        skipped = Counter({kind: tally.count for kind, tally in reading.account.skipped.items()})
        self.skipped += skipped - self._opening_skipped
        for doubt in reading.account.doubts:
            if (kind := re.sub(r"[\d,.%]+", "", doubt)[:40]) not in self._doubts:
                self._doubts.add(kind)
                print(labelled("doubt", self._renumbered(as_flags(doubt))), file=sys.stderr)
        if extends_opening:
            self._opening, self._opening_values = text, values
            self._opening_skipped, self._failure = skipped, None
        else:
            self._lines_between += lines.count(b"\n")
        for chunk in chunks:
            if known < len(chunk.values):
                yield chunk.take(np.arange(max(known, 0), len(chunk.values)))
            known -= len(chunk.values)

    def _renumbered(self, message: str) -> str:
        opening = self._opening.count(b"\n")

        def in_the_pipe(match: re.Match[str]) -> str:
            number = int(match[1].replace(",", ""))
            return f"line {number + self._lines_between * (number > opening):,}"

        return re.sub(r"line (\d+(?:,\d{3})*)", in_the_pipe, message)


def as_rows(part: Any) -> Chunk:
    """Refuse whatever the reader gives that has no order."""
    if not isinstance(part, Chunk):
        raise CommandError("--monitor needs values in their order, not a histogram or a grid")
    return part


def _alarms(
    chunk: Chunk, monitors: Monitors, options: Options, before: int
) -> list[dict[str, Any]]:
    """Return an entry for each value that is an alarm, naming the rarest level that it passed."""
    p, found = np.array(options.probabilities), []
    every: list[tuple[str | None, Any]] = [(None, np.arange(len(chunk.values)))]
    for group, rows in every if chunk.groups is None else chunk.groups.rows_by_name():
        rows = np.arange(len(chunk.values))[rows]
        judged = monitors.judge(group, chunk.values[rows])
        passed = judged.p_values < p[:, None]
        for i in np.flatnonzero(passed.any(axis=0)):
            rarest = np.argmin(np.where(passed[:, i], p, 1.0))
            alarm = {
                "row": before + int(rows[i]) + 1,
                "time": None if chunk.times is None else time_text(chunk.times[rows[i]]),
                "group": group,
                "value": float(chunk.values[rows[i]]),
                "level": float(judged.levels[rarest, i]),
                "p": float(p[rarest]),
                "p_value": float(judged.p_values[i]),
            }
            if judged.shortfalls is not None:
                alarm["shortfall"] = float(judged.shortfalls[rarest, i])
            found.append(alarm)
    return sorted(found, key=itemgetter("row"))


def count_outside(values: Any, options: Options) -> int:
    """Count the values that lie outside --support."""
    low, high = np.array(options.support or (None, None), dtype=float)
    return int(np.count_nonzero((values < low) | (values > high)))


def not_learned(count: int) -> str:
    """Return the doubt about values outside --support."""
    return f"{count_of(count, 'value')} outside --support could not be learned from"


class _Direction:
    """Tells once if a pipe's times run backwards. Logs are often a little out of order."""

    def __init__(self) -> None:
        self._first: list[Any] = []

    def check(self, times: Any) -> None:
        if times is None or len(self._first) == _TIMES_TRIED:
            return
        self._first += list(times[~np.isnan(times)][: _TIMES_TRIED - len(self._first)])
        if len(self._first) == _TIMES_TRIED:
            first = np.array(self._first)
            if (first[1:] <= first[:-1]).all() and first[-1] < first[0]:
                print(labelled("doubt", _BACKWARDS), file=sys.stderr)


def time_text(time: Any) -> str | None:
    """Return a row's time with no more digits than it has, or None if it has no time."""
    if np.isnan(time):
        return None
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto"))
    return f"{time:.15g}"


def _as_line(alarm: dict[str, Any], options: Options) -> str:
    if options.json:
        return json.dumps(finite(alarm), allow_nan=False)
    where = [f"row {alarm['row']}", *filter(None, (alarm["time"], alarm["group"]))]
    level = figure(alarm["level"], abs(alarm["value"] - alarm["level"]))
    side = "above" if options.tail == "upper" else "below"
    return printable(
        f"{', '.join(where)}: {alarm['value']:.10g} is {side} {level}, "
        f"the level for p = {alarm['p']:.6g} (p-value {alarm['p_value']:.2g})"
    )


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Turn a request to terminate into an exception, so that the state is saved on the way out."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def follow_pipe(file: IO[bytes], options: Options) -> None:
    """Print alarms until the input ends, and then a summary on standard error."""
    monitors, rows, direction = Monitors(options), _Rows(options), _Direction()
    count = alarms = outside = 0
    next_save = 0.0
    with _stopping_cleanly():
        try:
            for lines in _handfuls(file):
                for chunk in rows.of(lines or b""):
                    direction.check(chunk.times)
                    outside += count_outside(chunk.values, options)
                    found = _alarms(chunk, monitors, options, count)
                    count, alarms = count + len(chunk.values), alarms + len(found)
                    if found:
                        print("\n".join(_as_line(alarm, options) for alarm in found), flush=True)
                if monitors.is_unsaved and (start := time.monotonic()) >= next_save:
                    monitors.save()
                    next_save = start + max(_SAVE_EVERY, 10 * (time.monotonic() - start))
            rows.finish()
        finally:
            monitors.save()
    summary = [f"{count_of(count, 'row')}, {count_of(alarms, 'alarm')}"]
    summary += [f"skipped {count_of(number, kind)}" for kind, number in rows.skipped.items()]
    summary += [not_learned(outside)] * bool(outside)
    if new := sum(monitor.status == "too short" for monitor in monitors.by_group.values()):
        summary.append(f"{count_of(new, 'stream')} with too few values for a level yet")
    print(labelled("read", "; ".join(summary)), file=sys.stderr)
