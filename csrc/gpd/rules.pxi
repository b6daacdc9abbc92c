"""The default method's rules: answers, parameters and exceedance probabilities.

adaptive_quantile and adaptive_means say how the sample and the fitted tail (adaptive_posterior)
are combined. The tail is fitted only if some question needs it, and then once for all of them.
"""

from libc.math cimport NAN, ceil, isfinite, isnan
from libc.stdint cimport uint32_t
from libc.stdlib cimport free, malloc

from tailcore._core.adaptive_tuning cimport Tuning
from tailcore._core.numerics cimport allocate
from tailcore._core.question cimport QUANTILE, SHORTFALL, UPPER
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Findings, doubts_about, examine, second_population
from tailcore._core.statuses cimport (
    CAPPED, CONSTANT, FAILURE_BITS, INFINITE, MISSING_CODE, NEGATIVE, OK, OVERFLOW,
)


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
    """The tail is fitted to k values, and `examined` are screened for doubts, if that is more.

    `support` is (low, high). `tuning` is a dict of the fields of `Tuning`.
    """

    cdef Ask* asks
    cdef double n, low, high
    cdef Py_ssize_t k, examined
    cdef Tuning tuning

    def __init__(self, double n, Py_ssize_t k, questions, *, examined, support, tuning):
        if not (4 <= k <= n and examined <= n):
            raise ValueError("the sizes are out of range")
        self.n, self.k, self.width = n, k, len(questions)
        self.depth = self.examined = max(least_depth(n, k), examined)
        self.low, self.high = support
        self.tuning = tuning
        self.screens, self.scratch_size = 0, k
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

    cdef int start(
        self, Slice* data, const double* top, Py_ssize_t depth, double* scratch, Findings* found
    ) noexcept nogil:
        data.top, data.depth, data.scratch, data.k, data.low = top, depth, scratch, self.k, self.low
        data.tail.tuning, data.tail.n, data.tail.high = &self.tuning, self.n, self.high
        data.tried, data.failure, data.status = False, OK, OK
        if top[0] == top[depth - 1] and not at_limit(data):
            return CONSTANT
        # The fit goes by a fixed number of values, so that no answer depends on what else is asked.
        examine(top, self.examined, self.n, found)
        data.apart = second_population(found) if second_population(found) < self.k else 0
        if self.depth > self.examined:
            examine(top, self.depth, self.n, found)
        return OK

    cdef int finish(self, const Slice* data, int doubts) noexcept nogil:
        if data.status & FAILURE_BITS:
            return data.failure
        if isfinite(self.high):
            doubts &= ~NEGATIVE
        if at_limit(data):  # the caller knows of this cap, and that nothing lies beyond it
            doubts &= ~(CAPPED | MISSING_CODE)
        return data.status | doubts

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil:
        cdef Slice data
        cdef Findings found
        cdef const Ask* ask
        cdef Py_ssize_t i
        cdef double value
        cdef int doubts = OK
        if self.start(&data, top, self.depth, scratch, &found) != OK:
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
            out[i] = self.low if value < self.low else self.high if value > self.high else value
            doubts |= doubts_about(&found, top, out[i], ask.functional != QUANTILE)
        return self.finish(&data, doubts)


cdef class AdaptiveParameters(AdaptiveRule):
    """The threshold, scale and shape of the tail."""

    def __init__(self, double n, Py_ssize_t k, *, examined, support, tuning):
        AdaptiveRule.__init__(self, n, k, (), examined=examined, support=support, tuning=tuning)
        self.width = 3

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil:
        cdef Slice data
        cdef Findings found
        if self.start(&data, top, self.depth, scratch, &found) != OK:
            return CONSTANT
        if at_limit(&data):
            out[0], out[1], out[2] = self.high, 0.0, 0.0  # the tail is a point at the limit
        elif has_tail(&data):
            out[0], out[1] = data.tail.threshold, tail_scale(&data.tail)
            out[2] = data.tail.xi
        else:
            return data.failure
        return self.finish(&data, doubts_about(&found, top, top[0], True))


cdef class AdaptiveInverse(AdaptiveRule):
    """Exceedance probabilities. Of each question, only the side and the level are used."""

    cdef int invert(
        self, Slice* data, const Findings* found, const double[:, ::1] values,
        double[:, :, ::1] out, Py_ssize_t row,
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef int doubts = OK
        for i in range(self.width):
            for j in range(values.shape[0]):
                if not isnan(values[j, row]):
                    out[i, j, row] = exceedance(data, values[j, row], &self.asks[i].level)
                    doubts |= doubts_about(found, data.top, values[j, row], False) & ~NEGATIVE
        return self.finish(data, doubts)

    def invert_rows(
        self, const double[:, ::1] top not None, const double[:, ::1] values not None,
        double[:, :, ::1] out not None, uint32_t[::1] status not None, Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """Writes out[question, j, row] for values[j, row]. `out` comes filled with NaN."""
        cdef Py_ssize_t row, depth = <Py_ssize_t>min(top.shape[1], self.n)
        if (
            depth < self.depth
            or (out.shape[0], out.shape[1]) != (self.width, values.shape[0])
            or not top.shape[0] == values.shape[1] == out.shape[2] == status.shape[0]
            or not 0 <= start <= stop <= top.shape[0]
        ):
            raise ValueError("the rule does not fit these arrays")
        cdef Slice data
        cdef Findings found
        cdef double* scratch = allocate(self.scratch_size)
        with nogil:
            for row in range(start, stop):
                if not (isfinite(top[row, 0]) and isfinite(top[row, self.depth - 1])):
                    status[row] = INFINITE
                elif not isfinite(top[row, 0] - top[row, self.depth - 1]):
                    status[row] = OVERFLOW
                elif self.start(&data, &top[row, 0], depth, scratch, &found) != OK:
                    status[row] = CONSTANT
                else:
                    status[row] = self.invert(&data, &found, values, out, row)
                if status[row] & FAILURE_BITS:
                    out[:, :, row] = NAN
        free(scratch)
