/* The draws that calibrate the invariant moment estimator. */
#ifndef TC_MOMENTS_H
#define TC_MOMENTS_H

#include "dispatch.h"

enum { TC_MOMENT_TRIALS = 64 }; /* to a block, which has a random stream of its own */

/* A simulated tail: its true xi, the true log(1/q) of the target, and the square root of k. */
typedef struct {
    double xi, rarity, root_k;
} tc_tail;

/* Every `count` of trials below is a multiple of TC_MOMENT_TRIALS. */
typedef struct {
    /* Adds up k generalised Pareto excesses, and their squares, for each trial of the block and
     * each of `count` shapes. Shape j's sums, which must start at 0, begin at j * stride. */
    void (*excess_sums)(uint64_t seed, uint64_t block, ptrdiff_t k, const double *shapes,
                        ptrdiff_t count, ptrdiff_t stride, double *sums, double *squares);
    /* The rank-th largest of n unit exponentials, `count` times, independent of those excesses. */
    void (*thresholds)(uint64_t seed, double n, double rank, double *out, ptrdiff_t count);
    /* For each trial, the offset that would put the bound exactly on the true value. On entry
     * `out` holds the fitted log(1/q) of the target, measured from the threshold. */
    void (*errors)(tc_tail, const double *thresholds, const double *means, const double *fitted,
                   double *out, ptrdiff_t count);
    /* Takes from `out` the broken line through the knots, which is level beyond them, at each x. */
    void (*subtract_line)(const double *knots, const double *values, int knot_count, const double *x,
                          double *out, ptrdiff_t count);
} tc_moments;

TC_DECLARE_PATHS(tc_moments, moments)

#endif
