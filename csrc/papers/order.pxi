"""Distribution-free bounds: Y(r) is above the quantile when Binomial(n, p) is at least r."""

from libc.float cimport DBL_EPSILON
from libc.math cimport ceil, exp, floor, log, log1p
from libc.stdlib cimport free, malloc

from tailcore._core.inverse cimport Curve, Probe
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


cdef double log_choose(double n, double count) noexcept nogil:
    """The logarithms of factorials would cancel at large n, so the product is taken instead."""
    cdef double total = 0.0, product = 1.0
    while count > 0.0:
        product *= (n - count + 1.0) / count
        if not 1e-200 < product < 1e200:
            total, product = total + log(product), 1.0
        count -= 1.0
    return total + log(product)


cdef double log_odds_of_reaching(double n, double p, double count, double ways) noexcept nogil:
    """Of Binomial(n, p) being at least `count`, from 1 to n. `ways` is their `log_choose`."""
    cdef double odds = p / (1.0 - p), term = 1.0, total = 1.0, at = count
    cdef double first = ways + count * log(p) + (n - count) * log1p(-p)
    # The terms are summed away from the mean, where they fall.
    cdef bint upward = count > n * p
    if not upward:
        at -= 1.0
        first -= log(rise(n, odds, at))
    while term > DBL_EPSILON * total and (at < n if upward else at > 0.0):
        term = term * rise(n, odds, at) if upward else term / rise(n, odds, at - 1.0)
        at += 1.0 if upward else -1.0
        total += term
    cdef double tail = first + log(total)
    return (tail - log1p(-exp(tail))) * (1.0 if upward else -1.0)


cdef class OrderCurve(Curve):
    """A bound steps past a value where the count beyond it meets the level. That p is a root."""

    cdef double n, log_odds
    cdef bint upper

    def __init__(self, double n, int side, double level):
        self.n, self.upper, self.log_odds = n, side == UPPER, log(level / (1.0 - level))
        self.calibrated = False
        self.screens, self.rises, self.scratch_size, self.cost = 0, True, 2, 20_000.0

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return True

    cdef void locate(self, double p, double* point) noexcept nogil:
        point[0] = p

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        scratch[0] = 0.0  # a count, whose `log_choose` is kept in scratch[1]
        return OK

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef const double* top = sample.top
        cdef Py_ssize_t beyond = 0, most = sample.depth, middle
        while beyond < most:
            middle = (beyond + most) // 2
            if top[middle] > value or (self.upper and top[middle] == value):
                beyond = middle + 1
            else:
                most = middle
        cdef Py_ssize_t rank = min(beyond + 1, sample.depth)
        cdef int status = CAPPED if top[rank - 1] == top[0] and piled_at_top(top, rank) else OK
        cdef double gap = 1.0 if self.upper else -1.0  # if no order statistic is on the other side
        cdef double count = beyond + self.upper
        if 1 <= count <= sample.depth:
            if scratch[0] != count:
                scratch[0], scratch[1] = count, log_choose(self.n, count)
            gap = gap * self.log_odds - log_odds_of_reaching(self.n, point[0], count, scratch[1])
        return Probe(top[rank - 1], gap, status)


cdef class NoParameters(Rule):
    def __init__(self):
        self.width = self.screens = 0

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        return OK
