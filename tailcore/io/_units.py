"""Units that a column may mix, as dashboards write 1.45 s among values in ms."""

from __future__ import annotations

import re
from fractions import Fraction

_SECONDS = {"ns": "1e-9", "us": "1e-6", "\u03bcs": "1e-6", "ms": "1e-3"}
_SECONDS |= {"nanoseconds": "1e-9", "microseconds": "1e-6", "milliseconds": "1e-3"}
_SECONDS |= dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "1")
_SECONDS |= dict.fromkeys(["min", "mins", "minute", "minutes"], "60")
_SECONDS |= dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], "3600")
_SECONDS |= dict.fromkeys(["d", "day", "days"], "86400")
# "KB" is left out, as it is 1000 bytes for some and 1024 for others.
_BYTES = {"B": "1", "kB": "1e3", "MB": "1e6", "GB": "1e9", "TB": "1e12"}
_BYTES |= {f"{prefix}iB": str(1024**power) for power, prefix in enumerate("KMGT", 1)}
_FAMILIES = [
    _SECONDS,
    _BYTES,
    {"\u03bcm": "1e-6", "mm": "1e-3", "cm": "1e-2", "m": "1", "km": "1e3"},
    {"\u03bcg": "1e-6", "mg": "1e-3", "g": "1", "kg": "1e3", "t": "1e6"},
    {"Pa": "1", "hPa": "1e2", "kPa": "1e3", "MPa": "1e6", "GPa": "1e9"},
    {"W": "1", "kW": "1e3", "MW": "1e6", "GW": "1e9"},
    {"Wh": "1", "kWh": "1e3", "MWh": "1e6", "GWh": "1e9"},
]
# Go and the shell's `time` write 90.5 seconds as 1m30.5s.
_COMPOUND = re.compile(r"(?:([0-9]{1,9})h ?)?([0-9]{1,9})m(?:in)? ?([0-9]{1,9}(?:\.[0-9]{1,9})?)s")


def ratio(unit: str, to: str) -> Fraction | None:
    """Return how many of `to` make one `unit`, if both measure the same thing."""
    (unit, _, per), (to, _, other) = unit.partition("/"), to.partition("/")
    for sizes in _FAMILIES if per == other else ():
        if unit in sizes and to in sizes:
            return Fraction(sizes[unit]) / Fraction(sizes[to])
    return None


def is_unit(text: str) -> bool:
    """Say whether text is a unit that can be converted."""
    return ratio(text, text) is not None


def compound_seconds(text: str) -> Fraction | None:
    """Read a duration such as 1m30.5s."""
    if not (match := _COMPOUND.fullmatch(text)):
        return None
    return 3600 * int(match[1] or 0) + 60 * int(match[2]) + Fraction(match[3])
