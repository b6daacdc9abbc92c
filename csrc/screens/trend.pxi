"""Whether a series drifts from its start to its end, at a cost that does not grow with its length.

The series is cut into 16 blocks, and a line is fitted to the blocks' levels. Its slope is judged
against the scatter of the blocks, not of the values, so seasons and autocorrelation widen the
yardstick rather than pass for a trend. A first look at 128 values clears nearly every series. The
rest get a second look at up to 1,024, clipped so that no outlier can sway it.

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

# Student's t with 14 degrees of freedom passes these in 3%, 0.3% and 0.1% of series with no trend.
# A long series can spare the power, and is more often a daily record with seasons.
cdef double WORTH_A_SECOND_LOOK = 2.4
cdef double SIGNIFICANT = 3.6
cdef double SIGNIFICANT_IF_LONG = 4.2
cdef double BLATANT_TREND = 2.0  # times those limits; chance gives it to one series in 100,000
# In standard deviations, from start to end. A smaller drift widens the spread by under 2%.
cdef double SMALLEST_DRIFT = 0.6

# Where each pick lies within its stretch of the series, in 256ths.
cdef uint8_t[SECOND_LOOK] JITTER
cdef uint64_t _state = 1
for _pick in range(SECOND_LOOK):
    _state = _state * 6364136223846793005ULL + 1442695040888963407ULL
    JITTER[_pick] = _state >> 56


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


cdef Line fit_line(double* levels, bint may_curve) noexcept nogil:
    """The least-squares line through the blocks' levels, which it overwrites."""
    cdef int i, terms = 2
    cdef double first = levels[0], unit = 0.0, mean = 0.0, slope = 0.0, squares = 0.0
    cdef double products = 0.0, spread = BLOCKS * (BLOCKS * BLOCKS - 1) / 12.0, inverse
    for i in range(BLOCKS):
        levels[i] -= first
        unit = max(unit, fabs(levels[i]))
    if not 1e-300 < unit < INFINITY:
        return Line(0.0, 0.0, 0.0)
    inverse = 1.0 / unit
    for i in range(BLOCKS):
        levels[i] *= inverse
        mean += levels[i] * (1.0 / BLOCKS)
        slope += levels[i] * (i - 0.5 * (BLOCKS - 1))
    slope /= spread
    for i in range(BLOCKS):
        levels[i] -= mean + slope * (i - 0.5 * (BLOCKS - 1))
    if may_curve:
        terms += remove_curve(levels, slope * slope * spread)
    for i in range(BLOCKS):
        squares += levels[i] * levels[i]
    for i in range(1, BLOCKS):
        products += levels[i] * levels[i - 1]
    squares += 1e-30  # a perfect line has no scatter
    # Each fitted term makes the residuals less correlated than the errors, by about 1 / BLOCKS.
    return Line(
        slope * unit, fabs(slope) * sqrt(spread * (BLOCKS - terms) / squares),
        products / squares + <double>terms / BLOCKS,
    )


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


cdef bint may_drift(double* values) noexcept nogil:
    """The first look. With too many values missing it cannot clear a series."""
    cdef double[BLOCKS] levels
    cdef int count
    if not trimmed_levels(values, FIRST_LOOK, levels):
        count = <int>keep_finite(values, FIRST_LOOK)
        if count < 3 * BLOCKS or not trimmed_levels(values, count, levels):
            return True
    return fit_line(levels, False).t > WORTH_A_SECOND_LOOK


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


cdef int drifts(const double* values, Py_ssize_t count) noexcept nogil:
    """The second look: each block's level is the mean of its clipped values."""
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
            value = (min(max(values[i], low), high) - low) * unit
            in_block += value
            squares += value * value
        levels[block] = in_block / (stop - start)
        total += in_block
    cdef Line line = fit_line(levels, True)
    cdef double deviation = sqrt((squares - total * total / count) / count)
    cdef double significant = SIGNIFICANT if count < LONG else SIGNIFICANT_IF_LONG
    # A sudden shift leaves smooth residuals too. The upper limit lets a large one be seen.
    cdef double correlation = min(max(line.correlation, 0.0), 0.5)
    significant *= sqrt((1.0 + correlation) / (1.0 - correlation))
    if not BLOCKS * fabs(line.slope) > SMALLEST_DRIFT * deviation:
        return 0
    return <int>(line.t > significant) + <int>(line.t > BLATANT_TREND * significant)


cdef int trend_of(const Series* series) noexcept nogil:
    """As `Order.trend`. NaN is skipped, and sorted values are no trend."""
    cdef double[SECOND_LOOK] values
    cdef Py_ssize_t[SECOND_LOOK] places
    cdef Py_ssize_t i, length = series.length, count = min(length, SECOND_LOOK)
    if length < SHORTEST:
        return 0
    if length >= FIRST_LOOK:  # in a shorter series it would pick an outlier twice
        for i in range(FIRST_LOOK):
            places[i] = <unsigned int>((256 * i + JITTER[i]) * count) // (256 * FIRST_LOOK)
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
