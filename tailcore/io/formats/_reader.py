"""Recognises a file's format by its content, and hands it to the reader for that format."""

from __future__ import annotations

import io
import os
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import IO

from .._account import Ledger
from .._decoding import (
    ByteSource,
    check_unpacked_size,
    decoded,
    decompressed,
    numbered_lines,
    text_blocks,
    unpacked,
)
from .._messages import ReadError, damaged, listed, option, quoted
from .._options import ReadOptions, refuse_options
from .._parts import Chunk, Whole
from .._rows import RowReader
from .._screening import without_bare_total
from ..columns._typed import Table
from ..histograms import _cyclictest, _hdr, _prometheus
from ..text._tables import ChosenTable
from . import _json, _netcdf, _npy, _parquet, _winfap, _workbook

_ZIP_SIGNATURE = b"PK\x03\x04"
_SNIFFED = 1 << 16  # characters in which a format must show itself
_HISTOGRAMS = [
    (_hdr.PERCENTILES, _hdr.percentile_histogram),
    (_hdr.LOG, _hdr.log_histograms),
    (_prometheus.SIGNATURE, _prometheus.prometheus_histograms),
    (_cyclictest.SIGNATURE, _cyclictest.cyclictest_histograms),
]


class FormatReader:
    """Reads one file."""

    def __init__(self, options: ReadOptions, ledger: Ledger, *, needs_times: bool) -> None:
        self._options, self._ledger, self._needs_times = options, ledger, needs_times

    def parts(self, source: ByteSource, file: IO[bytes] | None) -> Iterator[Chunk | Whole]:
        """Yield the contents of `source`. `file` is the same bytes, if they can be read again."""
        plain = decompressed(source)
        signature, options = plain.signature, self._options

        def seekable() -> IO[bytes]:
            if file is None or plain is not source:
                return plain.in_memory()
            file.seek(0)
            return file

        if signature.startswith(_npy.SIGNATURE):
            refuse_options(options, ["table"], "a .npy file")
            return self._rows(_npy.npy_table(plain))
        if signature.startswith(_parquet.SIGNATURE + b"\x15"):
            refuse_options(options, ["table"], "a Parquet file")
            return self._rows(_parquet.parquet_table(seekable(), options))
        if signature.startswith(_netcdf.SIGNATURES):
            return self._netcdf(
                seekable(), classic=signature.startswith(_netcdf.CLASSIC_SIGNATURES)
            )
        if signature.startswith(_workbook.OLD_EXCEL_SIGNATURE):
            return self._rows(_workbook.workbook_table(seekable(), options, self._ledger))
        if signature.startswith(_ZIP_SIGNATURE):
            return self._archive(seekable())
        return self._text(decoded(plain, options.encoding, self._ledger))

    def _rows(self, table: Table) -> Iterator[Chunk | Whole]:
        reader = RowReader(table, self._options, self._ledger, needs_times=self._needs_times)
        if reader.has_counts:
            return reader.histograms()
        if isinstance(table, ChosenTable):
            return without_bare_total(reader.chunks(), self._ledger)
        return reader.chunks()

    def _text(self, pieces: Iterator[str]) -> Iterator[Chunk | Whole]:
        options, ledger = self._options, self._ledger
        first = next(pieces)
        pieces, start = chain([first], pieces), first[:_SNIFFED].replace("\xa0", " ")
        if _json.SIGNATURE.match(_json.without_heading(start, options.skip_lines)):
            return self._rows(_json.json_table(pieces, options, ledger))
        blocks = text_blocks(pieces)
        if _winfap.SIGNATURE.search(start):
            self._options = replace(options, column=options.column or "flow")
            return self._rows(_winfap.winfap_table(numbered_lines(blocks, 0), ledger))
        for signature, read in _HISTOGRAMS if options.counts is None else ():
            if signature.search(start):
                unused = ["time", "censored", "bounds", "covariates"]
                refuse_options(options, unused, "a histogram in this format")
                return read(numbered_lines(blocks, options.skip_lines), options, ledger)
        return self._rows(ChosenTable(blocks, options, ledger))

    def _netcdf(self, file: IO[bytes], *, classic: bool) -> Iterator[Chunk | Whole]:
        # The path is made absolute, as netCDF4 would fetch one that looks like a web address.
        on_disk = isinstance(file, io.BufferedReader) and isinstance(file.name, str)
        place = os.path.abspath(file.name) if on_disk and os.path.isfile(file.name) else file.read()
        contents = _netcdf.netcdf_contents(place, self._options, self._ledger, classic=classic)
        if isinstance(contents, Whole):
            return iter([contents])
        self._options = replace(self._options, column="#1")
        return self._rows(contents)

    def _archive(self, file: IO[bytes]) -> Iterator[Chunk | Whole]:
        try:
            archive = zipfile.ZipFile(file)
            if _workbook.is_workbook(archive):
                members = archive.infolist()
                check_unpacked_size(
                    sum(m.file_size for m in members), sum(m.compress_size for m in members)
                )
                _workbook.check_extent(archive)
                member = None
            else:
                member = self._member(archive)
                stream = archive.open(member)
        except ReadError:
            raise
        except Exception as error:  # each decompressor has error types of its own
            raise damaged("zip archive (.zip, .xlsx, .ods or .npz)", error) from None
        if member is None:
            file.seek(0)
            return self._rows(_workbook.workbook_table(file, self._options, self._ledger))
        source = unpacked(stream, lambda: member.compress_size)
        if source.signature.startswith(_ZIP_SIGNATURE) or decompressed(source) is not source:
            raise ReadError("the archive holds another archive. Unpack it first")
        self._options = replace(self._options, table=None)
        return self.parts(source, None)

    def _member(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        files = {
            m.filename: m
            for m in archive.infolist()
            if not (m.is_dir() or m.filename.startswith("__MACOSX/"))
        }
        wanted = self._options.table
        found = [name for name in files if wanted in (None, name, name.rpartition(".")[0])]
        if len(found) != 1:
            known = listed(map(quoted, files))
            raise ReadError(
                "choose one of the archive's files with ", option("table"), f": {known}"
            )
        return files[found[0]]
