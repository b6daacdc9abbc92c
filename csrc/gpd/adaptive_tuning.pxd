"""The default method's tuned constants. Written by `python studies/tune_default.py --write`."""


cdef struct Tuning:
    double upper_tilt
    double light_slope
    double heavy_from
    double heavy_slope
    double centre_slope
    double estimate_tilt
    double lower_tilt
    double sharp_slope
    double predictive_tilt
    double limit_from
    double limit_slope
    double limit_fade


cdef inline Tuning tuned() noexcept nogil:
    return Tuning(
        upper_tilt=0.3,
        light_slope=10.0,
        heavy_from=0.55,
        heavy_slope=1.5,
        centre_slope=1.25,
        estimate_tilt=0.05,
        lower_tilt=0.45,
        sharp_slope=12.0,
        predictive_tilt=0.1,
        limit_from=0.15,
        limit_slope=400.0,
        limit_fade=25.0,
    )
