from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample


cdef enum:
    POINT_SIZE = 24  # doubles: room for the constants of any method at one p


cdef struct Probe:
    double height  # of the curve, or NaN where it has none
    double gap  # has the sign of the height less the value sought, and is smooth where that is
    int status


cdef class Curve(Rule):
    cdef readonly double inner, outer
    cdef readonly bint calibrated
    cdef bint rises
    cdef double per_length
    cdef const double[:, ::1] series
    cdef double[:, ::1] at_rungs

    # For a subclass to override.
    cdef int start(self, Sample* sample, double* scratch) noexcept nogil
    cdef void locate(self, double p, double* point) noexcept nogil
    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil

    cdef void point_at(self, double t, double* point) noexcept nogil
