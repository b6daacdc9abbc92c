"""Missing-value codes that a file declares, or that its publisher documents."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._account import Ledger
from .._cells import Schema
from .._messages import quoted

# The National Data Buoy Center fills a field with nines in its archives, and with MM in real time.
_NDBC_CODES = {
    **dict.fromkeys(["WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE", "SPD", "GSP"], "99"),
    **dict.fromkeys(["WDIR", "WD", "MWD", "ATMP", "WTMP", "DEWP", "GDR", "DIR"], "999"),
    **dict.fromkeys(["PRES", "BAR", "GTIME"], "9999"),
}
_CODE = r"""(?<![\w.])["']?(-?9{2,}(?:\.[09]+)?|-9\.9+|-3276[78]|-1(?:\.0+)?)["']?(?![\w]|\.\d)"""
_MISSING = (
    r"(?:missing[ _]?(?:values?|data)|no[ _]?data(?:[ _]value)?|_?fill[ _]?value"
    r"|fehl(?:wert|kennung)\w*)"
)
_DECLARATIONS = [
    re.compile(
        rf"{_MISSING}(?: (?:code|flag|is|are|coded|marked|as|by)){{0,4}}[ \t:=,;]{{1,20}}{_CODE}",
        re.I,
    ),
    re.compile(
        rf"{_CODE} ?(?:=|:|means|indicates|denotes|for) ?(?:an? )?(?:missing|no data)", re.I
    ),
    re.compile(
        r"(?:missing (?:value|data|source)|value for missing)[^\d]{0,120}?"
        r"\s(-9{2,}(?:\.[09]+)?)(?![\w]|\.\d)",
        re.I,
    ),
]


def codes_in_preamble(lines: Iterable[str]) -> list[str]:
    """Find declarations such as "missing value: -9999" in the lines above a table."""
    found = (
        match[1] for line in lines for form in _DECLARATIONS for match in form.finditer(line[:500])
    )
    return list(dict.fromkeys(found))


def is_among(values: NDArray[Any], codes: Iterable[float]) -> NDArray[np.bool_]:
    """Compare in the precision of the values, as -999.9 is another number in float32."""
    with np.errstate(over="ignore"):
        return np.isin(
            values, np.array([*codes], values.dtype if values.dtype.kind == "f" else float)
        )


def declared_codes(schema: Schema, index: int, ledger: Ledger) -> list[str]:
    """Return the codes that stand for a missing value in a column."""
    codes = list(schema.missing_codes)
    if codes:
        ledger.note(f"the file declares {', '.join(codes)} to mean a missing value")
    name = schema.name(index)
    if any(
        names[1:4] == ["MM", "DD", "hh"] and names[0] in ("YY", "YYYY") for names in schema.headers
    ):
        codes += ["MM", *filter(None, [_NDBC_CODES.get(name)])]
        ledger.note(f"as in NDBC's files, {' or '.join(codes)} in {quoted(name)} means no value")
    return codes
