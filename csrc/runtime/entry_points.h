/* Plain C functions f(x, out), each bound to one calibration.
 *
 * A function pointer carries no state, and making code at run time is forbidden in many hosts. So a
 * fixed number of functions is compiled here, and each reads its calibration from its own slot. */
#ifndef TC_ENTRY_POINTS_H
#define TC_ENTRY_POINTS_H

#include "tailcore.h"

enum { TC_SLOTS = 1024 };

typedef int (*tc_entry_point)(void *x, void *out);

static const tailcore_calibration *tc_slots[TC_SLOTS];

/* An empty slot belongs to a calibration that is gone, and gives a failure in place of a crash. */
static __attribute__((noinline)) int tc_call_slot(void *x, void *out, int slot) {
    const tailcore_calibration *cal = tc_slots[slot];
    return cal ? cal->apply(cal->state, (const double *)x, (double *)out) : TAILCORE_NO_MEMORY;
}

/* These apply the macro `f` to every slot's number, written in octal. */
#define TC_8(f, n) f(n##0) f(n##1) f(n##2) f(n##3) f(n##4) f(n##5) f(n##6) f(n##7)
#define TC_64(f, n) \
    TC_8(f, n##0) TC_8(f, n##1) TC_8(f, n##2) TC_8(f, n##3) \
    TC_8(f, n##4) TC_8(f, n##5) TC_8(f, n##6) TC_8(f, n##7)
#define TC_512(f, n) \
    TC_64(f, n##0) TC_64(f, n##1) TC_64(f, n##2) TC_64(f, n##3) \
    TC_64(f, n##4) TC_64(f, n##5) TC_64(f, n##6) TC_64(f, n##7)
#define TC_EACH_SLOT(f) TC_512(f, 00) TC_512(f, 01)

#define TC_DEFINE(slot) \
    static int tc_entry_##slot(void *x, void *out) { return tc_call_slot(x, out, slot); }
#define TC_NAME(slot) tc_entry_##slot,

TC_EACH_SLOT(TC_DEFINE)
static const tc_entry_point tc_entry_points[TC_SLOTS] = {TC_EACH_SLOT(TC_NAME)};

#endif
