from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats, Integers

def select(
    x: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    sign: float,
    first: int,
    top: Floats,
    count: Integers,
    nans: Integers,
) -> None: ...
