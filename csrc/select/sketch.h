/* The step that a full sketch spends its time in: passing over values that are not extreme. */
#ifndef TC_SKETCH_H
#define TC_SKETCH_H

#include "dispatch.h"

#define TC_SKETCH_RUN 16 /* the most values in a vector: a skip stops this near the one it found */

/* Each returns how many leading values, in whole vectors, lie within [low, high]. NaN does not.
 * They compare in the data's own type, so that narrow types are read at their full speed. */
typedef struct {
    ptrdiff_t (*skip_f8)(const double *x, ptrdiff_t count, double low, double high);
    ptrdiff_t (*skip_f4)(const float *x, ptrdiff_t count, float low, float high);
    ptrdiff_t (*skip_i8)(const int64_t *x, ptrdiff_t count, int64_t low, int64_t high);
    ptrdiff_t (*skip_i4)(const int32_t *x, ptrdiff_t count, int32_t low, int32_t high);
} tc_sketch;

TC_DECLARE_PATHS(tc_sketch, sketch)

#endif
