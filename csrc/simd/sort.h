/* A bitonic sorting network, descending, on `rows` vectors: a power of two, at least 8.
 *
 * Rank r ends in lane r / rows of vector r % rows. In that layout all but a few stages compare
 * whole vectors and need no shuffle. The time does not depend on the values, which hold no NaN. */
#ifndef TC_SORT_H
#define TC_SORT_H

#include "vec.h"

TC_INLINE void order_pair(vf *first, vf *second) {
    vf high = v_max(*first, *second);
    *second = v_min(*first, *second);
    *first = high;
}

/* log2(radix) merging stages in one visit to `radix` vectors that lie `stride` apart. */
TC_INLINE void merge_stages(vf *v, ptrdiff_t stride, const int radix) {
    vf held[8];
    TC_UNROLL for (int i = 0; i < radix; i++) held[i] = v[i * stride];
    TC_UNROLL for (int stage = 2; stage >= 0; stage--) {
        const int gap = 1 << stage;
        TC_UNROLL for (int i = 0; i < radix; i++)
            if (gap < radix && !(i & gap)) order_pair(&held[i], &held[i + gap]);
    }
    TC_UNROLL for (int i = 0; i < radix; i++) v[i * stride] = held[i];
}

static void merge_long_columns(vf *v, ptrdiff_t rows);

/* Sorts each lane, given that it is bitonic. */
TC_INLINE void merge_columns(vf *v, ptrdiff_t rows) {
    if (rows == 8) merge_stages(v, 1, 8);
    else merge_long_columns(v, rows);
}

/* Depth first, so that the parts soon fit the cache. */
static void merge_long_columns(vf *v, ptrdiff_t rows) {
    ptrdiff_t part = rows >= 64 ? rows / 8 : 8;
    for (ptrdiff_t i = 0; i < part; i++) {
        if (rows == 16) merge_stages(v + i, part, 2);
        else if (rows == 32) merge_stages(v + i, part, 4);
        else merge_stages(v + i, part, 8);
    }
    for (ptrdiff_t i = 0; i < rows; i += part) merge_columns(v + i, part);
}

/* Batcher's odd-even network for eight values. */
TC_INLINE void sort_eight_rows(vf *v) {
    static const int pairs[19][2] = {{0, 1}, {2, 3}, {4, 5}, {6, 7}, {0, 2}, {1, 3}, {4, 6},
                                     {5, 7}, {1, 2}, {5, 6}, {0, 4}, {1, 5}, {2, 6}, {3, 7},
                                     {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6}};
    _Pragma("GCC unroll 19") for (int i = 0; i < 19; i++) order_pair(&v[pairs[i][0]], &v[pairs[i][1]]);
}

static void sort_columns(vf *v, ptrdiff_t rows) {
    ptrdiff_t half = rows / 2;
    if (rows == 8) {
        sort_eight_rows(v);
        return;
    }
    sort_columns(v, half);
    sort_columns(v + half, half);
    for (ptrdiff_t i = 0; i < half; i++) order_pair(&v[i], &v[rows - 1 - i]);
    merge_columns(v, half);
    merge_columns(v + half, half);
}

#define LANE_BY_BIT(lane, bit) ((lane) & (bit) ? (lane) + LANES : (lane))
#define BLEND(clear, set, bit) V_SHUFFLE(clear, set, LANE_BY_BIT, bit)

#define ORDER_LANES(x, bit)                                      \
    do {                                                         \
        vf partner = V_SWAP_LANES(x, bit);                       \
        vf high = v_max(x, partner), low = v_min(x, partner);    \
        x = BLEND(high, low, bit);                               \
    } while (0)

/* Merges sorted runs of `span` lanes into runs of twice as many. */
#define MERGE_LANES(v, rows, span)                                                    \
    do {                                                                              \
        _Pragma("GCC unroll 4") for (ptrdiff_t i = 0; i < (rows) / 2; i++) {          \
            vf high = v[i], low = V_SWAP_LANES(v[(rows) - 1 - i], 2 * span - 1);      \
            order_pair(&high, &low);                                                  \
            vf front = BLEND(high, low, span), back = BLEND(low, high, span);         \
            back = V_SWAP_LANES(back, 2 * span - 1);                                  \
            if (span > 2) { ORDER_LANES(front, 2); ORDER_LANES(back, 2); }            \
            if (span > 1) { ORDER_LANES(front, 1); ORDER_LANES(back, 1); }            \
            v[i] = front;                                                             \
            v[(rows) - 1 - i] = back;                                                 \
        }                                                                             \
        merge_columns(v, rows);                                                       \
    } while (0)

TC_INLINE void merge_all_lanes(vf *v, ptrdiff_t rows) {
    MERGE_LANES(v, rows, 1);
    if (LANES > 2) MERGE_LANES(v, rows, 2);
    if (LANES > 4) MERGE_LANES(v, rows, 4);
}

static void sort_vectors(vf *v, ptrdiff_t rows) {
    if (rows == 8) { /* written out so that it stays in registers */
        sort_eight_rows(v);
        merge_all_lanes(v, 8);
    } else {
        sort_columns(v, rows);
        merge_all_lanes(v, rows);
    }
}

TC_INLINE double value_of_rank(const vf *v, ptrdiff_t rows, ptrdiff_t rank) {
    return v[rank & (rows - 1)][rank >> __builtin_ctzll((unsigned long long)rows)];
}

#endif
