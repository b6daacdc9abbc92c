"""The command line: its options, their help, and the checks that need no data."""

from __future__ import annotations

import argparse
import io
import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, NoReturn

import numpy as np

import tailcore as tc
from tailcore.io._fields import NO_DELIMITER, SPACES
from tailcore.io._messages import in_command_words
from tailcore.io._reading import ReadOptions

from ._methods import NAMES, POOLED_BASES, SIZED, method_named

_EXAMPLES = """examples:
  tailcore floods.csv --column flow --return-period 10 100
  tailcore latency.csv.gz -p 0.001 0.0001 --exceedance 200
  tailcore daily.csv --return-period 50 --rate 365.25 --tail lower --decluster
  tailcore claims.csv -p 0.005 --shortfall --by region --json
"""
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "none": NO_DELIMITER} | {
    "space": SPACES,
    " ": SPACES,
}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_SECONDS_IN = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}


@dataclass(frozen=True)
class Options:
    """Everything the user asked for."""

    file: str
    reading: ReadOptions
    p: list[float]
    return_period: list[float]
    exceedance: list[float]
    rate: float | None
    shortfall: bool
    tail: Literal["upper", "lower"]
    confidence_level: float
    method: str
    size: int | None
    sample_size: int | None
    pool: bool
    compare: bool
    decluster: bool
    threshold: float | None
    run_length: float | np.timedelta64 | None
    thin: int
    keep: int | None
    plot: str | None
    json: bool


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tailcore: {message}\nSee tailcore --help.\n")


def _number(text: str) -> float:
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1.0)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number such as 0.001, 1e-3 or 1/1000 (FILE goes before the options)"
        )
    return value


def _whole(least: int) -> Callable[[str], int]:
    def whole(text: str) -> int:
        value = _number(text)
        if value < least or not value.is_integer():
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(value)

    return whole


def _run_length(text: str) -> float | np.timedelta64:
    match = re.fullmatch(rf"(\d{{1,8}}(?:\.\d+)?) ?({'|'.join(_SECONDS_IN)})?", text.lower())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a length such as 3, 30min, 12h or 2d")
    if not match[2]:
        return float(match[1])
    return np.timedelta64(round(float(match[1]) * _SECONDS_IN[match[2]] * 1e6), "us")


def _delimiter(text: str) -> str:
    if text in _DELIMITERS or (len(text) == 1 and text not in '"\r\n'):
        return _DELIMITERS.get(text, text)
    raise argparse.ArgumentTypeError("give comma, semicolon, tab, space, none or one character")


def _decimal(text: str) -> str:
    if text not in _DECIMALS:
        raise argparse.ArgumentTypeError("give point or comma")
    return _DECIMALS[text]


def _encoding(text: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an encoding such as cp1251") from None
    return text


def _add_question(parser: _Parser) -> None:
    add = parser.add_argument_group("the question").add_argument
    numbers: dict[str, Any] = {"nargs": "+", "type": _number, "action": "extend", "default": []}
    add("-p", metavar="P", help="tail probabilities: 0.001 for the 99.9th percentile", **numbers)
    add("--return-period", metavar="T", help="levels passed once in T, on average", **numbers)
    add("--exceedance", metavar="VALUE", help="how often these values are passed", **numbers)
    add("--rate", metavar="R", type=_number, help="values per unit of T: 365.25, 10/16 (default 1)")
    add("--shortfall", action="store_true", help="give the mean beyond each level")
    add("--tail", choices=("upper", "lower"), default="upper", help="large or small values")
    add("--confidence-level", metavar="C", type=_number, default=0.95, help="default 0.95")


def _add_method(parser: _Parser) -> None:
    add = parser.add_argument_group("the method").add_argument
    add("--method", metavar="M", type=str.lower, choices=NAMES, help=", ".join(NAMES))
    add("--size", "-k", metavar="K", type=_whole(1), help="extreme values to fit: the k or m")
    add("--sample-size", metavar="N", type=_whole(1), help="if FILE holds only the extremes of N")
    add("--compare", action="store_true", help="show other methods and sizes beside it")
    add("--by", metavar="COLUMN", help="answer for each group")
    add("--pool", action="store_true", help="let the groups share one shape (etp or qtp)")
    add = parser.add_argument_group("dependent series").add_argument
    add("--decluster", action="store_true", help="fit one peak from each cluster of extremes")
    add("--threshold", metavar="U", type=_number, help="the level at which a cluster starts")
    add("--run-length", metavar="L", type=_run_length, help="the lull that ends one: 3, 12h, 2d")
    add("--time", metavar="COLUMN", help="the times (default: a column of dates), or none")
    add("--thin", metavar="N", type=_whole(1), default=1, help="use only every Nth row")


def _add_files(parser: _Parser) -> None:
    add = parser.add_argument_group("reading (detected unless given)").add_argument
    add("--column", metavar="NAME|NUMBER", help="the column of values; numbers start at 1")
    add("--delimiter", metavar="D", type=_delimiter, help="comma, semicolon, tab, space or none")
    add("--decimal", metavar="MARK", type=_decimal, help="point or comma")
    add("--encoding", metavar="NAME", type=_encoding, help="such as cp1251 or shift_jis")
    add("--date-order", choices=("day-first", "month-first"), help="for dates like 01/02/2024")
    add("--skip-lines", metavar="N", type=_whole(0), default=0, help="ignore the first N lines")
    add("--missing", metavar="CODE", action="append", default=[], help="a missing-value code")
    add("--skip-invalid", action="store_true", help="leave out, and count, unreadable rows")
    add("--keep", metavar="N", type=_whole(10), help="extreme values kept of a long file (1e6)")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--plot", metavar="OUT.png", help="save the return-level curve")
    add("--version", action="version", version=f"tailcore {tc.__version__}")


def _conflict(options: argparse.Namespace) -> str | None:
    levels = options.p or options.return_period
    rules = [
        (
            not (levels or options.exceedance),
            "say what to estimate: -p 0.001, --return-period 100 or --exceedance VALUE",
        ),
        (options.p and options.return_period, "give -p or --return-period, not both"),
        (options.shortfall and not levels, "--shortfall needs -p or --return-period"),
        (options.rate is not None and options.rate <= 0, "--rate must be positive"),
        (
            not 0 < options.confidence_level < 1,
            "--confidence-level must lie between 0 and 1: 0.95 for 95%",
        ),
        (options.pool and not options.by, "--pool needs --by to name the groups"),
        (options.pool and options.method not in POOLED_BASES, "--pool needs --method etp or qtp"),
        (
            options.size and options.method not in SIZED,
            f"--size needs a --method that has one: {', '.join(SIZED)}",
        ),
        (
            not options.decluster and (options.threshold, options.run_length) != (None, None),
            "--threshold and --run-length go with --decluster",
        ),
        (
            options.sample_size and (options.decluster or options.by),
            "--sample-size describes one sample of extremes, so not --decluster or --by",
        ),
        (
            options.thin > 1 and (options.decluster or options.sample_size),
            "--thin needs the whole series, so not --decluster or --sample-size",
        ),
        (
            options.file == "-" and sys.stdin.isatty(),
            "- reads standard input: pipe the data in, or name a file",
        ),
    ]
    return next((message for broken, message in rules if broken), None)


def parse_arguments(argv: Sequence[str] | None) -> Options:
    """Parse and check the arguments. A wrong one exits with status 2, before any reading."""
    parser = _Parser(
        prog="tailcore",
        usage="tailcore FILE (-p P... | --return-period T... | --exceedance VALUE...) [options]",
        description="Estimate an extreme quantile, return level or shortfall, with an interval.",
        epilog=_EXAMPLES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 32),
    )
    parser.add_argument(
        "file", metavar="FILE", help="a text table or .npy, or - for standard input"
    )
    _add_question(parser)
    _add_method(parser)
    _add_files(parser)
    options = parser.parse_args(argv)
    options.method = options.method or ("qtp" if options.pool else "auto")
    if conflict := _conflict(options):
        parser.error(conflict)
    try:
        tc.Quantile(options.p)
        tc.ReturnLevel(options.return_period, options.rate or 1.0)
        method_named(options.method, options.size, pooled=options.pool)
    except ValueError as error:
        parser.error(in_command_words(error))
    options.missing, options.needs_times = tuple(options.missing), options.decluster
    options.reading = ReadOptions(**{f.name: getattr(options, f.name) for f in fields(ReadOptions)})
    return Options(**{f.name: getattr(options, f.name) for f in fields(Options)})
