"""The processor's floating-point settings, which a host application may have changed.

Whatever goes into a cache is shared by all callers, so it is computed with the default settings:
rounding to nearest, and no flushing of tiny numbers to zero. New threads inherit the settings.
"""

cdef extern from "<fenv.h>" nogil:
    ctypedef struct fenv_t:
        pass
    const fenv_t* FE_DFL_ENV
    int fegetenv(fenv_t*)
    int fesetenv(const fenv_t*)


def with_default_rounding(compute):
    """Calls `compute`, and then puts the calling thread's own settings back."""
    cdef fenv_t saved
    fegetenv(&saved)
    fesetenv(FE_DFL_ENV)
    try:
        return compute()
    finally:
        fesetenv(&saved)
