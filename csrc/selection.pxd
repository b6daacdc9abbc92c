cimport numpy as cnp

cdef bint select_vector(cnp.ndarray x, double sign, Py_ssize_t depth, double* out) except -1
cdef Py_ssize_t count_ties(const double* top, Py_ssize_t depth) noexcept nogil
