"""The GEV's likelihood, for exact and censored values, and the searches over it.

The sample is scaled to y from 0 to 1, so nothing depends on its unit or offset. For any real phi,

    z = log(1 + theta y) / phi,  with theta = exp(phi) - 1,

also runs from 0 to 1, and y is GEV exactly when z is Gumbel for some phi:

    P(Z <= z) = exp(-exp(u - b z)),  xi = phi / b.

Every (phi, b > 0, u) has the whole sample inside its support, so no search meets that constraint.
Given phi the log-likelihood is concave in (b, u), censored or not, so Newton's method finds its
one maximum, and what remains is a search along phi alone.
"""

from libc.math cimport (
    INFINITY, NAN, copysign, exp, expm1, fabs, isfinite, isnan, log, log1p, sqrt, tgamma,
)

from tailcore._core.numerics cimport padded, vector_path
from tailcore._core.question cimport QUANTILE, SHORTFALL
from tailcore._core.statuses cimport CONSTANT, OK, OVERFLOW, TIED


cdef extern from "maxima/gev_likelihood.h" nogil:
    ctypedef struct Values "tc_gev_values":
        Py_ssize_t size
        double* y
        double* weight
        double* exact
        double* z
        double* drift
        double z_sum, drift_sum
    const double SMALL_PHI "TC_GEV_SMALL_PHI"
    ctypedef struct Sums "tc_gev_sums":
        double total, first, second, drift
    ctypedef struct tc_gev_likelihood:
        void (*transform)(Values*, double) noexcept nogil
        Sums (*sums)(const Values*, double) noexcept nogil
        double (*distance)(const Values*, double, double, double) noexcept nogil
    const tc_gev_likelihood* gev_likelihood_for(int path)


cdef struct Cell:
    # `count` observations that are known only to lie between two values.
    double low, high, count
    double z_low, z_high, drift_low, drift_high


cdef struct Prior:
    # Adds shift xi - precision xi^2 / 2 to the log-likelihood.
    double precision, shift
    # Beyond these shapes it also falls away as a normal density of precision `steepness`.
    double lowest, highest, steepness
    # Whether to add the log density of dloc dscale dxi / scale in (phi, log b, u).
    bint as_density


cdef struct Maxima:
    double origin, span  # x = origin + span y
    double count, exact_count
    Values values
    Cell* cells
    Py_ssize_t cell_count
    bint gumbel
    Prior prior
    double phi  # at which z was last computed
    double constant, constant_slope  # the terms that depend on phi alone, and their derivative


cdef struct Point:
    double phi, b, u
    double value  # the log-likelihood of y, with the prior's terms
    double d_phi, d_b, d_u, d_bb, d_bu, d_uu


ctypedef double (*Function)(void* context, double x) noexcept nogil


cdef const tc_gev_likelihood* likelihood_kernels = gev_likelihood_for(vector_path())

# At the lowest phi the upper end point is the largest value, to the last digit.
cdef double LOWEST_PHI = -36.0, HIGHEST_PHI = 300.0
# The likelihood grows without limit below the first shape, and far enough above the second.
cdef double LOWEST_SHAPE = -1.0, HIGHEST_SHAPE = 10.0
cdef double WALL_TOLERANCE = 1e-3  # a search that comes this near a wall has no root before it


cdef inline double log_prior(const Prior* prior, double xi) noexcept nogil:
    cdef double beyond = xi - min(max(xi, prior.lowest), prior.highest)
    return xi * (prior.shift - 0.5 * prior.precision * xi) - 0.5 * prior.steepness * beyond * beyond


cdef Prior normal_prior(double precision, double shift) noexcept nogil:
    return Prior(precision, shift, 0.0, 0.0, 0.0, False)


cdef Py_ssize_t sample_memory(Py_ssize_t entries) noexcept nogil:
    """Doubles enough for `load_sorted`. `load_cells` needs three times as many."""
    return 5 * padded(entries) + padded(sizeof(Cell) // sizeof(double))


cdef void lay_out(Maxima* sample, Py_ssize_t entries, double* memory) noexcept nogil:
    cdef Py_ssize_t room = padded(entries)
    sample.values = Values(
        0, memory, memory + room, memory + 2 * room, memory + 3 * room, memory + 4 * room, 0.0, 0.0
    )
    sample.cells, sample.cell_count = <Cell*>(memory + 5 * room), 0
    sample.prior, sample.phi = normal_prior(0.0, 0.0), NAN


cdef inline void append(Values* values, double y, double weight, double exact) noexcept nogil:
    values.y[values.size], values.weight[values.size] = y, weight
    values.exact[values.size] = exact
    values.size += 1


cdef inline void pad(Values* values) noexcept nogil:
    while values.size < padded(values.size):
        append(values, 0.0, 0.0, 0.0)


cdef void load_sorted(
    Maxima* sample, const double* top, Py_ssize_t n, Py_ssize_t censored, Py_ssize_t piled,
    double* memory,
) noexcept nogil:
    """From descending values. The last `censored` count only as lying below the others.

    The first `piled` are equal, and count only as lying at or above their value.
    """
    cdef Py_ssize_t i, exact = n - censored
    cdef Values* values = &sample.values
    cdef double origin = top[n - 1]
    if censored:
        origin += 0.5 * (top[exact - 1] - origin)
    cdef double span = top[0] - origin
    lay_out(sample, n, memory)
    sample.origin, sample.span, sample.count, sample.exact_count = origin, span, n, exact
    for i in range(exact):
        values.y[i] = (top[i] - origin) / span
    for i in range(exact):
        values.weight[i] = values.exact[i] = 1.0
    values.size = exact
    if piled:
        for i in range(piled):
            values.weight[i] = values.exact[i] = 0.0
        sample.cells[0], sample.cell_count = Cell(1.0, INFINITY, piled, 0.0, 0.0, 0.0, 0.0), 1
        sample.exact_count -= piled
    if censored:
        append(values, 0.0, censored, 0.0)
    pad(values)


cdef int load_cells(
    Maxima* sample, const double* low, const double* high, const double* count,
    Py_ssize_t entries, double* memory,
) noexcept nogil:
    """From distinct cells with positive counts. Returns a status."""
    cdef Py_ssize_t i
    cdef double origin = INFINITY, largest = -INFINITY, y
    # The support must reach below every upper edge and above every lower one, and no further.
    for i in range(entries):
        origin, largest = min(origin, high[i]), max(largest, low[i])
    if not largest > origin:
        return CONSTANT if entries == 1 else TIED
    lay_out(sample, entries, memory)
    sample.origin, sample.span = origin, largest - origin
    if not isfinite(sample.span):
        return OVERFLOW
    sample.count = sample.exact_count = 0.0
    for i in range(entries):
        y = (high[i] - origin) / sample.span
        sample.count += count[i]
        if low[i] == high[i]:
            append(&sample.values, y, count[i], count[i])
            sample.exact_count += count[i]
        elif low[i] == -INFINITY and y <= 1.0:
            append(&sample.values, y, count[i], 0.0)
        else:
            sample.cells[sample.cell_count] = Cell(
                (low[i] - origin) / sample.span, y, count[i], 0.0, 0.0, 0.0, 0.0
            )
            sample.cell_count += 1
    pad(&sample.values)
    return OK


cdef inline double support_margin(double phi, double theta, double y) noexcept nogil:
    """1 + theta y, which is positive inside the support."""
    return 1.0 - y + y * exp(phi) if phi < -1.0 else 1.0 + theta * y


cdef double to_gumbel(double phi, double y, double* slope) noexcept nogil:
    """z, which is infinite outside the support, and in `slope` dz/dy."""
    if phi == 0.0:
        slope[0] = 1.0
        return y
    cdef double theta = expm1(phi), margin = support_margin(phi, theta, y)
    if not 0.0 < margin < INFINITY:
        slope[0] = 0.0
        return copysign(INFINITY, y)
    slope[0] = theta / (phi * margin)
    return (log(margin) if phi < -1.0 else log1p(theta * y)) / phi


cdef double from_gumbel(double phi, double z) noexcept nogil:
    return expm1(phi * z) / expm1(phi) if fabs(phi) > 1e-100 else z


cdef double drift_at(double phi, double y, double z) noexcept nogil:
    """dz/dphi."""
    if not isfinite(z):
        return 0.0
    if fabs(phi) * max(1.0, fabs(y)) < SMALL_PHI:
        return y * (1.0 - y) * (0.5 + phi * (1.0 - 2.0 * y) / 3.0)
    return (y * exp(phi) / support_margin(phi, expm1(phi), y) - z) / phi


cdef double rarity(int functional, double p, double xi) noexcept nogil:
    """A target's Gumbel variate c. Its z is (u + c) / b, and a standard GEV's expm1(xi c) / xi."""
    cdef double w, term, total, change, changes, k = 1.0
    if functional == QUANTILE:
        return -log(-log1p(-p))
    if xi >= 1.0:
        return INFINITY
    if functional != SHORTFALL:
        if fabs(xi) < 1e-4:  # the series of log Gamma(1 - xi) / xi
            return 0.5772156649015329 + xi * (0.8224670334241132 + xi * 0.40068563438653) - log(p)
        return log(tgamma(1.0 - xi)) / xi - log(p)
    # The series of the incomplete gamma function at 1, and of its divided difference at 1 - xi.
    w = -log1p(-p)
    term = total = 1.0
    change = changes = 1.0 / (1.0 - xi)
    while term > 1e-17 * total:
        k += 1.0
        term *= w / k
        change = (w * change + term) / (k - xi)
        total += term
        changes += change
    changes /= total
    return (log1p(xi * changes) / xi if fabs(xi) > 1e-100 else changes) - log(w)


cdef inline double log_stretch(double phi) noexcept nogil:
    """log(theta / phi)."""
    return log(expm1(phi) / phi) if phi != 0.0 else 0.0


cdef void describe(const Maxima* sample, const Point* point, double* out) noexcept nogil:
    """Writes loc, scale, xi and the point's value, in the data's units."""
    cdef double phi = point.phi, z = point.u / point.b
    out[0] = sample.origin + sample.span * from_gumbel(phi, z)
    out[1] = sample.span * (exp(phi * z - log_stretch(phi)) / point.b)
    out[2] = phi / point.b
    out[3] = point.value - sample.exact_count * log(sample.span)


cdef void set_phi(Maxima* sample, double phi) noexcept nogil:
    cdef Py_ssize_t i
    cdef Cell* each
    cdef double unused, stretches = sample.exact_count, stretch_slope
    if phi != sample.phi:
        sample.phi = phi
        likelihood_kernels.transform(&sample.values, phi)
        for i in range(sample.cell_count):
            each = &sample.cells[i]
            each.z_low = to_gumbel(phi, each.low, &unused)
            each.z_high = to_gumbel(phi, each.high, &unused)
            each.drift_low = drift_at(phi, each.low, each.z_low)
            each.drift_high = drift_at(phi, each.high, each.z_high)
    stretch_slope = 0.5 + phi / 12.0 if fabs(phi) < 1e-3 else -1.0 / expm1(-phi) - 1.0 / phi
    sample.constant = -phi * sample.values.z_sum
    sample.constant_slope = -sample.values.z_sum - phi * sample.values.drift_sum
    if sample.prior.as_density:
        stretches -= 2.0
        sample.constant += phi
        sample.constant_slope += 1.0
    sample.constant += stretches * log_stretch(phi)
    sample.constant_slope += stretches * stretch_slope


cdef void add_cell(const Cell* each, Point* point) noexcept nogil:
    """Adds count log(exp(-A) - exp(-A - D)), in a form that a narrow cell does not upset."""
    cdef double b = point.b, count = each.count, z_low = each.z_low
    cdef double z_high = 0.0, width = 0.0, share = 1.0, term
    if each.z_high < INFINITY:
        z_high = each.z_high
        term = count * exp(point.u - b * z_high)  # count A
        point.value -= term
        point.d_u -= term
        point.d_uu -= term
        point.d_b += term * z_high
        point.d_bu += term * z_high
        point.d_bb -= term * z_high * z_high
        point.d_phi += term * b * each.drift_high
        if z_low == -INFINITY:
            return
        width = max(z_high - z_low, 1e-300)
        share = -expm1(-b * width)
    cdef double log_gap = point.u - b * z_low + log(share)
    if log_gap > 6.5:  # exp(-D) is below 1e-288
        return
    cdef double gap = exp(log_gap), inside = -expm1(-gap), odds = (1.0 - share) / share
    cdef double pull = gap * exp(-gap) / inside if gap > 1e-100 else 1.0
    cdef double bend = count * pull * (pull + gap)
    cdef double first = odds * width - z_low  # D's derivatives in b, over D
    cdef double second = z_low * z_low - odds * width * (z_low + z_high)
    pull *= count
    point.value += count * (log(inside) if gap > 1e-100 else log_gap)
    point.d_u += pull
    point.d_uu += pull - bend
    point.d_b += pull * first
    point.d_bu += (pull - bend) * first
    point.d_bb += pull * second - bend * first * first
    point.d_phi += pull * b * (odds * (each.drift_high - each.drift_low) - each.drift_low)


cdef inline void add_up(
    const Maxima* sample, const Sums* sums, Point* point, double rate
) noexcept nogil:
    """The terms that depend on u. `rate` is exp(u)."""
    cdef Py_ssize_t i
    point.value = sample.exact_count * point.u - rate * sums.total
    point.d_u, point.d_uu = sample.exact_count - rate * sums.total, -rate * sums.total
    point.d_b = point.d_bu = rate * sums.first
    point.d_bb, point.d_phi = -rate * sums.second, rate * point.b * sums.drift
    for i in range(sample.cell_count):
        add_cell(&sample.cells[i], point)


cdef void maximise_u(const Maxima* sample, const Sums* sums, Point* point) noexcept nogil:
    cdef double low = -INFINITY, high = INFINITY, step, longest = 2.0
    for _ in range(100):
        add_up(sample, sums, point, exp(point.u))
        if point.d_u > 0.0:
            low = point.u
        else:
            high = point.u
        # This step is exact when no value is censored, and Newton's near the maximum.
        step = log1p(-point.d_u / point.d_uu)
        if fabs(step) < 1e-11 or high - low < 1e-11:
            return
        if not fabs(step) < longest:
            step = longest if point.d_u > 0.0 else -longest
            longest *= 2.0
        point.u = point.u + step if low < point.u + step < high else 0.5 * (low + high)


cdef void evaluate(const Maxima* sample, Point* point, bint best_u) noexcept nogil:
    """Fills in the value and derivatives at the point's b, and at its u or else the best u."""
    cdef double b = point.b, per_b = 1.0 / b, xi = sample.phi * per_b, rate
    cdef Sums sums = likelihood_kernels.sums(&sample.values, b)
    cdef const Prior* prior = &sample.prior
    point.phi = sample.phi
    if not best_u:
        add_up(sample, &sums, point, exp(point.u))
    elif sample.cell_count:
        maximise_u(sample, &sums, point)
    else:
        rate = sample.exact_count / sums.total
        point.u = log(rate)
        add_up(sample, &sums, point, rate)
    cdef double power = sample.exact_count - prior.as_density * (1.0 if sample.gumbel else 2.0)
    cdef double beyond = xi - min(max(xi, prior.lowest), prior.highest)
    cdef double pull = prior.shift - prior.precision * xi - prior.steepness * beyond
    cdef double precision = max(prior.precision, 0.0) + (prior.steepness if beyond != 0.0 else 0.0)
    point.value += power * log(b) - b * sample.values.z_sum + sample.constant + log_prior(prior, xi)
    point.d_b += (power - pull * xi) * per_b - sample.values.z_sum
    # The part of the prior's curvature that could spoil concavity is left out.
    point.d_bb -= (power + precision * xi * xi + max(0.0, -2.0 * pull * xi)) * per_b * per_b
    point.d_phi += sample.constant_slope - b * sample.values.drift_sum + pull * per_b


cdef double rate_precision(const Point* point) noexcept nogil:
    """Minus the second derivative in b, with u kept at its best."""
    return point.d_bu * point.d_bu / point.d_uu - point.d_bb


cdef bint maximise_b(Maxima* sample, Point* point, double phi, double tolerance) noexcept nogil:
    cdef double low = 0.0, high = INFINITY, b, precision
    cdef int attempt
    set_phi(sample, phi)
    for attempt in range(100):
        evaluate(sample, point, True)
        precision = rate_precision(point)
        if point.d_b > 0.0:
            low = point.b
        else:
            high = point.b
        b = point.b + point.d_b / precision if precision > 0.0 else NAN
        if fabs(b - point.b) < tolerance * point.b or high - low < tolerance * low:
            return isfinite(point.value)
        b = min(max(b, 0.25 * point.b), 4.0 * point.b) if not isnan(b) else -1.0
        if not low < b < high or (attempt > 12 and attempt % 2):
            b = 0.5 * (low + high) if high < INFINITY else 2.0 * low
        if sample.cell_count and point.d_uu < 0.0:
            point.u -= (b - point.b) * point.d_bu / point.d_uu
        point.b = b
    return False


cdef bint best_given_phi(Maxima* sample, Point* point, double phi) noexcept nogil:
    """Moves the point, from where it is, to the best b and u at this phi."""
    return maximise_b(sample, point, phi, 1e-5)


cdef bint solve(
    Function f, void* context, double x, double gain, double longest, double tolerance
) noexcept nogil:
    """Follows a falling function from x to its nearest root, where f is called last.

    The first step is `gain` times f(x), and no early step exceeds `longest`. Where f is NaN there
    is a wall: if the root is not on this side of it, f is called last beside it and this is False.
    """
    cdef double low = -INFINITY, high = INFINITY, wall = NAN, trial, found, slope
    cdef double height = f(context, x), step = gain * height
    cdef int attempt
    if isnan(height):
        return False
    for attempt in range(200):
        if height > 0.0:
            low = x
        else:
            high = x
        if (wall == low or wall == high) and high - low < WALL_TOLERANCE:
            f(context, x)
            return False
        if fabs(step) < tolerance or high - low < tolerance:
            return True
        trial = x + min(max(step, -longest), longest)
        if not low < trial < high or (attempt > 12 and attempt % 2 and high - low < INFINITY):
            trial = 0.5 * (low + high)
        found = f(context, trial)
        if isnan(found):
            wall = trial
            if trial > x:
                high = trial
            else:
                low = trial
            continue
        slope = (found - height) / (trial - x)
        step = -found / slope if slope < 0.0 else copysign(2.0 * (trial - x), found)
        x, height, longest = trial, found, 1.3 * longest
    f(context, x)
    return False


cdef struct Search:
    Maxima* sample
    Point point  # the last good one
    double b_slope  # db/dphi along the ridge, from which the next b is guessed
    double tolerance
    double xi  # for `best_given_shape`
    double peak_phi, peak_value, deviations  # for `descend`


cdef inline Search search_from(Maxima* sample, const Point* point, double tolerance) noexcept nogil:
    cdef Search search
    search.sample, search.point, search.b_slope, search.tolerance = sample, point[0], 0.0, tolerance
    search.xi = search.peak_phi = search.peak_value = search.deviations = 0.0
    return search


cdef bint move_to(Search* search, double phi) noexcept nogil:
    cdef Point point = search.point
    cdef double step = phi - point.phi
    if not LOWEST_PHI <= phi <= HIGHEST_PHI:
        return False
    point.b = min(max(point.b + search.b_slope * step, 0.5 * point.b), 2.0 * point.b)
    if not maximise_b(search.sample, &point, phi, search.tolerance):
        return False
    if not (search.sample.prior.as_density or LOWEST_SHAPE < phi / point.b < HIGHEST_SHAPE):
        return False
    if fabs(step) > 1e-5:
        search.b_slope = (point.b - search.point.b) / step
    search.point = point
    return True


cdef double ridge_slope(void* context, double phi) noexcept nogil:
    cdef Search* search = <Search*>context
    return search.point.d_phi if move_to(search, phi) else NAN


cdef double phi_spread(const Maxima* sample, const Point* point) noexcept nogil:
    """A rough standard error of phi = xi b, to size the first steps."""
    cdef double count = max(1.0, -point.d_uu)
    cdef double precision = 2.0 * count + max(sample.prior.precision, 0.0)
    return sqrt(point.b * point.b / precision + 0.3 * point.phi * point.phi / count)


cdef Point first_guess(const Maxima* sample) noexcept nogil:
    """A Gumbel distribution whose samples have about this one's range."""
    return Point(
        phi=0.0, b=2.0 + log(sample.count), u=log(log(2.0 * sample.count)), value=NAN,
        d_phi=NAN, d_b=NAN, d_u=NAN, d_bb=NAN, d_bu=NAN, d_uu=-sample.count,
    )


cdef bint climb(Maxima* sample, Point* point, double tolerance) noexcept nogil:
    """Moves the point uphill to a local maximum. False if the slope never ends."""
    if sample.gumbel:
        return maximise_b(sample, point, 0.0, tolerance)
    cdef Search search = search_from(sample, point, 0.1 * tolerance)
    cdef double spread = phi_spread(sample, point)
    cdef bint found = solve(ridge_slope, &search, point.phi, spread * spread, 1.0, tolerance)
    point[0] = search.point
    return found


cdef double slope_at_shape(void* context, double log_b) noexcept nogil:
    cdef Search* search = <Search*>context
    cdef Point point = search.point
    point.b = exp(log_b)
    if not (LOWEST_PHI <= search.xi * point.b <= HIGHEST_PHI and fabs(log_b) < 30.0):
        return NAN
    set_phi(search.sample, search.xi * point.b)
    evaluate(search.sample, &point, True)
    if not isfinite(point.value):
        return NAN
    search.point = point
    return point.b * (point.d_b + search.xi * point.d_phi)


cdef bint best_given_shape(Maxima* sample, Point* point, double xi) noexcept nogil:
    """Moves the point to the likeliest one of this shape, and takes away the sample's prior."""
    cdef Search search = search_from(sample, point, 0.0)
    search.xi = xi
    cdef double b = min(point.b, 20.0 / max(fabs(xi), 1e-3))
    sample.prior = normal_prior(0.0, 0.0)
    cdef bint found = solve(slope_at_shape, &search, log(b), 0.6 / sample.count, 0.5, 1e-11)
    point[0] = search.point
    return found


cdef double deviations_left(void* context, double distance) noexcept nogil:
    cdef Search* search = <Search*>context
    if distance <= 0.0:
        return fabs(search.deviations)
    if not move_to(search, search.peak_phi + copysign(distance, search.deviations)):
        return NAN
    cdef double fallen = sqrt(2.0 * max(0.0, search.peak_value - search.point.value))
    if search.point.d_phi * search.deviations > 0.0 and fallen < fabs(search.deviations):
        return NAN  # the ridge has turned upwards again
    return fabs(search.deviations) - fallen


cdef bint descend(
    Maxima* sample, const Point* peak, double deviations, double tolerance, double* phi
) noexcept nogil:
    """Finds the phi at which the ridge is deviations^2 / 2 below its peak, on that side of it.

    False if it never falls so far; `phi` is then where it stops falling.
    """
    cdef Search search = search_from(sample, peak, 1e-7)
    search.peak_phi, search.peak_value, search.deviations = peak.phi, peak.value, deviations
    cdef double spread = phi_spread(sample, peak)
    cdef bint found = solve(deviations_left, &search, 0.0, spread, 2.0 * spread, tolerance * spread)
    phi[0] = search.point.phi
    return found


cdef double anderson_darling(const Maxima* sample, const Point* point) noexcept nogil:
    """For a sample from `load_sorted`, with nothing censored, whose phi is the point's."""
    return likelihood_kernels.distance(&sample.values, sample.count, point.b, point.u)
