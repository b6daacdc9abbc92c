/* The vector steps of the power transformation. `logs` holds log(Y(i) / Y(1)), so none is above 0
 * and no power of them overflows. Arrays that are written have room for tc_padded(count). */
#ifndef TC_POWER_H
#define TC_POWER_H

#include "dispatch.h"

/* Room for a tc_random, whose type depends on the path. */
typedef struct {
    _Alignas(64) uint64_t words[40];
} tc_stream;

typedef struct {
    double value, slope, curvature;
} tc_ratio;

typedef struct {
    /* From descending, positive values. */
    void (*logs_of)(const double *top, ptrdiff_t count, double *logs);
    /* Adds m sum(w^2) / sum(w)^2 and its derivatives in gamma, where w holds the first m - 1
     * excesses of Y^gamma. At gamma = 0, w is in logs and only the value is added. */
    void (*add_ratio)(const double *logs, ptrdiff_t m, double gamma, tc_ratio *total);
    /* ((Y(i) / Y(1))^gamma - 1) / gamma. */
    void (*transform)(const double *logs, ptrdiff_t count, double gamma, double *out);
    void (*seed)(tc_stream *stream, uint64_t seed, uint64_t block);
    /* The logs of the largest `count` of n unit exponentials. Adds their ratio at gamma = 1, for
     * m <= count, to `at_one`. Returns log Z(1). */
    double (*draw)(tc_stream *stream, double n, ptrdiff_t count, ptrdiff_t m, double *logs,
                   tc_ratio *at_one);
} tc_power;

TC_DECLARE_PATHS(tc_power, power)

#endif
