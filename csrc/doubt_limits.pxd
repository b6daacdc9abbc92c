"""When spacings count as rough, in hundredths. Written by `python studies/doubts.py tune`."""

cdef enum:
    ROUGH_LIMIT = 240
    MISFIT_DISCOUNT = 150
    BEND_DISCOUNT = 200
    HEAVY_FROM = 20
