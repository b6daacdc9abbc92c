/* The draws that calibrate the invariant moment estimator. */
#ifndef TC_MOMENTS_H
#define TC_MOMENTS_H

#include "dispatch.h"

enum { TC_MOMENT_TRIALS = 64 }; /* to a block, which has a random stream of its own */

typedef struct {
    /* Adds up k generalised Pareto excesses, and their squares, for each trial of the block and
     * each of `count` shapes. Shape j's sums, which must start at 0, begin at j * stride. */
    void (*excess_sums)(uint64_t seed, uint64_t block, ptrdiff_t k, const double *shapes,
                        ptrdiff_t count, ptrdiff_t stride, double *sums, double *squares);
    /* The rank-th largest of n unit exponentials, `count` times, independent of those excesses. */
    void (*thresholds)(uint64_t seed, double n, double rank, double *out, ptrdiff_t count);
} tc_moments;

TC_DECLARE_PATHS(tc_moments, moments)

#endif
