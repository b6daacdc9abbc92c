#include "moments.h"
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

const tc_moments TC_ON_PATH(moments) = {excess_sums, thresholds};
