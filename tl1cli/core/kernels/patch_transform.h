/* From a stack to a group's coefficients, and back. Compiled once per instruction set.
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

/* Runs `statement` for each row of each block of a run. `from` is the row's place in the stack and
 * `to` in block b. Its `width` is a constant, so that it is moved at once. */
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
