#ifndef TC_QUADRATIC_H
#define TC_QUADRATIC_H

#include "dispatch.h"

typedef struct {
    double mean, weighted;
} tc_excesses;

typedef struct {
    /* Of the excesses of the first `count` values over top[count]: their mean, and their sum with
     * `weights`. `share` is 1 / count. */
    tc_excesses (*excesses)(const double *top, const double *weights, ptrdiff_t count, double share);
} tc_quadratic;

TC_DECLARE_PATHS(tc_quadratic, quadratic)

#endif
