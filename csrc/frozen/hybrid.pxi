"""The hybrid method: the sample itself where it reaches, and the tail's posterior beyond.

Every answer is built from pieces that are monotone in p and in the level, by maxima and running
minima, so it is monotone too. The posterior is fitted only if some question needs it.
"""

from libc.math cimport INFINITY, ceil, copysign, fabs, sqrt
from libc.stdlib cimport free, malloc

from tailcore._core.inverse cimport Curve, Probe
from tailcore._core.papers cimport Rank, bounding_rank, sample_quantile
from tailcore._core.question cimport ESTIMATE, EXPECTED_MAX, LOWER, QUANTILE, SHORTFALL, UPPER
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample, piled_at_top
from tailcore._core.statuses cimport CAPPED, CONSTANT, FAILURE_BITS, OK, TOO_HEAVY, TOO_SHORT


cdef enum:
    MIXED = 16  # shortfalls that make up an expected maximum in the bulk
    JOIN_SHARE = 5  # a shortfall is modelled out to the rank k / JOIN_SHARE

# An estimate is held between the bounds of this level, so it is inside any interval of 50% or more.
cdef double CENTRAL_LEVEL = 0.75
cdef double SMALLEST_MISS = 1e-15


cdef struct Question:
    int kind, side
    double p, level
    double z  # the normal quantile of the probability that the truth is below the answer
    double mixed[MIXED]


cdef struct Slice:
    const double* top
    double* scratch
    double n
    Py_ssize_t k
    Posterior posterior
    bint fitted
    bint used  # for a curve: whether the latest answer needed the posterior
    int status


cdef bint has_posterior(Slice* data) noexcept nogil:
    data.used = True
    if not data.fitted:
        data.fitted = True
        data.status |= fit_posterior(data.top, data.k, data.n, &data.posterior, data.scratch)
    return not data.status & FAILURE_BITS


cdef double modelled(Slice* data, int kind, double p, int side, double miss) noexcept nogil:
    if not has_posterior(data):
        return 0.0
    if (
        data.posterior.too_heavy_for_quantiles if kind == QUANTILE
        else data.posterior.too_heavy_for_means
    ):
        data.status |= TOO_HEAVY
    miss = min(max(miss, SMALLEST_MISS), 1.0 - SMALLEST_MISS)
    return posterior_quantile(&data.posterior, kind, p, side, 1.0 - miss if side == LOWER else miss)


cdef double quantile_bound(Slice* data, double p, int side, double level) noexcept nogil:
    cdef Rank exact = bounding_rank(data.n, p, side, level)
    if exact.rank > data.n:
        return -INFINITY
    if exact.rank > (side == LOWER):
        return data.top[exact.rank - 1]
    # The answer is never below the largest value. As a lower bound that value may itself be too
    # high, so its chance of missing is taken off the chance that the model is allowed.
    return max(data.top[0], modelled(data, QUANTILE, p, side, 1.0 - level - exact.miss))


cdef double quantile(Slice* data, double p, int side, double level) noexcept nogil:
    if side != ESTIMATE:
        return quantile_bound(data, p, side, level)
    cdef double join = 0.5 * data.k / data.n
    cdef double value = sample_quantile(data.top, data.n, max(p, join))
    if p < join:
        value = max(value, modelled(data, QUANTILE, p, ESTIMATE, 0.5))
    value = min(value, quantile_bound(data, p, UPPER, CENTRAL_LEVEL))
    return max(value, quantile_bound(data, p, LOWER, CENTRAL_LEVEL))


cdef double modelled_mean(Slice* data, int kind, double p, int side, double level) noexcept nogil:
    """A mean from the model alone, but a shortfall is never less than its quantile."""
    cdef double miss = 1.0 - level
    if side == LOWER:
        # A lower bound is the larger of the mean's and the quantile's, and either may be too high.
        # Each is therefore given a smaller chance of missing than the level allows.
        miss *= 0.6 + 0.4 * miss
    cdef double value = modelled(data, kind, p, side, miss)
    return max(value, quantile(data, p, side, 1.0 - miss)) if kind == SHORTFALL else value


cdef inline double signed_square(double x) noexcept nogil:
    return x * fabs(x)


cdef struct Walk:
    # The shortfall at whole ranks, from the join down. Sums are in units of the posterior's scale.
    Py_ssize_t rank  # 0 before the first step
    double value, before
    double total  # of the excesses over the value at this rank
    double margin  # the signed square of the total's margin


cdef double shortfall(Slice* data, double p, const Question* ask, Walk* walk) noexcept nogil:
    """In the bulk, the model stands in for the top few values and the sample gives the others.

    The model's margin and the sample's normal margin add in squares. `walk` carries the sums from
    one p to a larger one.
    """
    cdef Py_ssize_t join = max(2, data.posterior.k // JOIN_SHARE)
    cdef double count = min(data.n * p, data.n), unit = data.posterior.scale, middle, gap, above
    cdef const double* top = data.top
    if count <= join:
        return modelled_mean(data, SHORTFALL, p, ask.side, ask.level)
    if walk.rank == 0:
        walk.rank = join
        walk.value = middle = modelled_mean(data, SHORTFALL, join / data.n, ESTIMATE, 0.5)
        if ask.side != ESTIMATE:
            walk.value = modelled_mean(data, SHORTFALL, join / data.n, ask.side, ask.level)
        walk.total = join * max(middle - top[join - 1], 0.0) / unit
        walk.margin = signed_square(join * (walk.value - middle) / unit)
    while walk.rank < count:
        gap, above = (top[walk.rank - 1] - top[walk.rank]) / unit, walk.rank
        walk.margin += (
            signed_square(ask.z) * gap * (2.0 * walk.total + above * gap) * (1.0 - above / data.n)
        )
        walk.total += above * gap
        walk.rank += 1
        walk.before = walk.value
        walk.value = min(
            walk.value,
            top[walk.rank - 1]
            + unit * (walk.total + copysign(sqrt(fabs(walk.margin)), walk.margin)) / walk.rank,
        )
    return walk.value + (walk.rank - count) * (walk.before - walk.value)


cdef double sample_shortfall(const double* top, double count) noexcept nogil:
    cdef Py_ssize_t i, last = <Py_ssize_t>ceil(count) - 1
    cdef double excess = 0.0
    for i in range(last):
        excess += (top[i] - top[last]) / count
    return top[last] + excess


cdef double expected_max(Slice* data, const Question* ask, Walk* walk) noexcept nogil:
    cdef double join = data.posterior.k / (2.0 * JOIN_SHARE * data.n), total = 0.0
    cdef double value = modelled_mean(data, EXPECTED_MAX, min(ask.p, join), ask.side, ask.level)
    cdef int i
    if ask.p <= join:
        return value
    # The expected maximum of N is the mean shortfall at a Beta(2, N - 1) probability.
    for i in range(MIXED):
        total += shortfall(data, ask.mixed[i], ask, walk) / MIXED
    return min(value, total)


cdef double tail_mean(Slice* data, const Question* ask) noexcept nogil:
    """The model may discount an outlier, but an upper bound does not fall below what was seen."""
    cdef Walk walk
    cdef double value, count = min(data.n * ask.p, data.n)
    cdef bint cautious = ask.side == UPPER and ask.level >= 0.5
    walk.rank = 0
    if not has_posterior(data):
        return 0.0
    if ask.kind == EXPECTED_MAX:
        value = expected_max(data, ask, &walk)
        return max(value, data.top[0]) if cautious and count <= 1.0 + 1e-12 else value
    value = shortfall(data, ask.p, ask, &walk)
    if walk.rank and ask.side != LOWER:
        value = max(value, quantile(data, ask.p, ask.side, ask.level))
    return max(value, sample_shortfall(data.top, count)) if cautious else value


cdef class HybridRule(Rule):
    """`details` holds each question's z and, for an expected maximum, its mixed probabilities."""

    cdef Question* asks
    cdef double n
    cdef Py_ssize_t k

    def __init__(self, double n, Py_ssize_t k, Py_ssize_t depth, questions, details):
        if not 3 <= k <= depth <= n:
            raise ValueError("the sizes are out of range")
        self.n, self.k, self.depth, self.width = n, k, depth, len(questions)
        self.screens, self.scratch_size = CONSTANT, k + 4
        self.asks = <Question*>malloc((self.width + 1) * sizeof(Question))
        if self.asks == NULL:
            raise MemoryError
        cdef Question* ask
        cdef Py_ssize_t i, j
        self.cost = 200.0 * k
        for i in range(self.width):
            ask = &self.asks[i]
            (ask.kind, ask.p), ask.side, ask.level = questions[i]
            ask.z, mixed = details[i]
            for j, p in enumerate(mixed[:MIXED]):
                ask.mixed[j] = p
            self.cost += (10_000.0 + depth) * (1, 3, MIXED)[ask.kind]

    def __dealloc__(self):
        free(self.asks)

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return self.asks[answer].kind == QUANTILE

    cdef void start(self, Slice* data, const double* top, double* scratch) noexcept nogil:
        data.top, data.scratch, data.n, data.k = top, scratch, self.n, self.k
        data.fitted, data.status = False, OK

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef const double* top = sample.top
        cdef Slice data
        cdef const Question* ask
        cdef Py_ssize_t i
        cdef bint at_top = False
        self.start(&data, top, scratch)
        for i in range(self.width):
            ask = &self.asks[i]
            if ask.kind == QUANTILE:
                out[i] = quantile(&data, ask.p, ask.side, ask.level)
            else:
                out[i] = tail_mean(&data, ask)
            at_top |= out[i] >= top[0]
        if data.status & FAILURE_BITS:
            return data.status & FAILURE_BITS
        # A cap does no harm to a value of the sample that lies below it.
        if (at_top or data.fitted) and piled_at_top(top, self.depth):
            data.status |= CAPPED
        return data.status


cdef class HybridCurve(Curve):
    cdef double n, level
    cdef int side

    def __init__(self, double n, Py_ssize_t k, int side, double level):
        if not 3 <= k <= n:
            raise ValueError("the sizes are out of range")
        self.n, self.depth, self.side, self.level = n, k, side, level
        self.screens, self.calibrated, self.rises = CONSTANT, False, True
        self.scratch_size, self.cost = sizeof(Slice) // sizeof(double) + k + 4, 1e5 + 200.0 * k

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return True

    cdef void locate(self, double p, double* point) noexcept nogil:
        """The point is p, and the deepest rank that the answer reads."""
        cdef double inner = max(p, 0.5 * self.depth / self.n), rank
        if self.side == ESTIMATE:
            rank = max(
                ceil((self.n + 1.0 / 3.0) * inner + 1.0 / 3.0),
                bounding_rank(self.n, inner, LOWER, CENTRAL_LEVEL).rank,
            )
        else:
            rank = bounding_rank(self.n, p, self.side, self.level).rank
        point[0], point[1] = p, min(self.n, max(rank, self.depth))

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        cdef Slice* data = <Slice*>scratch
        data.top, data.scratch, data.n, data.k = sample.top, <double*>(data + 1), self.n, self.depth
        data.fitted, data.status = False, OK
        return OK

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef Slice* data = <Slice*>scratch
        cdef Py_ssize_t depth = <Py_ssize_t>point[1]
        if depth > sample.depth:
            return Probe(0.0, 0.0, TOO_SHORT)
        data.status &= ~TOO_HEAVY
        data.used = False
        cdef double height = quantile(data, point[0], self.side, self.level)
        cdef int status = data.status if data.used else OK
        if (data.used or height >= sample.top[0]) and piled_at_top(sample.top, depth):
            status |= CAPPED
        return Probe(height, height - value, status)


cdef class HybridParameters(HybridRule):
    """The threshold, scale and shape of the tail."""

    def __init__(self, double n, Py_ssize_t k):
        HybridRule.__init__(self, n, k, k, (), ())
        self.width, self.screens = 3, CONSTANT | CAPPED

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return False

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Slice data
        self.start(&data, sample.top, scratch)
        if has_posterior(&data):
            out[0] = data.posterior.threshold
            posterior_means(&data.posterior, &out[1], &out[2])
        return data.status


MIXED_COUNT, CENTRAL = MIXED, CENTRAL_LEVEL
