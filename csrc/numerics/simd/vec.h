/* A vector of LANES doubles, in the vector extension that GCC and Clang share.
 *
 * Arithmetic and comparisons use the C operators, and a scalar operand is broadcast. The portable
 * path has two lanes, which compilers map to NEON or SSE2. */
#ifndef TC_VEC_H
#define TC_VEC_H

#define TC_INLINE static inline __attribute__((always_inline))
#define TC_UNROLL _Pragma("GCC unroll 16")

typedef double vf __attribute__((vector_size(8 * LANES)));
typedef uint64_t vu __attribute__((vector_size(8 * LANES)));
typedef int64_t vi __attribute__((vector_size(8 * LANES))); /* a comparison gives -1 or 0 a lane */
typedef double vf_unaligned __attribute__((vector_size(8 * LANES), aligned(1), may_alias));

#if LANES == 8
#define V_EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a), f(4, a), f(5, a), f(6, a), f(7, a)
#elif LANES == 4
#define V_EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a)
#else
#define V_EACH_LANE(f, a) f(0, a), f(1, a)
#endif
#define V_LANE_SAME(lane, value) (value)
#define V_LANE_XOR(lane, bits) (((lane) ^ (bits)) % LANES)

/* Lane i of the result is lane f(i, arg) of a and b laid end to end; f must be a constant. */
#if defined(__clang__)
#define V_SHUFFLE(a, b, f, arg) __builtin_shufflevector(a, b, V_EACH_LANE(f, arg))
#else
#define V_SHUFFLE(a, b, f, arg) __builtin_shuffle(a, b, (vi){V_EACH_LANE(f, arg)})
#endif
#define V_SWAP_LANES(a, bits) V_SHUFFLE(a, a, V_LANE_XOR, bits)

TC_INLINE vf v_load(const double *from) { return *(const vf_unaligned *)from; }
TC_INLINE void v_store(double *to, vf x) { *(vf_unaligned *)to = x; }
TC_INLINE vf v_set(double x) { return (vf){V_EACH_LANE(V_LANE_SAME, x)}; }
TC_INLINE vf v_lane_numbers(void) { return (vf){V_EACH_LANE(V_LANE_XOR, 0)}; }
TC_INLINE vf v_abs(vf x) { return (vf)((vu)x & 0x7fffffffffffffffULL); }
TC_INLINE vf v_select(vi mask, vf yes, vf no) { return (vf)((mask & (vi)yes) | (~mask & (vi)no)); }

/* v_max and v_min give their second argument when either is NaN.
 * v_above has a bit for each lane where x > floor or either is NaN. */
#if LANES == 8
TC_INLINE vf v_max(vf a, vf b) { return _mm512_max_pd(a, b); }
TC_INLINE vf v_min(vf a, vf b) { return _mm512_min_pd(a, b); }
TC_INLINE vf v_fma(vf a, vf b, vf c) { return _mm512_fmadd_pd(a, b, c); }
TC_INLINE vf v_sqrt(vf x) { return _mm512_sqrt_pd(x); }
TC_INLINE unsigned v_bits(vi mask) { return _mm512_movepi64_mask((__m512i)mask); }
TC_INLINE unsigned v_above(vf x, vf floor) { return _mm512_cmp_pd_mask(x, floor, _CMP_NLE_UQ); }
#elif LANES == 4
TC_INLINE vf v_max(vf a, vf b) { return _mm256_max_pd(a, b); }
TC_INLINE vf v_min(vf a, vf b) { return _mm256_min_pd(a, b); }
TC_INLINE vf v_fma(vf a, vf b, vf c) { return _mm256_fmadd_pd(a, b, c); }
TC_INLINE vf v_sqrt(vf x) { return _mm256_sqrt_pd(x); }
TC_INLINE unsigned v_bits(vi mask) { return (unsigned)_mm256_movemask_pd((__m256d)mask); }
TC_INLINE unsigned v_above(vf x, vf floor) { return v_bits((vi)_mm256_cmp_pd(x, floor, _CMP_NLE_UQ)); }
#else
#if defined(__x86_64__)
TC_INLINE vf v_max(vf a, vf b) { return _mm_max_pd(a, b); }
TC_INLINE vf v_min(vf a, vf b) { return _mm_min_pd(a, b); }
TC_INLINE unsigned v_bits(vi mask) { return (unsigned)_mm_movemask_pd((__m128d)mask); }
#else
TC_INLINE vf v_max(vf a, vf b) { return v_select(a > b, a, b); }
TC_INLINE vf v_min(vf a, vf b) { return v_select(a < b, a, b); }
TC_INLINE unsigned v_bits(vi mask) { return (unsigned)((mask[0] & 1) | (mask[1] & 2)); }
#endif
TC_INLINE vf v_fma(vf a, vf b, vf c) { return a * b + c; }
TC_INLINE vf v_sqrt(vf x) { return (vf){sqrt(x[0]), sqrt(x[1])}; }
TC_INLINE unsigned v_above(vf x, vf floor) { return v_bits(x <= floor) ^ 3u; }
#endif

TC_INLINE int v_any(vi mask) { return v_bits(mask) != 0; }

/* A bit for each lane where a or b is NaN. */
TC_INLINE unsigned v_either_nan(vf a, vf b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_UNORD_Q);
#elif LANES == 4
    return v_bits((vi)_mm256_cmp_pd(a, b, _CMP_UNORD_Q));
#elif defined(__x86_64__)
    return v_bits((vi)_mm_cmpunord_pd(a, b));
#else
    return v_bits((vi)(a != a) | (vi)(b != b));
#endif
}

/* The first `count` lanes from memory (all of them if count >= LANES), and `fill` in the rest. */
TC_INLINE vf v_load_some(const double *from, ptrdiff_t count, double fill) {
    if (count >= LANES) return v_load(from);
#if LANES == 8
    return _mm512_mask_loadu_pd(v_set(fill), (__mmask8)(count > 0 ? (1u << count) - 1 : 0), from);
#elif LANES == 4
    vi wanted = v_lane_numbers() < (double)count;
    return v_select(wanted, _mm256_maskload_pd(from, (__m256i)wanted), v_set(fill));
#else
    return (vf){count > 0 ? from[0] : fill, fill};
#endif
}

TC_INLINE void v_store_some(double *to, ptrdiff_t count, vf x) {
    if (count >= LANES) {
        v_store(to, x);
        return;
    }
#if LANES == 8
    _mm512_mask_storeu_pd(to, (__mmask8)(count > 0 ? (1u << count) - 1 : 0), x);
#else
    TC_UNROLL for (int lane = 0; lane < LANES - 1; lane++)
        if (lane < count) to[lane] = x[lane];
#endif
}

TC_INLINE double v_sum(vf x) {
    if (LANES > 4) x += V_SWAP_LANES(x, 4);
    if (LANES > 2) x += V_SWAP_LANES(x, 2);
    return x[0] + x[1];
}

#endif
