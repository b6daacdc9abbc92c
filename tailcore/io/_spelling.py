"""How numbers and names are written: marks, separators, units and words for a missing value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "nil", "missing"}
    | {"-", "--", "---", "\u2014", ".", "?", "\\n"}
)
_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9]"
_WITH_UNIT = re.compile(
    rf"([+-]?)({_CURRENCY}?) ?([+-]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][+-]?\d+)?)"
    rf" ?({_CURRENCY}|%|hours|seconds?|minutes?|\u00b0?[^\W\d_]{{1,4}}(?:/(?:s|op|h))?|)"
)
# An accountant's negative number: (1,200.50), ($1,200), $(1,200) or 1,200.50-.
_LOSS = re.compile(
    r"([^\w(]{0,2})\( ?([^()+-]{1,40}?) ?\)( ?[^\w(]?)|([^()+-]{1,40}?) ?-( ?[^\w(]?)"
)
_NO_AMOUNT = re.compile(rf"({_CURRENCY}) *-")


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


@lru_cache(maxsize=4096)
def _plain_character(character: str) -> str:
    # A raised or circled digit is a power or a footnote, and must not join the number beside it.
    if unicodedata.category(character) == "No":
        return character
    return unicodedata.normalize("NFKC", character).translate(_DASHES)


def tidy(cell: str) -> str:
    """Trim a cell and replace typographic digits, spaces and signs by plain ones."""
    if not cell.isascii():
        cell = "".join(map(_plain_character, unicodedata.normalize("NFC", cell)))
    return cell.strip(" \t\n\0\u200b")


def tidy_label(cell: str) -> str:
    """Trim a label. Only labels that look the same become one."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\u202f", " ")
    return cell.strip(" \t\n\0\u200b")


def as_negative(text: str) -> str | None:
    """Rewrite an accountant's negative number with a minus sign, if a tidy cell is one."""
    if "-" not in text[-3:] and "(" not in text:
        return None
    if match := _NO_AMOUNT.fullmatch(text):
        return f"{match[1]}0"
    if not (match := _LOSS.fullmatch(text)):
        return None
    plain = "-" + "".join(part for part in match.groups() if part)
    return plain if is_number(split_unit(plain)[0]) else None


def is_money(text: str) -> bool:
    """Say whether a cell shows a currency, or thousands with two decimals."""
    return re.search(rf"{_CURRENCY}|\d[.,' ]\d{{3}}[.,]\d\d\b", text) is not None


def is_number(text: str) -> bool:
    """Say whether a tidy cell is a number under either decimal mark."""
    return bool(NUMBER["."].fullmatch(text) or NUMBER[","].fullmatch(text))


def split_unit(text: str) -> tuple[str, str]:
    """Split "$1,200" or "12 ms" into the number and its unit. Other text has no unit."""
    match = _WITH_UNIT.fullmatch(text)
    if match and not match[4][:1].isnumeric() and is_number(match[1] + match[3]):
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
    if cell.isascii() and (cell.replace(".", "", 1) if decimal == "." else cell).isdigit():
        return float(cell)
    for mark in sorted(marks_allowed(cell), key=lambda mark: mark != decimal):
        return float(split_unit(tidy(cell))[0].translate(TO_PYTHON[mark]))
    return float("nan")


def name_key(name: str) -> str:
    """Reduce a column name to what survives changes of case, spacing and punctuation."""
    plain = unicodedata.normalize("NFKC", tidy(name))
    return re.sub(r"[\W_]+", "", plain.casefold()) or plain


def split_name(name: str) -> tuple[str, str]:
    """Split "Flow [m3/s]" into the name and the unit."""
    match = re.search(r"[\[(]([^\[(]*)[\])]$", name)
    return (name[: match.start()].rstrip(), match[1]) if match else (name, "")


def plain_word(name: str) -> str:
    """Reduce a name, without its unit and accents, for looking up in a list of words."""
    letters = unicodedata.normalize("NFKD", name_key(split_name(name)[0] or name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
