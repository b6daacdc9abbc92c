/* The predictive distribution of the next value: its levels, and its p-values.
 *
 * It is a ladder of knots with straight lines between them. At two rungs, p = 0.01 and 0.001, the
 * level is a weighted mean of the three tails' levels, each raised to the rung below if need be.
 * The other knots keep their places between the base and the rungs, or their distances beyond them.
 * So levels never cross, and none depends on which other targets are wanted. */
#ifndef TC_LEVELS_H
#define TC_LEVELS_H

#include "filter.h"

enum { NEAR_RUNG = TC_BULK_KNOTS, FAR_RUNG = TC_BULK_KNOTS + 3 }; /* among all the knots */

/* The steering towards more alarms, in -log p, over which a rung is freed from the base. Chance
 * alone moves that of the near rung by about 0.14, and it can go no further than log 2. */
#define SINKS_FROM 0.3
#define SUNK_AT 0.6

TC_INLINE vf rounded(vf x) { return (x + 0x1.8p52) - 0x1.8p52; }

/* What is known before each of LANES values. */
typedef struct {
    vf base, spread, unit, root_unit;
    vf rung[1 + TC_RUNGS];        /* the base, or the near rung if that is lower; then the rungs */
    vf level[TC_RUNGS][TC_TAILS]; /* each tail's own level at each rung */
} outlook;

/* A rung lies beyond the base as a rule. But near an end, as in the lower tail of a positive
 * quantity, the base can lie beyond every value, and no steering of p would bring an alarm. So
 * while its alarms are too few, a rung may sink from the base to the raw tail's level. */
TC_INLINE vf floor_of(const tc_rung *rung, vf base) {
    if (__builtin_expect(rung->steer >= -SINKS_FROM, 1)) return base;
    const double left = larger((SUNK_AT + rung->steer) * (1.0 / (SUNK_AT - SINKS_FROM)), 0.0);
    const vf raw = v_set(rung->residual[TC_RAW]);
    return v_min(raw + left * (base - raw), base);
}

TC_INLINE outlook outlook_of(const tc_plan *plan, const tc_stream *stream, vf origin, vf spread,
                             vf unit) {
    const int held = plan->follow == TC_FOLLOW_NONE;
    outlook now;
    now.spread = held ? v_set(stream->held_spread) : spread, now.unit = unit,
    now.root_unit = v_sqrt(unit);
    now.base = held ? v_set(stream->held_base) : origin + spread;
    TC_UNROLL for (int r = 0; r < TC_RUNGS; r++) {
        const tc_rung *rung = &stream->rungs[r];
        vf *level = now.level[r];
        vf least = floor_of(rung, now.base);
        if (r) least = v_max(least, now.rung[r]);
        level[TC_SCALED] = v_max(now.base + now.unit * rung->residual[TC_SCALED], least);
        level[TC_DAMPED] = v_max(now.base + now.root_unit * rung->residual[TC_DAMPED], least);
        level[TC_RAW] = v_max(v_set(rung->residual[TC_RAW]), least);
        /* Measured from the raw tail's level, the mean is just that if the others have no weight.
         */
        const vf shift = rung->weight[TC_SCALED] * (level[TC_SCALED] - level[TC_RAW]) +
                         rung->weight[TC_DAMPED] * (level[TC_DAMPED] - level[TC_RAW]);
        const vf mean = level[TC_RAW] + shift;
        /* A level a hair below a common count would make an alarm of it. */
        now.rung[r + 1] = v_max(stream->whole ? rounded(mean) : mean, least);
    }
    now.rung[0] = v_min(now.base, now.rung[1]);
    return now;
}

TC_INLINE int rung_below(int64_t knot) { return (knot >= NEAR_RUNG) + (knot >= FAR_RUNG); }

/* Adds a share of one knot to terms that are measured from the given rung. */
TC_INLINE void add_knot(const tc_plan *plan, const tc_stream *stream, int64_t knot, double share,
                        int from, tc_terms *terms) {
    if (knot < NEAR_RUNG) {
        terms->spread += share * smaller(stream->bulk[knot], 0.0);
        terms->near_gap += share * larger(stream->bulk[knot], 0.0);
        return;
    }
    if (from < 1) terms->near_gap += share;
    if (from < 2 && knot >= FAR_RUNG) terms->far_gap += share;
    if (knot == NEAR_RUNG || knot == FAR_RUNG) return;
    const int at = (int)knot - NEAR_RUNG + 1, near = tc_rung_knot[0], far = tc_rung_knot[1];
    for (int t = 0; t < TC_TAILS; t++) {
        const double *table = stream->tails[t].table, part = share * stream->rungs[1].weight[t];
        const double *along = table[far] > table[near] ? table : plan->tail_log;
        if (knot > FAR_RUNG)
            terms->scale[t] += part * (table[at] - table[far]);
        else
            terms->far_gap += part * (along[at] - along[near]) / (along[far] - along[near]);
    }
}

TC_INLINE vf level_at(const outlook *now, int from, const tc_terms *terms) {
    const vf rung = from == 0 ? now->rung[0] : from == 1 ? now->rung[1] : now->rung[2];
    const vf beyond = terms->scale[TC_SCALED] * now->unit +
                      terms->scale[TC_DAMPED] * now->root_unit + terms->scale[TC_RAW];
    return rung +
           (terms->spread * now->spread + beyond + terms->near_gap * (now->rung[1] - now->rung[0]) +
            terms->far_gap * (now->rung[2] - now->rung[1]));
}

TC_INLINE vf target_level(const tc_plan *plan, const tc_stream *stream, const outlook *now,
                          ptrdiff_t j) {
    const vf level = level_at(now, rung_below(plan->targets[j].first), tc_terms_of(stream) + j);
    return v_min(v_max(level, v_set(plan->low)), v_set(plan->high));
}

TC_INLINE double knot_level(const tc_plan *plan, const tc_stream *stream, const outlook *now,
                            int lane, int knot) {
    tc_terms terms = {0};
    add_knot(plan, stream, knot, 1.0, rung_below(knot), &terms);
    return level_at(now, rung_below(knot), &terms)[lane];
}

/* The levels of the bulk's knots from k on, before one value. */
TC_INLINE vf bulk_levels(const tc_stream *stream, const outlook *now, int lane, int k) {
    const vf place = v_load(stream->bulk + k), gap = v_set(now->rung[1][lane] - now->rung[0][lane]);
    return v_fma(place, v_select(place < 0.0, v_set(now->spread[lane]), gap),
                 v_set(now->rung[0][lane]));
}

/* The largest p whose level x does not pass. Lines are straight in p up to the first rung, and in
 * log p from there on. */
static double p_value_of(const tc_plan *plan, const tc_stream *stream, const outlook *now, int lane,
                         double x) {
    if (x != x) return NAN;
    if (x > plan->high || x == INFINITY) return 0.0;
    double level[TC_KNOTS];
    int next = 0; /* the first knot that x does not pass */
    EACH(k, TC_BULK_KNOTS) {
        const vf bulk = bulk_levels(stream, now, lane, k);
        v_store(level + k, bulk);
        next += __builtin_popcount(v_bits(x > bulk));
    }
    while (next >= NEAR_RUNG && next < TC_KNOTS &&
           x > (level[next] = knot_level(plan, stream, now, lane, next)))
        next++;
    if (next == 0 || x <= plan->low) return 1.0;
    const double below = level[next - 1];
    if (next == TC_KNOTS) {
        /* Beyond the last knot p falls as slowly as the Cauchy's, so that values keep their order.
         */
        const double reach =
            larger(below - now->rung[0][lane], 1e-9 * fabs(below) + SMALLEST_SCALE);
        return tc_tail_p[TC_TAIL_KNOTS - 1] * (reach / (reach + (x - below)));
    }
    const double share = (x - below) / (level[next] - below);
    if (next > NEAR_RUNG) {
        const double *log_p = plan->tail_log + (next - NEAR_RUNG);
        return exp(-(log_p[0] + share * (log_p[1] - log_p[0])));
    }
    const double end = next < NEAR_RUNG ? tc_bulk_p[next] : tc_tail_p[tc_rung_knot[0]];
    return tc_bulk_p[next - 1] + share * (end - tc_bulk_p[next - 1]);
}

/* Writes the answers for `count` values, at most LANES, from place `at` of the outputs. */
TC_INLINE void write_answers(const tc_plan *plan, const tc_stream *stream, const outlook *now, vf x,
                             int count, const tc_outputs *out, ptrdiff_t at) {
    const int ready = stream->seen >= plan->warm_up;
    double *p = out->p_values ? out->p_values + at * out->step : NULL;
    for (int i = 0; p && i < count; i++)
        p[i * out->step] = ready ? p_value_of(plan, stream, now, i, x[i]) : NAN;
    for (ptrdiff_t j = 0; j < plan->width; j++) {
        const vf level = ready ? target_level(plan, stream, now, j) : v_set(NAN),
                 signed_level = plan->sign * level + 0.0;
        if (out->levels) {
            double *to = out->levels + at * out->step + j * out->target_step;
            if (out->step == 1 && count == LANES)
                v_store(to, signed_level);
            else
                for (int i = 0; i < count; i++) to[i * out->step] = signed_level[i];
        }
        /* Rounding must not let a p-value and a level disagree about an alarm. */
        const double target = plan->targets[j].p;
        for (int i = 0; p && target > 0.0 && i < count; i++)
            if ((x[i] > level[i]) != (p[i * out->step] < target))
                p[i * out->step] = x[i] > level[i] ? nextafter(target, 0.0) : target;
    }
}

#endif
