/* The arithmetic of quantisation.c, whose first comment has the equations and names. Compiled once
 * per instruction set: see dispatch.h.
 */

/* The product of two 8 x 8 matrices. The rows of `right` and of `product` lie their strides apart,
 * so that either can be a block within a wider array. */
INLINE void VARIANT(multiply)(const float *left, const float *right, ptrdiff_t right_stride,
                              float *product, ptrdiff_t product_stride)
{
    Row rows[SIDE];
    for (int k = 0; k < SIDE; k++) rows[k] = *(const Row *)(right + k * right_stride);
    for (int i = 0; i < SIDE; i++) {
        Row sum = left[i * SIDE] * rows[0];
        for (int k = 1; k < SIDE; k++) sum += left[i * SIDE + k] * rows[k];
        *(Row *)(product + i * product_stride) = sum;
    }
}

/* Replaces an 8 x 8 block of the residual f - shifted by the move that the data give it. With B the
 * DCT's basis, and the rows of the block `stride` apart:
 *
 *     errors    = B block B'
 *     remaining = clip(remaining_share * errors, -half_widths, half_widths)
 *     block     = B' (errors - remaining) B
 */
INLINE void VARIANT(pull_block)(float *block, ptrdiff_t stride, const Tables *t)
{
    float half[SIDE * SIDE]; /* the block, transformed along one axis only */
    float errors[SIDE * SIDE];
    VARIANT(multiply)(*t->basis, block, stride, half, SIDE);
    VARIANT(multiply)(half, *t->transposed, SIDE, errors, SIDE);
    for (int i = 0; i < SIDE * SIDE; i += LANES) {
        const vec error = load(errors + i);
        const vec half_width = load((const float *)t->half_widths + i);
        const vec shrunk = error * load((const float *)t->remaining_share + i);
        store(errors + i, error - minimum(maximum(shrunk, -half_width), half_width));
    }
    VARIANT(multiply)(errors, *t->basis, SIDE, half, SIDE);
    VARIANT(multiply)(*t->transposed, half, SIDE, block, stride);
}

/* Updates v and the target, a *band* at a time: the rows of pixels that make one row of blocks.
 * `means` holds that band's SIDE rows of samples. `across` is p.across, as a constant. */
INLINE void VARIANT(step_bands)(const Planes p, const Tables *t, float *restrict means, int across)
{
    const ptrdiff_t count = p.width / across;    /* samples in a row */
    const ptrdiff_t band = SIDE * p.down;        /* rows of pixels */
    const float share = 1.f / (p.down * across); /* of a pixel in its sample's mean */
    for (ptrdiff_t top = 0; top < p.height; top += band) {
        /* v = shifted, and means = the mean of f - shifted over the pixels of each sample. */
        memset(means, 0, SIDE * count * sizeof *means);
        for (ptrdiff_t y = 0; y < band; y++) {
            const ptrdiff_t start = (top + y) * p.width;
            const float *u = p.u + start, *f = p.f + start, *target = p.target + start;
            float *restrict v = p.v + start, *restrict mean = means + y / p.down * count;
            for (ptrdiff_t x = 0; x < p.width; x++)
                v[x] += p.relaxation * (u[x] - v[x]) + (v[x] - target[x]);
            for (ptrdiff_t i = 0; i < count; i++)
                for (int k = 0; k < across; k++)
                    mean[i] += share * (f[i * across + k] - v[i * across + k]);
        }
        /* means = move */
        for (ptrdiff_t left = 0; left < count; left += SIDE)
            VARIANT(pull_block)(means + left, count, t);
        /* v += move, and target = v + move, with each sample's move for all of its pixels. */
        for (ptrdiff_t y = 0; y < band; y++) {
            const float *move = means + y / p.down * count;
            float *restrict v = p.v + (top + y) * p.width;
            float *restrict target = p.target + (top + y) * p.width;
            for (ptrdiff_t i = 0; i < count; i++)
                for (int k = 0; k < across; k++) {
                    v[i * across + k] += move[i];
                    target[i * across + k] = v[i * across + k] + move[i];
                }
        }
    }
}

/* Takes the step. The usual subsamplings get their own copies, whose loops can be vectorised. */
static void VARIANT(step_data)(const Planes p, const Tables *t, float *means)
{
    if (p.across == 1)
        VARIANT(step_bands)(p, t, means, 1);
    else if (p.across == 2)
        VARIANT(step_bands)(p, t, means, 2);
    else
        VARIANT(step_bands)(p, t, means, p.across);
}
