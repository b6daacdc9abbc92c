#include "exact.h"
#include "asinh.h"

/* The integral of s f_S(s) f_Z(mean - c s) over the s at which both factors matter, a c to a lane. */
static void densities(const tc_law *law, const double *ratios, double *out) {
    double shape = law->m - 1.0;
    for (int first = 0; first < TC_TERMS; first += LANES) {
        vf c = v_load(ratios + first), total = {0}, zero = {0};
        c = v_select(c == 0.0, v_set(1e-300), c);
        vf one_end = (law->mean - law->z_high) / c, other_end = (law->mean - law->z_low) / c;
        vf low = v_min(v_max(v_min(one_end, other_end), v_set(law->s_low)), v_set(law->s_high));
        vf span = v_max(v_min(v_max(one_end, other_end), v_set(law->s_high)) - low, zero);
        /* A lane with no such s still computes, so it is given a harmless c. */
        vf start = low / shape, step = span / shape, rise = v_select(span > 0.0, c * shape, zero);
        /* Short loops let the processor overlap the long chains of neighbouring points. */
        vf logs[TC_INNER], tails[TC_INNER];
        for (int i = 0; i < TC_INNER; i++) {
            vf s = v_fma(step, v_set(law->nodes[i]), start);
            vf minus_z = v_min(rise * s - law->mean, v_set(-1e-15)); /* off the logarithm's pole */
            tails[i] = v_exp(minus_z);
            logs[i] = shape * (v_log_normal(s) - (s - 1.0)) + (law->m * minus_z - law->peak);
        }
        for (int i = 0; i < TC_INNER; i++) {
            /* log1p(-tail): the last term restores what rounding lost, which n would magnify. */
            vf rest = 1.0 - tails[i];
            logs[i] += (law->n - law->m) * (v_log_normal(rest) + ((1.0 - rest) - tails[i]) / rest);
        }
        for (int i = 0; i < TC_INNER; i++) total += law->weights[i] * v_exp(logs[i]);
        v_store(out + first, v_select(span > 0.0, total * span, zero));
    }
}

TC_INLINE vf clenshaw(const double *series, const int terms, vf x) {
    vf current = {0}, later = {0}, twice = x + x;
    TC_UNROLL for (int term = terms - 1; term > 0; term--) {
        vf next = v_fma(twice, current, series[term] - later);
        later = current;
        current = next;
    }
    return v_fma(x, current, series[0] - later);
}

static double covered(const tc_table *table, tc_bound bound, const double *nodes,
                      const double *weights, ptrdiff_t count, double *slope) {
    const double *edges = table->edges;
    vf total = {0}, total_slope = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf bend = v_load_some(nodes + i, count - i, nodes[i]) * bound.to_bend;
        vf weight = v_load_some(weights + i, count - i, 0.0);
        vf error = v_sqrt(bound.c1 + bend * (bound.c2 + bend * bound.c3)) * bound.per_excess;
        vf c = (bound.along + bound.across * bend) * bound.per_excess + bound.t * error;
        vf scaled = (c - table->middle) / table->width, v = v_asinh(scaled), density = {0};
        vf below = v_select(v >= edges[table->panels], v_set(table->total), density);
        /* Neighbouring nodes fall in only a few panels, so each of those is taken for all lanes. */
        for (int panel = 0; panel < table->panels && v_any(v >= edges[panel]); panel++) {
            vi inside = (v >= edges[panel]) & (v < edges[panel + 1]);
            if (!v_any(inside)) continue;
            vf x = (v - edges[panel]) * (2.0 / (edges[panel + 1] - edges[panel])) - 1.0;
            const double *mass = table->mass + panel * (TC_TERMS + 1);
            below = v_select(inside, clenshaw(mass, TC_TERMS + 1, x), below);
            density = v_select(inside, clenshaw(table->density + panel * TC_TERMS, TC_TERMS, x), density);
        }
        total += weight * below;
        total_slope += weight * density * error / v_sqrt(1.0 + scaled * scaled);
    }
    *slope = v_sum(total_slope) / (table->total * table->width);
    return v_sum(total) / table->total;
}

const tc_exact TC_ON_PATH(exact) = {densities, covered};
