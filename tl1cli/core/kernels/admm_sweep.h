/* Proximal ADMM steps, fused into one pass over the image. See admm.c for the layout. */

/* One Gauss-Seidel update of a row's even or odd columns, whose four neighbours all have the
 * other colour:  u = (f + beta/mu (sum of neighbours + D^T target)) / (1 + beta/mu degree). */
INLINE void VARIANT(update_image)(const Grid *grid, const Step *step, int y, int odd,
                                  Norms *norms)
{
    const ptrdiff_t down = grid->row_size;
    const int vertical_neighbours = (y > 0) + (y < grid->height - 1);
    const float *gain = grid->gain + (2 * vertical_neighbours + odd) * grid->half_size;
    const float *f = at(grid, y, NOISY, odd);
    const float *left = at(grid, y, IMAGE, !odd) + odd - 1;
    const float *target_left = at(grid, y, TARGET_X, !odd) + odd - 1;
    const float *target_right = at(grid, y, TARGET_X, odd);
    const float *target_below = at(grid, y, TARGET_Y, odd);
    float *u = at(grid, y, IMAGE, odd);
    const vec coupling = splat(step->coupling);
    vec change = {0}, removed = {0};

    for (ptrdiff_t x = 0, end = grid->half_width; x < end; x += LANES) {
        vec neighbours = (load(left + x) + load(left + x + 1)) +
                         (load(u + x - down) + load(u + x + down));
        vec pull = (load(target_left + x) - load(target_right + x)) +
                   (load(target_below + x - down) - load(target_below + x));
        vec updated = (load(f + x) + coupling * (neighbours + pull)) * load(gain + x);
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
 * is h <- (s - q h) / (s^3 - q). The first, from soft thresholding's h = 1, falls short by nearly
 * 3/4 q^2 / (1 - q) (h - h^2)^2; for small q, adding that saves a second division. */
INLINE vec VARIANT(tl1_prox)(vec x, const Step *step, enum Prox prox)
{
    const vec size = maximum(magnitude(x), splat(1));
    const float q = step->tau_rho;
    vec h = splat(1);
    for (int i = 0; i < (prox == TL1_MILD ? 1 : step->newton_steps); i++) {
        vec s = size * step->shape + (1 - h * step->shape);
        h = (s - q * h) / (s * s * s - q);
    }
    if (prox == TL1_MILD) {
        vec bump = h - h * h;
        h += 0.75f * q * q / (1 - q) * bump * bump;
    }
    return with_sign(size - h, x);
}

/* All values are in units of the prox's threshold. */
INLINE void VARIANT(prox)(vec x[2], const Step *step, enum Prox prox)
{
    const vec one = splat(1), zero = {0};
    if (prox == L1_MINUS_L2) {
        vec size[2] = {magnitude(x[0]), magnitude(x[1])};
        vec shrunk[2] = {maximum(size[0] - 1, zero), maximum(size[1] - 1, zero)};
        vec length = root(shrunk[0] * shrunk[0] + shrunk[1] * shrunk[1]);
        mask survives = length > zero, larger[2] = {size[0] >= size[1], size[0] < size[1]};
        vec stretch = 1 + step->shape / choose(survives, length, one);
        FOR_BOTH_AXES {
            vec on_axis = choose(larger[axis], maximum(size[axis] - (1 - step->shape), zero), zero);
            x[axis] = with_sign(choose(survives, shrunk[axis] * stretch, on_axis), x[axis]);
        }
        return;
    }
    FOR_BOTH_AXES {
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

/* The updates of d and b on the edges to the right of and below a row's even or odd pixels. */
INLINE void VARIANT(update_edges)(const Grid *grid, const Step *shared, int y, int odd,
                                  enum Prox prox, int anchored, Norms *norms)
{
    const Step step = *shared; /* a local copy cannot alias the stores, so it stays in registers */
    const float *u = at(grid, y, IMAGE, odd);
    const float *right = at(grid, y, IMAGE, !odd) + odd;
    const float *below = y < grid->height - 1 ? u + grid->row_size : u;
    const float *has_right = grid->has_right + odd * grid->half_size;
    float *target[2] = {at(grid, y, TARGET_X, odd), at(grid, y, TARGET_Y, odd)};
    float *dual[2] = {at(grid, y, DUAL_X, odd), at(grid, y, DUAL_Y, odd)};
    const float *anchor[2] = {at(grid, y, ANCHOR_X, odd), at(grid, y, ANCHOR_Y, odd)};
    vec residual = {0};

    for (ptrdiff_t x = 0, end = grid->half_width; x < end; x += LANES) {
        vec here = load(u + x), shifted[2], d[2];
        vec gradient[2] = {(load(right + x) - here) * load(has_right + x), load(below + x) - here};
        FOR_BOTH_AXES {
            vec b = load(dual[axis] + x), old = load(target[axis] + x) + b;
            vec push = b + step.relaxation * (gradient[axis] - old);
            shifted[axis] = old + push;
            d[axis] = old + step.blend * push;
            if (anchored) d[axis] += (1 - step.blend) * (load(anchor[axis] + x) - old);
        }
        VARIANT(prox)(d, &step, prox);
        FOR_BOTH_AXES {
            vec b = shifted[axis] - d[axis], gap = gradient[axis] - d[axis];
            store(dual[axis] + x, b);
            store(target[axis] + x, d[axis] - b);
            if (norms) residual += gap * gap;
        }
    }
    if (norms) norms->residual += total(residual);
}

/* One step's work at the wavefront: red pixels of row y, black pixels of row y - 1, and the
 * edges of row y - 2, which by then has its final neighbours. */
INLINE void VARIANT(update_front)(const Grid *grid, const Step *step, int y, enum Prox prox,
                                  int anchored, Norms *norms)
{
    for (int black = 0; black < 2; black++)
        if (has_row(grid, y - black)) VARIANT(update_image)(grid, step, y - black, y & 1, norms);
    if (has_row(grid, y - 2))
        for (int odd = 0; odd < 2; odd++)
            VARIANT(update_edges)(grid, step, y - 2, odd, prox, anchored, norms);
}

/* Each step follows two rows behind the one before, so a row goes through all of them while it
 * is in cache. The result is that of running the steps one after the other. */
INLINE void VARIANT(sweep_with)(const Grid *grid, const Step *step, int steps, enum Prox prox,
                                Norms *norms)
{
    for (int front = 0; front < grid->height + 2 * steps; front++)
        for (int i = 0; i < steps; i++) {
            int y = front - 2 * i;
            prefetch_part(grid, front + 2, i, steps);
            if (grid->anchored)
                VARIANT(update_front)(grid, step, y, prox, 1, i == steps - 1 ? norms : NULL);
            else if (i == steps - 1)
                VARIANT(update_front)(grid, step, y, prox, 0, norms);
            else
                VARIANT(update_front)(grid, step, y, prox, 0, NULL);
        }
}

static Norms VARIANT(sweep)(const Grid *grid, const Step *step, int steps)
{
    Norms norms = {0};
    switch (step->prox) { /* constants, so that each prox gets its own branch-free loop */
    case SOFT: VARIANT(sweep_with)(grid, step, steps, SOFT, &norms); break;
    case FIRM: VARIANT(sweep_with)(grid, step, steps, FIRM, &norms); break;
    case L1_MINUS_L2: VARIANT(sweep_with)(grid, step, steps, L1_MINUS_L2, &norms); break;
    case TL1_MILD: VARIANT(sweep_with)(grid, step, steps, TL1_MILD, &norms); break;
    case TL1_STRONG: VARIANT(sweep_with)(grid, step, steps, TL1_STRONG, &norms); break;
    }
    return norms;
}
