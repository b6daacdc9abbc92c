"""The life table of one slice of censored or grouped data. It assumes no distribution.

Observations are counted into cells, and right-censored ones leave the count at their level, as in
the Kaplan-Meier estimate. The probability of passing a cell is a product of beta variables (Fay,
Brittain and Proschan, 2013), which is kept as one beta with the same mean and variance. Without
censoring that is exact: it is the distribution behind order statistics and Clopper-Pearson limits.

An interval that covers several cells is shared among them by Turnbull's iteration.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport malloc
from libc.string cimport memcpy, memset

from tailcore._core.statuses cimport INFINITE, OK, OUTSIDE_SUPPORT, OVERFLOW, TOO_SHORT


cdef struct Observed:
    # One slice: count[i] values lie between low[i] and high[i]. All lie within the two limits.
    const double* low
    const double* high
    const double* count
    Py_ssize_t size
    double lower_limit, upper_limit


cdef struct Survival:
    # A beta distribution for the probability of passing some level.
    double mean, rest  # rest is 1 - mean, kept apart so that both are accurate
    double spread  # the variance over the squared mean


cdef struct Cell:
    # One value, or the stretch between two neighbouring ends of intervals, that holds observations.
    double low, high
    double events, survivors  # how many lie in it, and how many are known to lie beyond it
    double vagueness  # the relative doubt in `survivors` from intervals that straddle `high`
    Survival past  # at the largest observation in it
    Py_ssize_t place
    bint single  # one exact value


cdef struct Span:
    # Observations whose interval covers several places.
    Py_ssize_t first, last
    double count


cdef struct Record:
    double value
    Py_ssize_t source  # twice the observation's index, plus 1 for its high end


cdef struct Table:
    # The distinct ends of the intervals ascend in `grid`. Place 2 i is the value grid[i], and place
    # 2 i + 1 is the stretch from there to the next.
    double* grid
    double* known  # at each place: the observations that certainly lie in it
    double* events  # those, and its share of the spans
    double* leaving  # the right-censored observations that lie in it or beyond
    double* beyond  # the estimated probability of lying in it or beyond
    double* work
    Span* spans
    Cell* cells
    Record* records
    Py_ssize_t places, span_count, cell_count
    double n, lower_limit, upper_limit


cdef enum:
    # Run to its end, Turnbull's iteration piles the shares on a few cells and is no more accurate.
    SHARING_ROUNDS = 30


cdef void* reserve_table(Table* table, Py_ssize_t ends) except NULL:
    """Room for entries with this many ends, in one block that the caller frees.

    An entry has two ends if it is an interval with a finite top, and otherwise one.
    """
    cdef size_t places = 2 * ends + 2
    cdef void* block = malloc(
        (ends + 5 * places) * sizeof(double) + 2 * ends * sizeof(Record)
        + ends * sizeof(Span) + places * sizeof(Cell)
    )
    if block == NULL:
        raise MemoryError
    table.grid = <double*>block
    table.known = table.grid + ends
    table.events = table.known + places
    table.leaving = table.events + places
    table.beyond = table.leaving + places
    table.work = table.beyond + places
    table.records = <Record*>(table.work + places)
    table.spans = <Span*>(table.records + 2 * ends)
    table.cells = <Cell*>(table.spans + ends)
    return block


cdef inline Py_ssize_t run_end(
    const Record* records, Py_ssize_t start, Py_ssize_t size
) noexcept nogil:
    start += 1
    while start < size and records[start - 1].value <= records[start].value:
        start += 1
    return min(start, size)


cdef void sort_records(Record* records, Py_ssize_t size) noexcept nogil:
    """A merge sort that starts from the ascending runs, since the data mostly come sorted."""
    cdef Record* source = records
    cdef Record* target = records + size
    cdef Py_ssize_t at, left, right, middle, stop
    cdef bint from_right
    while run_end(source, 0, size) < size:
        at = 0
        while at < size:
            left = at
            right = middle = run_end(source, left, size)
            stop = run_end(source, middle, size)
            while left < middle and right < stop:
                from_right = source[right].value < source[left].value
                target[at] = source[right if from_right else left]
                at, left, right = at + 1, left + 1 - from_right, right + from_right
            memcpy(target + at, source + left, (middle - left) * sizeof(Record))
            memcpy(target + at + middle - left, source + right, (stop - right) * sizeof(Record))
            at = stop
        source, target = target, source
    if source != records:
        memcpy(records, source, size * sizeof(Record))


cdef inline double low_end(const Observed* observed, Py_ssize_t i) noexcept nogil:
    return max(observed.low[i], observed.lower_limit)


cdef inline double high_end(const Observed* observed, Py_ssize_t i) noexcept nogil:
    """Infinite for a right-censored observation, unless the upper limit leaves it one value."""
    if observed.high[i] == INFINITY and observed.low[i] < observed.upper_limit:
        return INFINITY
    return min(observed.high[i], observed.upper_limit)


cdef int count_observations(Table* table, const Observed* observed) noexcept nogil:
    """Makes the grid, and puts each observation in `known`, `leaving` or `spans`."""
    cdef Py_ssize_t i, source, place, size = 0, points = 0
    cdef Record* records = table.records
    cdef double low, high
    table.n = 0.0
    for i in range(observed.size):
        low, high = low_end(observed, i), high_end(observed, i)
        if not observed.count[i] > 0.0 or (low == -INFINITY and high == INFINITY):
            continue
        if not low <= high:
            return OUTSIDE_SUPPORT
        if low == INFINITY:
            return INFINITE
        table.n += observed.count[i]
        records[size] = Record(low, 2 * i)
        size += 1
        if low < high < INFINITY:
            records[size] = Record(high, 2 * i + 1)
            size += 1
    if size == 0:
        return TOO_SHORT
    sort_records(records, size)

    cdef Py_ssize_t* first = <Py_ssize_t*>table.work  # the place where each interval starts
    table.span_count = 0
    for i in range(size):
        if points == 0 or records[i].value > table.grid[points - 1]:
            table.grid[points] = records[i].value
            for place in range(2 * points, 2 * points + 2):
                table.known[place] = table.leaving[place] = 0.0
            points += 1
        place, source = 2 * points - 2, records[i].source // 2
        if records[i].source % 2:
            if first[source] == place - 1:
                table.known[place - 1] += observed.count[source]
            else:
                table.spans[table.span_count] = Span(
                    first[source], place - 1, observed.count[source]
                )
                table.span_count += 1
            continue
        high = high_end(observed, source)
        if high == records[i].value:
            table.known[place] += observed.count[source]
        elif high == INFINITY:
            table.leaving[place + 1] += observed.count[source]
        else:
            first[source] = place + 1
    table.places = 2 * points
    for i in range(points):
        if table.grid[i] > -INFINITY:
            return OK if isfinite(table.grid[points - 1] - table.grid[i]) else OVERFLOW
    return INFINITE


cdef void estimate_survival(Table* table) noexcept nogil:
    """The Kaplan-Meier estimate from `events`, into `beyond`."""
    cdef Py_ssize_t place
    cdef double survivors = 0.0, passing
    table.beyond[0] = 1.0
    for place in range(table.places - 1, -1, -1):
        passing = survivors
        survivors += table.events[place]
        table.beyond[place + 1] = passing / survivors if survivors > 0.0 else 1.0
        survivors += table.leaving[place]
    for place in range(table.places):
        table.beyond[place + 1] *= table.beyond[place]


cdef void share_spans(Table* table) noexcept nogil:
    """Starts with even shares of each span, then shares it by the estimate so far."""
    cdef Py_ssize_t i, place, _
    cdef const Span* span
    cdef double* beyond = table.beyond
    cdef double* steps = table.work
    cdef double rate, share, change
    for place in range(table.places + 1):
        beyond[place] = -(place // 2)  # a unit for each stretch, and nothing for a single value
    for _ in range(SHARING_ROUNDS):
        memset(steps, 0, (table.places + 1) * sizeof(double))
        for i in range(table.span_count):
            span = &table.spans[i]
            rate = span.count / max(beyond[span.first] - beyond[span.last + 1], 1e-17)
            steps[span.first] += rate
            steps[span.last + 1] -= rate
        rate = change = 0.0
        for place in range(table.places):
            rate += steps[place]
            share = table.known[place] + max(rate, 0.0) * (beyond[place] - beyond[place + 1])
            change += fabs(share - table.events[place])
            table.events[place] = share
        estimate_survival(table)
        if change < 0.01:
            break


cdef void measure_straddling(Table* table) noexcept nogil:
    """Writes to `work`, for the end of each place, a b / (a + b), where the spans across it have
    the shares a and b on its two sides. It is how far a count moves when their odds change."""
    cdef Py_ssize_t i, place
    cdef double* opening = table.work
    cdef double* closing = <double*>table.records
    cdef double across = 0.0, below = 0.0
    memset(opening, 0, table.places * sizeof(double))
    memset(closing, 0, table.places * sizeof(double))
    for i in range(table.span_count):
        opening[table.spans[i].first] += table.spans[i].count
        closing[table.spans[i].last] += table.spans[i].count
    for place in range(table.places):
        across += opening[place] - closing[place]
        below += table.events[place] - table.known[place] - closing[place]
        table.work[place] = max(below * (1.0 - below / across), 0.0) if across > 0.0 else 0.0


cdef inline Survival thinned(Survival survival, double kept, double lost) noexcept nogil:
    """The product with an independent Beta(kept, lost) variable."""
    cdef double share = 1.0 / (kept + lost)
    return Survival(
        survival.mean * kept * share,
        survival.rest + survival.mean * lost * share,
        survival.spread + (1.0 + survival.spread) * lost / (kept * (kept + lost + 1.0)),
    )


cdef void make_cells(Table* table) noexcept nogil:
    cdef Py_ssize_t place, j, last = table.places - 1, count = 0
    cdef double survivors = 0.0, carried = 0.0, moved
    cdef Survival survival = Survival(1.0, 0.0, 0.0)
    cdef Cell* cell
    # Shares too thin to make half an observation must not decide where the data end.
    while last >= 0 and carried + table.events[last] < 0.5:
        carried += table.events[last]
        survivors += table.leaving[last]
        last -= 1
    for place in range(last + 1):
        count += table.events[place] > 1e-9
    table.cell_count = j = count
    for place in range(last, -1, -1):
        if table.events[place] > 1e-9:
            j -= 1
            cell = &table.cells[j]
            cell.low, cell.high = table.grid[place // 2], table.grid[(place + 1) // 2]
            cell.events, cell.survivors = table.events[place] + carried, survivors
            cell.place, cell.single = place, place % 2 == 0 and table.known[place] <= 1.0
            moved = table.work[place] if table.span_count else 0.0
            # The shares are off both by the estimate's own bias and by chance.
            cell.vagueness = (moved + 2.0 * sqrt(moved)) / (survivors + 1.0)
            survivors, carried = survivors + cell.events, 0.0
        survivors += table.leaving[place]
    for j in range(count):
        cell = &table.cells[j]
        cell.past = survival = thinned(survival, cell.survivors + 1.0, cell.events)


cdef int fill_table(Table* table, const Observed* observed) noexcept nogil:
    cdef int status = count_observations(table, observed)
    if status != OK:
        return status
    table.lower_limit, table.upper_limit = observed.lower_limit, observed.upper_limit
    memcpy(table.events, table.known, table.places * sizeof(double))
    if table.span_count:
        share_spans(table)
        measure_straddling(table)
    make_cells(table)
    return OK


cdef Survival before_cell(const Table* table, Py_ssize_t j) noexcept nogil:
    """At the largest observation below cell j. It errs high for the cell's edge."""
    return table.cells[j - 1].past if j else Survival(1.0, 0.0, 0.0)


cdef Survival at_cell_start(const Table* table, Py_ssize_t j) noexcept nogil:
    """At the smallest observation from cell j on. It errs low for the cell's edge."""
    cdef double at_risk = table.cells[min(j, table.cell_count - 1)].survivors
    if j < table.cell_count:
        at_risk += table.cells[j].events
    if at_risk <= 0.0:
        return Survival(0.0, 1.0, 0.0)
    return thinned(before_cell(table, j), at_risk, 1.0)
