"""The default method's tuned constants. Written by `python studies/tune_default.py --write`."""


cdef struct Tuning:
    double upper_tilt
    double light_slope
    double heavy_from
    double heavy_slope
    double centre_slope
    double estimate_tilt
    double lower_tilt
    double predictive_tilt
    double limit_from
    double limit_slope


cdef inline Tuning tuned() noexcept nogil:
    return Tuning(
        upper_tilt=0.25,
        light_slope=2.0,
        heavy_from=0.45,
        heavy_slope=1.6,
        centre_slope=1.0,
        estimate_tilt=0.1,
        lower_tilt=0.4,
        predictive_tilt=0.1,
        limit_from=0.2,
        limit_slope=200.0,
    )
