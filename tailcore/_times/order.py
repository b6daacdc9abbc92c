"""The order in time of rows that carry dates, wherever they stand."""

import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._containers import adapter_of
from tailcore._times.stamps import Stamps, as_stamps, holds_times

Rows = slice | NDArray[np.intp]

_FIRST_YEAR, _LAST_YEAR = 1500, 2500  # labels that all lie between these are taken for years
_TRIED = 256


def _ascending(times: NDArray[Any]) -> Rows | None:
    if (times[1:] >= times[:-1]).all():
        return None
    if (times[1:] < times[:-1]).all():
        return slice(None, None, -1)
    return np.argsort(times, kind="stable")


def order_of(stamps: Stamps) -> Rows | None:
    """The rows from the earliest, or None if they stand so. Undated rows stay by a neighbour."""
    if (missing := stamps.missing).any():
        dated = np.where(missing, np.argmin(missing), np.arange(len(missing)))
        stamps = stamps.only(np.maximum.accumulate(dated))
    whole = stamps.fraction is None
    return _ascending(stamps.seconds if whole else stamps.since(int(stamps.seconds[0])))


def _seems_in_order(index: Any) -> bool:
    """Reading every date that is text or an object would take far longer than the fit."""
    places = np.linspace(0, len(index) - 2, _TRIED // 2).astype(np.intp)
    try:
        return order_of(as_stamps(index_rows(index, np.c_[places, places + 1].ravel()))) is None
    except (TypeError, ValueError):
        return False


def _find_order(index: Any) -> Rows | None:
    if isinstance(index, list | tuple | range) and isinstance(index[0], int | float):
        index = np.asarray(index)
    dtype = getattr(index, "dtype", None)
    kind = getattr(dtype, "kind", "O")
    if kind in "Mm" and isinstance(dtype, np.dtype) and dtype.isnative:
        ticks = np.asarray(index).view(np.int64)
        if (ticks[1:] >= ticks[:-1]).all():
            return None
    if holds_times(index):
        if kind in "OUST" and len(index) > 4 * _TRIED and _seems_in_order(index):
            return None
        try:
            return order_of(as_stamps(index))
        except (TypeError, ValueError):
            return None  # dates that cannot be read say nothing of the order
    are_labels = hasattr(index, "get_indexer") or hasattr(index, "dims")
    if (are_labels and kind not in "iuf") or (numbers := np.asarray(index)).dtype.kind not in "iuf":
        return None
    # Labels that are numbers may name stations, or the rows of a table that has since been sorted,
    # so they count only by their name or as years. Other numbers were given as times.
    if not are_labels or str(getattr(index, "name", "")).lower() in ("time", "year"):
        return None if np.isnan(numbers).any() else _ascending(numbers)
    are_years = kind != "f" and _FIRST_YEAR <= numbers[0] <= _LAST_YEAR
    if are_years and _FIRST_YEAR <= numbers.min() <= numbers.max() <= _LAST_YEAR:
        return _ascending(numbers)
    return None


class _Latest:
    """The last unchanging index that was read, with its order, for calls that repeat."""

    found: tuple[Any, Rows | None] = (lambda: None, None)


def time_order(index: Any) -> Rows | None:
    """The rows from the earliest to the latest. None if they stand so, or `index` has no times."""
    if index is None:
        return None
    known, rows = _Latest.found
    if known() is index:
        return rows
    if adapter_of(index).is_numbering(index) and index.step > 0:
        return None
    if getattr(index, "ndim", 1) != 1 or len(index) < 2:
        return None
    rows = _find_order(index)
    if hasattr(index, "get_indexer"):  # an index of pandas, which cannot be changed in place
        _Latest.found = (weakref.ref(index), rows)
    return rows


def index_rows(index: Any, rows: Rows) -> Any:
    """These rows of a vector of labels, in a container of the same kind."""
    index = adapter_of(index).as_index(index)
    positions = np.arange(len(index))[rows] if isinstance(rows, slice) else rows
    if isinstance(index, list | tuple | range):
        return [index[row] for row in positions]
    return index.take(positions) if hasattr(index, "take") else index[positions]
