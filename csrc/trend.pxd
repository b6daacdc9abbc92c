cimport numpy as cnp

cdef int vector_has_trend(cnp.ndarray x) except -1
cdef bint has_trend(const double* x, Py_ssize_t n) noexcept nogil
