"""The vector path in use, and exp and log of arrays on it.

The path is chosen once, at import: the best that the CPU has, or the one named in TAILCORE_SIMD.
Every other module picks its function table with `vector_path()`.
"""

import os

import numpy as np

from posix.stdlib cimport posix_memalign


cdef extern from "numerics/elementary.h" nogil:
    ctypedef void (*tc_array_function)(const double*, double*, Py_ssize_t) noexcept nogil
    ctypedef struct tc_elementary:
        tc_array_function exp, expm1, log, log1p
    const tc_elementary* elementary_for(int path)
    int tc_best_path()


AVAILABLE_PATHS = ("portable", "avx2", "avx512")[: tc_best_path() + 1]
PATH = os.environ.get("TAILCORE_SIMD") or AVAILABLE_PATHS[tc_best_path()]
if PATH not in AVAILABLE_PATHS:
    raise ImportError(
        f"TAILCORE_SIMD={PATH!r} is not a vector path of this machine: "
        f"unset it, or choose from {', '.join(AVAILABLE_PATHS)}"
    )

cdef int path_number = AVAILABLE_PATHS.index(PATH)
cdef const tc_elementary* kernels = elementary_for(path_number)


cdef double* allocate(Py_ssize_t count) except NULL:
    """Working memory, for the caller to free. Aligned, so that no vector spans two cache lines."""
    cdef void* memory = NULL
    if posix_memalign(&memory, 64, (count + 1) * sizeof(double)):
        raise MemoryError(f"no room for {count} working values")
    return <double*>memory


cdef int vector_path() noexcept nogil:
    return path_number


cdef void exp_array(const double* x, double* out, Py_ssize_t count) noexcept nogil:
    kernels.exp(x, out, count)


cdef void expm1_array(const double* x, double* out, Py_ssize_t count) noexcept nogil:
    kernels.expm1(x, out, count)


cdef void log_array(const double* x, double* out, Py_ssize_t count) noexcept nogil:
    kernels.log(x, out, count)


cdef void log1p_array(const double* x, double* out, Py_ssize_t count) noexcept nogil:
    kernels.log1p(x, out, count)


def evaluate(str name, const double[::1] x):
    """The named function of each value, so that its accuracy can be measured from Python."""
    cdef tc_array_function functions[4]
    functions[:] = [kernels.exp, kernels.expm1, kernels.log, kernels.log1p]
    cdef int which = ("exp", "expm1", "log", "log1p").index(name)
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    if x.shape[0]:
        functions[which](&x[0], &out[0], x.shape[0])
    return result
