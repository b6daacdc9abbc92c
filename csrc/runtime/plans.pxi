"""The parts of tailcore._engine.plans that every call goes through, compiled for speed.

Two keys are equal only if the arguments would be checked and answered alike. So types matter: True
equals 1, and Decimal("0.25") equals 0.25, but only one of each is accepted.
"""

cimport numpy as cnp

import numpy as np

from tailcore._core.screens import top_clusters


cdef enum:
    MOST_TARGETS = 1000  # with more, a plan would save a small part of the time

# tailcore._engine.plans adds the classes of targets, which the core cannot import.
PLAIN_TARGETS = {float, np.float64}
cdef set PLAIN_ENDS = {float, np.float64, int, type(None)}


cdef object items_of(given, set kinds):
    if type(given) is not list and type(given) is not tuple:
        return None
    for item in given:
        if type(item) not in kinds:
            return None
    return tuple(given)


cpdef object target_key(target):
    """None if the target can have no key."""
    if type(target) is float or type(target) in PLAIN_TARGETS:
        return target
    if cnp.PyArray_CheckExact(target) and cnp.PyArray_TYPE(target) == cnp.NPY_FLOAT64:
        if target.size > MOST_TARGETS:
            return None
        return target.shape, target.dtype.str, target.tobytes()
    return items_of(target, PLAIN_TARGETS)


def plan_key(target, side, level, method, tuple options not None, workers):
    """`options` holds the fields of DataOptions. None if the call can have no plan.

    The key leaves out `n`, which belongs to the sample, and cannot hold what goes row by row.
    """
    cdef Py_ssize_t i
    tail, axis, dim = options[0], options[2], options[3]
    nan_policy, support, prior = options[4], options[5], options[len(options) - 1]
    if type(level) is not float or type(workers) is not int or dim is not None:
        return None
    if axis is not None and type(axis) is not int:
        return None
    for i in range(6, len(options) - 1):
        if options[i] is not None:
            return None
    if support is not None:
        support = items_of(support, PLAIN_ENDS)
        if support is None:
            return None
    target = target_key(target)
    if target is None:
        return None
    return target, side, level, method, tail, axis, nan_policy, support, prior, workers


cdef class PlanBase:
    """`_by_size` holds a `Prepared` for each sample size so far."""

    cdef readonly dict _by_size
    cdef readonly double sign
    cdef readonly bint _counts_events

    def __init__(self, double sign, bint counts_events):
        self._by_size, self.sign, self._counts_events = {}, sign, counts_events

    def answer(self, x, target, n=None, told=0):
        """What the general route gives for x, or None if that route must be taken."""
        found = None
        if n is None and cnp.PyArray_CheckExact(x):
            prepared = self._by_size.get(cnp.PyArray_SIZE(x))
            if prepared is not None and not (self._counts_events and top_clusters(x, self.sign)):
                found = (<Prepared>prepared).answer(x, self.sign, True, None)
                if found is not None and found[1] == 0 and type(found[0]) is not tuple:
                    return found[0]
        return self._answer(x, target, n, told, found)
