/* The body of halving.c, which dispatch.h compiles once per instruction set. The compiler
 * vectorises these loops itself.
 */

/* Writes row y of doubled(half) to `out`. `half` is (rows, columns), and the row twice as long.
 *
 * Along each axis, v[i] splits into v[i] - rise and v[i] + rise, with
 * rise = (v[i + 1] - v[i - 1]) / 8. Beyond the ends, the end values repeat.
 * `along_y` is scratch for columns + 2 values.
 */
static void VARIANT(double_row)(const float *half, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t y,
                                float *restrict along_y, float *restrict out)
{
    /* Along y: an even row is the upper of its pair, and an odd row the lower. */
    const float *own = half + y / 2 * columns;
    const float *above = y / 2 > 0 ? own - columns : own;
    const float *below = y / 2 < rows - 1 ? own + columns : own;
    const float slope_weight = y % 2 ? 1.0f / 8 : -1.0f / 8;
    for (ptrdiff_t i = 0; i < columns; i++)
        along_y[i + 1] = own[i] + slope_weight * (below[i] - above[i]);

    /* Along x, with one repeated value beyond each end. */
    along_y[0] = along_y[1];
    along_y[columns + 1] = along_y[columns];
    for (ptrdiff_t i = 0; i < columns; i++) {
        const float rise = (along_y[i + 2] - along_y[i]) / 8;
        out[2 * i] = along_y[i + 1] - rise;
        out[2 * i + 1] = along_y[i + 1] + rise;
    }
}

/* Writes p.out, a row at a time. `scratch` holds four rows, each with three pixels to spare. */
static void VARIANT(rebuild_page)(const Pages p, float *scratch)
{
    const ptrdiff_t rows = (p.height + 1) / 2, columns = (p.width + 1) / 2, stride = p.width + 3;
    float *along_y = scratch, *coarse = along_y + stride, *denoised = coarse + stride;
    float *limits = denoised + stride;
    for (ptrdiff_t y = 0; y < p.height; y++) {
        /* This row of doubled(half), of doubled(denoised), and of the thresholds. */
        VARIANT(double_row)(p.half, rows, columns, y, along_y, coarse);
        VARIANT(double_row)(p.denoised, rows, columns, y, along_y, denoised);
        for (ptrdiff_t i = 0; i < columns; i++)
            limits[2 * i] = limits[2 * i + 1] = p.limits[y / 2 * columns + i];

        /* out = doubled(denoised) + fine (1 - (limit / max(|fine|, limit))^2) */
        const float *page = p.page + y * p.width;
        float *restrict out = p.out + y * p.width;
        for (ptrdiff_t x = 0; x < p.width; x++) {
            const float fine = page[x] - coarse[x], absolute = fabsf(fine);
            const float ratio = limits[x] / (absolute > limits[x] ? absolute : limits[x]);
            out[x] = denoised[x] + fine * (1 - ratio * ratio);
        }
    }
}
