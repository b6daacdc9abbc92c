from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")

def with_default_rounding(compute: Callable[[], _T]) -> _T: ...
