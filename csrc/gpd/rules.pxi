"""The default method's rules: answers, parameters and exceedance probabilities.

adaptive_quantile and adaptive_means say how the sample and the fitted tail (adaptive_posterior)
are combined. The tail is fitted only if some question needs it, and then once for all of them.
"""

from libc.math cimport ceil, isfinite, isnan
from libc.stdlib cimport free, malloc

from tailcore._core.adaptive_tuning cimport Tuning
from tailcore._core.question cimport QUANTILE, SHORTFALL, UPPER
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample, screened_depth
from tailcore._core.statuses cimport CONSTANT, FAILURE_BITS, OK


cdef struct Ask:
    int functional
    double p
    Level level
    double rank  # of the order statistic that answers for the quantile at p


cdef Ask as_ask(double n, question) except *:
    cdef Ask ask
    (ask.functional, ask.p), side, level = question
    ask.level = level_of(side, level)
    ask.rank = plain_rank(n, ask.p, &ask.level)
    return ask


cdef inline Py_ssize_t least_depth(double n, Py_ssize_t k) noexcept nogil:
    return <Py_ssize_t>min(n, max(k, SHALLOWEST))


cdef Py_ssize_t depth_of(const Ask* ask, double n, Py_ssize_t k) noexcept nogil:
    cdef double rank = ask.rank, p
    if ask.functional != QUANTILE:
        p = deepest_probability(ask.functional, ask.p, n, k)
        rank = max(n * p, plain_rank(n, p, &ask.level))
    # A lower bound moves half a rank inwards, and smoothing reads a rank further.
    return max(least_depth(n, k), <Py_ssize_t>min(n, ceil(rank + 1.5)))


def depth_needed(double n, Py_ssize_t k, question):
    """For None, what the parameters need."""
    if question is None:
        return least_depth(n, k)
    cdef Ask ask = as_ask(n, question)
    return depth_of(&ask, n, k)


cdef class AdaptiveRule(Rule):
    """The tail is fitted to k values.

    `support` is (low, high). `tuning` is a dict of the fields of `Tuning`.
    """

    cdef Ask* asks
    cdef double n
    cdef Py_ssize_t k
    cdef Tuning tuning

    def __init__(self, double n, Py_ssize_t k, questions, *, support, tuning):
        if not 4 <= k <= n:
            raise ValueError("the sizes are out of range")
        self.n, self.k, self.width = n, k, len(questions)
        self.depth = self.fitted = least_depth(n, k)
        self.low, self.high = support
        self.tuning = tuning
        self.screens, self.thorough, self.scratch_size = 0, True, k
        self.asks = <Ask*>malloc((self.width + 1) * sizeof(Ask))
        if self.asks == NULL:
            raise MemoryError
        cdef Py_ssize_t i
        self.cost = 1000.0 + 10.0 * k
        for i in range(self.width):
            self.asks[i] = as_ask(n, questions[i])
            self.depth = max(self.depth, depth_of(&self.asks[i], n, k))
            self.cost += 1000.0
            if self.asks[i].functional != QUANTILE:
                self.cost += 10.0 * self.depth + (2e5 if isfinite(self.high) else 1e4)

    def __dealloc__(self):
        free(self.asks)

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return self.asks[answer].functional == QUANTILE

    cdef int start(self, Slice* data, const Sample* sample, double* scratch) noexcept nogil:
        data.top, data.depth, data.scratch = sample.top, sample.depth, scratch
        data.k, data.low = self.k, self.low
        data.tail.tuning, data.tail.n, data.tail.high = &self.tuning, self.n, self.high
        data.tried, data.failure, data.status = False, OK, OK
        data.apart = sample.second_population if sample.second_population < self.k else 0
        cdef Py_ssize_t read = min(sample.depth, max(self.depth, screened_depth(self.n, True)))
        return CONSTANT if sample.top[0] == sample.top[read - 1] and not at_limit(data) else OK

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Slice data
        cdef const Ask* ask
        cdef Py_ssize_t i
        cdef double value
        if self.start(&data, sample, scratch) != OK:
            return CONSTANT
        for i in range(self.width):
            ask = &self.asks[i]
            if ask.functional == QUANTILE:
                value = quantile(&data, ask.p, ask.rank, &ask.level)
            elif ask.functional == SHORTFALL:
                value = shortfall(&data, ask.p, &ask.level)
                value = max(value, quantile(&data, ask.p, ask.rank, &ask.level))
            else:
                value = expected_max(&data, ask.p, &ask.level)
                if ask.level.side == UPPER:  # the model may discount an outlier; this does not
                    value = max(value, quantile(&data, ask.p, ask.rank, &ask.level))
            out[i] = value
        if data.status & FAILURE_BITS:
            return data.failure
        return data.status | self.confine(sample.top[0], out, self.width)

    cdef int invert(
        self, Sample* sample, const double* values, Py_ssize_t count, double* out, double* scratch
    ) noexcept nogil:
        cdef Slice data
        cdef Py_ssize_t i, j
        if self.start(&data, sample, scratch) != OK:
            return CONSTANT
        for j in range(self.width):
            for i in range(count):
                if not isnan(values[i]):
                    out[j * count + i] = exceedance(&data, values[i], &self.asks[j].level)
        return data.failure if data.status & FAILURE_BITS else data.status


cdef class AdaptiveParameters(AdaptiveRule):
    """The threshold, scale and shape of the tail."""

    def __init__(self, double n, Py_ssize_t k, *, support, tuning):
        AdaptiveRule.__init__(self, n, k, (), support=support, tuning=tuning)
        self.width = 3

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return False

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Slice data
        if self.start(&data, sample, scratch) != OK:
            return CONSTANT
        if at_limit(&data):
            out[0], out[1], out[2] = self.high, 0.0, 0.0  # the tail is a point at the limit
        elif has_tail(&data):
            out[0], out[1] = data.tail.threshold, tail_scale(&data.tail)
            out[2] = data.tail.xi
        else:
            return data.failure
        return data.status
