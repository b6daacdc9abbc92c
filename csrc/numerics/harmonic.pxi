"""Sums of j^-r over any range in constant time, and what they say about the targets."""

from libc.math cimport log, log1p, pow

from tailcore._core.question cimport EXPECTED_MAX, SHORTFALL


cdef enum:
    SERIES_FROM = 40  # from here, the first Euler-Maclaurin term left out is below 1e-16 of the sum


cdef inline double end_correction(int r, double x) noexcept nogil:
    """The sum of j^-r from x on, less the integral from x on."""
    cdef double inverse_square = 1.0 / (x * x)
    cdef double series = 1.0 - (r + 7) * (r + 8) * inverse_square * (5.0 / 198.0)
    series = 1.0 - (r + 5) * (r + 6) * inverse_square / 40.0 * series
    series = 1.0 - (r + 3) * (r + 4) * inverse_square / 42.0 * series
    series = 1.0 - (r + 1) * (r + 2) * inverse_square / 60.0 * series
    return pow(x, -r) * (0.5 + r / (12.0 * x) * series)


cdef double power_sum(int power, double first, double last) noexcept nogil:
    """The sum of j^-power for j from first to last. Neither need be a whole number."""
    cdef double total = 0.0, after = last + 1.0, integral
    while first < SERIES_FROM:
        total += pow(first, -power)
        first += 1.0
    while after < SERIES_FROM:
        total -= pow(after, -power)
        after += 1.0
    if power == 1:
        integral = log1p((after - first) / first)
    else:
        integral = (pow(first, 1 - power) - pow(after, 1 - power)) / (power - 1)
    return total + integral + (end_correction(power, first) - end_correction(power, after))


cdef void target_moments(int kind, double p, double* mean, double* variance) noexcept nogil:
    """The mean and variance of the unit exponential values that the target averages."""
    if kind == EXPECTED_MAX:
        mean[0], variance[0] = power_sum(1, 1.0, 1.0 / p), power_sum(2, 1.0, 1.0 / p)
    elif kind == SHORTFALL:
        mean[0], variance[0] = 1.0 - log(p), 1.0
    else:
        mean[0], variance[0] = -log(p), 0.0


def harmonic_sum(int power, double first, double last):
    return power_sum(power, first, last)
