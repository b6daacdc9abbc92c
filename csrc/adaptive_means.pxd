from tailcore._core.adaptive_quantile cimport Level, Slice


cdef double deepest_probability(int functional, double p, double n, Py_ssize_t k) noexcept nogil
cdef double shortfall(Slice* data, double p, const Level* level) noexcept nogil
cdef double expected_max(Slice* data, double p, const Level* level) noexcept nogil
