from collections.abc import Sequence

from tailcore._base.question import Question
from tailcore._base.types import Floats
from tailcore._core.inverse import Curve
from tailcore._core.runtime import Rule

FEWEST_YEARS: int
MOST_YEARS: int

def pearson_factor(p: float, skew: float) -> float: ...
def noncentral_t_quantile(p: float, freedom: float, shift: float) -> float: ...
def grubbs_beck_p_value(n: float, r: float, omega: float, enough: float = 1.0) -> float: ...

class LogPearsonRule(Rule):
    def __init__(
        self,
        n: int,
        questions: Sequence[Question],
        options: tuple[float, float, float],
        perceived: Floats | None,
        support: tuple[float, float],
    ) -> None: ...

class NormalRule(Rule):
    def __init__(
        self,
        n: int,
        questions: Sequence[Question],
        factors: Floats,
        takes_logs: bool,
        support: tuple[float, float],
    ) -> None: ...

class WeibullRule(Rule):
    def __init__(
        self, n: int, questions: Sequence[Question], support: tuple[float, float]
    ) -> None: ...

class LifeTestRule(WeibullRule):
    def __init__(
        self, size: int, questions: Sequence[Question], support: tuple[float, float]
    ) -> None: ...

class HansonKoopmansRule(Rule):
    def __init__(
        self,
        n: int,
        questions: Sequence[Question],
        choices: Floats,
        takes_logs: bool,
        support: tuple[float, float],
    ) -> None: ...

class WholeSampleCurve(Curve):
    def __init__(self, rule: Rule, side: int, level: float) -> None: ...

class LogPearsonCurve(WholeSampleCurve): ...
class NormalCurve(WholeSampleCurve): ...
class WeibullCurve(WholeSampleCurve): ...

class HansonKoopmansCurve(WholeSampleCurve):
    def __init__(
        self,
        rule: Rule,
        side: int,
        level: float,
        *,
        ranks: Sequence[int],
        change: float,
        gauss: Floats,
    ) -> None: ...
