"""Observations that are known only to lie in intervals: censored values and histograms.

`as_samples` hands such data to ``interval_samples(x, options)`` in interval_samples.py, which
returns `Samples` whose `interval_counts` is set. The engine then passes those to the method.
"""

from typing import NamedTuple

import numpy as np

from tailcore._base.types import Floats, Integers


class IntervalCounts(NamedTuple):
    """`count[j]` observations lie from `low[j]` to `high[j]`, as an upper tail, in any order.

    Slice i has the entries ``starts[i]:starts[i + 1]``. Equal ends are an exact value. An entry is
    right-censored if `high` is inf, and left-censored if `low` is -inf.
    """

    low: Floats
    high: Floats
    count: Floats  # type: ignore[assignment]
    starts: Integers

    def take(self, rows: Integers) -> "IntervalCounts":
        """Some of the slices. `rows` ascend, and none is repeated."""
        if len(rows) == len(self.starts) - 1:
            return self
        lengths = np.diff(self.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
        return IntervalCounts(self.low[entries], self.high[entries], self.count[entries], starts)
