import os
import signal
import time
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import tailcore as tc
from tests.support import without_order

ET = {"method": tc.ExponentialTail(20)}
GRID = np.random.default_rng(0).exponential(size=(300, 5, 4))


def never(*args, **kwargs):
    raise AssertionError("the array was computed")


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("chunks", [-1, (300, 2, 3), (1, 5, 4), (7, 2, 4), ((0, 290, 0, 10), 5, 1)])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_any_chunks_stay_lazy_and_give_the_in_memory_bits(chunks, tail):
    options, p = {"tail": tail, **ET}, [[1e-3, 1e-4, 1e-5]]
    with dask.config.set(scheduler=never):
        lazy = tc.interval(da.from_array(GRID, chunks), p, **options)
    assert (lazy.low.shape, lazy.high.dtype) == ((1, 3, 5, 4), float)
    assert_array_equal(dask.compute(*lazy), tc.interval(GRID, p, **options))


@pytest.mark.parametrize("axis", [1, -2, None])
@pytest.mark.parametrize("dtype", ["f4", "i8", "m8[ms]"])
def test_axes_and_types(axis, dtype):
    x = (np.moveaxis(GRID, 0, 1) * 1e6).astype("i8").astype(dtype)
    lazy = tc.estimate(da.from_array(x, (2, 70, 3)), 1e-4, axis=axis, **ET)
    expected = tc.estimate(x, 1e-4, axis=axis, **ET)
    assert lazy.dtype == np.asarray(expected).dtype
    assert_array_equal(lazy.compute(), expected)


@pytest.mark.filterwarnings("ignore::tailcore.TailWarning")
@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "order",
        tc.FixedK(trials=2000),
        tc.PowerTransformed(tc.QuadraticTail(), trials=500),
        tc.PowerTransformed(tc.QuadraticTail(), pooled=True, trials=200),
    ],
    ids=str,
)
def test_every_kind_of_method_with_omitted_values(method):
    x = GRID.copy()
    x[:100, 0], x[30:, 1, 1], x[:, 2, 2] = np.nan, np.nan, np.nan
    options = {"method": method, "confidence_level": 0.8}
    expected = tc.bound(x, [0.01, 0.05], nan_policy="omit", **options)
    assert np.isfinite(expected).sum() >= 36
    with dask.config.set(scheduler=never):
        lazy = tc.bound(da.from_array(x, (40, 2, 3)), [0.01, 0.05], nan_policy="omit", **options)
        masked = tc.bound(da.ma.masked_invalid(da.from_array(x, 70)), [0.01, 0.05], **options)
    assert_array_equal(lazy.compute(), expected)
    assert_array_equal(masked.compute(), expected)


def test_given_sizes_follow_their_slices():
    n = 1000 + 500 * np.arange(20).reshape(5, 4)
    lazy = tc.bound(da.from_array(GRID, (90, 2, 3)), 1e-5, n=n, **ET)
    assert_array_equal(lazy.compute(), tc.bound(GRID, 1e-5, n=n, **ET))
    one = tc.bound(da.from_array(GRID[:, 0, 0], 90), 1e-5, n=5000, **ET)
    assert one.compute() == tc.bound(GRID[:, 0, 0], 1e-5, n=5000, **ET)


def test_calibrations_fits_sketches_and_xarray():
    lazy, expected = da.from_array(GRID, (70, 2, 4)), tc.bound(GRID, 1e-3, **ET)
    with dask.config.set(scheduler=never):
        calibrated = tc.calibrate(300, 1e-3, **ET)(lazy)
        labelled = tc.bound(
            xr.DataArray(lazy, dims=("t", "y", "x"), name="v").T, 1e-3, dim="t", **ET
        )
    assert_array_equal(calibrated.compute(), expected)
    xr.testing.assert_identical(
        labelled.compute(), xr.DataArray(expected.T, dims=("x", "y"), name="v")
    )
    assert_array_equal(tc.fit(lazy, **ET).bound(1e-3), expected)
    for chunked, whole in ((lazy, GRID), (lazy[lazy > 1], GRID[GRID > 1])):
        sketch = tc.TailSketch(50).update(chunked)
        assert without_order(sketch) == without_order(tc.TailSketch(50).update(whole))


def test_arguments_fail_at_once_and_data_when_computed():
    lazy = da.from_array(GRID, 100)
    with pytest.raises(tc.TailError, match="most extreme 20"):
        tc.bound(lazy, 0.4, **ET)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        tc.bound(lazy[lazy > 1], 1e-3)
    constant, spoilt = tc.bound(da.ones(100, chunks=30), 1e-3, **ET), GRID.copy()
    with pytest.raises(tc.TailError, match="all equal"):
        constant.compute()
    spoilt[250, 1, 2] = np.nan
    with pytest.warns(tc.TailWarning, match="1 nan"):
        found = tc.bound(da.from_array(spoilt, 100), 1e-3, **ET).compute()
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 2]]


def test_different_questions_do_not_share_keys():
    lazy = da.from_array(GRID, 100)
    asked = [
        {},
        {"tail": "lower"},
        {"confidence_level": 0.8},
        {"n": 900},
        {"side": "lower"},
        {"nan_policy": "omit"},
    ]
    found = dask.compute(*(tc.bound(lazy, 1e-3, **ET, **each) for each in asked))
    assert_array_equal(found, [tc.bound(GRID, 1e-3, **ET, **each) for each in asked])


@dataclass(frozen=True)
class Logged(tc.ExponentialTail):
    """Notes each calibration, from whichever process, in a file."""

    log: str = ""

    def _calibrate(self, n, question, threads):
        with open(self.log, "a") as file:
            print(n, file=file)
        return super()._calibrate(n, question, threads)


def die_once(block, marker, block_id=None):
    """Kills the worker that first meets one chunk in the middle of the array."""
    if block_id == (12, 1):
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return block
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.005)
    return block


def test_a_cluster_calibrates_once_and_survives_a_killed_worker(tmp_path):
    x = np.random.default_rng(1).exponential(size=(2000, 12))
    gappy = x.copy()
    gappy[:500, ::3] = np.nan
    log, marker = tmp_path / "calibrations", tmp_path / "killed"
    method = Logged(20, str(log))
    with (
        # The survivor waits this long for the dead worker's results before it redoes them.
        dask.config.set({"distributed.comm.timeouts.connect": "8s"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        Client(cluster) as client,
    ):
        lazy = tc.bound(da.from_array(gappy, (100, 3)), 1e-4, method=method, nan_policy="omit")
        found = client.compute(lazy).result(timeout=120)
        assert_array_equal(found, tc.bound(gappy, 1e-4, nan_policy="omit", **ET))

        fragile = da.from_array(x, (100, 3)).map_blocks(die_once, str(marker), meta=x[:0])
        found = client.compute(tc.bound(fragile, 1e-4, method=method)).result(timeout=120)
        assert marker.exists()
        assert_array_equal(found, tc.bound(x, 1e-4, **ET))
    assert log.read_text().split() == ["2000", "1500"]
