cdef double power_sum(int power, double first, double last) noexcept nogil
cdef void target_moments(int kind, double p, double* mean, double* variance) noexcept nogil
