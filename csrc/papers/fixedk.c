#include "fixedk_likelihood.h"

static void offsets(const fk_target *target, const double *xi, double *out, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf shape = off_zero(v_load_some(xi + i, count - i, 0.0), 1e-30);
        v_store_some(out + i, count - i, target_offset(target, shape).value);
    }
}

/* The Pareto part of the likelihood at fixed xi. It is concave in log(rate). */
typedef struct {
    vf rate, loglik, slope, bend;
    vf leverage; /* d log(odds) / d log(rate) */
} pareto_point;

TC_INLINE pareto_point pareto_at(double k, const fk_sample *sample, vf xi, vf odds) {
    vf leverage = 1.0 - v_min(xi, v_set(0.0)) * odds, rate = odds / leverage, weight = 1.0 + xi;
    sums at = sample_sums(sample, 0, xi, rate);
    /* The floor stands in for a curvature that cancellation has wiped out. */
    vf bend = v_max(weight * (at.ratios - xi * at.squares), v_set(1e-9));
    return (pareto_point){rate, k * v_log_normal(rate) - weight * at.logs, k - weight * at.ratios,
                          bend, leverage};
}

/* Moves log(odds) by log(1 + |step|): the damping under which Newton's method on a sum of logistic
 * terms converges from anywhere. */
TC_INLINE vf move_odds(vf odds, vf step) {
    vf factor = 1.0 + v_abs(step);
    factor += v_select(factor < 1.5, 0.5 * step * step, v_set(0.125));
    return v_clamp(v_select(step > 0.0, odds * factor, odds / factor), v_set(1e-30), v_set(MAX_RATE));
}

static void peaks(const fk_model *model, const fk_sample *sample, fk_nodes nodes, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf xi = off_zero(v_load(nodes.xi + i), 1e-30), odds = v_load(nodes.odds + i), value;
        for (int round = 0; round < 200; round++) {
            pareto_point at = pareto_at((double)model->k, sample, xi, odds);
            vf newton = at.slope / at.bend, step = newton * at.leverage;
            value = at.loglik + 0.5 * at.slope * newton;
            odds = move_odds(odds, step);
            if (!v_any(v_abs(step) > 2e-4)) break;
        }
        v_store(nodes.odds + i, odds);
        v_store(nodes.u + i, v_set(0.0));
        v_store(nodes.value + i, value);
        v_store(nodes.spare + i, v_set(0.0));
    }
}

/* Each round replaces the region, which is convex in (log rate, u), by the ellipse of the local
 * quadratic model, and steps to its farthest point. With no ellipse it steps to the model's peak. */
static void ends(const fk_model *model, const fk_sample *sample, const fk_target *target,
                 double floor, double sign, fk_nodes nodes, ptrdiff_t count) {
    double k = (double)model->k;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf xi = off_zero(v_load(nodes.xi + i), 1e-30), inverse_xi = 1.0 / xi;
        vf odds = v_load(nodes.odds + i), u = v_load(nodes.u + i), value, spare;
        vf reach = target->reach + target_offset(target, xi).value;
        double damping = 1.0;
        for (int round = 0; round < 200; round++) {
            pareto_point at = pareto_at(k, sample, xi, odds);
            vf count_ratio = v_exp(u), grown = v_expm1_bounded(v_min(xi * (reach + u), v_set(300.0)));
            vf height = grown * inverse_xi, rise = 1.0 + grown;
            vf soft_s = 1.0 / at.bend, soft_u = 1.0 / (k * count_ratio), slope_u = k - k * count_ratio;
            spare = at.loglik + slope_u + k * u - floor +
                    0.5 * (at.slope * at.slope * soft_s + slope_u * slope_u * soft_u);
            vf spread = height * height * soft_s + rise * rise * soft_u;
            vf pull = sign * v_sqrt(2.0 * v_max(spare, v_set(0.0)) / spread);
            vf ds = (at.slope - pull * height) * soft_s, du = (slope_u + pull * rise) * soft_u;
            vf step = ds * at.leverage;
            value = sign * (height + rise * du * (1.0 + 0.5 * xi * du)) *
                    (1.0 - ds * (1.0 - 0.5 * ds)) / at.rate;
            odds = move_odds(odds, damping * step);
            u += v_clamp(damping * du, v_set(-1.0), v_set(1.0));
            vf size = v_max(v_abs(step), v_abs(du));
            /* A node that is clearly outside the region needs only its rank. */
            if (!v_any(size > v_select(spare < -0.5 - 4.0 * k * size * size, v_set(0.1), v_set(2e-4))))
                break;
            if (round == 8 || round == 40) damping *= 0.5; /* a wide region can make steps swing */
        }
        v_store(nodes.odds + i, odds);
        v_store(nodes.u + i, u);
        v_store(nodes.value + i, value);
        v_store(nodes.spare + i, spare);
    }
}

static void simulate_fits(const fk_model *model, double xi, fk_trials trials, fk_fits fits) {
    tc_random random;
    for (ptrdiff_t trial = trials.start; trial < trials.stop; trial += LANES) {
        double *y = draw_exponentials(&random, trials, trial, model->k);
        vf rate, excess = draw_sample(model->k, NULL, v_set(xi), y, &rate);
        fk_sample sample = {y, model->k - 1};
        held problem = {model, &sample, 1, NULL, excess};
        summit best = highest_summit(&problem, v_set(xi), rate);
        v_store_some(fits.loglik + trial, trials.stop - trial, best.loglik);
        v_store_some(fits.xi + trial, trials.stop - trial, best.xi);
        v_store_some(fits.w + trial, trials.stop - trial, best.w);
    }
}

static void simulate_roots(const fk_model *model, const fk_target *target, double xi,
                           fk_trials trials, fk_fits fits, double *roots) {
    tc_random random;
    for (ptrdiff_t trial = trials.start; trial < trials.stop; trial += LANES) {
        ptrdiff_t left = trials.stop - trial;
        double *y = draw_exponentials(&random, trials, trial, model->k);
        vf rate, excess = draw_sample(model->k, target, v_set(xi), y, &rate);
        fk_sample sample = {y, model->k - 1};
        held problem = {model, &sample, 1, target, excess};
        vf ratio = v_load_some(fits.loglik + trial, left, 0.0) -
                   highest_summit(&problem, v_set(xi), rate).loglik;
        vf root = v_sqrt(2.0 * v_max(ratio, v_set(0.0)));
        vf estimate = summit_estimate(target, v_load_some(fits.xi + trial, left, 0.0),
                                      v_load_some(fits.w + trial, left, 1.0));
        v_store_some(roots + trial, left, v_select(excess > estimate, root, -root));
    }
}

static void draws(const fk_model *model, const fk_target *target, double xi, fk_trials trials,
                  double *rows, double *truth) {
    tc_random random;
    for (ptrdiff_t trial = trials.start; trial < trials.stop; trial += LANES) {
        double *y = draw_exponentials(&random, trials, trial, model->k);
        vf rate;
        v_store_some(truth + trial, trials.stop - trial, draw_sample(model->k, target, v_set(xi), y, &rate));
        for (ptrdiff_t lane = 0; lane < LANES && trial + lane < trials.stop; lane++)
            for (ptrdiff_t i = 0; i < model->k; i++)
                rows[(trial + lane) * model->k + i] = y[i * TC_MAX_LANES + lane];
    }
}

const fk_kernels TC_ON_PATH(fixedk) = {offsets, peaks, ends, simulate_fits, simulate_roots, draws};
