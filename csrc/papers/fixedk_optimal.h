/* Vector kernels for the two integrals behind the fixed-k interval of least expected length.
 *
 * Both integrate the likelihood of fixedk.h over log(rate), at one xi. With the target held at a
 * value, and a Jacobian, that is the joint density of the target and the sample. With the target
 * free it is the sample's density times its expected range. The second omits factors that depend on
 * xi alone: each shape's weight is the inverse of a length with the same factors, so they cancel. */
#ifndef TC_FIXEDK_OPTIMAL_H
#define TC_FIXEDK_OPTIMAL_H

#include "fixedk.h"

/* Point masses at ascending xi. */
typedef struct {
    ptrdiff_t count;
    const double *xi, *log_mass;
} fk_measure;

typedef struct {
    fk_measure proposal, weight;
    const int *shape_of_group; /* for each TC_MAX_LANES trials, the proposal's point that drew them */
    ptrdiff_t bases;
    const double *basis; /* [bases][proposal.count]: distributions on the proposal's points */
    double sign;         /* of a one-sided bound, or 0 */
} fk_design;

#define FK_MOST_BASES 32

/* A column for each of `count` draws: the density under each basis, and then a positive cost. */
typedef struct {
    const float *rows;
    ptrdiff_t bases, count;
} fk_table;

typedef struct {
    /* The log of the integral over xi for one sample; target is NULL for the free integral. `w`
     * has a starting point for each mass, and the free integral leaves its modes there. Terms far
     * below `ignore` are computed roughly. */
    double (*log_mixture)(const fk_model *, const fk_sample *, const fk_target *, double excess,
                          fk_measure, double ignore, double *w);
    /* Fills a column of `out` for each trial, its rows `stride` apart: each basis's density, then
     * the weighted free integral, all over the proposal's density. The last is 0 where the target
     * lies on the safe side of the estimate. The scratch is aligned to 64 bytes, and holds
     * 3 k + 2 proposal.count + 4 of the widest vectors. */
    void (*simulate)(const fk_model *, const fk_target *, const fk_design *, fk_trials, double *out,
                     ptrdiff_t stride);
    /* A draw's merit is its densities, summed over the multipliers, over its cost. Writes each
     * basis's total over the draws with a merit below `cutoff`, and the merits if they are wanted. */
    void (*uncovered)(fk_table, const float *multipliers, float cutoff, float *merits, double *missed);
} fk_optimal_kernels;

TC_DECLARE_PATHS(fk_optimal_kernels, fixedk_optimal)

#endif
