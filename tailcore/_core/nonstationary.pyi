from collections.abc import Sequence

from tailcore._base.types import Codes, Floats, Integers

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
