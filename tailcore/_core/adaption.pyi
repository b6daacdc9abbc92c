import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats
from tailcore._core.quadratic import TailModel

RECORD_FIELDS: int
GROUP: int

class Trials:
    nbytes: int
    filled: int
    def __init__(
        self, model: TailModel, *, m1: int, groups: int, seed: int, first_stream: int
    ) -> None: ...
    def fill(self, start: int, stop: int) -> None: ...
    def pivots(self, p: float, groups: int) -> NDArray[np.float32]: ...

def simulate(
    samples: list[tuple[TailModel, int]],
    voters: int,
    seed: int,
    block: int,
    out: NDArray[np.float32],
) -> None: ...
def pivots(records: NDArray[np.float32], model: TailModel, p: float, out: Floats) -> None: ...
