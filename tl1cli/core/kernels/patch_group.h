/* From a stack to a group's coefficients, and back. Compiled once per instruction set. */

/* Runs `statement` for each row of the blocks at one `place` of the runs. The row is at `from` in
 * the stack and at `to` in block b. Its `width` is a constant, so that it is moved at once. */
#define EACH_ROW_OF_WIDTH(n, statement)                                                  \
    case n:                                                                              \
        for (ptrdiff_t b = 0, width = n; b < HAAR; b++)                                  \
            for (ptrdiff_t z = 0; z < block.z; z++) {                                    \
                ptrdiff_t from = corners[b * run + place] + z * shape.y * shape.x;       \
                _Pragma("GCC unroll 8")                                                  \
                for (ptrdiff_t y = 0, to = z * n * n; y < n; y++, from += shape.x, to += n) \
                    statement;                                                           \
            }                                                                            \
        break
#define EACH_ROW(statement)                                                           \
    switch (block.x) {                                                                \
        EACH_ROW_OF_WIDTH(4, statement);                                              \
        EACH_ROW_OF_WIDTH(5, statement);                                              \
        EACH_ROW_OF_WIDTH(6, statement);                                              \
        EACH_ROW_OF_WIDTH(8, statement);                                              \
    }

/* Adds `pixels` to a row. */
INLINE void VARIANT(add_row)(float *restrict row, const float *restrict pixels, ptrdiff_t width)
{
    typedef float eight __attribute__((vector_size(32), aligned(4), may_alias));
    typedef float four __attribute__((vector_size(16), aligned(4), may_alias));
    if (width == 8) {
        *(eight *)row += *(const eight *)pixels;
        return;
    }
    *(four *)row += *(const four *)pixels;
    for (ptrdiff_t x = 4; x < width; x++) row[x] += pixels[x];
}

/* Fills `group`, which has room for the area rounded up to LANES, with the DCTs of the blocks at
 * `corners`. With `across`, it also transforms across the blocks. */
static void VARIANT(transform_group)(const Filter *filter, const float *stack,
                                     const int32_t *corners, int across, vec *restrict group)
{
    Triple shape = filter->shape, block = filter->block;
    ptrdiff_t run = filter->size / HAAR, area = filter->area, stride = filter->size / LANES;
    _Alignas(64) float pixels[HAAR][MAX_AREA];
    for (ptrdiff_t place = 0; place < run; place++) {
        for (ptrdiff_t b = 0; area % LANES && b < HAAR; b++)
            store(pixels[b] + area / LANES * LANES, splat(0));
        EACH_ROW(memcpy(pixels[b] + to, stack + from, width * sizeof(float)))
        for (ptrdiff_t i = 0; i < area; i += LANES) {
            vec v[HAAR], *out = group + i * stride + place * (HAAR / LANES);
#pragma GCC unroll 16
            for (ptrdiff_t b = 0; b < HAAR; b++) v[b] = load(pixels[b] + i);
            if (across) VARIANT(haar)(v, 0);
#pragma GCC unroll 4
            for (ptrdiff_t b = 0; b < HAAR; b += LANES) VARIANT(transpose)(v + b);
#pragma GCC unroll 16
            for (ptrdiff_t b = 0; b < HAAR; b++) out[b % LANES * stride + b / LANES] = v[b];
        }
    }
    VARIANT(dct)(filter, group, across, 0);
}

/* Undoes `transform_group`, and adds each block, times the window and `weight`, to the sums. The
 * weight is added at each block's corner, for `spread_weights`. */
static void VARIANT(add_group)(const Filter *filter, vec *restrict group, const int32_t *corners,
                               int across, float weight)
{
    Triple shape = filter->shape, block = filter->block;
    ptrdiff_t run = filter->size / HAAR, area = filter->area, stride = filter->size / LANES;
    _Alignas(64) float pixels[HAAR][MAX_AREA], window[MAX_AREA];
    for (ptrdiff_t b = 0; b < filter->size; b++) filter->weights[corners[b]] += weight;
    store(window + (area - 1) / LANES * LANES, splat(0));
    for (ptrdiff_t i = 0; i < area; i++) window[i] = weight * filter->window[i];
    VARIANT(dct)(filter, group, across, 1);
    for (ptrdiff_t place = 0; place < run; place++) {
        for (ptrdiff_t i = 0; i < area; i += LANES) {
            vec v[HAAR], *in = group + i * stride + place * (HAAR / LANES);
#pragma GCC unroll 16
            for (ptrdiff_t b = 0; b < HAAR; b++) v[b] = in[b % LANES * stride + b / LANES];
#pragma GCC unroll 4
            for (ptrdiff_t b = 0; b < HAAR; b += LANES) VARIANT(transpose)(v + b);
            if (across) VARIANT(haar)(v, 1);
#pragma GCC unroll 16
            for (ptrdiff_t b = 0; b < HAAR; b++) store(pixels[b] + i, v[b] * load(window + i));
        }
        EACH_ROW(VARIANT(add_row)(filter->sums + from, pixels[b] + to, width))
    }
}

/* Spreads the weights from the blocks' corners over their windows, one axis at a time. No block
 * crosses the end of an axis, so the stack can be treated as one line. */
static void VARIANT(spread_weights)(const Filter *filter)
{
    Triple shape = filter->shape, block = filter->block;
    ptrdiff_t sides[] = {block.x, block.y, block.z}, strides[] = {1, shape.x, shape.x * shape.y};
    for (ptrdiff_t axis = 0, gap = 1; axis < 3 && sides[axis] > 1; gap *= sides[axis++]) {
        ptrdiff_t side = sides[axis], stride = strides[axis], end = volume_of(shape);
        float taper[MAX_SIDE], *weights = filter->weights;
        for (ptrdiff_t k = 0; k < side; k++)
            taper[k] = filter->window[k * gap] / (axis ? filter->window[0] : 1);
        for (; end >= LANES + side * stride; end -= LANES) {
            vec sum = {0};
            for (ptrdiff_t k = 0; k < side; k++)
                sum += taper[k] * load(weights + end - LANES - k * stride);
            store(weights + end - LANES, sum);
        }
        while (end--) {
            weights[end] *= taper[0];
            for (ptrdiff_t k = 1; k < side && k * stride <= end; k++)
                weights[end] += taper[k] * weights[end - k * stride];
        }
    }
}
