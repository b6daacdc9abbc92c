"""The Bulletin's confidence intervals (Cohn, Lane and Stedinger 2001; Bulletin 17C, appendix 7).

The moments' sampling distribution is stood in for by eight weighted points, and each of those by
eight more. They give a quantile's standard error, and how that error moves with the quantile.
"""

from tailcore._core.small_matrix cimport eliminate

# The limits in the USGS's program: on the skew at which variances are found, on the degrees of
# freedom, and on the denominator that stretches an interval.
cdef double WIDEST_SKEW = 1.5
cdef double WIDEST_RAW_SKEW = 1.41
cdef double FEWEST_FREEDOM = 5.0
cdef double LEAST_DENOMINATOR = 0.5
cdef double LONGEST_COMPARED = 150.0  # years; the formula for a skew's error was fitted no further
cdef double NUDGE = 1e-5  # for derivatives by differences


cdef struct Covariance:
    double of[3][3]


cdef struct Factor:
    # The Cholesky factor of the covariance of (variance, mean, skew), row by row.
    double of[6]


cdef struct Points:
    Moments at[8]
    double weight[8]


cdef inline double clipped(double x, double limit) noexcept nogil:
    return max(-limit, min(limit, x))


cdef void raw_moments(Moments m, double* raw) noexcept nogil:
    raw[0], raw[1] = m.mean, m.variance + m.mean * m.mean
    raw[2] = m.skew * m.variance * sqrt(m.variance) + m.mean * (2.0 * m.variance + raw[1])


cdef void nudged_powers(
    double low, double high, double skew, int which, double by, double* raw
) noexcept nogil:
    """The expected powers within a range, when one raw moment of the distribution is moved."""
    cdef double mean = by * (which == 0), variance = 1.0 + by * (which == 1) - mean * mean
    cdef double sd = sqrt(variance), third = skew + by * (which == 2)
    cdef double z[3]
    skew = (third - mean * (3.0 * variance + mean * mean)) / (variance * sd)
    expected_powers((low - mean) / sd, (high - mean) / sd, skew, z)
    raw[0], raw[1] = mean + sd * z[0], mean * (mean + 2.0 * sd * z[0]) + variance * z[1]
    raw[2] = mean * (mean * (mean + 3.0 * sd * z[0]) + 3.0 * variance * z[1]) + variance * sd * z[2]


cdef void add_unseen(
    double low, double high, double skew, double years, Covariance* spread, Covariance* slope
) noexcept nogil:
    """What a range of unmeasured flows adds to the sums' spread, and takes from their slope."""
    cdef double powers[3]
    cdef double up[3]
    cdef double down[3]
    cdef int i, j
    cdef double share = expected_powers(low, high, skew, powers) if low < high else 0.0
    if share < 1e-9:
        return
    for j in range(3):
        nudged_powers(low, high, skew, j, NUDGE, up)
        nudged_powers(low, high, skew, j, -NUDGE, down)
        for i in range(3):
            spread.of[i][j] += years * share * powers[i] * powers[j]
            slope.of[i][j] -= years * share * (up[i] - down[i]) / (2.0 * NUDGE)


cdef Covariance transformed(Covariance by, Covariance c) noexcept nogil:
    cdef Covariance result
    cdef int i, j, k, m
    for i in range(3):
        for j in range(3):
            result.of[i][j] = 0.0
            for k in range(3):
                for m in range(3):
                    result.of[i][j] += by.of[i][k] * c.of[k][m] * by.of[j][m]
    return result


cdef Covariance diagonal(double first, double second, double third) noexcept nogil:
    cdef Covariance result
    cdef int i
    for i in range(9):
        result.of[i // 3][i % 3] = 0.0
    result.of[0][0], result.of[1][1], result.of[2][2] = first, second, third
    return result


cdef Covariance raw_covariance(Moments m, const Span* spans, Py_ssize_t count) noexcept nogil:
    """Of the first three raw moments in standard units, to first order. `spans` are perceptions."""
    cdef Covariance spread = diagonal(0.0, 0.0, 0.0), slope = spread, inverse, copy
    cdef double skew = clipped(m.skew, WIDEST_RAW_SKEW), sd = sqrt(m.variance), low, high
    cdef double inside[7]
    cdef double raw[3]
    cdef Py_ssize_t i, j, k
    raw_moments(Moments(0.0, 1.0, skew), raw)
    for k in range(count):
        low, high = (spans[k].low - m.mean) / sd, (spans[k].high - m.mean) / sd
        partial_moments(low, high, skew, 6, inside)
        for i in range(3):
            slope.of[i][i] += spans[k].years
            for j in range(3):
                spread.of[i][j] += spans[k].years * (inside[i + j + 2] - raw[i] * raw[j])
        add_unseen(-INFINITY, low, skew, spans[k].years, &spread, &slope)
        add_unseen(high, INFINITY, skew, spans[k].years, &spread, &slope)
    for j in range(3):
        copy, raw[0], raw[1], raw[2] = slope, j == 0, j == 1, j == 2
        eliminate(&copy.of[0][0], raw, 3)
        for i in range(3):
            inverse.of[i][j] = raw[i]
    return transformed(inverse, spread)


cdef Factor factor_of(Covariance c) noexcept nogil:
    cdef Factor f
    f.of[0] = sqrt(c.of[1][1])
    f.of[1], f.of[3] = c.of[0][1] / f.of[0], c.of[2][1] / f.of[0]
    f.of[2] = sqrt(c.of[0][0] - f.of[1] ** 2)
    f.of[4] = (c.of[2][0] - f.of[1] * f.of[3]) / f.of[2]
    f.of[5] = sqrt(max(0.0, c.of[2][2] - f.of[3] ** 2 - f.of[4] ** 2))
    return f


cdef Points points_of(Moments m, Factor f) noexcept nogil:
    """Two Gaussian nodes for each moment. The variance's are a gamma's, which keeps it positive."""
    cdef Points points
    cdef double spread = f.of[0] / m.variance, root = sqrt(1.0 + spread * spread), a, b, c
    cdef int i
    for i in range(8):
        a = spread + root if i & 4 else -1.0 / (spread + root)
        b, c = (i & 2) - 1.0, 2.0 * (i & 1) - 1.0
        points.weight[i] = 0.25 / (1.0 + a * a)
        points.at[i] = Moments(
            m.mean + f.of[1] * a + f.of[2] * b,
            m.variance + f.of[0] * a,
            m.skew + f.of[3] * a + f.of[4] * b + f.of[5] * c,
        )
    return points


cdef double weighted_covariance(const double* x, const double* y, const double* w) noexcept nogil:
    cdef double mean_x = 0.0, mean_y = 0.0, total = 0.0
    cdef int i
    for i in range(8):
        mean_x += w[i] * x[i]
        mean_y += w[i] * y[i]
    for i in range(8):
        total += w[i] * (x[i] - mean_x) * (y[i] - mean_y)
    return total


cdef double covariance_miss(
    double skew, Factor f, const Covariance* wanted, double* miss
) noexcept nogil:
    """How far the points' raw moments are from having the wanted covariance: each, and in all."""
    cdef Points points = points_of(Moments(0.0, 1.0, skew), f)
    cdef double raw[3][8]
    cdef double one[3]
    cdef double total = 0.0
    cdef int i, j, k = 0
    for i in range(8):
        raw_moments(points.at[i], one)
        raw[0][i], raw[1][i], raw[2][i] = one[0], one[1], one[2]
    for i in range(3):
        for j in range(i + 1):
            miss[k] = weighted_covariance(raw[i], raw[j], points.weight) - wanted.of[i][j]
            miss[k] /= sqrt(wanted.of[i][i] * wanted.of[j][j])
            total += miss[k] * miss[k]
            k += 1
    return total


cdef Factor matching_factor(double skew, const Covariance* wanted) noexcept nogil:
    """The points that give the raw moments their covariance, or come nearest to it.

    Newton's method starts from the first-order answer, and takes only steps that improve on it.
    """
    cdef Covariance linear = diagonal(1.0, 1.0, 1.0)
    linear.of[2][0], linear.of[2][1] = -3.0, -1.5 * skew
    cdef Factor f = factor_of(transformed(linear, wanted[0])), trial
    cdef double miss[6]
    cdef double step[6]
    cdef double slopes[6][6]
    cdef double size = covariance_miss(skew, f, wanted, miss), nudge = 1e-7 * f.of[0], share
    cdef double tried
    cdef int i, j
    for _ in range(30):
        if size < 1e-22:
            break
        for j in range(6):
            trial = f
            trial.of[j] += nudge
            covariance_miss(skew, trial, wanted, step)
            for i in range(6):
                slopes[i][j] = (step[i] - miss[i]) / nudge
        for i in range(6):
            step[i] = miss[i]
        eliminate(&slopes[0][0], step, 6)
        share = 1.0
        while True:
            for i in range(6):
                trial.of[i] = f.of[i] - share * step[i]
            tried = covariance_miss(skew, trial, wanted, miss)
            if tried < size and trial.of[0] > 0.0:
                break
            share *= 0.5
            if share < 1e-3:
                return f
        f, size = trial, tried
    return f


cdef Covariance station_covariance(Moments m, const Span* spans, Py_ssize_t count) noexcept nogil:
    """Of the mean, the variance and the skew, from the station's own record."""
    cdef Covariance wanted = raw_covariance(m, spans, count), rows = diagonal(0.0, 0.0, 0.0)
    cdef Factor f = matching_factor(clipped(m.skew, WIDEST_SKEW), &wanted)
    cdef double sd = sqrt(m.variance)
    rows.of[0][0], rows.of[0][1], rows.of[1][0] = sd * f.of[1], sd * f.of[2], m.variance * f.of[0]
    rows.of[2][0], rows.of[2][1], rows.of[2][2] = f.of[3], f.of[4], f.of[5]
    return transformed(rows, diagonal(1.0, 1.0, 1.0))


cdef double complete_skew_mse(double years, double skew) noexcept nogil:
    """The mean squared error of a fully measured record's skew: Bulletin 17B, equation 6."""
    cdef double g = fabs(skew), a = -0.33 + 0.08 * g if g <= 0.9 else -0.52 + 0.3 * g
    return exp(log(10.0) * a - (0.94 - 0.26 * g if g <= 1.5 else 0.55) * log(years / 10.0))


cdef struct Weighting:
    double regional_mse  # NaN if there is no regional skew
    # The test censors just those floods that would have moved the skew, so the skew varies no more
    # than in a complete record.
    bint as_complete


cdef double skew_mse(const Record* record, Moments m, bint as_complete) noexcept nogil:
    """A complete record's error, scaled by how much more this record's skew varies."""
    if as_complete:
        return complete_skew_mse(record.years, m.skew)
    cdef Span complete = Span(-INFINITY, INFINITY, min(record.years, LONGEST_COMPARED))
    cdef double own = station_covariance(m, record.perceptions, record.perception_count).of[2][2]
    own /= station_covariance(m, &complete, 1).of[2][2]
    return own * complete_skew_mse(complete.years, m.skew)


cdef Points sampling_points(const Record* record, Moments m, Weighting weighting) noexcept nogil:
    cdef Covariance c = station_covariance(m, record.perceptions, record.perception_count)
    cdef Moments limited = Moments(m.mean, m.variance, clipped(m.skew, WIDEST_SKEW))
    cdef double regional = weighting.regional_mse, weight
    if regional >= 0.0:
        weight = regional / (regional + skew_mse(record, limited, weighting.as_complete))
        c = transformed(diagonal(1.0, 1.0, weight), c)
        c.of[2][2] += (1.0 - weight) ** 2 * regional
    return points_of(m, factor_of(c))


cdef struct Sampling:
    Points outer
    Points inner[8]


cdef void find_sampling(
    const Record* record, Moments m, Weighting weighting, Sampling* sampling
) noexcept nogil:
    cdef int i
    sampling.outer = sampling_points(record, m, weighting)
    for i in range(8):
        sampling.inner[i] = sampling_points(record, sampling.outer.at[i], weighting)


cdef inline double log_quantile(Moments m, double p, double sign) noexcept nogil:
    """The quantile with p above it, or with p below it if the sign is -1."""
    return m.mean + sign * sqrt(m.variance) * pearson_quantile(p, sign * m.skew)


cdef struct Error:
    double size  # the standard error of the log quantile
    double slope  # of the standard error on the log quantile
    double freedom


cdef Error quantile_error(const Sampling* sampling, double p, double sign) noexcept nogil:
    cdef double quantiles[8]
    cdef double errors[8]
    cdef double inner[8]
    cdef const double* weight = sampling.outer.weight
    cdef int i, j
    for i in range(8):
        quantiles[i] = log_quantile(sampling.outer.at[i], p, sign)
        for j in range(8):
            inner[j] = log_quantile(sampling.inner[i].at[j], p, sign)
        errors[i] = sqrt(weighted_covariance(inner, inner, sampling.inner[i].weight))
    cdef double variance = weighted_covariance(quantiles, quantiles, weight)
    cdef double slope = weighted_covariance(quantiles, errors, weight) / variance
    cdef double rest = weighted_covariance(errors, errors, weight) - slope * slope * variance
    cdef double freedom = 0.5 * variance / max(rest, 1e-9 * variance)
    return Error(sqrt(variance), slope, max(freedom, FEWEST_FREEDOM))


cdef double end_offset(Error error, double below) noexcept nogil:
    """From the log quantile to the end that the truth lies below with this probability."""
    if not isfinite(error.size + error.slope + error.freedom):
        # Some of the points leave almost no year measured, and then nothing limits the quantile.
        return INFINITY if below > 0.5 else -INFINITY
    cdef double t = t_quantile(1.0 - below, error.freedom, 0.0)
    return error.size * t / max(LEAST_DENOMINATOR, 1.0 - error.slope * t)
