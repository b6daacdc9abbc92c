"""A layer of insurance as a target."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.question import Functional
from tailcore._base.types import Floats, PublicClass

Size = TypeVar("Size", covariant=True)


def _frozen(name: str, given: Any) -> Any:
    """Plain numbers as floats in nested tuples. What has a unit waits for the data's."""
    if isinstance(given, list | tuple):
        return tuple(_frozen(name, each) for each in given)
    if _has_unit(given):
        return given
    if np.ndim(given):
        return _frozen(name, np.asarray(given).tolist())
    return checks.real(name, given)


def _has_unit(given: Any) -> bool:
    if isinstance(given, tuple):
        return any(map(_has_unit, given))
    is_duration = getattr(getattr(given, "dtype", None), "kind", "") == "m"
    return is_duration or any(hasattr(given, name) for name in ("magnitude", "unit", "days"))


def checked_ends(attachment: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """Both in the layers' shape."""
    try:
        attachment, limit = np.broadcast_arrays(attachment, limit)
    except ValueError:
        raise ValueError(
            f"attachment has shape {attachment.shape} and limit has shape {limit.shape}: pass a "
            "limit for each attachment, or one for all"
        ) from None
    for wrong in attachment[~np.isfinite(attachment)][:1]:
        raise ValueError(f"attachment={wrong} is not finite: pass the level where payment starts")
    for wrong in limit[~((limit > 0) & (limit < np.inf))][:1]:
        advice = "; for the mean beyond a level with no limit, see Shortfall" * bool(wrong > 0)
        raise ValueError(
            f"limit={wrong:g} must be positive and finite: pass the most that the layer pays for "
            f"one value{advice}"
        )
    return attachment, limit


@dataclass(frozen=True)
class Layer(Generic[Size], metaclass=PublicClass):
    """The mean payment for each value of the layer "`limit` in excess of `attachment`".

    A value x is paid ``min(max(x - attachment, 0), limit)``. For the lower tail it is paid what it
    falls short of the attachment, up to the limit. Either way the answer lies from 0 to the limit,
    and a bound is by default an upper one. Multiply it by the expected number of values to get the
    layer's expected loss. The default method answers it, in any part of the data or beyond them.

    Parameters
    ----------
    attachment : float or array_like
        Where payment starts, in the units of the data.
    limit : float or array_like
        The most that is paid for one value. It is finite, so the answer is too, however heavy the
        tail. The two broadcast against each other.

    Examples
    --------
    The true value is ``exp(-2) - exp(-5) = 0.129``.

    >>> import numpy as np, tailcore as tc
    >>> x = -np.log((np.arange(500) + 0.5) / 500)
    >>> round(tc.estimate(x, tc.Layer(2, 3)), 2)
    0.13
    """

    attachment: Size
    limit: Size

    def __post_init__(self) -> None:
        for name in ("attachment", "limit"):
            object.__setattr__(self, name, _frozen(name, getattr(self, name)))
        if not (_has_unit(self.attachment) or _has_unit(self.limit)):
            checked_ends(np.asarray(self.attachment), np.asarray(self.limit))

    def _labels(self) -> NDArray[np.str_]:
        limits, attachments = np.broadcast_arrays(_words(self.limit), _words(self.attachment))
        return np.char.add(np.char.add(limits, " xs "), attachments)


def _words(given: Any) -> NDArray[np.str_]:
    if isinstance(given, tuple) or getattr(given, "ndim", 0) > 0:
        return np.array([_words(each) for each in given], dtype=str)
    return np.array(f"{given:.12g}" if isinstance(given, float) else str(given))


def has_layers(target: object) -> bool:
    if isinstance(target, list | tuple):
        return any(isinstance(one, Layer) for one in target)
    return isinstance(target, Layer)


class LayerEstimand(NamedTuple):
    """One layer of the upper tail, in the kernels' numbers. It stands where an `Estimand` does."""

    functional: Functional
    attachment: float
    limit: float
