"""The default method for censored data and histograms: the counts where they reach, then the tail.

Every answer is built from pieces that are monotone in p and in the level, by maxima, minima and
integrals, so it is monotone too. The tail is fitted only if some question needs it.
"""

from libc.math cimport INFINITY, NAN, exp, expm1, isfinite, isnan, log1p
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free

from tailcore._core.question cimport ESTIMATE, LOWER, PREDICT, QUANTILE, SHORTFALL, UPPER
from tailcore._core.statuses cimport (
    CAPPED, FAILURE_BITS, OK, OUT_OF_REACH, OVERFLOW, STEPS, TIED, TOO_HEAVY, TOO_SHORT, UNBOUNDED,
)


# An estimate is held between the 75% bounds, so it is inside any interval of 50% or more.
cdef double CENTRAL_LEVEL = 0.75, CENTRAL_SCORE = 0.6744897501960817
cdef double SMALLEST_MISS = 1e-12  # the posterior's tables resolve no less
cdef double HEAVIEST_QUANTILE = 1.6, HEAVIEST_MEAN = 0.8  # mean shapes that are still trusted

cdef enum:
    LAGUERRE = 5

cdef double laguerre_nodes[LAGUERRE]
cdef double laguerre_weights[LAGUERRE]
laguerre_nodes[:] = [
    0.263560319718141, 1.413403059106517, 3.596425771040722, 7.085810005858838, 12.640800844275784
]
laguerre_weights[:] = [
    0.521755610582809, 0.398666811083176, 0.075942449681708, 0.003611758679922, 0.000023369972385
]


cdef struct Confidence:
    int side
    double below  # the probability that the truth lies below the answer
    double score  # its normal score


cdef struct Slice:
    Table table
    Tail tail
    double k
    int tail_status  # -1 until the tail is fitted
    double xi, scale
    int status


cdef bint piled_at_top(const Table* table) noexcept nogil:
    """Whether the last cell holds far more than those below, and is not marked as censored."""
    cdef const Cell* last = &table.cells[table.cell_count - 1]
    cdef const Cell* cell
    cdef Py_ssize_t j
    if last.events < 6.0 or last.high >= table.upper_limit:
        return False
    if last.low < last.high and last.survivors > 0.0:
        return False
    for j in range(max(table.cell_count - 4, 0), table.cell_count - 1):
        cell = &table.cells[j]
        if last.events < 3.0 * cell.events:
            return False
        if last.events * (cell.high - cell.low) < cell.events * (last.high - last.low):
            return False  # it is only wider
    return True


cdef double last_bucket_share(const Slice* data) noexcept nogil:
    """The share of the data in a last bucket that holds more than k, and that nothing passes."""
    cdef const Cell* last = &data.table.cells[data.table.cell_count - 1]
    if last.low == last.high or last.survivors > 0.0 or last.events <= data.k:
        return 0.0
    return last.events / data.table.n


cdef bint can_fit(Slice* data) noexcept nogil:
    if data.tail_status < 0:
        # If one last bucket holds most of the data, the others describe the opposite tail.
        data.tail_status = (
            TIED if last_bucket_share(data) > 0.5 else fit_tail(&data.tail, &data.table, data.k)
        )
        if data.tail_status == OK:
            data.xi = mean_shape(&data.tail, &data.scale)
            if piled_at_top(&data.table):
                data.status |= CAPPED
            elif is_rough(&data.tail, &data.table):
                data.status |= STEPS
    return data.tail_status == OK


cdef bint has_tail(Slice* data) noexcept nogil:
    """As `can_fit`, but the slice fails if it cannot."""
    if not can_fit(data) and not data.status & FAILURE_BITS:
        data.status |= data.tail_status
    return data.tail_status == OK


cdef double fitted_value(
    const Slice* data, int kind, double p, int side, double above
) noexcept nogil:
    if kind == QUANTILE or data.table.upper_limit == INFINITY:
        return tail_value(&data.tail, kind, p, side, above)
    # Under a limit, a mean is the average of the quantiles that make it up.
    cdef double total = 0.0, share, beyond
    cdef int i
    for i in range(LAGUERRE):
        share = exp(-laguerre_nodes[i])
        beyond = p * share if kind == SHORTFALL else -expm1(log1p(-share) * p)
        total += laguerre_weights[i] * (
            tail_value(&data.tail, QUANTILE, beyond, side, above) - data.tail.threshold
        )
    return min(data.tail.threshold + total, data.table.upper_limit)


cdef double modelled(Slice* data, int kind, double p, Confidence sure) noexcept nogil:
    if not has_tail(data):
        return 0.0
    cdef double heaviest = HEAVIEST_QUANTILE if kind == QUANTILE else HEAVIEST_MEAN
    if data.xi > heaviest and data.table.upper_limit == INFINITY:
        data.status |= TOO_HEAVY
    cdef double above = min(max(1.0 - sure.below, SMALLEST_MISS), 1.0 - SMALLEST_MISS)
    cdef double value = fitted_value(data, kind, p, sure.side, above)
    if sure.side != UPPER and sure.side != LOWER:
        return value
    # Near the threshold a heavier shape can mean a smaller value, and a prior's lean backfires.
    cdef double central = fitted_value(data, kind, p, ESTIMATE, above)
    return max(value, central) if sure.side == UPPER else min(value, central)


cdef double bound(Slice* data, double p, Confidence sure) noexcept nogil:
    cdef bint high = sure.side == UPPER
    cdef double value = band_quantile(&data.table, Band(sure.score, False, high), p)
    cdef const Cell* last = &data.table.cells[data.table.cell_count - 1]
    # A bucket that ends at the limit is as good as open, and only the model can say more.
    if high and value > last.low and last.low < last.high == data.table.upper_limit:
        if last.survivors <= 0.0 and can_fit(data):
            return min(value, max(last.low, modelled(data, QUANTILE, p, sure)))
    if value < INFINITY:
        return value
    value = data_end(&data.table, high)
    if value >= data.table.upper_limit:
        return value
    # Where the data end is a lower bound that needs no model. The tail may stop anywhere within
    # a last bucket that reaches into the bulk, so there the model cannot better it.
    if not high and (last_bucket_share(data) > 0.1 or not can_fit(data)):
        return value
    cdef double fitted = modelled(data, QUANTILE, p, sure)
    if not high:  # nor may a poor fit put it past the top of the bucket that the counts point to
        fitted = min(fitted, band_quantile(&data.table, Band(sure.score, False, True), p))
    return max(value, fitted)


cdef double join_of(const Slice* data, double ranks) noexcept nogil:
    """The probability where the model takes over: at this rank, or where the counts give out."""
    cdef const Table* table = &data.table
    cdef Py_ssize_t last = table.cell_count - 1
    cdef double join = ranks / table.n
    if table.cells[last].survivors > 0.0:
        return max(join, table.cells[last].past.mean)
    return max(join, at_cell_start(table, last).mean)


cdef double counted(const Slice* data, double p, bint by_mean) noexcept nogil:
    """Midway between the high and the low band of even odds, or at the end of one that stops."""
    cdef double total = 0.0, value
    cdef int high
    for high in range(2):
        value = band_quantile(&data.table, Band(0.0, by_mean, high), p)
        if value == -INFINITY and data.table.cells[0].low > -INFINITY:
            value = data.table.cells[0].low
        total += 0.5 * (value if value < INFINITY else data_end(&data.table, high))
    return total


cdef double quantile(Slice* data, double p, Confidence sure) noexcept nogil:
    if sure.side == UPPER or sure.side == LOWER:
        return bound(data, p, sure)
    cdef double join = join_of(data, 0.5 * data.k)
    cdef double value = counted(data, max(p, join), sure.side == PREDICT)
    if p < join:
        value = max(value, modelled(data, QUANTILE, p, sure))
    if sure.side == PREDICT or value == -INFINITY:
        return value
    value = min(value, bound(data, p, Confidence(UPPER, CENTRAL_LEVEL, CENTRAL_SCORE)))
    return max(value, bound(data, p, Confidence(LOWER, 1.0 - CENTRAL_LEVEL, -CENTRAL_SCORE)))


cdef double modelled_mean(Slice* data, int kind, double p, Confidence sure) noexcept nogil:
    """From the model alone, but a shortfall is never less than its quantile."""
    cdef double value = modelled(data, kind, p, sure)
    return max(value, quantile(data, p, sure)) if kind == SHORTFALL else value


cdef double tail_mean(Slice* data, int kind, double p, Confidence sure) noexcept nogil:
    """In the bulk, the model stands in for the top few values and a band gives the others."""
    cdef double join = min(join_of(data, max(0.2 * data.k, 2.0)), 0.999)
    cdef double reach = join if kind == SHORTFALL else join / 2.0
    cdef double outer = modelled_mean(data, kind, min(p, reach), sure)
    if p <= reach or data.status & FAILURE_BITS:
        return outer
    cdef Weight weight = Weight(kind, p)
    cdef double ceiling = quantile(data, join, sure), bulk = 0.0
    # A maximum's weight is not even out to the join: it centres on a smaller probability.
    cdef double centre = join if kind == SHORTFALL else join * exp(-0.25 * join / p)
    cdef double top = modelled_mean(data, SHORTFALL, centre, sure)
    if ceiling == -INFINITY:
        return ceiling
    if sure.side == ESTIMATE:
        bulk = 0.5 * band_integral(&data.table, Band(0.0, False, False), weight, join, ceiling)
        bulk += 0.5 * band_integral(&data.table, Band(0.0, False, True), weight, join, ceiling)
    else:
        bulk = band_integral(
            &data.table, Band(sure.score, False, sure.side == UPPER), weight, join, ceiling
        )
    cdef double value = ceiling + weight_within(weight, join) * (top - ceiling) + bulk
    return outer if outer < value else value  # a NaN comes through, and is reported


cdef double answer(Slice* data, const double* question) noexcept nogil:
    cdef int kind = <int>question[0]
    cdef Confidence sure = Confidence(<int>question[2], question[3], question[4])
    cdef double p = question[1]
    cdef double value = quantile(data, p, sure) if kind == QUANTILE else tail_mean(
        data, kind, p, sure
    )
    if value == -INFINITY and sure.side != LOWER and not data.status & FAILURE_BITS:
        data.status |= OUT_OF_REACH
    return value


cdef void answer_slice(
    Slice* data, const Observed* observed, const double[:, ::1] questions, double[:] out
) noexcept nogil:
    cdef Py_ssize_t i
    data.tail_status, data.status = -1, fill_table(&data.table, observed)
    if data.status == OK and data.table.n < 5.0:
        data.status = TOO_SHORT
    if data.status == OK and data.table.cell_count == 0:
        data.status = TIED
    if data.status == OK and questions is None and has_tail(data):
        out[0], out[1], out[2] = data.tail.threshold, data.scale, data.xi
    for i in range(0 if questions is None else questions.shape[0]):
        if data.status & FAILURE_BITS:
            break
        out[i] = answer(data, &questions[i, 0])
        if isnan(out[i]) and not data.status & FAILURE_BITS:
            data.status |= OVERFLOW
        elif not isfinite(out[i]):
            data.status |= UNBOUNDED
    if data.status & FAILURE_BITS:
        data.status &= FAILURE_BITS
        for i in range(out.shape[0]):
            out[i] = NAN


cdef class IntervalTail:
    """A batch of interval counts, with the limits of the quantity and each slice's k."""

    cdef const double[::1] low, high, count, k
    cdef const int64_t[::1] starts
    cdef double lower_limit, upper_limit

    def __init__(self, data, const double[::1] k not None, support):
        self.low, self.high, self.count, self.starts = data.low, data.high, data.count, data.starts
        self.k = k
        self.lower_limit, self.upper_limit = support
        if not (
            self.low.shape[0] == self.high.shape[0] == self.count.shape[0]
            and self.starts.shape[0] == k.shape[0] + 1
        ):
            raise ValueError("the arrays do not fit each other")

    cdef Py_ssize_t most_ends(self, const int64_t[::1] rows, Py_ssize_t limit) except -1:
        """Checks the rows, and finds how much room the largest needs."""
        cdef Py_ssize_t i, j, ends, most = 1
        for i in range(rows.shape[0]):
            if not 0 <= rows[i] < limit:
                raise ValueError("a row lies outside the arrays")
            if not 0 <= self.starts[rows[i]] <= self.starts[rows[i] + 1] <= self.low.shape[0]:
                raise ValueError("a row's entries lie outside the arrays")
            ends = 0
            for j in range(self.starts[rows[i]], self.starts[rows[i] + 1]):
                ends += 1 + (self.low[j] < self.high[j] < INFINITY)
            most = max(most, ends)
        return most

    def answer_rows(
        self, const int64_t[::1] rows not None, const double[:, ::1] questions,
        double[:, ::1] out not None, uint32_t[::1] status not None,
    ):
        """Writes answer j of each listed row to out[j, row], and its status.

        A question is its kind, p, side, the probability that the truth lies below the answer, and
        the normal score of that. With None for them, the answers are the threshold, scale and xi.
        """
        if questions is None:
            fits = out.shape[0] == 3
        else:
            fits = out.shape[0] == questions.shape[0] and questions.shape[1] == 5
        if not fits:
            raise ValueError("the questions do not fit the output")
        cdef Py_ssize_t i, row, start
        cdef Py_ssize_t ends = self.most_ends(
            rows, min(self.k.shape[0], out.shape[1], status.shape[0])
        )
        cdef Slice data
        cdef Observed observed
        cdef void* table = reserve_table(&data.table, ends)
        cdef void* tail = NULL
        observed.lower_limit, observed.upper_limit = self.lower_limit, self.upper_limit
        try:
            tail = reserve_tail(&data.tail, ends)
            with nogil:
                for i in range(rows.shape[0]):
                    row = rows[i]
                    start, data.k = self.starts[row], self.k[row]
                    observed.size = self.starts[row + 1] - start
                    if observed.size:
                        observed.low, observed.high = &self.low[start], &self.high[start]
                        observed.count = &self.count[start]
                    answer_slice(&data, &observed, questions, out[:, row])
                    status[row] = data.status
        finally:
            free(table)
            free(tail)
