/* The vector steps of the posterior of a generalised Pareto tail from censored or grouped data.
 * Each lane is one value of the shape xi.
 *
 * Excesses are scaled so that the largest level known to be passed is 1. The scale is then
 * sigma = d + max(-xi, 0), and any d > 0 is possible. */
#ifndef TC_INTERVAL_TAIL_POSTERIOR_H
#define TC_INTERVAL_TAIL_POSTERIOR_H

#include "dispatch.h"

enum { TC_GRID_SHAPES = 48, TC_GRID_SCALES = 19, TC_GRID_DEPTHS = 5 };

/* With H the cumulative hazard, this adds exact * log H'(y) - passed * H(y) to the log likelihood. */
typedef struct {
    double y, passed, exact;
} tc_knot;

/* This adds count * log P(Y < low + width | Y > low). */
typedef struct {
    double low, width, count;
} tc_bucket;

typedef struct {
    tc_knot *knots;
    tc_bucket *buckets;
    ptrdiff_t knot_count, bucket_count;
} tc_terms;

/* Given xi[j], log d has the nodes mode + deviation * node[i]. The log of its density is straight
 * between them. */
typedef struct {
    double node[TC_GRID_SCALES];
    double xi[TC_GRID_SHAPES], mode[TC_GRID_SHAPES], deviation[TC_GRID_SHAPES];
    double far_xi[TC_GRID_SHAPES]; /* the shape beyond the anchor */
    double offset[TC_GRID_SHAPES]; /* the scale at the anchor is d + offset */
    double log_evidence[TC_GRID_SHAPES];
    double density[TC_GRID_SCALES][TC_GRID_SHAPES];
    double slope[TC_GRID_SCALES][TC_GRID_SHAPES];
    double below[TC_GRID_SCALES][TC_GRID_SHAPES];
} tc_posterior_grid;

/* At xi[j] and the anchor's u-th likely probability, the target's excess over the anchor is the
 * scale there over per_scale[u][j]. */
typedef struct {
    double weight[TC_GRID_SHAPES];
    double depth_weight[TC_GRID_DEPTHS];
    double per_scale[TC_GRID_DEPTHS][TC_GRID_SHAPES];
} tc_target_grid;

typedef struct {
    double above, density; /* the density is in log(excess) */
} tc_beyond;

typedef tc_beyond (*tc_beyond_of)(const tc_posterior_grid *grid, const tc_target_grid *target, double excess);

typedef struct {
    /* The log posterior density of log d under the prior d sigma / sigma, up to a constant.
     * `count` is a multiple of TC_MAX_LANES. */
    void (*log_density)(const tc_terms *terms, const double *xi, const double *log_d, double *out,
                        int count);
    /* Fills the grid's evidence and tables, from its nodes, shapes, modes and deviations. */
    void (*tabulate)(const tc_terms *terms, tc_posterior_grid *grid);
    /* The probability that the target's excess is larger than this. */
    tc_beyond_of target_beyond;
    /* The same for a new observation that passes the anchor. Only the target's weights count. */
    tc_beyond_of next_beyond;
} tc_interval_tail_posterior;

TC_DECLARE_PATHS(tc_interval_tail_posterior, interval_tail_posterior)

#endif
