cdef void legendre_rule(int count, double* nodes, double* weights) noexcept nogil


cdef class SplineQuadrature:
    cdef readonly Py_ssize_t panels, nbytes
    cdef readonly double panel_cost
    cdef Py_ssize_t count, size  # of the knots, and of the nodes and weights
    cdef double low, high
    cdef double* knots
    cdef double* nodes
    cdef double* weights

    cdef double edge(self, Py_ssize_t panel) noexcept nogil
