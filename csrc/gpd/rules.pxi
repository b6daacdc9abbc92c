"""The default method's rules: answers, exceedance probabilities and parameters.

The tail is fitted only if some question needs it, and then once for all of them.
"""

from libc.math cimport INFINITY, ceil, floor, isfinite, isnan
from libc.stdlib cimport free, malloc

from tailcore._core.question cimport LOWER, QUANTILE, SHORTFALL, UPPER
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample, screened_depth
from tailcore._core.statuses cimport CONSTANT, FAILURE_BITS, OK, OUT_OF_REACH, TOO_HEAVY


cdef Question as_question(double n, question, const Tuning* tuning) except *:
    """With its ranks in n exact values."""
    cdef Question posed
    cdef Ranks ranks
    (posed.functional, posed.p), side, level = question
    posed.level, ranks.n, ranks.table = level_of(side, level), n, NULL
    set_ranks(&posed, &ranks, tuning)
    return posed


cdef inline Py_ssize_t least_depth(double n, Py_ssize_t k) noexcept nogil:
    return <Py_ssize_t>min(n, max(k, SHALLOWEST))


cdef Py_ssize_t depth_of(const Question* question, double n, Py_ssize_t k) noexcept nogil:
    cdef double rank = question.rank, p
    if question.functional != QUANTILE:
        p = deepest_probability(question.functional, question.p, n, k)
        rank = max(n * p, rank_at(n, p, question.level.z))
    # A lower bound moves half a rank inwards, and smoothing reads a rank further.
    return max(least_depth(n, k), <Py_ssize_t>min(n, ceil(rank + 1.5)))


def depth_needed(double n, Py_ssize_t k, question):
    """For None, what the parameters need."""
    if question is None:
        return least_depth(n, k)
    cdef Tuning tuning
    tuning.within_exact = 0.0  # its wall reads no deeper
    cdef Question posed = as_question(n, question, &tuning)
    return depth_of(&posed, n, k)


cdef double answer_to(Fit* fit, const Question* question) noexcept nogil:
    if question.functional == QUANTILE:
        return quantile(fit, question)
    if question.functional == SHORTFALL:
        return max(shortfall(fit, question.p, &question.level), quantile(fit, question))
    cdef double value = expected_max(fit, question.p, &question.level)
    # The model may discount an outlier, but an upper bound does not.
    return max(value, quantile(fit, question)) if question.level.side == UPPER else value


cdef double counted_answer(Fit* fit, Question question) noexcept nogil:
    """Coarse buckets can put the sides out of order, so an estimate is held between bounds."""
    set_ranks(&question, &fit.ranks, fit.tail.tuning)
    cdef double value = answer_to(fit, &question)
    if question.level.side != ESTIMATE or value == -INFINITY:
        return value
    cdef int own = FAILURE_BITS | TOO_HEAVY, status = fit.status & own
    question.level = QUARTILE
    value = min(value, counted_answer(fit, question))
    question.level = LOWER_QUARTILE
    value = max(value, counted_answer(fit, question))
    fit.status = status | (fit.status & ~own)
    return value


cdef class AdaptiveRule(Rule):
    """The tail is fitted to k values. A sample of cells may have any n.

    `support` is (low, high). `tuning` and `prior` are dicts of the fields of those structs.
    """

    cdef Question* questions
    cdef double n
    cdef Py_ssize_t k
    cdef Tuning tuning
    cdef Prior prior

    def __init__(self, double n, Py_ssize_t k, questions, *, support, tuning, prior=None):
        if not 4 <= k <= n:
            raise ValueError("the sizes are out of range")
        self.n, self.k, self.width = n, k, len(questions)
        self.depth = self.fitted = least_depth(n, k)
        self.low, self.high = support
        self.tuning = tuning
        if prior is not None:
            self.prior = prior
        self.screens, self.thorough, self.scratch_size = 0, True, k
        self.questions = <Question*>malloc((self.width + 1) * sizeof(Question))
        if self.questions == NULL:
            raise MemoryError
        cdef Py_ssize_t i
        self.cost = 1000.0 + 10.0 * k
        for i in range(self.width):
            self.questions[i] = as_question(n, questions[i], &self.tuning)
            self.depth = max(self.depth, depth_of(&self.questions[i], n, k))
            self.cost += 1000.0
            if self.questions[i].functional != QUANTILE:
                self.cost += 10.0 * self.depth + (2e5 if isfinite(self.high) else 1e4)

    def __dealloc__(self):
        free(self.questions)

    def scratch_for(self, Py_ssize_t ends):
        return table_room(ends) if ends else self.scratch_size

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return self.questions[answer].functional == QUANTILE

    cdef int start(
        self, Fit* fit, Table* table, const Sample* sample, double* scratch
    ) noexcept nogil:
        cdef const double* top = sample.top
        cdef double deepest
        fit.scratch, fit.k, fit.start = scratch, self.k, self.low
        fit.tail.tuning, fit.tail.prior, fit.tail.end = &self.tuning, &self.prior, self.high
        fit.tried, fit.failure, fit.status = False, OK, OK
        fit.second_population = sample.second_population if sample.second_population < self.k else 0
        fit.screened = sample.depth >= self.k and not sample.censored
        if not sample.cells.size:
            fit.ranks = Ranks(self.n, top, sample.depth, NULL, top[0], 0.0)
            fit.span = top[0] - top[self.k - 1]
            if top[0] == top[min(sample.depth, max(self.depth, screened_depth(self.n, True))) - 1]:
                return OK if at_end(fit) else CONSTANT
            return OK
        cdef int status = fill_table(table, &sample.cells, self.low, self.high, scratch)
        if status == OK:
            rank_table(&fit.ranks, table)
            deepest = min(self.k + floor(fit.ranks.known_from), table.n)
            fit.span = ranked(&fit.ranks, 1.0, &CENTRE) - ranked(&fit.ranks, deepest, &CENTRE)
        return status

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef Table table
        cdef const Question* question
        cdef Py_ssize_t i
        cdef int status = self.start(&fit, &table, sample, scratch)
        if status != OK:
            return status
        for i in range(self.width):
            question = &self.questions[i]
            out[i] = counted_answer(&fit, question[0]) if sample.cells.size else answer_to(
                &fit, question
            )
            if out[i] == -INFINITY and question.level.side != LOWER:
                status = OUT_OF_REACH
        if fit.status & FAILURE_BITS:
            return fit.failure
        cdef double largest = ranked(&fit.ranks, 1.0, &QUARTILE)
        return status or fit.status | self.confine(largest, out, self.width)

    cdef int invert(
        self, Sample* sample, const double* values, Py_ssize_t count, double* out, double* scratch
    ) noexcept nogil:
        cdef Fit fit
        cdef Table table
        cdef Py_ssize_t i, j
        cdef int status = self.start(&fit, &table, sample, scratch)
        if status != OK:
            return status
        for j in range(self.width):
            for i in range(count):
                if not isnan(values[i]):
                    out[j * count + i] = exceedance(&fit, values[i], &self.questions[j].level)
        return fit.failure if fit.status & FAILURE_BITS else fit.status


cdef class AdaptiveParameters(AdaptiveRule):
    """The tail's threshold, scale and shape, the chance of passing the threshold, and its rank."""

    def __init__(self, double n, Py_ssize_t k, **settings):
        AdaptiveRule.__init__(self, n, k, (), **settings)
        self.width = 5

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return False

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef Table table
        cdef int status = self.start(&fit, &table, sample, scratch)
        if status != OK:
            return status
        if at_end(&fit):  # the tail is a point at the end of the support, which nothing passes
            out[0], out[1], out[2], out[3], out[4] = self.high, 0.0, 0.0, 0.0, 0.0
        elif has_tail(&fit):
            out[0], out[1] = fit.tail.threshold, tail_scale(&fit.tail)
            out[2], out[3], out[4] = fit.tail.xi, fit.tail.share, fit.tail.passing
        else:
            return fit.failure
        return fit.status


cdef enum:
    SHAPE_COUNT = 69

cdef double FIRST_SHAPE = -1.2, SHAPE_STEP = 0.05  # a little past the soft ends of the prior

SHAPES = tuple([FIRST_SHAPE + SHAPE_STEP * i for i in range(SHAPE_COUNT)])


cdef class ShapeLikelihood(AdaptiveRule):
    """For learning a prior: the likelihood of each of SHAPES, scaled to a sum of 1; then 1 / k."""

    def __init__(self, double n, Py_ssize_t k, **settings):
        AdaptiveRule.__init__(self, n, k, (), **settings)
        self.width = SHAPE_COUNT + 1

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return False

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef Table table
        cdef int status = self.start(&fit, &table, sample, scratch)
        if status != OK or not has_tail(&fit):
            return status or fit.failure or CONSTANT
        set_weights(&fit.tail, no_ramps, -1)
        # Each node's weight is spread evenly, halfway to its neighbours.
        cdef const double* xi = fit.tail.grid.xi
        cdef double low = xi[0], high = (xi[0] + xi[1]) / 2.0, edge, passed = 0.0, before = 0.0, now
        cdef int i, j = 0
        for i in range(SHAPE_COUNT):
            edge = FIRST_SHAPE + SHAPE_STEP * (i + 0.5) if i + 1 < SHAPE_COUNT else INFINITY
            while j < TC_NODES and high <= edge:
                passed, j, low = passed + fit.tail.weight[j], j + 1, high
                high = (xi[min(j, TC_NODES - 1)] + xi[min(j + 1, TC_NODES - 1)]) / 2.0
            now = passed
            if j < TC_NODES and low < edge:
                now += fit.tail.weight[j] * (edge - low) / (high - low)
            out[i], before = max(now - before, 0.0), now
        out[SHAPE_COUNT] = 1.0 / fit.tail.k
        return fit.status
