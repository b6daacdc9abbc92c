/* The largest values of a slice that fits the cache, in two passes and one small sort.
 *
 * The first pass takes the maxima of interleaved groups, from which a pivot is guessed that leaves
 * a few more than `depth` values. The second pass keeps those. If they are too few it is repeated
 * with the depth-th largest maximum, which always leaves enough, counting ties with it.
 *
 * selection.c includes this file once for each type of element, and defines its macros. */
#include "sort.h"

/* Lanes past `count` are -infinity after the sign is applied, so they are never selected. */
TC_INLINE VECTOR TYPED(load_signed)(const ELEMENT *x, ptrdiff_t count, ELEMENT sign) {
    return LOAD_SOME(x, count, -sign * (ELEMENT)INFINITY) * sign;
}

/* How many values lie before the first aligned vector. Loads that span two cache lines are slow. */
TC_INLINE ptrdiff_t TYPED(before_boundary)(const ELEMENT *x) {
    return (ptrdiff_t)(-(uintptr_t)x % sizeof(VECTOR) / sizeof(ELEMENT));
}

TC_INLINE ptrdiff_t TYPED(rows_for)(ptrdiff_t count) {
    ptrdiff_t rows = FEWEST_ROWS;
    while (rows * WIDTH < count) rows *= 2;
    return rows;
}

/* The maxima of rows * WIDTH interleaved groups, for a multiple of 8 rows. NaN is passed over. */
TC_INLINE void TYPED(group_maxima)(const ELEMENT *x, ptrdiff_t count, ELEMENT sign, VECTOR *maxima,
                                   ptrdiff_t rows) {
    for (ptrdiff_t row = 0; row < rows; row += 8) {
        VECTOR best[8];
        TC_UNROLL for (int j = 0; j < 8; j++) best[j] = SET(-INFINITY);
        ptrdiff_t i = row * WIDTH;
        for (; i + 8 * WIDTH <= count; i += rows * WIDTH) {
            TC_UNROLL for (int j = 0; j < 8; j++) best[j] = MAX(LOAD(x + i + j * WIDTH) * sign, best[j]);
        }
        TC_UNROLL for (int j = 0; j < 8; j++, i += WIDTH)
            if (i < count) best[j] = MAX(TYPED(load_signed)(x + i, count - i, sign), best[j]);
        TYPED(sort_few_rows)(best, 8);
        TC_UNROLL for (int j = 0; j < 8; j++) maxima[row + j] = best[j];
    }
}

/* The place, among eight sorted group maxima, of a value that about `wanted` of `count` shuffled
 * values exceed. */
TC_INLINE float TYPED(pivot_place)(ptrdiff_t rows, float wanted, float count) {
    /* The share of groups that hold such a value is 1 - exp(-per_group), here as a Padé fraction. */
    float per_group = wanted * (1.0f + 0.5f * wanted / count) / (float)(rows * WIDTH);
    float place = 9.0f * per_group / (1.0f + per_group * (0.5f + per_group * (1.0f / 12))) - 1.0f;
    return place < 0.0f ? 0.0f : place > 6.9f ? 6.9f : place;
}

/* The value at that place. Each lane of each eight rows of `maxima` is sorted and gives an
 * estimate, and their mean is nearly as good as a full sort's. */
TC_INLINE ELEMENT TYPED(likely_pivot)(const VECTOR *maxima, ptrdiff_t rows, float place) {
    int above = (int)place;
    ELEMENT share = (ELEMENT)1 / (ELEMENT)(rows / 8 * WIDTH), toward = (ELEMENT)(place - (float)above);
    VECTOR mean = {0};
    for (const VECTOR *at = maxima + above; at < maxima + rows; at += 8)
        mean += (at[0] + (at[1] - at[0]) * toward) * share;
    if (WIDTH > 8) mean += SWAP_LANES(mean, 8);
    if (WIDTH > 4) mean += SWAP_LANES(mean, 4);
    if (WIDTH > 2) mean += SWAP_LANES(mean, 2);
    return mean[0] + mean[1];
}

/* Copies the values above the pivot, and every NaN. */
TC_INLINE ptrdiff_t TYPED(keep_above)(const ELEMENT *x, ptrdiff_t count, ELEMENT sign, ELEMENT pivot,
                                      ELEMENT *out, tc_ahead *ahead) {
    ptrdiff_t i = TYPED(before_boundary)(x);
    if (i > count) i = count;
    VECTOR head = TYPED(load_signed)(x, i, sign);
    ptrdiff_t kept = TYPED(store_lanes)(out, head, ABOVE(head, SET(pivot)));
    /* Loads come in runs, ahead of the stores: where speculative store bypass is disabled, as in
     * many virtual machines, a load waits for the address of every store before it. */
    for (; i + 8 * WIDTH <= count; i += 8 * WIDTH) {
        VECTOR values[8];
        TC_UNROLL for (int j = 0; j < 8; j++) values[j] = LOAD(x + i + j * WIDTH) * sign;
        fetch_ahead(ahead, KEEP_LINES);
        TC_UNROLL for (int j = 0; j < 8; j++)
            kept += TYPED(store_lanes)(out + kept, values[j], ABOVE(values[j], SET(pivot)));
    }
    for (; i < count; i += WIDTH) {
        VECTOR value = TYPED(load_signed)(x + i, count - i, sign);
        kept += TYPED(store_lanes)(out + kept, value, ABOVE(value, SET(pivot)));
    }
    return kept;
}

/* Closes the gaps that NaN leave among `count` values, and returns how many are numbers. */
TC_INLINE ptrdiff_t TYPED(drop_nan)(ELEMENT *values, ptrdiff_t count) {
    ptrdiff_t kept = 0;
    for (ptrdiff_t i = 0; i < count; i += WIDTH) {
        VECTOR value = LOAD(values + i);
        unsigned wanted = count - i < WIDTH ? (1u << (count - i)) - 1 : (1u << WIDTH) - 1;
        kept += TYPED(store_lanes)(values + kept, value, wanted & ~EITHER_NAN(value, value));
    }
    return kept;
}

/* The general case of the second pass, kept out of line. It counts NaN, and leaves them out. */
static ptrdiff_t TYPED(keep_numbers)(const ELEMENT *x, ptrdiff_t count, ELEMENT sign, ELEMENT pivot,
                                     ELEMENT *out, ptrdiff_t *nans) {
    tc_ahead nothing = {0, 0};
    ptrdiff_t kept = TYPED(keep_above)(x, count, sign, pivot, out, &nothing);
    ptrdiff_t numbers = TYPED(drop_nan)(out, kept);
    *nans = kept - numbers;
    return numbers;
}

/* Too few values are kept only if the rest of the largest equal the pivot, so that pads them. */
TC_INLINE void TYPED(pad)(ELEMENT *values, ptrdiff_t start, ptrdiff_t stop, ELEMENT pivot) {
    _Pragma("GCC unroll 4") for (ptrdiff_t i = start; i < stop; i += WIDTH) STORE(values + i, SET(pivot));
}

TC_INLINE ptrdiff_t TYPED(pick_signed)(const ELEMENT *x, ptrdiff_t count, ELEMENT sign, ptrdiff_t depth,
                                       double *scratch, double *out, tc_ahead ahead) {
    enum { INSERTED = 16 }; /* with more values over, a sort of twice the size is the cheaper way */
    float margin = sqrtf((float)depth);
    ptrdiff_t rows = TYPED(rows_for)(depth + (ptrdiff_t)margin), group_rows = rows < 8 ? 8 : rows;
    ptrdiff_t size = rows * WIDTH, kept, nans = 0;
    VECTOR *maxima = (VECTOR *)scratch, *v = maxima;
    ELEMENT *values = (ELEMENT *)v, pivot = -INFINITY;
    int ready = 0;
    fetch_ahead(&ahead, FIRST_LINES);
    if (2 * count <= 3 * group_rows * WIDTH) {
        kept = TYPED(keep_numbers)(x, count, sign, pivot, values, &nans);
        fetch_ahead(&ahead, STEP_LINES);
    } else {
        float wanted = (float)depth + 1.8f * margin, halfway = 0.5f * (float)(depth + size);
        if (wanted < halfway) wanted = halfway;
        /* Divisions are slow. `volatile` makes these start here, to run while the values are read. */
        volatile float place = TYPED(pivot_place)(group_rows, wanted, (float)count);
        /* The groups may leave a few values out: they only suggest a pivot for the second pass. */
        ptrdiff_t skipped = TYPED(before_boundary)(x);
        TYPED(group_maxima)(x + skipped, count - skipped, sign, maxima, group_rows);
        pivot = TYPED(likely_pivot)(maxima, group_rows, place);
        /* Infinite maxima can make the pivot NaN, which would keep even the lanes past the end. */
        if (pivot != pivot) pivot = INFINITY;
        fetch_ahead(&ahead, STEP_LINES);
        v += group_rows;
        values = (ELEMENT *)v;
        /* Padding first gives the usual case loops of fixed length, which are not mispredicted. */
        TYPED(pad)(values, 0, size + INSERTED, pivot);
        kept = TYPED(keep_above)(x, count, sign, pivot, values, &ahead);
        STORE(values + kept, SET(pivot));
        unsigned unordered = 0;
        for (ptrdiff_t first = 0, last = (size + INSERTED) / WIDTH - 1; first <= last; first++, last--)
            unordered |= EITHER_NAN(v[first], v[last]);
        ready = !unordered && depth <= kept && kept <= size + INSERTED;
        if (!ready) {
            nans = kept - TYPED(drop_nan)(values, kept);
            kept -= nans;
        }
        if (kept < depth || kept > 4 * size) {
            TYPED(sort_vectors)(maxima, group_rows);
            ELEMENT safe = TYPED(value_of_rank)(maxima, group_rows, depth - 1);
            if (kept < depth ? safe < pivot : safe > pivot) {
                pivot = safe;
                kept = TYPED(keep_numbers)(x, count, sign, pivot, values, &nans);
            }
        }
    }
    fetch_ahead(&ahead, STEP_LINES);
    if (!ready) {
        rows = TYPED(rows_for)(kept - INSERTED > depth ? kept - INSERTED : depth);
        TYPED(pad)(values, kept, rows * WIDTH, pivot);
    }
    TYPED(sort_vectors)(v, rows);
    fetch_ahead(&ahead, STEP_LINES);
    for (ptrdiff_t i = rows * WIDTH; i < kept; i++) TYPED(insert)(v, rows, values[i]);
    TYPED(write_ranks)(v, rows, depth, out);
    return count - nans;
}

static ptrdiff_t TYPED(pick)(const ELEMENT *x, ptrdiff_t count, double sign, ptrdiff_t depth,
                             double *scratch, double *out, tc_ahead ahead) {
    /* With a constant sign the compiler drops a multiplication from both passes. */
    if (sign > 0) return TYPED(pick_signed)(x, count, 1, depth, scratch, out, ahead);
    return TYPED(pick_signed)(x, count, -1, depth, scratch, out, ahead);
}

#undef ELEMENT
#undef VECTOR
#undef WIDTH
#undef TYPED
#undef SHUFFLE
#undef SET
#undef LOAD
#undef LOAD_SOME
#undef STORE
#undef MAX
#undef MIN
#undef ABOVE
#undef EITHER_NAN
