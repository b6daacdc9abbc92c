from libc.stdint cimport uint64_t


cdef extern from "simd/fixedk.h" nogil:
    enum:
        FK_STREAM
        TC_MAX_LANES
    ctypedef struct fk_model:
        Py_ssize_t k
        double xi_low, xi_high
    ctypedef struct fk_sample:
        const double* y
        Py_ssize_t count
    ctypedef struct fk_target:
        double reach
        int is_mean, terms
        const double* series
    ctypedef struct fk_trials:
        uint64_t seed
        Py_ssize_t start, stop
        double* scratch


cdef enum:
    GRID = 16


cdef struct Peak:
    double xi, odds, value


cdef struct Fit:
    fk_sample sample
    double threshold, span  # the data are threshold + span * y
    Peak peak
    double rate
    double xi[GRID]
    double odds[GRID]


cdef fk_model make_model(Py_ssize_t k, xi_range) except *
cdef fk_target make_target(int kind, double reach) noexcept nogil
cdef fk_trials make_trials(
    uint64_t seed, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t limit, double[::1] scratch
) except *
cdef int fit_sample(
    const fk_model* model, const double* top, Py_ssize_t depth, double* y, Fit* fit
) noexcept nogil
cdef double region_end(
    const fk_model* model, const Fit* fit, const fk_target* target, double root
) noexcept nogil
