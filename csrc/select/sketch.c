#include "sketch.h"
#include "vec.h"

enum { RUN = 64, AHEAD = 4096 }; /* values, bytes: hardware prefetch stops at each page */

/* v_any needs whole lanes set or clear, and a narrow type sets each half apart. */
TC_INLINE int any_half(vi mask) { return v_any(mask | (vi)((vu)mask << 32 | (vu)mask >> 32)); }

#define INSIDE(at) (vi)((*(const vector *)(x + (at)) >= low) & (*(const vector *)(x + (at)) <= high))

#define DEFINE_SKIP(name, type)                                                              \
    static ptrdiff_t name(const type *x, ptrdiff_t count, type low, type high) {             \
        typedef type vector __attribute__((vector_size(8 * LANES), aligned(1), may_alias));  \
        enum { STEP = 8 * LANES / sizeof(type) };                                            \
        ptrdiff_t i = 0;                                                                     \
        for (; i + RUN <= count; i += RUN) {                                                 \
            vi inside = ~(vi){0};                                                            \
            TC_UNROLL for (size_t byte = 0; byte < RUN * sizeof(type); byte += 64)           \
                __builtin_prefetch((const void *)((uintptr_t)(x + i) + byte + AHEAD), 0, 3); \
            TC_UNROLL for (int j = 0; j < RUN; j += STEP) inside &= INSIDE(i + j);           \
            if (any_half(~inside)) break;                                                    \
        }                                                                                    \
        while (i + STEP <= count && !any_half(~INSIDE(i))) i += STEP;                        \
        return i;                                                                            \
    }

DEFINE_SKIP(skip_f8, double)
DEFINE_SKIP(skip_f4, float)
DEFINE_SKIP(skip_i8, int64_t)
DEFINE_SKIP(skip_i4, int32_t)

const tc_sketch TC_ON_PATH(sketch) = {skip_f8, skip_f4, skip_i8, skip_i4};
