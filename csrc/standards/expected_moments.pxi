"""The expected moments algorithm (Cohn, Lane and Baier 1997).

A year that was not measured adds the moments that the current fit expects of its range, and the
fit is repeated until it stops changing. With every year measured it is the method of moments.
"""

# The Bulletin's limit on the skew. Below it, the iteration can diverge when low years are censored.
cdef double LEAST_SKEW = -1.41
cdef double SETTLED = 1e-11  # a change in the moments, in standard deviations
cdef int MOST_ROUNDS = 20000
cdef int UNDAMPED_ROUNDS = 500  # after these, half steps break any cycle


cdef struct Moments:
    # Of the base-10 logarithms.
    double mean
    double variance
    double skew


cdef struct SkewRule:
    double weight  # of the station's own skew
    double regional
    double least


cdef double expected_powers(double low, double high, double skew, double* powers) noexcept nogil:
    """Writes the means of z, z^2 and z^3 within a range, and returns its probability."""
    cdef double parts[4]
    cdef double z
    cdef int k
    partial_moments(low, high, skew, 3, parts)
    if parts[0] > 1e-290 and high - low > 1e-4:
        for k in range(3):
            powers[k] = parts[k + 1] / parts[0]
        return parts[0]
    # A narrow range acts as its middle, and one that the fit cannot reach as its nearer end.
    z = 0.5 * (low + high) if high - low <= 1e-4 else low if fabs(low) < fabs(high) else high
    powers[0], powers[1], powers[2] = z, z * z, z * z * z
    return parts[0]


cdef Moments next_moments(const Record* record, Moments now, SkewRule rule) noexcept nogil:
    cdef double sd = sqrt(now.variance), k = record.measured, hidden = record.years - k
    cdef double first = 0.0, second = 0.0, third = 0.0
    cdef double powers[3]
    cdef Span cell
    cdef Py_ssize_t i
    for i in range(record.cell_count):
        cell = record.cells[i]
        expected_powers((cell.low - now.mean) / sd, (cell.high - now.mean) / sd, now.skew, powers)
        first += cell.years * powers[0] * sd
        second += cell.years * powers[1] * now.variance
        third += cell.years * powers[2] * now.variance * sd
    cdef double step = (first + k * (record.mean - now.mean)) / record.years
    cdef double gap = record.mean - now.mean - step
    third -= step * (3.0 * second - step * (3.0 * first - step * hidden))
    second -= step * (2.0 * first - step * hidden)
    # The Bulletin's examples correct only the measured peaks' sums for bias, and by their number.
    second += (record.squares + k * gap * gap) * k / (k - 1.0)
    third += (
        (record.cubes + gap * (3.0 * record.squares + k * gap * gap))
        * k * k / ((k - 1.0) * (k - 2.0))
    )
    cdef double variance = second / record.years, skew = third / (second * sqrt(variance))
    skew = rule.weight * skew + (1.0 - rule.weight) * rule.regional
    return Moments(now.mean + step, variance, max(skew, rule.least))


cdef bint fit_moments(const Record* record, SkewRule rule, Moments* found) noexcept nogil:
    """False if the iteration does not settle."""
    cdef Moments now = Moments(record.mean, record.squares / record.measured, 0.0), new
    cdef double change
    cdef int rounds
    for rounds in range(MOST_ROUNDS):
        new = next_moments(record, now, rule)
        change = (
            fabs(new.mean - now.mean) / sqrt(new.variance)
            + fabs(now.variance / new.variance - 1.0) + fabs(new.skew - now.skew)
        )
        if not isfinite(change):
            return False
        # Rounding can keep the last digits moving, so a long iteration may stop sooner.
        if record.cell_count == 0 or change < SETTLED * (1.0 + rounds):
            found[0] = new
            return True
        if rounds > UNDAMPED_ROUNDS:
            new.mean, new.skew = 0.5 * (now.mean + new.mean), 0.5 * (now.skew + new.skew)
            new.variance = 0.5 * (now.variance + new.variance)
        now = new
    return False
