cdef enum:
    # Why a slice has no answer. tailcore/_base/causes.py has the words for each.
    OK = 0
    HAS_NAN = 1
    TOO_SHORT = 2
    CONSTANT = 3
    INFINITE = 4
    NOT_POSITIVE = 5
    TIED = 6
    OUT_OF_REACH = 7
    OVERFLOW = 8
    NO_MAXIMUM = 9
    OUTSIDE_SUPPORT = 10
    FAILURE_BITS = 15
    # Doubts about an answer that is given. They combine with `|`.
    CAPPED = 1 << 4
    ROUNDED = 1 << 5
    TURNED = 1 << 6
    UNBOUNDED = 1 << 7
    TOO_HEAVY = 1 << 8
    STEPS = 1 << 9
    LIMITS = 1 << 10
    BUCKETS = 1 << 11
    SECOND_POPULATION = 1 << 12
    OUTLIER = 1 << 13
    MISSING_CODE = 1 << 14
    TREND = 1 << 15
    NEGATIVE = 1 << 16
    POOR_FIT = 1 << 17

cdef enum:
    # The codes of Functional and Side, in tailcore/_base/question.py.
    QUANTILE = 0
    SHORTFALL = 1
    EXPECTED_MAX = 2
    ESTIMATE = 0
    UPPER = 1
    LOWER = 2
    BOTH = 3
    PREDICT = 4


cdef class Rule:
    cdef readonly Py_ssize_t depth, width
    cdef readonly double cost
    cdef Py_ssize_t scratch_size
    cdef int screens

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil
    cdef int answer(self, const double* top, double* out, double* scratch) noexcept nogil


cdef double rounding_step(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint piled_at_top(const double* top, Py_ssize_t depth) noexcept nogil
