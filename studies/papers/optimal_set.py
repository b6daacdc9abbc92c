"""The optimal fixed-k set itself, which the paper measures. The library answers with its hull."""

from typing import Any

import numpy as np

import tailcore as tc
from tailcore import study
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.threads import Threads

LEVEL = 0.95
PROBES = 4  # for each sample; at random in equal parts of its hull, so the mean length is unbiased
KINDS = {tc.Quantile: Functional.QUANTILE, tc.Shortfall: Functional.SHORTFALL}


def coverage_and_length(
    distribution: Any, n: int, trials: int, target: Any, method: tc.FixedKOptimal
) -> tuple[float, float]:
    top = np.ascontiguousarray(study.Experiment(distribution, n, trials=trials).extremes(method.k))
    low, high = tc.interval(top, target, method=method, confidence_level=LEVEL, n=n, axis=1)
    question = Question(Estimand(KINDS[type(target)], target.p), Side.BOTH, LEVEL)
    rule = method._rule(n, [question], [method._calibrate(n, question, Threads())])
    shares = (np.arange(PROBES)[:, None] + np.random.default_rng(0).random(trials)) / PROBES
    truth = np.full(trials, study.true_value(distribution, target))
    probes = np.column_stack([truth, *(low + shares * (high - low))])
    inside = np.array([rule.in_set(*pair) for pair in zip(top, probes, strict=True)])
    return inside[:, 0].mean(), np.mean((high - low) * inside[:, 1:].mean(axis=1))
