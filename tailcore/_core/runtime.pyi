from collections.abc import Hashable, Sequence
from typing import Any

from numpy.typing import NDArray

from tailcore._base.question import Question
from tailcore._base.types import Codes, Floats, Integers
from tailcore._data.extremes import Extremes

PLAIN_TARGETS: set[type]

def target_key(target: object) -> Hashable: ...
def plan_key(
    target: object,
    side: object,
    level: object,
    method: object,
    options: tuple[Any, ...],
    workers: object,
) -> Hashable: ...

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

class Allowance(Rule):
    def __init__(
        self,
        inner: Rule,
        questions: Sequence[Question],
        scores: Sequence[float],
        constants: dict[str, float],
        reach: float = ...,
    ) -> None: ...

def in_few_bursts(order: Floats) -> bool: ...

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
        self, x: NDArray[Any], sign: float, whole: bool, order: NDArray[Any] | None
    ) -> tuple[Any, int] | None: ...
    def capsule(self) -> object: ...
    def address(self) -> int: ...

class PlanBase:
    def __init__(self, sign: float, counts_events: bool) -> None: ...
    @property
    def _by_size(self) -> dict[int, Prepared]: ...
    @property
    def _counts_events(self) -> bool: ...
    @property
    def sign(self) -> float: ...
    def answer(self, x: object, target: object, n: object = None, told: int = 0) -> Any: ...

def floats_of(x: Sequence[Any]) -> Floats | None: ...
