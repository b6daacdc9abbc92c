/* Keeps each tail's largest residuals over the window, and keeps an incident out of them.
 *
 * A residual that lies twice as far out as any in the window begins an incident. For a while, the
 * residuals that would be alarms are then pardoned: they are left out of the tail. The incident's
 * peak is remembered, so that if the like comes again within the window it is learned. */
#ifndef TC_TAILS_H
#define TC_TAILS_H

#include "filter.h"

#define ABSURD 2.0 /* times as far from the foot of the kept residuals as the largest */
#define MODEST 1.4
enum { INCIDENT_LENGTH = 500, PARDONS = 16 };
enum { STRIDE = 32 };

/* In a short window records are common, so an incident may take no more than a quarter of it. */
TC_INLINE int is_recent(const tc_plan *plan, const tc_tail *tail, int64_t seen) {
    const int64_t since = seen - tail->incident;
    return tail->incident && since <= INCIDENT_LENGTH && since <= TC_BLOCKS / 4 * plan->block;
}

TC_INLINE int in_incident_of(const tc_plan *plan, const tc_tail *tail, int64_t seen) {
    return tail->pardons > 0 && is_recent(plan, tail, seen);
}

/* `residual` has passed the gate. Returns whether it was pardoned. */
static __attribute__((noinline)) int keep_residual(const tc_plan *plan, tc_stream *stream,
                                                   int which, double residual, int64_t seen) {
    tc_tail *tail = &stream->tails[which];
    double *top = tc_top_of(plan, stream, which);
    uint8_t *blocks = tc_blocks_of(plan, stream, which);
    int pardoned = 0;
    residual = larger(smaller(residual, TC_LARGEST_VALUE), -TC_LARGEST_VALUE);
    const double high = smaller(top[0], tail->table[tc_rung_knot[1]]);
    if (seen >= plan->warm_up && tail->size && residual > high) {
        const int remembered = tail->incident && seen - tail->incident < TC_BLOCKS * plan->block;
        const double foot = top[tail->size * 3 / 4];
        const double record = remembered ? larger(top[0], tail->peak) : top[0];
        const double absurd = foot + ABSURD * (record - foot);
        const int open = in_incident_of(plan, tail, seen);
        if (residual > absurd && (open || !is_recent(plan, tail, seen))) {
            tail->pardons = open ? tail->pardons - 1 : PARDONS;
            tail->incident = seen, tail->peak = residual;
            if (open) return 1;
            /* The first may be a heavy tail's own, so it counts as a modest record. */
            residual = foot + MODEST * (top[0] - foot), pardoned = 1;
        } else if (open) {
            tail->pardons--, tail->peak = larger(tail->peak, residual);
            return 1;
        }
    }

    const ptrdiff_t size = tail->size - (tail->size == plan->kept);
    ptrdiff_t place = 0;
    /* Counting by strides is quicker than a binary search, whose steps wait for one another. */
    for (ptrdiff_t i = STRIDE - 1; i < size; i += STRIDE) place += STRIDE * (top[i] > residual);
    const double *near = top + place;
    const ptrdiff_t left = size - place;
    EACH(k, STRIDE)
        place += __builtin_popcount(v_bits(v_load_some(near + k, left - k, -INFINITY) > residual));
    memmove(top + place + 1, top + place, (size - place) * sizeof *top);
    memmove(blocks + place + 1, blocks + place, size - place);
    top[place] = residual, blocks[place] = (uint8_t)(seen / plan->block);
    tail->size = size + 1;
    if (tail->size == plan->kept) tail->gate = top[size];
    return pardoned;
}

/* At the end of a block: makes room for the next one. */
static void drop_oldest_block(const tc_plan *plan, tc_stream *stream, int which) {
    tc_tail *tail = &stream->tails[which];
    double *top = tc_top_of(plan, stream, which);
    uint8_t *blocks = tc_blocks_of(plan, stream, which);
    const uint8_t oldest = (uint8_t)(stream->seen / plan->block - tc_blocks_held(plan, which));
    const ptrdiff_t before = tail->size;
    /* Any value could fill the room, but most would soon be pushed out again. So the gate opens
     * only a little, unless the last block failed to fill the room that it was given. */
    const double gate =
        before < plan->kept ? -INFINITY : top[before - 1] - (top[before * 2 / 3] - top[before - 1]);
    ptrdiff_t size = 0;
    for (ptrdiff_t i = 0; i < before; i++) {
        const uint8_t block = blocks[i];
        top[size] = top[i], blocks[size] = block;
        size += block != oldest;
    }
    tail->size = size;
    if (size < plan->kept) tail->gate = nextafter(gate, -INFINITY);
}

#endif
