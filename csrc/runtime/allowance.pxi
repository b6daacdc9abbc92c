"""The allowance for order in time: a layer around a rule that takes its values as independent.

What a stretch of a series gets wrong is the level and the scale of its tail, more than the shape.
So the rule's bound is kept, and moved by an amount that grows with its normal score z. An estimate
is not moved, nor is any answer for a series that passes the test in csrc/screens/dependence.pxi.

A bound above the truth (z > 0) rises by three terms:

- a share of its height over the bulk;
- a multiple of how far the level of the peaks differs between parts of the series;
- if the level wanders while the extremes come singly, a share of the largest value's height. That
  is the mark of a series that shifts between states, whereas seasons bring large clusters.

They fade as more is expected beyond the target, but for a small part that stays while the level
wanders. A bound below the truth loses a share of its height over the bulk, the same at every p.
A predicted level rises much less, so that new values pass it about as often as promised.

Each move rises with the rule's answer, with 1 / p and with z. So answers stay monotone in the
target and in the level, and can be inverted. `python studies/order.py tune` chooses the constants.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt
from libc.stdlib cimport free, malloc

from tailcore._core.question cimport EXPECTED_MAX, PREDICT, QUANTILE, SHORTFALL
from tailcore._core.screens cimport Order, Sample
from tailcore._core.statuses cimport BEYOND_CHANCE, FAILURE_BITS, FEW_EPISODES, OK, STEPS


cdef struct Constants:
    # Those that move a bound are for each unit of z.
    double order_height  # the share of the bound's height
    double order_fade  # how fast that fades with the clusters beyond the target
    double order_spread  # the multiple of the spread of levels
    double order_wander  # the part of that which stays, for a level that wanders all the way
    double order_shift  # the share of the largest value's height, for such a level
    double order_shift_fade  # how fast that fades with the values beyond the target
    double order_lower  # the lower side's share, if there were one episode
    double order_lower_wander  # and its share for a level that wanders all the way
    double order_predict  # the share of a predicted level's excess over the threshold
    double order_predict_spread  # and its multiple of the spread, for a level that wanders


cdef struct Posed:
    double p
    double z  # 0 for an answer that is not moved
    bint predicts


# These were chosen with the form of the allowance, and `python studies/order.py` measures them.
# A bound far beyond the largest value is wide already. Its height counts up to this many times that
# value's.
cdef double HIGHEST_COUNTED = 1.5
# A short tail, such as that of low flows, cannot move as far as the level does in the bulk. So the
# spread of levels counts up to this many times the largest excess over the threshold.
cdef double WIDEST_SPREAD = 2.0
# The largest values come from too few episodes if they make at most this many bursts.
cdef double FEW_BURSTS = 3.0
# From this many values to a cluster, clusters explain any roughness that is not blatant. The term
# for a shifting series ends within one value to either side.
cdef double LARGE_CLUSTER = 3.0
# With smaller clusters, a level that wanders this much has shown too few of its states.
cdef double CLEAR_WANDER = 0.3
cdef double STRONG_WANDER = 0.5  # from here, few bursts matter to an answer in the bulk too
# In a longer series than this, the values under the threshold are many, and so are better known.
cdef double USUAL_LENGTH = 2000.0
# About 4% of independent series fail the test, most of them narrowly, and a full rise can double a
# bound. So the rise grows to its full size only between these scores, which real series far exceed.
cdef double NARROW_FAILURE = 2.55, WIDE_FAILURE = 3.6
cdef double BLATANT_DEPENDENCE = 6.0  # a score that under one independent series in 10,000 reaches


cdef inline double cluster_size(const Order* order) noexcept nogil:
    return max(order.above / order.episodes, 1.0)


cdef inline bint has_few_bursts(const Order* order) noexcept nogil:
    return 0.0 < order.bursts <= FEW_BURSTS and cluster_size(order) >= LARGE_CLUSTER


def in_few_bursts(const double[::1] order not None):
    """For one row of the summaries of order."""
    if order.shape[0] * sizeof(double) != sizeof(Order):
        raise ValueError("the summary of the order has the wrong form")
    return has_few_bursts(<const Order*>&order[0])


cdef bint too_few_episodes(const Order* order, double answer) noexcept nogil:
    if order.weight < 1.0 or not (answer >= order.threshold or order.wander > STRONG_WANDER):
        return False
    return has_few_bursts(order) or (
        order.wander >= CLEAR_WANDER and cluster_size(order) < LARGE_CLUSTER
    )


cdef class Allowance(Rule):
    """`inner` answers the `questions`, whose normal scores are `scores`.

    With no questions it gives parameters, which stay as they are and only get the doubts
    about values up to `reach`.
    `constants` is a dict with the fields of `Constants`.
    """

    cdef Rule inner
    cdef Posed* posed
    cdef Py_ssize_t count
    cdef Constants constants
    cdef double reach

    def __init__(self, Rule inner not None, questions, scores, constants, double reach=INFINITY):
        cdef Py_ssize_t i
        self.reach = reach
        self.inner, self.count, self.constants = inner, len(questions), constants
        if self.count not in (0, inner.width):
            raise ValueError("the questions do not fit the rule")
        self.depth, self.width, self.cost = inner.depth, inner.width, inner.cost
        self.fitted, self.screens, self.thorough = inner.fitted, inner.screens, inner.thorough
        self.low, self.high = inner.low, inner.high
        self.scratch_size = padded(self.width) + inner.scratch_size
        self.posed = <Posed*>malloc((self.count + 1) * sizeof(Posed))
        if self.posed == NULL:
            raise MemoryError
        for i, ((functional, p), side, _) in enumerate(questions):
            if functional not in (QUANTILE, SHORTFALL, EXPECTED_MAX):
                raise ValueError("there is no allowance for order for this kind of target")
            self.posed[i] = Posed(p, scores[i], side == PREDICT)

    def __dealloc__(self):
        free(self.posed)

    def scratch_for(self, Py_ssize_t cells):
        return padded(self.width) + self.inner.scratch_for(cells)

    cdef bint by_ranks(self, Py_ssize_t answer) noexcept nogil:
        return self.inner.by_ranks(answer)

    cdef double lowered(
        self, const Sample* sample, double z, double value, bint undo
    ) noexcept nogil:
        """Heights shrink by one factor up to the threshold, and by another beyond it."""
        cdef const Order* order = sample.order
        cdef double height = value - order.anchor, knee = max(order.threshold - order.anchor, 0.0)
        if not height > 0.0:
            return value
        cdef double clusters = self.constants.order_lower / sqrt(order.episodes)
        cdef double wander = self.constants.order_lower_wander * order.wander
        cdef double known = sqrt(sqrt(min(USUAL_LENGTH / sample.n, 1.0)))
        cdef double inner = 1.0 - z * order.weight * (known * clusters + wander)
        cdef double outer = 1.0 - z * order.weight * (clusters + wander)
        if undo:
            knee /= inner
        else:
            inner, outer = 1.0 / inner, 1.0 / outer
        return order.anchor + inner * min(height, knee) + outer * max(height - knee, 0.0)

    cdef double moved(self, const Sample* sample, Posed posed, double value) noexcept nogil:
        cdef const Order* order = sample.order
        cdef const Constants* c = &self.constants
        cdef double height = max(value - order.anchor, 0.0), beyond = sample.n * posed.p
        cdef double tallest = max(order.largest - order.anchor, 0.0), rise, fade, singly, room
        cdef double sure
        if not isfinite(height + tallest):
            return value
        if posed.z < 0.0:
            return self.lowered(sample, posed.z, value, False)
        cdef double spread = min(order.spread, WIDEST_SPREAD * (order.largest - order.threshold))
        fade = 1.0 / sqrt(1.0 + c.order_fade * beyond / cluster_size(order))
        if posed.predicts:
            rise = c.order_predict * max(value - order.threshold, 0.0) * fade
            rise += c.order_predict_spread * spread * order.wander * order.wander * fade
        else:
            singly = min(max(0.5 * (LARGE_CLUSTER + 1.0 - cluster_size(order)), 0.0), 1.0)
            rise = posed.z * (
                c.order_height * min(height, HIGHEST_COUNTED * tallest) * fade
                + c.order_spread * spread * (fade + c.order_wander * order.wander)
                + c.order_shift * tallest * singly * order.wander * order.wander
                / sqrt(1.0 + c.order_shift_fade * beyond)
            )
        sure = (order.score - NARROW_FAILURE) / (WIDE_FAILURE - NARROW_FAILURE)
        rise *= order.weight * min(max(sure, 0.0), 1.0)
        # An end of the support is approached, and never reached.
        room = self.high - value
        return value + rise / (1.0 + rise / room) if room > 0.0 else value

    cdef int doubt(self, Sample* sample, double answer) noexcept nogil:
        cdef const Order* order = sample.order
        if sample.found.causes == STEPS and order.weight == 1.0:
            sample.found.causes *= cluster_size(order) < LARGE_CLUSTER
        if not too_few_episodes(order, answer):
            return OK
        return FEW_EPISODES | (BEYOND_CHANCE if order.score > BLATANT_DEPENDENCE else 0)

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef int status = self.inner.apply(sample, out, scratch)
        cdef Py_ssize_t i
        if sample.order == NULL or not sample.order.weight or status & FAILURE_BITS:
            return status
        if not self.count:
            return status | self.doubt(sample, min(sample.order.largest, self.reach))
        for i in range(self.count):
            out[i] = self.moved(sample, self.posed[i], out[i])
            status |= self.doubt(sample, out[i])
        return status | self.confine(sample.order.largest, out, self.width)

    cdef int inner_p(
        self, Sample* sample, Py_ssize_t question, double value, double* p, double* scratch
    ) noexcept nogil:
        cdef double* rest = scratch + padded(self.width)
        cdef int status = self.inner.invert(sample, &value, 1, scratch, rest)
        p[0] = NAN if status & FAILURE_BITS else scratch[question]
        return status

    cdef int inverse(
        self, Sample* sample, Py_ssize_t question, double value, double* p, double* scratch
    ) noexcept nogil:
        """`p` comes with the inner rule's own answer for this value."""
        cdef Posed posed = self.posed[question]
        cdef double low, high, p_low, p_high = p[0], miss_low, miss_high, at, miss, tolerance
        cdef int step, last = 0, status
        if posed.z < 0.0:
            at = self.lowered(sample, posed.z, value, True)
            return self.inner_p(sample, question, at, p, scratch)

        # The search is for the inner rule's answer, which lies at most the largest move below.
        posed.p = p_high
        high, miss_high = value, self.moved(sample, posed, value) - value
        if not miss_high > 0.0:
            return OK
        low, tolerance = value - miss_high, 1e-10 * miss_high
        for step in range(60):
            status = self.inner_p(sample, question, low, &posed.p, scratch)
            p_low, miss_low = posed.p, self.moved(sample, posed, low) - value
            if not miss_low > 0.0:
                break
            low -= high - low  # near an end of the support, the move grows as the answer falls
        for step in range(100):
            if status & FAILURE_BITS or not high - low > tolerance:
                break
            # False position as in the Illinois method, and then bisection in case p jumps.
            at = low + (high - low) * (miss_low / (miss_low - miss_high) if step < 16 else 0.5)
            status = self.inner_p(sample, question, at, &posed.p, scratch)
            miss = self.moved(sample, posed, at) - value
            if fabs(miss) <= tolerance:
                p[0] = posed.p
                return status
            if miss < 0.0:
                miss_high *= 0.5 if last < 0 else 1.0
                low, p_low, miss_low, last = at, posed.p, miss, -1
            else:
                miss_low *= 0.5 if last > 0 else 1.0
                high, p_high, miss_high, last = at, posed.p, miss, 1
        # The inner rule's answer is flat from p_high to p_low, and there the move alone decides.
        for step in range(60):
            posed.p = sqrt(p_low) * sqrt(max(p_high, 1e-300))
            if self.moved(sample, posed, high) < value:
                p_low = posed.p
            else:
                p_high = posed.p
        p[0] = p_low
        return status

    cdef int invert(
        self, Sample* sample, const double* values, Py_ssize_t count, double* out, double* scratch
    ) noexcept nogil:
        cdef int one, status = self.inner.invert(sample, values, count, out, scratch)
        cdef Py_ssize_t i, j
        if sample.order == NULL or not sample.order.weight or status & FAILURE_BITS:
            return status
        for i in range(count):
            if isnan(values[i]):
                continue
            status |= self.doubt(sample, values[i])
            for j in range(self.count if fabs(values[i]) < INFINITY else 0):
                if self.posed[j].z or self.posed[j].predicts:
                    one = self.inverse(sample, j, values[i], &out[j * count + i], scratch)
                    if one & FAILURE_BITS:
                        return one
                    status |= one
        return status
