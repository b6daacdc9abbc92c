"""The reader's error, and wording that names options either as keywords or as flags."""

from __future__ import annotations

import shlex
from collections.abc import Iterable
from importlib import import_module
from itertools import islice
from typing import Any

from tailcore._base.forking import importing

_LISTED = 20


class Message(str):
    """Text joined from parts. It spells options as keywords, and `flags` spells them as flags."""

    flags: str

    def __new__(cls, *parts: str) -> Message:
        message = super().__new__(cls, "".join(parts))
        message.flags = "".join(map(as_flags, parts))
        return message


def option(name: str, value: object = None) -> Message:
    """Spell an option. With no value it stands for the option in general."""
    flag = "--" + name.replace("_", "-")
    message = Message(f"{name}=" if value is None else f"{name}={value!r}")
    if value is None or value is True:
        message.flags = flag
    else:
        text = str(value)
        text = shlex.quote(text) if text.isprintable() else repr(text)
        # After a space, a value that starts with a dash would be taken for another flag.
        message.flags = f"{flag}{'=' if name == 'missing' or text[0] == '-' else ' '}{text}"
    return message


def either(name: str, values: Iterable[object]) -> Message:
    """Spell an option with each of several values."""
    return Message(*[part for value in values for part in (" or ", option(name, value))][1:])


class ReadError(ValueError):
    """A file cannot be read as asked. The message gives the cause and the option that helps.

    Examples
    --------
    >>> import io, tailcore.io
    >>> try:
    ...     tailcore.io.read(io.BytesIO(b"flow\\n1\\n2\\n"), "depth")
    ... except tailcore.io.ReadError as error:
    ...     print(error)
    there is no column 'depth' for column=; the columns are 1 'flow'
    """

    def __init__(self, *parts: str) -> None:
        super().__init__(Message(*parts))


def as_flags(message: object) -> str:
    """Return an error, note or doubt with its options spelled as the command's flags.

    Examples
    --------
    >>> import io, tailcore.io
    >>> record = tailcore.io.read(io.BytesIO(b"x\\n1.234\\n5.678\\n"))
    >>> print(record.notes[0])
    '1.234' on line 2 was read as 1.234; if that is wrong, add decimal='comma'
    >>> print(tailcore.io.as_flags(record.notes[0]))
    '1.234' on line 2 was read as 1.234; if that is wrong, add --decimal comma
    """
    if isinstance(message, ReadError):
        message = message.args[0]
    return message.flags if isinstance(message, Message) else str(message)


def count_of(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str, limit: int = 60) -> str:
    """Quote text from a file, shortened and with control characters made visible."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listed(entries: Iterable[str], most: int = _LISTED) -> str:
    """Join the first few entries."""
    first = list(islice(entries, most + 1))
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def damaged(kind: str, error: BaseException) -> ReadError:
    """Report another library's failure, whose text may quote the file."""
    return ReadError(f"the {kind} is damaged or cut short: {quoted(str(error), 200)}")


def optional_module(name: str, *, purpose: str, extra: str) -> Any:
    """Import the library for a file format, or say how to install it."""
    try:
        with importing:
            return import_module(name)
    except ImportError:
        raise ReadError(
            f"reading {purpose} needs {name.partition('.')[0]}: pip install 'tailcore[{extra}]'"
        ) from None
