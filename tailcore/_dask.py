"""Lazy answers for Dask arrays.

Constants for the sizes that are known beforehand are found in the caller's process, and travel in
the graph. Where values may be omitted, one task gathers the sizes that occur and calibrates those.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tailcore import _engine
from tailcore._arrays import Integers
from tailcore._asking import Request
from tailcore._dask_extremes import reduced, unpacked
from tailcore._extremes import MAX_DEPTH, Extremes
from tailcore._form import Form
from tailcore._methods import Method
from tailcore._numbers import is_from
from tailcore._question import Constants, Question
from tailcore._samples import Counting, Samples
from tailcore._status import Unfit
from tailcore._work import Work

_Table = dict[tuple[Method, int, Question], Constants]

_SIZES_TRIED = 64


class DaskSamples(Samples):
    """Asking for the extremes computes them. `lazy_ends` does not."""

    def __init__(self, x: Any, axes: Sequence[int], counting: Counting, form: Form) -> None:
        self._x, self._axes, self._counting = x, axes, counting
        self.shape, self.sign, self.form = counting.shape, counting.sign, form
        self.length = prod(x.shape[axis] for axis in axes)
        self.largest_n = counting.largest_n(self.length)

    def extremes(self, depth: int, work: Work) -> Extremes:
        records = reduced(self._x, self._axes, self.sign, depth).compute()
        return self._counting.extremes(*unpacked(records))

    def lazy_ends(self, request: Request, work: Work) -> list[Any]:
        n, pools = self._counting.n, request.method._pools
        masked = is_from(self._x._meta, "numpy.ma", "MaskedArray")
        omits = n is None and (masked or self._counting.nan_policy == "omit")
        sizes = [self.length] if n is None else np.unique(n).tolist()
        records = reduced(self._x, self._axes, self.sign, self._depth(request, sizes, omits))

        plan = _Plan(request, {})
        if pools:
            records = records.rechunk(-1) if self.shape else records
        else:
            plan = plan.calibrated(sizes, work)
        shared = dask.delayed(plan, traverse=False, pure=True)
        if omits and not pools:
            shared = dask.delayed(_calibrate_rest, pure=True)(shared, records["count"])

        leading = (request.ends, *request.shape)
        axes = tuple(range(len(leading) + len(self.shape)))
        batch = axes[len(leading) :]
        given = None if n is None else da.from_array(n.reshape(self.shape), records.chunks)
        ends = da.blockwise(
            _answer_block,
            axes,
            *(records, batch),
            *(given, None if given is None else batch),
            *(shared, None),
            source=_Source(replace(self._counting, n=None), self.largest_n, Form(self.form.unit)),
            new_axes=dict(enumerate(leading)),
            token="tailcore-answers",
            meta=np.empty((0,) * len(axes), self.form.dtype),
        )
        return [ends[end] for end in range(request.ends)]

    def _depth(self, request: Request, sizes: list[int], omits: bool) -> int:
        """Where values are omitted, a slice's size is known only after selecting: allow for any."""
        depth = _engine.first_depth(request.method, self, request.questions)
        if omits:
            sizes = np.unique(np.geomspace(1, self.length + 1, _SIZES_TRIED).astype(int)).tolist()
        depth = max([depth, *(request.depth(n) for n in sizes)])
        if min(depth, self.length) > MAX_DEPTH:
            raise ValueError(
                f"this question needs the {depth} most extreme values, and the limit is "
                f"{MAX_DEPTH}: ask for a smaller p"
            )
        return min(MAX_DEPTH, depth + depth // 8 * omits)


class _Plan:
    """A request and the constants found for it so far: one node of the graph, shared by all."""

    def __init__(self, request: Request, table: _Table) -> None:
        self.request, self._table = request, table

    def calibrated(self, sizes: Iterable[int], work: Work) -> "_Plan":
        table = dict(self._table)
        for n in sizes:
            with suppress(Unfit):  # the task that meets such a slice gives the reason
                for question in self.request.questions:
                    sized = self.request.method._sized(n, question.aim)
                    sized._depth(n, question)
                    table[sized, n, question] = self.constants(sized, n, question, work)
        return _Plan(self.request, table)

    def constants(self, method: Method, n: int, question: Question, work: Work) -> Constants:
        found = self._table.get((method, n, question))
        return self.request.constants_for(method, n, question, work) if found is None else found


def _calibrate_rest(plan: _Plan, counts: Integers) -> _Plan:
    return plan.calibrated(np.unique(counts).tolist(), Work())


@dataclass(frozen=True)
class _Source:
    counting: Counting
    largest_n: int
    form: Form


class _Block(Samples):
    """One task's slices, already selected."""

    def __init__(self, records: NDArray[np.void], n: Integers | None, source: _Source) -> None:
        self.shape, self.sign, self.form = np.shape(records), source.counting.sign, source.form
        counting = replace(source.counting, shape=self.shape, n=None if n is None else np.ravel(n))
        self._extremes = counting.extremes(*unpacked(records))
        self.length, self.largest_n = self._extremes.depth, source.largest_n
        if n is None:
            self.shortage = (
                "a slice with omitted values needs its {needed} most extreme, more than were "
                "foreseen for this lazy array; name a method with its m or k"
            )

    def extremes(self, depth: int, work: Work) -> Extremes:
        return self._extremes


def _answer_block(
    records: NDArray[np.void], n: Integers | None, plan: _Plan, *, source: _Source
) -> NDArray[Any]:
    request = replace(plan.request, constants_for=plan.constants)
    return np.array(request.ends_of(_Block(records, n, source), Work()))
