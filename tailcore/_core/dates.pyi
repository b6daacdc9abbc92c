from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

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
