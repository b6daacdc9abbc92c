"""When each value of a series was observed: separations, the usual step and the rate."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.types import Floats

_SECONDS_IN_YEAR = 365.25 * 86_400
_SECOND = np.timedelta64(1, "s")
_STEP_TOLERANCE = 0.12  # months, and days on which the clocks change, are still equal steps


class Timeline(NamedTuple):
    """`elapsed` is in seconds for dates, in the times' own unit for numbers, None for positions."""

    elapsed: Floats | None = None
    dated: bool = False
    step: float = 1.0
    rate: float = 1.0

    def separations(self, positions: NDArray[np.intp]) -> Floats:
        """The time from each of these rows to the next."""
        return np.diff(positions.astype(float) if self.elapsed is None else self.elapsed[positions])

    def span_of(self, run_length: object) -> tuple[float, float]:
        """A run length in the unit of `separations`, and the slack to allow when comparing."""
        slack = 1e-6 * self.step
        if isinstance(run_length, datetime.timedelta | np.timedelta64):
            if not self.dated:
                raise TypeError(
                    f"run_length={run_length!r} is a duration, but the series has no dates: "
                    "pass times=, or a number of steps"
                )
            span = float(np.timedelta64(run_length, "us") / _SECOND)
        else:
            span = checks.real("run_length", run_length)
            if self.dated:
                span, slack = span * self.step, _STEP_TOLERANCE * self.step
        if not 0 <= span < np.inf:
            raise ValueError(f"run_length={run_length!r} is out of range: pass 0 or more")
        return span, slack


def _own_dates(x: Any) -> Any:
    """The dates of a pandas Series or a one-dimensional xarray DataArray, if it has them."""
    index = x[x.dims[0]] if hasattr(x, "dims") else getattr(x, "index", None)
    if hasattr(index, "to_timestamp") and hasattr(index, "freqstr"):
        return index.to_timestamp()  # type: ignore[union-attr]
    return index if getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m") else None


def _as_stamps(times: Any) -> NDArray[Any]:
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = getattr(times, "dt", times).tz_convert(None)  # pandas: UTC, rather than objects
    stamps = np.asarray(times)
    if stamps.dtype.kind in "OU" or stamps.dtype in ("M8[Y]", "M8[M]"):
        try:
            stamps = stamps.astype("M8[us]")
        except (TypeError, ValueError) as error:
            raise TypeError(f"times cannot be read as dates ({error}): pass datetime64") from None
    if stamps.dtype.kind not in "Mmiuf":
        raise TypeError(f"times has dtype {stamps.dtype}: pass dates, durations or numbers")
    return stamps.astype(np.int64) if stamps.dtype.kind == "u" else stamps


def _usual_step(steps: Floats) -> tuple[float, bool]:
    """The time that one row stands for, and whether the rows lie on a grid."""
    median = float(np.median(steps))
    usual = np.abs(steps - median) <= _STEP_TOLERANCE * median
    # On a grid, longer steps are gaps in the record. Between events, they are part of it.
    if usual.mean() >= 0.5 and np.mean(steps == 0) < 0.01:
        return float(steps[usual].mean()), True
    return float(steps.mean()), False


def timeline_of(x: Any, times: Any, size: int) -> Timeline:
    """The timeline given by `times`, else by the dates that `x` carries, else by position."""
    if times is None and (times := _own_dates(x)) is None:
        return Timeline()
    stamps = _as_stamps(times)
    if stamps.shape != (size,):
        raise ValueError(f"times has shape {stamps.shape}: pass one time for each of {size} values")
    dated = stamps.dtype.kind in "Mm"
    elapsed = (stamps - stamps[0]) / (_SECOND if dated else 1.0)
    if not np.isfinite(elapsed).all():
        raise ValueError("times has missing entries: drop those rows or fill in their times")
    if elapsed[-1] < 0:
        elapsed = -elapsed  # newest first: runs are the same in either direction
    steps = np.diff(elapsed)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0)) + 1
        raise ValueError(
            f"times are out of order: {stamps[row]} follows {stamps[row - 1]}. Sort by time first"
        )
    if not elapsed[-1]:
        raise ValueError("times are all equal: pass the time of each observation")
    step, on_grid = _usual_step(steps)
    rate = (_SECONDS_IN_YEAR if dated else 1.0) / step
    if on_grid and stamps.dtype.kind == "M" and round(step / 86_400, 1) == 1 and size > 20:
        weekdays = np.unique(stamps.astype("M8[D]").astype(np.int64) % 7)
        rate *= len(weekdays) / 7  # weekends in a series of working days are not gaps
    return Timeline(elapsed.astype(np.float64, copy=False), dated, step, rate)
