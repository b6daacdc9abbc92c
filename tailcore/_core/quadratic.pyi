from collections.abc import Sequence

from tailcore._base.question import Constants, Question
from tailcore._core.rule import Rule

class TailModel:
    def __init__(self, n: float, m: int, curved: bool) -> None: ...
    def variance_coefficients(self, kind: int, p: float) -> tuple[float, float, float]: ...

class TailRule(Rule):
    def __init__(
        self, model: TailModel, questions: Sequence[Question], constants: Sequence[Constants]
    ) -> None: ...

class TailParameters(Rule):
    def __init__(self, model: TailModel) -> None: ...
