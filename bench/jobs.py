"""What a benchmark is, how they are found, and the data and helpers that they share.

A file bench/jobs_TOPIC.py lists its benchmarks in `JOBS`, each with its goal.
"""

import compileall
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

import tailcore as tc
from bench.baselines import Floats
from bench.timing import Elapsed

SMOKE = os.environ.get("TAILCORE_BENCH_SMOKE") == "1"
N, M, P, LEVEL = 500, 45, 2e-4, 0.9
QT, GIVEN = tc.QuadraticTail(M), {"confidence_level": LEVEL}
FIT = "one genpareto.fit"


def sized(full: int, small: int) -> int:
    return small if SMOKE else full


ROWS, LONG, TRIALS = sized(100_000, 1000), sized(10**8, 10**5), sized(10_000, 2000)
DRAWS = sized(100_000, 3000)


@dataclass(frozen=True)
class Pair:
    """`per` samples are in one call of ours. `check` takes the two results, and asserts."""

    ours: Callable[[], Any]
    baseline: Callable[[], Any]
    check: Callable[[Any, Any], object] | None = None
    per: int = 1


@dataclass(frozen=True)
class Job:
    """The goal is to be `faster` times the baseline's speed, or `within` so many times its time.

    Where the goal is known to be out of reach, the job is held to what it has `reached`.
    """

    name: str
    against: str
    prepare: Callable[[], Pair]
    faster: float | None = None
    within: float | None = None
    reached: float | None = None

    @property
    def has_goal(self) -> bool:
        return self.faster is not None or self.within is not None

    def checked(self) -> Pair:
        """The two sides, after a first call of each that warms it up and checks its answer."""
        pair = self.prepare()
        answers = pair.ours(), pair.baseline()
        if pair.check is not None:
            pair.check(*answers)
        return pair


def find_jobs() -> dict[str, list[Job]]:
    """The jobs of each file, by its topic."""
    files = sorted(Path(__file__).parent.glob("jobs_*.py"))
    return {
        file.stem.removeprefix("jobs_"): import_module(f"bench.{file.stem}").JOBS for file in files
    }


equal = np.testing.assert_array_equal
close = partial(np.testing.assert_allclose, rtol=1e-9)


@cache
def batch(kind: str = "shuffled") -> Floats:
    if kind == "shuffled":
        return np.random.default_rng(0).standard_exponential((ROWS, N))
    change = {"sorted": np.sort, "tied": lambda x: np.round(2 * x), "float32": np.float32}[kind]
    return change(batch())


@cache
def vector() -> Floats:
    return np.random.default_rng(1).standard_exponential(LONG)


def bounds(x: Floats, method: Any = QT, axis: int = 1, **given: Any) -> Callable[[], Any]:
    return partial(tc.bound, x, P, method=method, axis=axis, **GIVEN, **given)


def uncached(method: Any, n: int = N, **given: Any) -> Callable[[], tc.Calibration]:
    def calibrate() -> tc.Calibration:
        tc.clear_cache()
        return tc.calibrate(n, N * P / n, method=method, **{**GIVEN, **given})

    return calibrate


def one_sample(ours: Callable[[Floats], Any], baseline: Callable[[Floats], Any]) -> Pair:
    x = batch()[0].copy()
    return Pair(partial(ours, x), partial(baseline, x))


def in_fits(ours: Callable[[], Any], per: int = 1) -> Pair:
    # The optimiser's time varies with the sample, so this one is the median of 21 by evaluations.
    return Pair(ours, partial(stats.genpareto.fit, typical_excesses(), floc=0), per=per)


@cache
def typical_excesses() -> Floats:
    def evaluations(z: Floats) -> int:
        counts = []

        def counting(objective: Any, start: Any, args: Any = (), disp: int = 0) -> Any:
            found = optimize.fmin(objective, start, args=args, disp=disp, full_output=True)
            counts.append(found[3])
            return found[0]

        stats.genpareto.fit(z, floc=0, optimizer=counting)
        return counts[0]

    top = np.sort(batch()[:21])[:, -51:]
    return sorted(top[:, 1:] - top[:, :1], key=evaluations)[10]


def each_sample(method: Any, ask: Callable[..., Any] = tc.interval) -> Pair:
    x = batch()[: sized(2000, 20)]
    return in_fits(partial(ask, x, P, method=method, axis=1), per=len(x))


def in_new_process(setup: str, statement: str) -> Callable[[], Elapsed]:
    compileall.compile_dir(tc.__path__[0], quiet=1)  # as pip does, and did for NumPy
    clock = "from time import perf_counter as now"
    code = "\n".join([clock, setup, "t = now()", statement, "print(now() - t)"])
    return lambda: Elapsed(subprocess.check_output([sys.executable, "-c", code]))


def two_threads(job: Callable[..., Callable[[], Any]]) -> Pair:
    return Pair(job(workers=2), job(workers=1), equal)


def growth(job: Callable[[int], Callable[[], Any]], size: int) -> Pair:
    return Pair(job(size), job(size // 10))
