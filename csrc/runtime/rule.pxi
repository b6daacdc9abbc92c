"""The base of every method's kernel: one sample in, a row of answers and a status out.

A subclass holds everything that does not depend on the data, and overrides `apply`. The loops over
slices are here, and so is the one place where a sample is screened.
"""

from libc.math cimport INFINITY, NAN, isfinite, isnan, sqrt
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free

from tailcore._core.numerics cimport allocate, padded
from tailcore._core.screens cimport (
    DEEPEST_SCREENED, Sample, coarsely_rounded, doubts_about, doubts_about_order, piled_at_top,
    screen,
)
from tailcore._core.select cimport count_ties
from tailcore._core.statuses cimport (
    BEYOND_CHANCE, CAPPED, CONSTANT, FAILURE_BITS, INFINITE, MISSING_CODE, NEGATIVE, OK,
    OUT_OF_REACH, OVERFLOW, ROUNDED, TOO_SHORT, UNBOUNDED,
)


cdef class Rule:
    """A method, made ready for one sample size and a list of questions. Immutable once built.

    depth: how many extreme values `apply` needs. width: how many answers it writes.
    scratch_size: doubles of working memory that it needs. cost: rough nanoseconds a slice.
    screens: which of CONSTANT, CAPPED and ROUNDED to look for among those `depth` values.
    thorough: whether to run every screen, and not the quick ones alone. They then examine at least
    `fitted` values. low, high: the support.
    """

    def __cinit__(self):
        self.depth = self.width = 1
        self.cost = 100.0
        self.screens = CONSTANT | CAPPED | ROUNDED
        self.low, self.high = -INFINITY, INFINITY

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        """Writes `width` answers, and returns a status.

        The sample has cells, or at least `depth` finite values. Only a method that takes censored
        data is given cells, and its rule then serves every n.
        """
        return OUT_OF_REACH

    cdef int invert(
        self, Sample* sample, const double* values, Py_ssize_t count, double* out, double* scratch
    ) noexcept nogil:
        """Writes to out[j * count + i] the p at which question j would be answered by values[i].

        `out` comes filled with NaN, which is the answer for a value that is NaN.
        """
        return OUT_OF_REACH

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        """Whether the values around this answer hold it in place, whatever lies further out."""
        return False

    def scratch_for(self, Py_ssize_t ends):
        """The working memory for a sample whose cells have so many ends; exact data have 0."""
        return self.scratch_size

    cdef int admit(self, Sample* sample) noexcept nogil:
        """Fails a sample that no method can fit, and screens the others."""
        cdef const double* top = sample.top
        if not sample.cells.size:
            if sample.depth < self.depth:
                return TOO_SHORT
            if not (isfinite(top[0]) and isfinite(top[self.depth - 1])):
                return INFINITE
            if not isfinite(top[0] - top[self.depth - 1]):
                return OVERFLOW
            if self.screens & CONSTANT and top[0] == top[self.depth - 1]:
                return CONSTANT
        elif sample.depth and top[0] == INFINITY:
            return INFINITE
        # An infinity beyond what the rule needs lies in the other tail, and does no harm.
        while sample.depth and not isfinite(top[0] - top[sample.depth - 1]):
            sample.depth -= 1
        cdef Py_ssize_t read = sample.depth if sample.cells.size else self.depth
        screen(sample, self.fitted, read, self.thorough)
        return OK

    cdef int confine(self, double largest, double* out, Py_ssize_t count) noexcept nogil:
        """For `apply`: holds answers within the support, and returns the doubt about their sign."""
        cdef Py_ssize_t i
        cdef int status = OK
        for i in range(count):
            if out[i] > self.high:
                out[i] = self.high
            elif out[i] < self.low:
                out[i] = self.low
            if largest <= 0.0 < out[i] and self.high == INFINITY:
                status = NEGATIVE
        return status

    cdef int conclude(self, const Sample* sample, int status) noexcept nogil:
        """Adds the doubts that concern every answer, and drops those that the support explains."""
        if (
            self.screens & (CAPPED | ROUNDED) and not sample.cells.size
            and count_ties(sample.top, self.depth)
        ):
            if self.screens & CAPPED and piled_at_top(sample.top, self.depth):
                status |= CAPPED
            elif self.screens & ROUNDED and coarsely_rounded(sample.top, self.depth):
                status |= ROUNDED
        if self.thorough and sample.depth and sample.top[0] >= self.high:
            status &= ~(CAPPED | MISSING_CODE)
        if sample.order != NULL:
            status |= doubts_about_order(sample.order)
        return OK if status == BEYOND_CHANCE else status

    cdef int answer(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i
        cdef int status = self.admit(sample) or self.apply(sample, out, scratch)
        if not status & FAILURE_BITS:
            for i in range(self.width):
                if isnan(out[i]):
                    status = OVERFLOW
                    break
                if not isfinite(out[i]):
                    status |= UNBOUNDED
                if sample.found.causes:
                    status |= doubts_about(sample, out[i], self.by_ranks(i))
        if not status & FAILURE_BITS:
            return self.conclude(sample, status)
        for i in range(self.width):
            out[i] = NAN
        return status & FAILURE_BITS

    def answer_rows(
        self, extremes, const int64_t[::1] rows not None, const int64_t[::1] questions not None,
        double[:, ::1] out not None, uint32_t[::1] status not None,
    ):
        """Writes answer j of each listed row to out[questions[j], row], and its status."""
        cdef Batch batch = Batch(extremes)
        cdef Py_ssize_t i, j, row, room = padded(self.width) + padded(DEEPEST_SCREENED)
        if questions.shape[0] != self.width or not out.shape[1] == status.shape[0] == batch.rows:
            raise ValueError("the rule does not fit these arrays")
        for j in range(self.width):
            if not 0 <= questions[j] < out.shape[0]:
                raise ValueError("a question lies outside the output")
        cdef double* answers = allocate(room + self.scratch_for(batch.most_ends(rows)))
        cdef Sample sample
        with nogil:
            for i in range(rows.shape[0]):
                row = rows[i]
                if i + ROWS_AHEAD < rows.shape[0]:
                    batch.fetch(rows[i + ROWS_AHEAD])
                batch.load(row, &sample, answers + padded(self.width))
                status[row] = self.answer(&sample, answers, answers + room)
                for j in range(self.width):
                    out[questions[j], row] = answers[j]
        free(answers)

    def invert_rows(
        self, extremes, const int64_t[::1] rows not None, const double[:, :] values not None,
        double[:, :, :] out not None, uint32_t[::1] status not None,
    ):
        """Writes to out[j, k, row] the p at which question j would give values[k, row].

        Each listed row's doubts are added to its status.
        """
        cdef Batch batch = Batch(extremes)
        cdef Py_ssize_t i, j, k, row, count = values.shape[0], width = self.width
        if out.shape[0] != width or out.shape[1] != count or not (
            values.shape[1] == out.shape[2] == status.shape[0] == batch.rows
        ):
            raise ValueError("the rule does not fit these arrays")
        cdef Py_ssize_t room = padded((width + 1) * count) + padded(DEEPEST_SCREENED)
        cdef double* levels = allocate(room + self.scratch_for(batch.most_ends(rows)))
        cdef double* p = levels + count
        cdef Sample sample
        cdef int code
        with nogil:
            for i in range(rows.shape[0]):
                row = rows[i]
                batch.load(row, &sample, p + width * count)
                for k in range(count):
                    levels[k] = values[k, row]
                for k in range(width * count):
                    p[k] = NAN
                code = self.admit(&sample) or self.invert(&sample, levels, count, p, levels + room)
                for k in range(count):
                    for j in range(width):
                        out[j, k, row] = NAN if code & FAILURE_BITS else p[j * count + k]
                    if not (code & FAILURE_BITS or isnan(levels[k])):
                        code |= doubts_about(&sample, levels[k], self.by_ranks(0))
                if code & FAILURE_BITS:
                    status[row] = code & FAILURE_BITS
                elif not status[row] & FAILURE_BITS:
                    status[row] |= self.conclude(&sample, code)
        free(levels)


cdef class Screening(Rule):
    """Runs every screen and fits nothing: the doubts about an upper bound at p, for a summary."""

    cdef double p
    cdef bint ranked

    def __init__(self, double n, double p, bint by_ranks, double high):
        self.p, self.ranked, self.high, self.thorough, self.screens = p, by_ranks, high, True, 0
        self.fitted, self.cost = <Py_ssize_t>min(2.0 * n * p, n), 1000.0

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return self.ranked

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        # The bound lies about two standard errors further out than the target's own rank.
        cdef double count = sample.n * self.p, rank = max(0.0, count - 2.0 * sqrt(count))
        out[0] = sample.top[<Py_ssize_t>min(sample.depth - 1.0, rank)] if sample.depth else 0.0
        return OK
