"""The default method's priors on the shape xi, one for each side. Each has a piecewise linear log.

A flat prior gives bounds that hold for every generalised Pareto tail. Real tails are only nearly
so: their local shape drifts as p falls, upwards for the normal and Student's t and downwards for
the lognormal. So each bound's prior is tilted its cautious way. The shape's standard error is about
1 / sqrt(k), and a slope of c sqrt(k) moves the posterior by c standard errors.

Every prior also falls gently over the heavy shapes, which keeps bounds from few values usable. The
fall has no step and no limit, since shapes near 1 are common in real data, and a fixed slope counts
for less as k grows.

At every shape the slopes are in the order lower <= estimate <= upper, which orders the answers.
"""

from libc.math cimport sqrt

from tailcore._core.adaptive_tuning cimport Tuning, tuned
from tailcore._core.question cimport ESTIMATE, LOWER, UPPER


cdef extern from "gpd/posterior.h" nogil:
    enum:
        TC_RAMPS
    ctypedef struct tc_ramp:
        double low, high, slope


cdef struct Prior:
    tc_ramp ramps[TC_RAMPS]


cdef inline Prior tuned_prior(
    const Tuning* tuning, double k, int side, double nearness
) noexcept nogil:
    """`nearness` is the median excess as a share of the room left below a known limit, or 0."""
    cdef Prior prior
    cdef double near = nearness * nearness
    cdef double far = 10.0  # beyond every shape that has any weight
    prior.ramps[0] = tc_ramp(tuning.heavy_from, far, -tuning.heavy_slope)
    # Near a limit the fit is to -log(limit - x), in which a density that vanishes like any power
    # of the distance has xi = 0. Heavier shapes would pile values up against the limit.
    prior.ramps[1] = tc_ramp(tuning.limit_from, far, -tuning.limit_slope * near)
    # Without extra weight on the sharpest ends, a lower bound would often pass a uniform's end.
    prior.ramps[4] = tc_ramp(-far, -0.9, -tuning.sharp_slope if side == LOWER else 0.0)
    if side == UPPER:
        # Tails that look bounded often are not, unless a known limit nearby explains the look.
        prior.ramps[2] = tc_ramp(-1.0, -0.2, tuning.light_slope / (1.0 + tuning.limit_fade * near))
        prior.ramps[3] = tc_ramp(-1.0, 0.25, tuning.upper_tilt * sqrt(k))
    elif side == LOWER:
        prior.ramps[2] = tc_ramp(-0.5, far, -tuning.centre_slope)
        prior.ramps[3] = tc_ramp(-0.1, 0.6, -tuning.lower_tilt * sqrt(k))
    elif side == ESTIMATE:
        prior.ramps[2] = tc_ramp(0.0, far, -tuning.centre_slope)
        prior.ramps[3] = tc_ramp(-1.0, 0.0, tuning.estimate_tilt * sqrt(k))
    else:
        prior.ramps[2] = tc_ramp(0.0, 0.0, 0.0)
        prior.ramps[3] = tc_ramp(-1.0, 0.25, tuning.predictive_tilt * sqrt(k))
    return prior


cdef inline Prior prior_for(double k, int side) noexcept nogil:
    """`k` counts the values really fitted, which ties or an atom may have made few."""
    cdef Tuning tuning = tuned()
    return tuned_prior(&tuning, k, side, 0.0)


cdef inline double log_prior(const Prior* prior, double xi) noexcept nogil:
    cdef double total = 0.0
    cdef int i
    for i in range(TC_RAMPS):
        total += prior.ramps[i].slope * min(max(xi, prior.ramps[i].low), prior.ramps[i].high)
    return total
