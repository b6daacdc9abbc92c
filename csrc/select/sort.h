/* A bitonic sorting network, descending, on `rows` vectors: a power of two, at least FEWEST_ROWS.
 *
 * Rank r ends in lane r / rows of vector r % rows. In that layout all but a few stages compare
 * whole vectors and need no shuffle. The time does not depend on the values, which hold no NaN.
 *
 * selection.c includes this file once for each type of element, and defines its macros. */

/* Sixteen lanes hold the usual 64 values in four rows. */
#define FEWEST_ROWS (WIDTH == 16 ? 4 : 8)

TC_INLINE void TYPED(order_pair)(VECTOR *first, VECTOR *second) {
    VECTOR high = MAX(*first, *second);
    *second = MIN(*first, *second);
    *first = high;
}

/* log2(radix) merging stages in one visit to `radix` vectors that lie `stride` apart. */
TC_INLINE void TYPED(merge_stages)(VECTOR *v, ptrdiff_t stride, const int radix) {
    VECTOR held[8];
    TC_UNROLL for (int i = 0; i < radix; i++) held[i] = v[i * stride];
    TC_UNROLL for (int stage = 2; stage >= 0; stage--) {
        const int gap = 1 << stage;
        TC_UNROLL for (int i = 0; i < radix; i++)
            if (gap < radix && !(i & gap)) TYPED(order_pair)(&held[i], &held[i + gap]);
    }
    TC_UNROLL for (int i = 0; i < radix; i++) v[i * stride] = held[i];
}

/* Sorts each lane, given that it is bitonic. It goes depth first, so that the parts fit the cache. */
static void TYPED(merge_columns)(VECTOR *v, ptrdiff_t rows) {
    if (rows == 8) {
        TYPED(merge_stages)(v, 1, 8);
        return;
    }
    ptrdiff_t part = rows >= 64 ? rows / 8 : 8;
    for (ptrdiff_t i = 0; i < part; i++) {
        if (rows == 16) TYPED(merge_stages)(v + i, part, 2);
        else if (rows == 32) TYPED(merge_stages)(v + i, part, 4);
        else TYPED(merge_stages)(v + i, part, 8);
    }
    for (ptrdiff_t i = 0; i < rows; i += part) {
        if (part == 8) TYPED(merge_stages)(v + i, 1, 8);
        else TYPED(merge_columns)(v + i, part);
    }
}

/* Batcher's odd-even network for each lane of four or eight rows. */
TC_INLINE void TYPED(sort_few_rows)(VECTOR *v, const int rows) {
    static const int pairs[19][2] = {{0, 1}, {2, 3}, {0, 2}, {1, 3}, {1, 2}, {4, 5}, {6, 7},
                                     {4, 6}, {5, 7}, {5, 6}, {0, 4}, {1, 5}, {2, 6}, {3, 7},
                                     {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6}};
    _Pragma("GCC unroll 19") for (int i = 0; i < 19; i++)
        if (i < 5 || rows == 8) TYPED(order_pair)(&v[pairs[i][0]], &v[pairs[i][1]]);
}

static void TYPED(sort_columns)(VECTOR *v, ptrdiff_t rows) {
    ptrdiff_t half = rows / 2;
    if (rows == 8) {
        TYPED(sort_few_rows)(v, 8);
        return;
    }
    TYPED(sort_columns)(v, half);
    TYPED(sort_columns)(v + half, half);
    for (ptrdiff_t i = 0; i < half; i++) TYPED(order_pair)(&v[i], &v[rows - 1 - i]);
    TYPED(merge_columns)(v, half);
    TYPED(merge_columns)(v + half, half);
}

#define LANE_XOR(lane, bits) (((lane) ^ (bits)) % WIDTH)
#define LANE_BY_BIT(lane, bit) ((lane) & (bit) ? (lane) + WIDTH : (lane))
#define SWAP_LANES(x, bits) SHUFFLE(x, x, LANE_XOR, bits)
#define BLEND(clear, set, bit) SHUFFLE(clear, set, LANE_BY_BIT, bit)

#define ORDER_LANES(x, bit)                                     \
    do {                                                        \
        VECTOR partner = SWAP_LANES(x, bit);                    \
        VECTOR most = MAX(x, partner), least = MIN(x, partner); \
        x = BLEND(most, least, bit);                            \
    } while (0)

/* The stages across lanes that begin to merge sorted runs of `span` lanes into twice as many. */
#define CROSS_LANES(v, rows, span)                                                    \
    TC_UNROLL for (ptrdiff_t i = 0; i < (rows) / 2; i++) {                            \
        VECTOR high = v[i], low = SWAP_LANES(v[(rows) - 1 - i], 2 * span - 1);        \
        TYPED(order_pair)(&high, &low);                                               \
        VECTOR front = BLEND(high, low, span), back = BLEND(low, high, span);         \
        back = SWAP_LANES(back, 2 * span - 1);                                        \
        if (span > 4) { ORDER_LANES(front, 4); ORDER_LANES(back, 4); }                \
        if (span > 2) { ORDER_LANES(front, 2); ORDER_LANES(back, 2); }                \
        if (span > 1) { ORDER_LANES(front, 1); ORDER_LANES(back, 1); }                \
        v[i] = front;                                                                 \
        v[(rows) - 1 - i] = back;                                                     \
    }

#define MERGE_LANES(v, rows, merge)                              \
    do {                                                         \
        CROSS_LANES(v, rows, 1) merge;                           \
        if (WIDTH > 2) { CROSS_LANES(v, rows, 2) merge; }        \
        if (WIDTH > 4) { CROSS_LANES(v, rows, 4) merge; }        \
        if (WIDTH > 8) { CROSS_LANES(v, rows, 8) merge; }        \
    } while (0)

/* merge_columns and sort_columns for sixteen and for thirty-two rows, without loops and calls. */
TC_INLINE void TYPED(merge_sixteen)(VECTOR *v) {
    TC_UNROLL for (int i = 0; i < 8; i++) TYPED(order_pair)(&v[i], &v[i + 8]);
    TYPED(merge_stages)(v, 1, 8);
    TYPED(merge_stages)(v + 8, 1, 8);
}

TC_INLINE void TYPED(sort_sixteen)(VECTOR *v) {
    TYPED(sort_few_rows)(v, 8);
    TYPED(sort_few_rows)(v + 8, 8);
    TC_UNROLL for (int i = 0; i < 8; i++) TYPED(order_pair)(&v[i], &v[15 - i]);
    TYPED(merge_stages)(v, 1, 8);
    TYPED(merge_stages)(v + 8, 1, 8);
}

TC_INLINE void TYPED(merge_thirty_two)(VECTOR *v) {
    TC_UNROLL for (int i = 0; i < 8; i++) TYPED(merge_stages)(v + i, 8, 4);
    TC_UNROLL for (int i = 0; i < 32; i += 8) TYPED(merge_stages)(v + i, 1, 8);
}

TC_INLINE void TYPED(sort_thirty_two)(VECTOR *v) {
    TYPED(sort_sixteen)(v);
    TYPED(sort_sixteen)(v + 16);
    TC_UNROLL for (int i = 0; i < 16; i++) TYPED(order_pair)(&v[i], &v[31 - i]);
    TYPED(merge_sixteen)(v);
    TYPED(merge_sixteen)(v + 16);
}

/* The usual sizes, 64 and 128 values, have a constant count of rows, which keeps them in registers
 * as far as there are any. */
static void TYPED(sort_vectors)(VECTOR *v, ptrdiff_t rows) {
    if (rows == FEWEST_ROWS) {
        TYPED(sort_few_rows)(v, FEWEST_ROWS);
        MERGE_LANES(v, FEWEST_ROWS, TYPED(merge_stages)(v, 1, FEWEST_ROWS));
    } else if (WIDTH > 2 && rows == 16) {
        TYPED(sort_sixteen)(v);
        MERGE_LANES(v, 16, TYPED(merge_sixteen)(v));
    } else if (WIDTH == 4 && rows == 32) {
        TYPED(sort_thirty_two)(v);
        MERGE_LANES(v, 32, TYPED(merge_thirty_two)(v));
    } else {
        TYPED(sort_columns)(v, rows);
        MERGE_LANES(v, rows, TYPED(merge_columns)(v, rows));
    }
}

#define LANE_FROM_BELOW(lane, unused) ((lane) + WIDTH - 1)

/* Puts one more value among the sorted ones, and drops the least. */
TC_INLINE void TYPED(insert)(VECTOR *v, ptrdiff_t rows, ELEMENT value) {
    VECTOR before = SHUFFLE(SET(INFINITY), v[rows - 1], LANE_FROM_BELOW, 0);
    for (ptrdiff_t row = 0; row < rows; row += 4) {
        TC_UNROLL for (int j = 0; j < 4; j++) {
            VECTOR here = v[row + j];
            v[row + j] = MAX(here, MIN(before, SET(value)));
            before = here;
        }
    }
}

TC_INLINE ELEMENT TYPED(value_of_rank)(const VECTOR *v, ptrdiff_t rows, ptrdiff_t rank) {
    return v[rank & (rows - 1)][rank >> __builtin_ctzll((unsigned long long)rows)];
}
