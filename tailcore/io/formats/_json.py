"""Reads JSON Lines as a stream, and finds the table in a JSON document.

Nested keys become columns named "outer.inner".
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from .._account import Ledger
from .._cells import SAMPLE_ROWS, Batch, Cells
from .._decoding import check_unpacked_size, numbered_lines, text_blocks
from .._messages import ReadError, listed, option, quoted
from .._options import ReadOptions, conditions_of, refuse_options
from ..columns._names import lack_of_column
from ..columns._typed import TypedTable, typed_schema
from ..text._fields import is_comment

SIGNATURE = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[{\["]|null|NaN|[-+.\deE]+\s*(?:,|\]\s*\Z)))')
_HEADING = re.compile(r"(?:\s*+(?://|#|```).*\n)++")
_TOP = "(top)"
_DEEPEST = 100
_MOST_KEYS = 10_000
_BATCH_ROWS = 20_000
_SEARCHED = 100  # items of a list, for tables inside them

_Row = tuple[int, dict[str, Any]]


def _too_deep() -> ReadError:
    return ReadError(f"the JSON is nested over {_DEEPEST} levels deep")


def _loads(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise _too_deep() from None


def _flattened(item: Any, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    if depth > _DEEPEST:
        raise _too_deep()
    if isinstance(item, list):
        return {f"{prefix}{i}": cell for i, cell in enumerate(item, 1)}
    if not isinstance(item, dict):
        return {"value": item}
    flat = {}
    for key, cell in item.items():
        if isinstance(cell, dict):
            flat.update(_flattened(cell, f"{prefix}{key}.", depth + 1))
        else:
            flat[prefix + key] = cell
    return flat


def _cells(items: list[Any]) -> Cells:
    kinds = set(map(type, items))
    try:
        if kinds == {int}:
            return np.array(items, np.int64)
        if kinds <= {int, float, type(None)} and float in kinds:
            return np.array(items, np.float64)
    except OverflowError:
        pass  # as text, a huge number is refused with its line
    return [
        "" if item is None else "(a list)" if isinstance(item, list) else _printable(item)
        for item in items
    ]


def _printable(item: Any) -> str:
    """JSON can spell half a surrogate pair, which no encoding can hold."""
    return str(item).encode(errors="replace").decode()


def _table(rows: Iterator[_Row], options: ReadOptions) -> TypedTable:
    """The columns are the keys of the first rows, and later ones if the user names them."""
    head = list(islice(rows, SAMPLE_ROWS))
    named = [options.column, options.by, *(c.column for c in conditions_of(options))]
    while True:
        keys = list(dict.fromkeys(key for _, row in head for key in row))
        if len(keys) > _MOST_KEYS:
            raise ReadError(f"the records have over {_MOST_KEYS:,} different keys")
        if not keys:
            raise ReadError("there are no values: the JSON holds no records")
        sample = [_cells([row.get(key) for _, row in head[:SAMPLE_ROWS]]) for key in keys]
        schema = typed_schema(list(map(_printable, keys)), sample)
        lacking = any(lack_of_column(schema, name) for name in named)
        more = list(islice(rows, 4 * len(head))) if lacking and len(head) < _BATCH_ROWS else []
        if not more:
            break
        head += more

    def read(wanted: list[int]) -> Iterator[Batch]:
        remaining = chain(head, rows)
        while part := list(islice(remaining, _BATCH_ROWS)):
            columns = {i: _cells([row.get(keys[i]) for _, row in part]) for i in wanted}
            yield Batch(np.array([line for line, _ in part]), columns)

    return TypedTable(schema, read)


def _line_rows(pieces: Iterator[str], options: ReadOptions, ledger: Ledger) -> Iterator[_Row]:
    for number, line in numbered_lines(text_blocks(pieces), options.skip_lines):
        if is_comment(line):
            ledger.skip("comment", [number])
            continue
        try:
            item = _loads(line)
        except ReadError:
            raise
        except ValueError:
            ledger.reject(number, f"{quoted(line)} is not JSON")
            continue
        row = _flattened(item)
        # k6 announces each metric in a record of its own, which holds no measurement.
        if row.get("type") == "Metric" and "data.contains" in row:
            ledger.skip("metric definition", [number])
        else:
            yield number, row


def _is_plain(item: Any) -> bool:
    return not isinstance(item, list | dict)


def _tables_in(item: Any, path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Yield the path and the records of everything in a document that may be a table."""
    if depth > _DEEPEST:
        raise _too_deep()
    if isinstance(item, list) and item:
        if depth and _is_plain(item[0]):
            return  # a column of the object that holds it
        yield path, item
        children = [(str(i), child) for i, child in enumerate(item[:_SEARCHED], 1)]
        children = [(key, child) for key, child in children if isinstance(child, dict)]
    elif isinstance(item, dict):
        if (records := _pandas_records(item)) is not None:
            yield path, records
            return
        columns: dict[int, dict[str, list[Any]]] = {}
        for key, cells in item.items():
            if isinstance(cells, list) and cells and _is_plain(cells[0]):
                columns.setdefault(len(cells), {})[key] = cells
        for same in columns.values():
            name = path if len(columns) == 1 and len(same) > 1 else f"{path}.{next(iter(same))}"
            yield (
                name,
                [dict(zip(same, row, strict=True)) for row in zip(*same.values(), strict=True)],
            )
        children = list(item.items())
    else:
        return
    for key, child in children:
        yield from _tables_in(child, f"{path}.{key}", depth + 1)


def _pandas_records(item: dict[str, Any]) -> list[Any] | None:
    """Read the layouts of DataFrame.to_json: "split", and the default of one object a column."""
    names, rows = item.get("columns"), item.get("data")
    if (
        isinstance(names, list)
        and isinstance(rows, list)
        and all(isinstance(r, list) for r in rows)
    ):
        return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    columns = list(item.values())
    if not (columns and all(isinstance(column, dict) and column for column in columns)):
        return None
    index = columns[0].keys()
    if all(key[:1].isdigit() for key in index) and all(c.keys() == index for c in columns):
        label = "index" if len(next(iter(index))) < 8 else "timestamp"
        return [{label: key} | {name: item[name][key] for name in item} for key in index]
    return None


def _is_within(path: str, outer: str) -> bool:
    return outer == _TOP or f"{path}.".startswith(f"{outer}.")


def _document_table(text: str, options: ReadOptions, ledger: Ledger) -> TypedTable:
    try:
        document = _loads(text)
    except json.JSONDecodeError as error:
        raise ReadError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise error if isinstance(error, ReadError) else ReadError("a number is too long") from None
    tables = {path.lstrip(".") or _TOP: rows for path, rows in _tables_in(document, "", 0)}
    known = listed(map(quoted, tables), 8)
    if options.table is not None:
        named = {str(i + 1): path for i, path in enumerate(tables)} | {
            path: path for path in tables
        }
        if options.table not in named:
            problem = f"there is no table {quoted(options.table)} for "
            raise ReadError(problem, option("table"), f"; the tables are {known}")
        tables = {named[options.table]: tables[named[options.table]]}
    first_error = None
    for path in sorted(tables, key=lambda path: -len(tables[path]))[:_SEARCHED]:
        table = _table(enumerate(map(_flattened, tables[path]), 1), options)
        if error_here := lack_of_column(table.schema, options.column):
            first_error = first_error or error_here
            continue
        # What lies inside the table, or holds it, is no rival to it.
        if any(not _is_within(path, other) and not _is_within(other, path) for other in tables):
            ledger.note(f"table {quoted(path)} was read, of {known}. Choose with ", option("table"))
        return table
    raise first_error or ReadError("there are no values: the JSON holds no list")


def without_heading(text: str, skip: int) -> str:
    """Empty the first `skip` lines and the comments after them, keeping the lines' numbers."""
    rest = text.split("\n", skip)[-1]
    rest = rest[heading.end() :] if (heading := _HEADING.match(rest)) else rest
    return "\n" * text.count("\n", 0, len(text) - len(rest)) + rest


def json_table(pieces: Iterator[str], options: ReadOptions, ledger: Ledger) -> TypedTable:
    """Open JSON Lines, or a document in which a list or several of one length make a table."""
    held: list[str] = []
    size, undecided, skip = 0, True, options.skip_lines
    for piece in pieces:
        held.append(piece)
        size += len(piece)
        check_unpacked_size(8 * size)  # as Python objects, JSON takes several times its size
        if undecided and "\n" in piece:
            first, _, rest = without_heading("".join(held), skip).lstrip().partition("\n")
            undecided = not rest.strip() and size < 1 << 24
            # In one document, no value ends and another starts without a comma between them.
            if first.rstrip().endswith(("}", "]")) and rest.lstrip()[:1] not in ("", ",", "]", "}"):
                refuse_options(options, ["table"], "JSON Lines")
                return _table(_line_rows(chain(held, pieces), options, ledger), options)
    return _document_table(without_heading("".join(held), skip), options, ledger)
