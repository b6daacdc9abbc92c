from typing import Any, TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Codes, Floats, Integers

@type_check_only
class Findings(TypedDict):
    causes: int
    apart: int
    piled: int
    limit: float
    exposed_from: float
    gap_p_value: float
    misfit: float
    bend: float
    xi: float

def depth_wanted(n: float) -> int: ...
def findings_of(top: Floats, n: float) -> Findings: ...
def screen_rows(
    top: Floats, held: Integers, n: Integers, target: tuple[float, bool], status: Codes
) -> None: ...
def code_at_either_end(values: Floats) -> float | None: ...
def positions(length: int) -> NDArray[np.intp]: ...
def is_readable(x: NDArray[Any]) -> bool: ...
def as_doubles(x: NDArray[Any]) -> Floats: ...
def vector_trend(x: NDArray[Any]) -> bool: ...
def mark_trends(
    x: NDArray[Any], mask: NDArray[np.bool_] | None, first: int, out: NDArray[np.uint8]
) -> None: ...
