cdef struct Findings:
    int causes  # the doubts that the values show, whatever is asked of them
    Py_ssize_t apart  # how many of the top values are an outlier, a second population or a code
    Py_ssize_t piled  # how many lie at the cap, or at the limit that most values share
    double limit  # the value of that cap or limit
    double exposed_from  # answers from here up are affected by the causes
    double gap_p_value  # the chance that one smooth tail leaves a gap as wide as the one found
    double misfit, bend, xi  # of a smooth tail to the spacings: two normal scores, and its shape


cdef double rounding_step(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint piled_at_top(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint coarsely_rounded(const double* top, Py_ssize_t depth) noexcept nogil
cdef Py_ssize_t doubt_depth(double n) noexcept nogil
cdef void examine(const double* top, Py_ssize_t depth, double n, Findings* found) noexcept nogil
cdef Py_ssize_t second_population(const Findings* found) noexcept nogil
cdef int doubts_about(
    const Findings* found, const double* top, double answer, bint reads_all
) noexcept nogil
cdef Py_ssize_t missing_codes(const double* top, Py_ssize_t depth) noexcept nogil
cdef bint has_missing_code(const double* values, Py_ssize_t n) noexcept nogil

cimport numpy as cnp

cdef int vector_has_trend(cnp.ndarray x) except -1
cdef bint has_trend(const double* x, Py_ssize_t n) noexcept nogil
