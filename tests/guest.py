"""Measures how tailcore behaves in a host: python -m tests.guest {interrupts,memory}

Waits are in CPU time, so that other load on the machine does not count. Linux only.
"""

import argparse
import gc
import signal
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import tailcore as tc
from tailcore._base import cache


def mixed_calls(count, seed):
    """Calls of every kind, with n and p that change at every fifth call and never come back."""
    rng = np.random.default_rng(seed)
    x = 1 + rng.exponential(size=(2, 3000))
    simulated = [tc.FixedK(8, trials=300), tc.PowerTransformed(tc.QuadraticTail(9), 12, trials=200)]
    cheap = ["et", "qt", "hill", "moment", "auto", "profile"]
    sketch = tc.TailSketch(600).update(x)
    for index in range(count):
        if index % 5 == 0:
            n, p = int(rng.integers(100, 3000)), float(10 ** rng.uniform(-4, -3))
        row, kind = x[index % 2, :n], index % 200
        if kind == 0:
            tc.interval(row, p, method=simulated[index // 200 % 2])
        elif kind == 1:
            tc.Calibration.from_json(tc.calibrate(n, p, method="qt").to_json())(row)
        elif kind == 2:
            tc.fit(x[:, :n], axis=1, method="qt", workers=2).estimate([p, p / 2])
        elif kind == 3:
            try:
                tc.bound(np.ones(n), p, method="et")
            except tc.TailError:
                continue
        elif kind < 10:
            sketch.update(rng.exponential(size=n))
            tc.estimate(tc.TailSketch.from_bytes(sketch.to_bytes()), 1e-12, method="et")
        elif kind < 80:
            tc.bound(row, p, method="et")
        else:
            tc.estimate(row, p, method=cheap[kind // 5 % len(cheap)])


def resident_bytes():
    gc.collect()
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) * 1024


def longest_deafness(call, seconds):
    """The most CPU time between two runs of a signal handler: how long Ctrl-C could wait."""
    times = [time.thread_time()]

    def note(*_):
        times.append(time.thread_time())
        if times[-1] - times[0] > seconds:
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGPROF, note)
    signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
    try:
        call()
    except KeyboardInterrupt:
        pass
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return np.diff([*times, time.thread_time()]).max()


def longest_stall(call, seconds):
    """The most CPU time that the call runs while another thread cannot; and its deafness."""
    clock = time.pthread_getcpuclockid(threading.get_ident())
    times, done = [time.clock_gettime(clock)], threading.Event()

    def beat():
        while not done.wait(0.002):
            times.append(time.clock_gettime(clock))

    thread = threading.Thread(target=beat)
    thread.start()
    try:
        deafness = longest_deafness(call, seconds)
    finally:
        done.set()
        thread.join()
    return np.diff([*times, time.clock_gettime(clock)]).max(), deafness


def long_calls():
    x = 1 + np.random.default_rng(0).exponential(size=40_000_000)
    rows, curve = x.reshape(-1, 500), np.geomspace(1e-3, 1e-5, 300)
    for name in tc.methods():
        p = 0.01 if name == "order" else 1e-3
        yield f"{name}: batch", partial(tc.interval, rows, p, method=name, axis=1)
        if name != "order":
            yield f"{name}: curve", partial(tc.interval, rows[0], curve, method=name)
    large = [
        tc.QuadraticTail(100_000),
        tc.PowerTransformed(tc.QuadraticTail(), trials=10_000_000),
        tc.PowerTransformed(tc.QuadraticTail(50_000), 100_000),
        tc.FixedK(20, trials=2_000_000),
        tc.FixedK(2000),
        tc.Moment(100_000),
        tc.InvariantMoment(100_000),
    ]
    for method in large:
        yield repr(method), partial(tc.interval, x[:1_000_000], 1e-6, method=method)
    pooled = tc.PowerTransformed(tc.QuadraticTail(), pooled=True)
    yield "pooled", partial(tc.bound, rows[:2000], 1e-3, method=pooled, axis=1)
    yield "order: deep", partial(tc.bound, x, 0.25, method="order")
    yield "fit: one vector", partial(tc.fit, x, method="qt")
    yield "sketch: largest", lambda: tc.TailSketch(10**7).update(x).update(x).to_bytes()
    largest, small = tc.TailSketch(10**7).update(x), tc.TailSketch().update(x)
    stored = largest.to_bytes()
    yield "sketch: largest, read", partial(tc.TailSketch.from_bytes, stored)
    yield "sketch: largest, merged", lambda: tc.TailSketch(10**7).merge(largest).merge(largest)
    yield "sketch: largest, topped up", partial(largest.update, x[:100_000] + 3)
    yield "sketch: largest, cut", partial(largest.merge, small)
    yield "sketch: 1,000,000", lambda: tc.TailSketch(10**6).update(x).update(x).to_bytes()
    yield "sketch: default", lambda: tc.TailSketch().update(x).update(x).to_bytes()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["interrupts", "memory"])
    parser.add_argument("--calls", type=int, default=1_000_000)
    parser.add_argument("--cache-mib", type=int, help="shrink each cache, so that it fills early")
    parser.add_argument("--seconds", type=float, default=4, help="CPU time before each interrupt")
    parser.add_argument("--only", default="", help="only the calls whose names hold this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tc.TailWarning)
    if arguments.study == "memory":
        if arguments.cache_mib:
            cache.calibrations._max_bytes = arguments.cache_mib << 20
            cache.simulations._max_bytes = arguments.cache_mib << 20
        for tenth in range(1, 11):
            mixed_calls(arguments.calls // 10, tenth)
            megabytes = resident_bytes() / 1e6
            print(f"{arguments.calls // 10 * tenth:>9} calls {megabytes:7.1f} MB", flush=True)
        return
    print("Ctrl-C waits   other threads wait   (longest, ms)")
    for name, call in long_calls():
        if arguments.only not in name:
            continue
        tc.clear_cache()
        stall, deafness = longest_stall(call, arguments.seconds)
        print(f"{deafness * 1e3:12.0f} {stall * 1e3:20.0f}   {name}", flush=True)


if __name__ == "__main__":
    main()
