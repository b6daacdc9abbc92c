"""From values to probabilities, by inverting a method's curve of estimates or of bounds.

A method may give the inverse directly. For the others, a search runs in t = -log2(p). It walks a
fixed ladder from p = 1/n until the curve crosses the value, then halves the bracket. Every value
and slice thus meets the same few probabilities and shares their calibrations, and an answer does
not depend on what else is in the batch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.reporting import TailError, warn_of
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES, Explanation
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.runtime import Rule
from tailcore._data.extremes import Extremes
from tailcore._data.samples import SelectedSamples
from tailcore._engine import engine
from tailcore._engine.query import Query, report_on
from tailcore._methods.base import Answers, Method

_LADDER = np.array([*range(1, 64), 64, 72, 80, 96, 128, 192, 256, 332], dtype=float)
# A model of the whole distribution goes on past p = 1/2, to within 1e-9 of 1.
_LADDER_WITH_BULK = np.array([*(2.0 ** np.array([-29, -20, -12, -8, -6, -4, -2, -1])), *_LADDER])
_REMEMBERED = 7  # points of the curve that are interpolated
_AGREEMENT = 1e-8  # in t, between successive interpolations
_NARROWEST = 1e-9  # where the curve jumps, or the method's reach ends, halving stops here
_TURNED = STATUS_CODES["turned"]


class Curve:
    """A method's estimates, or one end of its intervals, as a function of t. NaN out of reach."""

    def __init__(
        self, method: Method, samples: SelectedSamples, side: Side, level: float, threads: Threads
    ) -> None:
        self.side, self.samples = side, samples
        self.kept = samples.extremes(1, threads)
        self._method, self._level, self._work = method, level, threads
        self.reasons: dict[str, Explanation] = {}
        self.refusal: ValueError | None = None
        self.ladder = _LADDER_WITH_BULK if method._models_bulk else _LADDER

    def _at(self, t: float, rows: Integers) -> tuple[Floats, Codes]:
        asked = Side.ESTIMATE if self.side is Side.ESTIMATE else Side.BOTH
        estimand = Estimand(Functional.QUANTILE, 2.0**-t)
        end = -1 if self.side is Side.UPPER else 0
        question = engine.questions_for(self._method, [estimand], asked, self._level)[end]
        # A pooled method must see every slice, whichever of them are being searched.
        if self._method._pools:
            samples, places = self.samples, rows
        else:
            distinct, places = np.unique(rows, return_inverse=True)
            depth = 1
            if self.samples.interval_counts is None:
                query = Query(self._method, [question], (), 1)
                depth = max(map(query.depth, np.unique(self.kept.n[distinct]).tolist()))
            samples = self.samples.take(distinct, depth)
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


class _Neville:
    """Neville's scheme for where many curves cross 0, with t as a polynomial in the height.

    A high order settles in few halvings, and each halving doubles the calibrations of a batch.
    """

    def __init__(self) -> None:
        self._heights: list[Floats] = []  # the newest first
        self._roots: list[Floats] = []  # through the newest point, the newest two, and so on

    def add(self, t: Floats, height: Floats) -> Floats:
        """Takes a point of each curve, and returns the root of the highest order that is finite."""
        roots, best = [t], np.full(len(t), np.nan)
        with np.errstate(all="ignore"):
            for earlier, root in zip(self._heights, self._roots, strict=True):
                # The ratio comes before the product, so that data of any scale stay in range.
                roots.append(roots[-1] + (root - roots[-1]) * (height / (height - earlier)))
                best = np.where(np.isfinite(roots[-1]), roots[-1], best)
        self._heights = [height, *self._heights][: _REMEMBERED - 1]
        self._roots = roots[: _REMEMBERED - 1]
        return best

    def keep(self, chosen: NDArray[np.bool_]) -> None:
        self._heights = [each[chosen] for each in self._heights]
        self._roots = [each[chosen] for each in self._roots]


class _Search:
    """For each pair of a value and a slice, a bracket: row 0 is its inner end, row 1 its outer."""

    def __init__(self, curve: Curve, values: Floats) -> None:
        self._curve = curve
        self.rows = np.tile(np.arange(values.shape[1]), len(values))
        self.values = values.ravel()
        self.t, self.height = np.full((2, 2, len(self.values)), np.nan)
        self.root = np.full(len(self.values), np.nan)
        self._slope = np.full(len(self.values), np.nan)  # of the curve, before the inner end
        self.status: Codes = np.zeros((2, len(self.values)), dtype=np.uint32)

    def _probe(self, items: Integers, t: Floats) -> NDArray[np.bool_]:
        """Moves one end of each bracket to t, and says where that was the outer end."""
        inner, outer = self.height[:, items]
        height, status = self._curve(t, self.rows[items], inner)
        # On a flat stretch equal to the value, the upper end takes the larger probability.
        passes = np.greater_equal if self._curve.side is Side.UPPER else np.greater
        too_near_bulk = np.isnan(inner) & ~np.isnan(outer)
        is_outer = np.where(np.isnan(height), ~too_near_bulk, passes(height, self.values[items]))
        with np.errstate(all="ignore"):
            slope = (height - inner) / (t - self.t[0, items])
        self._slope[items[~is_outer]] = slope[~is_outer]
        end = (is_outer.astype(np.intp), items)
        self.t[end], self.height[end], self.status[end] = t, height, status
        return is_outer

    def walk(self) -> None:
        """Brackets each crossing between two rungs, or runs off an end of the ladder."""
        items = np.flatnonzero(~np.isnan(self.values))
        ladder, n = self._curve.ladder, self._curve.kept.n[self.rows[items]]
        rungs = np.searchsorted(ladder, np.log2(np.maximum(n, 1)))
        while items.size:
            rungs = rungs + np.where(self._probe(items, ladder[rungs]), -1, 1)
            going = np.isnan(self.t[:, items]).any(axis=0) & (rungs >= 0) & (rungs < len(ladder))
            items, rungs = items[going], rungs[going]

    def _turns_short(self, items: Integers) -> NDArray[np.bool_]:
        """Where the curve turns down within the bracket, too far below the value to reach it.

        Finding the turn itself would cost each slice some thirty calibrations of its own.
        """
        (inner, outer), (reached, beyond) = self.t[:, items], self.height[:, items]
        turns = np.isnan(beyond) & (self.status[1, items] & _TURNED != 0)
        # A curve flattens as it nears its turn, so twice its last slope is a safe limit.
        with np.errstate(all="ignore"):
            short = self.values[items] - reached > 2 * self._slope[items] * (outer - inner)
        result: NDArray[np.bool_] = turns & short
        return result

    def narrow(self) -> None:
        """Halves the brackets until inverse interpolation through the latest points settles."""
        items = np.flatnonzero(~np.isnan(self.t).any(axis=0))
        interpolation = _Neville()
        for t, height in zip(self.t[:, items], self.height[:, items], strict=True):
            interpolation.add(t, height - self.values[items])
        while items.size:
            t = self.t[:, items].mean(axis=0)
            end = self._probe(items, t).astype(np.intp)
            root = interpolation.add(t, self.height[end, items] - self.values[items])
            inner, outer = self.t[:, items]
            inside = (inner <= root) & (root <= outer)
            settled = inside & (np.abs(root - self.root[items]) < _AGREEMENT)
            gaps = self.height[:, items] - self.values[items]
            # A value met exactly may lie on a flat stretch, whose edge is the answer.
            settled &= ~np.isnan(gaps).any(axis=0) & (gaps.all(axis=0) | (outer - inner < 1e-6))
            self.root[items] = np.where(inside, root, (inner + outer) / 2)
            going = ~settled & (outer - inner > _NARROWEST) & ~self._turns_short(items)
            items = items[going]
            interpolation.keep(going)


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


def _keep_in_reach(
    p: Floats, side: Side, asked: NDArray[np.bool_], *, largest: float, edge: Floats
) -> None:
    """Gives a direct inverse the search's limits and warnings.

    `edge` is, for each slice, about the largest probability that its values reach.
    """
    in_bulk = asked & ~(p <= largest * (1 + 1e-8))
    np.minimum(p, largest, out=p)
    if side is Side.UPPER:
        np.maximum(p, 2.0 ** -_LADDER[-1], out=p)
        p[in_bulk] = 1.0
    elif side is Side.ESTIMATE:
        p[in_bulk] = np.nan
        reached = np.minimum(np.broadcast_to(edge, p.shape)[in_bulk], largest)
        _warn_of_misses(reached, np.empty(0), int(np.count_nonzero(p == 0)))


def _invert_rows(
    rule: Rule, kept: Extremes, rows: Integers, values: Floats, found: Answers, threads: Threads
) -> None:
    step = 16 * block_size(rule.cost)  # values at a time, so that Ctrl-C is never kept waiting

    def invert_block(start: int, stop: int) -> None:
        for first in range(0, max(1, len(values)), step):
            threads.check()
            some = slice(first, first + step)
            p = found.values[:, some]
            rule.invert_rows(kept, rows[start:stop], values[some], p, found.status)

    threads.run(len(rows), block_size(rule.cost * max(1, len(values))), invert_block)


def _direct(
    method: Method,
    samples: SelectedSamples,
    values: Floats,
    *,
    sides: tuple[Side, ...],
    level: float,
    threads: Threads,
) -> Answers | None:
    """The method's own inverse, if it has one. Its values are (sides, count, slices)."""
    if type(method)._inverse is Method._inverse:
        return None
    kept = samples.kept if method._reads_order else replace(samples.kept, order=None)
    if (cells := samples.interval_counts) is not None:
        from tailcore._engine.intervals import has_exact_slices  # plain data never load it

        if not method._uses_ranks or has_exact_slices(cells):
            return None
        kept = replace(kept, cells=cells)
    pooled = method._pooled(kept, None, threads)
    found = Answers(np.full((len(sides), *values.shape), np.nan), kept.status.copy())
    furthest = Estimand(Functional.QUANTILE, 1e-100)  # so that the rule needs the fewest values
    questions = [Question(furthest, side, (1 + level) / 2) for side in sides]
    for n, rows in kept.by_size():
        try:
            rule = pooled._sized(n, None)._inverse(n, questions)
        except TailError as error:
            found.fail(rows, error)
            continue
        if rule is None:
            return None
        if cells is None and (np.minimum(kept.held[rows], kept.depth) < rule.depth).any():
            found.reasons["too short"] = samples.lacks(rule.depth)
        _invert_rows(rule, kept, rows, values, found, threads)
    asked = ~np.isnan(values) & (found.status & FAILURE_MASK == 0)
    edge = (np.minimum(kept.held, kept.depth) - 2) / np.maximum(kept.n, 1)
    for side, p in zip(sides, found.values, strict=True):
        _keep_in_reach(p, side, asked, largest=1.0 if method._models_bulk else 0.5, edge=edge)
    return found


def exceedances(
    method: Method,
    samples: SelectedSamples,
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
    if direct := _direct(method, samples, values, sides=sides, level=level, threads=threads):
        report_on(direct, samples, method, threads, already_told)
        return list(direct.values)
    curves = [Curve(method, samples, side, level, threads) for side in sides]
    found = [invert(curve, values) for curve in curves]
    status = _worst(np.array([inverse.status for inverse in found]))
    reasons = {name: words for curve in curves for name, words in curve.reasons.items()}
    report_on(Answers(values, status, reasons), samples, method, threads, already_told)
    return [inverse.p for inverse in found]
