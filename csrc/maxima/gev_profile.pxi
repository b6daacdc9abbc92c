"""The GEV by maximum likelihood, with profile bounds.

A profile bound is the furthest that the target gets over the region where the log-likelihood is
within a set distance of its maximum. Given phi, that region is convex in (b, u), so its edge is
met once along each ray from its centre. The search is therefore over phi and the ray's angle, and
is the same for every target, and for a probability as for a level.

With a pooled shape, the other samples' log-likelihood enters as a parabola in xi.
"""

from libc.math cimport (
    INFINITY, M_PI_2, NAN, asinh, atan2, copysign, cos, fabs, isfinite, isinf, sin, sinh, sqrt,
)

from tailcore._core.statuses cimport NO_MAXIMUM, OK


cdef double GOLDEN_SHARE = 0.3819660112501051
cdef double SHAPE_STEP = 1e-4  # for the curvature in xi, as a difference of slopes
# Stands for an infinite target. A slope is added to it, which leads a search back to finite ones.
cdef double FAR = 1e6


cdef double maximise(
    Function f, void* context, double low, double high, double* where
) noexcept nogil:
    """Brent's method, from the point `where`, which it moves to the maximum."""
    cdef double tolerance = 1e-5, step = 0.0, earlier = 0.0, near, far, vertex, trial, found
    cdef double best = where[0], second = best, third = best
    cdef double at_best = f(context, best), at_second = at_best, at_third = at_best
    for _ in range(60):
        if max(best - low, high - best) < 3.0 * tolerance:
            break
        near, far = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
        vertex = NAN
        if near != far:
            vertex = 0.5 * ((best - third) * far - (best - second) * near) / (near - far)
        if fabs(vertex) < 0.5 * fabs(earlier) and low < best + vertex < high:
            earlier, step = step, vertex
            if min(best + step - low, high - best - step) < 2.0 * tolerance:
                step = copysign(tolerance, low + high - 2.0 * best)
        else:
            earlier = high - best if 2.0 * best < low + high else low - best
            step = GOLDEN_SHARE * earlier
        trial = best + copysign(max(fabs(step), tolerance), step)
        found = f(context, trial)
        if found > at_best:
            low, high = (best, high) if trial > best else (low, best)
            third, second, best = second, best, trial
            at_third, at_second, at_best = at_second, at_best, found
            continue
        low, high = (low, trial) if trial > best else (trial, high)
        if found >= at_second or second == best:
            third, second, at_third, at_second = second, trial, at_second, found
        elif found >= at_third or third == best or third == second:
            third, at_third = trial, found
    where[0] = best
    return at_best


cdef struct Region:
    Maxima* sample
    const Question* question
    double y  # the level whose probability is the target; NaN if a level is the target
    double sign  # 1 to push the target up, -1 to push it down
    double floor  # the log-likelihood on the region's edge
    double middle, half  # of the region's range of phi
    Point centre, edge  # of its section at the current phi
    double radius, b_step, u_step


cdef double target(const Region* region, const Point* point) noexcept nogil:
    """The asinh of the level, or else the log rate of passing y."""
    cdef double xi = point.phi / point.b, unused, z
    if region.y == region.y:
        z = to_gumbel(point.phi, region.y, &unused)
        return point.phi - copysign(FAR, z) if isinf(z) else point.u - point.b * z
    z = (point.u + rarity(region.question.functional, region.question.p, xi)) / point.b
    z = from_gumbel(point.phi, z)
    return copysign(FAR, z) + xi if isinf(z) else asinh(z)


cdef void aim_ray(Region* region, double angle) noexcept nogil:
    """In units that make the section nearly a circle."""
    cdef const Point* centre = &region.centre
    region.b_step = cos(angle) / sqrt(rate_precision(centre))
    region.u_step = sin(angle) / sqrt(-centre.d_uu) - region.b_step * centre.d_bu / centre.d_uu


cdef inline Point along_ray(const Region* region, double distance) noexcept nogil:
    cdef Point point = region.centre
    point.b += distance * region.b_step
    point.u += distance * region.u_step
    return point


cdef double distance_left(void* context, double distance) noexcept nogil:
    cdef Region* region = <Region*>context
    cdef Point point = along_ray(region, distance)
    if not point.b > 0.0:
        return NAN
    if distance > 0.0:
        evaluate(region.sample, &point, False)
    if not isfinite(point.value):
        return NAN
    region.edge = point
    return region.radius - sqrt(2.0 * max(0.0, region.centre.value - point.value))


cdef double target_on_edge(void* context, double angle) noexcept nogil:
    cdef Region* region = <Region*>context
    aim_ray(region, angle)
    solve(distance_left, region, 0.0, 1.0, region.radius, 1e-9)
    return region.sign * target(region, &region.edge)


cdef double furthest_in_section(void* context, double position) noexcept nogil:
    """The sine takes away the square root with which a section opens at the region's ends."""
    cdef Region* region = <Region*>context
    cdef Point centre = region.centre, beside
    cdef double rise[2]
    cdef int axis
    if not best_given_phi(region.sample, &centre, region.middle + region.half * sin(position)):
        return -2.0 * FAR
    region.centre = region.edge = centre
    cdef double here = target(region, &centre)
    if centre.value <= region.floor:
        return region.sign * here
    region.radius = sqrt(2.0 * (centre.value - region.floor))
    for axis in range(2):
        aim_ray(region, axis * M_PI_2)
        beside = along_ray(region, 1e-3)
        rise[axis] = region.sign * (target(region, &beside) - here)
    cdef double angle = atan2(rise[1], rise[0])
    return maximise(target_on_edge, region, angle - M_PI_2, angle + M_PI_2, &angle)


cdef double profile_bound(Fit* fit, const Question* question, double y) noexcept nogil:
    """The target at the maximum, or at the profile bound of the question."""
    cdef Region region
    cdef double deviations = fabs(question.deviations), low, high, position, found
    region.sample, region.question, region.y, region.centre = &fit.sample, question, y, fit.peak
    if deviations < 1e-6:
        return target(&region, &fit.peak)
    region.sign = copysign(1.0, question.deviations)
    region.floor = fit.peak.value - 0.5 * deviations * deviations
    if fit.sample.gumbel:
        region.middle = region.half = 0.0
        return region.sign * furthest_in_section(&region, 0.0)
    descend(&fit.sample, &fit.peak, -deviations, 1e-7, &low)
    cdef bint closed = descend(&fit.sample, &fit.peak, deviations, 1e-7, &high)
    region.middle, region.half = 0.5 * (low + high), 0.5 * (high - low)
    # A coarse look comes first, since a small sample's region can have two bulges.
    cdef double best = -INFINITY, spacing = M_PI_2 / 4.0
    cdef int i
    position = 0.0
    for i in range(-3, 4):
        found = furthest_in_section(&region, i * spacing)
        if found > best:
            best, position = found, i * spacing
    low, high = position - spacing, position + spacing
    found = maximise(furthest_in_section, &region, low, high, &position)
    if not closed and region.sign > 0.0 and position > M_PI_2 - spacing and y != y:
        return FAR  # the region runs on to ever heavier tails, and the level grows along it
    return region.sign * found


cdef class ProfileRule(GevRule):
    def __init__(self, model, questions):
        GevRule.__init__(self, model, questions, 0)
        bounds = sum(each.deviations != 0.0 for each in questions)
        self.cost = (50.0 + self.depth) * (100.0 + 4000.0 * bounds)

    cdef int prepare(self, Fit* fit) noexcept nogil:
        cdef double own[2]
        if not self.pooled:
            return OK if climb(&fit.sample, &fit.peak, 1e-9) else NO_MAXIMUM
        if self.share(fit, own) != OK:
            return NO_MAXIMUM
        if self.task == ANSWERS:
            add_the_others(fit, self.pool.centre, max(0.0, self.pool.precision - own[0]))
        return OK

    cdef int share(self, Fit* fit, double* out) noexcept nogil:
        """From the profile's parabola at the pool's centre, where it leaves `fit.peak`."""
        cdef double xi = self.pool.centre
        if not best_given_shape(&fit.sample, &fit.peak, xi + SHAPE_STEP):
            return NO_MAXIMUM
        cdef double slope_beside = fit.peak.b * fit.peak.d_phi
        if not best_given_shape(&fit.sample, &fit.peak, xi):
            return NO_MAXIMUM
        cdef double slope = fit.peak.b * fit.peak.d_phi
        out[0] = (slope - slope_beside) / SHAPE_STEP
        out[1] = slope + out[0] * xi
        return OK

    cdef double level(self, Fit* fit, const Question* question) noexcept nogil:
        return sinh(profile_bound(fit, question, NAN))

    cdef double log_rate(self, Fit* fit, const Question* question, double y) noexcept nogil:
        return profile_bound(fit, question, y)


cdef void add_the_others(Fit* fit, double xi, double precision) noexcept nogil:
    """At the pooled maximum, the other samples' slope in xi cancels this one's."""
    fit.sample.prior = normal_prior(precision, precision * xi - fit.peak.b * fit.peak.d_phi)
    evaluate(&fit.sample, &fit.peak, True)
