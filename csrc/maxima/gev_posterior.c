#include "gev_posterior.h"
#include "vecmath.h"

#define NEGLIGIBLE 1e-10 /* of a node's weight; the weights add up to 1 */

#define EVERY_OTHER(lane, first) (2 * (lane) + (first))
#define EACH(k, count) TC_UNROLL for (int k = 0; k < (count); k++)

/* With b evenly spaced, exp(-b z) is a geometric progression: two exps serve the whole row. */
static void totals(const tc_gev_values *values, double first, double step, double *out) {
    enum { CHUNK = 8 };
    vf sums[TC_GEV_COLUMNS] = {{0}}, starts[CHUNK], ratios[CHUNK];
    for (ptrdiff_t at = 0; at < values->size; at += CHUNK * LANES) {
        const int vectors = values->size - at < CHUNK * LANES ? (int)(values->size - at) / LANES : CHUNK;
        for (int i = 0; i < vectors; i++) {
            vf z = v_load(values->z + at + i * LANES);
            starts[i] = v_load(values->weight + at + i * LANES) * v_exp(-first * z);
            ratios[i] = v_exp(-step * z);
        }
        for (int i = 0; i < vectors; i++) {
            const vf square = ratios[i] * ratios[i], cube = square * ratios[i], fourth = square * square;
            vf term = starts[i];
            TC_UNROLL for (int j = 0; j < TC_GEV_COLUMNS; j += 4, term *= fourth) {
                sums[j] += term, sums[j + 1] = v_fma(term, ratios[i], sums[j + 1]);
                sums[j + 2] = v_fma(term, square, sums[j + 2]), sums[j + 3] = v_fma(term, cube, sums[j + 3]);
            }
        }
    }
    /* Adding neighbouring lanes, again and again, leaves each column's total in a lane of its own. */
    TC_UNROLL for (int left = TC_GEV_COLUMNS / 2; left >= TC_GEV_COLUMNS / LANES; left /= 2)
        EACH(j, left) {
            vf a = sums[2 * j], b = sums[2 * j + 1];
            sums[j] = V_SHUFFLE(a, b, EVERY_OTHER, 0) + V_SHUFFLE(a, b, EVERY_OTHER, 1);
        }
    EACH(j, TC_GEV_COLUMNS / LANES) v_store(out + j * LANES, sums[j]);
}

#define EACH_VECTOR_OF_ROWS \
    for (tc_gev_row *row = rows; row < rows + count; row++) TC_UNROLL for (int j = 0; j < TC_GEV_COLUMNS; j += LANES)

static int normalise(tc_gev_row *rows, int count) {
    vf highest = v_set(-INFINITY), total = {0};
    EACH_VECTOR_OF_ROWS highest = v_max(v_load(row->weight + j), highest);
    double largest = highest[0];
    EACH(lane, LANES) largest = highest[lane] > largest ? highest[lane] : largest;
    EACH_VECTOR_OF_ROWS {
        vf weight = v_exp(v_max(v_set(-200.0), v_load(row->weight + j) - largest));
        v_store(row->weight + j, weight), total += weight;
        v_store(row->per_root + j, 1.0 / v_load(row->root + j));
    }
    const double sum = v_sum(total), unit = 1.0 / sum;
    EACH_VECTOR_OF_ROWS v_store(row->weight + j, v_load(row->weight + j) * unit);
    return isfinite(sum + largest);
}

/* The normal tail beyond x >= 0 over its density: Abramowitz and Stegun, 26.2.17. */
TC_INLINE vf mills_ratio(vf x) {
    vf t = 1.0 / v_line(x, 1.0, 0.2316419), square = t * t;
    vf sum = v_fma(square, v_set(1.330274429), v_line(t, 1.781477937, -1.821255978));
    return t * v_fma(sum, square, v_line(t, 0.319381530, -0.356563782));
}

/* A vector of nodes that lie near their modes. `pace` is the derivative of x. */
typedef struct {
    vf x, weight, root, per_root, pace;
} near_nodes;

enum { TOGETHER = 4, WAITING = 32 };

/* The cube root of a gamma variable is nearly normal (Wilson and Hilferty). Each step is taken for
 * several vectors before the next, so that their long chains of dependent operations overlap. */
TC_INLINE void split_near(const near_nodes *nodes, vf *below, vf *above, vf *slope) {
    vf rise[TOGETHER], normal[TOGETHER], ratio[TOGETHER], density[TOGETHER];
    EACH(k, TOGETHER) rise[k] = v_expm1_bounded(v_min(nodes[k].x * (1.0 / 3.0), v_set(10.0)));
    EACH(k, TOGETHER) {
        vf score = v_min(v_fma(3.0 * nodes[k].root, rise[k], (1.0 / 3.0) * nodes[k].per_root), v_set(12.0));
        normal[k] = v_select(nodes[k].x * nodes[k].root > -15.0, v_max(score, v_set(-12.0)), v_set(-12.0));
        ratio[k] = mills_ratio(v_abs(normal[k]));
    }
    EACH(k, TOGETHER) density[k] = nodes[k].weight * 0.3989422804014327 * v_exp_bounded(-0.5 * normal[k] * normal[k]);
    EACH(k, TOGETHER) {
        vf tail = density[k] * ratio[k], rest = nodes[k].weight - tail;
        *below += v_select(normal[k] > 0.0, rest, tail);
        *above += v_select(normal[k] > 0.0, tail, rest);
        *slope = v_fma(density[k], nodes[k].root * (1.0 + rise[k]) * nodes[k].pace, *slope);
    }
}

static tc_gev_split split(const tc_gev_row *rows, int count, int stride, const double *z,
                          const double *z_slope, double offset, double offset_slope) {
    vf below = {0}, above = {0}, slope = {0};
    near_nodes near[WAITING + TC_GEV_COLUMNS / LANES + TOGETHER];
    int held = 0;
    for (int i = stride / 2; i < count; i += stride) {
        const tc_gev_row *row = rows + i;
        for (int j = 0; j < TC_GEV_COLUMNS; j += LANES) {
            vf weight = v_load(row->weight + j);
            if (!v_above(weight, v_set(NEGLIGIBLE))) continue;
            vf b = v_load(row->b + j), root = v_load(row->root + j);
            vf x = b * z[i] - v_load(row->rarity + j) - offset - v_load(row->mode + j);
            /* Far from its mode a node counts whole on one side, and most nodes are far. */
            if (v_above(x * root, v_set(-15.0)) & v_above(v_set(6.0), x * root)) {
                near[held++] = (near_nodes){x, weight, root, v_load(row->per_root + j), b * z_slope[i] - offset_slope};
            } else {
                vf mass = v_select(x > 0.0, weight, v_set(0.0));
                below += mass;
                above += weight - mass;
            }
        }
        if (held < WAITING && i + stride < count) continue;
        while (held % TOGETHER) near[held++] = (near_nodes){{0}};
        for (; held; held -= TOGETHER) split_near(near + held - TOGETHER, &below, &above, &slope);
    }
    const double unit = stride > 1 ? 1.0 / v_sum(below + above) : 1.0;
    return (tc_gev_split){unit * v_sum(below), unit * v_sum(above), unit * v_sum(slope)};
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

const tc_gev_posterior TC_ON_PATH(gev_posterior) = {totals, normalise, split, predict};
