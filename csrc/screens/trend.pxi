"""Whether a series drifts from its start to its end, at a cost that does not grow with its length.

The series is cut into 16 blocks, and a line is fitted to the blocks' levels. Its slope is judged
against the scatter of the blocks, not of the values, so seasons and autocorrelation widen the
yardstick rather than pass for a trend. A first look at 128 values clears nearly every series. The
rest get a second look at up to 1,024, clipped so that no outlier can sway it.

Values are picked at irregular places, because a fixed stride would beat against a season and show
a slow wave. The first look picks among the values of the second, so a series and its values at
`positions(n)` always get the same verdict.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport (
    int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t,
)
from libc.string cimport memcpy

import numpy as np

cnp.import_array()


cdef enum:
    BLOCKS = 16
    FIRST_LOOK = 128
    SECOND_LOOK = 1024
    SHORTEST = 20
    LONG = 256
    CLIP_GROUP = 8  # the least and greatest of this many values are near the 10% and 90% points

cdef enum Type:
    UNREADABLE, F8, F4, I8, I4, I2, I1, U8, U4, U2, U1

# Student's t with 14 degrees of freedom passes these in 3%, 0.3% and 0.1% of series with no trend.
# A long series can spare the power, and is more often a daily record with seasons.
cdef double WORTH_A_SECOND_LOOK = 2.4
cdef double SIGNIFICANT = 3.6
cdef double SIGNIFICANT_IF_LONG = 4.2
# In standard deviations, from start to end. A smaller drift widens the spread by under 2%.
cdef double SMALLEST_DRIFT = 0.6

# Where each pick lies within its stretch of the series, in 256ths.
cdef uint8_t[SECOND_LOOK] JITTER
cdef uint64_t _state = 1
for _pick in range(SECOND_LOOK):
    _state = _state * 6364136223846793005ULL + 1442695040888963407ULL
    JITTER[_pick] = _state >> 56


cdef struct Layout:
    Type type
    Py_ssize_t length, stride, mask_stride
    Py_ssize_t first_look[FIRST_LOOK]


cdef struct Line:
    double slope  # for each block
    double t  # the slope over its standard error, without its sign
    double correlation  # between the errors of neighbouring blocks


cdef inline Py_ssize_t position(Py_ssize_t pick, Py_ssize_t length) noexcept nogil:
    if length <= SECOND_LOOK:
        return pick
    return <Py_ssize_t>((256 * pick + JITTER[pick]) * (length / (256.0 * SECOND_LOOK)))


cdef void plan(Layout* layout, Type type, Py_ssize_t length, Py_ssize_t stride) noexcept nogil:
    cdef int i, picks = <int>min(length, SECOND_LOOK)
    layout.type, layout.length, layout.stride, layout.mask_stride = type, length, stride, 0
    for i in range(FIRST_LOOK):
        layout.first_look[i] = position((256 * i + JITTER[i]) * picks // (256 * FIRST_LOOK), length)


cdef Type type_of(cnp.ndarray x) noexcept:
    cdef Py_ssize_t size = cnp.PyArray_ITEMSIZE(x)
    cdef int halvings = (size < 8) + (size < 4) + (size < 2)
    cdef char kind = x.descr.kind
    if not cnp.PyArray_ISNOTSWAPPED(x) or size > 8:
        return UNREADABLE
    if kind == c"f" and size >= 4:
        return F8 if size == 8 else F4
    if kind == c"i" or kind == c"u":
        return <Type>(<int>(I8 if kind == c"i" else U8) + halvings)
    return UNREADABLE


ctypedef fused number:
    double
    float
    int64_t
    int32_t
    int16_t
    int8_t
    uint64_t
    uint32_t
    uint16_t
    uint8_t


cdef inline void read_as(
    number value, const char* data, Py_ssize_t stride, const Py_ssize_t* places, Py_ssize_t count,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&value, data + places[i] * stride, sizeof(value))  # the array may be unaligned
        out[i] = <double>value


cdef void read(
    const Layout* layout, const char* data, const char* mask, const Py_ssize_t* places,
    Py_ssize_t count, double* out,
) noexcept nogil:
    """Copies the values at `places`, with NaN for the masked ones."""
    cdef Py_ssize_t i, stride = layout.stride
    if layout.type == F8:
        read_as(<double>0, data, stride, places, count, out)
    elif layout.type == F4:
        read_as(<float>0, data, stride, places, count, out)
    elif layout.type == I8:
        read_as(<int64_t>0, data, stride, places, count, out)
    elif layout.type == I4:
        read_as(<int32_t>0, data, stride, places, count, out)
    elif layout.type == I2:
        read_as(<int16_t>0, data, stride, places, count, out)
    elif layout.type == I1:
        read_as(<int8_t>0, data, stride, places, count, out)
    elif layout.type == U8:
        read_as(<uint64_t>0, data, stride, places, count, out)
    elif layout.type == U4:
        read_as(<uint32_t>0, data, stride, places, count, out)
    elif layout.type == U2:
        read_as(<uint16_t>0, data, stride, places, count, out)
    else:
        read_as(<uint8_t>0, data, stride, places, count, out)
    if mask != NULL:
        for i in range(count):
            if mask[places[i] * layout.mask_stride]:
                out[i] = NAN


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


cdef bint drifts(const double* values, Py_ssize_t count) noexcept nogil:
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
        return False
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
    return (
        line.t > significant * sqrt((1.0 + correlation) / (1.0 - correlation))
        and BLOCKS * fabs(line.slope) > SMALLEST_DRIFT * deviation
    )


cdef bint series_has_trend(const Layout* layout, const char* data, const char* mask) noexcept nogil:
    cdef double[SECOND_LOOK] values
    cdef Py_ssize_t[SECOND_LOOK] places
    cdef Py_ssize_t i, count
    if layout.length < SHORTEST:
        return False
    if layout.length >= FIRST_LOOK:  # in a shorter series it would pick an outlier twice
        read(layout, data, mask, layout.first_look, FIRST_LOOK, values)
        if not may_drift(values):
            return False
    count = min(layout.length, SECOND_LOOK)
    for i in range(count):
        places[i] = position(i, layout.length)
    read(layout, data, mask, places, count, values)
    count = keep_finite(values, count)
    return count >= SHORTEST and not is_sorted(values, count) and drifts(values, count)


cdef bint has_trend(const double* x, Py_ssize_t n) noexcept nogil:
    """For contiguous doubles. NaN is skipped, and sorted values are no trend."""
    cdef Layout layout
    plan(&layout, F8, n, sizeof(double))
    return series_has_trend(&layout, <const char*>x, NULL)


cdef int vector_has_trend(cnp.ndarray x) except -1:
    """As `has_trend`, for a vector of any real dtype and stride."""
    cdef Layout layout
    if type_of(x) == UNREADABLE:
        x = as_doubles(x[positions(x.shape[0])])
    plan(&layout, type_of(x), x.shape[0], x.strides[0])
    return series_has_trend(&layout, cnp.PyArray_BYTES(x), NULL)


def positions(Py_ssize_t length):
    """The places in a series of this length that the test may read."""
    return np.array([position(i, length) for i in range(min(length, SECOND_LOOK))], dtype=np.intp)


def is_readable(cnp.ndarray x not None):
    """Whether `mark_trends` reads this dtype. Others go through `as_doubles` first."""
    return type_of(x) != UNREADABLE


def as_doubles(x):
    with np.errstate(over="ignore"):  # a long double beyond float64 is skipped like an infinity
        doubles = x.astype(np.float64)
    if x.dtype.kind == "m":
        doubles[np.isnat(x)] = NAN
    return doubles


def vector_trend(cnp.ndarray x not None):
    if x.ndim != 1:
        raise ValueError("vector_trend needs a vector")
    return bool(vector_has_trend(x))


def mark_trends(cnp.ndarray x not None, cnp.ndarray mask, Py_ssize_t first, uint8_t[::1] out):
    """Tests slices `first`, `first + 1`, ... of x along its last axis, and marks each trend."""
    cdef int axes = x.ndim - 1, axis
    if axes < 1 or type_of(x) == UNREADABLE:
        raise ValueError("mark_trends needs a batch of slices in a dtype that it reads")
    if first < 0 or first + out.shape[0] > cnp.PyArray_MultiplyList(x.shape, axes):
        raise ValueError("mark_trends was given slices outside the array")
    if mask is not None and not (cnp.PyArray_SAMESHAPE(x, mask) and cnp.PyArray_ISBOOL(mask)):
        raise ValueError("mark_trends needs a boolean mask of the array's shape")

    cdef Layout layout
    cdef Py_ssize_t row, rest, index
    cdef const char* start
    cdef const char* hidden
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef const char* mask_data = NULL
    cdef const cnp.npy_intp* shape = x.shape
    cdef const cnp.npy_intp* strides = x.strides
    cdef const cnp.npy_intp* mask_strides = NULL
    plan(&layout, type_of(x), shape[axes], strides[axes])
    if mask is not None:
        mask_data, mask_strides = cnp.PyArray_BYTES(mask), mask.strides
        layout.mask_stride = mask_strides[axes]
    with nogil:
        for row in range(out.shape[0]):
            start, hidden, rest = data, mask_data, first + row
            for axis in range(axes - 1, -1, -1):
                index, rest = rest % shape[axis], rest // shape[axis]
                start += index * strides[axis]
                if hidden != NULL:
                    hidden += index * mask_strides[axis]
            out[row] = series_has_trend(&layout, start, hidden)
