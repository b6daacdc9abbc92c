/* Vector kernels for the two integrals behind the fixed-k interval of least expected length.
 *
 * Both integrate the likelihood of fixedk.h over log(rate), at one xi. With the target held at a
 * value, and a Jacobian, that is the joint density of the target and the sample. With the target
 * free it is the sample's density times its expected range. Factors in xi alone are left out of the
 * second, because the weights are only ever applied to it divided by its own known-xi length. */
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

typedef struct {
    /* The log of the integral over xi for one sample; target is NULL for the free integral. `w`
     * has a starting point for each mass, and the free integral leaves its modes there. Terms far
     * below `ignore` are computed roughly. */
    double (*log_mixture)(const fk_model *, const fk_sample *, const fk_target *, double excess,
                          fk_measure, double ignore, double *w);
    /* Fills a column of `out` for each trial, its rows `stride` apart: each basis's density, then
     * the weighted free integral, all over the proposal's density. The last is 0 where the target
     * lies on the safe side of the estimate. The scratch holds proposal.count more vectors. */
    void (*simulate)(const fk_model *, const fk_target *, const fk_design *, fk_trials, double *out,
                     ptrdiff_t stride);
} fk_optimal_kernels;

TC_DECLARE_PATHS(fk_optimal_kernels, fixedk_optimal)

#endif
