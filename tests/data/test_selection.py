"""Selection against a full sort, on awkward arrays."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import tailcore as tc
from tailcore._base.threads import Threads
from tailcore._core.select import select
from tailcore._data import extremes
from tests.support import seeded

pytestmark = pytest.mark.kernel

ORDERS = {
    "shuffled": lambda x: x,
    "ascending": np.sort,
    "descending": lambda x: np.sort(x)[..., ::-1].copy(),
    "constant": np.ones_like,
    "tied": np.round,
    "offset": lambda x: x + 1e9,
    "periodic": lambda x: x + 100 * (np.arange(x.shape[-1]) % 64 == 0),
    "signed zeros": lambda x: 0.0 * np.sign(x),
    "infinite": lambda x: np.where(x > 2, np.inf, np.where(x < 1, -np.inf, x)),
    "gaps": lambda x: np.where(np.abs(x) < 0.4, np.nan, x),
}


def check(x, depth, sign=1.0, mask=None, workers=1):
    before = x.copy()
    top, counts, nans = extremes.select_extremes(x, mask, sign, depth, Threads(workers))
    values = (sign * x.astype(float)).reshape(len(top), -1)
    hidden = np.zeros(values.shape, bool) if mask is None else mask.reshape(values.shape)
    np.testing.assert_array_equal(nans, np.sum(np.isnan(values) & ~hidden, axis=1))
    values[hidden] = np.nan
    np.testing.assert_array_equal(counts, np.sum(~np.isnan(values), axis=1))
    padded = np.hstack([values, np.full((len(top), depth), np.nan)])
    np.testing.assert_array_equal(top, -np.sort(-padded, axis=1)[:, :depth])
    assert not np.signbit(top[top == 0]).any()
    np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("length", [1, 7, 64, 129, 500, 1025, 2300, 20_011])
def test_any_order_and_length(order, length):
    x = ORDERS[order](np.random.default_rng(length).standard_normal((9, length)))
    for depth in (1, 3, 45, 64, 450, 3000):
        check(x, depth)
        check(np.asfortranarray(x), depth, sign=-1.0)
        check(x.astype(np.float32), depth, sign=(-1.0) ** depth)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("missing", [0.0, 0.01, 0.9])
def test_many_rows_take_every_branch(dtype, missing):
    """The guessed pivot leaves too few values, or a few too many, in only some rows."""
    rng = np.random.default_rng(6)
    for length, depth in [(97, 20), (200, 64), (500, 45), (500, 57), (1000, 115), (2100, 500)]:
        x = rng.standard_cauchy((150, length)).astype(dtype)
        x[rng.random(x.shape) < missing] = np.nan
        check(x, depth)
        check(x, depth, sign=-1.0)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("first", [np.nan, np.inf, 50.0])
def test_values_before_an_aligned_address_count(dtype, first):
    """An odd length starts the rows at every offset from a vector's boundary."""
    rng = np.random.default_rng(7)
    for length, depth in [(3, 2), (13, 5), (49, 3), (97, 20), (193, 9), (501, 45)]:
        for leading in (1, 3, 7, 15):
            x = rng.standard_normal((32, length)).astype(dtype)
            x[:, :leading] += first
            check(x, depth)
            check(-x, depth, sign=-1.0)


def test_a_floor_from_doubles_loses_no_float():
    x = np.full((1, 5000), np.float32(0.1))
    top, counts = np.full((1, 3), float(x[0, 0]) - 1e-12), np.array([3])
    select(x, None, 1.0, 0, top, counts, np.zeros(1, np.int64))
    np.testing.assert_array_equal(top, x[:, :3])


@pytest.mark.parametrize(
    "code", ["f2", "f4", "f8", "g", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]
)
@pytest.mark.parametrize("swapped", [False, True])
def test_any_type_and_layout(code, swapped):
    dtype = np.dtype(code).newbyteorder("S" if swapped else "=")
    x = np.random.default_rng(1).uniform(0 if dtype.kind == "u" else -120, 120, (3, 70, 1100))
    x = x.astype(dtype)
    unaligned = np.ndarray(x.shape, dtype, np.zeros(x.nbytes + 1, np.uint8), offset=1)
    unaligned[...] = x
    x.flags.writeable = False
    views = [x, unaligned, x[::-1, ::3, ::-2], x.transpose(0, 2, 1), x.T[::9], x[0, 0], x[:, 0, :]]
    for view in [*views, np.broadcast_to(x[0, :, :1], (70, 40))]:
        check(view, 12, sign=-1.0)


def test_every_half_precision_value():
    with np.errstate(invalid="ignore"):
        check(np.arange(1 << 16, dtype=np.uint16).view(np.float16), 1 << 16)


def test_masks():
    rng = np.random.default_rng(2)
    x = ORDERS["gaps"](rng.standard_normal((4, 5, 3000)))
    mask = np.asfortranarray(rng.random(x.shape) < 0.3)
    mask[0, 0] = True
    check(x, 20, mask=mask)
    check(x[..., :100], 20, mask=mask[..., :100])


@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.parametrize("order", ["shuffled", "ascending", "gaps", "infinite"])
def test_pieces_and_threads(monkeypatch, order, workers):
    monkeypatch.setattr(extremes, "_BLOCK_VALUES", 3000)
    x = ORDERS[order](np.random.default_rng(3).standard_normal((70, 2000)))
    for view in (x, x.ravel(), np.asfortranarray(x), x.reshape(2, -1)):
        check(view, 30, workers=workers)


def test_a_deep_selection_runs_aside(monkeypatch):
    monkeypatch.setattr(extremes, "_BLOCK_VALUES", 3000)
    monkeypatch.setattr(extremes, "_LONG_SORT", 10)
    check(np.random.default_rng(5).random(20_000), 30, workers=3)


@seeded(150)
@given(
    arrays.arrays(float, arrays.array_shapes(max_dims=3, max_side=30)),
    st.integers(1, 40),
    st.sampled_from([1.0, -1.0]),
)
def test_any_floats(x, depth, sign):
    with np.errstate(invalid="ignore"):
        check(x, depth, sign)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_input_is_not_copied(dtype):
    x = (np.random.default_rng(4).exponential(size=(1_000_000, 2)) * 1e6).astype(dtype)
    tc.estimate(x[:10], 1e-6, method="et")  # the first call imports the method's modules
    tracemalloc.start()
    try:
        tc.estimate(x[::-1], 1e-6, method="et", tail="upper")
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()
