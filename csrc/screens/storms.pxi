"""Whether the most extreme values of a series come in clusters, as those of storms do."""

cimport numpy as cnp
from libc.math cimport NAN, sqrt
from libc.stdlib cimport free

from tailcore._core.numerics cimport allocate
from tailcore._core.select cimport convert, select_vector


cpdef enum:
    SHORTEST_FOR_STORMS = 300
    LONGEST_FOR_STORMS = 1 << 20  # values of a series that are examined

cdef enum:
    FEWEST_IN_STORMS = 15
    STORM_CHUNK = 512

# Two of the largest values are in one cluster if they lie within this share of their mean distance.
cdef double SAME_STORM = 1.0 / 40.0
# Clusters of this mean size put a level 0.6 of the tail's scale too high. Independent values reach
# it in under one series in 500: see `python studies/dependence.py`.
cdef double LARGE_STORMS = 1.8


def top_clusters(cnp.ndarray x not None, double sign):
    """How many top values there are and how many clusters, if that matters for a return level.

    Otherwise None. NaN is skipped, and sorted values do not cluster.
    """
    if x.ndim != 1 or x.shape[0] < SHORTEST_FOR_STORMS or x.descr.kind not in b"fiu":
        return None
    if x.shape[0] > LONGEST_FOR_STORMS:
        x = x[:LONGEST_FOR_STORMS]
    cdef Series series = series_of(x)
    cdef Py_ssize_t length = series.length, start, i, size, count = 0, clusters = 1
    cdef Py_ssize_t rank = <Py_ssize_t>min(length / 20.0, 1.5 * sqrt(length)) + 1
    cdef double[STORM_CHUNK] chunk
    cdef double* top = allocate(rank + 1)
    cdef double threshold, near, before = NAN
    cdef bint rises = False, falls = False
    try:
        select_vector(x, sign, rank + 1, top)
        threshold = top[rank]
        # The values have served, and `top` now takes the places of those above the threshold.
        for start in range(0, length, STORM_CHUNK):
            size = min(STORM_CHUNK, length - start)
            convert(series.data + start * series.stride, series.stride, size, series.format, chunk)
            for i in range(size):
                top[count] = start + i
                count += count < rank and sign * chunk[i] > threshold
        near = max(2.0, SAME_STORM * length / max(count, 1))
        for i in range(1, count):
            clusters += top[i] - top[i - 1] > near
    finally:
        free(top)
    if count < FEWEST_IN_STORMS or count < LARGE_STORMS * clusters:
        return None
    for i in range(length):
        convert(series.data + i * series.stride, 0, 1, series.format, chunk)
        rises, falls = rises or chunk[0] > before, falls or chunk[0] < before
        if rises and falls:
            return count, clusters
        if chunk[0] == chunk[0]:
            before = chunk[0]
    return None
