"""Owns the streams' memory and their lock, and fits the tails when that is due."""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.math cimport NAN, fabs, isnan, log
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

import numpy as np

from tailcore._core.numerics cimport allocate
from tailcore._core.runtime cimport Rule
from tailcore._core.screens cimport Sample
from tailcore._core.statuses cimport (
    CONSTANT, FAILURE_BITS, INFINITE, OK, OUTLIER, OUTSIDE_SUPPORT, TOO_SHORT,
)

cnp.import_array()


cdef extern from * nogil:
    """
    #define take_flag(flag) (!__atomic_test_and_set(flag, __ATOMIC_ACQUIRE))
    #define drop_flag(flag) __atomic_clear(flag, __ATOMIC_RELEASE)
    """
    bint take_flag(char* flag)
    void drop_flag(char* flag)


cdef enum:
    MOST_RULES = 32
    FAULT_SHOWN = 500  # values for which a refused one shows in the status
    TILE = 512  # rows that one stream takes before its neighbour, whose values share cache lines

cdef frozenset OTHER_NUMBERS = frozenset((int, np.float32, np.int32, np.int64))
cdef int64_t MOST_SEEN = <int64_t>1 << 60


cdef class Streams:
    """The compiled half of `Monitor`, which sets it up and deals with every container."""

    cdef tc_plan plan
    cdef tc_target_knots* targets
    cdef double* memory
    cdef double* scratch  # a padded copy of a tail, and then the rules' own scratch
    cdef Py_ssize_t count, size  # streams, and doubles in each
    cdef tuple rules
    cdef PyObject* rule_pointers[MOST_RULES]  # the same rules, in a form that needs no GIL
    cdef int64_t rule_sizes[MOST_RULES]
    cdef PyThread_type_lock lock
    cdef char flag
    # Whether a plain number may go straight to the kernel, and whether its levels are a vector.
    cdef bint takes_floats, gives_vectors
    cdef uint32_t refused  # a bit for each cause for which a value was refused
    cdef tailcore_monitor exported

    def __cinit__(self):
        self.lock, self.count = PyThread_allocate_lock(), -1
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)
        free(self.targets)
        free(self.memory)
        free(self.scratch)

    def _plan(
        self, const double[:, ::1] weights not None, probabilities, dict rules not None, *,
        int64_t block, Py_ssize_t kept, int follow, double sign, tuning,
    ):
        """`weights` has a row of knots for each target. `rules` has a rule for each size of sample.

        The sizes must double up to `block`, and then go up by `block` to the window.
        """
        cdef Py_ssize_t i, k, room = 0
        cdef Rule rule
        if self.targets != NULL:
            raise RuntimeError("a monitor is set up only once")
        if weights.shape[1] != TC_KNOTS or kept % 8 or not 0 < len(rules) <= MOST_RULES:
            raise ValueError("the plan does not fit the kernel")
        self.rules = tuple(rules.values())
        for i, (size, rule) in enumerate(rules.items()):
            if rule.width != TC_TAIL_KNOTS:
                raise ValueError("a rule does not fit the kernel")
            self.rule_pointers[i], self.rule_sizes[i] = <PyObject*>rule, size
            room = max(room, rule.depth + rule.scratch_size + 8)
        self.plan.tuning, self.plan.width, self.plan.kept = tuning, weights.shape[0], kept
        self.plan.block, self.plan.warm_up = block, self.rule_sizes[0]
        self.plan.follow, self.plan.sign = follow, sign
        for k in range(TC_TAIL_KNOTS):
            self.plan.tail_log[k] = -log(tc_tail_p[k])
        self.size, self.scratch = tc_stream_size(&self.plan), allocate(kept + room)
        self.targets = <tc_target_knots*>calloc(self.plan.width + 1, sizeof(tc_target_knots))
        if self.targets == NULL:
            raise MemoryError
        self.plan.targets = self.targets
        for i in range(self.plan.width):
            used = np.flatnonzero(weights[i])
            memcpy(self.targets[i].weight, &weights[i, 0], TC_KNOTS * sizeof(double))
            self.targets[i].p = probabilities[i]
            self.targets[i].first, self.targets[i].stop = used[0], used[len(used) - 1] + 1

    def _open(
        self, Py_ssize_t count, double low, double high, state, bint takes_floats,
        bint gives_vectors,
    ):
        """Makes `count` streams: new ones, or those that `_state` gave. Called only once."""
        if self.targets == NULL or self.count >= 0 or count < 0:
            raise RuntimeError("a monitor is opened once, after it is set up")
        cdef const unsigned char[::1] given = b"" if state is None else state
        cdef Py_ssize_t i, each = self.size * sizeof(double)
        if state is not None and (given.shape[0] % each or given.shape[0] // each != count):
            raise ValueError("its length does not fit its header")
        # The extra stream leaves room to start on a cache line.
        free(self.memory)
        self.memory = <double*>calloc(count + 1, each)
        if self.memory == NULL:
            raise MemoryError
        if given.shape[0]:
            memcpy(self.stream(0), &given[0], given.shape[0])
            for i in range(count):
                if not self.is_sound(self.stream(i)):
                    raise ValueError("a count in it is out of range")
        self.plan.low, self.plan.high = low, high
        self.exported = tailcore_monitor(
            TAILCORE_MONITOR_VERSION, count, self.plan.width, <void*>self, host_update, host_level
        )
        with nogil:
            self.enter()
            self.count, self.gives_vectors = count, gives_vectors or self.plan.width > 1
            self.takes_floats = takes_floats and count == 1
            self.leave()

    cdef bint is_sound(self, const tc_stream* stream) noexcept:
        """Whether every count that steers the kernel is in range."""
        cdef int t
        for t in range(TC_TAILS):
            if not (
                0 <= stream.tails[t].size <= self.plan.kept
                and 0 <= stream.tails[t].incident <= stream.seen
            ):
                return False
        return (
            0 <= stream.filter.passes <= stream.filter.age <= stream.seen < MOST_SEEN
            and 0 <= stream.filter.equal_run <= stream.seen
            and 0 <= stream.filter.quiet_run <= stream.seen
            and 0 <= stream.fault_seen <= stream.seen
            and 0 <= stream.filter.clipped_run <= stream.seen
            and stream.fault in (OK, INFINITE, OUTSIDE_SUPPORT)
        )

    cdef inline tc_stream* stream(self, Py_ssize_t index) noexcept nogil:
        cdef char* start = <char*>self.memory
        return <tc_stream*>(<double*>(start + (-<size_t>start & 63)) + index * self.size)

    cdef inline void enter(self) noexcept nogil:
        """Waits for a turn. No one waits for the GIL during a turn, so a host may hold that.

        The flag guards the streams. A call for one value takes the flag alone, since Python's lock
        costs a fifth of such a call. Longer ones first queue for the lock, so none spins for long.
        """
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        while not take_flag(&self.flag):
            pass

    cdef inline void leave(self) noexcept nogil:
        drop_flag(&self.flag)
        PyThread_release_lock(self.lock)

    cdef void fit_tail(self, tc_stream* stream, int which) noexcept nogil:
        cdef tc_tail* tail = &stream.tails[which]
        cdef int64_t n = min(stream.seen, tc_blocks_held(&self.plan, which) * self.plan.block)
        cdef Py_ssize_t i, k = 0
        cdef double beyond
        if tail.size == 0:
            return
        while self.rule_sizes[k] < n:
            k += 1
        cdef PyObject* rule = self.rule_pointers[k]
        cdef Sample sample
        memset(&sample, 0, sizeof(Sample))
        sample.n, sample.depth = n, max(tail.size, (<Rule>rule).depth)
        sample.top = tc_top_of(&self.plan, stream, which)
        if tail.size < sample.depth:
            for i in range(sample.depth):
                self.scratch[i] = sample.top[min(i, tail.size - 1)]
            sample.top = self.scratch
        # The screens are left out: no one could act on a doubt about residuals.
        if (<Rule>rule).apply(&sample, tail.table, self.scratch + sample.depth) & FAILURE_BITS:
            # Ties leave no tail to fit, so the values answer by their ranks.
            for k in range(TC_TAIL_KNOTS):
                tail.table[k] = sample.top[min(<Py_ssize_t>(n * tc_tail_p[k]), sample.depth - 1)]
        # Whatever the shape, the largest value is passed once in n + 1. Beyond it, the fit to a
        # mixture may run wild, and is held below a tail as heavy as the Cauchy's.
        for k in range(1, TC_TAIL_KNOTS):
            beyond = max(1.0 / (n * tc_tail_p[k]) - 1.0, 0.0) * (sample.top[0] - tail.table[0])
            tail.table[k] = min(tail.table[k], sample.top[0] + beyond, TC_LARGEST_VALUE)
            tail.table[k] = max(tail.table[k], tail.table[k - 1])

    cdef inline bint is_stale(self, const tc_stream* stream, int which) noexcept nogil:
        """Residuals change slowly once the window is full, so their two tails then take turns."""
        cdef int64_t blocks = stream.seen // self.plan.block
        return which == TC_RAW or blocks <= TC_BLOCKS or blocks % 2 == which

    cdef inline int64_t next_fit(self, int64_t seen) noexcept nogil:
        cdef Py_ssize_t k = 0
        if seen >= self.plan.block and seen >= self.plan.warm_up:
            return seen - seen % self.plan.block + self.plan.block
        while self.rule_sizes[k] <= seen:
            k += 1
        return self.rule_sizes[k]

    cdef uint32_t advance(
        self, tc_stream* stream, const double* x, Py_ssize_t step, Py_ssize_t count, tc_outputs out
    ) noexcept nogil:
        """Steps one stream. Returns a bit for each cause for which a value was refused, if new."""
        cdef Py_ssize_t taken, wanted
        cdef int64_t due
        cdef uint32_t causes = 0
        cdef int t
        while count > 0:
            due = self.next_fit(stream.seen)
            wanted = min(count, due - stream.seen)
            taken = steps.learn(&self.plan, stream, x, step, wanted, &out)
            if stream.seen == due:
                for t in range(TC_TAILS):
                    if self.is_stale(stream, t):
                        self.fit_tail(stream, t)
                steps.refitted(&self.plan, stream)
            elif taken < wanted:
                x, count = x + taken * step, count - taken
                skip(&out, taken)
                steps.answer(&self.plan, stream, x[0], &out)
                if not isnan(x[0]):
                    stream.fault = INFINITE if fabs(x[0]) > TC_LARGEST_VALUE else OUTSIDE_SUPPORT
                    stream.fault_seen = stream.seen
                    causes |= 1 << stream.fault
                taken = 1
            x, count = x + taken * step, count - taken
            skip(&out, taken)
        return causes

    cdef inline uint32_t news(self, uint32_t causes) noexcept nogil:
        """Those of the causes that this monitor has not met before."""
        causes &= ~self.refused
        self.refused |= causes
        return causes

    cdef int status_of(self, const tc_stream* stream) noexcept nogil:
        if stream.seen < self.plan.warm_up:
            return TOO_SHORT
        if stream.fault and stream.seen - stream.fault_seen < FAULT_SHOWN:
            return stream.fault
        if steps.in_incident(&self.plan, stream):
            return OUTLIER
        return CONSTANT if stream.filter.typical == 0.0 else OK

    @cython.binding(False)
    def update(self, x, *, bint p_values=False):
        """update($self, x, *, p_values=False)
--

Learn from the next values, and return the level that was in force before each.

Time is axis 0 of `x`, and its other axes are the streams. One value of each stream may also be
given with no time axis, once an earlier call has fixed their shape. The levels have the target's
shape and then that of `x`. With `p_values`, the result is the pair (levels, p-values).
"""
        cdef double value, level = NAN, p = NAN
        cdef object levels
        cdef tc_outputs out = tc_outputs(&level, NULL, 1, 1)
        cdef uint32_t causes
        if not (self.takes_floats and (isinstance(x, float) or type(x) in OTHER_NUMBERS)):
            return self._update(x, p_values)
        value, vector = x, None
        if self.gives_vectors:
            vector = np.empty(self.plan.width)
            out.levels = <double*>cnp.PyArray_DATA(vector)
        # If the flag is taken, the general route waits for it without the GIL.
        if not take_flag(&self.flag):
            return self._update(value, p_values)
        if p_values:
            out.p_values = &p
        causes = self.news(self.advance(self.stream(0), &value, 1, 1, out))
        drop_flag(&self.flag)
        if causes:
            self._warn(causes)
        levels = vector if self.gives_vectors else level
        return (levels, p) if p_values else levels

    @property
    def level(self):
        """The level for the next value: the target's shape, and then that of the streams."""
        cdef double level
        cdef tc_outputs out = tc_outputs(&level, NULL, 1, 1)
        if not (self.takes_floats and not self.gives_vectors and take_flag(&self.flag)):
            return self._level()
        steps.answer(&self.plan, self.stream(0), NAN, &out)
        drop_flag(&self.flag)
        return level

    def _step(
        self, const double[:, :] x not None, double[:, :, :] levels, double[:, :] p_values,
        bint learn,
    ):
        """x[time, stream] in; levels[target, time, stream] and p_values[time, stream] out.

        Either output may be None. Returns the new causes for which a value was refused.
        """
        cdef Py_ssize_t rows = x.shape[0], row, j, length, size = sizeof(double)
        cdef tc_outputs out = tc_outputs(NULL, NULL, 0, 0)
        cdef uint32_t causes = 0
        cdef bint fits = x.shape[1] == self.count and x.strides[0] % size == 0
        if levels is not None:
            out.step, out.target_step = levels.strides[1] // size, levels.strides[0] // size
            fits &= (levels.shape[0], levels.shape[1], levels.shape[2]) == (
                self.plan.width, rows, self.count
            )
        if p_values is not None:
            fits &= (p_values.shape[0], p_values.shape[1]) == (rows, self.count)
            fits &= levels is None or rows < 2 or p_values.strides[0] == levels.strides[1]
            out.step = p_values.strides[0] // size
        if not fits:
            raise ValueError("the arrays do not fit the streams")
        cdef bint has_levels = levels is not None and self.plan.width > 0
        cdef bint has_p_values = p_values is not None
        with nogil:
            self.enter()
            row = 0
            while row < rows:
                length = min(TILE if learn else 1, rows - row)
                for j in range(self.count):
                    if j + 1 < self.count:
                        tc_prefetch_stream(self.stream(j + 1))
                    out.levels = &levels[0, row, j] if has_levels else NULL
                    out.p_values = &p_values[row, j] if has_p_values else NULL
                    if learn:
                        causes |= self.advance(
                            self.stream(j), &x[row, j], x.strides[0] // size, length, out
                        )
                    else:
                        steps.answer(&self.plan, self.stream(j), x[row, j], &out)
                row += length
            causes = self.news(causes)
            self.leave()
        return causes

    def _progress(self):
        """Each stream's status code, and how many values it has learned from."""
        cdef uint32_t[::1] codes = np.zeros(max(self.count, 0), np.uint32)
        cdef int64_t[::1] seen = np.zeros(codes.shape[0], np.int64)
        cdef Py_ssize_t i
        with nogil:
            self.enter()
            for i in range(codes.shape[0]):
                codes[i], seen[i] = self.status_of(self.stream(i)), self.stream(i).seen
            self.leave()
        return codes.base, seen.base

    def _state(self):
        cdef double[::1] copy = np.empty(max(self.count, 0) * self.size)
        if copy.shape[0]:
            with nogil:
                self.enter()
                memcpy(&copy[0], self.stream(0), copy.shape[0] * sizeof(double))
                self.leave()
        return copy.base

    def _capsule(self):
        made = PyCapsule_New(&self.exported, TAILCORE_MONITOR_CAPSULE_NAME, release_capsule)
        PyCapsule_SetContext(made, <void*>self)
        Py_INCREF(self)
        return made


cdef inline void skip(tc_outputs* out, Py_ssize_t count) noexcept nogil:
    if out.levels != NULL:
        out.levels += count * out.step
    if out.p_values != NULL:
        out.p_values += count * out.step


cdef void release_capsule(object capsule) noexcept:
    Py_DECREF(<object>PyCapsule_GetContext(capsule))


cdef int host_update(
    void* state, Py_ssize_t index, const double* x, Py_ssize_t count, double* levels,
    double* p_values,
) noexcept nogil:
    if not 0 <= index < (<Streams>state).count:
        return TAILCORE_NO_SUCH_STREAM
    cdef tc_stream* stream = (<Streams>state).stream(index)
    (<Streams>state).enter()
    (<Streams>state).advance(stream, x, 1, count, tc_outputs(levels, p_values, 1, count))
    cdef int status = (<Streams>state).status_of(stream)
    (<Streams>state).leave()
    return status


cdef int host_level(void* state, Py_ssize_t index, double* levels) noexcept nogil:
    if not 0 <= index < (<Streams>state).count:
        return TAILCORE_NO_SUCH_STREAM
    cdef tc_stream* stream = (<Streams>state).stream(index)
    cdef tc_outputs out = tc_outputs(levels, NULL, 1, 1)
    (<Streams>state).enter()
    steps.answer(&(<Streams>state).plan, stream, NAN, &out)
    cdef int status = (<Streams>state).status_of(stream)
    (<Streams>state).leave()
    return status
