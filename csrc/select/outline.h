/* The vector steps of outlining a series: the extremes of one run of values, or of many segments. */
#ifndef TC_OUTLINE_H
#define TC_OUTLINE_H

#include "dispatch.h"

typedef struct {
    /* Each writes the least and the greatest of `count` >= 1 values to ends[0] and ends[1], and
     * returns 0 if a value is NaN. They compare in the data's own type, at its full speed. */
    int (*span_f8)(const void *x, ptrdiff_t count, double *ends);
    int (*span_f4)(const void *x, ptrdiff_t count, double *ends);
    int (*span_i8)(const void *x, ptrdiff_t count, double *ends);
    int (*span_i4)(const void *x, ptrdiff_t count, double *ends);
    /* The least and the greatest value of each of `count` segments of 2^shift values, none NaN. */
    void (*spans)(const double *x, ptrdiff_t count, int shift, double *low, double *high);
} tc_outline;

TC_DECLARE_PATHS(tc_outline, outline)

#endif
