from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.rule import Rule

FEWEST_VALUES: int

class FitDistance(Rule):
    def __init__(self, n: int, gumbel: bool) -> None: ...

class GevRule(Rule):
    def answer_ranges(
        self, low: Floats, high: Floats, count: Floats, starts: Integers, out: Floats, status: Codes
    ) -> None: ...
    def invert_rows(self, top: Floats, values: Floats, out: Floats, status: Codes) -> None: ...
