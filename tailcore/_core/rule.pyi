from tailcore._base.types import Codes, Floats, Integers

STATUS_CODES: dict[str, int]
FAILURE_MASK: int

class Rule:
    @property
    def depth(self) -> int: ...
    @property
    def width(self) -> int: ...
    @property
    def cost(self) -> float: ...
    def answer_rows(
        self, top: Floats, rows: Integers, questions: Integers, out: Floats, status: Codes
    ) -> None: ...
