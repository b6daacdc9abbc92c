import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats
from tailcore._core.quadratic import TailModel

RECORD_FIELDS: int

def simulate(
    samples: list[tuple[TailModel, int]],
    voters: int,
    seed: int,
    block: int,
    out: NDArray[np.float32],
) -> None: ...
def pivots(records: NDArray[np.float32], model: TailModel, p: float, out: Floats) -> None: ...
