"""The law of T = sum (u_i - centre) D_i, with D uniform on the simplex: a quadrature rule for it.

T's density is the normalised B-spline with knots at the u_i. It depends on m alone. De Boor's
recursion costs m^2 a point, so for many knots the density comes from a Fourier integral instead:
it is m - 2 times the density at 0 of sum (u_i - centre - x) E_i, with E_i unit exponentials.
"""

from libc.math cimport M_PI, cos, log, sqrt
from libc.stdlib cimport free

from tailcore._core.numerics cimport allocate, vector_path


cdef extern from "papers/spline.h" nogil:
    enum:
        PANEL_POINTS "TC_POINTS"  # Gauss-Legendre points in a panel
        TC_MANY_KNOTS
    ctypedef struct tc_spline:
        void (*density)(const double*, Py_ssize_t, const double*, double*) noexcept nogil
    const tc_spline* spline_for(int path)


cdef const tc_spline* spline_kernels = spline_for(vector_path())

cdef enum:
    FEW_KNOTS = 20  # up to here the spline's joins are rough enough that panels must end on them


cdef void legendre_rule(int count, double* nodes, double* weights) noexcept nogil:
    """Gauss-Legendre points and weights on [0, 1], ascending."""
    cdef int i, j, _
    cdef double x, value, previous, slope = 1.0
    for i in range(count):
        x = -cos(M_PI * (i + 0.75) / (count + 0.5))
        for _ in range(6):
            value, previous = 1.0, 0.0
            for j in range(count):
                value, previous = ((2 * j + 1) * x * value - j * previous) / (j + 1), value
            slope = count * (x * value - previous) / (x * x - 1.0)
            x -= value / slope
        nodes[i], weights[i] = (1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope)


cdef double unit_nodes[PANEL_POINTS]
cdef double unit_weights[PANEL_POINTS]
legendre_rule(PANEL_POINTS, unit_nodes, unit_weights)


cdef class SplineQuadrature:
    """Points and weights that average over T. Each step of `refinement` halves the panels.

    Call `fill` on every panel before use: a large table takes long enough to need blocks.
    """

    cdef readonly Py_ssize_t panels, nbytes
    cdef readonly double panel_cost
    cdef Py_ssize_t count, size  # of the knots, and of the nodes and weights
    cdef double low, high
    cdef double* knots
    cdef double* nodes
    cdef double* weights

    def __cinit__(self, Py_ssize_t m, int refinement):
        cdef Py_ssize_t i, count = m - 1
        cdef double running = 0.0, squares = 0.0, deviation
        if count < 2:
            raise ValueError(f"m={m} is too small for a spline")
        self.count, self.knots = count, allocate(count)
        for i in range(count):
            running += 1.0 / (count - i)
            self.knots[i] = running - 1.0
            squares += self.knots[i] * self.knots[i]
        if count <= FEW_KNOTS:
            self.panels = (count - 1) << refinement
        else:
            # Outside this range T has less than 1e-14 of its mass.
            deviation = sqrt(squares / (count * (count + 1.0)))
            self.low = max(self.knots[0], -8.0 * deviation)
            self.high = min(self.knots[count - 1], 8.0 * deviation + 24.0 * log(count) / count)
            self.panels = <Py_ssize_t>((self.high - self.low) / deviation / 2.5) << refinement
        self.size = self.panels * PANEL_POINTS
        self.nodes, self.weights = allocate(self.size), allocate(self.size)
        self.panel_cost = PANEL_POINTS * count * (count / 8.0 if count < TC_MANY_KNOTS else 25.0)
        self.nbytes = 8 * (count + 2 * self.size)

    def __dealloc__(self):
        free(self.knots)
        free(self.nodes)
        free(self.weights)

    cdef double edge(self, Py_ssize_t panel) noexcept nogil:
        if self.count > FEW_KNOTS:
            return self.low + (self.high - self.low) * panel / self.panels
        cdef Py_ssize_t parts = self.panels // (self.count - 1)
        cdef Py_ssize_t knot = min(panel // parts, self.count - 2)
        cdef double share = <double>(panel - knot * parts) / parts
        return self.knots[knot] + share * (self.knots[knot + 1] - self.knots[knot])

    def fill(self, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t panel, point
        cdef double left, width
        cdef double* x
        cdef double* weights
        with nogil:
            for panel in range(max(start, 0), min(stop, self.panels)):
                x, weights = self.nodes + panel * PANEL_POINTS, self.weights + panel * PANEL_POINTS
                left = self.edge(panel)
                width = self.edge(panel + 1) - left
                for point in range(PANEL_POINTS):
                    x[point] = left + width * unit_nodes[point]
                spline_kernels.density(self.knots, self.count, x, weights)
                for point in range(PANEL_POINTS):
                    weights[point] *= width * unit_weights[point]
