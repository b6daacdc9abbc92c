/* The gamma regression of a tail's binned spacings. roughness.pxi says what it is for. */
#ifndef TC_ROUGHNESS_H
#define TC_ROUGHNESS_H

#include "dispatch.h"

enum { TC_MOST_BINS = 24 }; /* enough for DEEPEST_SCREENED values, and a multiple of TC_MAX_LANES */

/* Runs of scaled spacings i (Y(i) - Y(i + 1)), each about 1.4 times as deep as the one before. */
typedef struct {
    ptrdiff_t count;
    double size[TC_MOST_BINS];
    double log_ranks[TC_MOST_BINS]; /* the sum of log i */
    double total[TC_MOST_BINS];     /* the sum of the scaled spacings */
} tc_bins;

/* `bend` is a normal score, and `slope` is that of the log mean against log i. */
typedef struct {
    double deviance, bend, slope;
} tc_regression;

typedef struct {
    tc_regression (*regress)(const tc_bins *bins);
} tc_roughness;

TC_DECLARE_PATHS(tc_roughness, roughness)

#endif
