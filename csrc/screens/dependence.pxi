"""Whether the values of a series depend on their neighbours, and if so, how.

Everything is read from the series' outline (csrc/select/outline.pxi) and its largest values, so an
array, a window, a stream and a Dask array get the same summary. Three normal scores are combined:

- the level: the autocorrelation, from segment to segment, of the ranks of their highs plus the
  ranks of their lows;
- the volatility: the same for the difference of those ranks;
- the crowding: how many fewer segments hold the largest values than chance would have it.

They use ranks alone, so independent values give the same scores whatever their distribution. Only a
series that fails this test is measured for csrc/runtime/allowance.pxi.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, isfinite, log1p, sqrt
from libc.stdint cimport int64_t

from tailcore._core.numerics cimport vector_path
from tailcore._core.select cimport SEGMENTS, Outline, add_numbers, extend_outline, outlines_in


cdef extern from "screens/dependence.h" nogil:
    enum:
        TC_RANK_ROOM
    ctypedef float tc_ranks[TC_RANK_ROOM]
    ctypedef struct tc_products:
        double aa, bb, ab, lagged_aa, lagged_bb, lagged_ab
    ctypedef struct tc_dependence:
        void (*rank)(const double*, Py_ssize_t, float*) noexcept nogil
        double (*value_of_rank)(const double*, const float*, Py_ssize_t, double) noexcept nogil
        void (*exchange)(const double*, Py_ssize_t, int, int, float*) noexcept nogil
        tc_products (*products)(const float*, const float*, Py_ssize_t) noexcept nogil
        Py_ssize_t (*count_above)(const double*, Py_ssize_t, double) noexcept nogil
    const tc_dependence* dependence_for(int path)


cdef const tc_dependence* rankers = dependence_for(vector_path())

cdef enum:
    FEWEST_ORDERED = 24  # values; fewer can hardly fail the test
    LEVEL_BLOCKS = 8  # of segments, between which the level of the highs is compared

# The allowance grows from nothing to its full size between these two combined scores.
# `python studies/order.py independent` gives how often independent values pass them.
cdef double SOME_DEPENDENCE = 2.55, CLEAR_DEPENDENCE = 2.85
# A series whose segments are single values must score this much more. So few values are often
# separate tests or yearly maxima, whose bounds should hardly ever move by chance.
cdef double SHORT_SERIES_HANDICAP = 1.25
# With ties a count or a set of ranks hardly varies, and one chance neighbour would give a large
# score. So the count's variance is at least this, and that of the ranks this share of the untied.
cdef double LEAST_COUNT_VARIANCE = 2.0, LEAST_RANK_VARIANCE = 0.5
# The sum of the weights of lags 1 to 3, and the sum of their squares.
cdef double LAG_WEIGHTS = 6.0, SQUARED_LAG_WEIGHTS = 14.0


cdef struct Segments:
    # A series of n values, as an upper tail: `count` full segments of 2^shift values, and a rest.
    Py_ssize_t count
    int shift
    double n
    const double* low
    const double* high
    const float* low_ranks
    const float* high_ranks
    bint rest_above  # whether a value of the rest lies above the threshold


cdef inline Py_ssize_t threshold_rank(const Segments* series, Py_ssize_t depth) noexcept nogil:
    """With half as many values above it as there are segments, chance leaves most of them apart."""
    return min(series.count // 2, min(depth, screened_depth(series.n, True)) - 1)


cdef inline double correlation(double squares, double lagged, double count) noexcept nogil:
    """Centring makes the correlation of independent values -1 / count, which is added back."""
    cdef double least = LEAST_RANK_VARIANCE * count * count * count * (1.0 / 12.0)
    cdef double excess = max(lagged * count + LAG_WEIGHTS * squares, 0.0)
    return excess / (LAG_WEIGHTS * count * max(squares, least))


cdef inline double crowding(const Segments* series, double above, double occupied) noexcept nogil:
    """The squared normal score of the lack of segments with one of the `above` largest values."""
    cdef double length = <int64_t>1 << series.shift, count = series.n / length
    cdef double share = above / (series.n - 0.5 * (length - 1.0)), empty = 1.0 - share
    cdef int _
    for _ in range(series.shift):
        empty *= empty
    # The variance of a binomial count, less the part that the fixed number of values explains.
    cdef double variance = count * empty * (1.0 - empty - empty * length * share / (1.0 - share))
    return max(count * (1.0 - empty) - occupied, 0.0) ** 2 / max(variance, LEAST_COUNT_VARIANCE)


cdef bint in_sorted_order(const Segments* series) noexcept nogil:
    cdef bint rising = True, falling = True
    cdef Py_ssize_t i
    for i in range(1, series.count):
        rising &= series.high[i - 1] <= series.low[i]
        falling &= series.low[i - 1] >= series.high[i]
        if not (rising or falling):
            return False
    return True


cdef double spread_of_levels(const Segments* series) noexcept nogil:
    """The range, over the blocks, of the median of a block's highs."""
    cdef tc_ranks ranks
    cdef double least = INFINITY, most = -INFINITY, level
    cdef Py_ssize_t block, start, size
    for block in range(LEVEL_BLOCKS):
        start = block * series.count // LEVEL_BLOCKS
        size = (block + 1) * series.count // LEVEL_BLOCKS - start
        rankers.rank(series.high + start, size, ranks)
        level = 0.5 * rankers.value_of_rank(series.high + start, ranks, size, size // 2)
        level += 0.5 * rankers.value_of_rank(series.high + start, ranks, size, (size - 1) // 2)
        least, most = min(least, level), max(most, level)
    return most - least if isfinite(most - least) else 0.0


cdef bint test_dependence(
    const Segments* series, const double* top, Py_ssize_t rank, Order* order
) noexcept nogil:
    """If the series fails, fills in every field of `order` but its trend and its anchor."""
    cdef double count = series.count, threshold = top[rank]
    cdef Py_ssize_t i, above = rank
    while above and top[above - 1] == threshold:
        above -= 1
    cdef double occupied = rankers.count_above(series.high, series.count, threshold)
    cdef double crowded = crowding(series, above, occupied + series.rest_above)

    # The level is a + b. The volatility is a - b, less the multiple of the level that it contains.
    cdef tc_products sums = rankers.products(series.high_ranks, series.low_ranks, series.count)
    cdef double squares = sums.aa + sums.ab + sums.bb
    cdef double part = (sums.aa - sums.bb) / squares if squares > 0.0 else 0.0
    cdef double a = 1.0 - part, b = -1.0 - part
    cdef double level = correlation(
        squares, sums.lagged_aa + sums.lagged_ab + sums.lagged_bb, count
    )
    cdef double volatility = correlation(
        a * a * sums.aa + a * b * sums.ab + b * b * sums.bb,
        a * a * sums.lagged_aa + a * b * sums.lagged_ab + b * b * sums.lagged_bb, count,
    )
    cdef double precision = count * LAG_WEIGHTS * LAG_WEIGHTS / SQUARED_LAG_WEIGHTS
    cdef double score = precision * (level**2 + volatility**2) + crowded
    if score < SOME_DEPENDENCE**2:  # most series leave here, with no root to wait for
        return False
    score = sqrt(score)
    if not series.shift:
        score -= SHORT_SERIES_HANDICAP
    if not score > SOME_DEPENDENCE or in_sorted_order(series):
        return False

    cdef Py_ssize_t bursts = series.rest_above and not series.high[series.count - 1] > threshold
    bursts += series.high[0] > threshold
    for i in range(1, series.count):
        bursts += (series.high[i] > threshold) & (series.high[i - 1] <= threshold)
    # Bursts that fall in one segment, or in neighbouring ones, are seen as one. The rate at which
    # they begin is therefore read from how often a quiet segment is followed by a burst.
    cdef double length = <int64_t>1 << series.shift
    cdef double episodes = -series.n / length * log1p(-bursts / (count - occupied + 1.5))
    order.weight = min((score - SOME_DEPENDENCE) / (CLEAR_DEPENDENCE - SOME_DEPENDENCE), 1.0)
    order.score, order.largest, order.threshold = score, top[0], threshold
    order.above, order.bursts, order.episodes = above, bursts, max(episodes, 1.0)
    order.wander, order.spread = min(level, 1.0), spread_of_levels(series)
    return True


cdef double anchor_of(const double* first, Py_ssize_t count, double threshold) noexcept nogil:
    """The lower quartile of the segments' first values."""
    cdef tc_ranks ranks
    rankers.rank(first, count, ranks)
    cdef double anchor = rankers.value_of_rank(first, ranks, count, count // 4)
    return anchor if isfinite(threshold - anchor) else threshold


cdef void add_dependence(
    const Outline* outline, double sign, const double* top, Py_ssize_t depth, Order* order
) noexcept nogil:
    """`top` has the `depth` largest of sign * x. A series that passes changes nothing."""
    cdef double[SEGMENTS + 1] low, high
    cdef tc_ranks low_ranks, high_ranks
    cdef Py_ssize_t i, count = outline.stop >> outline.shift
    if outline.start or count < FEWEST_ORDERED or depth < 1:
        return
    cdef Py_ssize_t used = count + (count << outline.shift < outline.stop)
    cdef Segments series = Segments(
        count, outline.shift, outline.stop, &outline.low[0], &outline.high[0], &low_ranks[0],
        &high_ranks[0], False,
    )
    if sign < 0:
        for i in range(used):
            low[i], high[i] = -outline.high[i], -outline.low[i]
        series.low, series.high = &low[0], &high[0]
    cdef Py_ssize_t rank = threshold_rank(&series, depth)
    series.rest_above = used > count and series.high[count] > top[rank]
    rankers.rank(series.high, count, high_ranks)
    if outline.shift:
        rankers.rank(series.low, count, low_ranks)
    else:
        series.low_ranks = &high_ranks[0]  # each segment is one value
    if test_dependence(&series, top, rank, order):
        for i in range(count):
            low[i] = sign * outline.first[i]
        order.anchor = anchor_of(low, count, top[rank])


cdef void add_dependence_of(
    const Series* series, double sign, const double* top, Py_ssize_t depth, Order* order
) noexcept nogil:
    cdef Outline outline
    outline.start = outline.stop = outline.shift = 0
    if series.length >= FEWEST_ORDERED:
        extend_outline(
            &outline, series.data, series.stride, series.length, series.format, series.mask,
            series.mask_stride,
        )
        add_dependence(&outline, sign, top, depth, order)


cdef void add_dependence_of_numbers(
    const double* x, Py_ssize_t n, double sign, const double* top, Py_ssize_t depth, Order* order
) noexcept nogil:
    """For values that are known to hold no NaN."""
    cdef Outline outline
    outline.start = outline.stop = outline.shift = 0
    add_numbers(&outline, x, n)
    add_dependence(&outline, sign, top, depth, order)


def add_dependences(
    cnp.ndarray records not None, double sign, const double[:, ::1] top not None,
    const int64_t[:] held not None, double[:, ::1] order not None,
):
    """Fills in each row of `order` from that of the outlines, and the `held` values in `top`."""
    cdef const Outline* outlines = outlines_in(records)
    cdef Py_ssize_t row, depth
    if not records.shape[0] == top.shape[0] == held.shape[0] == order.shape[0] or (
        order.shape[1] * sizeof(double) != sizeof(Order)
    ):
        raise ValueError("add_dependences needs a row of each array for each series")
    with nogil:
        for row in range(top.shape[0]):
            depth = min(held[row], top.shape[1])
            if depth > 0:
                add_dependence(&outlines[row], sign, &top[row, 0], depth, <Order*>&order[row, 0])
