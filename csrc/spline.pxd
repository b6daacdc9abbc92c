cdef void legendre_rule(int count, double* nodes, double* weights) noexcept nogil


cdef class SplineQuadrature:
    cdef readonly Py_ssize_t panels, nbytes
    cdef readonly double panel_cost
    cdef readonly double[::1] nodes, weights
    cdef double[::1] knots, edges
