"""Tolerance bounds. Each rule works on the values or their logarithms, turned to an upper tail."""

from libc.math cimport isnan

from tailcore._core.numerics cimport expm1_array
from tailcore._core.papers cimport bounding_rank

# Rounding to steps wider than this many standard deviations adds over 8% to the variance.
cdef double COARSEST_STEP = 1.0
cdef double FEWEST_FAILURES = 2.0  # one failure sets no limit to the shape


cdef class ToleranceRule(WholeSampleRule):
    cdef bint takes_logs

    cdef int fit(self, const Sample* sample, double* y, double* out, double* room) noexcept nogil:
        """Writes the answers on the scale of `y`, or else the parameters, and returns a status.

        `y` descends, and may be overwritten. `room` begins with its ties spread out.
        """
        return OUT_OF_REACH

    cdef void rescale(self, const Sample* sample, const double* x, double* y) noexcept nogil:
        cdef Py_ssize_t i, n = self.depth
        for i in range(n):
            y[i] = sample.sign * x[i] if self.takes_logs else x[i]
        if self.takes_logs:
            log_array(y, y, n)
            for i in range(n):
                y[i] *= sample.sign

    cdef double restored(self, const Sample* sample, Py_ssize_t answer, double y) noexcept nogil:
        return sample.sign * exp(sample.sign * y) if self.takes_logs else y

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i, n = self.depth
        cdef double* room = scratch + padded(n)
        cdef double smallest = sample.top[n - 1] if sample.sign > 0.0 else -sample.top[0]
        if self.takes_logs and smallest <= 0.0:
            return NOT_POSITIVE
        cdef double widest = smallest if self.takes_logs else INFINITY
        cdef double step = spread_ties(sample.top, n, widest, room)
        self.rescale(sample, sample.top, scratch)
        self.rescale(sample, room, room)
        if scratch[0] == scratch[n - 1]:
            return CONSTANT
        cdef int status = self.fit(sample, scratch, out, room) | code_doubt(sample, n)
        if step > 0.0 and step > COARSEST_STEP * scale_of(sample.top, n).sd:
            status |= ROUNDED
        for i in range(self.asked):
            out[i] = self.restored(sample, i, out[i])
        return status | self.confine(sample.top[0], out, self.asked)


cdef struct Scale:
    double mean
    double sd


cdef Scale scale_of(const double* y, Py_ssize_t n) noexcept nogil:
    """`y` is sorted. Its range is the unit, so that no square overflows."""
    cdef Py_ssize_t i
    cdef double unit = y[0] - y[n - 1], mean = 0.0, squares = 0.0
    for i in range(n):
        mean += (y[i] - y[0]) / unit
    mean /= n
    for i in range(n):
        squares += ((y[i] - y[0]) / unit - mean) ** 2
    return Scale(y[0] + unit * mean, fabs(unit) * sqrt(squares / (n - 1)))


cdef void standardise(double* y, Py_ssize_t n, double centre, double unit) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] = (y[i] - centre) / unit


cdef inline int judged(double p_value) noexcept nogil:
    return OK if p_value >= POOR_FIT_LEVEL else POOR_FIT


cdef class NormalRule(ToleranceRule):
    """An answer is the mean plus its factor times the standard deviation."""

    cdef const double[::1] factors

    def __init__(self, Py_ssize_t n, questions, factors, bint takes_logs, support):
        self.prepare(n, questions, 3, support)
        if len(factors) != self.asked:
            raise ValueError("each question needs a factor")
        self.factors, self.takes_logs = factors, takes_logs
        self.scratch_size, self.cost = 2 * padded(n), 50.0 * n

    cdef int fit(self, const Sample* sample, double* y, double* out, double* room) noexcept nogil:
        cdef Py_ssize_t i, n = self.depth
        cdef Scale scale = scale_of(y, n), tested = scale_of(room, n)
        standardise(room, n, tested.mean, tested.sd)
        cdef double p_value = anderson_darling(room, n, False)
        if not self.asked:
            out[0] = scale.mean * (sample.sign if self.takes_logs else 1.0)
            out[1], out[2] = scale.sd, p_value
        for i in range(self.asked):
            out[i] = scale.mean + self.factors[i] * scale.sd
        return judged(p_value)


cdef enum:
    PARAMETER_ROOM = 8  # doubles at the start of a curve's scratch, before the rule's own


cdef class ToleranceCurve(WholeSampleCurve):
    """The scratch holds the rule's parameters, and then the values as its `fit` left them."""

    def __init__(self, ToleranceRule rule not None, int side, double level):
        WholeSampleCurve.__init__(self, rule, side, level)
        self.scratch_size = PARAMETER_ROOM + rule.scratch_size

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        return self.rule.apply(sample, scratch, scratch + PARAMETER_ROOM)


cdef class NormalCurve(ToleranceCurve):
    """A bound's constant is its factor."""

    def __init__(self, NormalRule rule not None, int side, double level):
        ToleranceCurve.__init__(self, rule, side, level)
        self.calibrated, self.cost = True, rule.cost

    cdef void locate(self, double p, double* point) noexcept nogil:
        if self.side == ESTIMATE:
            point[0] = pearson_quantile(p, 0.0)

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef double mean = scratch[0] * (sample.sign if (<NormalRule>self.rule).takes_logs else 1.0)
        cdef double y = mean + point[0] * scratch[1]
        cdef double height = (<NormalRule>self.rule).restored(sample, 0, y)
        return self.confined(sample.top[0], height, value)


cdef Scale weibull_scale(double* y, Py_ssize_t n, double sign, double* room) noexcept nogil:
    """The location and scale of the logarithms, which are standardised by them in place."""
    cdef Scale rough = scale_of(y, n)
    cdef double location, scale
    standardise(y, n, rough.mean, sign * rough.sd)
    cdef Configuration c = configuration_of(y, n, room)
    fit_weibull(&c, &location, &scale)
    standardise(y, n, location, scale)
    return Scale(sign * rough.mean + rough.sd * location, rough.sd * scale)


cdef class WeibullRule(ToleranceRule):
    def __init__(self, Py_ssize_t n, questions, support):
        self.prepare(n, questions, 3, support)
        self.takes_logs, self.scratch_size = True, 3 * padded(n) + 3 * MOST_NODES
        self.cost = 100.0 * n + self.asked * (1e5 + 200.0 * n)

    cdef int fit(self, const Sample* sample, double* y, double* out, double* room) noexcept nogil:
        cdef Py_ssize_t n = self.depth
        cdef double* powers = room + padded(n)
        weibull_scale(room, n, sample.sign, powers)
        cdef double p_value = anderson_darling(room, n, True)
        cdef Scale found = weibull_scale(y, n, sample.sign, powers)
        cdef Configuration c = configuration_of(y, n, powers)
        return self.write(&c, found, p_value, sample.sign, out, powers + padded(n))

    cdef int write(
        self, const Configuration* c, Scale found, double p_value, double sign, double* out,
        double* room,
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint upward = sign > 0.0
        cdef double reduced
        if not self.asked:
            out[0], out[1], out[2] = 1.0 / found.sd, exp(found.mean), p_value
        for i in range(self.asked):
            reduced = log(-log(self.p[i]) if upward else -log1p(-self.p[i]))
            if self.sides[i] == PREDICT:
                reduced = weibull_factor(c, next_value_excess, reduced, self.p[i], upward, room)
            elif self.sides[i] != ESTIMATE:
                reduced = weibull_factor(c, quantile_excess, reduced, self.beyond[i], upward, room)
            out[i] = sign * (found.mean + found.sd * reduced)
        return judged(p_value)


cdef class LifeTestRule(WeibullRule):
    """For at most `size` cells, each a time of failure or a time that some units outlasted."""

    cdef Py_ssize_t size

    def __init__(self, Py_ssize_t size, questions, support):
        WeibullRule.__init__(self, 2, questions, support)
        self.size, self.scratch_size = size, 4 * padded(size) + 3 * MOST_NODES
        self.cost = 100.0 * size + self.asked * (1e5 + 200.0 * size)

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i, n = 0, room = padded(self.size)
        cdef double* y = scratch
        cdef double* units = y + room
        cdef double* failed = units + room
        cdef Configuration c = Configuration(y, 0, -INFINITY, 0.0, 0.0, units, failed + room)
        cdef double time, first = INFINITY, location, scale
        if sample.cells.size > self.size:
            return OUT_OF_REACH
        for i in range(sample.cells.size):
            time = sample.cells.low[i] if sample.sign > 0.0 else -sample.cells.high[i]
            units[n] = sample.cells.count[i]
            failed[n] = units[n] if sample.cells.low[i] == sample.cells.high[i] else 0.0
            if time < 0.0 or time == 0.0 and failed[n]:
                return NOT_POSITIVE
            if time > 0.0:  # a unit that never ran says nothing
                y[n] = log(time)
                c.largest, c.failures = max(c.largest, y[n]), c.failures + failed[n]
                first, n = min(first, y[n]) if failed[n] else first, n + 1
        c.n = n
        if c.failures < FEWEST_FAILURES:
            return TOO_SHORT
        if first == c.largest:
            return CONSTANT
        cdef Scale rough = Scale(c.largest, c.largest - first)
        standardise_life_test(&c, y, failed, rough.mean, rough.sd)
        fit_weibull(&c, &location, &scale)
        standardise_life_test(&c, y, failed, location, scale)
        cdef int status = self.write(
            &c, Scale(rough.mean + rough.sd * location, rough.sd * scale),
            bent_hazard_p_value(y, units, failed, n), sample.sign, out, c.room + room,
        )
        for i in range(self.asked):
            out[i] = self.restored(sample, i, out[i])
        return status | self.confine(1.0, out, self.asked)


cdef void standardise_life_test(
    Configuration* c, double* y, const double* failed, double centre, double unit
) noexcept nogil:
    cdef Py_ssize_t i
    standardise(y, c.n, centre, unit)
    c.largest, c.total = (c.largest - centre) / unit, 0.0
    for i in range(c.n):
        c.total += failed[i] * y[i]


cdef class WeibullCurve(ToleranceCurve):
    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef Py_ssize_t room = padded(self.depth)
        cdef double* y = scratch + PARAMETER_ROOM
        cdef Configuration c = configuration_of(y, self.depth, y + 2 * room)
        cdef double sign = sample.sign, shape = scratch[0], scale = scratch[1], gap
        cdef double reduced = log(-log(point[0]) if sign > 0.0 else -log1p(-point[0]))
        cdef Nodes nodes
        if self.side != ESTIMATE:
            nodes = nodes_for(&c, reduced, self.beyond, sign > 0.0, y + 3 * room)
            # The chance beyond the value itself says on which side the bound lies, with no root.
            if self.low < value < self.high and sign * value > 0.0:
                gap = sign * quantile_excess(asinh(shape * log(sign * value / scale)), &nodes)
                if not isnan(gap):
                    return Probe(value, gap, OK)
            reduced = root_at(&nodes, quantile_excess)
        return self.confined(sample.top[0], sign * scale * exp(reduced / shape), value)


cdef class HansonKoopmansRule(ToleranceRule):
    """An answer goes `factor` times the way from the value of this `rank` to the most extreme."""

    cdef const double[:, ::1] choices  # a row (factor, rank) for each question

    def __init__(self, Py_ssize_t n, questions, choices, bint takes_logs, support):
        self.prepare(n, questions, 1, support)
        if choices.shape != (self.asked, 2) or not all(1 <= rank <= n for _, rank in choices):
            raise ValueError("each question needs a factor, and a rank within the sample")
        self.choices, self.takes_logs = choices, takes_logs
        self.scratch_size, self.cost = 2 * padded(n), 10.0 * n

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return answer < self.asked and self.choices[answer, 0] == 0.0

    cdef double restored(self, const Sample* sample, Py_ssize_t answer, double y) noexcept nogil:
        if self.by_ranks(answer):
            return sample.top[<Py_ssize_t>self.choices[answer, 1] - 1]
        return ToleranceRule.restored(self, sample, answer, y)

    cdef int fit(self, const Sample* sample, double* y, double* out, double* room) noexcept nogil:
        cdef Py_ssize_t i
        cdef double p_value = rising_hazard_p_value(room, self.depth), start
        cdef int status = OK
        out[0] = p_value
        for i in range(self.asked):
            start = y[<Py_ssize_t>self.choices[i, 1] - 1]
            out[i] = start + self.choices[i, 0] * (y[0] - start)
            if not self.by_ranks(i):  # an order statistic assumes nothing
                if start == y[0]:
                    return TIED
                status |= judged(p_value)
        return status


cdef class HansonKoopmansCurve(ToleranceCurve):
    """Past the sample's reach, the factor that would give the value is judged by its miss.

    `ranks` are those to start from above and below the probability `change`. `gauss` has rows of
    Gauss-Legendre points and weights on [0, 1].
    """

    cdef double level, change
    cdef double ranks[2]
    cdef const double[:, ::1] gauss

    def __init__(
        self, HansonKoopmansRule rule not None, int side, double level, *, ranks, change, gauss
    ):
        ToleranceCurve.__init__(self, rule, side, level)
        if gauss.shape[0] != 2 or not all([2 <= rank <= self.depth for rank in ranks]):
            raise ValueError("the ranks must lie within the sample, and each point have a weight")
        self.level, self.change, self.ranks, self.gauss = level, change, ranks, gauss
        self.rises, self.cost = False, 3e4 + rule.cost
        self.scratch_size += 3 * gauss.shape[1]

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return True

    cdef void locate(self, double p, double* point) noexcept nogil:
        """The point is p, the rank of the order statistic or 0, and the rank to start from."""
        cdef int side = LOWER if self.side == LOWER else UPPER
        point[0], point[1] = p, bounding_rank(self.depth, p, side, self.level).rank
        point[2] = self.ranks[p <= self.change]

    cdef double integral(self, double rank, double p, double factor, double* room) noexcept nogil:
        """Over the tail probability u at `rank`: its density, times the chance of falling short.

        The density lacks its constant, which is the integral for a p of 0.
        """
        cdef Py_ssize_t i, count = self.gauss.shape[1]
        cdef double n = self.depth, mean = log(rank / (n + 1.0)), total = 0.0
        cdef double spread = sqrt((n - rank + 1.0) / (rank * (n + 1.0))), log_p = log(p)
        # Outside this range of log u the density is under 1e-13 of its peak.
        cdef double low = max(log_p, mean - 30.0 / rank - 6.0 * spread)
        cdef double width = min(0.0, mean + 8.0 * spread) - low
        cdef double* logs = room
        cdef double* rest = room + count
        cdef double* shorts = room + 2 * count
        if not width > 0.0:
            return 0.0
        for i in range(count):
            logs[i] = rest[i] = low + width * self.gauss[0, i]
            shorts[i] = max((log_p - logs[i]) / factor, -700.0)
        expm1_array(rest, rest, 2 * count)
        for i in range(2 * count):
            rest[i] = max(-rest[i], 1e-300)
        log_array(rest, rest, 2 * count)
        cdef double at_mean = log1p(-rank / (n + 1.0))
        for i in range(count):
            logs[i] = max(
                rank * (logs[i] - mean) + (n - rank) * (rest[i] - at_mean)
                + (rank - 1.0) * shorts[i], -700.0,
            )
        exp_array(logs, logs, count)
        for i in range(count):
            total += self.gauss[1, i] * logs[i]
        return width * total

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef const double* y = scratch + PARAMETER_ROOM
        cdef double* room = scratch + PARAMETER_ROOM + self.rule.scratch_size
        cdef double sign = sample.sign, rank = point[2], start = y[<Py_ssize_t>rank - 1], gap
        cdef bint takes_logs = (<ToleranceRule>self.rule).takes_logs
        if point[1] > self.depth:
            return Probe(NAN, NAN, OUT_OF_REACH)
        if point[1] >= 1.0:
            return self.confined(sample.top[0], sample.top[<Py_ssize_t>point[1] - 1], value)
        if start == y[0]:
            return Probe(NAN, NAN, TIED)
        if takes_logs and sign * value <= 0.0:
            return Probe(sample.top[0], sign, judged(scratch[0]))
        # The bound is never below the largest value, nor past the support.
        cdef double height = max(sample.top[0], value)
        cdef int status = judged(scratch[0]) | self.confine(sample.top[0], &height, 1)
        if height != value:
            return Probe(height, 1.0 if height > value else -1.0, status)
        cdef double factor = ((sign * log(sign * value) if takes_logs else value) - start) / (
            y[0] - start
        )
        gap = self.integral(rank, point[0], factor, room) / self.integral(rank, 0.0, 1.0, room)
        gap = log(gap / (1.0 - self.level))
        gap = max(gap, 0.0) if value == sample.top[0] else gap
        return Probe(height, min(gap, 0.0) if value == self.high else gap, status)
