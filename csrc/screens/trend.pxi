"""Whether a series drifts from its start to its end, at a cost that does not grow with its length.

The series is cut into 16 blocks, and two shapes are fitted to the blocks' levels. A line is judged
against the scatter of the blocks, not of the values, so seasons and autocorrelation widen the
yardstick rather than pass for a trend. A drift that is far from a line, such as a late rise or a
step, would widen that yardstick too. So the best monotone curve is fitted as well, and judged
against the noise where it is flat. A first look at 128 values clears nearly every series. The rest
get a second look at up to 1,024, clipped so that no outlier can sway it.

Values are picked at irregular places, because a fixed stride would beat against a season and show
a slow wave. The first look picks among the values of the second, so a series and its values at
`positions(n)` always get the same verdict.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport uint8_t, uint64_t

import numpy as np


cdef enum:
    BLOCKS = 16
    FIRST_LOOK = 128
    SECOND_LOOK = 1024
    SHORTEST = 20
    LONG = 256
    CLIP_GROUP = 8  # the least and greatest of this many values are near the 10% and 90% points

# `python studies/doubts.py trend` gives the false alarms and the power of all these limits.
# A line or a single step explains this share of the blocks' variation in 3% of independent series.
cdef double LINE_SHARE = 0.32
cdef double STEP_SHARE = 0.55
# Student's t with 14 degrees of freedom passes these in 0.2% and 0.06% of series with no trend.
# A long series can spare the power, and is more often a daily record with seasons.
cdef double SIGNIFICANT = 3.8
cdef double SIGNIFICANT_IF_LONG = 4.4
# The sum of squares that a monotone curve must explain, in units of the noise's variance. It grows
# with the number of values for the same reason, up to a limit.
cdef double LEAST_EXPLAINED = 20.0
cdef double EXPLAINED_PER_VALUE = 0.23
cdef double MOST_EXPLAINED = 90.0
# Blocks that scatter about the curve by this multiple of the noise's variance rise and fall,
# unless that scatter is slight beside what the curve explains.
cdef double NOT_MONOTONE = 2.5
cdef double SLIGHT_MISFIT = 0.03
cdef double BLATANT_TREND = 2.4  # times those limits; chance gives it to under one in 100,000
# In standard deviations, from start to end. A smaller drift widens the spread by under 2%.
cdef double SMALLEST_DRIFT = 0.6

# Where each pick lies within its stretch of the series, in 256ths.
cdef uint8_t[SECOND_LOOK] JITTER
cdef uint64_t _state = 1
for _pick in range(SECOND_LOOK):
    _state = _state * 6364136223846793005ULL + 1442695040888963407ULL
    JITTER[_pick] = _state >> 56

cdef Py_ssize_t[FIRST_LOOK] FIRST_PICKS
for _pick in range(FIRST_LOOK):
    FIRST_PICKS[_pick] = 256 * _pick + JITTER[_pick]

cdef double SPREAD = BLOCKS * (BLOCKS * BLOCKS - 1) / 12.0  # the blocks' squared distances, summed
# Times the square of the sum up to a block, this is what a step after that block explains.
cdef double[BLOCKS] STEP_WEIGHTS
for _pick in range(BLOCKS - 1):
    STEP_WEIGHTS[_pick] = BLOCKS / ((_pick + 1.0) * (BLOCKS - 1.0 - _pick))


cdef struct Line:
    double slope  # for each block
    double t  # the slope over its standard error, without its sign
    double correlation  # between the errors of neighbouring blocks


cdef inline Py_ssize_t position(Py_ssize_t pick, Py_ssize_t length) noexcept nogil:
    if length <= SECOND_LOOK:
        return pick
    return <Py_ssize_t>((256 * pick + JITTER[pick]) * (length / (256.0 * SECOND_LOOK)))


cdef Py_ssize_t keep_finite(double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, kept = 0
    cdef double value
    for i in range(count):
        values[kept] = value = values[i]
        kept += fabs(value) < INFINITY
    return kept


cdef inline double parabola(int block) noexcept nogil:
    """The square of a block's distance from the middle, less its mean."""
    return (block - 0.5 * (BLOCKS - 1)) ** 2 - (BLOCKS * BLOCKS - 1) / 12.0


cdef bint remove_curve(double* residuals, double explained) noexcept nogil:
    """Takes out a parabola that is small beside the line, whose sum of squares is `explained`.

    Such a parabola is a trend that speeds up or slows down. A larger one is a season's rise and
    fall, and stays in the scatter.
    """
    cdef int i
    cdef double product = 0.0, norm = 0.0
    for i in range(BLOCKS):
        product += residuals[i] * parabola(i)
        norm += parabola(i) * parabola(i)
    if product * product > 0.35 * explained * norm:
        return False
    for i in range(BLOCKS):
        residuals[i] -= product / norm * parabola(i)
    return True


cdef Line fit_line(const double* levels) noexcept nogil:
    """The least-squares line through levels whose mean is 0 and whose range is at most 1."""
    cdef double[BLOCKS] residuals
    cdef int i, terms
    cdef double slope = 0.0, squares = 1e-30, products = 0.0  # a perfect line has no scatter
    for i in range(BLOCKS):
        slope += levels[i] * (i - 0.5 * (BLOCKS - 1))
    slope /= SPREAD
    for i in range(BLOCKS):
        residuals[i] = levels[i] - slope * (i - 0.5 * (BLOCKS - 1))
    terms = 2 + remove_curve(residuals, slope * slope * SPREAD)
    for i in range(BLOCKS):
        squares += residuals[i] * residuals[i]
    for i in range(1, BLOCKS):
        products += residuals[i] * residuals[i - 1]
    # Each fitted term makes the residuals less correlated than the errors, by about 1 / BLOCKS.
    return Line(
        slope, fabs(slope) * sqrt(SPREAD * (BLOCKS - terms) / squares),
        products / squares + <double>terms / BLOCKS,
    )


cdef void fit_monotone(const double* levels, double sign, double* curve) noexcept nogil:
    """The least-squares curve that never falls, or for sign -1 never rises.

    Neighbours that go the wrong way are pooled into their mean, until none does.
    """
    cdef double[BLOCKS] sums
    cdef int[BLOCKS] sizes
    cdef int i, pool, top = -1
    for i in range(BLOCKS):
        top += 1
        sums[top], sizes[top] = levels[i], 1
        while top and sign * (sums[top] * sizes[top - 1] - sums[top - 1] * sizes[top]) <= 0:
            top -= 1
            sums[top] += sums[top + 1]
            sizes[top] += sizes[top + 1]
    for pool in range(top + 1):
        for i in range(sizes[pool]):
            curve[i] = sums[pool] / sizes[pool]
        curve += sizes[pool]


cdef bint leans(const double* levels) noexcept nogil:
    """Whether a line or a single step explains much of the variation between the levels."""
    cdef int i
    cdef double mean = 0.0, unit = 0.0, squares = 0.0, moment = 0.0, before = 0.0, step = 0.0
    cdef double level
    for i in range(BLOCKS):
        mean += levels[i] - levels[0]
        unit = max(unit, fabs(levels[i] - levels[0]))
    if not 1e-300 < unit < INFINITY:
        return False
    mean, unit = levels[0] + mean / BLOCKS, 1.0 / unit
    for i in range(BLOCKS):
        level = (levels[i] - mean) * unit
        squares += level * level
        before += level
        moment += before  # the running sums add up to minus the line's moment
        step = max(step, before * before * STEP_WEIGHTS[i])
    return moment * moment > LINE_SHARE * SPREAD * squares or step > STEP_SHARE * squares


cdef inline bint trimmed_levels(const double* values, int count, double* levels) noexcept nogil:
    """Each block's mean without its largest and smallest value. False unless all are finite."""
    cdef int block, i, start, stop
    cdef double total, low, high, check = 0.0
    for block in range(BLOCKS):
        start, stop = block * count // BLOCKS, (block + 1) * count // BLOCKS
        total = low = high = values[start]
        for i in range(1, stop - start):
            total += values[start + i]
            low, high = min(low, values[start + i]), max(high, values[start + i])
        levels[block] = (total - low - high) / (stop - start - 2)
        check += total
    return isfinite(check)


cdef inline Py_ssize_t first_place(Py_ssize_t pick, Py_ssize_t count) noexcept nogil:
    """Which of the second look's `count` values a pick of the first look takes."""
    return <size_t>(FIRST_PICKS[pick] * count) // (256 * FIRST_LOOK)


cdef inline bint has_plain_doubles(const Series* series) noexcept nogil:
    return (
        series.mask == NULL and series.format.type == TC_F8 and series.stride == sizeof(double)
        and not series.format.swapped and <size_t>series.data % sizeof(double) == 0
    )


cdef bint clears_in_place(const Series* series) noexcept nogil:
    """The first look at a short series of plain doubles, with no copy. False if it cannot tell."""
    cdef double[BLOCKS] levels
    cdef const double* x = <const double*>series.data
    cdef Py_ssize_t block, i, first, length = series.length
    cdef double value, total, low, high, check = 0.0
    if length > SECOND_LOOK or not has_plain_doubles(series):
        return False
    for block in range(BLOCKS):
        first = block * (FIRST_LOOK // BLOCKS)
        total = low = high = x[first_place(first, length)]
        for i in range(1, FIRST_LOOK // BLOCKS):
            value = x[first_place(first + i, length)]
            total, low, high = total + value, min(value, low), max(value, high)
        levels[block] = total - low - high
        check += total
    for block in range(BLOCKS):
        levels[block] /= FIRST_LOOK // BLOCKS - 2
    return isfinite(check) and not leans(levels)


cdef bint may_drift(double* values) noexcept nogil:
    """The first look. With too many values missing it cannot clear a series."""
    cdef double[BLOCKS] levels
    cdef int count
    if not trimmed_levels(values, FIRST_LOOK, levels):
        count = <int>keep_finite(values, FIRST_LOOK)
        if count < 3 * BLOCKS or not trimmed_levels(values, count, levels):
            return True
    return leans(levels)


cdef bint is_sorted(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint rises = False, falls = False
    for i in range(1, count):
        rises |= values[i] > values[i - 1]
        falls |= values[i] < values[i - 1]
        if rises and falls:
            return False
    return True


cdef inline double middle_of(const double* three) noexcept nogil:
    return max(min(three[0], three[1]), min(max(three[0], three[1]), three[2]))


cdef double line_evidence(Line line, Py_ssize_t count, double variance) noexcept nogil:
    """The line's t, as a multiple of the limit for a trend."""
    cdef double limit = SIGNIFICANT if count < LONG else SIGNIFICANT_IF_LONG
    # A sudden shift leaves smooth residuals too. The upper limit lets a large one be seen.
    cdef double correlation = min(max(line.correlation, 0.0), 0.5)
    if not BLOCKS * fabs(line.slope) > SMALLEST_DRIFT * sqrt(variance):
        return 0.0
    return line.t / limit * sqrt((1.0 - correlation) / (1.0 + correlation))


cdef double monotone_evidence(
    const double* values, Py_ssize_t count, const double* levels, double mean, double variance,
    double sign,
) noexcept nogil:
    """What a monotone curve explains, as a multiple of the limit for a trend.

    `levels` are those of `values`, less their `mean`. The noise is measured only in pooled blocks,
    where the curve is flat, so a steeper rise elsewhere can only add to the evidence.
    """
    cdef double[BLOCKS] curve
    cdef Py_ssize_t i, block, start, stop, seen = 0, joins = 0
    cdef double limit = min(max(EXPLAINED_PER_VALUE * count, LEAST_EXPLAINED), MOST_EXPLAINED)
    cdef double needed = limit * variance, explained = 0.0, misfit = 0.0
    cdef double residual, previous = 0.0, products = 0.0
    cdef double squares = 1e-12  # clipped values leave nothing but rounding errors
    cdef bint joined
    for block in range(BLOCKS):
        explained += levels[block] * levels[block]
    if explained * count <= needed * BLOCKS:  # no curve explains more than the levels themselves
        return 0.0
    fit_monotone(levels, sign, curve)
    explained = 0.0
    for block in range(BLOCKS):
        start, stop = block * count // BLOCKS, (block + 1) * count // BLOCKS
        explained += (stop - start) * curve[block] * curve[block]
    if explained <= needed:
        return 0.0
    for block in range(BLOCKS):
        joined = block > 0 and curve[block] == curve[block - 1]
        if not (joined or (block + 1 < BLOCKS and curve[block] == curve[block + 1])):
            previous = 0.0
            continue
        start, stop = block * count // BLOCKS, (block + 1) * count // BLOCKS
        for i in range(start, stop):
            residual = values[i] - mean - curve[block]
            squares += residual * residual
            products += residual * previous
            previous = residual
        misfit += (stop - start) * (levels[block] - curve[block]) ** 2
        seen += stop - start
        joins += joined
    # Correlation multiplies the variance of a mean by this, if it dies away geometrically.
    cdef double correlation = min(max(products / squares, 0.0), 0.99)
    cdef double inflation = (1.0 + correlation) / (1.0 - correlation)
    cdef double scatter = misfit * (seen - 1) / (joins * squares * inflation) if joins else 0.0
    if scatter > NOT_MONOTONE and misfit > SLIGHT_MISFIT * explained:
        return 0.0
    return explained / (needed * inflation * max(1.0, scatter))


cdef int drifts(double* values, Py_ssize_t count) noexcept nogil:
    """The second look: each block's level is the mean of its values, which it clips in place."""
    cdef double[3] lows, highs
    cdef double[BLOCKS] levels
    cdef Py_ssize_t group, block, i, start, stop
    cdef double value, in_block, total = 0.0, squares = 0.0
    for group in range(3):
        lows[group], highs[group] = INFINITY, -INFINITY
        for i in range(group, 3 * CLIP_GROUP, 3):
            value = values[(256 * i + JITTER[i]) * count // (256 * 3 * CLIP_GROUP)]
            lows[group], highs[group] = min(lows[group], value), max(highs[group], value)
    cdef double low = middle_of(lows), high = middle_of(highs)
    if not 1e-300 < high - low < INFINITY:
        return 0
    cdef double unit = 1.0 / (high - low)
    for block in range(BLOCKS):
        start, stop, in_block = block * count // BLOCKS, (block + 1) * count // BLOCKS, 0.0
        for i in range(start, stop):
            values[i] = value = (min(max(values[i], low), high) - low) * unit
            in_block += value
            squares += value * value
        levels[block] = in_block / (stop - start)
        total += in_block
    cdef double variance = (squares - total * total / count) / count, mean = 0.0
    for block in range(BLOCKS):
        mean += levels[block] * (1.0 / BLOCKS)
    for block in range(BLOCKS):
        levels[block] -= mean
    cdef Line line = fit_line(levels)
    cdef double evidence = max(
        line_evidence(line, count, variance),
        monotone_evidence(values, count, levels, mean, variance, 1.0 if line.slope > 0 else -1.0),
    )
    return <int>(evidence > 1.0) + <int>(evidence > BLATANT_TREND)


cdef int trend_of(const Series* series) noexcept nogil:
    """As `Order.trend`. NaN is skipped, and sorted values are no trend."""
    cdef double[SECOND_LOOK] values
    cdef Py_ssize_t[SECOND_LOOK] places
    cdef Py_ssize_t i, length = series.length, count = min(length, SECOND_LOOK)
    if length < SHORTEST:
        return 0
    if length >= FIRST_LOOK:  # in a shorter series it would pick an outlier twice
        if clears_in_place(series):
            return 0
        for i in range(FIRST_LOOK):
            places[i] = first_place(i, count)
        for i in range(FIRST_LOOK if length > SECOND_LOOK else 0):
            places[i] = position(places[i], length)
        read_places(series, places, FIRST_LOOK, values)
        if not may_drift(values):
            return 0
    for i in range(count):
        places[i] = position(i, length)
    read_places(series, places, count, values)
    count = keep_finite(values, count)
    return drifts(values, count) if count >= SHORTEST and not is_sorted(values, count) else 0


def positions(Py_ssize_t length):
    """The places in a series of this length that the test may read."""
    return np.array([position(i, length) for i in range(min(length, SECOND_LOOK))], dtype=np.intp)
