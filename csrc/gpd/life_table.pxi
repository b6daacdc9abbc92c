"""The life table of one sample of censored or binned data. It assumes no distribution.

The table gives every observation a place, so that ranks mean what they do for exact data. A
censored observation is shared among the values that it may be, in proportion to them. With
censoring on one side that is the estimate of Kaplan and Meier (1958); otherwise it is repeated, as
Turnbull (1976) does. Ranks that rest on such shares are less sure, by a factor: the inflation.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from tailcore._core.screens cimport Cells
from tailcore._core.statuses cimport (
    INFINITE, OK, OUT_OF_REACH, OUTSIDE_SUPPORT, OVERFLOW, TIED, TOO_SHORT,
)


cdef enum:
    FEWEST_OBSERVATIONS = 5  # as for exact data
    SHARING_ROUNDS = 30  # run to its end, the sharing piles up on a few places and is no better

# The standard deviation of the log odds that a shared observation lies beyond a given level within
# its cell. A round number, whose coverage studies/censored.py measures.
cdef double VAGUENESS = 0.25
cdef double NO_SHARE = 1e-9


cdef struct Row:
    # One value, or one bucket, that holds observations.
    double low, high
    double count, above  # in it and beyond it, with the shares of the censored observations
    double events, survivors  # the same, without the right-censored ones that ended before it
    double inflation  # the variance of `above`, over what it would be for exact data
    Py_ssize_t place


cdef struct Span:
    # Observations whose cell covers several places.
    Py_ssize_t first, last
    double count


cdef struct End:
    double value
    Py_ssize_t source  # twice the cell's index, plus 1 for its high end


cdef struct Table:
    # The distinct ends of the cells ascend in `grid`, between the two ends of the support. Place
    # 2 i is the stretch from grid[i] to the next, and place 2 i - 1 is the value grid[i].
    double* grid
    Py_ssize_t places
    # These have a number for each place.
    double* right  # the right-censored observations that lie there or above
    double* events  # the observations there, but for shares of the right-censored
    double* trust  # from 0 to 1: how much of `events` was seen, and not guessed by sharing
    double* left  # the left-censored observations that lie there or below
    double* known  # the observations that certainly lie there
    double* right_share
    double* left_share
    double* inflation
    End* ends
    Span* spans
    Row* rows  # ascending
    Py_ssize_t span_count, size
    double n
    bint has_left, has_right
    bint has_entries  # whether the data are truncated: see entries.pxi
    bint has_values  # whether any observation is exact
    bint inflated  # whether any row's inflation is above 1
    bint open_top  # whether the last row holds what is right-censored beyond every other row


cdef inline Py_ssize_t table_room(Py_ssize_t ends) noexcept nogil:
    """The doubles that `lay_out_table` uses."""
    return (ends + 2) * (17 + (2 * sizeof(End) + sizeof(Span) + 2 * sizeof(Row)) // sizeof(double))


cdef void lay_out_table(Table* table, const Cells* cells, double* room) noexcept nogil:
    cdef Py_ssize_t i, ends = cells.size + 2
    for i in range(cells.size):
        ends += cells.low[i] < cells.high[i] < INFINITY
    cdef Py_ssize_t places = 2 * ends
    table.grid, table.right = room, room + ends
    table.events, table.trust = table.right + places, table.right + 2 * places
    table.left, table.known = table.right + 3 * places, table.right + 4 * places
    table.right_share, table.left_share = table.right + 5 * places, table.right + 6 * places
    table.inflation, table.ends = table.right + 7 * places, <End*>(table.right + 8 * places)
    table.spans = <Span*>(table.ends + 2 * ends)
    table.rows = <Row*>(table.spans + ends)


cdef inline Py_ssize_t run_end(const End* ends, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
    start += 1
    while start < size and ends[start - 1].value <= ends[start].value:
        start += 1
    return min(start, size)


cdef const End* sorted_ends(End* source, Py_ssize_t size) noexcept nogil:
    """A merge sort that starts from the ascending runs, since the data mostly come sorted."""
    cdef End* target = source + size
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
            memcpy(target + at, source + left, (middle - left) * sizeof(End))
            memcpy(target + at + middle - left, source + right, (stop - right) * sizeof(End))
            at = stop
        source, target = target, source
    return source


cdef int place_cells(Table* table, const Cells* cells, double least, double most) noexcept nogil:
    """Makes the grid, and counts each cell in `known`, `left`, `right` or `spans`.

    The support runs from `least` to `most`, and a cell that reaches one of them is censored.
    """
    cdef Py_ssize_t i, cell, place, size = 0, points = 0
    cdef double low, high, count, lowest = 0.0
    table.n, table.has_entries = 0.0, False
    for i in range(cells.size):
        low, high = max(cells.low[i], least), min(cells.high[i], most)
        if cells.count[i] < 0.0 and least <= cells.low[i] < most and high == most:
            table.ends[size], size, table.has_entries = End(low, 2 * i), size + 1, True
        if not cells.count[i] > 0.0 or (cells.low[i] == -INFINITY and cells.high[i] == INFINITY):
            continue
        if not low <= high:
            return OUTSIDE_SUPPORT
        if low == INFINITY:
            return INFINITE
        table.n += cells.count[i]
        if high == -INFINITY:
            lowest += cells.count[i]
            continue
        if low > least or low == high or high == most:
            table.ends[size], size = End(low, 2 * i), size + 1
        if low < high < most:
            table.ends[size], size = End(high, 2 * i + 1), size + 1
    if table.n < FEWEST_OBSERVATIONS or size == 0:
        return TOO_SHORT
    cdef const End* ends = sorted_ends(table.ends, size)
    if not isfinite(ends[size - 1].value - ends[0].value):
        return OVERFLOW

    cdef Py_ssize_t* first = <Py_ssize_t*>table.events  # the place where each cell starts
    memset(table.known, 0, (2 * size + 1) * sizeof(double))
    memset(table.left, 0, (2 * size + 1) * sizeof(double))
    memset(table.right, 0, (2 * size + 1) * sizeof(double))
    table.left[0], table.has_left = lowest, lowest > 0.0
    table.span_count, table.has_right, table.has_values = 0, False, False
    for i in range(size):
        if points == 0 or ends[i].value > table.grid[points]:
            points += 1
            table.grid[points] = ends[i].value
        place, cell = 2 * points - 1, ends[i].source // 2
        high, count = min(cells.high[cell], most), cells.count[cell]
        if ends[i].source % 2 == 0:
            first[cell] = place + 1
            if high == ends[i].value:
                table.known[place], table.has_values = table.known[place] + count, True
            elif high == most:
                table.right[place + 1], table.has_right = table.right[place + 1] + count, True
        elif cells.low[cell] <= least:
            table.left[place - 1], table.has_left = table.left[place - 1] + count, True
        elif first[cell] == place - 1:
            table.known[place - 1] += count
        else:
            table.spans[table.span_count] = Span(first[cell], place - 1, count)
            table.span_count += 1
    table.grid[0], table.grid[points + 1], table.places = least, most, 2 * points + 1
    return OK


cdef void share_censored(Table* table, bint upwards, double* inflation) noexcept nogil:
    """Shares the censored observations of one side among the `events` that lie past them.

    What has no event past it goes to the last place. The ratio of Greenwood's variance to the
    binomial one is written to `inflation`.
    """
    cdef const double* censored = table.right if upwards else table.left
    cdef double* share = table.right_share if upwards else table.left_share
    cdef Py_ssize_t _, step = 1 if upwards else -1, at = table.places - 1 if upwards else 0
    cdef double survivors = 0.0, carried = 0.0, greenwood = 0.0, binomial = 0.0, ratio = 1.0
    cdef double events, each, term
    for _ in range(table.places):
        share[at] = survivors
        survivors += table.events[at] + censored[at]
        at -= step
    for _ in range(table.places):
        at += step
        carried += censored[at]
        events, survivors, share[at] = table.events[at], share[at], 0.0
        if events > 0.0:
            term = events / ((events + survivors + 1.0) * (survivors + 1.0))
            greenwood += term
            if carried > 0.0:
                each = carried / (events + survivors)
                share[at], carried = each * events, each * survivors
                term /= 1.0 + each
                ratio = greenwood / max(binomial + term, 1e-300)
            binomial += term
        inflation[at] = max(ratio, 1.0)
    share[at] += carried


cdef void share_spans(Table* table, const double* counts, double* work) noexcept nogil:
    """Sets `events` to `known`, plus the spans shared in proportion to `counts`."""
    cdef Py_ssize_t i, place
    cdef const Span* span
    cdef double* beyond = work  # summed from the top, where the small counts are
    cdef double* steps = table.events
    cdef double rate = 0.0, each
    beyond[table.places] = 0.0
    for place in range(table.places - 1, -1, -1):
        beyond[place], steps[place] = beyond[place + 1] + counts[place], 0.0
    for i in range(table.span_count):
        span = &table.spans[i]
        each = span.count / max(beyond[span.first] - beyond[span.last + 1], 1e-12 * span.count)
        steps[span.first] += each
        steps[span.last + 1] -= each
    for place in range(table.places):
        rate += steps[place]
        table.events[place] = table.known[place] + max(rate, 0.0) * counts[place]


cdef void share_observations(Table* table) noexcept nogil:
    """Fills `events`, the two shares and `inflation`. `trust` gets the left side's inflation."""
    cdef Py_ssize_t place, _, places = table.places
    cdef double* counts = <double*>table.ends  # the estimate so far
    cdef double change, count
    cdef bint mixed = table.span_count or (table.has_left and table.has_right)
    for place in range(places):
        table.right_share[place], table.trust[place], table.inflation[place] = 0.0, 1.0, 1.0
    if table.span_count or table.has_left:
        memset(table.left_share, 0, places * sizeof(double))
    if mixed:
        for place in range(places):
            counts[place] = table.events[place] = 1 - place % 2  # at first, even over the stretches
        share_censored(table, True, table.inflation)
    for _ in range(SHARING_ROUNDS):
        if table.span_count:
            share_spans(table, counts, <double*>table.rows)
        else:
            memcpy(table.events, table.known, places * sizeof(double))
        if table.has_left:
            memcpy(table.rows, table.events, places * sizeof(double))
            for place in range(places):
                table.events[place] += table.right_share[place]
            share_censored(table, False, table.trust)
            for place in range(places):
                table.events[place] = (<double*>table.rows)[place] + table.left_share[place]
        if table.has_right:
            share_censored(table, True, table.inflation)
        change = 0.0
        for place in range(places if mixed else 0):
            count = table.events[place] + table.right_share[place]
            change, counts[place] = change + fabs(count - counts[place]), count
        if change < 0.01:
            break


cdef void weigh_sharing(Table* table) noexcept nogil:
    """Completes `inflation` and `trust`, with the doubt about cells that straddle each place.

    If those have the shares a below it and b above, a change in their odds moves the count above in
    proportion to a b / (a + b). The shares are off both by the method's own bias and by chance.
    """
    cdef Py_ssize_t i, place
    cdef double* opening = <double*>table.ends
    cdef double* closing = <double*>table.rows
    cdef double below = 0.0, across = 0.0, passed = 0.0, moved, deviation, forward
    memcpy(opening, table.right, table.places * sizeof(double))
    memcpy(closing, table.left, table.places * sizeof(double))
    for i in range(table.span_count):
        opening[table.spans[i].first] += table.spans[i].count
        closing[table.spans[i].last] += table.spans[i].count
    for place in range(table.places):
        below += table.events[place] - table.known[place] - closing[place]
        across += opening[place] - table.right_share[place] + table.left_share[place]
        across += table.known[place] - table.events[place]
        passed += table.events[place] + table.right_share[place]
        forward = table.inflation[place]
        table.inflation[place] += table.trust[place] - 1.0
        if min(below, across) > 1e-6 + 1e-14 * table.n:
            moved = below * across / (below + across)
            deviation = VAGUENESS * (moved + 2.0 * sqrt(moved))
            deviation /= sqrt(max(passed * (1.0 - passed / table.n), 0.0) + 1.0)
            table.inflation[place] += deviation * (deviation + 2.0 * sqrt(table.inflation[place]))
        table.trust[place] = sqrt(forward / table.inflation[place])


cdef void make_rows(Table* table) noexcept nogil:
    cdef Py_ssize_t place, j, last = table.places - 1, size = 0
    cdef double count, survivors = 0.0, above = 0.0, thin = 0.0
    cdef Row* row
    # Shares too thin to make half an observation must not decide where the data end.
    while last > 0 and thin + table.events[last] + table.right_share[last] < 0.5:
        thin += table.events[last] + table.right_share[last]
        last -= 1
    for place in range(last + 1):
        size += table.events[place] + table.right_share[place] > NO_SHARE
    table.size = j = size
    table.open_top, table.inflated = last == table.places - 1, False
    for place in range(last, -1, -1):
        count = table.events[place] + table.right_share[place]
        if count > NO_SHARE:
            j -= 1
            row = &table.rows[j]
            row.low, row.high = table.grid[(place + 1) // 2], table.grid[place // 2 + 1]
            row.count, row.above, row.place = count + thin, above, place
            row.events, row.survivors = table.events[place], survivors
            row.inflation = min(table.inflation[place], table.n / 2.0)
            table.inflated |= row.inflation > 1.0 + 1e-9
            above, survivors, thin = above + row.count, survivors + row.events, 0.0
        survivors += table.right[place]
    # Censoring beyond the last event says nothing sure about most of what is left, so an open row
    # starts at the first level of censoring past that event.
    if table.open_top and size > 1:
        place = table.rows[size - 2].place + 1
        while place < last and table.right[place] <= 0.0:
            place += 1
        table.rows[size - 1].low = table.grid[(place + 1) // 2]
    if table.rows[0].place == 0 and size > 1:
        place = table.rows[1].place - 1
        while place > 0 and table.left[place] == 0.0:
            place -= 1
        table.rows[0].high = min(table.grid[place // 2 + 1], table.rows[1].low)
        table.rows[0].place = place


cdef int fill_table(
    Table* table, const Cells* cells, double least, double most, double* room
) noexcept nogil:
    lay_out_table(table, cells, room)
    cdef int status = place_cells(table, cells, least, most)
    if status != OK:
        return status
    if not table.has_entries:
        share_observations(table)
    elif table.span_count or table.has_left or share_truncated(table) != OK:
        return OUT_OF_REACH
    if table.span_count or table.has_left:
        weigh_sharing(table)
    make_rows(table)
    return OK if table.size > 1 or isfinite(table.rows[0].high - table.rows[0].low) else TIED
