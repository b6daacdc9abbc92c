"""The GEV by L-moments (Hosking, Wallis and Wood 1985).

The sample's L-skewness t3 gives the shape, and a target is then l1 + l2 K(t3). A bound moves K, on
an asinh scale, by an offset that depends on t3; tailcore/_maxima/simulation.py finds the offsets.
An estimate costs so little that the test of fit would cost many times more, so only a bound or the
parameters get that test.
"""

import numpy as np

from libc.math cimport (
    INFINITY, M_LN2, asinh, exp, expm1, fabs, isfinite, log, log1p, sinh,
)

from tailcore._core.numerics cimport vector_path
from tailcore._core.question cimport ESTIMATE, EXPECTED_MAX, QUANTILE
from tailcore._core.screens cimport has_missing_code
from tailcore._core.statuses cimport MISSING_CODE, OK, OVERFLOW, TIED, TOO_HEAVY


cdef extern from "maxima/gev_moments.h" nogil:
    ctypedef struct tc_gev_moments:
        void (*moments)(const double*, Py_ssize_t, double, double*) noexcept nogil
    const tc_gev_moments* gev_moments_for(int path)


cdef const tc_gev_moments* moments_kernels = gev_moments_for(vector_path())

cdef enum:
    STEPS = 512  # of the table, from t3 = -1 to 1
    MARGIN = 96  # steps at its lower end, where the shape changes too fast to interpolate

# L-moments cannot give a shape above 1, where the mean is infinite, and fall short well before it.
cdef double HEAVIEST = 0.8


cdef struct Standard:
    # The GEV whose l1 is 0 and whose l2 is 1.
    double loc, scale, xi

cdef struct Moments:
    double mean, spread, skewness  # l1, l2 and t3 of y
    Standard standard


cdef inline double growth(double xi, double distance) noexcept nogil:
    return expm1(xi * distance) / xi if fabs(xi) > 1e-100 else distance


cdef inline double skewness_of(double xi) noexcept nogil:
    return 2.0 * growth(xi, log(3.0)) / growth(xi, M_LN2) - 3.0


cdef Standard of_shape(double xi) noexcept nogil:
    cdef double c = rarity(EXPECTED_MAX, 1.0, xi)  # the mean is the expected maximum of one value
    cdef double scale = exp(-xi * c) / growth(xi, M_LN2)
    return Standard(-scale * growth(xi, c), scale, xi)


cdef Standard solved(double skewness) noexcept nogil:
    """Newton's method on log(1 + t3), which is concave and nearly straight in xi."""
    cdef double xi = 0.0, here, step
    for _ in range(50):
        here = log1p(skewness_of(xi))
        step = (log1p(skewness) - here) * 1e-5 / (log1p(skewness_of(xi + 1e-5)) - here)
        xi += step
        if not fabs(step) > 1e-11:
            break
    return of_shape(xi)


cdef Standard[STEPS] table
cdef int knot
for knot in range(MARGIN - 1, STEPS):
    table[knot] = solved(2.0 * knot / STEPS - 1.0)


cdef inline Standard of_skewness(double skewness) noexcept nogil:
    """Cubic interpolation in the table, which is right to 1e-8."""
    cdef double position = (skewness + 1.0) * (STEPS // 2)
    if not MARGIN <= position < STEPS - 2:
        return solved(skewness)
    cdef const Standard* near = &table[<int>position - 1]
    cdef double t = position - <int>position
    cdef double outer = t * (t - 1.0) * (1.0 / 6.0), inner = 0.5 * (t + 1.0) * (t - 2.0)
    cdef double a = outer * (2.0 - t), b = inner * (t - 1.0), c = -inner * t, d = outer * (t + 1.0)
    return Standard(
        a * near[0].loc + b * near[1].loc + c * near[2].loc + d * near[3].loc,
        a * near[0].scale + b * near[1].scale + c * near[2].scale + d * near[3].scale,
        a * near[0].xi + b * near[1].xi + c * near[2].xi + d * near[3].xi,
    )


def standard_targets(int functional, double p, const double[::1] shapes not None):
    """The target of the GEV with loc 0 and scale 1, for each shape."""
    result = np.empty(shapes.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    cdef double c = rarity(QUANTILE, p, 0.0)
    with nogil:
        for i in range(shapes.shape[0]):
            out[i] = growth(
                shapes[i], c if functional == QUANTILE else rarity(functional, p, shapes[i])
            )
    return result


def standard_fit(double skewness, bint gumbel):
    """The loc, scale and xi fitted to the L-moments 0, 1 and `skewness`."""
    cdef Standard standard = of_shape(0.0) if gumbel else of_skewness(skewness)
    return standard.loc, standard.scale, standard.xi


cdef inline bint two_values(const double* top, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i = 1
    while i < n - 1 and top[i] == top[0]:
        i += 1
    return top[i] == top[n - 1]


cdef class MomentRule(GevRule):
    """`offsets` has a row for each question and a column for each of the evenly spaced `knots`."""

    cdef const double[:, ::1] offsets
    cdef double first_knot, knot_step
    cdef double[::1] rarities
    cdef Standard fixed
    cdef bint tests

    def __init__(self, model, questions, knots, offsets):
        GevRule.__init__(self, model, questions, sizeof(Moments) // sizeof(double))
        self.offsets, self.first_knot, self.knot_step = offsets, knots[0], knots[1] - knots[0]
        if self.offsets.shape[0] != len(questions) or self.offsets.shape[1] != len(knots):
            raise ValueError("the offsets do not fit the questions")
        self.rarities = np.array([rarity(QUANTILE, each.p, 0.0) for each in questions], dtype=float)
        self.fixed = of_skewness(self.pool.centre) if self.pooled else of_shape(0.0)
        self.censors_ceiling = False  # censored values have no sample L-moments
        self.tests = self.task != ANSWERS or any(each.side != ESTIMATE for each in questions)
        self.cost = (50.0 + self.depth) * (50.0 if self.tests else 1.0) + 30.0 * len(questions)

    cdef int load(self, Fit* fit, const double* top, double* scratch) noexcept nogil:
        cdef Moments* moments = <Moments*>scratch
        cdef double found[3]
        cdef double smallest = top[self.depth - 1], span = top[0] - smallest
        if two_values(top, self.depth):
            return TIED
        cdef int status = MISSING_CODE if has_missing_code(top, self.depth) else OK
        fit.memory, fit.sample.gumbel = scratch, self.gumbel
        if self.tests:
            status = GevRule.load(self, fit, top, scratch)
        fit.sample.origin, fit.sample.span = smallest, span
        moments_kernels.moments(top, self.depth, 1.0 / span, found)
        moments.mean, moments.spread, moments.skewness = found[0], found[1], found[2] / found[1]
        return status if isfinite(moments.skewness) else OVERFLOW

    cdef int prepare(self, Fit* fit) noexcept nogil:
        cdef Moments* moments = <Moments*>fit.memory
        if self.pooled:
            moments.skewness = self.pool.centre
        if self.pooled or self.gumbel:
            moments.standard = self.fixed
        else:
            moments.standard = of_skewness(moments.skewness)
        if not moments.standard.scale > 0.0:
            return TIED
        return TOO_HEAVY if moments.standard.xi > HEAVIEST else OK

    cdef int share(self, Fit* fit, double* out) noexcept nogil:
        """The regional L-skewness is the samples' average, weighted by their lengths."""
        out[0], out[1] = self.depth, self.depth * (<Moments*>fit.memory).skewness
        return OK

    cdef double level(self, Fit* fit, const Question* question) noexcept nogil:
        cdef const Moments* moments = <Moments*>fit.memory
        cdef const Standard* standard = &moments.standard
        cdef Py_ssize_t index = question - self.questions, left, last = self.offsets.shape[1] - 1
        cdef double c = self.rarities[index], position, offset
        if question.functional != QUANTILE:
            c = rarity(question.functional, question.p, standard.xi)
        cdef double level = standard.loc + standard.scale * growth(standard.xi, c)
        if question.side != ESTIMATE:
            position = min(max((moments.skewness - self.first_knot) / self.knot_step, 0.0), last)
            left = min(<Py_ssize_t>position, last - 1)
            offset = self.offsets[index, left] + self.offsets[index, left + 1]
            if isfinite(offset):
                offset = (left + 1 - position) * self.offsets[index, left]
                offset += (position - left) * self.offsets[index, left + 1]
            level = sinh(asinh(level) + offset)
        return moments.mean + moments.spread * level

    cdef double log_rate(self, Fit* fit, const Question* question, double y) noexcept nogil:
        return -reduced(<Moments*>fit.memory, y)

    cdef int parameters(self, Fit* fit, double* out) noexcept nogil:
        cdef const Moments* moments = <Moments*>fit.memory
        cdef double xi = moments.standard.xi, c
        cdef Py_ssize_t i
        out[0] = moments.mean + moments.spread * moments.standard.loc
        out[0] = fit.sample.origin + fit.sample.span * out[0]
        out[1], out[2] = fit.sample.span * moments.spread * moments.standard.scale, xi
        out[3] = -self.depth * log(out[1])
        for i in range(self.depth):
            c = reduced(moments, fit.sample.values.y[i])
            out[3] -= (1.0 + xi) * c + exp(-c) if isfinite(c) else INFINITY
        return OK


cdef double reduced(const Moments* moments, double y) noexcept nogil:
    """-log(-log F(y)), which is infinite outside the fitted support."""
    cdef const Standard* standard = &moments.standard
    cdef double x = ((y - moments.mean) / moments.spread - standard.loc) / standard.scale
    if fabs(standard.xi) < 1e-100:
        return x
    return log1p(max(standard.xi * x, -1.0)) / standard.xi
