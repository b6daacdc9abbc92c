"""The command's own words: its error, its advice for each status, and how it shows figures."""

from __future__ import annotations

import math

import tailcore as tc

# The library's advice names Python arguments. This is the same advice in terms of options.
_ADVICE = {
    "nan": "",
    "too short": "choose a smaller --size, or for a long file a larger --keep",
    "constant": "choose a larger --size, or --method order where the sample reaches that far",
    "infinite": "add --skip-invalid to leave it out",
    "not positive": "--method auto, qt and fixed-k take any sign",
    "tied": "choose a larger --size, or --method order where the sample reaches that far",
    "out of reach": "choose another level, a larger --size, or --method auto",
    "overflow": "rescale the data",
    "no maximum": "use --method gev with --estimator posterior",
    "outside support": "correct the value, or widen --support",
    "capped": "mark the values at the cap with --censored",
    "rounded": "--method auto allows for rounding",
    "turned": "choose a less extreme level, or --method auto",
    "too heavy": "for positive data, fit the logarithms and take exp of the level",
    "steps": "fit each kind of case by itself (--by, --where), or collect more data",
    "limits": "mark the values at a limit with --censored",
    "buckets": "give the buckets' edges and their counts as a table, with --counts",
    "second population": "find what sets them apart, and fit them by themselves (--by, --where)",
    "outlier": "if it is an error, leave it out with --missing",
    "missing code": "if it is one, name it with --missing",
    "trend": "model it with --covariate, or keep only recent rows with --where",
    "negative": "if the quantity cannot change sign, add --support 0 none",
    "wrong side": "say which side they lie on, as in --censored 'hours>=700' or --censored 'q<5'",
    "prior conflict": "widen the prior, or leave it out",
    "poor fit": "look at --report, and compare with --method adaptive",
    "shapes differ": "pool only like groups, or use --method pooled",
    "shared storms": "fit each group by itself",
    "not declustered": "for the level of storms, add --decluster",
    "sparse": "say which holds with --rate",
    "repeated rows": "remove the repeats from the file",
    "one run": "name the column of runs with --runs, or give a folder with a file for each run",
    "no ratio": "the verdict rests on their difference",
    "clustered": "use --decluster",
    "classical": "--method auto is safer",
    "dropped maximum": "to keep such blocks, lower --min-coverage",
    "in the bulk": "count the share of the sample beyond it instead",
    "past the end": "rely on the upper end of the interval",
}


class CommandError(Exception):
    """A problem that the user can put right. The message gives the cause and the way."""


def advised(status: str, cause: str) -> str:
    """Return the library's cause with the command's advice."""
    advice = _ADVICE.get(status)
    return f"{cause}; {advice}" if advice else cause


def reason_for(error: Exception) -> str:
    """Return the message for a refusal of the library or of the reader."""
    if isinstance(error, tc.TailError):
        return advised(error.status, error.causes[error.status])
    return tc.io.as_flags(error) if isinstance(error, tc.io.ReadError) else str(error)


def count_of(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str, limit: int = 60) -> str:
    """Quote text from a file, shortened and with control characters made visible."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def printable(text: str) -> str:
    """Replace the characters with which text from a file could take control of a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def figure(value: float, width: float = math.inf) -> str:
    """Give four digits, or more if that many would hide an interval of this width."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value}"
    digits = 4
    if 0 < width < abs(value):
        digits = min(15, max(4, 2 + math.ceil(math.log10(abs(value) / width))))
    if not 1e-3 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
