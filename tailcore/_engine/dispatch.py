"""Puts a query to samples, at once or lazily, and gives the result the data's labels."""

from typing import Any, cast

from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Interval
from tailcore._data.samples import Samples
from tailcore._engine.query import Query


def ask(
    query: Query,
    samples: Samples,
    target: object,
    threads: Threads,
    already_told: Codes | None = None,
) -> Any:
    """A float or an array, shaped as the target and then the batch, or an Interval of two."""
    if samples.is_lazy:
        from tailcore._engine.lazy import lazy_answer

        ends = lazy_answer(query, cast(Any, samples), threads)
    else:
        ends = query.answer(samples, threads, already_told)
    results = [samples.result_format.labelled(end, target) for end in ends]
    return Interval(*results) if query.ends == 2 else results[0]
