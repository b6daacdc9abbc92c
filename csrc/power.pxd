from libc.stdint cimport uint64_t


cdef extern from "simd/power.h" nogil:
    ctypedef struct tc_stream:
        pass
    ctypedef struct tc_ratio:
        double value, slope, curvature
    ctypedef struct tc_power:
        void (*logs_of)(const double*, Py_ssize_t, double*) noexcept nogil
        void (*add_ratio)(const double*, Py_ssize_t, double, tc_ratio*) noexcept nogil
        void (*transform)(const double*, Py_ssize_t, double, double*) noexcept nogil
        void (*seed)(tc_stream*, uint64_t, uint64_t) noexcept nogil
        double (*draw)(
            tc_stream*, double, Py_ssize_t, Py_ssize_t, double*, tc_ratio*
        ) noexcept nogil


cdef struct Search:
    double gamma  # where to evaluate next; the root, once done
    double low, high, scale, tolerance, waiting
    bint has_root, done


cdef const tc_power* power_kernels() noexcept nogil
cdef Search start_search(double gamma, double tolerance) noexcept nogil
cdef void advance(Search* search, tc_ratio total, double samples) noexcept nogil
