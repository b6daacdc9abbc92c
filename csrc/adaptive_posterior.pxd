from tailcore._core.adaptive_tuning cimport Tuning


cdef extern from "simd/adaptive_posterior.h" nogil:
    enum:
        TC_NODES
    ctypedef struct tc_grid:
        double theta[TC_NODES]
        double xi[TC_NODES]
        double rate[TC_NODES]
        double shape


cdef struct Tail:
    # Set by the caller.
    const Tuning* tuning
    double n
    double high  # the limit that no value can pass, or infinity
    # Set by fit_tail.
    Py_ssize_t k  # the threshold's rank, which ties may have lowered
    double threshold
    double unit  # the largest excess; below a limit, of -log(high - x)
    double median  # the median excess, in that unit
    double nearness  # the median excess as a share of high - threshold
    double share  # the mean of U, the probability of passing the threshold
    double z_mean, z_variance  # of -log U
    tc_grid grid
    # The nodes' posterior probabilities and the mean shape, under the last side's prior.
    int side
    double weight[TC_NODES]
    double xi


cdef int fit_tail(Tail* tail, const double* top, Py_ssize_t k, double* scratch) noexcept nogil
cdef double tail_quantile(Tail* tail, double p, int side, double above) noexcept nogil
cdef double tail_shortfall(Tail* tail, double p, int side, double above) noexcept nogil
cdef double tail_exceedance(Tail* tail, double value, int side, double above) noexcept nogil
cdef double tail_scale(Tail* tail) noexcept nogil
