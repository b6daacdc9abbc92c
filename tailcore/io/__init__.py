"""Reads records from the files that agencies, spreadsheets and load-testing tools write.

`read` gives a whole `Record`. `stream` gives the same in pieces, in memory that does not grow
with a table's length.
"""

from ._account import Account
from ._messages import ReadError, as_flags
from ._options import ReadOptions
from ._parts import Chunk, Whole
from ._record import Record, read
from ._stream import Stream, stream

__all__ = [
    "Account",
    "Chunk",
    "ReadError",
    "ReadOptions",
    "Record",
    "Stream",
    "Whole",
    "as_flags",
    "read",
    "stream",
]
