"""Dask's series and frames, which are taken only with `by=`, a partition at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailcore._base.forking import importing
from tailcore._containers.adapter import Adapter, Level
from tailcore._containers.keys import Codes
from tailcore._containers.registry import adapter_of


class LazyTable(NamedTuple):
    """`partitions` are delayed frames of the values and then the keys. `empty` is of their kind.

    `groups` has the keys of each group, in order, and `sizes` its rows, of `rows` in all.
    """

    partitions: list[Any]
    empty: Any
    groups: Any
    levels: list[Level]
    sizes: Any
    rows: int


def values_and_codes(partition: Any, groups: Any) -> tuple[Any, Codes]:
    """A partition's values, and each row's place among the groups: -1 for a missing key."""
    keys = partition.iloc[:, 1:]
    index = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else keys.iloc[:, 0]
    return partition.iloc[:, 0], groups.get_indexer(index).astype(np.int32)


class DaskFrameAdapter(Adapter):
    def numbers(self, x: Any) -> Any:
        raise TypeError("x is a Dask data frame: pass x.to_dask_array(lengths=True), or use by=")

    def columns(self, x: Any) -> dict[Any, Any]:
        return {name: x[name] for name in x.columns} if x.ndim == 2 else {}

    def without(self, x: Any, names: Sequence[str]) -> Any:
        return x.drop(columns=names)

    def is_lazy_table(self, x: Any) -> bool:
        return True

    def lazy_table(self, x: Any, keys: Sequence[tuple[Any, Any]]) -> LazyTable:
        """Reads the keys once, to find the groups."""
        with importing:
            import dask

        if x.ndim != 1 or any(adapter_of(key) is not self for _, key in keys):
            raise TypeError(
                "with a Dask frame, x must be one column and by must be others of the same frame: "
                'pass, say, frame["ms"] and by=frame["endpoint"]'
            )
        columns = {f"key_{i}": key for i, (_, key) in enumerate(keys)}
        frame = x.to_frame("value").assign(**columns)
        sizes, rows = dask.compute(frame.groupby(list(columns), observed=True).size(), x.size)
        sizes = sizes[sizes > 0].sort_index()
        levels = [
            adapter_of(sizes.index)
            .level_of(sizes.index.get_level_values(i))
            ._replace(name=key.name if name is None else name)
            for i, (name, key) in enumerate(keys)
        ]
        return LazyTable(frame.to_delayed(), x._meta, sizes.index, levels, sizes.to_numpy(), rows)


ADAPTER = DaskFrameAdapter()
