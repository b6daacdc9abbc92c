"""Runs compiled kernels block by block, on a pool of threads that lasts for one call.

Blocks are short, so that Ctrl-C is seen between them. They are cut the same way for any number of
threads, so the results are the same too. A pool that outlived its call would hang a forked child.
"""

import os
import threading
from collections.abc import Callable

from tailcore._base import checks

Progress = Callable[[int, int], object]

BLOCK_NANOSECONDS = 4e6  # long enough to hide Python's overhead, short enough to share out evenly
LONGEST_WAIT = 1e8  # nanoseconds; a longer item runs aside, so that Ctrl-C works
MAX_WORKERS = 4096


class _Cancelled(Exception):
    """Another thread of this call failed or was interrupted."""


def _usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def block_size(nanoseconds_each: float) -> int:
    return max(1, int(BLOCK_NANOSECONDS / nanoseconds_each))


class Threads:
    """One public call's threads, and its progress callback."""

    def __init__(self, workers: object = 1, progress: Progress | None = None) -> None:
        if type(workers) is int and (workers == 0 or workers < -1):
            raise ValueError(
                f"workers={workers} is out of range: pass 1 or more, or -1 for every CPU"
            )
        if progress is not None and not callable(progress):
            raise TypeError(
                f"progress={progress!r} is not callable: pass a function of (done, total)"
            )
        self.workers = (
            _usable_cpus() if workers == -1 else checks.whole("workers", workers, 1, MAX_WORKERS)
        )
        self._progress = progress
        self._failure: BaseException | None = None
        self._parent: Threads | None = None

    def one_thread(self) -> "Threads":
        """For a task that runs work of its own: on its thread alone, and cancelled with it."""
        child = Threads()
        child._parent = self
        return child

    def check(self) -> None:
        """For a task that loops by itself: stops it if the call is being abandoned."""
        if self._failure is not None:
            raise _Cancelled
        if self._parent is not None:
            self._parent.check()

    def run(self, count: int, block: int, task: Callable[[int, int], object]) -> None:
        """Calls `task(start, stop)` for each block of `range(count)`.

        The calling thread takes blocks too, and it alone reports progress.
        """
        if 0 < count <= block and self._progress is None and self._failure is None:
            # One block needs no lock and no helper, which would cost as much as a small task.
            self.check()
            task(0, count)
            return
        starts = iter(range(0, count, block))
        lock = threading.Lock()
        done = 0

        def take_blocks(progress: Progress | None) -> None:
            nonlocal done
            finished = 0
            while self._failure is None:
                with lock:
                    done += finished
                    start, so_far = next(starts, None), done
                if start is None:
                    return
                self.check()
                if progress is not None and finished:
                    progress(so_far, count)
                finished = min(block, count - start)
                task(start, start + finished)

        def assist() -> None:
            try:
                take_blocks(None)
            except BaseException as error:
                self._failure = self._failure or error

        helpers: list[threading.Thread] = []
        try:
            if self._progress is not None and count:
                self._progress(0, count)  # now, or a helper might finish before the first report
            for _ in range(min(self.workers, -(-count // block)) - 1):
                helper = threading.Thread(target=assist, name="tailcore", daemon=True)
                try:
                    helper.start()
                except RuntimeError:
                    # Python starts no threads while it exits. The results do not depend on how
                    # many there are, so those that are running do all the blocks.
                    break
                helpers.append(helper)
            take_blocks(self._progress)
            for helper in helpers:
                helper.join()
        except BaseException as error:
            self._failure = self._failure or error
            for helper in helpers:
                helper.join()
        if self._failure is not None:
            raise self._failure
        if self._progress is not None:
            self._progress(count, count)

    def run_costed(self, count: int, cost: float, task: Callable[[int, int], object]) -> None:
        """As `run`, for items of so many nanoseconds each, however long that is."""
        (self.run_aside if cost > LONGEST_WAIT else self.run)(count, block_size(cost), task)

    def run_aside(self, count: int, block: int, task: Callable[[int, int], object]) -> None:
        """As `run`, for long blocks: Ctrl-C returns at once, and leaves them to end alone.

        They run on a daemon thread, or a program that Ctrl-C ends would wait for them to exit.
        """

        def run() -> None:
            try:
                self.run(count, block, task)
            except BaseException as error:
                self._failure = self._failure or error

        runner = threading.Thread(target=run, name="tailcore", daemon=True)
        try:
            try:
                runner.start()
            except RuntimeError:  # Python starts no threads while it exits, when sketches get saved
                run()
            else:
                runner.join()
        except BaseException as error:
            self._failure = error
        if self._failure is not None:
            raise self._failure
