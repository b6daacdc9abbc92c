cdef struct Observed:
    # One slice: count[i] values lie between low[i] and high[i]. All lie within the two limits.
    const double* low
    const double* high
    const double* count
    Py_ssize_t size
    double lower_limit, upper_limit


cdef struct Survival:
    # A beta distribution for the probability of passing some level.
    double mean, rest  # rest is 1 - mean, kept apart so that both are accurate
    double spread  # the variance over the squared mean


cdef struct Cell:
    # One value, or the stretch between two neighbouring ends of intervals, that holds observations.
    double low, high
    double events, survivors  # how many lie in it, and how many are known to lie beyond it
    double vagueness  # the relative doubt in `survivors` from intervals that straddle `high`
    Survival past  # at the largest observation in it
    Py_ssize_t place
    bint single  # one exact value


cdef struct Span:
    # Observations whose interval covers several places.
    Py_ssize_t first, last
    double count


cdef struct Record:
    double value
    Py_ssize_t source  # twice the observation's index, plus 1 for its high end


cdef struct Table:
    # The distinct ends of the intervals ascend in `grid`. Place 2 i is the value grid[i], and place
    # 2 i + 1 is the stretch from there to the next.
    double* grid
    double* known  # at each place: the observations that certainly lie in it
    double* events  # those, and its share of the spans
    double* leaving  # the right-censored observations that lie in it or beyond
    double* beyond  # the estimated probability of lying in it or beyond
    double* work
    Span* spans
    Cell* cells
    Record* records
    Py_ssize_t places, span_count, cell_count
    double n, lower_limit, upper_limit


cdef void* reserve_table(Table* table, Py_ssize_t ends) except NULL
cdef int fill_table(Table* table, const Observed* observed) noexcept nogil
cdef Survival before_cell(const Table* table, Py_ssize_t j) noexcept nogil
cdef Survival at_cell_start(const Table* table, Py_ssize_t j) noexcept nogil
