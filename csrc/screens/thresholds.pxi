"""Every threshold of the screens of extreme values.

The four for roughness are tuned by `python studies/doubts.py tune`. The others were set by
judgement; `python studies/doubts.py` measures the false alarms and the detection that they give.
"""

from tailcore._core.doubt_limits cimport BEND_DISCOUNT, HEAVY_FROM, MISFIT_DISCOUNT, ROUGH_LIMIT


cdef enum:
    FEWEST_SCREENED = 12  # values that even the quick screens examine, if the sample has them
    FEWEST_BELOW = 8  # values under a gap, from which to judge it
    FEWEST_FITTED = 4  # values of a second population, for the default to fit them alone
    MOST_CENSORED = 2  # among the screened values; more would make piles and gaps of their own
    NEIGHBOURS = 6  # distinct values on each side of a pile, with which it is compared
    SMALLEST_PILE = 5  # equal values that can be a cap under the largest value
    PILE_RATIO = 5  # a cap holds this many times as many values as its neighbours do
    FEWEST_BINS = 5  # of spacings, to judge their roughness

# The thorough screens examine this many times sqrt(n) values, and at most this share of them all.
# Any deeper, and the curvature of the bulk would pass for roughness.
cdef double SCREENED_ROOTS = 4.0, SCREENED_SHARE = 0.45

# A gap is named if a smooth tail would leave it with a probability below RARE_GAP. A lone maximum
# is also named below UNUSUAL_GAP, if the spacings are rough or its gap is wide: over WIDE_GAP times
# the range of the other screened values.
cdef double RARE_GAP = 0.004, UNUSUAL_GAP = 0.03, WIDE_GAP = 10.0

# Findings so strong that a batch's warning names even a single slice. Smooth tails give them in
# under one sample in 10,000.
cdef double BLATANT_GAP = 1e-5, BLATANT_ROUGHNESS = 6.0

# Rounding piles values too. On a grid, a pile is a cap only if chance gives it this seldom.
cdef double RARE_PILE = 1e-8

# Rounding to a step of over this many mean excesses moves a bound's coverage by several points.
cdef double COARSE_STEP = 0.2

# A missing-value code lies at least this share of the other values' range away from them.
# Real measurements are often 99, so codes below 100 must lie a whole range away.
cdef double CODE_DISTANCE = 0.25

# Values in buckets: the deepest gap is at least this share of the values' size, and a busy
# bucket is at least this many times as wide as the narrowest.
cdef double BUCKET_WIDTH = 0.1, UNEVEN_BUCKETS = 1.4

# A crowd at the top spans at most this share of the screened range. It is denser than the values
# under it by CROWD_RATIO + SMALL_CROWD_RATIO / gaps ** 2, which 0.1% of uniform samples reach.
cdef double CROWD_WIDTH = 0.05, CROWD_RATIO = 6.0, SMALL_CROWD_RATIO = 400.0
