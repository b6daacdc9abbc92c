from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcore._base.types import Floats
from tailcore._core.rule import Rule

GROUP: int

class Measure:
    def __init__(self, xi: ArrayLike, mass: ArrayLike) -> None: ...

class OptimalRule(Rule):
    def __init__(
        self,
        k: int,
        xi_range: tuple[float, float],
        answers: Sequence[tuple[int, float, int, Measure, Measure]],
    ) -> None: ...
    def in_set(self, top: Floats, values: Floats) -> NDArray[np.bool_]: ...

class ImportanceSampler:
    def __init__(
        self,
        k: int,
        xi_range: tuple[float, float],
        estimand: tuple[int, float],
        *,
        sign: float,
        shapes: ArrayLike,
        shape_of_group: ArrayLike,
        basis: ArrayLike,
        weight: Measure,
        seed: int,
    ) -> None: ...
    def fill(self, out: Floats, start: int, stop: int) -> None: ...

def uncovered(
    table: NDArray[np.float32],
    multipliers: Floats,
    *,
    limit: float,
    merits: NDArray[np.float32] | None = None,
) -> Floats: ...
