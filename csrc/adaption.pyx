"""Adaption of the power methods to the exponential distribution, by simulation.

A trial draws only the extreme values of each sample in the pool, finds their common power, and
fits each. Five numbers a sample then give its pivot for any target, so one simulation serves every
target, level and side.
"""

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from tailcore._core.elementary cimport allocate, expm1_array, padded
from tailcore._core.power cimport (
    Search, advance, power_kernels, start_search, tc_power, tc_ratio, tc_stream,
)
from tailcore._core.quadratic cimport Line, Reach, TailModel, error_factor
from tailcore._core.rule cimport QUANTILE, UPPER


cdef const tc_power* kernels = power_kernels()
# After a relative Halley step this small the power is good to about 1e-6, far below the Monte
# Carlo error, and of either sign.
cdef double TRIAL_TOLERANCE = 1e-2

cdef enum:
    # What is kept of a simulated sample, with W = ((Z / Z(1))^gamma - 1) / gamma.
    GAMMA = 0
    LOG_LARGEST = 1
    SLOPE = 2  # of W
    BEND = 3
    THRESHOLD = 4  # W(m2)
    FIELDS = 5

RECORD_FIELDS = FIELDS


cdef struct Member:
    void* model
    Py_ssize_t m, depth
    double log_largest
    double* logs


cdef double common_power(const Member* members, Py_ssize_t count, tc_ratio at_one) noexcept nogil:
    cdef Search search = start_search(1.0, TRIAL_TOLERANCE)
    cdef tc_ratio total
    cdef Py_ssize_t k
    advance(&search, at_one, count)
    while not search.done:
        total = tc_ratio(0.0, 0.0, 0.0)
        for k in range(count):
            kernels.add_ratio(members[k].logs, members[k].m, search.gamma, &total)
        advance(&search, total, count)
    return search.gamma


cdef void record(const Member* member, double gamma, float* out) noexcept nogil:
    cdef Py_ssize_t m = (<TailModel>member.model).m
    kernels.transform(member.logs, m, gamma, member.logs)
    cdef Line line = (<TailModel>member.model).fit(member.logs)
    out[GAMMA], out[LOG_LARGEST] = <float>gamma, <float>member.log_largest
    out[SLOPE], out[BEND] = <float>line.slope, <float>line.bend
    out[THRESHOLD] = <float>member.logs[m - 1]


def simulate(
    list samples not None, Py_ssize_t voters, uint64_t seed, uint64_t block,
    float[:, :, ::1] out not None,
):
    """Fills out[trial, sample]. `samples` holds (model, m1); the first `voters` set the power."""
    cdef Py_ssize_t count = len(samples), size = 0, k, trial
    cdef tc_stream stream
    cdef tc_ratio at_one, unused
    cdef TailModel model
    cdef double gamma
    cdef double* logs = NULL
    if not 1 <= voters <= count == out.shape[1] or out.shape[2] != FIELDS:
        raise ValueError("the samples do not fit the output")
    cdef Member* members = <Member*>malloc(count * sizeof(Member))
    if members == NULL:
        raise MemoryError
    try:
        for k in range(count):
            model, members[k].m = samples[k]
            members[k].model, members[k].depth = <void*>model, max(members[k].m, model.m)
            size += padded(members[k].depth)
        logs = allocate(size)
        with nogil:
            for k in range(count):
                size -= padded(members[k].depth)
                members[k].logs = logs + size
            kernels.seed(&stream, seed, block)
            for trial in range(out.shape[0]):
                at_one = unused = tc_ratio(0.0, 0.0, 0.0)
                for k in range(count):
                    members[k].log_largest = kernels.draw(
                        &stream, (<TailModel>members[k].model).n, members[k].depth, members[k].m,
                        members[k].logs, &at_one if k < voters else &unused,
                    )
                gamma = common_power(members, voters, at_one)
                for k in range(count):
                    record(&members[k], gamma, &out[trial, k, 0])
    finally:
        free(logs)
        free(members)


def pivots(
    const float[:, ::1] records not None, TailModel model not None, double p,
    double[::1] out not None,
):
    """The t at which each simulated sample's bound would just reach the true quantile."""
    cdef Reach reach = model.reach(QUANTILE, p, UPPER, 0.0)
    cdef double log_target = log(reach.mean), gamma, bend, truth
    cdef Py_ssize_t i
    if records.shape[0] != out.shape[0] or records.shape[1] != FIELDS or not out.shape[0]:
        raise ValueError("the records do not fit the output")
    with nogil:
        for i in range(out.shape[0]):
            out[i] = records[i, GAMMA] * (log_target - records[i, LOG_LARGEST])
        expm1_array(&out[0], &out[0], out.shape[0])
        for i in range(out.shape[0]):
            gamma, bend = records[i, GAMMA], records[i, BEND]
            truth = out[i] / gamma if gamma > 0.0 else log_target - records[i, LOG_LARGEST]
            out[i] = (
                (truth - records[i, THRESHOLD]) / records[i, SLOPE]
                - reach.along - reach.across * bend
            ) / error_factor(&reach, bend)
