#include "fixedk_optimal.h"
#include "fixedk_likelihood.h"
#include "fixedk_weights.h"

/* The positive half of the 6-point Gauss-Hermite rule, its weights divided by the normal kernel. */
#define HERMITE_PAIRS 3
static const double hermite_node[HERMITE_PAIRS] = {
    0.6167065901925941, 1.8891758777537107, 3.324257433552119};
static const double hermite_weight[HERMITE_PAIRS] = {
    1.2394186532415958, 1.323110713294598, 1.607831183243296};

/* The log of the integral at one xi a lane, by Gauss-Hermite about the mode in x = log w. */
TC_INLINE vf log_integral(const held *problem, vf xi, vf ignore, vf *w) {
    xi = off_zero(xi, 1e-30);
    jet offset = problem->target ? target_offset(problem->target, xi) : (jet){0};
    vf peak, jacobian, bend;
    for (int round = 0; round < 200; round++) {
        held_point at = held_at(problem, xi, offset, *w);
        /* The Jacobians are d log(rate) / dx, and 1 / (1 + xi rate excess) from u to the target. */
        vf power = xi * *w, turn = 1.0 + power - at.log_rate.x;
        vf slope = at.loglik.x + turn - xi * at.u.x;
        bend = v_max(at.log_rate.x * turn - power - at.loglik.xx + xi * at.u.xx, v_abs(slope) + 1e-9);
        vf step = slope / bend;
        peak = at.loglik.value - at.stretch;
        jacobian = at.log_rate.x;
        *w = held_step(&at, *w, step);
        if (!v_any((slope * step > 0.01) | at.outside)) break;
    }
    vf width = v_min(1.0 / v_sqrt(bend), v_set(1.0)), total = v_set(1e-300);
    if (!v_any(peak > ignore)) return peak + v_log_normal(2.5 * width * jacobian);
    for (int i = 0; i < 2 * HERMITE_PAIRS; i++) {
        double node = i % 2 ? hermite_node[i / 2] : -hermite_node[i / 2];
        /* Steps are even in the cube root of w, in which a gamma-like shape is nearly normal. */
        vf root = v_max(1.0 + node / 3.0 * width, v_set(1e-3));
        held_point at = held_at(problem, xi, offset, *w * root * root * root);
        vf height = v_exp(v_min(at.loglik.value - at.stretch - peak, v_set(30.0)));
        total += hermite_weight[i / 2] * height * at.log_rate.x / root;
    }
    return peak + v_log_normal(total * width);
}

/* Adds exp(term) to a sum that is kept as scale * exp(top). */
TC_INLINE void add_exp(vf term, vf *top, vf *scale) {
    vf smaller = v_exp(-v_abs(term - *top));
    *scale = v_select(term > *top, *scale * smaller + 1.0, *scale + smaller);
    *top = v_max(term, *top);
}

static double log_mixture(const fk_model *model, const fk_sample *sample, const fk_target *target,
                          double excess, fk_measure measure, double ignore, double *modes) {
    held problem = {model, sample, 0, target, v_set(excess)};
    vf top = v_set(-1e300), scale = v_set(0.0);
    for (ptrdiff_t i = 0; i < measure.count; i += LANES) {
        ptrdiff_t left = measure.count - i;
        vf xi = v_load_some(measure.xi + i, left, measure.xi[i]);
        vf log_mass = v_load_some(measure.log_mass + i, left, -1e300);
        vf w = v_load_some(modes + i, left, modes[i]);
        if (target && excess > 1.0) w = v_max(w, v_set(target->reach));
        add_exp(log_mass + log_integral(&problem, xi, ignore - log_mass, &w), &top, &scale);
        if (!target) v_store_some(modes + i, left, w);
    }
    double highest = top[0];
    for (int lane = 1; lane < LANES; lane++) highest = fmax(highest, top[lane]);
    return highest + log(v_sum(scale * v_exp(top - highest)));
}

typedef float half_of_floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* Fills one half of a vector of floats. The first fills both, in case no trials are left for more. */
TC_INLINE void set_half(sf *to, int half, vf x) {
    for (int i = half; i < 2; i++) ((half_of_floats *)to)[i] = __builtin_convertvector(x, half_of_floats);
}

/* The coefficients of the product of y top + (1 - y) over four excesses, of which `left` exist. */
TC_INLINE void expand_factors(const double *values, ptrdiff_t left, vf *c) {
    c[0] = v_set(1.0);
    TC_UNROLL for (int i = 0; i < 4; i++) {
        vf y = i < left ? v_load(values + i * TC_MAX_LANES) : v_set(0.0), rest = v_max(1.0 - y, v_set(0.0));
        c[i + 1] = c[i] * y;
        TC_UNROLL for (int j = i; j > 0; j--) c[j] = c[j] * rest + c[j - 1] * y;
        c[0] *= rest;
    }
}

static void simulate(const fk_model *model, const fk_target *target, const fk_design *design,
                     fk_trials trials, double *out, ptrdiff_t stride) {
    tc_random random;
    ptrdiff_t k = model->k, blocks = (k + 2) / 4, points = design->proposal.count;
    sf *coefficients = (sf *)(trials.scratch + k * TC_MAX_LANES), *terms = coefficients + 5 * blocks;
    float *reaches = (float *)(terms + points);
    for (ptrdiff_t j = 0; j < points; j++) {
        vf xi = off_zero(v_set(design->proposal.xi[j]), 1e-30);
        reaches[j] = (float)(target->reach + target_offset(target, xi).value[0]);
    }
    for (ptrdiff_t trial = trials.start; trial < trials.stop; trial += FLOAT_LANES) {
        lane_draws draws = {.k = (float)k, .blocks = blocks, .coefficients = coefficients};
        sf held_w, free_w, at_stake = s_set(1.0f);
        double truth = 0.0;
        for (int half = 0; half < 2 && trial + half * LANES < trials.stop; half++) {
            ptrdiff_t first = trial + half * LANES;
            truth = design->proposal.xi[design->shape_of_group[first / TC_MAX_LANES]];
            double *values = draw_exponentials(&random, trials, first, k);
            vf rate, xi = v_set(truth), excess = draw_sample(k, target, xi, values, &rate);
            for (ptrdiff_t block = 0; block < blocks; block++) {
                vf c[5];
                expand_factors(values + 4 * block * TC_MAX_LANES, k - 4 * block, c);
                for (int i = 0; i < 5; i++) set_half(coefficients + 5 * block + i, half, c[i]);
            }
            fk_sample sample = {values, k - 1};
            held joint = {model, &sample, 1, target, excess}, alone = {model, &sample, 1, NULL, excess};
            set_half(&draws.target, half, excess);
            set_half(&draws.target_rest, half, 1.0 - excess);
            set_half(&held_w, half, held_start(&joint, xi, rate));
            set_half(&free_w, half, held_start(&alone, xi, rate));
            if (design->sign != 0.0) {
                summit best = highest_summit(&alone, xi, rate);
                vf beyond = design->sign * (excess - summit_estimate(target, best.xi, best.w));
                set_half(&at_stake, half, v_select(beyond > 0.0, v_set(1.0), v_set(0.0)));
            }
        }
        sf proposal = sweep(&draws, reaches, 1, design->proposal, truth, held_w, terms);
        sf cost = s_exp(sweep(&draws, NULL, 0, design->weight, truth, free_w, NULL) - proposal);
        for (ptrdiff_t j = 0; j < points; j++) {
            /* Tiny terms become 0, because arithmetic on subnormal numbers is very slow. */
            sf relative = terms[j] - proposal;
            terms[j] = s_select(relative > -30.0f, s_exp(relative), (sf){0});
        }
        for (ptrdiff_t row = 0; row <= design->bases; row++) {
            sf result = row < design->bases ? (sf){0} : cost * at_stake;
            for (ptrdiff_t j = 0; row < design->bases && j < points; j++) {
                double mass = design->basis[row * points + j];
                if (mass != 0.0) result += (float)mass * terms[j];
            }
            for (int lane = 0; lane < FLOAT_LANES; lane += LANES) {
                ptrdiff_t left = trials.stop - trial - lane;
                if (left > 0) v_store_some(out + row * stride + trial + lane, left, s_widen((float *)&result + lane));
            }
        }
    }
}

/* Adds `vectors` vectors of columns to `totals`. Only a single vector may pass the table's end. */
TC_INLINE void add_uncovered(fk_table table, ptrdiff_t first, const int vectors, const float *multipliers,
                             float cutoff, float *merits, sf *totals) {
    ptrdiff_t left = vectors > 1 ? FLOAT_LANES : table.count - first;
    const float *columns = table.rows + first;
    sf gain[4] = {{0}}, out[4];
    for (ptrdiff_t base = 0; base < table.bases; base++) {
        TC_UNROLL for (int j = 0; j < vectors; j++)
            gain[j] += multipliers[base] * s_load_some(columns + base * table.count + j * FLOAT_LANES, left, 0.0f);
    }
    TC_UNROLL for (int j = 0; j < vectors; j++) {
        sf merit = gain[j] / s_load_some(columns + table.bases * table.count + j * FLOAT_LANES, left, 1.0f);
        size_t bytes = (size_t)(left < FLOAT_LANES ? left : FLOAT_LANES) * sizeof(float);
        if (merits) memcpy(merits + first + j * FLOAT_LANES, &merit, bytes);
        out[j] = s_select(merit < cutoff, s_set(1.0f), (sf){0});
    }
    for (ptrdiff_t base = 0; base < table.bases; base++) {
        sf total = totals[base];
        TC_UNROLL for (int j = 0; j < vectors; j++)
            total += out[j] * s_load_some(columns + base * table.count + j * FLOAT_LANES, left, 0.0f);
        totals[base] = total;
    }
}

static void uncovered(fk_table table, const float *multipliers, float cutoff, float *merits,
                      double *missed) {
    enum { RUN = 128 * FLOAT_LANES }; /* sums move to doubles this often, so rounding cannot build up */
    sf totals[FK_MOST_BASES];
    for (ptrdiff_t base = 0; base < table.bases; base++) missed[base] = 0.0;
    for (ptrdiff_t i = 0; i < table.count;) {
        ptrdiff_t stop = table.count - i < RUN ? table.count : i + RUN;
        for (ptrdiff_t base = 0; base < table.bases; base++) totals[base] = (sf){0};
        for (; i + 4 * FLOAT_LANES <= stop; i += 4 * FLOAT_LANES)
            add_uncovered(table, i, 4, multipliers, cutoff, merits, totals);
        for (; i < stop; i += FLOAT_LANES) add_uncovered(table, i, 1, multipliers, cutoff, merits, totals);
        for (ptrdiff_t base = 0; base < table.bases; base++) {
            const float *lanes = (const float *)(totals + base);
            missed[base] += v_sum(s_widen(lanes) + s_widen(lanes + LANES));
        }
    }
}

const fk_optimal_kernels TC_ON_PATH(fixedk_optimal) = {log_mixture, simulate, uncovered};
