"""From bytes to blocks of whole lines: compression, encodings and line ends."""

from __future__ import annotations

import codecs
import io
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO, Any

from ._messages import CommandError
from ._reading import Account

BLOCK_BYTES = 1 << 19
_LONGEST_LINE = 1 << 24
_SIGNATURE_BYTES = 512

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive (.zip, .xlsx, .ods or .npz)",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"%PDF": "a PDF file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
}
# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_BYTE_TO_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


class ByteSource(io.RawIOBase):
    """A stream whose first bytes can be inspected, even on a pipe."""

    def __init__(self, stream: IO[bytes], on_read: Callable[[int], None] | None = None) -> None:
        self._stream = stream
        self._on_read = on_read
        self.signature = self._unread = self._take(_SIGNATURE_BYTES)

    def _take(self, size: int) -> bytes:
        try:
            data = self._stream.read(size)
        except CommandError:
            raise
        except Exception as error:  # each decompressor has error types of its own
            raise CommandError(f"the file is damaged or cut short: {error}") from None
        if self._on_read:
            self._on_read(len(data))
        return data

    def readable(self) -> bool:
        """Say that this is an input stream."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer, unless the stream ends first."""
        data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        data += self._take(len(buffer) - len(data))
        buffer[: len(data)] = data
        return len(data)


def decompressed(source: ByteSource) -> ByteSource:
    """Unwrap gzip, bzip2 or xz, recognised by content rather than by name."""
    for signature, module in _COMPRESSIONS.items():
        if source.signature.startswith(signature):
            return ByteSource(import_module(module).open(source))
    return source


def _detect_encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every second byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 for byte in start) > max(2, len(start) / 50) and start.count(10) < 3:
        raise CommandError(
            "this is not a text file. Save it as CSV or .npy, or name its encoding with --encoding"
        )
    return "utf-8"


def _decoded(source: ByteSource, encoding: str | None, account: Account) -> Iterator[str]:
    for signature, kind in _OTHER_FORMATS.items():
        if source.signature.startswith(signature):
            raise CommandError(f"this is {kind}. Unpack it or save the table as CSV or .npy")
    name = encoding or _detect_encoding(source.signature)
    lenient = encoding is None and name == "utf-8"
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(name)("surrogateescape" if lenient else "strict"), True
    )
    while True:
        data = source.read(BLOCK_BYTES) or b""
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            raise CommandError(
                f"the file is not valid {name} ({error}). Name its encoding with --encoding"
            ) from None
        if not text.isascii():
            text = text.replace("\ufeff", "")  # files joined with cat hold several marks
            try:
                text.encode()
            except UnicodeEncodeError:
                # Digits are the same in every code page, so only names can come out wrong.
                text = text.translate(_ESCAPED_BYTE_TO_CP1252)
                account.note(
                    "text that is not UTF-8 was read as Windows-1252; "
                    "if names look wrong, set --encoding"
                )
        yield text
        if not data:
            return


def text_blocks(source: ByteSource, encoding: str | None, account: Account) -> Iterator[str]:
    """Yield the text in blocks that end at a line end, outside quotes where possible."""
    held = ""
    for text in _decoded(source, encoding, account):
        held += text
        if len(held) < BLOCK_BYTES // 4:
            continue
        end = held.rfind("\n") + 1
        if not end and len(held) > _LONGEST_LINE:
            raise CommandError("a line is over 16 MB long. Put each value on a line of its own")
        # An odd count is a cell that spans lines, or a stray quote that never closes.
        if held.count('"', 0, end) % 2 and len(held) < 4 * BLOCK_BYTES:
            end = held.rfind("\n", 0, held.rfind('"', 0, end)) + 1
            if held.count('"', 0, end) % 2:
                continue
        if end:
            yield held[:end]
            held = held[end:]
    held = held.rstrip("\x1a")  # the end-of-file mark of DOS
    if held:
        yield held if held.endswith("\n") else held + "\n"
