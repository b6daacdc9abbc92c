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

WORD_LENGTH: int
NUMBER_LENGTH: int

class Format(IntEnum):
    DAY_FIRST = 0
    MONTH_FIRST = 1
    YEAR_FIRST = 2
    YEAR_MONTH = 3

class Mark(IntEnum):
    WRITTEN_AS_DATE = 1
    ONLY_DIGITS = 2
    NEEDS_FORMAT = 4
    SHORT_YEAR = 8

class Word(IntEnum):
    FILLER = 20
    MORNING = 21
    AFTERNOON = 22
    ZONE = 100

def read_dates(
    text: NDArray[np.uint8],
    starts: NDArray[np.int64],
    stops: NDArray[np.int64],
    *,
    spellings: NDArray[np.uint8],
    meanings: NDArray[np.int16],
    format: int,
    first_year: int,
    utc: bool,
    times: NDArray[np.int64],
    marks: NDArray[np.uint8],
) -> None: ...
def read_epochs(
    text: NDArray[np.uint8],
    starts: NDArray[np.int64],
    stops: NDArray[np.int64],
    *,
    per_second: int,
    times: NDArray[np.int64],
) -> None: ...
def write_numbers(
    wholes: NDArray[np.int64],
    millionths: NDArray[np.int64],
    negative: NDArray[np.uint8],
    cells: NDArray[np.uint8],
) -> None: ...
