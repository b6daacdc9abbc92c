cdef enum:
    # Why a slice has no answer. tailcore/_status.py has the words for each.
    OK = 0
    HAS_NAN = 1
    TOO_SHORT = 2
    CONSTANT = 3
    INFINITE = 4
    NOT_POSITIVE = 5
    TIED = 6
    OUT_OF_REACH = 7
    OVERFLOW = 8
    FAILURE_BITS = 15
    # Doubts about an answer that is given. They combine with `|`.
    CAPPED = 16
    ROUNDED = 32
    TURNED = 64
    UNBOUNDED = 128
    TOO_HEAVY = 256

cdef enum:
    # The codes of tailcore._question.Kind and Side.
    QUANTILE = 0
    SHORTFALL = 1
    EXPECTED_MAX = 2
    ESTIMATE = 0
    UPPER = 1
    LOWER = 2
    BOTH = 3


cdef class Rule:
    cdef readonly Py_ssize_t depth, width
    cdef readonly double cost
    cdef Py_ssize_t scratch_size
    cdef int screens

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil
    cdef int answer(self, const double* top, double* out, double* scratch) noexcept nogil


cdef double rounding_step(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint piled_at_top(const double* top, Py_ssize_t depth) noexcept nogil
