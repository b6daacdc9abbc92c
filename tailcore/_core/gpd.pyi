from collections.abc import Mapping, Sequence
from typing import Any

from tailcore._base.question import Question
from tailcore._core.runtime import Rule

def fractional_rank(n: float, p: float, z: float) -> float: ...
def normal_score(side: int, level: float) -> float: ...
def depth_needed(n: float, k: int, question: Question | None) -> int: ...

class AdaptiveRule(Rule):
    def __init__(
        self,
        n: float,
        k: int,
        questions: Sequence[Question],
        *,
        support: tuple[float, float],
        tuning: Mapping[str, float],
        prior: Mapping[str, Any] | None = None,
    ) -> None: ...

class AdaptiveParameters(AdaptiveRule):
    def __init__(self, n: float, k: int, **settings: Any) -> None: ...

def layer_depth(n: float, k: int) -> int: ...

class LayerRule(AdaptiveRule):
    def __init__(
        self, n: float, k: int, questions: Sequence[Question], *, in_order: bool, **settings: Any
    ) -> None: ...

SHAPES: tuple[float, ...]

class ShapeLikelihood(AdaptiveRule):
    def __init__(self, n: float, k: int, **settings: Any) -> None: ...
