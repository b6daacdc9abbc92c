"""Reading the data: many rows, one long vector, and a sketch."""

import copy
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tailcore as tc
from bench import baselines
from bench.baselines import Floats
from bench.jobs import (
    LONG,
    QT,
    ROWS,
    Job,
    M,
    N,
    P,
    Pair,
    batch,
    bounds,
    close,
    equal,
    growth,
    sized,
    two_threads,
    uncached,
    vector,
)
from tests.reference.tails import Quadratic, exponential_bound

NUMPY = "partition, sort, dot products"


def quadratic_rows(kind: str) -> Pair:
    t, model = uncached(QT)().critical_value, Quadratic(N, M, P)
    return Pair(
        bounds(batch(kind)), partial(baselines.quadratic_bounds, batch(kind), model, t), close
    )


def blocks() -> list[Floats]:
    return np.array_split(batch(), ROWS // baselines.ROWS_A_BLOCK)


def exponential_rows() -> Pair:
    method = tc.ExponentialTail(M)
    t = uncached(method)().critical_value

    def baseline() -> Floats:
        tops = (np.partition(block, N - M, axis=1)[:, : N - M - 1 : -1] for block in blocks())
        return np.concatenate([exponential_bound(top, M, t) for top in tops])

    return Pair(bounds(batch(), method), baseline, close)


def order_rows() -> Pair:
    calibration = tc.calibrate(N, 0.05, method="order")
    place = N - int(calibration.critical_value)

    def baseline() -> Floats:
        return np.concatenate([np.partition(block, place, axis=1)[:, place] for block in blocks()])

    return Pair(partial(calibration, batch(), axis=1), baseline, equal)


def by_length(length: int, x: Floats) -> Callable[[], Any]:
    return partial(tc.bound, x[:length], 0.1 / length, method=tc.QuadraticTail(1000))


def long_vector() -> Pair:
    call = by_length(LONG, vector())

    def needs_under_10_mb(*_: Any) -> None:
        tracemalloc.start()
        try:
            call()
            assert tracemalloc.get_traced_memory()[1] < 10e6
        finally:
            tracemalloc.stop()

    return Pair(call, vector().max, needs_under_10_mb)


def ascending_rows(length: int) -> Pair:
    x = vector()[: sized(2 * 10**7, LONG) // length * length].reshape(-1, length)
    call = partial(tc.bound, target=0.1 / length, method=QT, axis=1)
    return Pair(partial(call, np.sort(x)), partial(call, x), equal)


def ascending_vector() -> Pair:
    return Pair(by_length(LONG, np.sort(vector())), by_length(LONG, vector()), equal)


def rows_with_gaps() -> Pair:
    x = batch().copy()
    x[np.arange(ROWS), np.random.default_rng(2).integers(N, size=ROWS)] = np.nan
    return Pair(bounds(x, nan_policy="omit"), bounds(batch(), nan_policy="omit"))


def new_sketch() -> Pair:
    return Pair(lambda: tc.TailSketch(capacity=1000).update(vector()), vector().max)


def running_sketch(dtype: str) -> Pair:
    count = sized(10**7, LONG // 2)
    seen, fresh = (1e6 * vector()[: 2 * count]).astype(dtype).reshape(2, count)
    running = tc.TailSketch().update(seen)
    # Each round needs a sketch that has not seen these values.
    return Pair(lambda: copy.copy(running).update(fresh), fresh.max)


JOBS = [
    Job("QT, 100,000 rows of 500", NUMPY, partial(quadratic_rows, "shuffled"), faster=3),
    Job(
        "QT, 100,000 rows, beside reading them",
        "x.max(axis=1)",
        lambda: Pair(bounds(batch()), partial(batch().max, axis=1)),
        within=1.3,
    ),
    Job(
        "QT, float32 rows",
        "float64 rows",
        lambda: Pair(bounds(batch("float32")), bounds(batch()), partial(close, rtol=1e-5)),
        faster=1.4,
        reached=1.15,
    ),
    Job("QT, tied rows", NUMPY, partial(quadratic_rows, "tied")),
    Job("QT, a NaN in every row", "clean rows", rows_with_gaps, within=1.5),
    *(
        Job(
            f"QT, ascending rows of {length:,}",
            "random rows",
            partial(ascending_rows, length),
            within=3,
        )
        for length in (500, 5000, 100_000)
    ),
    Job("ET, 100,000 rows of 500", "partition, mean", exponential_rows),
    Job("order bound, 100,000 rows of 500", "np.partition", order_rows),
    Job(
        "QT, down axis 0",
        "the rows case",
        lambda: Pair(bounds(batch().T.copy(), axis=0), bounds(batch()), equal),
        within=2,
    ),
    Job(
        "QT rows, two threads",
        "one thread",
        lambda: two_threads(partial(bounds, batch())),
        faster=1.6,
    ),
    Job("QT, m = 1000, one vector of 1e8", "x.max()", long_vector, within=1.3),
    Job("QT, an ascending vector of 1e8", "a random one", ascending_vector, within=3),
    Job("a new sketch, 1e8 values", "x.max()", new_sketch, within=1.5),
    *(
        Job(f"a running sketch, 1e7 of {dtype}", "x.max()", partial(running_sketch, dtype))
        for dtype in ("float32", "int64")
    ),
    Job(
        "ten times the rows",
        "10,000 rows",
        partial(growth, lambda rows: bounds(batch()[:rows]), ROWS),
        within=11,
    ),
    Job(
        "ten times n", "n = 1e7", partial(growth, lambda n: by_length(n, vector()), LONG), within=11
    ),
]
