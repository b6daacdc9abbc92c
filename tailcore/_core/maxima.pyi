from collections.abc import Sequence

from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.runtime import Rule

FEWEST_VALUES: int
SHAPE_GRID: tuple[float, ...]

class FitDistance(Rule):
    def __init__(self, n: int, gumbel: bool) -> None: ...

class GevRule(Rule): ...

def standard_targets(functional: int, p: float, shapes: Floats) -> Floats: ...
def standard_fit(skewness: float, gumbel: bool) -> tuple[float, float, float]: ...

class MomentRule(GevRule):
    def __init__(
        self, model: object, questions: Sequence[object], knots: Floats, offsets: Floats
    ) -> None: ...

class PosteriorRule(GevRule):
    def __init__(self, model: object, questions: Sequence[object]) -> None: ...

class ProfileRule(GevRule):
    def __init__(self, model: object, questions: Sequence[object]) -> None: ...

MOST_PARAMETERS: int
SPARE: int

class Records:
    def __init__(
        self,
        values: Floats,
        covariates: Floats,
        *,
        loc: Sequence[int],
        scale: Sequence[int],
        shaped: bool,
    ) -> None: ...
    @property
    def locs(self) -> int: ...
    @property
    def scales(self) -> int: ...
    @property
    def size(self) -> int: ...
    def fit(
        self,
        start: int,
        stop: int,
        *,
        theta: Floats,
        coefficients: Floats,
        height: Floats,
        status: Codes,
        redundant: Integers,
    ) -> None: ...

def solve_profile(
    records: Records,
    theta: Floats,
    *,
    quantity: int,
    rows: Integers,
    functionals: Integers,
    given: Floats,
    climates: Floats,
    deviates: Floats,
    corrected: bool,
    out: Floats,
) -> None: ...
