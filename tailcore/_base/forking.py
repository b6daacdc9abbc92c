"""Makes a fork wait while another thread is importing a module on tailcore's behalf.

Methods, adapters and SciPy are imported on first use. A thread that imports a module holds that
module's lock. A child forked at that moment has the lock but not the thread, and would wait for
ever when it came to need the same module. So each such import is written ``with importing:``.
"""

import os
import threading
import time
from importlib import import_module

_LONGEST_WAIT = 30.0  # seconds; the other thread may itself be waiting for the one that forks
# NumPy loads these by itself, in the middle of functions such as np.unique.
_LOADED_BY_NUMPY = ("numpy.ma", "numpy.random")


class _Importing:
    """Knows which threads are importing. They never wait for each other, only for a fork."""

    def __init__(self) -> None:
        self._gate = threading.RLock()
        self._threads: list[int] = []

    def __enter__(self) -> None:
        with self._gate:
            self._threads.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        if (thread := threading.get_ident()) in self._threads:
            self._threads.remove(thread)

    def before_fork(self) -> None:
        """Returns with the gate shut, so that no import can start before the fork."""
        if threading.active_count() > 1:
            for name in _LOADED_BY_NUMPY:
                import_module(name)  # this waits for any other thread that is importing it
        deadline, own = time.monotonic() + _LONGEST_WAIT, {threading.get_ident()}
        self._gate.acquire()
        while set(self._threads) - own and time.monotonic() < deadline:
            self._gate.release()
            time.sleep(0.002)
            self._gate.acquire()

    def in_parent(self) -> None:
        self._gate.release()

    def in_child(self) -> None:
        self._gate, self._threads = threading.RLock(), []


importing = _Importing()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=importing.before_fork,
        after_in_parent=importing.in_parent,
        after_in_child=importing.in_child,
    )
