from collections.abc import Callable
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

OUTLINE: np.dtype[np.void]

def extend_outlines(
    x: NDArray[Any], mask: NDArray[np.bool_] | None, first: int, records: NDArray[np.void]
) -> None: ...
def join_outlines(records: NDArray[np.void], later: NDArray[np.void]) -> None: ...

UNITS: tuple[str | None, ...]

class Reservoir:
    def __init__(
        self,
        capacity: int,
        sign: float,
        select: Callable[[NDArray[Any], float, int], tuple[Floats, int, int]],
    ) -> None: ...
    @property
    def capacity(self) -> int: ...
    @property
    def sign(self) -> float: ...
    @property
    def count(self) -> int: ...
    @property
    def nans(self) -> int: ...
    def add(self, x: object) -> bool: ...
    def add_value(self, value: float, unit: int) -> None: ...
    def add_array(self, x: NDArray[Any], unit: int) -> None: ...
    def fold(
        self, top: Floats, count: int, nans: int, unit: int, outline: NDArray[np.void] | None
    ) -> None: ...
    def state(self) -> tuple[Floats, int, int, int, int, NDArray[np.void] | None]: ...

class Slider:
    def __init__(
        self, values: Floats, sizes: Integers, *, window: int, step: int, depth: int
    ) -> None: ...
    @property
    def done(self) -> int: ...
    def advance(self, top: Floats, n: Integers, which: Integers) -> int: ...

def accumulate(
    values: NDArray[Any],
    blocks: NDArray[np.int64],
    in_order: bool,
    sign: float,
    totals: NDArray[np.float64],
    start: int,
    stop: int,
) -> None: ...
def even_step(times: Integers) -> int: ...
def number_keys(keys: NDArray[Any]) -> tuple[NDArray[np.int32], Integers]: ...
def renumber(codes: NDArray[np.int32], new: NDArray[np.int32]) -> None: ...
def outline_spans(
    x: NDArray[Any], mask: NDArray[np.bool_] | None, spans: Integers, records: NDArray[np.void]
) -> None: ...
def count_codes(codes: NDArray[np.int32], groups: int) -> Integers: ...
def scatter(
    values: NDArray[Any], codes: NDArray[np.int32], starts: Integers, out: NDArray[Any]
) -> None: ...
def select_spans(
    x: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    spans: Integers,
    sign: float,
    top: Floats,
    count: Integers,
    nans: Integers,
) -> None: ...
