"""The largest value and the number of values in each block of rows, in one pass.

Rows may come in any order, and nothing is sorted. An array of any shape is seen as (outer, rows,
inner). Slices that lie side by side are taken a row at a time, which the compiler vectorises. NaN
fails every comparison, and so is left out.
"""

from cython cimport floating
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MIN, int64_t, uint64_t


cdef enum:
    SIDE_BY_SIDE = 16  # values of one long run that are taken together, as if they were slices


cdef inline void along_one_slice(
    const floating *values, Py_ssize_t rows, double sign, double *largest, double *count
) noexcept nogil:
    cdef double[SIDE_BY_SIDE] lanes, counts
    cdef Py_ssize_t i, whole = rows - rows % SIDE_BY_SIDE if rows >= 4 * SIDE_BY_SIDE else 0
    cdef double best = largest[0], value
    cdef int64_t seen = 0
    if whole:
        for i in range(SIDE_BY_SIDE):
            lanes[i], counts[i] = -INFINITY, 0.0
        for i in range(whole // SIDE_BY_SIDE):
            across_slices(values + i * SIDE_BY_SIDE, SIDE_BY_SIDE, sign, &lanes[0], &counts[0])
        for i in range(SIDE_BY_SIDE):
            best, seen = max(best, lanes[i]), seen + <int64_t>counts[i]
    for i in range(whole, rows):
        value = sign * values[i]
        best = value if value > best else best
        seen += value == value
    largest[0] = best
    count[0] += seen


cdef inline void across_slices(
    const floating *values, Py_ssize_t width, double sign, double *largest, double *counts
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double value, best
    for i in range(width):
        value, best = sign * values[i], largest[i]
        largest[i] = value if value > best else best
        counts[i] += 1.0 if value == value else 0.0


def accumulate(
    const floating[:, :, ::1] values,
    const int64_t[::1] blocks,
    bint in_order,
    double sign,
    double[:, :, :, ::1] totals,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Take in the rows from `start` to `stop`, counted through the first two axes of `values`.

    `blocks` has the block of each row. If they are `in_order`, it has instead the row before which
    each block stops. totals[0] has the largest of sign * values so far, and totals[1] how many were
    not NaN. Their middle axis is the block, and the caller sees to it that every row lies on it.
    """
    cdef Py_ssize_t length = values.shape[1], width = values.shape[2], outer, row, last, end, block
    with nogil:
        while start < stop:
            outer, row, block = start // length, start % length, 0
            last = min(length, row + stop - start)
            start += last - row
            while row < last:
                if in_order:
                    while blocks[block] <= row:
                        block += 1
                    end = min(blocks[block], last)
                else:
                    block, end = blocks[row], row + 1
                    while end < last and blocks[end] == block:
                        end += 1
                if width == 1:
                    along_one_slice(
                        &values[outer, row, 0], end - row, sign,
                        &totals[0, outer, block, 0], &totals[1, outer, block, 0],
                    )
                else:
                    for row in range(row, end):
                        across_slices(
                            &values[outer, row, 0], width, sign,
                            &totals[0, outer, block, 0], &totals[1, outer, block, 0],
                        )
                row = end


def even_step(const int64_t[:] times not None):
    """The step of times that rise by the same amount in every row, or else 0. NaT breaks it."""
    cdef Py_ssize_t i, start = 1, stop, size = times.shape[0]
    cdef uint64_t step, odd = 0
    if size < 2 or times.strides[0] != sizeof(int64_t) or not INT64_MIN < times[0] < times[1]:
        return 0
    cdef const uint64_t* ticks = <const uint64_t*>&times[0]  # so that a difference may wrap round
    step = ticks[1] - ticks[0]
    with nogil:
        while start < size and not odd:
            stop = min(start + 1024, size)
            for i in range(start, stop):
                odd |= (ticks[i] - ticks[i - 1]) ^ step
            start = stop
    wrapped = <object>times[size - 1] - <object>times[0] != <object>step * <object>(size - 1)
    return 0 if odd or wrapped else step
