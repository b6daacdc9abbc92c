"""Bounded, thread-safe caches for calibrations and the simulations behind them."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from tailcore._core.numerics import with_default_rounding

T = TypeVar("T")

_ENTRY_BYTES = 1024  # roughly what an entry takes besides its value: the key and the dict's slot


def _bytes_of(value: object) -> int:
    if isinstance(value, tuple):
        return sum(32 + _bytes_of(part) for part in value)
    return int(getattr(value, "nbytes", 0))


class Cache:
    """Drops the least recently used entries beyond `max_bytes`, but always keeps the newest.

    An entry's size is the `nbytes` of its value, or of the parts of a tuple. Threads that want the
    same missing entry wait for the first; if that one fails or is interrupted, the next takes over.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._reset_locks()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset_locks)

    def _reset_locks(self) -> None:
        # A forked child lacks the threads that may have held these locks, so it needs new ones.
        self._lock = threading.Lock()
        self._computing: dict[Hashable, threading.RLock] = {}
        self._bytes = sum(size for _, size in self._entries.values())

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        value: T
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                value = self._entries[key][0]
                return value
            turn = self._computing.setdefault(key, threading.RLock())
        with turn:
            with self._lock:
                entry = self._entries.get(key)
                self._computing[key] = turn
            try:
                if entry is not None:
                    value = entry[0]
                else:
                    value = with_default_rounding(compute)
                    self._store(key, value)
            finally:
                with self._lock:
                    self._computing.pop(key, None)
        return value

    def _store(self, key: Hashable, value: object) -> None:
        size = _ENTRY_BYTES + _bytes_of(value)
        with self._lock:
            self._bytes += size - self._entries.get(key, (None, 0))[1]
            self._entries[key] = (value, size)
            while self._bytes > self._max_bytes and len(self._entries) > 1:
                self._bytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0


calibrations = Cache(8 << 20)
# Draws and tables that several calibrations share. They are large, so they have their own cache,
# where they cannot push the calibrations out.
simulations = Cache(128 << 20)
# Plans for repeated calls on one sample. It is a plain dict, emptied when the plans hold too many
# rules, because taking a lock would cost as much as the answer.
plans: dict[Hashable, Any] = {}


def clear_cache() -> None:
    """Forget every cached calibration and simulation.

    Results do not change: calibrations are repeatable, and are computed again when needed.
    """
    plans.clear()
    calibrations.clear()
    simulations.clear()
