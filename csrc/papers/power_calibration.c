#include "power_calibration.h"
#include "floats.h"
#include "random.h"

/* Halley's method cubes the error, so after a relative step this small the power is good to about
 * 1e-4. That error has either sign, and moves t by far less than its Monte Carlo error. */
#define LAST_STEP 0.05f

/* Sums over the excesses w of a power, and over their first two derivatives as in power.c. */
typedef struct {
    sf sum, sum_first, sum_second, squares, cross, cross_second;
} power_sums;

/* With x = gamma log(Z / Z(m1)), `power` is exp(x) and `w` is exp(x) - 1, in any common unit. */
TC_INLINE void add_power(power_sums *sums, sf x, sf power, sf w) {
    sf first = x * power, second = x * first;
    sums->sum += w;
    sums->sum_first += first;
    sums->sum_second += second;
    sums->squares += w * w;
    sums->cross += w * first;
    sums->cross_second += (power + w) * second;
}

/* Halley's step, as a share of gamma, towards the root of miss = log(ratio / 2). */
TC_INLINE sf halley_step(const power_sums *sums, ptrdiff_t m, sf *miss) {
    sf per_sum = 1.0f / sums->sum, per_square = 1.0f / sums->squares;
    sf up = sums->cross * per_square, down = sums->sum_first * per_sum;
    sf slope = s_max(2.0f * (up - down), s_set(1e-9f));
    sf bend = 2.0f * (sums->cross_second * per_square - 2.0f * up * up - sums->sum_second * per_sum +
                      down * down);
    *miss = s_log(0.5f * (float)m * sums->squares * per_sum * per_sum);
    sf newton = -*miss / slope;
    return newton / s_clamp(1.0f + 0.5f * newton * bend / slope, 0.5f, 2.0f);
}

TC_INLINE sf exponential(vu *generator) {
    vu bits;
    XOSHIRO_STEP(vu, generator, bits);
    return -s_log(__builtin_convertvector((si)((su)bits >> 1) | 1, sf) * 0x1p-31f);
}

/* Fills logs[i] = log(Z(i + 1) / Z(depth)), and returns the sums at gamma = 1, which need no exp.
 * Z(i) - Z(i + 1) is a unit exponential over i, so nothing is sorted and n does not matter. */
TC_INLINE power_sums draw(vu *state, sf lowest, ptrdiff_t depth, const tc_design *design, sf *logs) {
    sf excess = {0}, per_lowest = 1.0f / lowest;
    ptrdiff_t m = design->m1;
    vu generator[4] = {state[0], state[1], state[2], state[3]};
    /* Short loops let the processor overlap the long chains of neighbouring values. */
    for (ptrdiff_t i = depth - 1; i > 0; i--) {
        excess += exponential(generator) * design->inverse_ranks[i];
        logs[i - 1] = excess * per_lowest;
    }
    logs[depth - 1] = (sf){0};
    sf base = logs[m - 1];
    for (ptrdiff_t i = m - 1; i < depth; i++) logs[i] = s_log(1.0f + logs[i]);
    sf base_log = logs[m - 1];
    power_sums sums = {0};
    for (ptrdiff_t i = 0; i < m - 1; i++) {
        sf power = 1.0f + logs[i], w = logs[i] - base;
        logs[i] = s_log(power);
        add_power(&sums, logs[i] - base_log, power, w);
    }
    return sums;
}

/* The root for each lane, by a bracketed iteration. A lane that has finished is left alone, so its
 * result does not depend on its neighbours or on the width of the vectors. */
TC_INLINE sf find_power(const sf *logs, ptrdiff_t m, power_sums sums) {
    /* Powers below `unit` all act much like the logarithm. Below `least` the derivatives would
     * cancel to nothing, so a root down there is extrapolated from `least`. */
    sf unit = 1.0f / s_max(logs[0] - logs[m - 1], s_set(1e-9f)), least = 0.02f * unit;
    sf gamma = s_set(1.0f), low = {0}, high = s_set(INFINITY);
    si done = {0};
    for (int round = 0; round < 30; round++) {
        sf miss, step = gamma * halley_step(&sums, m, &miss), next = gamma + step;
        sf size = s_max(gamma, unit);
        si past = miss > 0.0f, trusted = gamma >= least;
        si last = trusted & ((s_abs(step) <= LAST_STEP * size) | (past & (gamma == least)));
        low = s_select(past | ~trusted, low, gamma);
        high = s_select(past & trusted, gamma, high);
        si inside = ((next > low) | (low == 0.0f)) & (next < s_min(high, 8.0f * size));
        sf safe = s_max(s_select(inside, next, s_min(0.5f * (low + high), 4.0f * size)), least);
        gamma = s_select(done, gamma, s_select(last, next, safe));
        done |= last;
        if (!s_any(~done)) break;
        /* Powers are taken in units of the largest, so that none overflows. */
        sf at = s_select(done, unit, gamma), largest = logs[0], span = (largest - logs[m - 1]) * at;
        sf base = s_expm1(-span);
        sums = (power_sums){0};
        for (ptrdiff_t i = 0; i < m - 1; i++) {
            sf below = (logs[i] - largest) * at, less_one = s_expm1(below);
            add_power(&sums, below + span, less_one + 1.0f, less_one - base);
        }
    }
    /* This floor stands for a power of 0, the logarithm, and can be divided by. */
    return s_max(gamma, s_set(1e-10f));
}

static void simulate(const tc_design *design, uint64_t seed, uint64_t stream, float *scratch,
                     float *records) {
    ptrdiff_t m1 = design->m1, m2 = design->m2, depth = m1 > m2 ? m1 : m2;
    sf *logs = (sf *)scratch;
    float thresholds[TC_GROUP];
    tc_random random;
    random_seed(&random, seed, stream);
    for (int trial = 0; trial < TC_GROUP; trial++)
        thresholds[trial] = (float)random_order_statistic(&random, design->n, (double)depth);
    for (int part = 0; part < RANDOM_VECTORS; part++) {
        sf lowest = s_max(s_load(thresholds + part * FLOAT_LANES), s_set(1e-12f));
        sf gamma = find_power(logs, m1, draw(random.vector[part], lowest, depth, design, logs));
        sf largest = logs[0], base = s_expm1((logs[m2 - 1] - largest) * gamma), sum = {0}, weighted = {0};
        for (ptrdiff_t i = 0; i < m2 - 1; i++) {
            sf excess = s_expm1((logs[i] - largest) * gamma) - base;
            sum += excess;
            weighted += excess * (float)design->weights[i];
        }
        sf mean = s_max(sum / (float)(m2 - 1), 1e-12f * gamma);
        float *out = records + part * FLOAT_LANES;
        s_store(out + TC_GAMMA * TC_GROUP, gamma);
        s_store(out + TC_LOG_LARGEST * TC_GROUP, s_log(lowest) + largest);
        s_store(out + TC_SLOPE * TC_GROUP, mean / gamma);
        s_store(out + TC_BEND * TC_GROUP, weighted / mean);
        s_store(out + TC_THRESHOLD * TC_GROUP, base / gamma);
    }
}

static void pivots(const float *records, ptrdiff_t groups, tc_pivot pivot, float *out) {
    for (ptrdiff_t trial = 0; trial < groups * TC_GROUP; trial += FLOAT_LANES) {
        const float *at = records + trial / TC_GROUP * TC_GROUP * TC_FIELDS + trial % TC_GROUP;
        sf gamma = s_load(at + TC_GAMMA * TC_GROUP), bend = s_load(at + TC_BEND * TC_GROUP);
        sf power = gamma * (pivot.log_target - s_load(at + TC_LOG_LARGEST * TC_GROUP));
        sf truth = s_expm1(s_min(power, s_set(80.0f))) / gamma;
        sf excess = (truth - s_load(at + TC_THRESHOLD * TC_GROUP)) / s_load(at + TC_SLOPE * TC_GROUP);
        sf error = s_sqrt(pivot.c1 + bend * (pivot.c2 + bend * pivot.c3));
        s_store(out + trial, (excess - pivot.along - pivot.across * bend) / error);
    }
}

const tc_power_trials TC_ON_PATH(power_trials) = {simulate, pivots};
