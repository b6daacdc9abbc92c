#include "elementary.h"
#include "vecmath.h"

#define ARRAY_FUNCTION(name)                                                             \
    static void array_##name(const double *x, double *out, ptrdiff_t count) {            \
        for (ptrdiff_t i = 0; i < count; i += LANES)                                     \
            v_store_some(out + i, count - i, v_##name(v_load_some(x + i, count - i, 1.0))); \
    }

ARRAY_FUNCTION(exp)
ARRAY_FUNCTION(expm1)
ARRAY_FUNCTION(log)
ARRAY_FUNCTION(log1p)

const tc_elementary TC_ON_PATH(elementary) = {array_exp, array_expm1, array_log, array_log1p};
