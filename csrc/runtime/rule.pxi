"""The base of every method's kernel: one slice's extreme values in, a row of answers out.

A subclass holds everything that does not depend on the data, and overrides `apply`. The loop over
slices, and the screening of hopeless or doubtful slices, are here.
"""

from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free

from tailcore._core.numerics cimport allocate, padded
from tailcore._core.screens cimport coarsely_rounded, piled_at_top
from tailcore._core.statuses cimport (
    CAPPED, CONSTANT, FAILURE_BITS, INFINITE, OUT_OF_REACH, OVERFLOW, ROUNDED, UNBOUNDED,
)


cdef class Rule:
    """A method, made ready for one sample size and a list of questions. Immutable once built.

    depth: how many extreme values `apply` reads. width: how many answers it writes.
    scratch_size: doubles of working memory that it needs. cost: rough nanoseconds a slice.
    screens: which of CONSTANT, CAPPED and ROUNDED to look for before `apply`.
    """

    def __cinit__(self):
        self.depth = self.width = 1
        self.cost = 100.0
        self.screens = CONSTANT | CAPPED | ROUNDED

    cdef int apply(self, const double* top, double* out, double* scratch) noexcept nogil:
        """Writes `width` answers from `depth` finite, descending values, and returns a status."""
        return OUT_OF_REACH

    cdef int answer(self, const double* top, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i
        cdef double largest = top[0], smallest = top[self.depth - 1]
        cdef int status
        if not (isfinite(largest) and isfinite(smallest)):
            status = INFINITE
        elif not isfinite(largest - smallest):
            status = OVERFLOW
        elif self.screens & CONSTANT and largest == smallest:
            status = CONSTANT
        else:
            status = self.apply(top, out, scratch)
        if not status & FAILURE_BITS:
            if self.screens & CAPPED and piled_at_top(top, self.depth):
                status |= CAPPED
            elif self.screens & ROUNDED and coarsely_rounded(top, self.depth):
                status |= ROUNDED
            for i in range(self.width):
                if isnan(out[i]):
                    status = OVERFLOW
                    break
                if not isfinite(out[i]):
                    status |= UNBOUNDED
        if status & FAILURE_BITS:
            for i in range(self.width):
                out[i] = NAN
        return status

    def answer_rows(
        self, const double[:, ::1] top not None, const int64_t[::1] rows not None,
        const int64_t[::1] questions not None, double[:, ::1] out not None,
        uint32_t[::1] status not None,
    ):
        """Writes answer j of each listed row to out[questions[j], row], and its status."""
        cdef Py_ssize_t i, j, row, limit = min(top.shape[0], out.shape[1], status.shape[0])
        if top.shape[1] < self.depth or questions.shape[0] != self.width:
            raise ValueError("the rule does not fit these arrays")
        for j in range(self.width):
            if not 0 <= questions[j] < out.shape[0]:
                raise ValueError("a question lies outside the output")
        for i in range(rows.shape[0]):
            if not 0 <= rows[i] < limit:
                raise ValueError("a row lies outside the arrays")
        cdef double* answers = allocate(padded(self.width) + self.scratch_size)
        with nogil:
            for i in range(rows.shape[0]):
                row = rows[i]
                status[row] = self.answer(&top[row, 0], answers, answers + padded(self.width))
                for j in range(self.width):
                    out[questions[j], row] = answers[j]
        free(answers)
