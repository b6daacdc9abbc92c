"""Hands out the slices of a tailcore._data.extremes.Extremes, one at a time and with no GIL."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from tailcore._core.screens cimport Cells, Order, Sample, screened_depth, top_of_cells


cdef extern from * nogil:
    void __builtin_prefetch(const void* address)


cdef enum:
    ROWS_AHEAD = 8  # enough of the quickest rule's time for memory to answer
    MOST_FETCHED = 128  # values of a row; the processor fetches further along a long one by itself


@cython.final
cdef class Batch:
    cdef const double[:, ::1] top, order
    cdef const int64_t[:] held, n, starts
    cdef const double[::1] low, high, count
    cdef bint has_order, has_cells
    cdef Py_ssize_t rows
    cdef double sign

    def __cinit__(self, extremes):
        self.top, self.held, self.n = extremes.top, extremes.held, extremes.n
        self.rows, self.sign = self.top.shape[0], extremes.sign
        self.has_order, self.has_cells = extremes.order is not None, extremes.cells is not None
        cdef bint fits = self.held.shape[0] == self.n.shape[0] == self.rows
        if self.has_order:
            self.order = extremes.order
            fits &= self.order.shape[0] == self.rows
            fits &= self.order.shape[1] * sizeof(double) == sizeof(Order)
        if self.has_cells:
            self.low, self.high, self.count, self.starts = extremes.cells
            fits &= self.starts.shape[0] == self.rows + 1
            fits &= self.low.shape[0] == self.high.shape[0] == self.count.shape[0]
        if not fits:
            raise ValueError("the parts of this batch differ in their sizes")

    cdef Py_ssize_t most_ends(self, const int64_t[::1] rows) except -1:
        """Checks that the rows can be loaded, and gives the most ends that any row's cells have.

        A cell has two ends if it is a range with a finite top, and otherwise one.
        """
        cdef Py_ssize_t i, j, row, ends, most = 0
        for i in range(rows.shape[0]):
            row = rows[i]
            if not 0 <= row < self.rows:
                raise ValueError("a row lies outside the batch")
            if self.has_cells:
                if not 0 <= self.starts[row] <= self.starts[row + 1] <= self.low.shape[0]:
                    raise ValueError("a row lies outside the cells")
                ends = 0
                for j in range(self.starts[row], self.starts[row + 1]):
                    ends += 1 + (self.low[j] < self.high[j] < INFINITY)
                most = max(most, ends)
        return most

    cdef inline void fetch(self, Py_ssize_t row) noexcept nogil:
        """Selection pushes its own results out of the cache, so a row is fetched early."""
        cdef Py_ssize_t i
        for i in range(0, min(self.top.shape[1], MOST_FETCHED), 8):
            __builtin_prefetch(&self.top[row, i])

    cdef inline void load(self, Py_ssize_t row, Sample* sample, double* room) noexcept nogil:
        """`room` holds DEEPEST_SCREENED values."""
        cdef Py_ssize_t first, size
        sample.n, sample.sign, sample.censored, sample.cells.size = self.n[row], self.sign, 0, 0
        sample.order = <const Order*>&self.order[row, 0] if self.has_order else NULL
        if not self.has_cells:
            sample.top, sample.depth = &self.top[row, 0], min(self.held[row], self.top.shape[1])
            return
        first, size = self.starts[row], self.starts[row + 1] - self.starts[row]
        if size:
            sample.cells = Cells(&self.low[first], &self.high[first], &self.count[first], size)
        top_of_cells(sample, screened_depth(sample.n, True), room)
