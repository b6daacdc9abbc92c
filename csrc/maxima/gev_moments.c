#include "gev_moments.h"
#include "vec.h"

/* The weights are discrete Legendre polynomials in the rank, measured from the middle one. */
static void moments(const double *top, ptrdiff_t n, double scale, double *out) {
    const double count = (double)n, smallest = top[n - 1];
    vf rank = 0.5 * (count - 1.0) - v_lane_numbers(), total = {0}, first = {0}, second = {0};
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vf y = (v_load_some(top + i, n - i, smallest) - smallest) * scale;
        total += y;
        first = v_fma(y, rank, first);
        second = v_fma(y * rank, rank, second);
        rank -= (double)LANES;
    }
    const double sum = v_sum(total), per = 1.0 / (count * (count - 1.0) * (count - 2.0));
    out[0] = sum * per * (count - 1.0) * (count - 2.0);
    out[1] = 2.0 * v_sum(first) * per * (count - 2.0);
    out[2] = (6.0 * v_sum(second) - 0.5 * (count * count - 1.0) * sum) * per;
}

const tc_gev_moments TC_ON_PATH(gev_moments) = {moments};
