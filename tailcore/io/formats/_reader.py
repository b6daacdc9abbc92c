"""Unwraps a file layer by layer, until a format's marks show or a plain table is left."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

from .._decoding import Bytes, ByteSource, decoded, decompressed, text_blocks, unpacked
from .._messages import ReadError, damaged, listed, option, quoted
from .._request import Parts, Request
from ..benchmarks._timings import NoSuchColumnError
from . import _json, _workbook
from ._table import MISSHAPEN, Layer, format_of

_ZIP_SIGNATURE = b"PK\x03\x04"
_SNIFFED = 1 << 16  # characters in which a format must show itself


def file_parts(source: ByteSource, again: IO[bytes] | None, request: Request) -> Parts:
    """Yield the contents of `source`. `again` is the same bytes, if they can be read again."""
    plain = decompressed(source)
    file = Bytes(plain, again if plain is source else None)
    if known := format_of(Layer.BYTES, plain.signature, request):
        return known.read(file, request)
    if plain.signature.startswith(_ZIP_SIGNATURE):
        return _archive(file.seekable(), request)
    return _text(decoded(plain, request.options.encoding, request.ledger), request)


def _text(pieces: Iterator[str], request: Request) -> Parts:
    first = next(pieces)
    pieces, start = chain([first], pieces), first[:_SNIFFED].replace("\xa0", " ")
    if _json.SIGNATURE.match(_json.without_heading(start, request.options.skip_lines)):
        return _documents(pieces, request)
    known = format_of(Layer.TEXT, start.split("\n", request.options.skip_lines)[-1], request)
    if known is None:
        return request.text(text_blocks(pieces))
    return known.read(text_blocks(pieces), request)


def _documents(pieces: Iterator[str], request: Request) -> Parts:
    options = request.options
    documents = _json.documents_in(pieces, options, request.ledger)
    opening = [each for each in (next(documents, None), next(documents, None)) if each]
    if not opening:
        raise ReadError("there are no values: the JSON holds no records")
    # Naming a table by its path, or a column of the tool's summaries, reads it as any JSON.
    by_path = options.table not in (None, "benchmarks")
    first = opening[0][1]
    items: Iterator[Any] = (item for _, item in chain(opening, documents))
    known = None if by_path else format_of(Layer.JSON, first, request)
    if not (known or by_path) and isinstance(first, list) and first:  # exports gathered in a list
        known, items = format_of(Layer.JSON, first[0], request), chain.from_iterable(items)
    if known is None:
        return request.rows(_json.json_table(opening, documents, options, request.ledger))
    try:
        return known.read(items, request)
    except NoSuchColumnError as error:
        if options.column is None or len(opening) > 1:
            raise ReadError(error.args[0]) from None
        try:
            return request.rows(_json.json_table(opening, documents, options, request.ledger))
        except ReadError:
            raise ReadError(error.args[0]) from None
    except ReadError:
        raise
    except MISSHAPEN as error:
        raise damaged(f"JSON of {known.name}", error) from None


def _archive(file: IO[bytes], request: Request) -> Parts:
    try:
        archive = zipfile.ZipFile(file)
        if _workbook.is_workbook(archive):
            member, errors = None, _workbook.inspect(archive)
        else:
            member = _member(archive, request.options.table)
            stream = archive.open(member)
    except ReadError:
        raise
    except Exception as error:  # each decompressor has error types of its own
        raise damaged("zip archive (.zip, .xlsx, .ods or .npz)", error) from None
    if member is None:
        file.seek(0)
        return _workbook.read(file, errors, request)
    source = unpacked(stream, lambda: member.compress_size)
    if source.signature.startswith(_ZIP_SIGNATURE) or decompressed(source) is not source:
        raise ReadError("the archive holds another archive. Unpack it first")
    return file_parts(source, None, request.with_options(table=None))


def _member(archive: zipfile.ZipFile, wanted: str | None) -> zipfile.ZipInfo:
    files = {
        m.filename: m
        for m in archive.infolist()
        if not (m.is_dir() or m.filename.startswith("__MACOSX/"))
    }
    found = [name for name in files if wanted in (None, name, name.rpartition(".")[0])]
    if len(found) != 1:
        known = listed(map(quoted, files))
        raise ReadError("choose one of the archive's files with ", option("table"), f": {known}")
    return files[found[0]]
