from collections.abc import Sequence

from tailcore._base.question import Question
from tailcore._core.inverse import Curve
from tailcore._core.runtime import Rule

MIXED_COUNT: int
CENTRAL: float

class HybridRule(Rule):
    def __init__(
        self,
        n: float,
        k: int,
        depth: int,
        questions: Sequence[Question],
        details: Sequence[tuple[float, Sequence[float]]],
    ) -> None: ...

class HybridCurve(Curve):
    def __init__(self, n: float, k: int, side: int, level: float) -> None: ...

class HybridParameters(HybridRule):
    def __init__(self, n: float, k: int) -> None: ...
