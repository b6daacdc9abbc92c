"""One side of a comparison as a list of runs, whatever held them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tailcore._base import checks
from tailcore._data.observations import Observations

_SHORTEST_RUN = 10  # values
_NAMES_OF_LABELS = frozenset({"run", "fork", "trial", "repetition", "iteration", "id"})


def runs_of(x: Any, name: str, axis: object, dim: object) -> list[Any]:
    """Each run as `estimate` takes it. `name` is the argument that `x` was given as."""
    if isinstance(x, Observations):
        runs = _observed_runs(x, name, axis, dim)
    elif isinstance(x, Mapping):
        runs = list(x.values())
    elif hasattr(x, "ngroups"):  # the result of pandas' groupby
        runs = [rows for _, rows in x]
    elif len(getattr(x, "shape", ())) > 1:
        runs = _slices(x, name, _axis_of_values(x, name, axis, dim))
    elif isinstance(x, list | tuple | Iterator) or _holds_arrays(x):
        runs = list(x)
        runs = [runs] if runs and not any(map(_is_a_sample, runs)) else runs
    else:
        runs = [x]
    if not runs:
        raise ValueError(f"{name} is empty: pass a list of runs, or one series")
    return runs


def joined_if_short(runs: list[Any]) -> list[Any]:
    """Runs of a few values each, as some tools make, joined with their neighbours.

    Joined runs are as independent of each other as the runs were.
    """
    exact = [x.values if isinstance(x, Observations) and x.censored is None else x for x in runs]
    if not all(type(x) in (np.ndarray, list, tuple) and len(x) < _SHORTEST_RUN for x in exact):
        return runs
    count = min(len(runs), max(2, sum(map(len, exact)) // _SHORTEST_RUN))
    parts = np.array_split(np.arange(len(runs)), count)
    return [[value for run in part for value in exact[run]] for part in parts]


def _is_a_sample(item: Any) -> bool:
    if type(item) is float:
        return False
    if (shape := getattr(item, "shape", None)) is not None:
        return len(shape) > 0
    is_ours = type(item).__module__.startswith("tailcore")  # a sketch, histogram or record
    return is_ours or (hasattr(item, "__len__") and not isinstance(item, str | bytes))


def _holds_arrays(x: Any) -> bool:
    """Whether this is a column in which each cell holds a run."""
    dtype = getattr(x, "dtype", None)
    nested = getattr(dtype, "kind", "") == "O" or hasattr(dtype, "inner")
    return nested and _is_a_sample(next(iter(x), None))


def _axis_of_values(x: Any, name: str, axis: object, dim: object) -> int:
    if len(x.shape) > 2:
        raise ValueError(
            f"{name} has shape {tuple(x.shape)}: pass two axes, one of runs and one of values"
        )
    if dim is not None:
        if dim not in (dims := getattr(x, "dims", ())):
            raise ValueError(f"dim={dim!r} must name a dimension of {name}, which has {dims}")
        return int(dims.index(dim))
    if isinstance(axis, str) and axis == "longer":
        return int(x.shape[1] > x.shape[0])
    return checks.whole("axis", axis, -2, 1) % 2


def _slices(x: Any, name: str, axis: int) -> list[Any]:
    if not hasattr(x, "columns"):
        return [x[i] if axis else x[:, i] for i in range(x.shape[1 - axis])]
    if axis:
        return [row for _, row in x.iterrows()] if hasattr(x, "iloc") else list(np.asarray(x))
    labels = list(getattr(x, "column_names", x.columns))
    columns = [x.iloc[:, i] if hasattr(x, "iloc") else x[key] for i, key in enumerate(labels)]
    # A table with a column of run numbers and a column of values is no table of two runs.
    counters = [key for key, column in zip(labels, columns, strict=True) if _is_label(key, column)]
    if 0 < len(counters) < len(columns):
        raise ValueError(
            f"each column of {name} is taken as a run, but {counters[0]!r} looks like labels or "
            "times: select the runs' columns, or pass a list of runs, such as "
            f'{name}.groupby("run")["value"]'
        )
    return columns


def _is_label(name: object, column: Any) -> bool:
    """Whether a column is named as labels are, never falls, or goes round and round."""
    values = np.asarray(column)
    if str(name).lower() in _NAMES_OF_LABELS:
        return True
    if values.dtype.kind not in "fiumM" or len(values) < _SHORTEST_RUN:
        return False
    period = int(np.argmax(values[1:] == values[0])) + 1
    goes_round = 2 * period <= len(values) and (values[period:] == values[:-period]).all()
    return bool(goes_round or (values[1:] >= values[:-1]).all())


def _observed_runs(x: Observations, name: str, axis: object, dim: object) -> list[Any]:
    if groups := getattr(x, "groups", None):
        raise ValueError(
            f"{name} holds {len(groups)} groups: pass {name}.groups[name] to compare one of them, "
            f"or {name}.groups if each is a run"
        )
    if (labels := getattr(x, "runs", None)) is not None and isinstance(x.values, np.ndarray):
        run = np.unique(np.asarray(labels), return_inverse=True)[1]
        each = np.split(np.argsort(run, kind="stable"), np.cumsum(np.bincount(run))[:-1])
        return [
            Observations(*(None if a is None else a[rows] for a in (x.values, x.times, x.censored)))
            for rows in each
        ]
    if len(getattr(x.values, "shape", ())) < 2:
        return [x]
    along = _axis_of_values(x.values, name, axis, dim) if x._axis is None else x._axis
    runs = _slices(x.values, name, along)
    flags = [None] * len(runs) if x.censored is None else _slices(x.censored, name, along)
    return [Observations(run, x.times, own) for run, own in zip(runs, flags, strict=True)]
