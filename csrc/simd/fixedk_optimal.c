#include "fixedk_optimal.h"
#include "fixedk_likelihood.h"

/* A term this far below another, in logs, changes no decision. */
#define NEGLIGIBLE_LOG 20.0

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

/* The log of the integral over the measure, for draws with shape `truth`. Works outwards from there
 * until the terms are negligible, and keeps each point's own log integral in `terms`, if given. */
TC_INLINE vf sweep(const held *problem, fk_measure measure, double truth, vf rate, double *terms) {
    vf top = v_set(-1e300), scale = v_set(0.0), first_w = held_start(problem, v_set(truth), rate);
    ptrdiff_t middle = 0;
    while (middle < measure.count - 1 && measure.xi[middle] < truth) middle++;
    for (ptrdiff_t j = 0; terms && j < measure.count; j++) v_store(terms + j * LANES, top);
    for (int way = 1; way >= -1; way -= 2) {
        vf w = first_w;
        for (ptrdiff_t j = middle - (way < 0); 0 <= j && j < measure.count; j += way) {
            /* A term that is kept may be given any mass later. */
            double log_mass = terms ? 0.0 : measure.log_mass[j];
            vf ignore = top - log_mass - 0.5 * NEGLIGIBLE_LOG;
            vf term = log_integral(problem, v_set(measure.xi[j]), ignore, &w);
            if (terms) v_store(terms + j * LANES, term);
            add_exp(term + measure.log_mass[j], &top, &scale);
            if (!v_any(term + log_mass > top - NEGLIGIBLE_LOG)) break;
        }
    }
    return top + v_log_normal(scale);
}

static void simulate(const fk_model *model, const fk_target *target, const fk_design *design,
                     fk_trials trials, double *out, ptrdiff_t stride) {
    tc_random random;
    double *terms = trials.scratch + model->k * TC_MAX_LANES;
    ptrdiff_t points = design->proposal.count;
    for (ptrdiff_t trial = trials.start; trial < trials.stop; trial += LANES) {
        double xi = design->proposal.xi[design->shape_of_group[trial / TC_MAX_LANES]];
        double *y = draw_exponentials(&random, trials, trial, model->k);
        vf rate, excess = draw_sample(model->k, target, v_set(xi), y, &rate);
        fk_sample sample = {y, model->k - 1};
        held joint = {model, &sample, 1, target, excess}, alone = {model, &sample, 1, NULL, excess};
        vf proposal = sweep(&joint, design->proposal, xi, rate, terms);
        for (ptrdiff_t j = 0; j < points; j++)
            v_store(terms + j * LANES, v_exp(v_load(terms + j * LANES) - proposal));
        for (ptrdiff_t base = 0; base < design->bases; base++) {
            vf density = v_set(0.0);
            for (ptrdiff_t j = 0; j < points; j++)
                density += design->basis[base * points + j] * v_load(terms + j * LANES);
            v_store_some(out + base * stride + trial, trials.stop - trial, density);
        }
        vf cost = sweep(&alone, design->weight, xi, rate, NULL) - proposal;
        cost = v_exp(v_clamp(cost, v_set(-300.0), v_set(300.0)));
        if (design->sign != 0.0) {
            summit best = highest_summit(&alone, v_set(xi), rate);
            vf beyond = design->sign * (excess - summit_estimate(target, best.xi, best.w));
            cost = v_select(beyond > 0.0, cost, v_set(0.0));
        }
        v_store_some(out + design->bases * stride + trial, trials.stop - trial, cost);
    }
}

const fk_optimal_kernels TC_ON_PATH(fixedk_optimal) = {log_mixture, simulate};
