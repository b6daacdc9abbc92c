"""HdrHistogram's two text forms: the table of percentiles, and the log of encoded intervals."""

from __future__ import annotations

import base64
import math
import re
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._account import Ledger
from .._messages import ReadError, count_of, option, quoted
from .._options import ReadOptions, refuse_options
from .._parts import Whole
from ._series import Buckets, Series, choose_histograms, histogram_of

PERCENTILES = re.compile(
    r'^[ \t]*"?Value"?[ \t,;]+"?(?:Percentile|Quantile)\w*"?[ \t,;]+"?TotalCount', re.M
)
LOG = re.compile(r"^(?:Tag=([^,\n]*),)?(?:[-\d.E]+,){3}((?:HIST|DHIST)[A-Za-z0-9+/=]+)", re.M)
_NUMBER = r"-?[0-9]{1,30}(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]{1,2})?"
_ROW = re.compile(rf"({_NUMBER})[ \t,;]+({_NUMBER})[ \t,;]+([0-9]{{1,15}})(?:[ \t,;]+\S*)?")
_CSV_ROW = re.compile(
    r"(-?[0-9]{1,30}(?:\.[0-9]+)?),([0-9]{1,3}(?:\.[0-9]+)?),([0-9]{1,15})(?:,\S*)?"
)
_TOTAL = re.compile(r"Total count *= *([0-9]{1,15})")
_LARGEST = re.compile(rf"Max *= *({_NUMBER})")

_WORD_SIZE_BITS = 0xF0
_V1, _V2 = 0x1C849301, 0x1C849303
_OF_DOUBLES = 0x0C72124F
_HEADER = struct.Struct(">IIiIqqd")
_LARGEST_PAYLOAD = 1 << 24


@dataclass
class _Percentiles:
    """One table. Its footer, if it has one, gives the `total` and the `largest` value."""

    #: How many values are at most each value.
    counts: dict[float, int] = field(default_factory=dict)
    #: Each row's percentile and total count.
    shares: list[tuple[float, int]] = field(default_factory=list)
    total: int | None = None
    largest: float = math.inf

    def implied_total(self) -> int:
        """A row's count is at least its percentile of the total, which so has an upper limit."""
        whole = 100 if max(share for share, _ in self.shares) > 1 else 1
        limits = [n * whole / share for share, n in self.shares if share > 0]
        return max(round(min(limits, default=0)), self.shares[-1][1])


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def _percentile_tables(lines: Iterator[tuple[int, str]], ledger: Ledger) -> list[_Percentiles]:
    tables: list[_Percentiles] = []
    is_open, latest = False, (-math.inf, 0)
    for number, line in lines:
        if PERCENTILES.match(line):
            tables.append(_Percentiles())
            is_open, latest = True, (-math.inf, 0)
        elif is_open and (row := _CSV_ROW.fullmatch(line) or _ROW.fullmatch(line)):
            value, count = _decimal(row[1]), int(row[3])
            if value < latest[0] or count < latest[1]:
                ledger.reject(number, f"in {quoted(line)} the value or the total count falls")
            else:
                tables[-1].counts[value], latest = count, (value, count)
                tables[-1].shares.append((_decimal(row[2]), count))
        elif is_open and line[0].isdigit():
            ledger.reject(number, f"{quoted(line)} is not a value, a percentile and a total count")
        elif tables:
            if total := _TOTAL.search(line):
                if int(total[1]) < latest[1]:
                    raise ReadError(f"line {number}: the table counts more than its total")
                largest = _LARGEST.search(line)
                tables[-1].total = int(total[1])
                tables[-1].largest = _decimal(largest[1]) if largest else math.inf
            is_open = is_open and not tables[-1].counts
            ledger.skip("comment", [number])
        else:
            ledger.skip("comment", [number])
    return tables


def percentile_histogram(
    lines: Iterator[tuple[int, str]], options: ReadOptions, ledger: Ledger
) -> Iterator[Whole]:
    """Yield the histogram whose edges are the values in a table of percentiles."""
    refuse_options(options, ["by", "where"], "a table of percentiles")
    if str(options.column).casefold() not in ("none", "1", "value"):
        raise ReadError(
            "a table of percentiles has one column of values: leave out ", option("column")
        )
    tables = _percentile_tables(lines, ledger)
    if (options.table or "1") not in [str(i + 1) for i in range(len(tables))]:
        raise ReadError(
            f"the file has {count_of(len(tables), 'table')} of percentiles for ", option("table")
        )
    if len(tables) > 1 and options.table is None:
        ledger.note(
            f"the first of {len(tables)} tables of percentiles was read; for the next, add ",
            option("table", 2),
        )
    chosen = tables[int(options.table or 1) - 1]
    ledger.account.column, table = "Value", chosen.counts
    if table and (total := chosen.total or chosen.implied_total()) > (
        n := table[last := max(table)]
    ):
        table[chosen.largest if chosen.largest > last else math.inf] = total
        about = "" if chosen.total else "about "
        ledger.note(
            f"the table ends at {n / total:.4%}, so {about}{count_of(total - n, 'more value')} "
            f"are known only to lie above {last:.10g}"
        )
    if len(table) == 1:
        yield histogram_of(None, list(table.values()), list(table))
    elif table:
        # The first row is the smallest value, so what it counts belongs to the first bucket.
        yield histogram_of(None, np.diff([0, *list(table.values())[1:]]), list(table))


def _varint_counts(payload: bytes) -> Iterator[tuple[int, int]]:
    """Yield each index that has a count. Counts are zigzag LEB128; -k stands for k zeros."""
    index = word = shift = 0
    for byte in payload:
        word |= (byte if shift == 56 else byte & 0x7F) << shift
        if byte & 0x80 and shift < 56:
            shift += 7
            continue
        if word & 1:
            index += (word + 1) >> 1
        else:
            if word:
                yield index, word >> 1
            index += 1
        word = shift = 0


def _decode(text: str) -> Buckets:
    """Decode one interval, as HdrHistogram's encodeIntoCompressedByteBuffer wrote it."""
    data = base64.b64decode(text)
    of_doubles = int.from_bytes(data[:4]) == _OF_DOUBLES
    inflater = zlib.decompressobj()
    data = inflater.decompress(data[24 if of_doubles else 8 :], _LARGEST_PAYLOAD)
    cookie, size, _, digits, lowest, _, scale = _HEADER.unpack_from(data)
    payload = data[_HEADER.size : _HEADER.size + size]
    if not (inflater.eof and len(payload) == size and digits <= 5 and lowest > 0):
        raise ValueError("its header is wrong")
    if cookie & ~_WORD_SIZE_BITS == _V2:
        counts = _varint_counts(payload)
    elif cookie & ~_WORD_SIZE_BITS == _V1 and (word := (cookie & _WORD_SIZE_BITS) >> 4) in (
        2,
        4,
        8,
    ):
        words = np.frombuffer(payload, f">u{word}")
        counts = ((int(i), int(words[i])) for i in np.flatnonzero(words))
    else:
        raise ValueError("its version is not known")
    # Each doubling of the value has `half` buckets of equal width; the first has twice as many.
    half = 1 << (2 * 10**digits - 1).bit_length() - 1
    unit = (scale if of_doubles else 1.0) * (1 << lowest.bit_length() - 1)
    if not 1e-200 < unit < 1e200:
        raise ValueError("its scale is wrong")
    buckets = {}
    for index, count in counts:
        doublings = max(index // half - 1, 0)
        if doublings > 63:
            raise ValueError("a value is out of range")
        step, width = index - doublings * half, unit * (1 << doublings)
        buckets[step * width, (step + 1) * width] = float(count)
    return buckets


def log_histograms(
    lines: Iterator[tuple[int, str]], options: ReadOptions, ledger: Ledger
) -> Iterator[Whole]:
    """Yield the sum of a log's intervals. Each tag is a histogram of its own."""
    refuse_options(options, ["column", "table"], "a log of histograms, whose label is 'tag'")
    totals: dict[str, Buckets] = defaultdict(lambda: defaultdict(float))
    for number, line in lines:
        if line[0] in '#"':
            ledger.skip("comment", [number])
            continue
        try:
            if not (match := LOG.fullmatch(line)):
                raise ValueError("it is not a start, a length, a maximum and a histogram")
            buckets = _decode(match[2])
        except (ValueError, struct.error, zlib.error) as error:
            ledger.reject(number, f"the interval cannot be read: {error}")
            continue
        for edges, count in buckets.items():
            totals[match[1] or ""][edges] += count
    ledger.account.column = "value"
    ledger.note("the values are as recorded, often in nanoseconds where Interval_Max is in ms")
    found = [Series({"tag": tag}, buckets) for tag, buckets in totals.items()]
    yield from choose_histograms(found, options, ledger, on_mixing="error")
