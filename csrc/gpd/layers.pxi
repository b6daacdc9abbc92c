"""The mean payment of a layer: the integral of P(X > x) from its attachment to its exhaustion.

The integral is split at the rank where the corridor of quantile.pxi has surely closed. The body,
below the split, is the sample's own mean payment, with Greenwood's variance and a correction for
its skewness (Hall, 1992). The top is the area under the curve of the default's quantiles at the
question's level, so a thin layer there has the bounds of an exceedance probability, and none can
pass its limit. The two margins are added as those of correlated errors.
"""

from libc.math cimport INFINITY, copysign, exp, expm1, fabs, log, pow, sqrt
from libc.stdlib cimport free, malloc

from tailcore._core.question cimport ESTIMATE, QUANTILE
from tailcore._core.screens cimport Order, Sample, doubts_about
from tailcore._core.statuses cimport FAILURE_BITS, OK, OUT_OF_REACH


cdef enum:
    BUCKET_PIECES = 16
    LAYER_DEPTH = 20  # values that the curve reads: those to the split, and a few to smooth over

# The curve is taken as exponential between nodes. Their step in log p grows beyond the sample. At
# xi = 1 the area is then right to 0.2% within the sample, and to 1% ten factors of e beyond it.
cdef double FIRST_STEP = 0.125, STEP_GROWTH = 1.0 / 64.0
cdef double NEGLIGIBLE_AREA = 1e-7  # as a share of the area so far
cdef double START_RANKS = 2.5  # the curve starts this far below the split, clear of any smoothing


cdef struct Cover:
    double low, high  # the attachment and the exhaustion
    double limit
    Level level


cdef struct Split:
    double value
    double count, n  # how many observations reach it, of how many: both over the inflation


cdef struct Area:
    # Of S(x) = P(X > x) from `low` to `high`, in units of `unit`. G is the variance of log S.
    double low, high, unit
    double mean, square, cube  # the moments of the payment
    double variance  # of the mean
    double shared  # the integral of S G: times an area further up, it is their covariance


cdef Split split_of(const Ranks* ranks) noexcept nogil:
    cdef const Table* table = ranks.table
    cdef Py_ssize_t j = <Py_ssize_t>min(LATEST_CLOSE, ranks.n / 2.0)
    if table == NULL:
        return Split(ranks.top[j - 1], j, ranks.n)
    j = table.size - 1
    while j > 0 and table.rows[j - 1].low > -INFINITY and above_edge(table, j) < min(
        LATEST_CLOSE * inflation_at_edge(table, j), table.n / 2.0
    ):
        j -= 1
    cdef double inflation = inflation_at_edge(table, j)
    return Split(table.rows[j].low, above_edge(table, j) / inflation, table.n / inflation)


cdef inline void add_step(
    Area* area, double low, double high, double above, double n, double inflation
) noexcept nogil:
    """From `low` to `high`, `above` of n observations lie beyond. The steps come from the top."""
    low, high = max(low, area.low), min(high, area.high)
    if not low < high:
        return
    cdef double share = above / n, width = (high - low) / area.unit
    cdef double piece = share * width, spread = inflation * (1.0 / above - 1.0 / n)
    low, high = (low - area.low) / area.unit, (high - area.low) / area.unit
    area.variance += spread * piece * (2.0 * area.mean + piece)
    area.shared += spread * piece
    area.mean += piece
    area.square += piece * (low + high)
    area.cube += piece * (low * low + low * high + high * high)


cdef void add_bucket(
    Area* area, const Table* table, Py_ssize_t j, const Level* level
) noexcept nogil:
    cdef const Row* row = &table.rows[j]
    cdef double rank = row.above + 0.5, high = row.high, low
    cdef double growth = exp(width_of(row) / BUCKET_PIECES), inflation = inflation_at_edge(table, j)
    cdef int i
    for i in range(BUCKET_PIECES):
        low = table_value(table, rank * growth, level) if i + 1 < BUCKET_PIECES else row.low
        add_step(area, low, high, rank * sqrt(growth) - 0.5, table.n, inflation)
        rank, high = rank * growth, low


cdef int add_body(Area* area, const Ranks* ranks, const Level* level) noexcept nogil:
    """Fails if the layer starts among values that are not held, or not known."""
    cdef const Table* table = ranks.table
    cdef const Row* row
    cdef Py_ssize_t j
    if table == NULL:
        for j in range(1, ranks.depth):
            add_step(area, ranks.top[j], ranks.top[j - 1], j, ranks.n, 1.0)
            if ranks.top[j] <= area.low:
                return OK
        add_step(area, area.low, ranks.top[ranks.depth - 1], ranks.n, ranks.n, 1.0)
        return OK if ranks.depth == ranks.n else OUT_OF_REACH
    for j in range(table.size - 2, -1, -1):
        row = &table.rows[j]
        add_step(area, row.high, row[1].low, row.above, table.n, row.inflation)
        if row.high <= area.low:
            return OK
        if row.low == -INFINITY:
            return OUT_OF_REACH
        if row.low < row.high:
            add_bucket(area, table, j, level)
    add_step(area, area.low, table.rows[0].low, table.n, table.n, 1.0)
    return OK


cdef double body_margin(const Area* body, double n, double z) noexcept nogil:
    """For a thin layer it is nearly that of Clopper and Pearson."""
    cdef double mean = body.mean, spread = body.square - mean * mean, margin = 0.0, skew, bend
    if z and spread > 1e-12 * body.square and body.variance > 0.0:
        skew = (body.cube - mean * (3.0 * spread + mean * mean)) * body.variance / (spread * spread)
        skew, margin = skew * copysign(1.0, z), fabs(z) * sqrt(body.variance)
        bend = skew * z * z / (3.0 * margin)
        # On the short side the plain correction would turn back as the level rises.
        margin = margin * (1.0 + bend) if bend > 0.0 else margin / (1.0 - bend)
        margin += min(fabs(z), 1.0) * (skew / 6.0 + 0.5 * fabs(skew))
    # However alike the payments are, a few in n may be nothing, or the whole limit.
    cdef double unseen = (probability_at(n, 1.0, fabs(z)) - probability_at(n, 1.0, 0.0))
    return copysign(max(margin, unseen * (1.0 - mean if z > 0.0 else mean)), z)


cdef inline double curve_at(Fit* fit, double p, const Level* level) noexcept nogil:
    cdef Question question
    question.functional, question.p, question.level = QUANTILE, p, level[0]
    if fit.ranks.table != NULL:
        return counted_answer(fit, question)
    set_ranks(&question, &fit.ranks, fit.tail.tuning)
    return quantile(fit, &question)


cdef void add_top(Area* area, Fit* fit, const Split* split, const Level* level) noexcept nogil:
    """Sets the mean and the square."""
    cdef double p = probability_at(split.n, split.count + START_RANKS, level.z)
    cdef double value = curve_at(fit, p, level), step, beyond, low, high, rate, piece
    while fit.ranks.table != NULL and value > split.value and p < 0.99:
        p = min(1.25 * p, 0.99)
        value = curve_at(fit, p, level)
    if value == -INFINITY:
        value = split.value
    area.mean = p * max(min(value, area.high) - area.low, 0.0) / area.unit
    while value < area.high and -log(p) < FURTHEST and not fit.status & FAILURE_BITS:
        step = FIRST_STEP + STEP_GROWTH * max(-log(p * split.n), 0.0)
        beyond = max(curve_at(fit, p * exp(-step), level), value)
        low, high = max(value, area.low), min(beyond, area.high)
        if low < high:
            rate = step * ((high - low) / (beyond - value))
            piece = p * exp(-step * ((low - value) / (beyond - value))) * (high - low) / area.unit
            piece *= -expm1(-rate) / rate if rate > 0.0 else 1.0
            area.mean += piece
            area.square += piece * ((low - area.low) + (high - area.low)) / area.unit
        p, value = p * exp(-step), beyond
        if p * (area.high - value) / area.unit < NEGLIGIBLE_AREA * area.mean:
            break


cdef inline Area area_between(double low, double high, double unit) noexcept nogil:
    return Area(low, high, unit, 0.0, 0.0, 0.0, 0.0, 0.0)


cdef double correlation(const Area* body, const Area* top, const Split* split) noexcept nogil:
    """Of the two estimates. The top's variance is that of the share at the split, and its own."""
    cdef double own = top.square / (split.n * top.mean * top.mean) - 1.0 / split.count
    cdef double variance = max(own, 0.0) + 1.0 / split.count - 1.0 / split.n
    cdef double rho = body.shared / sqrt(body.variance * variance)
    return rho if 0.0 <= rho < 1.0 else 1.0


cdef double payment(Fit* fit, const Cover* cover, const Level* level) noexcept nogil:
    """A failure goes to fit.status."""
    cdef Split split = split_of(&fit.ranks)
    cdef double end = min(cover.high, fit.tail.end), middle = min(max(split.value, cover.low), end)
    cdef double unit = middle - cover.low if middle > cover.low else 1.0
    cdef Area body = area_between(cover.low, middle, unit), bent = body
    cdef Area top = area_between(middle, end, unit), far = top
    if middle < end:
        add_top(&far, fit, &split, level)
    if not cover.low < middle:
        return far.mean
    if add_body(&bent, &fit.ranks, level) != OK:
        fit.status |= OUT_OF_REACH
    if level.side == ESTIMATE or fit.status & FAILURE_BITS:
        return unit * (bent.mean + far.mean)
    add_body(&body, &fit.ranks, &CENTRE)
    if middle < end:
        add_top(&top, fit, &split, &CENTRE)
    cdef double inner = body_margin(&body, fit.ranks.n, level.z) + (bent.mean - body.mean)
    cdef double outer = far.mean - top.mean, margin = inner + outer
    if inner * outer > 0.0:
        inner, outer = inner / margin, outer / margin
        margin *= sqrt(1.0 - 2.0 * (1.0 - correlation(&body, &top, &split)) * inner * outer)
    return unit * (body.mean + top.mean + margin)


cdef inline double dependence_factor(const Order* order, double n) noexcept nogil:
    """How many values count as one: the same as for TailFit.effective_n."""
    if order == NULL or not order.weight:
        return 1.0
    cdef double cluster = max(order.above / max(order.episodes, 1.0), 1.0)
    cdef double share = (1.0 - order.wander) / (1.0 + order.wander) / cluster
    return max(n / max(n * (1.0 + order.weight * (share - 1.0)), order.episodes, 1.0), 1.0)


cdef class LayerRule(AdaptiveRule):
    """With `in_order`, the margins of a dependent series grow as those of a mean do."""

    cdef Cover* covers
    cdef bint in_order

    def __init__(self, double n, Py_ssize_t k, questions, *, bint in_order, **settings):
        cdef Py_ssize_t i
        AdaptiveRule.__init__(self, n, k, (), **settings)
        self.width, self.in_order = len(questions), in_order
        self.depth = layer_depth(n, k)
        self.cost += 2e5 * self.width
        self.covers = <Cover*>malloc((self.width + 1) * sizeof(Cover))
        if self.covers == NULL:
            raise MemoryError
        for i, ((_, attachment, limit), side, level) in enumerate(questions):
            self.covers[i] = Cover(attachment, attachment + limit, limit, level_of(side, level))

    def __dealloc__(self):
        free(self.covers)

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return False

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef Table table
        cdef const Cover* cover
        cdef Py_ssize_t i
        cdef int causes = OK, status = self.start(&fit, &table, sample, scratch)
        cdef double value, centre, widening = 1.0
        if status != OK:
            return status
        if fit.ranks.table != NULL and last_row(&fit.ranks).low == -INFINITY:
            return OUT_OF_REACH
        if self.in_order:
            widening = sqrt(dependence_factor(sample.order, sample.n))
        for i in range(self.width):
            cover = &self.covers[i]
            value = max(payment(&fit, cover, &cover.level), 0.0)
            if widening > 1.0 and cover.level.z and not fit.status & FAILURE_BITS:
                centre = payment(&fit, cover, &CENTRE)
                if value < centre:
                    value = centre * pow(value / centre, widening)
                else:
                    value = centre + widening * (value - centre)
            if fit.status & FAILURE_BITS:
                return fit.failure or OUT_OF_REACH
            out[i] = min(value, cover.limit)
            # What lies beyond the layer does it no harm, and nor does a cap at its very top.
            causes |= doubts_about(sample, cover.high - 1e-9 * cover.limit, True)
        sample.found.causes = causes
        return fit.status


cpdef Py_ssize_t layer_depth(double n, Py_ssize_t k) noexcept:
    """The values that any layer needs. One that starts below them needs all that it covers."""
    return max(least_depth(n, k), <Py_ssize_t>min(n, LAYER_DEPTH))
