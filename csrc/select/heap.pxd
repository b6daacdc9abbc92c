"""Min-heaps of doubles, none of them NaN."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint64_t
from libc.string cimport memmove

cdef enum:
    BETWEEN_LOOKS = 1 << 18  # steps between looks for Ctrl-C


cdef inline void sink(double* heap, Py_ssize_t size, Py_ssize_t at, double value) noexcept nogil:
    """Puts `value` in place of heap[at], or as far below it as it belongs."""
    cdef Py_ssize_t child = 2 * at + 1
    while child < size:
        if child + 1 < size:
            child += heap[child + 1] < heap[child]
        if value <= heap[child]:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value


cdef inline int look_for_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef inline int split_at(double* x, Py_ssize_t size, Py_ssize_t rank, bint watch) except -1 nogil:
    """Hoare's selection: afterwards nothing before x[rank] exceeds anything from it on."""
    cdef Py_ssize_t low = 0, high = size - 1, i, j, swaps = 0
    cdef uint64_t state = 0
    cdef double pivot
    while low < high:
        if watch and high - low > BETWEEN_LOOKS:
            look_for_signals()
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        pivot = x[low + <Py_ssize_t>((state >> 32) % <uint64_t>(high - low + 1))]
        i, j = low, high
        while i <= j:
            while x[i] < pivot:
                i += 1
            while x[j] > pivot:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i, j, swaps = i + 1, j - 1, swaps + 1
                if watch and swaps % BETWEEN_LOOKS == 0:
                    look_for_signals()
        if j < rank:
            low = i
        if rank < i:
            high = j
    return 0


cdef inline int heap_of_largest(
    double* x, Py_ssize_t size, Py_ssize_t held, bint watch
) except -1 nogil:
    """Leaves a heap of the `held` largest at the front. With `watch`, signal handlers may run."""
    cdef Py_ssize_t i
    if held < size:
        split_at(x, size, size - held, watch)
        memmove(x, x + size - held, held * sizeof(double))
    for i in range(held // 2 - 1, -1, -1):
        if watch and i % BETWEEN_LOOKS == 0:
            look_for_signals()
        sink(x, held, i, x[i])
    return 0
