from tailcore._core.gev_likelihood cimport Point, Sample
from tailcore._core.rule cimport Rule


cdef enum:
    # The codes of tailcore._maxima.model.Task.
    ANSWERS = 0
    PARAMETERS = 1
    SHARE = 2

cdef struct Asked:
    int functional, side
    double p
    double below  # the probability that the truth lies below the answer
    double deviations  # the normal quantile of `below`

cdef struct Pool:
    double centre, precision, shift, reference_precision

cdef struct Fit:
    Sample sample
    Point peak
    double p_value
    double* memory  # the subclass's own, `own_memory` doubles


cdef class GevRule(Rule):
    cdef Asked* asked
    cdef Py_ssize_t asked_count, own_memory
    cdef int task
    cdef bint gumbel, pooled, censors_floor
    cdef Pool pool
    cdef double low, high
    cdef const double[:, ::1] critical
    cdef const double[::1] log_odds, shapes
    cdef double poor_fit

    cdef int load(self, Fit* fit, const double* top, double* scratch) noexcept nogil
    cdef int test(self, Fit* fit, const double* top, double* scratch) noexcept nogil
    cdef double p_value(self, double distance, double xi) noexcept nogil
    cdef int respond(self, Fit* fit, double* out) noexcept nogil
    cdef int confine(self, double largest, double* out) noexcept nogil

    cdef int prepare(self, Fit* fit) noexcept nogil
    cdef double level(self, Fit* fit, const Asked* asked) noexcept nogil
    cdef double log_rate(self, Fit* fit, const Asked* asked, double y) noexcept nogil
    cdef int parameters(self, Fit* fit, double* out) noexcept nogil
    cdef int share(self, Fit* fit, double* out) noexcept nogil
