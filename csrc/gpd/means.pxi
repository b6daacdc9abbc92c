"""The default method's shortfall, and its expected maximum, which is an average of shortfalls.

The fitted tail gives the shortfall out to rank k / 5, or as far as the largest observations are
censored or share a bucket. Further in, it stands in for those top values and a walk down the ranks
adds the rest. The model's margin and the sample's normal margin add in squares.
"""

from libc.math cimport INFINITY, ceil, copysign, exp, expm1, fabs, floor, sqrt

from tailcore._core.question cimport ESTIMATE, EXPECTED_MAX, LOWER, UPPER
from tailcore._core.statuses cimport TOO_HEAVY


cdef enum:
    JOIN_SHARE = 5  # a round number, whose coverage studies/default_method.py measures
    STRIDES = 32  # steps of the walk down a life table, for each factor of e in the rank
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


cdef double under_prior(Fit* fit, double p, const Level* level, int side) noexcept nogil:
    cdef double value, n = fit.ranks.n, total = 0.0, weights = 0.0, s, inner
    cdef double above = level.above, miss = 1.0 - above
    cdef int i
    if level.side == LOWER:
        # Where a tail's shape drifts, the fit errs upwards among the top few values. So a lower
        # bound from the model takes only 60% of the risk that its level allows.
        above = 1.0 - miss * (0.6 + 0.4 * miss)
    if fit.tail.end == INFINITY:
        value = tail_shortfall(&fit.tail, p, side, above)
        if fit.tail.xi > HEAVIEST_TRUSTED_MEAN:
            fit.status |= TOO_HEAVY
        return value
    # With an end there is no closed form, so the quantiles beyond p are averaged.
    for i in range(QUANTILES_IN_SHORTFALL):
        s = node(i)
        inner = -p * expm1(-s)
        if at_end(fit):
            value = min(max(plain_rank(&fit.ranks, inner, level), 1.0), n)
            value = value_at(&fit.ranks, value, level)
        else:
            value = tail_quantile(&fit.tail, inner, inner * n, side, above)
        total += s * exp(-s) * (value - fit.ranks.largest)
        weights += s * exp(-s)
    return min(fit.ranks.largest + total / weights, fit.tail.end)


cdef double modelled(Fit* fit, double p, const Level* level) noexcept nogil:
    cdef double value = under_prior(fit, p, level, level.side)
    if fit.ranks.table == NULL or level.side == ESTIMATE:
        return value
    # Given coarse buckets, a heavier shape can mean a smaller value, and a bound's tilt backfires.
    cdef double untilted = under_prior(fit, p, level, ESTIMATE)
    return max(value, untilted) if level.side == UPPER else min(value, untilted)


cdef inline double signed_square(double x) noexcept nogil:
    return x * fabs(x)


cdef struct Walk:
    # The shortfall at whole ranks, from the join down. The sums are in units of `unit`.
    double rank, stride  # the rank is 0 before the first step
    double value, before, unit
    double central, bent  # the value at this rank, and how far the level moves it in its bucket
    double total  # of the excesses over the central value
    double margin  # the signed square of the total's margin
    double bending  # the sum of `bent`


cdef inline double stride_at(const Ranks* ranks, double rank) noexcept nogil:
    """A life table may hold too many ranks to visit each."""
    return 1.0 if ranks.table == NULL else max(floor(min(rank, ranks.n - rank) / STRIDES), 1.0)


cdef void start_walk(Fit* fit, double join, const Level* level, Walk* walk) noexcept nogil:
    cdef double p = join / fit.ranks.n, middle = modelled(fit, p, &CENTRE)
    walk.rank, walk.unit = join, fit.span or 1.0
    walk.value = middle if level.side == ESTIMATE else modelled(fit, p, level)
    walk.central = ranked(&fit.ranks, join, &CENTRE)
    walk.bent, walk.bending = ranked(&fit.ranks, join, level) - walk.central, 0.0
    walk.total = join * max(middle - walk.central, 0.0) / walk.unit
    walk.margin = signed_square(join * (walk.value - middle) / walk.unit)


cdef double walked(Fit* fit, double p, const Level* level, Walk* walk) noexcept nogil:
    """`walk` carries the sums from one p to a larger one."""
    cdef const Ranks* ranks = &fit.ranks
    cdef double n = ranks.n, count = min(n * p, n), gap, above, excess, central, variance, bent
    cdef double join = join_rank(fit.k if at_end(fit) else <Py_ssize_t>fit.tail.k)
    join = min(max(join, ceil(ranks.known_from)), n)
    if count <= join:
        return modelled(fit, p, level)
    if is_unseen(ranks, count, level):
        return -INFINITY
    if walk.rank == 0.0:
        start_walk(fit, join, level, walk)
    while walk.rank < count:
        walk.stride = stride_at(ranks, walk.rank)
        above, walk.rank = walk.rank + (walk.stride - 1.0) / 2.0, walk.rank + walk.stride
        central = ranked(ranks, walk.rank, &CENTRE)
        gap, walk.central = (walk.central - central) / walk.unit, central
        variance = signed_square(level.z) * gap * (2.0 * walk.total + above * gap)
        variance *= 1.0 - above / n
        if ranks.table != NULL:
            variance *= ranks.table.rows[row_at(ranks.table, walk.rank)].inflation
            bent = ranked(ranks, walk.rank, level) - central if level.z else 0.0
            walk.bending += walk.stride * (walk.bent + bent) / (2.0 * walk.unit)
            walk.bent = bent
        walk.margin += variance
        walk.total += above * gap
        excess = walk.total + walk.bending + copysign(sqrt(fabs(walk.margin)), walk.margin)
        walk.before = walk.value
        walk.value = min(walk.value, central + walk.unit * (excess / walk.rank))
    return walk.value + (walk.rank - count) / walk.stride * (walk.before - walk.value)


cdef double sample_shortfall(const Ranks* ranks, double count) noexcept nogil:
    cdef double rank = 1.0, excess = 0.0, value = ranked(ranks, 1.0, &CENTRE), stride, below
    while rank < count:
        stride = stride_at(ranks, rank)
        below = ranked(ranks, rank + stride, &CENTRE)
        excess, value, rank = excess + (value - below) * (rank / count), below, rank + stride
    return value + excess


cdef inline bint can_answer(Fit* fit) noexcept nogil:
    if at_end(fit) or has_tail(fit):
        return True
    fit.status |= fit.failure
    return False


cdef double shortfall(Fit* fit, double p, const Level* level) noexcept nogil:
    cdef Walk walk
    walk.rank = 0.0
    if not can_answer(fit):
        return 0.0
    cdef double value = walked(fit, p, level, &walk), seen
    if level.side != UPPER or level.z <= 0.0:
        return value
    # The model may discount an outlier, but from a level of 75% on an upper bound does not fall
    # below what was seen. From 50% it moves there gradually.
    seen = sample_shortfall(&fit.ranks, min(fit.ranks.n * p, fit.ranks.n))
    return max(value, seen - (seen - value) * max(1.0 - level.z / QUARTILE_SCORE, 0.0))


cdef double expected_max(Fit* fit, double p, const Level* level) noexcept nogil:
    """The expected maximum of N = 1 / p is the mean shortfall at a Beta(2, N - 1) probability."""
    cdef Walk walk
    cdef double total = 0.0, weights = 0.0, s, inner, weight
    cdef int i
    walk.rank = 0.0
    if not can_answer(fit):
        return 0.0
    for i in range(SHORTFALLS_IN_MAXIMUM - 1, -1, -1):
        s = node(i)
        inner = averaged_probability(p, s)
        weight = (inner / p) * s * exp(-s)
        total += weight * (walked(fit, inner, level, &walk) - fit.ranks.largest)
        weights += weight
    return fit.ranks.largest + total / weights
