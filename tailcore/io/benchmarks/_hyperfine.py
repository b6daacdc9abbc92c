"""The JSON of hyperfine: the seconds that each execution of each command took."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from .._messages import Message, ReadError, count_of, option, quoted
from .._request import Parts, Request
from ._timings import Timings, benchmark_chunks

SUMMARY = re.compile(r"\Acommand,mean,stddev,median,user,system,min,max")


def has_marks(document: Any) -> bool:
    """Recognise the format."""
    return "command" in (first := document["results"][0]) and "times" in first


def read(documents: Iterable[Any], request: Request) -> Parts:
    """A command that is listed again, or in a further document, is another run of it."""
    found, failures = [], []
    for result in (result for document in documents for result in document["results"]):
        name, columns = result["command"], {"times": result["times"]}
        # A process that a signal has ended has no exit code.
        codes = [-1 if code is None else int(code) for code in result.get("exit_codes", ())]
        for key, cells in (
            ("memory_usage_byte", result.get("memory_usage_byte")),
            ("exit_code", codes),
        ):
            if cells and len(cells) == len(result["times"]):
                columns[key] = cells
        labels = result.get("parameters", {}) | {"command": name}
        found.append(Timings(name, "s", columns, labels=labels))
        failures.append((str(name), sum(map(bool, codes))))
    chunks = benchmark_chunks(found, request)
    # Failed executions are kept, as one that timed out is part of the tail.
    for name, failed in failures:
        if failed and not request.options.where:
            request.ledger.doubt(
                f"the timings of {quoted(name)} include {count_of(failed, 'failed execution')}; ",
                Message(option("where", "exit_code=0"), " leaves them out"),
            )
    return chunks


def read_summary(blocks: Iterator[str], request: Request) -> Parts:
    """The CSV has a row for each command, which is a sample only if the user says so."""
    if request.options.column is None:
        raise ReadError("hyperfine's CSV holds only summaries. Run it with --export-json")
    return request.text(blocks)
