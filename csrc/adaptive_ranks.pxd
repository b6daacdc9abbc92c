cdef double rank_at(double n, double p, double z) noexcept nogil
cdef double probability_at(double n, double rank, double z) noexcept nogil
cdef double value_at(const double* top, double n, double rank) noexcept nogil
cdef double rank_of(
    const double* top, Py_ssize_t depth, double n, double value, bint inclusive
) noexcept nogil
