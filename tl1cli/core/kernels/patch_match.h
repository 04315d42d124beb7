/* Block matching. Compiled once per instruction set: see dispatch.h.
 *
 * A reference block is 2 x 2 cells of STEP x STEP pixels, and shares each cell with three other
 * references, so squared differences are summed once per cell. Lanes run across candidates.
 */

/* Distances from the cell at `cell` to the LANES cells that start at `others`. */
INLINE vec VARIANT(cell_distances)(const float *cell, const float *others, ptrdiff_t stride)
{
    vec sum = {0};
    for (int y = 0; y < STEP; y++) {
        vec row = {0};
        for (int x = 0; x < STEP; x++) {
            vec difference = load(others + y * stride + x) - cell[y * stride + x];
            row += difference * difference;
        }
        sum += row;
    }
    return sum;
}

/* Writes the keys of the block whose lower right cell is `cell`. A key is a distance with the
 * candidate's number in its lowest bits: positive floats sort like their bits, and none tie.
 * `left` holds the previous cell's distances and `above` those of the two cells over these. */
INLINE void VARIANT(score_candidates)(const Search *search, const float *restrict cell,
                                      float *restrict left, float *restrict above,
                                      uint32_t *restrict keys)
{
    ptrdiff_t stride = search->width + 2 * REACH;
    mask number;
    for (int lane = 0; lane < LANES; lane++) number[lane] = lane;
    for (int i = 0; i < CANDIDATES; i += LANES, number += LANES) {
        const float *others = cell + (i / SEARCH - REACH) * stride + i % SEARCH - REACH;
        vec right = VARIANT(cell_distances)(cell, others, stride);
        vec below = load(left + i) + right;
        vec distance = load(above + i) + below + load(search->handicap + i);
        store(left + i, right);
        store(above + i, below);
        mask key = ((mask)distance & -CANDIDATES) | number;
        memcpy(keys + i, &key, sizeof key);
    }
}

/* The least of SEARCH keys that is `floor` or more. Smaller ones wrap around, out of the way. */
INLINE uint32_t VARIANT(least_from)(const uint32_t *keys, uint32_t floor)
{
    uint32_t least = UINT32_MAX - floor;
#pragma GCC unroll 1 /* unrolled, it would not be vectorised */
    for (int i = 0; i < SEARCH; i++) least = keys[i] - floor < least ? keys[i] - floor : least;
    return least + floor;
}

/* Fills a group with the nearest candidates, in order, by a tournament between rows of keys. */
INLINE void VARIANT(pick_nearest)(const uint32_t *keys, ptrdiff_t reference, ptrdiff_t width,
                                  Group group)
{
    const uint32_t infinity = 0x7f800000;
    uint32_t leaders[SEARCH];
    for (int row = 0; row < SEARCH; row++)
        leaders[row] = VARIANT(least_from)(keys + row * SEARCH, 0);
    for (int block = 0; block < GROUP; block++) {
        uint32_t key = VARIANT(least_from)(leaders, 0);
        int row = key % CANDIDATES / SEARCH, column = key % SEARCH;
        /* Even NaN pixels must not lead to a block outside the plane. */
        group[block] = reference + (key < infinity ? (row - REACH) * width + column - REACH : 0);
        uint32_t next = VARIANT(least_from)(keys + row * SEARCH, key + 1);
        /* Not leaders[row] = next: a vector load stalls behind a scalar store. */
#pragma GCC unroll 1
        for (int i = 0; i < SEARCH; i++) leaders[i] = leaders[i] == key ? next : leaders[i];
    }
}

/* `scratch` holds (width / STEP + 1) * CANDIDATES floats. */
static void VARIANT(match_blocks)(const Search *search, Group *groups, float *scratch)
{
    ptrdiff_t width = search->width, stride = width + 2 * REACH;
    uint32_t keys[CANDIDATES] __attribute__((aligned(64)));
    for (ptrdiff_t y = 0; y < search->height; y += STEP)
        for (ptrdiff_t x = 0; x < width; x += STEP) {
            const float *cell = search->guide + (y + REACH) * stride + x + REACH;
            float *above = scratch + (x / STEP + 1) * CANDIDATES;
            VARIANT(score_candidates)(search, cell, scratch, above, keys);
            if (y && x)
                VARIANT(pick_nearest)(keys, (y - STEP) * width + x - STEP, width, *groups++);
        }
}
