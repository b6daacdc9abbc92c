"""The account of a reading: what was read, what was left out and what was assumed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from tailcore.dates import Spacing

from ._left_out import LeftOut
from ._messages import Message, ReadError, count_of, option

MISSING, INVALID, FILTERED = "missing value", "invalid row", "filtered row"
#: Rows that the user or the file's publisher has chosen to leave out, which raise no doubt.
_CHOSEN = (FILTERED, "rejected value")
_LINES_SHOWN = 3


@dataclass
class Tally:
    """How often something happened, and the first few lines where it did."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, line: int) -> None:
        """Count one more."""
        self.count += 1
        if len(self.lines) < _LINES_SHOWN or line < self.lines[-1]:
            self.lines = sorted([*self.lines, int(line)])[:_LINES_SHOWN]

    def describe(self, noun: str) -> str:
        """Return "5 empty rows (lines 2, 9, 11, ...)"."""
        if not self.lines:
            return count_of(self.count, noun)
        where = ", ".join(map(str, self.lines)) + (", ..." if self.count > len(self.lines) else "")
        return f"{count_of(self.count, noun)} ({'line' if self.count == 1 else 'lines'} {where})"


@dataclass
class Account:
    """What a `Stream` has read, left out and assumed so far.

    Attributes
    ----------
    column, unit, time_column : str or None
        The name of the values, their unit, and the name of their times.
    by : str or None
        What divides the values into groups: as given, or "name" for a file of several benchmarks.
    name : str or None
        The name of the benchmark, if just one was read.
    units : dict
        The unit of each group, where a format gives each its own.
    tail : str or None
        "upper" if the values flagged as censored are known to be lower limits.
    skipped : dict
        For each kind of line that gave no value, its ``count`` and the first few ``lines``.
    notes : list of str
        What was assumed.
    doubts : list of str
        Why the values may not be the sample that was meant.
    spacings : dict
        A `tailcore.dates.Spacing` for each group (None without ``by=``), if the file has dates.

    Examples
    --------
    >>> import io, tailcore.io
    >>> reading = tailcore.io.stream(io.BytesIO(b"year,flow\\n2001,5\\n2002,NA\\n2003,7\\n"))
    >>> chunks = list(reading)
    >>> reading.account.describe_skipped(), reading.account.per_year()
    ('1 missing value (line 3)', 1.0)
    """

    column: str = ""
    unit: str | None = None
    time_column: str | None = None
    skipped: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    spacings: dict[str | None, Spacing] = field(default_factory=dict)
    by: str | None = None
    name: str | None = None
    units: dict[str | None, str] = field(default_factory=dict)
    tail: str | None = None

    def per_year(self, group: str | None = None) -> float | None:
        """Return how many rows fall in a year, or None if the dates do not tell."""
        try:
            return self.spacings[group].rate_per("year")
        except (KeyError, ValueError):
            return None

    def describe_skipped(self) -> str:
        """List what was left out, with the first lines of each kind."""
        return ", ".join(tally.describe(what) for what, tally in self.skipped.items())


class Ledger:
    """Writes the account, and refuses or counts the rows that cannot be read."""

    def __init__(self, account: Account, *, skip_invalid: bool) -> None:
        self.account = account
        self.left_out = LeftOut()
        self._skip_invalid = skip_invalid

    def set_unit(self, group: str | None, unit: str) -> None:
        """Record a group's unit. The file as a whole has one only if all groups share it."""
        account = self.account
        is_shared = not account.units or account.unit == unit
        account.units[group], account.unit = unit, unit if is_shared else None

    def note(self, *parts: str) -> None:
        """Record an assumption, once."""
        if (text := Message(*parts)) not in self.account.notes:
            self.account.notes.append(text)

    def doubt(self, *parts: str) -> None:
        """Record a doubt, once."""
        if (text := Message(*parts)) not in self.account.doubts:
            self.account.doubts.append(text)

    def skip(self, kind: str, lines: Sequence[int] | NDArray[Any]) -> None:
        """Count lines that give no value."""
        if len(lines):
            tally = self.account.skipped[kind]
            tally.count += len(lines)
            tally.lines = sorted([*tally.lines, *map(int, lines[:_LINES_SHOWN])])[:_LINES_SHOWN]

    def reject(
        self, line: int, problem: str, advice: str = "Correct it", *, may_be_tail: bool = False
    ) -> None:
        """Refuse the file, or count the row if such rows are to be left out."""
        if self._skip_invalid:
            self.account.skipped[INVALID].add(line)
            return
        skipping = Message(", or add ", option("skip_invalid", True), " to leave out such rows")
        ending = ". Do not leave out such rows: they may be the tail" if may_be_tail else skipping
        raise ReadError(f"line {line}: ", problem, ". ", advice, ending)

    def judge_left_out(self) -> None:
        """Say whether the rows that were left out look like the tail."""
        findings, skipped = self.left_out.findings(), self.account.skipped
        for kind, finding in findings.items():
            if finding and kind not in _CHOSEN:
                self.doubt(f"the {kind}s that were left out may be the tail: {finding}")
            elif finding:
                self.note(f"the {kind}s reach into the tail: {finding}")
        if INVALID in skipped and not findings.get(INVALID):
            self.note("nothing in the invalid rows suggests that they are the tail")
