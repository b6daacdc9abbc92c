"""The outline of a series: the least, the greatest and the first value of each of its segments.

It is all that is kept of the order in time, and its size is fixed. Segments are as short as they
can be while at most SEGMENTS are full, and their length is a power of two. As a series grows,
neighbours are therefore merged in pairs, and the outline does not depend on the pieces in which the
values arrived. Missing values are left out, so their neighbours close up.

A piece of a series can be outlined by itself, from its `start`, and joined to what came before.
That is exact if it does begin there. If not, each of its segments goes where its middle falls,
which moves a value by less than one segment.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t, uintptr_t

from tailcore._core.numerics cimport vector_path


cdef extern from "select/selection.h" nogil:
    enum:
        TC_I4

ctypedef int (*Span)(const void*, Py_ssize_t, double*) noexcept nogil

cdef extern from "select/outline.h" nogil:
    ctypedef struct tc_outline:
        Span span_f8, span_f4, span_i8, span_i4
        void (*spans)(const double*, Py_ssize_t, int, double*, double*) noexcept nogil
    const tc_outline* outline_for(int path)


cdef const tc_outline* outline_kernels = outline_for(vector_path())

cdef enum:
    BUFFERED = 2048  # values that are converted at a time, and stay in the nearest cache
    LONG_SHIFT = 8  # segments from this length on are read one at a time, in the data's own type
    STRIDED_RUN = 256  # values of one slice, read while its neighbours share their cache lines

# The struct Outline as a NumPy record. Zeros are the outline of an empty series.
OUTLINE = np.dtype(
    [(name, np.int64) for name in ("start", "stop", "shift")]
    + [(name, np.float64, SEGMENTS + 1) for name in ("low", "high", "first")]
)


cdef inline Py_ssize_t segment_at(const Outline* outline, int64_t place) noexcept nogil:
    return (place >> outline.shift) - (outline.start >> outline.shift)


cdef inline Py_ssize_t segments_in(const Outline* outline) noexcept nogil:
    return segment_at(outline, outline.stop - 1) + 1 if outline.stop > outline.start else 0


cdef inline void set_segment(
    Outline* outline, Py_ssize_t at, bint new, double low, double high, double first
) noexcept nogil:
    if new:
        outline.low[at], outline.high[at], outline.first[at] = low, high, first
    else:
        outline.low[at], outline.high[at] = min(outline.low[at], low), max(outline.high[at], high)


cdef void double_length(Outline* outline) noexcept nogil:
    cdef Py_ssize_t i, odd = (outline.start >> outline.shift) & 1
    for i in range(segments_in(outline)):
        set_segment(
            outline, (i + odd) // 2, i == 0 or (i + odd) % 2 == 0,
            outline.low[i], outline.high[i], outline.first[i],
        )
    outline.shift += 1


cdef inline void make_room(Outline* outline, int64_t count) noexcept nogil:
    while segment_at(outline, outline.stop + count) > SEGMENTS:
        double_length(outline)


cdef inline int64_t left_in_segment(const Outline* outline) noexcept nogil:
    cdef int64_t length = <int64_t>1 << outline.shift
    return length - (outline.stop & (length - 1))


cdef inline void add_run(
    Outline* outline, int64_t count, double low, double high, double first
) noexcept nogil:
    """Takes values that all belong to one segment."""
    make_room(outline, count)
    cdef Py_ssize_t at = segment_at(outline, outline.stop)
    set_segment(outline, at, at == segments_in(outline), low, high, first)
    outline.stop += count


cdef void add_numbers(Outline* outline, const double* x, Py_ssize_t count) noexcept nogil:
    """None of them is NaN."""
    cdef double[2] ends
    cdef Py_ssize_t i, at, size, whole
    make_room(outline, count)
    cdef Py_ssize_t length = <Py_ssize_t>1 << outline.shift
    while count:
        size, whole = left_in_segment(outline), count >> outline.shift
        if whole and size >> outline.shift:
            at, size = segment_at(outline, outline.stop), whole << outline.shift
            outline_kernels.spans(x, whole, outline.shift, &outline.low[at], &outline.high[at])
            for i in range(whole):
                outline.first[at + i] = x[i * length]
            outline.stop += size
        else:
            size = min(size, count)
            outline_kernels.span_f8(x, size, ends)
            add_run(outline, size, ends[0], ends[1], x[0])
        x += size
        count -= size


cdef inline Span span_for(tc_format format) noexcept nogil:
    if format.type == TC_F8 or format.type == TC_F4:
        return outline_kernels.span_f8 if format.type == TC_F8 else outline_kernels.span_f4
    if format.type == TC_I8 or format.type == TC_I4:
        return outline_kernels.span_i8 if format.type == TC_I8 else outline_kernels.span_i4
    return NULL


cdef void extend_outline(
    Outline* outline, const char* data, Py_ssize_t stride, Py_ssize_t count, tc_format format,
    const char* mask, Py_ssize_t mask_stride,
) noexcept nogil:
    """Takes the next values, of any real dtype. `mask` may be NULL."""
    cdef double[BUFFERED] buffer
    cdef double[2] ends
    cdef Py_ssize_t i, size, kept
    cdef bint plain = mask == NULL and stride == format.size and not format.swapped
    cdef Span span = span_for(format) if plain else NULL
    while count:
        size = min(count, left_in_segment(outline))
        if span != NULL and outline.shift >= LONG_SHIFT and span(data, size, ends):
            convert(data, stride, 1, format, buffer)
            add_run(outline, size, ends[0], ends[1], buffer[0])
        else:
            if span != NULL and outline.shift >= LONG_SHIFT:
                span = NULL  # there is NaN, and a long segment must not be searched for it again
            size = min(count, BUFFERED)
            if plain and format.type == TC_F8 and <uintptr_t>data % sizeof(double) == 0 and (
                outline_kernels.span_f8(data, size, ends)
            ):
                add_numbers(outline, <const double*>data, size)
            else:
                convert(data, stride, size, format, buffer)
                for i in range(size if mask != NULL else 0):
                    buffer[i] = NAN if mask[i * mask_stride] else buffer[i]
                kept = size if outline_kernels.span_f8(buffer, size, ends) else 0
                for i in range(kept, size):
                    buffer[kept] = buffer[i]
                    kept += not isnan(buffer[i])
                add_numbers(outline, buffer, kept)
        data += size * stride
        count -= size
        if mask != NULL:
            mask += size * mask_stride


cdef void scale_outline(Outline* outline, double scale) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(segments_in(outline)):
        set_segment(
            outline, i, True, scale * outline.low[i], scale * outline.high[i],
            scale * outline.first[i],
        )


cdef void join_outline(Outline* outline, const Outline* later, double scale) noexcept nogil:
    """Takes the values of `later`, times a positive `scale`."""
    cdef Py_ssize_t i, at, used, count = segments_in(later)
    cdef int64_t begin = later.start, stop, moved = outline.stop - later.start
    cdef double value
    if not count:
        return
    while outline.shift < later.shift:
        double_length(outline)
    make_room(outline, later.stop - later.start)
    used = segments_in(outline)
    for i in range(count):
        stop = min(((begin >> later.shift) + 1) << later.shift, later.stop)
        at = min(segment_at(outline, moved + (begin + stop) // 2), used)
        set_segment(
            outline, at, at == used,
            scale * later.low[i], scale * later.high[i], scale * later.first[i],
        )
        begin, used = stop, max(used, at + 1)
    outline.stop = moved + later.stop
    if used < segments_in(outline):  # no middle fell in the last, unfinished segment
        value = scale * later.first[count - 1]
        set_segment(outline, used, True, value, value, value)


cdef Outline* outlines_in(cnp.ndarray records) except? NULL:
    """The rows of a vector of OUTLINE records, once they are known to be sound."""
    if not (
        records.ndim == 1 and cnp.PyArray_ITEMSIZE(records) == sizeof(Outline)
        and cnp.PyArray_ISCARRAY(records)
    ):
        raise ValueError("outlines must be a contiguous, writable vector of OUTLINE records")
    cdef Outline* rows = <Outline*>cnp.PyArray_DATA(records)
    cdef Py_ssize_t i
    for i in range(records.shape[0]):
        if not (
            0 <= rows[i].start <= rows[i].stop < <int64_t>1 << 60 and 0 <= rows[i].shift < 60
            and segment_at(&rows[i], rows[i].stop) <= SEGMENTS
        ):
            raise ValueError("an outline's sizes do not fit together")
    return rows


def extend_outlines(
    cnp.ndarray x not None, cnp.ndarray mask, Py_ssize_t first, cnp.ndarray records not None
):
    """Each record takes one of the slices `first`, `first + 1`, ... along x's last axis."""
    cdef int axes = x.ndim - 1
    cdef Outline* outlines = outlines_in(records)
    cdef Py_ssize_t row, rows = records.shape[0], done = 0, size, mask_stride = 0
    if axes < 1 or first < 0 or first + rows > cnp.PyArray_MultiplyList(x.shape, axes):
        raise ValueError("extend_outlines was given slices outside the array")
    cdef tc_format format = format_of(x)
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef const char* mask_data = NULL
    cdef const char* hidden = NULL
    cdef const cnp.npy_intp* shape = x.shape
    cdef const cnp.npy_intp* strides = x.strides
    cdef const cnp.npy_intp* mask_strides = NULL
    if mask is not None:
        if not (cnp.PyArray_SAMESHAPE(x, mask) and cnp.PyArray_ISBOOL(mask)):
            raise ValueError("extend_outlines needs a boolean mask of the array's shape")
        mask_data, mask_strides = cnp.PyArray_BYTES(mask), mask.strides
        mask_stride = mask_strides[axes]
    cdef Py_ssize_t length = shape[axes], stride = strides[axes]
    with nogil:
        while done < length:
            size = length if stride == format.size else min(length - done, STRIDED_RUN)
            for row in range(rows):
                if mask_data != NULL:
                    hidden = slice_start(mask_data, shape, mask_strides, axes, first + row)
                    hidden += done * mask_stride
                extend_outline(
                    &outlines[row],
                    slice_start(data, shape, strides, axes, first + row) + done * stride,
                    stride, size, format, hidden, mask_stride,
                )
            done += size


def join_outlines(cnp.ndarray records not None, cnp.ndarray later not None):
    """Each record takes the values of its fellow in `later`."""
    cdef Outline* outlines = outlines_in(records)
    cdef const Outline* others = outlines_in(later)
    cdef Py_ssize_t row, rows = records.shape[0]
    if rows != later.shape[0] or outlines == others:
        raise ValueError("join_outlines needs two vectors of one length")
    with nogil:
        for row in range(rows):
            join_outline(&outlines[row], &others[row], 1.0)
