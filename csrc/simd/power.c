#include "power.h"
#include "random.h"

_Static_assert(sizeof(tc_random) <= sizeof(tc_stream), "tc_stream must hold a tc_random");

static void logs_of(const double *top, ptrdiff_t count, double *logs) {
    double largest = top[0];
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf y = v_load_some(top + i, count - i, largest), ratio = y / largest;
        /* Near 1 the ratio has lost digits that the exact difference still holds. */
        vf lost = v_select(ratio > 0.5, ((y - largest) / largest - (ratio - 1.0)) / ratio, v_set(0.0));
        vf result = v_log(ratio) + lost;
        vi underflow = ratio < DBL_MIN;
        if (v_any(underflow)) result = v_select(underflow, v_log(y) - log(largest), result);
        v_store(logs + i, result);
    }
}

static void add_limit(const double *logs, ptrdiff_t m, tc_ratio *total) {
    vf sum = {0}, squares = {0};
    for (ptrdiff_t i = 0; i < m - 1; i += LANES) {
        vf w = v_load_some(logs + i, m - 1 - i, logs[m - 1]) - logs[m - 1];
        sum += w;
        squares = v_fma(w, w, squares);
    }
    total->value += (double)m * v_sum(squares) / (v_sum(sum) * v_sum(sum));
}

static void add_ratio(const double *logs, ptrdiff_t m, double gamma, tc_ratio *total) {
    if (gamma == 0.0) {
        add_limit(logs, m, total);
        return;
    }
    /* Derivatives are taken in log gamma's own scale, x = gamma * logs, so none can overflow. */
    vf base = v_set(logs[m - 1] * gamma), base_power = v_expm1_bounded(base);
    vf base_first = v_fma(base, base_power, base), base_second = base * base_first;
    vf sum = {0}, sum_first = {0}, sum_second = {0}, squares = {0}, cross = {0}, cross_second = {0};
    for (ptrdiff_t i = 0; i < m - 1; i += LANES) {
        vf x = v_load_some(logs + i, m - 1 - i, logs[m - 1]) * gamma, power = v_expm1_bounded(x);
        vf first = v_fma(x, power, x);
        vf w = power - base_power, w_first = first - base_first, w_second = v_fma(x, first, -base_second);
        sum += w;
        sum_first += w_first;
        sum_second += w_second;
        squares = v_fma(w, w, squares);
        cross = v_fma(w, w_first, cross);
        cross_second = v_fma(w, w_second, v_fma(w_first, w_first, cross_second));
    }
    double per_sum = 1.0 / v_sum(sum), per_square = 1.0 / v_sum(squares);
    double value = (double)m * v_sum(squares) * per_sum * per_sum;
    double up = v_sum(cross) * per_square, down = v_sum(sum_first) * per_sum;
    double growth = 2.0 * (up - down);
    double bending = 2.0 * (v_sum(cross_second) * per_square - 2.0 * up * up -
                            v_sum(sum_second) * per_sum + down * down);
    total->value += value;
    total->slope += value * growth / gamma;
    total->curvature += value * (bending + growth * growth) / (gamma * gamma);
}

static void transform(const double *logs, ptrdiff_t count, double gamma, double *out) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf x = v_load_some(logs + i, count - i, 0.0);
        v_store(out + i, gamma == 0.0 ? x : v_expm1_bounded(x * gamma) * (1.0 / gamma));
    }
}

static void seed(tc_stream *stream, uint64_t number, uint64_t block) {
    random_seed((tc_random *)stream, number, block);
}

#define LANE_FROM_ABOVE(lane, by) (((lane) + (by)) % (2 * LANES))

/* Z(i) - Z(i + 1) is a unit exponential over i, independent of Z(count): no sort, and no n draws. */
static double draw(tc_stream *stream, double n, ptrdiff_t count, double *logs) {
    tc_random *random = (tc_random *)stream;
    ptrdiff_t size = tc_padded(count);
    vf below = v_set(random_order_statistic(random, n, (double)count)), zero = {0};
    random_exponentials(random, logs, count);
    for (ptrdiff_t i = count - 1; i < size; i++) logs[i] = 0.0;
    for (ptrdiff_t i = size - LANES; i >= 0; i -= LANES) {
        vf sums = v_load(logs + i) / (v_lane_numbers() + (double)(i + 1));
        sums += V_SHUFFLE(sums, zero, LANE_FROM_ABOVE, 1);
        if (LANES > 2) sums += V_SHUFFLE(sums, zero, LANE_FROM_ABOVE, 2);
        if (LANES > 4) sums += V_SHUFFLE(sums, zero, LANE_FROM_ABOVE, 4);
        v_store(logs + i, sums + below);
        below += v_set(sums[0]);
    }
    double largest = logs[0];
    for (ptrdiff_t i = 0; i < count; i += LANES)
        v_store(logs + i, v_log_normal(v_load(logs + i) * (1.0 / largest)));
    return log(largest);
}

const tc_power TC_ON_PATH(power) = {logs_of, add_ratio, transform, seed, draw};
