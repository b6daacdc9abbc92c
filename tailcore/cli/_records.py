"""Gathers chunks into one sample for each group, in memory that does not grow with the file."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tailcore as tc
from tailcore.io._messages import CommandError, in_command_words, quoted
from tailcore.io._reading import Account, Chunk
from tailcore.io._screening import CodeWatch
from tailcore.io._source import read_chunks

from ._arguments import Options
from ._runs import RunningClusters

HELD_IN_ALL = 1_000_000
_HELD_AT_LEAST = 5_000  # of each group: enough to choose a threshold, and to look for clusters
_MOST_GROUPS = 5_000


class Record:
    """One group. Its `sample` is an array if it fits in memory, and otherwise a sketch."""

    def __init__(self, name: str | None, options: Options) -> None:
        self.name = name
        self.n = 0
        self.sample: Any = None
        self.runs = RunningClusters(options) if options.decluster else None
        #: Why there is no sample.
        self.failure: str | None = None
        #: The summary of the opening values, for their order, which sketches and pools forget.
        self.opening: Any = None
        self._request = options
        self._rows = 0
        self._values, self._times = bytearray(), bytearray()
        self._time_type: np.dtype[Any] | None = None

    def add(self, values: NDArray[np.float64], times: NDArray[Any] | None, limit: int) -> None:
        """Append values, passing them on to the sketch once more than `limit` are held."""
        step = self._request.thin
        self._rows, values = self._rows + len(values), values[-self._rows % step :: step]
        self.n += int(np.count_nonzero(~np.isnan(values)))
        self._values += values.tobytes()
        if times is not None:
            self._times += times.tobytes()
            self._time_type = times.dtype
        if len(self._values) > 8 * limit:
            batch = self._take()
            if self.sample is None:
                self.sample = tc.TailSketch(self._request.keep or limit, tail=self._request.tail)
                self.opening = None if self.runs else self._summary_of(batch)
            self.sample.update(batch[~np.isnan(batch)])

    def finish(self) -> None:
        """Complete the sample."""
        batch = self._take()
        if self.runs:
            batch = np.concatenate([batch, self.runs.open_peak])
        elif self._request.pool and self.sample is None:
            self.opening = self._summary_of(batch)
        batch = batch[~np.isnan(batch)]
        self.sample = batch if self.sample is None else self.sample.update(batch)

    def _take(self) -> NDArray[np.float64]:
        values = np.frombuffer(self._values)
        times = None if self._time_type is None else np.frombuffer(self._times, self._time_type)
        self._values, self._times = bytearray(), bytearray()
        if self.runs is None:
            return values
        try:
            return self.runs.closed_peaks(values, times)
        except (ValueError, TypeError) as error:
            advice = "" if isinstance(error, tc.TailError) else ". --time none goes by row order"
            self.failure = self.failure or f"cannot decluster: {in_command_words(error)}{advice}"
            return np.empty(0)

    def _summary_of(self, values: NDArray[np.float64]) -> Any:
        with warnings.catch_warnings(), suppress(tc.TailError):
            warnings.simplefilter("ignore", tc.TailWarning)
            return tc.fit(
                values, method="order", tail=self._request.tail, nan_policy="omit"
            ).summary()
        return None


@dataclass(frozen=True)
class Reading:
    """The file, read."""

    records: list[Record]
    account: Account
    doubts: list[str]


def _by_group(chunk: Chunk) -> Iterator[tuple[str | None, Any]]:
    """Yield each group's name and its rows, in order of first appearance."""
    if chunk.groups is None:
        yield None, slice(None)
    elif chunk.groups:
        codes = {name: code for code, name in enumerate(dict.fromkeys(chunk.groups))}
        coded = np.array([codes[name] for name in chunk.groups])
        rows = np.split(np.argsort(coded, kind="stable"), np.cumsum(np.bincount(coded))[:-1])
        yield from zip(codes, rows, strict=True)


def read_file(options: Options) -> Reading:
    """Read the whole file, once."""
    account, watch = Account(), CodeWatch()
    records: dict[str | None, Record] = {}
    for chunk in read_chunks(options.file, options.reading, account):
        watch.update(chunk.values)
        groups = list(_by_group(chunk))
        records |= {name: Record(name, options) for name, _ in groups if name not in records}
        if len(records) > _MOST_GROUPS:
            raise CommandError(
                f"--by gives more than {_MOST_GROUPS:,} groups. Name a column of categories"
            )
        limit = max(_HELD_AT_LEAST, max(HELD_IN_ALL // len(records), options.keep or 0))
        for name, rows in groups:
            times = None if chunk.times is None else chunk.times[rows]
            records[name].add(chunk.values[rows], times, limit)
    if not any(record.n for record in records.values()):
        skipped = account.describe_skipped()
        raise CommandError(
            f"column {quoted(account.column)} holds no numbers"
            + (f" (skipped: {skipped})" if skipped else "")
            + ". Choose another with --column"
        )
    for record in records.values():
        record.finish()
    return Reading(list(records.values()), account, watch.doubts())
