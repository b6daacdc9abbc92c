/* Applies a tailcore calibration, or steps a monitor, from C with no Python and no GIL.
 *
 *     const tailcore_calibration *cal = PyCapsule_GetPointer(capsule, TAILCORE_CAPSULE_NAME);
 *     if (!cal || cal->version < TAILCORE_API_VERSION) ...;
 *     int status = cal->apply(cal->state, x, out);
 *
 * `capsule` is `Calibration.capsule`. It keeps the calibration alive, so hold a reference to it for
 * as long as any thread may call `apply`. There is nothing to link against. */
#ifndef TAILCORE_H
#define TAILCORE_H

#include <stddef.h>

/* A later version only adds members at the end of the struct. */
#define TAILCORE_API_VERSION 1
#define TAILCORE_CAPSULE_NAME "tailcore.Calibration"

/* A status is 0, or a failure, or any combination of doubts. After a failure every answer is NaN.
 * With doubts alone the answers are written. `Calibration.status_of` gives a status its names. */
#define TAILCORE_OK 0
#define TAILCORE_NO_MEMORY 15
#define TAILCORE_FAILED(status) (((status) & 15) != 0)

typedef struct tailcore_calibration {
    int version;
    ptrdiff_t n;     /* how many contiguous doubles `apply` reads */
    ptrdiff_t width; /* how many it writes: one for each target; for intervals, all the low ends
                        and then all the high ends */
    void *state;
    /* Any number of threads may call it at once. It does not change `x`. */
    int (*apply)(void *state, const double *x, double *out);
} tailcore_calibration;

/* Steps the streams of a monitor. `Monitor.capsule` holds one, and keeps the monitor alive. */
#define TAILCORE_MONITOR_VERSION 1
#define TAILCORE_MONITOR_CAPSULE_NAME "tailcore.Monitor"
#define TAILCORE_NO_SUCH_STREAM (-1)

typedef struct tailcore_monitor {
    int version;
    ptrdiff_t streams; /* they are numbered from 0, in C order */
    ptrdiff_t width;   /* the number of targets */
    void *state;
    /* Each function returns the stream's status after the call, or TAILCORE_NO_SUCH_STREAM. Levels
     * are NaN only while that status is "too short". Any number of threads may call at once, and so
     * may Python: the calls take turns.
     *
     * `update` learns from `count` values. The level that was in force before x[i] goes to
     * levels[target * count + i], and the p-value of x[i] to p_values[i]. Either may be NULL. */
    int (*update)(void *state, ptrdiff_t stream, const double *x, ptrdiff_t count, double *levels,
                  double *p_values);
    /* Writes the `width` levels for the next value. */
    int (*level)(void *state, ptrdiff_t stream, double *levels);
} tailcore_monitor;

#endif
