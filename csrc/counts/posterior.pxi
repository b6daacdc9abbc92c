"""The posterior of a generalised Pareto tail, from the likelihood of censored or grouped values.

The threshold lies below about k observations that are not right-censored, and lower if that is
needed to take in a few buckets, or a fair stretch of tail below a heavily censored top.

No real tail is exactly generalised Pareto, and a huge count would turn that small error into a
confident wrong answer. So the likelihood is written as a product of hazards, and each stretch is
tempered until it says no more than k values would for each factor of e in probability. What the
counts do say exactly is kept by extrapolating from the anchor: the highest level that k pass.

With a finite upper limit, the model is for -log(limit - x).
"""

from libc.math cimport INFINITY, exp, expm1, fabs, isfinite, log, log1p, sqrt, tgamma
from libc.stdlib cimport malloc
from libc.string cimport memset

from tailcore._core.adaptive_prior cimport Prior, log_prior, prior_for, tuned_prior
from tailcore._core.adaptive_tuning cimport Tuning, tuned
from tailcore._core.numerics cimport exp_array, expm1_array, vector_path
from tailcore._core.question cimport ESTIMATE, PREDICT, QUANTILE, SHORTFALL
from tailcore._core.statuses cimport OK, OVERFLOW, TIED


cdef extern from "counts/posterior.h" nogil:
    enum:
        SHAPES "TC_GRID_SHAPES"
        SCALES "TC_GRID_SCALES"
        DEPTHS "TC_GRID_DEPTHS"
    ctypedef struct tc_knot:
        double y, passed, exact
    ctypedef struct tc_bucket:
        double low, width, count
    ctypedef struct tc_terms:
        tc_knot* knots
        tc_bucket* buckets
        Py_ssize_t knot_count, bucket_count
    ctypedef struct tc_posterior_grid:
        double node[SCALES]
        double xi[SHAPES]
        double far_xi[SHAPES]
        double mode[SHAPES]
        double deviation[SHAPES]
        double offset[SHAPES]
        double log_evidence[SHAPES]
    ctypedef struct tc_target_grid:
        double weight[SHAPES]
        double depth_weight[DEPTHS]
        double per_scale[DEPTHS][SHAPES]
    ctypedef struct tc_beyond:
        double above, density
    ctypedef tc_beyond (*ChanceOf "tc_beyond_of")(
        const tc_posterior_grid*, const tc_target_grid*, double
    ) noexcept nogil
    ctypedef struct tc_interval_tail_posterior:
        void (*log_density)(
            const tc_terms*, const double*, const double*, double*, int
        ) noexcept nogil
        void (*tabulate)(const tc_terms*, tc_posterior_grid*) noexcept nogil
        ChanceOf target_beyond
        ChanceOf next_beyond
    const tc_interval_tail_posterior* interval_tail_posterior_for(int path)


cdef struct Tail:
    tc_terms terms
    tc_posterior_grid grid
    double threshold, upper_limit  # in the data's units
    Py_ssize_t first  # the lowest cell that is fitted
    double unit  # of the excesses
    double anchor  # the scaled excess from which answers are extrapolated
    double passing, depth, depth_deviation  # P(Y > anchor): its mean, and the moments of its -log
    double last_width  # in -log p, of the fitted cell that ends at the anchor
    double scale_drift  # the deviation of the log scale there, if `unseen` is 1
    double unseen  # from 0 to 1: how much of the extrapolation's error the likelihood cannot show
    double nearness  # the median excess as a share of the room below the upper limit
    double k  # for the prior: the size of a plain sample that says as much about the shape


cdef const tc_interval_tail_posterior* kernels = interval_tail_posterior_for(vector_path())

cdef enum:
    COARSE = 16

cdef double LIGHTEST = -1.0, HEAVIEST = 2.0
cdef double HEAVIEST_FOR_MEANS = 0.9  # means are infinite from 1 on
cdef double NEGLIGIBLE_WEIGHT = 12.0  # fall in the log posterior beyond which shapes are left out
cdef double SEEN_PER_CENSORED = 6.0  # values fitted for each one past the top: two factors of e
# What lies beyond censored or coarse data, when the counts below it are too many to leave doubt.
cdef double RELAXING = 0.4  # the share of a negative shape that is gone, as in a normal tail
cdef double SHAPE_DRIFT = 0.12, RELATIVE_DRIFT = 0.2  # its deviation, and more for each unit
cdef double SCALE_DRIFT = 0.06  # the deviation of the log scale
cdef double BUCKET_DRIFT = 0.15  # and more for each factor of e by which the last bucket shrinks it

cdef double SMOOTH_MISFIT = 0.08  # of a log hazard, which is not yet a reason for doubt
cdef double scale_nodes[SCALES]
scale_nodes[:] = [
    -14, -9, -6, -4.3, -3.2, -2.4, -1.7, -1.1, -0.55, 0, 0.55, 1.1, 1.7, 2.4, 3.2, 4.3, 6, 9, 14
]
cdef double hermite_nodes[DEPTHS]
cdef double hermite_weights[DEPTHS]
hermite_nodes[:] = [
    -sqrt(5 + sqrt(10)), -sqrt(5 - sqrt(10)), 0.0, sqrt(5 - sqrt(10)), sqrt(5 + sqrt(10))
]
hermite_weights[:] = [
    (7 - 2 * sqrt(10)) / 60, (7 + 2 * sqrt(10)) / 60, 8.0 / 15,
    (7 + 2 * sqrt(10)) / 60, (7 - 2 * sqrt(10)) / 60,
]


cdef void* reserve_tail(Tail* tail, Py_ssize_t ends) except NULL:
    """As `reserve_table`."""
    cdef void* block = malloc((ends + 2) * (sizeof(tc_knot) + sizeof(tc_bucket)))
    if block == NULL:
        raise MemoryError
    tail.terms.knots = <tc_knot*>block
    tail.terms.buckets = <tc_bucket*>(tail.terms.knots + ends + 2)
    return block


cdef inline double excess_of(const Tail* tail, double x) noexcept nogil:
    if tail.upper_limit == INFINITY:
        return (x - tail.threshold) / tail.unit
    if x >= tail.upper_limit:
        return INFINITY
    return log1p((x - tail.threshold) / (tail.upper_limit - x)) / tail.unit


cdef inline double level_of(const Tail* tail, double excess) noexcept nogil:
    if tail.upper_limit == INFINITY:
        return tail.threshold + tail.unit * excess
    cdef double room = tail.upper_limit - tail.threshold, distance = tail.unit * excess
    # From the nearer end, which keeps the digits of an answer that is close to a limit of 0.
    if distance > 1.0:
        return tail.upper_limit - room * exp(-distance)
    return tail.threshold - room * expm1(-distance)


cdef Py_ssize_t cells_below_limit(const Table* table) noexcept nogil:
    """What reaches the upper limit is, to the model, censored where the cells before it end."""
    cdef Py_ssize_t count = table.cell_count
    while count and table.cells[count - 1].high >= table.upper_limit:
        count -= 1
    return count


cdef Py_ssize_t first_fitted(const Table* table, Py_ssize_t count, double k) noexcept nogil:
    """The lowest of the `count` cells that the model is fitted to; -1 if they are too few.

    Buckets near the mode would bend the fit, so each reason to go lower has its own stop.
    """
    cdef const Cell* cells = table.cells
    cdef double censored = cells[count - 1].survivors, events = 0.0, total = 0.0, share
    cdef Py_ssize_t j, groups = censored > 0.0, first = count
    for j in range(count):
        total += cells[j].events
    # The lowest cell serves only if its start is an edge, and not merely the least value seen.
    while first > (0 if -INFINITY < cells[0].low < cells[0].high else 1):
        share = before_cell(table, first - 1).mean
        if not (
            groups < 2
            or events < 3.0
            or (groups < 3 and share <= 0.7)
            or (groups < 4 and share <= 0.3)
            or (events < k - 1.0 and events + cells[first - 1].events <= max(0.5 * total, 1.5 * k))
            or (
                events < SEEN_PER_CENSORED * censored
                and events + cells[first - 1].events <= 0.5 * total
            )
        ):
            break
        first -= 1
        events, groups = events + cells[first].events, groups + 1
    if groups < 2 or events < 3.0 or count + (censored > 0.0) < 3:
        return -1
    return first


cdef inline bint starts_at_edge(const Table* table, Py_ssize_t first) noexcept nogil:
    """Otherwise the fit starts where the cell before ends. The edge of a narrow bucket that was
    chosen for its one value would force a tiny excess, and that would make the tail look heavy."""
    cdef const Cell* cell = &table.cells[first]
    return cell.low < cell.high and (first == 0 or cell.events >= 3.0)


cdef double threshold_below(const Table* table, Py_ssize_t first) noexcept nogil:
    """A bucket's edge, or else the value before. Tied values are taken as rounded."""
    cdef const Cell* cell = &table.cells[first]
    if starts_at_edge(table, first):
        return cell.low
    cdef const Cell* before = cell - 1
    cdef double step = cell.low - before.high
    cdef Py_ssize_t j
    if before.single or before.low < before.high or cell.low < cell.high:
        return before.high
    for j in range(first + 1, table.cell_count):
        step = min(step, table.cells[j].high - table.cells[j - 1].high)
    return before.high + step / 2.0


cdef inline double tempering(double k, double at_risk, double events) noexcept nogil:
    """The weight of a stretch in which `events` of those at risk lie.

    `width` and `information` are its length in -log p, and the precision of its log hazard for
    each unit of that.
    """
    cdef double survivors = max(at_risk - events, 0.0) + 0.5
    cdef double odds = events / survivors, width = log1p(odds) if odds > 1e-4 else odds
    cdef double information = (survivors + events) * (width / odds if odds > 1e-4 else 1.0)
    # The wider a bucket is, the less its one hazard says about the hazard at its top.
    return min(k / (information * (1.0 + width * width / 4.0)), 1.0)


cdef double gather_terms(Tail* tail, Table* table, Py_ssize_t start, double k) noexcept nogil:
    """The likelihood of what lies in the places from `start` on, with a knot for each grid point.

    Returns the tempered number of observations that are not right-censored.
    """
    cdef tc_terms* terms = &tail.terms
    cdef double* starting = table.work  # at each place: the spans that start there
    cdef double* weights = <double*>table.records
    cdef double passing = 0.0, at_risk = 0.0, outer = 0.0, total = 0.0, exact, count, low, high
    cdef Py_ssize_t i, place, point, base = start // 2
    cdef Span* span
    memset(starting + start, 0, (table.places - start) * sizeof(double))
    for i in range(table.span_count):
        span = &table.spans[i]
        if span.first < start <= span.last:  # only its share beyond the threshold takes part
            span.count *= (table.beyond[start] - table.beyond[span.last + 1]) / max(
                table.beyond[span.first] - table.beyond[span.last + 1], 1e-300
            )
            span.first = start
        if span.last >= start:
            starting[span.first] += span.count

    terms.knot_count, terms.bucket_count = table.places // 2 - base, 0
    for point in range(table.places // 2 - 1, base - 1, -1):
        place = 2 * point + 1  # the stretch from this point to the next
        at_risk += table.events[place]
        weights[point] = tempering(k, at_risk, table.events[place])
        # Whatever passes the stretch adds the hazard at its top, and takes off that at its foot.
        terms.knots[point - base] = tc_knot(
            max(excess_of(tail, table.grid[point]), 0.0), -weights[point] * passing, 0.0
        )
        if place + 1 < table.places:
            terms.knots[point + 1 - base].passed += weights[point] * passing
            terms.knots[point + 1 - base].exact = weights[point] * outer
            total += weights[point] * outer
        if table.known[place] > 0.0 and table.grid[point + 1] < tail.upper_limit:
            low, high = terms.knots[point - base].y, terms.knots[point + 1 - base].y
            count = weights[point] * table.known[place]
            terms.buckets[terms.bucket_count] = tc_bucket(low, high - low, count)
            terms.bucket_count, total = terms.bucket_count + 1, total + count
        exact = table.known[place - 1]
        at_risk += table.leaving[place] + table.events[place - 1]
        passing += table.leaving[place] + table.known[place] + starting[place] + exact
        outer = exact
        if table.grid[point] >= tail.upper_limit:  # these pass the point before, and no more
            table.leaving[place - 2] += passing
            at_risk = passing = outer = 0.0
    if table.cells[tail.first].place < start:  # exact values at the very edge of a bucket below
        terms.knots[0].exact = weights[base] * outer
    for i in range(table.span_count):
        span = &table.spans[i]
        if span.last >= start and table.grid[span.last // 2 + 1] < tail.upper_limit:
            low = terms.knots[span.first // 2 - base].y
            high = terms.knots[span.last // 2 + 1 - base].y
            count = weights[span.first // 2] * span.count
            terms.buckets[terms.bucket_count] = tc_bucket(low, high - low, count)
            terms.bucket_count, total = terms.bucket_count + 1, total + count
    while terms.knot_count and terms.knots[terms.knot_count - 1].passed == 0.0:
        terms.knot_count -= 1
    return total


cdef void thin_knots(tc_terms* terms) noexcept nogil:
    """Shares the knots that lie close together between their kept neighbours.

    The cumulative hazard is so nearly straight between those that answers move by about 0.1%.
    """
    cdef tc_knot* knots = terms.knots
    cdef Py_ssize_t i, j, kept = 0, since = 0
    cdef double passing = 0.0, moved = 0.0, share, lower
    for i in range(1, terms.knot_count):
        passing += knots[i].passed
    cdef tc_knot last = knots[0], knot
    for i in range(1, terms.knot_count):
        moved += fabs(knots[i].passed)
        passing -= knots[i].passed
        if (
            i + 1 < terms.knot_count and moved < 0.08 * passing
            and knots[i + 1].y - last.y < 0.04 * (1.0 - last.y)
            and knots[i + 1].y - knots[i].y < 0.2 * knots[i].y
        ):
            continue
        knot = knots[i]
        for j in range(since + 1, i):
            share = (knots[j].y - last.y) / (knot.y - last.y) if knot.y > last.y else 0.0
            lower = 1.0 - share
            knot.passed += share * knots[j].passed
            knot.exact += share * knots[j].exact
            last.passed += lower * knots[j].passed
            last.exact += lower * knots[j].exact
        knots[kept] = last
        kept, since, last, moved = kept + 1, i, knot, 0.0
    knots[kept] = last
    terms.knot_count = kept + 1


cdef bint rescale(Tail* tail) noexcept nogil:
    """Makes the largest level that is known to be passed the unit. False if there is none."""
    cdef tc_terms* terms = &tail.terms
    cdef Py_ssize_t i
    tail.unit = terms.knots[terms.knot_count - 1].y if terms.knot_count else 0.0
    if not 0.0 < tail.unit < INFINITY:
        return False
    for i in range(terms.knot_count):
        terms.knots[i].y /= tail.unit
    for i in range(terms.bucket_count):
        terms.buckets[i].low = min(terms.buckets[i].low / tail.unit, 1.0)
        terms.buckets[i].width /= tail.unit
    return True


cdef void set_anchor(Tail* tail, const Table* table, Py_ssize_t first, double k) noexcept nogil:
    cdef Py_ssize_t j = first
    tail.anchor = tail.last_width = 0.0
    while j < table.cell_count and table.cells[j].survivors >= k:
        if excess_of(tail, table.cells[j].high) > 1.0:
            break
        tail.anchor = excess_of(tail, table.cells[j].high)
        tail.last_width = log1p(table.cells[j].events / table.cells[j].survivors)
        j += 1
    cdef Survival survival = before_cell(table, j)
    cdef double variance = log1p(survival.spread)
    cdef double vagueness = VAGUENESS * table.cells[j - 1].vagueness if j else 0.0
    tail.passing, tail.depth = survival.mean, variance / 2.0 - log(survival.mean)
    tail.depth_deviation = sqrt(variance + vagueness * vagueness)


cdef void find_modes(Tail* tail, int count, double* height) noexcept nogil:
    """Newton's method on differences, from the modes in the grid. Writes the log densities there.

    A step's limit doubles while the climb goes on, and halves when it turns back.
    """
    cdef tc_posterior_grid* grid = &tail.grid
    cdef double at[SHAPES]
    cdef double left[SHAPES]
    cdef double right[SHAPES]
    cdef double last[SHAPES]
    cdef double reach[SHAPES]
    cdef double h = 0.02, slope, bend, step, miss
    cdef int j, _
    for j in range(count):
        last[j], reach[j] = 0.0, 1.0
    for _ in range(60):
        kernels.log_density(&tail.terms, grid.xi, grid.mode, height, count)
        for j in range(count):
            at[j] = grid.mode[j] - h
        kernels.log_density(&tail.terms, grid.xi, at, left, count)
        for j in range(count):
            at[j] = grid.mode[j] + h
        kernels.log_density(&tail.terms, grid.xi, at, right, count)
        miss = 0.0
        for j in range(count):
            slope = (right[j] - left[j]) / (2.0 * h)
            bend = max((2.0 * height[j] - left[j] - right[j]) / (h * h), 1e-6)
            if slope * last[j] < 0.0:
                reach[j] = min(reach[j], fabs(last[j])) / 2.0
            elif fabs(last[j]) == reach[j]:
                reach[j] *= 1.5
            last[j] = step = min(max(slope / bend, -reach[j]), reach[j])
            grid.mode[j] = min(max(grid.mode[j] + step, -300.0), 300.0)
            grid.deviation[j] = min(1.0 / sqrt(bend), 1.5)
            miss = max(miss, fabs(step) / grid.deviation[j])
        if miss < 0.1:
            break


cdef inline double shape_at(int j, int count, double low, double high) noexcept nogil:
    cdef double xi = low + (high - low) * (j + 0.5) / count
    return xi if fabs(xi) >= 1e-4 else 1e-4  # the formulas divide by xi


cdef void fill_grid(Tail* tail, double middle, double hazard) noexcept nogil:
    """A coarse pass finds the shapes that matter. It starts from a rough hazard up to `middle`."""
    cdef tc_posterior_grid* grid = &tail.grid
    cdef double height[SHAPES]
    cdef double modes[COARSE]
    cdef double xi, at, best = -INFINITY, step = (HEAVIEST - LIGHTEST) / COARSE
    cdef double low = HEAVIEST, high = LIGHTEST
    cdef int j, cell
    for j in range(COARSE):
        grid.xi[j] = xi = shape_at(j, COARSE, LIGHTEST, HEAVIEST)
        at = middle * xi / expm1(xi * hazard)
        grid.mode[j] = log(max(at - max(-xi, 0.0), 0.02 * at))
    find_modes(tail, COARSE, height)
    for j in range(COARSE):
        modes[j], height[j] = grid.mode[j], height[j] + log(grid.deviation[j])
        best = max(best, height[j])
    for j in range(COARSE):
        if height[j] > best - NEGLIGIBLE_WEIGHT:
            low = max(LIGHTEST, min(low, grid.xi[j] - step))
            high = min(HEAVIEST, max(high, grid.xi[j] + step))
    for j in range(SHAPES):
        grid.xi[j] = xi = shape_at(j, SHAPES, low, high)
        at = (xi - LIGHTEST) / step - 0.5
        cell = min(max(<int>at, 0), COARSE - 2)
        grid.mode[j] = modes[cell] + (at - cell) * (modes[cell + 1] - modes[cell])
        grid.offset[j] = max(-xi, 0.0) * (1.0 - tail.anchor) + max(xi, 0.0) * tail.anchor
    find_modes(tail, SHAPES, height)
    for j in range(SCALES):
        grid.node[j] = scale_nodes[j]
    kernels.tabulate(&tail.terms, grid)


cdef void normalise(double* weight) noexcept nogil:
    """From logarithms to probabilities."""
    cdef double peak = -INFINITY, total = 0.0
    cdef int j
    for j in range(SHAPES):
        peak = max(peak, weight[j])
    for j in range(SHAPES):
        weight[j] = max(weight[j] - peak, -300.0)  # clear of subnormal numbers, which are slow
    exp_array(weight, weight, SHAPES)
    for j in range(SHAPES):
        total += weight[j]
    for j in range(SHAPES):
        weight[j] /= total


cdef double size_prior(Tail* tail, double events) noexcept nogil:
    """The prior's lean grows with k, which stands for the precision of the shape: k / (1 + xi)^2.

    Censoring and coarse buckets cost precision, so k is lowered to match what is left. Returns
    the mean shape under a flat prior.
    """
    cdef double weight[SHAPES]
    cdef double mean = 0.0, variance = 0.0
    cdef int j
    for j in range(SHAPES):
        weight[j] = tail.grid.log_evidence[j]
    normalise(weight)
    for j in range(SHAPES):
        mean += weight[j] * tail.grid.xi[j]
    for j in range(SHAPES):
        variance += weight[j] * (tail.grid.xi[j] - mean) * (tail.grid.xi[j] - mean)
    cdef double spread = max(1.0 + mean, 1.0)
    tail.k = min(events + 1.0, 2.0 * spread * spread / variance)
    return mean


cdef void allow_for_drift(
    Tail* tail, const Table* table, Py_ssize_t count, double events, double k
) noexcept nogil:
    """The priors allow for the drift of the shape in a plain sample, whose largest values are seen.

    More is allowed as more of those are censored, or as more of the fitted counts are tempered; but
    less as the counts reach further past the anchor, since they show the shape that far.
    """
    cdef double censored = table.cells[count - 1].survivors, total = 0.0, reach = 0.0, xi
    cdef Py_ssize_t j
    for j in range(tail.first, count):
        total += table.cells[j].events
        if table.cells[j].survivors > 0.0:
            reach = max(log(tail.passing / table.cells[j].past.mean), 0.0)
    tail.unseen = max(censored / (censored + 0.7 * k), (1.0 - events / total) / (1.0 + reach / 3.0))
    for j in range(SHAPES):
        xi = tail.grid.xi[j]
        tail.grid.far_xi[j] = xi - tail.unseen * RELAXING * min(xi, 0.0)


cdef int fit_tail(Tail* tail, Table* table, double k) noexcept nogil:
    """Uses up the table's places and spans. Its cells stay as they are."""
    cdef Py_ssize_t count = cells_below_limit(table), j
    cdef Py_ssize_t first = first_fitted(table, count, k) if count else -1
    if first < 0:
        return TIED
    cdef const Cell* cells = table.cells
    cdef Py_ssize_t start = cells[first].place
    if not starts_at_edge(table, first):  # the stretch that follows the cell before
        start = (cells[first - 1].place + 1) // 2 * 2 + 1
    tail.threshold, tail.upper_limit = threshold_below(table, first), table.upper_limit
    tail.unit, tail.first = 1.0, first
    cdef double events = gather_terms(tail, table, start, k)
    if not rescale(tail):
        return TIED
    thin_knots(&tail.terms)
    set_anchor(tail, table, first, k)

    cdef double passing = before_cell(table, first).mean
    j = first
    while j + 1 < count and cells[j].past.mean > 0.5 * passing:
        j += 1
    cdef double middle = min(excess_of(tail, cells[j].high), 1.0)
    if not middle > 1e-60:
        return OVERFLOW
    tail.nearness = -expm1(-middle * tail.unit) if tail.upper_limit < INFINITY else 0.0
    fill_grid(tail, middle, max(log(passing / cells[j].past.mean), 1e-15))
    cdef double xi = size_prior(tail, events)
    tail.scale_drift = SCALE_DRIFT + BUCKET_DRIFT * max(-xi, 0.0) * tail.last_width
    allow_for_drift(tail, table, count, events, k)
    return OK if isfinite(tail.k) else OVERFLOW


cdef void weigh(const Tail* tail, int side, double* weight) noexcept nogil:
    cdef Tuning tuning = tuned()
    cdef Prior prior = tuned_prior(&tuning, tail.k, side, tail.nearness)
    cdef int j
    for j in range(SHAPES):
        weight[j] = tail.grid.log_evidence[j] + log_prior(&prior, tail.grid.xi[j])
    normalise(weight)


cdef inline double log_mean_factor(int kind, double p, double xi) noexcept nogil:
    if kind == SHORTFALL:
        return -log1p(-xi)
    # Gamma(N + 1) / Gamma(N + 1 - xi) is (N + (1 - xi) / 2)^xi, to order 1 / N^2.
    return log(tgamma(1.0 - xi)) + xi * log1p(p * (1.0 - xi) / 2.0)


cdef void set_target(const Tail* tail, int kind, double p, tc_target_grid* target) noexcept nogil:
    """The excess over the anchor is its scale times (c (U / p)^xi - 1) / xi: U passes it."""
    cdef double xi[SHAPES]
    cdef double* row
    cdef double distance, drift, stretch, shape
    cdef int u, j
    # One normal variable moves U, the shape and the scale together, which errs on the wide side.
    for u in range(DEPTHS):
        row, target.depth_weight[u] = target.per_scale[u], hermite_weights[u]
        distance = -log(p) - tail.depth + hermite_nodes[u] * tail.depth_deviation
        drift = hermite_nodes[u] * tail.unseen
        stretch = exp(drift * tail.scale_drift)
        for j in range(SHAPES):
            shape = tail.grid.far_xi[j]
            shape += drift * (SHAPE_DRIFT + RELATIVE_DRIFT * min(fabs(shape), 1.0))
            xi[j] = shape if fabs(shape) > 1e-9 else 1e-9
            row[j] = xi[j] * distance
        if kind != QUANTILE:
            for j in range(SHAPES):
                row[j] += log_mean_factor(kind, p, min(xi[j], HEAVIEST_FOR_MEANS))
        for j in range(SHAPES):
            row[j] = min(row[j], 600.0)
        expm1_array(row, row, SHAPES)
        for j in range(SHAPES):
            row[j] = xi[j] / (stretch * row[j]) if xi[j] * row[j] > 1e-40 else 1e300


cdef double solve(
    const Tail* tail, ChanceOf chance_of, const tc_target_grid* target, double wanted, double at
) noexcept nogil:
    """The excess that has the wanted chance: Newton's method on the log odds against its log,
    starting at `at`, with bisection when that strays or stalls."""
    cdef double low = -200.0, high = 690.0, stride = 1.0, last = INFINITY, miss, step, above
    cdef double odds = log(wanted) - log1p(-wanted)
    cdef tc_beyond chance
    cdef int _
    for _ in range(200):
        chance = chance_of(&tail.grid, target, exp(at))
        above = min(max(chance.above, 1e-305), 1.0 - 1e-16)
        miss = log(above / (1.0 - above)) - odds
        if miss > 0.0:
            low = at
        else:
            high = at
        step = miss * above * (1.0 - above) / max(chance.density, 1e-305)
        if fabs(miss) < 1e-6 and fabs(step) < 1e-6:
            return exp(at + step)
        if fabs(step) > stride:
            step, stride = stride if step > 0.0 else -stride, 2.0 * stride
        if not low < at + step < high or (fabs(step) > 0.5 * last and high - low < stride):
            step = (low + high) / 2.0 - at
        at, last = at + step, fabs(step)
        if high - low < 1e-12 * (1.0 + fabs(at)):
            break
    return exp(at)


cdef double tail_value(
    const Tail* tail, int kind, double p, int side, double above
) noexcept nogil:
    """The level that the target passes with probability `above`, under that side's prior.

    For PREDICT, the level that the next observation passes with probability p. With a finite upper
    limit it must be a quantile, since the logarithm does not carry means over.
    """
    cdef tc_target_grid target
    cdef int j, best = 0
    weigh(tail, side, target.weight)
    set_target(tail, kind, p, &target)
    for j in range(SHAPES):
        if target.weight[j] > target.weight[best]:
            best = j
    cdef double excess = exp(tail.grid.mode[best]) + tail.grid.offset[best]
    cdef double at = min(max(log(excess / target.per_scale[DEPTHS // 2][best]), -30.0), 600.0)
    if side != PREDICT:
        excess = solve(tail, kernels.target_beyond, &target, above, at)
    elif p < tail.passing:
        excess = solve(tail, kernels.next_beyond, &target, p / tail.passing, at)
    else:
        excess = 0.0
    return level_of(tail, tail.anchor + excess)


cdef bint is_rough(const Tail* tail, const Table* table) noexcept nogil:
    """Whether the hazards of stretches of the fitted cells stray too far from the best fit's.

    It is a chi-square test that lets each log hazard be off by SMOOTH_MISFIT, as well as by chance.
    """
    cdef Py_ssize_t j, best = 0
    for j in range(SHAPES):
        if tail.grid.log_evidence[j] > tail.grid.log_evidence[best]:
            best = j
    cdef double xi = tail.grid.xi[best], scale = exp(tail.grid.mode[best]) + max(-xi, 0.0)
    cdef double passing = before_cell(table, tail.first).mean, hazard = 0.0, events = 0.0
    cdef double misfit = 0.0, freedom = -2.0, excess, reached, seen, error, variance
    cdef const Cell* cell
    for j in range(tail.first, table.cell_count):
        cell = &table.cells[j]
        events, excess = events + cell.events, excess_of(tail, cell.high)
        if excess > 1.0 or cell.survivors < 2.0:
            break
        if events < 5.0 or cell.past.mean > 0.65 * passing:
            continue
        if cell.low == cell.high and not cell.single and j + 1 < table.cell_count:
            # Tied values were rounded, so they reach halfway to the next.
            excess = min((excess + excess_of(tail, table.cells[j + 1].low)) / 2.0, 1.0)
        reached, seen = log1p(xi * excess / scale) / xi, log(passing / cell.past.mean)
        error = log(seen / (reached - hazard))
        variance = (1.0 + seen * seen / 12.0) / events + SMOOTH_MISFIT * SMOOTH_MISFIT
        misfit += error * error / (variance + cell.vagueness * cell.vagueness)
        freedom, passing, hazard, events = freedom + 1.0, cell.past.mean, reached, 0.0
    # The limit is about the 99.7% point of chi-square, for 1 to 10 degrees of freedom.
    return freedom >= 0.0 and misfit > 7.5 + 2.0 * max(freedom, 1.0)


cdef double mean_shape(const Tail* tail, double* scale) noexcept nogil:
    """Under the estimate's prior. Also writes the geometric mean of the scale at the threshold."""
    cdef double weight[SHAPES]
    cdef double xi = 0.0, log_scale = 0.0
    cdef int j
    weigh(tail, ESTIMATE, weight)
    for j in range(SHAPES):
        xi += weight[j] * tail.grid.xi[j]
        log_scale += weight[j] * log(exp(tail.grid.mode[j]) + max(-tail.grid.xi[j], 0.0))
    scale[0] = tail.unit * exp(log_scale)
    if tail.upper_limit < INFINITY:
        scale[0] *= tail.upper_limit - tail.threshold  # from the logarithm's units to the data's
    return xi


def log_priors(double k, int side, shapes):
    """The log prior of each shape, for checking the posterior against a slow one."""
    cdef Prior prior = prior_for(k, side)
    return [log_prior(&prior, xi) for xi in shapes]
