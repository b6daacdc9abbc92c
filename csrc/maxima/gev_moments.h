/* A sample's first three L-moments. */
#ifndef TC_GEV_MOMENTS_H
#define TC_GEV_MOMENTS_H

#include "dispatch.h"

typedef struct {
    /* The L-moments of (top - top[n - 1]) times `scale`, for n >= 3 descending values. */
    void (*moments)(const double *top, ptrdiff_t n, double scale, double *out);
} tc_gev_moments;

TC_DECLARE_PATHS(tc_gev_moments, gev_moments)

#endif
