"""Makes a fork wait while another thread is importing a module on tailcore's behalf.

Methods, SciPy and parts of NumPy are imported on first use. A thread that imports a module holds
that module's lock. A child forked at that moment has the lock but not the thread, and would wait
for ever when it came to need the same module.
"""

import _imp
import os
import sys
import threading
import time
from types import FrameType

_LONGEST_WAIT = 30.0  # seconds; the other thread may itself be waiting for the one that forks


def _imports_for_tailcore(frame: FrameType | None) -> bool:
    """Whether an import is under way in this stack, at the request of this package."""
    importing = False
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        importing |= module in ("importlib._bootstrap", "_frozen_importlib")
        if importing and module.partition(".")[0] == "tailcore":
            return True
        frame = frame.f_back
    return False


def _hold_imports() -> None:
    """Returns with the interpreter's import lock held, so no import can start before the fork."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while True:
        _imp.acquire_lock()
        stacks = sys._current_frames()
        del stacks[threading.get_ident()]
        if time.monotonic() > deadline or not any(map(_imports_for_tailcore, stacks.values())):
            return
        _imp.release_lock()
        time.sleep(0.002)


def guard_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_hold_imports,
            after_in_parent=_imp.release_lock,
            after_in_child=_imp.release_lock,
        )
