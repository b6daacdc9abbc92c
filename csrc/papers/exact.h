/* The two inner loops of the exact calibration. exact.pxi has the notation. */
#ifndef TC_EXACT_H
#define TC_EXACT_H

#include "dispatch.h"

enum {
    TC_INNER = 48, /* Gauss-Legendre points for the density of R */
    TC_TERMS = 16  /* Chebyshev terms in a panel */
};

/* What the density of R depends on. Z(m) and S are negligible outside their ranges. */
typedef struct {
    double n, m, mean, peak, z_low, z_high, s_low, s_high;
    const double *nodes, *weights;
} tc_law;

/* Panel i spans edges[i] to edges[i + 1] in v = asinh((R - middle) / width). It has TC_TERMS
 * coefficients of the density and TC_TERMS + 1 of its integral, both `total` times too large. */
typedef struct {
    double middle, width, total;
    int panels;
    const double *edges, *density, *mass;
} tc_table;

/* At a node x of the spline's rule, with bend = x * to_bend, the bound covers if (m - 1) R is at
 * most along + across * bend + t * sqrt(c1 + c2 * bend + c3 * bend^2). */
typedef struct {
    double to_bend, per_excess, along, across, t, c1, c2, c3;
} tc_bound;

typedef struct {
    /* R's density, up to a constant, at TC_TERMS values. */
    void (*densities)(const tc_law *, const double *ratios, double *out);
    /* The probability of covering, and its derivative in t. */
    double (*covered)(const tc_table *, tc_bound, const double *nodes, const double *weights,
                      ptrdiff_t count, double *slope);
} tc_exact;

TC_DECLARE_PATHS(tc_exact, exact)

#endif
