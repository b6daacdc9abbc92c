"""When spacings count as rough, in hundredths. Written by `python studies/doubts.py tune`."""

cdef enum:
    ROUGH_LIMIT = 226
    MISFIT_DISCOUNT = 300
    BEND_DISCOUNT = 500
    HEAVY_FROM = 30
