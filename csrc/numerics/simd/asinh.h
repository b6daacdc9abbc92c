/* The inverse hyperbolic sine, good to about 1e-15 absolutely but not relatively near 0. */
#ifndef TC_ASINH_H
#define TC_ASINH_H

#include "vecmath.h"

TC_INLINE vf v_asinh(vf x) {
    vf size = v_abs(x), root = v_select(size < 1e150, v_sqrt(v_fma(size, size, v_set(1.0))), size);
    vf result = v_log(size + root);
    return v_select(x < 0.0, -result, result);
}

#endif
