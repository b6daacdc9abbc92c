"""The options of the command as it was before `stream`."""

from dataclasses import dataclass

from ._account import Account
from ._parts import Chunk

__all__ = ["Account", "Chunk", "ReadOptions"]


@dataclass(frozen=True)
class ReadOptions:
    column: str | None = None
    by: str | None = None
    time: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    skip_lines: int = 0
    missing: tuple[str, ...] = ()
    skip_invalid: bool = False
    needs_times: bool = False
