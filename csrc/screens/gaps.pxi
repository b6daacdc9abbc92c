"""Gaps between the extreme values that are too wide for one smooth tail."""

from libc.math cimport INFINITY, log

from tailcore._core.numerics cimport exp_array, log1p_array


cdef enum:
    SHAPES = 8
    STRIDE = 8  # gaps that are passed over at once, if together they are not wide

# For the shapes xi that a gap is judged under: xi / sigma, times the median excess.
cdef double[SHAPES] SHAPE_RATES = [
    2.0**xi - 1.0 for xi in (0.01, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3)
]


cdef double chance_of_gap(const double* top, Py_ssize_t above, Py_ssize_t depth) noexcept nogil:
    """The chance of so wide a gap under the `above` largest values, given the values below it.

    Those are fitted as a generalised Pareto tail with the upper ones censored. For each shape the
    scale integrates out, and the shapes are averaged by their likelihood.
    """
    cdef double[DEEPEST_SCREENED] logs
    cdef double[SHAPES] weights, chances
    cdef Py_ssize_t count = depth - 1 - above, i, shape
    cdef double base = top[depth - 1], rate, total, exposure, best = -INFINITY, mean = 0.0
    cdef double median = top[max(above, depth // 2)] - base
    if not median > 1e-300:
        return 1.0
    for shape in range(SHAPES):
        rate = SHAPE_RATES[shape] / median
        for i in range(count + 1):
            logs[i] = rate * (top[above - 1 + i] - base)
        log1p_array(logs, logs, count + 1)
        total = 0.0
        for i in range(1, count + 1):
            total += logs[i]
        exposure = total + above * logs[1]
        weights[shape] = count * log(SHAPE_RATES[shape] / exposure) - total
        chances[shape] = -count * log(1.0 + above * (logs[0] - logs[1]) / exposure)
        best = max(best, weights[shape])
    for shape in range(SHAPES):
        weights[shape] -= best
    exp_array(weights, weights, SHAPES)
    exp_array(chances, chances, SHAPES)
    total = 0.0
    for shape in range(SHAPES):
        total += weights[shape]
        mean += weights[shape] * chances[shape]
    return mean / total


cdef inline bint is_wide_gap(const double* top, Py_ssize_t above, Py_ssize_t depth) noexcept nogil:
    """Whether a gap is worth judging. Under a lone maximum, wide gaps are more common."""
    return top[above - 1] - top[above] > (1 + (above == 1)) * (top[above] - top[depth - 1])


cdef Py_ssize_t find_gap(const double* top, Py_ssize_t depth, double* chance) noexcept nogil:
    """How many values lie above the deepest rare gap, or else above the least likely one.

    Only a gap wider than the range of the values under it is judged, so most slices have none.
    """
    cdef Py_ssize_t above = depth - FEWEST_BELOW, found = 0
    cdef double this
    chance[0] = 1.0
    while above > 0:
        if above >= STRIDE and top[above - STRIDE] - top[above] <= top[above] - top[depth - 1]:
            above -= STRIDE
            continue
        if is_wide_gap(top, above, depth):
            # Every rank is a chance of a false alarm. With this weight their sum stays small.
            this = above * above * chance_of_gap(top, above, depth)
            if this < chance[0]:
                found, chance[0] = above, this
            if this < RARE_GAP:
                break
        above -= 1
    return found
