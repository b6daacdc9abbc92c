"""From cells to numbers: decimal marks, thousands separators, units and missing values."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ._messages import CommandError, quoted
from ._reading import Account, ReadOptions

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "nil", "missing"}
    | {"-", "--", "---", "\u2014", ".", "?", "\\n"}
)
_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9]"
_WITH_UNIT = re.compile(
    rf"([+-]?)({_CURRENCY}?) ?([+-]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][+-]?\d+)?)"
    rf" ?({_CURRENCY}|%|\u00b0?[^\W\d_]{{1,4}}|)"
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # The middle groups have three digits, or two in the Indian style (12,34,567).
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])(?:(?:\d{{3}}\1)*|(?:\d\d,)*)\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ",' "),
    ",": str.maketrans("dD,", "ee.", ".' "),
}


def tidy(cell: str) -> str:
    """Trim a cell and replace typographic digits, spaces and signs by plain ones."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.strip(" \t\n\0\u200b")


def is_number(text: str) -> bool:
    """Say whether a tidy cell is a number under either decimal mark."""
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def split_unit(text: str) -> tuple[str, str]:
    """Split "$1,200" or "12 ms" into the number and its unit. Other text has no unit."""
    match = _WITH_UNIT.fullmatch(text)
    if match and is_number(match[1] + match[3]):
        return match[1] + match[3], match[2] + match[4]
    return text, ""


def _marks_allowed(cell: str) -> list[str]:
    number = split_unit(tidy(cell))[0]
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(number)]


def _marks_shown(cells: Iterable[str]) -> list[str]:
    """Return the decimal mark of each cell that can be read in only one way."""
    return [marks[0] for marks in map(_marks_allowed, cells) if len(marks) == 1]


class NumberReader:
    """Reads one column, holding every cell to the same decimal mark and the same unit."""

    def __init__(
        self, options: ReadOptions, delimiter: str, neighbours: Sequence[str], account: Account
    ) -> None:
        self.decimal = options.decimal
        self.unit: str | None = None
        self._delimiter = delimiter
        self._neighbours = neighbours
        self._account = account
        declared = [tidy(word).casefold() for word in options.missing]
        self._missing_words = MISSING_WORDS.union(declared)
        self.missing_codes = missing_codes(declared)

    def settle_decimal(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Fix the decimal mark from the first cells that hold a point or a comma."""
        if self.decimal:
            return
        marked = [i for i, cell in enumerate(cells) if "." in cell or "," in cell]
        shown: list[str] = []
        for start in range(0, len(marked), 200):
            if shown := _marks_shown(cells[i] for i in marked[start : start + 200]):
                self.decimal = max(".,", key=shown.count)
                return
        doubtful = next((i for i in marked if _marks_allowed(cells[i])), None)
        if doubtful is not None:
            some_whole = any(tidy(cell).isdigit() for cell in cells)
            self.decimal = self._from_context(tidy(cells[doubtful]), lines[doubtful], some_whole)

    def _from_context(self, cell: str, line: int, some_whole: bool) -> str:
        """Choose the mark when every cell looks like 1.234 or 1,234."""
        if "." in cell and self._delimiter == ",":
            return "."
        elsewhere = set(_marks_shown(self._neighbours))
        # Outside semicolon files, "1,3" in another column may be a list of codes.
        if elsewhere == {"."} or (elsewhere == {","} and self._delimiter == ";"):
            mark = elsewhere.pop()
        elif "." in cell and self._delimiter != ";" and not some_whole and not elsewhere:
            mark = "."
        else:
            as_decimal, as_thousands = ("point", "comma") if "." in cell else ("comma", "point")
            raise CommandError(
                f"line {line}: {quoted(cell)} is ambiguous. Add --decimal {as_decimal} if it means "
                f"{cell.replace(',', '.')}, or --decimal {as_thousands} if it means "
                f"{cell.replace(',', '').replace('.', '')}"
            )
        self._account.note(
            f"{quoted(cell)} on line {line} was read as {cell.translate(_TO_PYTHON[mark])}; "
            f"if that is wrong, add --decimal {'comma' if mark == '.' else 'point'}"
        )
        return mark

    def read(self, cell: str) -> float:
        """Return the cell's value or NaN if it is missing; raise ValueError with the cause."""
        text = tidy(cell)
        mark = self.decimal or "."
        unit = ""
        if not _NUMBER[mark].fullmatch(text):
            if text.casefold() in self._missing_words:
                return math.nan
            text, unit = split_unit(text)
            if not _NUMBER[mark].fullmatch(text):
                raise ValueError(_why_unreadable(text, mark))
        value = float(text.translate(_TO_PYTHON[mark]))
        if value in self.missing_codes:
            return math.nan
        if math.isinf(value):
            raise ValueError("is too large for a floating-point number")
        if self.unit is None:
            self.unit = unit
            if unit:
                self._account.note(f"the values are in {quoted(unit)}")
        elif unit != self.unit:
            before = f"are in {quoted(self.unit)}" if self.unit else "are plain numbers"
            raise ValueError(f"does not match the values before it, which {before}")
        return value


def missing_codes(words: Iterable[str]) -> frozenset[float]:
    """Return the numbers among the words given to --missing."""
    return frozenset(float(word.replace(",", ".").translate(_TO_PYTHON["."])) for word in words
                     if is_number(word) and word.count(",") + word.count(".") < 2)  # fmt: skip


def _why_unreadable(text: str, mark: str) -> str:
    if is_number(text):
        return f"does not fit the decimal {'point' if mark == '.' else 'comma'} (see --decimal)"
    if text.casefold().lstrip("+-") in ("inf", "infinity", "\u221e"):
        return "is infinite"
    if text[0] in "<>\u2264\u2265":
        return "is a limit, not a measurement (leaving such values out biases the answer)"
    if re.fullmatch(r"\(\D?[\d.,]+\)|[\d.,]+-", text):
        return "may be an accountant's negative number, which needs a leading minus here"
    if text[0] == "#":
        return "is a spreadsheet error"
    return "is not a number"
