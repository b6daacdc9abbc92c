"""A sketch's contents, and their bytes. docs/formats.md describes the layout."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from tailcore._base import checks
from tailcore._base.types import Floats
from tailcore._core.select import OUTLINE, UNITS
from tailcore._data.outlines import COLUMNS, SEGMENTS, Outlines, segments_in

MAX_CAPACITY = 10_000_000

_MAGIC = b"TCSK"
_VERSION = 2  # 1 has no outline, and is still written for a sketch whose order is not known
_HEADER = struct.Struct("<4sHBBQQQ")  # magic, version, lower, unit, capacity, count, nans
_SHIFT = struct.Struct("<Q")  # a segment of the outline holds 2 ** shift values
_CHECKSUM = struct.Struct("<I")


class Contents(NamedTuple):
    """`top` is the largest of `sign * x`, descending. `unit` is a place in UNITS."""

    top: Floats
    seen: int
    nans: int
    unit: int
    capacity: int
    sign: float
    outline: Outlines | None


def encode(contents: Contents) -> bytes:
    top, seen, nans, unit, capacity, sign, outline = contents
    version = 1 if outline is None else _VERSION
    parts: list[bytes | memoryview] = [
        _HEADER.pack(_MAGIC, version, sign < 0, unit, capacity, seen, nans),
        _stored(sign * top),
    ]
    if outline is not None:
        parts.append(_SHIFT.pack(outline["shift"][0]))
        parts += [_stored(outline[name][0, : segments_in(outline)]) for name in COLUMNS]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def _stored(values: Floats) -> memoryview:
    """Adding zero turns -0.0 into 0.0, so that equal contents have equal bytes."""
    return (values + 0.0).astype("<f8", copy=False).data


def _damaged(what: str) -> ValueError:
    return ValueError(f"this sketch is damaged: {what}. Restore it from a good copy")


def _outline(raw: bytes, offset: int, seen: int, shift: int) -> Outlines:
    if seen >> shift > SEGMENTS or (shift and seen >> shift < SEGMENTS // 2):
        raise _damaged("the length of its segments is out of range")
    outline = np.zeros(1, OUTLINE)
    outline["stop"], outline["shift"] = seen, shift
    used = segments_in(outline)
    columns = np.frombuffer(raw, "<f8", len(COLUMNS) * used, offset).reshape(len(COLUMNS), used)
    low, high, first = columns
    if not ((low <= first) & (first <= high)).all():
        raise _damaged("the values of its outline are out of order")
    for name, column in zip(COLUMNS, columns, strict=True):
        outline[name][0, :used] = column
    return outline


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
    end = values_end = _HEADER.size + 8 * held
    shift = 0
    if version > 1:
        shift = min(int.from_bytes(raw[end : end + _SHIFT.size], "little"), 63)
        end += _SHIFT.size + 8 * len(COLUMNS) * -(-seen >> shift)
    if len(raw) != end + _CHECKSUM.size:
        fault = "truncated" if len(raw) < end + _CHECKSUM.size else "too long"
        raise _damaged(f"it is {fault}, with {len(raw)} bytes for the {held} values it declares")
    if _CHECKSUM.unpack_from(raw, end)[0] != zlib.crc32(memoryview(raw)[:end]):
        raise _damaged("its checksum does not match")
    if not (
        version >= 1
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
    outline = _outline(raw, values_end + _SHIFT.size, seen, shift) if version > 1 else None
    return Contents(top, seen, nans, unit, capacity, sign, outline)
