from tailcore._core.priors cimport Priors


cdef extern from "simd/posterior.h" nogil:
    enum:
        TC_SHAPES
        TC_THRESHOLDS
    ctypedef struct tc_shapes:
        double xi[TC_SHAPES]
        double log_evidence[TC_SHAPES]
        double log_mode[TC_SHAPES]


cdef struct Posterior:
    tc_shapes shapes
    double spacing  # of the shapes
    Priors priors
    Py_ssize_t k  # the threshold's rank, which ties may have lowered
    double threshold, scale
    double z_mean, z_deviation  # of -log(the probability of exceeding the threshold)
    bint too_heavy_for_quantiles, too_heavy_for_means


cdef int fit_posterior(
    const double* top, Py_ssize_t k, double n, Posterior* posterior, double* scratch
) noexcept nogil
cdef double posterior_quantile(
    const Posterior* posterior, int kind, double p, int side, double above
) noexcept nogil
cdef void posterior_means(const Posterior* posterior, double* scale, double* xi) noexcept nogil
