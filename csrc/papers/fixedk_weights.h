/* The integrals of fixedk_optimal.c for simulated draws: a draw to a lane, in single precision.
 *
 * A calibration needs ten million of them and only averages them, so an error of 0.1% does no
 * harm. The notation and the method are those of `log_integral`. */
#ifndef TC_FIXEDK_WEIGHTS_H
#define TC_FIXEDK_WEIGHTS_H

#include "floats.h"

#define LOG_2 0.69314718f

/* Gauss-Hermite nodes and weights, the latter divided by the normal kernel: a rule of four points,
 * and then one of eight for the skewer integrands of few values or of a very short tail. */
enum { NODES = 4, FEW_VALUES = 12 };
static const float lane_node[3][NODES] = {
    {-2.3344142f, -0.7419638f, 0.7419638f, 2.3344142f},
    {-4.1445472f, -2.8024859f, -1.6365190f, -0.5390798f},
    {0.5390798f, 1.6365190f, 2.8024859f, 4.1445472f}};
static const float lane_weight[3][NODES] = {
    {1.7539442f, 1.4990161f, 1.4990161f, 1.7539442f},
    {1.5159381f, 1.2257733f, 1.1213159f, 1.0812287f},
    {1.0812287f, 1.1213159f, 1.2257733f, 1.5159381f}};

/* With top = 1 + xi rate, an excess y has the factor 1 + xi rate y = y top + (1 - y). The product
 * of four factors is kept as a polynomial in top, whose five coefficients are positive, so that
 * nothing cancels. The excesses are padded with zeros to fill `blocks` such polynomials. */
typedef struct {
    float k;
    ptrdiff_t blocks;
    const sf *coefficients;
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
    return s_max(f->draws->target * at.top + f->draws->target_rest, s_set(1e-15f));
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
    for (const sf *c = draws->coefficients; c < draws->coefficients + 5 * draws->blocks; c += 5) {
        sf product = c[4] * at.top + c[3], slope = c[4], half_bend = c[4];
        TC_UNROLL for (int i = 2; i >= 0; i--) {
            if (i < 2) half_bend = half_bend * at.top + slope;
            slope = slope * at.top + product;
            product = product * at.top + c[i];
        }
        sf inverse = 1.0f / product, ratio = at.speed * slope * inverse;
        first += ratio;
        second += ratio * ratio - 2.0f * at.speed * (at.speed * half_bend * inverse);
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

/* The sum over one row of `lane_node`, relative to the peak. Each stage runs over all its nodes, so
 * that the processor overlaps their long chains. */
TC_INLINE sf quadrature(const integrand *f, const int held, int row, sf w, sf width, sf peak) {
    scale_point at[NODES];
    sf mass[NODES], place[NODES], product[NODES], count, total = {0};
    si exponents[NODES];
    TC_UNROLL for (int i = 0; i < NODES; i++) {
        sf root = s_max(1.0f + lane_node[row][i] * (width * (1.0f / 3)), s_set(1e-3f));
        place[i] = w * root * root * root;
        at[i] = scale_at(f, place[i]);
        mass[i] = lane_weight[row][i] * at[i].rate_slope / root;
        product[i] = s_set(1.0f);
        exponents[i] = (si){0};
    }
    for (ptrdiff_t block = 0; block < f->draws->blocks; block++) {
        const sf *c = f->draws->coefficients + 5 * block;
        TC_UNROLL for (int i = 0; i < NODES; i++) {
            sf top = at[i].top, four = (((c[4] * top + c[3]) * top + c[2]) * top + c[1]) * top + c[0];
            product[i] = rescaled(product[i] * four, &exponents[i]);
        }
    }
    TC_UNROLL for (int i = 0; i < NODES; i++)
        product[i] = log_height(f, held, at[i], place[i], log_of_product(product[i], exponents[i]), &count);
    TC_UNROLL for (int i = 0; i < NODES; i++)
        total += mass[i] * s_exp(s_clamp(product[i] - peak, -20.0f, 30.0f));
    return total;
}

TC_INLINE sf lane_integral(const integrand *f, const int held, sf ignore, sf *w) {
    newton_point mode;
    for (int round = 0; round < 200; round++) {
        mode = climb(f, held, w);
        /* A step of half a standard deviation lands near enough for the quadrature. */
        if (!s_any(mode.slope * mode.slope > 0.25f * s_min(mode.bend, s_set(1e20f)))) break;
    }
    sf width = s_min(1.0f / s_sqrt(mode.bend), s_set(1.0f)), total = s_set(1e-30f);
    if (!s_any(mode.peak > ignore)) return mode.peak + s_log(2.5f * width * mode.jacobian + total);
    int skew = f->draws->k < FEW_VALUES || f->xi < -0.55f;
    for (int row = skew; row <= 2 * skew; row++) total += quadrature(f, held, row, *w, width, mode.peak);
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
