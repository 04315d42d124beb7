/* Operations across the lanes of a vector, which the patch kernels need beyond vector.h.
 * Compiled once per instruction set: see dispatch.h.
 */

/* The list f(0), f(1), ... with an item for each lane. */
#undef EACH_LANE
#if LANES == 16
#define EACH_LANE(f) \
    f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), \
    f(8), f(9), f(10), f(11), f(12), f(13), f(14), f(15)
#elif LANES == 8
#define EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
#define EACH_LANE(f) f(0), f(1), f(2), f(3)
#endif

/* Lane i of the result is lane source(i) of x and y, laid end to end. */
#if defined(__clang__)
#define SHUFFLE(x, y, source) __builtin_shufflevector(x, y, EACH_LANE(source))
#else
#define SHUFFLE(x, y, source) __builtin_shuffle(x, y, (mask){EACH_LANE(source)})
#endif
#define NEXT(i) ((i + 1) % LANES)

/* A `source` for SHUFFLE that interleaves x and y. Within each `span` of lanes, it takes the low or
 * the high halves of the two, `piece` lanes of each in turn. With a piece of 1 and a span of 4, the
 * low halves give (x0, y0, x1, y1) and the high ones (x2, y2, x3, y3). */
#define ZIP(i, piece, span, high) \
    (i / span * span + high * span / 2 + i % span / (2 * piece) * piece + i % piece + \
     i / piece % 2 * LANES)
/* A quad is four lanes. Processors shuffle within quads, and whole quads, fastest. */
#define LOW_IN_QUADS(i) ZIP(i, 1, 4, 0)
#define HIGH_IN_QUADS(i) ZIP(i, 1, 4, 1)
#define LOW_QUADS(i) ZIP(i, 4, LANES, 0)
#define HIGH_QUADS(i) ZIP(i, 4, LANES, 1)

/* The vector whose lane i holds lane i + 1 of v. The last lane gets the first. */
INLINE vec VARIANT(next_lane)(vec v) { return SHUFFLE(v, v, NEXT); }

/* Whether the condition holds in any lane. */
INLINE int VARIANT(any)(mask condition)
{
#if LANES == 16
    return _mm512_movepi32_mask((__m512i)condition) != 0;
#elif LANES == 8
    return _mm256_movemask_ps((__m256)condition) != 0;
#else
    uint64_t halves[2];
    memcpy(halves, &condition, sizeof halves);
    return (halves[0] | halves[1]) != 0;
#endif
}

/* In each lane, puts the lesser of two positive floats in `low` and the greater in `high`. Such
 * floats sort like their bits, and integers compare faster. */
INLINE void VARIANT(order)(vec *low, vec *high)
{
    vec x = *low, y = *high;
#if LANES == 16
    *low = (vec)_mm512_min_epi32((__m512i)x, (__m512i)y);
    *high = (vec)_mm512_max_epi32((__m512i)x, (__m512i)y);
#elif LANES == 8
    *low = (vec)_mm256_min_epi32((__m256i)x, (__m256i)y);
    *high = (vec)_mm256_max_epi32((__m256i)x, (__m256i)y);
#else
    *low = minimum(x, y);
    *high = maximum(x, y);
#endif
}

/* A vector of successive rows of a block, laid end to end. They have `width` pixels, which is 4 or
 * 8, and start `gap` floats apart. A vector that is no longer than a row is loaded as it lies. */
INLINE vec VARIANT(load_rows)(const float *row, ptrdiff_t gap, ptrdiff_t width)
{
#if LANES == 16
    __m256 low = width == 8 ? _mm256_loadu_ps(row) : _mm256_loadu2_m128(row + gap, row);
    __m256 high = width == 8 ? _mm256_loadu_ps(row + gap)
                             : _mm256_loadu2_m128(row + 3 * gap, row + 2 * gap);
    return _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
#elif LANES == 8
    if (width == 4) return _mm256_loadu2_m128(row + gap, row);
#endif
    return load(row);
}

/* Transposes a matrix of LANES vectors in place, so that lane j of row i becomes lane i of row j.
 * The first loop transposes each square of 4 x 4, and the second the grid of those squares. Each
 * round interleaves pairs of rows, which rotates the bits of an element's index by one. */
INLINE void VARIANT(transpose)(vec *rows)
{
    vec zipped[LANES];
#pragma GCC unroll 2
    for (int round = 0; round < 2; round++) {
#pragma GCC unroll 8
        for (int i = 0; i < LANES; i += 2) {
            const vec *pair = rows + i / 4 * 4 + i % 4 / 2;
            zipped[i] = SHUFFLE(pair[0], pair[2], LOW_IN_QUADS);
            zipped[i + 1] = SHUFFLE(pair[0], pair[2], HIGH_IN_QUADS);
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; i++) rows[i] = zipped[i];
    }
#pragma GCC unroll 2
    for (int round = 0; round < LANES / 8; round++) {
#pragma GCC unroll 8
        for (int i = 0; i < LANES / 2; i++) {
            zipped[i + i / 4 * 4] = SHUFFLE(rows[i], rows[i + LANES / 2], LOW_QUADS);
            zipped[i + i / 4 * 4 + 4] = SHUFFLE(rows[i], rows[i + LANES / 2], HIGH_QUADS);
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; i++) rows[i] = zipped[i];
    }
}

/* A vector that has the sum of all of v's lanes in every lane. Each round adds pairs of lanes:
 * first within the quads, and then between them. */
INLINE vec VARIANT(sum_in_each_lane)(vec v)
{
    for (int round = 0; round < 2; round++)
        v = SHUFFLE(v, v, LOW_IN_QUADS) + SHUFFLE(v, v, HIGH_IN_QUADS);
    for (int round = 0; round < LANES / 8; round++)
        v = SHUFFLE(v, v, LOW_QUADS) + SHUFFLE(v, v, HIGH_QUADS);
    return v;
}
