# The declarations of tailcore.h, for Cython. Put tailcore.get_include() on both include paths.

cdef extern from "tailcore.h" nogil:
    enum:
        TAILCORE_API_VERSION
        TAILCORE_OK
        TAILCORE_NO_MEMORY
    const char* TAILCORE_CAPSULE_NAME
    bint TAILCORE_FAILED(int status)

    ctypedef struct tailcore_calibration:
        int version
        Py_ssize_t n
        Py_ssize_t width
        void* state
        int (*apply)(void* state, const double* x, double* out) noexcept nogil

    enum:
        TAILCORE_MONITOR_VERSION
        TAILCORE_NO_SUCH_STREAM
    const char* TAILCORE_MONITOR_CAPSULE_NAME

    ctypedef struct tailcore_monitor:
        int version
        Py_ssize_t streams
        Py_ssize_t width
        void* state
        int (*update)(
            void* state, Py_ssize_t stream, const double* x, Py_ssize_t count, double* levels,
            double* p_values,
        ) noexcept nogil
        int (*level)(void* state, Py_ssize_t stream, double* levels) noexcept nogil
