"""Single calls, the cost of one sample for each method, and starting up."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

import tailcore as tc
from bench.jobs import (
    DRAWS,
    FIT,
    QT,
    Job,
    P,
    Pair,
    batch,
    close,
    each_sample,
    in_fits,
    in_new_process,
    one_sample,
    uncached,
)

QUANTILE = "np.quantile(x, 0.99)"

qt_bound = partial(tc.bound, target=P, method="qt")


def series(x: Any) -> Any:
    import pandas as pd

    return pd.Series(x)


def warm(call: Callable[[Any], Any], container: Callable[[Any], Any] = np.asarray) -> Pair:
    """The baseline is always given the plain array, which is its fastest case."""
    x = batch()[0].copy()

    def as_on_the_array(ours: Any, _: Any) -> None:
        close(np.ravel(ours)[0], qt_bound(x))

    return Pair(partial(call, container(x)), partial(np.quantile, x, 0.99), as_on_the_array)


def warm_default() -> Pair:
    x = batch()[0].copy()
    return Pair(partial(tc.bound, x, P), partial(np.quantile, x, 0.99))


def warm_with(change: Callable[[Any], Any], **given: Any) -> Pair:
    x = batch()[0].copy()
    return Pair(partial(tc.bound, change(x), P, **given), partial(np.quantile, x, 0.99))


def new_lengths() -> Pair:
    """There are more lengths than the cache keeps, so none is ever met again in time."""
    x, ours, theirs = batch().ravel(), cycle(range(200, 1500)), cycle(range(200, 1500))
    return Pair(lambda: tc.bound(x[: next(ours)], P), lambda: np.quantile(x[: next(theirs)], 0.99))


def first_default(statement: str) -> Pair:
    setup = (
        "import numpy as np, tailcore as tc; x = np.random.default_rng(0).exponential(size=5000)"
    )
    return in_fits(in_new_process(setup, statement))


WARM = {
    "on a Series": partial(warm, qt_bound, series),
    "on a list": partial(warm, qt_bound, np.ndarray.tolist),
    "on a sketch": partial(warm, qt_bound, lambda x: tc.TailSketch().update(x)),
    "with two targets": partial(warm, partial(qt_bound, target=[P, 1e-3])),
    "through fit": partial(warm, lambda x: tc.fit(x, method="qt").bound(P)),
}
JOBS = [
    Job(
        "cal(x), QT, n = 500", "np.sort(x)", lambda: one_sample(uncached(QT)(), np.sort), within=1.5
    ),
    Job("one warm QT bound on an array", QUANTILE, partial(warm, qt_bound), faster=3),
    *(
        Job(f"one warm QT bound {how}", QUANTILE, prepare, faster=1.5)
        for how, prepare in WARM.items()
    ),
    Job("one warm default bound on an array", QUANTILE, warm_default, faster=1.5),
    *(
        Job(f"one default bound {how}", QUANTILE, prepare, faster=1.5, reached=reached)
        for how, prepare, reached in (
            ("with a doubt", partial(warm_with, lambda x: np.r_[x[1:], 1e4]), 1.15),
            ("with support=", partial(warm_with, np.asarray, support=(0, None)), None),
            ("with n=", partial(warm_with, lambda x: np.sort(x)[-100:], n=500), None),
            ("for a new length", new_lengths, None),
        )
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
        for name in ("qtp", "profile", "moment", "invariant-moment")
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
]
