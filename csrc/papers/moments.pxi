"""The Hill, moment and invariant moment estimators, from k excesses over the (k+1)th value.

Each fits a generalised Pareto tail, so that a target is threshold + scale * growth(xi), and they
differ in how they find xi and the scale. Hill's is the case scale = xi * threshold.

The invariant estimator's bounds move its estimate, in mean excesses and on an asinh scale, by an
offset that depends on the fitted xi. `Draws` gives the errors from which the offsets are found.
"""

import numpy as np

from libc.math cimport INFINITY, asinh, exp, expm1, fabs, isfinite, log, log1p, sinh, sqrt
from libc.math cimport tgamma
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free

from tailcore._core.numerics cimport log1p_array, log_array, padded, vector_path
from tailcore._core.question cimport ESTIMATE, QUANTILE, SHORTFALL
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample
from tailcore._core.statuses cimport NOT_POSITIVE, OK, OUT_OF_REACH, OVERFLOW, TIED


cdef extern from "papers/moments.h" nogil:
    enum: TC_MOMENT_TRIALS
    ctypedef struct tc_tail:
        double xi, rarity, root_k
    ctypedef struct tc_moments:
        void (*excess_sums)(
            uint64_t, uint64_t, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t, double*, double*
        ) noexcept nogil
        void (*thresholds)(uint64_t, double, double, double*, Py_ssize_t) noexcept nogil
        void (*errors)(
            tc_tail, const double*, const double*, const double*, double*, Py_ssize_t
        ) noexcept nogil
        void (*subtract_line)(
            const double*, const double*, int, const double*, double*, Py_ssize_t
        ) noexcept nogil
    const tc_moments* moments_for(int path)


cdef const tc_moments* moments_kernels = moments_for(vector_path())


cpdef enum Estimator:
    HILL
    DEKKERS
    DE_HAAN_FERREIRA  # Dekkers's xi, with another scale
    INVARIANT

cdef enum:
    KNOTS = 9  # fitted shapes at which an offset is calibrated; stored calibrations have as many
    BLOCK_EXCESSES = 400_000  # the most for k times the shapes of a block: Ctrl-C waits for one

KNOT_COUNT = KNOTS


cdef struct MomentFit:
    double threshold, scale, xi


cdef double log_rarity(int kind, double p, double xi) noexcept nogil:
    """log(1/q), where q is the probability beyond the target in a tail of this shape."""
    if kind == QUANTILE:
        return -log(p)
    if xi >= 1.0:
        return INFINITY
    if kind == SHORTFALL:
        return -log(p) + (-log1p(-xi) / xi if fabs(xi) > 1e-100 else 1.0)
    # For xi below -1 this formula is ruled by the part of the model under its threshold, which
    # was not fitted, so xi is held at -1.
    xi = max(xi, -1.0)
    return log(1.0 / p + (1.0 - xi) / 2.0) + (
        log(tgamma(1.0 - xi)) / xi if fabs(xi) > 1e-5 else EULER + M_PI * M_PI / 12.0 * xi
    )


cdef inline double mean_of(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef double even = 0.0, odd = values[count - 1] if count % 2 else 0.0
    for i in range(0, count - 1, 2):
        even += values[i]
        odd += values[i + 1]
    return (even + odd) / count


cdef inline double moment_shape(double mean, double variance) noexcept nogil:
    """1 - 1 / (2 (1 - mean^2 / mean square)), which is xi for generalised Pareto excesses."""
    return 0.5 - 0.5 * mean * mean / variance


cdef double shape_variance(double xi) noexcept nogil:
    """k times the limiting variance that the moment estimator's errors give a far quantile."""
    if xi >= 0.0:
        return 1.0 + xi * xi
    return (1.0 - xi) * (1.0 - xi) * (1.0 - 3.0 * xi + 4.0 * xi * xi) / (
        (1.0 - 2.0 * xi) * (1.0 - 3.0 * xi) * (1.0 - 4.0 * xi)
    )


cdef inline double interpolate(double x, const double* knots, const double* values) noexcept nogil:
    cdef int i
    if x <= knots[0]:
        return values[0]
    for i in range(1, KNOTS):
        if x < knots[i]:
            return values[i - 1] + (values[i] - values[i - 1]) * (
                (x - knots[i - 1]) / (knots[i] - knots[i - 1])
            )
    return values[KNOTS - 1]


cdef class MomentParameters(Rule):
    """The threshold, the scale and xi, which is held between `lowest` and `highest`."""

    cdef Estimator estimator
    cdef Py_ssize_t k
    cdef double lowest, highest

    def __init__(self, Estimator estimator, Py_ssize_t k, double lowest, double highest):
        if k < 1:
            raise ValueError(f"k={k} must be positive")
        self.estimator, self.k, self.lowest, self.highest = estimator, k, lowest, highest
        self.depth, self.width, self.scratch_size = k + 1, 3, padded(k)
        self.cost = 50.0 + 4.0 * k

    cdef int fit(self, const double* top, double* excesses, MomentFit* fit) noexcept nogil:
        cdef Py_ssize_t i, k = self.k
        cdef double threshold = top[k], unit = threshold, mean, shape
        if self.estimator == INVARIANT:
            unit = top[0] - threshold
        elif not (threshold > 0.0 or (top[0] < 0.0 and self.estimator != HILL)):
            return NOT_POSITIVE
        if self.estimator == INVARIANT or top[0] / threshold > 0.5:
            for i in range(k):
                excesses[i] = (top[i] - threshold) / unit
            if self.estimator != INVARIANT:
                log1p_array(excesses, excesses, k)
        else:
            # The values are negative and the largest is near zero. Its difference from the
            # threshold would round away how near, so the ratios are taken instead.
            for i in range(k):
                excesses[i] = top[i] / threshold
            log_array(excesses, excesses, k)
        mean = mean_of(excesses, k)
        if mean == INFINITY:  # the ratio of two of the values is past the range of floating point
            return OVERFLOW
        fit.threshold = threshold
        if self.estimator == HILL:
            fit.xi = min(max(mean, self.lowest), self.highest)
            fit.scale = fit.xi * threshold
            return OK
        if excesses[0] == excesses[k - 1]:
            return TIED
        for i in range(k):
            excesses[i] = (excesses[i] - mean) * (excesses[i] - mean)
        shape = moment_shape(mean, mean_of(excesses, k))
        fit.xi = shape
        if self.estimator != INVARIANT:
            fit.xi = min(max(mean + shape, self.lowest), self.highest)
        fit.scale = unit * mean * (
            1.0 - (fit.xi - mean if self.estimator == DE_HAAN_FERREIRA else min(fit.xi, 0.0))
        )
        # The scale can be negative only if xi_range forces xi far above the data's own.
        return OK if fit.scale > 0.0 else OUT_OF_REACH

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef MomentFit fit = MomentFit(0.0, 0.0, 0.0)
        cdef int status = self.fit(sample.top, scratch, &fit)
        out[0], out[1], out[2] = fit.threshold, fit.scale, fit.xi
        return status


cdef struct MomentQuestion:
    # A bound's constants: a normal quantile; for INVARIANT a shift, then knots, then offsets.
    double constants[1 + 2 * KNOTS]
    double p
    double floor  # the least excess that an invariant bound need have
    int kind, side


cdef class MomentRule(MomentParameters):
    cdef double n, log_share
    cdef MomentQuestion* questions

    def __init__(self, estimator, k, lowest, highest, double n, questions, constants):
        MomentParameters.__init__(self, estimator, k, lowest, highest)
        self.n, self.log_share, self.width = n, log(k / n), len(questions)
        self.cost += 80.0 * self.width
        self.questions = <MomentQuestion*>calloc(self.width + 1, sizeof(MomentQuestion))
        if self.questions == NULL:
            raise MemoryError
        count = 1 + 2 * KNOTS * (estimator == INVARIANT)
        for i, (((kind, p), side, _), (values, _)) in enumerate(
            zip(questions, constants, strict=True)
        ):
            self.pose(&self.questions[i], kind, p, side)
            if side == ESTIMATE:
                continue
            if len(values) != count or not all([isfinite(value) for value in values]):
                raise ValueError(f"this method's calibration is {count} finite numbers")
            for j, value in enumerate(values):
                self.questions[i].constants[j] = value

    def __dealloc__(self):
        free(self.questions)

    cdef void pose(self, MomentQuestion* question, int kind, double p, int side) noexcept nogil:
        # If under one sample in a million has k + 1 values past the target, no bound need be
        # below the threshold.
        cdef double beyond = self.n * p
        question.floor = 0.0 if beyond + 6.0 * sqrt(beyond) + 4.0 <= self.k else -INFINITY
        question.kind, question.p, question.side = kind, p, side

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef MomentFit fit = MomentFit(0.0, 0.0, 0.0)
        cdef Py_ssize_t i
        cdef int status = self.fit(sample.top, scratch, &fit)
        if status == OK:
            for i in range(self.width):
                out[i] = self.answer_one(fit, &self.questions[i])
        return status

    cdef double answer_one(self, MomentFit fit, const MomentQuestion* question) noexcept nogil:
        cdef const double* constants = question.constants
        cdef int kind = question.kind
        cdef double p = question.p, root_k = sqrt(<double>self.k), xi = fit.xi, unit, error
        cdef double quantile_distance = self.log_share - log(p), distance = quantile_distance
        if kind != QUANTILE:
            distance = self.log_share + log_rarity(kind, p, xi)
        cdef double excess = growth(xi, distance)
        if question.side == ESTIMATE or excess == INFINITY:
            return fit.threshold + fit.scale * excess
        if self.estimator == HILL:
            return fit.threshold * exp(xi * (distance + constants[0] * quantile_distance / root_k))
        if self.estimator == INVARIANT:
            unit = 1.0 / (root_k * (1.0 - min(xi, 0.0)))
            error = constants[0] + interpolate(xi, constants + 1, constants + 1 + KNOTS)
            excess = unit * sinh(asinh(excess / unit) + error)
            return fit.threshold + fit.scale * max(excess, question.floor)
        error = growth_slope(xi, quantile_distance) * sqrt(shape_variance(xi)) / root_k
        if xi > 0.0 and kind != QUANTILE:
            # In a heavy tail a mean is a multiple of the quantile, and so is its error.
            error *= exp(xi * (distance - quantile_distance)) * (1.0 + xi * (kind == SHORTFALL))
        return fit.threshold + fit.scale * (excess + constants[0] * error)


cdef class MomentCurve(Curve):
    cdef MomentRule rule
    cdef int side

    def __init__(self, MomentRule rule not None, int side):
        self.rule, self.side, self.depth = rule, side, rule.depth
        self.scratch_size, self.cost = rule.scratch_size, 3000.0 + rule.cost

    cdef void locate(self, double p, double* point) noexcept nogil:
        self.rule.pose(<MomentQuestion*>point, QUANTILE, p, self.side)

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        cdef MomentFit fit = MomentFit(0.0, 0.0, 0.0)
        cdef int status = self.rule.fit(sample.top, scratch, &fit)
        (<MomentFit*>scratch)[0] = fit
        return status

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef double height = self.rule.answer_one((<MomentFit*>scratch)[0], <MomentQuestion*>point)
        return Probe(height, height - value, OK)


cdef double growth_slope(double xi, double distance) noexcept nogil:
    """The derivative of `growth` in xi."""
    cdef double x = xi * distance
    if fabs(x) < 1e-3:  # the closed form cancels, and the series is good to 1e-13
        return distance * distance * (0.5 + x * (1.0 / 3.0 + x * (0.125 + x / 30.0)))
    return (x * exp(x) - expm1(x)) / (xi * xi)


cdef class Draws:
    """The invariant estimator on generalised Pareto tails: a row for each of several true xi.

    Once every block is filled, the draws serve every n, target and level. A block is one random
    stream's trials at a band of the rows: at all of them, unless k is very large.
    """

    cdef readonly Py_ssize_t blocks, nbytes
    cdef readonly object fitted
    cdef Py_ssize_t k, band, bands
    cdef uint64_t seed
    cdef const double[::1] shapes
    cdef double[:, ::1] means, xi

    def __cinit__(self, Py_ssize_t k, const double[::1] shapes, Py_ssize_t trials, uint64_t seed):
        if k < 2 or trials < 1 or shapes.shape[0] < 1:
            raise ValueError("the draws need two excesses, a trial and a shape")
        self.k, self.shapes, self.seed = k, shapes, seed
        cdef Py_ssize_t streams = (trials + TC_MOMENT_TRIALS - 1) // TC_MOMENT_TRIALS
        self.band = max(1, min(shapes.shape[0], BLOCK_EXCESSES // k))
        self.bands = (shapes.shape[0] + self.band - 1) // self.band
        self.blocks = streams * self.bands
        self.fitted = np.zeros((shapes.shape[0], streams * TC_MOMENT_TRIALS))
        self.means, self.xi = np.zeros_like(self.fitted), self.fitted
        self.nbytes = 2 * self.fitted.nbytes

    @property
    def block_cost(self):
        return 2.0 * TC_MOMENT_TRIALS * self.band * (self.k + 2)

    def fill(self, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t block, stream, first, row, rows, j, i
        cdef double mean
        with nogil:
            for block in range(max(start, 0), min(stop, self.blocks)):
                stream, row = block // self.bands, block % self.bands * self.band
                first, rows = stream * TC_MOMENT_TRIALS, min(self.band, self.shapes.shape[0] - row)
                moments_kernels.excess_sums(
                    self.seed, stream, self.k, &self.shapes[row], rows,
                    self.xi.shape[1], &self.means[row, first], &self.xi[row, first],
                )
                for j in range(row, row + rows):
                    for i in range(first, first + TC_MOMENT_TRIALS):
                        mean = self.means[j, i] / self.k
                        self.means[j, i] = mean
                        # Two excesses can be so close that their variance rounds to nothing.
                        self.xi[j, i] = moment_shape(
                            mean, max(self.xi[j, i] / self.k - mean * mean, 1e-16 * mean * mean)
                        )

    def thresholds(self, double n):
        """The (k+1)th largest of n unit exponentials, for each trial."""
        if not n > self.k:
            raise ValueError(f"n={n} must exceed k={self.k}")
        result = np.empty(self.xi.shape[1])
        cdef double[::1] out = result
        with nogil:
            moments_kernels.thresholds(self.seed, n, self.k + 1, &out[0], out.shape[0])
        return result

    def errors(
        self, Py_ssize_t row, *, double n, const double[::1] thresholds not None, int kind,
        double p, double[::1] out not None,
    ):
        """Writes, for each trial, the offset that would put the bound exactly on the true value."""
        cdef Py_ssize_t i, count = self.xi.shape[1]
        if not (0 <= row < self.xi.shape[0] and thresholds.shape[0] == out.shape[0] == count):
            raise ValueError("the row or the arrays do not fit these draws")
        cdef double xi = self.shapes[row], log_share = log(self.k / n)
        cdef tc_tail tail = tc_tail(xi=xi, rarity=log_rarity(kind, p, xi), root_k=sqrt(self.k))
        with nogil:
            for i in range(count):
                out[i] = log_share + (
                    tail.rarity if kind == QUANTILE else log_rarity(kind, p, self.xi[row, i])
                )
            moments_kernels.errors(
                tail, &thresholds[0], &self.means[row, 0], &self.xi[row, 0], &out[0], count
            )

    def subtract_offsets(
        self, Py_ssize_t row, *, const double[::1] knots not None,
        const double[::1] offsets not None, double[::1] errors not None,
    ):
        """Takes from each trial's error the offset at its fitted xi, interpolated between knots."""
        if not (
            0 <= row < self.xi.shape[0] and errors.shape[0] == self.xi.shape[1]
            and knots.shape[0] == offsets.shape[0] == KNOTS
        ):
            raise ValueError("the row or the arrays do not fit these draws")
        with nogil:
            moments_kernels.subtract_line(
                &knots[0], &offsets[0], KNOTS, &self.xi[row, 0], &errors[0], errors.shape[0]
            )
