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

static void add_at_zero(const double *logs, ptrdiff_t m, tc_ratio *total) {
    vf sum = {0}, squares = {0};
    for (ptrdiff_t i = 0; i < m - 1; i += LANES) {
        vf w = v_load_some(logs + i, m - 1 - i, logs[m - 1]) - logs[m - 1];
        sum += w;
        squares = v_fma(w, w, squares);
    }
    total->value += (double)m * v_sum(squares) / (v_sum(sum) * v_sum(sum));
}

/* Sums over the excesses w of a power, and over their first two derivatives. These are taken with
 * x = gamma * logs in place of logs, so that none can overflow. */
typedef struct {
    vf base, base_first, base_second;
    vf sum, sum_first, sum_second, squares, cross, cross_second;
} power_sums;

TC_INLINE power_sums start_sums(vf x, vf power_less_one) {
    vf first = v_fma(x, power_less_one, x);
    return (power_sums){.base = power_less_one, .base_first = first, .base_second = x * first};
}

TC_INLINE void add_powers(power_sums *sums, vf x, vf power_less_one) {
    vf first = v_fma(x, power_less_one, x), w = power_less_one - sums->base;
    vf w_first = first - sums->base_first, w_second = v_fma(x, first, -sums->base_second);
    sums->sum += w;
    sums->sum_first += w_first;
    sums->sum_second += w_second;
    sums->squares = v_fma(w, w, sums->squares);
    sums->cross = v_fma(w, w_first, sums->cross);
    sums->cross_second = v_fma(w, w_second, v_fma(w_first, w_first, sums->cross_second));
}

TC_INLINE void finish_sums(const power_sums *sums, ptrdiff_t m, double gamma, tc_ratio *total) {
    double squares = v_sum(sums->squares), per_sum = 1.0 / v_sum(sums->sum), per_square = 1.0 / squares;
    double value = (double)m * squares * per_sum * per_sum;
    double up = v_sum(sums->cross) * per_square, down = v_sum(sums->sum_first) * per_sum;
    double growth = 2.0 * (up - down);
    double bending = 2.0 * (v_sum(sums->cross_second) * per_square - 2.0 * up * up -
                            v_sum(sums->sum_second) * per_sum + down * down);
    total->value += value;
    total->slope += value * growth / gamma;
    total->curvature += value * (bending + growth * growth) / (gamma * gamma);
}

static void add_ratio(const double *logs, ptrdiff_t m, double gamma, tc_ratio *total) {
    if (gamma == 0.0) {
        add_at_zero(logs, m, total);
        return;
    }
    vf base = v_set(logs[m - 1] * gamma);
    power_sums sums = start_sums(base, v_expm1_bounded(base));
    for (ptrdiff_t i = 0; i < m - 1; i += LANES) {
        vf x = v_load_some(logs + i, m - 1 - i, logs[m - 1]) * gamma;
        add_powers(&sums, x, v_expm1_bounded(x));
    }
    finish_sums(&sums, m, gamma, total);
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
static double draw(tc_stream *stream, double n, ptrdiff_t count, ptrdiff_t m, double *logs,
                   tc_ratio *at_one) {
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
    vf base = v_set(logs[m - 1] * (1.0 / largest)), base_log = v_log_normal(base);
    power_sums sums = start_sums(base_log, base - 1.0);
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf ratio = v_load(logs + i) * (1.0 / largest), x = v_log_normal(ratio);
        v_store(logs + i, x);
        /* At gamma = 1 the powers are at hand, which saves the root a pass of exp. */
        add_powers(&sums, v_max(x, base_log), v_max(ratio, base) - 1.0);
    }
    finish_sums(&sums, m, 1.0, at_one);
    return log(largest);
}

const tc_power TC_ON_PATH(power) = {logs_of, add_ratio, transform, seed, draw};
