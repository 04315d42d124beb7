/* The body of blur.c, which dispatch.h compiles once per instruction set.
 *
 * Both passes are a weighted sum of lines. `middle` points into an array of pointers, so that
 * middle[-reach] to middle[reach] are the lines under the kernel. Along y they are rows of the
 * page. Along x they are one row, shifted by -reach to reach pixels.
 */

/* The sum of `mix_lines`, for `count` vectors (at most 8) of LANES pixels, from pixel x on.
 * Several sums at once hide the latency of each.
 */
INLINE void VARIANT(mix_vectors)(const float **middle, float *out, Filter f, ptrdiff_t x, int count)
{
    vec sums[8];
    _Pragma("GCC unroll 8") for (int v = 0; v < count; v++)
        sums[v] = f.taps[0] * load(middle[0] + x + v * LANES);
    for (ptrdiff_t k = 1; k <= f.reach; k++) {
        if (!f.taps[k]) continue; /* most taps of a comb are 0 */
        const float *before = middle[-k] + x, *after = middle[k] + x;
        _Pragma("GCC unroll 8") for (int v = 0; v < count; v++)
            sums[v] += f.taps[k] * (load(before + v * LANES) + load(after + v * LANES));
    }
    _Pragma("GCC unroll 8") for (int v = 0; v < count; v++) store(out + x + v * LANES, sums[v]);
}

/* Writes the weighted sum of the lines, for each x of a row:
 *     out[x] = taps[0] middle[0][x] + sum over k of taps[k] (middle[-k][x] + middle[k][x])
 */
static void VARIANT(mix_lines)(const float **middle, float *out, const Filter f)
{
    ptrdiff_t x = 0;
    for (; x + 8 * LANES <= f.width; x += 8 * LANES) VARIANT(mix_vectors)(middle, out, f, x, 8);
    for (; x + 3 * LANES <= f.width; x += 3 * LANES) VARIANT(mix_vectors)(middle, out, f, x, 3);
    for (; x + LANES <= f.width; x += LANES) VARIANT(mix_vectors)(middle, out, f, x, 1);
    if (x && x < f.width) { /* the last few pixels, by a vector that overlaps the one before */
        VARIANT(mix_vectors)(middle, out, f, f.width - LANES, 1);
        return;
    }
    for (; x < f.width; x++) { /* a row that is shorter than a vector */
        out[x] = f.taps[0] * middle[0][x];
        for (ptrdiff_t k = 1; k <= f.reach; k++)
            out[x] += f.taps[k] * (middle[-k][x] + middle[k][x]);
    }
}

/* Filters one page, a row of the result at a time. `lines` and `row` are scratch from blur.c. */
static void VARIANT(blur_page)(const float *page, float *result, const Filter f,
                               const float **lines, float *row)
{
    const float **middle = lines + f.reach;
    float *inside = row + f.reach;
    const float *zeros = inside + f.width + f.reach;
    for (ptrdiff_t y = 0; y < f.height; y++) {
        /* Along y, from the rows around y into the scratch row. */
        for (ptrdiff_t k = -f.reach; k <= f.reach; k++) {
            const ptrdiff_t from = mirrored(y + k, f.height);
            /* `from` differs from y + k only beyond the page. */
            middle[k] = f.mirrors || from == y + k ? page + from * f.width : zeros;
        }
        VARIANT(mix_lines)(middle, inside, f);

        /* The margins of the scratch row get its mirror images, or else stay zeros. */
        for (ptrdiff_t k = 1; f.mirrors && k <= f.reach; k++) {
            inside[-k] = inside[mirrored(-k, f.width)];
            inside[f.width - 1 + k] = inside[mirrored(f.width - 1 + k, f.width)];
        }

        /* Along x, from the scratch row into the result. */
        for (ptrdiff_t k = -f.reach; k <= f.reach; k++) middle[k] = inside + k;
        VARIANT(mix_lines)(middle, result + y * f.width, f);
    }
}
