#include "posterior.h"
#include "vecmath.h"

/* The cumulative hazard across a stretch of this many scales. It is huge past the tail's end. */
TC_INLINE vf hazard_across(vf xi, vf scales) {
    vf growth = v_min(xi * scales, v_set(1e300));
    vf hazard = v_log1p(v_max(growth, v_set(-1.0 + 1e-16))) / xi;
    return v_select(growth > -1.0, v_min(hazard, v_set(600.0)), v_set(600.0));
}

TC_INLINE vf log_density_at(const tc_terms *terms, vf xi, vf log_d) {
    vf d = v_exp(log_d), light = v_max(-xi, v_set(0.0)), heavy = v_max(xi, v_set(0.0));
    vf sigma = d + light, per_sigma = 1.0 / sigma, passed = {0}, exact = {0};
    double exact_count = 0.0;
    for (ptrdiff_t i = 0; i < terms->knot_count; i++) {
        const tc_knot knot = terms->knots[i];
        vf growth = v_log_normal((d + light * (1.0 - knot.y) + heavy * knot.y) * per_sigma);
        passed = v_fma(growth, v_set(knot.passed), passed);
        exact = v_fma(growth, v_set(knot.exact), exact);
        exact_count += knot.exact;
    }
    vf total = log_d - (exact_count + 1.0) * v_log_normal(sigma) - exact - passed / xi;
    for (ptrdiff_t i = 0; i < terms->bucket_count; i++) {
        const tc_bucket bucket = terms->buckets[i];
        vf scale = d + light * (1.0 - bucket.low) + heavy * bucket.low;
        vf hazard = hazard_across(xi, bucket.width / scale);
        vf term = v_log_normal(v_max(-v_expm1_bounded(-hazard), v_set(1e-300)));
        /* A huge count multiplies the rounding error of a probability near 1. */
        if (v_any(hazard > 12.0)) {
            vf missed = v_exp(-hazard);
            term = v_select(hazard > 12.0, -missed * (1.0 + 0.5 * missed), term);
        }
        total = v_fma(term, v_set(bucket.count), total);
    }
    return total;
}

static void log_density(const tc_terms *terms, const double *xi, const double *log_d, double *out,
                        int count) {
    for (int j = 0; j < count; j += LANES)
        v_store(out + j, log_density_at(terms, v_load(xi + j), v_load(log_d + j)));
}

static void tabulate(const tc_terms *terms, tc_posterior_grid *grid) {
    enum { LAST = TC_GRID_SCALES - 1 };
    for (int j = 0; j < TC_GRID_SHAPES; j += LANES) {
        vf xi = v_load(grid->xi + j), mode = v_load(grid->mode + j);
        vf deviation = v_load(grid->deviation + j), peak = v_set(-DBL_MAX), total = {0};
        vf height[TC_GRID_SCALES];
        for (int i = 0; i <= LAST; i++) {
            height[i] = log_density_at(terms, xi, mode + deviation * grid->node[i]);
            peak = v_max(height[i], peak);
        }
        for (int i = 0; i <= LAST; i++) height[i] = v_max(height[i] - peak, v_set(-200.0));
        for (int i = 0; i < LAST; i++) {
            vf rise = height[i + 1] - height[i], density = v_exp(height[i]);
            rise = v_select(v_abs(rise) < 1e-9, v_set(1e-9), rise);
            vf slope = rise / (grid->node[i + 1] - grid->node[i]);
            v_store(grid->density[i] + j, density);
            v_store(grid->slope[i] + j, slope);
            v_store(grid->below[i] + j, total);
            total += density * v_expm1_bounded(rise) / slope;
        }
        for (int i = 0; i < LAST; i++) {
            v_store(grid->density[i] + j, v_load(grid->density[i] + j) / total);
            v_store(grid->below[i] + j, v_load(grid->below[i] + j) / total);
        }
        v_store(grid->log_evidence + j, peak + v_log(total * deviation));
    }
}

static tc_beyond target_beyond(const tc_posterior_grid *grid, const tc_target_grid *target, double excess) {
    enum { LAST = TC_GRID_SCALES - 1 };
    vf above = {0}, density = {0};
    for (int j = 0; j < TC_GRID_SHAPES; j += LANES) {
        vf weight = v_load(target->weight + j);
        if (!v_any(weight > 1e-18)) continue;
        vf per_deviation = 1.0 / v_load(grid->deviation + j);
        for (int u = 0; u < TC_GRID_DEPTHS; u++) {
            vf scale = v_min(excess * v_load(target->per_scale[u] + j), v_set(1e300));
            vf d = v_max(scale - v_load(grid->offset + j), v_set(1e-300));
            vf at = (v_log_normal(d) - v_load(grid->mode + j)) * per_deviation;
            vf node = at, height = {0}, slope = v_set(1.0), below = {0};
            for (int i = 0; i < LAST; i++) {
                vi here = at >= grid->node[i];
                if (!v_any(here)) break;
                node = v_select(here, v_set(grid->node[i]), node);
                height = v_select(here, v_load(grid->density[i] + j), height);
                slope = v_select(here, v_load(grid->slope[i] + j), slope);
                below = v_select(here, v_load(grid->below[i] + j), below);
            }
            vf rise = v_expm1_bounded(slope * (v_min(at, v_set(grid->node[LAST])) - node));
            vf mass = v_select(at < grid->node[LAST], weight * target->depth_weight[u], v_set(0.0));
            above += mass * v_max(1.0 - below - height * rise / slope, v_set(0.0));
            density += v_select(height > 0.0,
                                mass * height * (1.0 + rise) * per_deviation * (scale / d), v_set(0.0));
        }
    }
    return (tc_beyond){v_sum(above), v_sum(density)};
}

static tc_beyond next_beyond(const tc_posterior_grid *grid, const tc_target_grid *target, double excess) {
    vf above = {0}, density = {0};
    for (int j = 0; j < TC_GRID_SHAPES; j += LANES) {
        vf xi = v_load(grid->far_xi + j), total = {0}, passing = {0}, falling = {0};
        for (int i = 1; i < TC_GRID_SCALES - 1; i++) {
            vf mass = v_load(grid->density[i] + j) * (grid->node[i + 1] - grid->node[i - 1]);
            vf d = v_exp(v_load(grid->mode + j) + v_load(grid->deviation + j) * grid->node[i]);
            vf scales = v_min(excess / (d + v_load(grid->offset + j)), v_set(1e299));
            vf hazard = hazard_across(xi, scales);
            vf passed = v_select(hazard < 600.0, mass * v_exp(-hazard), v_set(0.0));
            total += mass;
            passing += passed;
            falling += passed * scales / v_max(1.0 + xi * scales, v_set(1e-16));
        }
        vf weight = v_load(target->weight + j) / total;
        above += weight * passing;
        density += weight * falling;
    }
    return (tc_beyond){v_sum(above), v_sum(density)};
}

const tc_interval_tail_posterior TC_ON_PATH(interval_tail_posterior) = {
    log_density, tabulate, target_beyond, next_beyond};
