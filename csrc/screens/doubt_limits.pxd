"""When spacings count as rough, in hundredths. Written by `python studies/doubts.py tune`."""

cdef enum:
    ROUGH_LIMIT = 211
    MISFIT_DISCOUNT = 300
    BEND_DISCOUNT = 300
    HEAVY_FROM = 10
