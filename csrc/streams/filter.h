/* Forecasts where the next value's tail begins, and how wide it is.
 *
 * Three mixes of eight experts each give the centre, the spread from there to the level that one
 * value in 20 passes, and the unit, which is the mean excess over that level. A mix gives an expert
 * weight by its regret: how much lower the loss would have been had the mix leaned towards it. The
 * rule is a smoothed, forgetting form of ML-Poly (Gaillard, Stoltz and van Erven 2014), which needs
 * no learning rate. Experts lie side by side in vectors. */
#ifndef TC_FILTER_H
#define TC_FILTER_H

#include "stream.h"
#include "vec.h"

#define EACH(k, count) TC_UNROLL for (int k = 0; k < (count); k += LANES)
#define PACE(half_life) (0.693 / ((half_life) + 0.36)) /* near enough to 1 - 2^(-1 / half_life) */

/* The experts for the centre are the autoregression, the last change repeated, the last value, and
 * five moving averages. */
enum { REGRESSED, EXTRAPOLATED, MEDIUM_CENTRE = 5, SLOW_CENTRE, SLOWEST_CENTRE };
static const double centre_pace[TC_EXPERTS] = {1,       1,        1,         PACE(1.5),
                                               PACE(8), PACE(80), PACE(600), PACE(3000)};
/* The fast ones take any step. The slow ones are clipped, since they would be slow to forget it. */
static const double centre_freedom[TC_EXPERTS] = {INFINITY, INFINITY, INFINITY, INFINITY,
                                                  INFINITY, 0,        0,        0};

/* Those for the scale are four moving averages of the error's size, then those of its positive part
 * and of its square, the height above the lowest value (for errors that grow with the level), and
 * the height above the medium centre (for those that grow in a surge). */
enum { MEDIUM_SCALE = 2, SLOW_SCALE, RISE, SQUARE, HEIGHT, SURGE };
static const double scale_pace[TC_EXPERTS] = {PACE(0.55), PACE(8),  PACE(80), PACE(4000),
                                              PACE(8),    PACE(16), 1,        PACE(8)};

#define SLOW_CLIP 40.0 /* a slow average takes no more than this multiple of itself */
static const double scale_freedom[TC_EXPERTS] = {INFINITY, INFINITY, SLOW_CLIP, SLOW_CLIP,
                                                 INFINITY, INFINITY, INFINITY,  INFINITY};

#define STEADY 0.5  /* of the slow scale, added to what errors are measured against */
#define BASE_P 0.05 /* the probability of passing centre + spread */
#define LIMIT_IN_REACHES \
    8.0                    /* an error is clipped at about 30 standard deviations of normal data */
#define REACH_IN_UNITS 5.0 /* from the base to about the level for p = 0.001 */
#define EXCESS_CLIP 10.0   /* the unit takes no more than this multiple of itself */
#define STALE 64.0         /* the slow scale is held below this multiple of the medium one */
#define QUIET 0.05         /* changes this small, against the slow scale, show that it has fallen */
#define NEGLIGIBLE 1e-6    /* of the slow scale; it keeps the others from underflowing */
#define SMALLEST_SCALE 1e-280
#define WORST_REGRET (-3.0) /* in standard deviations, so that a bad expert can soon come back */
#define LEAST_HEIGHT 0.05   /* of the slow scale */
#define LOWEST_PACE 2e-4    /* at which the lowest value is forgotten */
/* The filter starts again after so many quiet batches, or equal values, in a row. */
enum { QUIET_BATCHES = 6, CONSTANT_AFTER = 256 };

TC_INLINE double larger(double a, double b) { return a > b ? a : b; }
TC_INLINE double smaller(double a, double b) { return a < b ? a : b; }
/* The mask is set by hand, since GCC 12 at -O1 crashes on a comparison of two constant vectors. */
TC_INLINE vi is_lane(int k, int lane) {
    vi mask = {0};
    if (lane >= k && lane < k + LANES) mask[lane - k] = -1;
    return mask;
}
TC_INLINE vf with_lane(vf x, int k, int lane, double value) {
    return lane >= k && lane < k + LANES ? v_select(is_lane(k, lane), v_set(value), x) : x;
}

/* `slope` is minus the slope of the loss at the mix's forecast, and `lead` each expert's less that.
 */
TC_INLINE void add_regret(tc_mix *mix, int k, vf lead, double slope) {
    const vf regret = lead * slope;
    v_store(mix->regret + k, v_load(mix->regret + k) + regret);
    v_store(mix->square + k, v_fma(regret, regret, v_load(mix->square + k)));
}

TC_INLINE void reweigh(tc_mix *mix, double keep, double softness) {
    vf total = {0};
    EACH(k, TC_EXPERTS) {
        const vf square = v_max(v_load(mix->square + k) * keep, v_set(1e-20)),
                 root = v_sqrt(square);
        const vf per_root = 1.0 / root;
        vf score = v_max(v_load(mix->regret + k) * keep * per_root, v_set(WORST_REGRET));
        score = v_select(v_abs(score) < 1e-20, v_set(0.0), score);
        const vf weight = (score + v_sqrt(v_fma(score, score, v_set(softness)))) * per_root;
        v_store(mix->square + k, square);
        v_store(mix->regret + k, score * root);
        v_store(mix->weight + k, weight);
        total += weight;
    }
    const double per_total = 1.0 / v_sum(total);
    EACH(k, TC_EXPERTS) v_store(mix->weight + k, v_load(mix->weight + k) * per_total);
}

/* Works out the forecast afresh, and what stays the same throughout a batch. */
TC_INLINE void forecast(tc_filter *f) {
    f->per_typical = 1.0 / f->typical;
    const double root_mean_square = f->typical * sqrt(f->scale[SQUARE] * f->per_typical);
    vf centre = {0}, spread = {0}, unit = {0};
    EACH(k, TC_EXPERTS) {
        const vf feature = with_lane(v_load(f->scale + k), k, SQUARE, root_mean_square);
        v_store(f->feature + k, feature);
        centre = v_fma(v_load(f->centres.weight + k), v_load(f->offset + k), centre);
        spread = v_fma(v_load(f->spreads.weight + k) * v_load(f->to_spread + k), feature, spread);
        v_store(f->unit_weight + k, v_load(f->units.weight + k) * v_load(f->to_unit + k));
        unit = v_fma(v_load(f->unit_weight + k), feature, unit);
    }
    f->centre = v_sum(centre) + f->centres.weight[REGRESSED] * f->regressed;
    f->spread = v_sum(spread), f->unit = v_sum(unit);
    f->steady_spread = STEADY * f->to_spread[SLOW_SCALE] * f->typical;
    f->steady_unit = STEADY * f->to_unit[SLOW_SCALE] * f->typical;
    f->youth = 1.0 / (double)(f->age + 2 * TC_RECENT);
    const double reach = f->spread + REACH_IN_UNITS * f->unit;
    f->limit = smaller(LIMIT_IN_REACHES * larger(reach, f->typical), 2.0 * TC_LARGEST_VALUE);
}

static double median_of_recent(const double *values) {
    double sorted[TC_RECENT];
    for (int i = 0; i < TC_RECENT; i++) {
        int j = i;
        for (; j > 0 && sorted[j - 1] > values[i]; j--) sorted[j] = sorted[j - 1];
        sorted[j] = values[i];
    }
    return (sorted[TC_RECENT / 2 - 1] + sorted[TC_RECENT / 2]) / 2.0;
}

/* Forgets all but the recent values, and starts from their median and their distance from it. */
static __attribute__((noinline)) void start_filter(tc_filter *f, int follow) {
    double recent[TC_RECENT], distance[TC_RECENT], mean = 0.0;
    memcpy(recent, f->recent, sizeof recent);
    memset(f, 0, sizeof *f);
    memcpy(f->recent, recent, sizeof recent);
    f->last = median_of_recent(recent);
    for (int i = 0; i < TC_RECENT; i++)
        mean += (distance[i] = fabs(recent[i] - f->last)) / TC_RECENT;
    if (mean == 0.0) return;
    const double median = median_of_recent(distance);
    f->wander = f->typical = larger(median > 0.0 ? 1.5 * median : mean, SMALLEST_SCALE);
    f->lowest = f->last - f->typical;
    for (int k = 0; k < TC_EXPERTS; k++) {
        f->scale[k] = f->typical, f->to_spread[k] = 2.0, f->to_unit[k] = 1.0;
        f->spreads.weight[k] = f->units.weight[k] = 1.0 / TC_EXPERTS;
        f->centres.weight[k] = follow == TC_FOLLOW_AUTO ? 1.0 / TC_EXPERTS : k == SLOWEST_CENTRE;
    }
    forecast(f);
}

/* A run of values within one batch, and the forecast that was in force before each. The filter goes
 * over a run in three short loops, of which the processor can overlap many rounds, as it cannot of
 * one long loop. Entry `count` of a forecast is for the value after the run. */
enum { RUN_ROOM = TC_BATCH + TC_MAX_LANES };
typedef struct {
    double x[RUN_ROOM], origin[RUN_ROOM], spread[RUN_ROOM], unit[RUN_ROOM];
    double error[TC_BATCH], height[TC_BATCH], surge[TC_BATCH];
    double lead[TC_BATCH][TC_EXPERTS]; /* each expert's centre, less the mix's */
    double feature[TC_BATCH][TC_EXPERTS], own_spread[TC_BATCH][TC_EXPERTS];
} run;

#define PARTS(count) ((count) / LANES)
#define EACH_PART(j, count) TC_UNROLL for (int j = 0, k = 0; k < (count); j++, k += LANES)
#define LANE_OF(parts, lane) ((parts)[(lane) / LANES][(lane) % LANES])
#define LANE_BEFORE(lane, unused) (LANES - 1 + (lane))

/* Moves the centres on. Returns how many values it took: it stops at one that shows that the stream
 * has moved. The autoregression is on the changes, and learns by normalised least mean squares. */
TC_INLINE int follow_centres(tc_filter *f, const tc_tuning *tuning, run *r, int count) {
    vf offset[PARTS(TC_EXPERTS)], lag[PARTS(TC_LAGS)], gain[PARTS(TC_LAGS)];
    EACH_PART(j, TC_EXPERTS) offset[j] = v_load(f->offset + k);
    EACH_PART(j, TC_LAGS) lag[j] = v_load(f->lag + k), gain[j] = v_load(f->gain + k);
    const double per_typical = f->per_typical, slow_pace = larger(scale_pace[SLOW_SCALE], f->youth);
    double last = f->last, centre = f->centre, lowest = f->lowest, wander = f->wander;
    double expected = f->expected, squares = f->squares;
    int i = 0;
    for (; i < count; i++) {
        double x = r->x[i], change = x - last, error = change - centre;
        if (__builtin_expect(fabs(error) > f->limit, 0)) {
            if (++f->clipped_run >= TC_RECENT) break;
            error = copysign(f->limit, error), change = error + centre, x = last + change;
        } else {
            f->clipped_run = 0;
        }
        const double from_slow = change - LANE_OF(offset, SLOW_CENTRE),
                     slow_limit = SLOW_CLIP * wander;
        lowest = smaller(x, lowest + LOWEST_PACE * (x - from_slow - lowest));
        wander += slow_pace * (smaller(fabs(from_slow), slow_limit) - wander);
        r->error[i] = error, r->height[i] = x - lowest + LEAST_HEIGHT * f->typical;
        r->surge[i] = change - LANE_OF(offset, MEDIUM_CENTRE);

        /* The next change is forecast with the gains from before this step, so it need not wait. */
        const double newest = change * per_typical, miss = newest - expected;
        const double step = tuning->lag_rate * miss / (squares + 1.0 + miss * miss);
        vf before = v_set(newest), products = {0}, powers = {0};
        EACH_PART(j, TC_LAGS) {
            const vf old = lag[j];
            lag[j] = V_SHUFFLE(before, old, LANE_BEFORE, 0);
            products = v_fma(gain[j], lag[j], products), powers = v_fma(lag[j], lag[j], powers);
            gain[j] = v_fma(old, v_set(step), gain[j]);
            before = old;
        }
        expected = v_sum(products), squares = v_sum(powers);

        vf mixed = {0};
        EACH_PART(j, TC_EXPERTS) {
            const vf gap = change - offset[j],
                     pace = v_max(v_load(centre_pace + k), v_set(f->youth));
            const vf most = v_max(v_load(centre_freedom + k), v_set(slow_limit));
            v_store(r->lead[i] + k, with_lane(offset[j], k, REGRESSED, f->regressed) - centre);
            offset[j] = with_lane(v_fma(pace, v_min(v_max(gap, -most), most), -gap), k,
                                  EXTRAPOLATED, change);
            mixed = v_fma(v_load(f->centres.weight + k), offset[j], mixed);
        }
        f->regressed = expected * f->typical;
        centre = v_sum(mixed) + f->centres.weight[REGRESSED] * f->regressed;
        last = x, r->origin[i + 1] = x + centre;
    }
    EACH_PART(j, TC_EXPERTS) v_store(f->offset + k, offset[j]);
    EACH_PART(j, TC_LAGS) v_store(f->lag + k, lag[j]), v_store(f->gain + k, gain[j]);
    f->last = last, f->centre = centre, f->lowest = lowest, f->wander = wander;
    f->expected = expected, f->squares = squares;
    return i;
}

TC_INLINE void follow_scales(tc_filter *f, const tc_tuning *tuning, run *r, int count) {
    vf scale[PARTS(TC_EXPERTS)], feature[PARTS(TC_EXPERTS)], to_spread[PARTS(TC_EXPERTS)];
    EACH_PART(j, TC_EXPERTS) {
        scale[j] = v_load(f->scale + k), feature[j] = v_load(f->feature + k);
        to_spread[j] = v_load(f->to_spread + k);
    }
    const double typical = f->typical, per_typical = f->per_typical;
    const double rate = larger(tuning->spread_rate, smaller(f->youth * (1.0 / BASE_P), 0.3));
    const vf up = v_set(1.0 + rate * (1.0 - BASE_P)), down = v_set(1.0 - rate * BASE_P);
    for (int i = 0; i < count; i++) {
        const double error = r->error[i], size = fabs(error);
        vf spreads = {0}, units = {0};
        EACH_PART(j, TC_EXPERTS) {
            const vf own = to_spread[j] * feature[j],
                     pace = v_max(v_load(scale_pace + k), v_set(f->youth));
            v_store(r->feature[i] + k, feature[j]), v_store(r->own_spread[i] + k, own);
            to_spread[j] *= v_select(error > own, up, down);
            vf input = with_lane(with_lane(v_set(size), k, RISE, error), k, SQUARE,
                                 size * (size * per_typical));
            input = with_lane(with_lane(input, k, HEIGHT, r->height[i]), k, SURGE, r->surge[i]);
            input = v_min(v_max(input, v_set(NEGLIGIBLE * typical)),
                          v_load(scale_freedom + k) * scale[j]);
            scale[j] = v_fma(pace, input, (1.0 - pace) * scale[j]);
        }
        const double root_mean_square = typical * sqrt(LANE_OF(scale, SQUARE) * per_typical);
        EACH_PART(j, TC_EXPERTS) {
            feature[j] = with_lane(scale[j], k, SQUARE, root_mean_square);
            spreads = v_fma(v_load(f->spreads.weight + k) * to_spread[j], feature[j], spreads);
            units = v_fma(v_load(f->unit_weight + k), feature[j], units);
        }
        r->spread[i + 1] = v_sum(spreads), r->unit[i + 1] = v_sum(units);
    }
    EACH_PART(j, TC_EXPERTS) {
        v_store(f->scale + k, scale[j]), v_store(f->feature + k, feature[j]);
        v_store(f->to_spread + k, to_spread[j]);
    }
    f->spread = r->spread[count], f->unit = r->unit[count], f->age += count;
}

/* The spread is judged by its pinball loss, the centre by that and its absolute error, and the unit
 * by the likelihood of an exponential excess. */
TC_INLINE void add_regrets(tc_filter *f, const tc_tuning *tuning, const run *r, int count) {
    tc_mix centres = f->centres, spreads = f->spreads;
    uint32_t passes = 0;
    for (int i = 0; i < count; i++) {
        const double error = r->error[i], spread = r->spread[i],
                     per_spread = 1.0 / (spread + f->steady_spread);
        const uint32_t passed = error > spread;
        const double slope = ((double)passed - BASE_P) * per_spread;
        EACH(k, TC_EXPERTS) {
            add_regret(&centres, k, v_load(r->lead[i] + k), slope + copysign(per_spread, error));
            add_regret(&spreads, k, v_load(r->own_spread[i] + k) - spread, slope);
        }
        passes |= passed << i;
    }
    EACH(k, TC_EXPERTS) {
        v_store(f->centres.regret + k, v_load(centres.regret + k)),
            v_store(f->centres.square + k, v_load(centres.square + k));
        v_store(f->spreads.regret + k, v_load(spreads.regret + k)),
            v_store(f->spreads.square + k, v_load(spreads.square + k));
    }
    for (; passes; passes &= passes - 1) {
        const int i = __builtin_ctz(passes);
        const double unit = r->unit[i],
                     excess = smaller(r->error[i] - r->spread[i], EXCESS_CLIP * unit);
        const double slope = (excess / unit - 1.0) / (unit + f->steady_unit);
        const double rate = larger(tuning->unit_rate, 1.0 / (double)(++f->passes + 1));
        EACH(k, TC_EXPERTS) {
            const vf feature = v_load(r->feature[i] + k), to_unit = v_load(f->to_unit + k);
            const vf wanted = v_min(excess / feature, EXCESS_CLIP * to_unit);
            add_regret(&f->units, k, to_unit * feature - unit, slope);
            v_store(f->to_unit + k, v_max(to_unit + rate * (wanted - to_unit), v_set(NEGLIGIBLE)));
        }
    }
}

/* Writes the run's forecasts, and returns how many of its values it took, which is at least one.
 * `seen` values came before. */
TC_INLINE int follow_run(tc_filter *f, const tc_plan *plan, run *r, int count, int64_t seen) {
    r->origin[0] = f->last + f->centre, r->spread[0] = f->spread, r->unit[0] = f->unit;
    int plain = 0; /* values before the one at which the filter starts again */
    if (__builtin_expect(f->typical > 0.0, 1)) {
        plain = follow_centres(f, &plan->tuning, r, count);
        follow_scales(f, &plan->tuning, r, plain);
        add_regrets(f, &plan->tuning, r, plain);
    } else {
        for (; plain < count && (seen + plain < TC_RECENT - 1 || r->x[plain] == f->last); plain++)
            r->origin[plain + 1] = f->last, r->spread[plain + 1] = r->unit[plain + 1] = 0.0;
    }
    const int taken = plain + (plain < count);
    for (int i = 0; i < taken; i++) {
        f->equal_run =
            r->x[i] == f->recent[(seen + i - 1) & (TC_RECENT - 1)] ? f->equal_run + 1 : 0;
        f->recent[(seen + i) & (TC_RECENT - 1)] = r->x[i];
    }
    if (plain < count) start_filter(f, plan->follow);
    return taken;
}

/* Once a batch. */
TC_INLINE void adjust_filter(tc_filter *f, const tc_plan *plan) {
    const tc_tuning *tuning = &plan->tuning;
    if (f->typical == 0.0) return;
    const int quiet = f->squares < TC_LAGS * QUIET * QUIET && f->equal_run < TC_RECENT;
    f->quiet_run = quiet ? f->quiet_run + 1 : 0;
    if (f->quiet_run >= QUIET_BATCHES || f->equal_run >= CONSTANT_AFTER ||
        !(f->spread + f->unit < 1e10 * TC_LARGEST_VALUE))
        return start_filter(f, plan->follow);
    if (plan->follow == TC_FOLLOW_AUTO)
        reweigh(&f->centres, 1.0 - TC_BATCH / tuning->centre_memory, tuning->softness);
    reweigh(&f->spreads, 1.0 - TC_BATCH / tuning->spread_memory, tuning->softness);
    if (f->passes) reweigh(&f->units, 1.0 - TC_BATCH / tuning->unit_memory, tuning->softness);

    const double slow = smaller(f->scale[SLOW_SCALE], STALE * f->scale[MEDIUM_SCALE]);
    const double typical = larger(slow, SMALLEST_SCALE), shrink = f->typical / typical;
    EACH(k, TC_EXPERTS) {
        const vf offset = v_load(f->offset + k), scale = v_load(f->scale + k);
        v_store(f->scale + k, with_lane(v_select(is_lane(k, SQUARE), scale * shrink, scale), k,
                                        SLOW_SCALE, typical));
        v_store(f->offset + k, v_select(v_abs(offset) < 1e-20 * typical, v_set(0.0), offset));
        v_store(f->to_spread + k, v_max(v_load(f->to_spread + k), v_set(NEGLIGIBLE)));
    }
    EACH(k, TC_LAGS) v_store(f->lag + k, v_load(f->lag + k) * shrink);
    f->expected *= shrink, f->squares *= shrink * shrink;
    f->typical = typical, f->wander = larger(f->wander, NEGLIGIBLE * typical);
    forecast(f);
}

#endif
