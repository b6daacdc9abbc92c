"""The fixed-k set of least weighted expected length: its hull, and the draws that calibrate it.

A target value is in the set where its density, mixed over the multipliers, exceeds the weighted
free integral (see fixedk_optimal.h). The set can have gaps or be empty, so the answer is the
hull of the set and the estimate. Each end is sought from the outside inwards.
"""

import numpy as np

from libc.math cimport INFINITY, asinh, fabs, log1p, sinh, sqrt
from libc.stdint cimport uint64_t, uintptr_t

from tailcore._core.numerics cimport vector_path
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample
from tailcore._core.statuses cimport FAILURE_BITS


cdef extern from "papers/fixedk_optimal.h" nogil:
    ctypedef struct fk_measure:
        Py_ssize_t count
        const double* xi
        const double* log_mass
    ctypedef struct fk_design:
        fk_measure proposal, weight
        const int* shape_of_group
        Py_ssize_t bases
        const double* basis
        double sign
    enum: FK_MOST_BASES
    ctypedef struct fk_table:
        const float* rows
        Py_ssize_t bases, count
    ctypedef struct fk_optimal_kernels:
        double (*log_mixture)(
            const fk_model*, const fk_sample*, const fk_target*, double, fk_measure, double, double*
        ) noexcept nogil
        void (*simulate)(
            const fk_model*, const fk_target*, const fk_design*, fk_trials, double*, Py_ssize_t
        ) noexcept nogil
        void (*uncovered)(fk_table, const float*, float, float*, double*) noexcept nogil
    const fk_optimal_kernels* fixedk_optimal_for(int path)


cdef const fk_optimal_kernels* optimal_kernels = fixedk_optimal_for(vector_path())
GROUP = TC_MAX_LANES

# The search's grid points, its stations, are the ends of the likelihood regions with signed roots
# of 6, 5.5, ... 0. That grid scales with the sample's own uncertainty.
cdef enum:
    STATIONS = 12
    HALVINGS = 10
cdef double STATION_STEP = 0.5
# A small piece of the set can lie between stations. It is sought around a local peak of the margin
# above NEAR_MISS, and by halving any wide step that has an end above FAR_MISS. Both were set by
# judgement; tests/methods/test_fixed_k_kernels.py checks the hull against a fine grid.
cdef double NEAR_MISS = -1.5
cdef double FAR_MISS = -8.0
cdef double GOLDEN = 0.3819660112501051  # the shorter part of a golden section
# A term this far below the cost, in logs, is under 1e-5 of it, and is computed only roughly.
cdef double NEGLIGIBLE_TERM_LOG = 12.0


cdef class Measure:
    """Point masses at ascending xi. Masses of 0 are dropped."""

    cdef const double[::1] xi, log_mass
    cdef fk_measure view

    def __init__(self, xi, mass):
        xi, mass = np.asarray(xi, dtype=np.float64), np.asarray(mass, dtype=np.float64)
        if xi.shape != mass.shape or not (np.isfinite(mass) & (mass >= 0) & (xi > -1)).all():
            raise ValueError("the masses are not a measure on these shapes")
        self.xi, self.log_mass = xi[mass > 0], np.log(mass[mass > 0])
        self.view.count = self.xi.shape[0]
        if self.view.count:
            self.view.xi, self.view.log_mass = &self.xi[0], &self.log_mass[0]


cdef struct End:
    fk_target target
    fk_measure multipliers, weight
    double sign


cdef struct Hull:
    # What the search for one end of one sample's set needs.
    const fk_model* model
    const Fit* fit
    const End* end
    double cost  # the log of the weighted free integral
    double* modes


cdef struct Point:
    double excess, margin  # in the set where margin > 0


cdef double free_integral(
    const fk_model* model, const Fit* fit, fk_measure measure, double* modes
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double xi = fit.peak.xi, w = fit.rate
    if fabs(xi) > 1e-9:
        w = log1p(max(xi * fit.rate, -1 + 1e-15)) / xi
    for j in range(measure.count):
        modes[j] = w
    return optimal_kernels.log_mixture(model, &fit.sample, NULL, 1.0, measure, -INFINITY, modes)


cdef void begin(Hull* hull) noexcept nogil:
    hull.cost = free_integral(hull.model, hull.fit, hull.end.weight, hull.modes)
    # The result is unused: the call leaves the modes from which the held integrals start.
    free_integral(hull.model, hull.fit, hull.end.multipliers, hull.modes)


cdef Point visit(const Hull* hull, double excess) noexcept nogil:
    cdef double density = optimal_kernels.log_mixture(
        hull.model, &hull.fit.sample, &hull.end.target, excess, hull.end.multipliers,
        hull.cost - NEGLIGIBLE_TERM_LOG, hull.modes,
    )
    return Point(excess, density - hull.cost)


cdef double crossing(const Hull* hull, Point inside, Point outside) noexcept nogil:
    """The edge of the set between two points, by the Illinois method."""
    cdef Point trial = outside
    cdef int side = 0, _round
    cdef double share
    for _round in range(100):
        share = inside.margin / (inside.margin - max(outside.margin, -20.0))
        trial = visit(hull, inside.excess + share * (outside.excess - inside.excess))
        if fabs(trial.margin) < 1e-7:
            break
        if trial.margin > 0:
            outside.margin *= 0.5 if side > 0 else 1.0
            inside, side = trial, 1
        else:
            inside.margin *= 0.5 if side < 0 else 1.0
            outside, side = trial, -1
        if fabs(outside.excess - inside.excess) <= 1e-10 * fabs(inside.excess):
            break
    return trial.excess


cdef Point summit(const Hull* hull, Point a, Point best, Point b) noexcept nogil:
    """A point of the set between a and b if golden sections find one; else the nearest miss."""
    cdef Point trial
    cdef int _round
    for _round in range(8):
        if fabs(a.excess - best.excess) > fabs(b.excess - best.excess):
            a, b = b, a
        trial = visit(hull, best.excess + GOLDEN * (b.excess - best.excess))
        if trial.margin > 0:
            return trial
        if trial.margin > best.margin:
            a, best = best, trial
        else:
            b = trial
    return best


cdef Point station(const Hull* hull, int number) noexcept nogil:
    cdef double root = hull.end.sign * STATION_STEP * number
    return visit(hull, region_end(hull.model, hull.fit, &hull.end.target, root))


cdef bint could_hide_a_part(const Hull* hull, Point a, Point b) noexcept nogil:
    """Whether the density of a single xi could rise and fall between two points.

    Such a bump is about 1 / sqrt(k) wide in the log of the target, or, for a short tail, in the
    target's distance from the largest value.
    """
    cdef double rate = hull.fit.rate, root_k = sqrt(hull.model.k)
    if max(a.margin, b.margin) < FAR_MISS:
        return False
    return (
        root_k * fabs(asinh(rate * a.excess) - asinh(rate * b.excess)) > 1.5
        or fabs(asinh(root_k * (a.excess - 1)) - asinh(root_k * (b.excess - 1))) > 1.0
    )


cdef double hull_end(const Hull* hull, double estimate) noexcept nogil:
    cdef Point outer, middle, inner = station(hull, STATIONS), found
    cdef Point ahead[HALVINGS]  # points visited but not yet reached, the nearest last
    cdef int number = STATIONS, waiting = 0, _doubling
    cdef double rate = hull.fit.rate, halfway
    cdef bint finished = False
    if inner.margin > 0:
        for _doubling in range(400):
            outer = visit(hull, estimate + 2 * (inner.excess - estimate))
            if not outer.margin > 0:
                return crossing(hull, inner, outer)
            inner = outer
        return hull.end.sign * INFINITY
    middle = inner
    while not finished:
        outer, middle = middle, inner
        if not waiting and number:
            number -= 1
            ahead[0], waiting = station(hull, number), 1
        # The last point, the estimate, is taken twice, so that it too can be a local best.
        finished = not waiting
        if waiting:
            while waiting < HALVINGS and could_hide_a_part(hull, middle, ahead[waiting - 1]):
                halfway = asinh(rate * middle.excess) + asinh(rate * ahead[waiting - 1].excess)
                ahead[waiting] = visit(hull, sinh(0.5 * halfway) / rate)
                waiting += 1
            waiting -= 1
            inner = ahead[waiting]
        if inner.margin > 0:
            return crossing(hull, inner, middle)
        if middle.margin > NEAR_MISS and outer.margin <= middle.margin >= inner.margin:
            found = summit(hull, outer, middle, inner)
            if found.margin > 0:
                return crossing(hull, found, outer)
    return estimate


cdef class OptimalRule(Rule):
    """Each answer is given as (kind, reach, sign, multipliers, weight), the last two as Measures.

    The sign is 1 for an upper end and -1 for a lower. No multipliers give the estimate.
    """

    cdef fk_model model
    cdef list answers  # keeps the measures alive
    cdef unsigned char[::1] memory
    cdef End* ends

    def __init__(self, Py_ssize_t k, xi_range, answers):
        cdef Measure multipliers, weight
        cdef Py_ssize_t j, points = 0
        self.model, self.answers = make_model(k, k, xi_range), list(answers)
        self.depth, self.width = k, len(self.answers)
        self.memory = np.zeros((self.width + 1) * sizeof(End), dtype=np.uint8)
        self.ends = <End*>&self.memory[0]
        self.cost = 3000.0 + 80.0 * k
        for j, (kind, reach, sign, multipliers, weight) in enumerate(self.answers):
            if multipliers.view.count and not weight.view.count:
                raise ValueError("the weight has no mass")
            self.ends[j] = End(make_target(kind, reach), multipliers.view, weight.view, sign)
            points = max(points, multipliers.view.count, weight.view.count)
            self.cost += multipliers.view.count * (5000.0 + 80.0 * k)
        self.scratch_size = k + points

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef Hull hull
        cdef Py_ssize_t j
        cdef double excess
        cdef int status = fit_sample(&self.model, sample.top, self.depth, scratch, &fit)
        if status & FAILURE_BITS:
            return status
        hull.model, hull.fit, hull.modes = &self.model, &fit, scratch + self.depth
        for j in range(self.width):
            hull.end = &self.ends[j]
            excess = region_end(&self.model, &fit, &hull.end.target, 0.0)
            if hull.end.multipliers.count:
                begin(&hull)
                excess = hull_end(&hull, excess)
            out[j] = fit.threshold + fit.span * excess
        return status

    def in_set(self, const double[::1] top not None, const double[::1] values not None):
        """Which values are in the first answer's set itself, for one sample's descending top."""
        cdef double[::1] scratch = np.empty(self.scratch_size)
        cdef Fit fit
        if top.shape[0] < self.depth or not self.width or not self.ends[0].multipliers.count:
            raise ValueError("a set needs k values and a bound's multipliers")
        if fit_sample(&self.model, &top[0], self.depth, &scratch[0], &fit) & FAILURE_BITS:
            raise ValueError("the sample cannot be fitted")
        cdef Hull hull = Hull(&self.model, &fit, self.ends, 0.0, &scratch[self.depth])
        begin(&hull)
        return np.array(
            [visit(&hull, (value - fit.threshold) / fit.span).margin > 0 for value in values]
        )


cdef class ImportanceSampler:
    """Seeded draws from several shapes, weighed for importance sampling.

    Each GROUP of trials is drawn at shapes[shape_of_group[...]]. Each row of `basis` is a
    distribution on the shapes. The estimand is (kind, reach); the sign is 0 for an interval.
    """

    cdef fk_model model
    cdef fk_target target
    cdef fk_design design
    cdef uint64_t seed
    cdef Measure proposal, weight
    cdef const int[::1] shape_of_group
    cdef const double[:, ::1] basis

    def __init__(
        self, Py_ssize_t k, xi_range, estimand, *, double sign, shapes, shape_of_group, basis,
        Measure weight not None, uint64_t seed,
    ):
        counts = np.bincount(shape_of_group, minlength=len(shapes))
        # A shape that drew no trials must keep its place among the points.
        self.proposal = Measure(shapes, np.maximum(counts / counts.sum(), 1e-6))
        self.model, self.target = make_model(k, k, xi_range), make_target(estimand[0], estimand[1])
        self.weight, self.seed = weight, seed
        self.shape_of_group = np.array(shape_of_group, dtype=np.intc)
        self.basis = np.array(basis, dtype=np.float64, order="C")
        if self.basis.shape[1] != len(shapes) or not weight.view.count:
            raise ValueError("the basis or the weight does not fit the shapes")
        self.design = fk_design(
            self.proposal.view, weight.view, &self.shape_of_group[0], self.basis.shape[0],
            &self.basis[0, 0], sign,
        )

    def fill(self, double[:, ::1] out not None, Py_ssize_t start, Py_ssize_t stop):
        """Writes a column for each trial: each basis's density, then the cost of covering it."""
        cdef Py_ssize_t room = min(out.shape[1], self.shape_of_group.shape[0] * TC_MAX_LANES)
        cdef Py_ssize_t vectors = 3 * self.model.k + 2 * self.basis.shape[1] + 4
        cdef double[::1] scratch = np.empty((vectors + 1) * TC_MAX_LANES)
        scratch = scratch[-<uintptr_t>&scratch[0] % 64 // sizeof(double):]  # aligned for vectors
        cdef fk_trials trials = make_trials(self.seed, start, stop, room, scratch)
        if out.shape[0] != self.design.bases + 1:
            raise ValueError("the output needs a row for each basis and one more")
        with nogil:
            optimal_kernels.simulate(
                &self.model, &self.target, &self.design, trials, &out[0, 0], out.shape[1]
            )


def uncovered(
    const float[:, ::1] table not None, const double[::1] multipliers not None, *, float cutoff,
    float[::1] merits=None,
):
    """The total of each row of `table` but the last, over the columns of merit under `cutoff`.

    A column's merit is its entries, summed over the multipliers, divided by its last entry.
    """
    cdef Py_ssize_t base, bases = multipliers.shape[0], count = table.shape[1]
    cdef float narrow[FK_MOST_BASES]
    cdef float* wanted = NULL
    if not 0 < bases == table.shape[0] - 1 <= FK_MOST_BASES:
        raise ValueError("the multipliers do not fit the table")
    if merits is not None and merits.shape[0] != count:
        raise ValueError("the merits do not fit the table")
    result = np.zeros(bases)
    cdef double[::1] missed = result
    if not count:
        return result
    if merits is not None:
        wanted = &merits[0]
    for base in range(bases):
        narrow[base] = <float>multipliers[base]
    with nogil:
        optimal_kernels.uncovered(
            fk_table(&table[0, 0], bases, count), narrow, cutoff, wanted, &missed[0]
        )
    return result
