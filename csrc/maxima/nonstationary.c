#include "nonstationary.h"
#include "vecmath.h"

/* Below this, the closed forms of the derivatives of log1p(a) / a cancel, and a series is used. */
#define SERIES_LIMIT 0.01
#define SERIES_TERMS 9

TC_INLINE vf linear_predictor(const double *columns, ptrdiff_t stride, const double *theta,
                              ptrdiff_t count) {
    vf sum = {0};
    for (ptrdiff_t j = 0; j < count; j++)
        sum = v_fma(v_load(columns + j * stride), v_set(theta[j]), sum);
    return sum;
}

/* log1p(a) / a and its first two derivatives. `inverse` is 1 / (1 + a). */
TC_INLINE void log_ratio(vf a, vf inverse, vf out[3]) {
    vf value = {0}, slope = {0}, half_curve = {0};
    TC_UNROLL for (int k = SERIES_TERMS; k > 0; k--) {
        half_curve = v_fma(half_curve, a, slope);
        slope = v_fma(slope, a, value);
        value = v_fma(value, a, v_set((k % 2 ? 1.0 : -1.0) / k));
    }
    vi small = v_abs(a) < SERIES_LIMIT;
    vf over_a = 1.0 / v_select(small, v_set(1.0), a);
    out[0] = v_select(small, value, v_log1p(a) * over_a);
    out[1] = v_select(small, slope, (inverse - out[0]) * over_a);
    out[2] = v_select(small, 2.0 * half_curve, -(inverse * inverse + 2.0 * out[1]) * over_a);
}

/* With z = (y - loc) / scale and the Gumbel variate t = log1p(xi z) / xi, the log density is
 * -log scale - (1 + xi) t - exp(-t). */
static double log_likelihood(const tc_design *design, const double *theta) {
    const ptrdiff_t stride = design->stride, locs = design->locs, scales = design->scales;
    const double xi = design->size > locs + scales ? theta[locs + scales] : 0.0;
    const vf steady = v_exp(v_set(-theta[locs]));
    vf total = {0};
    for (ptrdiff_t i = 0; i < stride; i += LANES) {
        const double *columns = design->columns + i;
        vf residual = v_load(design->y + i) - linear_predictor(columns, stride, theta, locs);
        vf log_scale = linear_predictor(columns + locs * stride, stride, theta + locs, scales);
        vf precision = scales > 1 ? v_exp(-log_scale) : steady;
        vf z = residual * precision, a = xi * z, ratio[3];
        if (v_above(-a, v_set(1.0 - DBL_EPSILON))) return -INFINITY;
        vf t_z = 1.0 / (1.0 + a);
        log_ratio(a, t_z, ratio);
        vf t = z * ratio[0], t_xi = z * z * ratio[1], t_xi_xi = z * z * z * ratio[2];
        vf rate = v_exp(-t), l_t = rate - (1.0 + xi);
        total -= v_load(columns) * (log_scale + (1.0 + xi) * t + rate);

        vf l_z = l_t * t_z, l_z_z = -(rate + xi * l_t) * t_z * t_z;
        vf l_z_xi = -(rate * t_xi + 1.0 + z * l_z) * t_z, stretch = l_z + z * l_z_z;
        const vf terms[TC_TERMS] = {
            -precision * l_z,
            -1.0 - z * l_z,
            l_t * t_xi - t,
            precision * precision * l_z_z,
            precision * stretch,
            -precision * l_z_xi,
            z * stretch,
            -z * l_z_xi,
            l_t * t_xi_xi - (rate * t_xi + 2.0) * t_xi,
            v_set(1.0),
            residual,
            -residual * z * ratio[1] * (1.0 + a),
        };
        TC_UNROLL for (int k = 0; k < TC_TERMS; k++) v_store(design->terms + k * stride + i, terms[k]);
    }
    double sum = v_sum(total);
    return isfinite(sum) ? sum : -INFINITY;
}

static double sum_of_products(const double *a, const double *b, const double *c, ptrdiff_t stride) {
    vf sum = {0};
    for (ptrdiff_t i = 0; i < stride; i += LANES)
        sum = v_fma(v_load(a + i) * v_load(b + i), v_load(c + i), sum);
    return v_sum(sum);
}

const tc_nonstationary TC_ON_PATH(nonstationary) = {log_likelihood, sum_of_products};
