"""The pieces in which a stream hands over a file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._cells import Labels, as_labels

#: A row of `Record.peaks`.
PEAK = np.dtype(
    {
        "names": ["year", "low", "high", "perception", "historic", "highest_since", "code"],
        "formats": ["i8", "f8", "f8", "f8", "?", "i8", "U33"],
    }
)


@dataclass
class Chunk:
    """Consecutive rows of a table.

    Attributes
    ----------
    values : ndarray
        A missing value stays in place as NaN, so that gaps in a series survive.
    groups : sequence of str or None
        The group of each row.
    times : ndarray or None
        Dates, or numbers where ``time=`` names a column of numbers that are not dates.
    censored : ndarray of bool or None
        Which values lie at least this far into the tail.
    low, high : ndarray or None
        The limits of each value: equal if it is exact, and infinite where there is no limit.
        `values` then holds a finite one of the two.
    covariates : dict of ndarray
    runs, peaks : ndarray or None
        As in `Record`.

    Examples
    --------
    >>> import io, tailcore.io
    >>> (chunk,) = tailcore.io.stream(io.BytesIO(b"site,x\\na,5\\nb,9\\na,7\\n"), by="site")
    >>> {name: rows.values.tolist() for name, rows in chunk.split()}
    {'a': [5.0, 7.0], 'b': [9.0]}
    """

    values: NDArray[np.float64]
    groups: Labels | None = None
    times: NDArray[Any] | None = None
    censored: NDArray[np.bool_] | None = None
    low: NDArray[np.float64] | None = None
    high: NDArray[np.float64] | None = None
    covariates: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    runs: NDArray[np.str_] | None = None
    peaks: NDArray[np.void] | None = None

    def take(self, rows: NDArray[Any]) -> Chunk:
        """Return the rows picked by a mask or by their indices."""
        taken: dict[str, Any] = {
            name: column[rows]
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray)
        }
        return Chunk(
            groups=None if self.groups is None else self.groups.take(rows),
            covariates={name: column[rows] for name, column in self.covariates.items()},
            **taken,
        )

    def split(self) -> Iterator[tuple[str | None, Chunk]]:
        """Yield each group's name and rows, in order of first appearance."""
        if self.groups is None:
            yield None, self
        else:
            for name, rows in self.groups.rows_by_name():
                yield name, self.take(rows)


def joined_chunks(chunks: Sequence[Chunk], *, with_groups: bool = True) -> Chunk:
    """Put chunks one after another. A column is kept if all of them have it."""
    columns: dict[str, Any] = {}
    for name in vars(chunks[0]):
        parts = [getattr(chunk, name) for chunk in chunks]
        if name in ("low", "high") and any(part is not None for part in parts):
            parts = [
                c.values if part is None else part for c, part in zip(chunks, parts, strict=True)
            ]
        if all(isinstance(part, np.ndarray) for part in parts):
            columns[name] = np.concatenate(parts)
    if with_groups and chunks[0].groups is not None:
        columns["groups"] = as_labels([name for chunk in chunks for name in chunk.groups or ()])
    covariates = {
        name: np.concatenate([chunk.covariates[name] for chunk in chunks])
        for name in chunks[0].covariates
    }
    return Chunk(covariates=covariates, **columns)


@dataclass(frozen=True)
class Whole:
    """Data that do not come as rows.

    Attributes
    ----------
    group : str or None
    values : Histogram or xarray.DataArray
        A grid has time as its first dimension, and NaN where a value is missing.
    n : int
        How many values it stands for.

    Examples
    --------
    >>> import io, tailcore.io
    >>> (whole,) = tailcore.io.stream(io.BytesIO(b"ms,count\\n1,70\\n2,25\\n3,5\\n"))
    >>> whole.n
    100
    """

    group: str | None
    values: Any
    n: int
