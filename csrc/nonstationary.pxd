from libc.stdint cimport int64_t


cdef extern from "simd/nonstationary.h" nogil:
    enum:
        FIRST "TC_FIRST"
        SECOND "TC_SECOND"
        MOVES "TC_MOVES"
        TERMS "TC_TERMS"
    ctypedef struct Design "tc_design":
        Py_ssize_t stride, locs, scales, size
        double* y
        double* columns
        double* terms

cdef enum:
    MAX_SIZE = 24  # parameters
    MAX_CELLS = MAX_SIZE * MAX_SIZE

cdef struct Sample:
    # One slice in standard form: design.y is (x - centre) / spread, and design.columns holds
    # orthogonal combinations of the covariates. For a parameter j that is a slope, column j is
    # the sum over k of mix[j][k] * (covariate of k - means[k]) / units[k].
    Design design
    Py_ssize_t n
    double centre, spread
    int part[MAX_SIZE]  # 0 for a parameter of the location, 1 of the log scale, 2 for the shape
    double means[MAX_SIZE]
    double units[MAX_SIZE]
    double mix[MAX_SIZE][MAX_SIZE]


cdef class Records:
    cdef const double[:, ::1] values
    cdef const double[:, :, ::1] covariates
    cdef const int64_t[::1] sources
    cdef readonly Py_ssize_t locs, scales, size

    cdef double* make_room(self, Sample* sample) except NULL
    cdef int load(self, Py_ssize_t row, Sample* sample) noexcept nogil
    cdef int fill_column(self, Py_ssize_t row, Py_ssize_t j, Sample* sample) noexcept nogil
    cdef int doubts(self, Py_ssize_t row, double* scratch) noexcept nogil
    cdef void columns_at(
        self, const Sample* sample, const double* climate, double* out
    ) noexcept nogil


cdef double log_likelihood(Sample* sample, const double* theta) noexcept nogil
cdef double sum_of_products(
    const Sample* sample, const double* a, const double* b, const double* c
) noexcept nogil
cdef void derivatives(const Sample* sample, double* score, double* information) noexcept nogil
cdef void hold_last(double* matrix, Py_ssize_t size) noexcept nogil
cdef bint leaves_range(const Sample* sample, const double* theta, double change) noexcept nogil
cdef double longest_step(const Sample* sample, const double* step) noexcept nogil
cdef void take_step(
    const Sample* sample, const double* theta, double length, const double* step, double* out
) noexcept nogil
