"""The order of series that lie end to end in one vector, as the groups of a table do."""

cimport numpy as cnp
from libc.stdint cimport int64_t

from tailcore._core.select cimport longest_span


def summarise_spans(
    cnp.ndarray x not None, cnp.ndarray mask, const int64_t[:, ::1] spans not None, double sign,
    double[:, ::1] out not None,
):
    """Writes a row of `out` for each stretch of x, which `spans` gives by its start and length."""
    longest_span(x, mask, spans)
    if out.shape[0] != spans.shape[0] or out.shape[1] * sizeof(double) != sizeof(Order):
        raise ValueError("summarise_spans needs a row for each span")
    cdef Py_ssize_t row
    cdef Series series = series_of(x)
    cdef const char* data = series.data
    cdef const char* hidden = NULL if mask is None else cnp.PyArray_BYTES(mask)
    series.mask_stride = 0 if mask is None else mask.strides[0]
    with nogil:
        for row in range(spans.shape[0]):
            series.data, series.length = data + spans[row, 0] * series.stride, spans[row, 1]
            if hidden != NULL:
                series.mask = hidden + spans[row, 0] * series.mask_stride
            summarise_order(&series, sign, <Order*>&out[row, 0])
