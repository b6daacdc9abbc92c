"""Times both sides of each job with pytest-benchmark, and checks that they give the same answer."""

import gc
import tracemalloc
from collections.abc import Callable
from functools import lru_cache
from math import ceil
from time import perf_counter
from timeit import timeit
from typing import Any

import pytest

from bench import jobs

pytestmark = pytest.mark.filterwarnings("ignore::tailcore.TailWarning")

SECONDS_IN_TURNS = 6


@lru_cache(maxsize=1)
def prepared(job: jobs.Job) -> jobs.Pair:
    pair = job.prepare()
    ours, theirs = pair.ours(), pair.baseline()
    if pair.check is not None:
        pair.check(ours, theirs)
    return pair


def timer(call: Callable[[], Any]) -> Callable[[], float]:
    """Gives the seconds of one call, from a round long enough for the clock."""
    start = perf_counter()
    if isinstance(call(), jobs.Elapsed):
        return call
    calls = ceil(0.005 / (perf_counter() - start))
    return lambda: timeit(call, "gc.enable()", number=calls, globals={"gc": gc}) / calls


def in_turns(pair: jobs.Pair) -> dict[str, float]:
    """Each side's best round. They alternate, so a slow spell of the machine falls on both."""
    timers = {"ours": timer(pair.ours), "baseline": timer(pair.baseline)}
    rounds, deadline = [], perf_counter() + SECONDS_IN_TURNS
    while len(rounds) < 3 or (len(rounds) < 40 and perf_counter() < deadline):
        rounds.append({side: one_round() for side, one_round in timers.items()})
    return {side: min(each[side] for each in rounds) for side in timers}


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize("job", jobs.JOBS, ids=lambda job: job.name)
def test_speed(benchmark: Any, job: jobs.Job, side: str) -> None:
    pair = prepared(job)
    call: Callable[[], Any] = getattr(pair, side)
    assert benchmark(call) is not None
    benchmark.extra_info.update(
        job=job.name,
        against=job.against,
        faster=job.faster,
        within=job.within,
        per=pair.per,
    )
    if side == "ours" and not benchmark.disabled:
        benchmark.extra_info["in_turns"] = in_turns(pair)


def test_a_long_vector_needs_under_10_mb() -> None:
    """Python's allocations. The kernel's own are about 100 kB at this m."""
    call = jobs.long_vector().ours
    tracemalloc.start()
    try:
        call()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
