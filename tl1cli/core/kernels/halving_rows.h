/* The body of halving.c, once per instruction set. The compiler vectorises these loops itself. */

/* Row y of a doubled half, which has so many rows and columns. */
static void VARIANT(double_row)(const float *half, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t y,
                                float *restrict mixed, float *restrict out)
{
    const float *own = half + y / 2 * columns;
    const float *above = y / 2 > 0 ? own - columns : own;
    const float *below = y / 2 < rows - 1 ? own + columns : own;
    const float share = y % 2 ? 1.0f / 8 : -1.0f / 8;
    for (ptrdiff_t i = 0; i < columns; i++) mixed[i + 1] = own[i] + share * (below[i] - above[i]);
    mixed[0] = mixed[1];
    mixed[columns + 1] = mixed[columns];
    for (ptrdiff_t i = 0; i < columns; i++) {
        const float rise = (mixed[i + 2] - mixed[i]) / 8;
        out[2 * i] = mixed[i + 1] - rise;
        out[2 * i + 1] = mixed[i + 1] + rise;
    }
}

/* `scratch` has room for four rows, each with three pixels to spare. */
static void VARIANT(rebuild_page)(const Pages p, float *scratch)
{
    const ptrdiff_t rows = (p.height + 1) / 2, columns = (p.width + 1) / 2, room = p.width + 3;
    float *mixed = scratch, *coarse = mixed + room, *denoised = coarse + room;
    float *limits = denoised + room;
    for (ptrdiff_t y = 0; y < p.height; y++) {
        VARIANT(double_row)(p.half, rows, columns, y, mixed, coarse);
        VARIANT(double_row)(p.denoised, rows, columns, y, mixed, denoised);
        for (ptrdiff_t i = 0; i < columns; i++)
            limits[2 * i] = limits[2 * i + 1] = p.limits[y / 2 * columns + i];

        const float *page = p.page + y * p.width;
        float *restrict out = p.out + y * p.width;
        for (ptrdiff_t x = 0; x < p.width; x++) {
            const float fine = page[x] - coarse[x], size = fabsf(fine);
            const float ratio = limits[x] / (size > limits[x] ? size : limits[x]);
            out[x] = denoised[x] + fine * (1 - ratio * ratio);
        }
    }
}
