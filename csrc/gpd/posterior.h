/* The posterior of a generalised Pareto tail on a grid of theta = xi / sigma.
 * posterior.pxi has the design note. */
#ifndef TC_GPD_POSTERIOR_H
#define TC_GPD_POSTERIOR_H

#include "dispatch.h"

enum { TC_NODES = 32, TC_RAMPS = 5 };

/* A number for each node. A vector that is stored across two cache lines is slow to read back. */
typedef double tc_nodes[TC_NODES] __attribute__((aligned(64)));

/* The log prior is the sum of slope * (xi held between low and high). */
typedef struct {
    double low, high, slope;
} tc_ramp;

/* What is known of the shape beforehand. The density is flat from low to high, and falls beyond them
 * as a normal one does; `precision` is 0 if nothing is known. Under it lies a flat floor, for an odd
 * sample, whose height is `floor` times that of the top. */
typedef struct {
    double low, high, precision, floor;
} tc_belief;

/* With H the cumulative hazard, a knot adds to the log likelihood
 *     exact * log H'(y) - passed * H(y) + binned * log P(Y < the knot before | Y > y). */
typedef struct {
    double y, passed, exact, binned;
} tc_knot;

/* Either `size` descending excesses or `size` descending knots. The largest that is known to be
 * passed is 1. `work` has TC_MAX_LANES doubles for each knot. */
typedef struct {
    const double *y;
    const tc_knot *knots;
    double *work;
    ptrdiff_t size;
} tc_data;

typedef struct {
    tc_nodes theta;
    tc_nodes xi;           /* the likeliest shape, given theta */
    tc_nodes rate;         /* for exact data, theta / sum log(1 + theta y) */
    tc_nodes log_evidence; /* times the belief, and the width of the node's cell */
    double shape;          /* 1 / sigma is `rate` times a gamma variable of this shape */
} tc_grid;

/* The posterior probabilities that a target lies below and above an excess, and the rates at which
 * `above` falls with log(excess) and rises with the reach. */
typedef struct {
    double below, above, per_excess, per_reach;
} tc_odds;

/* A target, seen from the threshold. Its reach is the mean of log(U / p), where U is the
 * probability of passing the threshold; a mean reaches further than its quantile by `extra`. */
typedef struct {
    const double *weight, *extra;
    double reach, variance;
} tc_target;

typedef struct {
    /* The nodes are sought up to about log(1 + theta) = `highest`. */
    void (*fit)(const tc_data *data, const tc_belief *belief, double highest, tc_grid *grid);
    /* Returns the mean shape. */
    double (*weigh)(const tc_grid *grid, const tc_ramp *prior, double *weight);
    /* For each node, -log P(Y > excess | Y > threshold) over the gamma variable, and its slope
     * against log(excess). */
    void (*hazards)(const tc_grid *grid, double excess, double *hazard, double *slope);
    tc_odds (*odds)(const tc_grid *grid, const tc_target *target, const double *hazard,
                    const double *slope);
    /* Moves a log excess towards the one at which `odds` gives log(below / above) = `wanted`. */
    double (*approach)(const tc_grid *grid, const tc_target *target, double wanted, double at);
    /* The predictive probability that an excess is passed, in `above`, and its `per_excess`. */
    tc_odds (*predictive)(const tc_grid *grid, const double *weight, const double *hazard,
                          const double *slope);
} tc_gpd_posterior;

TC_DECLARE_PATHS(tc_gpd_posterior, gpd_posterior)

#endif
