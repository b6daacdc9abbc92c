"""Equal values among the extremes: rounding, copies, and a pile at the top."""

from libc.math cimport INFINITY

from tailcore._core.select cimport count_ties


cdef inline Py_ssize_t run_end(
    const double* top, Py_ssize_t start, Py_ssize_t depth
) noexcept nogil:
    cdef Py_ssize_t stop = start + 1
    while stop < depth and top[stop] == top[start]:
        stop += 1
    return stop


cdef inline Py_ssize_t run_start(const double* top, Py_ssize_t last) noexcept nogil:
    while last > 0 and top[last - 1] == top[last]:
        last -= 1
    return last


cdef bint piled_at_top(const double* top, Py_ssize_t depth) noexcept nogil:
    """Rounding ties values more often further down the tail; a cap ties only the largest."""
    cdef Py_ssize_t pile = run_end(top, 0, depth), start = pile, largest = 0, groups = 0, run
    if pile < 3:
        return False
    while start < depth and groups < (3 if pile >= 6 else 8):
        run = run_end(top, start, depth) - start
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


cdef bint ties_are_copies(const double* top, Py_ssize_t depth) noexcept nogil:
    """Rounded values that tie mostly have a neighbour one step away. Copied values have no step."""
    cdef Py_ssize_t i, runs = 0, on_grid = 0
    cdef double step = INFINITY
    for i in range(1, depth):
        if top[i - 1] > top[i]:
            step = min(step, top[i - 1] - top[i])
    for i in range(2, depth):
        if top[i - 2] == top[i - 1] > top[i]:
            runs += 1
            on_grid += top[i - 1] - top[i] < 2.5 * step
    return runs >= 4 and 3 * on_grid < runs


cdef Py_ssize_t drop_copies(const double* top, Py_ssize_t depth, double* out) noexcept nogil:
    cdef Py_ssize_t i, distinct = 1
    out[0] = top[0]
    for i in range(1, depth):
        out[distinct] = top[i]
        distinct += top[i] < top[i - 1]
    return distinct


cdef Py_ssize_t spread_ties(const double* top, Py_ssize_t depth, double* out) noexcept nogil:
    """Spaces equal values evenly over their cell, and returns how many values are distinct.

    A cell is as wide as the narrowest gap near it. `top[depth - 1]` must differ from `top[0]`.
    """
    cdef Py_ssize_t start = 0, stop, further, i, distinct = 0
    cdef double cell
    while start < depth:
        stop = run_end(top, start, depth)
        out[start] = top[start]
        if stop - start > 1:
            cell = top[start - 1] - top[start] if start else INFINITY
            if stop < depth:
                cell = min(cell, top[start] - top[stop])
                further = run_end(top, stop, depth)
                if further < depth:
                    cell = min(cell, top[stop] - top[further])
            for i in range(start, stop):
                out[i] = top[start] + cell * (0.5 - (i - start + 0.5) / (stop - start))
        start = stop
        distinct += 1
    return distinct
