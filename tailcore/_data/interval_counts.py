"""Observations that are known only to lie in intervals: censored values and histograms.

`as_samples` hands such data to ``interval_samples(x, options)`` in interval_samples.py, which
returns `Samples` whose `interval_counts` is set. The engine then passes those to the method.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.reporting import warn
from tailcore._base.types import Floats, Integers

# Flags that fall at random in 20 values are the three least extreme once in 1,140 samples.
_FEWEST_TELLING_FLAGS = 3


class IntervalCounts(NamedTuple):
    """`count[j]` observations lie from `low[j]` to `high[j]`, as an upper tail, in any order.

    Slice i has the entries ``starts[i]:starts[i + 1]``. Equal ends are an exact value. An entry is
    right-censored if `high` is inf, and left-censored if `low` is -inf. Truncated data have
    negative counts too: see truncation.py.
    """

    low: Floats
    high: Floats
    count: Floats  # type: ignore[assignment]
    starts: Integers

    @property
    def has_entries(self) -> bool:
        """Whether some slice has several deductibles."""
        return bool((self.count < 0).any())

    def take(self, rows: Integers) -> "IntervalCounts":
        """Some of the slices. `rows` ascend, and none is repeated."""
        if len(rows) == len(self.starts) - 1:
            return self
        lengths = np.diff(self.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
        return IntervalCounts(self.low[entries], self.high[entries], self.count[entries], starts)


def per_slice(operation: np.ufunc, values: NDArray[Any], starts: Integers, empty: Any) -> Any:
    """A reduction of each slice's entries."""
    result = np.full(len(starts) - 1, empty)
    filled = starts[1:] > starts[:-1]
    result[filled] = operation.reduceat(values, starts[:-1][filled])
    return result


def warn_if_wrong_side(data: IntervalCounts, sign: float) -> None:
    """Flags on just the least extreme values were meant for the other direction.

    `data` has an entry for each value, and those that `censored=` flagged have no upper end.
    """
    flagged, starts = data.high == np.inf, data.starts
    counts = per_slice(np.add, flagged, starts, 0)
    limit = per_slice(np.maximum, np.where(flagged, data.low, -np.inf), starts, -np.inf)
    least = per_slice(np.minimum, np.where(flagged, np.inf, data.low), starts, np.inf)
    telling = (counts >= _FEWEST_TELLING_FLAGS) & (least < np.inf)
    if 2 * np.count_nonzero(telling & (limit <= least)) <= np.count_nonzero(telling):
        return
    flags, read, meant, example, keyword = (
        ("smallest", "at least", "below", "non-detects", "left")
        if sign > 0
        else ("largest", "at most", "above", "units that outlast a life test", "right")
    )
    warn(
        f"censored= flags only the {flags} values, and in this tail a flag says that the true "
        f"value is {read} the recorded one, so the answer may be far off",
        status="wrong side",
        advice=f"if they lie {meant} their limit, as {example} do, pass "
        f"scipy.stats.CensoredData.{keyword}_censored(x, flags) as x",
    )
