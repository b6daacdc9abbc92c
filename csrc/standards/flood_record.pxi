"""A flood record as Bulletin 17C describes it: for each year, a range and the flows it could show.

A year's perception range holds the flows that would have been measured had they occurred. It does
not enter the moments. It sets their variance, and says which peaks the low-outlier test may see.
"""

from libc.math cimport round


cdef struct Year:
    # All four are flows. A measured peak has low == high.
    double low
    double high
    double floor  # the perception range
    double ceiling


cdef int by_flow(const void* first, const void* second) noexcept nogil:
    cdef const Year* a = <const Year*>first
    cdef const Year* b = <const Year*>second
    if a.high != b.high:
        return -1 if a.high < b.high else 1
    if a.low != b.low:
        return -1 if a.low < b.low else 1
    return (a.floor > b.floor) - (a.floor < b.floor)


cdef inline bint is_below(const Year* year) noexcept nogil:
    return year.low == 0.0 and year.high > 0.0


cdef void infer_floors(Year* years, Py_ssize_t n) noexcept nogil:
    """Gives perception thresholds to years that came without them. The years ascend.

    A year known only to lie below a limit has that limit. Some of the floods above the limit fell
    in such years too: the same share as those years have among all the years below the limit.
    """
    cdef Py_ssize_t i, start, stop = n
    cdef double limit, hidden, above, wanted
    while stop > 0:
        limit, start, hidden = years[stop - 1].high, stop, 0.0
        while start > 0 and years[start - 1].high == limit:
            start -= 1
            if is_below(&years[start]):
                years[start].floor, hidden = limit, hidden + 1.0
        if hidden:
            above = 0.0
            for i in range(start, n):
                above += years[i].low >= limit and years[i].floor == 0.0
            wanted = round(above * hidden / (hidden + start))
            for i in range(n - 1, start - 1, -1):
                if wanted > 0.0 and years[i].low >= limit and years[i].floor == 0.0:
                    years[i].floor, wanted = limit, wanted - 1.0
        stop = start


cdef void infer_ceilings(Year* years, Py_ssize_t n) noexcept nogil:
    """As `infer_floors`, for the years known only to lie above a limit, which come last."""
    cdef Py_ssize_t i, start = n, stop
    cdef double limit, below, above, wanted
    while start > 0 and years[start - 1].high == INFINITY:
        start -= 1
    while start < n:
        limit, stop, below, above = years[start].low, start, 0.0, 0.0
        while stop < n and years[stop].low == limit:
            years[stop].ceiling, stop = limit, stop + 1
        for i in range(n):
            below += years[i].high <= limit and years[i].ceiling == INFINITY
            above += years[i].low >= limit and years[i].high > limit
        wanted = round(below * (stop - start) / above)
        for i in range(n):
            if wanted > 0.0 and years[i].high <= limit and years[i].ceiling == INFINITY:
                years[i].ceiling, wanted = limit, wanted - 1.0
        start = stop


cdef double tested_threshold(
    const Year* years, Py_ssize_t n, double* flows, double* logs
) noexcept nogil:
    """The smallest flow that is not a low outlier, or 0 if none is one.

    The test sees the gauged peaks, and any limit that lies below them all. A peak is historical,
    and left out, if a median flood would have gone unnoticed in its year.
    """
    cdef Py_ssize_t i, size = 0
    for i in range(n):
        if years[i].low == years[i].high:
            flows[size], size = years[i].high, size + 1
    if size == 0:
        return 0.0
    cdef double smallest = flows[0], median = flows[size // 2]
    size = 0
    for i in range(n):
        if years[i].low == years[i].high and years[i].floor <= median or years[i].high <= smallest:
            flows[size], logs[size], size = years[i].high, log10(years[i].high), size + 1
    cdef Py_ssize_t count = low_outlier_count(logs, size)
    return flows[count] if 0 < count < size else 0.0


cdef Py_ssize_t censor_below(Year* years, Py_ssize_t n, double threshold) noexcept nogil:
    """Keeps of each low outlier only that it lay below the threshold, and returns their number."""
    cdef Py_ssize_t i, count = 0
    for i in range(n):
        years[i].floor = max(years[i].floor, threshold)
        if years[i].high < threshold:
            years[i].low, years[i].high, count = 0.0, threshold, count + 1
    return count


cdef struct Span:
    # Some years that share a range, in logarithms.
    double low
    double high
    double years


cdef struct Record:
    # The measured peaks enter through their mean and their sums of squares and cubes about it.
    double years
    double measured
    double mean
    double squares
    double cubes
    double largest  # no less than this has happened
    Span* cells  # the years that were not measured
    Py_ssize_t cell_count
    Span* perceptions
    Py_ssize_t perception_count


cdef Py_ssize_t add_span(Span* spans, Py_ssize_t count, double low, double high) noexcept nogil:
    """Equal ranges are merged only to save time, so the search for one is kept short."""
    cdef Py_ssize_t i
    for i in range(count - 1, max(count - 32, 0) - 1, -1):
        if spans[i].low == low and spans[i].high == high:
            spans[i].years += 1.0
            return count
    spans[count] = Span(low, high, 1.0)
    return count + 1


cdef void take_logs(Span* spans, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        spans[i].low, spans[i].high = log10(spans[i].low), log10(spans[i].high)


cdef Record record_of(const Year* years, Py_ssize_t n, Span* room, double* logs) noexcept nogil:
    """`room` has space for 2 n spans."""
    cdef Record record = Record(n, 0.0, 0.0, 0.0, 0.0, 0.0, room, 0, room + n, 0)
    cdef Py_ssize_t i, size = 0
    cdef double gap
    for i in range(n):
        record.largest = max(record.largest, years[i].low)
        record.perception_count = add_span(
            record.perceptions, record.perception_count, years[i].floor,
            max(years[i].floor, years[i].ceiling),
        )
        if years[i].low == years[i].high:
            logs[size], size = log10(years[i].low), size + 1
        else:
            record.cell_count = add_span(room, record.cell_count, years[i].low, years[i].high)
    take_logs(record.cells, record.cell_count)
    take_logs(record.perceptions, record.perception_count)
    record.measured, record.largest = size, log10(record.largest)
    if size == 0:
        return record
    for i in range(size):
        record.mean += logs[i] - logs[0]
    record.mean = logs[0] + record.mean / size
    for i in range(size):
        gap = logs[i] - record.mean
        record.squares += gap * gap
        record.cubes += gap * gap * gap
    return record
