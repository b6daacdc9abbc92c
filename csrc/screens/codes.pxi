"""Numbers that stand for "no value" in data files. The file readers use this list too."""

from libc.float cimport DBL_MAX, FLT_MAX
from libc.math cimport fabs

# Each counts with either sign: rows of nines, the ends of the integer and floating-point types,
# and the fill values of netCDF, GRIB and climate models.
MISSING_CODES = (
    99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 8888, 9998, 9999, 9999.9, 9999.99, 99999,
    99999.9, 999999, 9999999, 99999999, 999999999, 32767, 32768, 65535, 2147483647, 2147483648.0,
    4294967295.0, 2.0**63, 2.0**64, 9.999e20, 9.96921e36, 1e20, 1e30, 1e35, 1e36, 1e37, 1e38,
    FLT_MAX, DBL_MAX, 9.9, 9.99,
)


cdef enum:
    CODES = 39

cdef double[CODES] KNOWN_CODES = MISSING_CODES


cpdef bint is_missing_code(double value) noexcept nogil:
    cdef int i
    cdef double code, size = fabs(value)
    for i in range(CODES):
        code = KNOWN_CODES[i]
        # Huge codes are printed with few digits, and small ones may have been stored as float32.
        if size == code or (code < 1e5 and size == <float>code):
            return True
        if code > 1e18 and fabs(size / code - 1.0) < 1e-5:
            return True
    return False


cdef inline bint is_code_apart(double value, double nearest, double furthest) noexcept nogil:
    cdef double size = fabs(value), spread = fabs(nearest - furthest)
    return (
        size >= 99.0 and fabs(value - nearest) >= (1.0 if size < 100.0 else CODE_DISTANCE) * spread
        and is_missing_code(size)
    )


cdef inline Py_ssize_t missing_codes(const double* top, Py_ssize_t depth) noexcept nogil:
    """How many of the top values are a missing-value code that stands apart from the others."""
    cdef Py_ssize_t count = run_end(top, 0, depth)
    return count if count < depth and is_code_apart(top[0], top[count], top[depth - 1]) else 0


cdef bint has_missing_code(const double* values, Py_ssize_t n) noexcept nogil:
    """Whether either end of a whole, descending sample is such a code."""
    cdef Py_ssize_t start = run_start(values, n - 1)
    return missing_codes(values, n) or (
        start > 0 and is_code_apart(values[n - 1], values[start - 1], values[0])
    )


def code_at_either_end(const double[::1] values not None):
    """The missing-value code in a whole, descending sample, or None."""
    cdef Py_ssize_t n = values.shape[0]
    if n == 0 or not has_missing_code(&values[0], n):
        return None
    return values[0 if missing_codes(&values[0], n) else n - 1]
