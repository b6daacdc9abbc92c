"""Equal values among the extremes: rounding, and a pile at the top."""

from libc.math cimport INFINITY

from tailcore._core.select cimport count_ties

# Rounding to a step of over this many mean excesses moves a bound's coverage by several points.
cdef double COARSE_STEP = 0.2


cdef inline Py_ssize_t run_length(
    const double* top, Py_ssize_t start, Py_ssize_t depth
) noexcept nogil:
    cdef Py_ssize_t stop = start
    while stop < depth and top[stop] == top[start]:
        stop += 1
    return stop - start


cdef bint piled_at_top(const double* top, Py_ssize_t depth) noexcept nogil:
    """Rounding ties values more often further down the tail; a cap ties only the largest."""
    cdef Py_ssize_t pile = run_length(top, 0, depth), start = pile, largest = 0, groups = 0, run
    if pile < 3:
        return False
    while start < depth and groups < (3 if pile >= 6 else 8):
        run = run_length(top, start, depth)
        largest = max(largest, run)
        start += run
        groups += 1
    if pile >= 6:
        return pile >= 3 * largest
    return groups == 8 and largest == 1


cdef double rounding_step(const double* top, Py_ssize_t depth) noexcept nogil:
    """The smallest gap between unequal values if a quarter of the gaps are ties, else 0."""
    cdef Py_ssize_t i, ties = count_ties(top, depth)
    cdef double step = INFINITY
    if 4 * ties < depth or ties == depth - 1:
        return 0.0
    for i in range(depth - 1):
        if top[i] > top[i + 1]:
            step = min(step, top[i] - top[i + 1])
    return step


cdef bint coarsely_rounded(const double* top, Py_ssize_t depth) noexcept nogil:
    cdef Py_ssize_t i
    cdef double step = rounding_step(top, depth), total = 0.0
    if step == 0.0:
        return False
    for i in range(depth - 1):
        total += top[i] - top[depth - 1]
    return step > COARSE_STEP * total / (depth - 1)
