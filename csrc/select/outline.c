#include "floats.h"
#include "outline.h"

enum { AHEAD = 4096 }; /* bytes: hardware prefetch stops at each page */

#define PICK(mask, a, b) (vector)(((vi)(mask) & (vi)(a)) | (~(vi)(mask) & (vi)(b)))
#define INTEGER_MIN(a, b) PICK(a < b, a, b)
#define INTEGER_MAX(a, b) PICK(a > b, a, b)
#define NEVER_NAN(a, b) 0u

#define DEFINE_SPAN(name, type, least, greatest, either_nan)                                  \
    static int name(const void *values, ptrdiff_t count, double *ends) {                      \
        typedef type vector __attribute__((vector_size(8 * LANES), aligned(1), may_alias));   \
        typedef type scalar __attribute__((aligned(1), may_alias));                           \
        enum { STEP = 8 * LANES / sizeof(type), RUN = 4 * STEP };                             \
        const scalar *x = values;                                                             \
        type low = x[0], high = x[0];                                                         \
        unsigned nan = 0;                                                                     \
        if (count >= RUN) {                                                                   \
            vector lows = *(const vector *)x, highs = lows;                                   \
            for (ptrdiff_t i = 0; i < count; i += RUN) {                                      \
                /* The last run overlaps the one before, which does no harm. */               \
                const vector *at = (const vector *)(x + (i + RUN > count ? count - RUN : i)); \
                vector a = at[0], b = at[1], c = at[2], d = at[3], e, f;                      \
                TC_UNROLL for (int byte = 0; byte < 32 * LANES; byte += 64)                   \
                    __builtin_prefetch((const void *)((uintptr_t)at + byte + AHEAD), 0, 3);   \
                nan |= either_nan(a, b) | either_nan(c, d);                                   \
                e = least(a, b), f = least(c, d), e = least(e, f), lows = least(lows, e);     \
                e = greatest(a, b), f = greatest(c, d), e = greatest(e, f);                   \
                highs = greatest(highs, e);                                                   \
            }                                                                                 \
            for (int lane = 0; lane < STEP; lane++) {                                         \
                low = lows[lane] < low ? lows[lane] : low;                                    \
                high = highs[lane] > high ? highs[lane] : high;                               \
            }                                                                                 \
        } else {                                                                              \
            for (ptrdiff_t i = 0; i < count; i++) {                                           \
                nan |= isnan((double)x[i]);                                                   \
                low = x[i] < low ? x[i] : low;                                                \
                high = x[i] > high ? x[i] : high;                                             \
            }                                                                                 \
        }                                                                                     \
        ends[0] = (double)low, ends[1] = (double)high;                                        \
        return !nan;                                                                          \
    }

DEFINE_SPAN(span_f8, double, v_min, v_max, v_either_nan)
DEFINE_SPAN(span_f4, float, s_min, s_max, s_either_nan)
DEFINE_SPAN(span_i8, int64_t, INTEGER_MIN, INTEGER_MAX, NEVER_NAN)
DEFINE_SPAN(span_i4, int32_t, INTEGER_MIN, INTEGER_MAX, NEVER_NAN)

#define EVERY_OTHER(lane, first) (2 * (lane) + (first))
#define OF_PAIRS(f, a, b) f(V_SHUFFLE(a, b, EVERY_OTHER, 0), V_SHUFFLE(a, b, EVERY_OTHER, 1))

/* LANES segments at once. Each is first folded into `width` lanes, and the lanes are then halved. */
TC_INLINE void some_spans(const double *x, ptrdiff_t length, int width, double *low, double *high) {
    vf lows[LANES], highs[LANES];
    ptrdiff_t stride = width < LANES ? LANES : length;
    TC_UNROLL for (int j = 0; j < width; j++) lows[j] = highs[j] = v_load(x + j * stride);
    for (ptrdiff_t i = LANES; i < stride; i += LANES)
        TC_UNROLL for (int j = 0; j < width; j++) {
            vf next = v_load(x + j * stride + i);
            lows[j] = v_min(lows[j], next), highs[j] = v_max(highs[j], next);
        }
    TC_UNROLL for (int half = width / 2; half; half /= 2)
        TC_UNROLL for (int j = 0; j < half; j++) {
            lows[j] = OF_PAIRS(v_min, lows[2 * j], lows[2 * j + 1]);
            highs[j] = OF_PAIRS(v_max, highs[2 * j], highs[2 * j + 1]);
        }
    v_store(low, lows[0]), v_store(high, highs[0]);
}

static void spans(const double *x, ptrdiff_t count, int shift, double *low, double *high) {
    ptrdiff_t length = (ptrdiff_t)1 << shift;
    if (count < LANES) {
        for (ptrdiff_t i = 0; i < count; i++) {
            double ends[2];
            span_f8(x + i * length, length, ends);
            low[i] = ends[0], high[i] = ends[1];
        }
        return;
    }
    for (ptrdiff_t next = 0; next < count; next += LANES) {
        ptrdiff_t i = next + LANES > count ? count - LANES : next;
        if (length >= LANES) some_spans(x + i * length, length, LANES, low + i, high + i);
        else if (length == 1) some_spans(x + i, 1, 1, low + i, high + i);
        else if (length == 2) some_spans(x + 2 * i, 2, 2, low + i, high + i);
        else some_spans(x + 4 * i, 4, LANES / 2, low + i, high + i);
    }
}

const tc_outline TC_ON_PATH(outline) = {span_f8, span_f4, span_i8, span_i4, spans};
