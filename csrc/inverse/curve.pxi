"""One of a method's answers as a function of t = -log2(p), over a stretch where its sizes hold.

A sample is fitted once, and then gives the answer at any t. Calibrated constants change smoothly
with t, so they come from a Chebyshev series through calibrations at a few fixed nodes.
"""

import numpy as np

from libc.math cimport M_PI, NAN, asinh, cos, exp2, sinh

from tailcore._core.statuses cimport OUT_OF_REACH

# The rungs on which a search brackets its crossing: values of t, out to p = 1e-100. Those below 1
# serve a model of the whole distribution, which goes on past p = 1/2 to within 1e-9 of 1.
LADDER = (
    *(2.0**power for power in (-29, -20, -12, -8, -6, -4, -2, -1)),
    *range(1, 64), 64, 72, 80, 96, 128, 192, 256, 332,
)

cdef enum:
    RUNGS = 79

cdef double[RUNGS] ladder = LADDER


# Constants bend most within about this distance in t of a stretch's inner end. It was set by
# judgement, and affects only how many nodes a series needs.
cdef double BEND_SCALE = 3.5


cdef inline double compressed(double distance) noexcept nogil:
    """The variable of the series, in which the far end of the ladder comes near."""
    return asinh(asinh(distance / BEND_SCALE))


def nodes_between(double inner, double outer, Py_ssize_t steps):
    """The t at which a series of this degree needs its constants, from `inner` to `outer`."""
    cdef double half = compressed(outer - inner) / 2.0
    return [
        inner + BEND_SCALE * sinh(sinh(half - half * cos(M_PI * i / steps)))
        for i in range(steps + 1)
    ]


cdef class Curve(Rule):
    """Call `cover` before use. It is immutable from then on.

    calibrated: whether a bound's curve reads the method's constants.
    rises: whether the curve never falls as p does, so that a search may skip rungs.
    """

    def __cinit__(self):
        self.calibrated = True

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        """Fits a sample that has been admitted, keeps the fit in `scratch`, and gives a status."""
        return OUT_OF_REACH

    cdef void locate(self, double p, double* point) noexcept nogil:
        """`point` begins with the constants at p. Replaces them by what `probe` needs."""

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        """The curve of the sample last started, at a located point, against the value sought."""
        return Probe(NAN, NAN, OUT_OF_REACH)

    def cover(self, double inner, double outer, const double[:, ::1] series not None):
        """`series` has a row for each constant: the coefficients of its asinh over the nodes."""
        cdef Py_ssize_t rung
        if not (inner < outer and series.shape[0] <= POINT_SIZE and series.shape[1]):
            raise ValueError("the series does not fit a stretch of the curve")
        self.inner, self.outer, self.series = inner, outer, series
        self.per_length = 1.0 / compressed(outer - inner)
        self.at_rungs = np.empty((RUNGS, POINT_SIZE))
        for rung in range(RUNGS):
            if inner <= ladder[rung] <= outer:
                self.point_at(ladder[rung], &self.at_rungs[rung, 0])

    cdef void point_at(self, double t, double* point) noexcept nogil:
        cdef Py_ssize_t i, term, terms = self.series.shape[1]
        cdef double current, later, x = 0.0
        if terms > 1:
            x = 1.0 - 2.0 * compressed(t - self.inner) * self.per_length
        for i in range(self.series.shape[0]):
            current = later = 0.0
            for term in range(terms - 1, 0, -1):
                current, later = 2.0 * x * current + (self.series[i, term] - later), current
            point[i] = sinh(x * current - later + self.series[i, 0])
        self.locate(exp2(-t), point)
