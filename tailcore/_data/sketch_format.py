"""A sketch's contents, and their bytes. docs/formats.md describes the layout."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from tailcore._base import checks
from tailcore._base.types import Floats
from tailcore._core.select import UNITS

MAX_CAPACITY = 10_000_000

_MAGIC = b"TCSK"
_VERSION = 1
_HEADER = struct.Struct("<4sHBBQQQ")  # magic, version, lower, unit, capacity, count, nans
_CHECKSUM = struct.Struct("<I")


class Contents(NamedTuple):
    """`top` is the largest of `sign * x`, descending. `unit` is a place in UNITS."""

    top: Floats
    seen: int
    nans: int
    unit: int
    capacity: int
    sign: float


def encode(contents: Contents) -> bytes:
    top, seen, nans, unit, capacity, sign = contents
    header = _HEADER.pack(_MAGIC, _VERSION, sign < 0, unit, capacity, seen, nans)
    values = (sign * top + 0.0).astype("<f8", copy=False).data
    return b"".join([header, values, _CHECKSUM.pack(zlib.crc32(values, zlib.crc32(header)))])


def _damaged(what: str) -> ValueError:
    return ValueError(f"this sketch is damaged: {what}. Restore it from a good copy")


def decode(data: object) -> Contents:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"data is a {type(data).__name__}: pass the bytes that to_bytes gave")
    raw = bytes(data)
    if not _MAGIC.startswith(raw[:4]):
        raise ValueError(f"data is not a sketch: it does not begin with {_MAGIC!r}")
    if len(raw) >= 6 and (version := int.from_bytes(raw[4:6], "little")) > _VERSION:
        raise ValueError(
            f"this sketch has format version {version}, and this tailcore reads up to version "
            f"{_VERSION}: upgrade tailcore, unless the data are damaged"
        )
    if len(raw) < _HEADER.size + _CHECKSUM.size:
        raise _damaged(f"it is truncated at {len(raw)} bytes")
    _, version, lower, unit, capacity, seen, nans = _HEADER.unpack_from(raw)
    held = min(capacity, seen)
    end = _HEADER.size + 8 * held
    if len(raw) != end + _CHECKSUM.size:
        fault = "truncated" if len(raw) < end + _CHECKSUM.size else "too long"
        raise _damaged(f"it is {fault}, with {len(raw)} bytes for the {held} values it declares")
    if _CHECKSUM.unpack_from(raw, end)[0] != zlib.crc32(memoryview(raw)[:end]):
        raise _damaged("its checksum does not match")
    if not (
        version == _VERSION
        and lower <= 1
        and unit < (len(UNITS) if seen + nans else 1)
        and 1 <= capacity <= MAX_CAPACITY
        and seen + nans <= checks.MAX_N
    ):
        raise _damaged("a field of its header is out of range")
    sign = -1.0 if lower else 1.0
    values = np.frombuffer(raw, "<f8", held, _HEADER.size)
    if np.isnan(values).any():
        raise _damaged("one of its values is NaN")
    top = sign * values + 0.0
    if (top[:-1] < top[1:]).any():
        raise _damaged("its values are out of order")
    return Contents(top, seen, nans, unit, capacity, sign)
