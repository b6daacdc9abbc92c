/* Compiles TC_SOURCE for the path named by TC_BUILD_*. setup.py writes the files that include it.
 * The instruction set comes from pragmas, so every file takes the same compiler flags. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "dispatch.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#if defined(TC_BUILD_PORTABLE)
#define TC_ON_PATH(name) name##_portable
#define LANES 2
#include TC_SOURCE

#elif defined(__x86_64__)

#if defined(TC_BUILD_AVX2)
#define TC_ON_PATH(name) name##_avx2
#define LANES 4
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma,popcnt"))), apply_to = function)
#else
#pragma GCC target("avx2,fma,popcnt")
#endif
#else
#define TC_ON_PATH(name) name##_avx512
#define LANES 8
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma,popcnt"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,fma,popcnt")
#endif
#endif

#include TC_SOURCE

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
