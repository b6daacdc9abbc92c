"""Opens a file or standard input and streams it with the reader for its format."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack

from ._decoding import ByteSource, decompressed, text_blocks
from ._messages import CommandError
from ._npy import NPY_SIGNATURE, npy_chunks
from ._progress import Progress
from ._reading import Account, Chunk, ReadOptions
from ._screening import without_bare_total
from ._table import table_chunks


def read_chunks(path: str, options: ReadOptions, account: Account) -> Iterator[Chunk]:
    """Yield the file's values in order, and fill in the account on the way."""
    with ExitStack() as stack:
        if path == "-":
            stream, size = sys.stdin.buffer, 0
        else:
            try:
                stream = stack.enter_context(open(path, "rb"))
            except OSError as error:
                raise CommandError(f"cannot open {path}: {error.strerror}") from None
            size = os.fstat(stream.fileno()).st_size
        progress = Progress(size)
        stack.callback(progress.clear)
        source = decompressed(ByteSource(stream, progress.advance))
        if source.signature.startswith(NPY_SIGNATURE):
            yield from npy_chunks(source, options, account)
        else:
            blocks = text_blocks(source, options.encoding, account)
            yield from without_bare_total(table_chunks(blocks, options, account), account)
