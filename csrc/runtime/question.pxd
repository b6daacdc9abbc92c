cdef enum:
    # The codes of Functional and Side, in tailcore/_base/question.py.
    QUANTILE = 0
    SHORTFALL = 1
    EXPECTED_MAX = 2
    ESTIMATE = 0
    UPPER = 1
    LOWER = 2
    BOTH = 3
    PREDICT = 4
