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
