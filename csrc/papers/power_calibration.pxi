"""Calibration of the power methods on the exponential distribution, by simulation.

A trial draws only the extreme values of each sample in the pool, finds their common power, and
fits each. Five numbers a sample then give its pivot for any target, so one simulation serves every
target, level and side. Pools are simulated here, a sample at a time. A sample on its own is the
common case, and goes to power_calibration.c, which puts a trial in each vector lane.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from tailcore._core.numerics cimport allocate, expm1_array, padded, vector_path
from tailcore._core.question cimport QUANTILE, UPPER


cdef extern from "papers/power_calibration.h" nogil:
    enum:
        TC_GROUP
        GAMMA "TC_GAMMA"
        LOG_LARGEST "TC_LOG_LARGEST"
        SLOPE "TC_SLOPE"
        BEND "TC_BEND"
        THRESHOLD "TC_THRESHOLD"
        FIELDS "TC_FIELDS"
    ctypedef struct tc_design:
        double n
        Py_ssize_t m1, m2
        const double* weights
        const float* inverse_ranks
    ctypedef struct tc_pivot:
        float log_target, along, across, c1, c2, c3
    ctypedef struct tc_power_trials:
        void (*simulate)(const tc_design*, uint64_t, uint64_t, float*, float*) noexcept nogil
        void (*pivots)(const float*, Py_ssize_t, tc_pivot, float*) noexcept nogil
    const tc_power_trials* power_trials_for(int path)


cdef const tc_power_trials* by_lane = power_trials_for(vector_path())
# After a relative Halley step this small the power is good to about 1e-6, far below the Monte
# Carlo error, and of either sign.
cdef double TRIAL_TOLERANCE = 1e-2

RECORD_FIELDS = FIELDS
TRIAL_GROUP = TC_GROUP


cdef class Trials:
    """Room for the records of `groups` * TRIAL_GROUP simulated samples, each with its own power.

    Group i draws from stream `first_stream + i`, so it is the same whenever it is filled.
    """

    cdef readonly Py_ssize_t nbytes
    cdef public Py_ssize_t filled  # the caller's count of the leading groups that it has filled
    cdef TailModel model
    cdef tc_design design
    cdef uint64_t seed, first_stream
    cdef float[:, :, ::1] records
    cdef float[::1] inverse_ranks

    def __cinit__(
        self, TailModel model not None, *, Py_ssize_t m1, Py_ssize_t groups, uint64_t seed,
        uint64_t first_stream,
    ):
        if not 3 <= m1 <= model.n:
            raise ValueError(f"m1={m1} is out of range for n={model.n}")
        self.model, self.seed, self.first_stream = model, seed, first_stream
        self.inverse_ranks = 1 / np.arange(max(m1, model.m), dtype=np.float32).clip(1)
        self.design = tc_design(
            n=model.n, m1=m1, m2=model.m, weights=model.weights,
            inverse_ranks=&self.inverse_ranks[0],
        )
        self.records = np.empty((groups, FIELDS, TC_GROUP), dtype=np.float32)
        self.nbytes = self.records.nbytes + self.inverse_ranks.nbytes

    def fill(self, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t group
        cdef double* scratch = allocate(max(self.design.m1, self.design.m2) * TC_GROUP // 2)
        with nogil:
            for group in range(max(start, 0), min(stop, self.records.shape[0])):
                by_lane.simulate(
                    &self.design, self.seed, self.first_stream + group, <float*>scratch,
                    &self.records[group, 0, 0],
                )
        free(scratch)

    def pivots(self, double p, Py_ssize_t groups):
        """The t at which each bound of the leading groups would just reach the true quantile."""
        if not 0 < groups <= self.records.shape[0]:
            raise ValueError("there is no room for so many groups")
        cdef Reach reach = self.model.reach(QUANTILE, p, UPPER, 0.0)
        cdef tc_pivot pivot = tc_pivot(
            log_target=<float>log(reach.mean), along=<float>reach.along, across=<float>reach.across,
            c1=<float>reach.c1, c2=<float>reach.c2, c3=<float>reach.c3,
        )
        result = np.empty(groups * TC_GROUP, dtype=np.float32)
        cdef float[::1] out = result
        with nogil:
            by_lane.pivots(&self.records[0, 0, 0], groups, pivot, &out[0])
        return result


cdef struct Member:
    void* model
    Py_ssize_t m, depth
    double log_largest
    double* logs


cdef double common_power(const Member* members, Py_ssize_t count, tc_ratio at_one) noexcept nogil:
    cdef PowerSearch search = start_search(1.0, TRIAL_TOLERANCE)
    cdef tc_ratio total
    cdef Py_ssize_t k
    advance(&search, at_one, count)
    while not search.done:
        total = tc_ratio(0.0, 0.0, 0.0)
        for k in range(count):
            power_kernels.add_ratio(members[k].logs, members[k].m, search.gamma, &total)
        advance(&search, total, count)
    return search.gamma


cdef void record(const Member* member, double gamma, float* out) noexcept nogil:
    cdef Py_ssize_t m = (<TailModel>member.model).m
    power_kernels.transform(member.logs, m, gamma, member.logs)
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
            power_kernels.seed(&stream, seed, block)
            for trial in range(out.shape[0]):
                at_one = unused = tc_ratio(0.0, 0.0, 0.0)
                for k in range(count):
                    members[k].log_largest = power_kernels.draw(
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
