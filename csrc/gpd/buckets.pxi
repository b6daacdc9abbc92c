"""The values at ranks, and the ranks for probabilities, from exact data or from a life table.

An edge with m observations above it has the rank m + 1/2, at which the bounds are those of Clopper
and Pearson. Within a bucket the values follow the generalised Pareto curve through both edges, bent
as the neighbouring buckets suggest. The counts cannot confirm that bend, however many they are, so
a bound moves it its cautious way, and further where the neighbours disagree.
"""

from libc.math cimport INFINITY, expm1, fabs, floor, log, log1p, sqrt

from tailcore._core.question cimport PREDICT, UPPER


# Standard deviations of a bucket's bend, which is the log of the ratio of the hazards at its two
# edges. They are round numbers, whose coverage studies/censored.py measures.
cdef double BEND_DOUBT = 0.3  # in any bucket
cdef double SHAPE_DOUBT = 0.1  # more for each factor of e in probability that it spans
cdef double MODE_DOUBT = 4.0  # more if it holds all the data, and so their mode
cdef double LONE_DOUBT = 0.3  # a share more for each neighbour that it lacks
cdef double SHARPEST = 6.0  # a bend that neighbours suggest beyond this is a gap, not a trend


cdef struct Ranks:
    double n
    const double* top  # for exact data: `depth` descending values
    Py_ssize_t depth
    Table* table  # NULL for exact data
    double largest  # the largest value that some observation is known to reach
    double known_from  # ranks before this lie in a last row that is no exact value; else 0


cdef void rank_table(Ranks* ranks, Table* table) noexcept nogil:
    cdef const Row* last = &table.rows[table.size - 1]
    ranks.table, ranks.n = table, table.n
    ranks.largest = table.grid[table.places // 2] if table.open_top else last.low
    ranks.known_from = last.count + 0.5 if last.low < last.high else 0.0


cdef inline const Row* last_row(const Ranks* ranks) noexcept nogil:
    return &ranks.table.rows[ranks.table.size - 1]


cdef Py_ssize_t row_at(const Table* table, double rank) noexcept nogil:
    cdef Py_ssize_t low = 0, high = table.size - 1, middle
    while low < high:
        middle = (low + high) // 2
        if table.rows[middle].above + 0.5 < rank:
            high = middle
        else:
            low = middle + 1
    return low


cdef inline double width_of(const Row* row) noexcept nogil:
    """In -log p."""
    return log1p(row.count / (row.above + 0.5))


cdef double bend_of(const Table* table, Py_ssize_t j, double z) noexcept nogil:
    """The shape xi within bucket j, times its width, and lowered by z standard deviations.

    Each pair of neighbours among five buckets suggests a bend. The two pairs that include this
    bucket give its value, and the scatter of all four shows how rough the distribution is here.
    """
    cdef double bends[4]
    cdef double weights[4]
    cdef double width, log_slope = 0.0, middle = 0.0, slope_before, middle_before
    cdef double own_width = width_of(&table.rows[j])
    cdef const Row* row
    cdef bint usable = False, usable_before
    cdef int i
    for i in range(5):
        usable_before, slope_before, middle_before = usable, log_slope, middle
        row = &table.rows[min(max(j - 2 + i, 0), table.size - 1)]
        usable = 0 <= j - 2 + i < table.size - 1 and 0.0 < row.high - row.low < INFINITY
        if usable:
            width = width_of(row)
            log_slope, middle = log((row.high - row.low) / width), -log(row.above + 0.5) - width / 2
        if i > 0:
            bends[i - 1] = weights[i - 1] = 0.0
        if usable and usable_before and middle_before < middle:
            weights[i - 1] = 1.0 if 2 <= i <= 3 else 0.1
            bends[i - 1] = (log_slope - slope_before) * own_width / (middle - middle_before)
            bends[i - 1] = min(max(bends[i - 1], -SHARPEST), SHARPEST)
    cdef double near = weights[1] + weights[2], bend = (bends[1] + bends[2]) / max(near, 1.0)
    cdef double doubt = BEND_DOUBT + SHAPE_DOUBT * own_width, scatter = 0.0
    cdef double share = table.rows[j].count / table.n
    for i in range(4):
        scatter += weights[i] * (bends[i] - bend) * (bends[i] - bend)
    doubt = sqrt(doubt * doubt + scatter) + (2.0 - near) * LONE_DOUBT * (fabs(bend) + doubt)
    doubt += MODE_DOUBT * share * share * (3.0 - near)
    return min(max(bend - z * doubt, -200.0), 200.0)


cdef double table_value(const Table* table, double rank, const Level* level) noexcept nogil:
    """Observations in an open row stand at its one edge."""
    cdef Py_ssize_t j = row_at(table, rank)
    cdef const Row* row = &table.rows[j]
    if row.low == -INFINITY:
        return row.high
    if row.low == row.high or (table.open_top and j == table.size - 1):
        return row.low
    cdef double inner = row.above + row.count + 0.5, outer = row.above + 0.5
    if level.side == UPPER and j == table.size - 1:
        outer = 1.0  # the largest value may lie at the very top of its bucket
    if rank <= outer:
        return row.high
    cdef double share = max(log1p((inner - rank) / rank) / log1p((inner - outer) / outer), 0.0)
    cdef double bend = bend_of(table, j, level.z)
    if fabs(bend) > 1e-9:
        share = expm1(bend * share) / expm1(bend)
    return min(row.low + (row.high - row.low) * share, row.high)


cdef inline double ranked(const Ranks* ranks, double rank, const Level* level) noexcept nogil:
    """The value of a whole rank, from 1 to n."""
    if ranks.table == NULL:
        return ranks.top[<Py_ssize_t>rank - 1]
    return table_value(ranks.table, rank, level)


cdef inline bint is_unseen(const Ranks* ranks, double rank, const Level* level) noexcept nogil:
    """Whether the rank lies in an open first row, which gives an upper bound and nothing else."""
    if ranks.table == NULL or level.side == UPPER:
        return False
    return ranks.table.rows[0].low == -INFINITY and rank > ranks.table.rows[0].above + 0.5


cdef double value_at(const Ranks* ranks, double rank, const Level* level) noexcept nogil:
    """The value of any rank from 1 to n. Buckets alone need no smoothing."""
    if ranks.table == NULL:
        return smoothed(ranks.top, ranks.n, rank, 0)
    if is_unseen(ranks, rank, level):
        return -INFINITY
    if not ranks.table.has_values:
        return table_value(ranks.table, rank, level)
    cdef double near[4]
    cdef double first = max(floor(rank) - 1.0, 1.0)
    cdef int i
    for i in range(4):
        near[i] = table_value(ranks.table, min(first + i, ranks.n), level)
    return smoothed(near, ranks.n, rank, <Py_ssize_t>first - 1)


cdef inline double above_edge(const Table* table, Py_ssize_t j) noexcept nogil:
    """Edge j is where row j starts, or where the last row ends."""
    return table.rows[j - 1].above if j else table.n


cdef inline double inflation_at_edge(const Table* table, Py_ssize_t j) noexcept nogil:
    return max(table.rows[max(j - 1, 0)].inflation, table.rows[min(j, table.size - 1)].inflation)


cdef double probability_at_edge(
    const Table* table, Py_ssize_t j, const Level* level
) noexcept nogil:
    """The p for which the answer is this edge, in a sample that is smaller by the inflation."""
    cdef double inflation = inflation_at_edge(table, j), n = table.n / inflation
    cdef double rank = above_edge(table, j) / inflation + 0.5 - caution(level.side)
    if level.side == PREDICT:
        return rank / (n + 1.0)
    return 1.0 if rank > n + 0.5 else probability_at(n, rank, level.z)


cdef double plain_rank(const Ranks* ranks, double p, const Level* level) noexcept nogil:
    """The rank of the order statistic that answers for the quantile at p with no model."""
    cdef const Table* table = ranks.table
    if table == NULL or not table.inflated:
        # A new value passes Y(r) with probability r / (n + 1).
        return p * (ranks.n + 1.0) if level.side == PREDICT else rank_at(ranks.n, p, level.z)
    # Bisection gives a rank that is monotone in p and in the level, even if the edges are not.
    cdef Py_ssize_t inner = -1, outer = table.size + 1, middle
    cdef double inner_p = 1.0, outer_p = 0.0, inner_rank = table.n + 1.0, outer_rank = 0.0, at, rank
    while outer - inner > 1:
        middle = (inner + outer) // 2
        at = probability_at_edge(table, middle, level)
        rank = above_edge(table, middle) + 0.5 - caution(level.side)
        if at >= p:
            inner, inner_p, inner_rank = middle, at, rank
        else:
            outer, outer_p, outer_rank = middle, at, rank
    # Between the edges the rank follows that of exact data, which is far from straight at the top.
    if level.side != PREDICT and outer_p > 0.0 and inner_p < 1.0:
        at, rank = rank_at(ranks.n, outer_p, level.z), rank_at(ranks.n, inner_p, level.z)
        if at < rank <= ranks.n:
            p, outer_p, inner_p = rank_at(ranks.n, p, level.z), at, rank
    return outer_rank + (inner_rank - outer_rank) * (p - outer_p) / (inner_p - outer_p)
