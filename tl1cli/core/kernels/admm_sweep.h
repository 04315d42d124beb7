/* The body of admm.c, once per instruction set: the updates of u, d and b, and their order.
 *
 * admm_state.h has the layout. In the loops, x counts the pixels of a half row, so that it stands
 * for column 2 x + odd. The arguments `axes`, `prox` and `anchored` are constants at each call, so
 * the compiler makes a loop without those branches for each case.
 */
#include "admm_prox.h"

/* Updates u on a row's even or odd columns, by one Gauss-Seidel step for eq. (12):
 *
 *     (w + beta/mu D^T D) u = w f + beta/mu D^T target,   with target = d - b.
 *
 * w is the pixel's data weight, which is 1 in the paper. With its neighbours held still, a pixel's
 * own equation gives
 *
 *     u = (w f + beta/mu (sum of the neighbours' u + D^T target)) / (w + beta/mu degree),
 *
 * where the degree is the number of neighbours, and all terms along z count z_weight times. The
 * result is clipped to the bounds, if there are any. With `norms`, it adds to two of them.
 * The exact twin is ImageUpdate in core/image_update.py. */
INLINE void VARIANT(update_image)(const Grid *grid, const Step *step, int z, int y, int odd,
                                  int axes, SquaredNorms *norms)
{
    const ptrdiff_t down = grid->row_size;
    float *row = row_at(grid, z, y);
    /* The same row in the pages before and after, or else a row of zeros. */
    const float *before = z > 0 ? row - grid->page_size : row_at(grid, 0, -1);
    const float *after = z < grid->depth - 1 ? row + grid->page_size : row_at(grid, 0, -1);

    const int table_row = 3 * neighbours_along(z, grid->depth) + neighbours_along(y, grid->height);
    const float *gain = grid->gain + field(grid, table_row, odd); /* 1 / (1 + beta/mu degree) */
    const float *f = row + field(grid, NOISY, odd);
    const int is_weighted = grid->last_field == DATA_WEIGHTS;
    const float *excess_weight = is_weighted ? row + last_field(grid, odd) : NULL; /* w - 1 */

    /* The neighbours in the row lie in its other half: left[x], and on the right left[x + 1]. */
    const float *left = row + field(grid, IMAGE, !odd) + odd - 1;
    const float *target_left = row + edge_field(grid, TARGET, X, !odd) + odd - 1;
    const float *target_right = row + edge_field(grid, TARGET, X, odd);
    const float *target_below = row + edge_field(grid, TARGET, Y, odd);
    const ptrdiff_t image = field(grid, IMAGE, odd);
    const ptrdiff_t target_z = edge_field(grid, TARGET, Z, odd);
    float *u = row + image;

    const vec beta_over_mu = splat(step->beta_over_mu);
    const vec z_weight = splat(grid->z_weight);
    const int is_bounded = step->lowest > -INFINITY || step->highest < INFINITY;
    const vec lowest = splat(step->lowest), highest = splat(step->highest);
    vec change = {0}, removed = {0};

    for (ptrdiff_t x = 0, end = (grid->width + 1) / 2; x < end; x += LANES) {
        vec neighbours = (load(left + x) + load(left + x + 1)) +
                         (load(u + x - down) + load(u + x + down));
        /* D^T target: along each axis, the edge that arrives less the edge that leaves */
        vec adjoint = (load(target_left + x) - load(target_right + x)) +
                      (load(target_below + x - down) - load(target_below + x));
        if (axes == 3) /* both the neighbours and the edges along z */
            adjoint += z_weight * ((load(before + image + x) + load(after + image + x)) +
                                   (load(before + target_z + x) - load(row + target_z + x)));

        /* The formula for w = 1 */
        vec updated = (load(f + x) + beta_over_mu * (neighbours + adjoint)) * load(gain + x);
        if (excess_weight) { /* adds (w - 1) f to its numerator, and w - 1 to its denominator */
            vec share = load(excess_weight + x) * load(gain + x);
            updated = (updated + share * load(f + x)) / (1 + share);
        }
        if (is_bounded) updated = minimum(highest, maximum(lowest, updated));

        if (norms) {
            vec from_previous = updated - load(u + x);
            vec from_data = updated - load(f + x);
            change += from_previous * from_previous;
            removed += from_data * from_data;
        }
        store(u + x, updated);
    }
    if (norms) {
        norms->change += total(change);
        norms->removed += total(removed);
    }
}

/* Updates d and b on the edges of a row's even or odd pixels, by eqs. (16), (15) and (18).
 *
 * Those are the edges to the right and below, and in a volume the edge that arrives from the page
 * before. An edge that would cross a border has D u = 0, so its d and b stay 0. With `norms`, it
 * adds to the squared residual. The twin is NumpyIterate.advance in core/numpy_iterate.py. */
INLINE void VARIANT(update_edges)(const Grid *grid, const Step *shared, int z, int y, int odd,
                                  int axes, enum Prox prox, int anchored, SquaredNorms *norms)
{
    const Step step = *shared; /* a local copy cannot alias the stores, so it stays in registers */
    const float z_weight = grid->z_weight;
    float *row = row_at(grid, z, y);
    float *target[3], *dual[3], *anchor[3];
    const float *u = row + field(grid, IMAGE, odd);
    /* The pixel at the edge's other end. Where y or z has none, the pixel itself stands in. */
    const float *neighbour[3] = {row + field(grid, IMAGE, !odd) + odd,
                                 y < grid->height - 1 ? u + grid->row_size : u,
                                 z > 0 ? u - grid->page_size : u};
    const ptrdiff_t to_companion = last_field(grid, 0) - field(grid, IMAGE, 0);
    const float *has_right = grid->has_right + field(grid, 0, odd);
    FOR_EACH_AXIS {
        /* The edge along z is stored in the page before; for the first page, in a row of zeros. */
        float *owner = row;
        if (axis == Z) owner = z > 0 ? row - grid->page_size : row_at(grid, 0, -1);
        target[axis] = owner + edge_field(grid, TARGET, axis, odd);
        dual[axis] = owner + edge_field(grid, DUAL, axis, odd);
        anchor[axis] = owner + edge_field(grid, ANCHOR, axis, odd);
    }
    /* In a volume, a row that the sweep will soon reach is prefetched, a little at a time. */
    const int has_page_ahead = axes == 3 && z + 3 < grid->depth;
    const float *ahead = (has_page_ahead ? row_at(grid, z + 3, y) : row) + field(grid, 0, odd);
    const ptrdiff_t field_size = field(grid, 1, 0);
    vec residual = {0};

    for (ptrdiff_t x = 0, end = (grid->width + 1) / 2; x < end; x += LANES) {
        if (axes == 3 && x % PAD == 0)
            for (int index = 0; index < EDGE_FIELDS + 2 * axes; index++)
                __builtin_prefetch(ahead + index * field_size + x, 0, 2);

        vec here = load(u + x);
        vec du[3], du_plus_b[3], d[3];
        FOR_EACH_AXIS {
            du[axis] = axis == Z ? here - load(neighbour[Z] + x) : load(neighbour[axis] + x) - here;
            if (axis == X) du[axis] *= load(has_right + x);
            vec b = load(dual[axis] + x);
            vec old_d = load(target[axis] + x) + b;

            /* D u + b. Over-relaxation puts d + r (D u - d) in place of D u. */
            vec from_old_d = b + step.relaxation * (du[axis] - old_d);
            du_plus_b[axis] = old_d + from_old_d;

            /* xi = beta tau (D u + b) + (1 - beta tau) d^k                            eq. (16)
             * It goes into d. Without an anchor, d^k is the old d. */
            d[axis] = old_d + step.beta_tau * from_old_d;
            if (anchored) d[axis] += (1 - step.beta_tau) * (load(anchor[axis] + x) - old_d);
        }

        /* d = prox of tau G at xi                                                     eq. (15) */
        if (prox == TL1_JOINT)
            FOR_EACH_AXIS {
                vec g = load(neighbour[axis] + to_companion + x) - load(u + to_companion + x);
                d[axis] = VARIANT(joint_prox)(d[axis], magnitude(g), &step);
            }
        else
            VARIANT(prox)(d, &step, axes, prox);

        FOR_EACH_AXIS {
            /* b = b + D u - d                                                         eq. (18) */
            vec b = du_plus_b[axis] - d[axis];
            vec gap = du[axis] - d[axis];
            store(dual[axis] + x, b);
            store(target[axis] + x, d[axis] - b);
            if (norms) residual += axis == Z ? z_weight * gap * gap : gap * gap;
        }
    }
    if (norms) norms->residual += total(residual);
}

/* Does one ADMM step's work at the row (front_z, front_y) of a wavefront that crosses the image.
 *
 * A step must update u on the red pixels of a chessboard, then on the black ones, and then d and
 * b. Each stage needs the one before it to be done at its neighbours, so it trails that by a row:
 *
 *     behind = 0   u on the red pixels, where x + y + z is even, in the front's row
 *     behind = 1   u on the black pixels, one row behind
 *     behind = 2   d and b on all edges, two rows behind
 *
 * In a volume, the last two are also one page behind. Rows outside the image are skipped. */
INLINE void VARIANT(update_front)(const Grid *grid, const Step *step, int front_z, int front_y,
                                  int axes, enum Prox prox, int anchored, SquaredNorms *norms)
{
    _Pragma("GCC unroll 1") for (int behind = 0; behind < 3; behind++) {
        const int z = axes == 3 ? front_z - (behind > 0) : 0;
        const int y = front_y - behind;
        if (!within(z, grid->depth) || !within(y, grid->height)) continue;
        if (behind < 2)
            VARIANT(update_image)(grid, step, z, y, (z + y + behind) & 1, axes, norms);
        else
            _Pragma("GCC unroll 1") for (int odd = 0; odd < 2; odd++)
                VARIANT(update_edges)(grid, step, z, y, odd, axes, prox, anchored, norms);
    }
}

/* Takes several ADMM steps in one pass over the image, and adds the last one's norms to `norms`.
 *
 * The front of step i trails that of step i - 1 by two rows, and in a volume by two pages. So a
 * row goes through all the steps while it is in the cache, and the result is still that of taking
 * them one after the other. A volume is crossed in bands of rows, as whole pages would not fit. */
INLINE void VARIANT(sweep_with)(const Grid *grid, const Step *step, int steps, int axes,
                                enum Prox prox, SquaredNorms *norms)
{
    const int band = axes == 3 ? BAND_ROWS : 1;
    const int pages = axes == 3 ? grid->depth + 2 * steps : 1;
    /* The first front runs on beyond the image, until the last one has crossed it too. */
    for (int top = 0; top < grid->height + 2 * steps; top += band)
        for (int page = 0; page < pages; page++)
            for (int i = 0; i < steps; i++)
                for (int row = top; row < top + band; row++) {
                    const int z = page - 2 * i, y = row - 2 * i;
                    if (axes == 2) prefetch_part(grid, row + 2, i, steps);
                    /* Three calls, so that the usual case is compiled without anchor or norms. */
                    if (grid->anchored)
                        VARIANT(update_front)(grid, step, z, y, axes, prox, 1,
                                              i == steps - 1 ? norms : NULL);
                    else if (i == steps - 1 && step->measures)
                        VARIANT(update_front)(grid, step, z, y, axes, prox, 0, norms);
                    else
                        VARIANT(update_front)(grid, step, z, y, axes, prox, 0, NULL);
                }
}

/* Makes one pass, by the copy of sweep_with that is compiled for the step's prox. */
INLINE SquaredNorms VARIANT(sweep_along)(const Grid *grid, const Step *step, int steps, int axes)
{
    SquaredNorms norms = {0};
    switch (step->prox) {
    case SOFT: VARIANT(sweep_with)(grid, step, steps, axes, SOFT, &norms); break;
    case FIRM: VARIANT(sweep_with)(grid, step, steps, axes, FIRM, &norms); break;
    case L1_MINUS_L2: /* has no 3-D form */
        if (axes == 2) VARIANT(sweep_with)(grid, step, steps, axes, L1_MINUS_L2, &norms);
        break;
    case TL1_ONE_STEP: VARIANT(sweep_with)(grid, step, steps, axes, TL1_ONE_STEP, &norms); break;
    case TL1_ITERATED: VARIANT(sweep_with)(grid, step, steps, axes, TL1_ITERATED, &norms); break;
    case TL1_JOINT:
        if (axes == 2 && grid->last_field == COMPANION)
            VARIANT(sweep_with)(grid, step, steps, axes, TL1_JOINT, &norms);
        break;
    }
    return norms;
}

/* Takes so many ADMM steps, and returns the squared norms of the last. A page takes them all in
 * one pass, and a volume up to BAND_STEPS in each. */
static SquaredNorms VARIANT(sweep)(const Grid *grid, const Step *step, int steps)
{
    if (grid->axes == 2) return VARIANT(sweep_along)(grid, step, steps, 2);
    SquaredNorms norms = {0};
    for (; steps > 0; steps -= BAND_STEPS)
        norms = VARIANT(sweep_along)(grid, step, steps < BAND_STEPS ? steps : BAND_STEPS, 3);
    return norms;
}
