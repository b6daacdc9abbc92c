/* Answers for each value and learns from it. */

/* Results must be the same to the bit in every copy of an inlined step, so the compiler may not
 * choose for itself where to fuse a product with a sum. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#else
#pragma GCC optimize("fp-contract=off", "no-math-errno")
#endif

#include "levels.h"
#include "tails.h"

#define STEERING_LEAK 0.05 /* so steering of 1 is held only by 5% more alarms than promised */
#define MOST_STEERING 2.3  /* p is steered by at most a factor of 10 */
#define NO_WEIGHT 1e-3     /* a tail with less of the weight is given none */
#define LOSS_CEILING 20.0  /* times the loss that the present scale would give */
#define WORST_LOSS 3.0     /* times the best tail's, so that a bad spell is soon made up */
#define BULK_MEMORY 2000.0
#define LEAST_BULK_STEP 0.05 /* so that knots which have met can part again */
enum { YOUNG = 16 };         /* values for which a new filter's residuals are not kept */

/* The bulk's knots for a normal distribution, from which they start. */
static const double normal_bulk[TC_BULK_KNOTS] = {-2.57, -2.14, -1.78, -1.51, -1.32, -1.15,
                                                  -1.0,  -0.85, -0.68, -0.49, -0.34, -0.18,
                                                  0.0,   0.25,  0.46,  0.73};

TC_INLINE int in_use(const tc_plan *plan, int tail) {
    return tail == TC_RAW || plan->follow != TC_FOLLOW_NONE;
}

static void begin(const tc_plan *plan, tc_stream *stream) {
    memcpy(stream->bulk, normal_bulk, sizeof normal_bulk);
    for (int t = 0; t < TC_TAILS; t++)
        stream->tails[t].gate = in_use(plan, t) ? -INFINITY : INFINITY;
    for (int r = 0; r < TC_RUNGS; r++)
        stream->rungs[r].weight[plan->follow == TC_FOLLOW_NONE ? TC_RAW : TC_SCALED] = 1.0;
}

/* Reads each tail's table at the steered rungs, and works out the targets' terms. */
TC_INLINE void place_levels(const tc_plan *plan, tc_stream *stream) {
    const double *log_p = plan->tail_log;
    for (int r = 0; r < TC_RUNGS; r++) {
        tc_rung *rung = &stream->rungs[r];
        const double wanted = log_p[tc_rung_knot[r]] + rung->steer;
        int k = 0;
        while (k < TC_TAIL_KNOTS - 2 && log_p[k + 1] <= wanted) k++;
        const double share = (wanted - log_p[k]) / (log_p[k + 1] - log_p[k]);
        for (int t = 0; t < TC_TAILS; t++) {
            const double *table = stream->tails[t].table;
            rung->residual[t] = table[k] + share * (table[k + 1] - table[k]);
        }
    }
    for (ptrdiff_t j = 0; j < plan->width; j++) {
        const tc_target_knots *target = &plan->targets[j];
        tc_terms terms = {0};
        for (int64_t knot = target->first; knot < target->stop; knot++)
            add_knot(plan, stream, knot, target->weight[knot], rung_below(target->first), &terms);
        tc_terms_of(stream)[j] = terms;
    }
}

/* Steers p by the alarms, as adaptive conformal inference does (Gibbs and Candes 2021), and weighs
 * the tails by their pinball loss to the power -8. */
TC_INLINE void adjust_rung(const tc_plan *plan, tc_stream *stream, int r) {
    tc_rung *rung = &stream->rungs[r];
    const tc_tuning *tuning = &plan->tuning;
    const double p = tc_tail_p[tc_rung_knot[r]],
                 memory = r ? tuning->far_memory : tuning->near_memory;
    const double surplus = rung->alarms - TC_BATCH * p * (1.0 + STEERING_LEAK * rung->steer);
    const double steer = rung->steer + (r ? tuning->far_steering : tuning->near_steering) * surplus;
    const double least =
        larger(plan->tail_log[0] - plan->tail_log[tc_rung_knot[r]], -MOST_STEERING);
    rung->steer = smaller(larger(steer, least), MOST_STEERING), rung->alarms = 0.0;

    /* After the scale has fallen, the losses that all tails shared before would hide which is best.
     */
    const double reach = stream->filter.spread + REACH_IN_UNITS * stream->filter.unit;
    const double best = smaller(smaller(rung->loss[0], rung->loss[1]), rung->loss[2]);
    const double ceiling = LOSS_CEILING * p * smaller(memory, (double)stream->filter.age) * reach;
    const double kept = larger(smaller(best, ceiling), SMALLEST_SCALE);
    double total = 0.0;
    TC_UNROLL for (int t = 0; t < TC_TAILS; t++) {
        const double loss = smaller(rung->loss[t] - best + kept, WORST_LOSS * kept);
        double weight = kept / loss;
        weight *= weight, weight *= weight, weight *= weight;
        total += rung->weight[t] = weight < NO_WEIGHT ? 0.0 : weight;
        rung->loss[t] = loss * (1.0 - TC_BATCH / memory);
    }
    TC_UNROLL for (int t = 0; t < TC_TAILS; t++) rung->weight[t] /= total;
}

/* A Newton step for each knot of the bulk, with the density taken from its neighbours. */
TC_INLINE void adjust_bulk(const tc_plan *plan, tc_stream *stream) {
    double place[TC_BULK_KNOTS + 2], p[TC_BULK_KNOTS + 2];
    memcpy(place + 1, stream->bulk, sizeof stream->bulk);
    memcpy(p + 1, tc_bulk_p, sizeof tc_bulk_p);
    place[0] = place[1], p[0] = p[1];
    place[TC_BULK_KNOTS + 1] = 1.0, p[TC_BULK_KNOTS + 1] = tc_tail_p[tc_rung_knot[0]];
    const double memory =
        plan->follow == TC_FOLLOW_NONE ? (double)(TC_BLOCKS * plan->block) : BULK_MEMORY;
    const double rate = 1.0 / smaller((double)(stream->seen + TC_BATCH), memory);
    EACH(k, TC_BULK_KNOTS) {
        const vf span = v_load(place + k + 2) - v_load(place + k) + LEAST_BULK_STEP;
        const vf surplus =
            v_load(stream->bulk_passes + k) - (double)TC_BATCH * v_load(tc_bulk_p + k);
        const vf step = rate * surplus / (v_load(p + k) - v_load(p + k + 2));
        v_store(stream->bulk + k,
                v_load(place + k + 1) + span * v_min(v_max(step, v_set(-0.25)), v_set(0.25)));
        v_store(stream->bulk_passes + k, v_set(0.0));
    }
    double ceiling = 1.0;
    for (int k = TC_BULK_KNOTS - 1; k >= 0; k--)
        ceiling = stream->bulk[k] = larger(smaller(stream->bulk[k], ceiling), -1.0 / NEGLIGIBLE);
}

static __attribute__((noinline)) void adjust(const tc_plan *plan, tc_stream *stream) {
    adjust_filter(&stream->filter, plan);
    stream->whole = !stream->fractions && plan->follow != TC_FOLLOW_NONE;
    if (stream->seen <= plan->warm_up) return;
    if (plan->follow != TC_FOLLOW_NONE)
        TC_UNROLL for (int r = 0; r < TC_RUNGS; r++) adjust_rung(plan, stream, r);
    adjust_bulk(plan, stream);
    place_levels(plan, stream);
}

/* Offers up to LANES values to the tails. Returns a bit for each that the raw tail pardoned. */
TC_INLINE unsigned keep_extremes(const tc_plan *plan, tc_stream *stream, const outlook *now, vf x,
                                 int count, int64_t age) {
    const vf excess = x - now->base;
    const tc_tail *tails = stream->tails;
    unsigned pardoned = 0;
    /* A young filter's residuals, and those of a constant stream, mean nothing. */
    const vi grown = (v_lane_numbers() + (double)age >= (double)YOUNG) & (now->unit > 0.0);
    const unsigned wanted[TC_TAILS] = {
        v_bits(grown & (excess > tails[TC_SCALED].gate * now->unit)),
        v_bits(grown & (excess > tails[TC_DAMPED].gate * now->root_unit)),
        v_bits(x > tails[TC_RAW].gate)};
    for (unsigned any = (wanted[0] | wanted[1] | wanted[2]) & ((1u << count) - 1); any;
         any &= any - 1) {
        const int i = __builtin_ctz(any);
        const double residual[TC_TAILS] = {excess[i] / now->unit[i], excess[i] / now->root_unit[i],
                                           x[i]};
        /* An earlier one of these values may have raised a gate. */
        TC_UNROLL for (int t = 0; t < TC_TAILS; t++) {
            const double scale = t == TC_SCALED ? now->unit[i] : now->root_unit[i];
            const int passes =
                t == TC_RAW ? x[i] > tails[t].gate : grown[i] && excess[i] > tails[t].gate * scale;
            if (passes && keep_residual(plan, stream, t, residual[t], stream->seen + i))
                pardoned |= (unsigned)(t == TC_RAW) << i;
        }
    }
    return pardoned;
}

/* Adds up the knots passed, the alarms and the tails' losses, one value after another, so that the
 * sums do not depend on how the values were grouped. */
TC_INLINE void score(tc_stream *stream, const outlook *now, vf x, int count, unsigned pardoned) {
    vf loss[TC_RUNGS][TC_TAILS], passes[PARTS(TC_BULK_KNOTS)];
    double total[TC_RUNGS][TC_TAILS];
    const unsigned counted = ((1u << count) - 1) & ~pardoned;
    TC_UNROLL for (int r = 0; r < TC_RUNGS; r++) {
        const vf *level = now->level[r];
        const double p = tc_tail_p[tc_rung_knot[r]];
        /* What lies beyond every tail's level says nothing of which is best. */
        const vf seen = v_min(x, v_max(v_max(level[0], level[1]), level[2]));
        TC_UNROLL for (int t = 0; t < TC_TAILS; t++) {
            loss[r][t] = v_max((seen - level[t]) * (1.0 - p), (level[t] - seen) * p);
            total[r][t] = stream->rungs[r].loss[t];
        }
        stream->rungs[r].alarms += __builtin_popcount(v_bits(x > now->rung[r + 1]) & counted);
    }
    EACH_PART(j, TC_BULK_KNOTS) passes[j] = v_load(stream->bulk_passes + k);
    for (int i = 0; i < count; i++) {
        EACH_PART(j, TC_BULK_KNOTS)
            passes[j] += v_select(x[i] > bulk_levels(stream, now, i, k), v_set(1.0), v_set(0.0));
        if (!(counted >> i & 1)) continue;
        TC_UNROLL for (int r = 0; r < TC_RUNGS; r++) {
            TC_UNROLL for (int t = 0; t < TC_TAILS; t++) total[r][t] += loss[r][t][i];
        }
    }
    EACH_PART(j, TC_BULK_KNOTS) v_store(stream->bulk_passes + k, passes[j]);
    TC_UNROLL for (int r = 0; r < TC_RUNGS; r++) {
        TC_UNROLL for (int t = 0; t < TC_TAILS; t++) stream->rungs[r].loss[t] = total[r][t];
    }
}

/* `age` is the filter's before the first of these values. */
TC_INLINE void judge(const tc_plan *plan, tc_stream *stream, const outlook *now, vf x, int count,
                     int64_t age, const tc_outputs *out, ptrdiff_t at) {
    write_answers(plan, stream, now, x, count, out, at);
    const unsigned pardoned = keep_extremes(plan, stream, now, x, count, age);
    if (stream->seen >= plan->warm_up) score(stream, now, x, count, pardoned);
    stream->fractions |= (v_bits(rounded(x) != x) & ((1u << count) - 1)) != 0;
    stream->seen += count;
}

static ptrdiff_t learn(const tc_plan *restrict plan, tc_stream *restrict stream,
                       const double *values, ptrdiff_t step, ptrdiff_t count,
                       const tc_outputs *restrict out) {
    const double low = larger(plan->low, -TC_LARGEST_VALUE),
                 high = smaller(plan->high, TC_LARGEST_VALUE);
    tc_filter *f = &stream->filter;
    run r;
    if (stream->seen == 0) begin(plan, stream);
    for (ptrdiff_t done = 0; done < count;) {
        const ptrdiff_t room = TC_BATCH - (stream->seen & (TC_BATCH - 1));
        const int most = (int)(count - done < room ? count - done : room);
        const int64_t age = f->age;
        int length = 0;
        for (; length < most; length++) {
            r.x[length] = plan->sign * values[(done + length) * step];
            if (!(r.x[length] >= low && r.x[length] <= high)) break;
        }
        if (length == 0) return done;
        if (length == 1) {
            /* The same steps, but the forecast need not pass through the run's arrays. */
            const outlook now = outlook_of(plan, stream, v_set(f->last + f->centre),
                                           v_set(f->spread), v_set(f->unit));
            follow_run(f, plan, &r, 1, stream->seen);
            judge(plan, stream, &now, v_set(r.x[0]), 1, age, out, done);
        } else {
            length = follow_run(f, plan, &r, length, stream->seen);
            for (int i = 0; i < length; i += LANES) {
                const int left = length - i;
                const outlook now = outlook_of(plan, stream, v_load_some(r.origin + i, left, 0.0),
                                               v_load_some(r.spread + i, left, 0.0),
                                               v_load_some(r.unit + i, left, 0.0));
                judge(plan, stream, &now, v_load_some(r.x + i, left, 0.0),
                      left < LANES ? left : LANES, age + i, out, done + i);
            }
        }
        done += length;
        if ((stream->seen & (TC_BATCH - 1)) == 0) adjust(plan, stream);
    }
    return count;
}

static void answer(const tc_plan *plan, const tc_stream *stream, double x, const tc_outputs *out) {
    const tc_filter *f = &stream->filter;
    const outlook now =
        outlook_of(plan, stream, v_set(f->last + f->centre), v_set(f->spread), v_set(f->unit));
    write_answers(plan, stream, &now, v_set(plan->sign * x), 1, out, 0);
}

static void refitted(const tc_plan *plan, tc_stream *stream) {
    stream->held_base = stream->tails[TC_RAW].table[0],
    stream->held_spread = 2.0 * stream->filter.wander;
    place_levels(plan, stream);
    if (stream->seen % plan->block) return;
    for (int t = 0; t < TC_TAILS; t++)
        if (in_use(plan, t)) drop_oldest_block(plan, stream, t);
}

static int in_incident(const tc_plan *plan, const tc_stream *stream) {
    return in_incident_of(plan, &stream->tails[TC_RAW], stream->seen);
}

const tc_stream_steps TC_ON_PATH(stream_steps) = {learn, answer, refitted, in_incident};
