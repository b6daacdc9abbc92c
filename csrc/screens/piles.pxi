"""Values that crowd together: in buckets, at caps within the tail, or just under the top."""

from libc.math cimport INFINITY, fabs, lgamma, log, log2, rint

from tailcore._core.statuses cimport LIMITS


cdef bint in_buckets(const double* top, Py_ssize_t depth) noexcept nogil:
    """Few values, each shared by many, and far apart, but not on the even grid of rounding."""
    if top[depth - 1] == 0.0:  # dry days are no bucket
        depth = run_start(top, depth - 1)
    cdef Py_ssize_t start = 0, stop, distinct = 1
    cdef double gap = 0.0, before = 0.0, narrowest = INFINITY, widest_busy = 0.0
    if depth < 8:
        return False
    while True:
        stop = run_end(top, start, depth)
        if stop == depth:
            break
        before, gap = gap, top[start] - top[stop]
        narrowest = min(narrowest, gap)
        if stop - start >= 8:  # on a grid, the next cell down would not be empty
            widest_busy = max(widest_busy, gap)
        start = stop
        distinct += 1
    if start - (distinct - 1) < 2 or 4 * distinct > depth or distinct > 1.0 + 1.5 * log2(depth):
        return False
    if gap < BUCKET_WIDTH * max(fabs(top[start - 1]), fabs(top[start])):
        return False
    if widest_busy > UNEVEN_BUCKETS * narrowest:
        return True
    # The two deepest gaps are the least likely to span an empty cell. Counts have a step of 1.
    return gap != 1.0 and fabs(gap - before) > 0.01 * gap


cdef bint on_a_grid(const double* values, Py_ssize_t count, double step) noexcept nogil:
    """Whether every gap is a whole number of steps."""
    cdef Py_ssize_t i
    cdef double steps
    for i in range(1, count):
        steps = (values[i - 1] - values[i]) / step
        if not fabs(steps - rint(steps)) < 0.01:
            return False
    return True


cdef bint stands_out(
    const double* top, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t depth
) noexcept nogil:
    """Whether a run of equal values is far longer than the runs around it."""
    cdef Py_ssize_t above = start, below = stop, runs = 0, i, _
    for _ in range(NEIGHBOURS):
        if above > 0:
            above = run_start(top, above - 1)
            runs += 1
        if below < depth and top[below] > top[depth - 1]:
            below = run_end(top, below, depth)
            runs += 1
    cdef Py_ssize_t pile = stop - start, around = start - above + below - stop
    if runs < NEIGHBOURS or pile * runs < PILE_RATIO * around:
        return False
    # If the values lie on a grid, the pile is the Poisson count of one step.
    cdef double step = INFINITY
    for i in range(above + 1, below):
        if top[i - 1] > top[i]:
            step = min(step, top[i - 1] - top[i])
    cdef double expected = (around + pile) / ((top[above] - top[below - 1]) / step + 1.0)
    if not on_a_grid(&top[above], below - above, step):
        return True
    # On a coarse grid the counts rise steeply, so only the next steps are a fair comparison.
    if top[start] - top[stop] < 1.5 * step:
        below = run_end(top, stop, depth)
        if below - stop >= pile:
            return False
        # The deepest run may go on beyond the values that are held.
        if below == depth and top[start - 1] - top[start] < 1.5 * step:
            if pile < PILE_RATIO * (start - run_start(top, start - 1)):
                return False
    return pile * log(expected) - expected - lgamma(pile + 1.0) < log(RARE_PILE)


cdef void find_caps(
    const double* top, Py_ssize_t depth, double n, Findings* found
) noexcept nogil:
    """Piles under the largest value that hold back a fifth or more of what reaches them.

    Smaller piles are mostly round numbers. The last run may be the sample's floor, and is left out.
    """
    cdef Py_ssize_t start = run_end(top, 0, depth), stop
    while start < depth and start <= 0.2 * n:
        stop = run_end(top, start, depth)
        if (
            stop - start >= max(SMALLEST_PILE, stop // 5) and stop < depth and top[start] != 0.0
            and stands_out(top, start, stop, depth)
        ):
            found.causes |= LIMITS
            found.exposed_from = top[start]
            if stop - start > found.piled:
                found.piled, found.cap = stop - start, top[start]
        start = stop


cdef Py_ssize_t crowd_at_top(const double* top, Py_ssize_t depth) noexcept nogil:
    """How many top values are packed far more tightly than those below, as at a late timeout.

    Even a uniform tail is no denser at its end than further in.
    """
    cdef Py_ssize_t size = 4, below
    cdef double width, gaps, narrow = CROWD_WIDTH * (top[0] - top[depth - 1])
    while size <= depth - 4:
        width, gaps = top[0] - top[size - 1], size - 1.0
        if width > narrow:
            break
        below = min(max(size, 8), depth - size)
        if (top[size - 1] - top[size - 1 + below]) * gaps > (
            (CROWD_RATIO + SMALL_CROWD_RATIO / (gaps * gaps)) * width * below
        ):
            # Sizes were tried in strides, so the crowd may reach a little further down.
            while size < depth and (top[size - 1] - top[size]) * (size - 1) <= 4.0 * width:
                size += 1
            return size
        size += 1 + size // 4
    return 0
