/* The normalised B-spline on `count` ascending knots, at one panel's ascending points. */
#ifndef TC_SPLINE_H
#define TC_SPLINE_H

#include "dispatch.h"

enum { TC_POINTS = 16, TC_MANY_KNOTS = 150 }; /* from this many, the Fourier integral is faster */

typedef struct {
    void (*density)(const double *knots, ptrdiff_t count, const double *x, double *out);
} tc_spline;

TC_DECLARE_PATHS(tc_spline, spline)

#endif
