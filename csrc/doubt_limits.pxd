"""When spacings count as rough, in hundredths. Written by `python -m studies.doubts tune`."""

cdef enum:
    ROUGH_LIMIT = 240
    HEAVY_SLACK = 60
    HEAVY_DISCOUNT = 150
    HEAVY_FROM = 20
