"""Exact words for the status of a single sample, from its own values."""

from collections.abc import Sequence

from tailcore._base.causes import Explanation
from tailcore._base.threads import Threads
from tailcore._data.samples import Samples
from tailcore._tail.methods.base import Method


def explain(
    names: Sequence[str], samples: Samples, method: Method, threads: Threads
) -> dict[str, Explanation]:
    """For those of the status `names` about which this sample allows more than the usual words."""
    return {}
