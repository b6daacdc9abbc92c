from collections.abc import Sequence
from enum import IntEnum

from tailcore._base.question import Constants, Question
from tailcore._base.types import Floats
from tailcore._core.rule import Rule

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
