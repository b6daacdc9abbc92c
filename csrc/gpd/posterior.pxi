"""The posterior of a generalised Pareto tail above a threshold, in one dimension.

Given theta = xi / sigma, the excesses log(1 + theta y) / theta are exponential with mean sigma, so
1 / sigma has a gamma posterior. So has the hazard -log P(Y > y), once the threshold's own
-log U is added. Only theta needs a grid, and a node costs one product over the excesses. The prior
on xi is taken at each node's likeliest shape, about which xi varies by 1 / sqrt(k) of itself.

One function, the probability that the quantile at p lies above y, is solved for y to give a bound
and for p to give an exceedance probability. It is monotone in both.

Where the support has an end, the same model is fitted to -log(end - x). Far from the end that
changes nothing, and no answer can pass it.
"""

from libc.math cimport INFINITY, M_SQRT1_2, copysign, erfc, exp, expm1, fabs, log, log1p, sqrt

from tailcore._core.numerics cimport log1p_array, vector_path
from tailcore._core.question cimport ESTIMATE, PREDICT


cdef extern from "gpd/posterior.h" nogil:
    enum:
        TC_NODES
    ctypedef double tc_nodes[TC_NODES]
    ctypedef struct tc_belief:
        double low, high, precision, floor
    ctypedef struct tc_knot:
        double y, passed, exact, binned
    ctypedef struct tc_data:
        const double* y
        const tc_knot* knots
        double* work
        Py_ssize_t size
    ctypedef struct tc_grid:
        double theta[TC_NODES]
        double xi[TC_NODES]
        double rate[TC_NODES]
        double log_evidence[TC_NODES]
        double shape
    ctypedef struct tc_odds:
        double below, above, per_excess, per_reach
    ctypedef struct tc_target:
        const double* weight
        const double* extra
        double reach, variance
    ctypedef struct tc_gpd_posterior:
        void (*fit)(const tc_data*, const tc_belief*, double, tc_grid*) noexcept nogil
        double (*weigh)(const tc_grid*, const tc_ramp*, double*) noexcept nogil
        void (*hazards)(const tc_grid*, double, double*, double*) noexcept nogil
        tc_odds (*odds)(
            const tc_grid*, const tc_target*, const double*, const double*
        ) noexcept nogil
        double (*approach)(const tc_grid*, const tc_target*, double, double) noexcept nogil
        tc_odds (*predictive)(
            const tc_grid*, const double*, const double*, const double*
        ) noexcept nogil
    const tc_gpd_posterior* gpd_posterior_for(int path)


cdef struct Prior:
    # What the caller knows of the shape, or what other samples have shown: a tailcore.Prior.
    tc_belief belief
    double drift  # for `let_shape_drift`
    bint stated  # whether it is about x itself, and not learned from fits with an end
    bint checked  # whether data that contradict it are a doubt


cdef struct Tail:
    # Set by the caller.
    const Tuning* tuning
    const Prior* prior
    double end  # of the support, or infinity
    # Set by the fit.
    double k  # the size of an exact sample that says as much about the shape
    double threshold
    double passing  # how many values pass the threshold, and 1 more if it is itself a value
    double unit  # the largest excess; with an end, of -log(end - x)
    double median  # the median excess, in that unit
    double nearness  # the median excess as a share of end - threshold; 0 with no end in sight
    bint contradicts  # whether the data contradict the prior
    double share  # the mean of U, the probability of passing the threshold
    double z_mean, z_variance  # of -log U
    tc_grid grid
    # The nodes' posterior probabilities and the mean shape, under the last side's prior.
    int side
    tc_nodes weight
    double xi


cdef const tc_gpd_posterior* kernels = gpd_posterior_for(vector_path())

cdef double HEAVIEST_FOR_MEANS = 0.9  # means are infinite from 1 on
cdef double SMALLEST_MISS = 1e-15  # 1 - level; any less is lost in rounding
cdef double RARE_CONFLICT = 0.005  # a prior is doubted if the data give it less chance than this
cdef double END_MARGIN = 0.3  # about one short sample's error in the shape: see `move_to_end`
cdef double FURTHEST = 332.0 * log(2.0)  # -log of the smallest probability that a target may have
cdef double no_extra[TC_NODES]  # zeros
cdef tc_ramp no_ramps[TC_RAMPS]
cdef tc_belief no_belief

# How far the shape beyond the data may differ from the fitted one, when the full drift is allowed
# for. They are round numbers, whose coverage studies/censored.py measures.
cdef double RELAXING = 0.4  # the share of a negative shape that is gone, as in a normal tail
cdef double SHAPE_DRIFT = 0.12, RELATIVE_DRIFT = 0.2  # its deviation, and more for each unit of xi


cdef inline double digamma(double x) noexcept nogil:
    """From x = 3 on, right to 1e-5."""
    return log(x - 0.5) + 1.0 / (24.0 * (x - 0.5) * (x - 0.5) + 4.2)


cdef inline double trigamma(double x) noexcept nogil:
    """From x = 3 on, right to 1e-4."""
    return 1.0 / (x - 0.5 + 1.0 / (12.0 * (x - 0.5)))


cdef inline void set_nearness(Tail* tail, double median_excess) noexcept nogil:
    tail.nearness = min(median_excess / (tail.end - tail.threshold), 1.0)
    if not tail.nearness > 1e-150:
        tail.nearness = 0.0


cdef inline void set_rank(Tail* tail, double rank, double n) noexcept nogil:
    """The threshold has this rank among n values."""
    tail.share = rank / (n + 1.0)
    tail.z_mean = digamma(n + 1.0) - digamma(rank)
    tail.z_variance = trigamma(rank) - trigamma(n + 1.0)


cdef inline double value_of(const Tail* tail, double excess) noexcept nogil:
    if tail.nearness == 0.0:
        return tail.threshold + tail.unit * excess
    cdef double room = tail.end - tail.threshold, distance = tail.unit * excess
    # Measured from the nearer end, which keeps the digits of an answer close to an end at 0,
    # and stopped short of underflowing onto that end.
    if distance > 1.0:
        return tail.end - room * exp(-min(distance, 600.0))
    return tail.threshold - room * expm1(-distance)


cdef inline double excess_of(const Tail* tail, double value) noexcept nogil:
    if tail.nearness == 0.0:
        return (value - tail.threshold) / tail.unit
    return log1p((value - tail.threshold) / (tail.end - value)) / tail.unit


cdef inline void set_weights(Tail* tail, const tc_ramp* ramps, int side) noexcept nogil:
    tail.side, tail.xi = side, kernels.weigh(&tail.grid, ramps, tail.weight)


cdef void weigh(Tail* tail, int side) noexcept nogil:
    cdef tc_ramp ramps[TC_RAMPS]
    if tail.side != side:
        set_ramps(tail.tuning, tail.k, side, tail.nearness, ramps)
        set_weights(tail, ramps, side)


cdef bint contradicts(Tail* tail, const tc_belief* belief) noexcept nogil:
    """From a fit without the belief: whether the shape is almost surely outside its range."""
    cdef double low_enough = 0.0, high_enough = 0.0, xi, scale
    cdef int j
    set_weights(tail, no_ramps, -1)
    for j in range(TC_NODES):
        xi = tail.grid.xi[j]
        scale = M_SQRT1_2 / sqrt(1.0 / belief.precision + xi * xi / tail.grid.shape)
        low_enough += 0.5 * tail.weight[j] * erfc((xi - belief.high) * scale)
        high_enough += 0.5 * tail.weight[j] * erfc((belief.low - xi) * scale)
    return min(low_enough, high_enough) < RARE_CONFLICT


cdef void move_to_end(tc_belief* belief, double nearness) noexcept nogil:
    """Turns a belief about the shape of x into one about that of -log(end - x).

    The second is the first plus the scale as a share of the room to the end, and is 0 for a tail
    that really reaches the end. A short sample shows that share only roughly, so the range's top
    moves twice as far, and may pass 0 by a margin: a shape at its very edge would be missed.
    """
    cdef double shift = -log1p(-min(nearness, 0.9)) / log(2.0)
    cdef double margin = min(nearness * nearness / END_MARGIN, END_MARGIN)  # none far from the end
    belief.low = max(belief.low, min(belief.low + shift, -END_MARGIN))
    belief.high = max(belief.high, min(belief.high + 2.0 * shift, margin))


cdef inline void fit_grid(Tail* tail, tc_data data, double highest) noexcept nogil:
    cdef tc_belief belief = tail.prior.belief
    if tail.prior.stated and tail.nearness:
        move_to_end(&belief, tail.nearness)
    tail.contradicts = False
    if tail.prior.checked:
        kernels.fit(&data, &no_belief, highest, &tail.grid)
        tail.contradicts = contradicts(tail, &belief)
    kernels.fit(&data, &belief, highest, &tail.grid)
    tail.side = -1


cdef int likeliest_node(const Tail* tail) noexcept nogil:
    cdef int j, best = 0
    for j in range(1, TC_NODES):
        if tail.grid.log_evidence[j] > tail.grid.log_evidence[best]:
            best = j
    return best


cdef void raise_threshold(Tail* tail, double threshold) noexcept nogil:
    """Above a higher threshold the tail has the same shape, and a scale of sigma + xi y."""
    cdef double excess = min(excess_of(tail, threshold), 1.0), growth
    cdef int j
    for j in range(TC_NODES):
        growth = 1.0 + tail.grid.theta[j] * excess
        tail.grid.theta[j] /= growth
        tail.grid.rate[j] /= growth
    tail.threshold = threshold


cdef double let_shape_drift(Tail* tail, double amount) noexcept nogil:
    """Lets the shape beyond the threshold differ from the fitted one, and returns its variance.

    Spreading the nodes about their mean adds the drift's variance with no second dimension.
    """
    cdef tc_grid* grid = &tail.grid
    cdef double variance = 1e-12, xi
    cdef int j
    set_weights(tail, no_ramps, -1)
    for j in range(TC_NODES):
        variance += tail.weight[j] * (grid.xi[j] - tail.xi) * (grid.xi[j] - tail.xi)
    cdef double deviation = amount * (SHAPE_DRIFT + RELATIVE_DRIFT * min(fabs(tail.xi), 1.0))
    cdef double stretch = sqrt(1.0 + deviation * deviation / variance)
    for j in range(TC_NODES):
        xi = min(max(tail.xi + stretch * (grid.xi[j] - tail.xi), -3.0), 4.0)
        xi -= amount * RELAXING * min(xi, 0.0)
        xi = copysign(max(fabs(xi), 1e-6), xi)  # the hazards divide by theta
        grid.theta[j], grid.xi[j] = grid.theta[j] * (xi / grid.xi[j]), xi
    return variance + deviation * deviation


cdef void set_gamma_shape(Tail* tail, double shape) noexcept nogil:
    """Changes how sure the scale is, and keeps the mean of its inverse."""
    cdef int j
    for j in range(TC_NODES):
        tail.grid.rate[j] *= tail.grid.shape / shape
    tail.grid.shape = shape


cdef int node_at(const Tail* tail, double above) noexcept nogil:
    """The node that has about this much weight above it: a search starts from its answer."""
    cdef int j = TC_NODES - 1
    cdef double total = tail.weight[j]
    while j > 0 and total < above:
        j -= 1
        total += tail.weight[j]
    return j


cdef enum Unknown:
    LOG_EXCESS
    LOG_PREDICTED_EXCESS
    LOG_HAZARD  # log(-log p)


cdef struct Equation:
    Unknown unknown
    tc_target target
    double wanted  # log(below / above)
    tc_nodes hazard, slope


cdef inline double miss_at(
    const Tail* tail, Equation* equation, double size, double* rise
) noexcept nogil:
    """How far the log odds miss those wanted, signed to rise, and their slope in log(size)."""
    cdef tc_odds odds
    if equation.unknown == LOG_HAZARD:
        equation.target.reach = size - tail.z_mean
    else:
        kernels.hazards(&tail.grid, size, equation.hazard, equation.slope)
    if equation.unknown == LOG_PREDICTED_EXCESS:
        odds = kernels.predictive(&tail.grid, tail.weight, equation.hazard, equation.slope)
    else:
        odds = kernels.odds(&tail.grid, &equation.target, equation.hazard, equation.slope)
    if equation.unknown == LOG_HAZARD:
        rise[0] = size * odds.per_reach / (odds.below * odds.above)
        return equation.wanted - log(odds.below / odds.above)
    rise[0] = odds.per_excess / (odds.below * odds.above)
    return log(odds.below / odds.above) - equation.wanted


cdef inline bint passes_an_end(const Tail* tail, double excess, double step) noexcept nogil:
    """Whether a step in log(excess) may cross the end of a node's bounded tail: the odds jump."""
    cdef int j
    for j in range(TC_NODES):
        if fabs(1.0 + tail.grid.theta[j] * excess) < 2.0 * fabs(step):
            return fabs(step) > 1e-10
    return False


cdef double solve(
    const Tail* tail, Equation* equation, double at, double least, double most
) noexcept nogil:
    """Newton's method, with bisection when it strays or stalls. With no root, the nearer end."""
    cdef double low = -INFINITY, high = INFINITY, stride = 1.0, last = INFINITY, miss, rise, step
    cdef double size
    cdef int _
    at = min(at, most) if at > least else least
    for _ in range(200):
        size = exp(at)
        miss = miss_at(tail, equation, size, &rise)
        if miss < 0.0:
            low = at
        else:
            high = at
        step = -miss / max(rise, 1e-300)
        if fabs(miss) < 3e-4 and fabs(step) < 3e-4 and (
            equation.unknown == LOG_HAZARD or not passes_an_end(tail, size, step)
        ):
            return at + step  # the error left is about the square of the last miss
        if low == most or high == least or high - low < 1e-13 * (1.0 + fabs(at)):
            break
        if fabs(step) > stride:
            step = stride if step > 0.0 else -stride
            stride *= 2.0
        if not low < at + step < high or (fabs(step) > 0.5 * last and high - low < stride):
            step = (low + high) / 2.0 - at
        at, last = min(max(at + step, least), most), fabs(step)
    return at


cdef inline void pose(
    Tail* tail, Equation* equation, Unknown unknown, int side, double above
) noexcept nogil:
    weigh(tail, side)
    above = min(max(above, SMALLEST_MISS), 1.0 - SMALLEST_MISS)
    equation.unknown, equation.wanted = unknown, log((1.0 - above) / above)
    equation.target = tc_target(&tail.weight[0], &no_extra[0], 0.0, tail.z_variance)


cdef double solve_for_value(Tail* tail, Equation* equation, int node) noexcept nogil:
    cdef double theta = tail.grid.theta[node], least = log(tail.median) - 30.0
    cdef double reach = max(equation.target.reach + equation.target.extra[node], 0.1)
    cdef double start = expm1(theta * reach / (tail.grid.shape * tail.grid.rate[node])) / theta
    cdef double most = 690.0 - log(max(tail.grid.theta[TC_NODES - 1], 1.0))  # or theta y overflows
    cdef double at = log(start)
    if equation.unknown == LOG_EXCESS:
        at = kernels.approach(&tail.grid, &equation.target, equation.wanted, at)
    at = solve(tail, equation, at, least, most)
    return value_of(tail, exp(at) if at < most else INFINITY)


cdef double tail_quantile(
    Tail* tail, double p, double count, int side, double above
) noexcept nogil:
    """The value that the quantile exceeds with probability `above`, under that side's prior.

    For PREDICT, the value that a new observation exceeds with probability p. `count` is n p.
    """
    cdef Equation equation
    pose(tail, &equation, LOG_EXCESS, side, above)
    equation.target.reach = -log(p) - tail.z_mean
    if side == PREDICT:
        equation.unknown, equation.wanted = LOG_PREDICTED_EXCESS, log(tail.share / p)
        above = min(0.5, 0.5 * count + 0.01)  # far out, the heavy shapes decide
    return solve_for_value(tail, &equation, node_at(tail, above))


cdef double tail_shortfall(Tail* tail, double p, int side, double above) noexcept nogil:
    """As tail_quantile, for a support with no end.

    The shortfall at p is the quantile at p (1 - xi)^(1 / xi).
    """
    cdef Equation equation
    cdef double extra[TC_NODES]
    cdef double minus_xi[TC_NODES]
    cdef int j
    pose(tail, &equation, LOG_EXCESS, side, above)
    for j in range(TC_NODES):
        minus_xi[j] = -min(tail.grid.xi[j], HEAVIEST_FOR_MEANS)
    log1p_array(minus_xi, extra, TC_NODES)
    for j in range(TC_NODES):
        extra[j] /= minus_xi[j]
    equation.target.reach, equation.target.extra = -log(p) - tail.z_mean, extra
    return solve_for_value(tail, &equation, node_at(tail, above))


cdef double tail_exceedance(Tail* tail, double value, int side, double above) noexcept nogil:
    """The p at which tail_quantile meets the value: 0 if it stays below, and 1 if above."""
    if value <= tail.threshold:
        return 1.0
    if value >= tail.end:
        return 0.0
    cdef Equation equation
    pose(tail, &equation, LOG_HAZARD, side, above)
    kernels.hazards(
        &tail.grid, min(excess_of(tail, value), 1e300), equation.hazard, equation.slope
    )
    if side == PREDICT:
        return tail.share * kernels.predictive(
            &tail.grid, tail.weight, equation.hazard, equation.slope
        ).above
    cdef double start = tail.z_mean + tail.grid.shape * equation.hazard[node_at(tail, above)]
    cdef double most = log(FURTHEST) + 0.01
    cdef double hazard = exp(solve(tail, &equation, log(start), -10.0, most))
    return exp(-hazard) if hazard <= FURTHEST else 0.0


cdef double tail_scale(Tail* tail) noexcept nogil:
    """The geometric mean of sigma under the estimate's prior, in the data's units."""
    cdef double log_rate = 0.0
    cdef int j
    weigh(tail, ESTIMATE)
    for j in range(TC_NODES):
        log_rate += tail.weight[j] * log(tail.grid.rate[j])
    cdef double scale = tail.unit * exp(-log_rate - digamma(tail.grid.shape + 1.0))
    return scale * (tail.end - tail.threshold) if tail.nearness else scale
