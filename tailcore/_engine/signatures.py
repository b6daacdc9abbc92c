"""What a type checker needs in order to tell one answer from an array of them.

NumPy's types seldom say how many axes an array has. An array of unknown shape is taken for one
sample, unless `axis` is given. The array types are type variables because mypy would otherwise
find a call with such an array ambiguous, and give it the type Any.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np

from tailcore._base.prior import Prior
from tailcore._base.types import NanPolicy, Tail
from tailcore._data.histogram import Histogram
from tailcore._data.sketch import TailSketch
from tailcore._methods.base import Method

Reals: TypeAlias = np.dtype[np.floating[Any] | np.integer[Any]]
_Vector: TypeAlias = np.ndarray[tuple[int], Reals] | Sequence[float] | TailSketch | Histogram
_Array: TypeAlias = np.ndarray[Any, Reals] | Sequence[Sequence[float]] | _Vector

OneSample = TypeVar("OneSample", bound=_Vector)
RealArray = TypeVar("RealArray", bound=_Array)
Anything = TypeVar("Anything")


class ChartOptions(TypedDict, total=False):
    confidence_level: float | None
    method: str | Method
    dim: Any
    nan_policy: NanPolicy
    support: tuple[Any, Any] | None
    by: Any
    prior: Prior | tuple[Prior | None, Prior | None] | None
    workers: int


class Options(TypedDict, total=False):
    """The keywords that every question takes, apart from `axis`."""

    method: str | Method
    tail: Tail
    n: Any
    dim: Any
    nan_policy: NanPolicy
    support: tuple[Any, Any] | None
    censored: Any
    truncated: Any
    by: Any
    prior: Prior | None
    workers: int


class IntervalOptions(Options, total=False):
    confidence_level: float


class BoundOptions(IntervalOptions, total=False):
    side: Tail | None
