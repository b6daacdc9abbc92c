"""The largest values of each slice of an array, in one pass and O(depth) memory.

A slice that fits the buffer is picked from directly. A longer one streams past a floor: values
above it go to the buffer, and a full buffer is cut back to the best `depth`, which raises the
floor. A cut frees at least as much room as it keeps, so any order costs linear time.
The end of a slice is read first, so that a rising series, like a falling one, soon sets the floor.
Slices that lie side by side in memory (axis 0 of a C array) are read as tiles and transposed.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint64_t, uintptr_t
from libc.stdlib cimport free
from libc.string cimport memcpy
from posix.stdlib cimport posix_memalign

from tailcore._core.numerics cimport padded, vector_path

cnp.import_array()


cdef extern from "select/selection.h" nogil:
    enum:
        TC_MAX_LANES
    ctypedef struct tc_ahead:
        uintptr_t next, end
    ctypedef struct tc_selection:
        Py_ssize_t (*pick)(
            const double*, Py_ssize_t, double, Py_ssize_t, double*, double*, tc_ahead
        ) noexcept nogil
        Py_ssize_t (*pick_floats)(
            const float*, Py_ssize_t, double, Py_ssize_t, double*, double*, tc_ahead
        ) noexcept nogil
        Py_ssize_t (*filter)(
            const double*, Py_ssize_t, double, double, double*, int64_t*
        ) noexcept nogil
        Py_ssize_t (*filter_floats)(
            const float*, Py_ssize_t, double, double, double*, int64_t*
        ) noexcept nogil
        void (*convert)(const char*, Py_ssize_t, Py_ssize_t, tc_format, double*) noexcept nogil
        void (*transpose)(const double*, Py_ssize_t, Py_ssize_t, double*, Py_ssize_t) noexcept nogil
        Py_ssize_t (*count_ties)(const double*, Py_ssize_t) noexcept nogil
    const tc_selection* selection_for(int path)
    Py_ssize_t tc_pick_scratch(Py_ssize_t count)
    void tc_prefetch(const char* start, Py_ssize_t size)


cdef const tc_selection* kernels = selection_for(vector_path())

cdef enum:
    CHUNK = 1024  # values converted at a time: a chunk stays in the first-level cache
    TILE_COLUMNS = 64  # runs of 512 bytes use whole cache lines, and a tile fits the L2 cache
    TILE_BUFFERS = 1 << 20  # doubles for a tile's buffers; fewer columns are taken to keep to it
    PREFETCH_ROWS = 8
    SLICES_AHEAD = 2  # the very next slice, if fetched now, would not arrive in time
    SHORT_CALL = 4096  # values below which releasing the GIL costs more than it gives


cdef tc_ahead NOTHING = tc_ahead(0, 0)

ctypedef fused real:
    float
    double


cdef struct Stream:
    double* buffer
    Py_ssize_t held
    double floor
    int64_t seen, nans, masked


cdef tc_format format_of(cnp.ndarray x) except *:
    cdef tc_format format
    cdef char kind = x.descr.kind
    format.size = cnp.PyArray_ITEMSIZE(x)
    format.swapped = not cnp.PyArray_ISNOTSWAPPED(x)
    cdef int halvings = (format.size < 8) + (format.size < 4) + (format.size < 2)
    if kind == c"f":
        format.type = TC_LONG_DOUBLE if format.size > 8 else TC_F8 + halvings
    elif kind == c"i":
        format.type = TC_I8 + halvings
    elif kind == c"u":
        format.type = TC_U8 + halvings
    elif kind == c"m":
        format.type = TC_TIMEDELTA
    else:
        raise TypeError(f"cannot select from an array of dtype {x.dtype}")
    return format


cdef double* plan(Job* job, Py_ssize_t columns) noexcept nogil:
    """Sizes the buffers. Returns one block to free (scratch, chunks, stream buffers), or NULL."""
    cdef void* block = NULL
    job.capacity = padded(min(3 * job.depth + 2 * CHUNK, job.depth + job.length + CHUNK))
    cdef Py_ssize_t scratch = tc_pick_scratch(job.capacity)
    cdef Py_ssize_t size = scratch + columns * (CHUNK + job.capacity + 3 * TC_MAX_LANES)
    if posix_memalign(&block, 64, size * sizeof(double)):
        return NULL
    job.scratch = <double*>block
    job.chunk = job.scratch + scratch
    return job.scratch


cdef double* prepare(
    Job* job, cnp.ndarray x, double sign, Py_ssize_t depth, Py_ssize_t columns
) except NULL:
    """Fills in the job for the slices of x. Returns one block to free."""
    job.format = format_of(x)
    job.length, job.stride, job.mask_stride = x.shape[x.ndim - 1], x.strides[x.ndim - 1], 0
    job.sign, job.depth = sign, depth
    if plan(job, columns) == NULL:
        raise MemoryError(f"no room to select the {depth} most extreme values")
    return job.scratch


cdef inline void resume(
    const Job* job, Stream* stream, double* buffer, const double* top, int64_t count
) noexcept nogil:
    stream.buffer = buffer
    stream.held = min(count, job.depth)
    stream.floor = top[job.depth - 1] if count >= job.depth else -INFINITY
    stream.seen = count
    stream.nans = stream.masked = 0
    memcpy(buffer, top, stream.held * sizeof(double))


cdef void feed(
    const Job* job, Stream* stream, const real* x, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t step
    cdef double* room
    stream.seen += count
    while count > 0:
        if job.capacity - stream.held < min(count, CHUNK):
            kernels.pick(
                stream.buffer, stream.held, 1.0, job.depth, job.scratch, stream.buffer, NOTHING
            )
            stream.held = job.depth
            stream.floor = stream.buffer[job.depth - 1]
        step, room = min(count, job.capacity - stream.held), stream.buffer + stream.held
        if real is float:
            stream.held += kernels.filter_floats(
                x, step, job.sign, stream.floor, room, &stream.nans
            )
        else:
            stream.held += kernels.filter(x, step, job.sign, stream.floor, room, &stream.nans)
        x += step
        count -= step


cdef void finish(
    const Job* job, Stream* stream, double* top, int64_t* count, int64_t* nans
) noexcept nogil:
    cdef Py_ssize_t i, found = min(stream.held, job.depth)
    count[0] = stream.seen - stream.nans
    nans[0] += stream.nans - stream.masked
    if found:
        kernels.pick(stream.buffer, stream.held, 1.0, found, job.scratch, top, NOTHING)
    # Values of -inf never pass the first floor, so they are made up here.
    for i in range(found, job.depth):
        top[i] = -INFINITY if i < count[0] else NAN


cdef inline bint is_short(const Job* job, int64_t count) noexcept nogil:
    """Whether a slice, of which `count` numbers were seen before, can do without a stream."""
    return count == 0 and job.depth <= job.length <= job.capacity


cdef inline void pick_whole(
    const Job* job, const real* x, tc_ahead ahead, double* top, int64_t* count, int64_t* nans
) noexcept nogil:
    cdef Py_ssize_t i
    if real is float:
        count[0] = kernels.pick_floats(x, job.length, job.sign, job.depth, job.scratch, top, ahead)
    else:
        count[0] = kernels.pick(x, job.length, job.sign, job.depth, job.scratch, top, ahead)
    nans[0] += job.length - count[0]
    for i in range(count[0], job.depth):
        top[i] = NAN


cdef inline Py_ssize_t first_read(const Job* job) noexcept nogil:
    """Where reading begins, to wrap round later: a whole number of chunks into the slice."""
    return max(0, job.length - job.depth - CHUNK) // CHUNK * CHUNK


cdef inline void select_in_place(
    const Job* job, const real* x, tc_ahead ahead, double* top, int64_t* count, int64_t* nans
) noexcept nogil:
    cdef Stream stream
    if is_short(job, count[0]):
        pick_whole(job, x, ahead, top, count, nans)
        return
    cdef Py_ssize_t start = first_read(job)
    resume(job, &stream, job.chunk + CHUNK, top, count[0])
    feed(job, &stream, x + start, job.length - start)
    feed(job, &stream, x, start)
    finish(job, &stream, top, count, nans)


cdef inline Py_ssize_t hide_masked(
    double* values, const char* mask, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    """Makes the masked values NaN, and counts them."""
    cdef Py_ssize_t i = 0, hidden = 0
    cdef uint64_t eight
    while i < count:
        if stride == 1 and i + 8 <= count:
            memcpy(&eight, mask + i, 8)
            if not eight:
                i += 8
                continue
        for i in range(i, min(i + 8, count)):
            if mask[i * stride]:
                values[i] = NAN
                hidden += 1
        i += 1
    return hidden


cdef void select_slice(
    const Job* job, const char* x, const char* mask, const char* coming,
    double* top, int64_t* count, int64_t* nans,
) noexcept nogil:
    """`coming`, unless NULL, is a slice that will be read soon."""
    cdef Stream stream
    cdef Py_ssize_t start, step, done = 0, size = job.format.size
    cdef tc_ahead ahead = NOTHING
    if coming != NULL and job.stride == size:
        ahead = tc_ahead(<uintptr_t>coming, <uintptr_t>coming + job.length * size)
    if job.stride == size and mask == NULL and not job.format.swapped:
        if job.format.type == TC_F8 and <uintptr_t>x % sizeof(double) == 0:
            select_in_place(job, <const double*>x, ahead, top, count, nans)
            return
        if job.format.type == TC_F4 and <uintptr_t>x % sizeof(float) == 0:
            select_in_place(job, <const float*>x, ahead, top, count, nans)
            return
    resume(job, &stream, job.chunk + CHUNK, top, count[0])
    start = first_read(job)
    while done < job.length:
        step = min(CHUNK, job.length - start)
        kernels.convert(x + start * job.stride, job.stride, step, job.format, job.chunk)
        if mask != NULL:
            stream.masked += hide_masked(
                job.chunk, mask + start * job.mask_stride, job.mask_stride, step
            )
        if step == job.length and is_short(job, count[0]):
            pick_whole(job, job.chunk, ahead, top, count, nans)
            nans[0] -= stream.masked
            return
        feed(job, &stream, job.chunk, step)
        done += step
        start = (start + step) % job.length
    finish(job, &stream, top, count, nans)


cdef void read_tile(
    const Job* job, const char* x, Py_ssize_t columns, Py_ssize_t rows, Py_ssize_t tile_stride
) noexcept nogil:
    cdef double band[TC_MAX_LANES * TILE_COLUMNS]
    cdef Py_ssize_t row, lane
    for row in range(rows):
        lane = row % TC_MAX_LANES
        if row + PREFETCH_ROWS < rows:
            tc_prefetch(x + (row + PREFETCH_ROWS) * job.stride, columns * job.format.size)
        kernels.convert(
            x + row * job.stride, job.format.size, columns, job.format, band + lane * TILE_COLUMNS
        )
        if lane == TC_MAX_LANES - 1 or row == rows - 1:
            kernels.transpose(band, TILE_COLUMNS, columns, job.chunk + row - lane, tile_stride)


cdef void select_tile(
    const Job* job, const char* x, Py_ssize_t columns, double* top, int64_t* count, int64_t* nans
) noexcept nogil:
    cdef Stream streams[TILE_COLUMNS]
    cdef Py_ssize_t column, step, done = 0, start = first_read(job)
    # An odd number of cache lines between columns spreads them over the cache's sets.
    cdef Py_ssize_t tile_stride = padded(min(CHUNK, job.length)) | TC_MAX_LANES
    cdef double* buffers = job.chunk + padded(columns) * tile_stride
    cdef double* values
    cdef double* best
    while done < job.length:
        step = min(CHUNK, job.length - start)
        read_tile(job, x + start * job.stride, columns, step, tile_stride)
        for column in range(columns):
            values = job.chunk + column * tile_stride
            best = top + column * job.depth
            if step == job.length and is_short(job, count[column]):
                pick_whole(job, values, NOTHING, best, count + column, nans + column)
                continue
            if done == 0:
                resume(
                    job, &streams[column], buffers + column * (job.capacity + TC_MAX_LANES),
                    best, count[column],
                )
            feed(job, &streams[column], values, step)
            if done + step == job.length:
                finish(job, &streams[column], best, count + column, nans + column)
        done += step
        start = (start + step) % job.length


cdef const char* slice_start(
    const char* data, const cnp.npy_intp* shape, const cnp.npy_intp* strides, int axes,
    Py_ssize_t row,
) noexcept nogil:
    cdef int axis
    for axis in range(axes - 1, 0, -1):
        data += row % shape[axis] * strides[axis]
        row //= shape[axis]
    return data + row * strides[0]


def select(
    cnp.ndarray x not None, cnp.ndarray mask, double sign, Py_ssize_t first,
    double[:, ::1] top not None, int64_t[::1] count not None, int64_t[::1] nans not None,
):
    """Folds slices `first`, `first + 1`, ... of `sign * x`, along its last axis, into `top`.

    Each row of `top` holds the largest of the `count` numbers seen so far, descending and then
    NaN. Start with counts of zero. Masked entries are skipped, and NaN is counted in `nans`.
    """
    cdef Py_ssize_t rows = top.shape[0], depth = top.shape[1], row = 0, columns = 1, run
    cdef int axes = x.ndim - 1
    if axes < 1 or depth < 1 or not rows == count.shape[0] == nans.shape[0]:
        raise ValueError("select needs a batch of slices, and a row and two counts for each")
    if first < 0 or first + rows > cnp.PyArray_MultiplyList(x.shape, axes):
        raise ValueError("select was given slices outside the array")
    if mask is not None and not (cnp.PyArray_SAMESHAPE(x, mask) and cnp.PyArray_ISBOOL(mask)):
        raise ValueError("select needs a boolean mask of the array's shape")

    if (
        mask is None and x.shape[axes] > 1 and x.shape[axes - 1] >= TC_MAX_LANES // 2
        and x.strides[axes - 1] == cnp.PyArray_ITEMSIZE(x)
    ):
        columns = padded(min(TILE_COLUMNS, rows, TILE_BUFFERS // (3 * depth) + 1))

    cdef Job job
    cdef const char* start
    cdef const char* mask_data = NULL
    cdef const char* hidden = NULL
    cdef const char* coming
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef const cnp.npy_intp* shape = x.shape
    cdef const cnp.npy_intp* strides = x.strides
    cdef const cnp.npy_intp* mask_strides = NULL
    cdef double* block = prepare(&job, x, sign, depth, columns)
    if mask is not None:
        mask_data, mask_strides = cnp.PyArray_BYTES(mask), mask.strides
        job.mask_stride = mask_strides[axes]

    with nogil:
        while row < rows:
            start = slice_start(data, shape, strides, axes, first + row)
            if columns > 1:
                run = min(columns, rows - row, shape[axes - 1] - (first + row) % shape[axes - 1])
                select_tile(&job, start, run, &top[row, 0], &count[row], &nans[row])
                row += run
                continue
            if mask_data != NULL:
                hidden = slice_start(mask_data, shape, mask_strides, axes, first + row)
            coming = NULL
            if row + SLICES_AHEAD < rows:
                coming = slice_start(data, shape, strides, axes, first + row + SLICES_AHEAD)
            select_slice(&job, start, hidden, coming, &top[row, 0], &count[row], &nans[row])
            row += 1
    free(block)


cdef bint select_vector(cnp.ndarray x, double sign, Py_ssize_t depth, double* out) except -1:
    """The `depth` largest of `sign * x`, for 1-D x. False if it holds NaN or too few values."""
    cdef Job job
    cdef int64_t count = 0, nans = 0
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef double* block = prepare(&job, x, sign, depth, 1)
    if job.length < SHORT_CALL:
        select_slice(&job, data, NULL, NULL, out, &count, &nans)
    else:
        with nogil:
            select_slice(&job, data, NULL, NULL, out, &count, &nans)
    free(block)
    return nans == 0 and count >= depth


cdef int select_doubles(
    const double* x, Py_ssize_t n, double sign, Py_ssize_t depth, double* out
) noexcept nogil:
    """As `select_vector`, for contiguous doubles and with no Python. -1 if memory runs out."""
    cdef Job job
    cdef int64_t count = 0, nans = 0
    if not 1 <= depth <= n:
        return 0
    job.format = tc_format(type=TC_F8, size=sizeof(double), swapped=False)
    job.length, job.stride, job.mask_stride = n, sizeof(double), 0
    job.sign, job.depth = sign, depth
    if plan(&job, 1) == NULL:
        return -1
    select_slice(&job, <const char*>x, NULL, NULL, out, &count, &nans)
    free(job.scratch)
    return nans == 0


cdef void convert(
    const char* data, Py_ssize_t stride, Py_ssize_t count, tc_format format, double* out
) noexcept nogil:
    """Values of any real dtype as doubles. A missing duration becomes NaN."""
    kernels.convert(data, stride, count, format, out)


cdef Py_ssize_t count_ties(const double* top, Py_ssize_t depth) noexcept nogil:
    return kernels.count_ties(top, depth)
