"""Exact calibration of the exponential and quadratic tails, by quadrature and not by simulation.

On exponential data the excesses sum to S ~ Gamma(m - 1), independent of Z(m) and of the bend. A
bound Z(m) + c S covers the target `mean` when c is at least R = (mean - Z(m)) / S. R's density is
one integral of elementary functions; it is tabulated once as piecewise Chebyshev series and
integrated. The exponential tail's c is a constant. The quadratic tail's depends on the bend, which
is averaged out with the spline's rule. An exponential tail with a small m needs no table: the tail
of S is then a short sum, and each coverage is one integral.
"""

from libc.math cimport M_PI, asinh, cos, exp, expm1, fabs, log, log1p, sqrt
from libc.stdlib cimport free

from tailcore._core.numerics cimport allocate, exp_array, log1p_array, power_sum, vector_path
from tailcore._core.question cimport UPPER


cdef extern from "papers/exact.h" nogil:
    enum:
        INNER "TC_INNER"
        TERMS "TC_TERMS"
    ctypedef struct tc_law:
        double n, m, mean, peak, z_low, z_high, s_low, s_high
        const double* nodes
        const double* weights
    ctypedef struct tc_table:
        double middle, width, total
        int panels
        const double* edges
        const double* density
        const double* mass
    ctypedef struct tc_bound:
        double to_bend, per_excess, along, across, t, c1, c2, c3
    ctypedef struct tc_exact:
        void (*densities)(const tc_law*, const double*, double*) noexcept nogil
        double (*covered)(
            const tc_table*, tc_bound, const double*, const double*, Py_ssize_t, double*
        ) noexcept nogil
    const tc_exact* exact_for(int path)


cdef enum:
    MAX_PANELS = 512  # the room in a table
    SMALL_M = 32  # up to here the sum of m terms is quicker than a table
    POINTS = 2 * INNER  # of an integral for a small m, which is taken in two halves

cdef const tc_exact* exact_kernels = exact_for(vector_path())
cdef double RELATIVE_ERROR = 1e-9  # of the chance of a miss; it gives t up to 10,000 within 1e-5
cdef double inner_nodes[INNER]
cdef double inner_weights[INNER]
cdef double halves[POINTS]  # the inner nodes on each half of [0, 1]
cdef double cosines[TERMS][TERMS]


cdef void fill_tables() noexcept nogil:
    cdef int term, node
    legendre_rule(INNER, inner_nodes, inner_weights)
    for node in range(POINTS):
        halves[node] = (node // INNER + inner_nodes[node % INNER]) / 2.0
    for term in range(TERMS):
        for node in range(TERMS):
            cosines[term][node] = cos(M_PI * term * (node + 0.5) / TERMS)


fill_tables()


cdef inline double clenshaw(const double* series, int terms, double x) noexcept nogil:
    cdef double current = 0.0, later = 0.0
    cdef int term
    for term in range(terms - 1, 0, -1):
        current, later = 2.0 * x * current + (series[term] - later), current
    return x * current - later + series[0]


cdef inline double dot(const double* first, const double* second) noexcept nogil:
    cdef double total = 0.0
    cdef int term
    for term in range(TERMS):
        total += first[term] * second[term]
    return total


cdef double log_density(double z, double n, double m) noexcept nogil:
    """Of Z(m), up to a constant."""
    if n == m:
        return -m * z
    return -m * z + (n - m) * (log1p(-exp(-z)) if z > 1.0 else log(-expm1(-z)))


cdef double cut_off(double n, double m, double mode, double outside, double floor) noexcept nogil:
    """The point between the mode of Z(m) and `outside` where its log density falls to `floor`."""
    cdef double middle
    cdef int _
    for _ in range(16):
        middle = (mode + outside) / 2.0
        if log_density(middle, n, m) > floor:
            mode = middle
        else:
            outside = middle
    return outside


cdef class Coverage:
    """The t at which a bound covers one target, on exponential data, with probability `level`."""

    cdef TailModel model
    cdef Reach reach
    cdef double level, tolerance, middle, width, total
    cdef tc_law law
    cdef int panels
    cdef bint tabled
    cdef double beyond  # without a table: the part of `total`, the mass of Z(m), above the target
    cdef double* edges  # one block, which also holds `density` and `mass`
    cdef double* density
    cdef double* mass

    def __cinit__(self, TailModel model not None, int kind, double p, double level):
        self.model, self.level = model, level
        self.tolerance = max(1e-12, RELATIVE_ERROR * min(level, 1.0 - level))
        self.tabled = model.curved or model.m > SMALL_M
        self.edges = allocate(1 + MAX_PANELS * (2 * TERMS + 2))
        self.density = self.edges + 1 + MAX_PANELS
        self.mass = self.density + MAX_PANELS * TERMS
        with nogil:
            self.reach = model.reach(kind, p, UPPER, 0.0)
            self.set_ranges()
            if self.tabled:
                self.tabulate()
            else:
                self.total = self.mass_from(self.law.z_low)
                self.beyond = self.mass_from(max(self.law.z_low, self.reach.mean))

    def __dealloc__(self):
        free(self.edges)

    cdef void set_ranges(self) noexcept nogil:
        cdef double n = self.model.n, m = self.model.m, shape = m - 1.0, mode = log(n / m)
        cdef int _
        cdef double fall = 3.0 - log(self.tolerance)  # a log density is negligible this far down
        cdef double peak = log_density(mode, n, m), floor = peak - fall
        cdef double z_low = cut_off(n, m, mode, max(0.0, mode - 4.0), floor) if n > m else 0.0
        cdef double z_high = cut_off(n, m, mode, mode + 2.0 + fall / m + 9.0 / sqrt(m), floor)
        # The integrand has s^shape exp(-s); Newton's method finds where that is negligible.
        cdef double low = -1.0, high = log(2.0 + 2.0 * fall / shape)
        for _ in range(16):
            low -= (expm1(low) - low - fall / shape) / expm1(low)
            high -= (expm1(high) - high - fall / shape) / expm1(high)
        self.law = tc_law(
            n=n, m=m, mean=self.reach.mean, peak=peak, z_low=z_low, z_high=z_high,
            s_low=shape * exp(low), s_high=shape * exp(high), nodes=&inner_nodes[0],
            weights=&inner_weights[0],
        )
        self.middle = (self.reach.mean - (self.model.centre - 1.0)) / shape
        self.width = 2.0 * sqrt(
            power_sum(2, m, n) / (shape * shape) + self.middle * self.middle / shape
        )

    cdef void weigh(self, double first, double last, double* out) noexcept nogil:
        """The density of Z(m) times the rule's weights, at POINTS places from first to last."""
        cdef double logs[POINTS]
        cdef double n = self.law.n, m = self.law.m
        cdef int i
        for i in range(POINTS):
            logs[i] = min(-(first + (last - first) * halves[i]), -1e-15)  # off the logarithm's pole
        exp_array(logs, out, POINTS)
        for i in range(POINTS):
            out[i] = -out[i]
        log1p_array(out, out, POINTS)
        for i in range(POINTS):
            logs[i] = m * logs[i] + (n - m) * out[i] - self.law.peak
        exp_array(logs, out, POINTS)
        for i in range(INNER):
            out[i] *= inner_weights[i] / 2.0
            out[INNER + i] *= inner_weights[i] / 2.0

    cdef double mass_from(self, double z) noexcept nogil:
        cdef double terms[POINTS]
        cdef double total = 0.0
        cdef int i
        if z >= self.law.z_high:
            return 0.0
        self.weigh(z, self.law.z_high, terms)
        for i in range(POINTS):
            total += terms[i]
        return total * (self.law.z_high - z)

    cdef double covered_directly(self, double t, double* slope) noexcept nogil:
        """P(Z(m) > mean), plus c times the integral of f_Z(mean - c s) P(S > s), and its slope."""
        cdef double shape = self.law.m - 1.0, c = t / shape, mean = self.law.mean
        cdef double low = 0.0, high = self.law.s_high, total = 0.0
        cdef double s[POINTS]
        cdef double weights[POINTS]
        cdef double density[POINTS]
        cdef double tail[POINTS]
        cdef int i, j
        if c != 0.0:
            low = max(low, (mean - (self.law.z_high if c > 0.0 else self.law.z_low)) / c)
            high = min(high, (mean - (self.law.z_low if c > 0.0 else self.law.z_high)) / c)
        slope[0] = 0.0
        if not low < high:
            return self.beyond / self.total
        self.weigh(mean - c * low, mean - c * high, weights)
        for i in range(POINTS):
            s[i] = low + (high - low) * halves[i]
            tail[i] = -s[i]
        exp_array(tail, density, POINTS)
        # The tail of a gamma variable of whole shape is the sum of the densities up to that shape.
        for i in range(POINTS):
            tail[i] = density[i]
        for j in range(1, self.model.m - 1):
            for i in range(POINTS):
                density[i] *= s[i] * (1.0 / j)
                tail[i] += density[i]
        for i in range(POINTS):
            total += weights[i] * tail[i]
            slope[0] += weights[i] * s[i] * density[i]
        slope[0] *= (high - low) / (shape * self.total)
        return (self.beyond + c * total * (high - low)) / self.total

    cdef void tabulate(self) noexcept nogil:
        """Panels run in v, with R = middle + width sinh(v): R's power tails decay quickly in v."""
        cdef double near = self.reach.mean - self.law.z_high
        cdef double far = self.reach.mean - self.law.z_low
        cdef double least = min(near / self.law.s_low, near / self.law.s_high)
        cdef double most = max(far / self.law.s_low, far / self.law.s_high)
        cdef double start = asinh((least - self.middle) / self.width)
        cdef double end = asinh((most - self.middle) / self.width)
        cdef double values[TERMS]
        cdef int node
        for node in range(TERMS):
            values[node] = self.middle
        exact_kernels.densities(&self.law, values, values)
        cdef double scale = values[0] * self.width, step = 1.0, error
        # The log density is a difference of terms near m log n, which sets its rounding noise.
        cdef double allowed = scale * max(self.tolerance, 1e-16 * self.model.m * self.model.centre)
        self.edges[0] = start
        while start < end and self.panels < MAX_PANELS:
            step = min(step, end - start)
            error = self.fit_panel(start, step)
            if error > allowed and step > 1e-4:
                step /= 2.0
                continue
            self.total = clenshaw(self.mass + self.panels * (TERMS + 1), TERMS + 1, 1.0)
            start += step
            self.panels += 1
            self.edges[self.panels] = start
            if error < 1e-2 * allowed:
                step *= 2.0

    cdef double fit_panel(self, double start, double step) noexcept nogil:
        """Fits the next panel, and returns an estimate of the error in its mass."""
        cdef double values[TERMS]
        cdef double* series = self.density + self.panels * TERMS
        cdef double* mass = self.mass + self.panels * (TERMS + 1)
        cdef double growth[TERMS]
        cdef double later
        cdef int term, node
        for node in range(TERMS):
            growth[node] = exp(start + step * (1.0 + cosines[1][node]) / 2.0)
            values[node] = self.middle + self.width * (growth[node] - 1.0 / growth[node]) / 2.0
        exact_kernels.densities(&self.law, values, values)
        for node in range(TERMS):
            values[node] *= (growth[node] + 1.0 / growth[node]) * self.width / TERMS
        for term in range(TERMS):
            series[term] = dot(values, cosines[term])
        for term in range(1, TERMS + 1):
            later = series[term + 1] if term + 1 < TERMS else 0.0
            mass[term] = (series[term - 1] - later) * step / (4.0 * term)
        series[0] /= 2.0
        mass[0] = 0.0
        mass[0] = self.total - clenshaw(mass, TERMS + 1, -1.0)
        return (fabs(series[TERMS - 1]) + fabs(series[TERMS - 2])) * step / TERMS

    def solve(self, SplineQuadrature rule, double t):
        """From a first guess at t. The exponential tail needs no rule."""
        cdef double zero = 0.0, one = 1.0, low = -1e100, high = 1e100, slope, miss, proposal
        cdef const double* nodes = &zero
        cdef const double* weights = &one
        cdef Py_ssize_t count = 1
        cdef int _
        if rule is not None:
            nodes, weights, count = rule.nodes, rule.weights, rule.size
        cdef double shape = self.model.m - 1.0
        cdef tc_table table = tc_table(
            middle=self.middle, width=self.width, total=self.total, panels=self.panels,
            edges=self.edges, density=self.density, mass=self.mass,
        )
        cdef tc_bound bound = tc_bound(
            to_bend=shape / self.model.spread if self.model.curved else 0.0, per_excess=1.0 / shape,
            along=self.reach.along, across=self.reach.across, t=t,
            c1=self.reach.c1, c2=self.reach.c2, c3=self.reach.c3,
        )
        with nogil:
            for _ in range(400):
                bound.t = t
                if self.tabled:
                    miss = exact_kernels.covered(&table, bound, nodes, weights, count, &slope)
                else:
                    miss = self.covered_directly(t, &slope)
                miss -= self.level
                if miss < 0.0:
                    low = t
                else:
                    high = t
                # Newton's step, at most doubling; bisection if that leaves the bracket.
                proposal = t - min(max(miss / max(slope, 1e-300), -1.0 - fabs(t)), 1.0 + fabs(t))
                if not low <= proposal <= high:
                    proposal = (low + high) / 2.0
                t, miss = proposal, fabs(proposal - t)
                if miss <= 1e-7:  # the next step would be far smaller still
                    break
        return t
