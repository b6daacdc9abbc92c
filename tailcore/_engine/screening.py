"""Every screen, for a summary: also those that are too costly to run with each answer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Integers
from tailcore._core.runtime import Screening
from tailcore._data.samples import SelectedSamples
from tailcore._engine import engine
from tailcore._methods.base import Answers, Method

# The doubts that may leave a quantile alone, if the sample's ranks hold it in place.
_OF_THE_TOP = ("steps", "capped", "limits", "second population", "outlier", "missing code")


def screened(
    method: Method,
    samples: SelectedSamples,
    status: Codes,
    estimands: Sequence[Estimand],
    rows: Integers,
) -> Codes:
    """The `status` of these slices of a fit, with the doubts that can affect the targets."""
    some, threads = samples.take(rows), Threads()
    kept = replace(some.kept, status=status.ravel()[rows], cells=some.interval_counts)
    answers = Answers.blank(1, kept)
    by_ranks = method._uses_ranks
    if by_ranks and estimands:  # the fit's own doubts were about its parameters
        answers.status &= ~np.uint32(sum(STATUS_CODES[name] for name in _OF_THE_TOP))
    fitted = np.flatnonzero(kept.status & FAILURE_MASK == 0)
    high = math.inf if samples.spec.support is None else samples.spec.support[1]
    for kind, p in estimands or [Estimand(Functional.SHORTFALL, 0.0)]:
        rule = Screening(samples.largest_n, p, by_ranks and kind is Functional.QUANTILE, high)
        answers.apply(rule, kept, fitted, threads)
    if method._models_bulk:
        # Such a method has judged a pile at zero itself: the GEV fits it as years with no flow.
        capped = np.uint32(STATUS_CODES["capped"])
        answers.status[(kept.top[:, 0] == 0) & (kept.status & capped == 0)] &= ~capped
    if len(rows) == 1 and fitted.size and estimands and kept.top[0, 0] <= 0 and high == math.inf:
        # A pooled method must see every slice.
        asked, row = (samples, rows[0]) if method._pools else (some, 0)
        if _crosses_zero(method, asked, row, estimands):
            answers.status |= STATUS_CODES["negative"]
    return answers.status


def estimate_and_bound(
    method: Method, samples: SelectedSamples, row: int, estimand: Estimand
) -> tuple[float, float]:
    """Of one slice, as an upper tail, with the bound at 95%. NaN if there are none."""
    questions = [Question(estimand, Side.ESTIMATE, 0.5), Question(estimand, Side.UPPER, 0.95)]
    threads, kept = Threads(), replace(samples.kept, cells=samples.interval_counts)
    try:
        method = method._pooled(kept, estimand, threads)
        estimate, bound = engine.answer(
            method, samples.take(np.array([row])), questions, threads
        ).values[:, 0]
    except ValueError:
        return math.nan, math.nan
    return float(estimate), float(bound)


def _crosses_zero(
    method: Method, samples: SelectedSamples, row: int, estimands: Sequence[Estimand]
) -> bool:
    """Whether the usual interval of a slice passes zero."""
    try:
        questions = engine.questions_for(method, estimands, Side.BOTH, 0.95)
        answers = engine.answer(method, samples, questions, Threads())
    except ValueError:  # the method has no answer to these targets, and so none to doubt
        return False
    return bool((answers.values[:, row] > 0).any())
