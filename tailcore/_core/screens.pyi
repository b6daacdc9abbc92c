from typing import Any, TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats, Integers

LONGEST_FOR_STORMS: int
SHORTEST_FOR_STORMS: int
MISSING_CODES: tuple[float, ...]
ORDER_FIELDS: tuple[str, ...]

@type_check_only
class Findings(TypedDict):
    causes: int
    apart: int
    piled: int
    cap: float
    exposed_from: float
    gap_p_value: float
    misfit: float
    bend: float
    xi: float

def top_clusters(x: NDArray[Any], sign: float) -> tuple[int, int] | None: ...
def is_missing_code(value: float) -> bool: ...
def code_at_either_end(values: Floats) -> float | None: ...
def depth_wanted(n: float, thorough: bool = True) -> int: ...
def findings_of(top: Floats, n: float) -> Findings: ...
def positions(length: int) -> NDArray[np.intp]: ...
def summarise_orders(
    x: NDArray[Any], mask: NDArray[np.bool_] | None, sign: float, first: int, out: Floats
) -> None: ...
def read_rows(
    x: NDArray[Any],
    sign: float,
    dependence: bool,
    first: int,
    top: Floats,
    count: Integers,
    nans: Integers,
    out: Floats,
) -> None: ...
def summarise_spans(
    x: NDArray[Any], mask: NDArray[np.bool_] | None, spans: Integers, sign: float, out: Floats
) -> None: ...
def add_dependences(
    records: NDArray[np.void], sign: float, top: Floats, held: Integers, order: Floats
) -> None: ...
def dependent_windows(
    values: Floats,
    lows: Floats,
    highs: Floats,
    shift: int,
    starts: Integers,
    which: Integers,
    n: Integers,
    top: Floats,
) -> tuple[Integers, Floats]: ...
