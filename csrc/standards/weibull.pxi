"""Exact Weibull bounds, conditional on the sample's configuration (Lawless 1975).

The logarithms have the smallest-extreme-value distribution, with a location and a scale. Given the
ratio z of the fitted scale to the true one, the rest is a gamma variable, so a bound's confidence
is one integral over z. It needs no table and no simulation. A unit that is still running adds to
the sum of powers, and not to the count or the total of the failures.
"""

from libc.math cimport ceil

from tailcore._core.numerics cimport exp_array

cdef Py_ssize_t MOST_NODES = 2048


cdef struct Configuration:
    # The logarithms, standardised by the maximum-likelihood location and scale.
    const double* values
    Py_ssize_t n
    double largest
    double total  # of the failures' values
    double failures
    const double* counts  # of the units at each value; NULL for one each
    double* room  # n doubles


cdef void fill_powers(const Configuration* c, double z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(c.n):
        c.room[i] = z * (c.values[i] - c.largest)
    exp_array(c.room, c.room, c.n)
    if c.counts != NULL:
        for i in range(c.n):
            c.room[i] *= c.counts[i]


cdef double log_power_sum(const Configuration* c, double z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0.0
    fill_powers(c, z)
    for i in range(c.n):
        total += c.room[i]
    return log(total) + z * c.largest


cdef double shape_score(double log_shape, const void* given) noexcept nogil:
    cdef const Configuration* c = <const Configuration*>given
    cdef double total = 0.0, moment = 0.0
    cdef Py_ssize_t i
    fill_powers(c, exp(log_shape))
    for i in range(c.n):
        total += c.room[i]
        moment += c.room[i] * c.values[i]
    # At a small shape, units that were withdrawn early can pull the weighted mean below.
    return -log_shape - log(max(moment / total - c.total / c.failures, 0.0))


cdef Configuration configuration_of(const double* y, Py_ssize_t n, double* room) noexcept nogil:
    """`y` is sorted, in either direction."""
    cdef Configuration c = Configuration(y, n, max(y[0], y[n - 1]), 0.0, n, NULL, room)
    cdef Py_ssize_t i
    for i in range(n):
        c.total += y[i]
    return c


cdef void fit_weibull(const Configuration* c, double* location, double* scale) noexcept nogil:
    """Maximum likelihood, for logarithms that lie about 0 with a spread of about 1."""
    cdef double shape = exp(root_of(shape_score, c, log(M_PI / sqrt(6.0)), 0.2))
    location[0], scale[0] = (log_power_sum(c, shape) - log(c.failures)) / shape, 1.0 / shape


cdef struct Nodes:
    double* z
    double* weight
    double* log_mean  # of the powers at z
    Py_ssize_t count
    double n
    double reduced  # the wanted quantile of the standard distribution
    double chance  # the wanted probability
    bint upward  # it is the probability of lying above the answer, not below


cdef inline double log_weight(const Configuration* c, double v, double log_mean) noexcept nogil:
    """The density of v = log z, as a share of its value at 0."""
    return (c.failures - 1.0) * v + expm1(v) * c.total - c.failures * log_mean


cdef double range_end(const Configuration* c, double step, double depth) noexcept nogil:
    cdef double v = step
    while log_weight(c, v, log_power_sum(c, exp(v)) - log(c.failures)) > -depth:
        v *= 1.25
    return v


cdef void lay_nodes(const Configuration* c, Nodes* nodes) noexcept nogil:
    """The trapezoid rule in log z. A rarer quantile makes the integrand steeper."""
    cdef double root = sqrt(c.failures), depth = 20.0 - log(nodes.chance), mass = 0.0, v
    cdef double low = range_end(c, -4.0 / root, depth), high = range_end(c, 2.0 / root, depth)
    cdef double reach = fabs(nodes.reduced) - min(c.largest, 0.0)  # a short test ends below 0
    cdef double count = ceil((high - low) * root * (2.5 + reach))
    cdef Py_ssize_t i
    nodes.count, nodes.n = <Py_ssize_t>min(count, <double>MOST_NODES), c.failures
    for i in range(nodes.count):
        v = low + (high - low) * i / (nodes.count - 1)
        nodes.z[i] = exp(v)
        nodes.log_mean[i] = log_power_sum(c, nodes.z[i]) - log(nodes.n)
        nodes.weight[i] = exp(log_weight(c, v, nodes.log_mean[i]))
        mass += nodes.weight[i]
    for i in range(nodes.count):
        nodes.weight[i] /= mass


cdef inline double excess_chance(const Nodes* nodes, double total) noexcept nogil:
    return log(total / nodes.chance) if nodes.upward else log(nodes.chance / total)


cdef double quantile_excess(double x, const void* given) noexcept nogil:
    cdef const Nodes* nodes = <const Nodes*>given
    cdef double t = sinh(x), root = sqrt(nodes.n), total = 0.0, ratio
    cdef Tails tails
    cdef Py_ssize_t i
    for i in range(nodes.count):
        ratio = expm1(nodes.log_mean[i] + nodes.reduced - t * nodes.z[i])
        tails = pearson_tails(root * ratio, 2.0 / root)
        total += nodes.weight[i] * (tails.below if nodes.upward else tails.above)
    return excess_chance(nodes, total)


cdef double next_value_excess(double x, const void* given) noexcept nogil:
    cdef const Nodes* nodes = <const Nodes*>given
    cdef double t = sinh(x), total = 0.0, hazard
    cdef Py_ssize_t i
    for i in range(nodes.count):
        hazard = nodes.n * log1p(exp(t * nodes.z[i] - nodes.log_mean[i]) / nodes.n)
        total += nodes.weight[i] * (exp(-hazard) if nodes.upward else -expm1(-hazard))
    return excess_chance(nodes, total)


cdef Nodes nodes_for(
    const Configuration* c, double reduced, double chance, bint upward, double* room
) noexcept nogil:
    """For the standardised value with this chance beyond it. `room` has 3 MOST_NODES doubles."""
    if chance > 0.5:
        chance, upward = 1.0 - chance, not upward
    cdef Nodes nodes = Nodes(
        room, room + MOST_NODES, room + 2 * MOST_NODES, 0, 0.0, reduced, chance, upward
    )
    lay_nodes(c, &nodes)
    return nodes


cdef double root_at(const Nodes* nodes, Falling excess) noexcept nogil:
    return sinh(root_of(excess, nodes, asinh(nodes.reduced), 2.0 / sqrt(nodes.n)))


cdef double weibull_factor(
    const Configuration* c, Falling excess, double reduced, double chance, bint upward, double* room
) noexcept nogil:
    cdef Nodes nodes = nodes_for(c, reduced, chance, upward, room)
    return root_at(&nodes, excess)
