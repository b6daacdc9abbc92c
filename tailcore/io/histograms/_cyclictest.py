"""The histogram that cyclictest prints with -h or -H: a column of counts for each thread."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from .._account import Ledger
from .._messages import ReadError, count_of, option, quoted
from .._options import ReadOptions
from .._parts import Whole
from ._series import Series, choose_histograms

SIGNATURE = re.compile(
    r"^# Histogram(?: Overflows:|[ \t]*\n\d+[ \t]+\d+[\d \t]*$)|\A0{6}(?:[ \t]+\d{6,})+[ \t]*$",
    re.M,
)
_ROW = re.compile(r"[0-9]{1,15}(?:[ \t]+[0-9]{1,15})+")
_SIZE = re.compile(
    r"cyclictest\b.{0,200}? (?:-[a-zA-Z]{0,9}[hH]|--hist(?:ogram|ofall)=?) ?([0-9]{1,9})\b"
)
_SUMMARY = re.compile(r"# (Total|Max Latencies|Histogram Overflows):((?:[ \t]+[0-9]{1,15})+)")


def _parse(
    lines: Iterator[tuple[int, str]], ledger: Ledger
) -> tuple[dict[int, list[int]], dict[str, list[int]]]:
    rows: dict[int, list[int]] = {}
    summary: dict[str, list[int]] = {}
    last = -1
    for number, line in lines:
        if _ROW.fullmatch(line):
            latency, *counts = map(int, line.split())
            if latency <= last:
                raise ReadError(
                    f"line {number}: the latencies start again, so the file holds several runs. "
                    "Save each in a file of its own"
                )
            if rows and len(counts) != len(rows[last]):
                ledger.reject(number, f"{quoted(line)} does not have a count for each thread")
            else:
                rows[latency], last = counts, latency
        elif match := _SUMMARY.fullmatch(line):
            summary[match[1]] = [int(count) for count in match[2].split()]
        elif line[0].isdigit() and rows and summary.keys() <= {"size"}:
            ledger.reject(number, f"{quoted(line)} is not a latency with its counts")
        else:
            if match := _SIZE.search(line[:1000]):  # the command, where a log repeats it
                summary["size"] = [int(match[1])]
            ledger.skip("comment", [number])
    if not rows:
        raise ReadError("this output of cyclictest has no histogram. Run it with -h and a limit")
    return rows, summary


def cyclictest_histograms(
    lines: Iterator[tuple[int, str]], options: ReadOptions, ledger: Ledger
) -> Iterator[Whole]:
    """Yield the latencies of all threads together, or as ``where`` and ``by`` choose them."""
    rows, summary = _parse(lines, ledger)
    columns = list(zip(*rows.values(), strict=True))
    # With -H a last column holds the sum of the others.
    if len(columns) > 2 and all(sum(row[:-1]) == row[-1] for row in rows.values()):
        columns.pop()
    if options.column not in (None, "1", "latency"):
        position = str(options.column).removeprefix("#")
        if position not in [str(thread + 2) for thread in range(len(columns))]:
            raise ReadError("choose a thread of cyclictest as with ", option("where", "thread=0"))
        options = replace(options, where=[*options.where, f"thread={int(position) - 2}"])
    overflows, totals = (summary.get(key, []) for key in ("Histogram Overflows", "Total"))
    end, found = max([max(rows) + 1, *summary.get("size", [])]), []
    largest = [latency + 1.0 for latency in summary.get("Max Latencies", [])]
    # With at most one overflow in each thread, the maxima are the overflows themselves.
    are_known = max(overflows[: len(columns)], default=0) == 1 and len(largest) >= len(columns)
    for thread, counts in enumerate(columns):
        # Latencies are cut down to whole units, so row 7 counts those from 7 up to 8.
        buckets = {(float(v), v + 1.0): float(n) for v, n in zip(rows, counts, strict=True)}
        top = largest[thread] if thread < len(largest) else math.inf
        if beyond := sum(overflows[thread : thread + 1]):
            buckets[(top - 1, top) if are_known and top > end else (end, math.inf)] = beyond
        # "Total" leaves out the overflows.
        if totals[thread : thread + 1] not in ([], [sum(counts)], [sum(counts) + beyond]):
            ledger.doubt(f"the counts of thread {thread} do not add up to the file's own total")
        found.append(Series({"thread": str(thread)}, buckets, top))
    if (beyond := sum(overflows[: len(columns)])) and not are_known:
        reach = f"between {end} and {max(largest) - 1:.0f}" if largest else f"at {end} or above"
        ledger.note(f"{count_of(beyond, 'overflow')} in all are known only to lie {reach}")
        # Newer versions leave out the empty rows, and then the last row is not the limit.
        if len(rows) < end and "size" not in summary:
            ledger.doubt(
                "the overflows lie past the histogram's size, which the file does not give, so "
                f"they may be far above {end}. Put a line such as '# cyclictest -h 400' at its top"
            )
    ledger.account.column = "latency"
    yield from choose_histograms(found, options, ledger, on_mixing="note")
