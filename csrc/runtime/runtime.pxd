cdef class Rule:
    cdef readonly Py_ssize_t depth, width
    cdef readonly double cost
    cdef Py_ssize_t scratch_size
    cdef int screens

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil
    cdef int answer(self, const double* top, double* out, double* scratch) noexcept nogil
