"""JMeter's result files (.jtl), as CSV and as XML."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn
from xml.parsers import expat

from .._account import Ledger
from .._decoding import DEEPEST, LONGEST_LINE
from .._messages import ReadError
from .._request import Parts, Request
from ..columns._typed import streamed_table
from ..text._tables import ChosenTable
from ._timings import request_chunks

CSV = re.compile(r'\A"?timeStamp"?([,;|\t])"?elapsed"?\1')
#: The default columns, which JMeter writes with no header unless print_field_names is set.
BARE_CSV = re.compile(
    r'\A\d{13},\d+,(?:(?:"[^"]{0,2000}"|[^,"\n]{0,2000}),){4}(?:text|bin|),(?:true|false),'
)
_FIRST_COLUMNS = [
    *("timeStamp", "elapsed", "label", "responseCode", "responseMessage", "threadName"),
    *("dataType", "success"),
]
XML = re.compile(r"\A\s*<(?s:.{0,2000}?)(?<=<)testResults\b")
_TIMED = ["elapsed", "Latency", "Connect", "IdleTime"]
#: For each attribute of a sample in XML, the column that CSV has for it.
_NUMBERS = {"t": "elapsed", "lt": "Latency", "ct": "Connect", "by": "bytes"}
_LABELS = {"lb": "label", "rc": "responseCode", "s": "success", "tn": "threadName"}
# JMeter writes the control characters of a response as references, which XML 1.0 forbids.
_CONTROL = re.compile(r"&#(?:x[01]?[0-9a-fA-F]|[12]?[0-9]|3[01]);")


def _with_aliases(table: Any, aliases: dict[str, str]) -> Any:
    headers = table.schema.headers
    second = [aliases.get(name, "") for name in headers[0]]
    table.schema = replace(table.schema, headers=[*headers, [""] * len(second), second])
    return table


def read_csv(blocks: Iterator[str], request: Request) -> Parts:
    """The table is an ordinary one, whose values and names are known."""
    table = ChosenTable(blocks, request.options, request.ledger).without_totals()
    if not table.schema.headers or "elapsed" not in table.schema.headers[0]:
        return request.rows(table)
    if "label" not in table.schema.headers[0]:
        return request.with_defaults(column="elapsed").rows(table)
    return request_chunks(_with_aliases(table, {"label": "name"}), request, _TIMED)


def read_bare_csv(blocks: Iterator[str], request: Request) -> Parts:
    """The later columns differ between versions, and so are known only by number."""
    options = replace(request.options, column=None, delimiter=",")
    table = ChosenTable(blocks, options, request.ledger).without_totals()
    names = (_FIRST_COLUMNS + [""] * table.schema.width)[: table.schema.width]
    table.schema = replace(table.schema, headers=[names])
    return request_chunks(_with_aliases(table, {"label": "name"}), request, _TIMED)


def _no_doctype(*_: object) -> NoReturn:
    raise ReadError("the XML has a DOCTYPE, whose entities are not read. JMeter writes none")


def _samples(blocks: Iterator[str], ledger: Ledger) -> Iterator[tuple[int, dict[str, str]]]:
    parser, depth, fed = expat.ParserCreate(), 0, 0
    found: list[tuple[int, dict[str, str]]] = []

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > DEEPEST:
            raise ReadError(f"the XML is nested over {DEEPEST} levels deep")
        if tag in ("sample", "httpSample") and depth == 2:
            found.append((parser.CurrentLineNumber, attributes))
        elif tag in ("sample", "httpSample"):  # a redirect, say, whose time its parent includes
            ledger.skip("nested sample", [parser.CurrentLineNumber])

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = _no_doctype
    for block in blocks:
        block = _CONTROL.sub(" ", block)
        try:
            parser.Parse(block)
        except expat.ExpatError as error:
            problem = expat.ErrorString(error.code)
            raise ReadError(f"line {error.lineno}: this is not valid XML: {problem}") from None
        fed += len(block)
        if fed - parser.CurrentByteIndex > 2 * LONGEST_LINE:
            raise ReadError(f"line {parser.CurrentLineNumber}: a tag of the XML does not end")
        yield from found
        found.clear()
    try:
        parser.Parse("", True)
    except expat.ExpatError:
        ledger.doubt("the XML is cut short, so slow requests may be missing")
    yield from found


def read_xml(blocks: Iterator[str], request: Request) -> Parts:
    """The columns are called as in the CSV, and also by their attributes."""

    def rows() -> Iterator[tuple[int, tuple[Any, ...]]]:
        for line, sample in _samples(blocks, request.ledger):
            stamp = sample.get("ts", "")
            start = int(stamp) if re.fullmatch("[0-9]{1,15}", stamp) else "NaT"
            cells = (sample.get(key, "") for key in (*_NUMBERS, *_LABELS, "lb"))
            yield line, (start, *cells)

    names = dict.fromkeys([*_NUMBERS.values(), *_LABELS.values(), "name"], "U")
    table = streamed_table({"timeStamp": "M8[ms]"} | names, rows())
    aliases = {name: key for key, name in (_NUMBERS | _LABELS).items()}
    return request_chunks(_with_aliases(table, aliases), request, _TIMED)
