from tailcore._core.interval_tail_table cimport Table


cdef extern from "simd/interval_tail_posterior.h" nogil:
    enum:
        SHAPES "TC_GRID_SHAPES"
        SCALES "TC_GRID_SCALES"
        DEPTHS "TC_GRID_DEPTHS"
    ctypedef struct tc_knot:
        double y, passed, exact
    ctypedef struct tc_bucket:
        double low, width, count
    ctypedef struct tc_terms:
        tc_knot* knots
        tc_bucket* buckets
        Py_ssize_t knot_count, bucket_count
    ctypedef struct tc_posterior_grid:
        double node[SCALES]
        double xi[SHAPES]
        double far_xi[SHAPES]
        double mode[SHAPES]
        double deviation[SHAPES]
        double offset[SHAPES]
        double log_evidence[SHAPES]


cdef struct Tail:
    tc_terms terms
    tc_posterior_grid grid
    double threshold, upper_limit  # in the data's units
    Py_ssize_t first  # the lowest cell that is fitted
    double unit  # of the excesses
    double anchor  # the scaled excess from which answers are extrapolated
    double passing, depth, depth_deviation  # P(Y > anchor): its mean, and the moments of its -log
    double last_width  # in -log p, of the fitted cell that ends at the anchor
    double scale_drift  # the deviation of the log scale there, if `unseen` is 1
    double unseen  # from 0 to 1: how much of the extrapolation's error the likelihood cannot show
    double nearness  # the median excess as a share of the room below the upper limit
    double k  # for the prior: the size of a plain sample that says as much about the shape


cdef void* reserve_tail(Tail* tail, Py_ssize_t ends) except NULL
cdef int fit_tail(Tail* tail, Table* table, double k) noexcept nogil
cdef double tail_value(
    const Tail* tail, int kind, double p, int side, double above
) noexcept nogil
cdef bint is_rough(const Tail* tail, const Table* table) noexcept nogil
cdef double mean_shape(const Tail* tail, double* scale) noexcept nogil
