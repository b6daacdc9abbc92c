from tailcore._core.screens cimport Sample


cdef class Rule:
    cdef readonly Py_ssize_t depth, width
    cdef readonly double cost
    cdef Py_ssize_t scratch_size, fitted
    cdef int screens
    cdef bint thorough
    cdef double low, high

    # For a subclass to override.
    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil
    cdef int invert(
        self, Sample* sample, const double* values, Py_ssize_t count, double* out, double* scratch
    ) noexcept nogil
    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil

    cdef int admit(self, Sample* sample) noexcept nogil
    cdef int confine(self, double largest, double* out, Py_ssize_t count) noexcept nogil
    cdef int conclude(self, const Sample* sample, int status) noexcept nogil
    cdef int answer(self, Sample* sample, double* out, double* scratch) noexcept nogil
