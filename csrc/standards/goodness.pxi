"""Tests of what a tolerance bound assumes. Each takes the whole sample, sorted."""

# A sample is doubted below this p-value, so one sound sample in a hundred is. The handbook CMH-17
# rejects at 0.05, which a user can apply to `fit_p_value`.
cdef double POOR_FIT_LEVEL = 0.01


cdef double spread_ties(const double* x, Py_ssize_t n, double widest, double* out) noexcept nogil:
    """Spreads each run of equal values over the smallest gap, so that rounding fails no test.

    Returns that gap, which is at most `widest`, or 0 if there are no ties. `x` descends.
    """
    cdef Py_ssize_t i, start = 0, stop
    cdef double gap = widest, found = 0.0
    for i in range(n - 1):
        if x[i] > x[i + 1]:
            gap = min(gap, x[i] - x[i + 1])
    while start < n:
        stop = start + 1
        while stop < n and x[stop] == x[start]:
            stop, found = stop + 1, gap
        for i in range(start, stop):
            out[i] = x[i] + gap * (0.5 - (i - start + 0.5) / (stop - start))
        start = stop
    return found


cdef double anderson_darling(const double* z, Py_ssize_t n, bint is_weibull) noexcept nogil:
    """The p-value for standardised values, sorted either way: CMH-17, section 8.3.6.5."""
    cdef Py_ssize_t i
    cdef double total = 0.0, below, above, rank, size = n
    if n < 4:
        return 1.0
    for i in range(n):
        rank = 2 * (i if z[0] < z[n - 1] else n - 1 - i) + 1
        if is_weibull:
            above = -exp(z[i])
            below = log(-expm1(above))
        else:
            below = normal_above(fabs(z[i]))
            below, above = log(below), log1p(-below)
            if z[i] > 0.0:
                below, above = above, below
        total -= rank * below + (2.0 * size - rank) * above
    total = total / size - size
    if is_weibull:
        total *= 1.0 + 0.2 / sqrt(size)
        return 1.0 / (1.0 + exp(-0.1 + 1.24 * log(total) + 4.48 * total))
    total *= 1.0 + 4.0 / size - 25.0 / (size * size)
    return 1.0 / (1.0 + exp(-0.48 + 0.78 * log(total) + 4.58 * total))


cdef double bent_hazard_p_value(
    const double* y, const double* units, const double* failed, Py_ssize_t n
) noexcept nogil:
    """Small if the log hazard bends against log time, where a Weibull's is straight.

    It is the score test for a square term, which holds under any independent censoring. `y` has
    the logarithms, standardised by the fit, and need not be sorted.
    """
    cdef Py_ssize_t i, k
    cdef double m[5]
    cdef double centre = 0.0, failures = 0.0, squares = 0.0, power, term, hazard
    for i in range(n):
        centre, failures = centre + failed[i] * y[i], failures + failed[i]
    centre /= failures
    for k in range(5):
        m[k] = 0.0
    for i in range(n):
        squares += failed[i] * (y[i] - centre) ** 2
        power, term, hazard = 1.0, 0.0, units[i] * exp(y[i])
        for k in range(5):  # the hazard's kth moment up to this time, by parts
            term = power - k * term
            m[k] += hazard * term
            power *= y[i] - centre
    # About this centre the fit makes the first moment 0.
    cdef double variance = m[4] - m[2] * m[2] / m[0] - m[3] * m[3] / m[2]
    return 2.0 * normal_above(fabs(squares - m[2]) / sqrt(variance))


cdef double rising_hazard_p_value(const double* y, Py_ssize_t n) noexcept nogil:
    """Small if the upper half of the descending values has a heavier tail than an exponential.

    The exponential's scaled spacings are alike, so their running sums are uniform: the test on the
    total time of Barlow and Proschan (1969).
    """
    cdef Py_ssize_t i, count = n // 2
    cdef double total = 0.0, sums = 0.0
    for i in range(count):
        sums += total
        total += (i + 1) * (y[i] - y[i + 1])
    if count < 3 or total == 0.0:
        return 1.0
    return normal_above((sums / total - 0.5 * (count - 1)) * sqrt(12.0 / (count - 1)))
