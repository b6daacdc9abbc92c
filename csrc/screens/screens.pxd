cimport numpy as cnp

from tailcore._core.select cimport Outline, tc_format


cdef enum:
    DEEPEST_SCREENED = 300  # the most values that the screens examine


cdef struct Series:
    # One slice in its own order, as it lies in the caller's array.
    const char* data
    const char* mask  # NULL if nothing is masked
    tc_format format
    Py_ssize_t length, stride, mask_stride


cdef struct Order:
    # What the order of a series shows. Zeros stand for independent values, or an unknown order.
    # Every field is a double, so that a batch keeps its summaries as the rows of one array.
    double trend  # 1 if the series drifts, and 2 if that is beyond any chance
    # The rest are set only if the values depend on their neighbours; see dependence.pxi.
    double weight  # how much of the allowance applies, up to 1
    double score  # the test's
    double largest, threshold  # the largest value, and one that `above` values pass
    double above
    double bursts  # the runs of segments that hold those values
    double episodes  # the same, with an estimate of the bursts that ran together
    double wander  # the correlation of the level between nearby segments
    double spread  # how far the level of the highs differs between parts of the series
    double anchor  # about the lower quartile: the bulk, from which heights are measured


cdef struct Cells:
    # Censored or binned data: count[i] observations lie from low[i] to high[i], in any order.
    const double* low
    const double* high
    const double* count
    Py_ssize_t size  # 0 for exact data


cdef struct Findings:
    int causes  # the doubts that the values show, whatever is asked of them
    Py_ssize_t apart  # how many of the top values are an outlier, a second population or a code
    Py_ssize_t piled  # how many lie at the top's cap, or at the cap that most values share
    double cap  # the value of that cap
    double exposed_from  # answers from here up are affected by the causes
    double gap_p_value  # the chance that one smooth tail leaves a gap as wide as the one found
    double misfit, bend, xi  # of a smooth tail to the spacings: two normal scores, and its shape


cdef struct Sample:
    # All that a rule sees of one slice, as an upper tail.
    # For cells, `top` has the exact and right-censored values that lie above every other cell, as
    # far down as the screens look. There may be none.
    const double* top  # descending
    Py_ssize_t depth  # how many of them may be read
    double n
    double sign  # -1 if the values were negated, for the lower tail
    const Order* order  # NULL if the order is not known, or not wanted
    Cells cells
    Py_ssize_t censored  # how many of `top` are right-censored
    # Set by `screen`.
    Findings found
    Py_ssize_t second_population  # how many of the top values form one, or 0


cdef Py_ssize_t screened_depth(double n, bint thorough) noexcept nogil
cdef void top_of_cells(Sample* sample, Py_ssize_t wanted, double* top) noexcept nogil
cdef void screen(Sample* sample, Py_ssize_t fitted, Py_ssize_t read, bint thorough) noexcept nogil
cdef int doubts_about(const Sample* sample, double answer, bint by_ranks) noexcept nogil
cdef int doubts_about_order(const Order* order) noexcept nogil

cdef Series series_of(cnp.ndarray x) except *
cdef Series series_of_doubles(const double* x, Py_ssize_t n) noexcept nogil
cdef void summarise_order(const Series* series, double sign, Order* order) noexcept nogil
cdef void add_dependence(
    const Outline* outline, double sign, const double* top, Py_ssize_t depth, Order* order
) noexcept nogil
cdef void add_dependence_of(
    const Series* series, double sign, const double* top, Py_ssize_t depth, Order* order
) noexcept nogil

cdef double rounding_step(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint piled_at_top(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint coarsely_rounded(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint has_missing_code(const double* values, Py_ssize_t n) noexcept nogil
