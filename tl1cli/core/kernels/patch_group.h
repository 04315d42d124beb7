/* From a stack to a group's coefficients, and back to the weighted sums of blocks. The NumPy twins
 * are `_spectra` and `_aggregate` in core/patch/filtering.py. Compiled once per instruction set:
 * see dispatch.h.
 *
 * In the stack, a vector holds neighbouring pixels of one block. In a `group`, it holds one
 * frequency of neighbouring blocks: the layout is (frequency, block), with size / LANES vectors for
 * each frequency. So blocks are transposed on their way in and out, HAAR of them at a time.
 */

/* Runs `statement` with the blocks' `side` as a constant, so that the loops over it unroll. */
#define WITH_SIDE(n, statement) case n: { const ptrdiff_t side = n; statement; } break
#define WITH_CONSTANT_SIDE(statement) \
    switch (filter->block.x) {        \
        WITH_SIDE(4, statement);      \
        WITH_SIDE(5, statement);      \
        WITH_SIDE(6, statement);      \
        WITH_SIDE(8, statement);      \
    }

/* Runs `statement` for each row y of each of the HAAR blocks at `corners`. The row starts at index
 * `from` in the stack, and at index `to` in the flattened block b. */
#define EACH_ROW(statement)                                                                \
    for (ptrdiff_t b = 0; b < HAAR; b++)                                                   \
        for (ptrdiff_t z = 0; z < depth; z++) {                                            \
            ptrdiff_t from = corners[b] + z * shape.y * shape.x, to = z * side * side;     \
            _Pragma("GCC unroll 8")                                                        \
            for (ptrdiff_t y = 0; y < side; y++, from += shape.x, to += side) statement;   \
        }

/* Copies a row of `width` pixels from the stack into a flattened block.
 *
 * A row of 5 or 6 pixels moves faster as one of 8, and the next row overwrites the excess. That
 * stays inside the stack, and inside the block's copy, unless the row is the last of its page. */
INLINE void VARIANT(copy_row)(float *pixels, const float *row, ptrdiff_t width, int is_last)
{
    if (is_last) memcpy(pixels, row, width * sizeof(float));
    else memcpy(pixels, row, MAX_SIDE * sizeof(float));
}

/* Adds a row of `width` pixels of a flattened block to the stack. Where it is safe, as in
 * `copy_row`, 8 floats are added at once, with those beyond the width masked to 0. */
INLINE void VARIANT(add_row)(float *restrict row, const float *restrict pixels, ptrdiff_t width,
                             int is_last)
{
    typedef float eight __attribute__((vector_size(32), aligned(4), may_alias));
    typedef int32_t bits __attribute__((vector_size(32)));
    typedef float four __attribute__((vector_size(16), aligned(4), may_alias));
    if (LANES > 4 && (width == 8 || (width > 4 && !is_last))) {
        bits inside = (bits){0, 1, 2, 3, 4, 5, 6, 7} < (int32_t)width;
        *(eight *)row += (eight)((bits)*(const eight *)pixels & inside);
        return;
    }
    ptrdiff_t x = 0;
    for (; x + 4 <= width; x += 4) *(four *)(row + x) += *(const four *)(pixels + x);
    for (; x < width; x++) row[x] += pixels[x];
}

/* Turns LANES vectors, each with pixels of one block, into a vector for each pixel. If those pixels
 * make whole rows, it also takes the DCT of each row. With `inverse` it undoes both. */
INLINE void VARIANT(transpose_with_row_dct)(vec *v, ptrdiff_t side, int inverse)
{
    if (!inverse) VARIANT(transpose)(v);
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < LANES; i += side)
        if (VARIANT(whole_rows)(side)) VARIANT(dct_line)(v + i, 1, side, inverse);
    if (inverse) VARIANT(transpose)(v);
}

/* Fills `group` with the DCT coefficients of the `size` blocks at `corners` in the stack. If
 * `with_haar`, it also transforms across the blocks. That comes first, while each block is still a
 * vector of its own; the transforms act on different axes, so their order is free. */
INLINE void VARIANT(transform_blocks)(const Filter *filter, const float *stack,
                                      const int32_t *corners, ptrdiff_t side, ptrdiff_t size,
                                      int with_haar, vec *restrict group)
{
    Triple shape = filter->shape;
    ptrdiff_t depth = depth_of(filter->block, side), area = depth * side * side;
    ptrdiff_t stride = size / LANES;
    int is_direct = side % 4 == 0; /* if not, blocks are first copied to `pixels` */
    _Alignas(64) float pixels[HAAR][MAX_AREA];
    for (ptrdiff_t first = 0; first < size; first += HAAR, corners += HAAR) {
        if (!is_direct) {
            for (ptrdiff_t b = 0; b < HAAR; b++) store(pixels[b] + area / LANES * LANES, splat(0));
            EACH_ROW(VARIANT(copy_row)(pixels[b] + to, stack + from, side, y == side - 1))
        }
#pragma GCC unroll 1
        for (size_t i = 0; i < (size_t)area; i += LANES) {
            /* Pixels i to i + LANES - 1 of each block, which start at (z, y, x) in it. */
            size_t x = i % side, y = i / side % side, z = i / side / side;
            const float *start = stack + (z * shape.y + y) * shape.x + x;
            vec v[HAAR], *out = group + i * stride + first / LANES;
#pragma GCC unroll 16
            for (ptrdiff_t b = 0; b < HAAR; b++)
                v[b] = is_direct ? VARIANT(load_rows)(start + corners[b], shape.x, side)
                                 : load(pixels[b] + i);
            if (with_haar) VARIANT(haar)(v, 0);
#pragma GCC unroll 4
            for (ptrdiff_t b = 0; b < HAAR; b += LANES) {
                VARIANT(transpose_with_row_dct)(v + b, side, 0);
#pragma GCC unroll 16
                for (ptrdiff_t k = 0; k < LANES; k++) out[k * stride + b / LANES] = v[b + k];
            }
        }
    }
    VARIANT(dct)(group, depth, side, size, 0);
}

/* Undoes the steps of `transform_blocks` in the opposite order, which overwrites `group`, and adds
 * up the blocks that result:
 *
 *     sums[the block's pixels] += weight * window * block;   weights[its corner] += weight
 */
INLINE void VARIANT(add_blocks)(const Filter *filter, vec *restrict group, const int32_t *corners,
                                ptrdiff_t side, ptrdiff_t size, int with_haar, float weight)
{
    Triple shape = filter->shape;
    ptrdiff_t depth = depth_of(filter->block, side), area = depth * side * side;
    ptrdiff_t stride = size / LANES;
    float *sums = filter->sums;
    int is_direct = side % LANES == 0; /* if not, blocks are first gathered in `pixels` */
    _Alignas(64) float pixels[HAAR][MAX_AREA], window[MAX_AREA];
    for (ptrdiff_t b = 0; b < size; b++) filter->weights[corners[b]] += weight;
    store(window + (area - 1) / LANES * LANES, splat(0));
    for (ptrdiff_t i = 0; i < area; i++) window[i] = weight * filter->window[i];
    VARIANT(dct)(group, depth, side, size, 1);
    for (ptrdiff_t first = 0; first < size; first += HAAR, corners += HAAR) {
#pragma GCC unroll 1
        for (ptrdiff_t i = 0; i < area; i += LANES) {
            vec v[HAAR], *in = group + i * stride + first / LANES;
#pragma GCC unroll 4
            for (ptrdiff_t b = 0; b < HAAR; b += LANES) {
#pragma GCC unroll 16
                for (ptrdiff_t k = 0; k < LANES; k++) v[b + k] = in[k * stride + b / LANES];
                VARIANT(transpose_with_row_dct)(v + b, side, 1);
            }
            if (with_haar) VARIANT(haar)(v, 1);
            size_t x = i % side, y = i / side % side, z = i / side / side;
            float *start = sums + (z * shape.y + y) * shape.x + x;
            const vec taper = load(window + i);
#pragma GCC unroll 16
            for (ptrdiff_t b = 0; b < HAAR; b++)
                if (is_direct) store(start + corners[b], load(start + corners[b]) + v[b] * taper);
                else store(pixels[b] + i, v[b] * taper);
        }
        if (!is_direct)
            EACH_ROW(VARIANT(add_row)(sums + from, pixels[b] + to, side, y == side - 1))
    }
}

/* Fills `group`, which has room for the area rounded up to LANES, with the DCTs of the blocks at
 * `corners`. If `with_haar`, there are HAAR blocks, and it also transforms across them. */
static void VARIANT(transform_group)(const Filter *filter, const float *stack,
                                     const int32_t *corners, int with_haar, vec *restrict group)
{
    WITH_CONSTANT_SIDE(
        if (with_haar) VARIANT(transform_blocks)(filter, stack, corners, side, HAAR, 1, group);
        else VARIANT(transform_blocks)(filter, stack, corners, side, filter->size, 0, group))
}

/* Undoes `transform_group`, and adds each block, times the window and `weight`, to the sums. The
 * weight is added at each block's corner, for `spread_weights`. */
static void VARIANT(add_group)(const Filter *filter, vec *restrict group, const int32_t *corners,
                               int with_haar, float weight)
{
    WITH_CONSTANT_SIDE(
        if (with_haar) VARIANT(add_blocks)(filter, group, corners, side, HAAR, 1, weight);
        else VARIANT(add_blocks)(filter, group, corners, side, filter->size, 0, weight))
}

/* Turns the weights at the blocks' corners into the sum of their weighted windows, by convolving
 * them with the window. That is far less work than adding a window for every block.
 *
 * The window is separable, so along each axis in turn, with `stride` between its pixels:
 *
 *     weights[i] = sum over k of taper[k] weights[i - k stride]
 *
 * No block crosses the end of an axis, so the stack can be treated as one line. It is worked from
 * its end backwards, so that the values still to be read are not yet overwritten. */
static void VARIANT(spread_weights)(const Filter *filter)
{
    Triple shape = filter->shape, block = filter->block;
    ptrdiff_t sides[] = {block.x, block.y, block.z}, strides[] = {1, shape.x, shape.x * shape.y};
    /* `gap` is the stride of the axis within the window. */
    for (ptrdiff_t axis = 0, gap = 1; axis < 3 && sides[axis] > 1; gap *= sides[axis++]) {
        ptrdiff_t side = sides[axis], stride = strides[axis], end = volume_of(shape);
        float taper[MAX_SIDE], *weights = filter->weights;
        /* The window's edge along this axis. Only the first axis keeps the corner's value. */
        for (ptrdiff_t k = 0; k < side; k++)
            taper[k] = filter->window[k * gap] / (axis ? filter->window[0] : 1);
        for (; end >= LANES + side * stride; end -= LANES) {
            vec sum = {0};
            for (ptrdiff_t k = 0; k < side; k++)
                sum += taper[k] * load(weights + end - LANES - k * stride);
            store(weights + end - LANES, sum);
        }
        while (end--) { /* near the start, a pixel at a time */
            weights[end] *= taper[0];
            for (ptrdiff_t k = 1; k < side && k * stride <= end; k++)
                weights[end] += taper[k] * weights[end - k * stride];
        }
    }
}
