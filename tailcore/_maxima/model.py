"""What the GEV's kernels are told: the model, the task and the questions."""

from enum import IntEnum
from functools import lru_cache
from math import hypot
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tailcore._base.prior import HEAVIEST, LIGHTEST, Prior
from tailcore._base.question import Question, Side
from tailcore._base.types import Floats
from tailcore._maxima import fit_table

# A p-value below this is a doubt. It is low because a batch gives the test many chances.
POOR_FIT = 0.005


class Task(IntEnum):
    ANSWERS = 0
    PARAMETERS = 1
    SHARE = 2  # a sample's two terms of `Pool.precision` and `Pool.shift`
    SHAPES = 3  # a sample's posterior probability of each shape in SHAPE_GRID


class ShapePrior(NamedTuple):
    """exp(tilt xi + bend xi^2 / 2), cut off by normal tails past `lowest` and `highest`."""

    lowest: float
    highest: float
    fall: float  # the tails' standard deviation
    tilt: float
    bend: float

    @classmethod
    def of(cls, prior: Prior) -> "ShapePrior":
        """The kernel's priors have normal tails, so a prior's floor for odd samples is left out."""
        low, high, scale, _ = prior._density()
        scale = hypot(scale, prior.drift)
        if low < high:
            return cls(low, high, scale, 0.0, 0.0)
        return cls(LIGHTEST, HEAVIEST, PRIOR.fall, low / scale**2, -1 / scale**2)

    def log_density(self, xi: Floats) -> Floats:
        """Up to a constant."""
        beyond = (xi - np.clip(xi, self.lowest, self.highest)) / self.fall
        return np.asarray(xi * (self.tilt + self.bend * xi / 2) - beyond**2 / 2)


# Chosen from the table of `python -m studies.gev prior`. The tilt and the bend help the lower end
# to hold for bounded tails. `highest` trades the width for light tails against the upper end's
# coverage for heavy ones.
PRIOR = ShapePrior(-0.5, 0.33, 0.25, -0.8, 1.5)


class Pool(NamedTuple):
    """All the samples' evidence on their shape: a log-likelihood of shift xi - precision xi^2 / 2.

    `centre` is the pooled shape. The posterior takes each sample's terms under a normal prior
    about it, of precision `reference_precision`. For L-moments, `centre` is the pooled L-skewness
    and `precision` the number of values.
    """

    centre: float
    precision: float = 0.0
    shift: float = 0.0
    reference_precision: float = 0.0


class Hierarchy(NamedTuple):
    """What all the samples say of the law from which their shapes are drawn.

    It is one of many laws, with these posterior `weights`. Each has a row in the two tables: its
    density at SHAPE_GRID, over that of the shape's prior. `forecast` is wider than `evidence` where
    the samples share storms.
    """

    weights: Floats
    evidence: Floats
    forecast: Floats


class FitTest(NamedTuple):
    """`critical[i, j]` is the distance whose p-value has `log_odds[j]`, at `shapes[i]`."""

    critical: Floats
    shapes: Floats
    log_odds: Floats
    poor: float


class Model(NamedTuple):
    n: int
    task: Task
    gumbel: bool
    support: tuple[float, float]
    pool: Pool | None
    test: FitTest
    prior: ShapePrior
    hierarchy: Hierarchy | None = None
    doubts: int = 0  # for every sample, from what the pool has shown
    contradicted: int = 0  # the doubt for a sample that contradicts `prior`, if the user stated it


class KernelQuestion(NamedTuple):
    """A question, with the probability that the truth is below its answer and that one's z."""

    functional: int
    side: int
    p: float
    below: float
    deviations: float

    @classmethod
    def of(cls, question: Question) -> "KernelQuestion":
        functional, p = question.estimand
        if question.side not in (Side.UPPER, Side.LOWER):
            return cls(functional, question.side, p, 0.5, 0.0)
        deviations = NormalDist().inv_cdf(question.level)
        sign = 1 if question.side is Side.UPPER else -1
        return cls(functional, question.side, p, question.below, sign * deviations)


@lru_cache(maxsize=512)
def fit_test(n: int, gumbel: bool) -> FitTest:
    """The table for one sample size, interpolated in 1 / sqrt(n)."""
    table = np.array(fit_table.CRITICAL)
    knots = -(np.array(fit_table.SIZES) ** -0.5)
    position = float(np.interp(-(n**-0.5), knots, np.arange(len(knots))))
    left = min(int(position), len(knots) - 2)
    rows = table[left] + (position - left) * (table[left + 1] - table[left])
    shapes, p = np.array(fit_table.SHAPES), np.array(fit_table.P_VALUES)
    critical = np.tile(rows[-1], (len(shapes), 1)) if gumbel else rows[:-1]
    return FitTest(critical, shapes, np.log(p / (1 - p)), POOR_FIT)
