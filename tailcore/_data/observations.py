"""Values together with what is known about them."""

from typing import Any

import numpy as np

from tailcore._base.types import PublicClass


class Observations(metaclass=PublicClass):
    """Values with their times, and with which of them are censored. Pass it wherever `x` goes.

    It gives dates to data whose container has no place for them. The results of `block_maxima`
    and `tailcore.io.read` are of this kind.

    Parameters
    ----------
    values
        Anything that `estimate` takes as `x`.
    times : array_like, optional
        The date of each value along the samples' axis.
    censored : array_like of bool, optional
        As for `estimate`.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> days = np.arange("2000-01-01", "2020-01-01", dtype="datetime64[D]")
    >>> rain = np.random.default_rng(0).exponential(5.0, size=len(days))
    >>> level = tc.estimate(tc.Observations(rain, days), tc.ReturnLevel(100, unit="year"))
    >>> level == tc.estimate(rain, tc.ReturnLevel(100, rate=365.25))
    True
    """

    def __init__(self, values: Any, times: Any = None, censored: Any = None) -> None:
        self.values, self.times, self.censored = values, times, censored

    @property
    def _method(self) -> str | None:
        """The short name of the method that "auto" stands for on these data, if not the usual."""
        return None

    @property
    def _per_year(self) -> float | None:
        """Values in a year, where a return period with no rate or unit is meant in years."""
        return None

    @property
    def _rate(self) -> float | None:
        """Values in the unit of a return period that has no rate, if that unit is not known."""
        return None

    @property
    def _omits_missing(self) -> bool:
        """Whether NaN marks a value that was left out on purpose, whatever `nan_policy` says."""
        return False

    @property
    def _axis(self) -> int | None:
        """The axis along which the samples lie, if the caller names no other."""
        return None

    @property
    def _tail(self) -> str | None:
        """The only tail of which these values can speak, if there is just one."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {type(self.values).__name__}>"


def observations_among(x: Any) -> list[Any]:
    """The items of a dict or list, if any of them is `Observations`. Otherwise none."""
    items = x.values() if isinstance(x, dict) else x if isinstance(x, list | tuple) else ()
    if not items or isinstance(next(iter(items)), float | int):
        return []
    is_any = any(issubclass(kind, Observations) for kind in set(map(type, items)))
    return list(items) if is_any else []


class ParetoPeaks(np.ndarray[Any, np.dtype[np.float64]]):
    """An array whose values all belong to the tail. What is computed from it is a plain array."""

    tail = "upper"
    __array_priority__ = -1.0

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class ParetoTroughs(ParetoPeaks):
    tail = "lower"
