from tailcore._core.adaptive_posterior cimport Tail


cdef enum:
    SHALLOWEST = 7  # values that the narrowest corridor reads


cdef struct Level:
    int side
    double z  # the normal score of the probability that the truth lies below the answer
    double above  # the probability that it lies above


cdef struct Slice:
    const double* top
    double* scratch  # k doubles
    Py_ssize_t depth
    Py_ssize_t k  # how many values to fit
    Py_ssize_t apart  # how many values form a second population, or 0
    double low  # the limit on the side of the bulk, or -infinity
    Tail tail
    bint tried  # whether the tail has been fitted, or has failed to be
    int failure  # why there is no fitted tail
    int status


cdef Level level_of(int side, double level) noexcept nogil
cdef double plain_rank(double n, double p, const Level* level) noexcept nogil
cdef bint at_limit(const Slice* data) noexcept nogil
cdef bint has_tail(Slice* data) noexcept nogil
cdef double quantile(Slice* data, double p, double rank, const Level* level) noexcept nogil
cdef double exceedance(Slice* data, double value, const Level* level) noexcept nogil
