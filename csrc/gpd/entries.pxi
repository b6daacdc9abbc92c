"""The life table of truncated data, by the product-limit estimate (Lynden-Bell, 1971).

A value with a deductible is at risk only from there on, and its entry is in `right` with a negative
count. So the survivors of each place are the values that could have been seen there and were not.
The table's counts include the losses that their deductibles hid, so that each value stands for one
or more, and its ranks are those of every loss past the lowest deductible.
"""

from tailcore._core.statuses cimport OK, OUT_OF_REACH


cdef int share_truncated(Table* table) noexcept nogil:
    """As `share_observations`, for exact and right-censored values. It also sets the table's n.

    Nothing shows how many losses cross a stretch where none is at risk. That is a failure, unless
    so few lie beyond it that the fitted tail spans the stretch.
    """
    cdef Py_ssize_t at, places = table.places
    cdef double* survivors = table.left_share
    cdef double* passing = <double*>table.ends  # the probability of passing each place
    cdef double risk = 0.0, seen = 0.0, share = 1.0, size = 0.0, events, staying, weight, term
    cdef double greenwood = 0.0, binomial = 0.0, ratio = 1.0
    for at in range(places - 1, -1, -1):
        if risk < 0.5 and at % 2 == 0 and seen >= FEWEST_OBSERVATIONS:
            return OUT_OF_REACH
        survivors[at] = max(risk, 1.0 if seen else 0.0)
        risk += table.known[at] + table.right[at]
        seen += table.known[at] + max(table.right[at], 0.0)
    for at in range(places):
        events, staying = table.known[at], survivors[at]
        if share > 0.0:
            size = max(size, (events + staying) / share)
        if events > 0.0:
            share *= staying / (events + staying)
        passing[at] = share
    for at in range(places):
        events, staying = table.known[at], survivors[at]
        table.events[at], table.trust[at] = events, 1.0
        table.right_share[at] = table.left_share[at] = 0.0
        if events > 0.0:
            weight = max(size * (passing[at - 1] if at else 1.0) / (events + staying), 1.0)
            table.right_share[at] = (weight - 1.0) * events
            term = events / ((events + staying + 1.0) * (staying + 1.0))
            greenwood, binomial = greenwood + term, binomial + term / weight
            ratio = max(greenwood / binomial, 1.0)
        table.inflation[at] = ratio
    table.right_share[places - 1] += size * share
    table.n = size
    return OK
