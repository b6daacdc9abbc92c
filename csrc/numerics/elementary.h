/* Elementary functions of arrays, for Cython kernels. `out` may be `x`. */
#ifndef TC_ELEMENTARY_H
#define TC_ELEMENTARY_H

#include "dispatch.h"

typedef void (*tc_array_function)(const double *x, double *out, ptrdiff_t count);

typedef struct {
    tc_array_function exp, expm1, log, log1p;
} tc_elementary;

TC_DECLARE_PATHS(tc_elementary, elementary)

#endif
