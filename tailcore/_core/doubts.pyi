from typing import TypedDict, type_check_only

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
