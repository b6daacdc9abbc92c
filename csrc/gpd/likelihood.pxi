"""From the data to the likelihood of the tail: all that differs between exact and counted data.

Exact data give the excesses over the k-th largest value. A life table gives the same where it can,
and goes lower if that is needed to take in a few buckets, or a fair stretch below a censored top.

No real tail is exactly generalised Pareto, and a huge count would turn that small error into a
confident wrong answer. So each stretch of a life table is tempered, until it says no more than k
values would for each factor of e in probability. What the counts do say exactly is kept by then
moving the threshold up, to the highest level that k of them pass.
"""

from libc.math cimport INFINITY, expm1, floor, log, log1p

from tailcore._core.numerics cimport log1p_array
from tailcore._core.screens cimport rounding_step
from tailcore._core.statuses cimport CAPPED, OK, OVERFLOW, STEPS, TIED


cdef enum:
    FEWEST = 3  # values above the threshold: with fewer the scale's posterior has no mean

cdef double NARROWEST = 1e-60  # the median excess over the largest, past which products overflow
cdef double LEAST_HAZARD = 1e-4  # if a smaller share is not censored, the grid cannot resolve theta

# These are round numbers, whose coverage studies/censored.py measures.
cdef double SEEN_PER_CENSORED = 6.0  # values fitted for each one past the top: two factors of e
cdef double HALF_UNSEEN = 0.7  # with this many times k censored, half of the drift is allowed for
cdef double REACH_SHOWN = 3.0  # so many factors of e seen past the threshold halve the drift
cdef double SCALE_DRIFT = 0.06  # the deviation of the log scale beyond tempered counts
cdef double BUCKET_DRIFT = 0.15  # and more for each factor of e by which the last bucket shrinks it
cdef double SMOOTH_MISFIT = 0.08  # of a log hazard, which is not yet a reason for doubt


cdef Py_ssize_t take_excesses(
    Tail* tail, const double* top, Py_ssize_t k, double* y
) noexcept nogil:
    """Sets the threshold, writes the excesses over it, and returns how many there are.

    Rounded values are spread evenly over their step. How many values share the last rounded level
    cannot be seen from the top k, so the threshold moves up to that level's upper edge. That also
    steps clear of an atom, such as dry days.
    """
    cdef Py_ssize_t i = 0, j, run, size = k - 1
    cdef double last = top[size], step = rounding_step(top, k)
    tail.threshold = last + step / 2.0
    if step == 0.0:
        for i in range(size):
            y[i] = top[i] - last
        return size
    while top[size - 1] == last:
        size -= 1
    while i < size:
        run = 1
        while top[i + run] == top[i]:
            run += 1
        for j in range(run):
            y[i + j] = (top[i] - last) - step * ((j + 0.5) / run)
        i += run
    return size


cdef int fit_values(Tail* tail, const Ranks* ranks, Py_ssize_t k, double* y) noexcept nogil:
    """Returns a status. `y` has room for k doubles, and every value lies within the support."""
    cdef const double* top = ranks.top
    if top[0] == top[k - 1]:
        return TIED
    cdef Py_ssize_t i, size = take_excesses(tail, top, k, y), middle = (size - 1) // 2
    if size < FEWEST or not y[middle] > 0.0:
        return TIED
    cdef double room = tail.end - tail.threshold, least_room = (tail.end - top[0]) / 2.0
    set_nearness(tail, y[middle])
    if tail.nearness:
        for i in range(size):
            y[i] /= max(room - y[i], least_room)  # a value spread over its step may pass the end
        log1p_array(y, y, size)
    if not y[middle] > NARROWEST * y[0]:
        return OVERFLOW
    cdef double unit = y[0]
    cdef double per_unit = 1.0 / unit
    if 1e-300 < per_unit < 1e300:  # multiplying is several times quicker
        for i in range(size):
            y[i] *= per_unit
    else:
        for i in range(size):
            y[i] /= unit
    tail.k, tail.unit, tail.median = size + 1, unit, y[middle]
    # For a shape xi, theta times the median excess is 2^xi - 1; this leaves room for xi = 4.
    fit_grid(tail, tc_data(y, NULL, NULL, size), log(16.0 / tail.median))
    # A threshold on the edge of a rounding step lies half a rank above the next value.
    cdef double own = 0.5 if tail.threshold > top[k - 1] else 1.0
    set_rank(tail, size + own, ranks.n)
    tail.passing = size + floor(own)
    if tail.prior.drift:
        let_shape_drift(tail, tail.prior.drift)
    return OK


cdef Py_ssize_t first_fitted(const Table* table, double k) noexcept nogil:
    """The lowest row that the tail is fitted to, or -1 if there are too few.

    Buckets near the mode would bend the fit, so each reason to go lower has its own stop.
    """
    cdef const Row* rows = table.rows
    cdef Py_ssize_t j, first = table.size - table.open_top, groups = table.open_top
    cdef double censored = rows[first - 1].survivors, events = 0.0, total = 0.0, share, more
    for j in range(first):
        total += rows[j].events
    # The lowest row serves only if it starts at an edge, and not merely at the least value seen.
    while first > (0 if -INFINITY < rows[0].low < rows[0].high else 1):
        share, more = above_edge(table, first - 1) / table.n, events + rows[first - 1].events
        if not (
            groups < 2
            or events < FEWEST
            or (groups < 3 and share <= 0.7)
            or (groups < 4 and share <= 0.3)
            or (events < k - 1.0 and more <= max(0.5 * total, 1.5 * k))
            or (events < SEEN_PER_CENSORED * censored and more <= 0.5 * total)
        ):
            break
        first, events, groups = first - 1, more, groups + 1
    return first if groups >= 2 and events >= FEWEST else -1


cdef Py_ssize_t set_threshold(Tail* tail, const Table* table, Py_ssize_t first) noexcept nogil:
    """Puts the threshold under row `first`, and returns the grid's point that it stands for."""
    cdef const Row* row = &table.rows[first]
    # The edge of a bucket that was chosen for its one value would force a tiny excess, and that
    # would make the tail look heavy. The fit then starts where the row before ends.
    if row.low < row.high and (first == 0 or row.events >= FEWEST):
        tail.threshold = row.low
        return row.place // 2
    cdef const Row* before = row - 1
    cdef double step = row.low - before.high
    cdef Py_ssize_t j
    tail.threshold = before.high
    if before.low == before.high and before.events >= 2.0:  # tied values are taken as rounded
        for j in range(first + 1, table.size):
            step = min(step, table.rows[j].high - table.rows[j - 1].high)
        tail.threshold += step / 2.0
    return before.place // 2 + 1


cdef inline double tempering(double k, double survivors, double events) noexcept nogil:
    """The weight of a stretch that holds `events`, and that `survivors` pass."""
    if events == 0.0:
        return min(k / (survivors + 0.5), 1.0)
    cdef double odds = events / (survivors + 0.5), width = log1p(odds)  # in -log p
    cdef double precision = (survivors + 0.5 + events) * width / odds  # for each unit of width
    # The wider a bucket is, the less its one hazard says about the hazard at its top.
    return min(k / (precision * (1.0 + width * width / 4.0)), 1.0)


cdef Py_ssize_t take_knots(
    Tail* tail, const Table* table, Py_ssize_t base, double k, tc_knot* knots
) noexcept nogil:
    """A knot for each point of the grid from the top down to `base`. Returns how many there are.

    Sets the unit to the largest excess that is known to be passed, and k to the tempered count.
    """
    cdef Py_ssize_t i, place, point = table.rows[table.size - 1].place // 2 + 1 - table.open_top
    cdef Py_ssize_t size = point - base + 1
    cdef double survivors = table.right[2 * point] if table.open_top else 0.0, weight, unit = 0.0
    tail.unit, tail.k = 1.0, 1.0
    knots[0] = tc_knot(excess_of(tail, table.grid[point]), 0.0, 0.0, 0.0)
    for i in range(1, size):
        place = 2 * (point - i)  # the stretch from this knot up to the one before
        survivors += table.events[place + 1]
        if unit == 0.0 and survivors > 0.0:
            unit = knots[i - 1].y
        weight = tempering(k, survivors, table.events[place]) * table.trust[place]
        # Whatever passes the stretch adds the cumulative hazard at its top, less that at its foot.
        knots[i - 1].passed += weight * survivors
        knots[i - 1].exact = weight * table.events[place + 1]
        knots[i].y = max(excess_of(tail, table.grid[point - i]), 0.0)
        knots[i].passed, knots[i].exact = -weight * survivors, 0.0
        knots[i].binned = weight * table.events[place]
        tail.k += knots[i - 1].exact + knots[i].binned
        survivors += table.events[place] + table.right[place]
    for i in range(size):
        knots[i].y = min(knots[i].y / unit, 1e100)
    tail.unit = unit
    return size


cdef int doubts_about_rows(const Tail* tail, const Table* table, Py_ssize_t first) noexcept nogil:
    """A pile in the last row, or hazards that stray too far from those of the best fit.

    The second is a chi-square test that lets each log hazard be off by SMOOTH_MISFIT as well.
    """
    cdef const Row* last = &table.rows[table.size - 1 - table.open_top]
    cdef const Row* row
    cdef Py_ssize_t j
    # As for exact values, a pile is six or more, and three times any of the three rows before.
    cdef bint piled = last.events >= 6.0 and (last.low == last.high or not table.open_top)
    for j in range(1, min(last - table.rows, 3) + 1):
        row = last - j
        piled &= last.events >= 3.0 * row.events
        piled &= last.events * (row.high - row.low) >= row.events * (last.high - last.low)
    if piled:
        return CAPPED
    cdef int best = likeliest_node(tail)
    cdef double theta = tail.grid.theta[best], rate = tail.grid.rate[best] * tail.grid.shape
    cdef double passing = above_edge(table, first) + 1.0, hazard = 0.0, events = 0.0
    cdef double misfit = 0.0, freedom = -2.0, excess, reached, seen, error, variance
    for j in range(first, table.size):
        row = &table.rows[j]
        if row.survivors < 2.0:
            break
        events += row.events
        if events < 5.0 or row.above + 1.0 > 0.65 * passing:  # too short a stretch to judge
            continue
        # Tied values were rounded, so they reach halfway to the next.
        excess = (row.high + row[1].low) / 2.0 if row.low == row.high else row.high
        excess = min(excess_of(tail, excess), 1.0)
        reached, seen = rate * log1p(theta * excess) / theta, log(passing / (row.above + 1.0))
        error = log(seen / (reached - hazard))
        variance = (1.0 + seen * seen / 12.0) / events + SMOOTH_MISFIT * SMOOTH_MISFIT
        # Sharing makes clumps of its own, so shared counts are allowed more.
        variance += 1.0 / (table.trust[row.place] * table.trust[row.place]) - 1.0
        misfit += error * error / variance
        freedom, passing, hazard, events = freedom + 1.0, row.above + 1.0, reached, 0.0
    # This is about the 99.7% point of chi-square, for 1 to 10 degrees of freedom.
    return STEPS if freedom >= 0.0 and misfit > 7.5 + 2.0 * max(freedom, 1.0) else OK


cdef void allow_for_unseen(
    Tail* tail, const Table* table, Py_ssize_t first, double k
) noexcept nogil:
    """Moves the threshold up, and lets the tail beyond it differ from the one that was fitted.

    The priors allow for the drift of the shape in a sample whose largest values are seen. More is
    allowed as more of those are censored, or as more of the fitted counts are tempered; but less as
    the counts reach further past the new threshold, since they show the shape that far.
    """
    cdef const Row* rows = table.rows
    cdef Py_ssize_t j, edge = first, closed = table.size - table.open_top
    cdef double events = 0.0, censored = rows[closed - 1].survivors, last_width = 0.0
    for j in range(first, closed):
        events += rows[j].events * table.trust[rows[j].place]
        if rows[j].survivors >= k:
            edge, last_width = j + 1, width_of(&rows[j])
    if edge > first:
        raise_threshold(tail, rows[edge - 1].high)
    cdef double above = above_edge(table, edge), inflation = inflation_at_edge(table, edge)
    cdef bint at_value = edge and rows[edge - 1].low == rows[edge - 1].high == tail.threshold
    set_rank(tail, max(above / inflation + (1.0 if at_value else 0.5), 1.5), table.n / inflation)
    tail.passing = floor(above + 0.5) + at_value

    cdef double reach = log((above + 1.0) / (rows[table.size - 1].count + 1.0))
    cdef double tempered = (1.0 - (tail.k - 1.0) / events) / (1.0 + max(reach, 0.0) / REACH_SHOWN)
    cdef double unseen = max(censored / (censored + HALF_UNSEEN * k), tempered)
    cdef double variance = let_shape_drift(tail, max(unseen, tail.prior.drift))
    # The priors' tilts take k for the precision of the shape, which is k / (1 + xi)^2 for exact
    # data. Censoring and coarse buckets leave less.
    cdef double spread = max(1.0 + tail.xi, 1.0)
    tail.k -= min(3.0 * unseen, 1.0) * max(tail.k - 2.0 * spread * spread / variance, 0.0)
    cdef double drift = unseen * (SCALE_DRIFT + BUCKET_DRIFT * max(-tail.xi, 0.0) * last_width)
    set_gamma_shape(tail, max(1.0 / (1.0 / tail.grid.shape + drift * drift), FEWEST - 1.0))


cdef int fit_table(Tail* tail, const Table* table, double k, int* doubts) noexcept nogil:
    """Returns a status. It overwrites the table's ends, and its arrays from `left` on."""
    cdef const Row* rows = table.rows
    cdef const Row* last = &rows[table.size - 1]
    # If a last bucket holds most of the data, the others describe the opposite tail.
    if table.size < 3 or (last.low < last.high and last.events > max(k, 0.5 * table.n)):
        return TIED
    cdef Py_ssize_t first = first_fitted(table, k), middle
    if first < 0:
        return TIED
    cdef Py_ssize_t base = set_threshold(tail, table, first)
    first += rows[first].high == tail.threshold  # values at the threshold do not pass it
    cdef double passing = above_edge(table, first) + 0.5
    middle = first
    while middle + 2 < table.size and rows[middle].above > 0.5 * passing:
        middle += 1
    cdef double hazard = log(passing / (rows[middle].above + 0.5))
    if not (hazard > LEAST_HAZARD and rows[middle].high < tail.end):
        return TIED
    set_nearness(tail, rows[middle].high - tail.threshold)
    cdef tc_knot* knots = <tc_knot*>table.ends
    cdef Py_ssize_t size = take_knots(tail, table, base, k, knots)
    if not (0.0 < tail.unit < INFINITY and tail.k > 2.0):
        return TIED
    tail.median = min(excess_of(tail, rows[middle].high), 1.0)
    if not tail.median > NARROWEST:
        return OVERFLOW
    # As for exact values, this leaves room for xi = 4.
    cdef double highest = 0.2 + log1p(expm1(min(4.0 * hazard, 100.0)) / tail.median)
    fit_grid(tail, tc_data(NULL, knots, table.left, size), highest)
    doubts[0] = doubts_about_rows(tail, table, first)
    allow_for_unseen(tail, table, first, k)
    return OK
