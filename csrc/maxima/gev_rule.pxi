"""What the kernels of the GEV's three estimators share: the loops over slices, and the doubts.

A subclass overrides `prepare`, which fits one sample, and the members that read that fit. They
work on the scale y of gev_likelihood.pxi. A rule has one task: to answer questions, to give the
parameters, or to give a sample's share in a pooled shape.

The test of fit is the same for every estimator. It takes the Anderson-Darling distance from a fit
whose shape is drawn gently towards 0, because that fit exists even where the maximum of the
likelihood does not, and looks the distance up in a simulated table.
"""

from libc.math cimport INFINITY, NAN, exp, expm1, isfinite, isinf, isnan
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free, malloc

from tailcore._core.numerics cimport allocate, padded
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport has_missing_code
from tailcore._core.statuses cimport (
    CAPPED, CONSTANT, FAILURE_BITS, INFINITE, MISSING_CODE, NEGATIVE, OK, OVERFLOW, POOR_FIT,
    ROUNDED, TIED, TOO_SHORT, UNBOUNDED,
)


cdef enum:
    # The codes of tailcore._maxima.model.Task.
    ANSWERS = 0
    PARAMETERS = 1
    SHARE = 2


cdef struct Asked:
    int functional, side
    double p
    double below  # the probability that the truth lies below the answer
    double deviations  # the normal quantile of `below`


cdef struct Pool:
    double centre, precision, shift, reference_precision


cdef struct Fit:
    Maxima sample
    Point peak
    double p_value
    double* memory  # the subclass's own, `own_memory` doubles


cpdef enum:
    FEWEST_VALUES = 5

cdef enum:
    SMALLEST_PILE = 3  # this many equal smallest values are taken for a floor, such as no flow

cdef double TEST_PRECISION = 4.0  # of the shape's normal prior in the test of fit
cdef double COARSE_STEP = 1.0  # a rounding step, in scales, that begins to move the coverage


cdef double spread_ties(const double* top, Py_ssize_t n, double* out) noexcept nogil:
    """Spreads each run of ties over one rounding step, so that rounding is not taken for misfit.

    Returns that step, the smallest gap between unequal values, or 0 if no values are tied.
    """
    cdef Py_ssize_t i, start = 0, stop
    cdef double step = INFINITY
    cdef bint tied = False
    for i in range(n - 1):
        tied |= top[i] == top[i + 1]
    if not tied:
        return 0.0
    for i in range(n - 1):
        if top[i] > top[i + 1]:
            step = min(step, top[i] - top[i + 1])
    while start < n:
        stop = start + 1
        while stop < n and top[stop] == top[start]:
            stop += 1
        for i in range(start, stop):
            out[i] = top[i] + step * (0.5 - (i - start + 0.5) / (stop - start))
        start = stop
    return step


cdef double distance_from_fit(
    Fit* fit, const double* top, Py_ssize_t n, double* scratch, double* step
) noexcept nogil:
    """The test's statistic. Leaves its fit in `fit.peak`, as a start for the estimator."""
    cdef Maxima* sample = &fit.sample
    step[0] = spread_ties(top, n, scratch)
    if step[0]:
        top = scratch
    load_sorted(sample, top, n, 0, scratch + padded(n))
    sample.prior = normal_prior(TEST_PRECISION, 0.0)
    sample.prior.as_density = True
    fit.peak = first_guess(sample)
    climb(sample, &fit.peak, 1e-3)
    set_phi(sample, fit.peak.phi)
    return anderson_darling(sample, &fit.peak)


cdef class FitDistance(Rule):
    """The statistic of the test of fit and the shape that it is looked up by, to make its table."""

    cdef bint gumbel

    def __init__(self, Py_ssize_t n, bint gumbel):
        self.depth, self.width, self.gumbel, self.screens = n, 2, gumbel, CONSTANT
        self.scratch_size = padded(n) + sample_memory(n)

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef double step
        fit.sample.gumbel = self.gumbel
        out[0] = distance_from_fit(&fit, top, self.depth, scratch, &step)
        out[1] = fit.peak.phi / fit.peak.b
        return OK


cdef class GevRule(Rule):
    """`model` is a tailcore._maxima.model.Model, and `asked` a list of its module's Asked."""

    cdef Asked* asked
    cdef Py_ssize_t asked_count, own_memory
    cdef int task
    cdef bint gumbel, pooled, censors_floor
    cdef Pool pool
    cdef double low, high
    cdef const double[:, ::1] critical
    cdef const double[::1] log_odds, shapes
    cdef double poor_fit

    def __init__(self, model, asked, Py_ssize_t own_memory):
        self.depth, self.task, self.gumbel = model.n, model.task, model.gumbel
        if self.depth < FEWEST_VALUES:
            raise ValueError(f"a sample of {self.depth} is too short")
        self.low, self.high = model.support
        self.pooled = model.pool is not None
        if self.pooled:
            self.pool.centre, self.pool.precision = model.pool.centre, model.pool.precision
            self.pool.shift = model.pool.shift
            self.pool.reference_precision = model.pool.reference_precision
        self.critical, self.shapes, self.log_odds, self.poor_fit = model.test
        if (
            self.critical.shape[0] != self.shapes.shape[0] or self.shapes.shape[0] < 2
            or self.critical.shape[1] != self.log_odds.shape[0] or self.log_odds.shape[0] < 2
        ):
            raise ValueError("the table of the test of fit has the wrong shape")
        self.asked_count = len(asked)
        self.asked = <Asked*>malloc((self.asked_count + 1) * sizeof(Asked))
        if self.asked == NULL:
            raise MemoryError
        for i, (functional, side, p, below, deviations) in enumerate(asked):
            self.asked[i] = Asked(functional, side, p, below, deviations)
        self.width = (self.asked_count, 5, 2)[self.task]
        self.own_memory = padded(own_memory)
        self.scratch_size = self.own_memory + padded(self.depth) + sample_memory(self.depth)
        self.screens = CONSTANT | CAPPED

    def __dealloc__(self):
        free(self.asked)

    cdef int prepare(self, Fit* fit) noexcept nogil:
        """Fits `fit.sample`, starting from `fit.peak`, and returns a status."""
        return OK

    cdef double level(self, Fit* fit, const Asked* asked) noexcept nogil:
        return NAN

    cdef double log_rate(self, Fit* fit, const Asked* asked, double y) noexcept nogil:
        """log(-log(1 - p)) for the p at which `level` would give y."""
        return NAN

    cdef int parameters(self, Fit* fit, double* out) noexcept nogil:
        """Writes loc, scale, xi and the log-likelihood."""
        describe(&fit.sample, &fit.peak, out)
        return OK

    cdef int share(self, Fit* fit, double* out) noexcept nogil:
        """Without `prepare`, writes the sample's precision about xi, and that times its best xi."""
        return OK

    cdef double p_value(self, double distance, double xi) noexcept nogil:
        cdef Py_ssize_t row = 0, column = 0
        while row + 2 < self.shapes.shape[0] and xi > self.shapes[row + 1]:
            row += 1
        cdef double part = (xi - self.shapes[row]) / (self.shapes[row + 1] - self.shapes[row])
        cdef const double* first = &self.critical[row, 0]
        cdef const double* second = &self.critical[row + 1, 0]
        cdef double left, right
        part = min(max(part, 0.0), 1.0)
        while True:
            left = first[column] + part * (second[column] - first[column])
            right = first[column + 1] + part * (second[column + 1] - first[column + 1])
            if distance <= right or column + 2 == self.log_odds.shape[0]:
                break
            column += 1
        # The statistic's tail is nearly exponential, so its log odds go on in a straight line.
        part = (distance - left) / (right - left)
        return 1.0 / (
            1.0 + exp(-(1.0 - part) * self.log_odds[column] - part * self.log_odds[column + 1])
        )

    cdef int test(self, Fit* fit, const double* top, double* scratch) noexcept nogil:
        """Sets `fit.p_value` and `fit.peak`, and returns the doubts."""
        cdef double step
        cdef double fitted[4]
        cdef double distance = distance_from_fit(fit, top, self.depth, scratch, &step)
        cdef int doubts = MISSING_CODE if has_missing_code(top, self.depth) else OK
        fit.p_value = self.p_value(distance, fit.peak.phi / fit.peak.b)
        if not fit.p_value >= 0.0:
            fit.p_value = 0.0
        if fit.p_value < self.poor_fit:
            doubts |= POOR_FIT
            fit.peak = first_guess(&fit.sample)
        elif step:
            describe(&fit.sample, &fit.peak, fitted)
            doubts |= ROUNDED if step > COARSE_STEP * fitted[1] else OK
        return doubts

    cdef int load(self, Fit* fit, const double* top, double* scratch) noexcept nogil:
        """Screens and tests a descending sample, and makes it `fit.sample`."""
        cdef Py_ssize_t n = self.depth, pile = 1
        while pile < n and top[n - 1 - pile] == top[n - 1]:
            pile += 1
        if pile == n:
            return CONSTANT
        if top[n - 1 - pile] == top[0]:
            return TIED
        if not self.censors_floor or pile < SMALLEST_PILE:
            pile = 0
        elif n - pile < FEWEST_VALUES - 1:
            return TIED
        fit.memory, fit.sample.gumbel = scratch, self.gumbel
        scratch += self.own_memory
        cdef int doubts = self.test(fit, top, scratch)
        load_sorted(&fit.sample, top, n, pile, scratch)
        return doubts

    cdef int confine(self, double largest, double* out) noexcept nogil:
        """Holds the answers within the support, and returns the doubts about their sign."""
        cdef Py_ssize_t i
        cdef int doubts = OK
        for i in range(self.asked_count):
            if out[i] > self.high:
                out[i] = self.high
            elif out[i] < self.low:
                out[i] = self.low
            if largest <= 0.0 < out[i] and self.high == INFINITY:
                doubts = NEGATIVE
        return doubts

    cdef int respond(self, Fit* fit, double* out) noexcept nogil:
        cdef Py_ssize_t i
        if self.task == SHARE:
            return self.share(fit, out)
        cdef int status = self.prepare(fit)
        if status & FAILURE_BITS:
            return status
        if self.task == PARAMETERS:
            out[4] = fit.p_value
            return status | self.parameters(fit, out)
        for i in range(self.asked_count):
            out[i] = fit.sample.origin + fit.sample.span * self.level(fit, &self.asked[i])
        return status | self.confine(fit.sample.origin + fit.sample.span, out)

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef int doubts = self.load(&fit, top, scratch), status
        if doubts & FAILURE_BITS:
            return doubts
        status = self.respond(&fit, out)
        return status & FAILURE_BITS if status & FAILURE_BITS else status | doubts

    cdef int answer(self, const double* top, double* out, double* scratch) noexcept nogil:
        cdef int status = Rule.answer(self, top, out, scratch)
        # An L-moment fit may leave a value outside its support: the log-likelihood is then -inf.
        return status & ~UNBOUNDED if self.task == PARAMETERS else status

    def answer_ranges(
        self, const double[::1] low not None, const double[::1] high not None,
        const double[::1] count not None, const int64_t[::1] starts not None,
        double[:, :] out not None, uint32_t[::1] status not None,
    ):
        """As `answer_rows`, for slices of distinct ranges. Slice i begins at entry starts[i]."""
        cdef Py_ssize_t i, j, first, entries, longest = 0, rows = status.shape[0]
        if starts.shape[0] != rows + 1 or out.shape[0] != self.width or out.shape[1] != rows:
            raise ValueError("the rule does not fit these arrays")
        for i in range(rows):
            if not 0 <= starts[i] <= starts[i + 1] <= min(len(low), len(high), len(count)):
                raise ValueError("a slice lies outside the arrays")
            longest = max(longest, starts[i + 1] - starts[i])
        cdef Py_ssize_t room = padded(self.width)
        cdef double* answers = allocate(room + self.own_memory + 3 * sample_memory(longest))
        cdef Fit fit
        cdef int code
        fit.memory, fit.sample.gumbel, fit.p_value = answers + room, self.gumbel, 1.0
        with nogil:
            for i in range(rows):
                first, entries = starts[i], starts[i + 1] - starts[i]
                code = TOO_SHORT
                if entries:
                    code = screen_ranges(&low[first], &high[first], &count[first], entries)
                if code == OK:
                    code = load_ranges(
                        &fit.sample, &low[first], &high[first], &count[first], entries,
                        fit.memory + self.own_memory,
                    )
                if code == OK:
                    fit.peak = first_guess(&fit.sample)
                    code = self.respond(&fit, answers)
                for j in range(self.width):
                    if not code & FAILURE_BITS and not isfinite(answers[j]):
                        code = OVERFLOW if isnan(answers[j]) else code | UNBOUNDED
                for j in range(self.width):
                    out[j, i] = NAN if code & FAILURE_BITS else answers[j]
                status[i] = code & FAILURE_BITS if code & FAILURE_BITS else code
        free(answers)

    def invert_rows(
        self, const double[:, :] top not None, const double[:, :] values not None,
        double[:, :, :] out not None, uint32_t[::1] status not None,
    ):
        """Writes to out[j, k, row] the p at which question j would give values[k, row]."""
        cdef Py_ssize_t i, j, k, rows = status.shape[0], count = values.shape[0], n = self.depth
        if (
            top.shape[0] != rows or top.shape[1] < n or values.shape[1] != rows
            or out.shape[0] != self.asked_count or out.shape[1] != count or out.shape[2] != rows
        ):
            raise ValueError("the rule does not fit these arrays")
        cdef double* row = allocate(padded(n) + self.scratch_size)
        cdef double value, y
        cdef Fit fit
        cdef int code
        with nogil:
            for i in range(rows):
                for j in range(n):
                    row[j] = top[i, j]
                if not (isfinite(row[0]) and isfinite(row[n - 1])):
                    code = INFINITE
                elif not isfinite(row[0] - row[n - 1]):
                    code = OVERFLOW
                else:
                    code = self.load(&fit, row, row + padded(n))
                if not code & FAILURE_BITS:
                    code |= self.prepare(&fit)
                status[i] = code & FAILURE_BITS if code & FAILURE_BITS else code
                for k in range(count):
                    value = values[k, i]
                    for j in range(self.asked_count):
                        if code & FAILURE_BITS or isnan(value):
                            out[j, k, i] = NAN
                        elif not self.low <= value < self.high:
                            out[j, k, i] = 1.0 if value < self.low else 0.0
                        else:
                            y = (value - fit.sample.origin) / fit.sample.span
                            out[j, k, i] = -expm1(-exp(self.log_rate(&fit, &self.asked[j], y)))
        free(row)


cdef int screen_ranges(
    const double* low, const double* high, const double* count, Py_ssize_t entries
) noexcept nogil:
    """Three parameters need three distinct ranges, and a few values with two finite limits."""
    cdef Py_ssize_t i
    cdef double total = 0.0, enclosed = 0.0
    for i in range(entries):
        if low[i] == high[i] and isinf(low[i]):
            return INFINITE
        total += count[i]
        enclosed += count[i] if isfinite(low[i]) and isfinite(high[i]) else 0.0
    if total < FEWEST_VALUES or enclosed < FEWEST_VALUES - 1:
        return TOO_SHORT
    return CONSTANT if entries == 1 else TIED if entries == 2 else OK
