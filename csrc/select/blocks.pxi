"""The largest value and the number of values in each block of rows, in one pass.

Each row carries the number of its block, so rows may come in any order and nothing is sorted. An
array of any shape is seen as (outer, rows, inner). Slices that lie side by side are taken a row at
a time, which the compiler vectorises. NaN fails every comparison, and so is left out.
"""

from cython cimport floating
from libc.stdint cimport int64_t


cdef void along_one_slice(
    const floating *values,
    const int64_t *blocks,
    Py_ssize_t rows,
    double sign,
    double *largest,
    double *counts,
) noexcept nogil:
    cdef Py_ssize_t row = 0
    cdef int64_t block, count
    cdef double best, value
    while row < rows:
        block = blocks[row]
        best, count = largest[block], 0
        while row < rows and blocks[row] == block:
            value = sign * values[row]
            best = value if value > best else best
            count += value == value
            row += 1
        largest[block] = best
        counts[block] += count


cdef void across_slices(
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
    double sign,
    double[:, :, :, ::1] totals,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Take in the rows from `start` to `stop`, counted through the first two axes of `values`.

    totals[0] has the largest of sign * values so far, and totals[1] how many were not NaN. Their
    middle axis is the block, and the caller sees to it that every entry of `blocks` lies on it.
    """
    cdef Py_ssize_t length = values.shape[1], width = values.shape[2], outer, row, rows
    with nogil:
        while start < stop:
            outer, row = start // length, start % length
            rows = min(length - row, stop - start)
            start += rows
            if width == 1:
                along_one_slice(
                    &values[outer, row, 0], &blocks[row], rows, sign,
                    &totals[0, outer, 0, 0], &totals[1, outer, 0, 0],
                )
                continue
            for row in range(row, row + rows):
                across_slices(
                    &values[outer, row, 0], width, sign,
                    &totals[0, outer, blocks[row], 0], &totals[1, outer, blocks[row], 0],
                )
