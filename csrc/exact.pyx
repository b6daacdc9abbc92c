"""Exact adaption of the exponential and quadratic tails, by quadrature and without simulation.

On exponential data the excesses sum to S ~ Gamma(m - 1), independent of Z(m) and of the bend. A
bound Z(m) + c S covers the target `mean` when c is at least R = (mean - Z(m)) / S. R's density is
one integral of elementary functions; it is tabulated once as piecewise Chebyshev series and
integrated. The exponential tail's c is a constant. The quadratic tail's depends on the bend, which
is averaged out with the spline's rule.
"""

from libc.math cimport M_PI, asinh, cos, cosh, exp, expm1, fabs, log, log1p, sinh, sqrt

from tailcore._core.elementary cimport exp_array, log1p_array, log_array
from tailcore._core.harmonic cimport power_sum
from tailcore._core.quadratic cimport Reach, TailModel, error_factor
from tailcore._core.rule cimport UPPER
from tailcore._core.spline cimport SplineQuadrature, legendre_rule


cdef enum:
    INNER = 48  # Gauss-Legendre points for the density of R
    TERMS = 16  # Chebyshev terms in a panel
    MAX_PANELS = 512

cdef double RELATIVE_ERROR = 1e-9  # in the probability of missing: 1e-5 in t, for t up to 10,000
cdef double inner_nodes[INNER]
cdef double inner_weights[INNER]
cdef double cosines[TERMS][TERMS]


cdef void fill_tables() noexcept nogil:
    cdef int term, node
    legendre_rule(INNER, inner_nodes, inner_weights)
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
    cdef double level, tolerance, z_low, z_high, s_low, s_high, peak, middle, width, total
    cdef int panels
    cdef double edges[MAX_PANELS + 1]
    cdef double density[MAX_PANELS][TERMS]
    cdef double mass[MAX_PANELS][TERMS + 1]

    def __cinit__(self, TailModel model not None, int kind, double p, double level):
        self.model, self.level = model, level
        self.tolerance = max(1e-12, RELATIVE_ERROR * min(level, 1.0 - level))
        with nogil:
            self.reach = model.reach(kind, p, UPPER, 0.0)
            self.set_ranges()
            self.tabulate()

    cdef void set_ranges(self) noexcept nogil:
        cdef double n = self.model.n, m = self.model.m, shape = m - 1.0, mode = log(n / m)
        cdef int _
        cdef double fall = 3.0 - log(self.tolerance)  # of a log density, to where it is negligible
        self.peak = log_density(mode, n, m)
        self.z_low = cut_off(n, m, mode, max(0.0, mode - 4.0), self.peak - fall) if n > m else 0.0
        self.z_high = cut_off(n, m, mode, mode + 2.0 + fall / m + 9.0 / sqrt(m), self.peak - fall)
        # The integrand has s^shape exp(-s); Newton's method finds where that is negligible.
        cdef double low = -1.0, high = log(2.0 + 2.0 * fall / shape)
        for _ in range(16):
            low -= (expm1(low) - low - fall / shape) / expm1(low)
            high -= (expm1(high) - high - fall / shape) / expm1(high)
        self.s_low, self.s_high = shape * exp(low), shape * exp(high)
        self.middle = (self.reach.mean - (self.model.centre - 1.0)) / shape
        self.width = 2.0 * sqrt(
            power_sum(2, m, n) / (shape * shape) + self.middle * self.middle / shape
        )

    cdef double density_of_ratio(self, double c) noexcept nogil:
        """The integral of s f_S(s) f_Z(mean - c s), up to a constant, where both factors matter."""
        cdef double n = self.model.n, m = self.model.m, shape = m - 1.0, total = 0.0
        cdef double low = self.s_low, high = self.s_high, mean = self.reach.mean
        cdef double s[INNER]
        cdef double z[INNER]
        cdef double rest[INNER]
        cdef double logs[INNER]
        cdef int i
        if c > 0.0:
            low, high = max(low, (mean - self.z_high) / c), min(high, (mean - self.z_low) / c)
        elif c < 0.0:
            low, high = max(low, (mean - self.z_low) / c), min(high, (mean - self.z_high) / c)
        if not low < high:
            return 0.0
        for i in range(INNER):
            s[i] = (low + (high - low) * inner_nodes[i]) / shape
            z[i] = min(c * shape * s[i] - mean, -1e-15)  # -Z, kept off the logarithm's pole
        exp_array(z, rest, INNER)
        for i in range(INNER):
            rest[i] = -rest[i]
        log1p_array(rest, rest, INNER)
        log_array(s, logs, INNER)
        for i in range(INNER):
            logs[i] = shape * (logs[i] - (s[i] - 1.0)) + (m * z[i] + (n - m) * rest[i] - self.peak)
        exp_array(logs, logs, INNER)
        for i in range(INNER):
            total += inner_weights[i] * logs[i]
        return total * (high - low)

    cdef void tabulate(self) noexcept nogil:
        """Panels run in v, with R = middle + width sinh(v): R's power tails decay quickly in v."""
        cdef double near = self.reach.mean - self.z_high, far = self.reach.mean - self.z_low
        cdef double least = min(near / self.s_low, near / self.s_high)
        cdef double most = max(far / self.s_low, far / self.s_high)
        cdef double start = asinh((least - self.middle) / self.width)
        cdef double end = asinh((most - self.middle) / self.width)
        cdef double scale = self.density_of_ratio(self.middle) * self.width, step = 1.0, error
        # The log density is a difference of terms near m log n, which sets its rounding noise.
        cdef double allowed = scale * max(self.tolerance, 1e-16 * self.model.m * self.model.centre)
        self.edges[0] = start
        while start < end and self.panels < MAX_PANELS:
            step = min(step, end - start)
            error = self.fit_panel(start, step)
            if error > allowed and step > 1e-4:
                step /= 2.0
                continue
            self.total = clenshaw(self.mass[self.panels], TERMS + 1, 1.0)
            start += step
            self.panels += 1
            self.edges[self.panels] = start
            if error < 1e-2 * allowed:
                step *= 2.0

    cdef double fit_panel(self, double start, double step) noexcept nogil:
        """Fits the next panel, and returns an estimate of the error in its mass."""
        cdef double values[TERMS]
        cdef double* series = self.density[self.panels]
        cdef double* mass = self.mass[self.panels]
        cdef double v, later
        cdef int term, node
        for node in range(TERMS):
            v = start + step * (1.0 + cosines[1][node]) / 2.0
            values[node] = self.density_of_ratio(self.middle + self.width * sinh(v)) * cosh(v)
        for term in range(TERMS):
            series[term] = 0.0
            for node in range(TERMS):
                series[term] += values[node] * cosines[term][node] * (2.0 * self.width / TERMS)
        for term in range(1, TERMS + 1):
            later = series[term + 1] if term + 1 < TERMS else 0.0
            mass[term] = (series[term - 1] - later) * step / (4.0 * term)
        series[0] /= 2.0
        mass[0] = 0.0
        mass[0] = self.total - clenshaw(mass, TERMS + 1, -1.0)
        return (fabs(series[TERMS - 1]) + fabs(series[TERMS - 2])) * step / TERMS

    cdef double below(self, double c, double* density) noexcept nogil:
        """P(R <= c), and its derivative."""
        cdef double scaled = (c - self.middle) / self.width, v = asinh(scaled), x
        cdef int low = 0, high = self.panels, probe
        density[0] = 0.0
        if not self.edges[0] < v < self.edges[high]:
            return v > self.edges[0]
        while high - low > 1:
            probe = (low + high) // 2
            if self.edges[probe] <= v:
                low = probe
            else:
                high = probe
        x = 2.0 * (v - self.edges[low]) / (self.edges[high] - self.edges[low]) - 1.0
        density[0] = clenshaw(self.density[low], TERMS, x) / (
            self.total * self.width * sqrt(1.0 + scaled * scaled)
        )
        return clenshaw(self.mass[low], TERMS + 1, x) / self.total

    cdef double covered(
        self, double t, const double* nodes, const double* weights, Py_ssize_t count, double* slope
    ) noexcept nogil:
        cdef double shape = self.model.m - 1.0, total = 0.0, bend, error, density
        cdef double to_bend = shape / self.model.spread if self.model.curved else 0.0
        cdef Py_ssize_t i
        slope[0] = 0.0
        for i in range(count):
            if weights[i] < 1e-3 * self.tolerance:
                continue
            bend = nodes[i] * to_bend
            error = error_factor(&self.reach, bend) / shape
            total += weights[i] * self.below(
                (self.reach.along + self.reach.across * bend) / shape + t * error, &density
            )
            slope[0] += weights[i] * density * error
        return total

    def solve(self, SplineQuadrature rule, double t):
        """From a first guess at t. The exponential tail needs no rule."""
        cdef double zero = 0.0, one = 1.0, low = -1e100, high = 1e100, slope, miss, proposal
        cdef const double* nodes = &zero
        cdef const double* weights = &one
        cdef Py_ssize_t count = 1
        cdef int _
        if rule is not None:
            nodes, weights, count = rule.nodes, rule.weights, rule.size
        with nogil:
            for _ in range(400):
                miss = self.covered(t, nodes, weights, count, &slope) - self.level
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
