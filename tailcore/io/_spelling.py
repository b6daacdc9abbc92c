"""How numbers and names are written: marks, separators, units and words for a missing value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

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


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
TO_PYTHON = {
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
    return bool(NUMBER["."].fullmatch(text) or NUMBER[","].fullmatch(text))


def split_unit(text: str) -> tuple[str, str]:
    """Split "$1,200" or "12 ms" into the number and its unit. Other text has no unit."""
    match = _WITH_UNIT.fullmatch(text)
    if match and is_number(match[1] + match[3]):
        return match[1] + match[3], match[2] + match[4]
    return text, ""


def marks_allowed(cell: str) -> list[str]:
    """Return the decimal marks under which a cell is a number."""
    number = split_unit(tidy(cell))[0]
    return [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(number)]


def marks_shown(cells: Iterable[str]) -> list[str]:
    """Return the decimal mark of each cell that can be read in only one way."""
    return [marks[0] for marks in map(marks_allowed, cells) if len(marks) == 1]


def missing_codes(words: Iterable[str]) -> frozenset[float]:
    """Return the numbers among the words that the user declares missing."""
    return frozenset(float(word.replace(",", ".").translate(TO_PYTHON["."])) for word in words
                     if is_number(word) and word.count(",") + word.count(".") < 2)  # fmt: skip


def number_in(cell: str, decimal: str = ".") -> float:
    """Read a cell on its own, with this decimal mark if it can be. It is NaN if not a number."""
    for mark in sorted(marks_allowed(cell), key=lambda mark: mark != decimal):
        return float(split_unit(tidy(cell))[0].translate(TO_PYTHON[mark]))
    return float("nan")


def name_key(name: str) -> str:
    """Reduce a column name to what survives changes of case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold()) or tidy(name)


def split_name(name: str) -> tuple[str, str]:
    """Split "Flow [m3/s]" into the name and the unit."""
    match = re.search(r"[\[(]([^\[(]*)[\])]$", name)
    return (name[: match.start()].rstrip(), match[1]) if match else (name, "")


def plain_word(name: str) -> str:
    """Reduce a name, without its unit and accents, for looking up in a list of words."""
    letters = unicodedata.normalize("NFKD", name_key(split_name(name)[0] or name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
