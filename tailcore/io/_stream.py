"""A file as a stream of parts, in memory that does not grow with a table's length."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO, Any, TypeAlias

import numpy as np

from tailcore.dates import Spacing

from ._account import Account, Ledger
from ._decoding import ByteSource
from ._messages import ReadError, option, quoted
from ._options import ReadOptions, groupings
from ._parts import Chunk, Whole
from ._request import Request
from ._screening import CodeWatch
from .formats._reader import file_parts

Source: TypeAlias = str | os.PathLike[str] | IO[bytes]
Progress: TypeAlias = Callable[[int, int], object]


def options_from(column: str | int | None, given: dict[str, Any]) -> ReadOptions:
    """Check the keywords of `read` and `stream`, two of which have a second name."""
    given = given | {"column": column}
    for alias, name in (("variable", "column"), ("sheet", "table")):
        if (value := given.pop(alias, None)) is not None:
            if given.get(name) is not None:
                raise ReadError("give ", option(name), " or ", option(alias), ", not both")
            given[name] = value
    for name in given.keys() - vars(ReadOptions()).keys():
        raise TypeError(f"there is no option {name!r}; there are {', '.join(vars(ReadOptions()))}")
    return ReadOptions(**given)


def parts_of(
    source: Source,
    options: ReadOptions,
    account: Account,
    *,
    needs_times: bool = False,
    progress: Progress | None = None,
) -> Iterator[Chunk | Whole]:
    """Yield the file's contents in order, and fill in the account on the way."""
    ledger, watch = Ledger(account, skip_invalid=options.skip_invalid), CodeWatch()
    account.by = ", ".join(groupings(options)) or None
    has_values = False
    with ExitStack() as stack:
        file, size = _opened(source, stack)
        done = 0

        def read(count: int) -> bytes:
            nonlocal done
            data = file.read(count)
            if not isinstance(data, bytes):
                raise TypeError("source must be a path, or a file opened in binary mode")
            done += len(data)
            if progress:
                progress(done, size)
            return data

        again = file if file.seekable() and file.tell() == 0 else None
        for part in file_parts(ByteSource(read), again, Request(options, ledger, needs_times)):
            if isinstance(part, Chunk):
                # A limit is often a round number or a cap, and is known not to be a measurement.
                exact = part.values if part.low is None else part.values[part.low == part.high]
                watch.update(exact if part.censored is None else exact[~part.censored])
                ledger.left_out.update(part.values)
                has_values = has_values or not np.isnan(part.values).all()
            else:
                has_values = has_values or part.n > 0
            yield part
    if not has_values:
        skipped = f" (skipped: {account.describe_skipped()})" if account.skipped else ""
        problem = f"column {quoted(account.column)} holds no numbers{skipped}"
        raise ReadError(f"{problem}. Choose another with ", option("column"))
    ledger.judge_left_out()
    for doubt in watch.doubts():
        ledger.doubt(doubt)


def _opened(source: Source, stack: ExitStack) -> tuple[IO[bytes], int]:
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise TypeError(f"source must be a path or a binary file, not {type(source).__name__}")
        return source, 0
    try:
        file = stack.enter_context(open(source, "rb"))  # noqa: SIM115
    except OSError as error:
        raise ReadError(f"cannot open {os.fspath(source)}: {error.strerror}") from None
    return file, os.fstat(file.fileno()).st_size


class Stream:
    """What `stream` returns: an iterator of `Chunk`, or else of `Whole`.

    Attributes
    ----------
    account : Account
        Complete once the iterator is exhausted.

    Examples
    --------
    >>> import io, tailcore.io
    >>> reading = tailcore.io.stream(io.BytesIO(b"flow\\n5\\n7\\n"))
    >>> [chunk.values.tolist() for chunk in reading], reading.account.column
    ([[5.0, 7.0]], 'flow')
    """

    def __init__(self, parts: Iterator[Chunk | Whole], account: Account) -> None:
        self._parts, self.account = parts, account

    def __iter__(self) -> Stream:
        return self

    def __next__(self) -> Chunk | Whole:
        part = next(self._parts)
        spacings = self.account.spacings
        if isinstance(part, Whole):
            dimension = self.account.time_column
            times = None if dimension is None else part.values[dimension].values
            # The dates of a model's calendar, such as one of 360 days, are objects.
            if (
                part.n
                and times is not None
                and (times.dtype.kind == "M" or hasattr(times[0], "calendar"))
            ):
                spacings[None] = Spacing(times)
        elif part.times is not None and part.times.dtype.kind == "M":
            every: list[tuple[str | None, Any]] = [(None, slice(None))]
            for group, rows in every if part.groups is None else part.groups.rows_by_name():
                if group not in spacings:
                    spacings[group] = Spacing()
                spacings[group].update(part.times[rows])
        return part


def stream(
    source: Source,
    column: str | int | None = None,
    *,
    needs_times: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Stream:
    """Read a file piece by piece, in memory that does not grow with a table's length.

    Parameters
    ----------
    source, column, **options
        As for `read`.
    needs_times : bool
        Refuse dates that are ambiguous or unreadable, rather than go on with a doubt.
    progress : callable, optional
        Called now and then with the bytes read and the file's size, which is 0 if not known.

    Returns
    -------
    Stream
        A table comes as `Chunk` after `Chunk`. A histogram or a grid comes as one `Whole` for
        each group. The file is opened, and `ReadError` raised, during the iteration.

    Examples
    --------
    >>> import io, tailcore as tc, tailcore.io
    >>> sketch = tc.TailSketch(100)
    >>> for chunk in tailcore.io.stream(io.BytesIO(b"ms\\n" + b"12.5\\n9.25\\n" * 500)):
    ...     sketch = sketch.update(chunk.values)
    >>> sketch.n
    1000
    """
    account, checked = Account(), options_from(column, options)
    parts = parts_of(source, checked, account, needs_times=needs_times, progress=progress)
    return Stream(parts, account)
