"""The posterior of a generalised Pareto tail above the k-th largest value, in one dimension.

Given theta = xi / sigma, the excesses log(1 + theta y) / theta are exponential with mean sigma, so
1 / sigma has a gamma posterior. So has the hazard -log P(Y > y), once the threshold's own
-log U is added. Only theta needs a grid, and a node costs one product over the excesses. The prior
on xi is taken at each node's likeliest shape, about which xi varies by 1 / sqrt(k) of itself.

One function, the probability that the quantile at p lies above y, is solved for y to give a bound
and for p to give an exceedance probability. It is monotone in both.

Below a known limit the same model is fitted to -log(limit - x). Far from the limit that changes
nothing, and no answer can pass it.
"""

from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p

from tailcore._core.adaptive_prior cimport Prior, tc_ramp, tuned_prior
from tailcore._core.adaptive_tuning cimport Tuning
from tailcore._core.numerics cimport log1p_array, vector_path
from tailcore._core.question cimport ESTIMATE, PREDICT
from tailcore._core.screens cimport rounding_step
from tailcore._core.statuses cimport OK, OVERFLOW, TIED


cdef extern from "gpd/posterior.h" nogil:
    enum:
        TC_NODES
    ctypedef struct tc_grid:
        double theta[TC_NODES]
        double xi[TC_NODES]
        double rate[TC_NODES]
        double shape
    ctypedef struct tc_odds:
        double below, above, per_excess, per_reach
    ctypedef struct tc_target:
        const double* weight
        const double* extra
        double reach, variance
    ctypedef struct tc_adaptive_posterior:
        void (*fit)(const double*, Py_ssize_t, tc_grid*) noexcept nogil
        void (*weigh)(const tc_grid*, const tc_ramp*, double*) noexcept nogil
        void (*hazards)(const tc_grid*, double, double*, double*) noexcept nogil
        tc_odds (*odds)(
            const tc_grid*, const tc_target*, const double*, const double*
        ) noexcept nogil
        tc_odds (*predictive)(
            const tc_grid*, const double*, const double*, const double*
        ) noexcept nogil
    const tc_adaptive_posterior* adaptive_posterior_for(int path)


cdef struct Tail:
    # Set by the caller.
    const Tuning* tuning
    double n
    double high  # the limit that no value can pass, or infinity
    # Set by fit_tail.
    Py_ssize_t k  # the threshold's rank, which ties may have lowered
    double threshold
    double unit  # the largest excess; below a limit, of -log(high - x)
    double median  # the median excess, in that unit
    double nearness  # the median excess as a share of high - threshold
    double share  # the mean of U, the probability of passing the threshold
    double z_mean, z_variance  # of -log U
    tc_grid grid
    # The nodes' posterior probabilities and the mean shape, under the last side's prior.
    int side
    double weight[TC_NODES]
    double xi


cdef const tc_adaptive_posterior* kernels = adaptive_posterior_for(vector_path())

cdef enum:
    FEWEST = 3  # values above the threshold

cdef double HEAVIEST_FOR_MEANS = 0.9  # means are infinite from 1 on
cdef double SMALLEST_MISS = 1e-15
cdef double FURTHEST = 332.0 * log(2.0)  # -log of the smallest probability that a target may have
cdef double no_extra[TC_NODES]  # zeros


cdef inline double digamma(double x) noexcept nogil:
    """From x = 3 on, right to 1e-5."""
    return log(x - 0.5) + 1.0 / (24.0 * (x - 0.5) * (x - 0.5) + 4.2)


cdef inline double trigamma(double x) noexcept nogil:
    """From x = 3 on, right to 1e-4."""
    return 1.0 / (x - 0.5 + 1.0 / (12.0 * (x - 0.5)))


cdef Py_ssize_t take_excesses(
    Tail* tail, const double* top, Py_ssize_t k, double* y
) noexcept nogil:
    """Sets the threshold, writes the excesses over it, and returns how many there are.

    Rounded values are spread evenly over their rounding interval. How many values share the last
    rounded level cannot be seen from the top k, so the threshold moves up to that level's upper
    edge. That also steps clear of an atom, such as dry days.
    """
    cdef Py_ssize_t i = 0, j, run, size = k - 1
    cdef double last = top[size], step = rounding_step(top, k)
    tail.threshold = last + step / 2.0
    if step == 0.0:
        for i in range(size):
            y[i] = top[i] - last
        return size
    while top[size - 1] == last:
        size -= 1
    while i < size:
        run = 1
        while top[i + run] == top[i]:
            run += 1
        for j in range(run):
            y[i + j] = (top[i] - last) - step * ((j + 0.5) / run)
        i += run
    return size


cdef int fit_tail(Tail* tail, const double* top, Py_ssize_t k, double* scratch) noexcept nogil:
    """Returns a status. `scratch` holds k doubles, and top[0] lies below the limit."""
    if top[0] == top[k - 1]:
        return TIED
    cdef double* y = scratch
    cdef Py_ssize_t i, size = take_excesses(tail, top, k, y), middle = (size - 1) // 2
    if size < FEWEST or not y[middle] > 0.0:
        return TIED
    cdef double room = tail.high - tail.threshold, least_room = (tail.high - top[0]) / 2.0
    tail.nearness = min(y[middle] / room, 1.0)
    if tail.nearness > 1e-150:
        for i in range(size):
            y[i] /= max(room - y[i], least_room)  # a value spread over its step may pass the limit
        log1p_array(y, y, size)
    else:
        tail.nearness = 0.0
    if not y[middle] > 1e-60 * y[0]:
        return OVERFLOW
    tail.k, tail.unit, tail.side = size + 1, y[0], -1
    cdef double unit = y[0]
    for i in range(size):
        y[i] /= unit
    tail.median = y[middle]
    kernels.fit(y, size, &tail.grid)

    # A threshold on the edge of a rounding interval lies half a rank above the next value.
    cdef double rank = tail.k - (0.5 if tail.threshold > top[k - 1] else 0.0)
    tail.share = rank / (tail.n + 1.0)
    tail.z_mean = digamma(tail.n + 1.0) - digamma(rank)
    tail.z_variance = trigamma(rank) - trigamma(tail.n + 1.0)
    return OK


cdef inline double value_of(const Tail* tail, double excess) noexcept nogil:
    if tail.nearness == 0.0:
        return tail.threshold + tail.unit * excess
    cdef double room = tail.high - tail.threshold, distance = tail.unit * excess
    # Measured from the nearer end, which keeps the digits of an answer close to a limit of 0,
    # and stopped short of underflowing onto that limit.
    if distance > 1.0:
        return tail.high - room * exp(-min(distance, 600.0))
    return tail.threshold - room * expm1(-distance)


cdef inline double excess_of(const Tail* tail, double value) noexcept nogil:
    if tail.nearness == 0.0:
        return (value - tail.threshold) / tail.unit
    return log1p((value - tail.threshold) / (tail.high - value)) / tail.unit


cdef void weigh(Tail* tail, int side) noexcept nogil:
    if tail.side == side:
        return
    cdef Prior prior = tuned_prior(tail.tuning, tail.k, side, tail.nearness)
    cdef double xi = 0.0
    cdef int j
    kernels.weigh(&tail.grid, prior.ramps, tail.weight)
    for j in range(TC_NODES):
        xi += tail.weight[j] * tail.grid.xi[j]
    tail.side, tail.xi = side, xi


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
    double hazard[TC_NODES]
    double slope[TC_NODES]


cdef inline double miss_at(
    const Tail* tail, Equation* equation, double at, double* rise
) noexcept nogil:
    """How far the log odds are from those wanted, signed to rise with `at`, and their slope."""
    cdef tc_odds odds
    cdef double size = exp(at)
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


cdef inline bint passes_an_end(const Tail* tail, double at, double step) noexcept nogil:
    """Whether a step in log(excess) may cross the end of a node's bounded tail: the odds jump."""
    cdef double excess = exp(at)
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
    cdef int _
    at = min(at, most) if at > least else least
    for _ in range(200):
        miss = miss_at(tail, equation, at, &rise)
        if miss < 0.0:
            low = at
        else:
            high = at
        step = -miss / max(rise, 1e-300)
        if fabs(miss) < 3e-4 and fabs(step) < 3e-4 and (
            equation.unknown == LOG_HAZARD or not passes_an_end(tail, at, step)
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
    cdef double at = solve(tail, equation, log(start), least, most)
    return value_of(tail, exp(at) if at < most else INFINITY)


cdef double tail_quantile(Tail* tail, double p, int side, double above) noexcept nogil:
    """The value that the quantile exceeds with probability `above`, under that side's prior.

    For PREDICT, the value that a new observation exceeds with probability p.
    """
    cdef Equation equation
    pose(tail, &equation, LOG_EXCESS, side, above)
    equation.target.reach = -log(p) - tail.z_mean
    if side == PREDICT:
        equation.unknown, equation.wanted = LOG_PREDICTED_EXCESS, log(tail.share / p)
        above = min(0.5, 0.5 * p * tail.n + 0.01)  # far out, the heavy shapes decide
    return solve_for_value(tail, &equation, node_at(tail, above))


cdef double tail_shortfall(Tail* tail, double p, int side, double above) noexcept nogil:
    """As tail_quantile, for a tail with no limit.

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
    if value >= tail.high:
        return 0.0
    cdef Equation equation
    pose(tail, &equation, LOG_HAZARD, side, above)
    kernels.hazards(
        &tail.grid, min(excess_of(tail, value), 1e300), equation.hazard, equation.slope
    )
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
    return scale * (tail.high - tail.threshold) if tail.nearness else scale
