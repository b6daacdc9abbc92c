/* Vector kernels for the likelihood of the k largest values (Mueller and Wang 2017).
 *
 * Excesses y over the threshold are divided by the largest. With rate = 1 / scale, and u the log of
 * the expected count above the threshold over k, the log-likelihood is, up to a constant,
 *
 *     k log(rate) - (1 + 1/xi) sum log(1 + xi rate y) - k (exp(u) - 1 - u)
 *
 * and the target is expm1(xi (reach + offset(xi) + u)) / (xi rate), where reach = log(k / h). */
#ifndef TC_FIXEDK_H
#define TC_FIXEDK_H

#include "dispatch.h"

#define FK_STREAM 64 /* trials that share one random stream */

typedef struct {
    ptrdiff_t k;
    double xi_low, xi_high;
} fk_model;

typedef struct {
    const double *y;
    ptrdiff_t count; /* the other k - count excesses are 0 */
} fk_sample;

/* offset(xi) is 0 for a quantile. For a mean it is -log(1 - xi) / xi plus a power series. */
typedef struct {
    double reach;
    int is_mean, terms;
    const double *series;
} fk_target;

/* Solutions at several fixed xi. `odds` is rate / (1 + min(xi, 0) rate): every positive value keeps
 * the sample inside the support. `odds` and `u` also give the starting point. */
typedef struct {
    double *xi, *odds, *u, *value;
    double *spare; /* the greatest log-likelihood at this xi, less the floor */
} fk_nodes;

/* Trials start to stop of the simulation `seed`; start is a multiple of FK_STREAM. */
typedef struct {
    uint64_t seed;
    ptrdiff_t start, stop;
    double *scratch; /* k * TC_MAX_LANES doubles */
} fk_trials;

/* Each trial's greatest likelihood and its place; w is log(1 + xi rate) / xi. */
typedef struct {
    double *loglik, *xi, *w;
} fk_fits;

typedef struct {
    void (*offsets)(const fk_target *, const double *xi, double *out, ptrdiff_t count);
    /* Each takes a multiple of TC_MAX_LANES nodes. `peaks` sets value to the greatest likelihood;
     * `ends` to the greatest sign * target with a likelihood above the floor, where spare >= 0. */
    void (*peaks)(const fk_model *, const fk_sample *, fk_nodes, ptrdiff_t count);
    void (*ends)(const fk_model *, const fk_sample *, const fk_target *, double floor, double sign,
                 fk_nodes, ptrdiff_t count);
    /* For draws of the limit law with shape xi: their fits, and then the signed root of twice the
     * likelihood ratio at the true target, which is positive where the estimate is too low. */
    void (*simulate_fits)(const fk_model *, double xi, fk_trials, fk_fits);
    void (*simulate_roots)(const fk_model *, const fk_target *, double xi, fk_trials, fk_fits,
                           double *roots);
    /* The same draws as rows of k excesses, and their true targets. */
    void (*draws)(const fk_model *, const fk_target *, double xi, fk_trials, double *y,
                  double *truth);
} fk_kernels;

TC_DECLARE_PATHS(fk_kernels, fixedk)

#endif
