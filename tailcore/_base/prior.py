"""What is known of a tail's shape before its sample is seen."""

from dataclasses import dataclass, field, fields
from math import pi, sqrt
from typing import Any, Self

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.types import PublicClass, Tail

_FORMAT = "tailcore.Prior"
_VERSION = 1

LIGHTEST, HEAVIEST = -1.0, 2.0  # the shapes that the methods entertain
ODD_RANGE = 2.0  # the width of the shapes that real tails have, from -0.5 to 1.5
# A range fades out like a normal density of this deviation, as a grid resolves a hard edge badly.
_EDGE = 0.03
_NARROWEST = 0.01  # any narrower deviation could fall between the nodes of a grid


@dataclass(frozen=True, repr=False)
class Prior(metaclass=PublicClass):
    """What is known of the tail's shape ``xi`` beforehand. Pass it as ``prior=``.

    ``xi = 0`` is an exponential tail, ``xi > 0`` a power law with index ``1 / xi``, and ``xi < 0``
    a tail that is bounded, or looks so as the normal's does. For the lower tail it describes
    ``-x``. Bounds hold only if the prior is true; data that contradict it get the doubt
    ``"prior conflict"``. `TailFit.prior` gives one that was learned from many samples.

    Parameters
    ----------
    xi : (low, high) or float
        A range within -1 to 2, with None for no limit; or the mean, with `sd`.
    sd : float, optional
        The standard deviation about that mean.
    odd : float
        The chance, up to 0.9, that the prior is wrong for this sample, whose shape may then be
        anything. With it the prior gives way to a sample that is clearly different.
    drift : float
        From 0 to 1: how far the shape beyond the data may differ from that within them.
    samples : int
        How many samples the prior was learned from; 0 if it was stated.
    tail : {"upper", "lower"}, optional
        The tail that it describes, as a learned prior records. The other tail then refuses it.
    with_end : bool
        Whether it was learned from fits whose ``support=`` gave that tail an end. It then
        describes the shape of ``-log(end - x)``.

    Examples
    --------
    >>> import tailcore as tc
    >>> prior = tc.Prior(xi=(-0.5, 0))
    >>> tc.Prior.from_json(prior.to_json()) == prior
    True
    >>> tc.Prior(xi=0.1, sd=0.05)
    Prior(xi=0.1, sd=0.05)
    """

    xi: Any
    sd: float | None = None
    odd: float = field(default=0.0, kw_only=True)
    drift: float = field(default=0.0, kw_only=True)
    samples: int = field(default=0, kw_only=True)
    tail: Tail | None = field(default=None, kw_only=True)
    with_end: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if hasattr(self.xi, "__len__") and getattr(self.xi, "ndim", None) != 0:
            self._check_range()
        elif self.sd is None:
            raise ValueError(
                f"xi={self.xi!r} needs its deviation: pass sd= too, or a range such as xi=(-0.5, 0)"
            )
        else:
            self._check("xi", LIGHTEST, HEAVIEST)
            self._check("sd", _NARROWEST, 100.0)
        self._check("odd", 0.0, 0.9)
        self._check("drift", 0.0, 1.0)
        object.__setattr__(self, "samples", checks.whole("samples", self.samples, 0, checks.MAX_N))
        object.__setattr__(self, "with_end", checks.flag("with_end", self.with_end))
        if self.tail is not None:
            checks.sign_of_tail(self.tail)

    def _check(self, name: str, low: float, high: float) -> None:
        value = checks.real(name, getattr(self, name))
        if not low <= value <= high:
            raise ValueError(
                f"{name}={value!r} is out of range: pass a number from {low:g} to {high:g}"
            )
        object.__setattr__(self, name, value)

    def _check_range(self) -> None:
        if isinstance(self.xi, str) or len(self.xi) != 2:
            raise TypeError(f"xi={self.xi!r} is not a range: pass (low, high), or a mean and sd=")
        if self.sd is not None:
            raise ValueError(f"sd={self.sd!r} goes with a mean, and xi is a range: leave it out")
        low, high = (
            limit if end is None else checks.real("xi", end)
            for end, limit in zip(self.xi, (LIGHTEST, HEAVIEST), strict=True)
        )
        if not LIGHTEST <= low <= high <= HEAVIEST:
            raise ValueError(
                f"xi={self.xi!r} is out of range: pass (low, high), in that order, from -1 to 2"
            )
        object.__setattr__(self, "xi", (low, high))

    def _require_tail(self, sign: float) -> None:
        if self.tail is not None and checks.sign_of_tail(self.tail) != sign:
            other = "upper" if sign > 0 else "lower"
            raise ValueError(
                f"the prior describes the {self.tail} tail, and the question is about the {other}: "
                f"learn one for the {other} tail, or if the two have the same shape, pass "
                "dataclasses.replace(prior, tail=None)"
            )

    def _density(self) -> tuple[float, float, float, float]:
        """For the kernels: (low, high, scale, floor).

        The density is in proportion to ``floor + exp(-(d / scale)**2 / 2)``, where d is the
        distance from the range between low and high.
        """
        low, high = self.xi if isinstance(self.xi, tuple) else (self.xi, self.xi)
        scale = self.sd or _EDGE
        width = high - low + scale * sqrt(2 * pi)
        return low, high, scale, self.odd / (1 - self.odd) * width / ODD_RANGE

    def _given(self) -> dict[str, Any]:
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in values if value != each.default}

    def __repr__(self) -> str:
        return f"Prior({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def to_json(self) -> str:
        """The prior as text that every later release reads."""
        with importing:
            import json

        return json.dumps({"format": _FORMAT, "version": _VERSION, **self._given()})

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The prior that `to_json` wrote. Damaged or newer text raises ValueError."""
        with importing:
            import json

        if not isinstance(text, str | bytes | bytearray):
            raise TypeError(f"text is a {type(text).__name__}: pass the string that to_json gave")
        try:
            document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"this prior is damaged: it is cut short or not JSON ({error})"
            ) from None
        if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
            raise ValueError(f'text is not a prior: it lacks "format": "{_FORMAT}"')
        if (version := document.pop("version", None)) != _VERSION:
            raise ValueError(
                f"this prior has format version {version!r}, and this tailcore reads version "
                f"{_VERSION}: upgrade tailcore"
            )
        try:
            return cls(**document)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"this prior is damaged: {error}") from None


def as_prior(given: object) -> Prior:
    if not isinstance(given, Prior):
        raise TypeError(
            f"prior={given!r} is not a Prior: pass tailcore.Prior(xi=(low, high)), or fit.prior"
        )
    return given
