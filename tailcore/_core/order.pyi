from collections.abc import Sequence

from tailcore._base.question import Question
from tailcore._core.rule import Rule

def rank_needed(n: float, p: float, side: int, level: float) -> int: ...

class OrderRule(Rule):
    def __init__(self, n: float, questions: Sequence[Question]) -> None: ...

class NoParameters(Rule):
    def __init__(self) -> None: ...
