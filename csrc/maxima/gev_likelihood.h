/* The sums over a sample that the GEV's likelihood needs. gev_likelihood.pxi has the notation.
 * Every array is padded with zeros to a multiple of TC_MAX_LANES. */
#ifndef TC_GEV_LIKELIHOOD_H
#define TC_GEV_LIKELIHOOD_H

#include "dispatch.h"

/* Below this |phi|, z and its derivative come from their series, since the formulas cancel. */
#define TC_GEV_SMALL_PHI 1e-4

typedef struct {
    ptrdiff_t size;
    double *y;      /* from 0 to 1 */
    double *weight; /* how many observations are equal to y, or known only to be at most y */
    double *exact;  /* how many are equal to y */
    double *z, *drift;       /* z and dz/dphi */
    double z_sum, drift_sum; /* over the exact observations */
} tc_gev_values;

/* Sums of weight exp(-b z), times 1, z, z^2 and dz/dphi. */
typedef struct {
    double total, first, second, drift;
} tc_gev_sums;

typedef struct {
    void (*transform)(tc_gev_values *values, double phi);
    tc_gev_sums (*sums)(const tc_gev_values *values, double b);
    /* The Anderson-Darling statistic of `count` descending values, each of weight 1. */
    double (*distance)(const tc_gev_values *values, double count, double b, double u);
} tc_gev_likelihood;

TC_DECLARE_PATHS(tc_gev_likelihood, gev_likelihood)

#endif
