cdef extern from "simd/gev_likelihood.h" nogil:
    ctypedef struct Values "tc_gev_values":
        Py_ssize_t size
        double* y
        double* weight
        double* exact
        double* z
        double* drift
        double z_sum, drift_sum


cdef struct Range:
    # `count` observations that are known only to lie between two values.
    double low, high, count
    double z_low, z_high, drift_low, drift_high

cdef struct Prior:
    # Adds shift xi - precision xi^2 / 2 to the log-likelihood.
    double precision, shift
    # Beyond these shapes it also falls away as a normal density of precision `steepness`.
    double lowest, highest, steepness
    # Whether to add the log density of dloc dscale dxi / scale in (phi, log b, u).
    bint as_density

cdef struct Sample:
    double origin, span  # x = origin + span y
    double count, exact_count
    Values values
    Range* ranges
    Py_ssize_t range_count
    bint gumbel
    Prior prior
    double phi  # at which z was last computed
    double constant, constant_slope  # the terms that depend on phi alone, and their derivative

cdef struct Point:
    double phi, b, u
    double value  # the log-likelihood of y, with the prior's terms
    double d_phi, d_b, d_u, d_bb, d_bu, d_uu

ctypedef double (*Function)(void* context, double x) noexcept nogil


cdef inline double log_prior(const Prior* prior, double xi) noexcept nogil:
    cdef double beyond = xi - min(max(xi, prior.lowest), prior.highest)
    return xi * (prior.shift - 0.5 * prior.precision * xi) - 0.5 * prior.steepness * beyond * beyond


cdef Prior normal_prior(double precision, double shift) noexcept nogil
cdef Py_ssize_t sample_memory(Py_ssize_t entries) noexcept nogil
cdef void load_sorted(
    Sample* sample, const double* top, Py_ssize_t n, Py_ssize_t censored, double* memory
) noexcept nogil
cdef int load_ranges(
    Sample* sample, const double* low, const double* high, const double* count,
    Py_ssize_t entries, double* memory,
) noexcept nogil

cdef double to_gumbel(double phi, double y, double* slope) noexcept nogil
cdef double from_gumbel(double phi, double z) noexcept nogil
cdef double rarity(int functional, double p, double xi) noexcept nogil
cdef void describe(const Sample* sample, const Point* point, double* out) noexcept nogil

cdef void set_phi(Sample* sample, double phi) noexcept nogil
cdef void evaluate(const Sample* sample, Point* point, bint best_u) noexcept nogil
cdef bint best_given_phi(Sample* sample, Point* point, double phi) noexcept nogil
cdef double rate_precision(const Point* point) noexcept nogil
cdef Point first_guess(const Sample* sample) noexcept nogil
cdef bint climb(Sample* sample, Point* point, double tolerance) noexcept nogil
cdef bint best_given_shape(Sample* sample, Point* point, double xi) noexcept nogil
cdef bint descend(
    Sample* sample, const Point* peak, double deviations, double tolerance, double* phi
) noexcept nogil
cdef double anderson_darling(const Sample* sample, const Point* point) noexcept nogil
cdef bint solve(
    Function f, void* context, double x, double gain, double longest, double tolerance
) noexcept nogil
