#include "hybrid_posterior.h"
#include "vecmath.h"

typedef struct {
    vf first, second, third; /* sums of y / w^r, with w = 1 + xi y / sigma */
} inverse_sums;

TC_INLINE inverse_sums sum_inverses(const double *y, ptrdiff_t size, vf theta) {
    inverse_sums sums = {{0}, {0}, {0}};
    for (ptrdiff_t i = 0; i < size; i += 2) {
        /* One division serves two values. */
        vf left = v_fma(theta, v_set(y[i]), v_set(1.0)), right = v_fma(theta, v_set(y[i + 1]), v_set(1.0));
        vf both = 1.0 / (left * right), per_left = both * right, per_right = both * left;
        vf from_left = y[i] * per_left, from_right = y[i + 1] * per_right;
        sums.first += from_left + from_right;
        from_left *= per_left;
        from_right *= per_right;
        sums.second += from_left + from_right;
        sums.third += v_fma(from_left, per_left, from_right * per_right);
    }
    return sums;
}

TC_INLINE vf sum_logs(const double *y, ptrdiff_t size, vf theta) {
    vf sum = {0};
    for (ptrdiff_t i = 0; i < size; i += 4) {
        vf product = v_set(1.0);
        TC_UNROLL for (int j = 0; j < 4; j++) product *= v_fma(theta, v_set(y[i + j]), v_set(1.0));
        sum += v_log_normal(product);
    }
    return sum;
}

/* The mode solves G(d) = size, with G = (1 + xi) sum y / (sigma + xi y) + (sigma - d) / d. Its
 * inverse 1 / G is concave and nearly straight, so Newton's method on that needs few steps. */
static void fit(const double *y, ptrdiff_t size, tc_shapes *shapes, int count) {
    const double values = (double)size, median = y[(size - 1) / 2];
    for (int j = 0; j < count; j += LANES) {
        vf xi = v_load(shapes->xi + j), offset = v_max(-xi, v_set(0.0));
        vf least = v_select(xi < 0.0, v_set(1.0 / values), v_set(1e-9 * median));
        vf d = v_max(median * xi / v_expm1_bounded(xi * 0.6931471805599453) - offset, least);
        vf fall, bend;
        for (int iteration = 0; iteration < 60; iteration++) {
            vf per_sigma = 1.0 / (d + offset), share = d * per_sigma, pole = offset / d;
            inverse_sums sums = sum_inverses(y, size, xi * per_sigma);
            vf factor = (1.0 + xi) * per_sigma, g = v_fma(factor, sums.first, pole);
            fall = v_fma(factor * share, sums.second, pole); /* -dG / dlog d */
            bend = v_fma(factor * share * share, sums.third, pole);
            vf next = v_max(d * v_max(1.0 + g * (g / values - 1.0) / fall, v_set(0.1)), least);
            int moving = v_any(v_abs(next - d) > 1e-6 * d);
            d = next;
            if (!moving) break;
        }
        vf sigma = d + offset, share = d / sigma, log_d = v_log_normal(d), curvature = share * fall;
        vf skew = (3.0 - 2.0 * share - 2.0 * bend / fall) / 3.0;
        v_store(shapes->log_mode + j, log_d);
        v_store(shapes->sharpness + j, v_sqrt(curvature));
        v_store(shapes->skew + j, v_select(v_abs(skew) < 1e-9, v_set(1e-9), skew));
        v_store(shapes->log_evidence + j,
                log_d - (values + 1.0) * v_log_normal(sigma) - 0.5 * v_log_normal(curvature) -
                    (1.0 + 1.0 / xi) * sum_logs(y, size, xi / sigma));
    }
}

/* The cube root of a gamma variable is nearly normal, and the normal's log odds are nearly a cubic:
 * its tail probabilities are right to 3% out to 0.001. */
static tc_split split(const tc_shapes *shapes, const tc_mixture *mixture, double excess) {
    const double linear = 1.6, cubic = 0.068;
    vf below = {0}, above = {0}, density = {0};
    for (int j = 0; j < TC_SHAPES; j += LANES) {
        vf weight = v_load(mixture->weight + j);
        if (!v_any(weight > 1e-18)) continue;
        vf offset = v_max(-v_load(shapes->xi + j), v_set(0.0)), mode = v_load(shapes->log_mode + j);
        vf sharpness = v_load(shapes->sharpness + j), skew = v_load(shapes->skew + j);
        vf stretch = sharpness / skew, shift = skew / sharpness;
        for (int u = 0; u < TC_THRESHOLDS; u++) {
            vf sigma = v_min(excess * v_load(mixture->per_scale[u] + j), v_set(1e300));
            vf d = v_max(sigma - offset, v_set(1e-300));
            vf root = v_expm1_bounded(v_min(skew * (v_log_normal(d) - mode), v_set(40.0)));
            vf z = v_fma(stretch, root, shift);
            vi inside = (sigma > offset) & (v_abs(z) < 12.0);
            z = v_select(sigma > offset, v_min(v_max(z, v_set(-12.0)), v_set(12.0)), v_set(-12.0));
            vf odds_against = v_exp(-z * v_line(z * z, linear, cubic));
            vf chance = 1.0 / (1.0 + odds_against), mass = weight * mixture->threshold_weight[u] * chance;
            vf slope = v_line(z * z, linear, 3.0 * cubic) * sharpness * (1.0 + root) * (sigma / d);
            below += mass;
            above = v_fma(mass, odds_against, above);
            density += v_select(inside, mass * odds_against * chance * slope, v_set(0.0));
        }
    }
    return (tc_split){v_sum(below), v_sum(above), v_sum(density)};
}

const tc_posterior TC_ON_PATH(posterior) = {fit, split};
