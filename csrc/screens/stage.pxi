"""The screening stage: which screens a sample goes through, and which answers a finding affects.

The quick screens serve every method, and name a missing-value code or a lone outlier. The thorough
ones go from the plainest cause to the vaguest, and name the first that they find: a code; piles of
equal values (buckets, caps); a gap (an outlier, a second population); a crowd at the top; rough
spacings (steps). Only the tests for codes, buckets and zeros depend on the data's origin or unit.
"""

from libc.math cimport INFINITY, NAN, isfinite, nextafter, sqrt
from libc.string cimport memmove

from tailcore._core.select cimport count_ties
from tailcore._core.statuses cimport (
    BEYOND_CHANCE, BUCKETS, CAPPED, LIMITS, MISSING_CODE, OUTLIER, SECOND_POPULATION, STEPS,
)


cdef Py_ssize_t screened_depth(double n, bint thorough) noexcept nogil:
    """How many extreme values the screens want to see. They make do with fewer."""
    cdef double wanted = min(SCREENED_ROOTS * sqrt(n), SCREENED_SHARE * n) if thorough else 0.0
    return <Py_ssize_t>min(n, DEEPEST_SCREENED, max(FEWEST_SCREENED, wanted))


cdef void top_of_cells(Sample* sample, Py_ssize_t wanted, double* top) noexcept nogil:
    """Writes up to `wanted` values to `top`, and makes them the sample's."""
    cdef const Cells* cells = &sample.cells
    cdef Py_ssize_t i, place, copies, held = 0
    cdef double value, floor = -INFINITY
    for i in range(cells.size):
        if cells.low[i] < cells.high[i] < INFINITY:
            floor = max(floor, cells.high[i])
        elif cells.count[i] < 0.0:  # the values thicken at each deductible, which is no fault
            floor = max(floor, nextafter(cells.low[i], INFINITY))
    # Cells mostly come in ascending order, so from the end most are passed over at once.
    for i in range(cells.size - 1, -1, -1):
        value = cells.low[i]
        if not value >= floor or value == -INFINITY or (held == wanted and value <= top[held - 1]):
            continue
        place = held
        while place > 0 and top[place - 1] < value:
            place -= 1
        copies = <Py_ssize_t>min(cells.count[i], wanted - place)
        held = min(held + copies, wanted)
        memmove(top + place + copies, top + place, (held - place - copies) * sizeof(double))
        for place in range(place, place + copies):
            top[place] = value
    sample.top, sample.depth, sample.censored = top, held, 0
    for i in range(cells.size if held else 0):
        if cells.high[i] == INFINITY and cells.low[i] >= top[held - 1]:
            sample.censored += <Py_ssize_t>min(cells.count[i], wanted)


cdef Py_ssize_t count_from(const double* top, Py_ssize_t depth, double value) noexcept nogil:
    cdef Py_ssize_t count = 0
    while count < depth and top[count] >= value:
        count += 1
    return count


cdef void examine_spacings(
    const double* top, Py_ssize_t window, double n, bint tied, Findings* found
) noexcept nogil:
    """Ties would pass for tiny spacings, so they are first spread out or dropped as copies."""
    cdef double[DEEPEST_SCREENED] untied
    cdef const double* values = top
    cdef Py_ssize_t depth = window, distinct = window, floor, above, crowd = 0
    cdef double chance
    if tied:
        floor = run_start(top, depth - 1)
        if 8 * (depth - floor) > depth and top[floor] == 0.0:
            # These are dry days. The values just above them are the bulk of the wet ones.
            depth = min(floor, max(12, 2 * floor // 3))
        elif floor < depth - 1:
            depth = floor  # the last run was cut short, so its density is unknown
        if depth <= FEWEST_BELOW or top[0] == top[depth - 1]:
            return
        values = untied
        if ties_are_copies(top, depth):
            distinct = depth = drop_copies(top, depth, untied)
        else:
            distinct = spread_ties(top, depth, untied)
    # Past this, the scaled spacings would overflow or lose their digits.
    if depth <= FEWEST_BELOW or not 1e-290 < values[0] - values[depth - 1] < INFINITY:
        return
    # A very short sample has its other tail in view, and only a gap can be told there.
    if 2 * window <= n:
        crowd = crowd_at_top(values, depth)
        # Values spread over a few wide cells make a staircase of their own.
        if distinct >= FEWEST_BELOW and 8 * distinct >= depth:
            measure_roughness(values, depth, found)
    cdef double score = roughness(found)
    cdef bint rough = score > 0.01 * ROUGH_LIMIT
    above = find_gap(values, depth, &found.gap_p_value)
    cdef bint wide = values[0] - values[1] > WIDE_GAP * (values[1] - values[depth - 1])
    if found.gap_p_value < (UNUSUAL_GAP if above == 1 and (rough or wide) else RARE_GAP):
        find_gap(values, above, &chance)
        found.exposed_from = top[0]
        if found.gap_p_value < BLATANT_GAP:
            found.causes = BEYOND_CHANCE
        if chance < RARE_GAP:
            found.causes |= STEPS
            return
        found.apart = count_from(top, window, 0.5 * values[above - 1] + 0.5 * values[above])
        found.causes |= OUTLIER if found.apart == 1 else SECOND_POPULATION
        if found.apart < FEWEST_FITTED:  # they are fitted with the rest, and sway the whole tail
            found.exposed_from = nextafter(top[found.apart], INFINITY)
    elif crowd:
        found.causes, found.piled = CAPPED, max(1, count_from(top, window, values[crowd - 1]))
        found.exposed_from = found.cap = top[found.piled - 1]
    elif rough:
        found.causes = STEPS | (BEYOND_CHANCE if score > BLATANT_ROUGHNESS else 0)
        found.exposed_from = top[0]


cdef inline bint begin(
    const double* top, Py_ssize_t window, Py_ssize_t depth, Findings* found
) noexcept nogil:
    """Clears `found`, and looks for a missing-value code. Returns whether to look further."""
    found.causes = found.apart = found.piled = 0
    found.cap = found.misfit = found.bend = found.xi = NAN
    found.exposed_from, found.gap_p_value = INFINITY, 1.0
    if window < 3 or top[0] == top[depth - 1]:
        return False
    found.apart = missing_codes(top, window if top[window - 1] < top[0] else depth)
    if found.apart:
        # Codes push every other value down the ranks, which matters until they are a small share.
        found.causes = MISSING_CODE
        found.exposed_from = top[10 * found.apart] if 10 * found.apart < depth else -INFINITY
    return not found.apart


cdef void examine(const double* top, Py_ssize_t depth, double n, Findings* found) noexcept nogil:
    """The thorough screens, of `depth` finite, descending values of a sample of size n."""
    cdef Py_ssize_t window = min(depth, screened_depth(n, True)), ties
    if not begin(top, window, depth, found):
        return
    ties = count_ties(top, depth)
    if 2 * ties >= depth and in_buckets(top, depth):
        found.causes, found.exposed_from = BUCKETS, -INFINITY
        return
    if ties >= 4:
        find_caps(top, depth, n, found)
    if ties >= 2 and piled_at_top(top, depth):
        if not found.causes:
            found.piled, found.cap, found.exposed_from = run_end(top, 0, depth), top[0], top[0]
        found.causes |= CAPPED
    if not found.causes:
        examine_spacings(top, window, n, ties > 0, found)


cdef inline void examine_quickly(Sample* sample, Py_ssize_t read) noexcept nogil:
    """A suspect goes through the thorough screens, so the two agree on what an outlier is."""
    cdef const double* top = sample.top
    cdef Findings* found = &sample.found
    cdef Py_ssize_t few = min(sample.depth, FEWEST_SCREENED)
    cdef Py_ssize_t depth = min(sample.depth, max(few, read))
    if begin(top, few, depth, found):
        if not is_wide_gap(top, 1, few) or not is_wide_gap(
            top, 1, min(depth, screened_depth(sample.n, True))
        ):
            return
    elif not found.causes:
        return
    examine(top, depth, sample.n, found)
    if not found.causes & (MISSING_CODE | OUTLIER):
        found.causes = 0


cdef void screen(Sample* sample, Py_ssize_t fitted, Py_ssize_t read, bint thorough) noexcept nogil:
    """For a rule that fits `fitted` values and reads `read` of them in all.

    If `found` has no causes, its other fields mean nothing.
    """
    cdef const double* top = sample.top
    sample.found.causes = sample.second_population = 0
    # The quickest rules take only some 30 ns, so the usual sample leaves before any other call.
    if (
        thorough or sample.depth < FEWEST_SCREENED or top[0] == top[1]
        or is_wide_gap(top, 1, FEWEST_SCREENED)
        or is_code_apart(top[0], top[1], top[FEWEST_SCREENED - 1])
    ):
        screen_fully(sample, fitted, read, thorough)


cdef void screen_fully(
    Sample* sample, Py_ssize_t fitted, Py_ssize_t read, bint thorough
) noexcept nogil:
    cdef Findings* found = &sample.found
    if not thorough or sample.censored > MOST_CENSORED:
        examine_quickly(sample, read)
        if found.causes and 1 < found.apart <= sample.censored:
            found.causes = 0  # the caller has marked this pile as a cap, so it is no code
        return
    # The fit goes by a fixed number of values, so that no answer depends on what else is asked.
    cdef Py_ssize_t depth = min(sample.depth, max(fitted, screened_depth(sample.n, True)))
    examine(sample.top, depth, sample.n, found)
    if found.causes & SECOND_POPULATION:
        sample.second_population = found.apart
    if min(read, sample.depth) > depth:
        examine(sample.top, min(read, sample.depth), sample.n, found)


cdef int doubts_about(const Sample* sample, double answer, bint by_ranks) noexcept nogil:
    """The doubts from the extreme values that can affect this answer.

    An answer `by_ranks` is held in place by the values around it, so trouble further out does it no
    harm. Any other, such as a mean or a fitted quantile, moves with all the extreme values.
    """
    cdef const Findings* found = &sample.found
    if not by_ranks:
        return found.causes
    if found.causes & LIMITS and found.exposed_from <= answer < sample.top[0]:
        return LIMITS  # a cap above the answer is harmless
    return found.causes if answer >= found.exposed_from else 0


def depth_wanted(double n, bint thorough=True):
    """How many extreme values the screens want to see of a sample of size n."""
    return screened_depth(n, thorough)


def findings_of(const double[::1] top not None, double n):
    """The fields of `Findings` as a dict, for one sample's descending extreme values."""
    cdef Findings found
    if not (1 <= top.shape[0] <= n and isfinite(top[0] - top[top.shape[0] - 1])):
        raise ValueError("the screens need from 1 to n finite values")
    examine(&top[0], top.shape[0], n, &found)
    return found
