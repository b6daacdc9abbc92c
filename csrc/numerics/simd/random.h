/* Random draws for the simulations, from Blackman and Vigna's xoshiro256++ generator.
 *
 * A stream belongs to a block of trials, so results do not depend on the number of threads. It has
 * eight vector generators on every path, so the paths draw the same numbers, and one scalar one. */
#ifndef TC_RANDOM_H
#define TC_RANDOM_H

#include "vecmath.h"

#define RANDOM_VECTORS (TC_MAX_LANES / LANES)

typedef struct {
    vu vector[RANDOM_VECTORS][4];
    uint64_t scalar[4];
} tc_random;

#define ROTATE(x, by) (((x) << (by)) | ((x) >> (64 - (by))))
#define XOSHIRO_STEP(type, s, result)         \
    do {                                      \
        type shifted = s[1] << 17;            \
        result = s[0] + s[3];                 \
        result = ROTATE(result, 23) + s[0];   \
        s[2] ^= s[0];                         \
        s[3] ^= s[1];                         \
        s[1] ^= s[2];                         \
        s[0] ^= s[3];                         \
        s[2] ^= shifted;                      \
        s[3] = ROTATE(s[3], 45);              \
    } while (0)

static inline uint64_t splitmix(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15ULL;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
}

static inline void random_seed(tc_random *random, uint64_t seed, uint64_t block) {
    uint64_t key = splitmix(&seed) ^ block, state = splitmix(&key);
    for (int word = 0; word < 4; word++) {
        for (int lane = 0; lane < TC_MAX_LANES; lane++)
            random->vector[lane / LANES][word][lane % LANES] = splitmix(&state);
        random->scalar[word] = splitmix(&state);
    }
}

/* Writes tc_padded(count) unit exponentials. */
static inline void random_exponentials(tc_random *random, double *out, ptrdiff_t count) {
    tc_random local = *random; /* a copy stays in registers: `out` might alias the original */
    for (ptrdiff_t i = 0; i < count; i += TC_MAX_LANES) {
        TC_UNROLL
        for (int part = 0; part < RANDOM_VECTORS; part++) {
            vu bits;
            XOSHIRO_STEP(vu, local.vector[part], bits);
            vf uniform = (vf)((bits >> 12) | 0x3ff0000000000000ULL) - (1.0 - 0x1p-53);
            v_store(out + i + part * LANES, -v_log_normal(uniform));
        }
    }
    *random = local;
}

/* Uniform on (0, 1), both ends excluded. */
static inline double random_uniform(tc_random *random) {
    uint64_t bits;
    XOSHIRO_STEP(uint64_t, random->scalar, bits);
    return ((double)(int64_t)(bits >> 12) + 0.5) * 0x1p-52;
}

static inline double random_normal(tc_random *random) {
    for (;;) {
        double x = 2.0 * random_uniform(random) - 1.0, y = 2.0 * random_uniform(random) - 1.0;
        double radius = x * x + y * y;
        if (radius < 1.0) return x * sqrt(-2.0 * log(radius) / radius);
    }
}

/* Gamma with shape >= 1, by Marsaglia and Tsang's rejection method. */
static inline double random_gamma(tc_random *random, double shape) {
    double mode = shape - 1.0 / 3.0, spread = 1.0 / sqrt(9.0 * mode);
    for (;;) {
        double x = random_normal(random), step = spread * x, u = random_uniform(random);
        if (step <= -1.0) continue;
        double growth = step * (3.0 + step * (3.0 + step)); /* (1 + step)^3 - 1 */
        if (u < 1.0 - 0.0331 * x * x * x * x || log(u) < 0.5 * x * x + mode * (log1p(growth) - growth))
            return mode * (1.0 + growth);
    }
}

/* The rank-th largest of n unit exponentials: -log Beta(rank, n - rank + 1). */
static inline double random_order_statistic(tc_random *random, double n, double rank) {
    double above = random_gamma(random, rank);
    return log1p(random_gamma(random, n - rank + 1.0) / above);
}

#endif
