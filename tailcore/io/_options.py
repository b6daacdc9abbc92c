"""The user's choices, checked and put in one spelling."""

from __future__ import annotations

import io
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tailcore.dates import FORMATS

from ._messages import ReadError, option, quoted

#: Delimiters that are not one character: any run of blanks, two or more, and one column only.
SPACES, WIDE_SPACES, NO_DELIMITER = "spaces", "wide spaces", "none"
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t"} | {
    name: delimiter
    for delimiter, names in ((SPACES, (SPACES, "space", " ")), (NO_DELIMITER, ("none",)))
    for name in names
}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_DATE_ORDERS = ("day-first", "month-first", "year-first")
_CONDITION = re.compile(r"([^=!<>]+)(==?|!=|<=?|>=?)(.*)", re.DOTALL)


class Condition(NamedTuple):
    """A test of a row, such as ``status=200``."""

    column: str
    operator: str
    value: str


def parse_condition(text: str) -> Condition | None:
    """Split a condition, or return None if the text is not one."""
    match = _CONDITION.fullmatch(text)
    if not match:
        return None
    return Condition(match[1].strip(), match[2].replace("==", "="), match[3].strip().strip("'\""))


def _several(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    single = isinstance(value, str) or not isinstance(value, Iterable)
    return tuple(map(str, [value] if single else value))


def _wrong(name: str, value: object, wanted: str) -> ReadError:
    return ReadError(option(name), f" cannot be {quoted(str(value))}: give {wanted}")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read` and `stream`, checked. Whatever is None is detected.

    Examples
    --------
    >>> import tailcore.io
    >>> tailcore.io.ReadOptions(delimiter="semicolon", missing=-9999).missing
    ('-9999',)
    """

    column: str | None = None
    by: str | Sequence[str] | None = None
    where: Sequence[str] = ()
    time: str | None = None
    counts: str | None = None
    censored: str | bool | None = None
    bounds: Sequence[str] = ()
    covariates: Sequence[str] = ()
    table: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    first_year: int | None = None
    utc: bool = True
    skip_lines: int = 0
    missing: Sequence[str] = ()
    skip_invalid: bool = False
    strip_flags: bool = False
    runs: str | None = None
    accounting: bool = False

    def __post_init__(self) -> None:
        given = vars(self)
        if isinstance(where := given["where"], Mapping):
            given["where"] = [f"{key}={one}" for key in where for one in _several(where[key])]
        if isinstance(given["time"], list | tuple):
            given["time"] = ",".join(_several(given["time"]))
        for name in ("where", "bounds", "covariates", "missing"):
            given[name] = _several(given[name])
        for name in ("column", "time", "counts", "table", "date_format", "runs"):
            given[name] = None if given[name] is None else str(given[name])
        by = tuple(dict.fromkeys(_several(given["by"])))
        given["by"] = by if len(by) > 1 else by[0] if by else None
        if not isinstance(self.censored, bool | None):
            given["censored"] = self.censored != "none" and str(self.censored)
        given["skip_lines"] = self.skip_lines or 0
        given["utc"] = given["utc"] is not False
        self._check()
        given["delimiter"] = _DELIMITERS.get(self.delimiter or "", self.delimiter)
        given["decimal"] = _DECIMALS.get(self.decimal or "")

    def _check(self) -> None:
        for text in self.where:
            if not parse_condition(text):
                raise _wrong("where", text, "a condition such as status=200 or year>=1950")
        if len(self.bounds) not in (0, 2):
            raise _wrong("bounds", self.bounds, "the columns of lower and of upper limits")
        if self.bounds and (self.censored or self.column):
            other = option("censored" if self.censored else "column")
            raise ReadError("give ", option("bounds"), " or ", other, ", not both")
        if self.delimiter not in (None, *_DELIMITERS) and not re.fullmatch(
            r'[^"\r\n]', str(self.delimiter)
        ):
            wanted = "comma, semicolon, tab, space, none or one character"
            raise _wrong("delimiter", self.delimiter, wanted)
        if self.decimal not in (None, *_DECIMALS):
            raise _wrong("decimal", self.decimal, "point or comma")
        if self.date_order not in (None, *_DATE_ORDERS):
            raise _wrong("date_order", self.date_order, " or ".join(_DATE_ORDERS))
        if self.date_format not in (None, *FORMATS) and "%" not in str(self.date_format):
            wanted = f"{', '.join(FORMATS)}, or a pattern such as %d%m%Y"
            raise _wrong("date_format", self.date_format, wanted)
        for name in ("skip_lines", "first_year"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= 0):
                raise _wrong(name, value, "a whole number")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise _wrong("encoding", self.encoding, "a name such as cp1251") from None


def groupings(options: ReadOptions) -> tuple[str, ...]:
    """Return the columns of ``by``."""
    return _several(options.by)


def conditions_of(options: ReadOptions) -> list[Condition]:
    """Return the parsed conditions of ``where``."""
    return [condition for text in options.where if (condition := parse_condition(text))]


def refuse_options(options: ReadOptions, names: Iterable[str], kind: str) -> None:
    """Refuse options that mean nothing for this kind of file, rather than ignore them."""
    for name in names:
        if getattr(options, name) not in (None, False, (), "none"):
            raise ReadError(option(name), f" does not apply to {kind}")
