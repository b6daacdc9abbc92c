"""Long tables: a default bound for each group, against Polars' grouped quantile on one thread."""

from functools import cache, partial
from typing import Any

import numpy as np

import tailcore as tc
from bench.jobs import Job, Pair, sized

ROWS, GROUPS, P = sized(5_000_000, 20_000), sized(5000, 20), 1e-3


@cache
def long_table() -> Any:
    import polars as pl

    rng = np.random.default_rng(0)
    table = pl.DataFrame(
        {"number": rng.integers(GROUPS, size=ROWS), "ms": rng.lognormal(size=ROWS)}
    )
    return table.with_columns(text=pl.format("/api/v1/endpoint/{}", "number"))


def grouped(key: str) -> Pair:
    import polars as pl

    table = long_table()

    def quantiles() -> Any:
        return table.group_by(key).agg(pl.col("ms").quantile(1 - P)).sort(key)

    def lie_above(ours: Any, theirs: Any) -> None:
        assert np.mean(ours > theirs["ms"].to_numpy()) > 0.99

    return Pair(partial(tc.bound, table["ms"], P, by=table[key]), quantiles, lie_above)


JOBS = [
    Job(
        f"default bounds for 5,000 groups of a long table, by {key}",
        "Polars' grouped quantile",
        partial(grouped, key),
        faster=1.5,
        reached=1.15 if key == "number" else None,
    )
    for key in ("number", "text")
]
