"""Each side of each job under pytest-benchmark, for its statistics: python -m pytest bench"""

from functools import lru_cache
from typing import Any

import pytest

from bench.jobs import Job, Pair, find_jobs

pytestmark = pytest.mark.filterwarnings("ignore::tailcore.TailWarning")

JOBS = [job for jobs in find_jobs().values() for job in jobs]


@lru_cache(maxsize=1)
def prepared(job: Job) -> Pair:
    return job.checked()


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.name)
def test_speed(benchmark: Any, job: Job, side: str) -> None:
    benchmark.group = job.name
    assert benchmark(getattr(prepared(job), side)) is not None
