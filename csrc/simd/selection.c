#include "selection.h"
#include "sort.h"

/* Stores the lanes named in `bits` side by side, and returns how many. It writes a whole vector. */
TC_INLINE ptrdiff_t store_lanes(double *out, vf x, unsigned bits) {
#if LANES == 8
    v_store(out, _mm512_maskz_compress_pd((__mmask8)bits, x));
    return __builtin_popcount(bits);
#elif LANES == 4
#define L(lane) (((2ULL * lane + 1) << 32) | 2ULL * lane) /* a double as two float lanes */
    static const vu order[16] = {
        {0}, {L(0)}, {L(1)}, {L(0), L(1)}, {L(2)}, {L(0), L(2)}, {L(1), L(2)}, {L(0), L(1), L(2)},
        {L(3)}, {L(0), L(3)}, {L(1), L(3)}, {L(0), L(1), L(3)}, {L(2), L(3)}, {L(0), L(2), L(3)},
        {L(1), L(2), L(3)}, {L(0), L(1), L(2), L(3)}};
#undef L
    v_store(out, (vf)_mm256_permutevar8x32_ps((__m256)x, (__m256i)order[bits]));
    return __builtin_popcount(bits);
#else
    out[0] = x[0];
    out[bits & 1] = x[1];
    return (bits & 1) + (bits >> 1);
#endif
}

/* Padding is -infinity after the sign is applied, so it is never selected. */
TC_INLINE vf load_signed(const double *x, ptrdiff_t count, double sign) {
    return v_load_some(x, count, -sign * INFINITY) * sign;
}

TC_INLINE ptrdiff_t rows_for(ptrdiff_t count) {
    ptrdiff_t rows = 8;
    while (rows * LANES < count) rows *= 2;
    return rows;
}

/* The maxima of rows * LANES interleaved groups. Returns 0 if there is a NaN. */
TC_INLINE int group_maxima(const double *x, ptrdiff_t count, double sign, vf *maxima, ptrdiff_t rows) {
    unsigned unordered = 0;
    for (ptrdiff_t row = 0; row < rows; row += 4) {
        vf best[4];
        TC_UNROLL for (int j = 0; j < 4; j++) best[j] = v_set(-INFINITY);
        ptrdiff_t i = row * LANES;
        for (; i + 4 * LANES <= count; i += rows * LANES) {
            vf values[4];
            TC_UNROLL for (int j = 0; j < 4; j++) values[j] = v_load(x + i + j * LANES) * sign;
            TC_UNROLL for (int j = 0; j < 4; j++) best[j] = v_max(best[j], values[j]);
            unordered |= v_either_nan(values[0], values[1]) | v_either_nan(values[2], values[3]);
        }
        TC_UNROLL for (int j = 0; j < 4; j++, i += LANES) {
            vf value = i < count ? load_signed(x + i, count - i, sign) : best[j];
            unordered |= v_either_nan(value, value);
            maxima[row + j] = v_max(best[j], value);
        }
    }
    return !unordered;
}

TC_INLINE ptrdiff_t keep_above(const double *x, ptrdiff_t count, double sign, double pivot,
                               double *out, const double *next, ptrdiff_t wanted) {
    ptrdiff_t kept = 0, i = 0;
    /* Loads come in runs, ahead of the stores: where speculative store bypass is disabled, as in
     * many virtual machines, a load waits for the address of every store before it. */
    for (; i + 8 * LANES <= count; i += 8 * LANES) {
        vf values[8];
        TC_UNROLL for (int j = 0; j < 8; j++) values[j] = v_load(x + i + j * LANES) * sign;
        if (i < wanted) {
            TC_UNROLL for (int j = 0; j < 8 * LANES; j += 8) __builtin_prefetch(next + i + j, 0, 2);
        }
        TC_UNROLL for (int j = 0; j < 8; j++)
            kept += store_lanes(out + kept, values[j], v_above(values[j], v_set(pivot)));
    }
    for (; i < count; i += LANES) {
        vf value = load_signed(x + i, count - i, sign);
        kept += store_lanes(out + kept, value, v_above(value, v_set(pivot)));
    }
    return kept;
}

#define LANE_FROM_FRONT(lane, bit) (((lane) & (bit) ? (lane) - (bit) + LANES : (lane)) % (2 * LANES))
#define LANE_FROM_BACK(lane, bit) (((lane) & (bit) ? (lane) + LANES : (lane) + (bit)) % (2 * LANES))
#define EXCHANGE_BLOCKS(v, bit)                                         \
    TC_UNROLL for (int i = 0; i + bit < LANES; i++) {                   \
        if (i & bit) continue;                                          \
        vf front = V_SHUFFLE(v[i], v[i + bit], LANE_FROM_FRONT, bit);   \
        v[i + bit] = V_SHUFFLE(v[i], v[i + bit], LANE_FROM_BACK, bit);  \
        v[i] = front;                                                   \
    }

TC_INLINE void load_transposed(const double *x, ptrdiff_t stride, vf *v) {
    TC_UNROLL for (int i = 0; i < LANES; i++) v[i] = v_load(x + i * stride);
    EXCHANGE_BLOCKS(v, 1)
    EXCHANGE_BLOCKS(v, 2)
    EXCHANGE_BLOCKS(v, 4)
}

/* The rank among group maxima that about `wanted` of `count` shuffled values exceed. */
TC_INLINE ptrdiff_t likely_rank(double wanted, double count, double groups) {
    double per_group = wanted * (1.0 + 0.5 * wanted / count) / groups;
    return (ptrdiff_t)(groups * per_group / (1.0 + per_group * (0.5 + per_group / 12.0)));
}

/* A pivot from the sorted group maxima leaves few more than `depth` values to sort. The likely
 * pivot nearly always leaves enough; the depth-th maximum always does, counting ties with it. */
static int pick(const double *x, ptrdiff_t count, double sign, ptrdiff_t depth, double *scratch,
                double *out, const double *next) {
    vf *v = (vf *)scratch;
    double margin = 1.5 * sqrt((double)depth);
    ptrdiff_t rows = rows_for(depth + (ptrdiff_t)margin);
    if (count <= 2 * rows * LANES) rows = rows_for(count);
    ptrdiff_t rank = likely_rank((double)depth + margin, (double)count, (double)(rows * LANES));
    /* The next slice is fetched a few lines before each step, so memory is never left idle. */
    ptrdiff_t burst = !next ? 0 : count / 4 < 96 ? count / 4 : 96, rest = next ? count - 3 * burst : 0;
    next = next ? next : x;
    tc_prefetch((const char *)next, 8 * burst);
    if (!group_maxima(x, count, sign, v, rows)) return 0;
    tc_prefetch((const char *)(next + burst), 8 * burst);
    sort_vectors(v, rows);

    if (count > rows * LANES) {
        double safe = value_of_rank(v, rows, depth - 1);
        double pivot = rank < depth ? value_of_rank(v, rows, rank) : safe;
        ptrdiff_t kept = keep_above(x, count, sign, pivot, scratch, next + 2 * burst, rest);
        if (kept < depth && pivot > safe) {
            pivot = safe;
            kept = keep_above(x, count, sign, pivot, scratch, x, 0);
        }
        rows = rows_for(kept > depth ? kept : depth);
        for (ptrdiff_t i = kept; i < rows * LANES; i += LANES) v_store(scratch + i, v_set(pivot));
        tc_prefetch((const char *)(next + 2 * burst + rest), 8 * burst);
        sort_vectors(v, rows);
    }
    /* Adding zero turns -0.0 into 0.0, so that the bits do not depend on the order of the input. */
    for (ptrdiff_t row = 0; row < rows && row < depth; row += LANES) {
        vf runs[LANES];
        load_transposed(scratch + row * LANES, LANES, runs);
        TC_UNROLL for (int lane = 0; lane < LANES; lane++) {
            ptrdiff_t first = lane * rows + row;
            if (first < depth) v_store_some(out + first, depth - first, runs[lane] + 0.0);
        }
    }
    return 1;
}

TC_INLINE ptrdiff_t keep_numbers(vf value, vf floor, double *out, int64_t *nans) {
    unsigned missing = v_either_nan(value, value);
    if (missing) *nans += __builtin_popcount(missing);
    return store_lanes(out, value, v_above(value, floor) ^ missing);
}

static ptrdiff_t filter(const double *x, ptrdiff_t count, double sign, double floor, double *out,
                        int64_t *nans) {
    enum { RUN = 32, AHEAD = 512 }; /* hardware prefetch stops at each page; this crosses it */
    vf limit = v_set(floor);
    ptrdiff_t kept = 0, i = 0;
    for (; i + RUN <= count; i += RUN) {
        unsigned any = 0;
        TC_UNROLL for (int j = 0; j < RUN; j += 8)
            __builtin_prefetch((const void *)((uintptr_t)(x + i + j) + 8 * AHEAD), 0, 3);
        TC_UNROLL for (int j = 0; j < RUN; j += LANES) any |= v_above(v_load(x + i + j) * sign, limit);
        if (!any) continue;
        for (int j = 0; j < RUN; j += LANES)
            kept += keep_numbers(v_load(x + i + j) * sign, limit, out + kept, nans);
    }
    for (; i < count; i += LANES)
        kept += keep_numbers(load_signed(x + i, count - i, sign), limit, out + kept, nans);
    return kept;
}

static inline double from_half(uint16_t bits) {
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double size = exponent == 31 ? (fraction ? NAN : INFINITY)
                  : exponent     ? (fraction + 1024) * 0x1p-25 * (1 << exponent)
                                 : fraction * 0x1p-24;
    return bits >> 15 ? -size : size;
}

static inline double from_timedelta(int64_t ticks) { return ticks == INT64_MIN ? NAN : (double)ticks; }

#define READ_ALL(type, as_double, step)               \
    for (ptrdiff_t i = 0; i < count; i++) {           \
        type value;                                   \
        memcpy(&value, x + i * (step), sizeof value); \
        out[i] = as_double(value);                    \
    }

/* A stride that the compiler knows lets it vectorise the common case. */
#define READ_CASE(label, type, as_double)                                           \
    case label:                                                                     \
        if (stride == (ptrdiff_t)sizeof(type)) READ_ALL(type, as_double, sizeof(type)) \
        else READ_ALL(type, as_double, stride)                                      \
        break;

static void read_native(const char *restrict x, ptrdiff_t stride, ptrdiff_t count, int type,
                        double *restrict out) {
    switch (type) {
        READ_CASE(TC_F8, double, (double))
        READ_CASE(TC_F4, float, (double))
        READ_CASE(TC_F2, uint16_t, from_half)
        READ_CASE(TC_LONG_DOUBLE, long double, (double))
        READ_CASE(TC_I8, int64_t, (double))
        READ_CASE(TC_I4, int32_t, (double))
        READ_CASE(TC_I2, int16_t, (double))
        READ_CASE(TC_I1, int8_t, (double))
        READ_CASE(TC_U8, uint64_t, (double))
        READ_CASE(TC_U4, uint32_t, (double))
        READ_CASE(TC_U2, uint16_t, (double))
        READ_CASE(TC_U1, uint8_t, (double))
        READ_CASE(TC_TIMEDELTA, int64_t, from_timedelta)
    }
}

static void convert(const char *x, ptrdiff_t stride, ptrdiff_t count, tc_format format, double *out) {
    if (!format.swapped) {
        read_native(x, stride, count, format.type, out);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        char bytes[16] = {0};
        for (int j = 0; j < format.size; j++) bytes[j] = x[i * stride + format.size - 1 - j];
        read_native(bytes, 0, 1, format.type, out + i);
    }
}

static void transpose(const double *x, ptrdiff_t x_stride, ptrdiff_t columns, double *out,
                      ptrdiff_t out_stride) {
    for (ptrdiff_t column = 0; column < columns; column += LANES) {
        for (int row = 0; row < TC_MAX_LANES; row += LANES) {
            vf v[LANES];
            load_transposed(x + row * x_stride + column, x_stride, v);
            TC_UNROLL for (int i = 0; i < LANES; i++) v_store(out + (column + i) * out_stride + row, v[i]);
        }
    }
}

static ptrdiff_t count_ties(const double *top, ptrdiff_t depth) {
    vi ties = {0};
    ptrdiff_t total = 0;
    for (ptrdiff_t i = 1; i < depth; i += LANES)
        ties -= v_load_some(top + i - 1, depth - i, 1.0) == v_load_some(top + i, depth - i, 0.0);
    for (int lane = 0; lane < LANES; lane++) total += ties[lane];
    return total;
}

const tc_selection TC_ON_PATH(selection) = {pick, filter, convert, transpose, count_ties};
