cdef struct Rank:
    Py_ssize_t rank  # from 1 for the largest; 0 or n + 1 if no value will do
    double miss  # the probability that it lies on the wrong side of the quantile


cdef Rank bounding_rank(double n, double p, int side, double level) noexcept nogil
cdef double sample_quantile(const double* top, double n, double p) noexcept nogil
