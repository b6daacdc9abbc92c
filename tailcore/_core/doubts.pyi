from typing import TypedDict, type_check_only

from tailcore._base.types import Floats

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
def doubts_of(top: Floats, n: float, answer: float, reads_all: bool) -> int: ...
def code_at_either_end(values: Floats) -> float | None: ...
