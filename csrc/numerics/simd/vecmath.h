/* Vector exp, expm1, log and log1p, within 2 ulp, with the usual results for 0, infinity and NaN.
 * The polynomials are Chebyshev fits on the reduced ranges. */
#ifndef TC_VECMATH_H
#define TC_VECMATH_H

#include "vec.h"

/* log 2 in two parts; the first has 32 bits, so its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define LOG2_E 1.4426950408889634
/* Adding this rounds a small double to an integer and leaves that integer in the low bits. */
#define ROUNDER 0x1.8p52

TC_INLINE vf v_line(vf x, double constant, double slope) {
    return v_fma(x, v_set(slope), v_set(constant));
}

/* 2^k for whole k from -1022 to 1023. */
TC_INLINE vf v_power_of_two(vf k) { return (vf)((vu)(k + (ROUNDER + 1023.0)) << 52); }

/* Splits x as k log 2 + r, and returns exp(r) - 1. */
TC_INLINE vf v_reduced_expm1(vf x, vf *k) {
    *k = v_line(x, ROUNDER, LOG2_E) - ROUNDER;
    vf high = v_fma(*k, v_set(-LN2_HIGH), x), low = *k * -LN2_LOW;
    vf r = high + low, r2 = r * r;
    vf sum = v_fma(r2, v_set(2.0914686968086876e-09),
                   v_line(r, 2.75572736431103e-07, 2.5105217004720745e-08));
    sum = v_fma(sum, r2, v_line(r, 2.4801587325547743e-05, 2.7557255400206422e-06));
    sum = v_fma(sum, r2, v_line(r, 0.0013888888888883748, 0.00019841269874820627));
    sum = v_fma(sum, r2, v_line(r, 0.04166666666666667, 0.008333333333326136));
    sum = v_fma(sum, r2, v_line(r, 0.5, 0.1666666666666667));
    return high + v_fma(sum, r2, low);
}

TC_INLINE vf v_exp(vf x) {
    vf k, mantissa = 1.0 + v_reduced_expm1(v_min(v_set(710.0), v_max(v_set(-746.0), x)), &k);
#if LANES == 8
    return _mm512_scalef_pd(mantissa, k);
#else
    /* Two factors reach the subnormals and infinity, where one exponent field would not. */
    vf half = v_line(k, ROUNDER, 0.5) - ROUNDER;
    return mantissa * v_power_of_two(half) * v_power_of_two(k - half);
#endif
}

/* As v_exp, for x from -700 to 700. */
TC_INLINE vf v_exp_bounded(vf x) {
    vf k, mantissa = 1.0 + v_reduced_expm1(x, &k);
    return mantissa * v_power_of_two(k);
}

/* For x <= 700. Below -40 the result is -1 to the last bit. */
TC_INLINE vf v_expm1_bounded(vf x) {
    vf k, rest = v_reduced_expm1(v_max(v_set(-40.0), x), &k);
    vf scale = v_power_of_two(k);
    return v_fma(scale, rest, scale - 1.0);
}

TC_INLINE vf v_expm1(vf x) {
    vi huge = x > 700.0;
    if (v_any(huge)) return v_select(huge, v_exp(x), v_expm1_bounded(x));
    return v_expm1_bounded(x);
}

/* log(x) + shift log 2, for positive, finite, normal x. */
#if LANES == 8
#include "log_table.h"

TC_INLINE vf v_look_up(const double *table, vu index) {
    return _mm512_permutex2var_pd(v_load(table), (__m512i)index, v_load(table + 8));
}

/* One instruction reads a table of 16, which spares the division: with c a tabled inverse near the
 * mantissa's, log x = k log 2 - log c + log1p(r), and |r| is at most 1/32. */
TC_INLINE vf v_log_shifted(vf x, vf shift) {
    const double *c = log_series;
    vu moved = (vu)x - LOG_START, index = moved >> 48;
    vf k = _mm512_cvtepi64_pd((__m512i)((vi)moved >> 52)) + shift;
    vf mantissa = (vf)((vu)x - (moved & 0xfff0000000000000ULL));
    vf r = v_fma(mantissa, v_look_up(log_inverses, index), v_set(-1.0)), r2 = r * r;
    vf sum = v_fma(v_line(r, c[6], c[7]), r2, v_line(r, c[4], c[5]));
    sum = v_fma(v_fma(sum, r2, v_line(r, c[2], c[3])), r2, v_line(r, c[0], c[1]));
    return v_fma(k, v_set(LN2_HIGH), v_look_up(log_of_middles, index)) +
           v_fma(sum, r2, v_fma(k, v_set(LN2_LOW), r));
}
#else
TC_INLINE vf v_log_shifted(vf x, vf shift) {
    /* Moving the bits by 1 - sqrt(1/2) makes the exponent step at sqrt(2), not at 2. */
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    vu moved = (vu)x + (one - root_half);
    vf k = (vf)((moved >> 52) | 0x4330000000000000ULL) - (0x1p52 + 1023.0 - shift);
    vf f = (vf)((moved & 0x000fffffffffffffULL) + root_half) - 1.0;
    /* log(1 + f) = 2 atanh(s) = f - s (f - z P(z)), with s = f / (2 + f) and z = s^2. */
    vf s = f / (2.0 + f), z = s * s, z2 = z * z;
    vf sum = v_fma(z2, v_set(0.14616585424888623), v_line(z, 0.18182889455674947, 0.15331710618210773));
    sum = v_fma(sum, z2, v_line(z, 0.2857142862600327, 0.22222211130259878));
    sum = v_fma(sum, z2, v_line(z, 0.666666666666667, 0.39999999999899444));
    return v_fma(k, v_set(LN2_HIGH), f + v_fma(s, v_fma(sum, z, -f), k * LN2_LOW));
}
#endif

/* For positive, finite, normal x. */
TC_INLINE vf v_log_normal(vf x) { return v_log_shifted(x, v_set(-0.0)); }

TC_INLINE vf v_log(vf x) {
    if (!(v_above(v_set(DBL_MIN), x) | v_above(x, v_set(DBL_MAX)))) return v_log_normal(x);
    vi tiny = x < DBL_MIN;
    vf result = v_log_shifted(v_select(tiny, x * 0x1p54, x), v_select(tiny, v_set(-54.0), v_set(0.0)));
    result = v_select(x <= DBL_MAX, result, x);
    return v_select(x == 0.0, v_set(-INFINITY), v_select(x < 0.0, v_set(NAN), result));
}

TC_INLINE vf v_log1p(vf x) {
    /* The second term restores what rounding 1 + x lost; the clamps keep it finite at the ends. */
    vf sum = 1.0 + x, capped = v_min(v_set(0x1p60), x), capped_sum = 1.0 + capped;
    return v_log(sum) + (capped - (capped_sum - 1.0)) / v_max(v_set(DBL_MIN), capped_sum);
}

#endif
