"""What the kernels of the GEV's three estimators share: loading a sample, and the test of fit.

A subclass overrides `prepare`, which fits one sample, and the members that read that fit. They
work on the scale y of gev_likelihood.pxi. A rule has one task: to answer questions, to give the
parameters, or to give a sample's evidence on a pooled shape.

The test of fit is the same for every estimator. It takes the Anderson-Darling distance from a fit
whose shape is drawn gently towards 0, because that fit exists even where the maximum of the
likelihood does not, and looks the distance up in a simulated table.
"""

from libc.math cimport INFINITY, NAN, exp, expm1, isfinite, isinf, isnan, log, log1p
from libc.stdlib cimport free, malloc

from tailcore._core.numerics cimport padded
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Cells, Sample, has_missing_code
from tailcore._core.statuses cimport (
    BEYOND_CHANCE, CAPPED, CONSTANT, FAILURE_BITS, INFINITE, MISSING_CODE, OK, POOR_FIT, ROUNDED,
    TIED, TOO_SHORT, UNBOUNDED,
)


cdef enum:
    # The codes of tailcore._maxima.model.Task.
    ANSWERS = 0
    PARAMETERS = 1
    SHARE = 2
    SHAPES = 3


cdef struct Question:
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
    double ceiling  # the end of the support, or of the quantity as a pile of zeros shows it
    double* memory  # the subclass's own, `own_memory` doubles


cpdef enum:
    FEWEST_VALUES = 5
    SHAPE_KNOTS = 141

# A sample's evidence on its shape is tabled at these knots, which span every plausible shape.
cdef double FIRST_KNOT = -1.2, KNOT_STEP = 0.02
SHAPE_GRID = tuple(FIRST_KNOT + KNOT_STEP * place for place in range(SHAPE_KNOTS))

cdef enum:
    # So many equal values at an end of a sample are taken for a floor or a ceiling, such as no
    # flow. Two often tie by rounding alone.
    SMALLEST_PILE = 3

# The shape's normal prior in the test of fit has a deviation of 0.5. The test's table, from
# `python -m studies.gev_fit_table`, is simulated with it, so any mild prior would serve.
cdef double TEST_PRECISION = 4.0
cdef double BLATANT_MISFIT = 1e-5  # a p-value for which a batch's warning names even one slice
# In scales: the rounding step that begins to move the coverage, in `python -m studies.gev`.
cdef double COARSE_STEP = 1.0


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


cdef void fill_in_pile(Maxima* sample, const Point* point, Py_ssize_t piled) noexcept nogil:
    """Puts the values that are censored at the top evenly through the fitted tail beyond it."""
    cdef double beyond = -expm1(-exp(point.u - point.b * sample.values.z[0]))
    cdef Py_ssize_t i
    for i in range(piled):
        sample.values.z[i] = (point.u - log(-log1p(-beyond * (i + 0.5) / piled))) / point.b
        sample.values.weight[i] = 1.0


cdef double distance_from_fit(
    Fit* fit, const double* top, Py_ssize_t n, Py_ssize_t piled, double* scratch, double* step
) noexcept nogil:
    """The test's statistic. Leaves its fit in `fit.peak`, as a start for the estimator.

    The first `piled` values are censored.
    """
    cdef Maxima* sample = &fit.sample
    cdef Py_ssize_t i
    step[0] = spread_ties(top + piled, n - piled, scratch + piled)
    if step[0]:
        for i in range(piled):
            scratch[i] = max(top[0], scratch[piled])
        top = scratch
    load_sorted(sample, top, n, 0, piled, scratch + padded(n))
    sample.prior = normal_prior(TEST_PRECISION, 0.0)
    sample.prior.as_density = True
    fit.peak = first_guess(sample)
    climb(sample, &fit.peak, 1e-3)
    set_phi(sample, fit.peak.phi)
    if piled:
        fill_in_pile(sample, &fit.peak, piled)
    return anderson_darling(sample, &fit.peak)


cdef class FitDistance(Rule):
    """The statistic of the test of fit and the shape that it is looked up by, to make its table."""

    cdef bint gumbel

    def __init__(self, Py_ssize_t n, bint gumbel):
        self.depth, self.width, self.gumbel, self.screens = n, 2, gumbel, CONSTANT
        self.scratch_size = padded(n) + sample_memory(n)

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef double step
        fit.sample.gumbel = self.gumbel
        out[0] = distance_from_fit(&fit, sample.top, self.depth, 0, scratch, &step)
        out[1] = fit.peak.phi / fit.peak.b
        return OK


cdef class GevRule(Rule):
    """`model` is a tailcore._maxima.model.Model, and `questions` lists its KernelQuestion."""

    cdef Question* questions
    cdef Py_ssize_t own_memory
    cdef int task, doubts
    cdef bint gumbel, pooled, censors_floor, censors_ceiling
    cdef Pool pool
    cdef const double[:, ::1] critical
    cdef const double[::1] log_odds, shapes
    cdef double poor_fit

    def __init__(self, model, questions, Py_ssize_t own_memory):
        self.depth, self.task, self.gumbel = model.n, model.task, model.gumbel
        if self.depth < FEWEST_VALUES:
            raise ValueError(f"a sample of {self.depth} is too short")
        self.low, self.high = model.support
        self.doubts, self.censors_ceiling = model.doubts, True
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
        self.questions = <Question*>malloc((len(questions) + 1) * sizeof(Question))
        if self.questions == NULL:
            raise MemoryError
        for i, (functional, side, p, below, deviations) in enumerate(questions):
            self.questions[i] = Question(functional, side, p, below, deviations)
        self.width = (len(questions), 5, 2, SHAPE_KNOTS)[self.task]
        self.own_memory = padded(own_memory)
        self.scratch_size = self.own_memory + padded(self.depth) + sample_memory(self.depth)
        self.screens = CONSTANT | CAPPED

    def __dealloc__(self):
        free(self.questions)

    cdef int prepare(self, Fit* fit) noexcept nogil:
        """Fits `fit.sample`, starting from `fit.peak`, and returns a status."""
        return OK

    cdef double level(self, Fit* fit, const Question* question) noexcept nogil:
        return NAN

    cdef double log_rate(self, Fit* fit, const Question* question, double y) noexcept nogil:
        """log(-log(1 - p)) for the p at which `level` would give y."""
        return NAN

    cdef int parameters(self, Fit* fit, double* out) noexcept nogil:
        """Writes loc, scale, xi and the log-likelihood."""
        describe(&fit.sample, &fit.peak, out)
        return OK

    cdef int share(self, Fit* fit, double* out) noexcept nogil:
        """Without `prepare`, writes the sample's precision about xi, and that times its best xi."""
        return OK

    cdef int shapes_of(self, Fit* fit, double* out) noexcept nogil:
        """Without `prepare`, writes the posterior probability of each knot of the shape."""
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

    cdef int test(
        self, Fit* fit, const double* top, Py_ssize_t piled, double* scratch
    ) noexcept nogil:
        """Sets `fit.p_value` and `fit.peak`, and returns the doubts."""
        cdef double step
        cdef double fitted[4]
        cdef double distance = distance_from_fit(fit, top, self.depth, piled, scratch, &step)
        cdef int doubts = MISSING_CODE if has_missing_code(top, self.depth) else OK
        fit.p_value = self.p_value(distance, fit.peak.phi / fit.peak.b)
        if not fit.p_value >= 0.0:
            fit.p_value = 0.0
        if fit.p_value < self.poor_fit:
            doubts |= POOR_FIT | (BEYOND_CHANCE if fit.p_value < BLATANT_MISFIT else 0)
            fit.peak = first_guess(&fit.sample)
        elif step:
            describe(&fit.sample, &fit.peak, fitted)
            doubts |= ROUNDED if step > COARSE_STEP * fitted[1] else OK
        return doubts

    cdef Py_ssize_t piled_at_end(self, const double* top) noexcept nogil:
        """How many of the top values lie at zero or at the end of the support, if they are a pile.

        They are the years in which a river ran dry: the fitted law passes the end so often.
        """
        cdef Py_ssize_t piled = 1
        if not self.censors_ceiling or not (top[0] == 0.0 or top[0] == self.high):
            return 0
        if top[0] < self.high < INFINITY:  # the support says that zero is not the end
            return 0
        while piled < self.depth and top[piled] == top[0]:
            piled += 1
        return piled if piled >= SMALLEST_PILE else 0

    cdef int load(self, Fit* fit, const double* top, double* scratch) noexcept nogil:
        """Screens and tests a descending sample, and makes it `fit.sample`."""
        cdef Py_ssize_t n = self.depth, pile = 1, piled = self.piled_at_end(top)
        while pile < n and top[n - 1 - pile] == top[n - 1]:
            pile += 1
        if pile == n:
            return CONSTANT
        if top[n - 1 - pile] == top[0]:
            return TIED
        if not self.censors_floor or pile < SMALLEST_PILE:
            pile = 0
        if n - pile - piled < FEWEST_VALUES - 1:
            return TIED
        if piled:
            fit.ceiling = top[0]
        fit.memory, fit.sample.gumbel = scratch, self.gumbel
        scratch += self.own_memory
        cdef int doubts = self.test(fit, top, piled, scratch)
        load_sorted(&fit.sample, top, n, pile, piled, scratch)
        return doubts

    cdef int respond(self, Fit* fit, double* out) noexcept nogil:
        cdef Py_ssize_t i
        if self.task == SHARE:
            return self.share(fit, out)
        if self.task == SHAPES:
            return self.shapes_of(fit, out)
        cdef int status = self.prepare(fit)
        if status & FAILURE_BITS:
            return status
        if self.task == PARAMETERS:
            out[4] = fit.p_value
            return status | self.parameters(fit, out)
        for i in range(self.width):
            out[i] = fit.sample.origin + fit.sample.span * self.level(fit, &self.questions[i])
            if out[i] > fit.ceiling:
                out[i] = fit.ceiling
        return status | self.confine(fit.sample.origin + fit.sample.span, out, self.width)

    def scratch_for(self, Py_ssize_t cells):
        return max(self.scratch_size, self.own_memory + 3 * sample_memory(cells))

    cdef int load_sample(self, Fit* fit, const Sample* sample, double* scratch) noexcept nogil:
        cdef const Cells* cells = &sample.cells
        fit.ceiling = self.high
        if not cells.size:
            return self.load(fit, sample.top, scratch)
        fit.memory, fit.sample.gumbel, fit.p_value = scratch, self.gumbel, 1.0
        cdef int status = screen_cells(cells.low, cells.high, cells.count, cells.size)
        status = status or load_cells(
            &fit.sample, cells.low, cells.high, cells.count, cells.size, scratch + self.own_memory
        )
        if status == OK:
            fit.peak = first_guess(&fit.sample)
        return status

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef int status = self.load_sample(&fit, sample, scratch)
        return status if status & FAILURE_BITS else status | self.respond(&fit, out)

    cdef int conclude(self, const Sample* sample, int status) noexcept nogil:
        status = Rule.conclude(self, sample, status) | self.doubts
        if not sample.cells.size and self.piled_at_end(sample.top):
            return status & ~CAPPED  # the pile was fitted as censored, so it hides nothing
        return status

    cdef int answer(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef int status = Rule.answer(self, sample, out, scratch)
        # An L-moment fit may leave a value outside its support: the log-likelihood is then -inf.
        return status & ~UNBOUNDED if self.task == PARAMETERS else status

    cdef int invert(
        self, Sample* sample, const double* values, Py_ssize_t count, double* out, double* scratch
    ) noexcept nogil:
        cdef Fit fit
        cdef Py_ssize_t i, j
        cdef double y
        cdef int status = self.load_sample(&fit, sample, scratch)
        if not status & FAILURE_BITS:
            status |= self.prepare(&fit)
        for i in range(0 if status & FAILURE_BITS else count):
            y = (values[i] - fit.sample.origin) / fit.sample.span
            for j in range(0 if isnan(values[i]) else self.width):
                if self.low <= values[i] < fit.ceiling:
                    out[j * count + i] = -expm1(-exp(self.log_rate(&fit, &self.questions[j], y)))
                else:
                    out[j * count + i] = 1.0 if values[i] < self.low else 0.0
        return status


cdef int screen_cells(
    const double* low, const double* high, const double* count, Py_ssize_t entries
) noexcept nogil:
    """Three parameters need three distinct cells, and a few values with two finite edges."""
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
