from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcore._base.question import Constants, Question
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.inverse import Curve
from tailcore._core.runtime import Rule

def rank_needed(n: float, p: float, side: int, level: float) -> int: ...

class OrderRule(Rule):
    def __init__(self, n: float, questions: Sequence[Question]) -> None: ...

class OrderCurve(Curve):
    def __init__(self, n: float, side: int, level: float) -> None: ...

class NoParameters(Rule):
    def __init__(self) -> None: ...

class SplineQuadrature:
    panels: int
    panel_cost: float
    nbytes: int
    def __init__(self, m: int, refinement: int) -> None: ...
    def fill(self, start: int, stop: int) -> None: ...

class TailModel:
    def __init__(self, n: float, m: int, curved: bool) -> None: ...
    def variance_coefficients(self, kind: int, p: float) -> tuple[float, float, float]: ...

class TailRule(Rule):
    def __init__(
        self, model: TailModel, questions: Sequence[Question], constants: Sequence[Constants]
    ) -> None: ...

class TailCurve(Curve):
    def __init__(self, model: TailModel, side: int) -> None: ...

class TailParameters(Rule):
    def __init__(self, model: TailModel) -> None: ...

class Coverage:
    def __init__(self, model: TailModel, kind: int, p: float, level: float) -> None: ...
    def solve(self, rule: SplineQuadrature | None, t: float) -> float: ...

OWN_POWER: float

class PowerRule(Rule):
    doubts: int
    def __init__(
        self,
        model: TailModel,
        m: int,
        gamma: float,
        questions: Sequence[Question],
        constants: Sequence[Constants],
    ) -> None: ...

class PowerCurve(TailCurve):
    def __init__(self, rule: PowerRule, side: int) -> None: ...

class PowerParameters(PowerRule):
    def __init__(self, model: TailModel, m: int, gamma: float) -> None: ...

def screen_for_pool(
    top: Floats, rows: Integers, m: int, tail_m: int, status: Codes
) -> tuple[float, float]: ...
def total_ratio(
    top: Floats, rows: Integers, m: int, gamma: float
) -> tuple[float, float, float]: ...
def pooled_root(
    total_at: Callable[[float], Sequence[float]], samples: float, guess: float
) -> float: ...

RECORD_FIELDS: int
TRIAL_GROUP: int

class Trials:
    nbytes: int
    filled: int
    def __init__(
        self, model: TailModel, *, m1: int, groups: int, seed: int, first_stream: int
    ) -> None: ...
    def fill(self, start: int, stop: int) -> None: ...
    def pivots(self, p: float, groups: int) -> NDArray[np.float32]: ...

def simulate(
    samples: list[tuple[TailModel, int]],
    voters: int,
    seed: int,
    block: int,
    out: NDArray[np.float32],
) -> None: ...
def pivots(records: NDArray[np.float32], model: TailModel, p: float, out: Floats) -> None: ...

STREAM: int

class RatioRule(Rule):
    def __init__(
        self,
        k: int,
        depth: int,
        xi_range: tuple[float, float],
        kinds: Sequence[int],
        reaches: Sequence[float],
        roots: Sequence[float],
        counts: Sequence[int] | None = None,
    ) -> None: ...

class RatioCurve(Curve):
    def __init__(
        self, k: int, depth: int, xi_range: tuple[float, float], *, n: float, sign: float
    ) -> None: ...

class ParameterRule(Rule):
    def __init__(self, k: int, depth: int, xi_range: tuple[float, float]) -> None: ...

class RatioSimulation:
    def __init__(self, k: int, xi_range: tuple[float, float], xi: float, seed: int) -> None: ...
    def fit(self, fits: Floats, start: int, stop: int) -> None: ...
    def roots(
        self, estimand: tuple[int, float], fits: Floats, out: Floats, start: int, stop: int
    ) -> None: ...
    def draws(self, estimand: tuple[int, float], count: int) -> tuple[Floats, Floats]: ...

GROUP: int

class Measure:
    def __init__(self, xi: ArrayLike, mass: ArrayLike) -> None: ...

class OptimalRule(Rule):
    def __init__(
        self,
        k: int,
        xi_range: tuple[float, float],
        answers: Sequence[tuple[int, float, int, Measure, Measure]],
    ) -> None: ...
    def in_set(self, top: Floats, values: Floats) -> NDArray[np.bool_]: ...

class ImportanceSampler:
    def __init__(
        self,
        k: int,
        xi_range: tuple[float, float],
        estimand: tuple[int, float],
        *,
        sign: float,
        shapes: ArrayLike,
        shape_of_group: ArrayLike,
        basis: ArrayLike,
        weight: Measure,
        seed: int,
    ) -> None: ...
    def fill(self, out: Floats, start: int, stop: int) -> None: ...

def uncovered(
    table: NDArray[np.float32],
    multipliers: Floats,
    *,
    cutoff: float,
    merits: NDArray[np.float32] | None = None,
) -> Floats: ...

KNOT_COUNT: int

class Estimator(IntEnum):
    HILL = 0
    DEKKERS = 1
    DE_HAAN_FERREIRA = 2
    INVARIANT = 3

class MomentParameters(Rule):
    def __init__(self, estimator: Estimator, k: int, lowest: float, highest: float) -> None: ...

class MomentRule(MomentParameters):
    def __init__(
        self,
        estimator: Estimator,
        k: int,
        lowest: float,
        highest: float,
        n: float,
        questions: Sequence[Question],
        constants: Sequence[Constants],
    ) -> None: ...

class MomentCurve(Curve):
    def __init__(self, rule: MomentRule, side: int) -> None: ...

class Draws:
    blocks: int
    nbytes: int
    block_cost: float
    fitted: Floats
    def __init__(self, k: int, shapes: Floats, trials: int, seed: int) -> None: ...
    def fill(self, start: int, stop: int) -> None: ...
    def thresholds(self, n: float) -> Floats: ...
    def errors(
        self, row: int, *, n: float, thresholds: Floats, kind: int, p: float, out: Floats
    ) -> None: ...
    def subtract_offsets(
        self, row: int, *, knots: Floats, offsets: Floats, errors: Floats
    ) -> None: ...
