/* The fixed-k likelihood and its derivatives, one problem to a lane. fixedk.h has the notation. */
#ifndef TC_FIXEDK_LIKELIHOOD_H
#define TC_FIXEDK_LIKELIHOOD_H

#include "fixedk.h"
#include "random.h"

#define MAX_RATE 1e130 /* two factors of this size still multiply without overflow */

TC_INLINE vf v_clamp(vf x, vf low, vf high) { return v_min(v_max(x, low), high); }

/* Formulas divide by xi, so it is moved at least `gap` from 0. */
TC_INLINE vf off_zero(vf xi, double gap) { return v_select(v_abs(xi) < gap, v_set(gap), xi); }

/* With t = rate y: the sums of log(1 + xi t) / xi, of t / (1 + xi t), and of its square. */
typedef struct {
    vf logs, ratios, squares;
} sums;

/* The logs are the log of one product, and the rest follow from that product's derivatives.
 * `by_lane`: each lane has its own sample, interleaved at TC_MAX_LANES; else all share one. */
TC_INLINE sums sample_sums(const fk_sample *sample, int by_lane, vf xi, vf rate) {
    vf theta = v_max(xi * rate, v_set(-1.0 + 1e-15)), one = v_set(1.0);
    vf logs = v_set(0.0), first = logs, second = logs;
    /* 32 factors between 1e-9 and 1e9 stay in range. */
    ptrdiff_t run = v_any((theta > 1e9) | (theta < -1.0 + 1e-9)) ? 2 : 32;
    for (ptrdiff_t start = 0; start < sample->count; start += run) {
        ptrdiff_t stop = start + run < sample->count ? start + run : sample->count;
        vf product = one, slope = v_set(0.0), half_bend = slope;
        for (ptrdiff_t i = start; i < stop; i++) {
            vf y = by_lane ? v_load(sample->y + i * TC_MAX_LANES) : v_set(sample->y[i]);
            vf factor = v_fma(theta, y, one);
            half_bend = v_fma(half_bend, factor, slope * y);
            slope = v_fma(slope, factor, product * y);
            product *= factor;
        }
        vf inverse = 1.0 / product, ratio = slope * inverse;
        logs += v_log_normal(product);
        first += ratio;
        second += ratio * ratio - 2.0 * half_bend * inverse;
    }
    vf ratios = rate * first, squares = rate * rate * second;
    /* Where the product is too near 1 to keep its log's digits, two terms of a series do. */
    logs = v_select(v_abs(theta) < 1e-5, ratios + 0.5 * xi * squares, logs / xi);
    return (sums){logs, ratios, squares};
}

/* A function of xi and of one more variable x, with its derivatives. */
typedef struct {
    vf value, x, xx, xi, xi_x, xi_xi;
} jet;

TC_INLINE jet target_offset(const fk_target *target, vf xi) {
    jet offset = {0};
    if (!target->is_mean) return offset;
    for (int i = target->terms - 1; i >= 0; i--) {
        offset.xi_xi = v_fma(offset.xi_xi, xi, 2.0 * offset.xi);
        offset.xi = v_fma(offset.xi, xi, offset.value);
        offset.value = v_fma(offset.value, xi, v_set(target->series[i]));
    }
    vf inverse = 1.0 / xi, pole = 1.0 / (1.0 - xi);
    vf value = -v_log1p(-xi) * inverse, slope = (pole - value) * inverse;
    offset.value += value;
    offset.xi += slope;
    offset.xi_xi += (pole * pole - 2.0 * slope) * inverse;
    return offset;
}

/* The likelihood with the target held at `excess` (or free, if target is NULL).
 *
 * The scale enters as w = log(1 + xi rate M) / xi, with M the larger of the target and the largest
 * excess. Every w > 0 keeps both inside the support, and the best w changes little with xi. */
typedef struct {
    const fk_model *model;
    const fk_sample *sample;
    int by_lane;
    const fk_target *target;
    vf excess;
} held;

typedef struct {
    jet loglik, log_rate, u; /* in xi and x = log w */
    vf rate;
    vf stretch; /* log(1 + xi rate excess) */
    vi outside; /* the target lies below the lower end of the support */
} held_point;

TC_INLINE vf held_span(const held *problem) {
    return problem->target ? v_max(problem->excess, v_set(1.0)) : v_set(1.0);
}

/* The chain rule, from `sums` at a fixed rate to the coordinates (xi, x). */
TC_INLINE jet sums_jet(sums at, vf xi, vf inverse_xi, jet s) {
    vf by_ss = at.ratios - xi * at.squares, by_xi = (at.ratios - at.logs) * inverse_xi;
    vf by_xi_xi = -(at.squares + 2.0 * by_xi) * inverse_xi, mixed = by_ss * s.xi - at.squares;
    return (jet){
        .value = at.logs,
        .x = at.ratios * s.x,
        .xx = by_ss * s.x * s.x + at.ratios * s.xx,
        .xi = by_xi + at.ratios * s.xi,
        .xi_x = mixed * s.x + at.ratios * s.xi_x,
        .xi_xi = by_xi_xi + (mixed - at.squares) * s.xi + at.ratios * s.xi_xi,
    };
}

TC_INLINE held_point held_at(const held *problem, vf xi, jet offset, vf w) {
    double k = (double)problem->model->k;
    vf inverse_xi = 1.0 / xi, power = v_min(xi * w, v_set(290.0)), grown = v_expm1_bounded(power);
    vf rate = grown * inverse_xi / held_span(problem);
    jet s = {.value = v_log_normal(rate), .x = power * (1.0 + grown) / grown};
    s.xx = s.x * (1.0 + power - s.x);
    s.xi = (s.x - 1.0) * inverse_xi;
    s.xi_x = s.xx * inverse_xi;
    s.xi_xi = (s.xx - (s.x - 1.0)) * inverse_xi * inverse_xi;
    jet a = sums_jet(sample_sums(problem->sample, problem->by_lane, xi, rate), xi, inverse_xi, s);
    vf weight = 1.0 + xi;
    held_point point = {.log_rate = s, .rate = rate};
    point.loglik = (jet){
        .value = k * s.value - weight * a.value,
        .x = k * s.x - weight * a.x,
        .xx = k * s.xx - weight * a.xx,
        .xi = k * s.xi - weight * a.xi - a.value,
        .xi_x = k * s.xi_x - weight * a.xi_x - a.x,
        .xi_xi = k * s.xi_xi - weight * a.xi_xi - 2.0 * a.xi,
    };
    if (!problem->target) return point;

    jet u = {.value = w, .x = w, .xx = w};
    vi within = problem->excess < 1.0;
    if (v_any(within)) {
        vf t = rate * problem->excess, rise = v_max(xi * t, v_set(-1.0 + 1e-15));
        vf ratio = t / (1.0 + rise);
        jet near = sums_jet((sums){v_log1p(rise) * inverse_xi, ratio, ratio * ratio}, xi, inverse_xi, s);
        u = (jet){v_select(within, near.value, w), v_select(within, near.x, w),
                  v_select(within, near.xx, w),    v_select(within, near.xi, u.xi),
                  v_select(within, near.xi_x, u.xi), v_select(within, near.xi_xi, u.xi)};
        point.outside = (t < 0.0) & (rise < -1.0 + 1e-9);
    }
    point.stretch = xi * u.value;
    u.value -= problem->target->reach + offset.value;
    u.xi -= offset.xi;
    u.xi_xi -= offset.xi_xi;
    vf bend = k * v_exp(v_min(u.value, v_set(100.0))), slope = bend - k;
    point.loglik.value -= slope - k * u.value;
    point.loglik.x -= slope * u.x;
    point.loglik.xx -= bend * u.x * u.x + slope * u.xx;
    point.loglik.xi -= slope * u.xi;
    point.loglik.xi_x -= bend * u.x * u.xi + slope * u.xi_x;
    point.loglik.xi_xi -= bend * u.xi * u.xi + slope * u.xi_xi;
    point.u = u;
    return point;
}

/* Takes a step in x, cut to the length over which the quadratic model can be trusted. */
TC_INLINE vf held_step(const held_point *point, vf w, vf step) {
    vf longest = 1.5 / v_max(v_max(point->log_rate.x, v_abs(point->u.x)), v_set(2.5));
    step = v_select(point->outside, v_set(-0.5), v_clamp(step, -longest, longest));
    return w * (1.0 + step * (1.0 + 0.5 * step));
}

typedef struct {
    vf loglik, xi, w;
} summit;

TC_INLINE summit higher(summit a, summit b) {
    vi first = a.loglik > b.loglik;
    return (summit){v_select(first, a.loglik, b.loglik), v_select(first, a.xi, b.xi),
                    v_select(first, a.w, b.w)};
}

/* Newton's method in (xi, x) to a local maximum. A last step that gains under 0.001 is trusted
 * without a new evaluation, which leaves an error near 1e-5. */
TC_INLINE summit held_climb(const held *problem, vf xi, vf w) {
    vf low = v_set(problem->model->xi_low), high = v_set(problem->model->xi_high);
    summit best = {v_set(-INFINITY), xi, w};
    double stride = 0.5;
    for (int round = 0; round < 60; round++) {
        xi = off_zero(xi, 1e-4); /* second derivatives divide by its square */
        jet offset = problem->target ? target_offset(problem->target, xi) : (jet){0};
        held_point point = held_at(problem, xi, offset, w);
        jet l = point.loglik;
        vf softness = 1.0 / v_max(-l.xx, v_abs(l.x) + 1e-9), step = l.x * softness;
        vf slope = l.xi + l.xi_x * step, bend = -l.xi_xi - l.xi_x * l.xi_x * softness;
        vf move = slope / v_max(bend, v_abs(slope) * (1.0 / stride) + 1e-9), gain = 0.5 * l.x * step;
        /* Far from the ridge the derivatives in xi mislead. */
        move = v_select(gain < 2.0, v_clamp(xi + move, low, high) - xi, v_set(0.0));
        gain += v_abs(move * (slope - 0.5 * bend * move));
        vi done = (gain < 1e-3) & ~point.outside;
        xi += move;
        w = held_step(&point, w, step + l.xi_x * softness * move);
        best = higher((summit){l.value + v_select(done, gain, v_set(0.0)), xi, w}, best);
        if (!v_any(~done)) break;
        if (round >= 3) stride *= 0.85; /* ends any cycle */
    }
    return best;
}

/* Turns k unit exponentials a lane into the limit law's excesses, in place. Returns the true
 * target, and sets `rate` to the true rate. */
TC_INLINE vf draw_sample(ptrdiff_t k, const fk_target *target, vf xi, double *y, vf *rate) {
    vf arrival = v_set(0.0);
    xi = off_zero(xi, 1e-30);
    for (ptrdiff_t i = 0; i < k; i++) {
        arrival += v_load(y + i * TC_MAX_LANES);
        v_store(y + i * TC_MAX_LANES, v_log_normal(arrival));
    }
    vf last = v_load(y + (k - 1) * TC_MAX_LANES), largest = v_expm1_bounded(xi * (last - v_load(y)));
    vf inverse = 1.0 / largest;
    for (ptrdiff_t i = 0; i < k; i++) {
        vf depth = last - v_load(y + i * TC_MAX_LANES);
        v_store(y + i * TC_MAX_LANES, v_expm1_bounded(xi * depth) * inverse);
    }
    *rate = largest / xi;
    if (!target) return v_set(1.0);
    vf depth = last - log((double)k) + target->reach + target_offset(target, xi).value;
    return v_expm1_bounded(xi * depth) * inverse;
}

/* Readies the exponentials of the TC_MAX_LANES trials from `trial`, when that is where they start. */
TC_INLINE double *draw_exponentials(tc_random *random, fk_trials trials, ptrdiff_t trial, ptrdiff_t k) {
    if (trial % FK_STREAM == 0) random_seed(random, trials.seed, (uint64_t)(trial / FK_STREAM));
    if (trial % TC_MAX_LANES == 0) random_exponentials(random, trials.scratch, k * TC_MAX_LANES);
    return trials.scratch + trial % TC_MAX_LANES;
}

TC_INLINE vf held_start(const held *problem, vf xi, vf rate) {
    xi = off_zero(xi, 1e-30);
    return v_log1p(v_max(xi * rate * held_span(problem), v_set(-1.0 + 1e-15))) / xi;
}

/* The greatest likelihood of a draw, climbing from its true xi and rate. */
TC_INLINE summit highest_summit(const held *problem, vf xi, vf rate) {
    const fk_model *model = problem->model;
    /* Few values and a wide range can give a second peak, at or near an end of the range. */
    int starts = (double)model->k < 8.0 * (model->xi_high - model->xi_low) ? 3 : 1;
    vf w = held_start(problem, xi, rate), from[3] = {xi, v_set(model->xi_low), v_set(model->xi_high)};
    summit best = {v_set(-INFINITY), xi, w};
    for (int i = 0; i < starts; i++) best = higher(held_climb(problem, from[i], w), best);
    return best;
}

/* The estimate of the target at a summit of the free likelihood. */
TC_INLINE vf summit_estimate(const fk_target *target, vf xi, vf w) {
    xi = off_zero(xi, 1e-30);
    vf depth = target->reach + target_offset(target, xi).value;
    return v_expm1(xi * depth) / v_expm1(xi * w);
}

#endif
