"""The multiple Grubbs-Beck test (Cohn and others 2013), which finds the low floods to censor.

Each of the lower half of the log peaks is compared with the mean and the standard deviation of the
peaks above it. Its p-value is an integral over the order statistic of a normal sample.
"""

from libc.math cimport log10

# The levels of the sweep out from the median and of the sweep in from the smallest: Bulletin 17C.
cdef double OUTWARD_LEVEL = 0.005
cdef double INWARD_LEVEL = 0.1
cdef Py_ssize_t FEWEST_TESTED = 10
# Above these degrees of freedom the USGS's program takes the noncentral t as normal (Abramowitz and
# Stegun 26.7.10). The Bulletin's own counts depend on that: Orestimba Creek's is 30, and else 38.
cdef double NORMAL_FREEDOM = 20.0
# A peak whose rough p-value is above this is far from the outward level, and needs no integral.
cdef double CLEARLY_INSIDE = 0.05
cdef double ZERO_DEPTH = 90.0  # a zero is tested as a peak this many decades below the largest


cdef struct Comparison:
    # Given the tested value, the statistic lies below omega if a noncentral t passes `t`.
    double t
    double freedom
    double shift


cdef Comparison comparison_at(double z, double k, double omega) noexcept nogil:
    """For k standard normal values above z."""
    cdef double mean = normal_density(z) / normal_above(z), e2 = 1.0 + z * mean
    cdef double e3 = (2.0 + z * z) * mean, e4 = 3.0 * e2 + z * z * z * mean, square = mean * mean
    cdef double variance = e2 - square, third = e3 - mean * (3.0 * e2 - 2.0 * square)
    cdef double fourth = e4 - 4.0 * e3 * mean + square * (6.0 * e2 - 3.0 * square)
    cdef double shape = k / (fourth / (variance * variance) - 1.0 + 2.0 / (k - 1.0))
    cdef double log_bias = (
        shape * log1p(0.5 / shape) - 0.5 + stirling_error(shape + 0.5) - stirling_error(shape)
    )
    cdef double mean_s = sqrt(variance) * exp(log_bias)
    cdef double covariance = third / (2.0 * mean_s * sqrt(k * (k - 1.0)))
    cdef double slope = covariance / (-variance * expm1(2.0 * log_bias))
    cdef double spread = sqrt(variance / k - slope * covariance)
    cdef double t = -sqrt(variance) * (omega + slope) / spread
    return Comparison(t, 2.0 * shape, (mean - slope * mean_s - z) / spread)


cdef inline double deviate_of(Comparison c) noexcept nogil:
    return (c.t * (1.0 - 0.25 / c.freedom) - c.shift) / sqrt(1.0 + c.t * c.t / (2.0 * c.freedom))


cdef double chance_of(Comparison c) noexcept nogil:
    if not isfinite(c.shift):  # the normal model of the mean breaks down far from the usual z
        return 1.0
    if c.freedom > NORMAL_FREEDOM:
        return normal_above(deviate_of(c))
    return t_above(c.t, c.freedom, c.shift)


cdef inline double order_log_density(double z, double n, double r) noexcept nogil:
    cdef double below = normal_above(-z)
    return (r - 1.0) * log(below) + (n - r) * log1p(-below) - 0.5 * z * z


cdef double low_p_value(double n, double r, double omega, double enough) noexcept nogil:
    """For the rth smallest of n. A rough value serves if it is above `enough`."""
    if not isfinite(omega):  # the peaks above are all equal
        return 0.0 if omega < 0.0 else 1.0
    cdef double share = (r - 0.375) / (n + 0.25), centre = -pearson_quantile(share, 0.0)
    cdef double spread = sqrt(share * (1.0 - share) / (n + 2.0)) / normal_density(centre)
    cdef Comparison usual = comparison_at(centre, n - r, omega)
    cdef double deviate = deviate_of(usual)
    cdef double slope = deviate - deviate_of(comparison_at(centre - spread, n - r, omega))
    cdef double rough = normal_above(deviate / sqrt(1.0 + slope * slope))
    if rough > enough:
        return rough
    cdef double step = 0.6 / sqrt(1.0 / (spread * spread) + n / (1.0 + 0.5 * centre * centre))
    cdef double peak = order_log_density(centre, n, r), total = chance_of(usual), mass = 1.0
    cdef double z, weight
    for _ in range(2):
        z, weight, step = centre, 1.0, -step
        while weight > 1e-8:
            z += step
            weight = exp(order_log_density(z, n, r) - peak)
            mass += weight
            total += weight * chance_of(comparison_at(z, n - r, omega))
    return total / mass


cdef Py_ssize_t single_test_count(const double* y, Py_ssize_t n) noexcept nogil:
    """The older test of Bulletin 17B, at the 10% level."""
    cdef Py_ssize_t i, count = 0
    cdef double mean = 0.0, squares = 0.0, size = log10(<double>n)
    for i in range(n):
        mean += y[i] / n
    for i in range(n):
        squares += (y[i] - mean) ** 2
    cdef double factor = -0.9043 + 3.345 * sqrt(size) - 0.4046 * size
    while count < n - 1 and y[count] < mean - factor * sqrt(squares / (n - 1)):
        count += 1
    return count


cdef Py_ssize_t low_outlier_count(double* y, Py_ssize_t n) noexcept nogil:
    """Of n ascending log peaks, which are overwritten. A zero is -inf, and is always counted."""
    cdef Py_ssize_t r, zeros = 0, outward = 0, inward = 0
    while zeros < n and y[zeros] == -INFINITY:
        zeros += 1
    if n < FEWEST_TESTED or n - zeros <= FEWEST_TESTED // 2:
        return zeros
    if zeros >= n // 2:  # the multiple test looks no further than the median
        return zeros + single_test_count(y + zeros, n - zeros)
    cdef double mean = y[n - 1], squares = 0.0, gap, k
    for r in range(n - 1, 0, -1):
        gap, k = (y[r - 1] if r > zeros else y[n - 1] - ZERO_DEPTH) - mean, n - r
        y[r - 1] = gap / sqrt(squares / (k - 1.0))
        mean += gap / (k + 1.0)
        squares += gap * gap * k / (k + 1.0)
    for r in range(n // 2, zeros, -1):
        if low_p_value(n, r, y[r - 1], CLEARLY_INSIDE) < OUTWARD_LEVEL:
            outward = r
            break
    while inward < n // 2 and low_p_value(n, inward + 1, y[inward], 0.5) < INWARD_LEVEL:
        inward += 1
    return max(zeros, outward, inward)


def grubbs_beck_p_value(double n, double r, double omega, double enough=1.0):
    return low_p_value(n, r, omega, enough)
