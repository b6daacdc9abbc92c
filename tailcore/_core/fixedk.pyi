from collections.abc import Sequence

from tailcore._base.types import Floats
from tailcore._core.rule import Rule

STREAM: int

class RatioRule(Rule):
    def __init__(
        self,
        k: int,
        depth: int,
        xi_range: tuple[float, float],
        kinds: Sequence[int],
        reaches: Sequence[float],
        roots: Sequence[float],
        counts: Sequence[int] | None = None,
    ) -> None: ...

class ParameterRule(Rule):
    def __init__(self, k: int, depth: int, xi_range: tuple[float, float]) -> None: ...

class RatioSimulation:
    def __init__(self, k: int, xi_range: tuple[float, float], xi: float, seed: int) -> None: ...
    def fit(self, fits: Floats, start: int, stop: int) -> None: ...
    def roots(
        self, estimand: tuple[int, float], fits: Floats, out: Floats, start: int, stop: int
    ) -> None: ...
    def draws(self, estimand: tuple[int, float], count: int) -> tuple[Floats, Floats]: ...
