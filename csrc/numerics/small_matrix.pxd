"""Linear algebra for the few parameters of one fit. A matrix is n by n, stored by rows."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline bint cholesky(double* matrix, Py_ssize_t n) noexcept nogil:
    """Overwrites the lower triangle with its factor. False unless it is positive definite."""
    cdef Py_ssize_t i, j
    cdef double rest
    for i in range(n):
        for j in range(i + 1):
            rest = matrix[i * n + j] - dot(matrix + i * n, matrix + j * n, j)
            if j < i:
                matrix[i * n + j] = rest / matrix[j * n + j]
            elif rest > 1e-14 * matrix[i * n + i]:
                matrix[i * n + i] = sqrt(rest)
            else:
                return False
    return True


cdef inline int damped_cholesky(const double* matrix, double* factor, Py_ssize_t n) noexcept nogil:
    """Factors `matrix`, with its diagonal raised as far as it takes to make it positive definite.

    Returns how many times it was raised, or -1 if that was no use.
    """
    cdef Py_ssize_t i
    cdef int attempt
    cdef double damping = 0.0
    for attempt in range(24):
        memcpy(factor, matrix, n * n * sizeof(double))
        for i in range(n):
            factor[i * n + i] += damping * fabs(matrix[i * n + i])
        if cholesky(factor, n):
            return attempt
        damping = 4 * damping if attempt else 1e-3
    return -1


cdef inline void cholesky_solve(
    const double* factor, const double* right, double* out, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        out[i] = (right[i] - dot(factor + i * n, out, i)) / factor[i * n + i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            out[i] -= factor[j * n + i] * out[j]
        out[i] /= factor[i * n + i]


cdef inline double diagonal_product(const double* matrix, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double product = 1.0
    for i in range(n):
        product *= matrix[i * n + i]
    return product


cdef inline double eliminate(double* matrix, double* right, Py_ssize_t n) noexcept nogil:
    """Overwrites `right` with the solution, spoils `matrix`, and returns its determinant."""
    cdef Py_ssize_t i, j, k, pivot
    cdef double ratio, sign = 1.0
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if fabs(matrix[i * n + k]) > fabs(matrix[pivot * n + k]):
                pivot = i
        if pivot != k:
            sign = -sign
            right[k], right[pivot] = right[pivot], right[k]
            for j in range(k, n):
                matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        for i in range(k + 1, n):
            ratio = matrix[i * n + k] / matrix[k * n + k]
            right[i] -= ratio * right[k]
            for j in range(k + 1, n):
                matrix[i * n + j] -= ratio * matrix[k * n + j]
    for i in range(n - 1, -1, -1):
        right[i] -= dot(matrix + i * n + i + 1, right + i + 1, n - i - 1)
        right[i] /= matrix[i * n + i]
    return sign * diagonal_product(matrix, n)
