"""The GEV's posterior, by quadrature, in the coordinates (phi, b, u) of gev_likelihood.pxi.

The prior is dloc dscale / scale, which would give exact coverage if xi were known, times a prior on
xi. Given phi and b, exp(u) then has a gamma posterior; with censored values it is matched by one at
its mode. That leaves two dimensions. The grid's rows are values of phi, and each row has its
own even spacing in b. Rows are staggered, so that their errors cancel where a far target varies
quickly from node to node.

Every answer is the root of one sum over that grid, so answers rise with the confidence level and
with the return period, and a probability is the exact inverse of a level.

With one pooled shape, the other samples' evidence about xi enters as a normal factor of the prior.
With partial pooling it has no such simple form, and reweights the nodes of the sample's own grid.
"""

from libc.math cimport (
    INFINITY, NAN, asinh, copysign, cosh, fabs, floor, isfinite, log, log1p, sinh, sqrt,
)
from libc.string cimport memset

from tailcore._core.numerics cimport expm1_array, log1p_array, log_array, vector_path
from tailcore._core.question cimport PREDICT, QUANTILE
from tailcore._core.statuses cimport FAILURE_BITS, OK, TIED, TOO_HEAVY


cdef extern from "maxima/gev_posterior.h" nogil:
    enum:
        ROWS "TC_GEV_ROWS"
        COLUMNS "TC_GEV_COLUMNS"
    ctypedef struct Row "tc_gev_row":
        double b[COLUMNS]
        double weight[COLUMNS]
        double mode[COLUMNS]
        double root[COLUMNS]
        double rarity[COLUMNS]
    ctypedef struct Split "tc_gev_split":
        double below, above, slope
    ctypedef struct tc_gev_posterior:
        void (*totals)(const Values*, double, double, double*) noexcept nogil
        bint (*normalise)(Row*, int) noexcept nogil
        Split (*split)(
            const Row*, int, int, const double*, const double*, double, double
        ) noexcept nogil
        Split (*predict)(const Row*, int, const double*, const double*) noexcept nogil
    const tc_gev_posterior* gev_posterior_for(int path)


cdef const tc_gev_posterior* posterior_kernels = gev_posterior_for(vector_path())

cdef enum:
    ROUGH_STRIDE = 4  # a search begins on every fourth row
    ROUGH_STEPS = 2
    GUMBEL_ROWS = 8  # all at phi = 0: staggered, they make one fine row

# The log-likelihood that a stated prior may cost before the data are said to contradict it: half
# the chi-squared value that chance passes once in 100 times.
cdef double CONTRADICTION = 0.5 * 6.63
cdef double VAGUE_PRECISION = 1.0  # of a shape prior that does no more than keep the fit finite
cdef double REACH = 5.5  # standard deviations each way, which leaves out about 1e-7 of the mass
# "too heavy" needs a shape so many of the tail's deviations past `Prior.highest`, and a pull of so
# many standard errors. Both were set by hand; tests/methods/test_gev.py shows what they flag.
cdef double FAR_DOWN_THE_TAIL = 1.5, NOTABLE_PULL = 0.3
cdef double CENTRING = 3e-4  # the relative error in a row's best b; it only places the nodes
cdef double GOLDEN = 0.6180339887498949
cdef double HUGE_Z = 1e100  # stands for infinity, whose differences would be NaN
cdef double FURTHEST = 700.0  # a root beyond this, on the search's logarithmic scale, is infinite


cdef struct Grid:
    Row rows[ROWS]
    double phi[ROWS]
    double theta[ROWS]
    double width[ROWS]  # in phi, up to a common factor
    double z[ROWS]
    double z_slope[ROWS]
    int count
    bint has_rarities  # False while every node's rarity is 0


cdef void fill_row(const Maxima* sample, Row* row, double step, double area) noexcept nogil:
    """Writes log weights, for a sample in which every value is exact or left-censored."""
    cdef double count = sample.exact_count, log_count = log(count), root = sqrt(count)
    cdef double power = count - (2.0 if sample.gumbel else 3.0), base = sample.constant + log(area)
    cdef Prior prior = sample.prior  # local copies let the compiler vectorise the loop
    cdef double phi = sample.phi, z_sum = sample.values.z_sum
    cdef int j
    posterior_kernels.totals(&sample.values, row.b[0], step, row.root)
    log_array(row.root, row.mode, COLUMNS)
    log_array(row.b, row.weight, COLUMNS)
    for j in range(COLUMNS):
        row.mode[j], row.root[j] = log_count - row.mode[j], root
        row.weight[j] = (
            base + count * row.mode[j] + power * row.weight[j] - row.b[j] * z_sum
            + log_prior(&prior, phi / row.b[j])
        )


cdef void fill_censored_row(
    const Maxima* sample, const Point* centre, Row* row, double area
) noexcept nogil:
    cdef Point point = centre[0]
    cdef int j
    for j in range(COLUMNS):
        point.u -= (row.b[j] - point.b) * point.d_bu / point.d_uu
        point.b = row.b[j]
        evaluate(sample, &point, True)
        if isfinite(point.value) and -INFINITY < point.d_uu < -0.2:
            row.mode[j], row.root[j] = point.u, sqrt(-point.d_uu)
            # The integral over u, by Stirling's series for the gamma function.
            row.weight[j] = point.value + log(area / (point.b * row.root[j]))
            row.weight[j] -= 1.0 / (12.0 * point.d_uu)
        else:
            row.mode[j], row.root[j], row.weight[j], point = 0.0, 1.0, -INFINITY, centre[0]


cdef inline double cube(double x) noexcept nogil:
    return x * x * x


cdef void make_row(Maxima* sample, Grid* grid, int i, Point* centre) noexcept nogil:
    """`centre` comes as a guess at the row's best point, and is moved there."""
    cdef Row* row = &grid.rows[i]
    cdef Point guess = centre[0]
    cdef int j
    if not (maximise_b(sample, centre, grid.phi[i], CENTRING) and rate_precision(centre) > 0.0):
        for j in range(COLUMNS):
            row.b[j], row.mode[j], row.root[j], row.weight[j] = 1.0, 0.0, 1.0, -INFINITY
        centre[0] = guess
        return
    centre.b += min(max(centre.d_b / rate_precision(centre), -0.1 * centre.b), 0.1 * centre.b)
    # b is nearly a gamma variable, so its cube root is nearly normal.
    cdef double reach = REACH / (3.0 * centre.b * sqrt(rate_precision(centre)))
    cdef double low = centre.b * cube(max(0.0, 1.0 - reach))
    cdef double step = (centre.b * cube(1.0 + reach) - low) / COLUMNS
    cdef double stagger = (i + 0.5) / grid.count if sample.gumbel else (i + 0.5) * GOLDEN
    low += (stagger - floor(stagger)) * step
    for j in range(COLUMNS):
        row.b[j] = low + j * step
    if sample.cell_count:
        fill_censored_row(sample, centre, row, step * grid.width[i])
    else:
        fill_row(sample, row, step, step * grid.width[i])


cdef int make_grid(Fit* fit, Prior prior) noexcept nogil:
    cdef Grid* grid = <Grid*>fit.memory
    cdef Maxima* sample = &fit.sample
    cdef double low = 0.0, high = 0.0, earlier, last, growth, earlier_growth
    cdef double unit = 0.0, position
    cdef int i, start = 0, direction
    cdef Point centre
    sample.prior = prior
    sample.prior.as_density = True
    if not climb(sample, &fit.peak, 1e-7):
        return TIED
    grid.count, grid.has_rarities = GUMBEL_ROWS if sample.gumbel else ROWS, True
    if not sample.gumbel:
        descend(sample, &fit.peak, -REACH, 1e-3, &low)
        descend(sample, &fit.peak, REACH, 1e-3, &high)
        # Even steps in asinh((phi - peak) / unit): close within two deviations, then ever wider.
        low, high = low - fit.peak.phi, high - fit.peak.phi
        unit = max(min(-low, high), 0.1 * (high - low)) * 2.0 / REACH
        low, high = asinh(low / unit), asinh(high / unit)
    for i in range(grid.count):
        position = low + (high - low) * (i + 0.5) / grid.count
        grid.phi[i], grid.width[i] = fit.peak.phi + unit * sinh(position), cosh(position)
        start += grid.phi[i] < fit.peak.phi
    # Outwards from the peak, so that each row's best b can be guessed from the last three.
    for direction in range(-1, 2, 2):
        centre, i, last = fit.peak, start if direction > 0 else start - 1, fit.peak.b
        growth = 1.0
        while 0 <= i < grid.count:
            make_row(sample, grid, i, &centre)
            earlier, last = last, centre.b
            earlier_growth, growth = growth, last / earlier
            centre.b *= growth * min(max(growth / earlier_growth, 0.98), 1.02)
            i += direction
    expm1_array(grid.phi, grid.theta, grid.count)
    return OK if posterior_kernels.normalise(grid.rows, grid.count) else TIED


cdef (double, double) shape_moments(const Grid* grid) noexcept nogil:
    """The posterior mean and variance of xi."""
    cdef double mean = 0.0, square = 0.0, xi
    cdef int i, j
    for i in range(grid.count):
        for j in range(COLUMNS):
            xi = grid.phi[i] / grid.rows[i].b[j]
            mean += grid.rows[i].weight[j] * xi
            square += grid.rows[i].weight[j] * xi * xi
    return mean, square - mean * mean


cdef inline (int, double) knot_of(double xi) noexcept nogil:
    """The knot below a shape, and how far the shape is towards the next."""
    cdef double position = min(max((xi - FIRST_KNOT) / KNOT_STEP, 0.0), SHAPE_KNOTS - 1.000001)
    return <int>position, position - <int>position


cdef void tabulate_shapes(const Grid* grid, double* mass) noexcept nogil:
    cdef int i, j, left
    cdef double part
    memset(mass, 0, SHAPE_KNOTS * sizeof(double))
    for i in range(grid.count):
        for j in range(COLUMNS):
            left, part = knot_of(grid.phi[i] / grid.rows[i].b[j])
            mass[left] += (1.0 - part) * grid.rows[i].weight[j]
            mass[left + 1] += part * grid.rows[i].weight[j]


cdef void reweight(Grid* grid, const double* factor) noexcept nogil:
    """Multiplies the prior by a function of the shape, which is given at the knots."""
    cdef int i, j, left
    cdef double part, total = 0.0
    for i in range(grid.count):
        for j in range(COLUMNS):
            left, part = knot_of(grid.phi[i] / grid.rows[i].b[j])
            grid.rows[i].weight[j] *= factor[left] + part * (factor[left + 1] - factor[left])
            total += grid.rows[i].weight[j]
    for i in range(grid.count):
        for j in range(COLUMNS):
            grid.rows[i].weight[j] /= total


cdef double set_rarities(Grid* grid, int functional, double p) noexcept nogil:
    """Gives each node its target's rarity, apart from a common part, which it returns."""
    cdef int i, j
    cdef Row* row
    cdef bint varies = functional != QUANTILE
    if varies or grid.has_rarities:
        for i in range(grid.count):
            row = &grid.rows[i]
            for j in range(COLUMNS):
                row.rarity[j] = 0.0
                if varies and row.weight[j] > 1e-12:
                    row.rarity[j] = rarity(functional, p, grid.phi[i] / row.b[j])
    grid.has_rarities = varies
    return 0.0 if varies else rarity(QUANTILE, p, 0.0)


cdef void set_level(Grid* grid, double y, double y_slope) noexcept nogil:
    """`to_gumbel` for every row, with the usual case's logarithms taken together."""
    cdef int i
    cdef double z, margin
    for i in range(grid.count):
        grid.z[i] = grid.theta[i] * y
    log1p_array(grid.z, grid.z, grid.count)
    for i in range(grid.count):
        margin = 1.0 + grid.theta[i] * y
        if grid.phi[i] != 0.0 and 0.1 < margin < INFINITY and grid.phi[i] > -4.0:
            z, grid.z_slope[i] = grid.z[i] / grid.phi[i], grid.theta[i] / (grid.phi[i] * margin)
        else:
            z = to_gumbel(grid.phi[i], y, &grid.z_slope[i])
        grid.z[i] = min(max(z, -HUGE_Z), HUGE_Z)
        grid.z_slope[i] *= y_slope


cdef struct GridSearch:
    Grid* grid
    bint predicts
    double centre, unit  # at x the level is centre + unit sinh(x)
    double offset  # NaN if the level is fixed, and x is the log rate of passing it


cdef Split split_at(const GridSearch* search, double x, int stride) noexcept nogil:
    cdef Grid* grid = search.grid
    if search.offset != search.offset:
        return posterior_kernels.split(
            grid.rows, grid.count, stride, grid.z, grid.z_slope, -x, -1.0
        )
    set_level(grid, search.centre + search.unit * sinh(x), search.unit * cosh(x))
    if search.predicts:
        return posterior_kernels.predict(grid.rows, grid.count, grid.z, grid.z_slope)
    return posterior_kernels.split(
        grid.rows, grid.count, stride, grid.z, grid.z_slope, search.offset, 0.0
    )


cdef inline double depth_in_tail(double tail, double rest) noexcept nogil:
    """sqrt(-2 log tail), from whichever of two complementary probabilities has more digits."""
    return sqrt(-2.0 * (log(tail) if tail < 0.5 else log1p(-rest)))


cdef double find_root(
    const GridSearch* search, double x, double below, double above
) noexcept nogil:
    """Newton's method, on a scale of probability that is nearly the normal quantile."""
    cdef double goal = depth_in_tail(above, below) - depth_in_tail(below, above)
    cdef double low = -INFINITY, high = INFINITY, longest = 1.5, upper, lower, miss, step
    cdef Split split
    cdef int attempt
    for attempt in range(0 if search.predicts else -ROUGH_STEPS, 120):
        split = split_at(search, x, ROUGH_STRIDE if attempt < 0 else 1)
        upper = depth_in_tail(split.above, split.below)
        lower = depth_in_tail(split.below, split.above)
        miss = goal - (upper - lower)
        step = miss / (split.slope * (1.0 / (split.above * upper) + 1.0 / (split.below * lower)))
        if attempt < 0:
            x += step if fabs(step) < longest else 0.0
            continue
        if miss > 0.0:
            low = x
        else:
            high = x
        if fabs(miss) < 1e-4 and fabs(step) < 1e-4:
            return x + step  # the error left is about the square of the last miss
        if high - low < 1e-12:
            break
        if low >= FURTHEST or high <= -FURTHEST:
            return copysign(INFINITY, x)
        if not 0.0 < fabs(step) < longest:
            step = copysign(longest, miss)
            longest *= 2.0
        x = min(max(x + step, -FURTHEST), FURTHEST)
        if not low < x < high or (attempt > 8 and attempt % 2 and high - low < INFINITY):
            x = 0.5 * (low + high)
    return x


cdef bint held_back(const Point* peak, const Prior* prior) noexcept nogil:
    """Whether the prior's upper tail pulls the shape down by enough to matter."""
    cdef double beyond = peak.phi / peak.b - prior.highest
    cdef double standard_error = 1.0 / sqrt(max(prior.precision, 0.0) - peak.d_uu)  # roughly
    cdef double pull = beyond * prior.steepness * standard_error
    return beyond * sqrt(prior.steepness) > FAR_DOWN_THE_TAIL and pull > NOTABLE_PULL


cdef double freest_likelihood(Maxima* sample, Point point) noexcept nogil:
    """The height of the posterior's peak with almost no prior on the shape."""
    sample.prior = normal_prior(VAGUE_PRECISION, 0.0)
    sample.prior.as_density = True
    climb(sample, &point, 1e-4)
    return point.value - log_prior(&sample.prior, point.phi / point.b)


cdef class PosteriorRule(GevRule):
    cdef Prior prior
    cdef int contradicted  # the doubt for data that contradict a stated prior, or 0 with none
    # The members of tailcore._maxima.model.Hierarchy, for partial pooling.
    cdef bint borrows
    cdef const double[::1] weights
    cdef const double[:, ::1] evidence, forecast

    def __init__(self, model, questions):
        GevRule.__init__(self, model, questions, sizeof(Grid) // sizeof(double) + 1)
        lowest, highest, fall, tilt, bend = model.prior
        self.prior = Prior(-bend, tilt, lowest, highest, 1.0 / (fall * fall), True)
        self.censors_floor, self.contradicted = True, model.contradicted
        self.borrows = model.hierarchy is not None
        if self.borrows:
            self.weights, self.evidence, self.forecast = model.hierarchy
            if not (
                self.weights.shape[0] == self.evidence.shape[0] == self.forecast.shape[0] > 0
                and self.evidence.shape[1] == self.forecast.shape[1] == SHAPE_KNOTS
            ):
                raise ValueError("the tables of the hierarchy have the wrong shape")
        self.cost = (4e4 + 800.0 * self.depth) * (1 + (self.pooled or self.borrows))
        self.cost += 6e4 * len(questions)

    cdef int share(self, Fit* fit, double* out) noexcept nogil:
        """The normal factor that would turn the pool's reference prior into this posterior."""
        cdef double precision = self.pool.reference_precision, mean, variance
        if not best_given_shape(&fit.sample, &fit.peak, self.pool.centre):
            fit.peak = first_guess(&fit.sample)
        if make_grid(fit, normal_prior(precision, precision * self.pool.centre)) != OK:
            return TIED
        mean, variance = shape_moments(<Grid*>fit.memory)
        out[0] = 1.0 / variance - precision
        out[1] = mean / variance - precision * self.pool.centre
        return OK

    cdef int shapes_of(self, Fit* fit, double* out) noexcept nogil:
        cdef int status = make_grid(fit, self.prior)
        if status == OK:
            tabulate_shapes(<Grid*>fit.memory, out)
        return status

    cdef void borrow(self, Grid* grid) noexcept nogil:
        """Gives the grid the prior that the other samples forecast for this one's shape."""
        cdef double[SHAPE_KNOTS] mass, factor
        cdef double own
        cdef const double* row
        cdef Py_ssize_t node, k
        tabulate_shapes(grid, mass)
        memset(factor, 0, sizeof(factor))
        for node in range(self.weights.shape[0]):
            # The weights hold this sample's evidence too, and it must not count twice.
            own, row = 0.0, &self.evidence[node, 0]
            for k in range(SHAPE_KNOTS):
                own += mass[k] * row[k]
            own, row = self.weights[node] / own, &self.forecast[node, 0]
            for k in range(SHAPE_KNOTS):
                factor[k] += own * row[k]
        reweight(grid, factor)

    cdef bint contradicts(self, Fit* fit) noexcept nogil:
        """Whether the stated prior costs this sample more likelihood than chance would."""
        cdef const Prior* prior = &self.prior
        cdef double likeliest = prior.shift / prior.precision if prior.precision else prior.lowest
        cdef double best = freest_likelihood(&fit.sample, fit.peak) + log_prior(prior, likeliest)
        cdef Point point = fit.peak
        fit.sample.prior = self.prior
        climb(&fit.sample, &point, 1e-4)
        return best - point.value > CONTRADICTION

    cdef int prepare(self, Fit* fit) noexcept nogil:
        cdef Prior prior = self.prior
        cdef double own[2]
        cdef int doubts = self.contradicted if self.contradicted and self.contradicts(fit) else OK
        if self.pooled:
            if self.share(fit, own) & FAILURE_BITS:
                return TIED
            prior.precision += max(0.0, self.pool.precision - own[0])
            prior.shift += self.pool.shift - own[1]
            if not best_given_shape(&fit.sample, &fit.peak, self.pool.centre):
                fit.peak = first_guess(&fit.sample)
        if make_grid(fit, prior) != OK:
            return TIED
        if self.borrows:
            self.borrow(<Grid*>fit.memory)
        return TOO_HEAVY if not self.contradicted and held_back(&fit.peak, &prior) else doubts

    cdef int parameters(self, Fit* fit, double* out) noexcept nogil:
        """The posterior mean of xi, with the likeliest loc and scale for it."""
        cdef double xi = self.pool.centre if self.pooled else shape_moments(<Grid*>fit.memory)[0]
        cdef Point point = fit.peak
        if not best_given_shape(&fit.sample, &point, xi):
            point = fit.peak  # a shape below -1 has no likeliest scale: give the posterior's mode
            best_given_phi(&fit.sample, &point, point.phi)
        describe(&fit.sample, &point, out)
        if self.pooled:
            out[2] = xi
        return OK

    cdef double level(self, Fit* fit, const Question* question) noexcept nogil:
        cdef GridSearch search
        cdef const Point* peak = &fit.peak
        cdef double guess = rarity(question.functional, question.p, min(peak.phi / peak.b, 0.9)), x
        search.grid, search.predicts = <Grid*>fit.memory, question.side == PREDICT
        search.offset = set_rarities(search.grid, question.functional, question.p)
        # The search starts from the level at the peak, in units of that level's rough error.
        guess = min((peak.u + guess) / peak.b, 300.0 / fabs(peak.phi))
        search.centre = from_gumbel(peak.phi, guess)
        x = from_gumbel(peak.phi, peak.u / peak.b)
        search.unit = fabs(search.centre - x) + from_gumbel(peak.phi, (peak.u + 1.0) / peak.b) - x
        search.unit = max(search.unit, 1e-12 * fabs(x)) * 2.0 / sqrt(-peak.d_uu)
        if search.predicts:
            x = find_root(&search, 0.0, 1.0 - question.p, question.p)
        else:
            x = question.deviations * (0.55 if question.deviations > 0.0 else 0.3)
            x = find_root(&search, x, question.below, 1.0 - question.below)
        return search.centre + search.unit * sinh(x)

    cdef double log_rate(self, Fit* fit, const Question* question, double y) noexcept nogil:
        cdef GridSearch search = GridSearch(<Grid*>fit.memory, False, 0.0, 0.0, NAN)
        cdef double unused, x = fit.peak.u - fit.peak.b * to_gumbel(fit.peak.phi, y, &unused)
        set_rarities(search.grid, QUANTILE, 0.5)
        set_level(search.grid, y, 0.0)
        return find_root(&search, min(max(x, -30.0), 5.0), question.below, 1.0 - question.below)
