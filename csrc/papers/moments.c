#include "moments.h"
#include "asinh.h"
#include "random.h"

static void excess_sums(uint64_t seed, uint64_t block, ptrdiff_t k, const double *shapes,
                        ptrdiff_t count, ptrdiff_t stride, double *sums, double *squares) {
    tc_random random;
    double draws[TC_MOMENT_TRIALS];
    random_seed(&random, seed, block + 1);
    for (ptrdiff_t i = 0; i < k; i++) {
        random_exponentials(&random, draws, TC_MOMENT_TRIALS);
        for (ptrdiff_t j = 0; j < count; j++) {
            double xi = shapes[j], *sum = sums + j * stride, *square = squares + j * stride;
            for (int trial = 0; trial < TC_MOMENT_TRIALS; trial += LANES) {
                vf excess = v_load(draws + trial);
                if (fabs(xi) > 1e-100) excess = v_expm1(excess * xi) * (1.0 / xi);
                v_store(sum + trial, v_load(sum + trial) + excess);
                v_store(square + trial, v_load(square + trial) + excess * excess);
            }
        }
    }
}

static void thresholds(uint64_t seed, double n, double rank, double *out, ptrdiff_t count) {
    tc_random random;
    random_seed(&random, seed, 0);
    for (ptrdiff_t i = 0; i < count; i++) out[i] = random_order_statistic(&random, n, rank);
}

TC_INLINE vf growth(vf xi, vf distance) {
    xi = v_select(v_abs(xi) < 1e-100, v_set(1e-100), xi);
    return v_expm1(xi * distance) / xi;
}

static void errors(tc_tail tail, const double *thresholds, const double *means, const double *fitted,
                   double *out, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf xi = v_load(fitted + i);
        vf estimate = growth(xi, v_load(out + i)) * (1.0 - v_min(xi, v_set(0.0)));
        v_store(out + i, v_asinh(tail.root_k * estimate));
    }
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf truth = growth(v_set(tail.xi), tail.rarity - v_load(thresholds + i)) / v_load(means + i);
        v_store(out + i, v_asinh(tail.root_k * truth) - v_load(out + i));
    }
}

static void subtract_line(const double *knots, const double *values, int knot_count, const double *x,
                          double *out, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) v_store(out + i, v_load(out + i) - values[0]);
    for (int j = 1; j < knot_count; j++) {
        double per_width = 1.0 / fmax(knots[j] - knots[j - 1], 1e-100), rise = values[j] - values[j - 1];
        for (ptrdiff_t i = 0; i < count; i += LANES) {
            vf share = v_min(v_max((v_load(x + i) - knots[j - 1]) * per_width, v_set(0.0)), v_set(1.0));
            v_store(out + i, v_load(out + i) - share * rise);
        }
    }
}

const tc_moments TC_ON_PATH(moments) = {excess_sums, thresholds, errors, subtract_line};
