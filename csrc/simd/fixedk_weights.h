/* The integrals of fixedk_optimal.c for simulated draws: a draw to a lane, in single precision.
 *
 * A calibration needs ten million of them and only averages them, so an error of 0.1% does no
 * harm. The notation and the quadrature are those of `log_integral`. */
#ifndef TC_FIXEDK_WEIGHTS_H
#define TC_FIXEDK_WEIGHTS_H

#include "floats.h"

#define LOG_2 0.69314718f

/* The excesses are padded with zeros to a multiple of four. Each comes with its distance from 1,
 * which single precision could not recover for a value close to the largest. */
typedef struct {
    float k;
    ptrdiff_t count;
    const sf *y, *rest;
    sf target, target_rest; /* the true target, and its distance from 1 */
} lane_draws;

/* One integrand. With the target free, `span` is 1 and `reach` is unused. */
typedef struct {
    const lane_draws *draws;
    float xi, per_xi, reach;
    sf per_span, span_less_one, longest_power;
    si within;
} integrand;

typedef struct {
    sf power, rate_slope; /* xi w, and d log(rate) / dx */
    sf speed;             /* d rate / dx */
    sf log_rate, top;     /* top is 1 + xi rate, the factor of the largest excess */
} scale_point;

TC_INLINE scale_point scale_at(const integrand *f, sf w) {
    sf power = s_min(s_max(f->xi * w, s_set(-60.0f)), f->longest_power), scale;
    sf rest = s_reduced_expm1(power, &scale), grown = scale * rest + (scale - 1.0f);
    sf growth = scale * rest + scale, unit = f->per_span * f->per_xi;
    /* Four factors between 1e-8 and 1e8 multiply without overflow. */
    sf top = s_max((f->span_less_one + growth) * f->per_span, s_set(1e-8f));
    return (scale_point){power, power * growth / grown, power * growth * unit, s_log(grown * unit), top};
}

/* 1 + xi rate y, as a sum that does not cancel. */
TC_INLINE sf factor_of(sf y, sf rest, sf top) { return y * top + rest; }

/* Moves a product's exponent to `exponents`, so that it can grow further. */
TC_INLINE sf rescaled(sf product, si *exponents) {
    *exponents += ((si)product >> 23) - 127;
    return (sf)(((si)product & 0x007fffff) | 0x3f800000);
}

TC_INLINE sf log_of_product(sf product, si exponents) {
    return s_log(product) + __builtin_convertvector(exponents, sf) * LOG_2;
}

/* The target's own factor; it falls to 0 at the lower end of the support. */
TC_INLINE sf target_factor(const integrand *f, scale_point at) {
    return s_max(factor_of(f->draws->target, f->draws->target_rest, at.top), s_set(1e-15f));
}

/* The log of the integrand without its last Jacobian, given the log of the product of the factors.
 * Sets `count` to the expected count above the threshold, over k. */
TC_INLINE sf log_height(const integrand *f, const int held, scale_point at, sf w, sf logs, sf *count) {
    float k = f->draws->k;
    sf height = k * at.log_rate - (1.0f + f->per_xi) * logs;
    if (!held) return height;
    if (s_any(f->within)) w = s_select(f->within, s_log(target_factor(f, at)) * f->per_xi, w);
    sf u = w - f->reach;
    *count = s_exp(s_min(u, s_set(30.0f)));
    return height - k * (*count - 1.0f - u) - f->xi * w;
}

typedef struct {
    sf peak, jacobian, slope, bend;
} newton_point;

/* Takes one of Newton's steps towards the mode in x = log w. */
TC_INLINE newton_point climb(const integrand *f, const int held, sf *w) {
    const lane_draws *draws = f->draws;
    scale_point at = scale_at(f, *w);
    sf whole = s_set(1.0f), first = {0}, second = {0}, count = {0};
    si exponents = {0}, outside = {0};
    for (ptrdiff_t start = 0; start < draws->count; start += 4) {
        sf product = s_set(1.0f), slope = {0}, half_bend = {0};
        TC_UNROLL for (int i = 0; i < 4; i++) {
            sf y = draws->y[start + i], factor = factor_of(y, draws->rest[start + i], at.top);
            y *= at.speed;
            half_bend = i ? half_bend * factor + slope * y : half_bend;
            slope = i ? slope * factor + product * y : y;
            product = i ? product * factor : factor;
        }
        sf inverse = 1.0f / product, ratio = slope * inverse;
        first += ratio;
        second += ratio * ratio - 2.0f * half_bend * inverse;
        whole = rescaled(whole * product, &exponents);
    }
    float k = draws->k, xi = f->xi;
    sf peak = log_height(f, held, at, *w, log_of_product(whole, exponents), &count);
    sf turn = 1.0f + at.power - at.rate_slope, fastest = s_max(at.rate_slope, s_set(2.5f));
    sf slope = k * at.rate_slope - (1.0f + xi) * first + turn;
    sf bend = (1.0f - k) * at.rate_slope * turn - at.power +
              (1.0f + xi) * (first * (1.0f + at.power) - xi * second);
    if (held) {
        sf factor = target_factor(f, at), pull = k * (count - 1.0f) + xi;
        sf u_x = s_select(f->within, s_clamp(at.speed * draws->target / factor, -1e6f, 1e6f), *w);
        sf u_xx = s_select(f->within, u_x * (1.0f + at.power - xi * u_x), *w);
        slope -= pull * u_x;
        bend += k * count * u_x * u_x + pull * u_xx;
        fastest = s_max(fastest, s_abs(u_x));
        outside = (draws->target < 0.0f) & (factor < 1e-6f);
    }
    bend = s_max(bend, s_abs(slope) + 1e-6f);
    sf longest = 1.5f / fastest, step = s_min(s_max(slope / bend, -longest), longest);
    step = s_select(outside, s_set(-0.5f), step);
    *w *= 1.0f + step * (1.0f + 0.5f * step);
    return (newton_point){peak, at.rate_slope, s_select(outside, s_set(1e15f), slope), bend};
}

TC_INLINE sf lane_integral(const integrand *f, const int held, sf ignore, sf *w) {
    enum { NODES = 2 * HERMITE_PAIRS };
    newton_point mode;
    for (int round = 0; round < 200; round++) {
        mode = climb(f, held, w);
        /* A step of half a standard deviation lands near enough for the quadrature. */
        if (!s_any(mode.slope * mode.slope > 0.25f * s_min(mode.bend, s_set(1e20f)))) break;
    }
    sf width = s_min(1.0f / s_sqrt(mode.bend), s_set(1.0f)), total = s_set(1e-30f);
    if (!s_any(mode.peak > ignore)) return mode.peak + s_log(2.5f * width * mode.jacobian + total);
    /* Each stage runs over all the nodes, so that the processor overlaps their long chains. */
    scale_point at[NODES];
    sf root[NODES], place[NODES], product[NODES], count;
    si exponents[NODES];
    TC_UNROLL for (int i = 0; i < NODES; i++) {
        float node = (float)(i % 2 ? hermite_node[i / 2] : -hermite_node[i / 2]);
        root[i] = s_max(1.0f + node / 3.0f * width, s_set(1e-3f));
        place[i] = *w * root[i] * root[i] * root[i];
        at[i] = scale_at(f, place[i]);
        product[i] = s_set(1.0f);
        exponents[i] = (si){0};
    }
    for (ptrdiff_t start = 0; start < f->draws->count; start += 4) {
        const sf *y = f->draws->y + start, *rest = f->draws->rest + start;
        TC_UNROLL for (int i = 0; i < NODES; i++) {
            sf top = at[i].top, pair = factor_of(y[0], rest[0], top) * factor_of(y[1], rest[1], top);
            pair *= factor_of(y[2], rest[2], top) * factor_of(y[3], rest[3], top);
            product[i] = rescaled(product[i] * pair, &exponents[i]);
        }
    }
    TC_UNROLL for (int i = 0; i < NODES; i++)
        product[i] = log_height(f, held, at[i], place[i], log_of_product(product[i], exponents[i]), &count);
    TC_UNROLL for (int i = 0; i < NODES; i++) {
        sf height = s_exp(s_clamp(product[i] - mode.peak, -20.0f, 30.0f));
        total += (float)hermite_weight[i / 2] * height * at[i].rate_slope / root[i];
    }
    return mode.peak + s_log(total * width + 1e-30f);
}

/* The log of the integral over the measure, with the target held if `reaches` is given (one for
 * each point). It works outwards from point `middle` until the terms are negligible, and keeps each
 * point's own log integral in `terms`, if given. */
TC_INLINE sf sweep(const lane_draws *draws, const float *reaches, const int held, fk_measure measure,
                   double truth, sf first_w, sf *terms) {
    const float negligible = 14.0f; /* a term this far below another, in logs, changes no decision */
    sf top = s_set(-1e30f), scale = {0}, span = held ? s_max(draws->target, s_set(1.0f)) : s_set(1.0f);
    integrand f = {.draws = draws, .per_span = 1.0f / span};
    f.longest_power = s_min(s_log(span) + 18.0f, s_set(70.0f));
    if (held) {
        f.span_less_one = s_max(-draws->target_rest, (sf){0});
        f.within = draws->target_rest > 0.0f;
    }
    ptrdiff_t middle = 0;
    while (middle < measure.count - 1 && measure.xi[middle] < truth) middle++;
    for (ptrdiff_t j = 0; terms && j < measure.count; j++) terms[j] = top;
    for (int way = 1; way >= -1; way -= 2) {
        sf w = first_w;
        for (ptrdiff_t j = middle - (way < 0); 0 <= j && j < measure.count; j += way) {
            /* Rounding is divided by xi, and a shape this close to 0 cannot be told from it. */
            f.xi = fabs(measure.xi[j]) < 2e-4 ? 2e-4f : (float)measure.xi[j];
            f.per_xi = 1.0f / f.xi;
            f.reach = held ? reaches[j] : 0.0f;
            /* A term that is kept may be given any mass later, so its present one cannot excuse it. */
            float log_mass = (float)measure.log_mass[j], counted = terms ? 0.0f : log_mass;
            sf term = lane_integral(&f, held, top - counted - 0.7f * negligible, &w);
            if (terms) terms[j] = term;
            if (j == middle) first_w = w;
            sf weighted = term + log_mass, smaller = s_exp(s_max(-s_abs(weighted - top), s_set(-40.0f)));
            scale = s_select(weighted > top, scale * smaller + 1.0f, scale + smaller);
            top = s_max(weighted, top);
            if (!s_any(term + counted > top - negligible)) break;
        }
    }
    return top + s_log(scale + 1e-30f);
}

#endif
