#include "gev_likelihood.h"
#include "vecmath.h"

static void transform(tc_gev_values *values, double phi) {
    const double growth = exp(phi), theta = expm1(phi);
    const int small = fabs(phi) < TC_GEV_SMALL_PHI;
    const double per_phi = small ? 0.0 : 1.0 / phi;
    vf z_sum = {0}, drift_sum = {0};
    for (ptrdiff_t i = 0; i < values->size; i += LANES) {
        vf y = v_load(values->y + i), z, drift;
        if (small) {
            vf first = 0.5 * y * (1.0 - y), second = first * (1.0 - 2.0 * y) * (phi / 3.0);
            z = y + phi * (first + second);
            drift = first + 2.0 * second;
        } else {
            /* Written so, 1 + theta y keeps its digits near an upper end point. */
            vf inner = v_fma(y, v_set(growth), 1.0 - y), per_inner = 1.0 / inner;
            vf logarithm = v_log_normal(inner);
            /* Where the sum is near 1, this restores what its rounding lost. */
            if (phi > -1.0) logarithm += (theta * y - (inner - 1.0)) * per_inner;
            z = logarithm * per_phi;
            drift = (y * growth * per_inner - z) * per_phi;
        }
        v_store(values->z + i, z);
        v_store(values->drift + i, drift);
        vf exact = v_load(values->exact + i);
        z_sum = v_fma(exact, z, z_sum);
        drift_sum = v_fma(exact, drift, drift_sum);
    }
    values->z_sum = v_sum(z_sum);
    values->drift_sum = v_sum(drift_sum);
}

static tc_gev_sums sums(const tc_gev_values *values, double b) {
    vf total = {0}, first = {0}, second = {0}, drift = {0};
    for (ptrdiff_t i = 0; i < values->size; i += LANES) {
        vf z = v_load(values->z + i), term = v_load(values->weight + i) * v_exp(-b * z);
        total += term;
        first = v_fma(term, z, first);
        second = v_fma(term * z, z, second);
        drift = v_fma(term, v_load(values->drift + i), drift);
    }
    return (tc_gev_sums){v_sum(total), v_sum(first), v_sum(second), v_sum(drift)};
}

static double distance(const tc_gev_values *values, double count, double b, double u) {
    vf total = {0};
    for (ptrdiff_t i = 0; i < values->size; i += LANES) {
        /* The limits keep both logarithms finite for a value far outside the fit. */
        vf exponent = v_min(v_max(u - b * v_load(values->z + i), v_set(-700.0)), v_set(700.0));
        vf log_below = -v_exp(exponent), log_above = v_log_normal(-v_expm1_bounded(log_below));
        vf odd = 2.0 * (v_lane_numbers() + (double)i) + 1.0;
        total += v_load(values->weight + i) * (odd * log_above + (2.0 * count - odd) * log_below);
    }
    return -count - v_sum(total) / count;
}

const tc_gev_likelihood TC_ON_PATH(gev_likelihood) = {transform, sums, distance};
