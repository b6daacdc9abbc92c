"""Distribution-free bounds: Y(r) is above the quantile when Binomial(n, p) is at least r."""

from libc.math cimport ceil, floor
from libc.stdlib cimport free, malloc

from tailcore._core.question cimport ESTIMATE, UPPER
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample, piled_at_top
from tailcore._core.statuses cimport CAPPED, OK


# Binomial terms below this share of the largest are left out: no level can tell them from zero.
cdef double NEGLIGIBLE_TERM = 1e-30
cdef double SLACK = 1.0 + 1e-12  # so that rounding does not reject a level that is met exactly
cdef double LARGEST_COUNT = 1e10  # far more values than can be held, so the rank need not be exact


cdef inline double rise(double n, double odds, double count) noexcept nogil:
    """P(count + 1) / P(count)."""
    return (n - count) * odds / (count + 1.0)


cdef Rank bounding_rank(double n, double p, int side, double level) noexcept nogil:
    """The tightest order statistic that bounds the quantile at this level."""
    cdef double odds = p / (1.0 - p), mode = min(n, floor((n + 1.0) * p))
    cdef double low = mode, high = mode, at_low = 1.0, at_high = 1.0, total = 1.0, miss = 0.0
    if mode > LARGEST_COUNT:
        return Rank(<Py_ssize_t>mode, 0.0)
    while low > 0.0 and at_low > NEGLIGIBLE_TERM:
        low -= 1.0
        at_low /= rise(n, odds, low)
        total += at_low
    while high < n and at_high > NEGLIGIBLE_TERM:
        at_high *= rise(n, odds, high)
        high += 1.0
        total += at_high
    cdef double allowed = (1.0 - level) * total * SLACK
    if side == UPPER:
        while low < high and miss + at_low <= allowed:
            miss += at_low
            at_low *= rise(n, odds, low)
            low += 1.0
        return Rank(<Py_ssize_t>low, miss / total)
    while high > low and miss + at_high <= allowed:
        miss += at_high
        high -= 1.0
        at_high /= rise(n, odds, high)
    return Rank(<Py_ssize_t>high + 1, miss / total)


cdef inline double median_position(double n, double p) noexcept nogil:
    """The fractional rank that is about as likely to be above the quantile as below it."""
    return (n + 1.0 / 3.0) * p + 1.0 / 3.0


cdef double sample_quantile(const double* top, double n, double p) noexcept nogil:
    cdef double position = min(max(median_position(n, p), 1.0), n)
    cdef double above = top[<Py_ssize_t>position - 1], below = top[<Py_ssize_t>ceil(position) - 1]
    return max(below, above - (position - floor(position)) * (above - below))


def rank_needed(double n, double p, int side, double level):
    """The deepest rank that a question reads. Outside 1 to n, the sample does not reach."""
    if side != ESTIMATE:
        return bounding_rank(n, p, side, level).rank
    return int(ceil(median_position(n, p))) if median_position(n, p) >= 1.0 else 0


cdef struct Pick:
    Py_ssize_t rank  # 0 for an estimate
    double p


cdef class OrderRule(Rule):
    cdef Pick* picks
    cdef double n

    def __init__(self, double n, questions):
        self.n, self.width, self.screens = n, len(questions), 0
        self.picks = <Pick*>malloc((self.width + 1) * sizeof(Pick))
        if self.picks == NULL:
            raise MemoryError
        for i, ((_, p), side, level) in enumerate(questions):
            rank = rank_needed(n, p, side, level)
            if not 1 <= rank <= n:
                raise ValueError(f"a sample of {n:.0f} does not reach p={p}")
            self.picks[i] = Pick(0 if side == ESTIMATE else rank, p)
            self.depth = max(self.depth, rank)
        self.cost = 20.0 + 5.0 * self.width

    def __dealloc__(self):
        free(self.picks)

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return True

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef const double* top = sample.top
        cdef Py_ssize_t i
        cdef bint at_top = False
        for i in range(self.width):
            if self.picks[i].rank:
                out[i] = top[self.picks[i].rank - 1]
            else:
                out[i] = sample_quantile(top, self.n, self.picks[i].p)
            at_top |= out[i] == top[0]
        # A cap does no harm to an answer that lies below it.
        return CAPPED if at_top and piled_at_top(top, self.depth) else OK


cdef class NoParameters(Rule):
    def __init__(self):
        self.width = self.screens = 0

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        return OK
