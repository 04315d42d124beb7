/* The orthonormal transforms of a group. Compiled once per instruction set: see dispatch.h.
 *
 * A group is held as (pixel or frequency, block), so that lanes run across blocks and a DCT along
 * any axis is plain arithmetic on whole vectors. A group of m * HAAR blocks is HAAR runs of m
 * consecutive blocks, and is stored as (m, HAAR). Its own transform is a Haar transform across
 * the runs, and a DCT along them.
 */

/* An entry of the orthonormal DCT-II. The compiler works it out. */
#define COSINE(n, k, i) \
    (float)(__builtin_sqrt((k ? 2.0 : 1.0) / n) * __builtin_cos(M_PI * k * (i + 0.5) / n))

/* The DCT of n vectors, or its inverse, in place. Even basis functions are symmetric and odd ones
 * antisymmetric, which halves the products. */
INLINE void VARIANT(dct_line)(vec *line, ptrdiff_t stride, ptrdiff_t n, int inverse)
{
    vec folded[2][MAX_SIDE / 2], in[MAX_SIDE];
#pragma GCC unroll 8
    for (ptrdiff_t i = 0; i < n; i++) in[i] = line[i * stride];
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < (n + 1) / 2; i++) {
        ptrdiff_t mirror = n - 1 - i;
        if (inverse) {
            vec even = COSINE(n, 0, i) * in[0], odd = COSINE(n, 1, i) * in[1];
#pragma GCC unroll 8
            for (ptrdiff_t k = 2; k < n; k++) *(k % 2 ? &odd : &even) += COSINE(n, k, i) * in[k];
            line[mirror * stride] = even - odd;
            line[i * stride] = i == mirror ? even : even + odd;
        } else {
            folded[0][i] = i == mirror ? in[i] : in[i] + in[mirror];
            folded[1][i] = in[i] - in[mirror];
        }
    }
    if (inverse) return;
#pragma GCC unroll 8
    for (ptrdiff_t k = 0; k < n; k++) {
        vec sum = COSINE(n, k, 0) * folded[k % 2][0];
#pragma GCC unroll 4
        for (ptrdiff_t i = 1; i < (n + 1 - k % 2) / 2; i++)
            sum += COSINE(n, k, i) * folded[k % 2][i];
        line[k * stride] = sum;
    }
}

/* The DCT along the middle axis of `count` vectors that are shaped (any, n, stride). */
INLINE void VARIANT(dct_axis)(vec *values, ptrdiff_t count, ptrdiff_t n, ptrdiff_t stride,
                              int inverse)
{
#define LINES(n)                                                                       \
    case n:                                                                            \
        for (vec *start = values; start < values + count; start += n * stride)         \
            for (ptrdiff_t i = 0; i < stride; i++)                                     \
                VARIANT(dct_line)(start + i, stride, n, inverse);                      \
        break
    switch (n) { LINES(2); LINES(3); LINES(4); LINES(5); LINES(6); LINES(8); }
#undef LINES
}

/* The DCT of every block, and along the runs if `across`. */
INLINE void VARIANT(dct)(const Filter *filter, vec *group, int across, int inverse)
{
    int sides[] = {filter->size / HAAR, filter->block.x, filter->block.y, filter->block.z};
    ptrdiff_t count = filter->area * filter->size / LANES;
#pragma GCC unroll 1
    for (ptrdiff_t axis = 0, stride = HAAR / LANES; axis < 4; stride *= sides[axis++])
        if (axis || across) VARIANT(dct_axis)(group, count, sides[axis], stride, inverse);
}

/* The Haar transform of HAAR vectors, or its inverse, in place. The mean goes first. */
INLINE void VARIANT(haar)(vec *v, int inverse)
{
    const float root_half = 0.70710678f;
#pragma GCC unroll 4
    for (ptrdiff_t level = 0; level < HAAR_LEVELS; level++) {
        ptrdiff_t gap = inverse ? HAAR / 2 >> level : 1 << level;
#pragma GCC unroll 8
        for (ptrdiff_t i = 0; i < HAAR; i += 2 * gap) {
            vec second = root_half * v[i + gap];
            v[i + gap] = root_half * v[i] - second;
            v[i] = root_half * v[i] + second;
        }
    }
}
