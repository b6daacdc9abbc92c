"""The search for the t = -log2(p) at which each slice's curve passes each value.

It walks the ladder from p = 1/n until the curve crosses the value, and then narrows the bracket.
Where no `Curve` is at hand, it waits for the caller to bring the height. It then only halves, so
that many slices meet the same t and share its calibration. Each bracket takes the same steps
whatever else is in the batch.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport NAN, fabs, isfinite, isnan, log2
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free, malloc

from tailcore._core.numerics cimport allocate
from tailcore._core.question cimport ESTIMATE, UPPER
from tailcore._core.screens cimport doubts_about
from tailcore._core.statuses cimport BEYOND_CHANCE, FAILURE_BITS, OVERFLOW, TURNED


ctypedef PyObject* Borrowed  # a Curve that the caller keeps alive, for use without the GIL

cdef enum:
    INNER = 0  # the end of a bracket that is nearer the bulk
    OUTER = 1
    REMEMBERED = 6  # earlier probes that are interpolated, together with the newest
    MOST_GUESSES = 12  # a smooth curve settles in half as many; after them the bracket is halved

# Tolerances in t, in which 1e-8 is a relative error in p of 7e-9. The search ends when two
# interpolations in a row agree within AGREEMENT. Where the curve jumps or the method's reach ends,
# it halves down to NARROWEST. A value that is met exactly may lie on a flat stretch, whose edge is
# the answer, so it is accepted only in a bracket under FLAT_WIDTH.
cdef double AGREEMENT = 1e-8, NARROWEST = 1e-9, FLAT_WIDTH = 1e-6


cdef struct Bracket:
    double value
    double next  # the t to probe, or NaN when the search has ended
    double root
    double slope  # of the curve, before the inner end
    double t[2]  # NaN for an end that has not been found
    Probe ends[2]
    int rung  # of `next`, or -1 once both ends are found
    int stride, guesses, remembered
    # For Neville's scheme: the latest gaps, the newest first, and the roots through the newest
    # probe, the newest two, and so on.
    double gaps[REMEMBERED]
    double roots[REMEMBERED]


cdef double interpolate(Bracket* bracket, double t, double gap) noexcept nogil:
    """Takes t for a polynomial in the gap. Returns its root, at the highest order that has one."""
    cdef double root = t, best = NAN, newer = gap, earlier, step
    cdef int i
    for i in range(bracket.remembered):
        earlier = bracket.gaps[i]
        # The ratio comes before the product, so that data of any scale stay in range.
        step = (bracket.roots[i] - root) * (gap / (gap - earlier))
        bracket.gaps[i], bracket.roots[i], newer = newer, root, earlier
        root += step
        if isfinite(root):
            best = root
    if bracket.remembered < REMEMBERED:
        bracket.gaps[bracket.remembered], bracket.roots[bracket.remembered] = newer, root
        bracket.remembered += 1
    return best


cdef inline bint turns_short(const Bracket* bracket) noexcept nogil:
    """Whether the curve turns down within the bracket, too far below the value to reach it."""
    if not (isnan(bracket.ends[OUTER].height) and bracket.ends[OUTER].status & TURNED):
        return False
    # A curve flattens as it nears its turn, so it rises by less than twice its last slope.
    cdef double rise = 2.0 * bracket.slope * (bracket.t[OUTER] - bracket.t[INNER])
    return bracket.value - bracket.ends[INNER].height > rise


cdef void narrow(Bracket* bracket, int end, Borrowed curve) noexcept nogil:
    """Follows a probe that moved one end. `curve` gave it, unless it is NULL."""
    cdef double inner = bracket.t[INNER], outer = bracket.t[OUTER], middle = (inner + outer) / 2.0
    cdef double below = bracket.ends[INNER].gap, above = bracket.ends[OUTER].gap
    cdef double root = interpolate(bracket, bracket.t[end], bracket.ends[end].gap)
    cdef bint usable = inner <= root <= outer and not isnan(below) and not isnan(above)
    cdef bint met = below == 0.0 or above == 0.0
    cdef bint settled = usable and fabs(root - bracket.root) < AGREEMENT
    bracket.root, bracket.next = root if inner <= root <= outer else middle, middle
    if outer - inner <= NARROWEST or turns_short(bracket):
        bracket.next = NAN
    elif met and outer - inner >= FLAT_WIDTH:
        if curve != NULL and bracket.guesses < MOST_GUESSES:  # a step aside shows if it is flat
            bracket.next = inner + FLAT_WIDTH / 2.0 if below == 0.0 else outer - FLAT_WIDTH / 2.0
            bracket.guesses = MOST_GUESSES
    elif settled:
        bracket.next = NAN
    elif (
        usable and curve != NULL and bracket.guesses < MOST_GUESSES
        and (<Curve>curve).inner <= inner < root < outer <= (<Curve>curve).outer
    ):
        bracket.next = root
        bracket.guesses += 1


@cython.final
cdef class Search:
    """For one side, a bracket for each of `values`, whose columns are slices of sizes `n`.

    A bracket is named by its flat index. The ladder is used from t = `lowest` outwards.
    """

    cdef Bracket* brackets
    cdef Py_ssize_t size, slices
    cdef int side, first_rung

    def __cinit__(
        self, const double[:, :] values not None, const int64_t[:] n not None, int side,
        double lowest,
    ):
        cdef Py_ssize_t item, row
        cdef Bracket* bracket
        cdef int rung, end
        self.slices, self.size, self.side = n.shape[0], values.shape[0] * n.shape[0], side
        if values.shape[1] != self.slices or not lowest <= ladder[RUNGS - 1]:
            raise ValueError("the values do not fit the slices, or the ladder")
        self.brackets = <Bracket*>malloc((self.size + 1) * sizeof(Bracket))
        if self.brackets == NULL:
            raise MemoryError
        while ladder[self.first_rung] < lowest:
            self.first_rung += 1
        with nogil:
            for item in range(self.size):
                bracket, row, rung = &self.brackets[item], item % self.slices, self.first_rung
                bracket.root = log2(<double>max(n[row], 1))
                while ladder[rung] < bracket.root:
                    rung += 1
                bracket.value, bracket.rung = values[item // self.slices, row], rung
                bracket.next = NAN if isnan(bracket.value) else ladder[rung]
                bracket.root = bracket.slope = NAN
                bracket.stride, bracket.guesses, bracket.remembered = 1, 0, 0
                for end in range(2):
                    bracket.t[end], bracket.ends[end] = NAN, Probe(NAN, NAN, 0)

    def __dealloc__(self):
        free(self.brackets)

    cdef void take(self, Bracket* bracket, Probe probe, Borrowed curve) noexcept nogil:
        """Moves one end of the bracket to its `next`, and chooses the t after that."""
        cdef const Probe* ends = bracket.ends
        cdef int end, rung
        # A curve ends where it turns down.
        if probe.status & TURNED and (self.side == ESTIMATE or probe.height < ends[INNER].height):
            probe.height = probe.gap = NAN
        if isnan(probe.height):  # past the far end of the reach, unless the curve lies further out
            end = not isnan(ends[INNER].height) or isnan(ends[OUTER].height)
        else:  # on a flat stretch equal to the value, the upper end takes the larger probability
            end = probe.gap >= 0.0 if self.side == UPPER else probe.gap > 0.0
        if end == INNER:
            bracket.slope = (probe.height - ends[INNER].height) / (bracket.next - bracket.t[INNER])
        bracket.t[end], bracket.ends[end] = bracket.next, probe
        if bracket.rung < 0:
            narrow(bracket, end, curve)
        elif isnan(bracket.t[1 - end]):
            rung = max(bracket.rung - 1, self.first_rung) if end == OUTER else min(
                bracket.rung + bracket.stride, RUNGS - 1
            )
            bracket.next, bracket.rung = NAN if rung == bracket.rung else ladder[rung], rung
            bracket.stride = 2 * bracket.stride if curve != NULL and (<Curve>curve).rises else 1
        else:
            bracket.rung = -1
            interpolate(bracket, bracket.t[INNER], ends[INNER].gap)
            narrow(bracket, OUTER, curve)
            bracket.root = NAN if not isnan(bracket.next) else bracket.root

    cdef check(self, const int64_t[::1] items):
        cdef Py_ssize_t i
        for i in range(items.shape[0]):
            if not 0 <= items[i] < self.size:
                raise ValueError("a bracket lies outside the search")

    def wanted(self, const int64_t[::1] items not None):
        """The t at which each of these brackets needs a height, or NaN if it needs none."""
        cdef Py_ssize_t i
        self.check(items)
        result = np.empty(items.shape[0])
        cdef double[::1] out = result
        for i in range(items.shape[0]):
            out[i] = self.brackets[items[i]].next
        return result

    def bring(
        self, const int64_t[::1] items not None, const double[::1] heights not None,
        const uint32_t[::1] status not None,
    ):
        """Takes the heights that these brackets wanted."""
        cdef Py_ssize_t i
        cdef Bracket* bracket
        self.check(items)
        if not items.shape[0] == heights.shape[0] == status.shape[0]:
            raise ValueError("each bracket needs a height and a status")
        with nogil:
            for i in range(items.shape[0]):
                bracket = &self.brackets[items[i]]
                self.take(bracket, Probe(heights[i], heights[i] - bracket.value, status[i]), NULL)

    def follow(self, list curves not None, extremes, const int64_t[::1] items not None):
        """Advances these brackets until each ends, or wants a t that none of the curves covers.

        The curves ascend in t, and serve the sample size of these brackets' slices. A slice is
        fitted once for neighbouring `items` that share it.
        """
        cdef const double[:, ::1] top = extremes.top
        cdef const int64_t[:] held = extremes.held, n = extremes.n
        cdef Py_ssize_t i, row, fitted_row = -1, room = 1, count = len(curves)
        cdef Curve each
        cdef Borrowed curve
        cdef Borrowed fitted = NULL
        cdef Bracket* bracket
        cdef Sample sample
        cdef int status = 0
        self.check(items)
        if not top.shape[0] == held.shape[0] == n.shape[0] == self.slices:
            raise ValueError("the extreme values do not fit the search")
        for each in curves:
            if each is None or not each.inner < each.outer:
                raise ValueError("a curve covers nothing")
            room = max(room, each.scratch_size)
        sample.sign, sample.order, sample.cells.size, sample.censored = extremes.sign, NULL, 0, 0
        cdef double* scratch = allocate(room + count)
        cdef Borrowed* listed = <Borrowed*>(scratch + room)
        for i in range(count):
            listed[i] = <PyObject*>curves[i]
        with nogil:
            for i in range(items.shape[0]):
                bracket, row = &self.brackets[items[i]], items[i] % self.slices
                while True:
                    curve = covering(listed, count, bracket.next)
                    if curve == NULL:
                        break
                    if curve != fitted or row != fitted_row:
                        sample.top, sample.n = &top[row, 0], n[row]
                        sample.depth = min(held[row], top.shape[1])
                        fitted, fitted_row, status = curve, row, fit(curve, &sample, scratch)
                    self.take(bracket, measure(curve, &sample, status, bracket, scratch), curve)
        free(scratch)

    def results(self):
        """The roots, and then with a row for each end: its t, whether it has a height, a status."""
        cdef Py_ssize_t item
        cdef int end
        cdef double[::1] root = np.empty(self.size)
        cdef double[:, ::1] t = np.empty((2, self.size))
        cdef unsigned char[:, ::1] found = np.empty((2, self.size), dtype=np.uint8)
        cdef uint32_t[:, ::1] status = np.empty((2, self.size), dtype=np.uint32)
        with nogil:
            for item in range(self.size):
                root[item] = self.brackets[item].root
                for end in range(2):
                    t[end, item] = self.brackets[item].t[end]
                    found[end, item] = not isnan(self.brackets[item].ends[end].height)
                    status[end, item] = self.brackets[item].ends[end].status
        return np.asarray(root), np.asarray(t), np.asarray(found).view(bool), np.asarray(status)


cdef inline Borrowed covering(const Borrowed* curves, Py_ssize_t count, double t) noexcept nogil:
    """The curve whose stretch holds t, or NULL. An edge belongs to the stretch further out."""
    cdef Py_ssize_t low = 0, high = count, middle
    while low < high:
        middle = (low + high) // 2
        if (<Curve>curves[middle]).inner <= t:
            low = middle + 1
        else:
            high = middle
    return curves[low - 1] if low and t < (<Curve>curves[low - 1]).outer else NULL


cdef int fit(Borrowed curve, Sample* sample, double* scratch) noexcept nogil:
    cdef int status = (<Curve>curve).admit(sample) or (<Curve>curve).start(sample, scratch)
    if status & FAILURE_BITS:
        return status & FAILURE_BITS
    return (<Curve>curve).conclude(sample, status)


cdef inline Probe measure(
    Borrowed curve, const Sample* sample, int status, const Bracket* bracket, double* scratch
) noexcept nogil:
    """The probe at the bracket's next t, with the status that an answer there would have."""
    cdef double between[POINT_SIZE]
    cdef const double* point = between
    if status & FAILURE_BITS:
        return Probe(NAN, NAN, status)
    if bracket.rung < 0:
        (<Curve>curve).point_at(bracket.next, between)
    else:
        point = &(<Curve>curve).at_rungs[bracket.rung, 0]
    cdef Probe probe = (<Curve>curve).probe(sample, point, bracket.value, scratch)
    if probe.status & FAILURE_BITS or isnan(probe.height):
        return Probe(NAN, NAN, probe.status & FAILURE_BITS or OVERFLOW)
    if sample.found.causes:
        status |= doubts_about(sample, probe.height, (<Curve>curve).by_ranks(0))
    probe.status |= 0 if status == BEYOND_CHANCE else status
    return probe
