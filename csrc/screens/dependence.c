#include "dependence.h"
#include "floats.h"

/* Adds `step` in the lanes where a > b. */
TC_INLINE vi add_if_above(vi sum, vf a, vf b, int64_t step) {
#if LANES == 8
    __mmask8 above = _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
    return (vi)_mm512_mask_add_epi64((__m512i)sum, above, (__m512i)sum, _mm512_set1_epi64(step));
#else
    return sum - (a > b) * step;
#endif
}

/* For whole numbers from 0 to 2^52, with no instruction that only AVX-512 has. */
TC_INLINE vf as_doubles(vi x) { return (vf)(x + (vi)v_set(0x1p52)) - 0x1p52; }

TC_INLINE void rank_some(const double *x, ptrdiff_t count, ptrdiff_t at, int vectors, double *ranks) {
    vf own[4];
    vi below[4] = {{0}};
    TC_UNROLL for (int j = 0; j < vectors; j++)
        own[j] = v_load_some(x + at + j * LANES, count - at - j * LANES, 0.0);
    for (ptrdiff_t i = 0; i < count; i++)
        TC_UNROLL for (int j = 0; j < vectors; j++)
            below[j] = add_if_above(below[j], own[j], v_set(x[i]), 1);
    TC_UNROLL for (int j = 0; j < vectors; j++)
        v_store_some(ranks + at + j * LANES, count - at - j * LANES, as_doubles(below[j]));
}

TC_INLINE si count_if_above(si sum, sf a, sf b) {
#if LANES == 8
    __mmask16 above = _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
    return (si)_mm512_mask_add_epi32((__m512i)sum, above, (__m512i)sum, _mm512_set1_epi32(1));
#else
    return sum - (a > b);
#endif
}

/* Ranks the values as floats, which is twice as fast. Rounding keeps their order but may tie two
 * that differ, and then this returns 0. */
static int rank_as_floats(const double *x, ptrdiff_t count, double *ranks) {
    enum { VECTORS = LANES == 8 ? 8 : 4 };
    float rounded[TC_MOST_RANKED] = {0};
    int32_t below[TC_MOST_RANKED], total = 0;
    double origin = isfinite(x[0]) ? x[0] : 0.0, holder[TC_MOST_RANKED];
    for (ptrdiff_t i = 0; i < count; i++) rounded[i] = (float)(x[i] - origin);
    for (ptrdiff_t at = 0; at < count; at += VECTORS * FLOAT_LANES) {
        si sums[VECTORS] = {{0}};
        for (ptrdiff_t i = 0; i < count; i++)
            TC_UNROLL for (int j = 0; j < VECTORS; j++)
                sums[j] = count_if_above(sums[j], s_load(rounded + at + j * FLOAT_LANES), s_set(rounded[i]));
        memcpy(below + at, sums, sizeof sums);
    }
    for (ptrdiff_t i = 0; i < count; i++) ranks[i] = below[i], total += below[i];
    if (2 * total == count * (count - 1)) return 1; /* nothing is tied */
    int exact = 1;
    for (ptrdiff_t i = 0; i < count; i++) holder[below[i]] = x[i];
    for (ptrdiff_t i = 0; i < count; i++) exact &= holder[below[i]] == x[i];
    return exact;
}

static void rank(const double *x, ptrdiff_t count, double *ranks) {
    if (count > TC_MOST_RANKED / 2 && rank_as_floats(x, count, ranks)) return;
    ptrdiff_t at = 0;
    for (; at + 2 * LANES < count; at += 4 * LANES) rank_some(x, count, at, 4, ranks);
    if (at < count) rank_some(x, count, at, 2, ranks);
}

static double value_of_rank(const double *x, const double *ranks, ptrdiff_t count, double rank) {
    vf none = v_set(-INFINITY), found = none;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vi within = v_load_some(ranks + i, count - i, INFINITY) <= rank;
        found = v_max(found, v_select(within, v_load_some(x + i, count - i, 0.0), none));
    }
    if (LANES > 4) found = v_max(found, V_SWAP_LANES(found, 4));
    if (LANES > 2) found = v_max(found, V_SWAP_LANES(found, 2));
    return v_max(found, V_SWAP_LANES(found, 1))[0];
}

static double exchange(const double *x, ptrdiff_t count, double left, double joined, double *ranks) {
    vi below = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf own = v_load_some(x + i, count - i, INFINITY);
        vi change = add_if_above((vi){0} + 1, own, v_set(joined), 1);
        change = add_if_above(change, own, v_set(left), -1);
        vf before = v_load_some(ranks + i, count - i, 0.0);
        v_store_some(ranks + i, count - i, before - 1.0 + as_doubles(change));
        below = add_if_above(below, v_set(joined), own, 1);
    }
    return v_sum(as_doubles(below));
}

TC_INLINE double mean_of(const double *x, ptrdiff_t count) {
    vf sum = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) sum += v_load_some(x + i, count - i, 0.0);
    return v_sum(sum) / (double)count;
}

TC_INLINE vf centred(const double *x, ptrdiff_t at, ptrdiff_t count, double mean) {
    return v_load_some(x + at, count - at, mean) - mean;
}

TC_INLINE vf following(const double *x, ptrdiff_t at, ptrdiff_t count, double mean) {
    return 3.0 * centred(x, at + 1, count, mean) + 2.0 * centred(x, at + 2, count, mean)
           + centred(x, at + 3, count, mean);
}

static tc_products products(const double *a, const double *b, ptrdiff_t count) {
    double mean_a = mean_of(a, count), mean_b = mean_of(b, count);
    vf aa = {0}, bb = {0}, ab = {0}, lagged_aa = {0}, lagged_bb = {0}, lagged_ab = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf x = centred(a, i, count, mean_a), next_x = following(a, i, count, mean_a);
        vf y = centred(b, i, count, mean_b), next_y = following(b, i, count, mean_b);
        aa = v_fma(x, x, aa), bb = v_fma(y, y, bb), ab = v_fma(x, y, ab);
        lagged_aa = v_fma(x, next_x, lagged_aa), lagged_bb = v_fma(y, next_y, lagged_bb);
        lagged_ab += v_fma(x, next_y, y * next_x);
    }
    return (tc_products){v_sum(aa),        v_sum(bb),        2.0 * v_sum(ab),
                         v_sum(lagged_aa), v_sum(lagged_bb), v_sum(lagged_ab)};
}

static ptrdiff_t count_above(const double *x, ptrdiff_t count, double threshold) {
    vi above = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES)
        above = add_if_above(above, v_load_some(x + i, count - i, -INFINITY), v_set(threshold), 1);
    return (ptrdiff_t)v_sum(as_doubles(above));
}

const tc_dependence TC_ON_PATH(dependence) = {rank, value_of_rank, exchange, products, count_above};
