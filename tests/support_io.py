"""Shared by the tests of tailcore.io."""

import io
import warnings

import numpy as np

import tailcore as tc
import tailcore.io


def as_file(content):
    if isinstance(content, np.ndarray):
        np.save(buffer := io.BytesIO(), content)
        content = buffer.getvalue()
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def read(content, column=None, **options):
    """Read text, bytes or an array, and check that each doubt, and nothing else, is warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tc.TailWarning)
        record = tailcore.io.read(as_file(content), column, **options)
    assert [str(w.message) for w in caught if w.category is tc.TailWarning] == record.doubts
    return record


def streamed(content, **options):
    """Return the values with their gaps, the chunks and the account."""
    reading = tailcore.io.stream(as_file(content), **options)
    chunks = list(reading)
    return np.concatenate([chunk.values for chunk in chunks]), chunks, reading.account


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)
