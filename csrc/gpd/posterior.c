#include "posterior.h"
#include "floats.h"
#include "vecmath.h"

enum { COARSE = 16, VECTORS = TC_NODES / LANES };

/* Each step is taken for all the vectors before the next, so that their long chains of dependent
 * operations overlap. */
#define EACH(b, vectors) TC_UNROLL for (int b = 0; b < (vectors); b++)

/* Nodes are evenly spaced in v, where log(1 + theta) = v - exp(-v - 2). The second term squeezes
 * the posterior's long left tail, in which the end of the distribution closes on the largest value.
 * At FIRST_V the two are 2e-6 of the largest excess apart. */
#define FIRST_V (-4.2)
#define NEGLIGIBLE 13.0 /* fall in the log posterior beyond which nodes are left out */

TC_INLINE double highest_lane(vf x) {
    if (LANES > 4) x = v_max(x, V_SWAP_LANES(x, 4));
    if (LANES > 2) x = v_max(x, V_SWAP_LANES(x, 2));
    return v_max(x, V_SWAP_LANES(x, 1))[0];
}

/* Shapes from -1 to 2 are entertained. The edges are soft, since a grid resolves a hard one badly. */
TC_INLINE vf outside_range(vf xi) {
    vf beyond = v_max(v_max(-1.0 - xi, xi - 2.0), v_set(0.0));
    return 20.0 * beyond * beyond;
}

/* Given theta, 1 / sigma is `rate` times a gamma variable of this `shape`. */
typedef struct {
    vf xi, rate, shape, log_evidence;
} given_theta;

/* A range is judged at the likeliest shape. A belief with one centre also narrows the gamma variable,
 * since xi = theta sigma: the two are combined at their mode, as Laplace's method does. */
static void apply_belief(const tc_belief *belief, given_theta *given) {
    const vf count = given->shape + 1.0;
    vf shift = {0}, growth = v_set(1.0), curvature = count, xi = given->xi; /* of 1 / sigma */
    for (int round = 0; belief->low == belief->high && round < 3; round++) {
        vf pull = belief->precision * xi;
        curvature = count * growth + pull * xi;
        vf step = (pull * (xi - belief->low) - count * (growth - 1.0)) / curvature;
        shift += v_min(v_max(step, v_set(-0.5)), v_set(0.5));
        growth = v_expm1_bounded(shift) + 1.0;
        xi = given->xi / growth;
    }
    vf beyond = v_max(v_max(belief->low - xi, xi - belief->high), v_set(0.0));
    vf narrowing = curvature / count;
    vf gain = given->shape * shift - count * (growth - 1.0) -
              0.5 * (belief->precision * beyond * beyond + v_log_normal(narrowing));
    if (belief->floor > 0.0) {
        /* As far as the floor explains the node, the belief changes nothing. */
        vf height = v_exp(v_max(gain, v_set(-200.0))), share = height / (height + belief->floor);
        gain = v_log_normal(height + belief->floor);
        growth = 1.0 + share * (growth - 1.0);
        narrowing = 1.0 + share * (narrowing - 1.0);
    }
    given->xi /= growth, given->rate *= growth / narrowing, given->shape *= narrowing;
    given->log_evidence += gain;
}

/* With u = 1 + theta, a factor 1 + theta y is (1 - y) + u y. The product of four is a quartic in u
 * whose coefficients serve every node. None is negative, so nothing cancels. */
enum { MOST_QUARTICS = 64 };

typedef struct {
    _Alignas(64) double terms[5][MOST_QUARTICS];
    ptrdiff_t count;
} quartics;

/* Of as many of the `size` excesses as there is room for. */
static void expand(const double *y, ptrdiff_t size, quartics *out) {
    const ptrdiff_t count = out->count = size < 4 * MOST_QUARTICS ? (size + 3) / 4 : MOST_QUARTICS;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vf terms[5] = {v_set(1.0)};
        EACH(factor, 4) {
            const ptrdiff_t at = factor * count + i;
            const vf slope = v_load_some(y + at, size - at, 0.0), constant = 1.0 - slope;
            terms[factor + 1] = terms[factor] * slope;
            TC_UNROLL for (int power = factor; power > 0; power--)
                terms[power] = v_fma(terms[power], constant, terms[power - 1] * slope);
            terms[0] *= constant;
        }
        EACH(power, 5) v_store(out->terms[power] + i, terms[power]);
    }
}

/* `opening` has the first excesses, which are mostly all of them. */
TC_INLINE void from_excesses(const tc_data *data, const quartics *opening, ptrdiff_t group, const vf *theta,
                             int vectors, given_theta *out) {
    const double values = (double)data->size;
    vf sum[VECTORS], product[VECTORS], u[VECTORS];
    quartics later;
    EACH(b, vectors) sum[b] = v_set(0.0), u[b] = 1.0 + theta[b];
    for (ptrdiff_t done = 0; done < data->size; done += 4 * MOST_QUARTICS) {
        const quartics *some = done ? &later : opening;
        if (done) expand(data->y + done, data->size - done, &later);
        for (ptrdiff_t i = 0; i < some->count;) {
            const ptrdiff_t stop = i + group < some->count ? i + group : some->count;
            EACH(b, vectors) product[b] = v_set(1.0);
            for (; i < stop; i++) EACH(b, vectors) {
                vf value = v_line(u[b], some->terms[3][i], some->terms[4][i]);
                EACH(k, 3) value = v_fma(value, u[b], v_set(some->terms[2 - k][i]));
                product[b] *= value;
            }
            EACH(b, vectors) sum[b] += v_log_normal(product[b]);
        }
    }
    EACH(b, vectors) out[b] = (given_theta){sum[b] * (1.0 / values), theta[b] / sum[b], v_set(values - 1.0), -sum[b]};
}

/* Right-censored values leave the posterior of 1 / sigma a gamma one. Buckets do not, so it is
 * replaced by the gamma that has the same mode and curvature in log(1 / sigma). */
static given_theta from_knots(const tc_data *data, vf theta) {
    const tc_knot *knots = data->knots;
    const vf per_theta = 1.0 / theta;
    vf exposure = {0}, exact_logs = {0}, before = {0};
    double power = -1.0, binned = 0.0; /* the prior takes one power of 1 / sigma */
    for (ptrdiff_t i = 0; i < data->size; i++) {
        vf growth = v_log_normal(v_max(v_line(theta, 1.0, knots[i].y), v_set(1e-300)));
        exposure = v_fma(growth, v_set(knots[i].passed), exposure);
        exact_logs = v_fma(growth, v_set(knots[i].exact), exact_logs);
        if (knots[i].binned > 0.0) v_store(data->work + i * LANES, (before - growth) * per_theta);
        power += knots[i].exact, binned += knots[i].binned, before = growth;
    }
    exposure = v_max(exposure * per_theta, v_set(1e-150));
    const ptrdiff_t size = binned > 0.0 ? data->size : 0;
#define EACH_BUCKET for (ptrdiff_t i = 0; i < size; i++) if (knots[i].binned > 0.0)
#define HAZARD v_min(v_max(mode * v_load(data->work + i * LANES), v_set(1e-100)), v_set(600.0))
    /* Newton's method starts from the values at the middles of their buckets. */
    vf total = exposure;
    EACH_BUCKET total += knots[i].binned * v_min(0.5 * v_load(data->work + i * LANES), exposure);
    vf mode = (power + binned) / total, shape = v_set(power);
    for (int round = 0; size && round < 30; round++) {
        shape = mode * exposure;
        vf slope = power - shape;
        EACH_BUCKET {
            vf hazard = HAZARD, pull = hazard / v_expm1_bounded(hazard);
            slope += knots[i].binned * pull;
            shape += knots[i].binned * pull * (hazard + pull - 1.0);
        }
        vf step = v_min(v_max(slope / shape, v_set(-0.7)), v_set(3.0));
        mode *= 1.0 + step;
        if (!v_any(v_abs(step) > 1e-3)) break;
    }
    shape = v_max(shape, v_set(1.0));
    vf score = power * v_log_normal(mode) - mode * exposure - exact_logs - 0.5 * v_log_normal(shape);
    EACH_BUCKET score += knots[i].binned * v_log_normal(-v_expm1_bounded(-HAZARD));
    return (given_theta){theta * shape / (mode * (shape + 1.0)), mode / shape, shape, score};
}

/* Fills `count` nodes, at the middles of equal cells from `low` to `high`. */
TC_INLINE void evaluate(const tc_data *data, const quartics *opening, const tc_belief *belief, double low,
                        double high, int count, tc_grid *grid, double *shapes) {
    const double step = (high - low) / count;
    /* One logarithm serves as many quartics as cannot overflow or underflow together. */
    const ptrdiff_t group = (ptrdiff_t)(172.5 / (high > 13.3 ? high : low < -2.0 ? 13.3 : high > 3.0 ? high : 3.0));
    const int vectors = count / LANES;
    vf theta[VECTORS], log_base[VECTORS], stretch[VECTORS];
    given_theta given[VECTORS];
    EACH(b, vectors) {
        vf v = v_line(v_lane_numbers() + (b * LANES + 0.5), low, step);
        vf squeeze = v_expm1_bounded(-2.0 - v) + 1.0;
        log_base[b] = v - squeeze, stretch[b] = 1.0 + squeeze;
    }
    EACH(b, vectors) {
        theta[b] = v_expm1_bounded(log_base[b]);
        /* The formulas divide by theta. */
        theta[b] = v_select(v_abs(theta[b]) < 1e-6, v_set(1e-6), theta[b]);
    }
    EACH(b, vectors) log_base[b] += v_log_normal(stretch[b]); /* the log of the cell's width in theta */
    if (data->knots) {
        for (int b = 0; b < vectors; b++) given[b] = from_knots(data, theta[b]);
    } else {
        from_excesses(data, opening, group > 1 ? group : 1, theta, vectors, given);
        EACH(b, vectors) given[b].log_evidence += given[b].shape * v_log_normal(given[b].rate);
    }
    for (int b = 0; belief->precision > 0.0 && b < vectors; b++) apply_belief(belief, given + b);
    EACH(b, vectors) {
        v_store(grid->theta + b * LANES, theta[b]);
        v_store(grid->xi + b * LANES, given[b].xi);
        v_store(grid->rate + b * LANES, given[b].rate);
        v_store(grid->log_evidence + b * LANES, given[b].log_evidence + log_base[b] - outside_range(given[b].xi));
        v_store(shapes + b * LANES, given[b].shape);
    }
}

/* How far from a node towards its neighbour the posterior becomes negligible. Each has fallen from
 * the peak by the amount given, and the root of a parabola's fall is straight. */
TC_INLINE double crossing(double inner_fall, double outer_fall) {
    return (sqrt(NEGLIGIBLE) - sqrt(inner_fall)) / (sqrt(outer_fall) - sqrt(inner_fall));
}

static void fit(const tc_data *data, const tc_belief *belief, double high, tc_grid *grid) {
    double low = FIRST_V;
    tc_nodes shapes;
    quartics opening;
    if (!data->knots) expand(data->y, data->size, &opening);
    const double *score = grid->log_evidence;
    for (int pass = 0; pass < 8; pass++) {
        const double start = low, step = (high - low) / COARSE;
        evaluate(data, &opening, belief, low, high, COARSE, grid, shapes);
        vf highest = v_load(score);
        EACH(b, COARSE / LANES) highest = v_max(v_load(score + b * LANES), highest);
        const double best = highest_lane(highest);
        unsigned kept = (1u << COARSE) - 1; /* a bit for each node; the best one always stays */
        EACH(b, COARSE / LANES) kept ^= v_bits(best - v_load(score + b * LANES) > NEGLIGIBLE) << b * LANES;
        const int first = __builtin_ctz(kept), last = 31 - __builtin_clz(kept);
        /* With under three nodes on the peak its height is unknown, so look again more closely. */
        const int resolved = last - first >= 2;
        if (first > 0) {
            double back = resolved ? crossing(best - score[first], best - score[first - 1]) : 1.0;
            low = start + step * (first + 0.5 - back);
        }
        if (last < COARSE - 1) {
            double on = resolved ? crossing(best - score[last], best - score[last + 1]) : 1.0;
            high = start + step * (last + 0.5 + on);
        }
        if (resolved) break;
    }
    evaluate(data, &opening, belief, low, high, TC_NODES, grid, shapes);
    grid->shape = shapes[0];
    if (!data->knots && belief->precision == 0.0) return;
    /* With buckets or a belief the gamma's shape varies a little. Every node takes that of the likeliest. */
    int likeliest = 0;
    for (int j = 1; j < TC_NODES; j++) likeliest = score[j] > score[likeliest] ? j : likeliest;
    grid->shape = shapes[likeliest];
    for (int j = 0; j < TC_NODES; j++) grid->rate[j] *= shapes[j] / grid->shape;
}

static double weigh(const tc_grid *grid, const tc_ramp *prior, double *weight) {
    vf score[TC_NODES / LANES], highest = v_set(-INFINITY), total = {0}, moment = {0};
    for (int j = 0; j < TC_NODES / LANES; j++) {
        vf xi = v_load(grid->xi + j * LANES);
        score[j] = v_load(grid->log_evidence + j * LANES);
        TC_UNROLL for (int r = 0; r < TC_RAMPS; r++) {
            vf held = v_min(v_max(xi, v_set(prior[r].low)), v_set(prior[r].high));
            score[j] = v_fma(held, v_set(prior[r].slope), score[j]);
        }
        highest = v_max(highest, score[j]);
    }
    const double peak = highest_lane(highest);
    for (int j = 0; j < TC_NODES / LANES; j++) {
        /* The floor keeps products clear of subnormal numbers, which are slow. */
        score[j] = v_exp_bounded(v_max(score[j] - peak, v_set(-200.0)));
        total += score[j], moment += score[j] * v_load(grid->xi + j * LANES);
    }
    const double per_total = 1.0 / v_sum(total);
    for (int j = 0; j < TC_NODES / LANES; j++) v_store(weight + j * LANES, score[j] * per_total);
    return v_sum(moment) * per_total;
}

static void hazards(const tc_grid *grid, double excess, double *hazard, double *slope) {
    for (int j = 0; j < TC_NODES; j += LANES) {
        vf theta = v_load(grid->theta + j), rate = v_load(grid->rate + j);
        vf base = v_min(v_line(theta, 1.0, excess), v_set(1e300));
        vi within = base > 1e-300; /* of a bounded tail's end */
        base = v_max(base, v_set(1e-300));
        vf per_both = rate / (theta * base);
        v_store(hazard + j, v_select(within, v_log_normal(base) * (per_both * base), v_set(1e30)));
        v_store(slope + j, v_select(within, excess * (per_both * theta), v_set(0.0)));
    }
}

#define LINEAR_ODDS 1.6
#define CUBIC_ODDS 0.068

/* The target lies above the excess if hazard * G < log(U / p), for a gamma variable G. The
 * difference of the two sides is given its exact mean and variance and the skewness of G. A mix of
 * the square and fourth roots of a gamma variable is as nearly normal as its cube root, and cheaper.
 * The normal's log odds are nearly a cubic: its tail probabilities are right to 3% out to 0.001. */
static tc_odds odds(const tc_grid *grid, const tc_target *target, const double *hazard,
                    const double *slope) {
    const double linear = LINEAR_ODDS, cubic = CUBIC_ODDS, shape = grid->shape, root_shape = sqrt(shape);
    const double variance = target->variance / shape, centre = 1.0 / (3.0 * root_shape);
    vf below = {0}, above = {0}, per_excess = {0}, per_reach = {0};
    vf reach[VECTORS], per_spread[VECTORS], ratio[VECTORS], half[VECTORS], quarter[VECTORS];
    vf score[VECTORS], against[VECTORS], per_both[VECTORS];
    EACH(b, VECTORS) {
        vf h = v_load(hazard + b * LANES);
        per_spread[b] = 1.0 / v_sqrt(v_fma(h, h, v_set(variance)));
    }
    EACH(b, VECTORS) {
        reach[b] = (target->reach + v_load(target->extra + b * LANES)) * (1.0 / shape);
        /* This is G over its mean. */
        ratio[b] = v_max(v_fma(reach[b] - v_load(hazard + b * LANES), per_spread[b], v_set(1.0)), v_set(1e-12));
        half[b] = v_sqrt(ratio[b]);
    }
    EACH(b, VECTORS) quarter[b] = v_sqrt(half[b]);
    EACH(b, VECTORS) {
        vf z = v_line(v_line(quarter[b], -5.0, 4.0) + half[b], centre, root_shape * (2.0 / 3.0));
        score[b] = v_min(v_max(z, v_set(-12.0)), v_set(12.0));
        against[b] = -score[b] * v_line(score[b] * score[b], linear, cubic);
    }
    EACH(b, VECTORS) against[b] = v_exp_bounded(against[b]);
    EACH(b, VECTORS) per_both[b] = 1.0 / ((1.0 + against[b]) * ratio[b]);
    EACH(b, VECTORS) {
        const int j = b * LANES;
        vf z = score[b], mass = v_load(target->weight + j) * (per_both[b] * ratio[b]);
        vi inside = (v_abs(z) < 12.0) & (ratio[b] > 1e-12);
        vf density = (mass * per_both[b]) * (against[b] * v_line(z * z, linear, 3.0 * cubic) *
                                             v_fma(quarter[b], v_set(2.0), half[b]) * per_spread[b]);
        density = v_select(inside, density, v_set(0.0));
        above += mass;
        below = v_fma(mass, against[b], below);
        per_reach += density;
        per_excess += density * v_load(slope + j) *
                      (v_fma(reach[b], v_load(hazard + j), v_set(variance)) * per_spread[b] * per_spread[b]);
    }
    return (tc_odds){v_sum(below), v_sum(above), v_sum(per_excess) * (root_shape / 3.0),
                     v_sum(per_reach) * centre};
}

TC_INLINE sf narrowed(const double *from) {
    typedef double wide __attribute__((vector_size(16 * LANES)));
    union { vf halves[2]; wide whole; } values = {{v_load(from), v_load(from + LANES)}};
    return __builtin_convertvector(values.whole, sf);
}

/* Newton's first steps on `hazards` and `odds`, in single precision, which takes under half the time.
 * The result is only a start, so anything out of range simply ends them. */
static double approach(const tc_grid *grid, const tc_target *target, double wanted, double at) {
    enum { FLOATS = TC_NODES / FLOAT_LANES };
    const float per_shape = (float)(1.0 / grid->shape), root_shape = sqrtf((float)grid->shape);
    const float variance = (float)target->variance * per_shape, centre = 1.0f / (3.0f * root_shape);
    if (!(fabs(at) < 20.0 && fabs(wanted) < 10.0)) return at;
    sf theta[FLOATS], rate[FLOATS], scale[FLOATS], reach[FLOATS], weight[FLOATS];
    EACH(b, FLOATS) {
        const int j = b * FLOAT_LANES;
        theta[b] = narrowed(grid->theta + j), rate[b] = narrowed(grid->rate + j), scale[b] = rate[b] / theta[b];
        reach[b] = ((float)target->reach + narrowed(target->extra + j)) * per_shape;
        weight[b] = s_max(narrowed(target->weight + j), s_set(1e-12f));
    }
    for (int round = 0; round < 2; round++) {
        const float excess = expf((float)at);
        sf base[FLOATS], h[FLOATS], per_spread[FLOATS], ratio[FLOATS], half[FLOATS], quarter[FLOATS];
        sf z[FLOATS], against[FLOATS], below = {0}, above = {0}, rise = {0};
        EACH(b, FLOATS) {
            base[b] = s_max(theta[b] * excess + 1.0f, s_set(1e-9f));
            h[b] = s_select(base[b] > 1e-9f, s_log(base[b]) * scale[b], s_set(1e4f));
        }
        EACH(b, FLOATS) per_spread[b] = 1.0f / s_sqrt(h[b] * h[b] + variance);
        EACH(b, FLOATS) {
            ratio[b] = s_max((reach[b] - h[b]) * per_spread[b] + 1.0f, s_set(1e-3f));
            half[b] = s_sqrt(ratio[b]), quarter[b] = s_sqrt(half[b]);
        }
        EACH(b, FLOATS) {
            z[b] = s_clamp((4.0f * quarter[b] - 5.0f + half[b]) * (root_shape * (2.0f / 3)) + centre, -6.0f, 6.0f);
            against[b] = s_exp(-z[b] * ((float)LINEAR_ODDS + (float)CUBIC_ODDS * z[b] * z[b]));
        }
        EACH(b, FLOATS) {
            const sf per_all = 1.0f / ((1.0f + against[b]) * ratio[b] * base[b]);
            const sf mass = weight[b] * (per_all * ratio[b] * base[b]);
            const sf density = (per_all * against[b]) * ((float)LINEAR_ODDS + (float)(3.0 * CUBIC_ODDS) * z[b] * z[b]) *
                               (2.0f * quarter[b] + half[b]) * rate[b] * (reach[b] * h[b] + variance) *
                               (per_spread[b] * per_spread[b] * per_spread[b]);
            above += mass, below += mass * against[b];
            rise += mass * s_select(s_abs(z[b]) < 6.0f, density, s_set(0.0f));
        }
        const float low = s_sum(below), high = s_sum(above), miss = (float)wanted - logf(low / high);
        const float step = miss * (3.0f * low * high / (s_sum(rise) * excess * root_shape));
        if (!(fabsf(step) < 1.0f)) break;
        at += step;
        if (fabsf(miss) < 0.1f) break;
    }
    return at;
}

static tc_odds predictive(const tc_grid *grid, const double *weight, const double *hazard,
                          const double *slope) {
    vf above = {0}, per_excess = {0};
    for (int j = 0; j < TC_NODES; j += LANES) {
        vf base = 1.0 + v_load(hazard + j);
        vf mass = v_load(weight + j) * v_exp(v_max(-grid->shape * v_log_normal(base), v_set(-400.0)));
        above += mass;
        per_excess += mass * v_load(slope + j) / base;
    }
    return (tc_odds){1.0, v_sum(above), grid->shape * v_sum(per_excess), 0.0};
}

const tc_gpd_posterior TC_ON_PATH(gpd_posterior) = {fit, weigh, hazards, odds, approach, predictive};
