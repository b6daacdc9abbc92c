"""Estimates and confidence bounds from a GEV with covariates, by the profile likelihood.

Every quantity psi is defined by an equation g(parameters, psi) = 0 between levels of the GEV in one
or two climates. Written in levels, the equation stays smooth where a probability reaches 0 at the
end point of the tail. The likelihood is maximised along it by sequential quadratic programming.

A bound is the psi at which the signed root r of the likelihood ratio equals a normal quantile.
Corrected, r becomes r* = r + log(q / r) / r, with the q of the tangent exponential model
(Fraser, Reid and Wu), which takes up most of the bias and skewness of a short record.
"""

from libc.math cimport (
    INFINITY, NAN, asinh, copysign, expm1, fabs, isfinite, isnan, log, log1p, sinh, sqrt,
    tgamma,
)
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from tailcore._core.jet cimport (
    Jet, chain, constant, exp_of, expm1_ratio, log1p_ratio, log_of, negated, plus, times, variable,
)
from tailcore._core.numerics cimport allocate, padded
from tailcore._core.question cimport EXPECTED_MAX, QUANTILE
from tailcore._core.small_matrix cimport (
    cholesky_solve, damped_cholesky, diagonal_product, dot, eliminate,
)
from tailcore._core.statuses cimport OK

cdef enum:
    # What psi is, and what is given. The rarity of a value is its Gumbel variate, -log(-log F).
    LEVEL = 0  # the target's level in the first climate, given p
    CHANGE = 1  # that level, less the one in the second climate
    RARITY = 2  # of a given value, in the first climate
    MOVED_RARITY = 3  # in the second climate, of the first climate's quantile, given p
    LOG_RATIO = 4  # of the probabilities of passing a given value, first climate over second

cdef enum:
    SHAPE = 4  # a Jet's variables: location and log scale in each climate, and then the shape

cdef double RAREST = 700.0  # a larger rarity is a probability of 0, to a double
cdef double COMMONEST = -3.6  # and a smaller one is a probability of 1
# A larger correction means that the expansion behind it has failed, as at a shape near -1.
cdef double LARGEST_CORRECTION = 1.5

cdef struct Problem:
    Regression sample
    # The maximum, and what the correction needs from it.
    double theta[MAX_SIZE]
    double factor[MAX_CELLS]
    double canonical[MAX_SIZE]
    double height, volume
    double* moves
    # The question. `given` is a probability or a value in standard form.
    int quantity, functional
    double given
    double climates[2][MAX_SIZE]
    bint corrected

cdef struct ProfilePoint:
    # A maximum under the constraint. `normal` is the gradient of g, and `volume` the square root of
    # the determinant of the information along the constraint, or NaN at an edge.
    double theta[MAX_SIZE]
    double normal[MAX_SIZE]
    double height, multiplier, volume


cdef double standard_mean(int functional, double p, double xi) noexcept nogil:
    """A shortfall or an expected maximum of the GEV with location 0 and scale 1."""
    cdef double rate = -log1p(-p), t, level, weight, total = 0.0
    cdef int k
    if xi >= 1:
        return INFINITY
    if functional == EXPECTED_MAX:
        if fabs(xi) < 1e-3:  # the series of log(gamma(1 - xi)) / xi, which would cancel
            t = 0.5772156649015329 + xi * (0.8224670334241132 + xi * (0.40068563439 + xi * 0.27058))
        else:
            t = log(tgamma(1 - xi)) / xi
        t -= log(p)
        return expm1(xi * t) / xi if xi else t
    # The series of the incomplete gamma function, arranged so that nothing cancels at xi = 0.
    level = expm1(-xi * log(rate)) / xi if xi else -log(rate)
    weight = rate / p
    for k in range(1, 200):
        total += weight * (k * level + 1) / (k - xi)
        weight *= -rate / (k + 1)
        if fabs(weight) < 1e-18:
            break
    return total


cdef inline Jet standard_level(Jet rarity, Jet xi) noexcept nogil:
    return times(rarity, expm1_ratio(times(xi, rarity)))


cdef Jet standard_target(const Problem* problem, Jet xi) noexcept nogil:
    cdef double step = 1e-4 * min(1.0, 1 - xi.value), below, middle, above
    if problem.functional == QUANTILE:
        return standard_level(constant(-log(-log1p(-problem.given))), xi)
    below = standard_mean(problem.functional, problem.given, xi.value - step)
    middle = standard_mean(problem.functional, problem.given, xi.value)
    above = standard_mean(problem.functional, problem.given, xi.value + step)
    return chain(xi, middle, (above - below) / (2 * step), (above - 2 * middle + below) / step**2)


cdef inline Jet shape_of(const Problem* problem, const double* theta) noexcept nogil:
    cdef Py_ssize_t last = problem.sample.design.size - 1
    return variable(theta[last], SHAPE) if problem.sample.part[last] == 2 else constant(0.0)


cdef inline Jet loc_in(const Problem* problem, int climate, const double* theta) noexcept nogil:
    return variable(dot(problem.climates[climate], theta, problem.sample.design.locs), 2 * climate)


cdef inline Jet log_scale_in(
    const Problem* problem, int climate, const double* theta
) noexcept nogil:
    cdef Py_ssize_t locs = problem.sample.design.locs, scales = problem.sample.design.scales
    return variable(dot(problem.climates[climate] + locs, theta + locs, scales), 2 * climate + 1)


cdef Jet level_in(
    const Problem* problem, int climate, const double* theta, Jet standard
) noexcept nogil:
    cdef Jet scale = exp_of(log_scale_in(problem, climate, theta))
    return plus(loc_in(problem, climate, theta), 1.0, times(scale, standard))


cdef Jet standardised(
    const Problem* problem, int climate, const double* theta, double value
) noexcept nogil:
    return times(
        plus(constant(value), -1.0, loc_in(problem, climate, theta)),
        exp_of(negated(log_scale_in(problem, climate, theta))),
    )


cdef Jet rarity_in(
    const Problem* problem, int climate, const double* theta, double value
) noexcept nogil:
    """Infinite past an end of the support."""
    cdef Jet z = standardised(problem, climate, theta, value)
    cdef Jet product = times(shape_of(problem, theta), z)
    if product.value <= -1:
        return constant(copysign(INFINITY, z.value))
    return times(z, log1p_ratio(product))


cdef Jet log_probability(Jet rarity) noexcept nogil:
    if rarity.value < COMMONEST:
        return constant(0.0)
    return plus(log_of(expm1_ratio(negated(exp_of(negated(rarity))))), -1.0, rarity)


cdef Jet rarity_of(Jet log_p) noexcept nogil:
    return negated(plus(log_p, 1.0, log_of(log1p_ratio(negated(exp_of(log_p))))))


cdef Jet rarer_level(
    const Problem* problem, int climate, const double* theta, double log_factor
) noexcept nogil:
    """The standard level whose probability is exp(-log_factor) times that of the given value."""
    cdef Jet xi = shape_of(problem, theta), log_p, z, shrinkage
    cdef Jet rarity = rarity_in(problem, climate, theta, problem.given)
    if rarity.value < INFINITY:
        log_p = log_probability(rarity)
        log_p.value -= log_factor
        return standard_level(rarity_of(log_p), xi)
    # Near the end point that level is linear in the value. The line is followed on past the end
    # point, so that the search meets no wall there. This can only widen an interval.
    z = standardised(problem, climate, theta, problem.given)
    shrinkage = exp_of(times(xi, constant(log_factor)))
    return plus(times(z, shrinkage), 1.0, standard_level(constant(log_factor), xi))


cdef Jet constraint(const Problem* problem, const double* theta, double psi) noexcept nogil:
    """g. For a ratio, the larger of the two probabilities fixes the smaller."""
    cdef Jet xi = shape_of(problem, theta), standard, level
    if problem.quantity == RARITY:
        level = level_in(problem, 0, theta, standard_level(constant(psi), xi))
        level.value -= problem.given
    elif problem.quantity == LOG_RATIO:
        standard = rarer_level(problem, psi < 0, theta, fabs(psi))
        level = level_in(problem, psi >= 0, theta, standard)
        level.value -= problem.given
    else:
        standard = standard_target(problem, xi)
        level = level_in(problem, 0, theta, standard)
        if problem.quantity == MOVED_RARITY:
            return plus(level, -1.0, level_in(problem, 1, theta, standard_level(constant(psi), xi)))
        if problem.quantity == CHANGE:
            level = plus(level, -1.0, level_in(problem, 1, theta, standard))
        level.value -= psi
    return level


cdef double estimate(const Problem* problem) noexcept nogil:
    cdef const double* theta = &problem.theta[0]
    cdef Jet level
    if problem.quantity == RARITY:
        return rarity_in(problem, 0, theta, problem.given).value
    if problem.quantity == LOG_RATIO:
        return (
            log_probability(rarity_in(problem, 0, theta, problem.given)).value
            - log_probability(rarity_in(problem, 1, theta, problem.given)).value
        )
    if problem.quantity == MOVED_RARITY:
        level = level_in(problem, 0, theta, standard_target(problem, shape_of(problem, theta)))
        return rarity_in(problem, 1, theta, level.value).value
    return constraint(problem, theta, 0.0).value


cdef inline int variable_of(const Problem* problem, Py_ssize_t j, int climate) noexcept nogil:
    """The variable of a Jet that parameter j moves in a climate."""
    return SHAPE if problem.sample.part[j] == 2 else 2 * climate + problem.sample.part[j]


cdef inline double pull(const Problem* problem, Py_ssize_t j, int climate) noexcept nogil:
    """How far it moves that variable. The climates share the shape, so each counts for half."""
    return 0.5 if problem.sample.part[j] == 2 else problem.climates[climate][j]


cdef void gradient(const Problem* problem, const Jet* g, double* out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(problem.sample.design.size):
        out[j] = (
            pull(problem, j, 0) * g.first[variable_of(problem, j, 0)]
            + pull(problem, j, 1) * g.first[variable_of(problem, j, 1)]
        )


cdef void add_hessian(
    const Problem* problem, const Jet* g, double weight, double* matrix
) noexcept nogil:
    cdef Py_ssize_t j, k, size = problem.sample.design.size
    cdef int a, b
    for j in range(size):
        for k in range(size):
            for a in range(2):
                for b in range(2):
                    matrix[j * size + k] += (
                        weight * pull(problem, j, a) * pull(problem, k, b)
                        * g.second[variable_of(problem, j, a)][variable_of(problem, k, b)]
                    )


cdef struct Move:
    # Newton's step towards the constrained maximum, and the direction in which g is mended at the
    # least cost. `size` is the step's squared length in standard errors.
    double step[MAX_SIZE]
    double across[MAX_SIZE]
    double size, price
    bint exact


cdef bint plan_move(
    const Problem* problem, ProfilePoint* point, const Jet* g, bint hold_shape, Move* move
) noexcept nogil:
    """The likelihood must have been evaluated last at the point. False if no step is defined."""
    cdef Py_ssize_t j, k, size = problem.sample.design.size
    cdef double score[MAX_SIZE]
    cdef double matrix[MAX_CELLS]
    cdef double factor[MAX_CELLS]
    cdef double* normal = point.normal
    cdef double variance, stiffness, reach, force
    cdef int damped
    derivatives(&problem.sample, score, matrix)
    gradient(problem, g, normal)
    if hold_shape:
        score[size - 1] = normal[size - 1] = 0.0
    cholesky_solve(problem.factor, normal, move.across, size)
    variance = dot(normal, move.across, size)
    point.multiplier = dot(score, move.across, size) / variance
    add_hessian(problem, g, point.multiplier, matrix)
    # The matrix need be positive definite only along the constraint. Stiffening it across the
    # constraint makes it so everywhere, and changes neither the step nor the volume.
    stiffness = 30 / variance
    for j in range(size):
        for k in range(size):
            matrix[j * size + k] += stiffness * normal[j] * normal[k]
    if hold_shape:
        hold_last(matrix, size)
    damped = damped_cholesky(matrix, factor, size)
    if damped < 0:
        return False
    cholesky_solve(factor, score, move.step, size)
    cholesky_solve(factor, normal, move.across, size)
    reach = dot(normal, move.across, size)
    force = (dot(normal, move.step, size) + g.value) / reach
    for j in range(size):
        move.step[j] -= force * move.across[j]
        score[j] -= force * normal[j]
    move.size, move.exact = dot(score, move.step, size), not damped
    move.price = 2 * max(fabs(force - stiffness * g.value), fabs(point.multiplier))
    point.volume = NAN if hold_shape else diagonal_product(factor, size) * sqrt(reach)
    return isfinite(move.size)


cdef bint maximise_at(Problem* problem, double psi, ProfilePoint* point) noexcept nogil:
    """Moves `point` to the highest likelihood at which the quantity is psi. False if it fails."""
    cdef Regression* sample = &problem.sample
    cdef Py_ssize_t size = sample.design.size
    cdef double trial[MAX_SIZE]
    cdef double normal[MAX_SIZE]
    cdef double length, height, excess
    cdef int _
    cdef Move move
    cdef Jet tried, g = constraint(problem, point.theta, psi)
    point.height = log_likelihood(sample, point.theta)
    for _ in range(100):
        if not plan_move(problem, point, &g, False, &move):
            return False
        if leaves_range(sample, point.theta, move.step[size - 1]):
            if not plan_move(problem, point, &g, True, &move):
                return False
        if move.size < 1e-14 * sample.n:
            return move.exact
        length = longest_step(sample, move.step)
        while True:
            take_step(sample, point.theta, length, move.step, trial)
            tried = constraint(problem, trial, psi)
            # The constraint curves away from the step, so the trial is brought back towards it.
            excess = tried.value - (1 - length) * g.value
            gradient(problem, &tried, normal)
            take_step(sample, trial, -excess / dot(normal, move.across, size), move.across, trial)
            tried = constraint(problem, trial, psi)
            height = log_likelihood(sample, trial) if isfinite(tried.value) else -INFINITY
            if height - point.height >= move.price * (fabs(tried.value) - fabs(g.value)):
                break
            if move.size < 1e-6 and height > -INFINITY:  # the gain is lost in rounding
                break
            length /= 2
            if length < 1e-6:
                return False
        memcpy(point.theta, trial, size * sizeof(double))
        point.height, g = height, tried
    return False


cdef void canonical_parameter(const Problem* problem, double* phi, double* jacobian) noexcept nogil:
    """The tangent model's parameter and its derivatives, where the likelihood was last evaluated.

    It is the likelihood's slope as the data move with each parameter, up to a sign that cancels.
    """
    cdef const Regression* sample = &problem.sample
    cdef Py_ssize_t j, k, size = sample.design.size, stride = sample.design.stride
    cdef const double* columns = sample.design.columns
    cdef const double* terms = sample.design.terms
    cdef const double* moves
    for j in range(size):
        moves = problem.moves + j * stride
        phi[j] = sum_of_products(sample, moves, columns, terms + FIRST * stride)
        for k in range(size):
            jacobian[j * size + k] = sum_of_products(
                sample, moves, columns + k * stride, terms + (SECOND + sample.part[k]) * stride
            )


cdef double correction(
    const Problem* problem, const ProfilePoint* point, double root
) noexcept nogil:
    """r* - r at a point that was just found, or NaN where it is not defined."""
    cdef Py_ssize_t j, size = problem.sample.design.size
    cdef double phi[MAX_SIZE]
    cdef double jacobian[MAX_CELLS]
    cdef double q
    if fabs(root) < 0.02:  # nearer the estimate, log(q / r) / r is mostly rounding
        return NAN
    canonical_parameter(problem, phi, jacobian)
    for j in range(size):
        phi[j] = problem.canonical[j] - phi[j]
    q = eliminate(jacobian, phi, size) * problem.volume / point.volume
    q = fabs(q * dot(point.normal, phi, size))
    if not 0 < q < INFINITY:
        return NAN
    return min(max(log(q / fabs(root)) / root, -LARGEST_CORRECTION), LARGEST_CORRECTION)


cdef void study_maximum(Problem* problem) noexcept nogil:
    """Keeps what every bound needs from the overall maximum."""
    cdef Regression* sample = &problem.sample
    cdef Py_ssize_t i, j, size = sample.design.size, stride = sample.design.stride
    cdef double vector[MAX_SIZE]
    cdef double matrix[MAX_CELLS]
    problem.height = log_likelihood(sample, problem.theta)
    derivatives(sample, vector, matrix)
    damped_cholesky(matrix, problem.factor, size)
    for j in range(size):
        for i in range(stride):
            problem.moves[j * stride + i] = (
                sample.design.columns[j * stride + i]
                * sample.design.terms[(MOVES + sample.part[j]) * stride + i]
            )
    canonical_parameter(problem, problem.canonical, matrix)
    problem.volume = diagonal_product(problem.factor, size) / eliminate(matrix, vector, size)


cdef double standard_error(const Problem* problem, double best) noexcept nogil:
    """Of psi, by the delta method. It only sets the length of the search's first step."""
    cdef Py_ssize_t size = problem.sample.design.size
    cdef double normal[MAX_SIZE]
    cdef double solved[MAX_SIZE]
    cdef double slope = 1.0
    cdef Jet g = constraint(problem, problem.theta, best)
    if problem.quantity >= RARITY:
        slope = (constraint(problem, problem.theta, best + 1e-4).value - g.value) / 1e-4
    gradient(problem, &g, normal)
    cholesky_solve(problem.factor, normal, solved, size)
    return sqrt(dot(normal, solved, size)) / fabs(slope)


cdef double solve_bound(Problem* problem, double best, double z) noexcept nogil:
    """The psi at which the signed root is z, by the secant method from the estimate `best`.

    The search runs in x, with psi = centre + unit sinh(x), so that steps of one size serve near
    the estimate and far from it. If it fails, the answer is the nearest psi known to lie beyond the
    bound, which may be infinite.
    """
    cdef double error = standard_error(problem, best), centre = 0.0, unit = 2.0
    cdef double highest = asinh(RAREST / unit), lowest = -highest, below = -INFINITY
    cdef double above = INFINITY, x, last_x, miss, last_miss = NAN, slope = 1.0
    cdef double psi, root, shift = 0.0, found, proposed, last_step = INFINITY
    cdef int attempt, failures = 0
    cdef ProfilePoint point, good
    if problem.quantity < RARITY:
        centre, unit, lowest, highest = best, 2 * error, -60.0, 60.0
    elif problem.quantity != LOG_RATIO:
        lowest = asinh(COMMONEST / unit)
    memcpy(good.theta, problem.theta, sizeof(good.theta))
    last_x = asinh((best - centre) / unit)
    if lowest < last_x < highest:
        slope = sqrt(unit * unit + (best - centre) ** 2) / error
        if not slope > 0:
            slope = 1.0
        x = last_x + copysign(min(max(fabs(z), 0.3) / slope, 0.9), z)
    else:
        last_x = min(max(last_x, lowest), highest)
        x = min(max(last_x, lowest / 2), 2.0)
    for attempt in range(120):
        x = min(max(x, lowest), highest)
        psi, point = centre + unit * sinh(x), good
        if not maximise_at(problem, psi, &point):
            failures += 1
            if failures > 12:
                break
            x = (x + last_x) / 2
            continue
        root = copysign(sqrt(2 * max(problem.height - point.height, 0.0)), psi - best)
        found = correction(problem, &point, root) if problem.corrected else NAN
        shift = shift if isnan(found) else found
        miss = root + shift - z
        if fabs(miss) < 1e-6:
            return centre + unit * sinh(x - miss / slope * (fabs(miss) < 1e-4 * slope))
        if x == (highest if miss < 0 else lowest):
            return copysign(INFINITY, -miss)
        if miss < 0:
            below = x
        else:
            above = x
        if above - below < 1e-9:
            break
        if not isnan(last_miss):
            slope = max((miss - last_miss) / (x - last_x), 1e-9)
        proposed = x - min(max(miss / slope, -1.0), 1.0)
        if isfinite(above - below):
            if not below < proposed < above or (attempt > 5 and fabs(proposed - x) > last_step / 2):
                proposed = (below + above) / 2
        last_step = fabs(proposed - x)
        good, last_x, last_miss, x = point, x, miss, proposed
    return centre + unit * sinh(above if z >= 0 else below)


cdef double answer(Problem* problem, double z) noexcept nogil:
    """In standard form. The estimate if z is NaN."""
    cdef Py_ssize_t j
    cdef double best = estimate(problem)
    cdef bint same = problem.quantity not in (LEVEL, RARITY)
    for j in range(problem.sample.design.size):
        same &= problem.climates[0][j] == problem.climates[1][j]
    if same:
        return best if problem.quantity == MOVED_RARITY else 0.0
    if isnan(z):
        return best
    if isnan(best) or (problem.quantity < RARITY and not isfinite(best)):
        return copysign(INFINITY, z)
    return solve_bound(problem, best, z)


def solve_profile(
    Records records not None, const double[:, ::1] theta not None, *, int quantity,
    const int64_t[::1] rows not None, const int64_t[::1] functionals not None,
    const double[::1] given not None, const double[:, :, ::1] climates not None,
    const double[::1] deviates not None, bint corrected, double[:, ::1] out not None,
):
    """Answers a list of questions, each of one row, with a given number and two climates.

    out[i, k] is the bound for question i at the normal deviate k, or the estimate if that is NaN.
    It is left alone for a row that has no fit, and where the given number is NaN.
    """
    cdef Py_ssize_t i, k, loaded = -1, count = rows.shape[0]
    cdef Problem problem
    cdef double found
    cdef bint bounds = False
    if not (
        count == functionals.shape[0] == given.shape[0] == climates.shape[0] == out.shape[0]
        and (climates.shape[1], climates.shape[2]) == (2, max(1, records.covariates.shape[1]))
        and (theta.shape[0], theta.shape[1]) == (records.values.shape[0], records.size)
        and out.shape[1] == deviates.shape[0] and LEVEL <= quantity <= LOG_RATIO
    ):
        raise ValueError("the questions do not fit these records")
    for i in range(count):
        if not 0 <= rows[i] < theta.shape[0]:
            raise ValueError("a row lies outside the records")
    for k in range(deviates.shape[0]):
        bounds |= not isnan(deviates[k])
    problem.quantity, problem.corrected = quantity, corrected
    problem.moves = allocate(padded(records.values.shape[1]) * records.size)
    cdef double* memory = NULL
    try:
        memory = records.make_room(&problem.sample)
        with nogil:
            for i in range(count):
                if isnan(theta[rows[i], 0]) or isnan(given[i]):
                    continue
                if rows[i] != loaded:
                    loaded = -1
                    if records.load(rows[i], &problem.sample) != OK:
                        continue
                    loaded = rows[i]
                    memcpy(problem.theta, &theta[loaded, 0], records.size * sizeof(double))
                    if bounds:
                        study_maximum(&problem)
                problem.functional, problem.given = functionals[i], given[i]
                if quantity in (RARITY, LOG_RATIO):
                    problem.given = (given[i] - problem.sample.centre) / problem.sample.spread
                for k in range(2):
                    records.columns_at(&problem.sample, &climates[i, k, 0], problem.climates[k])
                for k in range(deviates.shape[0]):
                    found = answer(&problem, deviates[k])
                    if quantity < RARITY:
                        found *= problem.sample.spread
                    out[i, k] = found + problem.sample.centre if quantity == LEVEL else found
    finally:
        free(memory)
        free(problem.moves)
