"""The types that the layers share."""

import copyreg
import sys
from abc import ABCMeta
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailcore._base.forking import importing

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Codes: TypeAlias = NDArray[np.uint32]

Tail: TypeAlias = Literal["upper", "lower"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
Axis: TypeAlias = int | tuple[int, ...] | None
Dim: TypeAlias = Hashable | Sequence[Hashable]

# What one target's answer is: a float for one sample, an array for a batch. The default lets a
# user write a bare `Interval` or `TailFit`, and Python 3.11 has no way to give one at run time.
if TYPE_CHECKING:
    import typing_extensions

    Answer = typing_extensions.TypeVar("Answer", covariant=True, default=Any)
else:
    Answer = TypeVar("Answer", covariant=True)


class PublicClass(ABCMeta):
    """The metaclass of exported classes, which pickles refer to as ``tailcore.Name``.

    That keeps a pickle working when the class moves to another private module. Overwriting
    `__module__` would do the same, but then `inspect.getsource` could not find the class.
    """

    # No class is ever registered as a virtual subclass, so the slow check of ABCMeta is not needed.
    __instancecheck__ = type.__instancecheck__


def _by_public_name(cls: type) -> Any:
    with importing:
        from pkgutil import resolve_name

    if getattr(sys.modules["tailcore"], cls.__name__, None) is cls:
        return resolve_name, (f"tailcore:{cls.__name__}",)
    return cls.__qualname__


copyreg.pickle(PublicClass, _by_public_name)


class _Ends(NamedTuple, Generic[Answer]):
    low: Answer
    high: Answer


class Interval(_Ends[Answer], metaclass=PublicClass):
    """The two ends of an interval, as a named tuple, in the data's own units.

    Attributes
    ----------
    low, high : float or ndarray
        Floats for one sample and one target, and otherwise arrays of one shape.
    """

    __slots__ = ()
