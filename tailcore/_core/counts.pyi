from collections.abc import Iterable

from tailcore._base.types import Codes, Floats, Integers

def log_priors(k: float, side: int, shapes: Iterable[float]) -> list[float]: ...

class IntervalTail:
    def __init__(
        self,
        data: tuple[Floats, Floats, Floats, Integers],
        k: Floats,
        support: tuple[float, float],
    ) -> None: ...
    def answer_rows(
        self, rows: Integers, questions: Floats | None, out: Floats, status: Codes
    ) -> None: ...
