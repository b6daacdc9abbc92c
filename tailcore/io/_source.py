"""Serves the command as it was before `stream`."""

import sys
from collections.abc import Iterator

from ._messages import ReadError, as_flags
from ._reading import Account, Chunk, ReadOptions
from ._stream import stream


def read_chunks(path: str, options: ReadOptions, account: Account) -> Iterator[Chunk]:
    try:
        reading = stream(sys.stdin.buffer if path == "-" else path, **vars(options))
        for part in reading:
            if not isinstance(part, Chunk):
                raise ReadError("this is a histogram or a grid")
            part.times = part.times if options.needs_times else None
            yield part
    except ReadError as error:
        raise ReadError(as_flags(error)) from None
    vars(account).update(vars(reading.account), notes=list(map(as_flags, reading.account.notes)))
