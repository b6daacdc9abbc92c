"""Bulletin 17C from a record's years to its quantiles and their bounds.

Floods are the upper tail: their low outliers and zeros are censored. Low flows are the lower tail,
where the low values are the point. So none is tested, the curve is fitted to the years with flow,
and the share of dry years is taken off the probability.
"""

from tailcore._core.statuses cimport NO_MAXIMUM, OK, POOR_FIT, TIED, TOO_SHORT

FEWEST_YEARS = 10  # the Bulletin's own minimum
cdef Py_ssize_t FEWEST_MEASURED = 5
cdef Py_ssize_t ROOM_PER_YEAR = 8  # doubles: two spans, a flow and its logarithm
cdef double LOG_TEN = 2.302585092994046

cdef enum:
    RUNGS = 18

# The USGS's table of probabilities from the median outward, and two further ones.
cdef double[RUNGS] LADDER = [
    0.5, 0.4292, 0.4, 0.3, 0.2, 0.1, 0.05, 0.04, 0.025, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005,
    1e-4, 1e-6, 1e-10,
]


cdef struct FloodOptions:
    double sign  # 1 for floods, -1 for low flows
    double regional_skew
    double regional_mse  # NaN if there is no regional skew
    double threshold  # NaN to take the test's


cdef struct FloodFit:
    Record record
    Moments moments
    Moments station
    Weighting weighting
    double sign
    double threshold
    double low_outliers
    double dry_years
    Sampling sampling
    bint has_sampling
    # The last two errors that were found: an interval's other end needs the same ones.
    Error errors[2]
    double error_p[2]


cdef void find_low_outliers(
    FloodFit* fit, Year* years, Py_ssize_t n, double given, double* room
) noexcept nogil:
    cdef double tested = tested_threshold(years, n, room, room + n)
    cdef Py_ssize_t i = 0
    fit.threshold = given if given >= 0.0 else tested
    if fit.threshold == 0.0 and years[0].high == 0.0:  # a zero has no logarithm
        while i < n - 1 and years[i].high == 0.0:
            i += 1
        fit.threshold = years[i].high
    fit.low_outliers = censor_below(years, n, fit.threshold)
    fit.weighting.as_complete = fit.low_outliers > 0.0 and fit.threshold == tested


cdef int fit_years(
    FloodFit* fit, Year* years, Py_ssize_t n, FloodOptions options, double* room
) noexcept nogil:
    """The years ascend, and are overwritten. Returns a status."""
    fit.sign, fit.has_sampling, fit.error_p[0], fit.error_p[1] = options.sign, False, NAN, NAN
    fit.threshold = fit.low_outliers = fit.dry_years = 0.0
    fit.weighting = Weighting(options.regional_mse, False)
    if years[n - 1].high == 0.0:
        return TOO_SHORT
    if options.sign > 0.0:
        find_low_outliers(fit, years, n, options.threshold, room)
    elif options.threshold > 0.0:
        fit.threshold = options.threshold
        fit.low_outliers = censor_below(years, n, fit.threshold)
    while years[0].high == 0.0:
        years, n, fit.dry_years = years + 1, n - 1, fit.dry_years + 1.0
    fit.record = record_of(years, n, <Span*>(room + 2 * n), room)
    if fit.record.measured < FEWEST_MEASURED:
        return TOO_SHORT
    if fit.record.squares == 0.0:
        return TIED
    cdef bint is_free = options.sign < 0.0 and fit.record.cell_count == 0
    cdef SkewRule rule = SkewRule(1.0, 0.0, -INFINITY if is_free else LEAST_SKEW)
    if not fit_moments(&fit.record, rule, &fit.station):
        return NO_MAXIMUM
    fit.moments = fit.station
    if options.regional_mse >= 0.0:
        rule.regional, rule.least = options.regional_skew, min(rule.least, options.regional_skew)
        rule.weight = options.regional_mse / (options.regional_mse + station_mse(fit))
        if not fit_moments(&fit.record, rule, &fit.moments):
            return NO_MAXIMUM
    return POOR_FIT if ends_too_soon(fit, years[0].high) else OK


cdef double station_mse(const FloodFit* fit) noexcept nogil:
    return skew_mse(&fit.record, fit.station, fit.weighting.as_complete)


cdef bint ends_too_soon(const FloodFit* fit, double smallest) noexcept nogil:
    """Whether the fitted tail has an end, which a year of the record has already passed."""
    cdef double extreme = fit.record.largest if fit.sign > 0.0 else log10(smallest)
    cdef double z = (extreme - fit.moments.mean) / sqrt(fit.moments.variance)
    return fit.sign * fit.moments.skew < 0.0 and fit.moments.skew * z < -2.0


cdef double log_end(FloodFit* fit, double p, double below) noexcept nogil:
    if not fit.has_sampling:
        find_sampling(&fit.record, fit.moments, fit.weighting, &fit.sampling)
        fit.has_sampling = True
    if p != fit.error_p[0] and p != fit.error_p[1]:
        fit.errors[1], fit.error_p[1] = fit.errors[0], fit.error_p[0]
        fit.errors[0], fit.error_p[0] = quantile_error(&fit.sampling, p, fit.sign), p
    cdef Error error = fit.errors[p != fit.error_p[0]]
    return log_quantile(fit.moments, p, fit.sign) + end_offset(error, below)


cdef double steady_end(FloodFit* fit, double p, double below) noexcept nogil:
    """An end that has turned back keeps its furthest value, as in the USGS's program."""
    cdef double outward = fit.sign if p < 0.5 else -fit.sign, end = log_end(fit, p, below), inner
    cdef int rung
    for rung in range(RUNGS - 1, -1, -1):
        if LADDER[rung] > min(p, 1.0 - p) * (1.0 + 1e-9):
            inner = log_end(fit, LADDER[rung] if p < 0.5 else 1.0 - LADDER[rung], below)
            if not outward * (inner - end) > 0.0:
                break
            end = inner
    return end


cdef double fitted_flow(FloodFit* fit, double p, double below) noexcept nogil:
    """The end that the truth lies `below` with this probability; for 0.5, the estimate."""
    if p <= 0.0:
        return 0.0
    if below == 0.5:
        return exp(LOG_TEN * log_quantile(fit.moments, p, fit.sign))
    return exp(LOG_TEN * steady_end(fit, p, below))


cdef double flow_at(FloodFit* fit, double p, double below) noexcept nogil:
    """As `fitted_flow`, allowing for dry years.

    Their share is uncertain too. An end moves by the root of the sum of two squares: the curve's
    own error, and the effect of Wilson's limit for the share (Zou and Donner 2008).
    """
    if fit.dry_years == 0.0:
        return fitted_flow(fit, p, below)
    cdef double n = fit.record.years + fit.dry_years, share = fit.dry_years / n
    cdef double estimate = fitted_flow(fit, (p - share) / (1.0 - share), 0.5)
    if below == 0.5:
        return estimate
    cdef double own = fitted_flow(fit, (p - share) / (1.0 - share), below) - estimate
    cdef double z = pearson_quantile(below, 0.0), pull = z * z / n
    share += 0.5 * pull + z * sqrt((share * (1.0 - share) + 0.25 * pull) / n)
    share /= 1.0 + pull
    cdef double other = fitted_flow(fit, (p - share) / (1.0 - share), 0.5) - estimate
    cdef double distance = sqrt(own * own + other * other)
    return estimate + distance if below > 0.5 else max(0.0, estimate - distance)
