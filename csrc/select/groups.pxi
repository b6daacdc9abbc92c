"""Brings the rows of a long table together by group, in three passes and with no sort.

`number_keys` gives each distinct key a code, `count_codes` sizes the groups, and `scatter` copies
each row to its group's stretch of one array. Rows keep their order within a group.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy

import numpy as np


cdef enum:
    ROWS_A_CALL = 1 << 22  # between two looks for Ctrl-C
    ROWS_AHEAD = 24  # each row goes to another cache line, which is asked for this early
    FIRST_SLOTS = 1 << 12
    MOST_GROUPS = 1 << 28

cdef uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15  # 2^64 / phi, which spreads keys over the top bits


cdef struct Slot:
    uint64_t word  # the key if it fits, and otherwise its hash
    int64_t code  # plus 1, so that 0 is an empty slot


cdef inline uint64_t word_of(const char* key, Py_ssize_t size) noexcept nogil:
    cdef uint64_t word = 0, part
    cdef uint32_t half
    if size == 8:
        memcpy(&word, key, 8)
        return word
    if size == 4:
        memcpy(&half, key, 4)
        return half
    while size >= 8:
        memcpy(&part, key, 8)
        word = (word ^ part) * GOLDEN_RATIO
        word ^= word >> 32
        key, size = key + 8, size - 8
    while size:
        size -= 1
        word = ((word << 8) | (word >> 56)) ^ <uint8_t>key[size]
    return word


cdef inline Py_ssize_t first_slot(uint64_t word, int shift) noexcept nogil:
    return <Py_ssize_t>(((word ^ (word >> 32)) * GOLDEN_RATIO) >> shift)


def number_keys(cnp.ndarray keys not None):
    """A code for each key, counting from 0 as they appear, and the first row of each code.

    Keys of a fixed width are equal if their bytes are. Python objects are compared as a dict does.
    """
    if keys.ndim != 1:
        raise ValueError("number_keys needs a vector")
    if keys.dtype.hasobject:
        return number_objects(keys.tolist())
    cdef Py_ssize_t rows = keys.shape[0], size = cnp.PyArray_ITEMSIZE(keys), step = keys.strides[0]
    cdef Py_ssize_t row = 0, groups = 0, slots = FIRST_SLOTS // 4, at, i, stop
    cdef const char* data = cnp.PyArray_BYTES(keys)
    cdef int32_t[::1] codes = np.empty(rows, dtype=np.int32)
    cdef int64_t[::1] first = np.empty(0, dtype=np.int64)
    cdef cnp.ndarray memory
    cdef Slot* table = NULL
    cdef uint64_t word
    cdef int shift = 0
    while row < rows:
        if groups == first.shape[0]:  # the table is kept at most a quarter full
            if groups >= MOST_GROUPS:
                raise ValueError(f"by has more than {<int>MOST_GROUPS:,} groups")
            slots *= 4
            shift, first = 65 - int(slots).bit_length(), np.resize(first, slots // 4)
            memory = np.zeros((slots, 2), dtype=np.int64)
            table = <Slot*>cnp.PyArray_DATA(memory)
            for i in range(groups):
                word = word_of(data + first[i] * step, size)
                at = first_slot(word, shift)
                while table[at].code:
                    at = (at + 1) & (slots - 1)
                table[at] = Slot(word, i + 1)
        stop = min(rows, row + ROWS_A_CALL)
        with nogil:
            while row < stop and groups < first.shape[0]:
                word = word_of(data + row * step, size)
                at = first_slot(word, shift)
                while table[at].code and (table[at].word != word or size > 8 and memcmp(
                    data + row * step, data + first[table[at].code - 1] * step, size
                )):
                    at = (at + 1) & (slots - 1)
                if not table[at].code:
                    first[groups] = row
                    groups += 1
                    table[at] = Slot(word, groups)
                codes[row] = <int32_t>(table[at].code - 1)
                row += 1
        PyErr_CheckSignals()
    return np.asarray(codes), np.asarray(first)[:groups]


cdef number_objects(list keys):
    cdef Py_ssize_t row
    cdef int32_t[::1] codes = np.empty(len(keys), dtype=np.int32)
    cdef dict known = {}
    cdef list first = []
    for row in range(len(keys)):
        code = known.get(keys[row])
        if code is None:
            code = known[keys[row]] = len(first)
            first.append(row)
        codes[row] = code
        if row % ROWS_A_CALL == 0:
            PyErr_CheckSignals()
    return np.asarray(codes), np.array(first, dtype=np.int64)


def count_codes(const int32_t[::1] codes not None, Py_ssize_t groups):
    """How many rows have each code below `groups`, and last, how many have any other."""
    cdef int64_t[::1] counts = np.zeros(groups + 1, dtype=np.int64)
    cdef Py_ssize_t row
    with nogil:
        for row in range(codes.shape[0]):
            counts[min(<uint32_t>codes[row], <uint32_t>groups)] += 1
    return np.asarray(counts)


ctypedef fused item:
    uint8_t
    uint16_t
    uint32_t
    uint64_t


cdef inline bint scatter_items(
    item* out, Py_ssize_t room, const char* data, Py_ssize_t step, const int32_t* codes,
    Py_ssize_t rows, int64_t* places, Py_ssize_t groups,
) noexcept nogil:
    cdef Py_ssize_t row, code
    for row in range(rows):
        if row + ROWS_AHEAD < rows and <uint32_t>codes[row + ROWS_AHEAD] < groups:
            tc_prefetch(<const char*>(out + places[codes[row + ROWS_AHEAD]]), 1)
        code = <uint32_t>codes[row]
        if code < groups:
            if not 0 <= places[code] < room:
                return False
            memcpy(out + places[code], data + row * step, sizeof(item))
            places[code] += 1
    return True


def scatter(cnp.ndarray values not None, const int32_t[::1] codes not None, starts, out):
    """Copies each value to the next free place from `starts[code]`. Other codes are skipped."""
    cdef cnp.ndarray target = out
    cdef int64_t[::1] places = np.array(starts, dtype=np.int64)
    cdef Py_ssize_t size = cnp.PyArray_ITEMSIZE(values), groups = places.shape[0], start, rows
    if (
        values.ndim != 1 or values.shape[0] != codes.shape[0] or size not in (1, 2, 4, 8)
        or values.dtype != target.dtype or values.dtype.hasobject
        or not cnp.PyArray_CHKFLAGS(target, cnp.NPY_ARRAY_CARRAY)
    ):
        raise ValueError("scatter needs a vector of plain values, a code for each, and room")
    cdef Py_ssize_t room = cnp.PyArray_SIZE(target), step = values.strides[0]
    cdef void* to = cnp.PyArray_DATA(target)
    cdef const char* data
    cdef const int32_t* some
    cdef int64_t* at = &places[0] if groups else NULL
    cdef bint fits
    for start in range(0, codes.shape[0] if groups else 0, ROWS_A_CALL):
        data, some = cnp.PyArray_BYTES(values) + start * step, &codes[start]
        rows = min(ROWS_A_CALL, codes.shape[0] - start)
        with nogil:
            if size == 8:
                fits = scatter_items(<uint64_t*>to, room, data, step, some, rows, at, groups)
            elif size == 4:
                fits = scatter_items(<uint32_t*>to, room, data, step, some, rows, at, groups)
            elif size == 2:
                fits = scatter_items(<uint16_t*>to, room, data, step, some, rows, at, groups)
            else:
                fits = scatter_items(<uint8_t*>to, room, data, step, some, rows, at, groups)
        if not fits:
            raise ValueError("a group lies outside the array")
        PyErr_CheckSignals()


cdef Py_ssize_t longest_span(
    cnp.ndarray x, cnp.ndarray mask, const int64_t[:, ::1] spans
) except -1:
    """Checks that each row of `spans` is a start and a length within the vector x."""
    cdef Py_ssize_t row, longest = 0
    if x.ndim != 1 or spans.shape[1] != 2:
        raise ValueError("spans need a vector, and a start and a length each")
    if mask is not None and not (cnp.PyArray_SAMESHAPE(x, mask) and cnp.PyArray_ISBOOL(mask)):
        raise ValueError("spans need a boolean mask of the array's shape")
    for row in range(spans.shape[0]):
        if spans[row, 0] < 0 or not 0 <= spans[row, 1] <= x.shape[0] - spans[row, 0]:
            raise ValueError("a span lies outside the array")
        longest = max(longest, spans[row, 1])
    return longest


def select_spans(
    cnp.ndarray x not None, cnp.ndarray mask, const int64_t[:, ::1] spans not None, double sign,
    double[:, ::1] top not None, int64_t[::1] count not None, int64_t[::1] nans not None,
):
    """As `select`, for the stretches of a vector that `spans` gives by their start and length."""
    cdef Py_ssize_t row, longest = longest_span(x, mask, spans)
    if top.shape[1] < 1 or not spans.shape[0] == top.shape[0] == count.shape[0] == nans.shape[0]:
        raise ValueError("select_spans needs a row and two counts for each span")
    cdef Job job
    cdef double* block = prepare(&job, x[:longest], sign, top.shape[1], 1)
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef const char* hidden = NULL if mask is None else cnp.PyArray_BYTES(mask)
    job.stride, job.mask_stride = x.strides[0], 0 if mask is None else mask.strides[0]
    with nogil:
        for row in range(spans.shape[0]):
            job.length = spans[row, 1]
            select_slice(
                &job, data + spans[row, 0] * job.stride,
                hidden + spans[row, 0] * job.mask_stride if hidden != NULL else NULL, NULL,
                &top[row, 0], &count[row], &nans[row],
            )
    free(block)


def renumber(int32_t[::1] codes not None, const int32_t[::1] new not None):
    """Replaces each code by `new[code]`. A code that lies outside `new` takes its last entry."""
    cdef Py_ssize_t row
    cdef uint32_t last = <uint32_t>new.shape[0] - 1
    if not new.shape[0]:
        raise ValueError("renumber needs a new code for the missing keys")
    with nogil:
        for row in range(codes.shape[0]):
            codes[row] = new[min(<uint32_t>codes[row], last)]


def outline_spans(
    cnp.ndarray x not None, cnp.ndarray mask, const int64_t[:, ::1] spans not None,
    cnp.ndarray records not None,
):
    """As `extend_outlines`, for the stretches of a vector."""
    longest_span(x, mask, spans)
    cdef Outline* outlines = outlines_in(records)
    if records.shape[0] != spans.shape[0]:
        raise ValueError("outline_spans needs a record for each span")
    cdef tc_format format = format_of(x)
    cdef const char* data = cnp.PyArray_BYTES(x)
    cdef const char* hidden = NULL if mask is None else cnp.PyArray_BYTES(mask)
    cdef Py_ssize_t row, stride = x.strides[0], step = 0 if mask is None else mask.strides[0]
    with nogil:
        for row in range(spans.shape[0]):
            extend_outline(
                &outlines[row], data + spans[row, 0] * stride, stride, spans[row, 1], format,
                hidden + spans[row, 0] * step if hidden != NULL else NULL, step,
            )
