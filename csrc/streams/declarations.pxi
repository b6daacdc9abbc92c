"""What Cython needs of stream.h, and the sizes that Python shares with it."""

from libc.stdint cimport int64_t

from tailcore._core.numerics cimport vector_path


cdef extern from "streams/stream.h" nogil:
    enum:
        TC_TAILS
        TC_RAW
        TC_BLOCKS
        TC_KNOTS
        TC_BULK_KNOTS
        TC_TAIL_KNOTS
        TC_FOLLOW_NONE
    const double tc_bulk_p[TC_BULK_KNOTS]
    const double tc_tail_p[TC_TAIL_KNOTS]
    const double TC_LARGEST_VALUE
    ctypedef struct tc_tuning:
        double centre_memory, spread_memory, unit_memory, softness, spread_rate, unit_rate
        double lag_rate, near_steering, far_steering, near_memory, far_memory
    ctypedef struct tc_filter:
        double typical
        int64_t age, passes, clipped_run, equal_run, quiet_run
    ctypedef struct tc_tail:
        double table[TC_TAIL_KNOTS]
        int64_t incident, pardons, size
    ctypedef struct tc_stream:
        tc_filter filter
        tc_tail tails[TC_TAILS]
        int64_t seen, fault, fault_seen
    ctypedef struct tc_target_knots:
        double weight[TC_KNOTS]
        double p
        int64_t first, stop
    ctypedef struct tc_plan:
        tc_tuning tuning
        const tc_target_knots* targets
        Py_ssize_t width, kept
        int64_t block, warm_up
        int follow
        double sign, low, high
        double tail_log[TC_TAIL_KNOTS]
    ctypedef struct tc_outputs:
        double* levels
        double* p_values
        Py_ssize_t step, target_step
    ctypedef struct tc_stream_steps:
        Py_ssize_t (*learn)(
            const tc_plan*, tc_stream*, const double*, Py_ssize_t, Py_ssize_t, const tc_outputs*
        ) noexcept nogil
        void (*answer)(const tc_plan*, const tc_stream*, double, const tc_outputs*) noexcept nogil
        void (*refitted)(const tc_plan*, tc_stream*) noexcept nogil
        int (*in_incident)(const tc_plan*, const tc_stream*) noexcept nogil
    const tc_stream_steps* stream_steps_for(int path)
    Py_ssize_t tc_stream_size(const tc_plan*)
    void tc_prefetch_stream(const tc_stream*)
    double* tc_top_of(const tc_plan*, const tc_stream*, int tail)
    int tc_blocks_held(const tc_plan*, int tail)


cdef extern from "tailcore.h" nogil:
    enum:
        TAILCORE_MONITOR_VERSION
        TAILCORE_NO_SUCH_STREAM
    const char* TAILCORE_MONITOR_CAPSULE_NAME
    ctypedef struct tailcore_monitor:
        int version
        Py_ssize_t streams, width
        void* state
        int (*update)(void*, Py_ssize_t, const double*, Py_ssize_t, double*, double*) noexcept nogil
        int (*level)(void*, Py_ssize_t, double*) noexcept nogil


cdef const tc_stream_steps* steps = stream_steps_for(vector_path())

BLOCKS = TC_BLOCKS
BULK_P = tuple([tc_bulk_p[knot] for knot in range(TC_BULK_KNOTS)])
TAIL_P = tuple([tc_tail_p[knot] for knot in range(TC_TAIL_KNOTS)])
