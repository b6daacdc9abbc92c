"""The preliminary power transformation: its root, and the rule that applies a tail model after it.

The power gamma makes the excesses' mean square twice their squared mean, as for an exponential.
That ratio rises with gamma, so a bracketed Halley iteration finds it. If it is over 2 even as gamma
falls to 0, gamma is 0, which means the logarithm. With r values tied at the top the ratio never
passes m / r.
"""

from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log1p
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.stdlib cimport free

from tailcore._core.numerics cimport allocate, padded, vector_path
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample
from tailcore._core.statuses cimport CONSTANT, FAILURE_BITS, INFINITE, NOT_POSITIVE, OK, TIED


cdef extern from "papers/power.h" nogil:
    ctypedef struct tc_stream:
        pass
    ctypedef struct tc_ratio:
        double value, slope, curvature
    ctypedef struct tc_power:
        void (*logs_of)(const double*, Py_ssize_t, double*) noexcept nogil
        void (*add_ratio)(const double*, Py_ssize_t, double, tc_ratio*) noexcept nogil
        void (*transform)(const double*, Py_ssize_t, double, double*) noexcept nogil
        void (*seed)(tc_stream*, uint64_t, uint64_t) noexcept nogil
        double (*draw)(
            tc_stream*, double, Py_ssize_t, Py_ssize_t, double*, tc_ratio*
        ) noexcept nogil
    const tc_power* power_for(int path)


cdef struct PowerSearch:
    double gamma  # where to evaluate next; the root, once done
    double low, high, scale, tolerance, waiting
    bint has_root, done


cdef const tc_power* power_kernels = power_for(vector_path())
# Halley's method cubes the error, so after a relative step this small the root is good to 1e-15.
cdef double DATA_TOLERANCE = 1e-5


cdef PowerSearch start_search(double gamma, double tolerance) noexcept nogil:
    return PowerSearch(gamma, 0.0, INFINITY, gamma, tolerance, gamma, False, False)


cdef void advance(PowerSearch* search, tc_ratio total, double samples) noexcept nogil:
    """Takes the ratios' total at `search.gamma`. The caller knows that it passes 2 somewhere."""
    cdef double gamma = search.gamma, miss = total.value - 2.0 * samples, step, damping
    if gamma == 0.0:
        search.has_root = miss < 0.0
        search.done = not search.has_root
        search.gamma = search.waiting if search.has_root else 0.0
        return
    if miss < 0.0:
        search.low, search.has_root = gamma, True
    else:
        search.high = gamma
    step = -miss / total.slope
    damping = 1.0 + step * total.curvature / (2.0 * total.slope)
    if 0.5 < damping < 2.0:
        step /= damping
        if fabs(step) <= search.tolerance * gamma:
            search.gamma, search.done = gamma + step, True
            return
    gamma += step
    if not search.low < gamma < min(search.high, 8.0 * search.gamma):
        gamma = min((search.low + search.high) / 2.0, 4.0 * search.gamma)
        if not search.has_root:
            search.waiting, search.gamma = gamma, 0.0
            return
    search.gamma = gamma
    search.done = not search.high - search.low > 1e-14 * max(gamma, search.scale) or gamma > 1e300


cdef int check_sample(const double* top, Py_ssize_t depth, Py_ssize_t m) noexcept nogil:
    if not -INFINITY < top[depth - 1] <= top[0] < INFINITY:
        return INFINITE
    if top[0] == top[m - 1]:
        return CONSTANT
    return OK if top[depth - 1] > 0.0 else NOT_POSITIVE


cdef double highest_ratio(const double* top, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t tied = 1
    while top[tied] == top[0]:
        tied += 1
    return <double>m / tied


cdef double first_guess(const double* logs, Py_ssize_t m) noexcept nogil:
    """The power that would suit Weibull data, roughly."""
    return -1.5 / logs[m - 1]


cdef inline double untransformed(double w, double gamma, double largest) noexcept nogil:
    if gamma > 0.0:
        # The transform never goes below -1 / gamma, where the value is 0, so w stops there.
        w = log1p(max(gamma * w, -1.0)) / gamma
    return largest * exp(w / 2.0) * exp(w / 2.0)  # exp(w) alone could overflow


cdef class PowerRule(Rule):
    """`m` values set the power, unless a pooled `gamma` is given; then `model` fits the powers."""

    cdef TailModel model
    cdef Reach* reaches
    cdef Py_ssize_t m
    cdef double gamma
    cdef public int doubts  # for every sample, from what its pool has shown

    def __init__(self, TailModel model not None, Py_ssize_t m, double gamma, questions, constants):
        if m < 3:
            raise ValueError(f"m={m} is too small for a power")
        self.model, self.m, self.gamma = model, m, gamma
        self.reaches = reaches_for(model, questions, constants)
        self.depth, self.width = max(m, model.m), len(questions)
        self.scratch_size = padded(self.depth)
        self.cost = 400.0 + 10.0 * self.depth + 50.0 * self.width

    def __dealloc__(self):
        free(self.reaches)

    cdef int conclude(self, const Sample* sample, int status) noexcept nogil:
        return Rule.conclude(self, sample, status) | self.doubts

    cdef int fit(self, const double* top, double* logs, double* gamma, Line* line) noexcept nogil:
        """Leaves the transformed values, ((Y / Y(1))^gamma - 1) / gamma, in `logs`."""
        cdef PowerSearch search
        cdef tc_ratio total
        cdef int status = check_sample(top, self.depth, min(self.m, self.model.m))
        if status != OK:
            return status
        power_kernels.logs_of(top, self.depth, logs)
        gamma[0] = self.gamma
        if isnan(self.gamma):
            if highest_ratio(top, self.m) <= 2.0:
                return TIED
            search = start_search(first_guess(logs, self.m), DATA_TOLERANCE)
            while not search.done:
                total = tc_ratio(0.0, 0.0, 0.0)
                power_kernels.add_ratio(logs, self.m, search.gamma, &total)
                advance(&search, total, 1.0)
            gamma[0] = search.gamma
        power_kernels.transform(logs, self.model.m, gamma[0], logs)
        line[0] = self.model.fit(logs)
        return OK

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef const double* top = sample.top
        cdef Py_ssize_t i
        cdef Line line
        cdef double gamma, w
        cdef int status = self.fit(top, scratch, &gamma, &line)
        if status & FAILURE_BITS:
            return status
        for i in range(self.width):
            status |= extrapolate(&self.reaches[i], line, &w)
            out[i] = untransformed(w + scratch[self.model.m - 1], gamma, top[0])
        return status


cdef struct PowerFit:
    Line line
    double gamma
    double threshold  # transformed


cdef class PowerCurve(TailCurve):
    cdef PowerRule rule

    def __init__(self, PowerRule rule not None, int side):
        TailCurve.__init__(self, rule.model, side)
        self.rule, self.depth, self.cost = rule, rule.depth, 3000.0 + rule.cost
        self.scratch_size = rule.scratch_size  # at least a vector, which holds a PowerFit

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        cdef PowerFit fit
        cdef int status = self.rule.fit(sample.top, scratch, &fit.gamma, &fit.line)
        if not status & FAILURE_BITS:
            fit.threshold = scratch[self.model.m - 1]
            (<PowerFit*>scratch)[0] = fit
        return status

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef const PowerFit* fit = <const PowerFit*>scratch
        cdef double w
        cdef int status = extrapolate(<const Reach*>point, fit.line, &w)
        cdef double height = untransformed(w + fit.threshold, fit.gamma, sample.top[0])
        return Probe(height, height - value, status)


cdef class PowerParameters(PowerRule):
    """Y(m2), gamma, and a (and b) of the tail of ((Y / Y(m2))^gamma - 1) / gamma."""

    def __init__(self, TailModel model not None, Py_ssize_t m, double gamma):
        PowerRule.__init__(self, model, m, gamma, (), ())
        self.width = 3 + model.curved

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef const double* top = sample.top
        cdef Line line
        cdef int status = self.fit(top, scratch, &out[1], &line)
        if status & FAILURE_BITS:
            return status
        cdef double slope = line.slope / (1.0 + out[1] * scratch[self.model.m - 1])
        out[0], out[2] = top[self.model.m - 1], slope * (1.0 - line.bend * self.model.centre)
        if self.model.curved:
            out[3] = slope * line.bend
        return OK


def screen_for_pool(
    const double[:, ::1] top not None, const int64_t[::1] rows not None, Py_ssize_t m,
    Py_ssize_t tail_m, uint32_t[::1] status not None,
):
    """Writes each row's status. Returns the good rows' total first guess and highest ratio."""
    cdef Py_ssize_t i, depth = max(m, tail_m)
    cdef double guesses = 0.0, highest = 0.0
    cdef const double* values
    cdef double[2] ends
    cdef double[8] logs
    if top.shape[1] < depth or status.shape[0] != rows.shape[0]:
        raise ValueError("the sizes do not fit these arrays")
    with nogil:
        for i in range(rows.shape[0]):
            values = &top[rows[i], 0]
            status[i] = check_sample(values, depth, min(m, tail_m))
            if status[i] == OK:
                ends[0], ends[1] = values[0], values[m - 1]
                power_kernels.logs_of(ends, 2, logs)
                guesses += first_guess(logs, 2)
                highest += highest_ratio(values, m)
    return guesses, highest


def total_ratio(
    const double[:, ::1] top not None, const int64_t[::1] rows not None, Py_ssize_t m, double gamma
):
    """The ratio and its two derivatives, summed over rows that passed `screen_for_pool`."""
    cdef Py_ssize_t i
    cdef tc_ratio total = tc_ratio(0.0, 0.0, 0.0)
    cdef double* logs = allocate(padded(m))
    with nogil:
        for i in range(rows.shape[0]):
            power_kernels.logs_of(&top[rows[i], 0], m, logs)
            power_kernels.add_ratio(logs, m, gamma, &total)
    free(logs)
    return total.value, total.slope, total.curvature


def pooled_root(total_at, double samples, double guess):
    """The common power. `total_at(gamma)` sums `total_ratio` over all the samples."""
    cdef PowerSearch search = start_search(guess, DATA_TOLERANCE)
    while not search.done:
        value, slope, curvature = total_at(search.gamma)
        advance(&search, tc_ratio(value, slope, curvature), samples)
    return search.gamma


OWN_POWER = NAN
