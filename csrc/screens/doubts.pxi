"""Screens of a slice's extreme values for the shapes that no tail model can follow.

`examine` looks once, from the plainest cause to the vaguest, and names the first that it finds:
a missing-value code; piles of equal values (buckets, a cap, limits); a gap (an outlier, a second
population); a crowd at the top (a soft cap); rough spacings (steps). `doubts_about` then says
whether that cause can affect a given answer.

The last three tests read the spacings, so they first spread rounded values over their cells, or
drop copied ones. Only the tests for codes, buckets and zeros depend on the data's origin or unit.
docs/doubts.md has the measured rates of false alarms and of detection.
"""

from libc.float cimport DBL_MAX, FLT_MAX
from libc.math cimport INFINITY, NAN, cbrt, fabs, isfinite, log, log2, pow, sqrt
from libc.stdint cimport int64_t, uint32_t

from tailcore._core.doubt_limits cimport BEND_DISCOUNT, HEAVY_FROM, MISFIT_DISCOUNT, ROUGH_LIMIT
from tailcore._core.numerics cimport exp_array, log1p_array, log_array
from tailcore._core.select cimport count_ties
from tailcore._core.statuses cimport (
    BUCKETS, CAPPED, FAILURE_BITS, LIMITS, MISSING_CODE, NEGATIVE, OUTLIER, SECOND_POPULATION,
    STEPS,
)


cdef enum:
    DEEPEST = 300  # values whose spacings are examined
    MOST_BINS = 24
    FEWEST_BINS = 5
    FEWEST_BELOW = 8  # values under a gap, from which to judge it
    SHAPES = 8
    CODES = 31
    NEIGHBOURS = 6  # distinct values on each side of a pile, with which it is compared

# A gap is named if one smooth tail would leave it this seldom. The second chance is enough to name
# the largest value alone, if the spacings are rough anyway or its gap is wide by the third measure:
# so many times the range of the other extreme values.
cdef double RARE_GAP = 0.004
cdef double UNUSUAL_GAP = 0.03
cdef double WIDE_GAP = 10.0

# For the shapes xi that a gap is judged under: xi / sigma, times the median excess.
cdef double[SHAPES] SHAPE_RATES = [
    2.0**xi - 1.0 for xi in (0.01, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3)
]

# Sizes that stand for "no value" in data files, with either sign: rows of nines, the ends of the
# integer and floating-point types, and the fill values of netCDF, GRIB and climate models.
cdef double[CODES] KNOWN_CODES = [
    99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 8888, 9998, 9999, 9999.9, 9999.99, 99999,
    99999.9, 999999, 9999999, 99999999, 999999999, 32767, 32768, 65535, 2147483647, 2147483648.0,
    4294967295.0, 2.0**63, 2.0**64, 9.999e20, 9.96921e36, FLT_MAX, DBL_MAX,
]

cdef double[DEEPEST] LOG_FACTORIALS
LOG_FACTORIALS[0] = 0.0
for _rank in range(1, DEEPEST):
    LOG_FACTORIALS[_rank] = LOG_FACTORIALS[_rank - 1] + log(_rank)


cdef Py_ssize_t doubt_depth(double n) noexcept nogil:
    """Deeper than this, the bulk's own curvature would pass for roughness."""
    return <Py_ssize_t>min(n, DEEPEST, max(12.0, min(4.0 * sqrt(n), 0.45 * n)))


cdef inline Py_ssize_t run_end(
    const double* top, Py_ssize_t start, Py_ssize_t depth
) noexcept nogil:
    cdef Py_ssize_t stop = start + 1
    while stop < depth and top[stop] == top[start]:
        stop += 1
    return stop


cdef inline Py_ssize_t run_start(const double* top, Py_ssize_t last) noexcept nogil:
    while last > 0 and top[last - 1] == top[last]:
        last -= 1
    return last


cdef bint is_code(double size) noexcept nogil:
    cdef int i
    cdef double code
    for i in range(CODES):
        code = KNOWN_CODES[i]
        # Huge codes are printed with few digits, and small ones may have been stored as float32.
        if size == code or (code < 1e5 and size == <float>code):
            return True
        if code > 1e18 and fabs(size / code - 1.0) < 1e-5:
            return True
    if size > 1e18:
        for i in range(6):
            if fabs(size / pow(10.0, 20 if i == 0 else 30 if i == 1 else 33 + i) - 1.0) < 1e-6:
                return True
    return False


cdef inline bint is_code_apart(double value, double nearest, double furthest) noexcept nogil:
    """A real measurement is often 99, so that code must lie further from the other values."""
    cdef double size = fabs(value), spread = fabs(nearest - furthest)
    return (
        size >= 99.0 and fabs(value - nearest) >= (1.0 if size < 100.0 else 0.25) * spread
        and is_code(size)
    )


cdef Py_ssize_t missing_codes(const double* top, Py_ssize_t depth) noexcept nogil:
    """How many of the top values are a missing-value code that stands apart from the others."""
    cdef Py_ssize_t count = run_end(top, 0, depth)
    return count if count < depth and is_code_apart(top[0], top[count], top[depth - 1]) else 0


cdef bint has_missing_code(const double* values, Py_ssize_t n) noexcept nogil:
    """Whether either end of a whole, descending sample is such a code."""
    cdef Py_ssize_t start = run_start(values, n - 1)
    return missing_codes(values, n) or (
        start > 0 and is_code_apart(values[n - 1], values[start - 1], values[0])
    )


cdef bint in_buckets(const double* top, Py_ssize_t depth) noexcept nogil:
    """Few values, each shared by many, and far apart, but not on the even grid of rounding."""
    if top[depth - 1] == 0.0:  # dry days are no bucket
        depth = run_start(top, depth - 1)
    cdef Py_ssize_t start = 0, stop, distinct = 1
    cdef double gap = 0.0, before = 0.0, narrowest = INFINITY, widest_busy = 0.0
    if depth < 8:
        return False
    while True:
        stop = run_end(top, start, depth)
        if stop == depth:
            break
        before, gap = gap, top[start] - top[stop]
        narrowest = min(narrowest, gap)
        if stop - start >= 8:  # on a grid, the next cell down would not be empty
            widest_busy = max(widest_busy, gap)
        start = stop
        distinct += 1
    if start - (distinct - 1) < 2 or 4 * distinct > depth or distinct > 1.0 + 1.5 * log2(depth):
        return False
    if gap < 0.1 * max(fabs(top[start - 1]), fabs(top[start])):
        return False
    if widest_busy > 1.4 * narrowest:
        return True
    # The two deepest gaps are the least likely to span an empty cell. Counts have a step of 1.
    return gap != 1.0 and fabs(gap - before) > 0.01 * gap


cdef bint stands_out(
    const double* top, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t depth
) noexcept nogil:
    """Whether a run of equal values is far longer than the runs around it."""
    cdef Py_ssize_t above = start, below = stop, runs = 0, _
    for _ in range(NEIGHBOURS):
        if above > 0:
            above = run_start(top, above - 1)
            runs += 1
        if below < depth and top[below] > top[depth - 1]:
            below = run_end(top, below, depth)
            runs += 1
    return runs >= NEIGHBOURS and (stop - start) * runs >= 5 * (start - above + below - stop)


cdef void find_limits(
    const double* top, Py_ssize_t depth, double n, Findings* found
) noexcept nogil:
    """Piles under the largest value that hold back a fifth or more of what reaches them.

    Smaller piles are mostly round numbers. The last run may be the sample's floor, and is left out.
    """
    cdef Py_ssize_t start = run_end(top, 0, depth), stop
    while start < depth and start <= 0.2 * n:
        stop = run_end(top, start, depth)
        if (
            stop - start >= max(5, stop // 5) and stop < depth and top[start] != 0.0
            and stands_out(top, start, stop, depth)
        ):
            found.causes |= LIMITS
            found.exposed_from = top[start]
            if stop - start > found.piled:
                found.piled, found.limit = stop - start, top[start]
        start = stop


cdef bint ties_are_copies(const double* top, Py_ssize_t depth) noexcept nogil:
    """Rounded values that tie mostly have a neighbour one step away. Copied values have no step."""
    cdef Py_ssize_t i, runs = 0, on_grid = 0
    cdef double step = INFINITY
    for i in range(1, depth):
        if top[i - 1] > top[i]:
            step = min(step, top[i - 1] - top[i])
    for i in range(2, depth):
        if top[i - 2] == top[i - 1] > top[i]:
            runs += 1
            on_grid += top[i - 1] - top[i] < 2.5 * step
    return runs >= 4 and 3 * on_grid < runs


cdef Py_ssize_t drop_copies(const double* top, Py_ssize_t depth, double* out) noexcept nogil:
    cdef Py_ssize_t i, distinct = 1
    out[0] = top[0]
    for i in range(1, depth):
        out[distinct] = top[i]
        distinct += top[i] < top[i - 1]
    return distinct


cdef Py_ssize_t spread_ties(const double* top, Py_ssize_t depth, double* out) noexcept nogil:
    """Spaces equal values evenly over their cell, and returns how many values are distinct.

    A cell is as wide as the narrowest gap near it. `top[depth - 1]` must differ from `top[0]`.
    """
    cdef Py_ssize_t start = 0, stop, further, i, distinct = 0
    cdef double cell
    while start < depth:
        stop = run_end(top, start, depth)
        out[start] = top[start]
        if stop - start > 1:
            cell = top[start - 1] - top[start] if start else INFINITY
            if stop < depth:
                cell = min(cell, top[start] - top[stop])
                further = run_end(top, stop, depth)
                if further < depth:
                    cell = min(cell, top[stop] - top[further])
            for i in range(start, stop):
                out[i] = top[start] + cell * (0.5 - (i - start + 0.5) / (stop - start))
        start = stop
        distinct += 1
    return distinct


cdef Py_ssize_t count_from(const double* top, Py_ssize_t depth, double value) noexcept nogil:
    cdef Py_ssize_t count = 0
    while count < depth and top[count] >= value:
        count += 1
    return count


cdef double chance_of_gap(const double* top, Py_ssize_t above, Py_ssize_t depth) noexcept nogil:
    """The chance of so wide a gap under the `above` largest values, given the values below it.

    Those are fitted as a generalised Pareto tail with the upper ones censored. For each shape the
    scale integrates out, and the shapes are averaged by their likelihood.
    """
    cdef double[DEEPEST] logs
    cdef double[SHAPES] weights, chances
    cdef Py_ssize_t count = depth - 1 - above, i, shape
    cdef double base = top[depth - 1], rate, total, exposure, best = -INFINITY, mean = 0.0
    cdef double median = top[max(above, depth // 2)] - base
    if not median > 1e-300:
        return 1.0
    for shape in range(SHAPES):
        rate = SHAPE_RATES[shape] / median
        for i in range(count + 1):
            logs[i] = rate * (top[above - 1 + i] - base)
        log1p_array(logs, logs, count + 1)
        total = 0.0
        for i in range(1, count + 1):
            total += logs[i]
        exposure = total + above * logs[1]
        weights[shape] = count * log(SHAPE_RATES[shape] / exposure) - total
        chances[shape] = -count * log(1.0 + above * (logs[0] - logs[1]) / exposure)
        best = max(best, weights[shape])
    for shape in range(SHAPES):
        weights[shape] -= best
    exp_array(weights, weights, SHAPES)
    exp_array(chances, chances, SHAPES)
    total = 0.0
    for shape in range(SHAPES):
        total += weights[shape]
        mean += weights[shape] * chances[shape]
    return mean / total


cdef Py_ssize_t find_gap(const double* top, Py_ssize_t depth, double* chance) noexcept nogil:
    """How many values lie above the deepest rare gap, or else above the least likely one.

    Only a gap wider than the range of the values under it is judged, so most slices have none.
    """
    cdef Py_ssize_t above, found = 0
    cdef double this
    chance[0] = 1.0
    for above in range(depth - FEWEST_BELOW, 0, -1):
        if top[above - 1] - top[above] > (1 + (above == 1)) * (top[above] - top[depth - 1]):
            # Every rank is a chance of a false alarm. With this weight their sum stays small.
            this = above * above * chance_of_gap(top, above, depth)
            if this < chance[0]:
                found, chance[0] = above, this
            if this < RARE_GAP:
                break
    return found


cdef Py_ssize_t crowd_at_top(const double* top, Py_ssize_t depth) noexcept nogil:
    """How many top values are packed far more tightly than those below, as at a late timeout.

    Even a uniform tail is no denser at its end than further in. A small crowd must be denser by
    more, so that chance makes one in under a thousandth of uniform samples.
    """
    cdef Py_ssize_t size = 4, below
    cdef double width, gaps, narrow = 0.05 * (top[0] - top[depth - 1])
    while size <= depth - 4:
        width, gaps = top[0] - top[size - 1], size - 1.0
        if width > narrow:
            break
        below = min(max(size, 8), depth - size)
        if (top[size - 1] - top[size - 1 + below]) * gaps > (
            (6.0 + 400.0 / (gaps * gaps)) * width * below
        ):
            # Sizes were tried in strides, so the crowd may reach a little further down.
            while size < depth and (top[size - 1] - top[size]) * (size - 1) <= 4.0 * width:
                size += 1
            return size
        size += 1 + size // 4
    return 0


cdef struct Bins:
    # Runs of scaled spacings i (Y(i) - Y(i + 1)), each about 1.4 times as deep as the one before.
    Py_ssize_t count
    double size[MOST_BINS]
    double place[MOST_BINS]  # the mean of log i, less its mean over all the bins
    double log_mean[MOST_BINS]
    double total_size, total_square  # the sums of size, and of size * place ** 2


cdef void bin_spacings(const double* top, Py_ssize_t depth, Bins* bins) noexcept nogil:
    cdef Py_ssize_t start = 0, stop, i, last = depth - 1, count = 0
    cdef double total, rank, unit = 1.0 / (top[0] - top[last]), centre = LOG_FACTORIALS[last] / last
    bins.total_size, bins.total_square = last, 0.0
    while start < last:
        stop = max(start + 2, (7 * start + 2) // 5)
        if 2 * (last - stop) < stop - start:
            stop = last
        # The scaled spacings add up to the excesses over the bin's end, and a term for those above.
        total, rank = 0.0, start
        for i in range(start, stop):
            total += (top[i] - top[stop]) * unit
        total += rank * ((top[start] - top[stop]) * unit)
        bins.size[count] = stop - start
        bins.log_mean[count] = total / (stop - start) + 1e-15
        bins.place[count] = (LOG_FACTORIALS[stop] - LOG_FACTORIALS[start]) / (stop - start) - centre
        bins.total_square += bins.size[count] * bins.place[count] * bins.place[count]
        start = stop
        count += 1
    bins.count = count
    log_array(bins.log_mean, bins.log_mean, count)


cdef inline double remove_line(
    const Bins* bins, const double* values, double* residuals
) noexcept nogil:
    """Subtracts the weighted least-squares line of `values` from `residuals`; gives its slope."""
    cdef Py_ssize_t i
    cdef double level = 0.0, slope = 0.0
    for i in range(bins.count):
        level += bins.size[i] * values[i]
        slope += bins.size[i] * bins.place[i] * values[i]
    level, slope = level / bins.total_size, slope / bins.total_square
    for i in range(bins.count):
        residuals[i] -= level + slope * bins.place[i]
    return slope


cdef void measure_roughness(const double* top, Py_ssize_t depth, Findings* found) noexcept nogil:
    """In a generalised Pareto tail the scaled spacings are exponential, with means like i ** -xi.

    That line is fitted to the bins by gamma regression. `misfit` is its deviance, and `bend` is
    positive where the tail grows heavier towards the top, which is the way that makes bounds miss.
    """
    cdef Bins bins
    cdef double[MOST_BINS] residuals, ratios, curve
    cdef Py_ssize_t i, _
    cdef double slope, size, deviance = 0.0, bend = 0.0, norm = 0.0
    bin_spacings(top, depth, &bins)
    if bins.count < FEWEST_BINS:
        return
    for i in range(bins.count):
        residuals[i] = bins.log_mean[i]
        ratios[i] = bins.log_mean[i] + 0.5 / bins.size[i]  # the log of a mean is biased by this
        curve[i] = bins.place[i] * bins.place[i]
    slope = remove_line(&bins, ratios, residuals)
    remove_line(&bins, curve, curve)
    for _ in range(2):
        exp_array(residuals, ratios, bins.count)
        for i in range(bins.count):
            ratios[i] = min(ratios[i] - 1.0, 3.0)  # so that one wild bin cannot overshoot the step
        slope += remove_line(&bins, ratios, residuals)
    # The cube root of a gamma variable is nearly normal (Wilson and Hilferty).
    for i in range(bins.count):
        ratios[i] = residuals[i] * (1.0 / 3.0)
    exp_array(ratios, ratios, bins.count)
    for i in range(bins.count):
        size = bins.size[i]
        deviance += (
            (ratios[i] * ratios[i] * ratios[i] - 1.0 - residuals[i]) * 2.0 * size * size
            / (size + 1.0 / 6.0)
        )
        bend += (3.0 * size * (ratios[i] - 1.0) + 1.0 / 3.0) * curve[i]
        norm += size * curve[i] * curve[i]
    cdef double variance = 2.0 / (9.0 * (bins.count - 2))
    found.misfit = (cbrt(deviance / (bins.count - 2)) - 1.0 + variance) / sqrt(variance)
    found.bend, found.xi = bend / sqrt(norm), -slope


cdef inline bint is_rough(const Findings* found) noexcept nogil:
    """A heavy tail is allowed more, since its spacings vary more and its bound is wide anyway."""
    cdef double heaviness = min(max(found.xi - 0.01 * HEAVY_FROM, 0.0), 1.0)
    return (
        100.0 * found.misfit - MISFIT_DISCOUNT * heaviness > ROUGH_LIMIT
        or 100.0 * found.bend - BEND_DISCOUNT * heaviness > ROUGH_LIMIT
    )


cdef void examine_spacings(
    const double* top, Py_ssize_t window, double n, bint tied, Findings* found
) noexcept nogil:
    cdef double[DEEPEST] untied
    cdef const double* values = top
    cdef Py_ssize_t depth = window, distinct = window, floor, above, crowd = 0
    cdef double chance
    if tied:
        floor = run_start(top, depth - 1)
        if 8 * (depth - floor) > depth and top[floor] == 0.0:
            # These are dry days. The values just above them are the bulk of the wet ones.
            depth = min(floor, max(12, 2 * floor // 3))
        elif floor < depth - 1:
            depth = floor  # the last run was cut short, so its density is unknown
        if depth <= FEWEST_BELOW or top[0] == top[depth - 1]:
            return
        values = untied
        if ties_are_copies(top, depth):
            distinct = depth = drop_copies(top, depth, untied)
        else:
            distinct = spread_ties(top, depth, untied)
    # Past this, the scaled spacings would overflow or lose their digits.
    if depth <= FEWEST_BELOW or not 1e-290 < values[0] - values[depth - 1] < INFINITY:
        return
    # A very short sample has its other tail in view, and only a gap can be told there.
    if 2 * window <= n:
        crowd = crowd_at_top(values, depth)
        # Values spread over a few wide cells make a staircase of their own.
        if distinct >= FEWEST_BELOW and 8 * distinct >= depth:
            measure_roughness(values, depth, found)
    cdef bint rough = is_rough(found)
    above = find_gap(values, depth, &found.gap_p_value)
    cdef bint wide = values[0] - values[1] > WIDE_GAP * (values[1] - values[depth - 1])
    if found.gap_p_value < (UNUSUAL_GAP if above == 1 and (rough or wide) else RARE_GAP):
        find_gap(values, above, &chance)
        found.exposed_from = top[0]
        if chance < RARE_GAP:
            found.causes = STEPS
            return
        found.apart = count_from(top, window, 0.5 * values[above - 1] + 0.5 * values[above])
        found.causes = SECOND_POPULATION
        if found.apart == 1:
            found.causes, found.exposed_from = OUTLIER, top[1]
    elif crowd:
        found.causes, found.piled = CAPPED, max(1, count_from(top, window, values[crowd - 1]))
        found.exposed_from = found.limit = top[found.piled - 1]
    elif rough:
        found.causes, found.exposed_from = STEPS, top[0]


cdef void examine(const double* top, Py_ssize_t depth, double n, Findings* found) noexcept nogil:
    """Fills in `found` from `depth` finite, descending values of a sample of size n."""
    cdef Py_ssize_t window = min(depth, doubt_depth(n)), ties
    found.causes = found.apart = found.piled = 0
    found.limit = found.misfit = found.bend = found.xi = NAN
    found.exposed_from, found.gap_p_value = INFINITY, 1.0
    if window < 3 or top[0] == top[depth - 1]:
        return
    found.apart = missing_codes(top, window if top[window - 1] < top[0] else depth)
    if found.apart:
        # Codes push every other value down the ranks, which matters until they are a small share.
        found.causes = MISSING_CODE
        found.exposed_from = top[10 * found.apart] if 10 * found.apart < depth else -INFINITY
        return
    ties = count_ties(top, depth)
    if 2 * ties >= depth and in_buckets(top, depth):
        found.causes, found.exposed_from = BUCKETS, -INFINITY
        return
    if ties >= 4:
        find_limits(top, depth, n, found)
    if ties >= 2 and piled_at_top(top, depth):
        if not found.causes:
            found.piled, found.limit, found.exposed_from = run_end(top, 0, depth), top[0], top[0]
        found.causes |= CAPPED
    if not found.causes:
        examine_spacings(top, window, n, ties > 0, found)


cdef Py_ssize_t second_population(const Findings* found) noexcept nogil:
    """How many of the top values form a population of their own, or 0."""
    return found.apart if found.causes & SECOND_POPULATION else 0


cdef int doubts_about(
    const Findings* found, const double* top, double answer, bint reads_all
) noexcept nogil:
    """The doubts that can affect this answer.

    `reads_all` is true for an answer that the values above it can move, such as a mean. Otherwise
    it is held in place by the sample's ranks, and trouble further out does it no harm.
    """
    cdef int status = NEGATIVE if top[0] <= 0.0 < answer else 0
    if found.causes & OUTLIER and not reads_all:
        return status | OUTLIER if answer > found.exposed_from else status
    if found.causes & LIMITS and not reads_all and found.exposed_from <= answer < top[0]:
        return status | LIMITS  # a cap above the answer is harmless
    return status | found.causes if reads_all or answer >= found.exposed_from else status


def depth_wanted(double n):
    """How many extreme values the screens want to see of a sample of size n."""
    return doubt_depth(n)


def findings_of(const double[::1] top not None, double n):
    """The fields of `Findings` as a dict, for one sample's descending extreme values."""
    cdef Findings found
    if not (1 <= top.shape[0] <= n and isfinite(top[0] - top[top.shape[0] - 1])):
        raise ValueError("the screens need from 1 to n finite values")
    examine(&top[0], top.shape[0], n, &found)
    return found


def screen_rows(
    const double[:, ::1] top not None, const int64_t[:] held not None, const int64_t[:] n not None,
    target, uint32_t[::1] status not None,
):
    """Adds to each row's status the doubts about an upper bound that has not been computed.

    `target` is p, and `reads_all` as for `doubts_about`. Row i holds up to `held[i]` values.
    """
    cdef Findings found
    cdef Py_ssize_t row, depth, rank
    cdef double p, count
    cdef bint reads_all
    p, reads_all = target
    if not (top.shape[0] == held.shape[0] == n.shape[0] == status.shape[0] and 0.0 <= p <= 1.0):
        raise ValueError("screen_rows needs a probability, and two counts and a status a row")
    with nogil:
        for row in range(top.shape[0]):
            count = n[row] * p
            depth = <Py_ssize_t>min(
                held[row], top.shape[1], max(<double>doubt_depth(n[row]), 2.0 * count)
            )
            if status[row] & FAILURE_BITS or depth < 1:
                continue
            if isfinite(top[row, 0] - top[row, depth - 1]):
                # The bound lies about two standard errors further out than the target's own rank.
                rank = <Py_ssize_t>min(depth - 1.0, max(0.0, count - 2.0 * sqrt(count)))
                examine(&top[row, 0], depth, n[row], &found)
                status[row] |= doubts_about(&found, &top[row, 0], top[row, rank], reads_all)


def code_at_either_end(const double[::1] values not None):
    """The missing-value code in a whole, descending sample, or None."""
    cdef Py_ssize_t n = values.shape[0]
    if n == 0 or not has_missing_code(&values[0], n):
        return None
    return values[0 if missing_codes(&values[0], n) else n - 1]
