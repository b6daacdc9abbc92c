"""A plan's rules for one sample size, applied to one sample with no Python in between.

The same code serves hosts in C, through a capsule or a plain function pointer.
"""

cimport cython
cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.math cimport INFINITY, NAN
from libc.stdint cimport uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset
from posix.stdlib cimport posix_memalign

import numpy as np

from tailcore._core.numerics cimport allocate, padded
from tailcore._core.screens cimport (
    Order, Sample, Series, add_dependence, add_dependence_of, screened_depth, series_of,
    series_of_doubles, summarise_order,
)
from tailcore._core.select cimport Outline, outlines_in, select_doubles, select_vector
from tailcore._core.statuses cimport BEYOND_CHANCE, FAILURE_BITS, HAS_NAN, OK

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


@cython.final
cdef class Prepared:
    """`rules` answer in turn, and answer j of them all goes to `places[j]` of the result.

    The result holds `ends` blocks, each of the target's `shape`, in the data's own sign.
    """

    cdef tuple rules, shape
    cdef PyObject** rule_pointers  # the same rules, in a form that needs no GIL
    cdef Py_ssize_t* places
    cdef Py_ssize_t n, needed  # the sample's size, and how many extreme values the rules need
    cdef readonly Py_ssize_t depth  # how many are read, with those that only the screens want
    cdef Py_ssize_t count, width, ends, room
    cdef double sign, cost, low, high
    cdef bint reads_order, allows_for_order
    cdef tailcore_calibration exported
    cdef int slot

    def __cinit__(self):
        self.slot = -1

    def __init__(
        self, rules, list places, *, Py_ssize_t n, double sign, tuple shape, Py_ssize_t ends,
        bint reads_order, support,
    ):
        cdef Rule rule
        cdef Py_ssize_t i, scratch = 0
        self.rules, self.n, self.sign, self.shape, self.ends = tuple(rules), n, sign, shape, ends
        self.reads_order, self.count, self.needed, self.depth = reads_order, len(self.rules), 1, 1
        self.low, self.high = -INFINITY, INFINITY
        if support is not None:
            self.low, self.high = support
        self.rule_pointers = <PyObject**>malloc((self.count + 1) * sizeof(PyObject*))
        self.places = <Py_ssize_t*>malloc((len(places) + 1) * sizeof(Py_ssize_t))
        if self.rule_pointers == NULL or self.places == NULL:
            raise MemoryError
        for i, rule in enumerate(self.rules):
            self.rule_pointers[i] = <PyObject*>rule
            self.needed, scratch = max(self.needed, rule.depth), max(scratch, rule.scratch_size)
            self.allows_for_order |= isinstance(rule, Allowance)
            deep = rule.thorough or self.allows_for_order
            self.depth = max(self.depth, rule.depth, screened_depth(n, deep))
            self.width += rule.width
            self.cost += rule.cost
        if sorted(places) != list(range(self.width)):
            raise ValueError("the places do not fit the rules")
        for i in range(self.width):
            self.places[i] = places[i]
        # Working memory: the extreme values, the result, one rule's answers, and its scratch.
        self.room = padded(self.depth) + 2 * padded(self.width) + scratch
        self.exported = tailcore_calibration(
            TAILCORE_API_VERSION, n, self.width, <void*>self, apply_exported
        )

    def __dealloc__(self):
        if self.slot >= 0:
            tc_slots[self.slot] = NULL
        free(self.rule_pointers)
        free(self.places)

    cdef int apply(
        self, double* memory, Py_ssize_t depth, const Series* series, const Order* order,
        double* out,
    ) noexcept nogil:
        """`memory` begins with `depth` extreme values. The order comes from `series`, if given."""
        cdef double* answers = memory + padded(self.depth) + padded(self.width)
        cdef double* scratch = answers + padded(self.width)
        cdef Py_ssize_t i, j, done = 0
        cdef int one, status = OK
        cdef Order own
        cdef Sample sample
        sample.top, sample.depth, sample.n, sample.sign = memory, depth, self.n, self.sign
        sample.order, sample.cells.size, sample.censored = order if self.reads_order else NULL, 0, 0
        if self.reads_order and series != NULL:
            summarise_order(series, self.sign, &own)
            sample.order = &own
            if self.allows_for_order:
                add_dependence_of(series, self.sign, memory, depth, &own)
        for i in range(self.count):
            one = (<Rule>self.rule_pointers[i]).answer(&sample, answers, scratch)
            if one & FAILURE_BITS:
                return one
            status |= one
            for j in range((<Rule>self.rule_pointers[i]).width):
                out[self.places[done]] = self.sign * answers[j] + 0.0
                done += 1
        return status & ~BEYOND_CHANCE

    cdef object result(self, double* out):
        if not self.shape and self.ends == 1:
            return out[0]
        if not self.shape:
            return out[0], out[1]
        cdef cnp.ndarray values = np.empty(self.shape if self.ends == 1 else (2, *self.shape))
        cdef Py_ssize_t i
        for i in range(self.width):
            (<double*>cnp.PyArray_DATA(values))[i] = out[i]
        return values if self.ends == 1 else (values[0], values[1])

    cpdef answer(self, cnp.ndarray x, double sign, bint whole, cnp.ndarray order):
        """The result (a float, an array, or a pair for an interval) and its status.

        `sign * x` is the `whole` series as an upper tail, or else its extreme values, and then
        `order` may be its summary or its outline. Returns None if the sample fails or is of another
        kind. The caller then takes the general route, which can explain that.
        """
        if (
            x is None or x.ndim != 1
            or not self.needed <= x.shape[0] <= min(self.n, LONGEST_DIRECT)
            or (whole and x.shape[0] != self.n) or self.cost > LONGEST_COST
            or not (cnp.PyArray_ISFLOAT(x) or cnp.PyArray_ISINTEGER(x))
        ):
            return None
        cdef Series series = series_of(x)
        cdef const Series* ordered = &series if whole else NULL
        cdef const Order* known = NULL
        cdef const Outline* outline = NULL
        cdef Order own
        if order is not None and cnp.PyArray_NBYTES(order) == sizeof(Outline):
            outline = outlines_in(order)
        elif order is not None:
            if cnp.PyArray_NBYTES(order) != sizeof(Order) or not cnp.PyArray_ISCARRAY_RO(order):
                raise ValueError("the summary of the order has the wrong form")
            known = <const Order*>cnp.PyArray_DATA(order)
        cdef Py_ssize_t depth = min(self.depth, x.shape[0])
        cdef double* memory = allocate(self.room)
        cdef double* out = memory + padded(self.depth)
        cdef int status
        try:
            if self.low > -INFINITY and not (
                select_vector(x, -sign, 1, memory) and -memory[0] >= self.low
            ):
                return None
            if not select_vector(x, sign, depth, memory) or memory[0] > self.high:
                return None
            if outline != NULL and self.allows_for_order:
                known = <Order*>memset(&own, 0, sizeof(Order))
                add_dependence(outline, self.sign, memory, depth, &own)
            if self.cost < BRIEF_COST:
                status = self.apply(memory, depth, ordered, known, out)
            else:
                with nogil:
                    status = self.apply(memory, depth, ordered, known, out)
            if status & FAILURE_BITS:
                return None
            return self.result(out), status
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
    cdef Series series = series_of_doubles(x, n)
    cdef void* memory = NULL
    cdef int selected = -1, status
    if posix_memalign(&memory, 64, ((<Prepared>state).room + 1) * sizeof(double)) == 0:
        selected = select_doubles(
            x, n, (<Prepared>state).sign, (<Prepared>state).depth, <double*>memory
        )
    if selected == 1:
        status = (<Prepared>state).apply(
            <double*>memory, (<Prepared>state).depth, &series, NULL, out
        )
    else:
        status = HAS_NAN if selected == 0 else <int>TAILCORE_NO_MEMORY
    free(memory)
    if status & FAILURE_BITS:
        for i in range((<Prepared>state).width):
            out[i] = NAN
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
