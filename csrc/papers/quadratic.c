#include "quadratic.h"
#include "vec.h"

static tc_excesses excesses(const double *top, const double *weights, ptrdiff_t count, double share) {
    double threshold = top[count];
    ptrdiff_t whole = count - count % LANES, i = 0;
    /* Two sums of each kind halve the chain of additions that the answer waits for. */
    vf excess = v_load_some(top + whole, count - whole, threshold) - threshold;
    vf mean = excess * share, weighted = excess * v_load_some(weights + whole, count - whole, 0.0);
    vf other_mean = {0}, other_weighted = {0};
    for (; i + LANES < whole; i += 2 * LANES) {
        vf first = v_load(top + i) - threshold, second = v_load(top + i + LANES) - threshold;
        mean = v_fma(first, v_set(share), mean);
        weighted = v_fma(first, v_load(weights + i), weighted);
        other_mean = v_fma(second, v_set(share), other_mean);
        other_weighted = v_fma(second, v_load(weights + i + LANES), other_weighted);
    }
    if (i < whole) {
        excess = v_load(top + i) - threshold;
        other_mean = v_fma(excess, v_set(share), other_mean);
        other_weighted = v_fma(excess, v_load(weights + i), other_weighted);
    }
    return (tc_excesses){v_sum(mean + other_mean), v_sum(weighted + other_weighted)};
}

const tc_quadratic TC_ON_PATH(quadratic) = {excesses};
