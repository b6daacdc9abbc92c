"""Long tables: each group gets the answer that it would get alone."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tailcore as tc
from tailcore._core.select import number_keys
from tests.support import quiet, seeded

R = np.random.default_rng(0)
CODES = R.choice(3, 900, p=[0.5, 0.3, 0.2])
X = R.lognormal(size=900) * (1 + CODES)
NAMES = np.array(["cart", "login", "search"])[CODES]
P = 0.002


def alone(values=X, codes=CODES, p=P, **options):
    with tc.held_warnings():
        return np.array([tc.bound(values[codes == c], p, **options) for c in np.unique(codes)])


KEYS = {
    "ints": CODES - 1,
    "small ints": CODES.astype(">i2"),
    "huge ints": CODES + 2**62,
    "floats": np.where((CODES == 0) & (np.arange(900) % 2), -0.0, CODES),
    "text": NAMES,
    "bytes": NAMES.astype("S"),
    "objects": NAMES.astype(object),
    "list": NAMES.tolist(),
    "tuples": [(name, 1) for name in NAMES],
    "dates": CODES.astype("M8[D]"),
    "pandas": pd.Series(NAMES),
    "categorical": pd.Categorical(NAMES, ["unused", "cart", "login", "search"]),
    "nullable": pd.array(CODES, dtype="Int8"),
    "zoned": pd.DatetimeIndex(CODES.astype("M8[D]"), tz="UTC"),
    "polars": pl.Series(NAMES),
    "polars enum": pl.Series(NAMES, dtype=pl.Enum(["cart", "login", "search"])),
    "polars floats": pl.Series(CODES / 2),
    "arrow": pa.chunked_array([NAMES[:400], NAMES[400:]]),
    "arrow dictionary": pa.array(NAMES).dictionary_encode(),
    "two keys": [CODES // 2, NAMES],
    "a table of keys": pl.DataFrame({"a": CODES // 2, "b": NAMES}),
}


@pytest.mark.kernel
@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_keys_of_any_type(keys):
    assert_array_equal(tc.bound(X, P, by=keys), alone())
    assert len(tc.fit(X, by=keys).table([P, 0.1])) == 6


@pytest.mark.kernel
@seeded(40)
@given(
    st.integers(0, 2**31), st.sampled_from(["i1", "u4", "i8", "U3", "S11"]), st.integers(1, 9000)
)
def test_codes_count_keys_as_they_appear(seed, dtype, distinct):
    keys = np.random.default_rng(seed).integers(distinct, size=6000).astype(dtype)[::2]
    codes, first = number_keys(keys)
    assert_array_equal(keys[first][codes], keys)
    assert_array_equal(first, np.sort(np.unique(keys, return_index=True)[1]))


def test_pandas_in_and_pandas_out():
    frame = pd.DataFrame({"ms": X, "endpoint": NAMES, "twice": 2 * X})
    expected = pd.Series(alone(), pd.Index(["cart", "login", "search"], name="endpoint"), name="ms")
    for found in (
        tc.bound(frame["ms"], P, by=frame["endpoint"]),
        tc.bound(frame["ms"], P, by=frame["endpoint"].sample(frac=1, random_state=0)),
        tc.bound(frame[["ms", "endpoint"]], P, by="endpoint"),
        tc.bound(frame.set_index("endpoint")["ms"], P, by="endpoint"),
        tc.bound(frame.groupby("endpoint", sort=False)["ms"], P),
        tc.bound(frame.groupby("endpoint", as_index=False), P)["ms"],
        tc.bound(frame, P, by="endpoint")["ms"],
    ):
        pd.testing.assert_series_equal(found, expected)
    both = tc.bound(frame["ms"], [P, 0.1], by=[frame["endpoint"], CODES])
    assert both.loc[P, ("login", 1)] == expected["login"]


def test_a_grid_is_grouped_along_its_dimension():
    grid = xr.DataArray(np.c_[X, 2 * X], dims=("row", "cell"), coords={"kind": ("row", NAMES)})
    found = tc.bound(grid, P, dim="row", by="kind")
    assert found.dims == ("kind", "cell")
    assert_allclose(found.sel(kind="login"), alone()[1] * np.array([1, 2]))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_table_is_of_the_callers_kind(frame):
    data = frame({"ms": X, "endpoint": NAMES})
    table = tc.fit(data, by="endpoint", tail="lower", support=(0, None)).table([0.1, P])
    assert type(table) is type(data)
    columns = ["endpoint", "p", "n", "estimate", "low", "high", "status"]
    row = [np.asarray(table[name])[3] for name in columns]
    login, given = X[CODES == 1], {"tail": "lower", "support": (0, None)}
    answers = [tc.estimate(login, P, **given), *tc.interval(login, P, **given)]
    assert row == ["login", P, len(login), *answers, "ok"]


@quiet
def test_each_target_has_its_own_status():
    table = tc.fit(np.where(np.arange(900) == CODES.argmax(), 1e5, X), by=NAMES).table([0.2, 1e-4])
    assert table["status"].tolist() == ["ok"] * 5 + ["outlier"]
    table = tc.fit(X, method="order").table([0.1, 1e-6])
    assert table["status"].tolist() == ["ok", "out of reach"]


@pytest.mark.parametrize("wrap", [pd.Series, pl.Series, pa.array, list])
def test_a_missing_key_and_a_short_group_are_named(wrap):
    keys = wrap([None, None, "rare", *NAMES[3:].tolist()])
    with tc.held_warnings() as held:
        found = np.asarray(tc.bound(X, P, by=keys))
    assert [warning.status for warning in held] == ["missing key", "too short"]
    assert str(held[0]).startswith("2 of 900 rows")
    assert str(held[1]).endswith("These are: rare")
    assert_array_equal(found, np.insert(alone(X[3:], CODES[3:]), 2, np.nan))


@quiet
@pytest.mark.parametrize("method", ["auto", "gev"])
def test_censored_groups(method):
    capped, flags = np.minimum(X, 9), X > 9
    expected = [
        tc.bound(capped[c == CODES], P, censored=flags[c == CODES], method=method) for c in range(3)
    ]
    assert_allclose(tc.bound(capped, P, censored=flags, by=NAMES, method=method), expected, 1e-9)
    parts = [[each[c == CODES] for c in range(3)] for each in (capped, flags)]
    assert_allclose(tc.bound(parts[0], P, censored=parts[1], method=method), expected, 1e-9)


def test_dicts_and_ragged_lists():
    parts = [X[c == CODES] for c in range(3)]
    assert_array_equal(tc.bound(parts, P), alone())
    fit = tc.fit({"z": parts[0].tolist(), "a": pd.Series(parts[1])})
    assert fit.table(P)["group"].tolist() == ["z", "a"]
    assert_array_equal(pickle.loads(pickle.dumps(fit)).bound(P), alone()[:2])


def test_order_within_a_group_is_kept_and_dates_give_each_its_rate():
    days = np.arange(1500).astype("M8[D]")
    parts = {
        "daily": pd.Series(R.gumbel(size=1500) + np.arange(1500) / 300, days),
        "weekly": pd.Series(R.gumbel(size=200), days[:1400:7]),
    }
    target = tc.ReturnLevel(20, unit="year")
    long = pd.concat(parts, names=["station", "day"]).sample(frac=1, random_state=0)
    with tc.held_warnings():
        expected = [tc.bound(each, target) for each in parts.values()]
    for x, by in (
        (long.droplevel(0), long.index.get_level_values(0)),
        (long, "station"),
        (parts, None),
    ):
        with tc.held_warnings() as held:
            assert_array_equal(tc.bound(x, target, by=by), expected)
            assert_array_equal(tc.fit(x, by=by).bound(target), expected)
        assert any("trend" in w.causes and str(w).endswith("daily") for w in held)


@quiet
def test_one_long_group_does_not_set_the_depth_of_all():
    codes = np.r_[np.zeros(300_000, dtype=int), np.arange(40_000) // 20 + 1]
    x = R.exponential(size=len(codes))
    fit = tc.fit(x, by=codes)
    assert_array_equal(fit.bound(0.3)[:3], alone(x[:300_040], codes[:300_040], 0.3))


@pytest.mark.parametrize(
    ("by", "words"),
    [
        (CODES[1:], "899 keys"),
        ("name", "not a column"),
        (np.c_[CODES, CODES], "shape"),
        (3, "by=3"),
    ],
)
def test_wrong_keys_are_refused(by, words):
    with pytest.raises((TypeError, ValueError), match=words):
        tc.bound(X, P, by=by)


@quiet
def test_no_rows_and_no_keys():
    assert tc.bound(np.empty(0), P, by=np.empty(0, dtype=int)).shape == (0,)
    assert len(tc.fit(X, by=np.full(900, np.nan)).table(P)) == 0


def test_dependent_groups_get_the_allowance_that_they_get_alone():
    x = np.repeat(X, 5)
    codes = np.repeat(CODES, 5)
    with tc.held_warnings():
        found = tc.bound(x, P, by=codes)
    assert_array_equal(found, alone(x, codes))
    assert (found > alone(x, codes, method="adaptive")).all()


def partition(seed, rows=3000):
    r = np.random.default_rng(seed)
    keys = r.choice(np.array(["cart", "login", "search", None]), rows, p=[0.6, 0.3, 0.09, 0.01])
    return pd.DataFrame(
        {"ms": r.lognormal(size=rows), "endpoint": keys, "zone": r.integers(2, size=rows)}
    )


def test_a_dask_frame_on_a_cluster_of_processes():
    dd, distributed = pytest.importorskip("dask.dataframe"), pytest.importorskip("distributed")
    whole = pd.concat(map(partition, range(9)), ignore_index=True)
    frame = dd.from_pandas(whole, npartitions=9)
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(**cluster, dashboard_address=None), tc.held_warnings() as held:
        found = tc.bound(frame["ms"], P, by=frame["endpoint"])
        table = tc.fit(frame, by=["endpoint", "zone"], method="qt", tail="lower").table(P)
        expected = tc.bound(whole["ms"], P, by=whole["endpoint"])
        in_memory = tc.fit(whole, by=["endpoint", "zone"], method="qt", tail="lower").table(P)
    assert found.to_dict() == expected.to_dict()
    assert table.to_dict("list") == in_memory.to_dict("list")
    assert len({str(warning) for warning in held if "missing key" in warning.causes}) == 1


@quiet
def test_a_dask_frame_takes_no_more_memory_as_it_grows():
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")

    def peak(count):
        frame = dd.from_map(partition, range(count), rows=20_000, meta=partition(0, 0))
        tracemalloc.start()
        try:
            with dask.config.set(scheduler="sync"):
                tc.bound(frame["ms"], 1e-6, by=frame["zone"])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(24) - peak(4) < 20 * 20_000 * 8 / 3  # a third of the added values alone
