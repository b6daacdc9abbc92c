"""Every row of the table: a job, its baseline, the goal, and a check that the two agree."""

import compileall
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import optimize, stats

import tailcore as tc
from bench import baselines
from bench.baselines import Floats
from tests.reference.tails import Quadratic, exponential_bound

SMOKE = os.environ.get("TAILCORE_BENCH_SMOKE") == "1"
N, M, P, LEVEL = 500, 45, 2e-4, 0.9
QT, GIVEN = tc.QuadraticTail(M), {"confidence_level": LEVEL}


def sized(full: int, small: int) -> int:
    return small if SMOKE else full


ROWS, LONG, TRIALS = sized(100_000, 1000), sized(10**8, 10**5), sized(10_000, 2000)


class Elapsed(float):
    """Seconds that a job measured for itself, in another process."""


@dataclass(frozen=True)
class Pair:
    """`per` samples are in one call of ours. `check` takes the two results, and asserts."""

    ours: Callable[[], Any]
    baseline: Callable[[], Any]
    check: Callable[[Any, Any], object] | None = None
    per: int = 1


@dataclass(frozen=True)
class Job:
    """The goal is to be `faster` times the baseline's speed, or `within` so many times its time."""

    name: str
    against: str
    prepare: Callable[[], Pair]
    faster: float | None = None
    within: float | None = None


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


def qtp(trials: int = TRIALS) -> tc.PowerTransformed:
    return tc.PowerTransformed(tc.QuadraticTail(100), 450, trials=trials)


def same_t(ours: tc.Calibration, theirs: float) -> None:
    # Four standard deviations of the difference of two simulated values of t.
    assert abs(ours.critical_value - theirs) < 4 * 0.06 * (10_000 / TRIALS) ** 0.5


equal = np.testing.assert_array_equal
close = partial(np.testing.assert_allclose, rtol=1e-9)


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


def long_vector(order: Callable[[Floats], Floats] = np.asarray) -> Pair:
    x, method = order(vector()), tc.QuadraticTail(1000)
    return Pair(partial(tc.bound, x, 0.1 / LONG, method=method), x.max)


def sketch_update() -> Pair:
    return Pair(lambda: tc.TailSketch(capacity=1000).update(vector()), vector().max)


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


def first_default(statement: str) -> Pair:
    setup = (
        "import numpy as np, tailcore as tc; x = np.random.default_rng(0).exponential(size=5000)"
    )
    return in_fits(in_new_process(setup, statement))


def two_threads(job: Callable[..., Callable[[], Any]]) -> Pair:
    return Pair(job(workers=2), job(workers=1), equal)


def growth(job: Callable[[int], Callable[[], Any]], size: int) -> Pair:
    return Pair(job(size), job(size // 10))


def by_length(length: int, x: Floats) -> Callable[[], Any]:
    return partial(tc.bound, x[:length], 0.1 / length, method=tc.QuadraticTail(1000))


NUMPY, FIT, DRAWS = "partition, sort, dot products", "one genpareto.fit", sized(100_000, 3000)
JOBS = [
    Job("QT, 100,000 rows of 500", NUMPY, partial(quadratic_rows, "shuffled"), faster=3),
    *(
        Job(f"QT, the same, {kind}", NUMPY, partial(quadratic_rows, kind))
        for kind in ("sorted", "tied", "float32")
    ),
    Job("ET, 100,000 rows of 500", "partition, mean", exponential_rows),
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
    Job(
        "QTP calibration, two threads",
        "one thread",
        lambda: two_threads(partial(uncached, qtp(10 * TRIALS))),
        faster=1.6,
    ),
    Job(
        "FixedK(20) calibration, two threads",
        "one thread",
        lambda: two_threads(partial(uncached, tc.FixedK(20, trials=DRAWS), side="both")),
        faster=1.6,
    ),
    Job("QT, m = 1000, one vector of 1e8", "x.max()", long_vector, within=1.3),
    Job("QT, the same, ascending", "x.max()", partial(long_vector, np.sort)),
    Job("TailSketch.update, 1e8 values", "x.max()", sketch_update, within=1.5),
    Job(
        "cal(x), QT, n = 500", "np.sort(x)", lambda: one_sample(uncached(QT)(), np.sort), within=1.5
    ),
    Job(
        "cached bound(x, p, method='qt')",
        "np.quantile(x, 0.99)",
        lambda: one_sample(partial(tc.bound, target=P, method="qt"), partial(np.quantile, q=0.99)),
        faster=3,
    ),
    Job(
        "exact QT calibration",
        "NumPy, 10,000 trials",
        lambda: Pair(uncached(QT), partial(baselines.quadratic_t, N, M, P, LEVEL, TRIALS), same_t),
        faster=10,
    ),
    Job(
        "QTP calibration, 10,000 trials",
        "NumPy, four Newton steps",
        lambda: Pair(
            uncached(qtp()), partial(baselines.power_t, N, 450, 100, P, LEVEL, TRIALS), same_t
        ),
        faster=8,
    ),
    Job(
        "QTP calibration, the same",
        "the paper's recipe",
        lambda: Pair(
            uncached(qtp()),
            partial(baselines.power_t_as_published, N, 450, 100, P, LEVEL, TRIALS),
            same_t,
        ),
    ),
    Job("default bound, each sample", FIT, partial(each_sample, "auto", tc.bound), faster=50),
    Job(
        "FixedK(20) interval, each sample",
        FIT,
        partial(each_sample, tc.FixedK(20, trials=DRAWS)),
        faster=150,
    ),
    Job(
        "FixedKOptimal(20) interval, each sample",
        FIT,
        partial(each_sample, tc.FixedKOptimal(20, trials=DRAWS)),
    ),
    *(
        Job(f"{name} interval, each sample", FIT, partial(each_sample, name))
        for name in ("qtp", "profile", "hill", "moment", "invariant-moment")
    ),
    Job("order bound, 100,000 rows of 500", "np.partition", order_rows),
    Job(
        "FixedK(20) calibration, 100,000 draws",
        FIT,
        lambda: in_fits(uncached(tc.FixedK(20, trials=DRAWS), side="both", confidence_level=0.95)),
        within=100,
    ),
    Job(
        "FixedKOptimal(20) calibration, 100,000 draws",
        FIT,
        lambda: in_fits(
            uncached(tc.FixedKOptimal(20, trials=DRAWS), side="both", confidence_level=0.95)
        ),
        within=1500,
    ),
    Job(
        "first default bound in a process",
        FIT,
        partial(first_default, "tc.bound(x, 1e-5)"),
        within=250,
    ),
    Job(
        "first 50-point return-level curve",
        FIT,
        partial(first_default, "tc.interval(x, tc.ReturnLevel(np.geomspace(2, 1e6, 50)))"),
        within=750,
    ),
    Job(
        "import tailcore",
        "import numpy",
        lambda: Pair(in_new_process("", "import tailcore"), in_new_process("", "import numpy")),
        within=1.4,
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
    Job(
        "ten times n, ascending",
        "n = 1e6",
        lambda: growth(
            partial(by_length, x=np.sort(vector()[: sized(10**7, LONG)])), sized(10**7, LONG)
        ),
        within=11,
    ),
    Job(
        "ten times the trials",
        "10,000 trials",
        partial(growth, lambda trials: uncached(qtp(trials)), 10 * TRIALS),
        within=11,
    ),
    Job(
        "QT calibration, n = 1e12",
        "n = 500",
        lambda: Pair(uncached(QT, 10**12), uncached(QT)),
        within=1.5,
    ),
    Job(
        "QTP calibration, n = 1e12",
        "n = 500",
        lambda: Pair(uncached(qtp(), 10**12), uncached(qtp())),
        within=1.5,
    ),
]
