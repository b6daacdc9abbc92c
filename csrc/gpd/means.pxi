"""The default method's shortfall, and its expected maximum, which is an average of shortfalls.

The fitted tail gives the shortfall out to rank k / 5. Further in, it stands in for those top values
and the sample gives the rest; the model's margin and the sample's normal margin add in squares.
"""

from libc.math cimport INFINITY, ceil, copysign, exp, expm1, fabs, sqrt

from tailcore._core.question cimport ESTIMATE, EXPECTED_MAX, LOWER, UPPER
from tailcore._core.statuses cimport TOO_HEAVY


cdef enum:
    JOIN_SHARE = 5
    # Averages over an exponential variable s use the trapezoid rule in log s, from s = 9.5 down.
    # That is right to 1e-4 if the smallest s leaves out nothing.
    QUANTILES_IN_SHORTFALL = 18
    SHORTFALLS_IN_MAXIMUM = 10

cdef double HEAVIEST_TRUSTED_MEAN = 0.8  # mean shape; the mean itself is infinite from 1 on
cdef double QUARTILE_SCORE = 0.6745


cdef inline double node(int i) noexcept nogil:
    return exp(2.25 - 0.75 * i)


cdef inline Py_ssize_t join_rank(Py_ssize_t k) noexcept nogil:
    return max(2, k // JOIN_SHARE)


cdef inline double averaged_probability(double p, double s) noexcept nogil:
    """The least of N - 1 uniform values, with N = 1 / p, from a unit exponential."""
    return -expm1(-s * p / (1.0 - p)) if p < 1.0 else 1.0


cdef double deepest_probability(int functional, double p, double n, Py_ssize_t k) noexcept nogil:
    """The largest p at which a mean reads the sample."""
    if functional == EXPECTED_MAX:
        p = averaged_probability(p, node(0))
    return max(p, join_rank(k) / n)


cdef double modelled(Slice* data, double p, const Level* level) noexcept nogil:
    cdef double value, n = data.tail.n, total = 0.0, weights = 0.0, s, inner
    cdef double above = level.above, miss = 1.0 - above
    cdef int i
    if level.side == LOWER:
        # Where a tail's shape drifts, the fit errs upwards among the top few values. So the model
        # risks less here, as Hybrid's does.
        above = 1.0 - miss * (0.6 + 0.4 * miss)
    if data.tail.high == INFINITY:
        value = tail_shortfall(&data.tail, p, level.side, above)
        if data.tail.xi > HEAVIEST_TRUSTED_MEAN:
            data.status |= TOO_HEAVY
        return value
    # Below a limit there is no closed form, so the quantiles beyond p are averaged.
    for i in range(QUANTILES_IN_SHORTFALL):
        s = node(i)
        inner = -p * expm1(-s)
        if at_limit(data):
            value = value_at(data.top, n, min(max(rank_at(n, inner, level.z), 1.0), n))
        else:
            value = tail_quantile(&data.tail, inner, level.side, above)
        total += s * exp(-s) * (value - data.top[0])
        weights += s * exp(-s)
    return min(data.top[0] + total / weights, data.tail.high)


cdef inline double signed_square(double x) noexcept nogil:
    return x * fabs(x)


cdef struct Walk:
    # The shortfall at whole ranks, from the join down. The sums are in units of `unit`.
    Py_ssize_t rank  # 0 before the first step
    double value, before, unit
    double total  # of the excesses over the value at this rank
    double margin  # the signed square of the total's margin


cdef void start_walk(Slice* data, Py_ssize_t join, const Level* level, Walk* walk) noexcept nogil:
    cdef Level centre = level_of(ESTIMATE, 0.5)
    cdef double p = join / data.tail.n, middle = modelled(data, p, &centre)
    walk.rank, walk.unit = join, (data.top[0] - data.top[data.k - 1]) or 1.0
    walk.value = middle if level.side == ESTIMATE else modelled(data, p, level)
    walk.total = join * max(middle - data.top[join - 1], 0.0) / walk.unit
    walk.margin = signed_square(join * (walk.value - middle) / walk.unit)


cdef double walked(Slice* data, double p, const Level* level, Walk* walk) noexcept nogil:
    """`walk` carries the sums from one p to a larger one."""
    cdef const double* top = data.top
    cdef Py_ssize_t join = join_rank(data.k if at_limit(data) else data.tail.k)
    cdef double n = data.tail.n, count = min(n * p, n), gap, above, excess
    if count <= join:
        return modelled(data, p, level)
    if walk.rank == 0:
        start_walk(data, join, level, walk)
    while walk.rank < count:
        gap, above = (top[walk.rank - 1] - top[walk.rank]) / walk.unit, walk.rank
        walk.margin += (
            signed_square(level.z) * gap * (2.0 * walk.total + above * gap) * (1.0 - above / n)
        )
        walk.total += above * gap
        walk.rank += 1
        excess = (walk.total + copysign(sqrt(fabs(walk.margin)), walk.margin)) / walk.rank
        walk.before = walk.value
        walk.value = min(walk.value, top[walk.rank - 1] + walk.unit * excess)
    return walk.value + (walk.rank - count) * (walk.before - walk.value)


cdef double sample_shortfall(const double* top, double count) noexcept nogil:
    cdef Py_ssize_t i, last = <Py_ssize_t>ceil(count) - 1
    cdef double excess = 0.0
    for i in range(last):
        excess += (top[i] - top[last]) / count
    return top[last] + excess


cdef inline bint can_answer(Slice* data) noexcept nogil:
    if at_limit(data) or has_tail(data):
        return True
    data.status |= data.failure
    return False


cdef double shortfall(Slice* data, double p, const Level* level) noexcept nogil:
    cdef Walk walk
    walk.rank = 0
    if not can_answer(data):
        return 0.0
    cdef double value = walked(data, p, level, &walk), seen
    if level.side != UPPER or level.z <= 0.0:
        return value
    # The model may discount an outlier, but from a level of 75% on an upper bound does not fall
    # below what was seen. From 50% it moves there gradually.
    seen = sample_shortfall(data.top, min(data.tail.n * p, data.tail.n))
    return max(value, seen - (seen - value) * max(1.0 - level.z / QUARTILE_SCORE, 0.0))


cdef double expected_max(Slice* data, double p, const Level* level) noexcept nogil:
    """The expected maximum of N = 1 / p is the mean shortfall at a Beta(2, N - 1) probability."""
    cdef Walk walk
    cdef double total = 0.0, weights = 0.0, s, inner, weight
    cdef int i
    walk.rank = 0
    if not can_answer(data):
        return 0.0
    for i in range(SHORTFALLS_IN_MAXIMUM - 1, -1, -1):
        s = node(i)
        inner = averaged_probability(p, s)
        weight = (inner / p) * s * exp(-s)
        total += weight * (walked(data, inner, level, &walk) - data.top[0])
        weights += weight
    return data.top[0] + total / weights
