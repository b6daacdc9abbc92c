from collections.abc import Callable
from typing import TypeVar

from tailcore._base.types import Floats

AVAILABLE_PATHS: tuple[str, ...]
PATH: str

def evaluate(name: str, x: Floats) -> Floats: ...
def harmonic_sum(power: int, first: float, last: float) -> float: ...

_T = TypeVar("_T")

def with_default_rounding(compute: Callable[[], _T]) -> _T: ...
