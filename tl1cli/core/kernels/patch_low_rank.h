/* Shrinkage of a group's singular values by the TL1 prox. The NumPy twin is
 * `shrink_singular_values` in core/patch/filtering.py. Compiled once per instruction set: see
 * dispatch.h.
 *
 * A group is a matrix Y with a column for each block, and a row for each DCT frequency. No full SVD
 * is needed. The eigenvectors of the Gram matrix, Y'Y = V S^2 V', give the result as
 *
 *     Y V diag(prox(S) / S) V',
 *
 * and only the few singular values above the prox's threshold take part.
 */

/* A group's sum of squares, over the squared threshold. Beyond this, float32 rounding in Y'Y hides
 * the eigenvalues of the noise, so the group is left as it is. */
#define MAX_ENERGY_RATIO 1e6f
#define TILE 8 /* rows of a product that are summed in registers */

/* The matrix product of `left`, rows x inner, and `right`, inner x size.
 *
 * The float (i, k) of `left` is at i * down + k * along, so it can be read transposed. `right` and
 * `product` have rows of `size` floats. `rows` is rounded up to a multiple of TILE. With
 * `lower_only`, only the lower triangle is sure to be written. */
INLINE void VARIANT(multiply)(const vec *left, ptrdiff_t down, ptrdiff_t along, const vec *right,
                              ptrdiff_t rows, ptrdiff_t inner, ptrdiff_t size, int lower_only,
                              vec *restrict product)
{
    ptrdiff_t stride = size / LANES;
    for (ptrdiff_t i = 0; i < rows; i += TILE)
        for (ptrdiff_t j = 0; j * LANES < (lower_only ? i + TILE : size); j++) {
            const float *entries = (const float *)left + i * down;
            vec sums[TILE] = {{0}};
            for (ptrdiff_t k = 0; k < inner; k++, entries += along)
#pragma GCC unroll 8
                for (ptrdiff_t t = 0; t < TILE; t++)
                    sums[t] += entries[t * down] * right[k * stride + j];
#pragma GCC unroll 8
            for (ptrdiff_t t = 0; t < TILE; t++) product[(i + t) * stride + j] = sums[t];
        }
}

/* The work on LANES groups, whose eigenvectors are found together. */
#define Batch VARIANT(Batch)
typedef struct {
    Eigen eigen;
    struct {
        vec y[MAX_AREA * MAX_GROUP / LANES];
        vec means[MAX_AREA]; /* of each row of Y before it was centred, in every lane */
        vec gram[MAX_GROUP * MAX_GROUP / LANES + 1]; /* Y'Y, and later V' */
    } groups[LANES];
} Batch;

static const size_t VARIANT(batch_bytes) = sizeof(Batch);

/* Fills Y for the group at `corners`, and returns its *energy*: the sum of its squares, which is
 * the trace of Y'Y. With each row's mean taken over the blocks, and also left in `means`:
 *
 *     Y[row, block] = (the block's orthonormal DCT[row] - mean[row]) / (factor * noise[row])
 */
INLINE float VARIANT(centre_group)(const Filter *filter, const int32_t *corners, float factor,
                                   vec *y, vec *means)
{
    ptrdiff_t stride = filter->size / LANES;
    vec energy = {0};
    VARIANT(transform_group)(filter, filter->noisy, corners, 0, y);
    for (ptrdiff_t row = 0; row < filter->area; row++, y += stride) {
        vec sum = {0}, squares = {0};
        for (ptrdiff_t i = 0; i < stride; i++) sum += y[i] *= filter->scales[row];
        means[row] = VARIANT(sum_in_each_lane)(sum) * (1.0f / filter->size);
        for (ptrdiff_t i = 0; i < stride; i++) {
            y[i] = (y[i] - means[row]) * (1 / (factor * filter->noise[row]));
            squares += y[i] * y[i];
        }
        energy += squares;
    }
    return total(energy);
}

/* Moves the lower triangle of each group's Y'Y into its own lane of the eigensolver's matrix, times
 * that lane of `scale`. A lane whose scale is 0 gets zeros, whatever its Y'Y holds. */
INLINE void VARIANT(deal_grams)(Batch *batch, ptrdiff_t size, vec scale)
{
    for (ptrdiff_t i = 0; i < size; i++)
        for (ptrdiff_t j = 0; j <= i; j += LANES) {
            vec v[LANES];
            for (int l = 0; l < LANES; l++) v[l] = batch->groups[l].gram[(i * size + j) / LANES];
            VARIANT(transpose)(v);
            for (int l = 0; l < LANES; l++)
                batch->eigen.matrix[i][j + l] = choose(scale > 0, v[l] * scale, splat(0));
        }
}

/* Moves the first `rank` eigenvectors of each lane back to its group, as the rows of V'. They take
 * the place of Y'Y. */
INLINE void VARIANT(collect_vectors)(Batch *batch, ptrdiff_t size, ptrdiff_t rank)
{
    for (ptrdiff_t k = 0; k < rank; k++)
        for (ptrdiff_t j = 0; j < size; j += LANES) {
            vec v[LANES];
            for (int l = 0; l < LANES; l++) v[l] = batch->eigen.vectors[k][j + l];
            VARIANT(transpose)(v);
            for (int l = 0; l < LANES; l++) batch->groups[l].gram[(k * size + j) / LANES] = v[l];
        }
}

/* result = Y V diag(gains) V' for one group, where `basis` holds the `rank` rows of V'. This
 * group's gains are in one `lane`. With a rank of 0 the result is 0. */
INLINE void VARIANT(project)(const Filter *filter, const vec *y, const vec *basis, const vec *gains,
                             ptrdiff_t lane, ptrdiff_t rank, vec *result)
{
    ptrdiff_t size = filter->size, stride = size / LANES;
    vec scaled[MAX_GROUP * MAX_GROUP / LANES], mixing[MAX_GROUP * MAX_GROUP / LANES];
    for (ptrdiff_t k = 0; k < rank; k++)
        for (ptrdiff_t i = k * stride; i < (k + 1) * stride; i++)
            scaled[i] = gains[k][lane] * basis[i];
    VARIANT(multiply)(basis, 1, size, scaled, size, rank, size, 0, mixing); /* V diag(gains) V' */
    VARIANT(multiply)(y, size, 1, mixing, filter->area, rank ? size : 0, size, 0, result);
}

/* Shrinks the singular values of every group, and adds its blocks to the sums. The weight is 1 over
 * the number of components left: 1 for the mean, plus the sum of the squared gains. Groups are
 * taken LANES at a time, and `scratch` holds a `Batch`. */
static void VARIANT(shrink_singular_values)(const Filter *filter, void *scratch)
{
    Batch *batch = scratch;
    ptrdiff_t size = filter->size, stride = size / LANES;
    float least_eigenvalue = filter->prox.threshold * filter->prox.threshold;

    for (ptrdiff_t first = 0; first < filter->count; first += LANES) {
        ptrdiff_t used_lanes = filter->count - first < LANES ? filter->count - first : LANES;
        const int32_t *corners = filter->groups + first * size;
        vec energy = {0}, squared_gains = {0}, gains[MAX_GROUP]; /* with a group in each lane */
        vec result[MAX_AREA * MAX_GROUP / LANES];

        /* Y and Y'Y of each group. */
        for (ptrdiff_t lane = 0; lane < used_lanes; lane++) {
            vec *y = batch->groups[lane].y, *means = batch->groups[lane].means;
            vec *gram = batch->groups[lane].gram;
            float factor = filter->factors[first + lane];
            energy[lane] = VARIANT(centre_group)(filter, corners + lane * size, factor, y, means);
            VARIANT(multiply)(y, 1, size, y, size, filter->area, size, 1, gram);
        }

        /* The eigenvalues above the squared threshold, and their gains. No eigenvalue exceeds the
         * energy, and each Y'Y is divided by it, since the eigensolver needs a trace of 1. */
        mask is_resolved = energy < MAX_ENERGY_RATIO * least_eigenvalue;
        mask is_active = is_resolved & (energy > least_eigenvalue);
        mask ranks;
        VARIANT(deal_grams)(batch, size, choose(is_active, 1 / energy, splat(0)));
        vec floor = choose(is_active, least_eigenvalue / energy, splat(1));
        ptrdiff_t rank = VARIANT(leading_eigenvectors)(&batch->eigen, size, &floor, &ranks);
        VARIANT(collect_vectors)(batch, size, rank);
        for (int k = 0; k < rank; k++) {
            gains[k] = VARIANT(tl1_gain)(root(batch->eigen.values[k] * energy), filter->prox);
            squared_gains += choose(ranks > k, gains[k] * gains[k], splat(0));
        }

        /* Each group's low-rank estimate, which is then added to the sums. */
        for (ptrdiff_t lane = 0; lane < used_lanes; lane++) {
            vec *y = batch->groups[lane].y, *means = batch->groups[lane].means;
            if (is_resolved[lane]) {
                const vec *basis = batch->groups[lane].gram;
                VARIANT(project)(filter, y, basis, gains, lane, ranks[lane], result);
                y = result;
            }
            /* Undoes `centre_group`, and scales each row for the inverse DCT. */
            for (ptrdiff_t row = 0; row < filter->area; row++)
                for (ptrdiff_t i = row * stride; i < (row + 1) * stride; i++)
                    result[i] = filter->scales[row] *
                                (y[i] * (filter->factors[first + lane] * filter->noise[row]) +
                                 means[row]);
            float variance = is_resolved[lane] ? 1 + squared_gains[lane] : size;
            filter->variances[first + lane] = variance;
            VARIANT(add_group)(filter, result, corners + lane * size, 0, 1 / variance);
        }
    }
}
