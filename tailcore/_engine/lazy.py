"""Lazy answers for Dask arrays.

Constants for the sizes that are known beforehand are found in the caller's process, and travel in
the graph. Where values may be omitted, one task gathers the sizes that occur and calibrates those.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tailcore._base.reporting import TailError
from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Integers
from tailcore._containers import adapter_of, with_unit
from tailcore._data.dask_extremes import unpacked
from tailcore._data.dask_samples import DaskSamples
from tailcore._data.extremes import MAX_DEPTH
from tailcore._data.results import ResultFormat
from tailcore._data.samples import SampleSpec, SelectedSamples
from tailcore._engine import engine

if TYPE_CHECKING:
    from tailcore._engine.query import Query

_SIZES_TRIED = 64


def lazy_ends(query: Query, samples: DaskSamples, threads: Threads) -> list[Any]:
    """What `Query.reported` gives, as Dask arrays that are not computed yet."""
    n, pools = samples.spec.n, query.method._pools
    masked = adapter_of(samples.array).may_be_masked(samples.array)
    omits = n is None and (masked or samples.spec.nan_policy == "omit")
    sizes = [samples.length] if n is None else np.unique(n).tolist()
    records = samples.records(
        _depth(query, samples, sizes, omits), dependence=query.method._allows_for_order
    )

    if pools:
        records = records.rechunk(-1)
    else:
        query = _with_constants(query, sizes, threads)
    shared = dask.delayed(_Opaque(query), traverse=False, pure=True)
    if omits and not pools:
        shared = dask.delayed(_calibrate_rest, pure=True)(shared, records["count"])

    leading = (query.ends, *query.shape)
    axes = tuple(range(len(leading) + records.ndim))
    batch = axes[len(leading) :]
    given = None if n is None else da.from_array(n.reshape(records.shape), records.chunks)
    result_format = ResultFormat(samples.result_format.unit)
    ends = da.blockwise(
        _answer_block,
        axes,
        *(records, batch),
        *(given, None if given is None else batch),
        *(shared, None),
        source=_Source(replace(samples.spec, n=None), samples.largest_n, result_format),
        new_axes=dict(enumerate(leading)),
        token="tailcore-answers",
        meta=np.empty((0,) * len(axes), result_format.dtype),
    )
    ends = ends if samples.shape else ends[..., 0]
    return [with_unit(ends[end], samples.result_format.quantity) for end in range(query.ends)]


def _depth(query: Query, samples: DaskSamples, sizes: list[int], omits: bool) -> int:
    """Where values are omitted, a slice's size is known only after selecting: allow for any."""
    depth = engine.first_depth(query.method, samples, query.questions)
    if omits:
        sizes = np.unique(np.geomspace(1, samples.length + 1, _SIZES_TRIED).astype(int)).tolist()
    depth = max([depth, *(query.depth(n) for n in sizes)])
    engine.check_depth(min(depth, samples.length))
    return min(MAX_DEPTH, depth + depth // 8 * omits)


class _Opaque:
    """Holds a query as one node of the graph. Dask would take a dataclass apart field by field."""

    def __init__(self, query: Query) -> None:
        self.query = query


def _with_constants(query: Query, sizes: Iterable[int], threads: Threads) -> Query:
    known = dict(query.known)
    for n in sizes:
        with suppress(TailError):  # the task that meets such a slice gives the reason
            for question in query.questions:
                sized = query.method._sized(n, question.estimand)
                sized._depth(n, question)
                if (sized, n, question) not in known:
                    known[sized, n, question] = engine.calibrated(sized, n, question, threads)
    return replace(query, known=known)


def _calibrate_rest(shared: _Opaque, counts: Integers) -> _Opaque:
    return _Opaque(_with_constants(shared.query, np.unique(counts).tolist(), Threads()))


@dataclass(frozen=True)
class _Source:
    spec: SampleSpec
    largest_n: int
    result_format: ResultFormat


def _answer_block(
    records: NDArray[np.void], n: Integers | None, shared: _Opaque, *, source: _Source
) -> NDArray[Any]:
    shape = records.shape if source.spec.shape else ()
    spec = replace(source.spec, shape=shape, n=None if n is None else np.ravel(n))
    kept = unpacked(records, spec)
    block = SelectedSamples(kept, spec, source.result_format, length=kept.depth)
    block.largest_n = source.largest_n
    if n is None:
        block.shortage = Explanation(
            "a slice with omitted values needs its {needed} most extreme, more than were "
            "foreseen for this lazy array",
            "name a method with its m or k",
        )
    query, threads = shared.query, Threads()
    ends = np.array(query.reported(query.answers(block, threads), block, threads))
    return ends if shape else ends[..., None]
