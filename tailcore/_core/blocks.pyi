from typing import Any

import numpy as np
from numpy.typing import NDArray

def accumulate(
    values: NDArray[Any],
    blocks: NDArray[np.int64],
    sign: float,
    totals: NDArray[np.float64],
    start: int,
    stop: int,
) -> None: ...
