/* What the patch kernels need beyond vector.h. Compiled once per instruction set. */

#undef EACH_LANE
#if LANES == 16
#define EACH_LANE(f) \
    f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), \
    f(8), f(9), f(10), f(11), f(12), f(13), f(14), f(15)
#elif LANES == 8
#define EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
#define EACH_LANE(f) f(0), f(1), f(2), f(3)
#endif

/* Lane i of the result is lane source(i) of x and y, laid end to end. */
#if defined(__clang__)
#define SHUFFLE(x, y, source) __builtin_shufflevector(x, y, EACH_LANE(source))
#else
#define SHUFFLE(x, y, source) __builtin_shuffle(x, y, (mask){EACH_LANE(source)})
#endif
#define NEXT(i) ((i + 1) % LANES)
#define ZIP_LOW(i) (i / 2 + i % 2 * LANES)
#define ZIP_HIGH(i) (ZIP_LOW(i) + LANES / 2)

INLINE vec VARIANT(next_lane)(vec v) { return SHUFFLE(v, v, NEXT); }

INLINE int VARIANT(any)(mask condition)
{
#if LANES == 16
    return _mm512_movepi32_mask((__m512i)condition) != 0;
#elif LANES == 8
    return _mm256_movemask_ps((__m256)condition) != 0;
#else
    uint64_t halves[2];
    memcpy(halves, &condition, sizeof halves);
    return (halves[0] | halves[1]) != 0;
#endif
}

/* 1 / v, where v is finite and at least 1. A refined estimate beats the widest division. */
INLINE vec VARIANT(reciprocal)(vec v)
{
#if LANES == 16
    vec estimate = _mm512_rcp14_ps(v);
    return estimate + estimate * (1 - v * estimate);
#else
    return 1 / v;
#endif
}

/* Transposes LANES vectors in place. Each round rotates the bits of an element's index by one. */
INLINE void VARIANT(transpose)(vec *rows)
{
#pragma GCC unroll 4
    for (int round = 1; round < LANES; round *= 2) {
        vec zipped[LANES];
#pragma GCC unroll 8
        for (int i = 0; i < LANES / 2; i++) {
            zipped[2 * i] = SHUFFLE(rows[i], rows[i + LANES / 2], ZIP_LOW);
            zipped[2 * i + 1] = SHUFFLE(rows[i], rows[i + LANES / 2], ZIP_HIGH);
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; i++) rows[i] = zipped[i];
    }
}

INLINE vec VARIANT(sum_in_each_lane)(vec v)
{
#pragma GCC unroll 4
    for (int round = 1; round < LANES; round *= 2)
        v = SHUFFLE(v, v, ZIP_LOW) + SHUFFLE(v, v, ZIP_HIGH);
    return v;
}
