/* The simulation that calibrates a power method for one sample, with a trial in each vector lane.
 * It works in single precision, whose rounding is a thousandth of the Monte Carlo error. */
#ifndef TC_POWER_CALIBRATION_H
#define TC_POWER_CALIBRATION_H

#include "dispatch.h"

/* This many trials share a random stream, and their records lie together. */
#define TC_GROUP (2 * TC_MAX_LANES)

/* What is kept of a simulated sample, with W = ((Z / Z(1))^gamma - 1) / gamma: the power, log Z(1),
 * the slope and the bend of the line fitted to W, and W(m2). */
enum { TC_GAMMA, TC_LOG_LARGEST, TC_SLOPE, TC_BEND, TC_THRESHOLD, TC_FIELDS };

typedef struct {
    double n;
    ptrdiff_t m1, m2;
    const double *weights; /* the tail model's, for the m2 - 1 excesses */
    const float *inverse_ranks; /* 1 / i at index i, for every rank drawn */
} tc_design;

/* The target's log, and the terms of a Reach (see quadratic.pxi). */
typedef struct {
    float log_target, along, across, c1, c2, c3;
} tc_pivot;

typedef struct {
    /* Writes records[TC_FIELDS][TC_GROUP]. `scratch` holds TC_GROUP floats for each value drawn. */
    void (*simulate)(const tc_design *, uint64_t seed, uint64_t stream, float *scratch, float *records);
    /* For each trial, the t at which its bound would just reach the target. */
    void (*pivots)(const float *records, ptrdiff_t groups, tc_pivot, float *out);
} tc_power_trials;

TC_DECLARE_PATHS(tc_power_trials, power_trials)

#endif
