#include "roughness.h"
#include "vecmath.h"

enum { MOST = TC_MOST_BINS / LANES };

#define EACH_VECTOR TC_UNROLL for (int j = 0; j < vectors; j++)

/* Lanes past the last bin have a size of 0. `place` is the mean of log i, less its overall mean. */
typedef struct {
    vf size[MOST], place[MOST];
    double per_size, per_square;
} design;

/* Subtracts the weighted least-squares line of `values` from `residuals`, and returns its slope. */
TC_INLINE double remove_line(const design *bins, int vectors, const vf *values, vf *residuals) {
    vf levels = {0}, slopes = {0};
    EACH_VECTOR levels += bins->size[j] * values[j], slopes += bins->size[j] * bins->place[j] * values[j];
    const double level = v_sum(levels) * bins->per_size, slope = v_sum(slopes) * bins->per_square;
    EACH_VECTOR residuals[j] -= v_line(bins->place[j], level, slope);
    return slope;
}

TC_INLINE tc_regression regress_vectors(const tc_bins *given, int vectors) {
    design bins;
    vf residuals[MOST], ratios[MOST], curve[MOST], sizes = {0}, log_ranks = {0}, squares = {0};
    EACH_VECTOR {
        const ptrdiff_t at = j * LANES, left = given->count - at;
        vf size = bins.size[j] = v_load_some(given->size + at, left, 0.0);
        vf per_size = 1.0 / v_max(size, v_set(1.0)), logs = v_load_some(given->log_ranks + at, left, 0.0);
        sizes += size, log_ranks += logs, bins.place[j] = logs * per_size;
        residuals[j] = v_log_normal(v_load_some(given->total + at, left, 1.0) * per_size + 1e-15);
        ratios[j] = residuals[j] + 0.5 * per_size; /* the log of a mean is biased by this */
    }
    bins.per_size = 1.0 / v_sum(sizes);
    EACH_VECTOR {
        bins.place[j] -= v_sum(log_ranks) * bins.per_size;
        curve[j] = bins.place[j] * bins.place[j];
        squares += bins.size[j] * curve[j];
    }
    bins.per_square = 1.0 / v_sum(squares);
    double slope = remove_line(&bins, vectors, ratios, residuals);
    remove_line(&bins, vectors, curve, curve);
    for (int round = 0; round < 2; round++) {
        /* The limit keeps one wild bin from overshooting the step. */
        EACH_VECTOR ratios[j] = v_min(v_expm1_bounded(residuals[j]), v_set(3.0));
        slope += remove_line(&bins, vectors, ratios, residuals);
    }
    vf deviance = {0}, bend = {0}, norm = {0};
    EACH_VECTOR {
        /* The cube root of a gamma variable is nearly normal (Wilson and Hilferty). */
        vf size = bins.size[j], rise = v_expm1_bounded(residuals[j] * (1.0 / 3.0)), root = 1.0 + rise;
        deviance += (root * root * root - 1.0 - residuals[j]) * (2.0 * size * size / (size + 1.0 / 6.0));
        bend += (3.0 * size * rise + v_min(size, v_set(1.0 / 3.0))) * curve[j];
        norm += size * curve[j] * curve[j];
    }
    return (tc_regression){v_sum(deviance), v_sum(bend) / sqrt(v_sum(norm)), slope};
}

static tc_regression regress(const tc_bins *bins) {
    if (LANES < 8 && bins->count <= 12) return regress_vectors(bins, 12 / LANES);
    return bins->count <= 16 ? regress_vectors(bins, 16 / LANES) : regress_vectors(bins, MOST);
}

const tc_roughness TC_ON_PATH(roughness) = {regress};
