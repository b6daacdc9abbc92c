"""The prior on the shape xi: one for each side, with a logarithm that is piecewise linear.

A flat prior gives bounds that hold for every generalised Pareto tail. Real tails are only nearly
so: their local shape drifts as p falls, upwards for the normal and Student's t and downwards for
the lognormal. So each bound's prior is tilted its cautious way. The shape's standard error is about
1 / sqrt(k), so a slope of c sqrt(k) moves the posterior by c standard errors.

At every shape the slopes are in the order lower <= estimate <= upper, which orders the answers.
The slopes come from tailcore/_methods/tunings.py. The shapes at which they start and stop are round
numbers that were fixed before any tuning.
"""

from libc.math cimport sqrt

from tailcore._core.question cimport ESTIMATE, LOWER, UPPER


cdef extern from "gpd/posterior.h" nogil:
    enum:
        TC_RAMPS
    ctypedef struct tc_ramp:
        double low, high, slope


cdef struct Tuning:
    # The tilts for the drift of the shape, in standard errors.
    double upper_tilt, estimate_tilt, lower_tilt, predictive_tilt
    # Every side discounts the shapes above `heavy_from`, which keeps bounds from few values usable.
    double heavy_from, heavy_slope
    double light_slope  # the upper bound discounts tails that look bounded, as they often are not
    double centre_slope  # the estimate and the lower bound discount all heavy shapes
    double sharp_slope  # the lower bound favours the sharpest ends, or it would pass a uniform's
    # Near the end of the support, shapes above `support_from` would pile values up against it.
    double support_from, support_slope
    double support_fade  # how fast `light_slope` fades there, where the support explains the look
    double within_exact  # 1: never looser than the exact bound from order statistics
    double refit_score  # see `overshoots`; 0 never refits


cdef double ANY_SHAPE = 10.0  # beyond every shape that has any weight


cdef void set_ramps(
    const Tuning* tuning, double k, int side, double nearness, tc_ramp* ramps
) noexcept nogil:
    """`nearness` is the median excess as a share of the room left in the support, or 0."""
    cdef double near = nearness * nearness
    ramps[0] = tc_ramp(tuning.heavy_from, ANY_SHAPE, -tuning.heavy_slope)
    ramps[1] = tc_ramp(tuning.support_from, ANY_SHAPE, -tuning.support_slope * near)
    ramps[4] = tc_ramp(-ANY_SHAPE, -0.9, -tuning.sharp_slope if side == LOWER else 0.0)
    if side == UPPER:
        ramps[2] = tc_ramp(-1.0, -0.2, tuning.light_slope / (1.0 + tuning.support_fade * near))
        ramps[3] = tc_ramp(-1.0, 0.25, tuning.upper_tilt * sqrt(k))
    elif side == LOWER:
        ramps[2] = tc_ramp(-0.5, ANY_SHAPE, -tuning.centre_slope)
        ramps[3] = tc_ramp(-0.1, 0.6, -tuning.lower_tilt * sqrt(k))
    elif side == ESTIMATE:
        ramps[2] = tc_ramp(0.0, ANY_SHAPE, -tuning.centre_slope)
        ramps[3] = tc_ramp(-1.0, 0.0, tuning.estimate_tilt * sqrt(k))
    else:
        ramps[2] = tc_ramp(0.0, 0.0, 0.0)
        ramps[3] = tc_ramp(-1.0, 0.25, tuning.predictive_tilt * sqrt(k))
