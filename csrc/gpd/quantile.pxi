"""The default method's quantiles: the fitted tail's answer, held in a corridor of order statistics.

Each question has a plain rank: that of the order statistic which answers it with no model. The
corridor's floor and ceiling are order statistics at ranks to either side of that one. It is wide at
the end of the sample, where the model decides, and closes by rank 12, where the sample does. On the
side where a bound would fail, the wall stays near the plain rank. The floor of an estimate never
reaches the two largest values, so an outlier moves it only through the fit.

Where the largest observations are censored or share a bucket, the corridor opens to that cell's
edges, and the model decides between them.

The walls and the model are monotone in p and in the level, and so is the answer. For exact data
they are continuous too, and the answer's inverse is the model's inverse held between theirs.
"""

from libc.math cimport INFINITY, NAN, cbrt, ceil, exp, floor, log, log1p, sqrt

from tailcore._core.question cimport ESTIMATE, LOWER, PREDICT, QUANTILE, UPPER
from tailcore._core.statuses cimport FAILURE_BITS, OK, PRIOR_CONFLICT, TOO_HEAVY


cdef enum:
    SHALLOWEST = 7  # values that the narrowest corridor reads


cdef struct Question:
    int functional
    double p
    Level level
    double rank  # the plain rank of the quantile at p
    double exact_rank  # that of the exact bound which the answer may not pass, or 0 for none


cdef struct Fit:
    # One sample, while its questions are answered.
    Ranks ranks
    double* scratch  # k doubles
    Py_ssize_t k  # how many values to fit
    Py_ssize_t second_population  # how many values form one, or 0
    bint screened  # whether the screens saw enough exact values to judge their spacings
    double start  # of the support, or -infinity
    double span  # from the k-th largest value to the largest
    Tail tail
    bint tried  # whether the tail has been fitted, or has failed to be
    int failure  # why there is no fitted tail
    int status


# The corridor's sizes are round numbers, whose coverage studies/default_method.py measures.
cdef double EARLIEST_CLOSE = 4.0, LATEST_CLOSE = 12.0  # between them, it closes at rank k / 2
cdef double WIDE = 3.0  # ranks from the plain one to a far wall, at the end of the sample
cdef double AT_LARGEST = 0.35  # the plain rank at which an upper bound's floor is the largest value
cdef double BULK_SHARE = 0.1  # a last bucket with more than this share reaches the bulk
cdef double HEAVIEST_TRUSTED = 1.6  # mean shape; the prior ends at 2
# The most that rank_at falls short of a whole rank, up to a level of 0.99.
cdef double RANK_ERROR = 0.01

cdef Level CENTRE = level_of(ESTIMATE, 0.5)
cdef Level QUARTILE = level_of(UPPER, 0.75)  # estimates lie within every interval of 50% or more
cdef Level LOWER_QUARTILE = level_of(LOWER, 0.75)


cdef void set_ranks(Question* question, const Ranks* ranks, const Tuning* tuning) noexcept nogil:
    cdef int side = question.level.side
    question.rank, question.exact_rank = plain_rank(ranks, question.p, &question.level), 0.0
    if not tuning.within_exact:
        return
    if side == UPPER:
        question.exact_rank = question.rank + RANK_ERROR
    elif side == ESTIMATE:
        question.exact_rank = plain_rank(ranks, question.p, &QUARTILE) + RANK_ERROR
    elif side == LOWER and ranks.table != NULL and not ranks.table.has_values:
        question.exact_rank = question.rank - RANK_ERROR
    elif side == LOWER:
        # Any nearer the end of the sample, this wall could lift a lower bound past the estimate.
        question.exact_rank = max(question.rank - RANK_ERROR, <double>SHALLOWEST)


cdef inline bint at_end(const Fit* fit) noexcept nogil:
    """With a value at the end of the support there is nothing beyond the sample to model."""
    return fit.ranks.largest >= fit.tail.end


cdef int fit_tail(Fit* fit, Py_ssize_t k, int* doubts) noexcept nogil:
    if fit.ranks.table == NULL:
        return fit_values(&fit.tail, &fit.ranks, k, fit.scratch)
    return fit_table(&fit.tail, fit.ranks.table, k, doubts)


cdef bint overshoots(const Fit* fit, Py_ssize_t k) noexcept nogil:
    """Whether a heavy fitted tail spreads its top quarter far more widely than the data do.

    That happens when the k values reach down into a dense bulk. Under the fit, the cumulative
    hazards of the top values above the next one add up to a gamma variable.
    """
    cdef const Tail* tail = &fit.tail
    cdef Py_ssize_t i, count = k // 4
    if not tail.tuning.refit_score or count < 4 or fit.ranks.known_from > 2.0:
        return False
    if tail.grid.xi[TC_NODES // 2] < 0.5:
        return False
    cdef int best = likeliest_node(tail)
    cdef double theta = tail.grid.theta[best], total = 0.0
    cdef double base = excess_of(tail, ranked(&fit.ranks, count + 1, &CENTRE)), excess
    if not (theta > 0.0 and base > 0.0):
        return False
    for i in range(1, count + 1):
        excess = excess_of(tail, ranked(&fit.ranks, i, &CENTRE))
        total += log1p(theta * (excess - base) / (1.0 + theta * base))
    # The cube root of a gamma variable is nearly normal (Wilson and Hilferty).
    cdef double root = cbrt(total / (count * tail.grid.xi[best]))
    return 3.0 * sqrt(count) * (1.0 - 1.0 / (9.0 * count) - root) > tail.tuning.refit_score


cdef bint has_tail(Fit* fit) noexcept nogil:
    if fit.tried or at_end(fit):
        return fit.tried and fit.failure == OK
    cdef Py_ssize_t k = fit.second_population
    cdef int doubts = OK, ignored
    fit.tried = True
    # Beyond a second population the first has no say, unless the second is too small to fit.
    if k <= FEWEST or fit_tail(fit, k, &doubts) != OK:
        k = fit.k
        fit.failure = fit_tail(fit, k, &doubts)
    while fit.failure == OK and overshoots(fit, k):
        if fit_tail(fit, k // 2, &ignored) != OK:
            fit_tail(fit, k, &ignored)
            break
        k //= 2
    if fit.failure == OK:
        fit.status |= (OK if fit.screened else doubts) | (fit.tail.contradicts * PRIOR_CONFLICT)
    return fit.failure == OK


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


cdef inline double closing_rank(const Fit* fit) noexcept nogil:
    return min(max(fit.tail.k / 2.0, EARLIEST_CLOSE), LATEST_CLOSE)


cdef inline Wall floor_wall(const Fit* fit, int side) noexcept nogil:
    if side == UPPER:
        return Wall(AT_LARGEST, 1.0, closing_rank(fit), caution(side))
    return Wall(0.0, WIDE, closing_rank(fit), caution(side))


cdef inline Wall ceiling_wall(const Fit* fit, int side) noexcept nogil:
    return Wall(0.0, 0.0 if side == LOWER else -WIDE, closing_rank(fit), caution(side))


cdef inline Wall only_wall(int side) noexcept nogil:
    """Where the sample answers alone."""
    return Wall(1.0, 1.0, EARLIEST_CLOSE, caution(side))


cdef inline bint sample_suffices(const Fit* fit, double rank, int side) noexcept nogil:
    """Whether a sample with no fitted tail can answer."""
    return at_end(fit) or rank >= (1.0 if side == UPPER or side == LOWER else EARLIEST_CLOSE)


cdef inline double lift(const Fit* fit) noexcept nogil:
    """How far the floor rises past the largest value: too little to widen a bound, but not flat."""
    return 0.5 * min(fit.span / fit.k, fit.tail.end - fit.ranks.largest)


cdef double floor_at(const Fit* fit, double rank, const Level* level) noexcept nogil:
    cdef const Ranks* ranks = &fit.ranks
    if rank < 1.0:  # only an upper bound's floor comes this far
        return max(ranked(ranks, 1.0, level), ranks.largest) + lift(fit) * (1.0 - rank)
    cdef double value = value_at(ranks, rank, level)
    if not ranks.known_from or level.side == UPPER:
        return value
    return min(value, last_row(ranks).low)


cdef inline bint may_stop_in_last_row(const Fit* fit) noexcept nogil:
    """Whether the counts show too little of the tail to place it within their last bucket.

    That is so if this bucket reaches into the bulk, or the one before it passes the median: the
    fitted shape is then that of the bulk.
    """
    cdef const Row* last = last_row(&fit.ranks)
    cdef double n = fit.ranks.n, before = (last - 1).events if fit.ranks.table.size > 1 else 0.0
    return last.events > max(BULK_SHARE * n, <double>fit.k) or last.events + before > 0.5 * n


cdef double ceiling_at(const Fit* fit, double rank, const Level* level) noexcept nogil:
    """From rank 1 to rank 0 it rises without limit, as a tail with xi = 1 would."""
    cdef const Ranks* ranks = &fit.ranks
    if rank <= 0.0:
        return INFINITY
    if ranks.known_from and level.side == LOWER and may_stop_in_last_row(fit):
        return min(value_at(ranks, max(rank, 1.0), level), last_row(ranks).low)
    cdef double value = value_at(ranks, max(rank, 1.0), level)
    if rank < ranks.known_from and (level.side != LOWER or ranks.table.open_top):
        value = last_row(ranks).high
    return value if rank >= 1.0 else value + fit.span * (1.0 / rank - 1.0)


cdef double exact_wall(const Fit* fit, const Question* question) noexcept nogil:
    """The straight lines between order statistics, which are nowhere looser than their steps.

    Buckets have their own curve, which meets the exact bound at their edges.
    """
    cdef const Ranks* ranks = &fit.ranks
    cdef const Level* level = &QUARTILE if question.level.side == ESTIMATE else &question.level
    cdef double rank = min(question.exact_rank, ranks.n), whole = floor(rank), value
    if level.side == LOWER:
        if rank < question.exact_rank or is_unseen(ranks, ceil(rank), level):
            return -INFINITY
        if rank + 0.5 < ranks.known_from:
            return last_row(ranks).low
    elif whole < ranks.known_from:
        return INFINITY
    elif whole < 1.0:
        return ceiling_at(fit, 2.0 * rank - 1.0, level)
    if ranks.table != NULL and not ranks.table.has_values:
        rank += caution(level.side) * (1.0 + 2.0 * RANK_ERROR)
        return value_at(ranks, min(max(rank, 1.0), ranks.n), level)
    value = ranked(ranks, whole, level)
    if whole < ranks.known_from:
        value = last_row(ranks).low
    return value + (rank - whole) * (ranked(ranks, ceil(rank), level) - value)


cdef inline double held_to_exact(
    const Fit* fit, const Question* question, double value
) noexcept nogil:
    if not question.exact_rank:
        return value
    cdef double wall = exact_wall(fit, question)
    return max(value, wall) if question.level.side == LOWER else min(value, wall)


cdef double quantile(Fit* fit, const Question* question) noexcept nogil:
    """A failure goes to fit.status."""
    cdef const Level* level = &question.level
    cdef double n = fit.ranks.n, rank = question.rank, lowest, highest, value, at
    cdef int side = level.side
    if rank > n and side == LOWER:
        return fit.start
    if rank < LATEST_CLOSE and has_tail(fit) and rank < closing_rank(fit):
        lowest = floor_at(fit, min(wall_rank(floor_wall(fit, side), rank), n), level)
        highest = ceiling_at(fit, wall_rank(ceiling_wall(fit, side), rank), level)
    else:
        at = min(max(wall_rank(only_wall(side), rank), 1.0), n)
        if at >= fit.ranks.known_from:
            if not sample_suffices(fit, rank, side):
                fit.status |= fit.failure
            return held_to_exact(fit, question, floor_at(fit, at, level))
        if not has_tail(fit):
            if side == LOWER:
                return last_row(&fit.ranks).low
            if fit.ranks.table.open_top or not sample_suffices(fit, rank, side):
                fit.status |= fit.failure
            return value_at(&fit.ranks, at, level)
        lowest, highest = floor_at(fit, at, level), ceiling_at(fit, at, level)
    value = tail_quantile(&fit.tail, question.p, question.p * n, side, level.above)
    cdef double held = held_to_exact(fit, question, max(min(value, highest), lowest))
    if fit.tail.xi > HEAVIEST_TRUSTED and value < highest and value <= held:
        fit.status |= TOO_HEAVY
    return held


cdef double exact_wall_inverse(const Fit* fit, double value, const Level* level) noexcept nogil:
    """For exact data: the p at which `exact_wall` meets the value, or one that limits nothing."""
    cdef const double* top = fit.ranks.top
    cdef Py_ssize_t count = count_above(top, fit.ranks.depth, value, level.side == UPPER)
    cdef double rank, z = QUARTILE.z if level.side == ESTIMATE else level.z
    if count == fit.ranks.depth or (level.side == LOWER and count < SHALLOWEST):
        return 0.0 if level.side == LOWER else 1.0
    if count:
        rank = count + (top[count - 1] - value) / (top[count - 1] - top[count])
    else:
        rank = 0.5 + 0.5 / (1.0 + (value - top[0]) / fit.span) if value > top[0] else 1.0
    rank += RANK_ERROR if level.side == LOWER else -RANK_ERROR
    return probability_at(fit.ranks.n, rank, z)


cdef inline double p_at(double n, double rank, const Level* level) noexcept nogil:
    """For exact data, the inverse of plain_rank."""
    return max(rank, 0.0) / (n + 1.0) if level.side == PREDICT else probability_at(n, rank, level.z)


cdef double corridor_inverse(Fit* fit, double value, const Level* level) noexcept nogil:
    cdef const double* top = fit.ranks.top
    cdef double n = fit.ranks.n, rank = 0.0
    cdef int side = level.side
    cdef bint cautious = side == UPPER or side == PREDICT
    cdef bint within = value < top[0] or (value == top[0] and cautious)
    if within:
        rank = rank_of(top, fit.ranks.depth, n, value, cautious)
        if rank > n:
            rank = plain_rank_at(only_wall(side), fit.ranks.depth - 1.0)
            return 1.0 if cautious else p_at(n, rank, level) if side == LOWER else NAN
    if (
        rank >= LATEST_CLOSE + caution(side) or not has_tail(fit)
        or rank >= closing_rank(fit) + caution(side)
    ):
        rank = plain_rank_at(only_wall(side), rank)
        if not sample_suffices(fit, rank, side):
            fit.status |= fit.failure
        return p_at(n, rank, level)
    cdef double on_floor = rank, on_ceiling = rank
    if not within:
        on_floor = max(1.0 - (value - top[0]) / lift(fit), 0.0)
        on_ceiling = 1.0 / (1.0 + (value - top[0]) / fit.span)
    cdef double least = p_at(n, plain_rank_at(floor_wall(fit, side), on_floor), level)
    cdef double most = p_at(n, plain_rank_at(ceiling_wall(fit, side), on_ceiling), level)
    cdef double p = tail_exceedance(&fit.tail, value, side, level.above)
    if fit.tail.xi > HEAVIEST_TRUSTED and p < most:
        fit.status |= TOO_HEAVY
    return max(min(p, most), least)


cdef double searched_inverse(Fit* fit, double value, const Level* level) noexcept nogil:
    """Bisection on log(-log p). Only the two ends of the last bracket may fail or raise a doubt."""
    cdef Question question
    cdef double inner = -20.0, outer = log(FURTHEST), middle, found, below = -INFINITY
    cdef int before = fit.status, inner_status = OK, outer_status = OK, _
    question.functional, question.level = QUANTILE, level[0]
    for _ in range(40):
        middle = (inner + outer) / 2.0
        question.p, fit.status = exp(-exp(middle)), OK
        found = counted_answer(fit, question)
        before |= fit.status & ~(TOO_HEAVY | FAILURE_BITS)  # the fit's own doubts come only once
        if found > value or (found == value and level.side in (UPPER, PREDICT)):
            outer, outer_status = middle, fit.status
        else:
            inner, inner_status, below = middle, fit.status, found
    fit.status = before | (inner_status if outer_status == OK else outer_status)
    if below == -INFINITY and level.side != LOWER:
        return 1.0 if level.side == UPPER else NAN
    return exp(-exp(outer)) if outer < log(FURTHEST) else 0.0


cdef double exceedance(Fit* fit, double value, const Level* level) noexcept nogil:
    """The p at which `quantile` meets the value.

    On a flat stretch the upper bound and a prediction take the largest such p, and the others the
    smallest. For a value below all that are held, the estimate is NaN and the others are cautious.
    """
    if fit.ranks.table != NULL:
        return searched_inverse(fit, value, level)
    cdef double p = corridor_inverse(fit, value, level)
    if not fit.tail.tuning.within_exact or not p < 1.0 or level.side == PREDICT:
        return p
    cdef double on_wall = exact_wall_inverse(fit, value, level)
    return max(p, on_wall) if level.side == LOWER else min(p, on_wall)
