#include "gev_posterior.h"
#include "vecmath.h"

#define NEGLIGIBLE 1e-10 /* of a node's weight; the weights add up to 1 */

/* With b evenly spaced, exp(-b z) is a geometric progression: two exps serve the whole row. */
static void totals(const tc_gev_values *values, double first, double step, double *out) {
    vf sums[TC_GEV_COLUMNS] = {{0}};
    for (ptrdiff_t i = 0; i < values->size; i += LANES) {
        vf z = v_load(values->z + i), ratio = v_exp(-step * z), terms[4];
        terms[0] = v_load(values->weight + i) * v_exp(-first * z);
        TC_UNROLL for (int k = 1; k < 4; k++) terms[k] = terms[k - 1] * ratio;
        ratio *= ratio;
        ratio *= ratio;
        TC_UNROLL for (int j = 0; j < TC_GEV_COLUMNS; j += 4) {
            TC_UNROLL for (int k = 0; k < 4; k++) {
                sums[j + k] += terms[k];
                terms[k] *= ratio;
            }
        }
    }
    for (int j = 0; j < TC_GEV_COLUMNS; j++) out[j] = v_sum(sums[j]);
}

/* The normal tail beyond x >= 0 over its density: Abramowitz and Stegun, 26.2.17. */
TC_INLINE vf mills_ratio(vf x) {
    vf t = 1.0 / v_line(x, 1.0, 0.2316419), square = t * t;
    vf sum = v_fma(square, v_set(1.330274429), v_line(t, 1.781477937, -1.821255978));
    return t * v_fma(sum, square, v_line(t, 0.319381530, -0.356563782));
}

/* The cube root of a gamma variable is nearly normal (Wilson and Hilferty). */
static tc_gev_split split(const tc_gev_row *rows, int count, const double *z, const double *z_slope,
                          double offset, double offset_slope) {
    vf below = {0}, above = {0}, slope = {0};
    for (int i = 0; i < count; i++) {
        const tc_gev_row *row = rows + i;
        for (int j = 0; j < TC_GEV_COLUMNS; j += LANES) {
            vf weight = v_load(row->weight + j);
            if (!v_any(weight > NEGLIGIBLE)) continue;
            vf b = v_load(row->b + j), root = v_load(row->root + j);
            vf x = b * z[i] - v_load(row->rarity + j) - offset - v_load(row->mode + j);
            /* Far from its mode a node counts whole on one side, and most nodes are far. */
            vf rough = x * root;
            if (!v_any((rough > -15.0) & (rough < 6.0))) {
                vf mass = v_select(x > 0.0, weight, v_set(0.0));
                below += mass;
                above += weight - mass;
                continue;
            }
            vf rise = v_expm1_bounded(v_min(x * (1.0 / 3.0), v_set(10.0)));
            vf normal = v_min(v_fma(3.0 * root, rise, (1.0 / 3.0) / root), v_set(12.0));
            normal = v_select(rough > -15.0, v_max(normal, v_set(-12.0)), v_set(-12.0));
            vf density = weight * 0.3989422804014327 * v_exp(-0.5 * normal * normal);
            vf tail = density * mills_ratio(v_abs(normal));
            below += v_select(normal > 0.0, weight - tail, tail);
            above += v_select(normal > 0.0, tail, weight - tail);
            slope = v_fma(density * root * (1.0 + rise), b * z_slope[i] - offset_slope, slope);
        }
    }
    return (tc_gev_split){v_sum(below), v_sum(above), v_sum(slope)};
}

/* Averaged over the gamma variable, exp(-exp(u - b z)) is (1 + exp(mode - b z) / shape)^-shape. */
static tc_gev_split predict(const tc_gev_row *rows, int count, const double *z,
                            const double *z_slope) {
    vf below = {0}, above = {0}, slope = {0};
    for (int i = 0; i < count; i++) {
        const tc_gev_row *row = rows + i;
        for (int j = 0; j < TC_GEV_COLUMNS; j += LANES) {
            vf weight = v_load(row->weight + j), b = v_load(row->b + j);
            vf root = v_load(row->root + j);
            vf rate = v_exp(v_min(v_load(row->mode + j) - b * z[i], v_set(100.0)));
            vf ratio = rate / (root * root), log_below = -root * root * v_log1p(ratio);
            vf mass = weight * v_exp(log_below);
            below += mass;
            above -= weight * v_expm1_bounded(log_below);
            slope = v_fma(mass * rate / (1.0 + ratio), b * z_slope[i], slope);
        }
    }
    return (tc_gev_split){v_sum(below), v_sum(above), v_sum(slope)};
}

const tc_gev_posterior TC_ON_PATH(gev_posterior) = {totals, split, predict};
