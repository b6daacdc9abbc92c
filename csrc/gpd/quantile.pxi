"""The default method's quantiles: the fitted tail's answer, held in a corridor of order statistics.

Each question has a plain rank: that of the order statistic which answers it with no model. The
corridor's floor and ceiling are order statistics at ranks to either side of that one. It is wide at
the end of the sample, where the model decides, and closes by rank 12, where the sample does. The
wall on a bound's risky side stays near the plain rank. The floor of an estimate never reaches the
two largest values, so an outlier moves it only through the fit.

The walls and the model are continuous and monotone in p and in the level. So is the answer, and its
inverse is the model's inverse held between theirs.
"""

from libc.math cimport INFINITY, M_PI, NAN, erfc, exp, log, sqrt

from tailcore._core.question cimport LOWER, PREDICT, UPPER
from tailcore._core.statuses cimport OK, TOO_HEAVY


cdef enum:
    SHALLOWEST = 7  # values that the narrowest corridor reads


cdef struct Level:
    int side
    double z  # the normal score of the probability that the truth lies below the answer
    double above  # the probability that it lies above


cdef struct Slice:
    const double* top
    double* scratch  # k doubles
    Py_ssize_t depth
    Py_ssize_t k  # how many values to fit
    Py_ssize_t apart  # how many values form a second population, or 0
    double low  # the limit on the side of the bulk, or -infinity
    Tail tail
    bint tried  # whether the tail has been fitted, or has failed to be
    int failure  # why there is no fitted tail
    int status


cdef double EARLIEST_CLOSE = 4.0, LATEST_CLOSE = 12.0  # between them, it closes at rank k / 2
cdef double WIDE = 3.0  # ranks from the plain one to a far wall, at the end of the sample
cdef double AT_LARGEST = 0.35  # the plain rank at which an upper bound's floor is the largest value
cdef double HEAVIEST_TRUSTED = 1.6  # mean shape; the prior ends at 2


cdef Level level_of(int side, double level) noexcept nogil:
    if side != UPPER and side != LOWER:
        return Level(side, 0.0, 0.5)
    # Newton's method on the log of the normal tail, which is concave, from beyond the root.
    cdef double smaller = min(level, 1.0 - level), z = sqrt(-2.0 * log(2.0 * smaller)), tail
    cdef int _
    for _ in range(6):
        tail = 0.5 * erfc(z / sqrt(2.0))
        z += log(tail / smaller) * tail * sqrt(2.0 * M_PI) * exp(0.5 * z * z)
    cdef double above = 1.0 - level if side == UPPER else level
    return Level(side, z if above <= 0.5 else -z, above)


cdef double plain_rank(double n, double p, const Level* level) noexcept nogil:
    # A new value passes Y(r) with probability r / (n + 1).
    return p * (n + 1.0) if level.side == PREDICT else rank_at(n, p, level.z)


cdef bint at_limit(const Slice* data) noexcept nogil:
    """With a value at the known limit there is nothing beyond the sample to model."""
    return data.top[0] >= data.tail.high


cdef bint has_tail(Slice* data) noexcept nogil:
    if at_limit(data):
        return False
    if not data.tried:
        data.tried = True
        # Beyond a second population the first has no say, unless the second is too small to fit.
        if not data.apart or fit_tail(&data.tail, data.top, data.apart, data.scratch) != OK:
            data.failure = fit_tail(&data.tail, data.top, data.k, data.scratch)
    return data.failure == OK


cdef struct Wall:
    # A wall's rank against the plain rank: straight from the origin to (start, first), then to
    # (close, close + shift), and from there on the plain rank plus the shift.
    double start, first, close, shift


cdef inline double wall_rank(Wall wall, double rank) noexcept nogil:
    if rank >= wall.close:
        return rank + wall.shift
    if rank < wall.start:
        return rank * wall.first / wall.start
    cdef double slope = (wall.close + wall.shift - wall.first) / (wall.close - wall.start)
    return wall.first + slope * (rank - wall.start)


cdef inline double plain_rank_at(Wall wall, double rank) noexcept nogil:
    """The inverse of wall_rank; 0 for a rank that the wall never reaches."""
    if rank >= wall.close + wall.shift:
        return rank - wall.shift
    if rank < wall.first:
        return rank * wall.start / wall.first
    cdef double slope = (wall.close + wall.shift - wall.first) / (wall.close - wall.start)
    return wall.start + (rank - wall.first) / slope


cdef inline double caution(int side) noexcept nogil:
    """Smoothing over ranks costs a bound some coverage at a gap; half a rank gives it back."""
    return -0.5 if side == UPPER else 0.5 if side == LOWER else 0.0


cdef inline double closing_rank(const Slice* data) noexcept nogil:
    return min(max(data.tail.k / 2.0, EARLIEST_CLOSE), LATEST_CLOSE)


cdef inline Wall floor_wall(const Slice* data, int side) noexcept nogil:
    if side == UPPER:
        return Wall(AT_LARGEST, 1.0, closing_rank(data), caution(side))
    return Wall(0.0, WIDE, closing_rank(data), caution(side))


cdef inline Wall ceiling_wall(const Slice* data, int side) noexcept nogil:
    return Wall(0.0, 0.0 if side == LOWER else -WIDE, closing_rank(data), caution(side))


cdef inline Wall only_wall(int side) noexcept nogil:
    """Where the sample answers alone."""
    return Wall(1.0, 1.0, EARLIEST_CLOSE, caution(side))


cdef inline bint sample_suffices(const Slice* data, double rank, int side) noexcept nogil:
    """Whether a sample with no fitted tail can answer."""
    return at_limit(data) or rank >= (1.0 if side == UPPER or side == LOWER else EARLIEST_CLOSE)


cdef inline double span(const Slice* data) noexcept nogil:
    return data.top[0] - data.top[data.k - 1]


cdef inline double lift(const Slice* data) noexcept nogil:
    """How far the floor rises past the largest value: too little to widen a bound, but not flat."""
    return 0.5 * min(span(data) / data.k, data.tail.high - data.top[0])


cdef double quantile(Slice* data, double p, double rank, const Level* level) noexcept nogil:
    """`rank` is the plain rank. A failure goes to data.status."""
    cdef const double* top = data.top
    cdef double n = data.tail.n, lowest, highest = INFINITY, value
    cdef int side = level.side
    if rank > n and side == LOWER:
        return data.low
    if rank >= LATEST_CLOSE or not has_tail(data) or rank >= closing_rank(data):
        if not sample_suffices(data, rank, side):
            data.status |= data.failure
        return value_at(top, n, min(max(wall_rank(only_wall(side), rank), 1.0), n))
    cdef double at = wall_rank(floor_wall(data, side), rank)
    lowest = value_at(top, n, at) if at >= 1.0 else top[0] + lift(data) * (1.0 - at)
    at = wall_rank(ceiling_wall(data, side), rank)
    if at > 0.0:
        highest = value_at(top, n, at) if at >= 1.0 else top[0] + span(data) * (1.0 / at - 1.0)
    value = tail_quantile(&data.tail, p, side, level.above)
    if data.tail.xi > HEAVIEST_TRUSTED and value < highest:
        data.status |= TOO_HEAVY
    return max(min(value, highest), lowest)


cdef double exceedance(Slice* data, double value, const Level* level) noexcept nogil:
    """The p at which `quantile` meets the value.

    On a flat stretch the upper bound takes the largest such p, and the others the smallest. For a
    value below all that are held, a bound goes to its cautious end and the estimate is NaN.
    """
    cdef const double* top = data.top
    cdef double n = data.tail.n, rank = 0.0, z = level.z
    cdef int side = level.side
    cdef bint within = value < top[0] or (value == top[0] and side == UPPER)
    if within:
        rank = rank_of(top, data.depth, n, value, side == UPPER)
        if rank > n:
            rank = plain_rank_at(only_wall(side), data.depth - 1.0)
            return 1.0 if side == UPPER else probability_at(n, rank, z) if side == LOWER else NAN
    if (
        rank >= LATEST_CLOSE + caution(side) or not has_tail(data)
        or rank >= closing_rank(data) + caution(side)
    ):
        rank = plain_rank_at(only_wall(side), rank)
        if not sample_suffices(data, rank, side):
            data.status |= data.failure
        return probability_at(n, rank, z)
    cdef double on_floor = rank, on_ceiling = rank
    if not within:
        on_floor = max(1.0 - (value - top[0]) / lift(data), 0.0)
        on_ceiling = 1.0 / (1.0 + (value - top[0]) / span(data))
    cdef double least = probability_at(n, plain_rank_at(floor_wall(data, side), on_floor), z)
    cdef double most = probability_at(n, plain_rank_at(ceiling_wall(data, side), on_ceiling), z)
    cdef double p = tail_exceedance(&data.tail, value, side, level.above)
    if data.tail.xi > HEAVIEST_TRUSTED and p < most:
        data.status |= TOO_HEAVY
    return max(min(p, most), least)


def normal_score(int side, double level):
    return level_of(side, level).z
