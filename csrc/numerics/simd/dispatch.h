/* Run-time choice between the vector paths.
 *
 * A kernel file NAME.c defines `const struct table TC_ON_PATH(name)`, and is compiled once per
 * path. Its header calls TC_DECLARE_PATHS(struct table, name), which gives `name_for(path)`. */
#ifndef TC_DISPATCH_H
#define TC_DISPATCH_H

#include <stddef.h>
#include <stdint.h>

enum { TC_PORTABLE, TC_AVX2, TC_AVX512 };

/* The widest vector, in doubles. Buffers are padded to a multiple of it on every path. */
#define TC_MAX_LANES 8

static inline ptrdiff_t tc_padded(ptrdiff_t count) {
    return (count + TC_MAX_LANES - 1) & -(ptrdiff_t)TC_MAX_LANES;
}

#if defined(__x86_64__)

#define TC_DECLARE_PATHS(type, name)                                                   \
    extern const type name##_portable, name##_avx2, name##_avx512;                     \
    static inline const type *name##_for(int path) {                                   \
        return path == TC_AVX512 ? &name##_avx512                                      \
                                 : path == TC_AVX2 ? &name##_avx2 : &name##_portable;  \
    }

static inline int tc_best_path(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return TC_PORTABLE;
    if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq")) return TC_AVX2;
    return TC_AVX512;
}

#else

#define TC_DECLARE_PATHS(type, name)                 \
    extern const type name##_portable;               \
    static inline const type *name##_for(int path) { \
        (void)path;                                  \
        return &name##_portable;                     \
    }

static inline int tc_best_path(void) { return TC_PORTABLE; }

#endif
#endif
