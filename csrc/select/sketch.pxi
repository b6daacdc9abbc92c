"""The state of a TailSketch: a min-heap of the largest values of `sign * x`, two counts, and
the outline of x.

The heap changes only while the GIL is held and no Python code runs, so each update is atomic with
no lock to be left held by a fork or an interrupt. A long array is first sifted, without the GIL,
against the heap's least value. That floor never falls, so a stale one only keeps too much.
A very large heap is rebuilt as a copy, without the GIL, and takes the old one's place only if no
other update came in meanwhile.
"""

import numpy as np

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.math cimport INFINITY, NAN, ceil, floor, isnan, nextafter, nextafterf, sqrt
from libc.stdint cimport INT32_MAX, INT32_MIN, INT64_MAX, INT64_MIN, int32_t, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from tailcore._core.heap cimport heap_of_largest, look_for_signals, sink
from tailcore._core.numerics cimport vector_path

cnp.import_array()


cdef extern from "select/sketch.h" nogil:
    enum:
        TC_SKETCH_RUN
    ctypedef struct tc_sketch:
        Py_ssize_t (*skip_f8)(const double*, Py_ssize_t, double, double) noexcept nogil
        Py_ssize_t (*skip_f4)(const float*, Py_ssize_t, float, float) noexcept nogil
        Py_ssize_t (*skip_i8)(const int64_t*, Py_ssize_t, int64_t, int64_t) noexcept nogil
        Py_ssize_t (*skip_i4)(const int32_t*, Py_ssize_t, int32_t, int32_t) noexcept nogil
    const tc_sketch* sketch_for(int path)


cdef const tc_sketch* sketch_kernels = sketch_for(vector_path())

# A sketch's unit is a place in this list. Stored sketches hold the number: never reorder it.
UNITS = (None, "W", "D", "h", "m", "s", "ms", "us", "ns", "ps", "fs", "as")
cdef double[12] TICKS_IN_PREVIOUS = [1, 1, 7, 24, 60, 60, 1e3, 1e3, 1e3, 1e3, 1e3, 1e3]

cdef int64_t MAX_COUNT = 1_000_000_000_000_000

cdef enum:
    BLOCK = 1 << 22  # values sifted between looks for Ctrl-C
    SHORT_UPDATE = 1 << 14  # values below which releasing the GIL costs more than it gives
    PIECE = 1 << 17  # values that are worth the Python call of a selection
    MANY = 1 << 12  # values from which it may be quicker to rebuild the heap than to push
    MOST_DISPLACED = 100_000  # more pushes into a full heap would keep Ctrl-C waiting
    LONG_REBUILD = 1 << 20  # values past which a rebuild gives up the GIL
    OUTLINED = 1 << 10  # values that are sifted and outlined together, while they are in the cache
    FEW = 256  # values that are quicker to push one by one than to select from
    SAMPLED = 32  # a floor is guessed from one part in this many

cdef enum Type:
    OTHER, F8, F4, I8, I4, TIMEDELTA


cdef struct Sieve:
    const char* x
    Type type
    double sign, floor  # the floor is NaN, which keeps everything, until the heap is full
    double* kept
    Py_ssize_t position, held, room
    int64_t nans
    tc_format format
    Outline* outline  # has taken the first `outlined` values
    Py_ssize_t outlined


cdef struct Batch:
    const double* values  # all of the `count` numbers that could matter
    Py_ssize_t size
    int64_t count, nans
    int unit
    bint cut  # values were dropped that a sketch with room for more than `size` would keep
    const Outline* outline  # NULL if the order of the values is not known


cdef Type type_of(cnp.ndarray x) noexcept:
    cdef char kind = x.descr.kind
    cdef int size = cnp.PyArray_ITEMSIZE(x)
    if not (cnp.PyArray_ISONESEGMENT(x) and cnp.PyArray_ISBEHAVED_RO(x)):
        return OTHER
    if kind == c"f":
        return F8 if size == 8 else F4 if size == 4 else OTHER
    if kind == c"i":
        return I8 if size == 8 else I4 if size == 4 else OTHER
    return TIMEDELTA if kind == c"m" else OTHER


cdef inline flat(cnp.ndarray x):
    return x if x.ndim == 1 else x.ravel("K")


cdef inline double value_at(const Sieve* sieve, Py_ssize_t i) noexcept nogil:
    if sieve.type == F8:
        return (<const double*>sieve.x)[i]
    if sieve.type == F4:
        return (<const float*>sieve.x)[i]
    if sieve.type == I4:
        return (<const int32_t*>sieve.x)[i]
    cdef int64_t ticks = (<const int64_t*>sieve.x)[i]
    return NAN if ticks == INT64_MIN and sieve.type == TIMEDELTA else <double>ticks


cdef Py_ssize_t skip(const Sieve* sieve, Py_ssize_t count) noexcept nogil:
    """How many of the next values can be passed over. Limits round towards keeping more."""
    cdef Py_ssize_t at = sieve.position
    cdef bint upper = sieve.sign > 0
    cdef double limit = sieve.sign * sieve.floor
    cdef float single
    if sieve.type == F8:
        return sketch_kernels.skip_f8(
            <const double*>sieve.x + at, count,
            -INFINITY if upper else limit, limit if upper else INFINITY,
        )
    if sieve.type == F4:
        single = <float>limit
        if sieve.sign * single > sieve.floor:
            single = nextafterf(single, -sieve.sign * INFINITY)
        return sketch_kernels.skip_f4(
            <const float*>sieve.x + at, count,
            -INFINITY if upper else single, single if upper else INFINITY,
        )
    limit = floor(limit) if upper else ceil(limit)
    if sieve.type == I4 and INT32_MIN <= limit <= INT32_MAX:
        return sketch_kernels.skip_i4(
            <const int32_t*>sieve.x + at, count,
            INT32_MIN if upper else <int32_t>limit, <int32_t>limit if upper else INT32_MAX,
        )
    if sieve.type != I4 and -9e18 <= limit <= 9e18:
        # NaT is stored as the least integer. It must be kept here, to be counted as NaN.
        return sketch_kernels.skip_i8(
            <const int64_t*>sieve.x + at, count,
            INT64_MIN + 1 if upper else <int64_t>limit, <int64_t>limit if upper else INT64_MAX,
        )
    return 0


cdef inline void outline_to(Sieve* sieve, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t size = sieve.format.size, done = sieve.outlined
    if done < stop:
        extend_outline(
            sieve.outline, sieve.x + done * size, size, stop - done, sieve.format, NULL, 0
        )
        sieve.outlined = stop


cdef bint sift(Sieve* sieve, Py_ssize_t stop) noexcept nogil:
    """As `sift_part`, and outlines the values, so that they come from memory only once.

    A run is outlined by its least and greatest value, which mostly show that it needs no sifting.
    """
    cdef Span span = span_for(sieve.format)
    cdef Outline* outline = sieve.outline
    cdef double[2] ends
    cdef Py_ssize_t at, size
    while sieve.position < stop:
        at, size = sieve.position, min(stop - sieve.position, OUTLINED)
        if span != NULL and outline.shift >= LONG_SHIFT and sieve.outlined == at:
            size = min(size, left_in_segment(outline))
            if span(sieve.x + at * sieve.format.size, size, ends):
                add_run(outline, size, ends[0], ends[1], value_at(sieve, at))
                sieve.outlined += size
                if sieve.sign * ends[sieve.sign > 0] <= sieve.floor:
                    sieve.position += size
                    continue
        if not sift_part(sieve, at + size):
            return False
        outline_to(sieve, sieve.position)
    return True


cdef bint sift_part(Sieve* sieve, Py_ssize_t stop) noexcept nogil:
    """Keeps the values above the floor, up to `stop`. False if it ran out of room before that."""
    cdef Py_ssize_t i, end
    cdef double value
    # The compiler can keep a local copy in registers, since no store below can change it.
    cdef Sieve local = sieve[0]
    while local.position < stop and local.held + TC_SKETCH_RUN <= local.room:
        local.position += skip(&local, stop - local.position)
        end = min(stop, local.position + TC_SKETCH_RUN)
        for i in range(local.position, end):
            value = local.sign * value_at(&local, i)
            if not value <= local.floor:
                if isnan(value):
                    local.nans += 1
                else:
                    local.kept[local.held] = value
                    local.held += 1
        local.position = end
    sieve[0] = local
    return local.position == stop


cdef int outline_rest(Sieve* sieve, cnp.ndarray x) except -1:
    """Outlines the values of the vector x that were selected from, and not sifted."""
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef Py_ssize_t size, stride = x.strides[0]
    while sieve.outlined < x.shape[0]:
        size = min(x.shape[0] - sieve.outlined, BLOCK)
        with nogil:
            extend_outline(
                sieve.outline, data + sieve.outlined * stride, stride, size, sieve.format, NULL, 0
            )
        sieve.outlined += size
        PyErr_CheckSignals()
    return 0


cdef void copy_backwards(double* to, const Batch* batch, double scale) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(batch.size):
        to[i] = batch.values[batch.size - 1 - i] * scale + 0.0


cdef double ticks_between(int coarse, int fine) noexcept:
    cdef double ticks = 1.0
    cdef int unit
    for unit in range(coarse + 1, fine + 1):
        ticks *= TICKS_IN_PREVIOUS[unit]
    return ticks


cdef class Reservoir:
    """`select(x, sign, depth)` gives the top of a vector and its counts of numbers and of NaN."""

    cdef readonly Py_ssize_t capacity
    cdef readonly double sign
    cdef readonly int64_t count, nans
    cdef int unit
    cdef object select
    cdef double* heap
    cdef Py_ssize_t held, room
    cdef Outline outline  # of no use unless it has seen all `count` values

    def __cinit__(self, Py_ssize_t capacity, double sign, select):
        if capacity < 1:
            raise ValueError("a sketch needs room for a value")
        self.capacity, self.sign, self.select = capacity, sign, select

    def __dealloc__(self):
        PyMem_Free(self.heap)

    cdef int reserve(self, Py_ssize_t extra) except -1:
        """The heap grows as it fills, so a large capacity costs nothing until data justify it."""
        cdef Py_ssize_t room = min(self.capacity, self.held + extra)
        if room <= self.room:
            return 0
        room = min(self.capacity, max(room, 2 * self.room))
        cdef double* heap = <double*>PyMem_Realloc(self.heap, room * sizeof(double))
        if heap == NULL:
            raise MemoryError(f"no room for a sketch of {room} values")
        self.heap, self.room = heap, room
        return 0

    cdef inline void push(self, double value) noexcept:
        cdef Py_ssize_t at = self.held
        value += 0.0  # -0.0 becomes 0.0, so that the bits do not depend on the order of arrival
        if at == self.capacity:
            if value > self.heap[0]:
                sink(self.heap, at, 0, value)
            return
        while at and value < self.heap[(at - 1) // 2]:
            self.heap[at] = self.heap[(at - 1) // 2]
            at = (at - 1) // 2
        self.heap[at] = value
        self.held += 1

    cdef int admit(self, const Batch* batch) except -1:
        cdef int64_t seen = self.count + self.nans
        cdef int unit = batch.unit
        if seen + batch.count + batch.nans > MAX_COUNT:
            raise ValueError(f"a sketch counts at most {MAX_COUNT:.0e} values: start another")
        if unit != self.unit and (not 0 <= unit < 12 or seen and not (unit and self.unit)):
            raise TypeError(
                "a sketch holds either durations or plain numbers, and this one has the "
                "other kind: convert the new values, or start another sketch"
            )
        return 0

    cdef int push_all(self, const Batch* batch) except -1:
        cdef Py_ssize_t i
        cdef double scale = ticks_between(batch.unit, self.unit)
        self.reserve(batch.size)
        # The values are descending, and a heap fills fastest from its least, so go backwards.
        for i in range(batch.size - 1, -1, -1):
            self.push(batch.values[i] * scale)
        return 0

    cdef bint rebuild(self, const Batch* batch, bint aside) except -1:
        """Makes a new heap in linear time. False if, while it worked aside, the old one changed."""
        cdef Py_ssize_t capacity = min(self.capacity, batch.size) if batch.cut else self.capacity
        cdef Py_ssize_t i, old = self.held, total = old + batch.size, held = min(total, capacity)
        cdef int64_t seen = self.count + self.nans
        cdef int unit = max(self.unit, batch.unit)
        cdef double scale = ticks_between(self.unit, unit)
        cdef double* trimmed
        cdef double* both = <double*>PyMem_Malloc(total * sizeof(double))
        if both == NULL:
            raise MemoryError(f"no room to update a sketch of {held} values")
        try:
            for i in range(old):
                both[i] = self.heap[i] * scale
            scale = ticks_between(batch.unit, unit)
            if aside:
                with nogil:
                    look_for_signals()
                    copy_backwards(both + old, batch, scale)
                    heap_of_largest(both, total, held, True)
                if seen != self.count + self.nans:
                    return False
            else:
                copy_backwards(both + old, batch, scale)
                heap_of_largest(both, total, held, False)
            trimmed = <double*>PyMem_Realloc(both, held * sizeof(double))
            both, self.heap = self.heap, both if trimmed == NULL else trimmed
            scale_outline(&self.outline, ticks_between(self.unit, unit))
            self.held, self.room, self.capacity, self.unit = held, held, capacity, unit
            return True
        finally:
            PyMem_Free(both)

    cdef int commit(self, const Batch* batch) except -1:
        """All or nothing."""
        if batch.count == 0 and batch.nans == 0:
            return 0
        self.admit(batch)
        # Only a rebuild can change the unit or the capacity.
        cdef bint reshapes = batch.unit > self.unit or batch.cut and batch.size < self.capacity
        cdef bint few = batch.size < (max(MANY, self.held // 8) if self.held else LONG_REBUILD)
        if few and self.held + batch.size - self.capacity <= MOST_DISPLACED and not reshapes:
            self.push_all(batch)
        elif not self.rebuild(batch, self.held + batch.size > LONG_REBUILD):
            # Another thread changed the sketch. Rebuild with the GIL held, so that it cannot again.
            self.admit(batch)
            self.rebuild(batch, False)
        if batch.outline != NULL:
            join_outline(&self.outline, batch.outline, ticks_between(batch.unit, self.unit))
        self.count += batch.count
        self.nans += batch.nans
        return 0

    cdef inline void continue_in(self, Outline* outline) noexcept:
        """Makes `outline` an empty one for the values that come next."""
        outline.start = outline.stop = self.outline.stop
        outline.shift = self.outline.shift

    cpdef add_value(self, double value, int unit):
        cdef bint number = not isnan(value)
        cdef Outline outline
        self.continue_in(&outline)
        if number:
            add_run(&outline, 1, value, value, value)
        value *= self.sign
        cdef Batch batch = Batch(&value, number, number, not number, unit, False, &outline)
        self.commit(&batch)

    cdef Py_ssize_t keep_best(self, Sieve* sieve, piece, Py_ssize_t depth) except -1:
        """Selects from the next values, raises the floor, and returns how many were NaN."""
        cdef const double[::1] top
        top, _, nans = self.select(piece, self.sign, depth)
        sieve.position += len(piece)
        if sieve.held:
            kept = np.asarray(<double[:sieve.held]>sieve.kept)
            top = self.select(np.concatenate([kept, top]), 1.0, depth)[0]
        sieve.held = min(top.shape[0], depth)
        if sieve.held:
            memcpy(sieve.kept, &top[0], sieve.held * sizeof(double))
        if sieve.held == depth and not top[depth - 1] <= sieve.floor:
            sieve.floor = top[depth - 1]
        return nans

    cdef int gather(self, Sieve* sieve, cnp.ndarray x, Py_ssize_t depth, double least) except -1:
        """Keeps, of the values above `least`, at least the `depth` largest."""
        cdef Py_ssize_t length = cnp.PyArray_SIZE(x)
        cdef Py_ssize_t stop, last_cut = 0, span = max(PIECE, 64 * depth)
        cdef bint sifting = sieve.type != OTHER and (not isnan(least) or length <= FEW)
        sieve.floor = least
        sieve.position = sieve.held = sieve.nans = 0
        while sieve.position < length:
            if not sifting:
                # Where many values matter it pays to select. That converts them to doubles,
                # so other types go back to the sieve once the floor is high.
                if sieve.position - last_cut >= span:
                    stop = sieve.position
                elif sieve.type == F8 or sieve.type == OTHER:
                    stop = length
                else:
                    stop = min(length, sieve.position + span)
                sieve.nans += self.keep_best(sieve, flat(x)[sieve.position:stop], depth)
                sifting, last_cut = True, stop
            elif length < SHORT_UPDATE:
                sifting = sift(sieve, length)
            else:
                with nogil:
                    sifting = sift(sieve, min(length, sieve.position + BLOCK))
                PyErr_CheckSignals()
        return 0

    cdef bint gather_by_guess(self, Sieve* sieve, cnp.ndarray x, Py_ssize_t depth) except -1:
        """Starts from the floor that the first values predict. False if that proves too high."""
        cdef double expected = <double>depth / SAMPLED
        cdef Py_ssize_t rank = <Py_ssize_t>(expected + 4.0 * sqrt(expected) + 2.0)
        top = self.select(flat(x)[: cnp.PyArray_SIZE(x) // SAMPLED], self.sign, rank)[0]
        if len(top) < rank or top[rank - 1] == -INFINITY:
            return False
        self.gather(sieve, x, depth, nextafter(top[rank - 1], -INFINITY))  # ties must pass
        if sieve.held < depth:
            return False
        self.keep_best(sieve, np.empty(0), depth)  # sorted values go into the heap quickest
        return True

    cpdef add_array(self, cnp.ndarray x, int unit):
        cdef Py_ssize_t length = cnp.PyArray_SIZE(x), depth = max(1, min(self.capacity, length))
        cdef Outline outline
        self.continue_in(&outline)
        cdef Sieve sieve = Sieve(
            cnp.PyArray_BYTES(x), type_of(x), self.sign, NAN, NULL,
            0, 0, min(length, 2 * depth + FEW) + TC_SKETCH_RUN, 0, format_of(x), &outline, 0,
        )
        cdef Batch batch
        cdef bint full = self.held == self.capacity and unit == self.unit
        cdef double least = self.heap[0] if full else NAN
        # If the array is longer than all before it, too many of its values would pass the heap's
        # least value. A higher floor is then guessed from a part of the array.
        cdef bint guessing = (
            sieve.type != OTHER and length > max(4 * SHORT_UPDATE, 16 * depth, 2 * self.count)
        )
        sieve.kept = <double*>malloc(sieve.room * sizeof(double))
        if sieve.kept == NULL:
            raise MemoryError(f"no room to update a sketch of {depth} values")
        try:
            if not (guessing and self.gather_by_guess(&sieve, x, depth)):
                self.gather(&sieve, x, depth, least)
            if sieve.outlined < length:
                outline_rest(&sieve, flat(x))
            batch = Batch(
                sieve.kept, sieve.held, length - sieve.nans, sieve.nans, unit, False, &outline
            )
            self.commit(&batch)
        finally:
            free(sieve.kept)

    def add(self, x):
        """Takes a plain number or a plain array of them. False for anything else."""
        if isinstance(x, float) or type(x) is int:
            self.add_value(x, 0)
        elif cnp.PyArray_CheckExact(x) and (cnp.PyArray_ISFLOAT(x) or cnp.PyArray_ISINTEGER(x)):
            self.add_array(x, 0)
        else:
            return False
        return True

    def fold(
        self, const double[::1] top not None, int64_t count, int64_t nans, int unit,
        cnp.ndarray outline,
    ):
        """Takes in another's largest values. If it dropped some, the capacity falls to its.

        `outline` has the one record of its values, or is None if their order is not known.
        """
        cdef const Outline* later = NULL if outline is None else outlines_in(outline)
        if later != NULL and (outline.shape[0] != 1 or later.stop - later.start != count):
            raise ValueError("the outline does not fit these values")
        cdef Py_ssize_t size = top.shape[0]
        if not 0 <= size <= count <= MAX_COUNT or not 0 <= nans <= MAX_COUNT or count and not size:
            raise ValueError("the counts do not fit these values")
        cdef const double* values = &top[0] if size else NULL
        cdef Batch batch = Batch(values, size, count, nans, unit, size < count, later)
        self.commit(&batch)

    def state(self):
        """The values in no order, the two counts, the unit, the capacity and the outline.

        They are all of one moment. The outline is None if the order of some values is not known.
        """
        cdef cnp.ndarray values, outline = np.empty(1, OUTLINE)
        cdef Py_ssize_t size = -1
        while size < self.held:  # allocating may let another thread run
            size = self.held
            values = np.empty(size)
        cdef Py_ssize_t held = self.held, capacity = self.capacity
        cdef int64_t count = self.count, nans = self.nans
        cdef int unit = self.unit
        if held:
            memcpy(cnp.PyArray_DATA(values), self.heap, held * sizeof(double))
        memcpy(cnp.PyArray_DATA(outline), &self.outline, sizeof(Outline))
        cdef bint known = self.outline.stop == count
        return values[:held], count, nans, unit, capacity, outline if known else None
