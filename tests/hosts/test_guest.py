"""Threads, processes, event loops, interrupts and memory. tests/guest.py measures the waits."""

import ast
import asyncio
import ctypes
import ctypes.util
import multiprocessing
import os
import platform
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tailcore as tc

pytestmark = pytest.mark.filterwarnings("ignore::tailcore.TailWarning")

X = 1 + np.random.default_rng(0).exponential(size=(400, 30))
SIMULATED = [tc.FixedK(10, trials=4000), tc.PowerTransformed(tc.QuadraticTail(), trials=4000)]
PATIENCE = 120  # seconds; only a hang takes this long


@dataclass(frozen=True)
class Held(tc.ExponentialTail):
    """Counts its calibrations, and holds each in the process that made it until released."""

    entered: threading.Semaphore = field(default_factory=partial(threading.Semaphore, 0))
    release: threading.Event = field(default_factory=threading.Event)
    process: int = field(default_factory=os.getpid)

    def _calibrate(self, n, question, threads):
        self.entered.release()
        assert os.getpid() != self.process or self.release.wait(PATIENCE)
        return super()._calibrate(n, question, threads)


def test_many_threads_give_the_serial_results():
    fit, cal = tc.fit(X, method="qt"), tc.calibrate(400, 1e-3, method=SIMULATED[0])
    calls = [partial(fit.bound, 1e-3), partial(cal, X), partial(cal, X[:, 0].copy())]
    for method in ["et", "qt", "hill", "profile", *SIMULATED]:
        for x in (X, X[:300, 1].copy()):
            calls += [partial(tc.interval, x, p, method=method, workers=2) for p in (1e-3, 1e-4)]
    serial = [call() for call in calls]
    tc.clear_cache()
    with ThreadPoolExecutor(12) as pool:
        futures = []
        for _ in range(4):
            futures += map(pool.submit, calls)
            pool.submit(tc.clear_cache)
    for future, expected in zip(futures, serial * 4, strict=True):
        assert_array_equal(future.result(), expected)


def test_one_calibration_is_computed_once_and_does_not_block_others():
    method = Held(20)
    with ThreadPoolExecutor(8) as pool:
        futures = [pool.submit(tc.bound, X[:, 0], 1e-3, method=method) for _ in range(8)]
        assert method.entered.acquire(timeout=PATIENCE)
        expected = tc.bound(X[:, 0], 1e-3, method=tc.ExponentialTail(20))
        method.release.set()
    assert {future.result() for future in futures} == {expected}
    assert not method.entered.acquire(blocking=False)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_in_the_middle_of_a_calibration():
    method, context = Held(20), multiprocessing.get_context("fork")
    expected = tc.bound(X, 1e-3, method=tc.ExponentialTail(20), workers=2)

    def child():
        assert_array_equal(tc.bound(X, 1e-3, method=method, workers=2), expected)
        assert tc.calibrate(77, 1e-3, method=SIMULATED[0], workers=2).standard_error > 0

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(tc.bound, X, 1e-3, method=method)
        assert method.entered.acquire(timeout=PATIENCE)
        process = context.Process(target=child, daemon=True)
        process.start()
        process.join(PATIENCE / 2)
        method.release.set()
    assert process.exitcode == 0
    assert_array_equal(future.result(), expected)


def test_spawned_processes():
    cal = tc.calibrate(X.size, 1e-5, method=SIMULATED[0])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        halves = list(pool.map(tc.TailSketch(50).update, [X[:100], X[100:]]))
        there = pool.submit(tc.bound, X, 1e-5, method=SIMULATED[0], axis=None, workers=2).result()
        assert pool.submit(cal, halves[0].merge(halves[1])).result() == there == cal(X.ravel())


@pytest.mark.parametrize("method", SIMULATED, ids=lambda method: type(method).__name__)
def test_kernels_release_the_interpreter_for_an_event_loop(method):
    """With switching all but off, the loop runs only if the calibration gives up the lock."""
    seen = set()

    def calibrate():
        seen.add("started")
        tc.calibrate(123, [1e-3, 1e-4], method=type(method)(**{**vars(method), "trials": 50_000}))
        seen.add("finished")

    async def main():
        task = asyncio.create_task(asyncio.to_thread(calibrate))
        turns = 0
        while not task.done():
            turns += seen == {"started"}
            await asyncio.sleep(0)
        await task
        return turns

    tc.clear_cache()
    tc.calibrate(50, 1e-3, method=method)  # imports would release the lock too
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        assert asyncio.run(main()) > 0
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("method", SIMULATED, ids=lambda method: type(method).__name__)
def test_an_interrupt_at_any_stage_leaves_the_cache_sound(method, workers):
    calibrate = partial(tc.calibrate, 321, 1e-3, method=method, side="both", workers=workers)
    tc.clear_cache()
    reports = []
    expected = calibrate(progress=lambda *report: reports.append(report))
    assert all(0 <= done <= total for done, total in reports)
    assert reports[-1][0] == reports[-1][1]
    ends = sum(done == total for done, total in reports)
    for stage in sorted({0, ends // 2, ends - 1}):
        tc.clear_cache()
        finished = []

        def interrupt(done, total, finished=finished, stage=stage):
            if len(finished) == stage:
                raise KeyboardInterrupt
            finished += [done] * (done == total)

        with pytest.raises(KeyboardInterrupt):
            calibrate(progress=interrupt)
        assert not [thread for thread in threading.enumerate() if thread.name == "tailcore"]
        assert calibrate() == expected


def test_progress_starts_at_zero_even_if_the_other_threads_get_ahead(monkeypatch):
    start = threading.Thread.start

    def run_to_the_end(thread):
        start(thread)
        thread.join()

    monkeypatch.setattr(threading.Thread, "start", run_to_the_end)
    reports = []
    tc.clear_cache()
    tc.calibrate(
        321,
        1e-3,
        method="qtp",
        workers=2,
        progress=lambda done, total: reports.append(done / total),
    )
    assert (reports[0], reports[-1]) == (0, 1)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_calibration_that_would_take_hours():
    program = """
import signal, tailcore as tc
signal.alarm(240)  # so that it cannot outlive a test run that is killed
signal.signal(signal.SIGINT, signal.default_int_handler)
method = tc.PowerTransformed(tc.QuadraticTail(50_000), 100_000, trials=10**7)
try:
    tc.calibrate(10**6, 1e-7, method=method, workers=2,
                 progress=lambda done, total: done and print("begun", flush=True))
except KeyboardInterrupt:
    print(round(tc.calibrate(500, 2e-4, method="qt", confidence_level=0.9).critical_value, 5))
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline().strip() == b"begun"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=PATIENCE)[0].split()[-1] == b"2.35218"
        finally:
            child.kill()


@pytest.mark.skipif(
    sys.platform != "linux" or "TAILCORE_SANITIZE" in os.environ, reason="reads resident memory"
)
def test_memory_stays_flat_once_the_caches_are_full():
    program = """
import warnings
from tailcore._base import cache
from tests.guest import mixed_calls, resident_bytes
warnings.simplefilter("ignore")
cache.calibrations._max_bytes = cache.simulations._max_bytes = 200_000
mixed_calls(4000, 0)
before = resident_bytes()
mixed_calls(10_000, 1)
print(resident_bytes() - before)
"""
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    assert int(subprocess.check_output([sys.executable, "-c", program], cwd=root)) < 1_000_000


@pytest.mark.parametrize("name", tc.methods())
def test_sizes_past_the_limits_are_refused_before_any_work(name):
    method = tc.methods()[name].make()
    for option in {"m", "k", "trials"} & set(vars(method)):
        with pytest.raises(ValueError, match=rf"{option}=10000000000 is out of range.* to \d+"):
            type(method)(**{**vars(method), option: 10**10})
    with pytest.raises(ValueError, match="n="):
        tc.calibrate(10**16, 1e-3, method=name)


def test_no_global_state_changes_and_nothing_is_printed(capfd):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        handler = signal.getsignal(signal.SIGINT)
        return np.geterr(), list(warnings.filters), dict(os.environ), handler, legacy[1].tobytes()

    def ask():
        tc.clear_cache()
        for method in ["qt", "moment", "profile", *SIMULATED]:
            tc.interval(X, 1e-3, method=method, workers=2)

    ask()  # SciPy adds filters of its own when it is first imported
    before, threads = state(), threading.active_count()
    with np.errstate(all="raise"):
        ask()
    assert state() == before
    assert threading.active_count() <= threads
    assert capfd.readouterr() == ("", "")


def run_program(program):
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, timeout=PATIENCE, check=False
    )
    assert (done.returncode, done.stdout.strip()) == (0, b"done"), done.stderr.decode()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_imports_a_method():
    run_program("""
import os, signal, sys, threading, time
import numpy as np, tailcore as tc

parent, importing = os.getpid(), threading.Event()

def hold_up(event, arguments):
    if event == "exec" and arguments[0].co_filename.endswith("quadratic.py"):
        importing.set()
        time.sleep(1 if os.getpid() == parent else 0)

sys.addaudithook(hold_up)
x = np.random.default_rng(0).exponential(size=500)
threading.Thread(target=lambda: tc.bound(x, 1e-3, method="qt")).start()
importing.wait()
if (child := os.fork()) == 0:
    signal.alarm(30)
    with __import__("concurrent.futures").futures.ThreadPoolExecutor() as pool:
        os._exit(0 if pool.submit(tc.bound, x, 1e-3, method="qt").result() > 0 else 1)
print("done" if os.waitpid(child, 0)[1] == 0 else "hung")
""")


def test_every_import_on_first_use_makes_a_fork_wait():
    def unguarded(node, in_function=False):
        if isinstance(node, ast.With) and ast.unparse(node.items[0]).endswith("importing"):
            return []
        calls_import = isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func)
        if in_function and (calls_import or isinstance(node, ast.Import | ast.ImportFrom)):
            return [node.lineno]
        inside = in_function or isinstance(node, ast.FunctionDef)
        return [line for child in ast.iter_child_nodes(node) for line in unguarded(child, inside)]

    # The command owns its process, and never forks.
    paths = [
        p
        for p in Path(tc.__file__).parent.rglob("*.py")
        if not {"cli", "forking.py"} & set(p.parts[-2:])
    ]
    found = {path.name: unguarded(ast.parse(path.read_text(encoding="utf-8"))) for path in paths}
    assert {name: lines for name, lines in found.items() if lines} == {}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("first", ["import tailcore", "pass"])
def test_a_fork_under_gevent(first):
    pytest.importorskip("gevent")
    run_program(f"""
{first}
from gevent import monkey, spawn
monkey.patch_all()
import os, sys
import numpy as np, tailcore as tc

sys.unraisablehook = lambda _: os._exit(2)
x = np.random.default_rng(0).exponential(size=500)

def fork():
    if (child := os.fork()) == 0:
        os._exit(0 if tc.bound(x, 1e-3, method="qt") > 0 else 1)
    return os.waitpid(child, 0)[1]

print("done" if fork() == spawn(fork).get() == 0 else "failed")
""")


def test_workers_where_no_thread_can_start(monkeypatch):
    """Python 3.12 refuses new threads inside an atexit handler."""

    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    tc.clear_cache()
    expected = tc.bound(X, 1e-3, method="qtp", workers=2)
    tc.clear_cache()
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_array_equal(tc.bound(X, 1e-3, method="qtp", workers=2), expected)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="FE_UPWARD's value is that of x86")
@pytest.mark.parametrize("method", ["qt", *SIMULATED], ids=lambda method: type(method).__name__)
def test_one_callers_rounding_mode_does_not_reach_the_others(method):
    maths, upward = ctypes.CDLL(ctypes.util.find_library("m")), 0x800
    ask = partial(tc.bound, X[:, 0].copy(), 1e-3, method=method, workers=2)
    tc.clear_cache()
    expected = ask()
    tc.clear_cache()
    maths.fesetround(upward)
    try:
        ask(), ask(), ask()
        assert maths.fegetround() == upward
    finally:
        maths.fesetround(0)
    assert ask() == expected
