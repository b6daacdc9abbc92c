/* The state of one monitored stream, and the steps that move it on. streams.pyx has the design.
 *
 * A stream is stored byte for byte, so a change to these structs or to any constant in this folder
 * needs a new version of the stored format. Every member is eight bytes wide: there is no padding.
 */
#ifndef TC_STREAM_H
#define TC_STREAM_H

#include "dispatch.h"

enum {
    TC_EXPERTS = 8, /* forecasts in each of the filter's mixes */
    TC_LAGS = 16,   /* recent changes that the autoregression reads */
    TC_RECENT = 8,  /* values from which the filter starts, or starts again */
    TC_BATCH = 32,  /* values between adjustments of the weights and the steering */
    TC_BLOCKS = 8,  /* the window moves on by one of this many blocks at a time */
    TC_TAILS = 3,
    TC_RUNGS = 2,
    TC_BULK_KNOTS = 16,
    TC_TAIL_KNOTS = 12,
    /* The knots of the predictive distribution: the bulk's, then the tail's from the first rung. */
    TC_KNOTS = TC_BULK_KNOTS + TC_TAIL_KNOTS - 1
};
enum { TC_SCALED, TC_DAMPED, TC_RAW }; /* the tails */
enum { TC_FOLLOW_AUTO, TC_FOLLOW_SCALE, TC_FOLLOW_NONE };

/* The probability of passing each knot. The rungs are knots of the tail. */
static const double tc_bulk_p[TC_BULK_KNOTS] = {0.995, 0.97, 0.9,  0.8,  0.7,  0.6,   0.5,   0.4,
                                                0.3,   0.2,  0.14, 0.09, 0.05, 0.035, 0.025, 0.016};
static const double tc_tail_p[TC_TAIL_KNOTS] = {0.02, 0.01, 0.005, 0.002, 1e-3, 3e-4,
                                                1e-4, 3e-5, 1e-5,  1e-6,  1e-7, 1e-9};
static const int tc_rung_knot[TC_RUNGS] = {1, 4};

/* tailcore/_streams/tuning.py has the values. Memories are in values. */
typedef struct {
    double centre_memory, spread_memory, unit_memory; /* of the filter's three mixes */
    double softness;    /* how much weight stays with an expert that has done badly */
    double spread_rate; /* at which each expert's spread follows its share of passes */
    double unit_rate;   /* at which each expert's unit follows the excesses */
    double lag_rate;    /* at which the autoregression learns */
    double near_steering, far_steering; /* the change in -log p for one alarm, at each rung */
    double near_memory, far_memory;     /* of the tails' losses, at each rung */
} tc_tuning;

typedef struct {
    double regret[TC_EXPERTS], square[TC_EXPERTS], weight[TC_EXPERTS];
} tc_mix;

typedef struct {
    double offset[TC_EXPERTS];  /* each expert's centre, less `last`; 0 for the autoregression */
    double scale[TC_EXPERTS];   /* moving averages of the errors */
    double feature[TC_EXPERTS]; /* the same, made ready for the next two to multiply */
    double to_spread[TC_EXPERTS], to_unit[TC_EXPERTS];
    double unit_weight[TC_EXPERTS]; /* the weights times `to_unit`, as the batch began */
    double lag[TC_LAGS], gain[TC_LAGS];
    tc_mix centres, spreads, units;
    double recent[TC_RECENT];
    double last, lowest;
    double wander;  /* the mean distance from the slow centre */
    double typical; /* the slowest scale at the last adjustment; 0 while the stream is constant */
    double limit;   /* errors are clipped to this */
    double youth;   /* the least pace of any average, so that a young filter takes plain means */
    double per_typical, steady_spread, steady_unit;
    double regressed, expected, squares; /* the autoregression's forecast, the same in units of
                                            `typical`, and the sum of the squared lags */
    /* The forecast: one value in 20 passes last + centre + spread, and by `unit` on average. */
    double centre, spread, unit;
    int64_t age, passes, clipped_run, equal_run, quiet_run;
} tc_filter;

typedef struct {
    double table[TC_TAIL_KNOTS]; /* the fitted residual at each knot */
    double gate;                 /* a residual must pass this to be kept */
    double peak;                 /* the largest residual of the last incident */
    int64_t incident;            /* when that began, as a count of values; 0 for never */
    int64_t pardons;             /* how many more of its values may be left out */
    int64_t size;                /* how many residuals are kept */
} tc_tail;

typedef struct {
    double residual[TC_TAILS], weight[TC_TAILS], loss[TC_TAILS];
    double steer; /* added to -log p */
    double alarms;
} tc_rung;

/* A level, as a rung (or the base) plus these multiples of what is known before each value. */
typedef struct {
    double spread, near_gap, far_gap, scale[TC_TAILS];
} tc_terms;

/* In memory there follow a tc_terms for each target, each tail's residuals in descending order,
 * and a byte for each residual that says from which block it came. */
typedef struct {
    tc_filter filter;
    /* Knots below the base are in spreads, and those above it in shares of the gap to the rung. */
    double bulk[TC_BULK_KNOTS], bulk_passes[TC_BULK_KNOTS];
    tc_rung rungs[TC_RUNGS];
    tc_tail tails[TC_TAILS];
    double held_base, held_spread; /* take the filter's place when nothing is followed */
    int64_t fractions, whole;  /* whether any value was not whole; the opposite, a batch later */
    int64_t seen;              /* values learned from */
    int64_t fault, fault_seen; /* why a value was last refused, and when */
} tc_stream;

typedef struct {
    double weight[TC_KNOTS]; /* the target is this average of the knots */
    double p;                /* for a quantile; 0 for a shortfall */
    int64_t first, stop;     /* the knots that have any weight */
} tc_target_knots;

/* What all the streams of a monitor share. Values and support are those of the upper tail. */
typedef struct {
    tc_tuning tuning;
    const tc_target_knots *targets;
    ptrdiff_t width, kept; /* targets, and residuals for each tail */
    int64_t block, warm_up;
    int follow;
    double sign, low, high;
    double tail_log[TC_TAIL_KNOTS]; /* -log p */
} tc_plan;

static inline tc_terms *tc_terms_of(const tc_stream *stream) { return (tc_terms *)(stream + 1); }

static inline double *tc_top_of(const tc_plan *plan, const tc_stream *stream, int tail) {
    return (double *)(tc_terms_of(stream) + plan->width) + tail * plan->kept;
}

static inline uint8_t *tc_blocks_of(const tc_plan *plan, const tc_stream *stream, int tail) {
    return (uint8_t *)tc_top_of(plan, stream, TC_TAILS) + tail * plan->kept;
}

static inline void tc_prefetch_stream(const tc_stream *stream) {
    for (size_t at = 0; at < sizeof(tc_stream) + sizeof(tc_terms); at += 64)
        __builtin_prefetch((const char *)stream + at, 1);
}

/* In doubles. `kept` is a multiple of 8. */
static inline ptrdiff_t tc_stream_size(const tc_plan *plan) {
    const ptrdiff_t bytes = sizeof(tc_stream) + plan->width * sizeof(tc_terms);
    return tc_padded((bytes + TC_TAILS * plan->kept * 9) / 8);
}

/* How many blocks a tail remembers. Raw values go out of date sooner than residuals do. */
static inline int tc_blocks_held(const tc_plan *plan, int tail) {
    return tail == TC_RAW && plan->follow != TC_FOLLOW_NONE ? TC_BLOCKS / 2 : TC_BLOCKS;
}

/* Where the answers for value i go: levels[i * step + target * target_step], p_values[i * step].
 * Either may be NULL. */
typedef struct {
    double *levels, *p_values;
    ptrdiff_t step, target_step;
} tc_outputs;

/* Values beyond this are taken as infinite, which leaves room for every product in the filter. */
#define TC_LARGEST_VALUE 1e280

typedef struct {
    /* Answers for x[0], x[step], ... and learns from each, up to `count` of them or the first that
     * is NaN, infinite or outside the support. Returns how many it took. */
    ptrdiff_t (*learn)(const tc_plan *, tc_stream *, const double *x, ptrdiff_t step,
                       ptrdiff_t count, const tc_outputs *);
    /* Answers for any one value, and learns nothing. */
    void (*answer)(const tc_plan *, const tc_stream *, double x, const tc_outputs *);
    /* Takes up the tails' new tables. At the end of a block, it then drops the oldest block. */
    void (*refitted)(const tc_plan *, tc_stream *);
    int (*in_incident)(const tc_plan *, const tc_stream *);
} tc_stream_steps;

TC_DECLARE_PATHS(tc_stream_steps, stream_steps)

#endif
