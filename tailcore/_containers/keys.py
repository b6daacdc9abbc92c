"""The keys of a long table's rows, as sorted labels and a code for each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._core.select import number_keys, renumber

Codes = NDArray[np.int32]


def _is_missing(labels: NDArray[Any]) -> NDArray[np.bool_]:
    if labels.dtype != object:
        return np.asarray(labels != labels)
    absent = [type(each).__name__ in ("NoneType", "NAType") or each != each for each in labels]
    return np.array(absent, dtype=bool)


def sort_order(labels: NDArray[Any]) -> NDArray[np.intp]:
    """Labels of kinds that cannot be compared go by the name of their kind, and then as text."""
    try:
        return np.argsort(labels, kind="stable")
    except TypeError:
        words = [(type(each).__name__, str(each)) for each in labels]
        return np.array(sorted(range(len(words)), key=words.__getitem__), dtype=np.intp)


def renumbered(codes: NDArray[Any], kept: NDArray[Any], count: int) -> Codes:
    """Of `count` codes, `kept[i]` becomes i. The others become -1, and -1 stays so. In place."""
    new = np.full(count + 1, -1, dtype=np.int32)
    new[kept] = np.arange(len(kept))
    renumber(codes, new)
    return codes


def coded(keys: NDArray[Any], mask: NDArray[np.bool_] | None = None) -> tuple[NDArray[Any], Codes]:
    """The distinct keys in order, and each row's place among them: -1 for a missing key."""
    if keys.dtype.kind in "fc":
        # Equal keys must have equal bytes, which 0.0 and -0.0 do not, nor padded long doubles.
        keys = keys + 0.0 if keys.dtype.itemsize <= 8 else keys.astype(object)
    try:
        codes, first = number_keys(keys)
    except TypeError as error:
        raise TypeError(f"by holds a key that cannot name a group: {error}") from None
    labels = keys[first]
    present = np.flatnonzero(~_is_missing(labels))
    kept = present[sort_order(labels[present])]
    codes = renumbered(codes, kept, len(labels))
    if mask is not None:
        codes[mask] = -1
    return labels[kept], codes


def combined(each: Sequence[tuple[int, Codes]]) -> tuple[list[NDArray[Any]], Codes]:
    """For several keys, each a count of labels and codes: the combinations that occur, in order.

    Returns each key's code for every combination, and each row's combination.
    """
    count, codes = each[0]
    places = [np.arange(count)]
    for count, more in each[1:]:
        pairs = codes.astype(np.int64) * count + more
        missing = (codes < 0) | (more < 0)
        pairs[missing] = 0
        found, codes = coded(pairs, missing)
        if not (count and places[0].size):
            found = found[:0]
        places = [*(place[found // max(count, 1)] for place in places), found % max(count, 1)]
    return places, codes
