"""Maximum likelihood and likelihood-ratio bounds from the k largest values.

fixedk.h has the model. At a fixed xi each problem has one solution, which the vector kernels
find for many xi at once. Over xi there may be several, so every local best of a grid is refined.
"""

import numpy as np

from libc.math cimport INFINITY, asinh, copysign, expm1, fabs, log, pow, sqrt
from libc.stdint cimport uint64_t

from tailcore._core.numerics cimport vector_path
from tailcore._core.question cimport EXPECTED_MAX, QUANTILE
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample
from tailcore._core.statuses cimport FAILURE_BITS, OK, TIED, TOO_HEAVY


cdef extern from "papers/fixedk.h" nogil:
    enum:
        FK_STREAM
        TC_MAX_LANES
    ctypedef struct fk_model:
        Py_ssize_t k
        double xi_low, xi_high
    ctypedef struct fk_sample:
        const double* y
        Py_ssize_t count
    ctypedef struct fk_target:
        double reach
        int is_mean, terms
        const double* series
    ctypedef struct fk_trials:
        uint64_t seed
        Py_ssize_t start, stop
        double* scratch
    ctypedef struct fk_nodes:
        double* xi
        double* odds
        double* u
        double* value
        double* spare
    ctypedef struct fk_fits:
        double* loglik
        double* xi
        double* w
    ctypedef struct fk_kernels:
        void (*offsets)(const fk_target*, const double*, double*, Py_ssize_t) noexcept nogil
        void (*peaks)(const fk_model*, const fk_sample*, fk_nodes, Py_ssize_t) noexcept nogil
        void (*ends)(
            const fk_model*, const fk_sample*, const fk_target*, double, double, fk_nodes,
            Py_ssize_t,
        ) noexcept nogil
        void (*simulate_fits)(const fk_model*, double, fk_trials, fk_fits) noexcept nogil
        void (*simulate_roots)(
            const fk_model*, const fk_target*, double, fk_trials, fk_fits, double*
        ) noexcept nogil
        void (*draws)(
            const fk_model*, const fk_target*, double, fk_trials, double*, double*
        ) noexcept nogil
    const fk_kernels* fixedk_for(int path)


cdef enum:
    GRID = 16  # shapes tried at first: two of the widest vectors


cdef struct Peak:
    double xi, odds, value


cdef struct Fit:
    fk_sample sample
    double threshold, span  # the data are threshold + span * y
    Peak peak
    double rate
    double xi[GRID]
    double odds[GRID]


cdef enum:
    SIDE_NODES = 4  # new nodes on each side of the best one, in each round of refinement
    SERIES_TERMS = 40  # they fall by half or more each, so the last is under 1e-13

cdef const fk_kernels* fixedk_kernels = fixedk_for(vector_path())
STREAM = FK_STREAM

cdef double EULER = 0.5772156649015329
# An excess below this share of the largest counts as 0; its square would soon underflow.
cdef double NEGLIGIBLE = 1e-100
# Refining stops when the best node's neighbours are within this share of its value. The top of a
# parabola through the three is then far closer still.
cdef double FLAT = 3e-6
# A log-likelihood ratio that chance gives about once in 1e7 samples.
cdef double OVERWHELMING = 15.0

# lgamma(2 - xi) / xi = Euler's constant - 1 + the sum over j >= 2 of (zeta(j) - 1) xi^(j - 1) / j.
cdef double gamma_series[SERIES_TERMS]


cdef void fill_gamma_series() noexcept:
    cdef int i, term
    cdef double j, total, last = 200.0
    gamma_series[0] = EULER - 1
    for term in range(1, SERIES_TERMS):
        j = term + 1
        # The sum's remainder, by Euler and Maclaurin.
        total = last / (j - 1) + 0.5 + j / (12 * last) * (1 - (j + 1) * (j + 2) / (60 * last**2))
        total *= pow(last, -j)
        for i in range(<int>last - 1, 1, -1):
            total += pow(i, -j)
        gamma_series[term] = total / j


fill_gamma_series()


cdef fk_model make_model(Py_ssize_t k, Py_ssize_t depth, xi_range) except *:
    """The threshold is the last of `depth` values, and the likelihood counts k of them."""
    cdef fk_model model = fk_model(k, xi_range[0], xi_range[1])
    if not k <= depth <= k + 1:
        raise ValueError("the rule's sizes do not agree")
    if not (k >= 2 and -1 < model.xi_low <= model.xi_high < INFINITY):
        raise ValueError("k or xi_range lies outside the model")
    return model


cdef fk_target make_target(int kind, double reach) noexcept nogil:
    cdef fk_target target
    target.reach = reach
    target.is_mean = kind != QUANTILE
    target.terms = SERIES_TERMS if kind == EXPECTED_MAX else 0
    target.series = gamma_series
    return target


cdef fk_trials make_trials(
    uint64_t seed, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t room, double[::1] scratch
) except *:
    if not 0 <= start < stop <= room or start % FK_STREAM:
        raise ValueError("the trials lie outside the output, or split a stream")
    return fk_trials(seed, start, stop, &scratch[0])


cdef inline double growth(double xi, double distance) noexcept nogil:
    """How far a generalised Pareto tail of unit scale rises over this distance in -log p."""
    return expm1(xi * distance) / xi if fabs(xi) > 1e-100 else distance


cdef double rate_of(double xi, double odds) noexcept nogil:
    return odds / (1 - min(xi, 0.0) * odds)


cdef double target_at(const fk_target* target, double xi, double rate) noexcept nogil:
    cdef double offset
    fixedk_kernels.offsets(target, &xi, &offset, 1)
    return growth(xi, offset + target.reach) / rate


cdef struct Node:
    double xi, odds, u, value, spare


cdef struct Search:
    # For the peak, `target` is NULL. For an end of the region, value is sign * target.
    const fk_model* model
    const fk_sample* sample
    const fk_target* target
    double floor, sign, estimate, scale


cdef void solve(const Search* search, Node* nodes, int count) noexcept nogil:
    cdef double columns[5][GRID]
    cdef fk_nodes view
    cdef int i
    view.xi, view.odds, view.u = &columns[0][0], &columns[1][0], &columns[2][0]
    view.value, view.spare = &columns[3][0], &columns[4][0]
    for i in range(count):
        view.xi[i], view.odds[i], view.u[i] = nodes[i].xi, nodes[i].odds, nodes[i].u
    if search.target == NULL:
        fixedk_kernels.peaks(search.model, search.sample, view, count)
    else:
        fixedk_kernels.ends(
            search.model, search.sample, search.target, search.floor, search.sign, view, count
        )
    for i in range(count):
        nodes[i].odds, nodes[i].u = view.odds[i], view.u[i]
        nodes[i].value, nodes[i].spare = view.value[i], view.spare[i]


cdef inline bint better(const Node* a, const Node* b) noexcept nogil:
    """Inside the region nodes rank by value; outside it, by how nearly they are inside."""
    if a.spare >= 0 and b.spare >= 0:
        return a.value > b.value
    return a.spare > b.spare


cdef inline Node between(const Node* a, const Node* b, double share) noexcept nogil:
    cdef Node node = a[0]
    node.xi = a.xi + share * (b.xi - a.xi)
    node.odds = a.odds + share * (b.odds - a.odds)
    node.u = a.u + share * (b.u - a.u)
    return node


cdef inline double parabola(const Node* at, double* values, double xi) noexcept nogil:
    cdef double left = (values[1] - values[0]) / (at[1].xi - at[0].xi)
    cdef double right = (values[2] - values[1]) / (at[2].xi - at[1].xi)
    cdef double bend = (right - left) / (at[2].xi - at[0].xi)
    return values[1] + (xi - at[1].xi) * (left + bend * (xi - at[0].xi))


cdef Node vertex(const Node* at) noexcept nogil:
    """The top of the parabola through three nodes, of which the middle one is the best."""
    cdef Node top = at[1]
    cdef double left = (at[1].value - at[0].value) / (at[1].xi - at[0].xi)
    cdef double right = (at[2].value - at[1].value) / (at[2].xi - at[1].xi)
    if left > right:
        top.xi = 0.5 * (at[0].xi + at[1].xi + (at[2].xi - at[0].xi) * left / (left - right))
        top.value = parabola(at, [at[0].value, at[1].value, at[2].value], top.xi)
        top.odds = parabola(at, [at[0].odds, at[1].odds, at[2].odds], top.xi)
    return top


cdef Node refine(const Search* search, const Node* around) noexcept nogil:
    """The best point near around[1], which is at least as good as its two neighbours."""
    cdef Node row[2 * SIDE_NODES + 3]
    cdef Node fresh[2 * SIDE_NODES]
    cdef const Node* at = around
    cdef Node top
    cdef double size
    cdef int i, best, _round
    for _round in range(12):
        if at[1].spare < 0:
            if 2 * at[1].spare < min(at[0].spare, at[2].spare):
                break  # too far outside for any point between the neighbours to be inside
        elif at[0].spare >= 0 and at[2].spare >= 0:
            top, size = vertex(at), 1.0
            if search.target:
                size = fabs(top.value - search.sign * search.estimate)
                size = min(size, fabs(top.value) + search.scale)
            if top.value - min(at[0].value, at[2].value) <= FLAT * size:
                return top
        for i in range(SIDE_NODES):
            fresh[i] = between(&at[0], &at[1], (i + 1.0) / (SIDE_NODES + 1))
            fresh[SIDE_NODES + i] = between(&at[1], &at[2], (i + 1.0) / (SIDE_NODES + 1))
        solve(search, fresh, 2 * SIDE_NODES)
        row[0], row[SIDE_NODES + 1], row[2 * SIDE_NODES + 2] = at[0], at[1], at[2]
        for i in range(SIDE_NODES):
            row[1 + i], row[SIDE_NODES + 2 + i] = fresh[i], fresh[SIDE_NODES + i]
        best = SIDE_NODES + 1
        for i in range(1, 2 * SIDE_NODES + 2):
            if better(&row[i], &row[best]):
                best = i
        at = &row[best - 1]
    return at[1]


cdef Node search_grid(const Search* search, Node* grid) noexcept nogil:
    cdef Node best, found
    cdef int i
    solve(search, grid, GRID)
    best = grid[0] if better(&grid[0], &grid[GRID - 1]) else grid[GRID - 1]
    for i in range(1, GRID - 1):
        if better(&grid[i], &grid[i - 1]) and not better(&grid[i + 1], &grid[i]):
            found = grid[i]
            if grid[i - 1].xi < grid[i].xi < grid[i + 1].xi:
                found = refine(search, &grid[i - 1])
            if better(&found, &best):
                best = found
    return best


cdef bint wants_heavier(const Search* search, const Node* peak) noexcept nogil:
    """Whether some xi above the range makes the sample overwhelmingly more likely."""
    cdef Node nodes[TC_MAX_LANES]
    cdef double count = search.sample.count
    # Above twice this xi, the excesses of 0 would make the likelihood infinite whatever the rest
    # of the sample, so the search stops well short of that.
    cdef double heaviest = 0.5 * count / max(search.model.k - count, 1.0), step = 0.03
    cdef int i
    for i in range(TC_MAX_LANES):
        nodes[i] = peak[0]
        nodes[i].xi = max(min(peak.xi + step, heaviest), peak.xi)
        step *= 2
    solve(search, nodes, TC_MAX_LANES)
    for i in range(TC_MAX_LANES):
        if nodes[i].value > peak.value + OVERWHELMING:
            return True
    return False


cdef int fit_sample(
    const fk_model* model, const double* top, Py_ssize_t depth, double* y, Fit* fit
) noexcept nogil:
    """Maximises the likelihood of the excesses over top[depth - 1], which it writes to y."""
    cdef Py_ssize_t i, count = 0
    cdef double width = model.xi_high - model.xi_low, share, total = 0.0, start
    cdef Node grid[GRID]
    cdef Node best
    cdef Search search
    fit.threshold = top[depth - 1]
    fit.span = top[0] - fit.threshold
    for i in range(depth - 1):
        y[i] = (top[i] - fit.threshold) / fit.span
        total += y[i]
        count += y[i] > NEGLIGIBLE
    # An excess of 0 raises the likelihood as the scale shrinks, so with too many it has no maximum.
    if (model.k - count) * model.xi_high >= count:
        return TIED
    fit.sample.y, fit.sample.count = y, count
    start = model.k / total
    for i in range(GRID):
        # A node just inside each end shows at once whether the end is a local best.
        share = min(max((i - 1.0) / (GRID - 3), 1e-5), 1 - 1e-5) if 0 < i < GRID - 1 else i > 0
        grid[i].xi = model.xi_high if i == GRID - 1 else model.xi_low + share * width
        grid[i].odds = start * (1 + 2 * fabs(grid[i].xi))
        grid[i].u = 0.0
    search.model, search.sample, search.target = model, &fit.sample, NULL
    best = search_grid(&search, grid)
    for i in range(GRID):
        fit.xi[i], fit.odds[i] = grid[i].xi, grid[i].odds
    fit.peak.xi, fit.peak.odds, fit.peak.value = best.xi, best.odds, best.value
    fit.rate = rate_of(best.xi, best.odds)
    return TOO_HEAVY if best.xi == model.xi_high and wants_heavier(&search, &best) else OK


cdef double region_end(
    const fk_model* model, const Fit* fit, const fk_target* target, double root
) noexcept nogil:
    """The outermost target whose signed root of twice the likelihood ratio is `root`."""
    cdef Node grid[GRID]
    cdef Node best
    cdef Search search
    cdef int i, nearest = 2
    search.estimate = target_at(target, fit.peak.xi, fit.rate)
    if root == 0:
        return search.estimate
    search.model, search.sample, search.target = model, &fit.sample, target
    search.scale = 1 / fit.rate
    search.floor, search.sign = fit.peak.value - 0.5 * root * root, 1.0 if root > 0 else -1.0
    for i in range(GRID):
        grid[i].xi, grid[i].odds, grid[i].u = fit.xi[i], fit.odds[i], 0.0
        if 2 < i < GRID - 2 and fabs(fit.xi[i] - fit.peak.xi) < fabs(fit.xi[nearest] - fit.peak.xi):
            nearest = i
    # The region may be narrower than the grid's steps, but it always holds the peak.
    if fit.xi[1] < fit.peak.xi < fit.xi[GRID - 2]:
        grid[nearest].xi, grid[nearest].odds = fit.peak.xi, fit.peak.odds
    best = search_grid(&search, grid)
    if best.spare < 0 or best.value < search.sign * search.estimate:
        return search.estimate  # a root so small that the region is lost in rounding
    return search.sign * best.value


cdef class RatioRule(Rule):
    """End j is that of the likelihood region for the target (kinds[j], reaches[j]).

    roots[j] is the signed root of twice the critical value: positive for an upper end, 0 for the
    estimate. Answer i is the least of the next counts[i] ends; by default each end is an answer.
    """

    cdef fk_model model
    cdef const int[::1] kinds, counts
    cdef const double[::1] reaches, roots

    def __init__(
        self, Py_ssize_t k, Py_ssize_t depth, xi_range, kinds, reaches, roots, counts=None
    ):
        counts = [1] * len(kinds) if counts is None else counts
        if not len(kinds) == len(reaches) == len(roots) == sum(counts):
            raise ValueError("the rule's sizes do not agree")
        self.model = make_model(k, depth, xi_range)
        self.kinds, self.counts = np.array(kinds, dtype=np.intc), np.array(counts, dtype=np.intc)
        self.reaches = np.array(reaches, dtype=np.float64)
        self.roots = np.array(roots, dtype=np.float64)
        self.depth = self.scratch_size = depth
        self.width = len(counts)
        self.cost = (1 + np.count_nonzero(self.roots)) * (3000.0 + 80.0 * k) + 50.0 * self.width

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef fk_target target
        cdef Py_ssize_t i, j = 0, _end
        cdef double least
        cdef int status = fit_sample(&self.model, sample.top, self.depth, scratch, &fit)
        if status & FAILURE_BITS:
            return status
        for i in range(self.width):
            least = INFINITY
            for _end in range(self.counts[i]):
                target = make_target(self.kinds[j], self.reaches[j])
                least = min(least, region_end(&self.model, &fit, &target, self.roots[j]))
                j += 1
            out[i] = fit.threshold + fit.span * least
        return status


cdef class RatioCurve(Curve):
    """One end of the likelihood region. Its constant is the critical value, of either sign."""

    cdef fk_model model
    cdef double n, sign

    def __init__(self, Py_ssize_t k, Py_ssize_t depth, xi_range, *, double n, double sign):
        self.model = make_model(k, depth, xi_range)
        self.n, self.sign, self.rises = n, sign, True
        self.depth, self.scratch_size = depth, sizeof(Fit) // sizeof(double) + depth
        self.cost = 10 * (3000.0 + 80.0 * k)

    cdef void locate(self, double p, double* point) noexcept nogil:
        point[0] = self.sign * copysign(sqrt(2.0 * fabs(point[0])), point[0]) if self.sign else 0.0
        point[1] = max(0.0, log(self.model.k / (self.n * p)))

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        cdef Fit* fit = <Fit*>scratch
        return fit_sample(&self.model, sample.top, self.depth, <double*>(fit + 1), fit)

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef const Fit* fit = <const Fit*>scratch
        cdef fk_target target = make_target(QUANTILE, point[1])
        cdef double end = region_end(&self.model, fit, &target, point[0])
        cdef double height = fit.threshold + fit.span * end
        # A heavy tail's curve is nearly straight on this scale, so the search needs fewer steps.
        cdef double gap = asinh(end) - asinh((value - fit.threshold) / fit.span)
        return Probe(height, gap, OK)


cdef class ParameterRule(Rule):
    """The threshold, and the maximum-likelihood scale and xi of the excesses over it."""

    cdef fk_model model

    def __init__(self, Py_ssize_t k, Py_ssize_t depth, xi_range):
        self.model = make_model(k, depth, xi_range)
        self.depth = self.scratch_size = depth
        self.width = 3
        self.cost = 3000.0 + 80.0 * k

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Fit fit
        cdef int status = fit_sample(&self.model, sample.top, self.depth, scratch, &fit)
        if not status & FAILURE_BITS:
            out[0], out[1], out[2] = fit.threshold, fit.span / fit.rate, fit.peak.xi
        return status


cdef class RatioSimulation:
    """Seeded draws of the limit law with shape xi. Every xi and target shares the random numbers.

    Methods take trials from `start`, a multiple of STREAM, to `stop`. An estimand is (kind, reach).
    """

    cdef fk_model model
    cdef double xi
    cdef uint64_t seed

    def __init__(self, Py_ssize_t k, xi_range, double xi, uint64_t seed):
        self.model, self.xi, self.seed = make_model(k, k, xi_range), xi, seed

    def fit(self, double[:, ::1] fits not None, Py_ssize_t start, Py_ssize_t stop):
        """Maximises each trial's likelihood, into a column of the three rows of `fits`."""
        cdef double[::1] scratch = np.empty(self.model.k * TC_MAX_LANES)
        cdef fk_trials trials = make_trials(self.seed, start, stop, fits.shape[1], scratch)
        cdef fk_fits rows = as_fits(fits)
        with nogil:
            fixedk_kernels.simulate_fits(&self.model, self.xi, trials, rows)

    def roots(
        self, estimand, double[:, ::1] fits not None, double[::1] out not None, Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """The signed root of twice the likelihood ratio at each trial's true target."""
        cdef fk_target target = make_target(estimand[0], estimand[1])
        cdef double[::1] scratch = np.empty(self.model.k * TC_MAX_LANES)
        cdef Py_ssize_t room = min(fits.shape[1], out.shape[0])
        cdef fk_trials trials = make_trials(self.seed, start, stop, room, scratch)
        cdef fk_fits rows = as_fits(fits)
        with nogil:
            fixedk_kernels.simulate_roots(&self.model, &target, self.xi, trials, rows, &out[0])

    def draws(self, estimand, Py_ssize_t count):
        """The first trials themselves, for checking: rows of excesses, and their true targets."""
        cdef fk_target target = make_target(estimand[0], estimand[1])
        cdef double[::1] scratch = np.empty(self.model.k * TC_MAX_LANES)
        cdef fk_trials trials = make_trials(self.seed, 0, count, count, scratch)
        cdef double[:, ::1] rows = np.empty((count, self.model.k))
        cdef double[::1] truth = np.empty(count)
        fixedk_kernels.draws(&self.model, &target, self.xi, trials, &rows[0, 0], &truth[0])
        return np.asarray(rows), np.asarray(truth)


cdef fk_fits as_fits(double[:, ::1] fits) except *:
    if fits.shape[0] != 3:
        raise ValueError("the fits need three rows")
    return fk_fits(&fits[0, 0], &fits[1, 0], &fits[2, 0])
