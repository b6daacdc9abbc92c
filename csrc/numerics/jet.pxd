"""Numbers that carry their first and second derivatives by five variables through a formula."""

from libc.math cimport exp, expm1, fabs, log, log1p
from libc.string cimport memset

cdef enum:
    VARIABLES = 5

cdef struct Jet:
    double value
    double first[VARIABLES]
    double second[VARIABLES][VARIABLES]


cdef inline Jet constant(double value) noexcept nogil:
    cdef Jet out
    memset(&out, 0, sizeof(Jet))
    out.value = value
    return out


cdef inline Jet variable(double value, int which) noexcept nogil:
    cdef Jet out = constant(value)
    out.first[which] = 1.0
    return out


cdef inline Jet plus(Jet a, double weight, Jet b) noexcept nogil:
    """a + weight * b."""
    cdef int i, j
    a.value += weight * b.value
    for i in range(VARIABLES):
        a.first[i] += weight * b.first[i]
        for j in range(VARIABLES):
            a.second[i][j] += weight * b.second[i][j]
    return a


cdef inline Jet times(Jet a, Jet b) noexcept nogil:
    cdef Jet out
    cdef int i, j
    out.value = a.value * b.value
    for i in range(VARIABLES):
        out.first[i] = a.value * b.first[i] + b.value * a.first[i]
        for j in range(VARIABLES):
            out.second[i][j] = (
                a.value * b.second[i][j] + b.value * a.second[i][j]
                + a.first[i] * b.first[j] + b.first[i] * a.first[j]
            )
    return out


cdef inline Jet chain(Jet a, double value, double slope, double curve) noexcept nogil:
    """f(a), given f and its two derivatives at a's value."""
    cdef Jet out
    cdef int i, j
    out.value = value
    for i in range(VARIABLES):
        out.first[i] = slope * a.first[i]
        for j in range(VARIABLES):
            out.second[i][j] = slope * a.second[i][j] + curve * a.first[i] * a.first[j]
    return out


cdef inline Jet negated(Jet a) noexcept nogil:
    return chain(a, -a.value, -1.0, 0.0)


cdef inline Jet exp_of(Jet a) noexcept nogil:
    cdef double value = exp(a.value)
    return chain(a, value, value, value)


cdef inline Jet log_of(Jet a) noexcept nogil:
    return chain(a, log(a.value), 1 / a.value, -1 / (a.value * a.value))


cdef inline Jet expm1_ratio(Jet a) noexcept nogil:
    """expm1(a) / a. Near 0 the closed forms of its derivatives cancel, so a series is used."""
    cdef double x = a.value, value, slope
    if fabs(x) < 1e-3:
        value = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
        slope = 0.5 + x * (1 / 3.0 + x * (0.125 + x / 30))
        return chain(a, value, slope, 1 / 3.0 + x * (0.25 + x / 10))
    value = expm1(x) / x
    slope = (exp(x) - value) / x
    return chain(a, value, slope, (exp(x) - 2 * slope) / x)


cdef inline Jet log1p_ratio(Jet a) noexcept nogil:
    """log1p(a) / a, with a series near 0 for the same reason."""
    cdef double x = a.value, inverse = 1 / (1 + x), value, slope
    if fabs(x) < 1e-3:
        value = 1 - x * (0.5 - x * (1 / 3.0 - x * (0.25 - x / 5)))
        slope = -0.5 + x * (2 / 3.0 - x * (0.75 - 0.8 * x))
        return chain(a, value, slope, 2 / 3.0 - x * (1.5 - 2.4 * x))
    value = log1p(x) / x
    slope = (inverse - value) / x
    return chain(a, value, slope, -(inverse * inverse + 2 * slope) / x)
