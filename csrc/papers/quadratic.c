#include "quadratic.h"
#include "vec.h"

static tc_excesses excesses(const double *top, const double *weights, ptrdiff_t count) {
    double threshold = top[count], share = 1.0 / (double)count;
    vf mean = {0}, weighted = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf excess = v_load_some(top + i, count - i, threshold) - threshold;
        mean = v_fma(excess, v_set(share), mean);
        weighted = v_fma(excess, v_load_some(weights + i, count - i, 0.0), weighted);
    }
    return (tc_excesses){v_sum(mean), v_sum(weighted)};
}

const tc_quadratic TC_ON_PATH(quadratic) = {excesses};
