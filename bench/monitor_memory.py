"""Passes 1e8 values through a monitor, and fails if the process's memory grows on the way.

python -m bench.monitor_memory [--values N]
"""

import argparse
import resource
import sys
import time

import numpy as np

import tailcore as tc

BLOCK = 100_000
ALLOWED_GROWTH = 1e6  # bytes after the first tenth, for the allocator's own slack


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=float, default=1e8)
    blocks = max(int(parser.parse_args().values) // BLOCK, 10)
    monitor, rng, start = tc.Monitor(1e-3), np.random.default_rng(0), time.process_time()
    alarms, peaks = 0, []
    for _ in range(blocks):
        x = rng.standard_exponential(BLOCK)
        alarms += np.count_nonzero(x > monitor.update(x))
        peaks.append(peak_bytes())
    growth = peaks[-1] - peaks[blocks // 10]
    print(f"{monitor.n:.0e} values in {time.process_time() - start:.1f} s, with {alarms:,} alarms")
    print(f"state: {len(monitor.to_bytes()):,} bytes; the process grew by {growth:,} bytes")
    if growth > ALLOWED_GROWTH:
        sys.exit("the memory is not flat")


if __name__ == "__main__":
    main()
