"""How far the spacings of the extreme values are from those of a generalised Pareto tail."""

from libc.math cimport cbrt, log, sqrt

from tailcore._core.numerics cimport vector_path


cdef extern from "screens/roughness.h" nogil:
    enum:
        TC_MOST_BINS
    ctypedef struct tc_bins:
        Py_ssize_t count
        double size[TC_MOST_BINS]
        double log_ranks[TC_MOST_BINS]
        double total[TC_MOST_BINS]
    ctypedef struct tc_regression:
        double deviance, bend, slope
    ctypedef struct tc_roughness:
        tc_regression (*regress)(const tc_bins*) noexcept nogil
    const tc_roughness* roughness_for(int path)


cdef const tc_roughness* roughness_kernels = roughness_for(vector_path())

cdef double[DEEPEST_SCREENED] LOG_FACTORIALS
LOG_FACTORIALS[0] = 0.0
for _rank in range(1, DEEPEST_SCREENED):
    LOG_FACTORIALS[_rank] = LOG_FACTORIALS[_rank - 1] + log(_rank)


cdef void bin_spacings(const double* top, Py_ssize_t depth, tc_bins* bins) noexcept nogil:
    cdef Py_ssize_t start = 0, stop, i, last = depth - 1, count = 0
    cdef double total, other, end, unit = 1.0 / (top[0] - top[last])
    while start < last:
        stop = max(start + 2, <Py_ssize_t>(<size_t>(7 * start + 2) // 5))
        if 2 * (last - stop) < stop - start:
            stop = last
        # The scaled spacings add up to the excesses over the bin's end, and a term for those above.
        i, end = start, top[stop]
        total, other = start * ((top[start] - end) * unit), 0.0
        while i < stop:  # two at a time; the bin's end adds nothing
            total += (top[i] - end) * unit
            other += (top[i + 1] - end) * unit
            i += 2
        bins.size[count], bins.total[count] = stop - start, total + other
        bins.log_ranks[count] = LOG_FACTORIALS[stop] - LOG_FACTORIALS[start]
        start = stop
        count += 1
    bins.count = count


cdef void measure_roughness(const double* top, Py_ssize_t depth, Findings* found) noexcept nogil:
    """In a generalised Pareto tail the scaled spacings are exponential, with means like i ** -xi.

    That line is fitted to the bins by gamma regression. `misfit` is its deviance, and `bend` is
    positive where the tail grows heavier towards the top, which is the way that makes bounds miss.
    """
    cdef tc_bins bins
    bin_spacings(top, depth, &bins)
    if bins.count < FEWEST_BINS:
        return
    cdef tc_regression line = roughness_kernels.regress(&bins)
    cdef double variance = 2.0 / (9.0 * (bins.count - 2))
    found.misfit = (cbrt(line.deviance / (bins.count - 2)) - 1.0 + variance) / sqrt(variance)
    found.bend, found.xi = line.bend, -line.slope


cdef inline double roughness(const Findings* found) noexcept nogil:
    """A normal score, or NaN if the spacings were not measured.

    A heavy tail is allowed more, since its spacings vary more and its bound is wide anyway.
    """
    cdef double heaviness = 0.01 * min(max(found.xi - 0.01 * HEAVY_FROM, 0.0), 1.0)
    return max(found.misfit - MISFIT_DISCOUNT * heaviness, found.bend - BEND_DISCOUNT * heaviness)
