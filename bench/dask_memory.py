"""A bound from 1e10 generated values on two Dask workers, and the most memory that each took.

python -m bench.dask_memory [--values N]
"""

import argparse
import math
import resource
import sys
import tempfile
import time

import dask.array as da
from distributed import Client, LocalCluster

import tailcore as tc

LIMIT = 1e9
CHUNK = 5_000_000


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=float, default=1e10)
    n = int(parser.parse_args().values)
    p = 0.1 / n
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=0,  # no limit, so that nothing is spilled to meet one
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
        ) as cluster,
        Client(cluster) as client,
    ):
        start = time.perf_counter()
        x = da.random.default_rng(0).standard_exponential(n, chunks=CHUNK)
        low, high = client.compute(list(tc.interval(x, p, method="qt")), sync=True)
        seconds = time.perf_counter() - start
        peaks = list(client.run(peak_bytes).values())
    print(f"{n:.0e} exponential values ({8 * n / 1e9:g} GB) in {seconds:.0f} s")
    print(f"95% interval at p={p:g}: {low:.2f} to {high:.2f}; the truth is {-math.log(p):.2f}")
    print("peak memory of each worker:", ", ".join(f"{peak / 1e6:.0f} MB" for peak in peaks))
    if max(peaks) >= LIMIT:
        sys.exit(f"a worker took more than {LIMIT / 1e9:g} GB")


if __name__ == "__main__":
    main()
