from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from tailcore._base.types import Codes, Floats, Integers
from tailcore._data.extremes import Extremes

class Rule:
    @property
    def depth(self) -> int: ...
    @property
    def width(self) -> int: ...
    @property
    def cost(self) -> float: ...
    def answer_rows(
        self, extremes: Extremes, rows: Integers, questions: Integers, out: Floats, status: Codes
    ) -> None: ...
    def invert_rows(
        self, extremes: Extremes, rows: Integers, values: Floats, out: Floats, status: Codes
    ) -> None: ...

class Screening(Rule):
    def __init__(self, n: float, p: float, by_ranks: bool, high: float) -> None: ...

class Prepared:
    def __init__(
        self,
        rules: Sequence[Rule],
        places: list[int],
        *,
        n: int,
        sign: float,
        shape: tuple[int, ...],
        ends: int,
        reads_order: bool,
        support: tuple[float, float] | None,
    ) -> None: ...
    @property
    def depth(self) -> int: ...
    def answer(
        self, x: NDArray[Any], sign: float, whole: bool, order: Floats | None
    ) -> tuple[Any, int] | None: ...
    def capsule(self) -> object: ...
    def address(self) -> int: ...

def floats_of(x: Sequence[Any]) -> Floats | None: ...
