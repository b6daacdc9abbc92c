#ifndef TC_NONSTATIONARY_H
#define TC_NONSTATIONARY_H

#include "dispatch.h"

/* The rows of `terms`. Each has a number for every observation: the first derivatives of its log
 * density by its own location, log scale and shape; the second derivatives; and how far the
 * observation moves with each of the three if its probability is held fixed. */
enum { TC_FIRST = 0, TC_SECOND = 3, TC_MOVES = 9, TC_TERMS = 12 };

/* Every row is `stride` long, and `y` and `columns` are 0 past the sample's end. `columns` has a row
 * for each parameter: `locs` for the location, `scales` for the log scale, and one for the shape
 * unless the model is the Gumbel. The first row of each of the three holds ones. */
typedef struct {
    ptrdiff_t stride, locs, scales, size;
    double *y, *columns, *terms;
} tc_design;

typedef struct {
    /* The log-likelihood, or -infinity if a value lies outside the support. Fills `terms`. */
    double (*log_likelihood)(const tc_design *design, const double *theta);
    /* The sum of a[i] b[i] c[i] over one stride. */
    double (*sum_of_products)(const double *a, const double *b, const double *c, ptrdiff_t stride);
} tc_nonstationary;

TC_DECLARE_PATHS(tc_nonstationary, nonstationary)

#endif
