"""From values to probabilities, by inverting a method's curve of estimates or of bounds.

A method may give the inverse directly. For the others, a search runs in t = -log2(p). It walks a
fixed ladder from p = 1/n until the curve crosses the value, then halves the bracket. Every value
and slice thus meets the same few probabilities and shares their calibrations, and an answer does
not depend on what else is in the batch.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.causes import Explanation
from tailcore._base.question import Estimand, Functional, Side
from tailcore._base.status import TailError, report, warn_of
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.rule import FAILURE_MASK, STATUS_CODES
from tailcore._data.extremes import Extremes
from tailcore._data.samples import Samples, SelectedSamples
from tailcore._tail import engine
from tailcore._tail.methods.base import Answers, Method
from tailcore._tail.query import Query

_LADDER = np.array([*range(1, 64), 64, 72, 80, 96, 128, 192, 256, 332], dtype=float)
_AGREEMENT = 1e-8  # in t, between successive interpolations
_NARROWEST = 1e-9  # where the curve jumps, or the method's reach ends, halving stops here
_TURNED = STATUS_CODES["turned"]


def _some_rows(source: Samples, kept: Extremes, rows: Integers, depth: int) -> Samples:
    top = kept.top[rows, :depth]
    chosen = Extremes(top, kept.held[rows], kept.n[rows], kept.status[rows])
    spec = replace(source.spec, shape=rows.shape, n=None)
    samples = SelectedSamples(chosen, spec, source.result_format, length=source.length)
    samples.shortage = source.shortage
    return samples


class Curve:
    """A method's estimates, or one end of its intervals, as a function of t. NaN out of reach."""

    def __init__(
        self, method: Method, samples: Samples, side: Side, level: float, threads: Threads
    ) -> None:
        self.side, self.samples = side, samples
        self.kept = samples.extremes(1, threads)
        self._method, self._level, self._work = method, level, threads
        self.reasons: dict[str, Explanation] = {}
        self.refusal: ValueError | None = None

    def _at(self, t: float, rows: Integers) -> tuple[Floats, Codes]:
        asked = Side.ESTIMATE if self.side is Side.ESTIMATE else Side.BOTH
        estimand = Estimand(Functional.QUANTILE, 2.0**-t)
        end = -1 if self.side is Side.UPPER else 0
        question = engine.questions_for(self._method, [estimand], asked, self._level)[end]
        # A pooled method must see every slice, whichever of them are being searched.
        if self._method._pools or self.samples.interval_counts is not None:
            samples, places = self.samples, rows
        else:
            distinct, places = np.unique(rows, return_inverse=True)
            query = Query(self._method, [question], (), 1)
            depth = max(map(query.depth, np.unique(self.kept.n[distinct]).tolist()))
            samples = _some_rows(self.samples, self.kept, distinct, depth)
        try:
            answers = engine.answer(self._method, samples, [question], self._work)
        except ValueError as error:
            self.refusal = error
            return np.full(len(rows), np.nan), np.zeros(len(rows), dtype=np.uint32)
        self.reasons |= answers.reasons
        return answers.values[end][places], answers.status[places]

    def __call__(self, t: Floats, rows: Integers, before: Floats) -> tuple[Floats, Codes]:
        """The curve of each row at its own t. `before` is its height nearer the bulk, or NaN."""
        heights, status = np.empty(len(t)), np.empty(len(t), dtype=np.uint32)
        order = np.argsort(t, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(t[order])) + 1):
            heights[same], status[same] = self._at(float(t[same[0]]), rows[same])
        # A curve ends where it turns down.
        falling = (heights < before) | (self.side is Side.ESTIMATE)
        heights[falling & (status & _TURNED != 0)] = np.nan
        return heights, status


class _Search:
    """For each pair of a value and a slice, a bracket: row 0 is its inner end, row 1 its outer."""

    def __init__(self, curve: Curve, values: Floats) -> None:
        self._curve = curve
        self.rows = np.tile(np.arange(values.shape[1]), len(values))
        self.values = values.ravel()
        self.t, self.height = np.full((2, 2, len(self.values)), np.nan)
        self.root = np.full(len(self.values), np.nan)
        self.status: Codes = np.zeros((2, len(self.values)), dtype=np.uint32)

    def _probe(self, items: Integers, t: Floats) -> NDArray[np.bool_]:
        """Moves one end of each bracket to t, and says where that was the outer end."""
        inner, outer = self.height[:, items]
        height, status = self._curve(t, self.rows[items], inner)
        # On a flat stretch equal to the value, the upper end takes the larger probability.
        passes = np.greater_equal if self._curve.side is Side.UPPER else np.greater
        too_near_bulk = np.isnan(inner) & ~np.isnan(outer)
        is_outer = np.where(np.isnan(height), ~too_near_bulk, passes(height, self.values[items]))
        end = (is_outer.astype(np.intp), items)
        self.t[end], self.height[end], self.status[end] = t, height, status
        return is_outer

    def walk(self) -> None:
        """Brackets each crossing between two rungs, or runs off an end of the ladder."""
        items = np.flatnonzero(~np.isnan(self.values))
        rungs = np.searchsorted(
            _LADDER, np.log2(np.maximum(self._curve.kept.n[self.rows[items]], 1))
        )
        while items.size:
            rungs = rungs + np.where(self._probe(items, _LADDER[rungs]), -1, 1)
            going = np.isnan(self.t[:, items]).any(axis=0) & (rungs >= 0) & (rungs < len(_LADDER))
            items, rungs = items[going], rungs[going]

    def narrow(self) -> None:
        """Halves the brackets until inverse quadratic interpolation settles."""
        items = np.flatnonzero(~np.isnan(self.t).any(axis=0))
        while items.size:
            (t0, t2), (y0, y2) = self.t[:, items], self.height[:, items] - self.values[items]
            t1 = (t0 + t2) / 2
            end = self._probe(items, t1).astype(np.intp)
            y1 = self.height[end, items] - self.values[items]
            with np.errstate(all="ignore"):
                # Ratios before products, so that data of any scale stay in range.
                root = t1 + (t0 - t1) * (y1 / (y1 - y0)) * (y2 / (y2 - y0))
                root += (t2 - t1) * (y1 / (y1 - y2)) * (y0 / (y0 - y2))
            inner, outer = self.t[:, items]
            inside = (inner <= root) & (root <= outer)
            # A value met exactly may lie on a flat stretch, whose edge is the answer.
            settled = inside & (np.abs(root - self.root[items]) < _AGREEMENT)
            settled &= ((y0 != 0) & (y1 != 0) & (y2 != 0)) | (outer - inner < 1e-6)
            self.root[items] = np.where(inside, root, (inner + outer) / 2)
            items = items[~settled & (outer - inner > _NARROWEST)]


class Inverse(NamedTuple):
    """`p` has a row for each value and a column for each slice; `status` a code for each slice."""

    p: Floats
    status: Codes


def invert(curve: Curve, values: Floats) -> Inverse:
    """The probability at which the curve meets each value, which is in upper-tail units.

    `values` has a column for each slice.
    Where it never does, an end of an interval goes to its cautious limit, and an estimate warns.
    """
    search = _Search(curve, values)
    search.walk()
    search.narrow()
    has_inner, has_outer = ~np.isnan(search.height)
    p_inner, p_outer = 2.0**-search.t
    in_bulk, too_far = has_outer & ~has_inner, has_inner & ~has_outer
    if curve.refusal and not (has_inner | has_outer).any():
        raise curve.refusal
    p = np.where(has_inner & has_outer, 2.0**-search.root, np.nan)
    if curve.side is Side.UPPER:
        p[in_bulk], p[too_far] = 1.0, p_inner[too_far]
    elif curve.side is Side.LOWER:
        p[in_bulk], p[too_far] = p_outer[in_bulk], 0.0
    else:
        past_end = too_far & (np.isnan(p_outer) | (search.status[1] & _TURNED != 0))
        p[past_end] = 0.0
        _warn_of_misses(p_outer[in_bulk], p_inner[too_far & ~past_end], int(past_end.sum()))

    inner, outer = search.status
    status = np.where(has_inner, inner & ~np.uint32(STATUS_CODES["unbounded"]), outer)
    shape = (len(values), len(curve.kept.n))
    return Inverse(p.reshape(shape), _worst(status.reshape(shape)))


def _worst(status: Codes) -> Codes:
    """For each column, a failure if it has one, and otherwise all its doubts."""
    failure = (status & FAILURE_MASK).max(axis=0, initial=0)
    worst: Codes = np.where(failure, failure, np.bitwise_or.reduce(status, axis=0))
    return worst


def _warn_of_misses(in_bulk: Floats, too_far: Floats, past_end: int) -> None:
    def count(number: int) -> str:
        return "1 value lies" if number == 1 else f"{number} values lie"

    parts = {}
    if in_bulk.size:
        parts["in the bulk"] = Explanation(
            f"{count(in_bulk.size)} in the bulk, passed with probability above "
            f"{in_bulk.min():.3g}, where the fit does not reach, so the estimate is NaN",
            "count the share of the sample beyond it instead",
        )
    if too_far.size:
        parts["out of reach"] = Explanation(
            f"{count(too_far.size)} beyond the method's reach, passed with probability below "
            f"{too_far.max():.3g}, so the estimate is NaN",
            "the interval still gives an upper limit",
        )
    if past_end:
        parts["past the end"] = Explanation(
            f"{count(past_end)} beyond the end of the fitted tail, so the estimate is 0, which "
            "does not mean impossible",
            "rely on the upper end of the interval",
        )
    if parts:
        warn_of(parts)


def _same_depth(kept: Extremes) -> Iterator[tuple[int, int, Integers]]:
    """Each sample size and number of values held, with the rows that have them."""
    for n, rows in kept.by_size():
        held = np.minimum(kept.held[rows], kept.depth)
        if held.min() == held.max():
            yield n, int(held[0]), rows
        else:
            yield from ((n, int(depth), rows[held == depth]) for depth in np.unique(held))


def _keep_to_tail(p: Floats, side: Side, asked: NDArray[np.bool_], edge: Floats) -> None:
    """Gives a direct inverse the limits of the search: a tail probability is at most a half.

    `edge` is, for each slice, about the largest probability that its values reach.
    """
    in_bulk = asked & ~(p <= 0.5 * (1 + 1e-8))
    np.minimum(p, 0.5, out=p)
    if side is Side.UPPER:
        np.maximum(p, 2.0 ** -_LADDER[-1], out=p)
        p[in_bulk] = 1.0
    elif side is Side.ESTIMATE:
        p[in_bulk] = np.nan
        reached = np.broadcast_to(edge, p.shape)[in_bulk]
        _warn_of_misses(reached, np.empty(0), int(np.count_nonzero(p == 0)))


def _direct(
    method: Method,
    samples: Samples,
    values: Floats,
    *,
    sides: tuple[Side, ...],
    level: float,
    threads: Threads,
) -> Answers:
    """The method's own inverse. The values of the result are (sides, count, slices)."""
    kept = samples.extremes(1, threads)
    found = Answers(np.full((len(sides), *values.shape), np.nan), kept.status.copy())
    for n, depth, rows in _same_depth(kept):
        try:
            sized = method._sized(n, None)
        except TailError as error:
            found.fail(rows, error)
            continue
        where = slice(None) if len(rows) == len(kept.n) else rows
        top, levels = map(np.ascontiguousarray, (kept.top[where, :depth], values[:, where]))
        if answer := sized._exceedances(n, top, levels, sides, level, threads):
            found.values[..., where], found.status[where] = answer
        else:
            found.status[where] = STATUS_CODES["too short"]
    asked = ~np.isnan(values) & (found.status & FAILURE_MASK == 0)
    edge = np.minimum((np.minimum(kept.held, kept.depth) - 2) / np.maximum(kept.n, 1), 0.5)
    for side, p in zip(sides, found.values, strict=True):
        _keep_to_tail(p, side, asked, edge)
    return found


def exceedances(
    method: Method,
    samples: Samples,
    values: Floats,
    *,
    sides: tuple[Side, ...],
    level: float,
    threads: Threads,
    already_told: Codes,
) -> list[Floats]:
    """For each side, the probability of passing each value, which is in upper-tail units.

    `values` and each result have a row for each value and a column for each slice.
    """
    if type(method)._exceedances is not Method._exceedances and samples.interval_counts is None:
        direct = _direct(method, samples, values, sides=sides, level=level, threads=threads)
        report(direct.status.reshape(samples.shape), direct.reasons, already_told=already_told)
        return list(direct.values)
    curves = [Curve(method, samples, side, level, threads) for side in sides]
    found = [invert(curve, values) for curve in curves]
    status = _worst(np.array([inverse.status for inverse in found]))
    reasons = {name: words for curve in curves for name, words in curve.reasons.items()}
    report(status.reshape(samples.shape), reasons, already_told=already_told)
    return [inverse.p for inverse in found]
