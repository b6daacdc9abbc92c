cdef struct Line:
    double slope  # a + b * centre: the mean excess, and the whole of the exponential tail's fit
    double bend  # b / slope


cdef struct Reach:
    # With r the bend, the answer is Y(m) + slope * (along + across * r + t * error(r)).
    double along, across, t
    double c1, c2, c3
    double mean  # the target, for unit exponential data
    double beyond  # mean - centre


cdef class TailModel:
    cdef readonly Py_ssize_t m
    cdef readonly double n, centre, spread
    cdef readonly bint curved
    cdef double* offsets  # u_i - centre
    cdef double* weights

    cdef Line fit(self, const double* top) noexcept nogil
    cdef Reach reach(self, int kind, double p, int side, double t) noexcept nogil
    cdef void variance(self, double along, double across, double centre, double* c) noexcept nogil


cdef double error_factor(const Reach* reach, double bend) noexcept nogil
cdef int extrapolate(const Reach* reach, Line line, double* excess) noexcept nogil
cdef Reach* reaches_for(TailModel model, questions, constants) except NULL
