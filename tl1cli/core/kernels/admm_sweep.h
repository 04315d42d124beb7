/* Proximal ADMM steps, fused into one pass over an image or a volume. See admm.c for the layout.
 * `axes`, `prox` and `anchored` are constants at each call, so each case gets a branch-free loop.
 */

/* One Gauss-Seidel update of a row's even or odd columns, whose neighbours all have the other
 * colour:  u = (w f + beta/mu (sum of neighbours + D^T target)) / (w + beta/mu degree),
 * where w is the pixel's data weight. With bounds, that is projected Gauss-Seidel. */
INLINE void VARIANT(update_image)(const Grid *grid, const Step *step, int z, int y, int odd,
                                  int axes, Norms *norms)
{
    const ptrdiff_t down = grid->row_size;
    float *row = row_at(grid, z, y);
    const float *before = z > 0 ? row - grid->page_size : row_at(grid, 0, -1);
    const float *after = z < grid->depth - 1 ? row + grid->page_size : row_at(grid, 0, -1);
    const int degrees = 3 * neighbours_along(z, grid->depth) + neighbours_along(y, grid->height);
    const float *gain = grid->gain + field(grid, degrees, odd);
    const float *f = row + field(grid, NOISY, odd);
    const int is_weighted = grid->last_field == DATA_WEIGHTS;
    const float *excess = is_weighted ? row + last_field(grid, odd) : NULL; /* w - 1 */
    const float *left = row + field(grid, IMAGE, !odd) + odd - 1;
    const float *target_left = row + edge_field(grid, TARGET, X, !odd) + odd - 1;
    const float *target_right = row + edge_field(grid, TARGET, X, odd);
    const float *target_below = row + edge_field(grid, TARGET, Y, odd);
    const ptrdiff_t image = field(grid, IMAGE, odd), target_z = edge_field(grid, TARGET, Z, odd);
    float *u = row + image;
    const vec coupling = splat(step->coupling), z_weight = splat(grid->z_weight);
    const int is_bounded = step->lowest > -INFINITY || step->highest < INFINITY;
    const vec lowest = splat(step->lowest), highest = splat(step->highest);
    vec change = {0}, removed = {0};

    for (ptrdiff_t x = 0, end = (grid->width + 1) / 2; x < end; x += LANES) {
        vec neighbours = (load(left + x) + load(left + x + 1)) +
                         (load(u + x - down) + load(u + x + down));
        vec pull = (load(target_left + x) - load(target_right + x)) +
                   (load(target_below + x - down) - load(target_below + x));
        if (axes == 3)
            pull += z_weight * ((load(before + image + x) + load(after + image + x)) +
                                (load(before + target_z + x) - load(row + target_z + x)));
        vec updated = (load(f + x) + coupling * (neighbours + pull)) * load(gain + x);
        if (excess) {
            vec share = load(excess + x) * load(gain + x);
            updated = (updated + share * load(f + x)) / (1 + share);
        }
        if (is_bounded) updated = minimum(highest, maximum(lowest, updated));
        if (norms) {
            vec moved = updated - load(u + x), noise = updated - load(f + x);
            change += moved * moved;
            removed += noise * noise;
        }
        store(u + x, updated);
    }
    if (norms) {
        norms->change += total(change);
        norms->removed += total(removed);
    }
}

/* The TL1 prox for q = tau rho < 1, without the closed form's trigonometry.
 *
 * It shrinks |x| > 1 by h = 1 / s^2, where s = 1 + (|x| - h) / a. A Newton step on that equation
 * is h <- (s - q h) / (s^3 - q). The first, from soft thresholding's h = 1, falls a little
 * short. For a mild q, lowering it by q^2 / 5 makes up for that, and saves a second step. */
INLINE vec VARIANT(tl1_prox)(vec x, const Step *step, enum Prox prox)
{
    const vec size = maximum(magnitude(x), splat(1));
    const float q = step->tau_rho * (prox == TL1_MILD ? 1 - step->tau_rho / 5 : 1);
    vec h = splat(1);
    for (int i = 0; i < (prox == TL1_MILD ? 1 : step->newton_steps); i++) {
        vec s = size * step->shape + (1 - h * step->shape);
        h = (s - q * h) / (s * s * s - q);
    }
    return with_sign(size - h, x);
}

/* The prox of phi(|x| + g), where g is the size of the companion's difference on the same edge.
 * In t = |x| + g that is the plain prox, held to t >= g. Up to q = 1/4, the mild form is within
 * 1e-3 thresholds of it. */
INLINE vec VARIANT(joint_prox)(vec x, vec g, const Step *step)
{
    vec total_size = VARIANT(tl1_prox)(magnitude(x) + g, step, TL1_MILD);
    return with_sign(maximum(total_size - g, splat(0)), x);
}

/* All values are in units of the prox's threshold. */
INLINE void VARIANT(prox)(vec x[], const Step *step, int axes, enum Prox prox)
{
    const vec one = splat(1), zero = {0};
    if (prox == L1_MINUS_L2) {
        vec size[2] = {magnitude(x[0]), magnitude(x[1])};
        vec shrunk[2] = {maximum(size[0] - 1, zero), maximum(size[1] - 1, zero)};
        vec length = root(shrunk[0] * shrunk[0] + shrunk[1] * shrunk[1]);
        mask survives = length > zero, larger[2] = {size[0] >= size[1], size[0] < size[1]};
        vec stretch = 1 + step->shape / choose(survives, length, one);
        FOR_EACH_AXIS {
            vec on_axis = choose(larger[axis], maximum(size[axis] - (1 - step->shape), zero), zero);
            x[axis] = with_sign(choose(survives, shrunk[axis] * stretch, on_axis), x[axis]);
        }
        return;
    }
    FOR_EACH_AXIS {
        if (prox == SOFT) {
            x[axis] -= minimum(maximum(x[axis], -one), one);
        } else if (prox == FIRM) {
            vec size = magnitude(x[axis]);
            x[axis] = with_sign(minimum(maximum(size - 1, zero) * step->shape, size), x[axis]);
        } else {
            x[axis] = VARIANT(tl1_prox)(x[axis], step, prox);
        }
    }
}

/* The updates of d and b on the edges that lead on from a row's even or odd pixels within their
 * page, and on those that arrive from the page before. On the first page those stay zero. */
INLINE void VARIANT(update_edges)(const Grid *grid, const Step *shared, int z, int y, int odd,
                                  int axes, enum Prox prox, int anchored, Norms *norms)
{
    const Step step = *shared; /* a local copy cannot alias the stores, so it stays in registers */
    const float z_weight = grid->z_weight;
    float *row = row_at(grid, z, y), *target[3], *dual[3], *anchor[3];
    const float *u = row + field(grid, IMAGE, odd);
    const float *other[3] = {row + field(grid, IMAGE, !odd) + odd,
                             y < grid->height - 1 ? u + grid->row_size : u,
                             z > 0 ? u - grid->page_size : u};
    const ptrdiff_t to_companion = last_field(grid, 0) - field(grid, IMAGE, 0);
    const float *has_right = grid->has_right + field(grid, 0, odd);
    FOR_EACH_AXIS {
        float *owner = axis != Z ? row : z > 0 ? row - grid->page_size : row_at(grid, 0, -1);
        target[axis] = owner + edge_field(grid, TARGET, axis, odd);
        dual[axis] = owner + edge_field(grid, DUAL, axis, odd);
        anchor[axis] = owner + edge_field(grid, ANCHOR, axis, odd);
    }
    /* In a volume, the row that this step will reach next, fetched a little at a time. */
    const int is_inside = axes == 3 && z + 3 < grid->depth;
    const float *ahead = (is_inside ? row_at(grid, z + 3, y) : row) + field(grid, 0, odd);
    const ptrdiff_t field_size = field(grid, 1, 0);
    vec residual = {0};

    for (ptrdiff_t x = 0, end = (grid->width + 1) / 2; x < end; x += LANES) {
        if (axes == 3 && x % PAD == 0)
            for (int index = 0; index < EDGE_FIELDS + 2 * axes; index++)
                __builtin_prefetch(ahead + index * field_size + x, 0, 2);
        vec here = load(u + x), gradient[3], shifted[3], d[3];
        FOR_EACH_AXIS {
            gradient[axis] = axis == Z ? here - load(other[Z] + x) : load(other[axis] + x) - here;
            if (axis == X) gradient[axis] *= load(has_right + x);
            vec b = load(dual[axis] + x), old = load(target[axis] + x) + b;
            vec push = b + step.relaxation * (gradient[axis] - old);
            shifted[axis] = old + push;
            d[axis] = old + step.blend * push;
            if (anchored) d[axis] += (1 - step.blend) * (load(anchor[axis] + x) - old);
        }
        if (prox == TL1_JOINT)
            FOR_EACH_AXIS {
                vec g = load(other[axis] + to_companion + x) - load(u + to_companion + x);
                d[axis] = VARIANT(joint_prox)(d[axis], magnitude(g), &step);
            }
        else
            VARIANT(prox)(d, &step, axes, prox);
        FOR_EACH_AXIS {
            vec b = shifted[axis] - d[axis], gap = gradient[axis] - d[axis];
            store(dual[axis] + x, b);
            store(target[axis] + x, d[axis] - b);
            if (norms) residual += axis == Z ? z_weight * gap * gap : gap * gap;
        }
    }
    if (norms) norms->residual += total(residual);
}

/* One step's work at a point of the wavefront: the red pixels there, the black ones a row and a
 * page behind, and the edges a further row behind, which by then have their final neighbours. */
INLINE void VARIANT(update_front)(const Grid *grid, const Step *step, int front_z, int front_y,
                                  int axes, enum Prox prox, int anchored, Norms *norms)
{
    _Pragma("GCC unroll 1") for (int behind = 0; behind < 3; behind++) {
        const int z = axes == 3 ? front_z - (behind > 0) : 0, y = front_y - behind;
        if (!within(z, grid->depth) || !within(y, grid->height)) continue;
        if (behind < 2)
            VARIANT(update_image)(grid, step, z, y, (z + y + behind) & 1, axes, norms);
        else
            _Pragma("GCC unroll 1") for (int odd = 0; odd < 2; odd++)
                VARIANT(update_edges)(grid, step, z, y, odd, axes, prox, anchored, norms);
    }
}

/* Each step follows two rows and two pages behind the one before, so a row goes through several
 * while it is in cache. A volume is crossed in bands of rows, since whole pages would not fit.
 * The result is that of running the steps one after the other. */
INLINE void VARIANT(sweep_with)(const Grid *grid, const Step *step, int steps, int axes,
                                enum Prox prox, Norms *norms)
{
    const int band = axes == 3 ? BAND_ROWS : 1, pages = axes == 3 ? grid->depth + 2 * steps : 1;
    for (int top = 0; top < grid->height + 2 * steps; top += band)
        for (int front = 0; front < pages; front++)
            for (int i = 0; i < steps; i++)
                for (int row = top; row < top + band; row++) {
                    const int z = front - 2 * i, y = row - 2 * i;
                    if (axes == 2) prefetch_part(grid, row + 2, i, steps);
                    if (grid->anchored)
                        VARIANT(update_front)(grid, step, z, y, axes, prox, 1,
                                              i == steps - 1 ? norms : NULL);
                    else if (i == steps - 1 && step->measures)
                        VARIANT(update_front)(grid, step, z, y, axes, prox, 0, norms);
                    else
                        VARIANT(update_front)(grid, step, z, y, axes, prox, 0, NULL);
                }
}

INLINE Norms VARIANT(sweep_along)(const Grid *grid, const Step *step, int steps, int axes)
{
    Norms norms = {0};
    switch (step->prox) {
    case SOFT: VARIANT(sweep_with)(grid, step, steps, axes, SOFT, &norms); break;
    case FIRM: VARIANT(sweep_with)(grid, step, steps, axes, FIRM, &norms); break;
    case L1_MINUS_L2: /* has no 3-D form */
        if (axes == 2) VARIANT(sweep_with)(grid, step, steps, axes, L1_MINUS_L2, &norms);
        break;
    case TL1_MILD: VARIANT(sweep_with)(grid, step, steps, axes, TL1_MILD, &norms); break;
    case TL1_STRONG: VARIANT(sweep_with)(grid, step, steps, axes, TL1_STRONG, &norms); break;
    case TL1_JOINT:
        if (axes == 2 && grid->last_field == COMPANION)
            VARIANT(sweep_with)(grid, step, steps, axes, TL1_JOINT, &norms);
        break;
    }
    return norms;
}

static Norms VARIANT(sweep)(const Grid *grid, const Step *step, int steps)
{
    if (grid->axes == 2) return VARIANT(sweep_along)(grid, step, steps, 2);
    Norms norms = {0};
    for (; steps > 0; steps -= BAND_STEPS)
        norms = VARIANT(sweep_along)(grid, step, steps < BAND_STEPS ? steps : BAND_STEPS, 3);
    return norms;
}
