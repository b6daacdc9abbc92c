"""The seam between tailcore and other libraries' containers."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tailcore as tc
from tailcore._containers import adapter, adapter_of, arrays, registry

X = np.random.default_rng(0).gumbel(30, 5, size=(200, 3))


def test_one_adapter_and_one_row_serve_a_new_container(monkeypatch):
    class Column:
        __module__ = "newlib.core"
        values, missing = np.r_[X[:, 0], 1e9], np.arange(201) == 200

    class NewAdapter(adapter.Adapter):
        def numbers(self, x):
            return arrays.Numbers(x.values, x.missing)

    module = type(sys)("newlib")
    module.ADAPTER = NewAdapter()
    monkeypatch.setitem(sys.modules, "tailcore._containers.newlib", module)
    monkeypatch.setitem(registry._ROWS, "newlib", ("newlib", ("Column",)))
    assert adapter_of(Column()) is module.ADAPTER
    assert tc.bound(Column(), 0.01) == tc.bound(X[:, 0], 0.01)
    assert tc.bound(tc.TailSketch().update(Column()), 0.01) == tc.bound(X[:, 0], 0.01)


def test_every_adapter_has_a_row():
    folder = Path(registry.__file__).parent
    adapters = {p.stem for p in folder.glob("*.py") if re.search("^ADAPTER", p.read_text(), re.M)}
    # Dask's frames have lived in several packages, and are known by a method instead.
    assert adapters == {"dask_frames"} | {module for module, _ in registry._ROWS.values()}


def test_no_library_is_imported_to_recognise_a_container():
    script = (
        "import sys, tailcore as tc; tc.bound([1.1 ** i for i in range(50)], 0.01);"
        "print(*(name.partition('.')[0] for name in sys.modules))"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert set(loaded.stdout.decode().split()) & set(registry._ROWS) == {"builtins", "numpy"}


def test_an_xarray_answer_keeps_only_the_attributes_that_stay_true():
    xr = pytest.importorskip("xarray")
    lasting = {"units": "mm", "source": "gauges"}
    others = {"valid_range": (0, 70), "standard_name": "rainfall", "cell_methods": "time: sum"}
    rain = xr.DataArray(X, dims=("time", "gauge"), attrs=lasting | others)
    answers = [
        tc.estimate(rain, [0.01, 0.001]),
        tc.fit(rain).interval(0.01).high,
        tc.block_maxima(rain, 10).values,
        tc.rolling(rain, 150, step=50).estimate(0.01),
    ]
    assert [answer.attrs for answer in answers] == [lasting] * 4
    assert rain.attrs == lasting | others


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["_FillValue", "missing_value"])
def test_a_fill_value_that_was_not_decoded_is_missing(name, lazy):
    xr = pytest.importorskip("xarray")
    values = X[:, 0].astype("f4")
    raw = xr.DataArray(np.append(values, np.float32(1e20)), dims="time", attrs={name: 1e20})
    if lazy:
        pytest.importorskip("dask")
        raw = raw.chunk(50)
    assert float(tc.bound(raw, 0.01)) == tc.bound(values, 0.01)


def test_times_must_match_the_values():
    days = np.arange("2001", "2002", dtype="M8[D]")
    hourly = np.random.default_rng(0).exponential(size=8760)
    with pytest.raises(ValueError, match="8760 values in each sample and 365 times"):
        tc.estimate(tc.Observations(hourly, days), tc.ReturnLevel(10, unit="year"))


def test_a_list_of_a_few_long_vectors_says_how_it_is_read():
    stations = list(np.random.default_rng(0).gumbel(size=(6, 30)))
    with tc.held_warnings() as held:
        assert tc.estimate(stations, 0.1, method="gumbel").shape == (30,)
    assert "30 samples of 6 values" in str(held[0])
    assert tc.estimate(stations, 0.1, method="gumbel", axis=1).shape == (6,)
    assert tc.estimate(X.tolist(), 0.1, method="gumbel").shape == (3,)


def test_only_adapters_and_file_readers_import_a_containers_library():
    package = Path(tc.__file__).parent
    libraries = "|".join(registry._ROWS.keys() - {"builtins", "numpy"})
    importers = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(rf"^ *(import|from) ({libraries})\b", path.read_text("utf-8"), re.M)
    }
    assert {name for name in importers if not name.startswith(("_containers/", "io/"))} <= {
        "cli/_grid.py",  # writes NetCDF files
        # These build Dask's graphs, for data that an adapter has called lazy.
        "_data/dask_extremes.py",
        "_data/dask_groups.py",
        "_engine/lazy.py",
        "_series/block_totals.py",
    }
