/* The vector steps of the generalised Pareto posterior. Each lane is one value of the shape xi.
 *
 * The excesses y are scaled so that the largest is 1. The scale is sigma = d + max(-xi, 0), so any
 * d > 0 is possible. Given xi, the posterior of log d is matched at its mode, to the third
 * derivative, by the log of a power of a gamma variable. */
#ifndef TC_POSTERIOR_H
#define TC_POSTERIOR_H

#include "dispatch.h"

enum { TC_SHAPES = 48, TC_THRESHOLDS = 5 };

typedef struct {
    double xi[TC_SHAPES];
    double log_evidence[TC_SHAPES]; /* the likelihood of xi, with the scale integrated out */
    double log_mode[TC_SHAPES];     /* of d */
    double sharpness[TC_SHAPES];    /* one over the standard deviation of log d */
    double skew[TC_SHAPES];         /* a third of the gamma variable's power; never 0 */
} tc_shapes;

/* At xi[j] and the u-th likely probability of the threshold, the target's excess is
 * sigma / per_scale[u][j]. Where that excess cannot be positive, per_scale is huge. */
typedef struct {
    double weight[TC_SHAPES];
    double threshold_weight[TC_THRESHOLDS];
    double per_scale[TC_THRESHOLDS][TC_SHAPES];
} tc_mixture;

typedef struct {
    double below, above, density; /* the density is in log(excess) */
} tc_split;

typedef struct {
    /* Fills the first `count` shapes, a multiple of TC_MAX_LANES, from their xi. `y` holds `size`
     * descending excesses, then zeros up to a multiple of 4; its median must be positive. */
    void (*fit)(const double *y, ptrdiff_t size, tc_shapes *shapes, int count);
    tc_split (*split)(const tc_shapes *shapes, const tc_mixture *mixture, double excess);
} tc_posterior;

TC_DECLARE_PATHS(tc_posterior, posterior)

#endif
