/* Applies a tailcore calibration from C, with no Python and no GIL.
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

#endif
