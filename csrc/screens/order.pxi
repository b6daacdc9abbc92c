"""The summary of a series' order, which travels to the rule with its extreme values."""

cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from tailcore._core.select cimport Job, prepare, select_slice, slice_start
from tailcore._core.statuses cimport BEYOND_CHANCE, TREND


cdef extern from "select/selection.h" nogil:
    void tc_prefetch(const char* start, Py_ssize_t size)


# Those of the struct Order.
ORDER_FIELDS = (
    "trend", "weight", "score", "largest", "threshold", "above", "bursts", "episodes", "wander",
    "spread", "anchor",
)


cdef void summarise_order(const Series* series, double sign, Order* order) noexcept nogil:
    """The trend alone; `add_dependence` gives the rest. `sign` is -1 for the lower tail."""
    memset(order, 0, sizeof(Order))
    order.trend = trend_of(series)


cdef int doubts_about_order(const Order* order) noexcept nogil:
    if order == NULL or not order.trend:
        return 0
    return TREND | (BEYOND_CHANCE if order.trend > 1 else 0)


def summarise_orders(
    cnp.ndarray x not None, cnp.ndarray mask, double sign, Py_ssize_t first,
    double[:, ::1] out not None,
):
    """Writes a row of `out` for each slice along the last axis, from the slice `first` on."""
    cdef int axes = x.ndim - 1
    if axes < 1 or out.shape[1] * sizeof(double) != sizeof(Order):
        raise ValueError("summarise_orders needs a batch of slices, and a row for each")
    if first < 0 or first + out.shape[0] > cnp.PyArray_MultiplyList(x.shape, axes):
        raise ValueError("summarise_orders was given slices outside the array")
    if mask is not None and not (cnp.PyArray_SAMESHAPE(x, mask) and cnp.PyArray_ISBOOL(mask)):
        raise ValueError("summarise_orders needs a boolean mask of the array's shape")

    cdef Py_ssize_t row
    cdef Series series = series_of(x)
    cdef const char* data = series.data
    cdef const char* mask_data = NULL
    cdef const cnp.npy_intp* shape = x.shape
    cdef const cnp.npy_intp* strides = x.strides
    cdef const cnp.npy_intp* mask_strides = NULL
    if mask is not None:
        mask_data, mask_strides = cnp.PyArray_BYTES(mask), mask.strides
        series.mask_stride = mask_strides[axes]
    with nogil:
        for row in range(out.shape[0]):
            series.data = slice_start(data, shape, strides, axes, first + row)
            if mask_data != NULL:
                series.mask = slice_start(mask_data, shape, mask_strides, axes, first + row)
            summarise_order(&series, sign, <Order*>&out[row, 0])


def read_rows(
    cnp.ndarray x not None, double sign, bint dependence, Py_ssize_t first,
    double[:, ::1] top not None, int64_t[::1] count not None, int64_t[::1] nans not None,
    double[:, ::1] out not None,
):
    """As `select`, `summarise_orders` and `add_dependences`, while each slice is in the cache."""
    cdef Py_ssize_t row, held, rows = top.shape[0], depth = top.shape[1]
    cdef int axes = x.ndim - 1
    if axes < 1 or depth < 1 or out.shape[1] * sizeof(double) != sizeof(Order) or not (
        rows == count.shape[0] == nans.shape[0] == out.shape[0]
    ):
        raise ValueError("read_rows needs a batch of slices, and a row of each array for each")
    if first < 0 or first + rows > cnp.PyArray_MultiplyList(x.shape, axes):
        raise ValueError("read_rows was given slices outside the array")

    cdef Job job
    cdef Order* order
    cdef Series series = series_of(x)
    cdef const char* data = series.data
    cdef const char* coming
    cdef const cnp.npy_intp* shape = x.shape
    cdef const cnp.npy_intp* strides = x.strides
    # The next slice is fetched in parts, since a long burst of requests would stall this one.
    cdef Py_ssize_t third = series.length * series.stride // 3
    cdef double* block = prepare(&job, x, sign, depth, 1)
    with nogil:
        for row in range(rows):
            series.data = slice_start(data, shape, strides, axes, first + row)
            coming = slice_start(data, shape, strides, axes, first + min(row + 1, rows - 1))
            order, count[row], nans[row] = <Order*>&out[row, 0], 0, 0
            tc_prefetch(coming, third)
            select_slice(&job, series.data, NULL, NULL, &top[row, 0], &count[row], &nans[row])
            tc_prefetch(coming + third, third)
            summarise_order(&series, sign, order)
            tc_prefetch(coming + 2 * third, third)
            held = min(count[row], depth)
            if dependence and not nans[row] and has_plain_doubles(&series):
                add_dependence_of_numbers(
                    <const double*>series.data, series.length, sign, &top[row, 0], held, order
                )
            elif dependence:
                add_dependence_of(&series, sign, &top[row, 0], held, order)
    free(block)
