/* The orthonormal transform of a group: a 2-D DCT of each block, and a Haar transform across
 * the blocks. Compiled once per instruction set: see dispatch.h.
 *
 * Along a block's rows the DCT is a plain matrix product, which needs no shuffles. Down its
 * columns it uses the symmetry of the basis: even rows are even, and odd rows odd.
 */

/* As much of a block's row as fits a register. */
#define SPAN (LANES < BLOCK ? LANES : BLOCK)
#define span VARIANT(span)
typedef float span __attribute__((vector_size(4 * SPAN), aligned(4), may_alias));

/* SPAN columns of the product of a row and a BLOCK x BLOCK matrix. */
INLINE span VARIANT(row_times)(const float *row, const float *matrix)
{
    span sum = row[0] * *(const span *)matrix;
    for (int i = 1; i < BLOCK; i++) sum += row[i] * *(const span *)(matrix + i * BLOCK);
    return sum;
}

INLINE void VARIANT(dct)(const float *restrict pixels, ptrdiff_t width, const float *basis,
                         const float *transposed, float *restrict spectrum)
{
    for (int x = 0; x < BLOCK; x += SPAN) {
        span folded[2][BLOCK / 2];
#pragma GCC unroll 4
        for (int y = 0; y < BLOCK / 2; y++) {
            span top = VARIANT(row_times)(pixels + y * width, transposed + x);
            span bottom = VARIANT(row_times)(pixels + (BLOCK - 1 - y) * width, transposed + x);
            folded[0][y] = top + bottom;
            folded[1][y] = top - bottom;
        }
#pragma GCC unroll 8
        for (int k = 0; k < BLOCK; k++) {
            span sum = basis[k * BLOCK] * folded[k % 2][0];
            for (int y = 1; y < BLOCK / 2; y++) sum += basis[k * BLOCK + y] * folded[k % 2][y];
            *(span *)(spectrum + k * BLOCK + x) = sum;
        }
    }
}

/* Adds the inverse DCT of `spectrum`, times `window`, to the block at `sums`. */
INLINE void VARIANT(add_inverse_dct)(const float *restrict spectrum, const float *basis,
                                     const float *window, float *restrict sums, ptrdiff_t width)
{
    for (int x = 0; x < BLOCK; x += SPAN) {
        span rows[BLOCK];
#pragma GCC unroll 8
        for (int k = 0; k < BLOCK; k++)
            rows[k] = VARIANT(row_times)(spectrum + k * BLOCK, basis + x);
#pragma GCC unroll 4
        for (int y = 0; y < BLOCK / 2; y++) {
            span even = basis[y] * rows[0], odd = basis[BLOCK + y] * rows[1];
            for (int k = 2; k < BLOCK; k += 2) {
                even += basis[k * BLOCK + y] * rows[k];
                odd += basis[(k + 1) * BLOCK + y] * rows[k + 1];
            }
            span taper = *(const span *)(window + y * BLOCK + x); /* the window is symmetric */
            *(span *)(sums + y * width + x) += taper * (even + odd);
            *(span *)(sums + (BLOCK - 1 - y) * width + x) += taper * (even - odd);
        }
    }
}

/* The Haar transform across the blocks, or its inverse, in place. The mean goes in block 0. */
INLINE void VARIANT(haar)(float blocks[GROUP][AREA], int inverse)
{
    const float root_half = 0.70710678f;
    for (int i = 0; i < AREA; i += LANES) {
        vec v[GROUP];
#pragma GCC unroll 16
        for (int block = 0; block < GROUP; block++) v[block] = load(blocks[block] + i);
#pragma GCC unroll 4
        for (int level = 0; level < HAAR_LEVELS; level++) {
            int gap = inverse ? GROUP / 2 >> level : 1 << level;
#pragma GCC unroll 8
            for (int block = 0; block < GROUP; block += 2 * gap) {
                vec first = root_half * v[block], second = root_half * v[block + gap];
                v[block] = first + second;
                v[block + gap] = first - second;
            }
        }
#pragma GCC unroll 16
        for (int block = 0; block < GROUP; block++) store(blocks[block] + i, v[block]);
    }
}
