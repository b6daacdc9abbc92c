"""The test for a trend, which the default method runs on every series."""

from functools import partial

import numpy as np

from bench.jobs import Job, Pair, sized
from tailcore._base.threads import Threads
from tailcore._data.extremes import select_extremes, summarise_order


def long_trend() -> Pair:
    x = np.random.default_rng(0).standard_exponential(sized(10**7, 10**5))
    return Pair(
        partial(summarise_order, x, None, 1.0, Threads()),
        partial(select_extremes, x, None, 1.0, 300, Threads()),
    )


JOBS = [Job("the trend test of a long vector", "selecting its extremes", long_trend, within=0.1)]
