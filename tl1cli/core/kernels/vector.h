/* Arithmetic on LANES floats at a time, through the vector extensions of GCC and Clang.
 *
 * The usual operators act on each lane of a `vec`, and a comparison gives a `mask`.
 * dispatch.h includes this once per instruction set, so there is no include guard.
 */
#if defined(__x86_64__)
#include <immintrin.h>
#endif

/* Each instruction set gets its own copy of every name, such as load_avx2. */
#define vec VARIANT(vec)
#define unaligned VARIANT(unaligned)
#define mask VARIANT(mask)
#define splat VARIANT(splat)
#define load VARIANT(load)
#define store VARIANT(store)
#define choose VARIANT(choose)
#define maximum VARIANT(maximum)
#define minimum VARIANT(minimum)
#define magnitude VARIANT(magnitude)
#define with_sign VARIANT(with_sign)
#define root VARIANT(root)
#define total VARIANT(total)

typedef float vec __attribute__((vector_size(4 * LANES)));
/* A vector at any float's address. */
typedef float unaligned __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
/* All bits are set in the lanes where a condition holds, and none in the others. */
typedef int32_t mask __attribute__((vector_size(4 * LANES)));

/* x in every lane. */
INLINE vec splat(float x) { return x - (vec){0}; }

/* Reads LANES consecutive floats, which need not be aligned. */
INLINE vec load(const float *from) { return *(const unaligned *)from; }

/* Writes LANES consecutive floats, which need not be aligned. */
INLINE void store(float *to, vec v) { *(unaligned *)to = v; }

/* In each lane, `yes` if the condition holds, and else `no`. */
INLINE vec choose(mask condition, vec yes, vec no)
{
    return (vec)((condition & (mask)yes) | (~condition & (mask)no));
}

/* |v|, by clearing the sign bit. */
INLINE vec magnitude(vec v) { return (vec)((mask)v & INT32_MAX); }

/* `size`, which must not be negative, with the sign bit of `sign`. */
INLINE vec with_sign(vec size, vec sign) { return (vec)((mask)size | ((mask)sign & INT32_MIN)); }

/* The sum of the lanes. */
INLINE float total(vec v)
{
    float sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += v[lane];
    return sum;
}

/* In each lane: the larger of two values, the smaller, and the square root. */
#if LANES == 16
INLINE vec maximum(vec x, vec y) { return _mm512_max_ps(x, y); }
INLINE vec minimum(vec x, vec y) { return _mm512_min_ps(x, y); }
INLINE vec root(vec v) { return _mm512_sqrt_ps(v); }
#elif LANES == 8
INLINE vec maximum(vec x, vec y) { return _mm256_max_ps(x, y); }
INLINE vec minimum(vec x, vec y) { return _mm256_min_ps(x, y); }
INLINE vec root(vec v) { return _mm256_sqrt_ps(v); }
#else
INLINE vec maximum(vec x, vec y) { return choose(x > y, x, y); }
INLINE vec minimum(vec x, vec y) { return choose(x < y, x, y); }
INLINE vec root(vec v)
{
    for (int lane = 0; lane < LANES; lane++) v[lane] = __builtin_sqrtf(v[lane]);
    return v;
}
#endif
