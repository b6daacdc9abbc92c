"""The dependence in each window that slides along a series, exactly as the plain call finds it.

Two windows that start a whole number of segments apart share most of their segments. So windows are
visited in chains of that kind, and along a chain the ranks are mended instead of found afresh.
"""

from libc.stdint cimport int64_t
from libc.string cimport memmove, memset

import numpy as np


cdef enum:
    CHAIN_ROOM = 4 * SEGMENTS
    MOST_EXCHANGED = 6  # segments; for more, ranking them all is quicker


cdef struct Side:
    # The lows or the highs of a chain's segments. The window's values begin at `Chain.at`.
    double values[CHAIN_ROOM]
    tc_ranks ranks


cdef struct Chain:
    Side low, high
    Py_ssize_t at, count
    int64_t start  # of the window, in the series


cdef inline void exchange(
    Side* side, Py_ssize_t at, Py_ssize_t count, bint leaves, const double* joins
) noexcept nogil:
    """The first of the `count` values leaves, and a last one joins unless that is NULL."""
    if joins != NULL:
        side.values[at + count] = joins[0]
    rankers.exchange(&side.values[at + leaves], count - leaves, leaves, joins != NULL, side.ranks)


cdef void move_chain(
    Chain* chain, const double* lows, const double* highs, int shift, int64_t start,
    Py_ssize_t count,
) noexcept nogil:
    """On to the window of `count` segments from `start`."""
    cdef Py_ssize_t i, leaving = (start - chain.start) >> shift
    cdef Py_ssize_t joining = count + leaving - chain.count
    cdef int64_t place
    if not (chain.count and 0 <= leaving <= MOST_EXCHANGED and 0 <= joining <= MOST_EXCHANGED):
        for i in range(count):
            place = start + (i << shift)
            chain.low.values[i], chain.high.values[i] = lows[place], highs[place]
        rankers.rank(chain.low.values, count, chain.low.ranks)
        rankers.rank(chain.high.values, count, chain.high.ranks)
        chain.at, chain.count, chain.start = 0, count, start
        return
    if chain.at + chain.count + MOST_EXCHANGED >= CHAIN_ROOM:
        memmove(chain.low.values, &chain.low.values[chain.at], chain.count * sizeof(double))
        memmove(chain.high.values, &chain.high.values[chain.at], chain.count * sizeof(double))
        chain.at = 0
    for i in range(max(leaving, joining)):
        place = start + ((count - joining + i) << shift)
        exchange(
            &chain.low, chain.at, chain.count, i < leaving, &lows[place] if i < joining else NULL
        )
        exchange(
            &chain.high, chain.at, chain.count, i < leaving, &highs[place] if i < joining else NULL
        )
        chain.at += i < leaving
        chain.count += <int>(i < joining) - <int>(i < leaving)
    chain.start = start


def dependent_windows(
    const double[::1] values not None, const double[::1] lows not None,
    const double[::1] highs not None, int shift, const int64_t[::1] starts not None,
    const int64_t[::1] which not None, const int64_t[::1] n not None,
    const double[:, ::1] top not None,
):
    """The places in `starts` of the windows whose values are dependent, and their summaries.

    `values` has no NaN. `lows[i]` and `highs[i]` are of the segment of 2^shift values from i on.
    Window i has `n[which[i]]` values, and its largest are in that row of `top`.
    """
    cdef Py_ssize_t i, j, phase, rank, found = 0, windows = starts.shape[0]
    if not (0 <= shift < 40 and which.shape[0] == windows and n.shape[0] == top.shape[0]):
        raise ValueError("the arrays do not fit these windows")
    cdef int64_t size, start, rest, length = <int64_t>1 << shift
    if min(lows.shape[0], highs.shape[0]) <= values.shape[0] - length or not top.shape[1]:
        raise ValueError("the arrays do not fit these windows")
    for i in range(windows):
        if not (
            0 <= which[i] < n.shape[0] and 0 <= starts[i] <= values.shape[0] - n[which[i]]
            and n[which[i]] >> shift <= SEGMENTS
        ):
            raise ValueError("a window lies outside the series")
    places_found, orders_found = np.empty(windows, np.int64), np.empty((windows, len(ORDER_FIELDS)))
    cdef int64_t[::1] places = places_found, following = np.empty(windows, np.int64)
    cdef int64_t[::1] earliest = np.full(length, -1, np.int64)
    cdef double[:, ::1] orders = orders_found
    cdef double[SEGMENTS] first
    cdef const double* largest
    cdef Chain chain
    cdef Segments series
    cdef Order order
    memset(&order, 0, sizeof(Order))
    with nogil:
        for i in range(windows - 1, -1, -1):
            phase = starts[i] & (length - 1)
            following[i], earliest[phase] = earliest[phase], i
        for phase in range(length):
            i, chain.count, chain.start = earliest[phase], 0, 0
            while i >= 0:
                start, size, largest = starts[i], n[which[i]], &top[which[i], 0]
                if size >> shift >= FEWEST_ORDERED:
                    move_chain(&chain, &lows[0], &highs[0], shift, start, size >> shift)
                    series = Segments(
                        chain.count, shift, size, &chain.low.values[chain.at],
                        &chain.high.values[chain.at], &chain.low.ranks[0], &chain.high.ranks[0],
                        False,
                    )
                    rank, rest = threshold_rank(&series, top.shape[1]), size & (length - 1)
                    if rest and highs[start + size - length] > largest[rank]:
                        series.rest_above = 0 < rankers.count_above(
                            &values[start + size - rest], rest, largest[rank]
                        )
                    if test_dependence(&series, largest, rank, &order):
                        for j in range(chain.count):
                            first[j] = values[start + (j << shift)]
                        order.anchor = anchor_of(first, chain.count, largest[rank])
                        places[found], (<Order*>&orders[found, 0])[0] = i, order
                        found += 1
                i = following[i]
    return places_found[:found], orders_found[:found]
