"""The command line: its options, how each is spelled, and their help."""

from __future__ import annotations

import argparse
import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NoReturn

import numpy as np

import tailcore as tc

from ._options import Options, problem_with
from ._wording import reason_for

_EXAMPLES = """examples:
  tailcore floods.csv --column flow --return-period 10 100 --method gev
  tailcore daily.csv --return-period 100y --block year --report rain.html
  tailcore latency.hgrm -p 0.0001 --exceedance 200
  tailcore claims.csv --layer 1e6 5e5 --deductible excess --by region --json
  tailcore new.json --baseline old.json -p 0.01 --fail-above 1.1
"""
_LONGEST_PRIOR = 1 << 16  # bytes; a longer file is something else
_SECONDS_IN = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_SHORT_UNITS = {"y": "year", "yr": "year", "a": "year", "mo": "month", "w": "week", "d": "day"}
_SHORT_UNITS |= {"h": "hour", "min": "minute", "s": "second"}
_UNITS = _SHORT_UNITS | {name + s: name for name in _SHORT_UNITS.values() for s in ("", "s")}
# Scripts may abbreviate these, which were unambiguous when they were released.
_FIRST_FLAGS = (
    "--help", "--return-period", "--exceedance", "--rate", "--shortfall", "--tail",
    "--confidence-level", "--method", "--size", "--sample-size", "--compare", "--by", "--pool",
    "--decluster", "--threshold", "--run-length", "--time", "--thin", "--column", "--delimiter",
    "--decimal", "--encoding", "--date-order", "--skip-lines", "--missing", "--skip-invalid",
    "--keep", "--json", "--plot", "--version", "--first-year",
)  # fmt: skip
_LATER_ABBREVIATIONS = {"--w": "--where", "--sta": "--start-month", "--pr": "--predict"}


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


def _period(text: str) -> tuple[float, str | None]:
    number = text.lower().rstrip("abcdefghijklmnopqrstuvwxyz")
    unit = text[len(number) :].lower()
    if unit and unit not in _UNITS:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a period such as 100, 100y, 6mo, 30d or 12h (FILE goes first)"
        )
    return _number(number), _UNITS.get(unit)


def _limit(text: str) -> float | None:
    return None if text.lower() in ("none", "inf") else _number(text)


def _block(text: str) -> str | int:
    if text in ("year", "season", "month") or text.isdecimal():
        return _whole(1)(text) if text.isdecimal() else text
    raise argparse.ArgumentTypeError("give year, season, month or a number of rows")


def _assignment(text: str) -> tuple[str, float]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form year=2050")
    return name, _number(value)


def _column_or_number(text: str) -> str | float:
    try:
        return _number(text)
    except (argparse.ArgumentTypeError, ValueError):
        return text


def _adder(parser: _Parser, title: str | None, everything: bool) -> Callable[..., None]:
    """Return a function that adds an option. A `rare` one is listed only by --help-all."""
    group = parser.add_argument_group(title)

    def add(*flags: str, help: str, rare: bool = False, **details: Any) -> None:
        group.add_argument(
            *flags, help=help if everything or not rare else argparse.SUPPRESS, **details
        )

    return add


def _add_question(add: Callable[..., None]) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add(
        "-p",
        metavar="P",
        type=_number,
        help="tail probabilities: 0.001 for the 99.9th percentile",
        **several,
    )
    add(
        "--return-period",
        metavar="T",
        type=_period,
        help="levels passed once in T: 100y, 30d, or 100 rows",
        **several,
    )
    add(
        "--exceedance",
        metavar="VALUE",
        type=_number,
        help="how often these values are passed",
        **several,
    )
    add(
        "--layer",
        nargs=2,
        metavar=("ATTACHMENT", "LIMIT"),
        type=_number,
        action="append",
        default=[],
        rare=True,
        help="the mean payment for each value; may be repeated",
    )
    add("--shortfall", action="store_true", help="give the mean beyond each level")
    add("--predict", action="store_true", help="add the level that the next value passes so often")
    add("--tail", choices=("upper", "lower"), default="upper", help="large or small values")
    add("--confidence-level", metavar="C", type=_number, default=0.95, help="default 0.95")
    add("--rate", metavar="R", type=_number, help="values per unit of T, if there are no dates")
    add(
        "--support",
        nargs=2,
        metavar=("LOW", "HIGH"),
        type=_limit,
        help="limits of the quantity: 0 none",
    )
    _add_baseline(add)
    _add_monitor(add)


def _add_method(add: Callable[..., None]) -> None:
    names = list(tc.methods())
    add("--method", metavar="M", type=str.lower, choices=names, help=", ".join(names))
    add(
        "--size",
        "-k",
        metavar="K",
        type=_whole(1),
        rare=True,
        help="extreme values to fit: the k or m",
    )
    add(
        "--estimator", choices=("posterior", "ml", "lmoments"), rare=True, help="for gev and gumbel"
    )
    add(
        "--sample-size",
        metavar="N",
        type=_whole(1),
        rare=True,
        help="if FILE holds only the extremes of N",
    )
    add("--compare", action="store_true", rare=True, help="show other methods and sizes beside it")
    add(
        "--prior-xi",
        nargs=2,
        metavar=("LOW", "HIGH"),
        type=_limit,
        rare=True,
        help="the range of the tail's shape: -0.5 0",
    )
    add("--prior-mean", metavar="XI", type=_number, rare=True, help="or its mean")
    add("--prior-sd", metavar="S", type=_number, rare=True, help="and its deviation")
    add("--prior", metavar="FILE", rare=True, help="or a prior stored as JSON")
    add("--pool", action="store_true", rare=True, help="let the groups share one shape")
    add(
        "--block",
        metavar="B",
        type=_block,
        help="fit the maxima of each year, season, month or N rows",
    )
    add(
        "--start-month",
        metavar="M",
        type=int,
        choices=range(1, 13),
        rare=True,
        help="10 for water years",
    )
    add(
        "--min-coverage",
        metavar="SHARE",
        type=_number,
        rare=True,
        help="of a block, to keep it (default 1)",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--covariate",
        metavar="COLUMN",
        help="let the GEV's location follow this column",
        **repeated,
    )
    add("--scale-covariate", metavar="COLUMN", rare=True, help="and its scale this one", **repeated)
    add(
        "--at",
        metavar="NAME=VALUE",
        type=_assignment,
        rare=True,
        help="where to answer (default: the latest row)",
        **repeated,
    )
    add("--decluster", action="store_true", help="fit one peak from each cluster of extremes")
    add(
        "--threshold",
        metavar="U",
        type=_number,
        rare=True,
        help="the level at which a cluster starts",
    )
    add(
        "--run-length",
        metavar="L",
        type=_run_length,
        rare=True,
        help="the lull that ends one: 3, 12h, 2d",
    )
    add("--thin", metavar="N", type=_whole(1), default=1, rare=True, help="use only every Nth row")


def _add_baseline(add: Callable[..., None]) -> None:
    add("--baseline", metavar="FILE", help="compare with this file, or folder of one for each run")
    gate: dict[str, Any] = {"metavar": "RATIO", "type": _number}
    add(
        "--fail-above",
        rare=True,
        help="exit with 3 if the ratio is shown to be above 1.1, say",
        **gate,
    )
    add("--fail-below", rare=True, help="or below 0.9, as for a throughput", **gate)


def _add_monitor(add: Callable[..., None]) -> None:
    add("--monitor", action="store_true", help="backtest alarms on FILE, or print a pipe's")
    add("--state", metavar="FILE", rare=True, help="keep the monitor here between runs")
    add("--window", metavar="N", type=_whole(1), rare=True, help="values that it remembers (8000)")
    add("--follow", choices=("auto", "scale", "none"), rare=True, help="scale is for returns")


def _perception(text: str) -> tuple[tuple[int, int], float]:
    match = re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?=(.+)", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not years and a flow, as 1880-1929=120000")
    return (int(match[1]), int(match[2] or match[1])), _number(match[3])


def _add_floods(add: Callable[..., None]) -> None:
    number: dict[str, Any] = {"type": _number, "rare": True}
    add("--regional-skew", metavar="G", help="to weight with the station's skew", **number)
    add("--regional-mse", metavar="E", help="its mean squared error; 0 fixes the skew", **number)
    add("--low-outlier-threshold", metavar="Q", help="in place of the test; 0 for none", **number)
    add(
        "--perception",
        metavar="FIRST-LAST=Q",
        type=_perception,
        action="append",
        default=[],
        rare=True,
        help="in these years, a flood above Q would be in the file",
    )


def _add_reading(add: Callable[..., None]) -> None:
    add("--column", metavar="NAME|NUMBER", help="the values; also a variable, metric or key")
    add("--by", metavar="COLUMN", action="append", help="answer for each group; may be repeated")
    add(
        "--where",
        metavar="TEST",
        action="append",
        help="keep only such rows: status=200, 'year>=1950'",
    )
    add("--counts", metavar="COLUMN", help="how often each value occurs: a histogram")
    add(
        "--censored",
        metavar="COLUMN|TEST",
        nargs="?",
        const=True,
        help="values that are only limits: 'ms>=60'",
    )
    add(
        "--truncated",
        "--deductible",
        metavar="COLUMN|VALUE",
        type=_column_or_number,
        rare=True,
        help="each value was seen only because it passed this",
    )
    add("--missing", metavar="CODE", action="append", help="a missing-value code")
    add("--skip-invalid", action="store_true", help="leave out, and count, unreadable rows")
    rare: list[tuple[str, str, str]] = [
        ("--time", "COLUMN", "the times (default: the dates), Y,M,D for several, or none"),
        ("--runs", "COLUMN", "which run of a benchmark each value is from"),
        ("--date-order", "ORDER", "day-first, month-first or year-first"),
        ("--date-format", "FORMAT", "a pattern such as %%d%%m%%Y, or epoch-s, epoch-ms, ..."),
        ("--delimiter", "D", "comma, semicolon, tab, space or none"),
        ("--decimal", "MARK", "point or comma"),
        ("--encoding", "NAME", "such as cp1251 or shift_jis"),
    ]
    for flag, metavar, words in rare:
        add(flag, metavar=metavar, rare=True, help=words)
    add("--table", "--sheet", metavar="NAME|NUMBER", rare=True, help="which table or sheet")
    add(
        "--bounds",
        nargs=2,
        metavar=("LOWER", "UPPER"),
        rare=True,
        help="columns of each value's limits",
    )
    add(
        "--first-year",
        metavar="YEAR",
        type=_whole(0),
        rare=True,
        help="the earliest that two digits mean",
    )
    add("--skip-lines", metavar="N", type=_whole(0), rare=True, help="ignore the first N lines")
    add("--accounting", action="store_true", rare=True, help="read (20) as -20")
    add("--strip-flags", action="store_true", rare=True, help="read 318.9e as 318.9")
    add(
        "--keep",
        metavar="N",
        type=_whole(10),
        rare=True,
        help="extreme values kept of a long file (1e6)",
    )


def _add_output(add: Callable[..., None]) -> None:
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--output", metavar="OUT.csv", help="save the table (.csv, .tsv; .nc for a grid)")
    add("--plot", metavar="OUT.png", help="save the return-level curve")
    add("--report", metavar="OUT.html", help="save a page with the answer, figure and doubts")
    add("--help-all", action="store_true", help="list every option and method")
    add(
        "--version", action="version", version=f"tailcore {tc.__version__}", help="show the version"
    )


def _parser(everything: bool) -> _Parser:
    methods = "".join(f"  {name:<18}{info.description}\n" for name, info in tc.methods().items())
    parser = _Parser(
        prog="tailcore",
        usage="tailcore FILE (-p P... | --return-period T... | --exceedance VALUE...) [options]",
        description="Estimate an extreme quantile, return level or shortfall, with an interval.",
        epilog=f"methods:\n{methods}\n" * everything + _EXAMPLES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 30, 100),
    )
    parser.add_argument(
        "file", metavar="FILE", help="a table, workbook, histogram or grid; - for a pipe"
    )
    _add_question(_adder(parser, "the question", everything))
    _add_method(_adder(parser, "the method", everything))
    _add_floods(_adder(parser, "--method lp3" if everything else None, everything))
    _add_reading(_adder(parser, "reading (detected unless given)", everything))
    _add_output(_adder(parser, "output", everything))
    return parser


def _default_method(given: dict[str, Any]) -> str:
    if given["block"] or given["covariate"] or given["scale_covariate"] or given["estimator"]:
        return "gev"
    return "qtp" if given["pool"] else "auto"


def _prior(given: dict[str, Any]) -> tc.Prior | None:
    path, limits, mean, sd = (given[f"prior{name}"] for name in ("", "_xi", "_mean", "_sd"))
    if (mean is None) != (sd is None):
        raise ValueError("--prior-mean and --prior-sd go together")
    if sum(form is not None for form in (path, limits, mean)) > 1:
        raise ValueError("give only one of --prior-xi, --prior-mean and --prior")
    if path is not None:
        with open(path, "rb") as file:
            return tc.Prior.from_json(file.read(_LONGEST_PRIOR))
    return None if limits is None and mean is None else tc.Prior(limits or mean, sd)


def _unabbreviated(words: Sequence[str]) -> list[str]:
    """Spell out the abbreviations that newer options would otherwise have made ambiguous."""
    spelled = []
    for word in words:
        start, equals, value = word.partition("=")
        fitting = [flag for flag in _FIRST_FLAGS if flag.startswith(start)]
        is_older = start.startswith("--") and len(start) > 2 and len(fitting) == 1
        flag = fitting[0] if is_older else _LATER_ABBREVIATIONS.get(start, start)
        spelled.append(flag + equals + value)
    return spelled


def parse_arguments(argv: Sequence[str] | None) -> Options:
    """Parse and check the arguments. A wrong one exits with status 2, before any reading."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser(everything="--help-all" in words)
    given = vars(parser.parse_args(["--help"] if "--help-all" in words else _unabbreviated(words)))
    units = {unit for _, unit in given["return_period"]}
    if len(units) > 1:
        parser.error("give every --return-period in the same unit")
    given["unit"] = units.pop() if units else None
    given["return_period"] = [period for period, _ in given["return_period"]]
    if given["method"] == "auto" and given["block"]:
        given["method"] = None  # on block maxima, auto means the GEV
    given["method"] = given["method"] or _default_method(given)
    given["pool"] = given["pool"] or given["method"] == "pooled"
    try:
        given["prior"] = _prior(given)
    except (OSError, ValueError) as error:
        parser.error(f"the prior cannot be used: {error}")
    given["support"] = given["support"] and tuple(given["support"])
    keywords = [field.name for field in fields(tc.io.ReadOptions)]
    given["reading"] = {name: given[name] for name in keywords if given.get(name) is not None}
    given["command"] = words
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    if problem := problem_with(options):
        parser.error(problem)
    try:
        tc.io.ReadOptions(**options.reading)
    except tc.io.ReadError as error:
        parser.error(reason_for(error))
    return options
