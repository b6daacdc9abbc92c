cdef extern from "dispatch.h" nogil:
    Py_ssize_t padded "tc_padded"(Py_ssize_t count)

cdef double* allocate(Py_ssize_t count) except NULL
cdef int vector_path() noexcept nogil
cdef void exp_array(const double* x, double* out, Py_ssize_t count) noexcept nogil
cdef void expm1_array(const double* x, double* out, Py_ssize_t count) noexcept nogil
cdef void log_array(const double* x, double* out, Py_ssize_t count) noexcept nogil
cdef void log1p_array(const double* x, double* out, Py_ssize_t count) noexcept nogil

cdef double power_sum(int power, double first, double last) noexcept nogil
cdef void target_moments(int kind, double p, double* mean, double* variance) noexcept nogil
