"""The posterior of a generalised Pareto tail above the k-th largest value, and its quantiles.

With the shape xi known, and the invariant prior on location and scale, a posterior quantile of any
target is an exact confidence bound. The unknown shape is averaged out under a prior for each side.
A coarse pass finds where the posterior lies, and a fine grid of shapes covers that stretch. The
threshold's own tail probability is a beta variable, averaged out by a Gauss-Hermite rule.
"""

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt, tgamma

from tailcore._core.hybrid_priors cimport Priors, log_prior, priors_for
from tailcore._core.numerics cimport exp_array, expm1_array, power_sum, vector_path
from tailcore._core.question cimport ESTIMATE, EXPECTED_MAX, QUANTILE, SHORTFALL
from tailcore._core.screens cimport rounding_step
from tailcore._core.statuses cimport OK, OVERFLOW, TIED


cdef extern from "frozen/hybrid_posterior.h" nogil:
    enum:
        TC_SHAPES
        TC_THRESHOLDS
    ctypedef struct tc_shapes:
        double xi[TC_SHAPES]
        double log_evidence[TC_SHAPES]
        double log_mode[TC_SHAPES]
    ctypedef struct tc_mixture:
        double weight[TC_SHAPES]
        double threshold_weight[TC_THRESHOLDS]
        double per_scale[TC_THRESHOLDS][TC_SHAPES]
    ctypedef struct tc_split:
        double below, above, density
    ctypedef struct tc_posterior:
        void (*fit)(const double*, Py_ssize_t, tc_shapes*, int) noexcept nogil
        tc_split (*split)(const tc_shapes*, const tc_mixture*, double) noexcept nogil
    const tc_posterior* posterior_for(int path)


cdef struct Posterior:
    tc_shapes shapes
    double spacing  # of the shapes
    Priors priors
    Py_ssize_t k  # the threshold's rank, which ties may have lowered
    double threshold, scale
    double z_mean, z_deviation  # of -log(the probability of exceeding the threshold)
    bint too_heavy_for_quantiles, too_heavy_for_means


cdef const tc_posterior* kernels = posterior_for(vector_path())

cdef enum:
    COARSE = 16
    FEWEST = 3  # values above a tied threshold

cdef double LIGHTEST = -1.0, HEAVIEST = 2.0
cdef double HEAVIEST_FOR_MEANS = 0.9  # means are infinite from 1 on
cdef double NEGLIGIBLE = 14.0  # fall in the log posterior beyond which shapes are left out
cdef double OVERWHELMING = 4.0  # a log likelihood ratio that chance gives to one sample in 400
cdef double HEAVIEST_TRUSTED = 0.8
cdef double hermite_nodes[TC_THRESHOLDS]
cdef double hermite_weights[TC_THRESHOLDS]
hermite_nodes[:] = [
    -sqrt(5 + sqrt(10)), -sqrt(5 - sqrt(10)), 0.0, sqrt(5 - sqrt(10)), sqrt(5 + sqrt(10))
]
hermite_weights[:] = [
    (7 - 2 * sqrt(10)) / 60, (7 + 2 * sqrt(10)) / 60, 8.0 / 15,
    (7 + 2 * sqrt(10)) / 60, (7 - 2 * sqrt(10)) / 60,
]


cdef int take_excesses(const double* top, Posterior* posterior, double* y) noexcept nogil:
    """Writes the scaled excesses. Rounded values are spread evenly over their rounding interval.

    How many values share the last rounded level cannot be seen from the top k, so the threshold
    moves up to that level's upper edge. That also steps clear of an atom, such as dry days.
    """
    cdef Py_ssize_t i = 0, j, run, size = posterior.k - 1
    cdef double last = top[size], step = rounding_step(top, posterior.k)
    while step > 0.0 and top[size - 1] == last:
        size -= 1
    if size < FEWEST:
        return TIED
    while i < size:
        run = 1
        while step > 0.0 and top[i + run] == top[i]:
            run += 1
        for j in range(run):
            y[i + j] = (top[i] - last) - step * ((j + 0.5) / run)
        i += run
    if not y[(size - 1) // 2] > 1e-60 * y[0]:
        return OVERFLOW if y[(size - 1) // 2] > 0.0 else TIED
    posterior.k, posterior.threshold, posterior.scale = size + 1, last + step / 2.0, y[0]
    for i in range(size + 4):
        y[i] = y[i] / posterior.scale if i < size else 0.0
    return OK


cdef void spread_shapes(tc_shapes* shapes, int count, double low, double high) noexcept nogil:
    cdef int j
    for j in range(count):
        shapes.xi[j] = low + (high - low) * (j + 0.5) / count
        if fabs(shapes.xi[j]) < 1e-4:  # the formulas divide by xi
            shapes.xi[j] = 1e-4


cdef void narrow(const Posterior* posterior, double* low, double* high) noexcept nogil:
    """The stretch of shapes that matters under any of the priors, from the coarse pass."""
    cdef const tc_shapes* shapes = &posterior.shapes
    cdef double score[COARSE]
    cdef double best, step = (HEAVIEST - LIGHTEST) / COARSE
    cdef int side, j
    low[0], high[0] = HEAVIEST_FOR_MEANS - 2.0 * step, LIGHTEST
    for side in range(3):
        best = -INFINITY
        for j in range(COARSE):
            score[j] = shapes.log_evidence[j] + log_prior(&posterior.priors, side, shapes.xi[j])
            best = max(best, score[j])
        for j in range(COARSE):
            if score[j] > best - NEGLIGIBLE:
                low[0] = max(LIGHTEST, min(low[0], shapes.xi[j] - step))
                high[0] = min(HEAVIEST, max(high[0], shapes.xi[j] + step))


cdef double best_evidence(const tc_shapes* shapes, double heaviest) noexcept nogil:
    cdef double best = -INFINITY
    cdef int j
    for j in range(TC_SHAPES):
        if shapes.xi[j] <= heaviest:
            best = max(best, shapes.log_evidence[j])
    return best


cdef int fit_posterior(
    const double* top, Py_ssize_t k, double n, Posterior* posterior, double* scratch
) noexcept nogil:
    """`scratch` holds k + 4 doubles."""
    cdef tc_shapes* shapes = &posterior.shapes
    cdef double low, high
    posterior.k = k
    if top[0] == top[k - 1]:
        return TIED
    cdef int status = take_excesses(top, posterior, scratch)
    if status != OK:
        return status
    posterior.priors = priors_for(n, posterior.k)
    spread_shapes(shapes, COARSE, LIGHTEST, HEAVIEST)
    kernels.fit(scratch, posterior.k - 1, shapes, COARSE)
    narrow(posterior, &low, &high)
    spread_shapes(shapes, TC_SHAPES, low, high)
    posterior.spacing = (high - low) / TC_SHAPES
    kernels.fit(scratch, posterior.k - 1, shapes, TC_SHAPES)

    # A threshold on the edge of a rounding interval lies half a rank above the next value.
    cdef double rank = posterior.k - (0.5 if posterior.threshold > top[k - 1] else 0.0)
    posterior.z_mean = power_sum(1, rank, n)
    posterior.z_deviation = sqrt(power_sum(2, rank, n))
    cdef double best = best_evidence(shapes, HEAVIEST) - OVERWHELMING
    posterior.too_heavy_for_quantiles = best > best_evidence(shapes, HEAVIEST_TRUSTED)
    posterior.too_heavy_for_means = best > best_evidence(shapes, 0.6)
    return OK


cdef int weigh(
    const Posterior* posterior, int side, double heaviest, double* weight
) noexcept nogil:
    """The shapes' posterior probabilities. Returns the likeliest."""
    cdef const tc_shapes* shapes = &posterior.shapes
    cdef int j, best = 0
    cdef double total = 0.0, inside
    for j in range(TC_SHAPES):
        weight[j] = shapes.log_evidence[j] + log_prior(&posterior.priors, side, shapes.xi[j])
        inside = (heaviest - shapes.xi[j]) / posterior.spacing + 0.5  # the share that is allowed
        if inside < 1.0:
            weight[j] += log(inside) if inside > 0.0 else -INFINITY
        if weight[j] > weight[best]:
            best = j
    cdef double peak = weight[best]
    for j in range(TC_SHAPES):
        weight[j] = max(weight[j] - peak, -300.0)  # lower would give slow subnormal numbers
    exp_array(weight, weight, TC_SHAPES)
    for j in range(TC_SHAPES):
        total += weight[j]
    for j in range(TC_SHAPES):
        weight[j] /= total
    return best


cdef void mixture_for_target(
    const Posterior* posterior, int kind, double p, tc_mixture* mixture
) noexcept nogil:
    """The target is threshold + sigma (c (U / p)^xi - 1) / xi, where U is P(Y > threshold)."""
    cdef const double* xi = &posterior.shapes.xi[0]
    cdef double log_c[TC_SHAPES]
    cdef double* row
    cdef double distance, shape, reach = -log(p) - posterior.z_mean
    cdef int u, j
    for j in range(TC_SHAPES):
        shape = min(xi[j], 0.99)  # heavier shapes have no mean, and so were given no weight
        if kind == EXPECTED_MAX:
            # Gamma(N + 1) / Gamma(N + 1 - xi) is (N + (1 - xi) / 2)^xi, to order 1 / N^2.
            log_c[j] = log(tgamma(1.0 - shape)) + shape * log1p(p * (1.0 - shape) / 2.0)
        else:
            log_c[j] = -log1p(-shape) if kind == SHORTFALL else 0.0
    for u in range(TC_THRESHOLDS):
        row, mixture.threshold_weight[u] = mixture.per_scale[u], hermite_weights[u]
        distance = reach + hermite_nodes[u] * posterior.z_deviation
        for j in range(TC_SHAPES):
            row[j] = min(log_c[j] + xi[j] * distance, 600.0)
        expm1_array(row, row, TC_SHAPES)
        for j in range(TC_SHAPES):
            row[j] = xi[j] / row[j] if xi[j] * row[j] > 1e-30 else 1e300


cdef double posterior_quantile(
    const Posterior* posterior, int kind, double p, int side, double above
) noexcept nogil:
    """The value that the target exceeds with probability `above`, under that side's prior."""
    cdef const tc_shapes* shapes = &posterior.shapes
    cdef tc_mixture mixture
    cdef tc_split split
    cdef int _, best = weigh(
        posterior, side, HEAVIEST if kind == QUANTILE else HEAVIEST_FOR_MEANS, mixture.weight
    )
    mixture_for_target(posterior, kind, p, &mixture)
    cdef double sigma = exp(shapes.log_mode[best]) + max(-shapes.xi[best], 0.0)
    cdef double at = max(log(sigma / mixture.per_scale[TC_THRESHOLDS // 2][best]), -200.0)
    cdef double low = -300.0, high = 690.0, stride = 1.0, last = INFINITY, miss, step
    cdef double wanted = log1p(-above) - log(above)
    # Newton's method on the log odds against log(excess); bisection when it strays or stalls.
    for _ in range(200):
        split = kernels.split(shapes, &mixture, exp(at))
        miss = log(split.below / split.above) - wanted
        if miss < 0.0:
            low = at
        else:
            high = at
        step = -miss * split.below * split.above / max(split.density, 1e-300)
        if fabs(miss) < 1e-5 and fabs(step) < 1e-5:
            at += step
            break
        if fabs(step) > stride:
            step = stride if step > 0.0 else -stride
            stride *= 2.0
        if not low < at + step < high or (fabs(step) > 0.5 * last and high - low < stride):
            step = (low + high) / 2.0 - at
        at, last = at + step, fabs(step)
        if high - low < 1e-13 * (1.0 + fabs(at)):
            break
    return posterior.threshold + posterior.scale * exp(at)


cdef void posterior_means(const Posterior* posterior, double* scale, double* xi) noexcept nogil:
    """The mean shape, and the geometric mean scale, under the estimate's prior."""
    cdef const tc_shapes* shapes = &posterior.shapes
    cdef double weight[TC_SHAPES]
    cdef double log_scale = 0.0
    cdef int j
    weigh(posterior, ESTIMATE, HEAVIEST, weight)
    xi[0] = 0.0
    for j in range(TC_SHAPES):
        xi[0] += weight[j] * shapes.xi[j]
        log_scale += weight[j] * log(exp(shapes.log_mode[j]) + max(-shapes.xi[j], 0.0))
    scale[0] = posterior.scale * exp(log_scale)
