"""From bytes to blocks of whole lines: compression, encodings and line ends."""

from __future__ import annotations

import codecs
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO, NamedTuple

from tailcore._base.forking import importing

from ._account import Ledger
from ._messages import ReadError, damaged, option

BLOCK_BYTES = 1 << 19
LONGEST_LINE = 1 << 24
#: Levels of nesting in JSON and XML.
DEEPEST = 100
_SIGNATURE_BYTES = 512
#: The most that a format which cannot be streamed may unpack to.
LARGEST_IN_MEMORY = 1 << 32
# Real tables shrink by a factor of 3 to 50. Only a large one is held to the limit.
_LARGEST_RATIO, _RATIO_APPLIES_FROM = 200, 1 << 27
_BUFFERED = 1 << 18  # more than a decompressor takes in before it needs to

_COLOUR_CODE = re.compile("\x1b\\[[0-9;]{0,20}m")
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}
_OTHER_FORMATS = {
    b"%PDF": "a PDF file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"GRIB": "a GRIB file",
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

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        #: How many bytes have been taken from the stream below.
        self.taken = 0
        self.signature = self._unread = self._take(_SIGNATURE_BYTES)

    def _take(self, size: int) -> bytes:
        data = self._read(size)
        while 0 < len(data) < size and (more := self._read(size - len(data))):
            data += more
        self.taken += len(data)
        return data

    def readable(self) -> bool:
        """Say that this is an input stream."""
        return True

    def read(self, size: int = -1, /) -> bytes:
        """Return so many bytes, unless the stream ends first."""
        if size < 0:
            return self.in_memory().getvalue()
        data, self._unread = self._unread[:size], self._unread[size:]
        return data + self._take(size - len(data))

    def in_memory(self) -> io.BytesIO:
        """Return the rest of the stream, for a format that is not read from start to end."""
        held = io.BytesIO()
        while held.write(self.read(BLOCK_BYTES)):
            check_unpacked_size(held.tell())
        held.seek(0)
        return held


class Bytes(NamedTuple):
    """A file's unpacked bytes. `again` is the same bytes, if they can be read in any order."""

    source: ByteSource
    again: IO[bytes] | None

    def seekable(self) -> IO[bytes]:
        """Return the whole file, for a format that is not read from start to end."""
        if self.again is None:
            return self.source.in_memory()
        self.again.seek(0)
        return self.again


def is_bomb(unpacked: int, packed: int) -> bool:
    """Say whether data have been compressed far more than any real table can be."""
    return unpacked > max(_RATIO_APPLIES_FROM, _LARGEST_RATIO * packed)


def check_unpacked_size(unpacked: int, packed: int | None = None) -> None:
    """Refuse what would have to be held in memory, if it is too large."""
    if packed is not None and is_bomb(unpacked, packed):
        raise _bomb()
    if unpacked > LARGEST_IN_MEMORY:
        raise ReadError(
            f"this format is read in memory, and the data take over {LARGEST_IN_MEMORY >> 30} GB. "
            "Split the file, or save the table as CSV or Parquet"
        )


def _bomb() -> ReadError:
    return ReadError(
        f"the file unpacks to over {_RATIO_APPLIES_FROM >> 20} MB, and over {_LARGEST_RATIO} "
        "times its size. If it is genuine, unpack it first"
    )


def unpacked(stream: IO[bytes], packed_bytes: Callable[[], int]) -> ByteSource:
    """Read a decompressor, within the limit on the ratio of compression."""
    ahead: deque[bytes] = deque()
    total = 0

    def read(size: int) -> bytes:
        nonlocal total
        # Unpacking is much faster than parsing, so a suspicious ratio is settled by reading ahead.
        suspicious = not ahead
        while suspicious:
            try:
                ahead.append(stream.read(BLOCK_BYTES))
            except Exception as error:  # each decompressor has error types of its own
                raise damaged("file", error) from None
            total += len(ahead[-1])
            if is_bomb(total, packed_bytes()):
                raise _bomb()
            suspicious = bool(ahead[-1]) and total > _LARGEST_RATIO * (packed_bytes() - _BUFFERED)
        data = ahead.popleft()
        if len(data) > size:
            ahead.appendleft(data[size:])
        return data[:size]

    return ByteSource(read)


def decompressed(source: ByteSource) -> ByteSource:
    """Unwrap gzip, bzip2 or xz, recognised by content rather than by name."""
    for signature, module in _COMPRESSIONS.items():
        if source.signature.startswith(signature):
            with importing:
                return unpacked(import_module(module).open(source), lambda: source.taken)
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
        raise ReadError(
            "this is not a text file. Save it as CSV or .npy, or name its encoding with ",
            option("encoding"),
        )
    return "utf-8"


def decoded(source: ByteSource, encoding: str | None, ledger: Ledger) -> Iterator[str]:
    """Yield the text in pieces, with every line end as a newline."""
    for signature, kind in _OTHER_FORMATS.items():
        if source.signature.startswith(signature):
            raise ReadError(f"this is {kind}. Unpack it, or save the table as CSV")
    name = encoding or _detect_encoding(source.signature)
    lenient = encoding is None and name == "utf-8"
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(name)("surrogateescape" if lenient else "strict"), True
    )
    while True:
        data = source.read(BLOCK_BYTES)
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            raise ReadError(
                f"the file is not valid {name} ({error}). Name its encoding with ",
                option("encoding"),
            ) from None
        if "\x1b" in text:
            text = _COLOUR_CODE.sub("", text)
        if not text.isascii():
            # Files joined with cat hold several byte-order marks.
            text = text.replace("\ufeff", "")
            try:
                text.encode()
            except UnicodeEncodeError:
                # Digits are the same in every code page, so only names can come out wrong.
                text = text.translate(_ESCAPED_BYTE_TO_CP1252)
                ledger.note(
                    "text that is not UTF-8 was read as Windows-1252; if names look wrong, set ",
                    option("encoding"),
                )
        yield text
        if not data:
            return


def text_blocks(pieces: Iterator[str]) -> Iterator[str]:
    """Yield the text in blocks that end at a line end, outside quotes where possible."""
    held = ""
    for text in pieces:
        held += text
        if len(held) < BLOCK_BYTES // 4:
            continue
        end = held.rfind("\n") + 1
        if not end and len(held) > LONGEST_LINE:
            raise ReadError("a line is over 16 MB long. Put each value on a line of its own")
        # An odd count is a cell that spans lines, or a stray quote that never closes.
        if '"' in held and held.count('"', 0, end) % 2 and len(held) < 4 * BLOCK_BYTES:
            end = held.rfind("\n", 0, held.rfind('"', 0, end)) + 1
            if held.count('"', 0, end) % 2:
                continue
        if end:
            yield held[:end]
            held = held[end:]
    held = held.rstrip("\x1a")  # the end-of-file mark of DOS
    if held:
        yield held if held.endswith("\n") else held + "\n"


def numbered_lines(blocks: Iterator[str], skip: int) -> Iterator[tuple[int, str]]:
    """Yield each line that is not empty with its number, after the first `skip` lines."""
    first = 1
    for block in blocks:
        lines = block.replace("\xa0", " ").split("\n")[:-1]
        yield from (
            (n, line.strip()) for n, line in enumerate(lines, first) if n > skip and line.strip()
        )
        first += len(lines)
