"""Reads a column as numbers, or as limits such as "<5", holding every cell to one style."""

from __future__ import annotations

import math
import re
import sys
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._account import INVALID, MISSING, Ledger
from .._cells import Cells, Schema, as_texts
from .._left_out import BEYOND_MEASURE, likely_value
from .._messages import Message, ReadError, count_of, listed, option, quoted
from .._options import ReadOptions
from .._spelling import (
    MISSING_WORDS,
    NUMBER,
    TO_PYTHON,
    as_negative,
    is_money,
    is_number,
    marks_allowed,
    marks_shown,
    missing_codes,
    split_name,
    split_unit,
    tidy,
)
from .._units import compound_seconds, is_unit, ratio
from ._codes import is_among

_NEIGHBOURS = 20_000
# Among fewer values, such as small counts, the last may equal the sum of the others by chance.
_FEWEST_IN_SUM = 9
_MULTIPLES = ("k", "K", "M", "B", "G", "bn", "mn")
_FLAGGED = re.compile(r"([a-zA-Z*~]?) ?([-+.,]?\d[\d.,]{0,30}) ?([a-zA-Z*#!?]{0,2}|\([a-zA-Z]\))")
_BEYOND = re.compile(r"([<>\u2264\u2265])=? ?([^a-zA-Z].*|(?i:inf.*))|(.*\d)\+")
_RANGES = [
    re.compile(r"[\[(](\S{1,40}?)(?:, |; ?|,)(\S{1,40})[\])]"),
    re.compile(r"(.{0,40}?\d)(?: ?(?:-|to|\.\.) ?)(.{1,40})"),
]
_MAY_HOLD_LOSS = re.compile(r"\)|-[^\w\n]{0,3}$", re.M)
_INFINITY = re.compile(r"[+-]?(?i:inf|infinity|\u221e)")


class _UnreadableError(ValueError):
    """A cell's fault, in words that follow the cell in a sentence, and what to do about it."""

    def __init__(self, problem: str, advice: str | None = None, *, any_size: bool = False) -> None:
        #: With `any_size` the cell is a measurement, but in a unit that cannot be converted.
        self.problem, self.advice, self.any_size = problem, advice, any_size


class Totals:
    """The count, sum and extremes of a column so far, against which summary rows are checked."""

    def __init__(self) -> None:
        self.count, self.sum, self.low, self.high = 0, 0.0, math.inf, -math.inf
        self.last, self._nonzero = math.nan, 0

    def add(self, values: NDArray[np.float64]) -> None:
        """Take in more values."""
        with np.errstate(over="ignore", invalid="ignore"):
            if math.isnan(total := float(values.sum())):
                values = values[~np.isnan(values)]
                total = float(values.sum())
        if values.size:
            self.count, self.sum = self.count + values.size, self.sum + total
            self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
            self.last = float(values[-1])
            if self._nonzero < _FEWEST_IN_SUM:
                self._nonzero += int(np.count_nonzero(values))

    def ends_in_sum(self) -> bool:
        """Say whether the last value is the sum of the others, as a spreadsheet's often is."""
        is_extreme = self._nonzero >= _FEWEST_IN_SUM and abs(self.last) >= max(self.high, -self.low)
        return is_extreme and math.isclose(self.sum - self.last, self.last, rel_tol=1e-9)


class NumberReader:
    """Reads one column, holding every cell to the same decimal mark and the same unit."""

    def __init__(
        self, schema: Schema, index: int, options: ReadOptions, ledger: Ledger, *, is_values: bool
    ) -> None:
        self.decimal = options.decimal
        self.unit: str | None = None
        self.name = schema.name(index)
        below = "".join(names[index].strip("[]()") for names in schema.headers[1:2])
        #: The unit that the header gives, in the name or in the row below it.
        self.named_unit = split_name(self.name)[1] or below
        declared = [tidy(word).casefold() for word in options.missing]
        self.missing_words = MISSING_WORDS.union(declared)
        self._missing_codes = missing_codes(declared)
        self._schema, self._index, self._ledger = schema, index, ledger
        self._strips_flags = options.strip_flags
        self._flags: Counter[str] = Counter()
        self._converted: Counter[str] = Counter()
        self._is_values, self._accounting = is_values, options.accounting
        #: Set this to have the values that are read added to it.
        self.totals: Totals | None = None
        for word in filter(BEYOND_MEASURE.match, declared if is_values else ()):
            ledger.doubt(
                f"{quoted(word)} was taken as missing, but such values are the tail. Write each as "
                "its limit, such as >60, and add ",
                option("censored", True),
            )

    def read(
        self, cells: Cells, lines: NDArray[np.int64], missing: str | None = MISSING
    ) -> NDArray[np.float64]:
        """Return the values, with NaN for a missing one, which is counted as `missing`."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind not in "SU":
            values, invalid = self._from_array(cells, lines)
        else:
            texts = self._signed(self._unflagged(as_texts(cells)))
            self._settle(texts, lines)
            values, invalid = np.full(len(texts), np.nan), []
            for row, text in enumerate(texts):
                try:
                    values[row] = self._number(text)
                except _UnreadableError as error:
                    self._reject(text, lines[row], error)
                    invalid.append(row)
        if missing and (gaps := np.isnan(values)).any():
            gaps[invalid] = False
            self._ledger.skip(missing, lines[gaps])
        if self.totals is not None:
            self.totals.add(values)
        return values

    def read_limits(
        self, cells: Cells, lines: NDArray[np.int64], missing: str | None = MISSING
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the lower and upper limits of cells such as 7, <5, 60+, 10-20 or (10, 20]."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind not in "SU":
            if cells.dtype.kind != "f":
                values = self.read(cells, lines, missing)
            else:
                values = self.read(np.where(np.isinf(cells), 0, cells), lines, missing)
                values = np.where(np.isinf(cells), cells, values)
            return values, values.copy()
        texts = self._signed(self._unflagged(as_texts(cells)))
        ends = [_ends(tidy(text)) for text in texts]
        self._settle([end for pair in ends for end in pair], np.repeat(lines, 2))
        limits = np.full((2, len(texts)), np.nan)
        for row, pair in enumerate(ends):
            try:
                low, high = (self._limit(end) for end in pair)
            except _UnreadableError as error:
                self._reject(texts[row], lines[row], error)
                continue
            if not (math.isnan(low) or math.isnan(high)):
                limits[:, row] = low, high
            elif missing:
                self._ledger.skip(missing, lines[row : row + 1])
        return limits[0], limits[1]

    def takes_flag(self, flag: str) -> bool:
        """Count a flag that stands in a cell of its own, if flags are to be taken off."""
        if self._strips_flags:
            self._flags[flag] += 1
        return self._strips_flags

    def finish(self) -> None:
        """Account for the flags that were taken off, and the units that were converted."""
        if self._converted:
            units = listed(f"{quoted(unit)} ({n:,})" for unit, n in self._converted.most_common())
            self._ledger.note(
                f"cells in {units} were converted to {quoted(self.unit or self.named_unit)}"
            )
        if self._flags:
            self._ledger.note(
                f"flags were taken off {count_of(self._flags.total(), 'value')}: "
                + listed(f"{quoted(flag)} ({n:,})" for flag, n in self._flags.most_common())
            )

    def _reject(self, text: str, line: int, error: _UnreadableError) -> None:
        declare = Message(
            "add ", option("missing", tidy(text)[:40]), " if it marks a missing value"
        )
        problem = Message(f"{quoted(text)} in column {quoted(self.name)} ", error.problem)
        size = likely_value(text, self.decimal or ".")
        # A cell that holds a measurement or a limit must not be advised away.
        is_tail = self._is_values and (error.any_size or math.isinf(size))
        advice = error.advice or (declare if math.isnan(size) and not is_tail else None)
        if advice is None and BEYOND_MEASURE.match(tidy(text)):
            advice = Message("write it as a limit such as >60 and add ", option("censored", True))
        joined = (
            "Correct it" if advice is None else Message("Correct it, ", "or " * is_tail, advice)
        )
        self._ledger.reject(line, problem, joined, may_be_tail=is_tail)
        if self._is_values and (error.any_size or not math.isnan(size)):
            self._ledger.left_out.add(INVALID, math.nan if error.any_size else size, line, text)

    def _signed(self, texts: list[str]) -> list[str]:
        """Give an accountant's negative numbers a minus sign, once the column shows it is money."""
        if not _MAY_HOLD_LOSS.search("\n".join(texts)):
            return texts
        losses = {i: plain for i, text in enumerate(texts) if (plain := as_negative(tidy(text)))}
        # In other columns, brackets mark estimates.
        if losses and (self._accounting or any(map(is_money, texts))):
            self._accounting = True
            if any(plain.startswith("-") for plain in losses.values()):
                self._ledger.note("amounts in brackets, or with a minus after them, are negative")
            return [losses.get(i, text) for i, text in enumerate(texts)]
        return texts

    def _from_array(
        self, cells: NDArray[Any], lines: NDArray[np.int64]
    ) -> tuple[NDArray[np.float64], list[int]]:
        if cells.dtype.kind == "m":
            cells, self.unit = cells / np.timedelta64(1, "s"), "s"
            self._ledger.note("the durations are in seconds")
        if cells.dtype.kind not in "fiu":
            raise ReadError(f"column {quoted(self.name)} holds {cells.dtype}, not real numbers")
        with np.errstate(over="ignore", invalid="ignore"):
            values = cells.astype(np.float64)
            if self._missing_codes:
                values[is_among(cells, self._missing_codes)] = np.nan
        invalid = np.flatnonzero(np.isinf(values)).tolist()
        for row in invalid:
            problem = f"the value in column {quoted(self.name)} is infinite"
            self._ledger.reject(lines[row], problem, may_be_tail=self._is_values)
            if self._is_values:
                self._ledger.left_out.add(INVALID, values[row], lines[row], str(values[row]))
            values[row] = np.nan
        return values, invalid

    def _unflagged(self, texts: list[str]) -> list[str]:
        for row, text in enumerate(texts if self._strips_flags else ()):
            if (match := _FLAGGED.fullmatch(tidy(text))) and (flag := match[1] + match[3]):
                if match[3] in ("k", "K") or _is_surely_unit(match[3]):
                    self._ledger.doubt(f"the flag {quoted(match[3])} may be a unit or a multiple")
                self._flags[flag] += 1
                texts[row] = match[2]
        return texts

    def _settle(self, cells: Sequence[str], lines: NDArray[np.int64]) -> None:
        """Fix the unit and the decimal mark by what most of the first cells show."""
        if self.unit is None:
            numbers = (split_unit(tidy(cell)) for cell in cells)
            units = [unit for text, unit in islice(numbers, 200) if is_number(text)]
            self.unit = max(units, key=Counter(units).__getitem__, default=None)
            if self.unit:
                subject = "the values are" if self._is_values else f"column {quoted(self.name)} is"
                self._ledger.note(f"{subject} in {quoted(self.unit)}")
        if self.decimal:
            return
        marked = [i for i, cell in enumerate(cells) if "." in cell or "," in cell]
        for start in range(0, len(marked), 200):
            if shown := marks_shown(cells[i] for i in marked[start : start + 200]):
                self.decimal = max(".,", key=shown.count)
                return
        doubtful = next((i for i in marked if marks_allowed(cells[i])), None)
        if doubtful is not None:
            some_whole = any(tidy(cell).isdigit() for cell in cells)
            self.decimal = self._from_context(tidy(cells[doubtful]), lines[doubtful], some_whole)

    def _from_context(self, cell: str, line: int, some_whole: bool) -> str:
        """Choose the mark when every cell looks like 1.234 or 1,234."""
        delimiter = self._schema.delimiter
        if "." in cell and delimiter == ",":
            return "."
        others = (c for row in self._schema.sample for i, c in enumerate(row) if i != self._index)
        elsewhere = set(marks_shown(islice(others, _NEIGHBOURS)))
        # Outside semicolon files, "1,3" in another column may be a list of codes.
        if elsewhere == {"."} or (elsewhere == {","} and delimiter == ";"):
            mark = elsewhere.pop()
        elif "." in cell and delimiter != ";" and not some_whole and not elsewhere:
            mark = "."
        else:
            as_decimal, as_thousands = ("point", "comma") if "." in cell else ("comma", "point")
            raise ReadError(
                f"line {line}: {quoted(cell)} is ambiguous. Add ",
                option("decimal", as_decimal),
                f" if it means {cell.replace(',', '.')}, or ",
                option("decimal", as_thousands),
                f" if it means {cell.replace(',', '').replace('.', '')}",
            )
        self._ledger.note(
            f"{quoted(cell)} on line {line} was read as {cell.translate(TO_PYTHON[mark])}; "
            "if that is wrong, add ",
            option("decimal", "comma" if mark == "." else "point"),
        )
        return mark

    def _limit(self, text: str) -> float:
        if _INFINITY.fullmatch(text):
            return -math.inf if text[0] == "-" else math.inf
        return self._number(text)

    def _number(self, cell: str) -> float:
        text = tidy(cell)
        mark = self.decimal or "."
        unit = ""
        if not NUMBER[mark].fullmatch(text):
            if text.casefold() in self.missing_words:
                return math.nan
            if (seconds := compound_seconds(text)) is not None:
                return self._in_usual_unit(seconds, "s", cell)
            text, unit = split_unit(text)
            if not NUMBER[mark].fullmatch(text):
                raise _why_unreadable(text, mark)
        is_plain = mark == "." and text.replace(".", "").isdigit()
        value = float(text if is_plain else text.translate(TO_PYTHON[mark]))
        if value in self._missing_codes:
            return math.nan
        if math.isinf(value):
            raise _UnreadableError("is too large for a floating-point number")
        if self.unit is None:
            self.unit = unit
        if unit == self.unit or not (unit or value):  # zero is the same in any unit
            return value
        return self._in_usual_unit(Fraction(repr(value)), unit, cell)

    def _in_usual_unit(self, amount: Fraction, unit: str, cell: str) -> float:
        """Convert exactly, so that 1.45 s is the same number as 1450 ms."""
        if self.unit is None:
            self.unit = unit
        # Plain numbers are in the header's unit. The d of 5d may be a flag, but not that of 5 d.
        usual = self.unit or (self.named_unit if _is_surely_unit(unit) or " " in tidy(cell) else "")
        if (factor := ratio(unit, usual)) and abs(amount * factor) < sys.float_info.max:
            self._converted.update([unit] if unit != usual else [])
            return float(amount * factor)
        # A letter after a plain number is a flag, unless it may be a unit or a multiple.
        is_flag = not (self.unit or unit in _MULTIPLES or _is_surely_unit(unit))
        advice = _flag_advice(tidy(cell)) if is_flag else None
        others = f"are in {quoted(self.unit)}" if self.unit else "are plain numbers"
        problem = f"does not match the other values, which {others}"
        raise _UnreadableError(problem, advice, any_size=advice is None or is_unit(unit))


def _is_surely_unit(text: str) -> bool:
    """Other single letters, such as d and t, are more often flags."""
    return text == "s" or (len(text) > 1 and is_unit(text))


def _ends(text: str) -> tuple[str, str]:
    if is_number(text):
        return text, text
    if match := _BEYOND.fullmatch(text):
        below = match[1] in ("<", "\u2264")
        return ("-inf", match[2]) if below else (match[2] or match[3], "inf")
    for pattern in _RANGES:
        if match := pattern.fullmatch(text):
            unit = split_unit(match[2])[1]  # in "10-20 ms" the unit is that of both ends
            return match[1] + (unit if is_number(match[1]) else ""), match[2]
    return text, text


def _flag_advice(text: str) -> str | None:
    if not _FLAGGED.fullmatch(text) or not re.search(r"[^-+.,\d]", text):
        return None
    return Message("add ", option("strip_flags", True), " if it is a number with a flag")


def _why_unreadable(text: str, mark: str) -> _UnreadableError:
    if is_number(text):
        problem = f"does not fit the decimal {'point' if mark == '.' else 'comma'}"
        return _UnreadableError(problem, Message("set ", option("decimal")), any_size=True)
    if _INFINITY.fullmatch(text):
        return _UnreadableError("is infinite")
    if _BEYOND.fullmatch(text):
        return _UnreadableError(
            "is a limit, not a measurement (leaving such values out biases the answer)",
            Message("add ", option("censored", True), " to use it as a limit"),
        )
    if as_negative(text):
        advice = Message("add ", option("accounting", True), " if it is one")
        return _UnreadableError("may be an accountant's negative number", advice, any_size=True)
    if any(letter.isnumeric() and not letter.isdecimal() for letter in text):
        return _UnreadableError("has a power, a fraction or the mark of a footnote", any_size=True)
    if text[0] == "#":
        return _UnreadableError("is a spreadsheet error")
    return _UnreadableError("is not a number", _flag_advice(text))


def is_range(text: str) -> bool:
    """Say whether a tidy cell gives limits, as 10-20 and >60 do."""
    low, high = _ends(text)
    return low != high and any(is_number(split_unit(end)[0]) for end in (low, high))
