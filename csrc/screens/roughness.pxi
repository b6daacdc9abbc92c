"""How far the spacings of the extreme values are from those of a generalised Pareto tail."""

from libc.math cimport cbrt, log, sqrt

from tailcore._core.numerics cimport exp_array, log_array


cdef double[DEEPEST_SCREENED] LOG_FACTORIALS
LOG_FACTORIALS[0] = 0.0
for _rank in range(1, DEEPEST_SCREENED):
    LOG_FACTORIALS[_rank] = LOG_FACTORIALS[_rank - 1] + log(_rank)


cdef struct Bins:
    # Runs of scaled spacings i (Y(i) - Y(i + 1)), each about 1.4 times as deep as the one before.
    Py_ssize_t count
    double size[MOST_BINS]
    double place[MOST_BINS]  # the mean of log i, less its mean over all the bins
    double log_mean[MOST_BINS]
    double total_size, total_square  # the sums of size, and of size * place ** 2


cdef void bin_spacings(const double* top, Py_ssize_t depth, Bins* bins) noexcept nogil:
    cdef Py_ssize_t start = 0, stop, i, last = depth - 1, count = 0
    cdef double total, rank, unit = 1.0 / (top[0] - top[last]), centre = LOG_FACTORIALS[last] / last
    bins.total_size, bins.total_square = last, 0.0
    while start < last:
        stop = max(start + 2, (7 * start + 2) // 5)
        if 2 * (last - stop) < stop - start:
            stop = last
        # The scaled spacings add up to the excesses over the bin's end, and a term for those above.
        total, rank = 0.0, start
        for i in range(start, stop):
            total += (top[i] - top[stop]) * unit
        total += rank * ((top[start] - top[stop]) * unit)
        bins.size[count] = stop - start
        bins.log_mean[count] = total / (stop - start) + 1e-15
        bins.place[count] = (LOG_FACTORIALS[stop] - LOG_FACTORIALS[start]) / (stop - start) - centre
        bins.total_square += bins.size[count] * bins.place[count] * bins.place[count]
        start = stop
        count += 1
    bins.count = count
    log_array(bins.log_mean, bins.log_mean, count)


cdef inline double remove_line(
    const Bins* bins, const double* values, double* residuals
) noexcept nogil:
    """Subtracts the weighted least-squares line of `values` from `residuals`; gives its slope."""
    cdef Py_ssize_t i
    cdef double level = 0.0, slope = 0.0
    for i in range(bins.count):
        level += bins.size[i] * values[i]
        slope += bins.size[i] * bins.place[i] * values[i]
    level, slope = level / bins.total_size, slope / bins.total_square
    for i in range(bins.count):
        residuals[i] -= level + slope * bins.place[i]
    return slope


cdef void measure_roughness(const double* top, Py_ssize_t depth, Findings* found) noexcept nogil:
    """In a generalised Pareto tail the scaled spacings are exponential, with means like i ** -xi.

    That line is fitted to the bins by gamma regression. `misfit` is its deviance, and `bend` is
    positive where the tail grows heavier towards the top, which is the way that makes bounds miss.
    """
    cdef Bins bins
    cdef double[MOST_BINS] residuals, ratios, curve
    cdef Py_ssize_t i, _
    cdef double slope, size, deviance = 0.0, bend = 0.0, norm = 0.0
    bin_spacings(top, depth, &bins)
    if bins.count < FEWEST_BINS:
        return
    for i in range(bins.count):
        residuals[i] = bins.log_mean[i]
        ratios[i] = bins.log_mean[i] + 0.5 / bins.size[i]  # the log of a mean is biased by this
        curve[i] = bins.place[i] * bins.place[i]
    slope = remove_line(&bins, ratios, residuals)
    remove_line(&bins, curve, curve)
    for _ in range(2):
        exp_array(residuals, ratios, bins.count)
        for i in range(bins.count):
            ratios[i] = min(ratios[i] - 1.0, 3.0)  # so that one wild bin cannot overshoot the step
        slope += remove_line(&bins, ratios, residuals)
    # The cube root of a gamma variable is nearly normal (Wilson and Hilferty).
    for i in range(bins.count):
        ratios[i] = residuals[i] * (1.0 / 3.0)
    exp_array(ratios, ratios, bins.count)
    for i in range(bins.count):
        size = bins.size[i]
        deviance += (
            (ratios[i] * ratios[i] * ratios[i] - 1.0 - residuals[i]) * 2.0 * size * size
            / (size + 1.0 / 6.0)
        )
        bend += (3.0 * size * (ratios[i] - 1.0) + 1.0 / 3.0) * curve[i]
        norm += size * curve[i] * curve[i]
    cdef double variance = 2.0 / (9.0 * (bins.count - 2))
    found.misfit = (cbrt(deviance / (bins.count - 2)) - 1.0 + variance) / sqrt(variance)
    found.bend, found.xi = bend / sqrt(norm), -slope


cdef inline double roughness(const Findings* found) noexcept nogil:
    """A normal score, or NaN if the spacings were not measured.

    A heavy tail is allowed more, since its spacings vary more and its bound is wide anyway.
    """
    cdef double heaviness = 0.01 * min(max(found.xi - 0.01 * HEAVY_FROM, 0.0), 1.0)
    return max(found.misfit - MISFIT_DISCOUNT * heaviness, found.bend - BEND_DISCOUNT * heaviness)
