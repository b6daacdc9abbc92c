"""Quantiles that the counts reach: a confidence band at the cells' edges, and a curve between.

The band is exact for every distribution. It is drawn against z = -log p, the depth.
Within a bucket the curve is the generalised Pareto one through both edges, bent as the neighbouring
buckets suggest. The counts cannot confirm that bend, however many they are, so a bound moves it
its cautious way, and further where the neighbours disagree.
"""

from libc.math cimport INFINITY, M_SQRT1_2, erfc, exp, expm1, fabs, lgamma, log, log1p, sqrt

from tailcore._core.question cimport SHORTFALL


cdef struct Band:
    # Which curve of quantiles: each lies above the truth with the probability whose normal score
    # is `score`. With `by_mean`, it is passed by the next observation with probability p instead.
    double score
    bint by_mean
    bint high  # errs upwards where the counts leave a choice; otherwise downwards


cdef struct Weight:
    # How a mean weighs the quantiles: evenly up to p, or as the maximum of 1 / p values does.
    int kind
    double p


# Standard deviations of what the counts cannot show. studies/censored.py measures what they give.
cdef double VAGUENESS = 0.25  # of the log odds that an interval's value lies beyond a level in it
cdef double SHAPE_DOUBT = 0.1  # of the shape xi within a bucket
cdef double BEND_DOUBT = 0.3  # of the log of the ratio of the hazards at a bucket's two edges
cdef double MODE_DOUBT = 4.0  # the same, for a bucket that holds everything
cdef double SHARPEST = 6.0  # a bend that neighbours suggest beyond this is a gap, not a trend
cdef double NEGLIGIBLE = 1e-6  # a mean may put this much weight on values with no lower end
cdef double LARGE_SHAPE = 40.0  # from here Wilson and Hilferty's quantile is within 0.01 deviations


cdef double gamma_quantile(double shape, double score) noexcept nogil:
    """Wilson and Hilferty's approximation, refined by Newton's method where it is not enough."""
    cdef double root = 1.0 - 1.0 / (9.0 * shape) + score / (3.0 * sqrt(shape))
    cdef double x = shape * root * root * root, term, ratio, step, i
    if shape >= LARGE_SHAPE or (score > 5.0 and root > 0.0):
        return max(x, 0.0)
    cdef double wanted = log(0.5 * erfc(-score * M_SQRT1_2)), constant = lgamma(shape + 1.0)
    cdef double at = (wanted + constant) / shape  # log x, if x is small; never too large
    cdef int _
    if at < -30.0:
        return exp(at)
    if root > 0.0:
        at = max(at, log(x))
    for _ in range(50):
        x, term, ratio, i = exp(at), 1.0, 1.0, 1.0
        while term > 1e-16 * ratio:
            term *= x / (shape + i)
            ratio, i = ratio + term, i + 1.0
        step = (wanted - (shape * at - x - constant + log(ratio))) * ratio / shape
        at += min(max(step, -1.0), 1.0)
        if fabs(step) < 1e-7:
            break
    return exp(at)


cdef double log_beta_quantile(double a, double b, double score) noexcept nogil:
    """A quantile of -log Beta(b, a), as the gamma of that mean and variance. For a <= b."""
    cdef double near = b - 0.5, far = a + b - 0.5
    # The differences of the digamma and trigamma functions at a + b and b, by their expansions.
    cdef double variance = a / (near * far), mean = log1p(a / near)
    cdef double softening = 1.0 / (12.0 * near * near + 2.0)
    mean -= 0.5 * softening * a * (near + far) / (far * far)
    variance *= 1.0 - softening * (1.0 + near / far + near * near / (far * far)) * 0.75
    return gamma_quantile(mean * mean / variance, score) * variance / mean


cdef double depth_of(Survival survival, Band band) noexcept nogil:
    """-log of the probability of passing, at the band's quantile of that probability."""
    if survival.mean <= 0.0:
        return INFINITY
    if band.by_mean or survival.rest <= 0.0:
        return -log(survival.mean) if survival.mean < 0.5 else -log1p(-survival.rest)
    cdef double size = max(survival.rest / (survival.mean * survival.spread) - 1.0, 1.0)
    cdef double a = size * survival.mean, b = size * survival.rest
    if a >= b:
        return log_beta_quantile(b, max(a, 1.0), -band.score)
    return -log(-expm1(-log_beta_quantile(a, max(b, 1.0), band.score)))


cdef double edge_depth(const Table* table, Band band, Py_ssize_t j) noexcept nogil:
    """The band's z where cell j starts, or where the last one ends."""
    cdef Survival survival = before_cell(table, j) if band.high else at_cell_start(table, j)
    cdef double vagueness = table.cells[j - 1].vagueness if j else 0.0
    return max(depth_of(survival, band) - band.score * VAGUENESS * vagueness, 0.0)


cdef double data_end(const Table* table, bint high) noexcept nogil:
    """Where a band stops: at the last cell, or at the first level of censoring past it."""
    cdef const Cell* last = &table.cells[table.cell_count - 1]
    cdef Py_ssize_t place
    if last.survivors <= 0.0:
        return last.high if high else last.low
    for place in range(last.place + 1, table.places):
        if table.leaving[place] > 0.0:
            return table.grid[place // 2]
    return last.high


cdef struct Slope:
    double middle, width, log_slope  # of a bucket in z, and of its level against z
    bint found


cdef Slope slope_of(const Table* table, Py_ssize_t j) noexcept nogil:
    cdef Slope slope = Slope(0.0, 0.0, 0.0, False)
    if not 0 <= j < table.cell_count:
        return slope
    cdef const Cell* cell = &table.cells[j]
    slope.width = log1p(cell.events / (cell.survivors + 0.5))
    slope.middle = -log(before_cell(table, j).mean) + slope.width / 2.0
    slope.found = 0.0 < cell.high - cell.low < INFINITY and cell.survivors > 0.0
    if slope.found:
        slope.log_slope = log((cell.high - cell.low) / slope.width)
    return slope


cdef double bend_of(const Table* table, Band band, Py_ssize_t j) noexcept nogil:
    """The shape xi within bucket j, times its width in z.

    Each pair of neighbours among five buckets suggests one. The two pairs that include this bucket
    give the value, and the scatter of all four shows how rough the distribution is here.
    """
    cdef Slope slopes[5]
    cdef double bends[4]
    cdef double weights[4]
    cdef int i
    for i in range(5):
        slopes[i] = slope_of(table, j - 2 + i)
    for i in range(4):
        bends[i] = weights[i] = 0.0
        if slopes[i].found and slopes[i + 1].found and slopes[i].middle < slopes[i + 1].middle:
            weights[i] = 1.0 if 1 <= i <= 2 else 0.1
            bends[i] = (slopes[i + 1].log_slope - slopes[i].log_slope) * slopes[2].width
            bends[i] /= slopes[i + 1].middle - slopes[i].middle
            bends[i] = min(max(bends[i], -SHARPEST), SHARPEST)
    cdef double near = weights[1] + weights[2], bend = 0.0, scatter = 0.0
    cdef double doubt = BEND_DOUBT + SHAPE_DOUBT * slopes[2].width
    cdef double share = table.cells[j].events / table.n
    if near > 0.0:
        bend = (bends[1] + bends[2]) / near
    for i in range(4):
        scatter += weights[i] * (bends[i] - bend) * (bends[i] - bend)
    doubt = sqrt(doubt * doubt + scatter) + (2.0 - near) * 0.3 * (fabs(bend) + doubt)
    # A bucket that holds much of the data may hold the mode, at any place within it.
    doubt += MODE_DOUBT * share * share * (3.0 - near)
    return min(max(bend - band.score * doubt, -200.0), 200.0)


cdef struct Piece:
    # The curve across one cell.
    double low, high, start, stop, bend


cdef Piece piece_of(
    const Table* table, Band band, Py_ssize_t j, double start, double stop
) noexcept nogil:
    """Between two single values the curve is straight, as for fractional order statistics."""
    cdef const Cell* cell = &table.cells[j]
    cdef Piece piece = Piece(cell.low, cell.high, start, stop, 0.0)
    if cell.low < cell.high:
        piece.bend = bend_of(table, band, j)
    elif cell.single and band.high and j > 0 and table.cells[j - 1].single:
        piece.low = table.cells[j - 1].high
    elif cell.single and not band.high and j + 1 < table.cell_count and table.cells[j + 1].single:
        piece.high = table.cells[j + 1].low
    if piece.low == -INFINITY:
        piece.low = piece.high = piece.high if band.high else -INFINITY
    return piece


cdef double piece_value(const Piece* piece, double z) noexcept nogil:
    if piece.low == piece.high or not piece.start < piece.stop:
        return piece.high
    cdef double share = min(max((z - piece.start) / (piece.stop - piece.start), 0.0), 1.0)
    if fabs(piece.bend) > 1e-9:
        share = expm1(piece.bend * share) / expm1(piece.bend)
    return min(piece.low + (piece.high - piece.low) * share, piece.high)


cdef Py_ssize_t cell_at(const Table* table, Band band, double z) noexcept nogil:
    """The last cell that starts at or before z: -1 if none does, and `cell_count` past the end.

    Bisection gives an answer that is monotone in z and in the score even if the edges are not.
    """
    cdef Py_ssize_t low = -1, high = table.cell_count, middle
    if edge_depth(table, band, high) < z:
        return high
    while high - low > 1:
        middle = (low + high) // 2
        if edge_depth(table, band, middle) <= z:
            low = middle
        else:
            high = middle
    return low


cdef double band_quantile(const Table* table, Band band, double p) noexcept nogil:
    """Infinite if the band ends before p. A low band ends where the largest values start."""
    cdef double z = -log(p)
    cdef Py_ssize_t j = cell_at(table, band, z)
    if j < 0:
        return table.lower_limit
    if j == table.cell_count:
        return INFINITY
    cdef Piece piece = piece_of(
        table, band, j, edge_depth(table, band, j), edge_depth(table, band, j + 1)
    )
    return INFINITY if piece.stop == INFINITY else piece_value(&piece, z)


cdef double weight_within(Weight weight, double p) noexcept nogil:
    """The share of a mean's weight that falls on probabilities up to p."""
    if weight.kind == SHORTFALL:
        return min(p / weight.p, 1.0)
    return -expm1(log1p(-p) / weight.p) if p < 1.0 else 1.0


cdef double piece_integral(
    const Piece* piece, Weight weight, double start, double stop, double ceiling
) noexcept nogil:
    """The weighted integral of the piece, less the ceiling, between two shares of the weight.

    The weight is cut into parts, each with a two-point Gauss rule.
    """
    cdef int i, parts = 1 if piece.bend == 0.0 else 8
    cdef double total = 0.0, share, p, log_ratio, edge, width
    if piece.low == piece.high:
        return (stop - start) * min(piece.low - ceiling, 0.0)
    # The parts grow geometrically, since the level is nearly linear in log p.
    log_ratio = log(stop / start) / parts
    for i in range(2 * parts):
        edge = start * exp(log_ratio * (i // 2))
        width = edge * expm1(log_ratio)
        share = min(edge + width * (0.5 + (i % 2 - 0.5) / sqrt(3.0)), 1.0)
        p = share * weight.p if weight.kind == SHORTFALL else -expm1(log1p(-share) * weight.p)
        total += 0.5 * width * min(piece_value(piece, -log(p)) - ceiling, 0.0)
    return total


cdef double band_integral(
    const Table* table, Band band, Weight weight, double start, double ceiling
) noexcept nogil:
    """The weighted integral, over probabilities from `start` up, of the band's quantile less
    `ceiling`, where that is negative. Past the band's end the quantile is taken as the ceiling."""
    cdef Py_ssize_t j = min(cell_at(table, band, -log(start)), table.cell_count - 1)
    cdef double outer = edge_depth(table, band, j + 1), inner, total = 0.0
    cdef double done = weight_within(weight, max(start, exp(-outer))), reached
    cdef Piece piece
    while j >= 0 and done < 1.0 - 1e-15:
        inner = min(edge_depth(table, band, j), outer)
        # The lowest cell stands in for whatever lies below the smallest observation.
        reached = weight_within(weight, exp(-inner)) if j else 1.0
        if reached > done:
            piece = piece_of(table, band, j, inner, outer)
            if piece.low == -INFINITY and reached - done < NEGLIGIBLE:
                piece.low = piece.high = table.cells[j].high
            total += piece_integral(&piece, weight, done, reached, ceiling)
            done = reached
        j, outer = j - 1, inner
    return total
