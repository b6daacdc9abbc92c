from collections.abc import Callable, Sequence

from tailcore._base.question import Constants, Question
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.quadratic import TailModel
from tailcore._core.rule import Rule

OWN_POWER: float

class PowerRule(Rule):
    def __init__(
        self,
        model: TailModel,
        m: int,
        gamma: float,
        questions: Sequence[Question],
        constants: Sequence[Constants],
    ) -> None: ...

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
