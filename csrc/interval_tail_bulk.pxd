from tailcore._core.interval_tail_table cimport Table


cdef struct Band:
    # Which curve of quantiles: each lies above the truth with the probability whose normal score
    # is `score`. With `by_mean`, it is passed by the next observation with probability p instead.
    double score
    bint by_mean
    bint high  # errs upwards where the counts leave a choice; otherwise downwards


cdef struct Weight:
    # How a mean weighs the quantiles: evenly up to p, or as the maximum of 1 / p values does.
    int kind
    double p


cdef double VAGUENESS
cdef double data_end(const Table* table, bint high) noexcept nogil
cdef double band_quantile(const Table* table, Band band, double p) noexcept nogil
cdef double weight_within(Weight weight, double p) noexcept nogil
cdef double band_integral(
    const Table* table, Band band, Weight weight, double start, double ceiling
) noexcept nogil
