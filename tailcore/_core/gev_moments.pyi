from collections.abc import Sequence

from tailcore._base.types import Floats
from tailcore._core.gev_rule import GevRule

def standard_targets(functional: int, p: float, shapes: Floats) -> Floats: ...
def standard_fit(skewness: float, gumbel: bool) -> tuple[float, float, float]: ...

class MomentRule(GevRule):
    def __init__(
        self, model: object, asked: Sequence[object], knots: Floats, offsets: Floats
    ) -> None: ...
