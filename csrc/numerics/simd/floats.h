/* A vector of FLOAT_LANES floats, for work that does not need double precision.
 * The functions are good to about 2e-7, and take finite arguments only. */
#ifndef TC_FLOATS_H
#define TC_FLOATS_H

#include "vec.h"

#define FLOAT_LANES (2 * LANES)

typedef float sf __attribute__((vector_size(8 * LANES)));
typedef int32_t si __attribute__((vector_size(8 * LANES)));
typedef uint32_t su __attribute__((vector_size(8 * LANES)));
typedef float sf_unaligned __attribute__((vector_size(8 * LANES), aligned(1), may_alias));

TC_INLINE sf s_load(const float *from) { return *(const sf_unaligned *)from; }
TC_INLINE void s_store(float *to, sf x) { *(sf_unaligned *)to = x; }
TC_INLINE sf s_set(float x) { return x - (sf){0}; }
TC_INLINE sf s_abs(sf x) { return (sf)((si)x & 0x7fffffff); }
TC_INLINE sf s_select(si mask, sf yes, sf no) { return (sf)((mask & (si)yes) | (~mask & (si)no)); }

/* s_max and s_min give their second argument when either is NaN. */
#if LANES == 8
TC_INLINE sf s_max(sf a, sf b) { return _mm512_max_ps(a, b); }
TC_INLINE sf s_min(sf a, sf b) { return _mm512_min_ps(a, b); }
TC_INLINE sf s_sqrt(sf x) { return _mm512_sqrt_ps(x); }
TC_INLINE unsigned s_bits(si mask) { return _mm512_movepi32_mask((__m512i)mask); }
#elif LANES == 4
TC_INLINE sf s_max(sf a, sf b) { return _mm256_max_ps(a, b); }
TC_INLINE sf s_min(sf a, sf b) { return _mm256_min_ps(a, b); }
TC_INLINE sf s_sqrt(sf x) { return _mm256_sqrt_ps(x); }
TC_INLINE unsigned s_bits(si mask) { return (unsigned)_mm256_movemask_ps((__m256)mask); }
#elif defined(__x86_64__)
TC_INLINE sf s_max(sf a, sf b) { return _mm_max_ps(a, b); }
TC_INLINE sf s_min(sf a, sf b) { return _mm_min_ps(a, b); }
TC_INLINE sf s_sqrt(sf x) { return _mm_sqrt_ps(x); }
TC_INLINE unsigned s_bits(si mask) { return (unsigned)_mm_movemask_ps((__m128)mask); }
#else
TC_INLINE sf s_max(sf a, sf b) { return s_select(a > b, a, b); }
TC_INLINE sf s_min(sf a, sf b) { return s_select(a < b, a, b); }
TC_INLINE sf s_sqrt(sf x) { return (sf){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])}; }
TC_INLINE unsigned s_bits(si mask) {
    return (unsigned)((mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8));
}
#endif

#define S_EIGHT_LANES(f, a, o) f(o, a), f(o + 1, a), f(o + 2, a), f(o + 3, a), \
                               f(o + 4, a), f(o + 5, a), f(o + 6, a), f(o + 7, a)
#if LANES == 8
#define S_EACH_LANE(f, a) S_EIGHT_LANES(f, a, 0), S_EIGHT_LANES(f, a, 8)
#elif LANES == 4
#define S_EACH_LANE(f, a) S_EIGHT_LANES(f, a, 0)
#else
#define S_EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a)
#endif

/* S_SHUFFLE, s_above, s_either_nan and s_load_some are as their namesakes in vec.h. */
#if defined(__clang__)
#define S_SHUFFLE(a, b, f, arg) __builtin_shufflevector(a, b, S_EACH_LANE(f, arg))
#else
#define S_SHUFFLE(a, b, f, arg) __builtin_shuffle(a, b, (si){S_EACH_LANE(f, arg)})
#endif

/* s_widen reads LANES floats as doubles. */
#if LANES == 8
TC_INLINE unsigned s_above(sf x, sf floor) { return _mm512_cmp_ps_mask(x, floor, _CMP_NLE_UQ); }
TC_INLINE unsigned s_either_nan(sf a, sf b) { return _mm512_cmp_ps_mask(a, b, _CMP_UNORD_Q); }
TC_INLINE vf s_widen(const float *from) { return _mm512_cvtps_pd(_mm256_loadu_ps(from)); }
#elif LANES == 4
TC_INLINE unsigned s_above(sf x, sf floor) { return s_bits((si)_mm256_cmp_ps(x, floor, _CMP_NLE_UQ)); }
TC_INLINE unsigned s_either_nan(sf a, sf b) { return s_bits((si)_mm256_cmp_ps(a, b, _CMP_UNORD_Q)); }
TC_INLINE vf s_widen(const float *from) { return _mm256_cvtps_pd(_mm_loadu_ps(from)); }
#else
TC_INLINE unsigned s_above(sf x, sf floor) { return s_bits(x <= floor) ^ 15u; }
TC_INLINE unsigned s_either_nan(sf a, sf b) { return s_bits((a != a) | (b != b)); }
TC_INLINE vf s_widen(const float *from) { return (vf){from[0], from[1]}; }
#endif

TC_INLINE sf s_load_some(const float *from, ptrdiff_t count, float fill) {
    if (count >= FLOAT_LANES) return s_load(from);
#if LANES == 8
    return _mm512_mask_loadu_ps(s_set(fill), (__mmask16)(count > 0 ? (1u << count) - 1 : 0), from);
#elif LANES == 4
    si wanted = (si){0, 1, 2, 3, 4, 5, 6, 7} < (int32_t)count;
    return s_select(wanted, _mm256_maskload_ps(from, (__m256i)wanted), s_set(fill));
#else
    return (sf){count > 0 ? from[0] : fill, count > 1 ? from[1] : fill, count > 2 ? from[2] : fill, fill};
#endif
}

#define S_LANE_XOR(lane, bits) (((lane) ^ (bits)) % FLOAT_LANES)

TC_INLINE float s_sum(sf x) {
    if (LANES > 4) x += S_SHUFFLE(x, x, S_LANE_XOR, 8);
    if (LANES > 2) x += S_SHUFFLE(x, x, S_LANE_XOR, 4);
    x += S_SHUFFLE(x, x, S_LANE_XOR, 2);
    return x[0] + x[1];
}

TC_INLINE int s_any(si mask) { return s_bits(mask) != 0; }
TC_INLINE sf s_clamp(sf x, float low, float high) { return s_min(s_max(x, s_set(low)), s_set(high)); }

/* For positive, normal x. With x = 2^k y and y near 1, log y = 2 atanh((y - 1) / (y + 1)). */
TC_INLINE sf s_log(sf x) {
    const int32_t root_half = 0x3f3504f3;
    si moved = (si)((su)x - (uint32_t)root_half);
    sf y = (sf)((moved & 0x007fffff) + root_half), s = (y - 1.0f) / (y + 1.0f), z = s * s;
    sf series = 2.0f + z * (2.0f / 3 + z * (2.0f / 5 + z * (2.0f / 7)));
    return __builtin_convertvector(moved >> 23, sf) * 0.69314718f + s * series;
}

/* Splits x, from -87 to 87, as k log 2 + r. Returns exp(r) - 1, and sets `scale` to 2^k. */
TC_INLINE sf s_reduced_expm1(sf x, sf *scale) {
    const float rounder = 0x1.8p23f + 127.0f; /* adding it leaves k + 127 in the low bits */
    sf shifted = x * 1.44269504f + rounder, r = x - (shifted - rounder) * 0.69314718f;
    *scale = (sf)((su)shifted << 23);
    sf series = 0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720))));
    return r + r * r * series;
}

/* For x up to 87. */
TC_INLINE sf s_expm1(sf x) {
    sf scale, rest = s_reduced_expm1(s_max(x, s_set(-20.0f)), &scale);
    return scale * rest + (scale - 1.0f);
}

/* Its argument is held between -80 and 80. */
TC_INLINE sf s_exp(sf x) {
    sf scale, rest = s_reduced_expm1(s_clamp(x, -80.0f, 80.0f), &scale);
    return scale * rest + scale;
}

#endif
