"""Containers whose mask or unit np.asarray would drop."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailcore as tc

V = np.random.default_rng(0).gumbel(size=600)
HIDDEN = np.arange(600) % 2 == 0
SPOILT = np.where(HIDDEN, 1e6, V)
P = 1e-3
EXPECTED = tc.bound(V[~HIDDEN], P, method="qt")


def bound(x, **given):
    return tc.bound(x, P, method="qt", **given)


def test_a_netcdf_variable_is_masked_and_scaled(tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "v.nc", "w") as file:
        file.createDimension("t", 600)
        plain = file.createVariable("plain", "f8", "t", fill_value=1e6)
        plain[:] = np.ma.array(V, mask=HIDDEN)
        packed = file.createVariable("packed", "i4", "t")
        packed.scale_factor = 1e-7
        packed[:] = np.ma.array(V, mask=HIDDEN)
        assert bound(plain) == bound(tc.TailSketch().update(plain)) == EXPECTED
        assert bound(packed) == pytest.approx(EXPECTED, rel=1e-6)
        assert tc.decluster(plain).n == 300


def test_astropy_masks():
    pytest.importorskip("astropy")
    from astropy import nddata, table, units
    from astropy.utils.masked import Masked

    assert bound(Masked(SPOILT, HIDDEN)) == EXPECTED
    assert_array_equal(bound([Masked(SPOILT, HIDDEN)] * 2, axis=1), [EXPECTED] * 2)
    for x in (
        Masked(SPOILT * units.m, HIDDEN),
        table.MaskedColumn(SPOILT, mask=HIDDEN, unit="m"),
        nddata.NDData(SPOILT, mask=HIDDEN, unit="m"),
    ):
        assert bound(x) == EXPECTED * units.m


@pytest.fixture(params=["astropy", "pint"])
def quantity(request):
    if request.param == "pint":
        return pytest.importorskip("pint").get_application_registry().Quantity
    return pytest.importorskip("astropy.units").Quantity


def in_metres(answer):
    return np.asarray(answer.m_as("m") if hasattr(answer, "m_as") else answer.to_value("m"))


def test_every_answer_has_the_unit(quantity):
    x, plain = quantity(V, "m"), tc.fit(V, method="qt")
    fit = tc.fit(x, method="qt")
    for _ in range(3):  # the third call would take the short cut
        assert in_metres(bound(x)) == in_metres(fit.bound(P)) == plain.bound(P)
    assert in_metres(tc.calibrate(600, P, method="qt")(x)) == plain.bound(P)
    assert_array_equal(in_metres(fit.interval([P, 0.01]).high), plain.interval([P, 0.01]).high)
    assert_array_equal(in_metres(fit.extremes), plain.extremes)
    limits = tc.control_limits(x, 0.01)
    assert in_metres(limits.low) == tc.control_limits(V, 0.01).low


def test_other_units_are_converted_or_refused(quantity):
    x, fit = quantity(V, "m"), tc.fit(quantity(V, "m"), method="qt")
    assert fit.exceedance(quantity(700, "cm")) == pytest.approx(fit.exceedance(7.0))
    assert_allclose(in_metres(bound([x, quantity(100 * V, "cm")], axis=1)), [bound(V)] * 2)
    limited = tc.bound(x, P, support=(None, quantity(900, "cm")))
    assert in_metres(limited) == pytest.approx(tc.bound(V, P, support=(None, 9)))
    with pytest.raises(TypeError, match="in the units of x"):
        fit.exceedance(quantity(7, "s"))
    with pytest.raises(TypeError, match="cannot be mixed"):
        bound([x, V], axis=1)


def test_a_sketch_keeps_the_first_unit(quantity):
    sketch = tc.TailSketch(100).update(quantity(V[:200], "m"))
    sketch.update(quantity(100 * V[200:400], "cm"))
    sketch.merge(tc.TailSketch(100).update(quantity(V[400:] / 1000, "km")))
    for each in (sketch, pickle.loads(pickle.dumps(sketch))):
        assert in_metres(bound(each)) == pytest.approx(bound(V))
    with pytest.raises(TypeError, match="cannot be mixed"):
        sketch.update(V)
    with pytest.warns(tc.TailWarning, match="plain numbers, in 'm"):
        sketch.to_bytes()


def test_pint_with_an_offset_in_xarray_and_over_dask():
    make = pytest.importorskip("pint").get_application_registry().Quantity
    xr, da = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    answer = bound(xr.DataArray(make(np.c_[V, V], "degC"), dims=["t", "place"]), dim="t")
    assert answer.dims == ("place",)
    assert_array_equal(answer.data.m_as("degC"), [bound(V)] * 2)
    assert bound(xr.DataArray(make(V, "m"), dims="t")).data.m_as("m") == bound(V)
    lazy = bound(make(da.from_array(V, 100), "degC"))
    assert isinstance(lazy.magnitude, da.Array)
    assert lazy.compute().m_as("degC") == bound(V)
    assert bound(make(np.ma.array(SPOILT, mask=HIDDEN), "m")).m_as("m") == EXPECTED


def test_nulls_inside_encoded_arrow_arrays():
    pa, compute = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.compute")
    plain = pa.array(SPOILT, mask=HIDDEN)
    for x in (compute.run_end_encode(plain), plain.dictionary_encode(null_encoding="encode")):
        assert bound(x) == bound(pa.chunked_array([x])) == EXPECTED


def test_a_dask_data_frame_is_refused_with_the_way_forward():
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    series = dd.from_pandas(pd.Series(V), npartitions=3)
    for x in (series, series.to_frame()):
        with pytest.raises(TypeError, match="to_dask_array"):
            bound(x)
    assert bound(series.to_dask_array(lengths=True)).compute() == bound(V)


class Wrapper:
    def __init__(self, array, **attributes):
        self.array = array
        vars(self).update(attributes)

    def __array__(self, dtype=None, copy=None):
        return self.array


@pytest.mark.parametrize("sign", [{"mask": HIDDEN}, {"attrs": {"_FillValue": 1e6}}])
def test_an_unknown_container_that_may_hide_a_mask_is_refused(sign):
    with pytest.raises(TypeError, match=r"Wrapper, whose '(mask|_FillValue)'"):
        bound(Wrapper(SPOILT, **sign))


def test_an_unknown_container_with_no_sign_of_a_mask_is_read():
    assert bound(Wrapper(V)) == bound(V)
    assert bound(Wrapper(np.ma.array(SPOILT, mask=HIDDEN))) == EXPECTED


def test_no_container_library_is_imported_for_other_input():
    program = """
import sys, numpy as np, tailcore as tc
x = np.ma.array(np.random.default_rng(0).gumbel(size=99))
tc.fit(x).bound(tc.ReturnLevel(100)), tc.bound(list(x.data), 0.01)
libraries = {"astropy", "pint", "netCDF4", "cftime", "pandas", "xarray", "dask"}
assert not libraries & set(sys.modules), libraries & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("axis", [(0, 1), (2, 0), (-1,), (0, 1, 2)])
def test_several_axes_as_in_numpy(axis):
    x = np.random.default_rng(1).gumbel(size=(20, 7, 30))
    expected = np.quantile(x, 0.9, axis=axis, method="median_unbiased")
    assert_allclose(tc.estimate(x, 0.1, method="order", axis=axis), expected)


@pytest.mark.parametrize("axis", [(), (0, 0), (0, -3), (0, 3)])
def test_axes_that_make_no_sense(axis):
    with pytest.raises(ValueError, match="axis="):
        bound(np.zeros((20, 7, 30)), axis=axis)


@pytest.mark.parametrize("method", ["qt", "auto"])
def test_one_level_for_each_cell(method):
    fit = tc.fit(np.random.default_rng(2).exponential(size=(300, 2, 3)), method=method)
    levels = 4 + np.arange(6).reshape(2, 3) / 4
    every = np.reshape(fit.exceedance_interval(levels), (2, 6, 6))
    paired = fit.exceedance_interval(levels, paired=True)
    assert_array_equal(np.reshape(paired, (2, 6)), np.diagonal(every, axis1=1, axis2=2))
    assert_allclose(fit.exceedance(fit.estimate([0.01, 0.02]), paired=True)[1], 0.02, rtol=1e-4)
    with pytest.raises(ValueError, match="one level for each slice"):
        fit.exceedance(levels.T, paired=True)


def test_paired_levels_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(np.c_[V, 10 * V], columns=["a", "b"])
    found = tc.fit(table, method="qt").exceedance(pd.Series({"b": 60.0, "a": 6.0}), paired=True)
    assert list(found.index) == ["a", "b"]
    assert found["a"] == pytest.approx(found["b"])
