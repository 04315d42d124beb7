/* Block matching: for each reference block R, the candidates B with the least
 *
 *     sum over the block's pixels of (B - R)^2  +  the candidate's bias.
 *
 * The NumPy twin is `find_groups` in core/patch/matching.py. Compiled once per instruction set: see
 * dispatch.h.
 *
 * Each lane is one of a row of neighbouring references, so the lanes are ranked side by side. They
 * are ranked by *keys*: a key is a distance with the candidate's number in its lowest bits, so that
 * none tie. Three things save work:
 *
 * - Squared differences are summed over *cells*. A block of 8 x 8 at a step of 4 is split into
 *   2 x 2 cells, which it shares with its neighbours. Any other block is a single cell.
 * - A cube shares its last pages with the next cube along z, and their sum is carried over.
 * - Candidates come in runs of RUN, one below the other, which share most of their pixels.
 */

#define FAR 1e38f /* the distance to a block that is outside the stack, or holds a NaN */

/* Adds one page's part of the squared distances between a cell and each of a run of candidates:
 *
 *     sums[n] += sum over x, y < side of (others[y + n, x] - own[y, x])^2,   for n < RUN
 *
 * `own` holds the cell column by column. In `others`, rows are `stride` apart, and column x is at
 * columns[x]. Each of its pixels is loaded once, for all the candidates that cover it. */
INLINE void VARIANT(add_distances)(ptrdiff_t side, const vec *own, const float *others,
                                   ptrdiff_t stride, const ptrdiff_t *columns, vec *sums)
{
#pragma GCC unroll 1
    for (ptrdiff_t x = 0; x < side; x++, own += side) {
        const float *column = others + columns[x];
        vec parts[RUN]; /* summed apart, so that a column need not wait for the one before */
#pragma GCC unroll 16
        for (ptrdiff_t y = 0; y < side + RUN - 1; y++, column += stride) {
            vec pixel = load(column);
#pragma GCC unroll 4
            for (ptrdiff_t n = 0; n < RUN; n++) {
                if (y < n || y - n >= side) continue;
                vec square = (pixel - own[y - n]) * (pixel - own[y - n]);
                parts[n] = y == n ? square : parts[n] + square;
            }
        }
#pragma GCC unroll 4
        for (ptrdiff_t n = 0; n < RUN; n++) sums[n] += parts[n];
    }
}

/* Sorts HAAR keys into rising order, in each lane, by odd-even merges (Batcher 1968). Each level
 * merges sorted lists in pairs. The compiler unrolls it to 63 exchanges without a branch. */
INLINE void VARIANT(sort)(vec *keys)
{
#pragma GCC unroll 4
    for (int level = 0; level < HAAR_LEVELS; level++)
#pragma GCC unroll 4
        for (int step = 0; step < HAAR_LEVELS; step++)
#pragma GCC unroll 16
            for (int i = 0; i < HAAR; i++) {
                int gap = 1 << level >> step; /* from key i to its partner; 0 past the last step */
                int merged = 2 << level;      /* the length of the lists that this level makes */
                /* Step 0 takes the keys whose bit `gap` is clear, and later steps the others. */
                if (gap && !(i & gap) == !step && i % merged + gap < merged)
                    VARIANT(order)(keys + i, keys + i + gap);
            }
}

/* Sorts `size` keys that are bitonic: they rise and then fall, or would if they were rotated.
 * Exchanges at half the length leave two such lists, one wholly below the other, and so on down.
 * `size` is a power of 2. The gaps below HAAR have their own loop, which the compiler unrolls. */
INLINE void VARIANT(sort_bitonic)(vec *keys, ptrdiff_t size)
{
    for (ptrdiff_t gap = size / 2; gap >= HAAR; gap /= 2)
        for (ptrdiff_t i = 0; i < size; i++)
            if (!(i & gap)) VARIANT(order)(keys + i, keys + i + gap);
    for (vec *part = keys; part < keys + size; part += HAAR)
#pragma GCC unroll 4
        for (int gap = HAAR / 2; gap; gap /= 2)
#pragma GCC unroll 16
            for (int i = 0; i < HAAR; i++)
                if (!(i & gap)) VARIANT(order)(part + i, part + i + gap);
}

/* Merges a batch of HAAR new keys into the `size` least so far, which are and stay in rising order.
 *
 * The sorted batch is paired with the end of the list, taken backwards. The lesser of each pair is
 * kept, which leaves a bitonic list. Some lane nearly always has a key to keep, so it does not pay
 * to look first. */
static void VARIANT(keep_least)(vec *restrict least, ptrdiff_t size, const vec *restrict batch)
{
    vec keys[HAAR], *last = least + size - 1;
#pragma GCC unroll 16
    for (int i = 0; i < HAAR; i++) keys[i] = batch[i];
    VARIANT(sort)(keys);
#pragma GCC unroll 16
    for (int i = 0; i < HAAR; i++) VARIANT(order)(last - i, keys + i);
    if (size == HAAR) VARIANT(sort_bitonic)(least, HAAR); /* stays in registers */
    else VARIANT(sort_bitonic)(least, size);
}

/* Fills `least` with the least keys of a row of references, one in each lane, in rising order.
 *
 * Their last row of cells, of this `side`, starts at page at.z and row at.y, and at.x is the number
 * of the first in its row. columns[x] locates the pixel x to the right of a cell's corner.
 * `carried` has a vector for each candidate: its distance over the part that these references share
 * with those of the previous call, along y or along z. It is updated for the next call. */
INLINE void VARIANT(rank_candidates)(const Search *search, ptrdiff_t side, Triple at,
                                     const ptrdiff_t *columns, vec *restrict carried,
                                     vec *restrict least)
{
    ptrdiff_t row = search->bordered.x, page = row * search->bordered.y; /* the guide's strides */
    ptrdiff_t depth = search->block.z;
    ptrdiff_t size = power_of_two(search->size);          /* keys to keep */
    ptrdiff_t numbers = power_of_two(search->candidates); /* -numbers masks off a key's number */
    ptrdiff_t step = search->step.z;
    ptrdiff_t shared_pages = depth <= 2 * step ? depth - step : 0; /* with the next cube along z */
    const float *cells = search->guide + at.z * page + (at.y + search->reach) * row + at.x;
    vec own[MAX_AREA], *next = own; /* the references' cells, as (z, x, y) */
    for (ptrdiff_t z = 0; z < depth; z++)
        for (ptrdiff_t x = 0; x < side; x++)
            for (ptrdiff_t y = 0; y < side; y++)
                *next++ = load(cells + z * page + y * row + columns[x]);
    for (ptrdiff_t i = 0; i < size; i++) least[i] = splat(FAR);

    vec batch[HAAR], *keys = batch; /* keys gather here until there are HAAR to merge */
    for (ptrdiff_t first = 0; first < search->candidates; first += RUN) {
        const int32_t *offset = search->offsets[first];
        if (at.z + offset[0] < 0 || at.z + offset[0] + depth > search->shape.z) continue;
        const float *others = cells + offset[0] * page + offset[1] * row;
        vec sums[RUN] = {{0}};
        mask number = (mask){0} + (int32_t)first;
        /* The first pages' sum is known if the previous cube had this run inside the stack. */
        int is_carried = shared_pages && at.z >= step && at.z + offset[0] >= step;
        for (ptrdiff_t z = depth - 1; z >= (is_carried ? shared_pages : 0); z--) {
            VARIANT(add_distances)(side, own + z * side * side, others + z * page, row,
                                   columns + offset[2], sums);
            if (!shared_pages || z != step) continue;
            /* The sums now cover just the pages with which the next cube starts. */
#pragma GCC unroll 4
            for (ptrdiff_t i = 0; i < RUN; i++) {
                vec last_pages = sums[i];
                if (is_carried) sums[i] += carried[first + i];
                carried[first + i] = last_pages;
            }
        }
#pragma GCC unroll 4
        for (ptrdiff_t i = 0; i < RUN; i++) {
            ptrdiff_t n = first + i;
            vec distance = sums[i];
            if (side < search->block.x) {
                /* A split block is this cell, the one to its right, and the pair above them. */
                vec pair = distance + VARIANT(next_lane)(distance);
                distance = carried[n] + pair;
                carried[n] = pair;
            }
            /* The cap makes infinity and NaN finite, so that their keys sort last. */
            distance = minimum(distance + search->bias[n], splat(2 * FAR));
            keys[i] = (vec)(((mask)distance & (int32_t)-numbers) | number);
            number += 1;
        }
        keys += RUN;
        if (keys == batch + HAAR) {
            keys = batch;
            VARIANT(keep_least)(least, size, batch);
        }
    }
    if (keys == batch) return;
    while (keys < batch + HAAR) *keys++ = splat(FAR); /* fills up the last batch */
    VARIANT(keep_least)(least, size, batch);
}

/* Fills search->groups with the group of every reference, in reading order. If too few candidates
 * lie inside the stack, the reference is repeated. `scratch` has room for a vector and an index
 * per candidate. */
static void VARIANT(match_blocks)(const Search *search, void *scratch)
{
    Triple shape = search->shape, block = search->block, step = search->step;
    ptrdiff_t is_split = block.x == 8 && step.x == 4; /* 1 if a block is 2 x 2 cells, else 0 */
    ptrdiff_t side = is_split ? step.x : block.x;     /* of a cell */
    /* The number of references along y, and along x. */
    ptrdiff_t down = (shape.y - block.y) / step.y + 1, across = (shape.x - block.x) / step.x + 1;
    int32_t number_mask = power_of_two(search->candidates) - 1;

    vec *carried = scratch, least[MAX_GROUP];
    /* Each candidate's offset, as a difference of indices into the stack. */
    int32_t *moves = (int32_t *)(carried + search->candidates);
    for (ptrdiff_t n = 0; n < search->candidates; n++) {
        const int32_t *offset = search->offsets[n];
        moves[n] = (offset[0] * shape.y + offset[1]) * shape.x + offset[2];
    }
    ptrdiff_t columns[2 * search->reach + side]; /* where each x is in a row of the guide */
    for (ptrdiff_t x = 0; x < 2 * search->reach + side; x++)
        columns[x] = x % step.x * (search->bordered.x / step.x) + x / step.x;

    /* A split block needs the next cell to its right and below. So the last lane is no reference,
     * and there is one more row of cells than of references. */
    ptrdiff_t layer_count = (shape.z - block.z) / step.z + 1; /* of references along z */
    ptrdiff_t row_count = down + is_split;                    /* of cells */
    for (ptrdiff_t first = 0; first < across; first += LANES - is_split)
        for (ptrdiff_t visit = 0; visit < layer_count * row_count; visit++) {
            /* The fastest axis is the one along which sums are carried: y if split, else z. */
            ptrdiff_t layer = is_split ? visit / row_count : visit % layer_count;
            ptrdiff_t row = is_split ? visit % row_count : visit / layer_count;
            ptrdiff_t i = row - is_split; /* the row of references that these cells complete */
            Triple at = {layer * step.z, row * step.y, first};
            /* With the side as a constant, the loops over it unroll. */
#define RANK(side)                                                                           \
    case side:                                                                               \
        VARIANT(rank_candidates)(search, side, at, columns + search->reach, carried, least); \
        break
            switch (side) { RANK(4); RANK(5); RANK(6); RANK(8); }
#undef RANK
            if (i < 0) continue;
            /* Turns the keys of reference (layer, i, j), in lane j - first, into corners. */
            for (ptrdiff_t j = first; j < first + LANES - is_split && j < across; j++) {
                int32_t corner = (at.z * shape.y + i * step.y) * shape.x + j * step.x;
                int32_t *group = search->groups + ((layer * down + i) * across + j) * search->size;
                for (ptrdiff_t k = 0; k < search->size; k++) {
                    int32_t n = ((mask)least[k])[j - first] & number_mask;
                    group[k] = corner + (least[k][j - first] < FAR ? moves[n] : 0);
                }
            }
        }
}
