#include "dependence.h"
#include "floats.h"

enum { ROWS = TC_MOST_RANKED / FLOAT_LANES, INDEX_BITS = 7, INDEX = TC_MOST_RANKED - 1 };

typedef float half_sf __attribute__((vector_size(4 * LANES), aligned(1), may_alias));

#define S_LANE(lane, unused) (lane)
#define S_LANE_PLUS(lane, step) ((lane) + (step))
#define S_SECOND_IF(lane, bit) ((lane) + ((lane) & (bit) ? FLOAT_LANES : 0))
#define LANE_NUMBERS ((si){S_EACH_LANE(S_LANE, 0)})
#define LANE_PLACES ((sf){S_EACH_LANE(S_LANE, 0)})

/* Adds 1 in the lanes where a > b. */
TC_INLINE vi add_if_above(vi sum, vf a, vf b) {
#if LANES == 8
    __mmask8 above = _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
    return (vi)_mm512_mask_add_epi64((__m512i)sum, above, (__m512i)sum, _mm512_set1_epi64(1));
#else
    return sum - (a > b);
#endif
}

/* For whole numbers from 0 to 2^52, with no instruction that only AVX-512 has. */
TC_INLINE vf as_doubles(vi x) { return (vf)(x + (vi)v_set(0x1p52)) - 0x1p52; }

TC_INLINE void count_smaller(const double *x, ptrdiff_t count, ptrdiff_t at, int vectors, float *ranks) {
    vf own[4];
    vi below[4] = {{0}};
    TC_UNROLL for (int j = 0; j < vectors; j++)
        own[j] = v_load_some(x + at + j * LANES, count - at - j * LANES, -INFINITY);
    for (ptrdiff_t i = 0; i < count; i++)
        TC_UNROLL for (int j = 0; j < vectors; j++)
            below[j] = add_if_above(below[j], own[j], v_set(x[i]));
    TC_UNROLL for (int j = 0; j < vectors; j++)
        *(half_sf *)(ranks + at + j * LANES) = __builtin_convertvector(as_doubles(below[j]), half_sf);
}

TC_INLINE void put_in_order(si *low, si *high) {
    si a = *low, b = *high;
#if LANES == 8
    *low = (si)_mm512_min_epi32((__m512i)a, (__m512i)b), *high = (si)_mm512_max_epi32((__m512i)a, (__m512i)b);
#elif LANES == 4
    *low = (si)_mm256_min_epi32((__m256i)a, (__m256i)b), *high = (si)_mm256_max_epi32((__m256i)a, (__m256i)b);
#else
    si change = (a ^ b) & (a > b);
    *low = a ^ change, *high = b ^ change;
#endif
}

#define EACH_ROW _Pragma("GCC unroll 32") for (int row = 0; row < ROWS; row++)

/* Orders each row with the one whose number differs from its own in these bits. */
TC_INLINE void order_rows(si *keys, int bits) {
    EACH_ROW if (row < (row ^ bits)) put_in_order(keys + row, keys + (row ^ bits));
}

TC_INLINE void finish_rows(si *keys, int size) {
    TC_UNROLL for (int bit = 16; bit; bit /= 2) if (bit < size) order_rows(keys, bit);
}

#define ORDER_LANES(bit)                                                       \
    EACH_ROW {                                                                 \
        si low = keys[row], high = S_SHUFFLE(low, low, S_LANE_XOR, bit);       \
        put_in_order(&low, &high);                                             \
        keys[row] = S_SHUFFLE(low, high, S_SECOND_IF, bit);                    \
    }

/* Merges sorted runs of `lanes` lanes in pairs. The first step meets each key with its mirror image. */
#define MERGE_LANES(lanes)                                                     \
    if (lanes < FLOAT_LANES) {                                                 \
        EACH_ROW if (row < ROWS / 2) {                                         \
            si low = keys[row], high = keys[ROWS - 1 - row];                   \
            high = S_SHUFFLE(high, high, S_LANE_XOR, 2 * lanes - 1);           \
            put_in_order(&low, &high);                                         \
            keys[row] = S_SHUFFLE(low, high, S_SECOND_IF, lanes);              \
            high = S_SHUFFLE(high, low, S_SECOND_IF, lanes);                   \
            keys[ROWS - 1 - row] = S_SHUFFLE(high, high, S_LANE_XOR, 2 * lanes - 1); \
        }                                                                      \
        if (lanes > 4) ORDER_LANES(4)                                          \
        if (lanes > 2) ORDER_LANES(2)                                          \
        if (lanes > 1) ORDER_LANES(1)                                          \
        finish_rows(keys, ROWS);                                               \
    }

/* A bitonic sort. A key's place is lane * ROWS + row, so that most steps need no shuffle. */
TC_INLINE void sort_keys(si *keys) {
    TC_UNROLL for (int size = 2; size <= ROWS; size *= 2) {
        order_rows(keys, size - 1);
        finish_rows(keys, size / 2);
    }
    MERGE_LANES(1) MERGE_LANES(2) MERGE_LANES(4) MERGE_LANES(8)
}

TC_INLINE unsigned at_place(unsigned place) { return place % ROWS * FLOAT_LANES + place / ROWS; }

/* Ranks each run of tied keys by the values themselves. Returns 0 if that would be slow. */
static int rank_ties(const double *x, unsigned count, const int32_t *keys, const int32_t *indices, float *ranks) {
    enum { LONGEST_UNEQUAL = 8 };
    for (unsigned first = 0, stop; first < count; first = stop) {
        const unsigned at = at_place(first);
        int equal = 1;
        for (stop = first + 1; stop < count && keys[at_place(stop)] == keys[at]; stop++) {
            const int32_t index = indices[at_place(stop)];
            equal &= x[index] == x[indices[at]], ranks[index] = (float)first;
        }
        if (equal) continue;
        if (stop - first > LONGEST_UNEQUAL) return 0;
        for (unsigned i = first; i < stop; i++) {
            unsigned rank = first;
            for (unsigned j = first; j < stop; j++) rank += x[indices[at_place(j)]] < x[indices[at_place(i)]];
            ranks[indices[at_place(i)]] = (float)rank;
        }
    }
    return 1;
}

/* Sorts keys that hold a rounded value and its index. Rounding keeps the values' order, but may tie
 * two that differ. Returns 0 if it has tied many. */
static int rank_by_sorting(const double *x, ptrdiff_t count, float *ranks) {
    const double origin = isfinite(x[0]) ? x[0] : 0.0;
    const int32_t infinity = 0x7f800000;
    si keys[ROWS], tied = {0};
    _Alignas(64) int32_t rounded[TC_MOST_RANKED], indices[TC_MOST_RANKED];
    EACH_ROW {
        const int at = row * FLOAT_LANES;
        typedef double wide __attribute__((vector_size(16 * LANES)));
        union { vf halves[2]; wide whole; } values = {{
            v_load_some(x + at, count - at, 0.0) - origin,
            v_load_some(x + at + LANES, count - at - LANES, 0.0) - origin,
        }};
        si bits = (si)__builtin_convertvector(values.whole, sf), index = LANE_NUMBERS + at;
        si negative = bits >> 31, used = index < (int32_t)count;
        bits = ((bits & 0x7fffffff) ^ negative) - negative; /* ordered as the floats are, with one zero */
        keys[row] = (used & bits & ~INDEX) | (~used & (infinity + ((index + 1) << INDEX_BITS))) | index;
    }
    sort_keys(keys);
    EACH_ROW {
        si next = row + 1 < ROWS ? keys[(row + 1) % ROWS] : S_SHUFFLE(keys[0], keys[0], S_LANE_PLUS, 1);
        if (row + 1 == ROWS) next[FLOAT_LANES - 1] = ~keys[row][FLOAT_LANES - 1];
        tied |= (keys[row] ^ next) >> INDEX_BITS == 0;
        si value = keys[row] & ~INDEX, index = keys[row] & INDEX;
        memcpy(rounded + row * FLOAT_LANES, &value, sizeof(si));
        memcpy(indices + row * FLOAT_LANES, &index, sizeof(si));
    }
    /* Loads come in runs ahead of the stores, for the reason given in select/pick.h. */
    TC_UNROLL for (int i = 0; i < TC_MOST_RANKED; i += 8) {
        uint32_t index[8];
        TC_UNROLL for (int j = 0; j < 8; j++) index[j] = ((volatile uint32_t *)indices)[i + j];
        TC_UNROLL for (int j = 0; j < 8; j++)
            ranks[index[j]] = (float)((i + j) % FLOAT_LANES * ROWS + (i + j) / FLOAT_LANES);
    }
    for (ptrdiff_t i = count; i < TC_MOST_RANKED; i += FLOAT_LANES) s_store(ranks + i, s_set(0.0f));
    return !s_any(tied) || rank_ties(x, (unsigned)count, rounded, indices, ranks);
}

static void rank(const double *x, ptrdiff_t count, float *ranks) {
    enum { FEWEST_SORTED = LANES == 8 ? 56 : 48 }; /* counting is the quicker way for fewer values */
    TC_UNROLL for (int i = 0; i < TC_RANK_ROOM; i += FLOAT_LANES) s_store(ranks + i, s_set(0.0f));
    if (count >= FEWEST_SORTED && rank_by_sorting(x, count, ranks)) return;
    ptrdiff_t at = 0;
    for (; at + 2 * LANES < count; at += 4 * LANES) count_smaller(x, count, at, 4, ranks);
    if (at < count) count_smaller(x, count, at, 2, ranks);
}

static double value_of_rank(const double *x, const float *ranks, ptrdiff_t count, double rank) {
    vf none = v_set(-INFINITY), found = none;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf own = v_load_some(x + i, count - i, -INFINITY);
        found = v_max(found, v_select(s_widen(ranks + i) <= rank, own, none));
    }
    if (LANES > 4) found = v_max(found, V_SWAP_LANES(found, 4));
    if (LANES > 2) found = v_max(found, V_SWAP_LANES(found, 2));
    return v_max(found, V_SWAP_LANES(found, 1))[0];
}

TC_INLINE int lanes_above(vf a, vf b) {
    const unsigned bits = v_above(a, b);
    return LANES == 2 ? (int)(bits - (bits >> 1)) : __builtin_popcount(bits);
}

static ptrdiff_t count_above(const double *x, ptrdiff_t count, double threshold) {
    ptrdiff_t i = 0, above = 0;
    _Pragma("GCC unroll 4") for (; i + LANES <= count; i += LANES)
        above += lanes_above(v_load(x + i), v_set(threshold));
    return above + lanes_above(v_load_some(x + i, count - i, threshold), v_set(threshold));
}

static void exchange(const double *x, ptrdiff_t count, int leaves, int joins, float *ranks) {
    ptrdiff_t below = 0, above = 0, i = 0;
    if (joins) {
        const vf joined = v_set(x[count]);
        vf nearest = v_set(INFINITY);
        _Pragma("GCC unroll 4") for (; i + LANES <= count; i += LANES) {
            vf own = v_load(x + i);
            below += lanes_above(joined, own), nearest = v_min(v_abs(own - joined), nearest);
        }
        int tied = v_any(nearest == 0.0) | !isfinite(x[count]);
        for (; i < count; i++) below += x[i] < x[count], tied |= x[i] == x[count];
        above = tied ? count_above(x, count, x[count]) : count - below;
    }
    const float new_rank = (float)below, first_raised = (float)(count - above);
    const float left_rank = leaves ? ranks[0] : INFINITY;
    EACH_ROW {
        sf rank = s_load(ranks + row * FLOAT_LANES + leaves), place = LANE_PLACES + (float)(row * FLOAT_LANES);
        rank -= (sf)((rank > left_rank) & (si)s_set(1.0f));
        rank += (sf)((rank >= first_raised) & (place < (float)count) & (si)s_set(1.0f));
        s_store(ranks + row * FLOAT_LANES, rank + (sf)((place == (float)count) & (si)s_set(new_rank)));
    }
}

/* Whole vectors are read and then shifted, since they have only just been stored. */
TC_INLINE sf following(const float *x) {
    const sf own = s_load(x), next = s_load(x + FLOAT_LANES);
    return 3.0f * S_SHUFFLE(own, next, S_LANE_PLUS, 1) + 2.0f * S_SHUFFLE(own, next, S_LANE_PLUS, 2) +
           S_SHUFFLE(own, next, S_LANE_PLUS, 3);
}

/* What the lagged pairs lack of 12 times the sum: the values at the ends have fewer partners. */
TC_INLINE double unpaired(const float *x, ptrdiff_t count) {
    return 6.0f * (x[0] + x[count - 1]) + 3.0f * (x[1] + x[count - 2]) + (x[2] + x[count - 3]);
}

static tc_products products(const float *a, const float *b, ptrdiff_t count) {
    sf sum_a = {0}, sum_b = {0}, aa = {0}, bb = {0}, ab = {0};
    sf lagged_aa = {0}, lagged_bb = {0}, lagged_ab = {0};
    for (ptrdiff_t i = 0; i < count; i += FLOAT_LANES) {
        sf x = s_load(a + i), next_x = following(a + i), y = s_load(b + i), next_y = following(b + i);
        sum_a += x, sum_b += y, aa += x * x, bb += y * y, ab += x * y;
        lagged_aa += x * next_x, lagged_bb += y * next_y, lagged_ab += x * next_y + y * next_x;
    }
    /* The centring is done in whole numbers, times n^2, so that every vector path agrees to the bit. */
    const double n = (double)count, unit = 1.0 / (n * n), pairs = 6.0 * n - 10.0;
    const double all_a = s_sum(sum_a), paired_a = n * (12.0 * all_a - unpaired(a, count));
    const double all_b = s_sum(sum_b), paired_b = n * (12.0 * all_b - unpaired(b, count));
    return (tc_products){
        unit * n * (n * s_sum(aa) - all_a * all_a),
        unit * n * (n * s_sum(bb) - all_b * all_b),
        unit * n * 2.0 * (n * s_sum(ab) - all_a * all_b),
        unit * (n * n * s_sum(lagged_aa) - all_a * (paired_a - pairs * all_a)),
        unit * (n * n * s_sum(lagged_bb) - all_b * (paired_b - pairs * all_b)),
        unit * (n * n * s_sum(lagged_ab) - all_a * (paired_b - pairs * all_b) - all_b * (paired_a - pairs * all_a)),
    };
}

const tc_dependence TC_ON_PATH(dependence) = {rank, value_of_rank, exchange, products, count_above};
