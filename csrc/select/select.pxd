cimport numpy as cnp

cdef bint select_vector(cnp.ndarray x, double sign, Py_ssize_t depth, double* out) except -1
cdef int select_doubles(
    const double* x, Py_ssize_t n, double sign, Py_ssize_t depth, double* out
) noexcept nogil
cdef Py_ssize_t count_ties(const double* top, Py_ssize_t depth) noexcept nogil
