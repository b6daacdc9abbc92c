/* The vector steps of the GEV's posterior, on a grid whose rows are values of phi and whose
 * columns are values of b. gev_posterior.pxi has the design. */
#ifndef TC_GEV_POSTERIOR_H
#define TC_GEV_POSTERIOR_H

#include "gev_likelihood.h"

enum { TC_GEV_ROWS = 64, TC_GEV_COLUMNS = 32 };

typedef struct {
    double b[TC_GEV_COLUMNS];
    double weight[TC_GEV_COLUMNS];
    /* exp(u - mode) is a gamma variable of mean 1, whose shape is root^2. */
    double mode[TC_GEV_COLUMNS], root[TC_GEV_COLUMNS];
    double rarity[TC_GEV_COLUMNS]; /* of the target that is being sought */
    double per_root[TC_GEV_COLUMNS];
} tc_gev_row;

typedef struct {
    double below, above, slope; /* two probabilities that add up to 1, and the first's derivative */
} tc_gev_split;

typedef struct {
    /* The sum of weight exp(-b z) for each of a row's b, which are `step` apart. */
    void (*totals)(const tc_gev_values *values, double first, double step, double *out);
    /* Turns the rows' log weights into weights that add up to 1. Returns 0 if it cannot. */
    int (*normalise)(tc_gev_row *rows, int count);
    /* The probability that u < b z - rarity - offset, where row i has z[i]. The derivative is along
     * a path on which z[i] and the offset change at the rates z_slope[i] and offset_slope.
     * A `stride` above 1 reads only some of the rows, for a rough answer. */
    tc_gev_split (*split)(const tc_gev_row *rows, int count, int stride, const double *z,
                          const double *z_slope, double offset, double offset_slope);
    /* The probability that a new observation is below z. */
    tc_gev_split (*predict)(const tc_gev_row *rows, int count, const double *z,
                            const double *z_slope);
} tc_gev_posterior;

TC_DECLARE_PATHS(tc_gev_posterior, gev_posterior)

#endif
