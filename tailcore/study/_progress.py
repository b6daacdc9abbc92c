"""The progress bar that a study shows when it is asked to."""

import sys
from collections.abc import Callable

Progress = Callable[[int, int], object]

_WIDTH = 30


def _bar(done: int, total: int) -> None:
    filled = "#" * (_WIDTH * done // total)
    sys.stderr.write(f"\r[{filled:{_WIDTH}}] {done}/{total}" + "\n" * (done == total))
    sys.stderr.flush()


def _silent(done: int, total: int) -> None:
    pass


def as_progress(progress: bool | Progress | None) -> Progress:
    if progress is None or isinstance(progress, bool):
        return _bar if progress else _silent
    if not callable(progress):
        raise TypeError(f"progress={progress!r}: pass True, or a function of (done, total)")
    return progress
