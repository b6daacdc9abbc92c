/* The vector steps of selecting the largest values. Each works on sign * x, with sign 1 or -1. */
#ifndef TC_SELECTION_H
#define TC_SELECTION_H

#include "dispatch.h"

enum tc_type {
    TC_F8, TC_F4, TC_F2, TC_LONG_DOUBLE, TC_I8, TC_I4, TC_I2, TC_I1, TC_U8, TC_U4, TC_U2, TC_U1,
    TC_TIMEDELTA
};

typedef struct {
    int type, size, swapped;
} tc_format;

/* The addresses that will be read next, to be fetched meanwhile. They are never dereferenced. */
typedef struct {
    uintptr_t next, end;
} tc_ahead;

typedef struct {
    /* Writes the `depth` largest of `count` >= depth values in descending order, and returns how
     * many of the `count` are not NaN. If those are fewer than `depth`, -infinity follows them.
     * `out` may be `x`. `scratch` is aligned to 64 bytes and holds tc_pick_scratch(count) doubles. */
    ptrdiff_t (*pick)(const double *x, ptrdiff_t count, double sign, ptrdiff_t depth, double *scratch,
                      double *out, tc_ahead);
    ptrdiff_t (*pick_floats)(const float *x, ptrdiff_t count, double sign, ptrdiff_t depth,
                             double *scratch, double *out, tc_ahead);
    /* Copies the values above `floor`, returns how many, and counts NaN in `nans`. `out` needs
     * room for count + TC_MAX_LANES. */
    ptrdiff_t (*filter)(const double *x, ptrdiff_t count, double sign, double floor, double *out,
                        int64_t *nans);
    ptrdiff_t (*filter_floats)(const float *x, ptrdiff_t count, double sign, double floor, double *out,
                               int64_t *nans);
    /* Reads `count` values of any type, alignment and stride as doubles. */
    void (*convert)(const char *x, ptrdiff_t stride, ptrdiff_t count, tc_format format, double *out);
    /* out[c * out_stride + r] = x[r * x_stride + c], for TC_MAX_LANES rows r and tc_padded(columns)
     * columns c. */
    void (*transpose)(const double *x, ptrdiff_t x_stride, ptrdiff_t columns, double *out,
                      ptrdiff_t out_stride);
    /* How many of the descending values equal the one before. */
    ptrdiff_t (*count_ties)(const double *top, ptrdiff_t depth);
} tc_selection;

TC_DECLARE_PATHS(tc_selection, selection)

/* Room for the group maxima, which are at most half as many as the values, and then for a sort. */
static inline ptrdiff_t tc_pick_scratch(ptrdiff_t count) {
    ptrdiff_t size = 16 * TC_MAX_LANES;
    while (size < count) size *= 2;
    return size + size / 2 + 4 * TC_MAX_LANES;
}

static inline void tc_prefetch(const char *start, ptrdiff_t bytes) {
    for (ptrdiff_t offset = 0; offset < bytes + 63; offset += 64)
        __builtin_prefetch((const void *)((uintptr_t)start + (uintptr_t)offset), 0, 2);
}

#endif
