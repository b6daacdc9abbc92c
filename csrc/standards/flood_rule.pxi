"""The rule of Bulletin 17C: exact peaks or cells become years, which are fitted and questioned."""

from libc.math cimport floor

from tailcore._core.screens cimport piled_at_top

# Cells are written out year by year, up to this many. The longest paleoflood records have 10,000.
MOST_YEARS = 1_000_000
cdef double LONGEST_RECORD = MOST_YEARS
cdef Py_ssize_t SHORTEST_RECORD = FEWEST_YEARS


cdef int years_of_cells(const Sample* sample, Year* years) noexcept nogil:
    cdef Py_ssize_t i, n = 0
    cdef double low, high
    for i in range(sample.cells.size):
        low, high = sample.cells.low[i], sample.cells.high[i]
        if sample.sign < 0.0:
            low, high = 0.0 - high, 0.0 - low
        if high < 0.0:
            return NOT_POSITIVE
        for _ in range(<Py_ssize_t>sample.cells.count[i]):
            years[n], n = Year(max(low, 0.0), high, 0.0, INFINITY), n + 1
    qsort(years, n, sizeof(Year), by_flow)
    return OK


cdef int years_of_values(const Sample* sample, Py_ssize_t n, Year* years) noexcept nogil:
    cdef Py_ssize_t i
    cdef double flow
    for i in range(n):
        flow = sample.top[n - 1 - i] if sample.sign > 0.0 else 0.0 - sample.top[i]
        years[i] = Year(flow, flow, 0.0, INFINITY)
    return NOT_POSITIVE if years[0].low < 0.0 else OK


cdef class LogPearsonRule(WholeSampleRule):
    """`perceived` has a row (low, high, threshold) for each flood that a threshold let be seen.

    If it is None, the thresholds are inferred.
    """

    cdef FloodOptions options
    cdef const double[:, ::1] perceived
    cdef bint infers

    def __init__(self, Py_ssize_t n, questions, options, perceived, support):
        self.prepare(n, questions, 7, support)
        self.screens = CONSTANT
        self.options.regional_skew, self.options.regional_mse, self.options.threshold = options
        self.infers = perceived is None
        if perceived is not None:
            self.perceived = perceived
        self.cost = 2e4 + 500.0 * n + 1e5 * self.asked

    cdef void set_perception(self, Year* years, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, j
        if self.infers:
            infer_floors(years, n)
            infer_ceilings(years, n)
            return
        for i in range(n):
            if is_below(&years[i]):
                years[i].floor = years[i].high
            elif years[i].high == INFINITY:
                years[i].ceiling = years[i].low
        for j in range(self.perceived.shape[0]):
            for i in range(n):
                if (
                    years[i].low == self.perceived[j, 0] and years[i].high == self.perceived[j, 1]
                    and years[i].floor == 0.0
                ):
                    years[i].floor = self.perceived[j, 2]
                    break

    cdef int write(self, FloodFit* fit, double* out) noexcept nogil:
        cdef Py_ssize_t i
        if not self.asked:
            out[0], out[1], out[2] = fit.moments.mean, sqrt(fit.moments.variance), fit.moments.skew
            out[3], out[4] = fit.threshold, fit.low_outliers + fit.dry_years
            out[5], out[6] = fit.station.skew, station_mse(fit)
            return OK
        for i in range(self.asked):
            out[i] = 0.0 + fit.sign * flow_at(
                fit, self.p[i], 1.0 - self.beyond[i] if fit.sign > 0.0 else self.beyond[i]
            )
        return self.confine(1.0, out, self.asked)

    cdef int apply(self, Sample* sample, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0.0 if sample.cells.size else self.depth
        for i in range(sample.cells.size):
            total += floor(sample.cells.count[i])
        if not SHORTEST_RECORD <= total <= LONGEST_RECORD:
            return TOO_SHORT if total < SHORTEST_RECORD else OUT_OF_REACH
        # The room depends on the cells' counts, which `scratch` does not allow for.
        cdef Py_ssize_t n = <Py_ssize_t>total
        cdef Year* years = <Year*>malloc(n * (sizeof(Year) + ROOM_PER_YEAR * sizeof(double)))
        if years == NULL:
            return OUT_OF_REACH
        cdef FloodFit fit
        cdef int status = self.fit(sample, years, n, &fit)
        if not status & FAILURE_BITS:
            status |= self.write(&fit, out)
        free(years)
        return status

    cdef int fit(
        self, const Sample* sample, Year* years, Py_ssize_t n, FloodFit* fit
    ) noexcept nogil:
        """`years` has room for n of them, and then for ROOM_PER_YEAR doubles each."""
        cdef FloodOptions options = self.options
        options.sign = sample.sign
        cdef int status = (
            years_of_cells(sample, years) if sample.cells.size
            else years_of_values(sample, n, years)
        )
        if status == OK:
            self.set_perception(years, n)
            status = fit_years(fit, years, n, options, <double*>(years + n))
        if sample.cells.size:
            return status
        if sample.top[0] != 0.0 and piled_at_top(sample.top, n):  # dry years are no cap
            status |= CAPPED
        return status | code_doubt(sample, n)


cdef class LogPearsonCurve(WholeSampleCurve):
    def __init__(self, LogPearsonRule rule not None, int side, double level):
        WholeSampleCurve.__init__(self, rule, side, level)
        if not SHORTEST_RECORD <= self.depth <= LONGEST_RECORD:
            raise ValueError("the record is too short or too long")
        self.scratch_size = (sizeof(FloodFit) + self.depth * sizeof(Year)) // sizeof(double)
        self.scratch_size += self.depth * ROOM_PER_YEAR

    cdef int start(self, Sample* sample, double* scratch) noexcept nogil:
        cdef FloodFit* fit = <FloodFit*>scratch
        return (<LogPearsonRule>self.rule).fit(sample, <Year*>(fit + 1), self.depth, fit)

    cdef Probe probe(
        self, const Sample* sample, const double* point, double value, double* scratch
    ) noexcept nogil:
        cdef double below = 1.0 - self.beyond if sample.sign > 0.0 else self.beyond
        cdef double flow = flow_at(<FloodFit*>scratch, point[0], below)
        return self.confined(1.0, 0.0 + sample.sign * flow, value)
