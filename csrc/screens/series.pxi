"""Reads the values of a series in their order, from an array of any real dtype and stride."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from tailcore._core.select cimport TC_F4, TC_F8, TC_I8, convert, format_of, tc_format

cnp.import_array()


cdef Series series_of(cnp.ndarray x) except *:
    """The first slice along the last axis."""
    cdef int last = x.ndim - 1
    return Series(cnp.PyArray_BYTES(x), NULL, format_of(x), x.shape[last], x.strides[last], 0)


cdef Series series_of_doubles(const double* x, Py_ssize_t n) noexcept nogil:
    cdef tc_format format = tc_format(type=TC_F8, size=sizeof(double), swapped=False)
    return Series(<const char*>x, NULL, format, n, sizeof(double), 0)


ctypedef fused common:
    double
    float
    int64_t


cdef inline void gather(
    common value, const Series* series, const Py_ssize_t* places, Py_ssize_t count, double* out
) noexcept nogil:
    cdef const char* data = series.data
    cdef Py_ssize_t i, stride = series.stride
    for i in range(count):
        memcpy(&value, data + places[i] * stride, sizeof(value))  # the array may be unaligned
        out[i] = <double>value


cdef void read_places(
    const Series* series, const Py_ssize_t* places, Py_ssize_t count, double* out
) noexcept nogil:
    """Copies the values at `places`, with NaN for the masked ones."""
    cdef Py_ssize_t i
    cdef int type = -1 if series.format.swapped else series.format.type
    if type == TC_F8:
        gather(<double>0, series, places, count, out)
    elif type == TC_F4:
        gather(<float>0, series, places, count, out)
    elif type == TC_I8:
        gather(<int64_t>0, series, places, count, out)
    else:
        for i in range(count):
            convert(series.data + places[i] * series.stride, 0, 1, series.format, out + i)
    if series.mask != NULL:
        for i in range(count):
            if series.mask[places[i] * series.mask_stride]:
                out[i] = NAN
