"""Reads JSON Lines as a stream, and finds the table in a JSON document.

Nested keys become columns named "outer.inner".
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from .._account import Ledger
from .._cells import SAMPLE_ROWS, Batch, Cells, as_label
from .._decoding import DEEPEST, check_unpacked_size, numbered_lines, text_blocks
from .._messages import ReadError, listed, option, quoted
from .._options import ReadOptions, conditions_of, groupings, refuse_options
from ..columns._names import lack_of_column
from ..columns._typed import TypedTable, typed_schema
from ..text._fields import is_comment

SIGNATURE = re.compile(
    r'\s*(?:\{\s*(?:\}|"(?:[^"\\]|\\.)*+"\s*:)|'
    r'\[\s*(?:[{\["]|null|NaN|[-+.\deE]+\s*(?:,|\]\s*\Z)))'
)
_HEADING = re.compile(r"(?:\s*+(?://|#|```|fio: |note: ).*\n)++")
# The names under which pandas.read_json looks for dates.
_PANDAS_DATE = re.compile(r"(?i)date(time)?|time(stamp.*)?|modified|.*_(at|time)")
_DAY_IN_MS = 86_400_000
_INDEX = re.compile(r"-?[0-9].{0,40}")
# With words for an index, fewer rows than this are more likely an object of settings.
_FEWEST_NAMED_ROWS = 20
_COUNTS = re.compile(r"(?i)bucket_?counts")
_BLANKS = re.compile(r"\s*")
_TOP = "(top)"
_MOST_KEYS = 10_000
_BATCH_ROWS = 20_000
_SEARCHED = 100  # items of a list, for tables inside them

_Row = tuple[int, dict[str, Any]]
#: A value of JSON that stands alone, and the line at which it starts.
Document = tuple[int, Any]


def _too_deep() -> ReadError:
    return ReadError(f"the JSON is nested over {DEEPEST} levels deep")


def _flattened(item: Any, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    if depth > DEEPEST:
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
    return list(map(as_label, items))


def _epoch_unit(key: str, items: list[Any]) -> str | None:
    """Return the unit in which pandas wrote a column of dates, if its size cannot tell that.

    Dates before 1970 are negative, and those soon after it are too small to pass for dates.
    """
    ticks = [item for item in items if item is not None]
    if not (_PANDAS_DATE.fullmatch(key) and ticks and all(type(t) is int for t in ticks)):
        return None
    reach, in_minutes = max(map(abs, ticks)), all(t % 60_000 == 0 for t in ticks)
    if reach < _DAY_IN_MS or not (min(ticks) < 0 or (in_minutes and min(ticks) < 10**12)):
        return None
    if reach < 10**10 and not in_minutes:
        return "s" if all(t % 60 == 0 for t in ticks) else None
    # Within three years of 1970, only their whole minutes tell nanoseconds from microseconds.
    is_fine = reach >= 10**17 or all(t % (60 * 10**9) == 0 for t in ticks)
    return "ms" if reach < 10**14 else "ns" if is_fine else "us"


def _dates(items: list[Any], unit: str) -> Cells:
    ticks = [t if type(t) is int and abs(t) < 2**63 else "NaT" for t in items]
    return np.array(ticks, f"M8[{unit}]")


def _table(rows: Iterator[_Row], options: ReadOptions) -> TypedTable:
    """The columns are the keys of the first rows, and later ones if the user names them."""

    def column(part: list[_Row], key: str) -> Cells:
        items = [row.get(key) for _, row in part]
        return _dates(items, unit) if (unit := units[key]) else _cells(items)

    units: dict[str, str | None]
    head = list(islice(rows, SAMPLE_ROWS))
    named = [options.column, *groupings(options), *(c.column for c in conditions_of(options))]
    while True:
        keys = list(dict.fromkeys(key for _, row in head for key in row))
        if len(keys) > _MOST_KEYS:
            raise ReadError(f"the records have over {_MOST_KEYS:,} different keys")
        if not keys:
            raise ReadError("there are no values: the JSON holds no records")
        units = {key: _epoch_unit(key, [row.get(key) for _, row in head]) for key in keys}
        schema = typed_schema(
            list(map(as_label, keys)), [column(head[:SAMPLE_ROWS], k) for k in keys]
        )
        lacking = any(lack_of_column(schema, name) for name in named)
        more = list(islice(rows, 4 * len(head))) if lacking and len(head) < _BATCH_ROWS else []
        if not more:
            break
        head += more

    def read(wanted: list[int]) -> Iterator[Batch]:
        remaining = chain(head, rows)
        while part := list(islice(remaining, _BATCH_ROWS)):
            columns = {i: column(part, keys[i]) for i in wanted}
            yield Batch(np.array([line for line, _ in part]), columns)

    return TypedTable(schema, read)


def _by_lines(pieces: Iterator[str], options: ReadOptions, ledger: Ledger) -> Iterator[Document]:
    for number, line in numbered_lines(text_blocks(pieces), options.skip_lines):
        if is_comment(line):
            ledger.skip("comment", [number])
            continue
        try:
            yield number, json.loads(line)
        except RecursionError:
            raise _too_deep() from None
        except ValueError:
            ledger.reject(number, f"{quoted(line)} is not JSON")


def _one_after_another(text: str) -> Iterator[Document]:
    decoder, start, line, end = json.JSONDecoder(), 0, 1, 0
    while (blanks := _BLANKS.match(text, end)) and blanks.end() < len(text):
        start, line = blanks.end(), line + text.count("\n", start, blanks.end())
        try:
            item, end = decoder.raw_decode(text, start)
        except RecursionError:
            raise _too_deep() from None
        except json.JSONDecodeError as error:
            raise ReadError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
        except ValueError:
            raise ReadError("a number is too long") from None
        yield line, item


def _records(documents: Iterator[Document], ledger: Ledger) -> Iterator[_Row]:
    for number, item in documents:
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
    if depth > DEEPEST:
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


def _indexed(index: Iterable[Any], records: list[dict[str, Any]]) -> list[Any]:
    """Add a frame's index as a column. As a key of JSON, a number has become text."""
    keys = [int(k) if isinstance(k, str) and re.fullmatch("-?[0-9]{1,19}", k) else k for k in index]
    is_dated = any(len(str(key)) >= 8 and _INDEX.fullmatch(str(key)) for key in keys)
    label = "timestamp" if is_dated else "index"
    if len(keys) != len(records):
        return records
    return [{label: key} | record for key, record in zip(keys, records, strict=True)]


def _pandas_records(item: dict[str, Any]) -> list[Any] | None:
    """Read the layouts of to_json, for a frame or a series: "split", "index" and "columns"."""
    names, rows, index = item.get("columns"), item.get("data"), item.get("index")
    if isinstance(rows, list):
        index = index if isinstance(index, list) else []
        if isinstance(names, list) and all(isinstance(row, list) for row in rows):
            return _indexed(index, [dict(zip(map(str, names), r, strict=False)) for r in rows])
        if item.keys() == {"name", "index", "data"}:
            return _indexed(index, [{str(item["name"] or "value"): cell} for cell in rows])
    members = list(item.values())
    if len(members) > 1 and all(map(_is_plain, members)) and all(map(_INDEX.fullmatch, item)):
        # Without dates this may as well be a histogram, which must not pass for a sample.
        records = _indexed(item, [{"value": cell} for cell in members])
        keys = [record.get("timestamp", 1) for record in records]
        is_dated = all(isinstance(k, str) or k % _DAY_IN_MS == 0 or abs(k) > 10**11 for k in keys)
        return records if is_dated else None
    if not (members and all(isinstance(member, dict) and member for member in members)):
        return None
    inner = members[0].keys()
    if not all(m.keys() == inner and all(map(_is_plain, m.values())) for m in members):
        return None
    by_rows, by_columns = (all(map(_INDEX.fullmatch, keys)) for keys in (item, inner))
    if by_rows == by_columns:  # the names do not tell, but a table is longer than it is wide
        if not by_rows and max(len(item), len(inner)) < _FEWEST_NAMED_ROWS:
            return None
        by_rows = len(item) > len(inner)
    if by_rows:
        return _indexed(item, members)
    return _indexed(inner, [{name: item[name][key] for name in item} for key in inner])


def _is_within(path: str, outer: str) -> bool:
    return outer == _TOP or f"{path}.".startswith(f"{outer}.")


def _document_table(document: Any, options: ReadOptions, ledger: Ledger) -> TypedTable:
    tables = {path.lstrip(".") or _TOP: rows for path, rows in _tables_in(document, "", 0)}
    known = listed(map(quoted, tables), 8)
    if options.table is None and {"schema.fields", "data"} <= tables.keys():
        tables = {"data": tables["data"]}  # the "table" layout of pandas
    if options.table is None and options.column is None:
        for path in (
            path for path, rows in tables.items() if _COUNTS.search(f"{path} {rows[0]!s:.2000}")
        ):
            raise ReadError(
                f"{quoted(path)} holds the counts of a histogram, in a layout that is not known. "
                "Save the whole export, or the edges and counts as a table"
            )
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


def documents_in(pieces: Iterator[str], options: ReadOptions, ledger: Ledger) -> Iterator[Document]:
    """Stream JSON Lines. Documents that span lines are held in memory."""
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
                return _by_lines(chain(held, pieces), options, ledger)
    return _one_after_another(without_heading("".join(held), skip).rstrip().removesuffix("```"))


def json_table(
    opening: list[Document], rest: Iterator[Document], options: ReadOptions, ledger: Ledger
) -> TypedTable:
    """Take several documents as rows. In one, a list or several of one length make a table."""
    if len(opening) == 1 and (not ledger.account.skipped or isinstance(opening[0][1], list)):
        return _document_table(opening[0][1], options, ledger)
    refuse_options(options, ["table"], "JSON Lines")
    return _table(_records(chain(opening, rest), ledger), options)
