from collections.abc import Sequence
from typing import Any

from tailcore._base.types import Floats
from tailcore._core.rule import Rule

class Prepared:
    def __init__(
        self,
        rules: Sequence[Rule],
        places: Sequence[int],
        *,
        n: int,
        sign: float,
        shape: tuple[int, ...],
        ends: int,
        checks_trend: bool,
    ) -> None: ...
    @property
    def n(self) -> int: ...
    @property
    def depth(self) -> int: ...
    def answer(self, x: object) -> Any: ...
    def answer_extremes(self, top: Floats) -> Any: ...
    def capsule(self) -> object: ...
    def address(self) -> int: ...

def floats_of(x: Sequence[Any]) -> Floats | None: ...
