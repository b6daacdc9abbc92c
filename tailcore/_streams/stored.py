"""A monitor's bytes. docs/formats.md describes the layout."""

import json
import struct
import zlib
from typing import Any

from tailcore._base.types import Floats

_MAGIC = b"TCMN"
_VERSION = 1
_START = struct.Struct("<4sHIQ")  # magic, version, length of the header, length of the streams
_CHECKSUM = struct.Struct("<I")


def encode(header: dict[str, Any], streams: Floats) -> bytes:
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    start = _START.pack(_MAGIC, _VERSION, len(text), streams.nbytes) + text
    return b"".join(
        [start, streams.data, _CHECKSUM.pack(zlib.crc32(streams.data, zlib.crc32(start)))]
    )


def damaged(what: object) -> ValueError:
    return ValueError(f"this monitor's state is damaged: {what}. Restore it from a good copy")


def decode(data: object) -> tuple[Any, memoryview]:
    """The header, which is yet to be checked, and the bytes of the streams."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"data is a {type(data).__name__}: pass the bytes that to_bytes gave")
    raw = bytes(data)
    if not _MAGIC.startswith(raw[:4]):
        raise ValueError(f"data is not a monitor's state: it does not begin with {_MAGIC!r}")
    if len(raw) >= 6 and (version := int.from_bytes(raw[4:6], "little")) > _VERSION:
        raise ValueError(
            f"this monitor's state has format version {version}, and this tailcore reads up to "
            f"version {_VERSION}: upgrade tailcore, unless the data are damaged"
        )
    if len(raw) < _START.size + _CHECKSUM.size:
        raise damaged(f"it is truncated at {len(raw)} bytes")
    _, version, text_length, streams_length = _START.unpack_from(raw)
    middle = _START.size + text_length
    end = middle + streams_length
    if len(raw) != end + _CHECKSUM.size:
        raise damaged(f"it has {len(raw)} bytes, and declares {end + _CHECKSUM.size}")
    if version != _VERSION or _CHECKSUM.unpack_from(raw, end)[0] != zlib.crc32(
        memoryview(raw)[:end]
    ):
        raise damaged("its checksum does not match")
    try:
        return json.loads(raw[_START.size : middle]), memoryview(raw)[middle:end]
    except (ValueError, RecursionError):
        raise damaged("its header is not JSON") from None
