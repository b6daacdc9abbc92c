"""A whole file as one record."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tailcore as tc
from tailcore._base.forking import importing

from ._account import Account
from ._messages import quoted
from ._parts import Chunk, Whole, joined_chunks
from ._spelling import tidy
from ._stream import Source, options_from, parts_of
from ._units import ratio

_SMALL_BATCH = 10_000_000


class Record(tc.Observations):
    """What `read` returns. Pass it wherever `x` goes.

    Attributes
    ----------
    values : ndarray, Histogram, scipy.stats.CensoredData or xarray.DataArray
        Missing values are left out, except from a grid. With ``by=`` the groups are a batch:
        a column for each, padded with NaN, or else a list.
    times : ndarray or None
        The date of each value, in UTC if the file gives an offset.
    censored : ndarray of bool or None
        From a column of flags.
    covariates : dict of ndarray
    groups : dict of Record
        With ``by=``, or for a file of several benchmarks, each group's own record, in order of
        first appearance. Times, runs and peaks are then in these.
    runs : ndarray of str or None
        The run that each value belongs to, such as a fork of JMH, if there are several.
    peaks : structured ndarray or None
        For annual peaks of the USGS, a row for each water `year`, in the file's order: the limits
        `low` and `high`, equal if the peak is exact and infinite where there is none; the least
        flow that would have been recorded, `perception`; whether the year is `historic` and not
        gauged; the file's `highest_since`, or 0; and its `code`. The years of the historical
        period that have no row in the file are included, as lying below their `perception`.
    name : str or None
        The name of the group, or of a file's only benchmark.
    column, unit : str or None
    skipped : dict of int
        How many lines of each kind gave no value.
    notes, doubts : list of str
        What was assumed, and why the values may not be the sample that was meant.

    Examples
    --------
    >>> import io, tailcore.io
    >>> tailcore.io.read(io.BytesIO(b"year,flow [cfs]\\n2001,5\\n2002,NA\\n2003,7\\n"))
    <Record of 'flow [cfs]': 2 values; skipped 1 missing value (line 3)>
    """

    runs: NDArray[np.str_] | None = None
    peaks: NDArray[np.void] | None = None
    name: str | None = None
    _only_tail: str | None = None

    def __init__(self, values: Any, account: Account, n: int) -> None:
        super().__init__(values)
        self.covariates: dict[str, NDArray[np.float64]] = {}
        self.groups: dict[str, Record] = {}
        self.column, self.unit, self.name = account.column, account.unit, account.name
        self._only_tail = account.tail
        self.skipped = {kind: tally.count for kind, tally in account.skipped.items()}
        self.notes, self.doubts = list(account.notes), list(account.doubts)
        self._n, self._skipped_lines = n, account.describe_skipped()

    @classmethod
    def from_chunks(cls, chunks: Sequence[Chunk], account: Account) -> Record:
        """Join chunks of a `Stream`, whatever their groups, leaving out the missing values."""
        chunks = [c.take(~gaps) if (gaps := np.isnan(c.values)).any() else c for c in chunks]
        rows = joined_chunks(chunks, with_groups=False)
        record = cls(rows.values, account, len(rows.values))
        record.times, record.censored = rows.times, rows.censored
        record.covariates, record.peaks = rows.covariates, rows.peaks
        if rows.runs is not None and (rows.runs != rows.runs[:1]).any():
            record.runs = rows.runs
        if rows.low is not None and rows.high is not None and (rows.low != rows.high).any():
            record._censor(rows.low, rows.high)
        return record

    def in_unit(self, unit: str) -> Record:
        """Return a copy whose values are converted, such as from "ms/op" to "us/op".

        Examples
        --------
        >>> import io, tailcore.io
        >>> tailcore.io.read(io.BytesIO(b"wait [s]\\n1.5\\n2\\n")).in_unit("ms").values.tolist()
        [1500.0, 2000.0]
        """
        if unit == self.unit:
            return copy(self)
        factor = ratio(tidy(self.unit or ""), tidy(unit))
        if not factor or self.groups or not isinstance(self.values, np.ndarray | tc.Histogram):
            raise ValueError(f"these values in {self.unit!r} cannot be converted to {unit!r}")
        record, times, per = copy(self), float(factor.numerator), float(factor.denominator)
        if isinstance(values := self.values, tc.Histogram):
            record.values = tc.Histogram(values.counts, values.edges * times / per)
        else:
            record.values = values * times / per
        record.unit = unit
        return record

    def _censor(self, low: NDArray[np.float64], high: NDArray[np.float64]) -> None:
        with importing:
            from scipy.stats import CensoredData

        self.values = CensoredData.interval_censored(low, high)
        # CensoredData sorts its values by kind, so what goes with each value must follow.
        kinds = np.select([low == high, low == -np.inf, high == np.inf], [0, 1, 2], 3)
        order = np.argsort(kinds, kind="stable")
        self.times = None if self.times is None else self.times[order]
        self.runs = None if self.runs is None else self.runs[order]
        self.covariates = {name: column[order] for name, column in self.covariates.items()}

    @property
    def _tail(self) -> str | None:
        return self._only_tail if self.censored is not None else None

    @property
    def _omits_missing(self) -> bool:
        return True

    def __repr__(self) -> str:
        groups = f" in {len(self.groups):,} groups" if self.groups else ""
        skipped = f"; skipped {self._skipped_lines}" if self.skipped else ""
        return f"<Record of {quoted(self.column)}: {self._n:,} values{groups}{skipped}>"


def _as_batch(samples: list[Any], padding: float) -> Any:
    """Set arrays side by side, unless they are so unequal that padding would fill the memory."""
    if not all(isinstance(sample, np.ndarray) for sample in samples):
        return samples
    shape = max(map(len, samples)), len(samples)
    if shape[0] * shape[1] > max(_SMALL_BATCH, 10 * sum(map(len, samples))):
        return samples
    batch = np.full(shape, padding, order="F")
    for column, sample in zip(batch.T, samples, strict=True):
        column[: len(sample)] = sample
    return batch


def _record_of(parts: Sequence[Chunk | Whole], account: Account) -> Record:
    records: dict[str | None, Record] = {}
    chunks = defaultdict(list)
    for part in parts:
        if isinstance(part, Whole):
            records[part.group] = Record(part.values, account, part.n)
        else:
            for group, chunk in part.split():
                chunks[group].append(chunk)
    records |= {group: Record.from_chunks(own, account) for group, own in chunks.items()}
    if None in records:
        return records[None]
    for group, member in records.items():
        member.name, member.unit = group, account.units.get(group, account.unit)
    members = list(records.values())
    values = _as_batch([member.values for member in members], np.nan)
    record = Record(values, account, sum(member._n for member in members))
    record.groups = {str(group): member for group, member in records.items()}
    if members[0].censored is not None:
        record.censored = _as_batch([member.censored for member in members], False)
    return record


def read(source: Source, column: str | int | None = None, **options: Any) -> Record:
    """Read a record from a table, workbook, histogram, benchmark, or Parquet, NetCDF or JSON file.

    The format is recognised by its content. Every option is detected unless it is given.

    Parameters
    ----------
    source : path or binary file
    column : str or int, optional
        The values: a name, or a number from 1. Also a nested key, a Prometheus metric, or a
        NetCDF variable, for which ``variable=`` is another name.
    **options
        by : str or list of str
            The columns or labels that divide the values into groups.
        runs : str
            The column that says which run of a benchmark each value belongs to.
        where : str, list of str or dict
            Conditions such as ``"metric=latency"``, ``"flag!=E"`` or ``"date>=2000-01-01"``.
            A row must meet all, but several ``=`` on one column are alternatives.
        time : str
            The column of times, several such as ``"Y,M,D"``, or ``"none"``.
        counts : str
            The column that says how often each value occurs, or ``"none"``.
        censored : str or True
            A column of flags, a condition, or True for cells such as ``<5`` and ``>60``.
            ``"none"`` ignores the codes of the USGS.
        bounds : pair of str
            The columns of each value's lower and upper limit.
        covariates : list of str
            Other columns of numbers to keep.
        table, sheet : str or int
            Which sheet, table or member of an archive.
        delimiter, decimal, encoding : str
            Such as ``"semicolon"``, ``"comma"`` and ``"cp1251"``.
        date_order : {"day-first", "month-first", "year-first"}
        date_format : str
            One of `tailcore.dates.FORMATS`, or a pattern for `datetime.strptime`.
        first_year : int
            The earliest year that two digits may mean.
        utc : bool
            False keeps times as they are written, whatever their offset.
        skip_lines : int
        missing : list
            Words or numbers that stand for a missing value.
        skip_invalid : bool
            Leave out, and count, the rows that cannot be read.
        strip_flags : bool
            Read a cell such as ``318.9e`` as its number.
        accounting : bool
            Read ``(20)`` and ``20-`` as -20, even with no sign of currency.

    Returns
    -------
    Record

    Raises
    ------
    ReadError
        If the file cannot be read, or can be read in several ways.

    Warns
    -----
    TailWarning
        For each of the record's doubts.

    Examples
    --------
    >>> import io, tailcore.io
    >>> file = io.BytesIO(b"Datum;Pegel\\n31.01.2024;4,5\\n01.02.2024;-\\n02.02.2024;6,25\\n")
    >>> record = tailcore.io.read(file)
    >>> record.values.tolist(), str(record.times[-1]), record.skipped
    ([4.5, 6.25], '2024-02-02T00:00:00.000000', {'missing value': 1})
    """
    account = Account()
    record = _record_of(list(parts_of(source, options_from(column, options), account)), account)
    for doubt in record.doubts:
        warnings.warn(tc.TailWarning(doubt, causes={"file": doubt}), stacklevel=2)
    return record
