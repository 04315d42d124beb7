/* The body of cells.c, which dispatch.h compiles once for each instruction set.
 *
 * A `vec` holds LANES floats, and each lane belongs to another cell. So an array of 64 vectors is a
 * batch of LANES cells, and the code reads as if it were for one. `row` is a cell's row in the
 * table of statistics: it starts at zero, and cells.c names its columns.
 */
#include "patch_lanes.h"
#include "patch_transform.h"

/* Fills in all statistics of a cell's 64 pixels, except for RING_MEANS. */
INLINE void VARIANT(pixel_statistics)(const vec *pixels, vec *row)
{
    /* Each square of 2 x 2 pixels has two pairs across and two down, and lies in one quarter. */
    for (int y = 0; y < CELL; y += 2)
        for (int x = 0; x < CELL; x += 2) {
            const vec *top = pixels + y * CELL + x, *bottom = top + CELL;
            const vec differences[] = {
                top[0] - top[1], bottom[0] - bottom[1], /* across */
                top[0] - bottom[0], top[1] - bottom[1], /* down */
            };
            /* Means over the 32 pairs of one direction, all 64 pairs, and a quarter's 16 pixels. */
            for (int i = 0; i < 4; i++) {
                row[DIFFERENCE_MEANS + i / 2] += magnitude(differences[i]) * (2.0f / AREA);
                row[EQUAL_SHARE] += choose(differences[i] == 0, splat(1.0f / AREA), splat(0));
            }
            row[QUARTER_MEANS + y / 4 * 2 + x / 4] +=
                ((top[0] + top[1]) + (bottom[0] + bottom[1])) * (4.0f / AREA);
        }

    /* The k-th central moment is the sum of (pixel - mean)^k / 64. */
    const vec *quarters = row + QUARTER_MEANS;
    const vec mean = (quarters[0] + quarters[1] + quarters[2] + quarters[3]) / 4;
    for (int i = 0; i < AREA; i++) {
        const vec centred = pixels[i] - mean;
        const vec third_term = centred * centred * centred * (1.0f / AREA);
        row[THIRD_MOMENT] += third_term;
        row[FOURTH_MOMENT] += third_term * centred;
    }
}

/* Fills in RING_MEANS: the mean magnitude of a cell's DCT coefficients (u, v) in three rings, in
 * which the order u + v is 1 to 4, 5 to 8, and 9 to 14. Coefficient 0, the mean, is in none. */
INLINE void VARIANT(ring_means)(const vec *coefficients, vec *row)
{
    int ring_sizes[3] = {0};
#pragma GCC unroll 64
    for (int i = 1; i < AREA; i++) {
        const int order = i / CELL + i % CELL;
        const int ring = (order >= 5) + (order >= 9);
        row[RING_MEANS + ring] += magnitude(coefficients[i]);
        ring_sizes[ring]++;
    }
    for (int ring = 0; ring < 3; ring++) row[RING_MEANS + ring] /= (float)ring_sizes[ring];
}

/* Overwrites (count, 64) cells with the squares of their orthonormal DCT, with 0 for the mean, and
 * writes their (count, STATISTICS) statistics. */
static void VARIANT(transform_cells)(float *cells, ptrdiff_t count, float scale, float *statistics)
{
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        const ptrdiff_t used = count - first < LANES ? count - first : LANES;
        float *batch = cells + first * AREA;
        vec values[AREA], row[STATISTICS] = {{0}};

        /* Transpose the batch, so that values[i] is pixel i of each cell. In the last batch, the
         * lanes that are not used repeat its first cell. */
        for (int i = 0; i < AREA; i += LANES) {
            for (int lane = 0; lane < LANES; lane++)
                values[i + lane] = load(batch + (lane < used ? lane : 0) * AREA + i);
            VARIANT(transpose)(values + i);
        }
        const vec first_pixel = values[0];
        for (int i = 0; i < AREA; i++) values[i] = (values[i] - first_pixel) * scale;
        VARIANT(pixel_statistics)(values, row);

        /* The DCT across and then down, in place. `block_factor` makes it orthonormal. */
        VARIANT(dct_axis)(values, AREA, CELL, 1, 0);
        VARIANT(dct_axis)(values, AREA, CELL, CELL, 0);
        values[0] = splat(0);
#pragma GCC unroll 64
        for (int i = 1; i < AREA; i++) values[i] *= block_factor((Triple){1, CELL, CELL}, i);
        VARIANT(ring_means)(values, row);

        /* Transpose back, and store power = coefficient^2 over the pixels. */
        for (int i = 0; i < AREA; i += LANES) {
            VARIANT(transpose)(values + i);
            for (int lane = 0; lane < used; lane++)
                store(batch + lane * AREA + i, values[i + lane] * values[i + lane]);
        }
        for (int lane = 0; lane < used; lane++)
            for (int i = 0; i < STATISTICS; i++)
                statistics[(first + lane) * STATISTICS + i] = row[i][lane];
    }
}
