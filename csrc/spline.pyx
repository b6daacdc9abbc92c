"""The law of T = sum (u_i - centre) D_i, with D uniform on the simplex: a quadrature rule for it.

T's density is the normalised B-spline with knots at the u_i. It depends on m alone. De Boor's
recursion costs m^2 a point, so for many knots the density comes from a Fourier integral instead:
it is m - 2 times the density at 0 of sum (u_i - centre - x) E_i, with E_i unit exponentials.
"""

import numpy as np

from libc.math cimport M_PI, cos, fabs, log, sqrt
from libc.stdlib cimport free, malloc


cdef enum:
    POINTS = 12  # Gauss-Legendre points in a panel
    FEW_KNOTS = 20  # up to here the spline's joins are rough enough that panels must end on them
    MANY_KNOTS = 150  # from here the Fourier integral is the faster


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


cdef double unit_nodes[POINTS]
cdef double unit_weights[POINTS]
legendre_rule(POINTS, unit_nodes, unit_weights)


cdef void de_boor(
    const double* knots, Py_ssize_t count, const double* x, double* density, double* table
) noexcept nogil:
    """The density at one panel's ascending points. `table` holds count * POINTS doubles."""
    cdef Py_ssize_t order, j, point, first = 0, last
    cdef double inverse, low, high
    cdef double* row
    cdef double at[POINTS]
    at[:] = x
    for j in range(count - 1):
        for point in range(POINTS):
            table[j * POINTS + point] = (
                (knots[j] <= at[point] < knots[j + 1]) / (knots[j + 1] - knots[j])
            )
    while first < count - 2 and knots[first + 1] <= at[0]:
        first += 1
    last = first
    while last < count - 2 and knots[last + 1] <= at[POINTS - 1]:
        last += 1
    for order in range(2, count):
        for j in range(max(0, first - order + 1), min(last + 1, count - order)):
            low, high = knots[j], knots[j + order]
            inverse, row = order / ((order - 1.0) * (high - low)), table + j * POINTS
            for point in range(POINTS):
                row[point] = inverse * (
                    (at[point] - low) * row[point] + (high - at[point]) * row[point + POINTS]
                )
    for point in range(POINTS):
        density[point] = table[point]


cdef void fourier(
    const double* knots, Py_ssize_t count, const double* x, double* density
) noexcept nogil:
    cdef Py_ssize_t j, point, turn = 0
    cdef double far = max(fabs(x[0]), fabs(x[POINTS - 1])), s, angle, smallest = 1.0, size, held
    cdef double real[POINTS]
    cdef double imaginary[POINTS]
    cdef double at[POINTS]
    at[:] = x
    # The trapezoid rule adds the sum's density at multiples of this period: it must be nil there.
    cdef double period = count * far + 9 * sqrt(count * (1.0 + far * far)) + 32 * knots[count - 1]
    cdef double step = 2.0 * M_PI / period
    for point in range(POINTS):
        density[point] = 0.5
    while smallest < 1e30:  # the squared size of the product, whose inverse is the integrand
        turn += 1
        s = turn * step
        for point in range(POINTS):
            real[point], imaginary[point] = 1.0, 0.0
        for j in range(count):
            for point in range(POINTS):
                angle = s * (knots[j] - at[point])
                held = real[point]
                real[point] = held - angle * imaginary[point]
                imaginary[point] += angle * held
        smallest = 1e300
        for point in range(POINTS):
            size = real[point] * real[point] + imaginary[point] * imaginary[point]
            density[point] += real[point] / size
            smallest = min(smallest, size)
    for point in range(POINTS):
        density[point] *= (count - 1) * step / M_PI


cdef class SplineQuadrature:
    """Points and weights that average over T. Each step of `refinement` halves the panels.

    Call `fill` on every panel before use: a large table takes long enough to need blocks.
    """

    def __cinit__(self, Py_ssize_t m, int refinement):
        cdef Py_ssize_t count = m - 1
        cdef double deviation, low, high
        knots = np.cumsum(1.0 / np.arange(count, 0, -1)) - 1.0
        if count <= FEW_KNOTS:
            parts = 1 << (refinement + (count < 8))
            edges = np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), knots)
        else:
            # Beyond these limits T has less than 1e-14 of its mass.
            deviation = sqrt(np.square(knots).sum() / (count * (count + 1.0)))
            low = max(knots[0], -8.0 * deviation)
            high = min(knots[count - 1], 8.0 * deviation + 24.0 * log(count) / count)
            parts = int((high - low) / deviation / 2.0) << refinement
            edges = np.linspace(low, high, parts + 1)
        self.knots, self.edges = knots, edges
        self.panels = len(edges) - 1
        self.nodes, self.weights = np.zeros((2, self.panels * POINTS))
        self.panel_cost = POINTS * count * (count / 4.0 if count < MANY_KNOTS else 50.0)
        self.nbytes = 8 * (count + (2 * POINTS + 1) * self.panels)

    def fill(self, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t panel, point, count = self.knots.shape[0]
        cdef double width
        cdef double* x
        cdef double* weights
        cdef double* table = <double*>malloc(MANY_KNOTS * POINTS * sizeof(double))
        if table == NULL:
            raise MemoryError
        with nogil:
            for panel in range(max(start, 0), min(stop, self.panels)):
                x, weights = &self.nodes[panel * POINTS], &self.weights[panel * POINTS]
                width = self.edges[panel + 1] - self.edges[panel]
                for point in range(POINTS):
                    x[point] = self.edges[panel] + width * unit_nodes[point]
                if count < MANY_KNOTS:
                    de_boor(&self.knots[0], count, x, weights, table)
                else:
                    fourier(&self.knots[0], count, x, weights)
                for point in range(POINTS):
                    weights[point] *= width * unit_weights[point]
        free(table)
