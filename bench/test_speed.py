"""Times both sides of each job with pytest-benchmark, and checks that they give the same answer."""

import tracemalloc
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pytest

from bench import jobs

pytestmark = pytest.mark.filterwarnings("ignore::tailcore.TailWarning")


@lru_cache(maxsize=1)
def prepared(job: jobs.Job) -> jobs.Pair:
    pair = job.prepare()
    ours, theirs = pair.ours(), pair.baseline()
    if pair.check is not None:
        pair.check(ours, theirs)
    return pair


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize("job", jobs.JOBS, ids=lambda job: job.name)
def test_speed(benchmark: Any, job: jobs.Job, side: str) -> None:
    pair = prepared(job)
    call: Callable[[], Any] = getattr(pair, side)
    result = benchmark(call)
    assert result is not None
    benchmark.extra_info.update(
        job=job.name,
        side=side,
        against=job.against,
        faster=job.faster,
        within=job.within,
        per=pair.per if side == "ours" else 1,
    )
    if isinstance(result, jobs.Elapsed):
        benchmark.extra_info["seconds"] = min(call() for _ in range(jobs.sized(9, 1)))


def test_a_long_vector_needs_under_10_mb() -> None:
    """Python's allocations. The kernel's own are about 100 kB at this m."""
    call = jobs.long_vector().ours
    tracemalloc.start()
    try:
        call()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
