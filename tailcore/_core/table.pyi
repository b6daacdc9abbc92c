from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Role(IntEnum):
    IGNORE = 0
    NUMBER = 1
    LABEL = 2
    STAMP = 3
    ISO_TIME = 4

class Suspect(IntEnum):
    NO_WORD = 0
    TOTAL = 1
    ANY_WORD = 2

class Scanner:
    def __init__(
        self,
        roles: bytes,
        suspects: bytes,
        *,
        delimiter: str,
        decimal: str | None,
        missing: frozenset[bytes],
    ) -> None: ...
    def scan(
        self, data: bytes, start: int, most: int
    ) -> tuple[int, int, list[tuple[NDArray[Any], list[bytes]]]]: ...

def count_lines(data: bytes) -> int: ...
def count_codes(
    values: NDArray[np.float64], codes: NDArray[np.float64]
) -> tuple[NDArray[np.int64], float, float]: ...
