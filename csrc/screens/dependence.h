/* The vector steps of the test for dependence: ranks of at most 128 values, and their correlations.
 * A value's rank is the number of smaller ones. No value is NaN. Ranks are held in TC_RANK_ROOM
 * floats, with zeros after the last. Floats hold every sum of their products exactly. */
#ifndef TC_DEPENDENCE_H
#define TC_DEPENDENCE_H

#include "dispatch.h"

enum { TC_MOST_RANKED = 128, TC_RANK_ROOM = TC_MOST_RANKED + 16 };

/* A vector that is stored across two cache lines is slow to read back. */
typedef float tc_ranks[TC_RANK_ROOM] __attribute__((aligned(64)));

/* Sums of products of the centred ranks a and b: at lag 0, and at lags 1 to 3 with the weights 3, 2
 * and 1. `ab` takes each pair in both orders, and so is twice what a like sum would be. */
typedef struct {
    double aa, bb, ab, lagged_aa, lagged_bb, lagged_ab;
} tc_products;

typedef struct {
    void (*rank)(const double *x, ptrdiff_t count, float *ranks);
    /* The value that would stand at place `rank`, from 0, if they were sorted. */
    double (*value_of_rank)(const double *x, const float *ranks, ptrdiff_t count, double rank);
    /* Mends the ranks when `count` values stay. One before them has left if `leaves` is 1, and
     * x[count] has joined if `joins` is 1. */
    void (*exchange)(const double *x, ptrdiff_t count, int leaves, int joins, float *ranks);
    tc_products (*products)(const float *a, const float *b, ptrdiff_t count);
    ptrdiff_t (*count_above)(const double *x, ptrdiff_t count, double threshold);
} tc_dependence;

TC_DECLARE_PATHS(tc_dependence, dependence)

#endif
