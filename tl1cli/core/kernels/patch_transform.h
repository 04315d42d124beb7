/* The DCT of a group's blocks, and the Haar transform across them. The NumPy twins are the matrices
 * of core/patch/transforms.py. Compiled once per instruction set: see dispatch.h.
 *
 * A group is held as (pixel or frequency, block), so that lanes run across blocks and a DCT along
 * any axis is ordinary arithmetic on whole vectors. All transforms work in place. They leave out
 * the factors of patch_types.h that would make them orthonormal, and the shrinkage applies those.
 */

/* The DCT of 8 vectors that lie `stride` apart, or its inverse, without `dct_factor`.
 *
 * It is a chain of butterflies (Chen, Smith and Fralick 1977). Each takes two of the values, and
 * multiplies them by the matrix [[c, s], [s, -c]]. That is symmetric, so the transpose of the whole
 * transform, which serves as its inverse, is the same chain backwards. */
INLINE void VARIANT(dct_of_8)(vec *line, ptrdiff_t stride, int inverse)
{
#define SUM_DIFF(i, j) {i, j, 1, 1}
/* s / c = tan(k pi / 16). The cosine itself is left to `dct_factor`. */
#define ROTATE(i, j, k) {i, j, 1, COSINE(8, (8 - k), 0) / COSINE(8, k, 0)}
    const struct {
        int i, j;
        float c, s;
    } chain[] = {
        SUM_DIFF(0, 7), SUM_DIFF(1, 6), SUM_DIFF(2, 5), SUM_DIFF(3, 4),
        SUM_DIFF(0, 3), SUM_DIFF(1, 2), SUM_DIFF(0, 1), ROTATE(3, 2, 2),
        {6, 5, M_SQRT1_2, M_SQRT1_2}, SUM_DIFF(7, 6), SUM_DIFF(4, 5),
        ROTATE(7, 4, 1), ROTATE(6, 5, 5),
    };
#undef SUM_DIFF
#undef ROTATE
    const int frequency[8] = {0, 4, 6, 2, 7, 3, 5, 1}; /* that the chain leaves in each place */
    const int links = sizeof chain / sizeof *chain;
    vec v[8];
#pragma GCC unroll 8
    for (int i = 0; i < 8; i++) v[i] = line[(inverse ? frequency[i] : i) * stride];
#pragma GCC unroll 16
    for (int link = 0; link < links; link++) {
        int n = inverse ? links - 1 - link : link;
        float c = chain[n].c, s = chain[n].s;
        vec x = v[chain[n].i], y = v[chain[n].j];
        v[chain[n].i] = c == s ? c * (x + y) : c * x + s * y;
        v[chain[n].j] = c == s ? c * (x - y) : s * x - c * y;
    }
#pragma GCC unroll 8
    for (int i = 0; i < 8; i++) line[(inverse ? i : frequency[i]) * stride] = v[i];
}

/* The DCT of n vectors that lie `stride` apart, or its inverse:
 *
 *     coefficient k = sum over i of COSINE(n, k, i) sample i
 *
 * Basis functions of even k are symmetric and those of odd k antisymmetric, which halves the
 * products. So the DCT first folds the samples, into the sums and the differences of mirrored
 * pairs. The inverse gets each such pair as the even terms plus and minus the odd ones. */
INLINE void VARIANT(dct_line)(vec *line, ptrdiff_t stride, ptrdiff_t n, int inverse)
{
    if (n == 8) {
        VARIANT(dct_of_8)(line, stride, inverse);
        return;
    }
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

/* The DCT, or its inverse, along the middle axis of `count` vectors shaped (any, n, stride). */
INLINE void VARIANT(dct_axis)(vec *values, ptrdiff_t count, ptrdiff_t n, ptrdiff_t stride,
                              int inverse)
{
    for (vec *start = values; start < values + count; start += n * stride)
#pragma GCC unroll 1
        for (ptrdiff_t i = 0; i < stride; i++) VARIANT(dct_line)(start + i, stride, n, inverse);
}

/* Whether a vector holds whole rows of a block. If so, patch_group.h takes the DCT along x while
 * the rows are in registers. */
INLINE int VARIANT(whole_rows)(ptrdiff_t side) { return LANES % side == 0; }

/* The DCT, or its inverse, of a group of `size` blocks of depth x side x side pixels: along y and
 * z, and along x unless `whole_rows` leaves that to the caller. */
INLINE void VARIANT(dct)(vec *group, ptrdiff_t depth, ptrdiff_t side, ptrdiff_t size, int inverse)
{
    ptrdiff_t stride = size / LANES; /* vectors for each pixel */
    ptrdiff_t count = depth * side * side * stride;
    if (!VARIANT(whole_rows)(side)) VARIANT(dct_axis)(group, count, side, stride, inverse);
    VARIANT(dct_axis)(group, count, side, side * stride, inverse);
    if (depth > 1) VARIANT(dct_axis)(group, count, side, side * side * stride, inverse);
}

/* The Haar transform of HAAR vectors, or its inverse, without `haar_factor`. Each level replaces
 * pairs that are `gap` apart by their sum and their difference, so v[0] ends as the sum of all.
 * The inverse takes the levels in the opposite order. */
INLINE void VARIANT(haar)(vec *v, int inverse)
{
#pragma GCC unroll 4
    for (ptrdiff_t level = 0; level < HAAR_LEVELS; level++) {
        ptrdiff_t gap = inverse ? HAAR / 2 >> level : 1 << level;
#pragma GCC unroll 8
        for (ptrdiff_t i = 0; i < HAAR; i += 2 * gap) {
            vec second = v[i + gap];
            v[i + gap] = v[i] - second;
            v[i] += second;
        }
    }
}
