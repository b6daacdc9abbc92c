"""A calibration applied from C, Cython and Numba. .ci/packages runs this on the installed wheel."""

import ctypes
import gc
import importlib.util
import os
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tailcore as tc
from tests.support import UNPOOLED, quiet

pytestmark = quiet

X = 1 + np.random.default_rng(0).exponential(size=(200, 300))

C_HOST = """
#include <Python.h>
#include <pthread.h>
#include "tailcore.h"

typedef struct { const tailcore_calibration *cal; const double *x; double *out; long rows, failed; } job;

static void *work(void *given) {
    job *j = given;
    for (long row = 0; row < j->rows; row++)
        j->failed += TAILCORE_FAILED(
            j->cal->apply(j->cal->state, j->x + row * j->cal->n, j->out + row * j->cal->width));
    return NULL;
}

/* The caller holds the GIL throughout, so a kernel that wanted it would hang. */
long answer(PyObject *capsule, const double *x, double *out, long rows) {
    const tailcore_calibration *cal = PyCapsule_GetPointer(capsule, TAILCORE_CAPSULE_NAME);
    if (!cal || cal->version < TAILCORE_API_VERSION) return -1;
    long half = rows / 2;
    job jobs[2] = {{cal, x, out, half, 0},
                   {cal, x + half * cal->n, out + half * cal->width, rows - half, 0}};
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) pthread_create(&threads[i], NULL, work, &jobs[i]);
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
    return jobs[0].failed + jobs[1].failed;
}
"""  # noqa: E501

CYTHON_HOST = """
from cpython.pycapsule cimport PyCapsule_GetPointer
from tailcore_api cimport TAILCORE_CAPSULE_NAME, tailcore_calibration

def answer(capsule, size_t x, size_t out, int rows):
    cdef tailcore_calibration* cal = <tailcore_calibration*>PyCapsule_GetPointer(
        capsule, TAILCORE_CAPSULE_NAME)
    cdef int row
    with nogil:
        for row in range(rows):
            cal.apply(cal.state, <double*>x + row * cal.n, <double*>out + row * cal.width)
"""


def compiled(source):
    folders = [tc.get_include(), sysconfig.get_paths()["include"]]
    library = source.with_suffix(".so")
    command = ["cc", "-shared", "-fPIC", "-pthread", *(f"-I{each}" for each in folders)]
    subprocess.run([*command, source, "-o", library], check=True, env={"PATH": os.environ["PATH"]})
    return library


@pytest.fixture(scope="module")
def c_host(tmp_path_factory):
    (source := tmp_path_factory.mktemp("c") / "host.c").write_text(C_HOST, encoding="utf-8")
    answer = ctypes.PyDLL(str(compiled(source))).answer
    answer.argtypes = [ctypes.py_object, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_long]
    answer.restype = ctypes.c_long
    return answer


def expected(cal, x):
    return np.array([np.ravel(cal(row)) for row in x])


@pytest.mark.kernel
@pytest.mark.parametrize("name", UNPOOLED)
@pytest.mark.parametrize(("target", "side"), [(0.02, None), ([0.02, 0.03], "both")])
def test_c_threads_get_the_same_bits_without_the_gil(c_host, name, target, side):
    method = tc.methods()[name].make()
    if hasattr(method, "trials"):
        method = type(method)(**{**vars(method), "trials": 4000})
    cal = tc.calibrate(300, target, method=method, side=side, confidence_level=0.9)
    x, out = X[:20].copy(), np.empty((20, np.size(cal(X[0]))))
    x[3, 7] = np.nan
    assert c_host(cal.capsule, x.ctypes.data, out.ctypes.data, len(x)) == 1
    assert_array_equal(out, expected(cal, x))
    assert_array_equal(out.T, np.reshape(cal(x, axis=1), out.T.shape))


def test_cython(tmp_path):
    pytest.importorskip("Cython")
    (tmp_path / "host.pyx").write_text(CYTHON_HOST, encoding="utf-8")
    translate = [sys.executable, "-m", "cython", "-3", "-I", tc.get_include(), "host.pyx"]
    subprocess.run(translate, cwd=tmp_path, check=True)
    spec = importlib.util.spec_from_file_location("host", compiled(tmp_path / "host.c"))
    spec.loader.exec_module(host := importlib.util.module_from_spec(spec))
    cal, out = tc.calibrate(300, 1e-3, tail="lower", side="both"), np.empty((len(X), 2))
    host.answer(cal.capsule, X.ctypes.data, out.ctypes.data, len(X))
    assert_array_equal(out, expected(cal, X))


def test_numba():
    numba = pytest.importorskip("numba")
    cal = tc.calibrate(300, 1e-3, method="qt")
    apply = cal.ctypes

    @numba.njit(nogil=True)
    def bounds(x):
        out = np.empty((len(x), 1))
        for row in range(len(x)):
            apply(x[row].ctypes.data, out[row].ctypes.data)
        return out

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(bounds, [X] * 4):
            assert_array_equal(found, expected(cal, X))


@pytest.mark.kernel
def test_the_function_and_the_capsule_keep_the_calibration_alive(c_host):
    function, capsule = tc.calibrate(300, 1e-3).ctypes, tc.calibrate(300, 1e-4).capsule
    tc.clear_cache()
    gc.collect()
    out = np.empty(2)
    assert function(X.ctypes.data, out.ctypes.data) == 0
    assert c_host(capsule, X.ctypes.data, out[1:].ctypes.data, 1) == 0
    assert_array_equal(out, tc.bound(X[0], [1e-3, 1e-4]))


@pytest.mark.kernel
def test_statuses_are_those_of_python():
    cal, out = tc.calibrate(300, 1e-3), np.empty(1)
    for x, status in [(np.ones(300), "constant"), (X[0] + np.arange(300) / 50, "trend")]:
        assert status in cal.status_of(cal.ctypes(x.ctypes.data, out.ctypes.data)).split(", ")
        assert np.isnan(out[0]) if status == "constant" else out[0] == cal(x)


@pytest.mark.kernel
def test_function_pointers_are_limited_and_given_back():
    held = []
    with pytest.raises(RuntimeError, match=r"1024 calibrations.*capsule"):  # noqa: PT012
        while True:
            held.append(tc.calibrate(300, 0.1, method="order").ctypes)
    assert len({ctypes.cast(each, ctypes.c_void_p).value for each in held}) == len(held) > 1000
    held.clear()
    gc.collect()
    assert tc.calibrate(300, 0.1, method="order").ctypes
