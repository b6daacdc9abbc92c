from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.runtime import Rule

BLOCKS: int
BULK_P: tuple[float, ...]
TAIL_P: tuple[float, ...]

class Streams:
    @overload
    def update(self, x: Any, *, p_values: Literal[False] = False) -> Any: ...
    @overload
    def update(self, x: Any, *, p_values: Literal[True]) -> tuple[Any, Any]: ...
    @property
    def level(self) -> Any: ...
    def _plan(
        self,
        weights: Floats,
        probabilities: Sequence[float],
        rules: dict[int, Rule],
        *,
        block: int,
        kept: int,
        follow: int,
        sign: float,
        tuning: Mapping[str, float],
    ) -> None: ...
    def _open(
        self,
        count: int,
        low: float,
        high: float,
        state: memoryview | None,
        takes_floats: bool,
        gives_vectors: bool,
    ) -> None: ...
    def _step(
        self, x: Floats, levels: Floats | None, p_values: Floats | None, learn: bool
    ) -> int: ...
    def _progress(self) -> tuple[Codes, Integers]: ...
    def _state(self) -> Floats: ...
    def _capsule(self) -> Any: ...
