"""Gatling's simulation.log: lines of text up to version 3.11, and binary records since."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import Any

from .._account import Ledger
from .._decoding import LONGEST_LINE, Bytes, ByteSource, numbered_lines
from .._messages import ReadError, quoted
from .._request import Parts, Request
from ..columns._typed import streamed_table
from ._timings import request_chunks

TEXT = re.compile(r"RUN(?<![^\n]RUN)\t.{0,2000}\t\d{13}\t")
#: The record of the run opens with the length and the text of Gatling's version.
BINARY = re.compile(rb"\x00\x00\x00\x00[\x05-\x20]\d\.\d+\.\d")
_COLUMNS = {
    "duration": "f8",
    "start": "M8[ms]",
    "name": "U",
    "group": "U",
    "status": "U",
    "run": "U",
}
_TIMES = re.compile(r"\t([0-9]{1,15})\t([0-9]{1,15})\t(OK|KO)(?:\t|$)")
_REQUEST, _USER, _GROUP, _ERROR = range(1, 5)
#: What the other records end in: their times, and a flag or an index.
_BYTES_LEFT = {_USER: 9, _GROUP: 13, _ERROR: 4}

_Rows = Iterator[tuple[int, tuple[Any, ...]]]


def _text_rows(lines: Iterator[tuple[int, str]], ledger: Ledger) -> _Rows:
    run = 0
    for number, line in lines:
        run += line.startswith("RUN\t")
        if not line.startswith("REQUEST\t"):
            ledger.skip("other record", [number])
        elif (match := _TIMES.search(line)) and line.count("\t", 0, match.start()) > 1:
            # Older versions have the scenario and the user before these.
            *_, group, name = line[: match.start()].split("\t")
            start, end = int(match[1]), int(match[2])
            yield number, (end - start, start, name, group, match[3], str(run))
        else:
            ledger.reject(number, f"{quoted(line)} is not a request with its start and end")


class _Records:
    """The fields of the binary log, which are big-endian."""

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        self._known: dict[int, str] = {}

    def take(self, size: int) -> bytes:
        if not 0 <= size <= LONGEST_LINE:
            raise ValueError
        if len(data := self._source.read(size)) < size:
            raise EOFError
        return data

    def integer(self) -> int:
        return int.from_bytes(self.take(4), signed=True)

    def text(self) -> str:
        """A string is stored as Java holds it, with a last byte that tells its encoding."""
        if not (data := self.take(self.integer())):
            return ""
        return data.decode(("latin-1", "utf-16-le")[self.take(1)[0]], "replace")

    def cached_text(self) -> str:
        """A string is written once with a number, and later as that number's negative."""
        if (number := self.integer()) >= 0:
            self._known[number] = self.text()
        return self._known[abs(number)]

    def groups(self) -> str:
        return ",".join(self.cached_text() for _ in range(self.integer()))


def _binary_rows(source: ByteSource, ledger: Ledger) -> _Rows:
    records, number = _Records(source), 1
    try:
        records.take(1), records.text(), records.text()  # the kind, version and simulation
        origin = int.from_bytes(records.take(8)) % 10**15
        records.text()  # the description
        for _ in range(records.integer()):  # the scenarios
            records.text()
        for _ in range(records.integer()):  # the assertions
            records.take(records.integer())
        while kind := source.read(1):
            number += 1
            if kind[0] == _REQUEST:
                group, name = records.groups(), records.cached_text()
                start, end, is_ok = struct.unpack(">ii?", records.take(9))
                records.cached_text()
                yield (
                    number,
                    (end - start, origin + start, name, group, "OK" if is_ok else "KO", "1"),
                )
                continue
            if kind[0] == _GROUP:
                records.groups()
            elif kind[0] == _ERROR:
                records.cached_text()
            records.take(_BYTES_LEFT[kind[0]])
            ledger.skip("other record", [number])
    except EOFError:
        ledger.doubt(f"the log is cut short in record {number:,}, so slow requests may be missing")
    except ReadError:
        raise
    except (LookupError, ValueError):
        raise ReadError(
            f"record {number:,} of Gatling's log is damaged, or of a version that is not known"
        ) from None


def _chunks(rows: _Rows, request: Request) -> Parts:
    table = streamed_table(_COLUMNS, rows)
    return request_chunks(table, request.with_defaults(runs="run"), ["duration"])


def read_text(blocks: Iterator[str], request: Request) -> Parts:
    """Each RUN record starts a run."""
    lines = numbered_lines(blocks, request.options.skip_lines)
    return _chunks(_text_rows(lines, request.ledger), request)


def read_binary(file: Bytes, request: Request) -> Parts:
    """A record's number stands in for its line."""
    return _chunks(_binary_rows(file.source, request.ledger), request)
