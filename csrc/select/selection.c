#include "selection.h"
#include "floats.h"

/* A core can wait for only about 16 cache lines at once, so a coming slice is fetched a few lines at
 * each step of `pick`. That keeps memory busy without filling the core's queue of requests. */
enum { FIRST_LINES = 12, STEP_LINES = 8, KEEP_LINES = LANES / 2 };

TC_INLINE void fetch_ahead(tc_ahead *ahead, const int lines) {
    if (ahead->next >= ahead->end) return;
    TC_UNROLL for (int line = 0; line < lines; line++)
        __builtin_prefetch((const void *)(ahead->next + 64 * (uintptr_t)line), 0, 2);
    ahead->next += 64 * (uintptr_t)lines;
}

/* Stores the lanes named in `bits` side by side, and returns how many. It writes a whole vector. */
TC_INLINE ptrdiff_t store_lanes_f8(double *out, vf x, unsigned bits) {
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

#if LANES == 4
/* For each set of eight lanes, their numbers packed side by side, four bits each. */
#define PLACE(bits, lane) \
    ((bits) >> (lane) & 1 ? (lane) << 4 * __builtin_popcount((bits) & ((1 << (lane)) - 1)) : 0)
#define ORDER(b) \
    (PLACE(b, 1) | PLACE(b, 2) | PLACE(b, 3) | PLACE(b, 4) | PLACE(b, 5) | PLACE(b, 6) | PLACE(b, 7))
#define ORDERS_4(b) ORDER(b), ORDER(b + 1), ORDER(b + 2), ORDER(b + 3)
#define ORDERS_16(b) ORDERS_4(b), ORDERS_4(b + 4), ORDERS_4(b + 8), ORDERS_4(b + 12)
#define ORDERS_64(b) ORDERS_16(b), ORDERS_16(b + 16), ORDERS_16(b + 32), ORDERS_16(b + 48)
static const int32_t float_orders[256] = {ORDERS_64(0), ORDERS_64(64), ORDERS_64(128), ORDERS_64(192)};
#endif

TC_INLINE ptrdiff_t store_lanes_f4(float *out, sf x, unsigned bits) {
#if LANES == 8
    s_store(out, _mm512_maskz_compress_ps((__mmask16)bits, x));
    return __builtin_popcount(bits);
#elif LANES == 4
    si order = (float_orders[bits] + (si){0}) >> (si){0, 4, 8, 12, 16, 20, 24, 28};
    s_store(out, _mm256_permutevar8x32_ps(x, (__m256i)order));
    return __builtin_popcount(bits);
#else
    ptrdiff_t kept = 0;
    TC_UNROLL for (int lane = 0; lane < FLOAT_LANES; lane++) {
        out[kept] = x[lane];
        kept += bits >> lane & 1;
    }
    return kept;
#endif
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

TC_INLINE void transpose_block(vf *v) {
    EXCHANGE_BLOCKS(v, 1)
    EXCHANGE_BLOCKS(v, 2)
    EXCHANGE_BLOCKS(v, 4)
}

TC_INLINE void load_transposed(const double *x, ptrdiff_t stride, vf *v) {
    TC_UNROLL for (int i = 0; i < LANES; i++) v[i] = v_load(x + i * stride);
    transpose_block(v);
}

/* Writes the first `depth` ranks of sort.h's layout in order. Adding zero turns -0.0 into 0.0, so
 * that the bits do not depend on the order of the input. */
TC_INLINE void write_ranks_f8(const vf *v, ptrdiff_t rows, ptrdiff_t depth, double *out) {
    for (ptrdiff_t row = 0; row < rows && row < depth; row += LANES) {
        vf runs[LANES];
        load_transposed((const double *)(v + row), LANES, runs);
        TC_UNROLL for (int lane = 0; lane < LANES; lane++) {
            ptrdiff_t first = lane * rows + row;
            if (first < depth) v_store_some(out + first, depth - first, runs[lane] + 0.0);
        }
    }
}

#define LANE_ZIPPED(lane, from) ((lane) / 2 + (from) + (lane) % 2 * FLOAT_LANES)

TC_INLINE void write_ranks_f4(const sf *v, ptrdiff_t rows, ptrdiff_t depth, double *out) {
#if LANES == 8
    if (rows == 4) { /* too few rows for a square block: two rounds of interleaving do instead */
        TC_UNROLL for (int half = 0; half < 2; half++) {
            sf even = half ? S_SHUFFLE(v[0], v[2], LANE_ZIPPED, 8) : S_SHUFFLE(v[0], v[2], LANE_ZIPPED, 0);
            sf odd = half ? S_SHUFFLE(v[1], v[3], LANE_ZIPPED, 8) : S_SHUFFLE(v[1], v[3], LANE_ZIPPED, 0);
            sf runs[2] = {S_SHUFFLE(even, odd, LANE_ZIPPED, 0), S_SHUFFLE(even, odd, LANE_ZIPPED, 8)};
            TC_UNROLL for (int part = 0; part < 4; part++) {
                ptrdiff_t first = 32 * half + 8 * part;
                if (first >= depth) return;
                v_store_some(out + first, depth - first, s_widen((const float *)runs + 8 * part) + 0.0);
            }
        }
        return;
    }
#endif
    for (ptrdiff_t row = 0; row < rows && row < depth; row += LANES) {
        for (int half = 0; half < FLOAT_LANES && half * rows < depth; half += LANES) {
            vf runs[LANES];
            TC_UNROLL for (int i = 0; i < LANES; i++) runs[i] = s_widen((const float *)(v + row + i) + half);
            transpose_block(runs);
            TC_UNROLL for (int lane = 0; lane < LANES; lane++) {
                ptrdiff_t first = (half + lane) * rows + row;
                if (first < depth) v_store_some(out + first, depth - first, runs[lane] + 0.0);
            }
        }
    }
}

#define ELEMENT double
#define VECTOR vf
#define WIDTH LANES
#define TYPED(name) name##_f8
#define SHUFFLE V_SHUFFLE
#define SET v_set
#define LOAD v_load
#define LOAD_SOME v_load_some
#define STORE v_store
#define MAX v_max
#define MIN v_min
#define ABOVE v_above
#define EITHER_NAN v_either_nan
#include "pick.h"

#define ELEMENT float
#define VECTOR sf
#define WIDTH FLOAT_LANES
#define TYPED(name) name##_f4
#define SHUFFLE S_SHUFFLE
#define SET s_set
#define LOAD s_load
#define LOAD_SOME s_load_some
#define STORE s_store
#define MAX s_max
#define MIN s_min
#define ABOVE s_above
#define EITHER_NAN s_either_nan
#include "pick.h"

/* The hardware's prefetch stops at each page, so a stream is also fetched this many bytes ahead. */
enum { STREAM_AHEAD = 4096, STREAM_RUN = 256 };

TC_INLINE void fetch_stream(const void *at) {
    TC_UNROLL for (int byte = 0; byte < STREAM_RUN; byte += 64)
        __builtin_prefetch((const void *)((uintptr_t)at + STREAM_AHEAD + byte), 0, 3);
}

TC_INLINE ptrdiff_t pass_floor(vf value, vf floor, double *out, int64_t *nans) {
    unsigned missing = v_either_nan(value, value);
    if (missing) *nans += __builtin_popcount(missing);
    return store_lanes_f8(out, value, v_above(value, floor) ^ missing);
}

static ptrdiff_t filter_f8(const double *x, ptrdiff_t count, double sign, double floor, double *out,
                           int64_t *nans) {
    enum { RUN = STREAM_RUN / sizeof(double) };
    vf floors = v_set(floor);
    ptrdiff_t kept = 0, i = 0;
    for (; i + RUN <= count; i += RUN) {
        unsigned any = 0;
        fetch_stream(x + i);
        TC_UNROLL for (int j = 0; j < RUN; j += LANES) any |= v_above(v_load(x + i + j) * sign, floors);
        if (!any) continue;
        for (int j = 0; j < RUN; j += LANES)
            kept += pass_floor(v_load(x + i + j) * sign, floors, out + kept, nans);
    }
    for (; i < count; i += LANES)
        kept += pass_floor(load_signed_f8(x + i, count - i, sign), floors, out + kept, nans);
    return kept;
}

static ptrdiff_t filter_f4(const float *x, ptrdiff_t count, double sign, double floor, double *out,
                           int64_t *nans) {
    enum { RUN = STREAM_RUN / sizeof(float) };
    /* The floor may have come from doubles, and rounding it up would lose values just above it. */
    float rounded = floor < -FLT_MAX ? -INFINITY : floor > FLT_MAX ? FLT_MAX : (float)floor;
    sf floors = s_set(rounded > floor ? nextafterf(rounded, -INFINITY) : rounded);
    ptrdiff_t kept = 0, i = 0;
    for (; i + RUN <= count; i += RUN) {
        unsigned any = 0;
        fetch_stream(x + i);
        TC_UNROLL for (int j = 0; j < RUN; j += FLOAT_LANES)
            any |= s_above(s_load(x + i + j) * (float)sign, floors);
        if (!any) continue;
        for (int j = 0; j < RUN; j += LANES)
            kept += pass_floor(s_widen(x + i + j) * sign, v_set(floor), out + kept, nans);
    }
    double rest[RUN];
    for (ptrdiff_t j = i; j < count; j++) rest[j - i] = x[j];
    return kept + filter_f8(rest, count - i, sign, floor, out + kept, nans);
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

#define SWAP_ALL(type, swap, step)                       \
    for (ptrdiff_t i = 0; i < count; i++) {              \
        type bits;                                       \
        memcpy(&bits, x + i * (step), sizeof bits);      \
        bits = swap(bits);                               \
        memcpy(out + i * sizeof bits, &bits, sizeof bits); \
    }

#define SWAP_CASE(type, swap)                                                      \
    case sizeof(type):                                                             \
        if (stride == (ptrdiff_t)sizeof(type)) SWAP_ALL(type, swap, sizeof(type))  \
        else SWAP_ALL(type, swap, stride)                                          \
        break;

/* Copies values side by side, with the bytes of each reversed. */
static void swap_bytes(const char *restrict x, ptrdiff_t stride, ptrdiff_t count, int size,
                       char *restrict out) {
    switch (size) {
        SWAP_CASE(uint64_t, __builtin_bswap64)
        SWAP_CASE(uint32_t, __builtin_bswap32)
        SWAP_CASE(uint16_t, __builtin_bswap16)
    default:
        for (ptrdiff_t i = 0; i < count; i++)
            for (int j = 0; j < size; j++) out[i * size + j] = x[i * stride + size - 1 - j];
    }
}

static void convert(const char *x, ptrdiff_t stride, ptrdiff_t count, tc_format format, double *out) {
    enum { RUN = 128, WIDEST = 16 };
    if (!format.swapped) {
        read_native(x, stride, count, format.type, out);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i += RUN) {
        char native[RUN * WIDEST];
        ptrdiff_t run = count - i < RUN ? count - i : RUN;
        swap_bytes(x + i * stride, stride, run, format.size, native);
        read_native(native, format.size, run, format.type, out + i);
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
    ptrdiff_t total = 0, whole = (depth - 1) - (depth - 1) % LANES, rest = depth - 1 - whole;
    vi ties = -(v_load_some(top + whole, rest, 1.0) == v_load_some(top + whole + 1, rest, 0.0));
    for (ptrdiff_t i = 0; i < whole; i += LANES) ties -= v_load(top + i) == v_load(top + i + 1);
    for (int lane = 0; lane < LANES; lane++) total += ties[lane];
    return total;
}

const tc_selection TC_ON_PATH(selection) = {
    pick_f8, pick_f4, filter_f8, filter_f4, convert, transpose, count_ties};
