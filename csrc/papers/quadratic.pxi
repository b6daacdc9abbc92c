"""The exponential and quadratic tails of Breiman, Stone and Kooperberg: weights, variance, rule.

The model is Y = a Z + b Z^2 / 2 + constant, with Z unit exponential, and u_i = E Z(i). Everything
is worked about the centre, the mean of u_1 ... u_(m-1): there the two estimates are uncorrelated
and nothing cancels at large n. Only the ratio of b to the slope is squared, so any scale is safe.
"""

cimport cython
from libc.math cimport exp, log, sqrt
from libc.stdlib cimport free, malloc

from tailcore._core.inverse cimport Curve, Probe
from tailcore._core.numerics cimport allocate, power_sum, target_moments, vector_path
from tailcore._core.question cimport ESTIMATE, QUANTILE
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample
from tailcore._core.statuses cimport OK, TURNED


cdef struct Line:
    double slope  # a + b * centre: the mean excess, and the whole of the exponential tail's fit
    double bend  # b / slope


cdef struct Reach:
    # With r the bend, the answer is Y(m) + slope * (along + across * r + t * error(r)).
    double along, across, t
    double c1, c2, c3
    double mean  # the target, for unit exponential data
    double beyond  # mean - centre


cdef extern from "papers/quadratic.h" nogil:
    ctypedef struct tc_excesses:
        double mean, weighted
    ctypedef struct tc_quadratic:
        tc_excesses (*excesses)(const double*, const double*, Py_ssize_t, double) noexcept nogil
    const tc_quadratic* quadratic_for(int path)


cdef const tc_quadratic* quadratic_kernels = quadratic_for(vector_path())


@cython.final
cdef class TailModel:
    """The weight tables for the top m of n values. Not `curved`: the exponential tail, b = 0."""

    cdef readonly Py_ssize_t m
    cdef readonly double n, centre, spread
    cdef readonly bint curved
    cdef double share  # of each excess in their mean
    cdef double* offsets  # u_i - centre
    cdef double* weights

    def __cinit__(self, double n, Py_ssize_t m, bint curved):
        if not 2 + curved <= m <= n:
            raise ValueError(f"m={m} is out of range for n={n}")
        cdef Py_ssize_t i
        cdef double running = 0.0
        self.n, self.m, self.curved, self.share = n, m, curved, 1.0 / (m - 1)
        self.offsets, self.weights = allocate(m - 1), allocate(m - 1)
        with nogil:
            # The mean of u_i - u_m over i < m is exactly 1.
            self.centre = power_sum(1, m, n) + 1.0
            for i in range(m - 1, 0, -1):
                running += 1.0 / i
                self.offsets[i - 1] = running - 1.0
                self.spread += (running - 1.0) * (running - 1.0)
            # b weighs the i-th spacing by i (u_i - centre). Summing by parts turns those weights
            # into these, which apply to the excesses over Y(m).
            for i in range(m - 1):
                self.weights[i] = (self.offsets[i] - (i > 0)) / self.spread if curved else 0.0

    def __dealloc__(self):
        free(self.offsets)
        free(self.weights)

    cdef inline Line fit(self, const double* top) noexcept nogil:
        cdef tc_excesses sums = quadratic_kernels.excesses(
            top, self.weights, self.m - 1, self.share
        )
        return Line(sums.mean, sums.weighted / sums.mean)

    cdef void variance(self, double along, double across, double centre, double* c) noexcept nogil:
        """Var(estimate) = c[0] a^2 + c[1] a b + c[2] b^2, with Z shifted to have `centre`."""
        cdef Py_ssize_t i
        cdef double u2_m = power_sum(2, self.m, self.n), u3_m = power_sum(3, self.m, self.n)
        cdef double u_m = centre - 1.0, u2 = power_sum(2, 1, self.n), total = 0.0, v, g
        cdef double covariance = 2.0 * (u3_m + u2_m * u_m)
        cdef double square_variance = (
            6.0 * power_sum(4, self.m, self.n) + 8.0 * u3_m * u_m
            + 2.0 * u2_m * u2_m + 4.0 * u2_m * u_m * u_m
        )
        c[0] = u2_m
        c[1] = covariance + 2.0 * along * u2_m
        c[2] = along * along * u2_m + square_variance / 4.0 + along * covariance
        for i in range(1, self.m):
            v = along / (self.m - 1) + across * self.offsets[i - 1] / self.spread
            total += v
            g = total / i + (self.offsets[i - 1] + centre) * v
            c[0] += v * v
            c[1] += 2.0 * v * g
            c[2] += g * g + u2 * v * v
            u2 -= 1.0 / (<double>i * i)

    cdef Reach reach(self, int kind, double p, int side, double t) noexcept nogil:
        cdef Reach reach
        cdef double variance, start = log(self.n / self.m)
        cdef double c[3]
        target_moments(kind, p, &reach.mean, &variance)
        reach.beyond = reach.mean - self.centre
        reach.along = reach.mean - start
        reach.t = 0.0 if side == ESTIMATE else t
        if self.curved:
            reach.across = reach.along * (reach.beyond + start - self.centre) / 2.0 + variance / 2.0
            self.variance(reach.along, reach.across, 0.0, c)
            reach.c1, reach.c2, reach.c3 = c[0], c[1], c[2]
        else:
            # The exponential tail's bound is Y(m) + t a, with no estimate in it.
            reach.along = reach.along if side == ESTIMATE else 0.0
            reach.across, reach.c1, reach.c2, reach.c3 = 0.0, 1.0, 0.0, 0.0
        return reach

    def variance_coefficients(self, int kind, double p):
        """C1, C2 and C3 for the papers' own a and b."""
        cdef Reach reach = self.reach(kind, p, ESTIMATE, 0.0)
        cdef double c[3]
        self.variance(reach.along, reach.across, self.centre, c)
        return c[0], c[1], c[2]


cdef inline double error_factor(const Reach* reach, double bend) noexcept nogil:
    """The standard error of the estimate, over the slope."""
    return sqrt(reach.c1 + bend * (reach.c2 + bend * reach.c3))


cdef inline int extrapolate(const Reach* reach, Line line, double* excess) noexcept nogil:
    """Writes the answer's excess over Y(m). Says if the fitted curve falls at the target."""
    excess[0] = line.slope * (
        reach.along + reach.across * line.bend + reach.t * error_factor(reach, line.bend)
    )
    # The bend's sign is a coin toss, so `and` would be a branch that is often mispredicted.
    return TURNED * ((line.bend < 0.0) & (1.0 + line.bend * reach.beyond < 0.0))


cdef Reach* reaches_for(TailModel model, questions, constants) except NULL:
    """One Reach for each question, for the caller to free."""
    cdef Py_ssize_t i
    cdef Reach* reaches = <Reach*>malloc((len(questions) + 1) * sizeof(Reach))
    if reaches == NULL:
        raise MemoryError
    try:
        for i in range(len(questions)):
            (kind, p), side, _ = questions[i]
            t = 0.0
            if side != ESTIMATE:
                (t,) = constants[i].values
            reaches[i] = model.reach(kind, p, side, t)
    except BaseException:
        free(reaches)
        raise
    return reaches


cdef class TailRule(Rule):
    cdef TailModel model
    cdef Reach* reaches

    def __init__(self, TailModel model not None, questions, constants):
        self.model = model
        self.reaches = reaches_for(model, questions, constants)
        self.depth, self.width = model.m, len(questions)
        self.cost = 20.0 + model.m + 10.0 * self.width

    def __dealloc__(self):
        free(self.reaches)

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef const double* top = sample.top
        cdef Line line = self.model.fit(top)
        cdef Py_ssize_t i
        cdef int status = OK
        for i in range(self.width):
            status |= extrapolate(&self.reaches[i], line, &out[i])
            out[i] += top[self.depth - 1]
        return status


cdef enum:
    REACH_FIELDS = 8  # the doubles in a Reach
    DEGREE = 4


cdef class TailCurve(Curve):
    """Each field of a quantile's Reach is a polynomial in log p, so five of them give the rest."""

    cdef TailModel model
    cdef int side
    cdef double origin  # -log p at the threshold
    cdef double differences[DEGREE + 1][REACH_FIELDS]  # Newton's, at whole steps from the origin

    def __init__(self, TailModel model not None, int side):
        cdef int i, j, field
        self.model, self.side, self.origin = model, side, log(model.n / model.m)
        self.depth, self.scratch_size, self.cost = model.m, 2, 2000.0 + model.m
        for i in range(DEGREE + 1):
            (<Reach*>self.differences[i])[0] = model.reach(
                QUANTILE, exp(-self.origin - i), side, 0.0
            )
        for i in range(1, DEGREE + 1):
            for j in range(DEGREE, i - 1, -1):
                for field in range(REACH_FIELDS):
                    self.differences[j][field] -= self.differences[j - 1][field]
                    self.differences[j][field] /= i

    cdef void locate(self, double p, double* point) noexcept nogil:
        cdef double t = 0.0 if self.side == ESTIMATE else point[0], x = -log(p) - self.origin
        cdef int i, field
        for field in range(REACH_FIELDS):
            point[field] = self.differences[DEGREE][field]
            for i in range(DEGREE - 1, -1, -1):
                point[field] = point[field] * (x - i) + self.differences[i][field]
        (<Reach*>point).t = t

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        (<Line*>scratch)[0] = self.model.fit(sample.top)
        return OK

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef double height
        cdef int status = extrapolate(<const Reach*>point, (<Line*>scratch)[0], &height)
        height += sample.top[self.depth - 1]
        return Probe(height, height - value, status)


cdef class TailParameters(Rule):
    """Y(m) and a; if the model is curved, also b and the heaviness at the centre of the fit."""

    cdef TailModel model

    def __init__(self, TailModel model not None):
        self.model = model
        self.depth, self.width = model.m, 4 if model.curved else 2
        self.cost = 20.0 + 2.0 * model.m

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef const double* top = sample.top
        cdef Line line = self.model.fit(top)
        out[0] = top[self.depth - 1]
        out[1] = line.slope * (1.0 - line.bend * self.model.centre)
        if self.model.curved:
            out[2], out[3] = line.slope * line.bend, line.bend
        return OK
