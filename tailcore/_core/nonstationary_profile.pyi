from tailcore._base.types import Floats, Integers
from tailcore._core.nonstationary import Records

def solve(
    records: Records,
    theta: Floats,
    *,
    quantity: int,
    rows: Integers,
    functionals: Integers,
    given: Floats,
    climates: Floats,
    deviates: Floats,
    corrected: bool,
    out: Floats,
) -> None: ...
