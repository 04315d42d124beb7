/* The body of quantisation.c, once per instruction set. */

/* product = left right. The rows of `right` and `product` lie their strides apart. */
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

/* Turns a block of the data's lead over a guess into the move that the data give the guess. */
INLINE void VARIANT(pull_block)(float *block, ptrdiff_t stride, const Tables *t)
{
    float half[SIDE * SIDE], errors[SIDE * SIDE];
    VARIANT(multiply)(*t->basis, block, stride, half, SIDE);
    VARIANT(multiply)(half, *t->transposed, SIDE, errors, SIDE);
    for (int i = 0; i < SIDE * SIDE; i += LANES) {
        const vec error = load(errors + i), reach = load((const float *)t->reach + i);
        const vec kept = error * load((const float *)t->kept + i);
        store(errors + i, error - minimum(maximum(kept, -reach), reach));
    }
    VARIANT(multiply)(errors, *t->basis, SIDE, half, SIDE);
    VARIANT(multiply)(*t->transposed, half, SIDE, block, stride);
}

/* One row of blocks at a time, through `means`. `across` is a constant in the usual cases. */
INLINE void VARIANT(step_bands)(const Planes p, const Tables *t, float *restrict means, int across)
{
    const ptrdiff_t count = p.width / across, band = SIDE * p.down;
    const float share = 1.f / (p.down * across);
    for (ptrdiff_t top = 0; top < p.height; top += band) {
        /* v takes the argument of its prox, and `means` the data's lead over that. */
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
        for (ptrdiff_t left = 0; left < count; left += SIDE)
            VARIANT(pull_block)(means + left, count, t);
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

static void VARIANT(step_data)(const Planes p, const Tables *t, float *means)
{
    if (p.across == 1)
        VARIANT(step_bands)(p, t, means, 1);
    else if (p.across == 2)
        VARIANT(step_bands)(p, t, means, 2);
    else
        VARIANT(step_bands)(p, t, means, p.across);
}
