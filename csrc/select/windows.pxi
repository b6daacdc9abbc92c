"""The largest values of every window that slides along a series.

The series is cut into blocks of one window's length, so a window is the end of one block and the
start of the next. The largest values of the start are kept by insertion as it grows. Those of the
end are found by inserting the finished block backwards, with a note of what each insertion pushed
out; as the end shrinks, the insertions are undone. No value is thus inserted more than twice, in
whatever order the series comes. A top that has gained or lost one value is mended, and the two
lists are merged only when more has changed.
"""

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcmp, memcpy, memmove

import numpy as np

cdef enum:
    WORK_A_CALL = 1 << 24  # values moved or read, after which a call returns so that Ctrl-C is seen
    UNMENDABLE = 2  # changes to a top

cdef struct Largest:
    double* values  # descending
    Py_ssize_t count


cdef inline Py_ssize_t place_after(const Largest* kept, double value) noexcept nogil:
    """How many of the values are at least `value`."""
    cdef Py_ssize_t low = 0, span = kept.count, half, quarter
    cdef const double* at
    while span > 3:  # three comparisons at once shorten the chain of dependent reads
        quarter, at = span >> 2, kept.values + low - 1
        low += quarter * (
            <int>(at[quarter] >= value) + (at[2 * quarter] >= value) + (at[3 * quarter] >= value)
        )
        span -= 3 * quarter
    while span > 1:
        half = span // 2
        low += half * (kept.values[low + half - 1] >= value)
        span -= half
    return low + (span == 1 and kept.values[low] >= value)


cdef inline bint belongs(const Largest* kept, double value, Py_ssize_t depth) noexcept nogil:
    return not isnan(value) if kept.count < depth else value > kept.values[depth - 1]


cdef inline double insert(Largest* kept, double value, Py_ssize_t depth) noexcept nogil:
    """Returns the value that was pushed out, or NaN if there was room."""
    cdef double pushed = NAN
    if kept.count == depth:
        kept.count -= 1
        pushed = kept.values[kept.count]
    cdef Py_ssize_t place = place_after(kept, value)
    memmove(kept.values + place + 1, kept.values + place, (kept.count - place) * sizeof(double))
    kept.values[place] = value
    kept.count += 1
    return pushed


cdef inline void undo(Largest* kept, double value, double pushed) noexcept nogil:
    cdef Py_ssize_t place = place_after(kept, value)
    memmove(kept.values + place - 1, kept.values + place, (kept.count - place) * sizeof(double))
    if isnan(pushed):
        kept.count -= 1
    else:
        kept.values[kept.count - 1] = pushed


cdef void merge(const Largest* a, const Largest* b, double* out, Py_ssize_t depth) noexcept nogil:
    """The `depth` largest of both lists, padded with NaN."""
    cdef Py_ssize_t i = 0, j = 0, k
    cdef bint from_a
    # In a steep trend one list lies wholly above the other, and copying is several times faster.
    if a.count and b.count and b.values[b.count - 1] >= a.values[0]:
        a, b = b, a
    if a.count and b.count and a.values[a.count - 1] >= b.values[0]:
        memcpy(out, a.values, a.count * sizeof(double))
        i = a.count
    while i < a.count and j < b.count and i + j < depth:
        from_a = a.values[i] >= b.values[j]
        out[i + j] = max(a.values[i], b.values[j])
        i += from_a
        j += not from_a
    for k in range(i, min(a.count, depth - j)):
        out[k + j] = a.values[k]
    for k in range(j, min(b.count, depth - i)):
        out[k + i] = b.values[k]
    for k in range(a.count + b.count, depth):
        out[k] = NAN


cdef double least_of_merged(const Largest* a, const Largest* b, Py_ssize_t depth) noexcept nogil:
    """The last value that `merge` would write, for lists that hold at least `depth` together."""
    cdef Py_ssize_t taken = max(depth - b.count, 0), span = a.count - taken, half  # from a
    cdef bint more
    while span:
        half = span // 2
        more = a.values[taken + half] >= b.values[depth - 1 - taken - half]
        taken, span = taken + more * (half + 1), half - more * (1 - span % 2)
    return min(
        a.values[taken - 1] if taken else INFINITY,
        b.values[depth - 1 - taken] if taken < depth else INFINITY,
    )


cdef struct Changes:
    # To the top since it was last written: how many there may have been, and the latest.
    Py_ssize_t count
    double value
    bint joined


cdef class Slider:
    """Walks along each row of `values` in turn, and gives out the top of each wanted window.

    NaN is left out. The windows end at every `step`-th value from the first. `sizes` has an entry
    for each, row after row: how many numbers it holds, or 0 if it is not wanted. `done` counts
    those that have been passed.
    """

    cdef const double[:, ::1] values
    cdef const int64_t[::1] sizes
    cdef Py_ssize_t window, step, depth
    cdef readonly Py_ssize_t done
    # The next value to take in, its place in its block, and how many more until a window ends.
    cdef Py_ssize_t row, position, offset, wait
    cdef Py_ssize_t unread  # values of the finished block that are still to be inserted backwards
    cdef Largest start, end
    cdef double[::1] room, pushed
    cdef uint8_t[::1] inserted

    def __cinit__(
        self, const double[:, ::1] values not None, const int64_t[::1] sizes not None, *,
        Py_ssize_t window, Py_ssize_t step, Py_ssize_t depth,
    ):
        if min(window, step, depth, values.shape[1]) < 1:
            raise ValueError("the series, the window, the step and the depth must not be empty")
        if sizes.shape[0] != values.shape[0] * ((values.shape[1] - 1) // step + 1):
            raise ValueError("the sizes do not fit these windows")
        self.values, self.sizes, self.step, self.depth = values, sizes, step, depth
        self.window = min(window, values.shape[1])
        self.room, self.pushed = np.empty(2 * depth), np.empty(self.window)
        self.inserted = np.empty(self.window, dtype=np.uint8)
        self.start.values, self.end.values = &self.room[0], &self.room[depth]

    cdef inline Py_ssize_t read_backwards(self) noexcept nogil:
        """Takes one more value of the finished block into `end`, and returns the work done."""
        self.unread -= 1
        cdef double value = self.values[self.row, self.position - self.window + self.unread]
        self.inserted[self.unread] = belongs(&self.end, value, self.depth)
        if not self.inserted[self.unread]:
            return 1
        self.pushed[self.unread] = insert(&self.end, value, self.depth)
        return self.depth

    cdef inline Py_ssize_t slide(self, double floor, Changes* changes) noexcept nogil:
        """Moves on by one value, and returns the work done. `floor` is the top's least value."""
        cdef double value = self.values[self.row, self.position]
        cdef Py_ssize_t work = 1
        if belongs(&self.start, value, self.depth):
            insert(&self.start, value, self.depth)
            if not value <= floor:
                changes[0] = Changes(changes.count + 1, value, True)
            work += self.depth
        if self.position >= self.window and self.inserted[self.offset]:
            value = self.values[self.row, self.position - self.window]
            undo(&self.end, value, self.pushed[self.offset])
            if not value < floor:
                changes[0] = Changes(changes.count + 1, value, False)
            work += self.depth
        self.position += 1
        self.offset += 1
        self.unread = self.window
        return work

    cdef inline void write_top(self, const Changes* changes, double* top) noexcept nogil:
        """With a single change, the row before `top` holds the top as it was."""
        cdef Py_ssize_t place, depth = self.depth
        cdef Largest last
        if changes.count != 1 or isnan(top[-1]) or self.start.count + self.end.count < depth:
            merge(&self.start, &self.end, top, depth)
            return
        last = Largest(top - depth, depth)
        place = place_after(&last, changes.value)
        memcpy(top, last.values, place * sizeof(double))
        if changes.joined:
            top[place] = changes.value
            memcpy(top + place + 1, last.values + place, (depth - 1 - place) * sizeof(double))
        else:
            memcpy(top + place - 1, last.values + place, (depth - place) * sizeof(double))
            top[depth - 1] = least_of_merged(&self.start, &self.end, depth)

    def advance(
        self, double[:, ::1] top not None, int64_t[::1] n not None, int64_t[::1] which not None
    ):
        """Goes on until an array is full or a short time has passed. Returns the rows written.

        Each distinct top gets a row of `top`, and its window's size goes in `n`. For every window
        that is passed, `which` gets that row, or -1 if it is not wanted.
        """
        cdef Py_ssize_t rows = 0, first = self.done, work = 0, depth = self.depth
        cdef Py_ssize_t stop = min(self.sizes.shape[0], first + which.shape[0])
        cdef double floor = -INFINITY
        cdef Changes changes = Changes(UNMENDABLE, NAN, False)
        cdef bint ends
        cdef int64_t size
        if top.shape[1] != depth or top.shape[0] != n.shape[0]:
            raise ValueError("the arrays do not fit these windows")
        with nogil:
            while self.done < stop and rows < top.shape[0] and work < WORK_A_CALL:
                if self.position == self.values.shape[1]:
                    self.row += 1
                    self.position = self.offset = self.wait = self.start.count = self.end.count = 0
                    changes.count = UNMENDABLE
                elif self.offset == self.window:
                    if self.unread:
                        work += self.read_backwards()
                        continue
                    self.offset = self.start.count = 0
                ends = self.wait == 0
                self.wait = self.step - 1 if ends else self.wait - 1
                work += self.slide(floor, &changes)
                if not ends:
                    continue
                size = self.sizes[self.done]
                if size and (changes.count or size != n[rows - 1]):
                    self.write_top(&changes, &top[rows, 0])
                    floor, changes.count, n[rows] = top[rows, depth - 1], 0, size
                    rows += (
                        rows == 0 or size != n[rows - 1]
                        or memcmp(&top[rows, 0], &top[rows - 1, 0], depth * sizeof(double)) != 0
                    )
                which[self.done - first] = rows - 1 if size else -1
                self.done += 1
        return rows
