"""A query made ready for one sample size, and applied to one sample with no Python in between.

The `answer` methods return None whenever there is something to explain: a failure, a doubt, or
input of another kind. The caller then takes the general route, which gives the error or warning.
The same code serves hosts in C, through a capsule or a plain function pointer.
"""

cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.math cimport NAN
from libc.stdint cimport int64_t, uintptr_t
from libc.stdlib cimport free, malloc
from posix.stdlib cimport posix_memalign

import numpy as np

from tailcore._core.numerics cimport allocate, padded
from tailcore._core.screens cimport has_trend, vector_has_trend
from tailcore._core.select cimport select_doubles, select_vector
from tailcore._core.statuses cimport FAILURE_BITS, HAS_NAN, OK, TREND

cnp.import_array()


cdef extern from "runtime/entry_points.h" nogil:
    enum:
        TAILCORE_API_VERSION
        TAILCORE_NO_MEMORY
        TC_SLOTS
    const char* TAILCORE_CAPSULE_NAME
    ctypedef struct tailcore_calibration:
        int version
        Py_ssize_t n, width
        void* state
        int (*apply)(void*, const double*, double*) noexcept nogil
    ctypedef int (*tc_entry_point)(void*, void*) noexcept nogil
    const tailcore_calibration* tc_slots[TC_SLOTS]
    const tc_entry_point tc_entry_points[TC_SLOTS]


cdef enum:
    LONGEST_DIRECT = 1 << 20  # a longer vector goes by blocks, which threads share and Ctrl-C stops
    BRIEF_COST = 2000  # nanoseconds below which releasing the GIL costs more than it gives
    LONGEST_COST = 40_000_000  # nanoseconds above which Ctrl-C would wait too long

cdef int last_slot = 0


cdef class Prepared:
    """`rules` answer in turn, and answer j of them all goes to `places[j]` of the result.

    The result holds `ends` blocks, each of the target's `shape`, in the data's own sign.
    """

    cdef tuple rules, shape
    cdef PyObject** rule_pointers  # the same rules, in a form that needs no GIL
    cdef const int64_t[::1] places
    cdef readonly Py_ssize_t n, depth
    cdef Py_ssize_t count, width, ends, room
    cdef double sign, cost
    cdef bint checks_trend
    cdef tailcore_calibration exported
    cdef int slot

    def __cinit__(self):
        self.slot = -1

    def __init__(
        self, rules, places, *, Py_ssize_t n, double sign, tuple shape, Py_ssize_t ends,
        bint checks_trend,
    ):
        cdef Rule rule
        cdef Py_ssize_t i, scratch = 0
        self.rules, self.places = tuple(rules), np.array(places, dtype=np.int64)
        self.n, self.sign, self.shape, self.ends = n, sign, shape, ends
        self.checks_trend, self.count, self.depth = checks_trend, len(self.rules), 1
        self.rule_pointers = <PyObject**>malloc((self.count + 1) * sizeof(PyObject*))
        if self.rule_pointers == NULL:
            raise MemoryError
        for i, rule in enumerate(self.rules):
            self.rule_pointers[i] = <PyObject*>rule
            self.depth, scratch = max(self.depth, rule.depth), max(scratch, rule.scratch_size)
            self.width += rule.width
            self.cost += rule.cost
        if sorted(places) != list(range(self.width)):
            raise ValueError("the places do not fit the rules")
        # Working memory: the extreme values, the result, one rule's answers, and its scratch.
        self.room = padded(self.depth) + 2 * padded(self.width) + scratch
        self.exported = tailcore_calibration(
            TAILCORE_API_VERSION, n, self.width, <void*>self, apply_exported
        )

    def __dealloc__(self):
        if self.slot >= 0:
            tc_slots[self.slot] = NULL
        free(self.rule_pointers)

    cdef int apply(self, double* memory, double* out) noexcept nogil:
        """`memory` begins with the extreme values."""
        cdef double* answers = memory + padded(self.depth) + padded(self.width)
        cdef double* scratch = answers + padded(self.width)
        cdef Py_ssize_t i, j, done = 0
        cdef int one, status = OK
        for i in range(self.count):
            one = (<Rule>self.rule_pointers[i]).answer(memory, answers, scratch)
            if one & FAILURE_BITS:
                return one
            status |= one
            for j in range((<Rule>self.rule_pointers[i]).width):
                out[self.places[done]] = self.sign * answers[j] + 0.0
                done += 1
        return status

    cdef object result(self, double* memory):
        cdef double* out = memory + padded(self.depth)
        cdef int status
        if self.cost > LONGEST_COST:
            return None
        if self.cost < BRIEF_COST:
            status = self.apply(memory, out)
        else:
            with nogil:
                status = self.apply(memory, out)
        if status != OK:
            return None
        if not self.shape and self.ends == 1:
            return out[0]
        if not self.shape:
            return out[0], out[1]
        cdef cnp.ndarray values = np.empty(self.shape if self.ends == 1 else (2, *self.shape))
        cdef Py_ssize_t i
        for i in range(self.width):
            (<double*>cnp.PyArray_DATA(values))[i] = out[i]
        return values if self.ends == 1 else (values[0], values[1])

    def answer(self, x):
        """For a plain vector of n numbers: a float or an array, or a pair for an interval."""
        if not cnp.PyArray_CheckExact(x):
            return None
        cdef cnp.ndarray vector = x
        if (
            vector.ndim != 1 or vector.shape[0] != self.n or self.n > LONGEST_DIRECT
            or not (cnp.PyArray_ISFLOAT(vector) or cnp.PyArray_ISINTEGER(vector))
            or (self.checks_trend and vector_has_trend(vector))
        ):
            return None
        return self.from_vector(vector, self.sign)

    def answer_extremes(self, cnp.ndarray top not None):
        """The same from the sample's extreme values, as an upper tail and in any order."""
        if top.ndim != 1 or not self.depth <= top.shape[0] <= LONGEST_DIRECT:
            return None
        return self.from_vector(top, 1.0)

    cdef object from_vector(self, cnp.ndarray x, double sign):
        cdef double* memory = allocate(self.room)
        try:
            return self.result(memory) if select_vector(x, sign, self.depth, memory) else None
        finally:
            free(memory)

    def capsule(self):
        """A new capsule around a `tailcore_calibration`. It holds a reference to this object."""
        made = PyCapsule_New(&self.exported, TAILCORE_CAPSULE_NAME, release_capsule)
        PyCapsule_SetContext(made, <void*>self)
        Py_INCREF(self)
        return made

    def address(self):
        """The address of a C function f(x, out), which is good while this object lives."""
        global last_slot
        cdef int _
        # Slots are taken in turn, so that one that was just freed is the last to be used again.
        for _ in range(TC_SLOTS if self.slot < 0 else 0):
            last_slot = (last_slot + 1) % TC_SLOTS
            if tc_slots[last_slot] == NULL:
                self.slot, tc_slots[last_slot] = last_slot, &self.exported
                break
        if self.slot < 0:
            raise RuntimeError(
                f"{<int>TC_SLOTS} calibrations already have a function pointer, which is the "
                "limit: drop those that are no longer needed, or use capsule, which has no limit"
            )
        return <uintptr_t>tc_entry_points[self.slot]


cdef void release_capsule(object capsule) noexcept:
    Py_DECREF(<object>PyCapsule_GetContext(capsule))


cdef int apply_exported(void* state, const double* x, double* out) noexcept nogil:
    cdef Py_ssize_t i, n = (<Prepared>state).n
    cdef void* memory = NULL
    cdef int selected = -1, status
    if posix_memalign(&memory, 64, ((<Prepared>state).room + 1) * sizeof(double)) == 0:
        selected = select_doubles(
            x, n, (<Prepared>state).sign, (<Prepared>state).depth, <double*>memory
        )
    if selected == 1:
        status = (<Prepared>state).apply(<double*>memory, out)
    else:
        status = HAS_NAN if selected == 0 else <int>TAILCORE_NO_MEMORY
    free(memory)
    if status & FAILURE_BITS:
        for i in range((<Prepared>state).width):
            out[i] = NAN
    elif (<Prepared>state).checks_trend and has_trend(x, n):
        status |= TREND
    return status


def floats_of(x):
    """A list or tuple of Python floats as an array, faster than NumPy. None for other items."""
    cdef tuple items = tuple(x)
    cdef cnp.ndarray vector = np.empty(len(items))
    cdef double* values = <double*>cnp.PyArray_DATA(vector)
    cdef Py_ssize_t i
    for i in range(len(items)):
        item = items[i]
        if isinstance(item, float):
            values[i] = PyFloat_AS_DOUBLE(item)
        elif type(item) is int and -(1 << 53) <= item <= 1 << 53:
            values[i] = item
        else:
            return None
    return vector
