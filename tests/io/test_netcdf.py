"""NetCDF is read as the CF conventions say, and masked as netCDF4 masks it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tailcore.io
from tests.support import quiet

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


@pytest.fixture
def write(tmp_path):
    """Each variable is its dimensions, its stored values and its attributes."""
    library = pytest.importorskip("netCDF4")
    pytest.importorskip("xarray")

    def write(variables):
        with library.Dataset(path := tmp_path / "a.nc", "w") as file:
            for name, (dims, values, attributes) in variables.items():
                values, attributes = np.asarray(values), dict(attributes)
                for dim, size in zip(dims.split(), values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, size)
                fill = attributes.pop("_FillValue", None)
                variable = file.createVariable(name, values.dtype, dims.split(), fill_value=fill)
                variable[...] = values
                variable.setncatts(attributes)
        return path

    return write


def days(n, **attributes):
    return "time", np.arange(n), {"units": "days since 2000-01-01", **attributes}


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.array([1, 500, -3, 7], "f4"), {"valid_range": np.array([0, 100], "f4")}),
        (np.array([1, 500, -3, 7], "f8"), {"valid_min": 0.0}),
        (np.array([1, 500, -3, 7], "i2"), {"valid_max": np.int16(100), "scale_factor": 0.5}),
        (np.array([1, -32767, 5, 7], "i2"), {"scale_factor": 0.5, "add_offset": 10.0}),
        (np.array([1, -32767, 5, 7], "i2"), {"_FillValue": 5}),
        (np.array([1, 9.969209968386869e36, 5, 7], "f4"), {}),
        (np.array([1, 255, 5, 7], "u1"), {"valid_min": np.uint8(2)}),
        (np.array([1, -100, -2, 7], "i1"), {"_Unsigned": "true", "valid_max": np.int8(-50)}),
    ],
)
@quiet
def test_masks_agree_with_netcdf4(write, stored, attributes):
    grid = np.stack([stored, stored])
    path = write(
        {"time": days(4), "a": ("time", stored, attributes), "b": ("x time", grid, attributes)}
    )
    with pytest.importorskip("netCDF4").Dataset(path) as file:
        expected = file["a"][:]
    assert expected.mask.any()
    assert tailcore.io.read(path, "a").values.tolist() == expected.compressed().tolist()
    np.testing.assert_array_equal(
        tailcore.io.read(path, "b").values[:, 1], expected.astype(float).filled(np.nan)
    )


def test_a_code_written_as_text(write):
    path = write({"a": ("time", [1.5, -999, 4], {"missing_value": "-999"})})
    assert tailcore.io.read(path).values.tolist() == [1.5, 4]


@pytest.mark.parametrize("dated", [False, True])
def test_a_grid_lies_along_time(write, dated):
    grid = {"a": ("y x time", np.arange(24.0).reshape(2, 3, 4), {})}
    path = write(grid | ({"time": days(4)} if dated else {}))
    assert tailcore.io.read(path).values.dims == ("time", "y", "x")
    with pytest.raises(tailcore.io.ReadError, match="time=: 'y', 'x'"):
        tailcore.io.read(write({"a": ("y x", np.ones((2, 3)), {})}))


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (
            ([0, 1, 14], {"units": "months since 1960-01-31"}),
            ["1960-01-31", "1960-02-29", "1961-03-31"],
        ),
        (
            ([0.5, 1, 2], {"units": "years since 1901-1-1"}),
            ["1901-07-01", "1902-01-01", "1903-01-01"],
        ),
        (
            ([31, 60, 91], {"units": "days since 2000-01-01", "bounds": "edges"}),
            ["2000-01-01", "2000-02-01", "2000-03-01"],
        ),
    ],
)
def test_times(write, time, expected):
    edges = {"edges": ("time nv", [[0, 31], [31, 60], [60, 91]], {})} if "bounds" in time[1] else {}
    path = write({"time": ("time", *time), "a": ("time", [4.5, 1, 3], {})} | edges)
    assert tailcore.io.read(path).times.astype("M8[D]").astype(str).tolist() == expected


def test_groups_see_the_time_above_them(write):
    path = write(
        {"time": days(2), "/in/a": ("time", [4.5, 1], {}), "/out/a": ("time", [2.5, 7], {})}
    )
    found = tailcore.io.read(path, "out/a")
    assert (found.values.tolist(), found.times[1]) == ([2.5, 7], np.datetime64("2000-01-02"))
    with pytest.raises(tailcore.io.ReadError, match="'in/a', 'out/a'"):
        tailcore.io.read(path, "a")


def test_threads(write):
    path = write({"time": days(50), "a": ("time x", np.ones((50, 3)), {})})
    with ThreadPoolExecutor(4) as pool:
        sums = set(pool.map(lambda _: float(tailcore.io.read(path).values.sum()), range(40)))
    assert sums == {150}
