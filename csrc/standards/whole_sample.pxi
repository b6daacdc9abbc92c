"""What the rules of this family share: they read the whole sample, and answer for quantiles."""

from libc.stdlib cimport free, malloc, qsort

from tailcore._core.inverse cimport Curve, Probe
from tailcore._core.numerics cimport allocate, log_array, padded
from tailcore._core.question cimport ESTIMATE, LOWER, PREDICT, UPPER
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample, has_missing_code
from tailcore._core.statuses cimport (
    CAPPED, CONSTANT, FAILURE_BITS, MISSING_CODE, NOT_POSITIVE, OUT_OF_REACH, ROUNDED,
)


cdef inline int code_doubt(const Sample* sample, Py_ssize_t n) noexcept nogil:
    """A missing-value code spoils these fits even from the other tail, where no screen looks."""
    return MISSING_CODE if has_missing_code(sample.top, n) else OK


cdef class WholeSampleRule(Rule):
    """With no questions, a rule writes its `parameters` instead."""

    cdef double* p
    cdef double* beyond  # the chance that the truth lies beyond each answer: 0.5 for an estimate
    cdef double* sides
    cdef Py_ssize_t asked

    cdef prepare(self, Py_ssize_t n, questions, Py_ssize_t parameters, support):
        self.depth, self.asked, self.screens = n, len(questions), CONSTANT | CAPPED
        self.width = self.asked or parameters
        self.low, self.high = support
        self.p = allocate(3 * self.width)
        self.beyond, self.sides = self.p + self.width, self.p + 2 * self.width
        for i, ((_, p), side, level) in enumerate(questions):
            self.p[i], self.sides[i] = p, side
            self.beyond[i] = 1.0 - level if side == UPPER else level if side == LOWER else 0.5

    def __dealloc__(self):
        free(self.p)


cdef class WholeSampleCurve(Curve):
    """The estimate or one end of the interval at any p, from a `rule` that has no questions."""

    cdef WholeSampleRule rule
    cdef int side
    cdef double beyond  # as the rule's

    def __init__(self, WholeSampleRule rule not None, int side, double level):
        if rule.asked:
            raise ValueError("a curve takes the rule that gives the parameters")
        self.rule, self.side = rule, side
        self.beyond = 1.0 - level if side == UPPER else level if side == LOWER else 0.5
        self.depth, self.screens = rule.depth, rule.screens
        self.low, self.high = rule.low, rule.high
        self.calibrated, self.rises, self.cost = False, True, 1e6 + rule.cost

    cdef void locate(self, double p, double* point) noexcept nogil:
        point[0] = p

    cdef Probe confined(self, double largest, double height, double value) noexcept nogil:
        cdef int status = self.confine(largest, &height, 1)
        return Probe(height, height - value, status)
