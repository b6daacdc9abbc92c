"""Reading a long table, against pandas.read_csv."""

import tempfile
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

import numpy as np

import tailcore.io
from bench.jobs import Job, Pair, sized

ROWS = sized(10_000_000, 20_000)
PIECE = 100_000


@cache
def folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def write(kind: str) -> Path:
    path, rng = Path(folder().name, "table.csv"), np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,ms\n" if kind == "dated" else "ms\n")
        for start in range(0, ROWS, PIECE):
            values = rng.lognormal(3, 1, min(PIECE, ROWS - start))
            cells = map(repr, (values if kind == "long" else values.round(3)).tolist())
            if kind == "dated":
                times = np.datetime64("2020-01-01T00:00:00") + start + np.arange(len(values))
                cells = map(",".join, zip(times.astype(str).tolist(), cells, strict=True))
            file.write("\n".join(cells) + "\n")
    return path


def table(kind: str, threads: int = 1) -> Pair:
    import pandas as pd

    path = write(kind)

    def with_pandas() -> object:
        # From version 3.1, pandas reads on every core unless it is told otherwise.
        limited = hasattr(pd.options.mode, "max_threads")
        with pd.option_context("mode.max_threads", threads) if limited else nullcontext():
            return pd.read_csv(path, parse_dates=["time"] if kind == "dated" else False)["ms"].sum()

    return Pair(
        lambda: sum(chunk.values.sum() for chunk in tailcore.io.stream(path)),
        with_pandas,
        partial(np.testing.assert_allclose, rtol=1e-9),
    )


JOBS = [
    Job(f"stream ten million rows, {what}", "pandas.read_csv", partial(table, kind), within=1)
    for kind, what in (("short", "3 decimals"), ("long", "17 digits"), ("dated", "with dates"))
] + [Job("17 digits, beside two threads", "pandas.read_csv", partial(table, "long", threads=2))]
