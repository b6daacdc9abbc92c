"""The hybrid method's priors on the shape xi, one for each side.

A flat prior gives bounds that hold for every generalised Pareto tail. Two things are added to it.

Drift. Real tails are not generalised Pareto: their local shape moves as p falls, towards 0 for
Weibull-like tails and upwards for Student's t. The move shrinks as the fit lies further out. A
prior exp(tilt * xi) shifts the posterior by about tilt / k, so each side leans its cautious way.

A soft limit. A few values say too little about xi for a flat prior to give a usable upper bound.
So shapes above 0.5 are discounted, and a bump just past 0.5 keeps the coverage up to that point.
Both fade as k grows. The discount is mostly one step: a slope would go on dragging the shape down
however heavy the data, but past a step the prior is flat again, and the bound holds again.

The constants were set by simulation. Stored calibrations depend on them, so they must not change.
"""

from libc.math cimport exp, fabs, log, log1p, pow

from tailcore._core.question cimport ESTIMATE, UPPER


cdef struct Priors:
    double tilt, limit, step, slope, height, log_height


cdef inline Priors priors_for(double n, double k) noexcept nogil:
    """`k` counts the values really fitted, which ties or an atom may have made few."""
    cdef Priors priors
    cdef double scarcity = 20.0 / k, fade = pow(min(22.0 / k, 1.0), 1.6)
    priors.tilt = k / (log(n / k) + 1.5)
    priors.limit = 0.54 + 0.1 * min(max(scarcity - 1.0, 0.0), 1.5)
    priors.step, priors.slope = 2.0 * fade, 2.0 * fade * fade
    priors.height = 6.5 * scarcity * min(scarcity, 1.0)
    priors.log_height = log1p(priors.height)
    return priors


cdef inline double log_bump(double distance, double height) noexcept nogil:
    cdef double z = distance / 0.04  # the narrowest that the grid of shapes resolves
    return log1p(height * exp(-0.5 * z * z)) if fabs(z) < 7.0 else 0.0


cdef inline double log_prior(const Priors* priors, int side, double xi) noexcept nogil:
    cdef double past = max(xi - priors.limit, 0.0), value
    cdef double discount = priors.step * min(10.0 * past, 1.0) + priors.slope * past
    if side == UPPER:
        value = 0.085 * priors.tilt * min(max(xi, -0.6), 0.25)
        return value + log_bump(xi - priors.limit, priors.height) - discount
    # The error of an estimate of xi grows as 1 + xi, so the neutral prior is its inverse.
    value = -log(max(1.0 + xi, 0.5))
    # Past the limit these priors fall as the upper bound's does. Otherwise the estimate or the
    # lower bound could lie above the upper bound.
    if past > 0.0:
        value += log_bump(past, priors.height) - priors.log_height - discount
    if side == ESTIMATE:
        return value
    return value - 0.21 * priors.tilt * min(max(xi, -0.1), 0.6) + log_bump(xi + 1.0, 20.0)
