cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.stdint cimport int64_t


cdef extern from "select/selection.h" nogil:
    enum:
        TC_F8
        TC_F4
        TC_F2
        TC_LONG_DOUBLE
        TC_I8
        TC_U8
        TC_TIMEDELTA
    ctypedef struct tc_format:
        int type, size, swapped


cdef enum:
    SEGMENTS = 128  # the most full segments in an outline


cdef struct Outline:
    # Of the values from place `start` of a series up to `stop`; see outline.pxi.
    int64_t start, stop
    int64_t shift  # a segment holds 2^shift values
    double low[SEGMENTS + 1]
    double high[SEGMENTS + 1]
    double first[SEGMENTS + 1]


cdef struct Job:
    # What the selections from all the slices of one array share.
    tc_format format
    Py_ssize_t length, stride, mask_stride, depth, capacity
    double sign
    double* scratch
    double* chunk


cdef tc_format format_of(cnp.ndarray x) except *
cdef void convert(
    const char* data, Py_ssize_t stride, Py_ssize_t count, tc_format format, double* out
) noexcept nogil
cdef const char* slice_start(
    const char* data, const cnp.npy_intp* shape, const cnp.npy_intp* strides, int axes,
    Py_ssize_t row,
) noexcept nogil
cdef double* prepare(
    Job* job, cnp.ndarray x, double sign, Py_ssize_t depth, Py_ssize_t columns
) except NULL
cdef void select_slice(
    const Job* job, const char* x, const char* mask, const char* coming,
    double* top, int64_t* count, int64_t* nans,
) noexcept nogil
cdef bint select_vector(cnp.ndarray x, double sign, Py_ssize_t depth, double* out) except -1
cdef int select_doubles(
    const double* x, Py_ssize_t n, double sign, Py_ssize_t depth, double* out
) noexcept nogil
cdef Py_ssize_t count_ties(const double* top, Py_ssize_t depth) noexcept nogil
cdef Py_ssize_t longest_span(cnp.ndarray x, cnp.ndarray mask, const int64_t[:, ::1] spans) except -1
cdef void add_numbers(Outline* outline, const double* x, Py_ssize_t count) noexcept nogil
cdef void extend_outline(
    Outline* outline, const char* data, Py_ssize_t stride, Py_ssize_t count, tc_format format,
    const char* mask, Py_ssize_t mask_stride,
) noexcept nogil
cdef Outline* outlines_in(cnp.ndarray records) except? NULL
