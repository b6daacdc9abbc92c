"""A sketch in use, beside x.max(): python -m pytest bench/test_sketch.py"""

import copy
import os
from typing import Any

import numpy as np
import pytest

import tailcore as tc

LENGTH = 10**5 if os.environ.get("TAILCORE_BENCH_SMOKE") == "1" else 10**7


def draws(count: int, seed: int, dtype: str = "f8") -> Any:
    return (1e6 * np.random.default_rng(seed).standard_exponential(count)).astype(dtype)


@pytest.fixture(scope="module")
def running() -> tc.TailSketch:
    return tc.TailSketch().update(draws(LENGTH, 0))


@pytest.mark.parametrize("side", ["max", "running", "new"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8"])
@pytest.mark.parametrize("count", [LENGTH // 100, LENGTH])
def test_array_update(
    benchmark: Any, running: tc.TailSketch, count: int, dtype: str, side: str
) -> None:
    x = draws(count, 1, dtype)
    benchmark.group = f"{count} values of {dtype}"
    if side == "max":
        assert benchmark(x.max) == np.sort(x)[-1]
        return
    # Each round needs a sketch that has not seen these values.
    start = tc.TailSketch() if side == "new" else running
    sketch = benchmark.pedantic(
        tc.TailSketch.update, setup=lambda: ((copy.copy(start), x), {}), rounds=20
    )
    assert sketch.n == start.n + count


def test_single_value(benchmark: Any, running: tc.TailSketch) -> None:
    assert benchmark(copy.copy(running).update, 1.0).n > running.n


def test_round_trip_and_merge(benchmark: Any, running: tc.TailSketch) -> None:
    def gather() -> tc.TailSketch:
        return tc.TailSketch().merge(tc.TailSketch.from_bytes(running.to_bytes()))

    assert benchmark(gather).to_bytes() == running.to_bytes()
